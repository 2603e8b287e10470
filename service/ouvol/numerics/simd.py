"""Eight-lane vectors for numba kernels.

LLVM vectorizes a loop only when it can rule out aliasing and finds no library call in it. These
types state the vectors outright, and LLVM maps them to whatever registers the processor has.
Arithmetic, comparisons and bit operators work lane by lane, and scalars broadcast.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 8

Vector: TypeAlias = Any
Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Integers: TypeAlias = NDArray[np.int64]
Words: TypeAlias = NDArray[np.uint64]
Flag: TypeAlias = NDArray[np.uint8]


def aligned(*shape: int, dtype: Any = np.float64) -> NDArray[Any]:
    """Zeros of eight bytes each that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + WIDTH, dtype)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size].reshape(shape)


def round_up(count: int, multiple: int = WIDTH) -> int:
    return -(-count // multiple) * multiple


class _VectorType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"vector({element})")


_FLOATS = _VectorType(types.float64)
_WORDS = _VectorType(types.uint64)
_MASK = _VectorType(types.boolean)
_LLVM = {
    _FLOATS: ir.VectorType(ir.DoubleType(), WIDTH),
    _WORDS: ir.VectorType(ir.IntType(64), WIDTH),
    _MASK: ir.VectorType(ir.IntType(1), WIDTH),
}


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: _VectorType) -> None:
        super().__init__(manager, vector_type, _LLVM[vector_type])


def _widen(context: Any, builder: Any, value: Any, given: Any, wanted: _VectorType) -> Any:
    if isinstance(given, _VectorType):
        return value
    empty = ir.Constant(_LLVM[wanted], None)
    scalar = context.cast(builder, value, given, wanted.element)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _define_binary(
    functions: list[Any], emitters: dict[_VectorType, Callable[..., Any]], result: Any = None
) -> None:
    def operand_type(left: Any, right: Any) -> Any:
        vectors = {side for side in (left, right) if isinstance(side, _VectorType)}
        return vectors.pop() if len(vectors) == 1 and vectors <= emitters.keys() else None

    def infer(left: Any, right: Any) -> Any:
        operand = operand_type(left, right)
        return operand and (result or operand)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operand = operand_type(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emitters[operand](builder, *(_widen(context, builder, *p, operand) for p in pairs))

    for function in functions:
        type_callable(function)(lambda _context: infer)
        lower_builtin(function, _VectorType, _VectorType)(lower)
        lower_builtin(function, _VectorType, types.Number)(lower)
        lower_builtin(function, types.Number, _VectorType)(lower)


def _define_unary(function: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _context: lambda x: _FLOATS if x == _FLOATS else None)
    lower_builtin(function, _VectorType)(lambda _c, builder, _s, values: emit(builder, *values))


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    suffix = f"v{WIDTH}f64" if isinstance(a.type, ir.VectorType) else "f64"
    return _call(builder, f"llvm.fmuladd.{suffix}", a.type, a, b, c)


def _is_product(value: Any) -> bool:
    return getattr(value, "opname", None) == "fmul"


def _add(builder: Any, a: Any, b: Any) -> Any:
    """Products fuse as the source is written. Left to choose, LLVM would fuse differently in a
    kernel that was just compiled and in one from the cache, and their last digits would differ."""
    if _is_product(b):
        return _multiply_add(builder, b.operands[0], b.operands[1], a)
    if _is_product(a):
        return _multiply_add(builder, a.operands[0], a.operands[1], b)
    return builder.fadd(a, b)


def _subtract(builder: Any, a: Any, b: Any) -> Any:
    if _is_product(b):
        return _multiply_add(builder, builder.fneg(b.operands[0]), b.operands[1], a)
    return _add(builder, a, builder.fneg(b))


def _comparison(symbol: str) -> dict[_VectorType, Callable[..., Any]]:
    return {_FLOATS: lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)}


def _library(name: str) -> Callable[..., Any]:
    return lambda builder, x: _call(builder, f"llvm.{name}.v{WIDTH}f64", x.type, x)


_B = ir.IRBuilder
_define_binary([operator.add, operator.iadd], {_FLOATS: _add, _WORDS: _B.add})
_define_binary([operator.sub, operator.isub], {_FLOATS: _subtract, _WORDS: _B.sub})
_define_binary([operator.mul, operator.imul], {_FLOATS: _B.fmul, _WORDS: _B.mul})
_define_binary([operator.truediv], {_FLOATS: _B.fdiv})
_define_binary([operator.and_], {_WORDS: _B.and_, _MASK: _B.and_})
_define_binary([operator.or_], {_WORDS: _B.or_, _MASK: _B.or_})
_define_binary([operator.xor], {_WORDS: _B.xor})
_define_binary([operator.lshift], {_WORDS: _B.shl})
_define_binary([operator.rshift], {_WORDS: _B.lshr})
_define_binary([operator.lt], _comparison("<"), _MASK)
_define_binary([operator.le], _comparison("<="), _MASK)
_define_binary([operator.gt], _comparison(">"), _MASK)
_define_binary([operator.ge], _comparison(">="), _MASK)
_define_binary([operator.eq], _comparison("=="), _MASK)
_define_unary(operator.neg, _B.fneg)
_define_unary(abs, _library("fabs"))
_define_unary(math.sqrt, _library("sqrt"))


def _vector_of(array: Any) -> _VectorType:
    if array.layout != "C":
        raise TypeError("vectors are read from and written to contiguous arrays only")
    return _FLOATS if array.dtype == types.float64 else _WORDS


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    pointer = builder.gep(array.data, [values[1]])
    return builder.bitcast(pointer, _LLVM[_vector_of(signature.args[0])].as_pointer())


@intrinsic
def load(_typing: Any, array: Any, _start: Any) -> Any:
    """Eight elements from a flat index on. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _vector_of(array)(array, types.int64), emit


@intrinsic
def store(_typing: Any, array: Any, _start: Any, _vector: Any) -> Any:
    """Write eight elements from a flat index on. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, types.int64, _vector_of(array)), emit


@intrinsic
def splat(_typing: Any, _scalar: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _widen(context, builder, values[0], types.float64, _FLOATS)

    return _FLOATS(types.float64), emit


@intrinsic
def where(_typing: Any, _mask: Any, chosen: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = (_widen(context, builder, values[i], signature.args[i], _FLOATS) for i in (1, 2))
        return builder.select(values[0], *sides)

    return _FLOATS(_MASK, chosen, other), emit


@intrinsic
def all_of(_typing: Any, _mask: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.vector.reduce.and.v{WIDTH}i1", ir.IntType(1), values[0])

    return types.boolean(_MASK), emit


@intrinsic
def total(_typing: Any, _vector: Any) -> Any:
    """The sum of the lanes, in their order."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        zero = ir.DoubleType()(0)
        return _call(builder, f"llvm.vector.reduce.fadd.v{WIDTH}f64", zero.type, zero, values[0])

    return types.float64(_FLOATS), emit


@intrinsic
def reinterpret(_typing: Any, vector: Any) -> Any:
    """The same bits, as words if they were floats and as floats if they were words."""
    result = _WORDS if vector == _FLOATS else _FLOATS
    return result(vector), lambda _c, builder, _s, values: builder.bitcast(values[0], _LLVM[result])


@intrinsic
def polynomial(_typing: Any, x: Any, coefficients: Any) -> Any:
    """A polynomial of a float or a vector, from a tuple with the constant term first."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        terms = cgutils.unpack_tuple(builder, values[1])
        if x == _FLOATS:
            terms = [_widen(context, builder, term, types.float64, _FLOATS) for term in terms]
        square = builder.fmul(values[0], values[0])
        # Even and odd terms make two chains, which the processor overlaps.
        halves = []
        for half in (terms[0::2], terms[1::2]):
            value = half[-1]
            for term in half[-2::-1]:
                value = _multiply_add(builder, value, square, term)
            halves.append(value)
        return _multiply_add(builder, halves[1], values[0], halves[0])

    return x(x, coefficients), emit


@intrinsic
def is_set(_typing: Any, flag: Any) -> Any:
    """Read a flag that another thread sets. A plain read could be hoisted out of its loop."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = context.make_array(flag)(context, builder, values[0]).data
        byte = builder.load_atomic(data, "monotonic", 1, typ=ir.IntType(8))
        return builder.icmp_unsigned("!=", byte, byte.type(0))

    return types.boolean(flag), emit
