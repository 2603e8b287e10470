"""The work that may go to another thread or worker: one problem, or some implied volatilities."""

from typing import Any, NamedTuple

import numpy as np

from ouvol.contracts.greeks import GAMMA, GREEKS
from ouvol.market import american
from ouvol.market.carry import Carry
from ouvol.methods.estimate import Estimate
from ouvol.methods.interface import Order
from ouvol.methods.pde import boundary, sensitivities
from ouvol.methods.pde.layout import Layout
from ouvol.methods.pde.problem import PdeProblem
from ouvol.methods.pde.refinement import Figures, Paused, Refined, Refinement
from ouvol.methods.pde.solver import Line, Resolution, Solver
from ouvol.numerics.simd import Floats, Integers
from ouvol.runtime.job import Job
from ouvol.wire.errors import over_limit, unpriceable

# A problem is costed for a typical grid. One that needs so many times its means is refused.
_MOST_OVERRUN = 5
# Grids that differ by this share of the most that a claim can be worth tell nothing of its error.
_ROUGH = 1e-3
# Refinement stops at so many times the truncation, which no finer grid reduces.
_LEAST_ERROR = 10
# A quick grid, which finds the exercise boundary to about the first of the widths below.
_PILOT = Resolution(space=2, time=1, y=0)
# Of the strike, for each unit of the layout's scale. With a larger premium for early exercise, an
# American's errors are no longer its European's, which is then no control variate.
_LARGE_PREMIUM = 0.02
# The coarsest grid on which Greeks right beside that boundary are within a few percent.
_BESIDE_BOUNDARY = Resolution(space=3, time=3, y=0)
# In path-steps. Its nodes are refined further while a solve takes less, as with a constant sigma.
_CHEAP = 8e6
# In the layout's scale: the narrowest cluster at that boundary. A price's error there is of second
# order in the cell, but a Greek's is of first.
_FOR_PRICES, _FOR_GREEKS = 0.1, 0.004


class Valuation(NamedTuple):
    """With an entry for each spot, or each contract."""

    values: Floats
    errors: Floats
    greeks: Floats  # [greek, entry]; zeros unless they were asked for
    price_differences: Floats  # [variation, entry]; one row of zeros stands for any number

    @classmethod
    def exact(cls, values: Floats) -> "Valuation":
        count = len(values)
        return cls(values, np.zeros(count), np.zeros((len(GREEKS), count)), np.zeros((1, count)))

    def take(self, positions: Integers) -> "Valuation":
        return Valuation(*(column[..., positions] for column in self))

    def with_entries(self, positions: Integers, entries: "Valuation") -> "Valuation":
        price_differences = self.price_differences + np.zeros((len(entries.price_differences), 1))
        whole = Valuation(*map(np.copy, self._replace(price_differences=price_differences)))
        for column, some in zip(whole, entries, strict=True):
            column[..., positions] = some
        return whole

    def plus(self, other: "Valuation", quantity: float = 1.0) -> "Valuation":
        return Valuation(
            self.values + quantity * other.values,
            self.errors + abs(quantity) * other.errors,
            self.greeks + quantity * other.greeks,
            self.price_differences + quantity * other.price_differences,
        )

    def estimate(self, average_variances: Floats, order: Order[Any]) -> Estimate:
        table = self.greeks if order.greeks else None
        price_differences = (
            self.price_differences + np.zeros((len(order.variations), 1))
            if order.variations
            else None
        )
        return Estimate(
            self.values,
            average_variances,
            error=self.errors,
            greeks=table,
            price_differences=price_differences,
        )


class Solved(NamedTuple):
    valuation: Valuation
    spent: float = 0.0
    is_safe: bool = False  # no barrier can be touched, and the values are left at 0


class Waiting(NamedTuple):
    """For more work. Both amounts include the Greeks, which are left until the grids are final."""

    progress: Paused
    spent: float
    needs: float


class GridTask(NamedTuple):
    problem: PdeProblem
    europeans: Figures | None  # an American's
    wanted: sensitivities.Wanted
    cost: float
    spare: float = 0.0
    may_wait: bool = False
    progress: Paused | None = None

    def run(self, job: Job) -> Solved | Waiting:
        with np.errstate(all="ignore"):  # what overflows is refused with the results
            return self._solve(job)

    def _solve(self, job: Job) -> Solved | Waiting:
        layout, claim = Layout(self.problem), self.problem.claim
        is_safe = claim.has_barrier and not layout.has_barriers
        if is_safe or (layout.is_lost and not claim.rebate):
            nothing = Valuation.exact(0 * layout.truncation)._replace(errors=layout.truncation)
            return Solved(nothing, is_safe=is_safe)
        effort = self.wanted.effort(self.problem.dynamics, self.problem.carry.life)
        solver, budget = Solver(layout, job), (self.cost + self.spare) / effort
        if self.progress is None:
            self._require_affordable(Refinement(solver, self.europeans), budget)
        europeans = self.europeans
        if europeans is not None:
            pilot = solver.solve(_PILOT).line(self.problem.dynamics.y0)
            if (focused := boundary.sharpened(layout, pilot, _FOR_PRICES)) is not layout:
                solver = Solver(focused, job)
            premiums = pilot.at(self.problem.spots)[0] - europeans.values
            if premiums.max() > _LARGE_PREMIUM * layout.scale * claim.strike:
                europeans = None
        refinement = Refinement(solver, europeans)
        least = _LEAST_ERROR * layout.truncation
        rough = np.maximum(_ROUGH * self.problem.ceilings, least)
        aims = np.clip(self.problem.tolerances - layout.truncation, least, rough)
        best = refinement.run(aims, budget, self.progress, self.may_wait)
        if isinstance(best, Paused):
            return Waiting(best, effort * best.spent, effort * best.needs)
        finest = refinement.finest_line(best.resolution)
        return Solved(self._valuation(solver, best, finest, rough, job), effort * refinement.spent)

    def _require_affordable(self, refinement: Refinement, budget: float) -> None:
        if not refinement.fits(refinement.first):
            raise unpriceable(
                "model.sigma", "has too many kinks or turns for pde's grids; give a smoother one"
            )
        if (first := refinement.cost(refinement.first)) > _MOST_OVERRUN * budget:
            raise over_limit(
                "options",
                f"under this model one takes {first:.3g} path-steps, and the limit leaves it "
                f"{budget:.3g}; ask for fewer",
            )

    def _valuation(
        self, solver: Solver, best: Refined, finest: Line, rough: Floats, job: Job
    ) -> Valuation:
        """Errors above `rough` tell nothing."""
        layout, problem, ceilings = solver.layout, self.problem, self.problem.ceilings
        centre, errors = best.resolution, best.errors.sum(axis=0)
        values, _, greeks, price_differences = Valuation.exact(best.values)
        if self.wanted.greeks and (errors <= rough).any():
            greeks = _greeks(solver, centre, finest, self.wanted.greeks, job)
        if self.wanted.variations:
            price_differences = sensitivities.price_differences(
                solver, centre, self.wanted.variations
            )
        is_rough = errors > rough
        if problem.claim.is_american:
            payoffs = problem.intrinsic_values(problem.spots)
            floors = problem.floors
            is_exercised = boundary.is_exercised(layout, finest) & (payoffs >= floors)
            errors = np.maximum(errors, is_exercised * (values - payoffs))
            values = np.where(
                is_exercised, payoffs, np.clip(values, np.maximum(payoffs, floors), ceilings)
            )
            # The price is convex in the spot, so a negative gamma is all error.
            greeks[GAMMA] = np.maximum(greeks[GAMMA], 0.0)
        errors = np.where(is_rough, ceilings, np.minimum(errors + layout.truncation, ceilings))
        return Valuation(
            values,
            errors,
            *(np.where(is_rough, np.nan, each) for each in (greeks, price_differences)),
        )


def _greeks(
    solver: Solver, centre: Resolution, finest: Line, wanted: tuple[int, ...], job: Job
) -> Floats:
    if solver.layout.problem.claim.is_american:
        layout = boundary.focused(solver.layout, finest, _FOR_GREEKS)
        if layout is not solver.layout:
            solver, centre = Solver(layout, job), Resolution(*map(max, centre, _BESIDE_BOUNDARY))
            while solver.cost(finer := centre._replace(space=centre.space + 1)) < _CHEAP:
                centre = finer
    return sensitivities.greeks(solver, centre, wanted)


class ImpliedVolatilities(NamedTuple):
    """Of some Americans on one Carry."""

    carry: Carry
    strikes: Floats
    signs: Floats
    prices: Floats
    uncertainties: Floats
    cost: float

    def run(self, job: Job) -> Floats:
        options = american.ConstantVolatilityAmericans(
            self.carry, self.strikes, self.signs, job.check
        )
        return options.volatilities(self.prices, self.uncertainties)
