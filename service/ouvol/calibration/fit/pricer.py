"""A model's implied volatilities at the targets, and their differences to nearby models'.

Both come from the `fourier` method. Nearby models are solved on the first model's own grids, so
that their differences are smooth enough for a Jacobian.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ouvol.calibration.parameters.jump_structure import JumpTable
from ouvol.calibration.quotes import black
from ouvol.calibration.quotes.targets import Targets
from ouvol.calibration.quotes.volatilities import ROUNDING
from ouvol.methods.fourier import merton
from ouvol.methods.fourier.band import band_cost, band_starts, solve, transform_for
from ouvol.methods.fourier.lewis import TIGHTEST_ERROR, Strikes
from ouvol.methods.fourier.sensitivities import PanelOutline, price_differences
from ouvol.methods.fourier.spectrum import Accuracy, Panel
from ouvol.model.dynamics import Dynamics
from ouvol.model.jumps import Jumps
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Complexes, Floats
from ouvol.runtime.job import Job

# Unchecked prices cannot resolve a quote whose vega is below this share of its expiry's largest.
_LEAST_VEGA = 3e-3
# A trial model that is hard to price gets no more than this many times a typical one's work.
_MOST_WORK = 15
# Of Lewis's integral: with less accuracy its panels are too few to be judged.
_LOOSEST_ERROR = 2e-3
# A share of a tolerance that is as good as nothing.
_NEGLIGIBLE = 0.01


class Precision(NamedTuple):
    """How well a model is priced."""

    tolerance: float  # in volatility. Error bounds are cautious, so true errors are far smaller.
    grid_level: int | None  # fourier's, with no check of the error; None lets it refine
    jacobian_levels_down: int  # a Jacobian needs less accuracy, and takes coarser grids


class _TargetBand(NamedTuple):
    """The targets whose lives share one sweep."""

    strikes: Strikes
    accuracy: Accuracy
    largest_variances: Floats  # by life; the transform itself tells the typical ones

    def cost(self, dynamics: Dynamics) -> float:
        lives, options = len(self.largest_variances), self.strikes.options.size
        return band_cost(dynamics, lives, options, greeks=False)

    def cut(self, dynamics: Dynamics) -> Dynamics:
        """Without the later periods, which cannot move these prices."""
        return dynamics.until(self.strikes.options.life)


class _BandPrices(NamedTuple):
    time_values: Floats
    panels: list[Panel]  # none under Black-Scholes
    work: float


class _PricesTask(NamedTuple):
    band: _TargetBand
    dynamics: Dynamics

    @property
    def cost(self) -> float:
        return self.band.cost(self.dynamics)

    def run(self, job: Job) -> _BandPrices:
        (strikes, accuracy, variances), dynamics = self
        if not (dynamics.has_random_volatility or dynamics.jumps):
            return _BandPrices(merton.estimate(dynamics, strikes.options, job).value, [], self.cost)
        solved = solve(dynamics, strikes, variances, accuracy, _MOST_WORK * self.cost, job)
        return _BandPrices(solved.values, solved.spectrum.panels, solved.spectrum.transform.work)


class Differences(NamedTuple):
    table: Floats  # [model, target]
    work: float


class _DifferencesTask(NamedTuple):
    band: _TargetBand
    dynamics: Dynamics
    prices: _BandPrices
    nearby: Sequence[Dynamics]
    levels_down: int

    @property
    def cost(self) -> float:
        return self.band.cost(self.dynamics) * math.sqrt(len(self.nearby))

    def run(self, job: Job) -> Differences:
        """Of the time values."""
        (strikes, accuracy, _), dynamics, prices, nearby, levels_down = self
        if not prices.panels:
            values = [merton.estimate(model, strikes.options, job).value for model in nearby]
            return Differences(np.array(values) - prices.time_values, prices.work * len(values))
        transform = transform_for(dynamics)(dynamics, strikes.lives, accuracy, job)
        table = price_differences(
            transform,
            list(map(PanelOutline.of, prices.panels)),
            strikes,
            [dynamics, *nearby],
            levels_down,
        )
        return Differences(table, transform.work)


class ModelVolatilities(NamedTuple):
    dynamics: Dynamics
    volatility: Floats  # at each target
    inverse_vega: Floats  # 0 where the price is too small to tell a volatility
    bands: list[_BandPrices]

    @property
    def work(self) -> float:
        return sum(band.work for band in self.bands)


class TargetPricer:
    def __init__(self, targets: Targets, precision: Precision) -> None:
        self.targets, self.precision = targets, precision
        options, weight = targets.options, targets.weight
        expiry_of, firsts = options.distinct_lives[1], [some[0] for some in targets.by_expiry]
        vegas = black.vega(options, targets.volatility)
        if targets.by_spread:
            # A quote of little weight needs that much less accuracy.
            vegas = vegas * np.maximum.reduceat(weight, firsts)[expiry_of] / weight
        elif precision.grid_level is not None:
            least = _LEAST_VEGA * np.maximum.reduceat(vegas, firsts)[expiry_of]
            weight, vegas = weight * np.minimum(vegas / least, 1.0), np.maximum(vegas, least)
        self.weight = weight
        """The targets', but less for those that this precision cannot resolve."""
        tolerances = precision.tolerance * np.minimum.reduceat(vegas, firsts)
        tolerances = np.maximum(tolerances, ROUNDING * options.spot)
        self.price_tolerance = float(tolerances.min())
        quoted = black.time_value_at(options, targets.volatility)
        self._negligible_values = _NEGLIGIBLE * np.minimum(tolerances[expiry_of], quoted)
        self._bands = _bands(targets, tolerances, precision.grid_level)

    def volatilities(self, dynamics: Dynamics, job: Job) -> ModelVolatilities:
        bands = list(job.map([_PricesTask(band, band.cut(dynamics)) for band in self._bands]))
        options, values = self.targets.options, np.concatenate([b.time_values for b in bands])
        held = np.clip(values, self._negligible_values, (1 - ROUNDING) * options.largest_time_value)
        volatility = black.implied_volatility(options, held)
        inverse_vega = (held == values) / np.maximum(black.vega(options, volatility), TINY)
        return ModelVolatilities(dynamics, volatility, inverse_vega, bands)

    def jump_differences(self, base: ModelVolatilities, table: JumpTable) -> Floats:
        """Of the volatilities, from the table's first jumps to each of the others, to first order.

        Jumps are a factor on the transform, so they need no sweep.
        """
        jumps, counts = base.dynamics.jumps, table.counts
        assert jumps
        pairs = zip(self._bands, base.bands, strict=True)
        slopes = np.hstack([_jump_slopes(jumps, band.strikes, own.panels) for band, own in pairs])
        slopes *= base.inverse_vega
        sizes = (counts[0] * (each[1:] - each[0]) for each in (table.means, table.deviations))
        # [model, expiry, row of the slopes]
        moves = np.concatenate([counts[1:] - counts[0], *sizes], axis=2)
        differences = np.zeros((len(moves), slopes.shape[1]))
        expiry_of = self.targets.options.distinct_lives[1]
        for model, row in np.argwhere(moves.any(axis=1)).tolist():
            differences[model] += moves[model, :, row][expiry_of] * slopes[row]
        return differences

    def differences(
        self, base: ModelVolatilities, nearby: Sequence[Dynamics], job: Job
    ) -> Differences:
        """The same, from the base to each nearby model, whose jumps are the base's."""
        if not nearby:
            return Differences(np.empty((0, len(self.weight))), 0.0)
        tasks, rows = [], []
        for band, prices in zip(self._bands, base.bands, strict=True):
            dynamics, others = band.cut(base.dynamics), list(map(band.cut, nearby))
            rows.append([row for row, other in enumerate(others) if other != dynamics] or [0])
            moved, levels_down = (
                [others[row] for row in rows[-1]],
                self.precision.jacobian_levels_down,
            )
            tasks.append(_DifferencesTask(band, dynamics, prices, moved, levels_down))
        table, first, work = np.zeros((len(nearby), len(self.weight))), 0, 0.0
        for some, found in zip(rows, job.map(tasks), strict=True):
            end = first + found.table.shape[1]
            table[some, first:end] = found.table
            first, work = end, work + found.work
        return Differences(table * base.inverse_vega, work)


def _jump_slopes(jumps: Jumps, strikes: Strikes, panels: Sequence[Panel]) -> Floats:
    """[row, option]. Of the prices: by each jump's expected count, and then for one expected jump
    by each one's mean, and by each one's deviation."""
    deviations, growths = np.array(jumps.deviations)[:, None], 1 + jumps.mean_returns[:, None]

    def integrand(panel: Panel) -> tuple[float, float, Complexes]:
        z = 0.5 + 1j * panel.u
        exponents = jumps.exponents(z)
        moments = exponents + 1 + z * (growths - 1)  # E[exp(z x jump)]
        of_log = np.vstack(
            [exponents, z * (moments - growths), deviations * z * (z * moments - growths)]
        )
        return panel.start, panel.width, -of_log[:, None] * (panel.values / (panel.u**2 + 0.25))

    return strikes.integrate(3 * len(jumps.means), map(integrand, panels))


def _bands(targets: Targets, tolerances: Floats, grid_level: int | None) -> list[_TargetBand]:
    """`tolerances` are of each expiry's prices."""
    lives, firsts = targets.lives, [some[0] for some in targets.by_expiry]
    largest = np.maximum.reduceat(targets.volatility, firsts) ** 2 * lives / _NEGLIGIBLE
    rising = np.maximum.accumulate(targets.at_the_money**2 * lives)
    bands, starts = [], band_starts(lives.tolist(), rising.tolist())
    for first, end in itertools.pairwise([*starts, len(lives)]):
        strikes = Strikes(targets.options.take(np.concatenate(targets.by_expiry[first:end])))
        price_per_integral = np.zeros(end - first)
        np.maximum.at(price_per_integral, strikes.places, strikes.weights)
        integral = np.clip(
            tolerances[first:end] / price_per_integral, TIGHTEST_ERROR, _LOOSEST_ERROR
        )
        accuracy = Accuracy(integral, _NEGLIGIBLE * float(integral.min()), grid_level)
        bands.append(_TargetBand(strikes, accuracy, largest[first:end]))
    return bands
