"""Implicit steps, by block elimination along the stock's nodes.

The directions are not split, so neither fast mean reversion nor a strong correlation limits the
step. Values are [node, y], and a matrix in y is [column, row], with whole vectors of rows.
"""

from typing import NamedTuple

import numpy as np

from ouvol.numerics.differences import ABOVE, BELOW, FLOOR, RIGHT_SIDE, SOLUTION, solve_above
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import (
    WIDTH,
    Flag,
    Floats,
    Integers,
    Vector,
    is_set,
    load,
    splat,
    store,
    where,
)

# A node's tie to its neighbour: multiples of half the variance, of the mixed term, and of 1.
DIFFUSION, MIXED, DRIFT = range(3)
COLUMNS_AT_ONCE = 4


class System(NamedTuple):
    """1 less the equation's operator times the length of a solve."""

    ties: Floats  # [BELOW or ABOVE, node, kind of tie], times the length
    half_variance: Floats
    mixed: Floats
    bands: Integers  # [vector of rows, first or end]: the columns where matrices in y are not 0
    inverses: Floats  # of each node's pivot block
    scratch: Floats  # [2, y]


class Exercise(NamedTuple):
    payoffs: Floats  # [solve, slope or offset]; empty if there is no exercise
    nodes: Floats
    weights: Floats  # of the diffusion along each line of one y, times the length
    pushes: Floats  # what exercise added to the last solve
    arrays: Floats  # for `solve_above`


@inline
def _product(matrix: Floats, row: int, first: int, end: int, vector: Floats) -> Vector:
    """Unsigned indices spare the test for negative ones."""
    size = len(vector)
    a = b = c = d = splat(0.0)
    for column in range(first, end, COLUMNS_AT_ONCE):
        at = column * size + row
        a += load(matrix, at) * vector[np.uint64(column)]
        b += load(matrix, at + size) * vector[np.uint64(column + 1)]
        c += load(matrix, at + 2 * size) * vector[np.uint64(column + 2)]
        d += load(matrix, at + 3 * size) * vector[np.uint64(column + 3)]
    return (a + b) + (c + d)


@inline
def _tied(system: System, tie: Floats, row: int, neighbour: Floats) -> Vector:
    band = system.bands[row // WIDTH]
    own = load(system.half_variance, row) * tie[DIFFUSION] + tie[DRIFT]
    mixed = _product(system.mixed, row, band[0], band[1], neighbour)
    return own * load(neighbour, row) + mixed * tie[MIXED]


@inline
def _reduce_panel(block: Floats, first: int) -> None:
    """Gauss-Jordan among one vector's worth of rows."""
    size = len(block)
    for k in range(first, first + WIDTH):
        pivot = 1.0 / block[k, k]
        for at in range(k * size, (k + 1) * size, WIDTH):
            store(block, at, load(block, at) * pivot)
        for i in range(first, first + WIDTH):
            if i != k:
                multiple = block[i, k]
                for at in range(0, size, WIDTH):
                    taken = load(block, k * size + at) * multiple
                    store(block, i * size + at, load(block, i * size + at) - taken)
                block[i, k] = -multiple * pivot
        block[k, k] = pivot


@inline
def _four_rows(block: Floats, first: int, at: int) -> tuple[Vector, ...]:
    size = len(block)
    at += first * size
    return (
        load(block, at),
        load(block, at + size),
        load(block, at + 2 * size),
        load(block, at + 3 * size),
    )


@inline
def _combined(rows: tuple[Vector, ...], multiples: Floats, first: int) -> Vector:
    total = rows[0] * multiples[np.uint64(first)]
    for i in range(1, 4):
        total += rows[i] * multiples[np.uint64(first + i)]
    return total


@inline
def _invert(block: Floats) -> None:
    """Gauss-Jordan, in place. Rows are taken out a panel at a time, which stays in registers."""
    size = len(block)
    for first in range(0, size, WIDTH):
        _reduce_panel(block, first)
        # The panel's own columns hold the multiples, so they come last.
        for turn in range(first + WIDTH, first + WIDTH + size, WIDTH):
            at = turn % size
            upper, lower = _four_rows(block, first, at), _four_rows(block, first + 4, at)
            for i in range(size):
                if not first <= i < first + WIDTH:
                    row = block[i]
                    taken = _combined(upper, row, first) + _combined(lower, row, first + 4)
                    store(row, at, (splat(0.0) if at == first else load(row, at)) - taken)


@kernel
def factor(system: System, within: Floats, stop: Flag) -> None:
    """Fill the inverses. `within` is the part of a node's block that all nodes share."""
    ties, half_variance, mixed, bands, inverses, scratch = system
    size, tie_column, reached = len(half_variance), scratch[0], scratch[1]
    for node in range(len(inverses)):
        if is_set(stop):
            return
        block, below, above = inverses[node], ties[BELOW, node], ties[ABOVE, node]
        for column in range(size):
            for row in range(0, size, WIDTH):
                store(block, column * size + row, load(within, column * size + row))
            diffusion = (below[DIFFUSION] + above[DIFFUSION]) * half_variance[column]
            block[column, column] += diffusion + below[DRIFT] + above[DRIFT]
            if node == 0:
                continue
            back, band = ties[ABOVE, node - 1], bands[column // WIDTH]
            for row in range(0, size, WIDTH):
                store(tie_column, row, load(mixed, column * size + row) * back[MIXED])
            tie_column[column] += back[DIFFUSION] * half_variance[column] + back[DRIFT]
            for row in range(0, size, WIDTH):
                store(reached, row, _product(inverses[node - 1], row, band[0], band[1], tie_column))
            for row in range(0, size, WIDTH):
                at = column * size + row
                store(block, at, load(block, at) - _tied(system, below, row, reached))
        _invert(block)


@inline
def _solve(system: System, values: Floats) -> None:
    """In place, for each track of values [track, node, y]."""
    tracks, count, size = values.shape
    right = system.scratch[0]
    for visit in range(2 * count - 1):
        is_rising = visit < count
        node = visit if is_rising else 2 * count - 2 - visit
        tie = system.ties[BELOW if is_rising else ABOVE, node]
        neighbour = max(node - 1, 0) if is_rising else node + 1
        for track in range(tracks):
            own, other = values[track, node], values[track, neighbour]
            for row in range(0, size, WIDTH):
                tied = _tied(system, tie, row, other)
                store(right, row, tied + load(own, row) if is_rising else tied)
            for row in range(0, size, WIDTH):
                solved = _product(system.inverses[node], row, 0, size, right)
                store(own, row, solved if is_rising else solved + load(own, row))


@inline
def _exercise(exercise: Exercise, solve: int, values: Floats) -> None:
    """The solve had the last one's pushes. Find the change in them exactly along each line of one
    y, as if nothing else diffused: Ikonen and Toivanen's splitting, with far less of its lag."""
    payoffs, nodes, weights, pushes, arrays = exercise
    right, floor, changes = arrays[RIGHT_SIDE], arrays[FLOOR], arrays[SOLUTION]
    slope, offset, size, end = payoffs[solve, 0], payoffs[solve, 1], values.shape[1], values.size
    for at in range(0, end, WIDTH):
        store(right, at, -load(pushes, at))
        store(floor, at, load(nodes, at) * slope + offset - load(values, at))
    solve_above(weights, 1.0, len(weights), arrays)
    for at in range(0, end, WIDTH):
        change = load(changes, at)
        push = load(pushes, at) + change
        if size <= at < end - size:
            push += load(weights, at) * (change - load(changes, at - size))
            push += load(weights, end + at) * (change - load(changes, at + size))
        store(pushes, at, where(push > 0.0, push, 0.0))
        store(values, at, load(values, at) + change)


@kernel
def march(
    system: System,
    scheme: Floats,
    steps: int,
    exercise: Exercise,
    values: Floats,
    start: Floats,
    stop: Flag,
) -> None:
    """Take values [track, node, y] back in time. Only the first track may be exercised.

    Each solve of a step is of scheme[solve] times the last result and the step's start.
    """
    pushed = exercise.pushes.size if len(exercise.payoffs) else 0
    for solve in range(steps * len(scheme)):
        if is_set(stop):
            return
        place = solve % len(scheme)
        of_last, of_start = scheme[place, 0], scheme[place, 1]
        for at in range(0, values.size, WIDTH):
            if place == 0:
                store(start, at, load(values, at))
            right = load(values, at) * of_last + load(start, at) * of_start
            store(values, at, right + load(exercise.pushes, at) if at < pushed else right)
        _solve(system, values)
        if pushed:
            _exercise(exercise, solve, values[0])
