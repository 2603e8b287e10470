"""The method's fields, and its plan: a pilot run, the prices, and then their sensitivities."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ouvol.contracts.digital import Digitals
from ouvol.contracts.european import Europeans
from ouvol.contracts.scheduled import ScheduledContracts
from ouvol.methods.estimate import Estimate
from ouvol.methods.fourier.variance_slopes import volatility_now
from ouvol.methods.interface import Method, Order, Outcome, Tolerance, seed_or_draw
from ouvol.methods.paths import error_bound, multilevel, pilot, prices, sampling, sensitivities
from ouvol.methods.paths.allotment import Allotment
from ouvol.methods.paths.draws import Simulated
from ouvol.methods.paths.multilevel import FEWEST_POINTS, Finished, Multilevel
from ouvol.methods.paths.observation import Forwards
from ouvol.methods.paths.prices import Target
from ouvol.methods.paths.sampling import SCRAMBLES, GridSampler, std_error
from ouvol.methods.paths.sensitivities import VALUE, Sensitivities
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import Floats
from ouvol.runtime.job import Job
from ouvol.wire.values import Seed

# As a share of the spot, or of 1 for what has a notional of 1.
DEFAULT_TOLERANCE = 1e-4
# For variations, of which only the differences are wanted.
_VARIATION_TOLERANCE = 1e-3
# Below rounding, so a tighter one would change nothing but overflow the counts of paths.
_TIGHTEST = 1e-16
# Of the spare work, since the last round may be slower than it was costed.
_LIMIT_SHARE = 0.85
# Sensitivities take as many paths as the price, as far as their work allows. Beyond their first
# cost, they may take so many times the prices' work, and this share of what is spare.
_SENSITIVITY_EFFORT, _SENSITIVITY_SHARE = 2.0, 0.4
# An order is costed with its usual paths up to so much work, for its prices and its sensitivities.
# A larger one is costed with its fewest, and takes more as the limit allows.
_USUAL_WORK, _USUAL_SENSITIVITY_WORK = 3e8, 2e9
# Setting up an order and each of its contracts, in path-steps.
_ORDER_COST, _CONTRACT_COST = 2e6, 1e5


class MonteCarlo(Method):
    """Simulation of the stock itself, refined until the tolerance is met."""

    contracts = varied_contracts = (ScheduledContracts, Europeans, Digitals)
    features = ("model.periods", "model.jumps")
    # Whether a jump comes is not smooth in its intensity, so a small step would be all noise.
    variation_step = 0.1
    kind: Literal["paths"]
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: 1e-4 x spot, and 1e-4 for
    digitals, touches, cliquets and autocallables."""
    seed: Seed | None = None
    """Seed, an integer. If absent, one is drawn and returned."""

    def plan(self, order: Order[Any]) -> "PathsPlan":
        return PathsPlan(order, self.tolerance, seed_or_draw(self.seed))

    def repeating(self, used: Sequence[Method]) -> Method:
        return used[0].model_copy(update={"tolerance": self.tolerance})


def _uncorrelated(dynamics: Dynamics) -> Dynamics:
    """Where correlation has no effect, it would only leave less of the stock's noise to smooth."""
    spans = tuple(span._replace(correlation=0.0) for span in dynamics.spans)
    return dataclasses.replace(dynamics, spans=spans)


def _uncorrelated_if_constant(dynamics: Dynamics) -> Dynamics:
    """For sensitivities too. Where k is merely 0, correlation does affect the one to k."""
    return _uncorrelated(dynamics) if dynamics.formula.is_constant else dynamics


class PathsPlan:
    costly_field = "options"

    def __init__(self, order: Order[Any], tolerance: float | None, seed: int) -> None:
        self._order, self._tolerance, self._seed = order, tolerance, seed
        self._dynamics = _uncorrelated_if_constant(order.dynamics)
        share = _VARIATION_TOLERANCE if order.variations else DEFAULT_TOLERANCE
        targets = (
            Target(
                position,
                claim,
                max(tolerance or share * claim.scale, _TIGHTEST * claim.scale),
                Forwards.of(claim.carry, claim.payoff.times),
            )
            for position, claim in enumerate(order.options.claims)
        )
        # Those with the same dates come together, and share the stock at them.
        self._targets = sorted(
            targets, key=lambda t: (t.claim.payoff.has_triggers, t.claim.payoff.times.tobytes())
        )
        self._steps = multilevel.first_steps(self._dynamics, prices.all_dates(self._targets))
        # The fewest that the price would take, were there no variations.
        usual = max(map(error_bound.paths_needed, self._targets)) / SCRAMBLES
        usual *= 1.0 if tolerance else share / DEFAULT_TOLERANCE
        self._usual_points = sampling.power_of_two(max(min(2 * usual, 2**40), FEWEST_POINTS))
        self._sensitivity_cost = self._first_sensitivity_cost()
        self.cost = self._first_price_cost() + self._sensitivity_cost

    def _first_price_cost(self) -> float:
        dynamics, targets, steps = self._dynamics, self._targets, self._steps
        first = prices.path_cost(dynamics, targets, steps)
        # A difference takes a path on these steps, and two on their halves.
        fewest = SCRAMBLES * FEWEST_POINTS * first * (1 + 5 * multilevel.has_bias(dynamics, steps))
        usual = first * max(error_bound.paths_needed(target) for target in targets)
        setting_up = _ORDER_COST + _CONTRACT_COST * len(targets)
        return setting_up + pilot.cost(dynamics, targets, steps) + fewest + min(usual, _USUAL_WORK)

    def _first_sensitivity_cost(self) -> float:
        order, steps = self._order, self._steps.halved
        if not (order.greeks or order.variations):
            return 0.0
        models = 1 + len(order.variations) + 2 * len(order.bumps) * order.greeks
        path = sampling.noise_cost(steps) + models * sampling.stepping_cost(self._dynamics, steps)
        payoffs = models + sensitivities.MOST_EXTRA * order.greeks
        path += payoffs * prices.payoff_cost(self._targets, steps)
        usual = min(SCRAMBLES * self._usual_points * path, _USUAL_SENSITIVITY_WORK)
        return max(SCRAMBLES * LANES * path, usual)

    def run(self, job: Job, spare: float) -> Outcome:
        averages, volatility = self._variances()
        spare *= _LIMIT_SHARE
        kept = _SENSITIVITY_SHARE * spare * bool(self._sensitivity_cost)
        work = Allotment(job, self.cost - self._sensitivity_cost, spare - kept)
        unmet, groups = self._targets, list[Finished]()
        dynamics = self._dynamics
        dynamics = dynamics if dynamics.has_random_volatility else _uncorrelated(dynamics)
        first_run = pilot.Pilot(dynamics, volatility, self._seed, job, work)
        while unmet:
            model, targets = first_run.run(unmet)
            refinement = Multilevel(model, targets, self._seed, len(groups), job)
            groups.append(refinement.run(work))
            unmet = refinement.unmet
        priced = sorted((p for group in groups for p in group.priced), key=lambda p: p[0].position)
        values, std_errors, errors, tolerances = np.array(
            [(each.value, each.std_error, each.error, each.target.tolerance) for each in priced]
        ).T
        details = [each.details for each in priced]
        estimate = Estimate(values, averages, std_errors, errors, details=details)
        if self._sensitivity_cost:
            more = min(kept, _SENSITIVITY_EFFORT * work.spent)
            allotment = Allotment(job, self._sensitivity_cost, more)
            estimate = self._with_sensitivities(estimate, groups, volatility, job, allotment)
        shared = tolerances[0] if (tolerances == tolerances[0]).all() else None
        used = MonteCarlo(kind="paths", tolerance=self._tolerance or shared, seed=self._seed)
        return Outcome(estimate, used, tolerances)

    def _variances(self) -> tuple[Floats, float]:
        """Each contract's average variance, and roughly the stock's volatility with its jumps."""
        dynamics, now = self._dynamics, volatility_now(self._dynamics)
        lives, places = np.unique(self._order.options.legs.life, return_inverse=True)
        if not lives[-1]:
            return np.full(len(places), now * now), abs(now)
        variances = integrated_variance(dynamics, lives).value
        averages = np.divide(variances, lives, out=np.full(len(lives), now * now), where=lives > 0)
        jumps = (
            dynamics.jumps.counts(lives)[-1] @ dynamics.jumps.mean_squares if dynamics.jumps else 0
        )
        return averages[places], math.sqrt((variances[-1] + jumps) / lives[-1])

    def _with_sensitivities(
        self,
        estimate: Estimate,
        groups: Sequence[Finished],
        volatility: float,
        job: Job,
        work: Allotment,
    ) -> Estimate:
        order, book = self._order, self._order.options
        table = np.empty((VALUE + 1 + len(order.variations), book.size, SCRAMBLES))
        for done, group in enumerate(groups):
            positions = [each.target.position for each in group.priced]
            found = self._sensitivities(group, volatility, job, work, 1 / (len(groups) - done))
            table[:, positions] = found.swapaxes(0, 1)
        if order.variations:
            estimate = estimate._replace(price_differences=table[VALUE + 1 :].mean(axis=2))
        if not order.greeks:
            return estimate
        by_scramble = [
            book.claim_greeks(each[:VALUE], each[VALUE]) for each in table.transpose(2, 0, 1)
        ]
        greeks = np.stack(by_scramble, axis=2)
        return estimate._replace(greeks=greeks.mean(axis=2), greeks_std_error=std_error(greeks))

    def _sensitivities(
        self, group: Finished, volatility: float, job: Job, work: Allotment, share: float
    ) -> Floats:
        """[target, row, scramble], on the finest grid, with a share of the work that is left."""
        order, steps, targets = self._order, group.steps, [each.target for each in group.priced]
        base, variations = Simulated.of(self._dynamics, steps.dates), order.variations
        scenarios = sensitivities.variation_scenarios(
            base, list(map(_uncorrelated_if_constant, variations)), steps.dates, VALUE + 1
        )
        if order.greeks:
            scenarios += sensitivities.greek_scenarios(base, targets, order.bumps)
        figures = Sensitivities.create(
            base, targets, scenarios, volatility if order.greeks else None
        )
        keys = sampling.stream_keys(self._seed, sampling.FOR_SENSITIVITIES)
        run = GridSampler(base, steps, keys)
        cost = SCRAMBLES * run.path_cost(figures)
        points = min(max(group.points, self._usual_points), share * work.left / cost)
        points = sampling.power_of_two(max(points, LANES))
        work.spend(points * cost)
        sums, blocks = (
            np.zeros((len(targets), figures.rows, SCRAMBLES)),
            run.blocks(figures, 0, points),
        )
        for block, found in sampling.results(blocks, job):
            sums[..., block.scrambles] += found
        return sums / points
