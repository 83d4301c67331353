"""How the kernels' arrays lie in memory.

A *row* holds one value for each state, padded with zeros to a whole number of SIMD registers.
A matrix is `n_states` consecutive rows.
"""

from functools import cache
from typing import Any

import numpy as np

from mlphylo.arrays import AnyArray, FloatArray

CHUNK = 60
"""Rows that pass through a matrix product together: few enough to stay in the nearest cache."""

SCALE_BITS = 128
"""A row whose sum falls below 2**-SCALE_BITS is multiplied by 2**SCALE_BITS, which is exact."""

MAX_TERMS = 49
"""Room for the longest series of matrix powers. Odd, so that its multiples spread over a cache."""

MAX_SQUARINGS = 60

FORWARD, COMBINE, BACKWARD = 1, 2, 4
"""The stages of a sweep over the tree, as bits."""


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
    size = count * row_width(n_states)
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].view(row_type(n_states))


def row_values(rows: AnyArray, n_states: int) -> FloatArray:
    """View rows as an ordinary array of shape (rows, n_states)."""
    return rows["values"][:, :n_states]
