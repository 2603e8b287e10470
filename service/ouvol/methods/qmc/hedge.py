"""The hedge along a path, which takes most of the noise out of an option's value on it.

At each checkpoint the option is marked by Black-Scholes, on the forward factor so far and on the
variance that is left over or still to come. The mark's next change is expanded in Hermite
polynomials of two martingales: the factor's move, and the news about the variance. Those terms have
mean zero however poor the mark, so only what they leave is summed. Like terms for the mark's
corrections, by the skew and the spread of the variance to come, are summed as control variates.
"""

import math
from typing import NamedTuple

from ouvol.methods.qmc import outlook
from ouvol.methods.qmc.kernel import EXPLAINED, LEFT, MOVE
from ouvol.numerics.elementary import INVERSE_SQRT_2PI, exp, mills_ratio
from ouvol.numerics.jit import inline
from ouvol.numerics.normals import LANES
from ouvol.numerics.simd import WIDTH, Floats, Vector, load, splat, store, where

# A path's integrals beside the kernel's: the outlook's stand-in for v^2, the news's covariance with
# the move, and the news's variance.
STAND_IN, COVARIANCE, NEWS_VARIANCE = range(3)
# What a path remembers of its last checkpoint.
_LOG_FACTOR, _FACTOR, _LEFT, TO_COME, _WEIGHT, _OUTLOOK, _BELIEVED, _SKEW, _SPREAD = range(9)
_NEXT_SKEW, _NEXT_SPREAD, _SPREAD_SLOPE = range(9, 12)
MEMORY = 12
# An option's account: what the hedge left, then the control variates, then its last mark.
ROWS = 17
_VALUE, _DELTA, _GAMMA, _D1, _D2, _PRECISION = range(ROWS, ROWS + 6)
_VARIANCE_BY_MOVE, _VARIANCE_BY_SKEW = range(ROWS + 6, ROWS + 8)
ENTRIES = ROWS + 8
# Shares of the usual variance to come, and of a path's own.
_LEAST_OUTLOOK, _LARGEST_LIFT = 0.02, 20.0


class _Changes(NamedTuple):
    """Martingales' changes since the last checkpoint, times the weight."""

    moves: tuple[
        Vector, ...
    ]  # the weight's own, then Hermite's nth polynomial of the move over n!, to n = 6
    news: tuple[Vector, ...]  # its like products with the move, to n = 2
    news_squared: Vector
    skew: Vector
    spread: Vector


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
def _place(log_moneyness: float, memory: Floats, account: Floats, lane: int) -> None:
    """Find d1 and d2. The skew lifts or lowers the variance at this strike: to first order that is
    the same as a correction to the value, but it holds much farther into the wings."""
    left, to_come = _get(memory, _LEFT, lane), _get(memory, TO_COME, lane)
    moneyness, skew = log_moneyness + _get(memory, _LOG_FACTOR, lane), _get(memory, _SKEW, lane)
    per_whole = 1.0 / (left + to_come)
    side = 0.5 - moneyness * per_whole
    lift = side * (skew / to_come)
    lowered = 1.0 / (1.0 + abs(lift))
    stretch = where(lift > 0.0, 1.0 + where(lift < _LARGEST_LIFT, lift, _LARGEST_LIFT), lowered)
    by_lift = where(lift < _LARGEST_LIFT, where(lift > 0.0, 1.0, lowered * lowered), 0.0)
    deviation = math.sqrt(left + to_come * stretch)
    precision = 1.0 / deviation
    _put(account, _D1, lane, moneyness * precision + 0.5 * deviation)
    _put(account, _D2, lane, moneyness * precision - 0.5 * deviation)
    _put(account, _PRECISION, lane, precision)
    _put(account, _VARIANCE_BY_MOVE, lane, -by_lift * skew * per_whole)
    _put(account, _VARIANCE_BY_SKEW, lane, by_lift * side)


@inline
def _mark(option: Floats, memory: Floats, account: Floats, lane: int) -> None:
    """Of minus min(stock, cash), which is bounded. Delta and gamma are by the log factor."""
    stock, cash = option[0] * _get(memory, _FACTOR, lane), option[1]
    d1, d2 = _get(account, _D1, lane), _get(account, _D2, lane)
    is_near = abs(d2) < 30.0
    density = exp(where(is_near, -0.5 * d2 * d2, 0.0)) * where(
        is_near, cash * INVERSE_SQRT_2PI, 0.0
    )
    stock_tail, cash_tail = density * mills_ratio(abs(d1)), density * mills_ratio(abs(d2))
    delta = where(d1 > 0.0, -stock_tail, stock_tail - stock)
    value = delta - where(d2 < 0.0, cash_tail, cash - cash_tail)
    _put(account, 0, lane, _get(account, 0, lane) + _get(memory, _WEIGHT, lane) * value)
    _put(account, _VALUE, lane, value)
    _put(account, _DELTA, lane, delta)
    _put(account, _GAMMA, lane, density * _get(account, _PRECISION, lane))


@inline
def _settle(changes: _Changes, weight: Vector, memory: Floats, account: Floats, lane: int) -> None:
    """Book the hedge that the last mark called for, and give that mark up."""
    (h0, h1, h2, h3, h4, h5, h6), (n0, n1, n2) = changes.moves, changes.news
    # g<n> is gamma's nth derivative by the log factor. A slope by the variance is gamma / 2.
    precision = _get(account, _PRECISION, lane)
    down, bend = -_get(account, _D2, lane) * precision, precision * precision
    g0 = _get(account, _GAMMA, lane)
    g1 = down * g0
    g2 = down * g1 - bend * g0
    g3 = down * g2 - 2.0 * bend * g1
    g4 = down * g3 - 3.0 * bend * g2
    from4 = h4 + (h5 + h6)
    by_move = _get(account, _DELTA, lane) * (h1 + (h2 + (h3 + from4))) + g0 * (h2 + (h3 + from4))
    by_move += g1 * (h3 + from4) + g2 * from4 + g3 * (h5 + h6) + g4 * h6
    by_news = 0.5 * (g0 * n0 + g1 * n1 + g2 * n2) + 0.125 * (g2 - g1) * changes.news_squared

    value, skew, spread = (
        _get(account, _VALUE, lane),
        _get(memory, _SKEW, lane),
        _get(memory, _SPREAD, lane),
    )
    spread_slope = _get(memory, _SPREAD_SLOPE, lane)
    g2_by_move, g2_by_news = g2 * h0 + g3 * h1 + g4 * h2, g2 * n0 + g3 * n1
    lift_by_move = g0 * h1 + 2.0 * g1 * h2 + 3.0 * g2 * h3
    amounts = (
        -weight * value - by_move - by_news,
        by_move + value * h0,
        by_news,
        lift_by_move * _get(account, _VARIANCE_BY_MOVE, lane),
        g0 * changes.skew * _get(account, _VARIANCE_BY_SKEW, lane),
        g1 * changes.skew,
        (g2 - g1) * changes.spread,
        skew * bend * lift_by_move,
        skew * bend * (2.0 * g1 - g0) * n0,
        skew * (g3 * n0 + g4 * n1 - g2_by_news),
        skew * skew * bend * g2_by_move,
        spread * bend * (g0 * h0 + g1 * h1 + g2 * h2),
        spread * (g1 * h0 + g2 * h1 + g3 * h2 + g4 * h3),
        spread * g2_by_move,
        spread * (g4 - 2.0 * g3 + g2) * n0,
        spread_slope * (g1 * n0 + g2 * n1),
        spread_slope * g2_by_news,
    )
    for row in range(ROWS):
        _put(account, row, lane, _get(account, row, lane) + amounts[row])


@inline
def _changes(
    weight: Vector,
    ahead: tuple[Vector, ...],
    sums: tuple[Floats, Floats],
    memory: Floats,
    lane: int,
) -> _Changes:
    (variance, skew, spread), believed = ahead, _get(memory, _BELIEVED, lane)
    move, explained = _get(sums[0], MOVE, lane), _get(sums[0], EXPLAINED, lane)
    h1 = weight * move
    h2 = (move * h1 - explained * weight) * (1 / 2)
    h3 = (move * h2 - explained * h1) * (1 / 3)
    h4 = (move * h3 - explained * h2) * (1 / 4)
    h5 = (move * h4 - explained * h3) * (1 / 5)
    h6 = (move * h5 - explained * h4) * (1 / 6)
    news = believed * (variance - _get(memory, _OUTLOOK, lane) + _get(sums[1], STAND_IN, lane))
    covariance = believed * _get(sums[1], COVARIANCE, lane)
    return _Changes(
        (weight - _get(memory, _WEIGHT, lane), h1, h2, h3, h4, h5, h6),
        (news * weight, news * h1 - covariance * weight, news * h2 - covariance * h1),
        weight * (news * news - believed * _get(sums[1], NEWS_VARIANCE, lane)),
        weight * (skew - _get(memory, _NEXT_SKEW, lane)),
        weight * (spread - _get(memory, _NEXT_SPREAD, lane)),
    )


@inline
def rebalance(
    options: Floats,
    polynomials: Floats,
    means: Floats,
    z: Floats,
    log_weight: Floats,
    sums: tuple[Floats, Floats],
    memory: Floats,
    accounts: Floats,
) -> None:
    """Settle one grid's two sets of sums, clear them, and mark again. At the start all is zero."""
    usual, terms = means[outlook.VARIANCE], outlook.DEGREE + 1
    for lane in range(0, LANES, WIDTH):
        move, explained = _get(sums[0], MOVE, lane), _get(sums[0], EXPLAINED, lane)
        log_factor = _get(memory, _LOG_FACTOR, lane) + move - 0.5 * explained
        place = load(z, lane)
        variance = horner(polynomials[outlook.VARIANCE], terms, place)
        spread = horner(polynomials[outlook.SPREAD], terms, place)
        skew = horner(polynomials[outlook.SKEW], terms, place)
        weight = exp(load(log_weight, lane))
        changes = _changes(weight, (variance, skew, spread), sums, memory, lane)
        for index in range(len(options)):
            _settle(changes, weight, memory, accounts[index], lane)
        is_believed = variance > _LEAST_OUTLOOK * usual
        to_come = where(is_believed, variance, _LEAST_OUTLOOK * max(usual, 0.0)) + 1e-60
        remembered = (
            log_factor,
            exp(where(log_factor < 100.0, log_factor, 100.0)),
            _get(memory, _LEFT, lane) + _get(sums[0], LEFT, lane),
            to_come,
            weight,
            variance,
            where(is_believed, 1.0, 0.0),
            skew,
            spread,
            horner(polynomials[outlook.NEXT_SKEW], terms, place),
            horner(polynomials[outlook.NEXT_SPREAD], terms, place),
            to_come * (means[outlook.SPREAD] / (usual * usual + 1e-120)),
        )
        for row in range(MEMORY):
            _put(memory, row, lane, remembered[row])
    # Short loops, so that the processor overlaps their long chains.
    for index in range(len(options)):
        for lane in range(0, LANES, WIDTH):
            _place(options[index, 2], memory, accounts[index], lane)
    for index in range(len(options)):
        for lane in range(0, LANES, WIDTH):
            _mark(options[index], memory, accounts[index], lane)
    sums[0].fill(0.0)
    sums[1].fill(0.0)
