"""Vector arithmetic on rows of state values, for use inside kernels.

A row is a NumPy record of `width` doubles (see `likelihood.layout`). The width is part of its
type, so a kernel is written once and compiled for 4, 20 or 64 lanes. `load` turns a row into a
`Vector`, which lives in SIMD registers and supports + and *.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mlphylo.likelihood.processor import vector_registers

DOUBLE = ir.DoubleType()
INT32 = ir.IntType(32)
LINE = 64  # bytes in a cache line

# Kernels allocate nothing and raise nothing, so their machine code needs no part of Numba.
_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
kernel = njit(**_OPTIONS)
inlined = njit(**_OPTIONS, forceinline=True)


def pieces(width: int) -> list[tuple[int, int]]:
    """Cut a row into registers, and return the offset and the lanes of each."""
    lanes = vector_registers()[0]
    return [(offset, min(lanes, width - offset)) for offset in range(0, width, lanes)]


def _registers(width: int) -> Any:
    # LLVM would pass a single vector of 20 lanes from one basic block to the next as 20 scalars.
    return ir.LiteralStructType([ir.VectorType(DOUBLE, lanes) for _, lanes in pieces(width)])


class Vector(types.Type):
    """The Numba type of one row held in registers."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Vector{width}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, _registers(vector.width))


def width_of(row: Any) -> int:
    """Return the number of doubles in a row type."""
    return int(row.size) // 8


def splat(builder: Any, value: Any, width: int) -> Any:
    """Emit a vector with `value` in every lane."""
    blank = ir.Constant(ir.VectorType(DOUBLE, width), ir.Undefined)
    first = builder.insert_element(blank, value, INT32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(INT32, width), None))


def vector_pointer(builder: Any, pointer: Any, width: int) -> Any:
    """Emit a cast of any pointer to a pointer to `width` doubles."""
    return builder.bitcast(pointer, ir.VectorType(DOUBLE, width).as_pointer())


def _addresses(builder: Any, row: Any, width: int) -> list[Any]:
    return [
        vector_pointer(builder, _lane(builder, row, INT32(offset)), lanes)
        for offset, lanes in pieces(width)
    ]


@intrinsic
def load(_: Any, row: Any) -> Any:
    """Read a row."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _addresses(builder, args[0], width_of(row))
        return cgutils.pack_struct(builder, [builder.load(each, align=8) for each in addresses])

    return Vector(width_of(row))(row), emit


@intrinsic
def store(_: Any, row: Any, vector: Any) -> Any:
    """Write a row."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for index, address in enumerate(_addresses(builder, args[0], vector.width)):
            builder.store(builder.extract_value(args[1], index), address, align=8)

    return types.void(row, vector), emit


def emit_prefetch(builder: Any, address: Any, *, nearest: bool) -> None:
    """Emit a request for a line, for the nearest cache or the next. Any address is safe."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT32, INT32, INT32])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(fetch, [address, INT32(0), INT32(3 if nearest else 2), INT32(1)])


@intrinsic
def prefetch(_: Any, row: Any) -> Any:
    """Ask for a row that will be read soon."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = builder.bitcast(args[0], cgutils.voidptr_t)
        for offset in range(0, row.size, LINE):
            emit_prefetch(builder, builder.gep(start, [INT32(offset)]), nearest=True)

    return types.void(row), emit


@intrinsic
def at(_: Any, array: Any, index: Any) -> Any:
    """Return `array[index]` of a flat array, without the test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        place = context.cast(builder, args[1], index, types.int64)
        return context.unpack_value(builder, array.dtype, builder.gep(data, [place]))

    return array.dtype(array, index), emit


@intrinsic
def zero(_: Any, rows: Any) -> Any:
    """Return a vector of zeros as wide as the rows of an array."""
    width = width_of(rows.dtype)
    return Vector(width)(rows), lambda *_: ir.Constant(_registers(width), None)


def _lane(builder: Any, row: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(row, DOUBLE.as_pointer()), [index])


@intrinsic
def get(_: Any, row: Any, index: Any) -> Any:
    """Read one value of a row."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_lane(builder, *args))

    return types.float64(row, types.int64), emit


@intrinsic
def put(_: Any, row: Any, index: Any, value: Any) -> Any:
    """Write one value of a row."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _lane(builder, args[0], args[1]))

    return types.void(row, types.int64, types.float64), emit


def _fold(builder: Any, register: Any, lanes: int) -> Any:
    """Emit the sum of a register's halves, again and again until `lanes` are left."""
    while register.type.count > lanes:
        half = register.type.count // 2
        masks = (ir.VectorType(INT32, half)(list(range(at, at + half))) for at in (0, half))
        register = builder.fadd(*(builder.shuffle_vector(register, register, m) for m in masks))
    return register


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Sum the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result, *others = cgutils.unpack_tuple(builder, args[0])
        for part in others:
            result = builder.fadd(
                _fold(builder, result, part.type.count), part, flags=("contract",)
            )
        return builder.extract_element(_fold(builder, result, 1), INT32(0))

    return types.float64(vector), emit


def _define(function: Callable[..., Any], instruction: str) -> None:
    """Give vectors an arithmetic operator; a number on the right goes to every lane."""

    @type_callable(function)
    def result_type(_: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            fits = isinstance(left, Vector) and right in (left, types.float64)
            return left if fits else None

        return typer

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.float64)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = signature.args
        if right == left:
            others = cgutils.unpack_tuple(builder, args[1])
        else:
            others = [splat(builder, args[1], lanes) for _, lanes in pieces(left.width)]
        pairs = zip(cgutils.unpack_tuple(builder, args[0]), others, strict=True)
        apply = getattr(builder, instruction)
        return cgutils.pack_struct(builder, [apply(*pair, flags=("contract",)) for pair in pairs])


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
