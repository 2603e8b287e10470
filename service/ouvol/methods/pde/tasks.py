"""The work on one contract of each kind: the grid's part, and what is known without it."""

import math
from typing import NamedTuple

import numpy as np

from ouvol.contracts.greeks import DELTA, GAMMA, GREEKS, THETA
from ouvol.market import american
from ouvol.market.carry import Carry
from ouvol.methods.pde import sensitivities
from ouvol.methods.pde.layout import Claim, Layout
from ouvol.methods.pde.refinement import FIRST, Figure, Refinement
from ouvol.methods.pde.solver import Solver
from ouvol.model.dynamics import Dynamics
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job
from ouvol.wire.errors import over_limit, unpriceable

# A contract is costed for a typical grid. One that needs so many times its means is refused.
_MOST_OVERRUN = 5
# Grids that differ by this share of the most that a claim can be worth tell nothing of its error.
_ROUGH = 1e-3


class Answer(NamedTuple):
    price: float
    error: float
    greeks: Floats  # zeros unless they were asked for


NOTHING = Answer(0.0, 0.0, np.zeros(len(GREEKS)))


class Problem(NamedTuple):
    """A claim, and the means for its grids. As a task, it is the claim's value on them."""

    claim: Claim
    dynamics: Dynamics
    carry: Carry
    variance: float  # the mean of its integral over the life
    tolerance: float
    greeks: bool
    cost: float
    spare: float

    def layout(self) -> Layout:
        return Layout(self.claim, self.dynamics, self.carry, self.variance, self.tolerance)

    def run(self, job: Job) -> Answer:
        return self.solve(self.layout(), job)

    def solve(self, layout: Layout, job: Job, european: Figure | None = None) -> Answer:
        """The price of an American is that of early exercise alone; its Greeks are of the whole."""
        solver = Solver(layout, job)
        refinement = Refinement(solver, european)
        budget = (self.cost + self.spare) / (sensitivities.EFFORT if self.greeks else 1)
        if not refinement.fits(FIRST):
            raise unpriceable(
                "model.sigma", "has too many kinks or turns for pde's grids; give a smoother one"
            )
        if (first := refinement.cost(FIRST)) > _MOST_OVERRUN * budget:
            raise over_limit(
                "options",
                f"under this model one takes {first:.3g} path-steps, and the limit leaves it "
                f"{budget:.3g}; ask for fewer",
            )
        known = layout.truncation + min(european.error if european else 0.0, 0.5 * self.tolerance)
        least, ceiling = 10 * layout.truncation, self.ceiling
        rough = max(_ROUGH * ceiling, least)
        with np.errstate(all="ignore"):  # what overflows is refused with the results
            best = refinement.run(min(max(self.tolerance - known, least), rough), budget)
            value, error, table = float(best.value), float(best.errors.sum()), NOTHING.greeks
            if error > rough:
                return Answer(value, ceiling, np.full(len(GREEKS), np.nan))
            if self.greeks:
                table = sensitivities.greeks(solver, refinement, best.resolution)
        return Answer(value, min(error + layout.truncation, ceiling), table)

    @property
    def ceiling(self) -> float:
        """Today's value of what is received, at the best time for it."""
        carry, claim = self.carry, self.claim
        knots = np.arange(len(carry.times)) if claim.is_american else np.array([-1])
        worth = carry.worth(carry.times[knots], knots)
        if claim.sign > 0:
            return float(worth.risky.max() + worth.escrow.max() * claim.is_american)
        return float(claim.strike * worth.discount.max())


class AmericanTask(NamedTuple):
    problem: Problem
    european: Answer

    @property
    def cost(self) -> float:
        return self.problem.cost

    def run(self, job: Job) -> Answer:
        claim, carry, european = self.problem.claim, self.problem.carry, self.european
        price, error, greeks = european.price, european.error, european.greeks.copy()
        if carry.life > 0 and american.may_exercise(carry, claim.sign):
            early = self.problem.solve(self.problem.layout(), job, Figure(price, error))
            price = min(price + max(early.price, 0.0), self.problem.ceiling)
            error, greeks = error + early.error, early.greeks.copy()
        elif carry.life == 0:
            greeks[THETA] = min(greeks[THETA], 0.0)
        intrinsic = claim.sign * (carry.spot - claim.strike)
        if intrinsic > european.price and price <= intrinsic + 1e-12 * carry.spot:
            price, greeks = intrinsic, claim.sign * np.eye(len(GREEKS))[DELTA]
        # The price is convex in the spot, so a negative gamma is all error.
        greeks[GAMMA] = max(greeks[GAMMA], 0.0)
        return Answer(max(price, intrinsic), error, greeks)


class BarrierTask(NamedTuple):
    problem: Problem
    european: Answer
    is_touched: bool
    knocks_in: bool

    @property
    def cost(self) -> float:
        return self.problem.cost

    def run(self, job: Job) -> Answer:
        out, european = self._knocked_out(job), self.european
        if not self.knocks_in:
            return out
        error = out.error if out is european else out.error + european.error
        return Answer(european.price - out.price, error, european.greeks - out.greeks)

    def _knocked_out(self, job: Job) -> Answer:
        problem, european = self.problem, self.european
        sign, strike, _, lower, upper = problem.claim
        if self.is_touched or (strike >= upper if sign > 0 else strike <= lower):
            return NOTHING
        if problem.carry.life == 0:
            return european
        layout = problem.layout()
        if layout.is_lost or not layout.has_walls:
            sure = NOTHING if layout.is_lost else european
            return sure._replace(error=sure.error + layout.truncation)
        out = problem.solve(layout, job)
        if not math.isfinite(out.price + out.error):
            return out
        # The true price is within these bounds, so moving there only removes error.
        price = min(max(out.price, 0.0), european.price)
        error = out.error + (european.error if price < out.price else 0.0)
        return Answer(price, min(error, european.price + european.error), out.greeks)


class ImpliedVolatilities(NamedTuple):
    """Of some Americans on one Carry."""

    carry: Carry
    table: Floats  # [strike, sign, price or doubt, option]
    cost: float

    def run(self, job: Job) -> Floats:
        strikes, signs, prices, doubt = self.table
        return american.Americans(self.carry, strikes, signs, job.check).volatilities(prices, doubt)
