"""The compiled sweep: the transform at every wanted time, for eight values of u at a time.

With L1, L2, ... the operators of the periods, t1, t2, ... the times spent in them, `readout` the
weights that interpolate at y0, and 1 the vector of ones,

    v(T) = readout . exp(t1 L1) exp(t2 L2) ... 1

Multiplying from the left carries a row vector forwards in time, and its sum is v at every time that
it passes. So one sweep serves all maturities. Each exponential is a few steps of a Pade approximant
(pade.py), and each of its poles takes one banded LU factorization.
"""

from typing import Any

from ouvol.methods.fourier.grid import IMAGINARY, REAL, assemble
from ouvol.methods.fourier.pade import FACTORS
from ouvol.methods.fourier.timetable import LENGTH, OUTPUT, POLES, SPAN, STEPS
from ouvol.numerics.jit import inline, kernel
from ouvol.numerics.simd import (
    WIDTH,
    Complexes,
    Flag,
    Floats,
    Integers,
    Vector,
    is_set,
    load,
    splat,
    store,
)

# A complex vector, as its real and imaginary parts.
Pair = tuple[Vector, Vector]
PAIR = 2 * WIDTH
# A factor is applied this often in a row at most; more would let rounding errors grow.
STEPS_PER_ROUND = 4
# The workspace has so many vectors, and then a row vector for each model.
SPARE_VECTORS = 2
# What a model reuses of the first model in a span: its row vector, since they have not differed so
# far; its factorized operator; or nothing.
SAME, SHARED, OWN = range(3)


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
    operator: Floats,
    diagonals: Floats,
    pole: complex,
    step: float,
    u: Vector,
    blocks: Floats,
    pivots: Floats,
) -> None:
    """LU of pole x mass - step x operator. `pivots` gets the reciprocals of U's diagonal.

    Each pivot comes from its row's sum, which is known exactly and carried along (Grassmann, Taksar
    and Heyman, 1985). The usual update would lose it to cancellation on small elements.
    """
    size = operator.shape[2]
    killing = step * (u * u + 0.25)
    for node in range(diagonals.shape[1]):
        mass = diagonals[0, node]
        row_sum = pole.real * mass + killing * diagonals[1, node], splat(pole.imag * mass)
        _put(pivots, node, row_sum)
    for element in range(len(blocks)):
        block, first = blocks[element], element * (size - 1)
        for i in range(size):
            node = first + i
            row_sum, beyond = _get(pivots, node), (splat(0.0), splat(0.0))
            for j in range(size):
                if j == i:
                    continue
                real, imaginary = operator[REAL, element, i, j], operator[IMAGINARY, element, i, j]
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
            if i < size - 1 or element == len(blocks) - 1:
                row_sum = _reciprocal((row_sum[0] - beyond[0], row_sum[1] - beyond[1]))
            _put(pivots, node, row_sum)


@kernel
def _substitute(size: int, blocks: Floats, pivots: Floats, x: Floats) -> None:
    """Divide the row vector x by LU, from the right."""
    _put(x, 0, _times(_get(x, 0), _get(pivots, 0)))
    for element in range(len(blocks)):
        block, first = blocks[element], element * (size - 1)
        for i in range(1, size):
            value = _get(x, first + i)
            for j in range(i):
                value = _less_product(value, _get(block, j * size + i), _get(x, first + j))
            _put(x, first + i, _times(value, _get(pivots, first + i)))
    for element in range(len(blocks) - 1, -1, -1):
        block, first = blocks[element], element * (size - 1)
        for i in range(size - 2, -1, -1):
            value = _get(x, first + i)
            for j in range(size - 1, i, -1):
                value = _less_product(value, _get(block, j * size + i), _get(x, first + j))
            _put(x, first + i, value)


@kernel
def _advance(
    operator: Floats,
    diagonals: Floats,
    stage: Floats,
    is_real: bool,
    u: Vector,
    blocks: Floats,
    vectors: Floats,
    chosen: Integers,
    stop: Flag,
) -> None:
    """Take the rows of the `chosen` models through the stage."""
    steps, poles, nodes = int(stage[STEPS]), int(stage[POLES]), diagonals.shape[1]
    pivots, x = vectors[0], vectors[1]
    for done in range(0, steps, STEPS_PER_ROUND):
        if is_set(stop):
            return
        for factor in range((poles + 1) // 2 if is_real else poles):
            pole, constant, residue = FACTORS[int(is_real), poles, factor]
            _factorize(operator, diagonals, pole, stage[LENGTH] / steps, u, blocks, pivots)
            for turn in range(len(chosen) * min(STEPS_PER_ROUND, steps - done)):
                row = vectors[SPARE_VECTORS + chosen[turn % len(chosen)]]
                for node in range(nodes):
                    _put(x, node, _get(row, node))
                _substitute(operator.shape[2], blocks, pivots, x)
                for node in range(nodes):
                    weight = residue * diagonals[0, node]
                    new = _times(_get(x, node), (weight.real, weight.imag))
                    new = _less_product(new, _get(row, node), (-constant.real, -constant.imag))
                    _put(row, node, (new[0], splat(0.0) if is_real else new[1]))


@inline
def _copy(source: Floats, target: Floats) -> None:
    for i in range(0, len(source), WIDTH):
        store(target, i, load(source, i))


@inline
def _read_out(row: Floats, spare: Floats, out: Complexes) -> None:
    value = splat(0.0), splat(0.0)
    for node in range(len(row) // PAIR):
        part = _get(row, node)
        value = value[0] + part[0], value[1] + part[1]
    _put(spare, 0, value)
    for lane in range(WIDTH):
        out[lane] = complex(spare[lane], spare[WIDTH + lane])


@kernel
def sweep(
    grids: Floats,
    matrices: Floats,
    coefficients: Floats,
    reuse: Integers,
    readouts: Floats,
    is_real: bool,
    stages: Floats,
    u: Floats,
    work: tuple[Any, ...],
    stop: Flag,
    out: Complexes,
) -> None:
    """Fill out[model, wanted time, u], where u is whole vectors.

    Models that are alike share what they can: `reuse` and `coefficients` are by model and span,
    and the first model's is always OWN. `is_real` (no correlation) halves the work.
    """
    operator, diagonals, blocks, vectors, chosen = work[0], work[1], work[2], work[3], work[4]
    rows, assembled = vectors[SPARE_VECTORS:], (-1, -1)
    for start in range(0, len(u), WIDTH):
        for model in range(len(out)):
            for node in range(readouts.shape[1]):
                _put(rows[model], node, (splat(readouts[model, node]), splat(0.0)))
        before = 0
        for place in range(len(stages)):
            stage, span, sharing = stages[place], int(stages[place, SPAN]), 1
            for model in range(1, len(out)):
                if reuse[model, before] == SAME and reuse[model, span] != SAME:
                    _copy(rows[0], rows[model])
                if reuse[model, span] == SHARED:
                    chosen[sharing] = model
                    sharing += 1
            for model in range(len(out)):
                if reuse[model, span] == OWN:
                    if assembled != (model, span):
                        assemble(
                            grids[model], matrices, coefficients[model, span], operator, diagonals
                        )
                    assembled, chosen[0] = (model, span), model
                    some, lanes = chosen[: 1 if model else sharing], load(u, start)
                    _advance(
                        operator, diagonals, stage, is_real, lanes, blocks, vectors, some, stop
                    )
            before, time = span, int(stage[OUTPUT])
            for model in range(len(out) if time >= 0 else 0):
                row = rows[0 if reuse[model, span] == SAME else model]
                _read_out(row, vectors[1], out[model, time, start:])
