"""The levels around which a hedge trades, and the widths of its bumps. hedge.py has its equation.

A trigger's wide bump has the stock's deviation up to the maturity, and its narrow one that up to
the trigger's next date. Both are forecasts. With v the latest interval's integrated variance over
its mean, the variance over a time t to come is taken as

    its mean x (1 - w + w v),    w = (1 - exp(-alpha t)) / (alpha t)

since that share of a shock to Y lasts, on average, through that time.
"""

import math

import numpy as np
from scipy.special import exprel

from ouvol.contracts.payoff import KnockOut, Trigger
from ouvol.methods.paths.hedge import OWN_STAGE, Y_STAGE, HedgeTables
from ouvol.methods.paths.observation import Forwards
from ouvol.model.dynamics import Dynamics
from ouvol.model.mean_variance import integrated_variance
from ouvol.numerics.guards import TINY
from ouvol.numerics.simd import Floats, Integers

# The most of a forecast that rests on the latest interval, in which sigma may have been near 0.
_MOST_WEIGHT = 0.95
# Of the variance of the stock's own noise at a trigger's date. The smoothed walk holds some back.
_DRAWN_SHARE = 0.5
# Of the whole life's variance: the least forecast; the most that a jump adds, since a larger one
# takes a path out of the bumps; and a strike's wide bump, which must hold an option's whole delta.
_LEAST_SHARE, _JUMP_SHARE, _STRIKE_SHARE = 1e-8, 0.25, 2.0
# Of log M. A level that does not apply, or that the stock cannot reach, is put here.
_FARTHEST = 300.0
# Relative, of the mean variances.
_PRECISION = 1e-3


class Forecasts:
    """Of the stock's variance between a payoff's dates."""

    def __init__(self, dynamics: Dynamics, dates: Floats) -> None:
        # These three are from now, to now itself and then to each date.
        self._times = np.append(0.0, dates)
        variances = integrated_variance(dynamics, dates, _PRECISION).value
        self._variances = np.maximum.accumulate(np.append(0.0, variances))
        self._jumps = np.zeros(len(self._times))
        if jumps := dynamics.jumps:
            squares = np.minimum(jumps.mean_squares, _JUMP_SHARE * self._variances[-1])
            self._jumps = jumps.counts(self._times) @ squares
        self._alpha, self._dates = dynamics.alpha, np.arange(len(dates))
        self._has_jumps = jumps is not None
        self._first_stage = OWN_STAGE if dynamics.formula.is_constant and not jumps else Y_STAGE
        self._whole = float(self._variances[-1] + self._jumps[-1])

    def _until(self, dates: Integers, with_jumps: bool) -> Floats:
        """[date, stage, 3], as in HedgeTables: from each stage to one of these dates."""
        # Y's stage looks ahead from its interval's start, and the other from its end.
        start: Integers = np.add.outer(self._dates, [0, 1])
        end: Integers = np.maximum(start, dates[:, None] + 1)
        mean = self._variances[end] - self._variances[start]
        latest = np.diff(self._variances, prepend=0.0)[start]
        weight = exprel(-self._alpha * (self._times[end] - self._times[start]))
        weight = np.minimum(weight, _MOST_WEIGHT) * (latest > _LEAST_SHARE * self._whole)
        constant = mean * (1 - weight) + with_jumps * (self._jumps[end] - self._jumps[start])
        constant += _LEAST_SHARE * self._whole + TINY
        of_own = np.where(end > start, 1.0, _DRAWN_SHARE) * [0, 1]
        return np.stack([constant, mean * weight / (latest + TINY), of_own], axis=2)

    def tables(self, knock_out: KnockOut, market: Forwards, runs: int) -> HedgeTables:
        """With at most so many runs of dates."""

        def logs(trigger: Trigger) -> Floats:
            in_m = market.in_terms_of_m(trigger.dates, trigger.levels)
            return np.asarray(np.log(in_m.clip(math.exp(-_FARTHEST), math.exp(_FARTHEST))))

        dates, count = self._dates, len(self._dates)
        to_maturity = self._until(np.full(count, count - 1), with_jumps=True)
        barriers, levels, forecasts = np.tile([-math.inf, math.inf], (count, 1)), [], []
        for trigger in knock_out.triggers:
            if trigger.side:
                barriers[trigger.dates, int(trigger.side > 0)] = logs(trigger)
            following = trigger.dates.searchsorted(dates)
            levels.append(np.append(logs(trigger), _FARTHEST)[following])
            next_dates = np.append(trigger.dates, count - 1)[following]
            forecasts.append([to_maturity, self._until(next_dates, with_jumps=False)])
        if knock_out.strike is not None:
            levels.append(logs(Trigger(dates[-1:], np.array([knock_out.strike]))).repeat(count))
            wide = np.broadcast_to([_STRIKE_SHARE * self._whole + TINY, 0, 0], to_maturity.shape)
            forecasts.append([wide, to_maturity])
        # Runs are shorter near the maturity, where the positions change faster.
        run = (runs * np.sqrt(1 - (dates + 0.5) / count)).astype(np.int64)
        left = self._times[-1] - self._times[:-1]
        return HedgeTables(
            self._first_stage,
            self._has_jumps,
            math.sqrt(self._whole),
            np.unique(run, return_inverse=True)[1],
            left * exprel(-self._alpha * left),
            barriers,
            np.array(levels).T.copy(),
            np.array(forecasts).transpose(2, 3, 0, 1, 4).copy(),
        )
