"""The compiled solver: v(life) = exp(life L) 1, for eight values of u at a time.

The exponential is a power of its [4/6] Pade approximant, which has order 10 and is L-stable, so it
needs no assumption on where the spectrum lies. Each of its poles takes one banded factorization.
"""

import math
from typing import NamedTuple

import numpy as np

from ouvol.methods.fourier.spectrum import Complexes
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import WIDTH, Flag, Floats, Vector, is_set, load, splat, store

# A complex vector, as its real and imaginary parts.
Pair = tuple[Vector, Vector]
PAIR = 2 * WIDTH
# A factor is applied this often in a row at most; more would let rounding errors grow.
STEPS_PER_ROUND = 4


def _pade_factors(above: int = 4, below: int = 6) -> Complexes:
    """Rows (pole, kept, solved): the product of kept + solved / (pole - z) approximates exp(z)."""

    def roots(degree: int, sign: int) -> list[complex]:
        terms = [
            sign**j * math.comb(degree, j) * math.factorial(above + below - j)
            for j in range(degree + 1)
        ]
        polynomial = np.polynomial.Polynomial(terms)
        found = polynomial.roots()
        return sorted(found - polynomial(found) / polynomial.deriv()(found), key=lambda r: r.imag)

    poles, zeros = roots(below, -1), roots(above, 1)
    middle = below // 2
    plain = [(pole, 0, pole) for pole in poles[middle - 1 : middle + 1]]
    outer = zip(poles[: middle - 1] + poles[middle + 1 :], zeros, strict=True)
    return np.array(plain + [(pole, pole / zero, pole * (1 - pole / zero)) for pole, zero in outer])


_FACTORS = _pade_factors()


class Operator(NamedTuple):
    """mass dv/dt = (real + iu imaginary - (u^2 + 1/4) killing) v. Matrices' rows sum to zero."""

    real: Floats  # [element, node, node]; neighbours share their end node
    imaginary: Floats
    mass: Floats  # by node
    killing: Floats
    first_node: int  # v(y0) = readout . v[first_node:]
    readout: Floats


@inline
def _get(array: Floats, index: int) -> Pair:
    return load(array, index * PAIR), load(array, index * PAIR + WIDTH)


@inline
def _put(array: Floats, index: int, value: Pair) -> None:
    store(array, index * PAIR, value[0])
    store(array, index * PAIR + WIDTH, value[1])


@inline
def _times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def _less_product(c: Pair, a: Pair, b: Pair) -> Pair:
    return c[0] - a[0] * b[0] + a[1] * b[1], c[1] - a[0] * b[1] - a[1] * b[0]


@inline
def _reciprocal(a: Pair) -> Pair:
    scale = 1.0 / (a[0] * a[0] + a[1] * a[1])
    return a[0] * scale, -a[1] * scale


@kernel
def _factorize(
    operator: Operator, pole: complex, step: float, u: Vector, blocks: Floats, pivots: Floats
) -> None:
    """LU of pole x mass - step x operator. `pivots` gets the reciprocals of U's diagonal.

    Each pivot comes from its row's sum, which is known exactly and carried along (Grassmann, Taksar
    and Heyman). The usual update would lose it to cancellation on small elements.
    """
    size = operator.real.shape[1]
    killing = step * (u * u + 0.25)
    for node in range(len(operator.mass)):
        mass = operator.mass[node]
        row_sum = pole.real * mass + killing * operator.killing[node], splat(pole.imag * mass)
        _put(pivots, node, row_sum)
    for element in range(len(operator.real)):
        block, first = blocks[element], element * (size - 1)
        for i in range(size):
            node = first + i
            row_sum, beyond = _get(pivots, node), (splat(0.0), splat(0.0))
            for j in range(size):
                if j == i:
                    continue
                real, imaginary = operator.real[element, i, j], operator.imaginary[element, i, j]
                entry = splat(-step * real), (-step * imaginary) * u
                for m in range(min(i, j)):
                    entry = _less_product(
                        entry, _get(block, i * size + m), _get(block, m * size + j)
                    )
                if j < i:
                    entry = _times(entry, _get(pivots, first + j))
                    # The diagonal's place holds the finished row's sum.
                    row_sum = _less_product(row_sum, entry, _get(block, j * size + j))
                else:
                    beyond = beyond[0] + entry[0], beyond[1] + entry[1]
                _put(block, i * size + j, entry)
            _put(block, i * size + i, row_sum)
            if i < size - 1 or element == len(operator.real) - 1:
                row_sum = _reciprocal((row_sum[0] - beyond[0], row_sum[1] - beyond[1]))
            _put(pivots, node, row_sum)


@kernel
def _substitute(size: int, blocks: Floats, pivots: Floats, x: Floats) -> None:
    for element in range(len(blocks)):
        block, first = blocks[element], element * (size - 1)
        for i in range(1, size):
            value = _get(x, first + i)
            for j in range(i):
                value = _less_product(value, _get(block, i * size + j), _get(x, first + j))
            _put(x, first + i, value)
    last = len(blocks) * (size - 1)
    _put(x, last, _times(_get(x, last), _get(pivots, last)))
    for element in range(len(blocks) - 1, -1, -1):
        block, first = blocks[element], element * (size - 1)
        for i in range(size - 2, -1, -1):
            value = _get(x, first + i)
            for j in range(size - 1, i, -1):
                value = _less_product(value, _get(block, i * size + j), _get(x, first + j))
            _put(x, first + i, _times(value, _get(pivots, first + i)))


@kernel
def solve(
    operator: Operator,
    life: float,
    steps: int,
    u: Floats,
    blocks: Floats,
    vectors: Floats,
    stop: Flag,
    out: Complexes,
) -> None:
    """v at y0 for each u, whose length is whole vectors."""
    size, nodes = operator.real.shape[1], len(operator.mass)
    pivots, v, x = vectors[0], vectors[1], vectors[2]
    for start in range(0, len(u), WIDTH):
        if is_set(stop):
            return
        for node in range(nodes):
            _put(v, node, (splat(1.0), splat(0.0)))
        for done in range(0, steps, STEPS_PER_ROUND):
            for factor in range(len(_FACTORS)):
                pole, kept, solved = _FACTORS[factor]
                _factorize(operator, pole, life / steps, load(u, start), blocks, pivots)
                for _ in range(min(STEPS_PER_ROUND, steps - done)):
                    for node in range(nodes):
                        weight = solved * operator.mass[node]
                        _put(x, node, _times(_get(v, node), (weight.real, weight.imag)))
                    _substitute(size, blocks, pivots, x)
                    for node in range(nodes):
                        _put(
                            v,
                            node,
                            _less_product(_get(x, node), _get(v, node), (-kept.real, -kept.imag)),
                        )
        for lane in range(WIDTH):
            value = 0j
            for i in range(size):
                place = (operator.first_node + i) * PAIR + lane
                value += operator.readout[i] * complex(v[place], v[place + WIDTH])
            out[start + lane] = value
