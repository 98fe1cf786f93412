"""Eight doubles as one value inside a kernel.

The solver's rows are 16 to 64 numbers long, too short for a compiler's loop vectoriser to pay off.
`Vector` is LLVM's own vector type, which becomes one AVX-512 register, two of AVX2 or four of NEON.
It has the four arithmetic operators; a plain number on either side fills all eight lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pdm.model.checks import Floats
from pdm.runtime.jit import inline, piece

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)

Vector = Any  # for annotations: the type exists only in compiled code


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


_VECTOR_TYPE = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_end_type: Any) -> None:
        super().__init__(manager, front_end_type, _VECTOR)


def _as_vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values, with each plain number repeated across the lanes."""
    vectors = []
    for kind, value in zip(kinds, values, strict=True):
        if kind != _VECTOR_TYPE:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))
        vectors.append(value)
    return vectors


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _is_plain(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """Eight numbers of a contiguous array, from a flat offset on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_VECTOR_TYPE(array, types.intp), emit) if _is_plain(array) else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write eight numbers into a contiguous array, from a flat offset on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return (types.void(array, types.intp, _VECTOR_TYPE), emit) if _is_plain(array) else None


@intrinsic
def item(typing: Any, array: Any, offset: Any) -> Any:
    """One element of a contiguous array at a flat offset, without numba's test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.load(builder.gep(data, [args[1]]))

    return (array.dtype(array, types.intp), emit) if array.layout == "C" else None


@intrinsic
def borrowed(typing: Any, arrays: Any) -> Any:
    """An array, or a tuple with arrays, that numba will not count references to.

    The counts are atomic, and cost more than a small kernel does. The caller must keep the original alive.
    """

    def disown(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()
        if isinstance(kind, types.BaseTuple):
            for index, member in enumerate(kind):
                part = disown(context, builder, member, builder.extract_value(value, index))
                value = builder.insert_value(value, part, index)
        return value

    return arrays(arrays), lambda context, builder, signature, args: disown(context, builder, arrays, args[0])


@intrinsic
def fill(typing: Any, number: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_vectors(context, builder, signature.args, args)[0]

    return _VECTOR_TYPE(number), emit


@intrinsic
def lane(typing: Any, lanes: Any, index: Any) -> Any:
    """The number in one lane."""
    return types.float64(_VECTOR_TYPE, types.intp), lambda context, builder, _, args: builder.extract_element(
        *args
    )


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], _INDEX(index)) for index in range(WIDTH)]
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]

    return types.float64(_VECTOR_TYPE), emit


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, ``then if a < b else otherwise``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right, *outcomes = _as_vectors(context, builder, signature.args, args)
        return builder.select(builder.fcmp_ordered("<", left, right), *outcomes)

    return _VECTOR_TYPE(a, b, then, otherwise), emit


@intrinsic
def power_of_two(typing: Any, exponents: Any) -> Any:
    """Lane by lane, 2 to a whole power between −1022 and 1023."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), WIDTH)
        # The last bits of this sum hold the biased exponent.
        biased = builder.bitcast(builder.fadd(args[0], _VECTOR([2.0**52 + 1023] * WIDTH)), bits)
        return builder.bitcast(builder.shl(biased, bits([52] * WIDTH)), _VECTOR)

    return _VECTOR_TYPE(_VECTOR_TYPE), emit


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """Give `Vector` an arithmetic operator."""

    def infer(context: Any) -> Any:
        return lambda a, b: _VECTOR_TYPE if _VECTOR_TYPE in (a, b) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = _as_vectors(context, builder, signature.args, args)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(symbol)(infer)
    for kinds in (_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType):
        lower_builtin(symbol, *kinds)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@inline
def smaller(a: Vector, b: Vector) -> Vector:
    return if_less(a, b, a, b)


@inline
def larger(a: Vector, b: Vector) -> Vector:
    return if_less(b, a, a, b)


@piece
def zeros(size: int) -> Floats:
    """`numpy.zeros`, which numba would compile anew for each kind of argument."""
    memory = np.empty(size)
    for index in range(size):
        memory[index] = 0.0
    return memory


@piece
def aligned_zeros(rows: int, columns: int) -> Floats:
    """A matrix that starts on a cache line, so that no load of its lanes straddles two."""
    memory = zeros(rows * columns + WIDTH)
    start = -(np.int64(memory.ctypes.data) // 8) % WIDTH
    return memory[start : start + rows * columns].reshape((rows, columns))
