"""A hedge along the path, as a martingale control variate for the conditional price.

The idea is that of Clewlow and Carverhill (1994) and of Fouque and Han (2007): the gains of any
hedge have mean zero, so subtracting them removes noise and adds no bias. With v = level x sigma(Y):

    M, q    the move: the integral of correlation x v dZ; and its quadratic variation
    x       the log forward factor, M - q / 2
    R       the forecast of the integral of v^2 from now to expiry (variance_forecast.py)
    w       R plus the residual variance so far
    N       the innovation in variance: the change in R, plus the variance that was realized

At each checkpoint the option is marked at V(x, w), Black-Scholes with the forward scaled by exp(x)
and total variance w. At expiry that is the conditional price of conditional.py. Let D = d/dx, and
G = D^2 - D, so that G V is the cash gamma and dV/dw = G V / 2. From one checkpoint to the next x
changes by dM - dq / 2 and w by N - dq, so by Taylor's formula

    next mark = exp(dM D - dq D^2 / 2) exp(N G / 2) V
              = sum over n of h_n D^n (1 + N G / 2 + N^2 G^2 / 8 + ...) V

h_n is Hermite's polynomial of dM with variance dq, over n!, and has mean zero for n > 0. The hedge
is this sum up to h_6, h_2 N and N^2, each product less its covariation so that its mean is zero:

    sample = first mark + sum over the checkpoints of (change in the mark - hedge)

A poor mark costs noise, but no bias. The mark improves with R's covariance with the move (`skew`)
and R's own variance (`var_of_var`). The gains of hedging those corrections are kept as further
control variates, whose coefficients are fitted by regression. Under importance sampling, every term
carries the path's likelihood ratio, its `weight`.
"""

import math
from typing import NamedTuple

from ouvol.methods.conditional import LARGEST_LOG_FACTOR
from ouvol.methods.qmc import variance_forecast
from ouvol.methods.qmc.kernel import EXPLAINED, MOVE, RESIDUAL
from ouvol.numerics.elementary import INVERSE_SQRT_2PI, exp, mills_ratio
from ouvol.numerics.jit import inline
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import WIDTH, Floats, Vector, load, splat, store, where

# A path's integrals beside the kernel's: the forecast's polynomial for v^2, the innovation's
# covariance with the move, and the innovation's variance.
FITTED_VARIANCE, COVARIANCE, INNOVATION_VARIANCE = range(3)
# A path's state at its last checkpoint. FUTURE_VARIANCE is the forecast, floored if not trusted.
_LOG_FACTOR, _FACTOR, _RESIDUAL, FUTURE_VARIANCE, _WEIGHT, _FORECAST, _IS_TRUSTED = range(7)
_SKEW, _VAR_OF_VAR, _NEXT_SKEW, _NEXT_VAR_OF_VAR, _VAR_OF_VAR_SLOPE = range(7, 12)
STATE_ROWS = 12
# An option's account: the sample and its control variates (ROWS in all), then its last mark.
ROWS = 17
_VALUE, _DELTA, _GAMMA, _D1, _D2, _INVERSE_DEVIATION = range(ROWS, ROWS + 6)
_VARIANCE_BY_MOVE, _VARIANCE_BY_SKEW = range(ROWS + 6, ROWS + 8)
ENTRIES = ROWS + 8
# Far out the polynomial forecast may be tiny or negative, and is floored at this share of its mean.
_LEAST_FORECAST = 0.02
# The skew multiplies the future variance by at most 1 + this, so that the mark stays bounded.
_LARGEST_ADJUSTMENT = 20.0
# Beyond so many deviations the density counts as zero, which spares subnormal arithmetic.
_FARTHEST_D2 = 30.0


class _Increments(NamedTuple):
    """Martingales' changes since the last checkpoint, times the weight."""

    moves: tuple[Vector, ...]  # the weight's own change, then h_1 to h_6
    innovation: tuple[Vector, ...]  # N h_0 to N h_2, less their covariations
    innovation_squared: Vector
    skew: Vector
    var_of_var: Vector


@inline
def horner(coefficients: Floats, count: int, z: Vector) -> Vector:
    value = splat(coefficients[count - 1])
    for power in range(count - 2, -1, -1):
        value = value * z + coefficients[power]
    return value


@inline
def _get(rows: Floats, row: int, lane: int) -> Vector:
    return load(rows, row * LANES + lane)


@inline
def _put(rows: Floats, row: int, lane: int, value: Vector) -> None:
    store(rows, row * LANES + lane, value)


@inline
def _set_d1_d2(option: Floats, state: Floats, account: Floats, lane: int) -> None:
    """Find d1 and d2. The skew raises or lowers the variance at this strike: to first order that is
    the same as a correction to the value, but it holds much farther into the wings."""
    _, _, log_moneyness, jump_variance = option
    residual = jump_variance + _get(state, _RESIDUAL, lane)
    future = _get(state, FUTURE_VARIANCE, lane)
    moneyness, skew = log_moneyness + _get(state, _LOG_FACTOR, lane), _get(state, _SKEW, lane)
    inverse_total = 1.0 / (residual + future)
    side = 0.5 - moneyness * inverse_total
    adjustment = side * (skew / future)
    lowered = 1.0 / (1.0 + abs(adjustment))
    stretch = where(
        adjustment > 0.0,
        1.0 + where(adjustment < _LARGEST_ADJUSTMENT, adjustment, _LARGEST_ADJUSTMENT),
        lowered,
    )
    by_adjustment = where(
        adjustment < _LARGEST_ADJUSTMENT, where(adjustment > 0.0, 1.0, lowered * lowered), 0.0
    )
    deviation = math.sqrt(residual + future * stretch)
    inverse_deviation = 1.0 / deviation
    _put(account, _D1, lane, moneyness * inverse_deviation + 0.5 * deviation)
    _put(account, _D2, lane, moneyness * inverse_deviation - 0.5 * deviation)
    _put(account, _INVERSE_DEVIATION, lane, inverse_deviation)
    _put(account, _VARIANCE_BY_MOVE, lane, -by_adjustment * skew * inverse_total)
    _put(account, _VARIANCE_BY_SKEW, lane, by_adjustment * side)


@inline
def _mark(option: Floats, state: Floats, account: Floats, lane: int) -> None:
    """Of -min(forward, strike): the put less its strike, which is bounded. Delta is D V."""
    forward, strike = option[0] * _get(state, _FACTOR, lane), option[1]
    d1, d2 = _get(account, _D1, lane), _get(account, _D2, lane)
    is_near = abs(d2) < _FARTHEST_D2
    density = exp(where(is_near, -0.5 * d2 * d2, 0.0)) * where(
        is_near, strike * INVERSE_SQRT_2PI, 0.0
    )
    forward_tail, strike_tail = density * mills_ratio(abs(d1)), density * mills_ratio(abs(d2))
    delta = where(d1 > 0.0, -forward_tail, forward_tail - forward)
    value = delta - where(d2 < 0.0, strike_tail, strike - strike_tail)
    _put(account, 0, lane, _get(account, 0, lane) + _get(state, _WEIGHT, lane) * value)
    _put(account, _VALUE, lane, value)
    _put(account, _DELTA, lane, delta)
    _put(account, _GAMMA, lane, density * _get(account, _INVERSE_DEVIATION, lane))


@inline
def _settle(
    increments: _Increments, weight: Vector, state: Floats, account: Floats, lane: int
) -> None:
    """Subtract the last mark and its hedge from the sample, and add to the control variates."""
    (h0, h1, h2, h3, h4, h5, h6), (n0, n1, n2) = increments.moves, increments.innovation
    # g<n> is D^n G V, by the recurrence of Hermite's polynomials in d2.
    inverse_deviation = _get(account, _INVERSE_DEVIATION, lane)
    log_slope = -_get(account, _D2, lane) * inverse_deviation
    inverse_variance = inverse_deviation * inverse_deviation
    g0 = _get(account, _GAMMA, lane)
    g1 = log_slope * g0
    g2 = log_slope * g1 - inverse_variance * g0
    g3 = log_slope * g2 - 2.0 * inverse_variance * g1
    g4 = log_slope * g3 - 3.0 * inverse_variance * g2
    from4 = h4 + (h5 + h6)
    by_move = _get(account, _DELTA, lane) * (h1 + (h2 + (h3 + from4))) + g0 * (h2 + (h3 + from4))
    by_move += g1 * (h3 + from4) + g2 * from4 + g3 * (h5 + h6) + g4 * h6
    by_innovation = (
        0.5 * (g0 * n0 + g1 * n1 + g2 * n2) + 0.125 * (g2 - g1) * increments.innovation_squared
    )

    value, skew = _get(account, _VALUE, lane), _get(state, _SKEW, lane)
    var_of_var = _get(state, _VAR_OF_VAR, lane)
    var_of_var_slope = _get(state, _VAR_OF_VAR_SLOPE, lane)
    g2_by_move, g2_by_innovation = g2 * h0 + g3 * h1 + g4 * h2, g2 * n0 + g3 * n1
    vanna_terms = g0 * h1 + 2.0 * g1 * h2 + 3.0 * g2 * h3
    # The sample; the two parts of its hedge; then the terms of the skew and of the var_of_var.
    amounts = (
        -weight * value - by_move - by_innovation,
        by_move + value * h0,
        by_innovation,
        vanna_terms * _get(account, _VARIANCE_BY_MOVE, lane),
        g0 * increments.skew * _get(account, _VARIANCE_BY_SKEW, lane),
        g1 * increments.skew,
        (g2 - g1) * increments.var_of_var,
        skew * inverse_variance * vanna_terms,
        skew * inverse_variance * (2.0 * g1 - g0) * n0,
        skew * (g3 * n0 + g4 * n1 - g2_by_innovation),
        skew * skew * inverse_variance * g2_by_move,
        var_of_var * inverse_variance * (g0 * h0 + g1 * h1 + g2 * h2),
        var_of_var * (g1 * h0 + g2 * h1 + g3 * h2 + g4 * h3),
        var_of_var * g2_by_move,
        var_of_var * (g4 - 2.0 * g3 + g2) * n0,
        var_of_var_slope * (g1 * n0 + g2 * n1),
        var_of_var_slope * g2_by_innovation,
    )
    for row in range(ROWS):
        _put(account, row, lane, _get(account, row, lane) + amounts[row])


@inline
def _increments(
    weight: Vector,
    forecasts: tuple[Vector, ...],
    sums: tuple[Floats, Floats],
    state: Floats,
    lane: int,
) -> _Increments:
    (variance, skew, var_of_var), trusted = forecasts, _get(state, _IS_TRUSTED, lane)
    move, explained = _get(sums[0], MOVE, lane), _get(sums[0], EXPLAINED, lane)
    h1 = weight * move
    h2 = (move * h1 - explained * weight) * (1 / 2)
    h3 = (move * h2 - explained * h1) * (1 / 3)
    h4 = (move * h3 - explained * h2) * (1 / 4)
    h5 = (move * h4 - explained * h3) * (1 / 5)
    h6 = (move * h5 - explained * h4) * (1 / 6)
    innovation = trusted * (
        variance - _get(state, _FORECAST, lane) + _get(sums[1], FITTED_VARIANCE, lane)
    )
    covariance = trusted * _get(sums[1], COVARIANCE, lane)
    return _Increments(
        (weight - _get(state, _WEIGHT, lane), h1, h2, h3, h4, h5, h6),
        (
            innovation * weight,
            innovation * h1 - covariance * weight,
            innovation * h2 - covariance * h1,
        ),
        weight * (innovation * innovation - trusted * _get(sums[1], INNOVATION_VARIANCE, lane)),
        weight * (skew - _get(state, _NEXT_SKEW, lane)),
        weight * (var_of_var - _get(state, _NEXT_VAR_OF_VAR, lane)),
    )


@inline
def rebalance(
    options: Floats,
    polynomials: Floats,
    means: Floats,
    z: Floats,
    log_weight: Floats,
    sums: tuple[Floats, Floats],
    state: Floats,
    accounts: Floats,
) -> None:
    """Settle one grid's two sets of sums, clear them, and mark again. At the start all is zero."""
    mean_future, terms = means[variance_forecast.VARIANCE], variance_forecast.DEGREE + 1
    for lane in range(0, LANES, WIDTH):
        move, explained = _get(sums[0], MOVE, lane), _get(sums[0], EXPLAINED, lane)
        log_factor = _get(state, _LOG_FACTOR, lane) + move - 0.5 * explained
        standardized = load(z, lane)
        variance = horner(polynomials[variance_forecast.VARIANCE], terms, standardized)
        var_of_var = horner(polynomials[variance_forecast.VAR_OF_VAR], terms, standardized)
        skew = horner(polynomials[variance_forecast.SKEW], terms, standardized)
        weight = exp(load(log_weight, lane))
        increments = _increments(weight, (variance, skew, var_of_var), sums, state, lane)
        for index in range(len(options)):
            _settle(increments, weight, state, accounts[index], lane)
        is_trusted = variance > _LEAST_FORECAST * mean_future
        future = where(is_trusted, variance, _LEAST_FORECAST * max(mean_future, 0.0)) + 1e-60
        entries = (
            log_factor,
            exp(where(log_factor < LARGEST_LOG_FACTOR, log_factor, LARGEST_LOG_FACTOR)),
            _get(state, _RESIDUAL, lane) + _get(sums[0], RESIDUAL, lane),
            future,
            weight,
            variance,
            where(is_trusted, 1.0, 0.0),
            skew,
            var_of_var,
            horner(polynomials[variance_forecast.NEXT_SKEW], terms, standardized),
            horner(polynomials[variance_forecast.NEXT_VAR_OF_VAR], terms, standardized),
            future * (means[variance_forecast.VAR_OF_VAR] / (mean_future * mean_future + 1e-120)),
        )
        for row in range(STATE_ROWS):
            _put(state, row, lane, entries[row])
    # Short loops, so that the processor overlaps their long chains.
    for index in range(len(options)):
        for lane in range(0, LANES, WIDTH):
            _set_d1_d2(options[index], state, accounts[index], lane)
    for index in range(len(options)):
        for lane in range(0, LANES, WIDTH):
            _mark(options[index], state, accounts[index], lane)
    sums[0].fill(0.0)
    sums[1].fill(0.0)
