"""A control variate for a knock-out: the gains of a hedge whose positions are found by regression.

    gains = sum over the dates of P(not knocked out so far) x positions . the next innovations

An innovation has a mean of 0 given all that came before. So the gains have too, for any positions
that do not look ahead (Clewlow and Carverhill, 1994). The best positions are the derivatives of the
option's value, and the gains then follow the small moves that neither Sobol points nor a few puts
can. Those derivatives are large near the payoff's levels, so they are expanded in basis functions
centred there. With M the stock over its forward, as in observation.py, an innovation I gains

    the sum over p = 0 to 3 of coefficient x u^p x bump(u) x I / (s_wide x s^(n - 1))
    u = (log level - log M) / s,    bump(u) = (1 - u^2 / 16)^8, which is near exp(-u^2 / 2)

for each level, and for two standard deviations s, a wide one and a narrow one. n is the power of a
return that I has as its unit, so no term has a unit. hedge_tables.py forecasts the deviations, and
hedge_fit.py finds the coefficients (Henderson and Glynn, 2002).

Each interval between dates has two stages. The first brings Y's noise and the numbers of jumps, and
the second the stock's own noise. If a stage's return r has the variance q and the third moment c,
its innovations are the Hermite polynomials

    r,    r^2 - q,    r^3 - 3 q r - c

The first stage also has the shock to the variance, and the compensated numbers of jumps, weighted
once by their sizes and once by their squares. stepping.py and jumps.py add these up.

The hedge must stop on the very paths on which the payoff does, so it follows the smoothed walk of
observation.py. But a date's point on that walk depends on the next interval's variance. Until that
is known, the point is replaced by what it would be at a steady variance: short of half the stock's
own noise, with that half as its deviation.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ouvol.methods.paths.observation import Lognormals, smaller, within
from ouvol.methods.paths.stepping import JUMPS, RETURN, SECOND_MOMENT, THIRD_MOMENT, VARIANCE_SHOCK
from ouvol.numerics.guards import TINY
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import (
    WIDTH,
    Floats,
    Integers,
    Vector,
    load,
    polynomial,
    reinterpret,
    splat,
    store,
)

Y_STAGE, OWN_STAGE = _STAGES = 0, 1
_WIDE, _NARROW = _BUMPS = 0, 1
# The innovations. Each stage has a return's first three Hermite polynomials, and Y's has one more.
_HE1, _HE2, _HE3, _SHOCK = range(4)
# The power of 1 / s that gives each of them the unit of a return.
_PRECISIONS = 0, 1, 2, 1
# Places among a bump's coefficients: where each stage's innovations begin, and one for the jumps.
_FIRST_KIND, _JUMP, _KINDS = (0, 4), 7, 8
# How many powers of u a position has.
_POWERS = 4
# In deviations. A cubic that goes from 0 to 1 within this is near the normal distribution.
_CUBIC_REACH = 2.2
# In deviations. Up to there a bump is (1 - (u / this)^2)^8, which needs no exponential.
_BUMP_REACH = 4.0
# Subtract half of x's bits, read as an integer, from these: the result is roughly 1 / sqrt(x).
_INVERSE_ROOT_BITS = np.uint64(0x5FE6EC85E7DE30DA)
# Rows of the workspace, by path: log M; the chance of not being knocked out, as the positions may
# know it and as it is on the walk; two variances for the forecasts; and then the innovations.
_LOG_M, _SURVIVAL, _TRUE_SURVIVAL, _LATEST, _OWN_VARIANCE, _INNOVATIONS = range(6)
# Paths that advance together, so that the workspace stays in the processor's cache.
_PATHS = 256
# In path-steps, on one path: following a date, and a stage's or the jumps' trade around one level.
# A trade costs so many times more in the fit, which needs each of its terms.
_DATE_COST, _TRADE_COST, _TERMS_OVER_GAINS = 3.0, 3.0, 3


class HedgeTables(NamedTuple):
    """Levels are logarithms of M."""

    first_stage: int  # Y's is left out if it brings nothing
    has_jumps: bool
    deviation: float  # of log M at the maturity
    run: Integers  # by date: its run of successive dates, which share their coefficients
    horizon: Floats  # by date: the time for which a shock to the variance lasts
    barriers: Floats  # [date, lower or upper]
    levels: Floats  # [date, level]
    # [date, stage, level, bump, 3]. Each s^2 is a constant, plus a multiple of the latest
    # interval's integrated variance, plus a multiple of the variance of the stock's own noise.
    forecasts: Floats


@inline
def _chance_inside(log_m: Vector, deviation: Vector, barriers: Floats) -> Vector:
    gap = smaller(log_m - barriers[0], barriers[1] - log_m)
    x = within(gap / (_CUBIC_REACH * deviation + TINY), 1.0)
    return 0.5 + x * (0.75 - 0.25 * x * x)


@inline
def _rough_inverse_root(x: Vector) -> Vector:
    """To 0.2%, by halving the exponent and a Newton step (Lomont, 2003)."""
    guess = reinterpret(_INVERSE_ROOT_BITS - (reinterpret(x) >> 1))
    return guess * (1.5 - 0.5 * x * guess * guess)


@inline
def _precision(forecast: Floats, work: Floats, i: int) -> Vector:
    """1 / s"""
    variance = forecast[0] + forecast[1] * load(work[_LATEST], i)
    return _rough_inverse_root(variance + forecast[2] * load(work[_OWN_VARIANCE], i))


@inline
def _bump(u: Vector) -> Vector:
    bump = 1.0 - u * u * _BUMP_REACH**-2
    bump *= bump
    bump *= bump
    return bump * bump


@inline
def _position(coefficients: Floats, kind: int, u: Vector, work: Floats, i: int) -> Vector:
    """Times its innovation."""
    own = coefficients[kind, 0], coefficients[kind, 1], coefficients[kind, 2], coefficients[kind, 3]
    return polynomial(u, own) * load(work[_INNOVATIONS + kind], i)


@inline
def _gain(
    coefficients: Floats, stage: int, u: Vector, precision: Vector, work: Floats, i: int
) -> Vector:
    """Of one bump, whose `coefficients` are [innovation, power]."""
    own = coefficients[_FIRST_KIND[stage] :]
    first, second = _position(own, _HE1, u, work, i), _position(own, _HE2, u, work, i)
    if stage == Y_STAGE:
        second += _position(own, _SHOCK, u, work, i)
    return _bump(u) * (first + precision * (second + precision * _position(own, _HE3, u, work, i)))


@inline
def _add_terms(
    terms: Floats,
    stage: int,
    size: Vector,
    u: Vector,
    precision: Vector,
    work: Floats,
    i: int,
    at: int,
) -> None:
    """What `_gain` would give for each coefficient of 1, times the `size`."""
    size *= _bump(u)
    for kind in range((_SHOCK if stage == Y_STAGE else _HE3) + 1):
        term, own = size * load(work[_INNOVATIONS + kind], i), terms[_FIRST_KIND[stage] + kind]
        for _ in range(_PRECISIONS[kind]):
            term *= precision
        for power in range(_POWERS):
            store(own[power], at, load(own[power], at) + term)
            term *= u


class _Results(NamedTuple):
    """Only one of the last two has any paths."""

    coefficients: Floats  # [run, level, bump, innovation, power]
    gains: Floats  # by path
    terms: Floats  # by coefficient and path


@inline
def _trade(
    tables: HedgeTables, date: int, stage: int, first: int, count: int, work: Floats, out: _Results
) -> None:
    run = tables.run[date]
    for level in range(tables.levels.shape[1]):
        centre, forecasts = tables.levels[date, level], tables.forecasts[date, stage, level]
        for i in range(0, count, WIDTH):
            wide = _precision(forecasts[_WIDE], work, i)
            narrow = _precision(forecasts[_NARROW], work, i)
            gap, size = centre - load(work[_LOG_M], i), load(work[_SURVIVAL], i) * wide
            u, v = within(gap * wide, _BUMP_REACH), within(gap * narrow, _BUMP_REACH)
            if len(out.gains):
                own = out.coefficients[run, level]
                gain = _gain(own[_WIDE], stage, u, wide, work, i)
                gain += _gain(own[_NARROW], stage, v, narrow, work, i)
                store(out.gains, first + i, load(out.gains, first + i) + size * gain)
            else:
                terms = out.terms[run, level]
                _add_terms(terms[_WIDE], stage, size, u, wide, work, i, first + i)
                _add_terms(terms[_NARROW], stage, size, v, narrow, work, i, first + i)


@inline
def _trade_jumps(
    tables: HedgeTables,
    date: int,
    shocks: Floats,
    first: int,
    count: int,
    work: Floats,
    out: _Results,
) -> None:
    """A jump can knock out from any distance, so its terms are 1 and the wide bump's first three.
    The jumps' two innovations take the places of the two bumps."""
    run, unit = tables.run[date], tables.deviation
    for level in range(tables.levels.shape[1]):
        centre, forecast = tables.levels[date, level], tables.forecasts[date, Y_STAGE, level, _WIDE]
        for i in range(0, count, WIDTH):
            wide, at = _precision(forecast, work, i), first + i
            u = within((centre - load(work[_LOG_M], i)) * wide, _BUMP_REACH)
            bump = _bump(u) * wide * unit
            shapes = splat(1.0), bump, bump * u, bump * u * u
            for place in range(len(shocks)):
                size, gain = load(work[_SURVIVAL], i) * load(shocks[place, date], at), splat(0.0)
                for power in range(_POWERS):
                    if len(out.gains):
                        gain += out.coefficients[run, level, place, _JUMP, power] * shapes[power]
                    else:
                        terms = out.terms[run, level, place, _JUMP, power]
                        store(terms, at, load(terms, at) + size * shapes[power])
                if len(out.gains):
                    store(out.gains, at, load(out.gains, at) + size * gain)


@inline
def _set_hermite(move: Vector, variance: Vector, third: Vector, work: Floats, i: int) -> None:
    """These are martingales, if the last two sum the conditional moments of the move's parts."""
    store(work[_INNOVATIONS + _HE1], i, move)
    store(work[_INNOVATIONS + _HE2], i, move * move - variance)
    store(work[_INNOVATIONS + _HE3], i, move * (move * move - 3.0 * variance) - third)


@inline
def _before_y(seen: Lognormals, date: int, horizon: float, at: int, work: Floats, i: int) -> None:
    innovations = seen.steps.innovations
    move, variance = load(innovations[RETURN, date], at), load(innovations[SECOND_MOMENT, date], at)
    _set_hermite(move, variance, load(innovations[THIRD_MOMENT, date], at), work, i)
    store(work[_INNOVATIONS + _SHOCK], i, horizon * load(innovations[VARIANCE_SHOCK, date], at))


@inline
def _before_own(seen: Lognormals, date: int, at: int, work: Floats, i: int) -> None:
    """This interval's variance is now known, and with it the walk's point at the date before."""
    variance, normal = load(seen.steps.variance[date], at), load(seen.normals[date], at)
    before = load(seen.walk[date - 1], at) if date else splat(0.0)
    store(work[_LOG_M], i, before + load(seen.steps.move[date], at) - 0.5 * variance)
    store(work[_SURVIVAL], i, load(work[_TRUE_SURVIVAL], i))
    store(work[_LATEST], i, load(seen.steps.integrated_variance[date], at))
    store(work[_OWN_VARIANCE], i, variance)
    _set_hermite(math.sqrt(variance) * normal, variance, splat(0.0), work, i)


@inline
def _after_own(
    seen: Lognormals, date: int, barriers: Floats, at: int, work: Floats, i: int
) -> None:
    survival, before = load(work[_SURVIVAL], i), load(work[_LOG_M], i)
    noise, half = load(work[_INNOVATIONS + _HE1], i), 0.5 * math.sqrt(load(work[_OWN_VARIANCE], i))
    store(work[_SURVIVAL], i, survival * _chance_inside(before + 0.5 * noise, half, barriers))
    store(work[_LOG_M], i, before + noise)
    point, deviation = load(seen.log_mean[date], at), load(seen.deviation[date], at)
    store(work[_TRUE_SURVIVAL], i, survival * _chance_inside(point, deviation, barriers))


@kernel
def _hedge(tables: HedgeTables, seen: Lognormals, work: Floats, out: _Results) -> None:
    (dates, paths), jumps = seen.log_mean.shape, seen.steps.innovations[JUMPS:]
    for first in range(0, paths, _PATHS):
        count = min(_PATHS, paths - first)
        work.fill(0.0)
        work[_SURVIVAL].fill(1.0)
        work[_TRUE_SURVIVAL].fill(1.0)
        for date in range(dates):
            # At the last date, the payoff itself takes the mean over the stock's own noise.
            for stage in range(tables.first_stage, len(_STAGES) - (date == dates - 1)):
                for i in range(0, count, WIDTH):
                    if stage == Y_STAGE:
                        _before_y(seen, date, tables.horizon[date], first + i, work, i)
                    else:
                        _before_own(seen, date, first + i, work, i)
                _trade(tables, date, stage, first, count, work, out)
                if stage == Y_STAGE and tables.has_jumps:
                    _trade_jumps(tables, date, jumps, first, count, work, out)
                for i in range(0, count if stage == OWN_STAGE else 0, WIDTH):
                    _after_own(seen, date, tables.barriers[date], first + i, work, i)


@dataclasses.dataclass(frozen=True, eq=False)
class Hedge:
    tables: HedgeTables
    coefficients: Floats

    @classmethod
    def unfitted(cls, tables: HedgeTables) -> "Hedge":
        sizes = tables.run.max() + 1, tables.levels.shape[1], len(_BUMPS)
        return cls(tables, np.zeros((*sizes, _KINDS, _POWERS)))

    def _cost(self, trade: float) -> float:
        dates, levels = self.tables.levels.shape
        trades = len(_STAGES) - self.tables.first_stage + self.tables.has_jumps
        return float(dates * (_DATE_COST + trade * levels * trades))

    @property
    def cost(self) -> float:
        """Of its gains on one path."""
        return self._cost(_TRADE_COST)

    @property
    def terms_cost(self) -> float:
        return self._cost(_TERMS_OVER_GAINS * _TRADE_COST)

    def _results(self, seen: Lognormals, paths_of_gains: int, paths_of_terms: int) -> _Results:
        terms = np.zeros((*self.coefficients.shape, paths_of_terms))
        results = _Results(self.coefficients, np.zeros(paths_of_gains), terms)
        _hedge(self.tables, seen, np.empty((_INNOVATIONS + _SHOCK + 1, _PATHS)), results)
        return results

    def __call__(self, seen: Lognormals) -> Floats:
        """Its gains, by path."""
        return self._results(seen, seen.log_mean.shape[1], 0).gains

    def terms(self, seen: Lognormals) -> Floats:
        """[coefficient, path]: the gains if that coefficient were 1, and the others 0."""
        terms = self._results(seen, 0, seen.log_mean.shape[1]).terms
        return terms.reshape(self.coefficients.size, -1)
