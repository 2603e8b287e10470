"""A control variate for a level that applies on many dates: the gains of hedging its touch.

At a constant volatility, a touch is worth 2 N(-d), where d is the distance to the level in log
over the deviation s that is left. So its delta is in proportion to exp(-d^2 / 2) / s, and

    gains = sum over the dates until a level is touched of exp(-d^2 / 2) / s x the next return of M

M is a martingale, so their mean is 0 whatever s is (Clewlow and Carverhill, 1994). They follow the
small moves between the dates that neither Sobol points nor a few puts can.
"""

import collections
import dataclasses
import math

import numpy as np

from ouvol.contracts.payoff import Payoff
from ouvol.methods.paths.observation import Forwards, Lognormals
from ouvol.numerics.elementary import exp
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import WIDTH, Floats, load, splat, store, where

# With fewer dates, puts on each do as well.
_FEWEST_DATES = 10
# The variance to come is taken as this share of the last interval's, and the rest the usual one.
_RECENT_SHARE = 0.5
# Rows of a hedge's table, by date. The first two are logarithms of M.
_LOWER, _UPPER, _TIME_LEFT, _RECENT_WEIGHT = range(4)


@kernel
def _gains(seen: Lognormals, table: Floats, side: int, usual: float, work: Floats) -> None:
    gains, log_m, is_alive, recent = work[0], work[1], work[2], work[3]
    for i in range(0, len(gains), WIDTH):
        store(is_alive, i, splat(1.0))
        store(recent, i, splat(_RECENT_SHARE * usual))
    for date in range(table.shape[1]):
        lower, upper = table[_LOWER, date], table[_UPPER, date]
        level, time_left = table[side, date], table[_TIME_LEFT, date]
        for i in range(0, len(gains), WIDTH):
            variance, before = load(seen.steps.variance[date], i), load(log_m, i)
            noise = math.sqrt(variance) * load(seen.normals[date], i)
            move = load(seen.steps.move[date], i) + noise - 0.5 * variance
            precision = 1.0 / (((1 - _RECENT_SHARE) * usual + load(recent, i)) * time_left)
            delta = exp(-0.5 * (level - before) * (level - before) * precision)
            held = load(is_alive, i) * delta * math.sqrt(precision)
            store(gains, i, load(gains, i) + held * (exp(move) - 1.0))
            after = before + move
            store(log_m, i, after)
            store(is_alive, i, where((after > lower) & (after < upper), load(is_alive, i), 0.0))
            if table[_RECENT_WEIGHT, date] > 0:
                integral = load(seen.steps.integrated_variance[date], i)
                store(recent, i, table[_RECENT_WEIGHT, date] * integral)


@dataclasses.dataclass(frozen=True, eq=False)
class DeltaHedge:
    table: Floats
    side: int  # the row of the level that it hedges
    variance: float  # the usual one, per year

    def __call__(self, seen: Lognormals) -> Floats:
        work = np.zeros((4, seen.log_mean.shape[1]))
        _gains(seen, self.table, self.side, self.variance, work)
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
        table = np.vstack([np.log(np.maximum(in_m, 0.0)), times[-1] - times + lengths, weights])
    sides = [side for side, level in ((_LOWER, lower), (_UPPER, upper)) if 0 < level < math.inf]
    return [DeltaHedge(table, side, volatility**2) for side in sides]
