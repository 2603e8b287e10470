"""Steps back in time, by alternating directions.

With A = A_stock + A_y + A_mixed the operator on the grid, h the step and theta = 1/3, the modified
Craig-Sneyd scheme (in 't Hout and Welfert, 2009) takes values U to U + D + E in two stages:

    P D = h A U
    P E = h ((1/2 - theta) (A_stock + A_y) + A_mixed / 2) D
    P = (1 - theta h A_stock) (1 - theta h A_y)

It is of second order, and stable under any correlation. The solve in the stock must come first:
where sigma is near zero, the other order blows up. That solve is tridiagonal, and the one in y is
banded and the same at every node, so a new period costs nothing.

Values are [node, y]. Work in y is done on transposed strips of STRIP nodes.
"""

from typing import NamedTuple

import numpy as np

from ouvol.numerics.differences import ABOVE, BELOW
from ouvol.numerics.jit import inline
from ouvol.numerics.simd import WIDTH, Floats, Integers, Vector, aligned, load, splat, store
from ouvol.numerics.transpose import transpose

THETA = 1 / 3
# Two vectors, so that their latencies overlap.
STRIP = 2 * WIDTH
_VALUES, _SLOPES, _RESULT = range(3)


class StockTerms(NamedTuple):
    """Stencils are [BELOW or ABOVE, node]: the weights of the neighbours, less the node."""

    second: Floats  # of M^2 V_MM
    first: Floats  # of M V_M
    mixed: Floats  # the same, but 0 at the ends
    shares: Floats  # of the way from the first node to the last
    at_barrier: Floats  # 1 or 0


class VolatilityTerms(NamedTuple):
    """V_t + half_variance M^2 V_MM + mixed M V_M + own V = 0, in each span of the model.

    Matrices in y are banded: [span, row, column - row + half the band].
    """

    half_variance: Floats
    mixed: Floats
    own: Floats
    columns: Integers  # [row, first or end]: where the row is not 0


class TimeStepTerms(NamedTuple):
    length: float
    span: int
    first_move: float  # of the first node, in log M
    last_move: float
    rebate: float  # the change in the value on a barrier


class Workspace(NamedTuple):
    source: Floats  # added to A U
    change: Floats  # D
    ratios: Floats  # of the elimination along the stock
    partials: Floats
    factors: Floats  # the LU factors of 1 - theta h A_y, with the diagonal inverted
    rows: Floats  # [node of a strip, y]
    strips: Floats

    @classmethod
    def of(cls, nodes: int, terms: VolatilityTerms) -> "Workspace":
        _, size, band = terms.own.shape
        source, change, ratios, partials = aligned(4, nodes, size)
        factors, rows, strips = aligned(size, band), aligned(STRIP, size), aligned(3, size, STRIP)
        return cls(source, change, ratios, partials, factors, rows, strips)


@inline
def _factor(own: Floats, columns: Integers, length: float, factors: Floats) -> None:
    size, half = len(own), own.shape[1] // 2
    for row in range(size):
        for place in range(own.shape[1]):
            factors[row, place] = (place == half) - length * own[row, place]
        for pivot in range(columns[row, 0], row):
            multiple = factors[row, pivot - row + half] * factors[pivot, half]
            factors[row, pivot - row + half] = multiple
            for column in range(pivot + 1, columns[pivot, 1]):
                taken = multiple * factors[pivot, column - pivot + half]
                factors[row, column - row + half] -= taken
        factors[row, half] = 1.0 / factors[row, half]


@inline
def _entry(matrix: Floats, row: int, column: int) -> float:
    """Unsigned indices spare the test for negative ones."""
    return matrix[np.uint64(row), np.uint64(column - row + matrix.shape[1] // 2)]


@inline
def _pair(strip: Floats, row: int) -> tuple[Vector, Vector]:
    return load(strip, row * STRIP), load(strip, row * STRIP + WIDTH)


@inline
def _apply_in_y(own: Floats, mixed: Floats, columns: Integers, strips: Floats) -> None:
    for row in range(len(own)):
        a = b = c = d = splat(0.0)
        for column in range(columns[row, 0], columns[row, 1]):
            values, slopes = _pair(strips[_VALUES], column), _pair(strips[_SLOPES], column)
            by_value, by_slope = _entry(own, row, column), _entry(mixed, row, column)
            a, b = a + values[0] * by_value, b + values[1] * by_value
            c, d = c + slopes[0] * by_slope, d + slopes[1] * by_slope
        store(strips[_RESULT], row * STRIP, a + c)
        store(strips[_RESULT], row * STRIP + WIDTH, b + d)


@inline
def _solve_in_y(factors: Floats, columns: Integers, strip: Floats) -> None:
    for row in range(len(factors)):
        a, b = _pair(strip, row)
        for column in range(columns[row, 0], row):
            known, factor = _pair(strip, column), _entry(factors, row, column)
            a, b = a - known[0] * factor, b - known[1] * factor
        store(strip, row * STRIP, a)
        store(strip, row * STRIP + WIDTH, b)
    for row in range(len(factors) - 1, -1, -1):
        a, b = _pair(strip, row)
        for column in range(columns[row, 1] - 1, row, -1):
            known, factor = _pair(strip, column), _entry(factors, row, column)
            a, b = a - known[0] * factor, b - known[1] * factor
        store(strip, row * STRIP, a * _entry(factors, row, row))
        store(strip, row * STRIP + WIDTH, b * _entry(factors, row, row))


@inline
def _transpose(source: Floats, out: Floats) -> None:
    height, width = source.shape
    for row in range(0, height, WIDTH):
        for column in range(0, width, WIDTH):
            transpose(source, row * width + column, width, out, column * height + row, height)


@inline
def _eliminate(
    stock: StockTerms,
    terms: VolatilityTerms,
    step: TimeStepTerms,
    is_first: bool,
    values: Floats,
    work: Workspace,
) -> None:
    """Form a stage's right side from U or D, and eliminate along the stock."""
    (nodes, size), strips, rows = values.shape, work.strips, work.rows
    weight = 1.0 if is_first else 0.5 - THETA
    of_mixed, half_variance = (1.0 if is_first else 0.5 / weight), terms.half_variance[step.span]
    for first in range(0, nodes, STRIP):
        for node in range(first, first + STRIP):
            below, above = (-size if node else 0), (size if node < nodes - 1 else 0)
            down, up = of_mixed * stock.mixed[BELOW, node], of_mixed * stock.mixed[ABOVE, node]
            for at in range(node * size, (node + 1) * size, WIDTH):
                value = load(values, at)
                lower, upper = load(values, at + below) - value, load(values, at + above) - value
                store(rows, at - first * size, lower * down + upper * up)
        _transpose(rows, strips[_SLOPES])
        _transpose(values[first : first + STRIP], strips[_VALUES])
        _apply_in_y(terms.own[step.span], terms.mixed[step.span], terms.columns, strips)
        _transpose(strips[_RESULT], rows)
        for node in range(first, first + STRIP):
            below, above = (-size if node else 0), (size if node < nodes - 1 else 0)
            move = step.first_move + (step.last_move - step.first_move) * stock.shares[node]
            seconds = (
                step.length * stock.second[BELOW, node],
                step.length * stock.second[ABOVE, node],
            )
            firsts = move * stock.first[BELOW, node], move * stock.first[ABOVE, node]
            rebate = stock.at_barrier[node] * step.rebate
            for y in range(0, size, WIDTH):
                at, diffusion = node * size + y, load(half_variance, y)
                down, up = diffusion * seconds[0] + firsts[0], diffusion * seconds[1] + firsts[1]
                value, right = load(values, at), load(rows, at - first * size) * step.length
                right += down * (load(values, at + below) - value)
                right += up * (load(values, at + above) - value)
                if is_first:
                    right += load(work.source, at) * step.length + rebate
                down, up, right = down * THETA, up * THETA, right * weight
                pivot = 1.0 + down + up
                if node:
                    pivot -= down * load(work.ratios, at - size)
                    right += down * load(work.partials, at - size)
                pivot = 1.0 / pivot
                store(work.ratios, at, up * pivot)
                store(work.partials, at, right * pivot)


@inline
def _substitute(columns: Integers, values: Floats, work: Workspace) -> None:
    """Finish the solve along the stock, solve in y, and add the change to the values."""
    (nodes, size), partials, strip = values.shape, work.partials, work.strips[_RESULT]
    for first in range(nodes - STRIP, -1, -STRIP):
        end = (first + STRIP) * size
        for at in range(min(end, values.size - size) - WIDTH, first * size - 1, -WIDTH):
            store(
                partials, at, load(partials, at) + load(work.ratios, at) * load(partials, at + size)
            )
        _transpose(partials[first : first + STRIP], strip)
        _solve_in_y(work.factors, columns, strip)
        _transpose(strip, work.change[first : first + STRIP])
        for at in range(first * size, end, WIDTH):
            store(values, at, load(values, at) + load(work.change, at))


@inline
def take_step(
    stock: StockTerms, terms: VolatilityTerms, step: TimeStepTerms, values: Floats, work: Workspace
) -> None:
    _factor(terms.own[step.span], terms.columns, THETA * step.length, work.factors)
    for stage in range(2):
        _eliminate(stock, terms, step, stage == 0, work.change if stage else values, work)
        _substitute(terms.columns, values, work)
