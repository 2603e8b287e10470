"""Sparse matrices along the stock's nodes, stored for products with values [node, y].

Rows are taken four at a time, so that their latencies overlap. Each such block keeps all its
columns from the first that is not zero to the last.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import WIDTH, Floats, Integers, load, round_up, splat, store

BLOCK = 4


class Banded(NamedTuple):
    """Matrices of one shape, which keep the same entries."""

    entries: Floats  # [matrix, entry]: by block, then by column, then by row
    columns: Integers  # [block, first or end]

    @classmethod
    def of(cls, matrices: Sequence[coo_array]) -> "Banded":
        height, width = matrices[0].shape
        firsts, ends = np.zeros((2, round_up(height, BLOCK) // BLOCK), np.int64)
        firsts += width
        for matrix in matrices:
            np.minimum.at(firsts, matrix.row // BLOCK, matrix.col.astype(np.int64))
            np.maximum.at(ends, matrix.row // BLOCK, matrix.col.astype(np.int64) + 1)
        firsts = np.minimum(firsts, ends)
        offsets, size = np.cumsum(ends - firsts) - ends, round_up(BLOCK * (ends - firsts).sum())
        entries = np.zeros((len(matrices), size))
        for row, matrix in zip(entries, matrices, strict=True):
            places = BLOCK * (offsets[matrix.row // BLOCK] + matrix.col) + matrix.row % BLOCK
            np.add.at(row, places, matrix.data)
        return cls(entries, np.column_stack([firsts, ends]))


@inline
def combine(entries: Floats, weights: Floats, out: Floats) -> None:
    """The entries of the matrices' weighted sum."""
    for at in range(0, len(out), WIDTH):
        total = splat(0.0)
        for matrix in range(len(entries)):
            total += load(entries[matrix], at) * weights[matrix]
        store(out, at, total)


@kernel
def multiply(
    entries: Floats, columns: Integers, values: Floats, added: Floats, out: Floats
) -> None:
    """Set `out` to the product plus `added`, which may be empty. Both have whole blocks of rows."""
    size, start = values.shape[1], 0
    for block in range(len(columns)):
        first, end = columns[block]
        own, start = entries[start:], start + BLOCK * (end - first)
        for y in range(0, size, WIDTH):
            at = BLOCK * block * size + y
            a = b = c = d = splat(0.0)
            if len(added):
                a, b = load(added, at), load(added, at + size)
                c, d = load(added, at + 2 * size), load(added, at + 3 * size)
            for column in range(end - first):
                value, place = load(values, (first + column) * size + y), BLOCK * column
                a, b = a + value * own[place], b + value * own[place + 1]
                c, d = c + value * own[place + 2], d + value * own[place + 3]
            store(out, at, a)
            store(out, at + size, b)
            store(out, at + 2 * size, c)
            store(out, at + 3 * size, d)
