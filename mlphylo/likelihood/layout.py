"""How the kernels' arrays lie in memory.

A *row* holds one value for each state, padded with zeros to a whole number of SIMD registers.
A matrix is `n_states` consecutive rows.
"""

import weakref
from functools import cache
from typing import Any

import numpy as np

from mlphylo.arrays import AnyArray, FloatArray, IntArray

CHUNK = 60
"""Rows that pass through a matrix product together: few enough to stay in the nearest cache."""

SCALE_BITS = 128
"""A row whose sum falls below 2**-SCALE_BITS is multiplied by 2**SCALE_BITS, which is exact."""

MAX_TERMS = 49
"""Room for the longest series of matrix powers. Odd, so that its multiples spread over a cache."""

MAX_SQUARINGS = 60

BATCH = 12
"""Matrices whose adjoints are worked on together: few enough to stay in the second cache."""

FORWARD, COMBINE, RECOMPUTE, BACKWARD = 1, 2, 4, 8
"""The stages of a sweep over the tree, as bits."""

SPARE_BYTES = 64 << 20
"""The most memory that waits to be used again by `uncleared_rows`."""

_spare: dict[int, list[FloatArray]] = {1 << bits: [] for bits in range(23)}  # by their doubles


def row_width(n_states: int) -> int:
    """Return the doubles in a row of `n_states` states."""
    multiple = 4 if n_states <= 24 else 8
    return -(-n_states // multiple) * multiple


@cache
def row_type(n_states: int) -> np.dtype[Any]:
    """Return the record type of one row."""
    return np.dtype([("values", np.float64, (row_width(n_states),))])


def new_rows(count: int, n_states: int) -> AnyArray:
    """Return `count` rows of zeros that start on a cache line."""
    return _aligned_rows(np.zeros(count * row_width(n_states) + 8), count, n_states)


def uncleared_rows(count: int, n_states: int) -> AnyArray:
    """Return rows with arbitrary contents, in the memory of earlier ones that are no longer used.

    A fit makes many engines, and the system takes longer to supply fresh pages than a small
    evaluation takes to fill them.
    """
    size = 1 << (count * row_width(n_states) + 8).bit_length()
    if size not in _spare:
        return new_rows(count, n_states)
    try:
        memory = _spare[size].pop()
    except IndexError:
        memory = np.empty(size)
    # Every view of the rows keeps `lease` alive, because its own base is not an array.
    lease = np.frombuffer(memory.data)
    weakref.finalize(lease, _keep_spare, memory)
    return _aligned_rows(lease, count, n_states)


def _keep_spare(memory: FloatArray) -> None:
    if memory.nbytes + sum(8 * size * len(kept) for size, kept in _spare.items()) > SPARE_BYTES:
        for kept in _spare.values():
            kept.clear()
    _spare[len(memory)].append(memory)


def _aligned_rows(memory: FloatArray, count: int, n_states: int) -> AnyArray:
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + count * row_width(n_states)].view(row_type(n_states))


def new_wishes() -> IntArray:
    """Return an empty wish list; see `kernels.products`."""
    return np.zeros(25, np.int64)


def row_values(rows: AnyArray, n_states: int) -> FloatArray:
    """View rows as an ordinary array of shape (rows, n_states)."""
    return rows["values"][:, :n_states]
