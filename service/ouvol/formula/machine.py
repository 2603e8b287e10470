"""The interpreter that evaluates sigma.

Every sigma, built in or typed by a user, is a short list of instructions. Each instruction runs
over a whole tile of values in the first-level cache, so the dispatch costs next to nothing, and
one compiled kernel serves every formula. An instruction ends by scaling and shifting its result,
which saves a pass over the tile.
"""

import math
from typing import NamedTuple

import numpy as np

from ouvol.numerics.elementary import exp_of_reduced, larger, log, reduce_for_exp, tanh
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import (
    WIDTH,
    Floats,
    Integers,
    Vector,
    aligned,
    load,
    splat,
    store,
    where,
)

# Values to a register: 4 kB, so that a few registers fit in the first-level cache.
TILE = 512
# Beyond this, products of variances would overflow.
LARGEST_VARIANCE = 1e100
# A formula that touches zero, such as y^2 - 0.2*y + 0.01, may round to just below it.
ROUNDING_BELOW_ZERO = 1e-14

AFFINE, FILL, ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX = range(8)
ABS, SQRT, LOG, INTEGER_POWER, HORNER, REDUCE_FOR_EXP = range(8, 14)
# These finish what earlier instructions began: short loops keep their constants in registers.
# Their sources are x and its reduction; x and exp(-2 |x|); and exp(p log(x)) and p.
EXP, TANH, POWER = range(14, 17)
# The source that stands for y; every other one is a register's number.
INPUT = -1


class Program(NamedTuple):
    """Instructions that leave their result in register 0."""

    code: Integers  # rows of (operation, target, left source, right source, start, end)
    constants: Floats  # from a row's start to its end: the factor, the shift and any arguments
    registers: int
    gives_variance: bool  # sigma^2, or else sigma with its sign

    def workspace(self) -> Floats:
        return aligned(self.registers, TILE)

    def __call__(self, y: Floats) -> Floats:
        values = np.array(y, dtype=np.float64, order="C")
        _run_in_place(self, values.reshape(-1), np.empty((self.registers + 1, TILE)))
        return values


@inline
def _integer_power(base: Vector, exponent: int) -> Vector:
    value, remaining = splat(1.0), abs(exponent)
    while remaining:
        if remaining & 1:
            value *= base
        base *= base
        remaining >>= 1
    return 1.0 / value if exponent < 0 else value


@inline
def _horner(y: Vector, z: Vector, coefficients: Floats) -> tuple[Vector, Vector]:
    """A polynomial without a constant term, highest coefficient first, at two vectors at once."""
    at_y = (y * coefficients[0] + coefficients[1]) * y
    at_z = (z * coefficients[0] + coefficients[1]) * z
    for i in range(2, len(coefficients)):
        at_y, at_z = (at_y + coefficients[i]) * y, (at_z + coefficients[i]) * z
    return at_y, at_z


@kernel
def run(program: Program, y: Floats, count: int, registers: Floats) -> None:  # noqa: C901
    """Evaluate the first `count` <= TILE values of y, rounded up to whole vectors."""
    lanes = range(0, count, WIDTH)
    for line in range(len(program.code)):
        operation, target, left, right, start, end = program.code[line]
        factor, shift = program.constants[start], program.constants[start + 1]
        arguments, out = program.constants[start + 2 : end], registers[target]
        a = y if left == INPUT else registers[left]
        b = y if right == INPUT else registers[right]
        if operation == AFFINE:
            for i in lanes:
                store(out, i, load(a, i) * factor + shift)
        elif operation == HORNER:
            for i in range(0, count, 2 * WIDTH):
                j = i + WIDTH if i + WIDTH < count else i
                first, second = _horner(load(a, i), load(a, j), arguments)
                store(out, i, first * factor + shift)
                store(out, j, second * factor + shift)
        elif operation == ABS:
            for i in lanes:
                store(out, i, abs(load(a, i)) * factor + shift)
        elif operation == REDUCE_FOR_EXP:
            for i in lanes:
                store(out, i, reduce_for_exp(load(a, i)))
        elif operation == EXP:
            for i in lanes:
                store(out, i, exp_of_reduced(load(a, i), load(b, i)) * factor + shift)
        elif operation == FILL:
            for i in lanes:
                store(out, i, splat(shift))
        elif operation == ADD:
            for i in lanes:
                store(out, i, (load(a, i) + load(b, i)) * factor + shift)
        elif operation == SUBTRACT:
            for i in lanes:
                store(out, i, (load(a, i) - load(b, i)) * factor + shift)
        elif operation == MULTIPLY:
            for i in lanes:
                store(out, i, load(a, i) * load(b, i) * factor + shift)
        elif operation == DIVIDE:
            for i in lanes:
                store(out, i, load(a, i) / load(b, i) * factor + shift)
        elif operation == MIN:
            for i in lanes:
                store(out, i, -larger(-load(a, i), -load(b, i)) * factor + shift)
        elif operation == MAX:
            for i in lanes:
                store(out, i, larger(load(a, i), load(b, i)) * factor + shift)
        elif operation == SQRT:
            for i in lanes:
                store(out, i, math.sqrt(load(a, i)) * factor + shift)
        elif operation == LOG:
            for i in lanes:
                store(out, i, log(load(a, i)) * factor + shift)
        elif operation == TANH:
            for i in lanes:
                store(out, i, tanh(load(a, i), load(b, i)) * factor + shift)
        elif operation == INTEGER_POWER:
            for i in lanes:
                store(out, i, _integer_power(load(a, i), int(arguments[0])) * factor + shift)
        else:
            for i in lanes:
                store(out, i, where(load(b, i) == 0.0, 1.0, load(a, i)) * factor + shift)


@kernel
def _run_in_place(program: Program, values: Floats, registers: Floats) -> None:
    tile = registers[program.registers]
    for start in range(0, len(values), TILE):
        count = min(TILE, len(values) - start)
        for i in range(count):
            tile[i] = values[start + i]
        for i in range(count, min(TILE, count + WIDTH)):
            tile[i] = 1.0
        run(program, tile, count, registers)
        for i in range(count):
            values[start + i] = registers[0, i]


@inline
def variance_of(program: Program, result: Vector) -> Vector:
    return result if program.gives_variance else result * result


@inline
def volatility_of(program: Program, result: Vector) -> Vector:
    return math.sqrt(where(result > 0.0, result, 0.0)) if program.gives_variance else result
