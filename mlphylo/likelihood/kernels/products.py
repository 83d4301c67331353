"""Small matrix products, tiled so that the accumulators stay in registers.

The matrices here have 4 to 64 columns and are used once, so a BLAS call would spend much of its
time packing them. This routine reads them where they lie.

A product leaves the memory bus idle, so it can fetch what comes next. A *wish list* is an array of
integers: the place of the last wish, or 0, and then pairs of addresses, from and to.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mlphylo.arrays import AnyArray, IntArray
from mlphylo.likelihood.kernels.simd import (
    DOUBLE,
    INT32,
    LINE,
    emit_prefetch,
    kernel,
    pieces,
    splat,
    vector_pointer,
    width_of,
)
from mlphylo.likelihood.processor import vector_registers

INT64 = ir.IntType(64)
LONGEST_WISH = 64 << 10  # bytes
WISHING_WIDTH = 32  # products of narrower rows are too brief to fetch much


def tile_shape(width: int) -> tuple[int, list[list[tuple[int, int]]]]:
    """Choose the rows of a tile, and cut the columns into panels of (offset, lanes) pieces."""
    registers, parts = vector_registers()[1], pieces(width)
    most = 4 if registers == 32 else 3 if len(parts) % 2 else 2
    panels = [parts[first : first + most] for first in range(0, len(parts), most)]
    across = len(panels[0])
    return min((registers - across - 1) // across, 5 if width == 20 else 6), panels


def _doubles(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """Emit the address of an array's first double."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data, DOUBLE.as_pointer())


def _emit_next_wish(builder: Any, wishes: Any, lines: Any, otherwise: Any) -> Any:
    """Emit code that takes `lines` cache lines off a wish list, and return the first's address."""
    found = cgutils.alloca_once_value(builder, builder.bitcast(otherwise, cgutils.voidptr_t))
    last = builder.load(wishes)
    with builder.if_then(builder.icmp_signed(">", last, INT64(0))):
        end = builder.gep(wishes, [last])
        start = builder.gep(end, [INT64(-1)])
        builder.store(builder.inttoptr(builder.load(start), cgutils.voidptr_t), found)
        builder.store(builder.add(builder.load(start), builder.mul(lines, INT64(LINE))), start)
        with builder.if_then(builder.icmp_signed(">=", builder.load(start), builder.load(end))):
            builder.store(builder.sub(last, INT64(2)), wishes)
    return builder.load(found)


def _emit_tile(
    builder: Any, panel: list[tuple[int, int]], outs: list[Any], factors: list[Any], shared: Any
) -> None:
    factor_step, right, right_step, depth, accumulate, wishes = shared

    def piece(row: Any, offset: int, lanes: int) -> Any:
        return vector_pointer(builder, builder.gep(row, [INT64(offset)]), lanes)

    cells = [(row, offset, lanes) for row in range(len(outs)) for offset, lanes in panel]
    sums = {
        cell: cgutils.alloca_once_value(builder, ir.VectorType(DOUBLE, cell[2])(None))
        for cell in cells
    }
    with builder.if_then(accumulate):
        for row, offset, lanes in cells:
            old = builder.load(piece(outs[row], offset, lanes), align=8)
            builder.store(old, sums[row, offset, lanes])
    wished = None if wishes is None else _emit_next_wish(builder, wishes, depth, right)
    with cgutils.for_range(builder, depth) as loop:
        if wished is not None:
            line = builder.gep(wished, [builder.mul(loop.index, INT64(LINE))])
            emit_prefetch(builder, line, nearest=False)
        right_row = builder.gep(right, [builder.mul(loop.index, right_step)])
        loaded = [builder.load(piece(right_row, *part), align=8) for part in panel]
        along = builder.mul(loop.index, factor_step)
        for row, factor_row in enumerate(factors):
            factor = builder.load(builder.gep(factor_row, [along]))
            for (offset, lanes), values in zip(panel, loaded, strict=True):
                term = builder.fmul(splat(builder, factor, lanes), values, flags=("contract",))
                cell = sums[row, offset, lanes]
                builder.store(builder.fadd(builder.load(cell), term, flags=("contract",)), cell)
    for row, offset, lanes in cells:
        builder.store(
            builder.load(sums[row, offset, lanes]), piece(outs[row], offset, lanes), align=8
        )


@intrinsic
def _product(
    _: Any, out: Any, left: Any, right: Any, steps: Any, shape: Any, add: Any, wishes: Any
) -> Any:
    width = width_of(out.dtype)
    height, panels = tile_shape(width)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        out_data, left_data, right_data = (
            _doubles(context, builder, kind, array)
            for kind, array in zip(signature.args[:3], args[:3], strict=True)
        )
        out_step, left_row, left_column, right_step = cgutils.unpack_tuple(builder, args[3])
        n_rows, depth = cgutils.unpack_tuple(builder, args[4])
        out_step, right_step = (builder.mul(step, INT64(width)) for step in (out_step, right_step))
        wish_data = None
        if width >= WISHING_WIDTH:
            wish_data = context.make_array(wishes)(context, builder, args[6]).data
        shared = (left_column, right_data, right_step, depth, args[5], wish_data)

        def emit_tiles(panel: Any, first: Any, size: int) -> Any:
            stop = builder.sub(n_rows, INT64(size - 1))
            with cgutils.for_range_slice(builder, first, stop, INT64(size)) as (top, _):
                rows = [builder.add(top, INT64(row)) for row in range(size)]
                outs = [builder.gep(out_data, [builder.mul(row, out_step)]) for row in rows]
                factors = [builder.gep(left_data, [builder.mul(row, left_row)]) for row in rows]
                _emit_tile(builder, panel, outs, factors, shared)
            return builder.sub(n_rows, builder.srem(builder.sub(n_rows, first), INT64(size)))

        for panel in panels:
            done = INT64(0)
            for size in (height, 2, 1):
                done = emit_tiles(panel, done, size)

    integers = types.UniTuple(types.int64, 4), types.UniTuple(types.int64, 2)
    return types.void(out, left, right, *integers, types.boolean, wishes), emit


@kernel
def wish(wishes: IntArray, rows: AnyArray, first: int, last: int) -> None:
    """Have the next products fetch `rows[first:last]` before earlier wishes, if there is room."""
    place = wishes[0] + 2
    if place < len(wishes):
        start = np.int64(rows.ctypes.data) + first * rows.itemsize
        wishes[0], wishes[place - 1] = place, start
        wishes[place] = start + min((last - first) * rows.itemsize, LONGEST_WISH)


@kernel
def product(
    out: AnyArray,
    left: AnyArray,
    right: AnyArray,
    steps: tuple[int, int, int, int],
    shape: tuple[int, int],
    add: bool,
    wishes: IntArray,
) -> None:
    """Set or add `out[i] = Σ_k left[i, k] right[k]` for `shape` = (values of i, values of k).

    All three are arrays of rows. `steps` gives the rows between successive `out[i]`, the doubles
    between successive i and successive k of `left`, and the rows between successive `right[k]`.
    """
    _product(out, left, right, steps, shape, add, wishes)


@kernel
def multiply(
    out: AnyArray, left: AnyArray, matrix: AnyArray, n_rows: int, n_states: int, wishes: IntArray
) -> None:
    """Set `out = left @ matrix`."""
    product(out, left, matrix, (1, left.itemsize // 8, 1, 1), (n_rows, n_states), False, wishes)


@kernel
def add_outer(
    out: AnyArray, left: AnyArray, right: AnyArray, n_rows: int, n_states: int, wishes: IntArray
) -> None:
    """Add `left.T @ right` to `out`."""
    product(out, left, right, (1, 1, left.itemsize // 8, 1), (n_states, n_rows), True, wishes)


def _emit_flip(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose a square of registers, by interleaving its two halves once for each bit."""
    size, half = len(rows), len(rows) // 2
    masks = [
        ir.VectorType(INT32, size)([first + lane // 2 + lane % 2 * size for lane in range(size)])
        for first in (0, half)
    ]
    for _ in range(size.bit_length() - 1):
        pairs = zip(rows[:half], rows[half:], strict=True)
        rows = [builder.shuffle_vector(*pair, mask) for pair in pairs for mask in masks]
    return rows


@intrinsic
def _transpose(_: Any, out: Any, matrix: Any, n_states: Any) -> Any:
    width = width_of(out.dtype)
    size = math.gcd(width, vector_registers()[0])
    blank = ir.VectorType(DOUBLE, size)(None)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, source = (_doubles(context, builder, signature.args[i], args[i]) for i in (0, 1))

        def piece(data: Any, row: Any, column: Any) -> Any:
            offset = builder.add(builder.mul(row, INT64(width)), column)
            return vector_pointer(builder, builder.gep(data, [offset]), size)

        span = (INT64(0), INT64(width), INT64(size))
        with (
            cgutils.for_range_slice(builder, *span) as (top, _),
            cgutils.for_range_slice(builder, *span) as (left, _),
        ):
            square = []
            for index in range(size):
                row = builder.add(top, INT64(index))
                exists = builder.icmp_signed("<", row, args[2])
                place = piece(source, builder.select(exists, row, INT64(0)), left)
                square.append(builder.select(exists, builder.load(place, align=8), blank))
            for index, values in enumerate(_emit_flip(builder, square)):
                builder.store(values, piece(target, builder.add(left, INT64(index)), top), align=8)

    return types.void(out, matrix, types.int64), emit


@kernel
def transpose(out: AnyArray, matrix: AnyArray, n_states: int) -> None:
    """Set `out = matrix.T`. `out` must have as many rows as a row has lanes."""
    _transpose(out, matrix, n_states)
