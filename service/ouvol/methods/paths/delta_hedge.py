"""A control variate for a level that applies on many dates: the gains of hedging its touch.

At a constant volatility, a touch is worth 2 N(-d), where d is the distance to the level in log
over the deviation s that is left. So its delta is in proportion to exp(-d^2 / 2) / s, and

    gains = sum over the dates of P(untouched so far) x exp(-d^2 / 2) / s x the next return of M

M is a martingale, so their mean is 0 for any position that does not look ahead (Clewlow and
Carverhill, 1994). They follow the small moves that neither Sobol points nor a few puts can.

The hedge must stop on the very paths on which the payoff is touched, so it follows the smoothed
walk of observation.py. But a date's point on that walk depends on the next step's variance. So the
latest point is replaced by what it would be at a steady variance: short of half the stock's own
noise, with that half as its deviation.
"""

import collections
import dataclasses
import math

import numpy as np

from ouvol.contracts.payoff import Payoff
from ouvol.methods.paths.observation import Forwards, Lognormals, smaller, within
from ouvol.numerics.elementary import exp
from ouvol.numerics.guards import TINY
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import WIDTH, Floats, Vector, load, splat, store

# With fewer dates, puts on each do as well.
_FEWEST_DATES = 10
# The variance to come is taken as this share of the last interval's, and the rest the usual one.
_RECENT_SHARE = 0.5
# In deviations. A cubic that goes from 0 to 1 within this is near the normal distribution.
_CUBIC_REACH = 2.2
# Of d^2. Beyond it the delta is as good as zero, and its exponential would be slow.
_FARTHEST = 100.0
# Rows of a hedge's table, by date. The first two are logarithms of M.
_LOWER, _UPPER, _TIME_LEFT, _RECENT_WEIGHT = range(4)


@inline
def _chance_inside(log_m: Vector, deviation: Vector, lower: float, upper: float) -> Vector:
    gap = smaller(log_m - lower, upper - log_m)
    x = within(gap / (_CUBIC_REACH * deviation + TINY), 1.0)
    return 0.5 + x * (0.75 - 0.25 * x * x)


@inline
def _delta(gap: Vector, variance: Vector) -> Vector:
    precision = 1.0 / (variance + TINY)
    return exp(-0.5 * within(gap * gap * precision, _FARTHEST)) * math.sqrt(precision)


@kernel
def _gains(
    seen: Lognormals, table: Floats, side: int, usual: float, life: float, work: Floats
) -> None:
    """`usual` is the stock's usual variance per year. The gains are left in work[0]."""
    # By path. The last three are as of the date before.
    gains, log_m, untouched, position = work[0], work[1], work[2], work[3]
    paths, first_position = range(0, len(gains), WIDTH), _delta(splat(table[side, 0]), usual * life)
    for i in paths:
        store(untouched, i, splat(1.0))
        store(position, i, first_position)
    for date in range(table.shape[1]):
        lower, upper, level = table[_LOWER, date], table[_UPPER, date], table[side, date]
        # Book this step's gain. The next position starts as the chance of being untouched.
        for i in paths:
            variance, normal = load(seen.steps.variance[date], i), load(seen.normals[date], i)
            half = 0.5 * math.sqrt(variance)
            move = load(seen.steps.move[date], i) + 2 * half * normal - 0.5 * variance
            store(gains, i, load(gains, i) + load(position, i) * (exp(move) - 1.0))
            now = load(log_m, i) + move
            store(log_m, i, now)
            inside = _chance_inside(now - half * normal, half, lower, upper)
            store(position, i, load(untouched, i) * inside)
        # Multiply it by the touch's delta, at a forecast of the variance to come.
        for i in paths:
            recent = table[_RECENT_WEIGHT, date] * load(seen.steps.integrated_variance[date], i)
            to_come = ((1 - _RECENT_SHARE) * usual + recent) * table[_TIME_LEFT, date]
            store(position, i, load(position, i) * _delta(level - load(log_m, i), to_come))
        # With the position fixed, move to the smoothed walk's own point, for later dates.
        for i in paths:
            point, deviation = load(seen.log_mean[date], i), load(seen.deviation[date], i)
            store(untouched, i, load(untouched, i) * _chance_inside(point, deviation, lower, upper))
            store(log_m, i, point + deviation * load(seen.normals[date], i))


@dataclasses.dataclass(frozen=True, eq=False)
class DeltaHedge:
    table: Floats
    side: int  # the row of the level that it hedges
    variance: float  # the usual one, per year
    life: float

    def __call__(self, seen: Lognormals) -> Floats:
        work = np.zeros((4, seen.log_mean.shape[1]))
        _gains(seen, self.table, self.side, self.variance, self.life, work)
        return work[0]


def delta_hedges(payoff: Payoff, market: Forwards, volatility: float) -> list[DeltaHedge]:
    """For the outermost level on each side of the forward that many of its kinks share."""
    counts = collections.Counter(level for _, level in payoff.kinks)
    levels = [level for level, count in counts.items() if count >= _FEWEST_DATES]
    if not (payoff.has_triggers and volatility > 0 and levels):
        return []
    times, forward = payoff.times, market.risky[0] + market.escrow[0]
    lower = min((level for level in levels if 0 < level < forward), default=0.0)
    upper = max((level for level in levels if forward <= level < math.inf), default=math.inf)
    lengths = np.diff(times, prepend=0.0)
    in_m = market.in_terms_of_m(np.arange(len(times)), np.array([[lower], [upper]]))
    with np.errstate(divide="ignore"):
        weights = np.where(lengths > 0, _RECENT_SHARE / lengths, 0.0)
        table = np.vstack([np.log(np.maximum(in_m, 0.0)), times[-1] - times, weights])
    sides = [side for side, level in ((_LOWER, lower), (_UPPER, upper)) if 0 < level < math.inf]
    return [DeltaHedge(table, side, volatility**2, float(times[-1])) for side in sides]
