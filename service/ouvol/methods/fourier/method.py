"""The method's fields, and the division of a request's lives into bands."""

import bisect
import itertools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ouvol.contracts.contract import Book
from ouvol.contracts.digital import Digitals
from ouvol.contracts.european import Europeans
from ouvol.contracts.forward_start import ForwardStarts
from ouvol.contracts.swaps import VarianceSwaps, VolatilitySwaps
from ouvol.methods import deterministic
from ouvol.methods.estimate import Estimate, gather
from ouvol.methods.fourier import digital, forward_start, merton, swaps
from ouvol.methods.fourier.band import (
    NEGLIGIBLE_VARIANCE,
    Band,
    band_cost,
    band_starts,
    diffusion_for,
)
from ouvol.methods.fourier.batch import ExoticPlan, KindPricer
from ouvol.methods.interface import Method, Order, Outcome, Plan, Tolerance
from ouvol.model.dynamics import Dynamics
from ouvol.runtime.job import Job, Task

# As a share of the spot, or of 1 for digitals and swaps.
DEFAULT_TOLERANCE = 1e-8
# For variations. Their grids are held, so their differences still have about five digits.
_VARIATION_TOLERANCE = 1e-6
_PRICERS: dict[type[Book], KindPricer] = {
    Digitals: digital.PRICER,
    ForwardStarts: forward_start.PRICER,
    VarianceSwaps: swaps.VARIANCE,
    VolatilitySwaps: swaps.VOLATILITY,
}


class Fourier(Method):
    """Deterministic, for every sigma. It refines itself until the tolerance is met."""

    contracts = (Europeans, *_PRICERS)
    varied_contracts = (Europeans,)
    features = ("model.periods", "model.jumps")
    kind: Literal["fourier"]
    """The method."""
    tolerance: Tolerance | None = None
    """Largest acceptable `error_estimate`, in currency. Default: 1e-8 x spot, and 1e-8 for
    digitals and swaps."""

    def plan(self, order: Order[Any]) -> Plan:
        if (pricer := _PRICERS.get(type(order.options))) is None:
            return FourierPlan(order, self.tolerance)
        tolerance = self.tolerance or DEFAULT_TOLERANCE * order.options.scale
        return ExoticPlan(order, pricer, Fourier(kind="fourier", tolerance=tolerance), tolerance)


class _DeterministicBand(NamedTuple):
    """Lives over which volatility is not random, or else is all but zero."""

    dynamics: Dynamics
    options: Europeans
    greeks: bool
    cost: float
    variations: Sequence[Dynamics]

    def run(self, job: Job) -> Estimate:
        options = self.options
        estimate = merton.estimate(self.dynamics, options, job, self.greeks)
        if self.variations:
            values = [merton.estimate(each, options, job).value for each in self.variations]
            estimate = estimate._replace(price_differences=np.array(values) - estimate.value)
        if deterministic.applies(self.dynamics, options):
            return estimate
        deviations = np.sqrt(estimate.average_variance * options.legs.life)
        bound = np.minimum(options.discounted_forward * deviations, options.largest_time_value)
        return estimate._replace(
            error=bound + (estimate.error if self.dynamics.jumps else options.rounding)
        )


class FourierPlan:
    costly_field = "options"

    def __init__(self, order: Order, tolerance: float | None) -> None:
        share = _VARIATION_TOLERANCE if order.variations else DEFAULT_TOLERANCE
        self._order, self._tolerance = order, tolerance or share * order.options.spot
        self._lives: list[float] = order.options.distinct_lives[0].tolist()
        self._nonrandom = bisect.bisect_right(self._lives, order.dynamics.deterministic_until)
        self._costs = {
            group: self._cost(group) for group in self._divide(self._nonrandom, self._lives)
        }
        self.cost = sum(self._costs.values())

    def _divide(self, nonrandom: int, *measures: list[float]) -> list[range]:
        """The places among the lives: of those with no random volatility, and of each band's."""
        count = len(self._lives)
        if count in (1, nonrandom):
            return [range(count)]
        starts = band_starts(*(measure[nonrandom:] for measure in measures))
        edges = [0, *(nonrandom + start for start in starts), count]
        return [range(*pair) for pair in itertools.pairwise(edges) if pair[0] < pair[1]]

    def _dynamics(self, lives: range) -> Dynamics:
        return self._order.dynamics.until(self._lives[lives[-1]])

    def _cost(self, lives: range) -> float:
        order, dynamics = self._order, self._dynamics(lives)
        models = 1 + len(order.variations)
        options = order.options.size * len(lives) // len(self._lives)
        if lives.stop <= self._nonrandom:
            return models * merton.cost(dynamics, order.greeks, len(lives), options)
        return models * band_cost(dynamics, len(lives), options, order.greeks)

    def run(self, job: Job, spare: float) -> Outcome:
        order, lives = self._order, self._lives
        if self._nonrandom == len(lives):
            estimate = job.run_here(
                _DeterministicBand(
                    order.dynamics, order.options, order.greeks, self.cost, order.variations
                )
            )
        else:
            estimate = self._sweep(job, spare)
        return Outcome(
            estimate, Fourier(kind="fourier", tolerance=self._tolerance), self._tolerance
        )

    def _sweep(self, job: Job, spare: float) -> Estimate:
        order, whole = self._order, self._order.dynamics.until(self._lives[-1])
        lives, places = order.options.distinct_lives
        variances = diffusion_for(whole).mean_variances(whole, lives)
        nonrandom = max(self._nonrandom, bisect.bisect_left(variances, NEGLIGIBLE_VARIANCE))
        groups = self._divide(nonrandom, self._lives, variances.tolist())
        costs = {group: self._costs.get(group) or self._cost(group) for group in groups}

        def task(group: range, options: Europeans) -> Task[Estimate]:
            dynamics, cost = self._dynamics(group), costs[group]
            variations = [each.until(self._lives[group[-1]]) for each in order.variations]
            if group.stop <= nonrandom:
                return _DeterministicBand(dynamics, options, order.greeks, cost, variations)
            terms = variances[group.start : group.stop], self._tolerance, order.greeks
            share = spare * cost / sum(costs.values())
            return Band(dynamics, options, *terms, cost, share, variations, order.bumps)

        if len(groups) == 1:
            [estimate] = job.map([task(groups[0], order.options)])
            return estimate
        positions = [np.flatnonzero((places >= g.start) & (places < g.stop)) for g in groups]
        tasks = list(map(task, groups, map(order.options.take, positions)))
        return gather(list(job.map(tasks)), positions)
