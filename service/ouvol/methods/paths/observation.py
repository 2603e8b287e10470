"""The stock at one payoff's dates, from the increments between all dates.

The stock is risky x M + escrow, as in market/carry.py. Given Y and the numbers of jumps, log M is a
Gaussian random walk, whose step j has a variance W[j]. For a payoff with triggers it is split as

    log M[j] = U[j] + d[j] x (a unit normal that is independent of U and of all other dates)

and only U is drawn. The payoff takes its expectation over the rest in closed form, so it is smooth
and has no bias. U's steps have variances W[j] - d[j]^2 - d[j-1]^2, and neighbours a covariance
d[j]^2. Cholesky's method draws them in turn, which is possible if each d[j]^2 is at most W[j+1] / 4
and half of what earlier dates have left of W[j]. The last date takes all that is left.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ouvol.contracts.payoff import Payoff, StockPaths
from ouvol.market.carry import Carry
from ouvol.methods.paths.stepping import StockIncrements
from ouvol.numerics.elementary import exp, normal_cdf_and_density
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import WIDTH, Floats, Integers, Vector, all_of, load, splat, store, where

# In log. A stock this near to a level is on it, but for rounding.
_ON_LEVEL = 1e-13
# In years. A date this near to an ex-dividend date is on it, but for rounding.
_ON_DATE = 1e-9
# Keeps the stock's logarithm in a range where sums and ratios of its values are finite.
_LARGEST_LOG = 250.0
# In standard deviations. Beyond the first, the normal distribution is 0 or 1 but for rounding. The
# second keeps its formula from overflowing.
_CERTAIN, _FARTHEST = 8.5, 30.0
# Stands for zero in a division.
_TINY = 1e-150


class Lognormals(NamedTuple):
    """M at each date, as [date, path]."""

    mean: Floats
    log_mean: Floats
    deviation: Floats  # of its logarithm; it has no rows if M itself was drawn
    walk: Floats  # likewise: U, with what the date's own normal adds to the next step
    # What they came from, for control variates. Both may have rows beyond the last date.
    steps: StockIncrements
    normals: Floats


@inline
def smaller(a: Vector, b: Vector) -> Vector:
    return where(a < b, a, b)


@inline
def within(value: Vector, bound: float) -> Vector:
    return where(value > -bound, smaller(value, splat(bound)), -bound)


@kernel
def _walk(work: Floats, out: Lognormals) -> None:
    # By path: U so far, with the next step's part from this date's normal; and what this date
    # takes of the next one's variance.
    walk, taken, last = work[0], work[1], len(out.log_mean) - 1
    steps, normals, smooth = out.steps, out.normals, len(out.deviation) > 0
    for date in range(last + 1):
        for i in range(0, len(walk), WIDTH):
            variance, normal = load(steps.variance[date], i), load(normals[date], i)
            left, withheld = variance - load(taken, i), splat(0.0)
            if smooth and date < last:
                withheld = smaller(0.5 * left, 0.25 * load(steps.variance[date + 1], i))
            elif smooth:
                withheld = left
            root = math.sqrt(left - withheld)
            drawn = load(walk, i) + load(steps.move[date], i) + root * normal - 0.5 * variance
            store(out.log_mean[date], i, within(drawn + 0.5 * withheld, _LARGEST_LOG))
            if smooth:
                loading = withheld / (root + _TINY)
                drawn += loading * normal
                store(taken, i, withheld + loading * loading)
                store(out.deviation[date], i, math.sqrt(withheld))
                store(out.walk[date], i, drawn)
            store(walk, i, drawn)
        for i in range(0, len(walk), WIDTH):
            store(out.mean[date], i, exp(load(out.log_mean[date], i)))


def observe(steps: StockIncrements, normals: Floats, dates: int, smooth: bool) -> Lognormals:
    """At the first so many dates, from the stock's own noise. Unless `smooth`, M is drawn whole."""
    paths = normals.shape[1]
    means, smoothed = np.empty((2, dates, paths)), np.empty((2, smooth * dates, paths))
    out = Lognormals(means[0], means[1], smoothed[0], smoothed[1], steps, normals)
    _walk(np.zeros((2, paths)), out)
    return out


class Observer:
    """Shows the same paths at any of their dates."""

    def __init__(self, dates: Floats, steps: StockIncrements, normals: Floats) -> None:
        self._dates, self._steps, self._normals = dates, steps, normals
        self._latest: tuple[tuple[bytes, bool], Lognormals] | None = None

    @functools.cached_property
    def _sums(self) -> Floats:
        """[date, table, path], from now to each date: the three increments, the stock's own noise,
        and any innovations."""
        *increments, innovations = self._steps
        noise = np.sqrt(self._steps.variance) * self._normals
        sums = np.stack([*increments, noise, *innovations], axis=1)
        for before, row in itertools.pairwise(sums):  # far quicker than cumsum along this axis
            row += before
        return sums

    def _at(self, rows: Integers, smooth: bool) -> Lognormals:
        steps, normals = self._steps, self._normals
        if len(rows) and rows[-1] >= len(rows):  # it skips some dates
            sums = self._sums
            tables = np.empty((sums.shape[1], len(rows), sums.shape[2]))
            for place, row in enumerate(rows.tolist()):
                np.subtract(sums[row], sums[rows[place - 1]] if place else 0, out=tables[:, place])
            steps = StockIncrements(tables[0], tables[1], tables[2], tables[4:])
            normals = tables[3] / (np.sqrt(steps.variance) + _TINY)
        return observe(steps, normals, len(rows), smooth)

    def seen_by(self, payoff: Payoff) -> Lognormals:
        """Successive payoffs with the same dates share theirs."""
        key = payoff.times.tobytes(), payoff.has_triggers
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._at(self._dates.searchsorted(payoff.times), key[1])
        return self._latest[1]


@inline
def _normal_cdf(gap: Vector, deviation: Vector) -> Vector:
    """Of gap / deviation. With no deviation, a gap of 0 gives 1."""
    score = (gap + _ON_LEVEL) / (deviation + _TINY)
    if all_of(abs(score) > _CERTAIN):
        return where(score > 0.0, 1.0, 0.0)
    return normal_cdf_and_density(within(score, _FARTHEST))[0]


@kernel
def _probabilities(
    seen: Lognormals, dates: Integers, levels: Floats, side: float, out: Floats
) -> None:
    """[row, path]: P(M <= level) for a `side` of 1, and P(M >= level) for -1."""
    for row in range(len(dates)):
        log_means, deviations = seen.log_mean[dates[row]], seen.deviation[dates[row]]
        log_level = math.log(levels[row]) if levels[row] > 0 else -math.inf
        for i in range(0, out.shape[1], WIDTH):
            deviation = load(deviations, i)
            gap = log_level - load(log_means, i) + 0.5 * deviation * deviation
            store(out[row], i, _normal_cdf(side * gap, deviation))


@kernel
def _black_puts(seen: Lognormals, date: int, strike: float, out: Floats) -> None:
    log_means, deviations, log_strike = seen.log_mean[date], seen.deviation[date], math.log(strike)
    for i in range(0, len(out), WIDTH):
        deviation = load(deviations, i)
        gap = log_strike - load(log_means, i) + 0.5 * deviation * deviation
        store(out, i, strike * _normal_cdf(gap, deviation))
    for i in range(0, len(out), WIDTH):
        log_mean, deviation = load(log_means, i), load(deviations, i)
        gap = log_strike - log_mean - 0.5 * deviation * deviation
        store(out, i, load(out, i) - load(seen.mean[date], i) * _normal_cdf(gap, deviation))


def put_on_m(seen: Lognormals, date: int, strike: float) -> Floats:
    out = np.zeros(seen.log_mean.shape[1])
    if strike > 0 and len(seen.deviation):
        _black_puts(seen, date, strike, out)
    elif strike > 0:
        np.maximum(strike - seen.mean[date], 0.0, out=out)
    return out


class Forwards(NamedTuple):
    """A market at a payoff's dates, in the money of each."""

    risky: Floats
    escrow: Floats
    discounts: Floats
    final_discount: float

    @classmethod
    def of(cls, carry: Carry, times: Floats) -> "Forwards":
        """On an ex-dividend date, the stock is taken after its drop."""
        worth = carry.worth(times, carry.times.searchsorted(times + _ON_DATE, "right"))
        risky, escrow = (part / worth.discount for part in (worth.risky, worth.escrow))
        return cls(risky, escrow, worth.discount, carry.at_expiry.discount.item())

    def in_terms_of_m(self, dates: Integers | int, levels: Floats | float) -> Floats:
        return (levels - self.escrow[dates]) / self.risky[dates]


class Observed(StockPaths):
    def __init__(self, seen: Lognormals, market: Forwards, triggers: Forwards) -> None:
        """Levels are compared with the stock in the market of the `triggers`."""
        self._seen, self._market, self._triggers = seen, market, triggers
        self.discounts, self.final_discount = market.discounts, market.final_discount
        self._puts: dict[tuple[int, float], Floats] = {}

    @functools.cached_property
    def forwards(self) -> Floats:  # type: ignore[override]
        return self._market.risky + self._market.escrow

    def stock(self, dates: int | slice = slice(None)) -> Floats:
        stock = self._seen.mean[dates] * self._market.risky[dates, None]
        stock += self._market.escrow[dates, None]
        return stock

    def _probability(self, dates: Integers | int, levels: Floats | float, side: float) -> Floats:
        rows = np.atleast_1d(dates)
        table = np.empty((len(rows), self._seen.log_mean.shape[1]))
        _probabilities(self._seen, rows, self._triggers.in_terms_of_m(rows, levels), side, table)
        return table if np.ndim(dates) else table[0]

    def at_or_below(self, dates: Integers | int, levels: Floats | float) -> Floats:
        return self._probability(dates, levels, 1.0)

    def at_or_above(self, dates: Integers | int, levels: Floats | float) -> Floats:
        return self._probability(dates, levels, -1.0)

    def put(self, date: int, strike: float) -> Floats:
        if (date, strike) not in self._puts:
            level = float(self._market.in_terms_of_m(date, strike))
            self._puts[date, strike] = self._market.risky[date] * put_on_m(self._seen, date, level)
        return self._puts[date, strike]
