"""Finite differences along lines of nodes M > 0, where values may have to stay above a floor.

With A the three-point stencil of the equation V_t = A V, an implicit solve over a time h is the
linear complementarity problem

    min((1 - h A) V - right side, V - floor) = 0

which Brennan and Schwartz (1977) solve by tridiagonal elimination, taking the larger of value and
floor during back substitution. A time step is two such solves: the L-stable, diagonally implicit
Runge-Kutta scheme of second order (Alexander, 1977).

Kernels take arrays [node, line], with whole vectors of lines.
"""

import math

import numpy as np

from ouvol.numerics.jit import kernel
from ouvol.numerics.simd import WIDTH, Floats, load, store, where

BELOW, ABOVE = range(2)
# Each of a step's two solves is over this share of it. The second one's right side is
# OVERSHOOT x the first one's result + (1 - OVERSHOOT) x the values at the step's start.
IMPLICIT_SHARE = 1 - math.sqrt(0.5)
OVERSHOOT = (1 - IMPLICIT_SHARE) / IMPLICIT_SHARE
# The arrays of `solve_above`.
RIGHT_SIDE, FLOOR, SOLUTION, _RATIOS, _PARTIALS = range(5)
LINE_ARRAYS = 5


def difference_weights(logs: Floats) -> tuple[Floats, Floats]:
    """[BELOW or ABOVE, node, ...]: the weights of the neighbours, less the node, in M^2 V'' and
    M V'. Both are exact where V is linear in M, as it is taken to be at the ends."""
    gaps = logs[1:] - logs[:-1]
    up, down = np.expm1(gaps), -np.expm1(-gaps)
    second, first = np.zeros((2, 2, *logs.shape))
    cells = 0.5 * (gaps[:-1] + gaps[1:])
    second[BELOW, 1:-1], second[ABOVE, 1:-1] = 1 / (cells * down[:-1]), 1 / (cells * up[1:])
    first[ABOVE, 1:-1] = 1 / (down[:-1] + up[1:])
    first[BELOW, 1:-1] = -first[ABOVE, 1:-1]
    first[ABOVE, 0], first[BELOW, -1] = 1 / up[0], -1 / down[-1]
    return second, first


@kernel
def solve_above(weights: Floats, length: float, waiting: int, sweeps: int, arrays: Floats) -> None:
    """The least SOLUTION that is at least FLOOR, with (1 - length x weights) of it at least
    RIGHT_SIDE. One of Brennan and Schwartz's sweeps is exact if contact with the floor is a single
    stretch that reaches the end opposite `waiting`, BELOW or ABOVE. Two are exact wherever that
    stretch lies."""
    _, count, lines = arrays.shape
    right, floor, solution = arrays[RIGHT_SIDE], arrays[FLOOR], arrays[SOLUTION]
    ratios, partials = arrays[_RATIOS], arrays[_PARTIALS]
    for sweep in range(sweeps):
        side = (waiting + sweep) % 2
        behind, ahead = weights[side], weights[1 - side]
        first, stride = (0, lines) if side == BELOW else ((count - 1) * lines, -lines)
        for node in range(count):
            start = first + node * stride
            for at in range(start, start + lines, WIDTH):
                back, forth = length * load(behind, at), length * load(ahead, at)
                pivot, partial = 1.0 + back + forth, load(right, at)
                if node:
                    pivot -= back * load(ratios, at - stride)
                    partial += back * load(partials, at - stride)
                pivot = 1.0 / pivot
                store(ratios, at, forth * pivot)
                store(partials, at, partial * pivot)
        for node in range(count - 1, -1, -1):
            start = first + node * stride
            for at in range(start, start + lines, WIDTH):
                value, least = load(partials, at), load(solution if sweep else floor, at)
                if node < count - 1:
                    value += load(ratios, at) * load(solution, at + stride)
                store(solution, at, where(value < least, least, value))


@kernel
def lift(gains: Floats, values: Floats) -> None:
    """Add the gains that are positive. The kink where they change sign is spread over its two
    nodes, so that the error does not depend on where it falls, and can be extrapolated away."""
    lines, end = values.shape[1], values.size
    for at in range(0, end, WIDTH):
        gain = load(gains, at)
        value = load(values, at) + where(gain > 0.0, gain, 0.0)
        if lines <= at < end - lines:
            below, above = load(gains, at - lines), load(gains, at + lines)
            for other in (below, above):
                share = other / (other - gain)
                spread = share * share * share * abs(above - below) / 12.0
                value += where(where(gain > 0.0, -other, other) > 0.0, spread, 0.0)
        store(values, at, value)
