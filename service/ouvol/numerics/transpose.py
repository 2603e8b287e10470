"""Transposition of eight vectors in registers, for kernels that sweep an array both ways."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ouvol.numerics.jit import inline
from ouvol.numerics.simd import WIDTH, Floats, load, store


@intrinsic
def _transposed(_typing: Any, rows: Any) -> Any:
    """Swaps the off-diagonal blocks of side 1, then those of side 2, then those of side 4."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vectors, lanes = cgutils.unpack_tuple(builder, values[0]), ir.IntType(32)
        for side in (1, 2, 4):
            upper = [WIDTH + lane - side if lane & side else lane for lane in range(WIDTH)]
            for row in (row for row in range(WIDTH) if not row & side):
                pair = vectors[row], vectors[row + side]
                for shift in (0, side):
                    mask = ir.VectorType(lanes, WIDTH)([lane + shift for lane in upper])
                    vectors[row + shift] = builder.shuffle_vector(*pair, mask)
        return context.make_tuple(builder, rows, vectors)

    return types.UniTuple(rows.dtype, WIDTH)(rows), emit


@inline
def transpose(source: Floats, start: int, stride: int, out: Floats, to: int, step: int) -> None:
    """An 8 x 8 block. Each array comes with the block's flat index, and its rows' length."""
    rows = (
        load(source, start),
        load(source, start + stride),
        load(source, start + 2 * stride),
        load(source, start + 3 * stride),
        load(source, start + 4 * stride),
        load(source, start + 5 * stride),
        load(source, start + 6 * stride),
        load(source, start + 7 * stride),
    )
    for column in _transposed(rows):
        store(out, to, column)
        to += step
