"""The normal equations of least squares, without BLAS, whose threads would fight with our own."""

import math

import numpy as np

from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import (
    WIDTH,
    Floats,
    Integers,
    aligned,
    load,
    round_up,
    splat,
    total,
)

# So many columns of a few hundred rows stay in the processor's cache.
_COLUMNS_AT_ONCE = 128


@kernel
def _add_products(rows: Floats, count: int, places: Integers, out: Floats) -> None:
    """Of the first `count` rows, four at a time, into the lower triangle at their `places`."""
    for i in range(count):
        for j in range(0, i + 1, 4):
            a = b = c = d = splat(0.0)
            for at in range(j * _COLUMNS_AT_ONCE, (j + 1) * _COLUMNS_AT_ONCE, WIDTH):
                own = load(rows, at + (i - j) * _COLUMNS_AT_ONCE)
                a += own * load(rows, at)
                b += own * load(rows, at + _COLUMNS_AT_ONCE)
                c += own * load(rows, at + 2 * _COLUMNS_AT_ONCE)
                d += own * load(rows, at + 3 * _COLUMNS_AT_ONCE)
            sums = a, b, c, d
            for m in range(min(4, i + 1 - j)):
                out[places[i], places[j + m]] += total(sums[m])


def gram_matrix(rows: Floats) -> Floats:
    """rows rows'. It skips stretches of zeros, such as a late parameter's on early quotes."""
    lower, block = np.zeros((len(rows), len(rows))), aligned(len(rows) + 4, _COLUMNS_AT_ONCE)
    for first in range(0, rows.shape[1], _COLUMNS_AT_ONCE):
        some = rows[:, first : first + _COLUMNS_AT_ONCE]
        places = np.flatnonzero(some.any(axis=1))
        block[: len(places), : some.shape[1]], block[:, some.shape[1] :] = some[places], 0.0
        _add_products(block, len(places), places, lower)
    return lower + np.tril(lower, -1).T


@kernel
def _solve(matrix: Floats, damping: float, lower: Floats, x: Floats) -> None:
    """Cholesky's method. `lower` starts as zeros, so products may run to the end of a vector."""
    for i in range(len(x)):
        for j in range(i + 1):
            products = splat(0.0)
            for m in range(0, j, WIDTH):
                products += load(lower[i], m) * load(lower[j], m)
            rest = matrix[i, j] - total(products)
            if j < i:
                lower[i, j] = rest / lower[j, j]
                x[i] -= lower[i, j] * x[j]
            else:
                # Only rounding can take the rest below zero.
                lower[i, i] = math.sqrt(max(rest, 0.0) + damping)
        x[i] /= lower[i, i]
    for i in range(len(x) - 1, -1, -1):
        x[i] /= lower[i, i]
        for j in range(i):
            x[j] -= lower[i, j] * x[i]


def solve_damped(matrix: Floats, damping: float, right: Floats) -> Floats:
    """(matrix + damping I) x = right, for a matrix that is positive semi-definite."""
    x, lower = np.array(right), aligned(len(right), round_up(len(right)))
    _solve(np.ascontiguousarray(matrix), damping, lower, x)
    return x
