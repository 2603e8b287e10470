"""Control variates: figures on each path whose true means are known.

    estimate = mean(payoff) - slopes . (mean(controls) - their true means)

Some are gains from holding the stock, whose mean is 0. The others are puts at the payoff's kinks,
which `fourier` prices. Those prices have no step bias, so they cancel much of the payoff's too.

The mean of the stock over many dates is close to a fund that keeps a share w(t) of itself in the
stock, where w is the weight of the dates still to come. That fund follows the same model with w
times the volatility and the jumps, so `fourier` prices puts on it too, under any sigma. It does the
work of Kemna and Vorst's geometric average (1990), which has no such price. Likewise the stock's
return between two dates is the value of a fund that holds the stock only then.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ouvol.contracts.payoff import Payoff
from ouvol.methods.paths.observation import Forwards, Lognormals, put_on_m
from ouvol.model.dynamics import Dynamics
from ouvol.model.jumps import Jumps
from ouvol.numerics.elementary import exp
from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import WIDTH, Floats, Integers, load, store

# Of one payoff. Puts at further dates resemble those that are there already.
_MOST_DATES = 8
# Each change of a fund's share is a period for `fourier`.
_MOST_SHARES = 24
# A trigger gets puts on both sides, so many of the stock's deviations away. Their spread stands in
# for a digital, which would cost `fourier` several times as much.
_SPREAD = 0.15
# A level beyond this factor from the forward is one that no path comes near.
_FARTHEST = 1e3


class Fund(NamedTuple):
    """It starts at 1, and changes its share of the stock at some of a payoff's dates."""

    dates: tuple[int, ...]  # the last is the payoff's last
    times: tuple[float, ...]
    shares: tuple[float, ...]  # up to each
    drift: float  # of its logarithm, which makes up for the jumps

    @classmethod
    def tracking(cls, weights: Floats, times: Floats, jumps: Jumps | None) -> "Fund":
        """The sum of weight x M at those times. The weights add up to 1."""
        moving = np.flatnonzero(times > 0)
        dates = moving[_spaced(len(moving), _MOST_SHARES)]
        exposure = np.cumsum(np.cumsum(weights[::-1])[::-1] * np.diff(times, prepend=0.0))
        shares = np.diff(exposure[dates], prepend=0.0) / np.diff(times[dates], prepend=0.0)
        fund = cls(tuple(dates.tolist()), tuple(times[dates].tolist()), tuple(shares.tolist()), 0.0)
        if jumps is None:
            return fund
        counts, own = np.diff(jumps.counts(times[dates]), axis=0, prepend=0.0), fund._jumps(jumps)
        returns = np.outer(shares, jumps.mean_returns) - own.mean_returns.reshape(counts.shape)
        return fund._replace(drift=float((counts * returns).sum()))

    @classmethod
    def holding(cls, date: int, times: Floats) -> "Fund":
        """The stock from the date before this one, and cash until then."""
        start, end = times[date - 1 : date + 1].tolist()
        if not start:
            return cls((date,), (end,), (1.0,), 0.0)
        return cls((date - 1, date), (start, end), (0.0, 1.0), 0.0)

    def _jumps(self, jumps: Jumps) -> Jumps:
        """A kind for each share and each of the stock's kinds, which comes during that share."""
        ends = sorted({*self.times[:-1], *jumps.ends})
        rows = np.zeros((len(ends), len(self.shares), len(jumps.means)))
        for row, end in zip(rows, ends, strict=True):
            row[np.searchsorted(self.times[:-1], end)] = jumps.intensities_before(end)
        means, deviations = (
            tuple(np.outer(self.shares, sizes).ravel().tolist())
            for sizes in (jumps.means, jumps.deviations)
        )
        intensities = tuple(map(tuple, rows.reshape(len(ends), -1).tolist()))
        return Jumps(means, deviations, tuple(ends), intensities)

    def model(self, stock: Dynamics) -> Dynamics:
        scaled = stock.without_jumps.scaled(self.times, np.square(self.shares).tolist())
        return dataclasses.replace(scaled, jumps=stock.jumps and self._jumps(stock.jumps))

    def value(self, seen: Lognormals) -> Floats:
        shares = np.repeat(self.shares, np.diff(self.dates, prepend=-1))
        values = np.empty(seen.log_mean.shape[1])
        _fund_values(seen, np.append(shares, 0.0), self.drift, values)
        return values


@kernel
def _fund_values(seen: Lognormals, shares: Floats, drift: float, out: Floats) -> None:
    """By Ito's formula, d log fund = w d log M + w (1 - w) s^2 dt / 2. `shares` has the w up to
    each date, and then 0."""
    out.fill(drift)
    for date in range(len(shares) - 1):
        sold, convexity = shares[date] - shares[date + 1], 0.5 * shares[date] * (1 - shares[date])
        log_mean, variance = seen.log_mean[date], seen.steps.integrated_variance[date]
        for i in range(0, len(out), WIDTH):
            store(out, i, load(out, i) + sold * load(log_mean, i) + convexity * load(variance, i))
    for i in range(0, len(out), WIDTH):
        store(out, i, exp(load(out, i)))


@dataclasses.dataclass(frozen=True)
class Put:
    """On M, or on a fund."""

    date: int
    time: float
    strike: float
    fund: Fund | None = None

    def __call__(self, seen: Lognormals) -> Floats:
        if self.fund is None:
            return put_on_m(seen, self.date, self.strike)
        return np.maximum(self.strike - self.fund.value(seen), 0.0)


@dataclasses.dataclass(frozen=True, eq=False)
class ReturnPuts:
    """The sum of a put on M over its value at the date before, for every date but the first."""

    times: Floats
    strikes: Floats

    @functools.cached_property
    def puts(self) -> list[Put]:
        return [
            Put(date, self.times[date], strike, Fund.holding(date, self.times))
            for date, strike in enumerate(self.strikes.tolist(), 1)
        ]

    def __call__(self, seen: Lognormals) -> Floats:
        paid = self.strikes[:, None] - seen.mean[1:] / seen.mean[:-1]
        return np.asarray(np.maximum(paid, 0.0, out=paid).sum(axis=0))


@dataclasses.dataclass(frozen=True)
class _FundGain:
    fund: Fund

    def __call__(self, seen: Lognormals) -> Floats:
        return self.fund.value(seen) - 1


def one(seen: Lognormals) -> Floats:
    """Under importance sampling, it is the path's weight."""
    return np.ones(seen.log_mean.shape[1])


def _last_gain(seen: Lognormals) -> Floats:
    return seen.mean[-1] - 1


def _mean_gain(seen: Lognormals) -> Floats:
    return seen.mean.mean(axis=0) - 1


def _summed_returns(seen: Lognormals) -> Floats:
    return (seen.mean[1:] / seen.mean[:-1]).sum(axis=0) - (len(seen.mean) - 1)


Control = Callable[[Lognormals], Floats]


def puts_in(control: Control) -> list[Put]:
    """Those of which it is the sum. Without any, its mean is known."""
    if isinstance(control, ReturnPuts):
        return control.puts
    return [control] if isinstance(control, Put) else []


def _spaced(count: int, most: int) -> Integers:
    """At most so many places among `count`, at equal steps up to the last."""
    kept = min(count, most)
    return count * np.arange(1, kept + 1) // max(kept, 1) - 1


def candidates(
    payoff: Payoff, market: Forwards, dynamics: Dynamics, volatility: float
) -> list[Control]:
    """`volatility` is the stock's, roughly."""
    times = payoff.times
    if not times.any():
        return []
    found: list[Control] = [one, _last_gain]
    if len(times) > 1:
        found += [_mean_gain] if payoff.has_triggers else [_mean_gain, _summed_returns]
    levels = {(date, float(market.in_terms_of_m(date, level))) for date, level in payoff.kinks}
    kinks = [(d, level) for d, level in sorted(levels) if times[d] and _is_in_reach(level)]
    dates = np.unique([date for date, _ in kinks])
    kept = dates[_spaced(len(dates), _MOST_DATES)].tolist()
    for date, level in kinks:
        if date in kept:
            width = min(_SPREAD * volatility * math.sqrt(times[date]), 1.0)
            sides = (-width, width) if payoff.has_triggers else (0.0,)
            found += [Put(date, times[date], level * math.exp(side)) for side in sides]
    if (mean := payoff.kink_of_mean) is not None and len(times) > 1:
        level = (len(times) * mean - market.escrow.sum()) / market.risky.sum()
        if _is_in_reach(level):
            fund = Fund.tracking(market.risky / market.risky.sum(), times, dynamics.jumps)
            found += [_FundGain(fund), Put(len(times) - 1, times[-1], level, fund)]
    forwards = market.risky + market.escrow
    for kink in payoff.kinks_of_returns if len(times) > 1 else ():
        strikes = kink * forwards[:-1] / forwards[1:]
        found += [ReturnPuts(times, strikes)] * all(map(_is_in_reach, strikes.tolist()))
    return found


def _is_in_reach(level: float) -> bool:
    return 1 / _FARTHEST < level < _FARTHEST
