"""Compare every pair of sequences at once, as matrix products."""

from collections.abc import Iterable

import numpy as np

from mlphylo.arrays import FloatArray, IntArray

SLICE = 4096
"""Sites taken together. Single precision counts them exactly."""


def co_occurrences(
    codes: IntArray, groups: Iterable[Iterable[int]], weights: FloatArray | None = None
) -> FloatArray:
    """Count for each pair of sequences the sites where both have a state of the same group."""
    counts = np.zeros((len(codes), len(codes)))
    for group in groups:
        member = np.zeros(int(codes.max()) + 64, np.float32)
        member[list(group)] = 1
        for first in range(0, codes.shape[1], SLICE):
            held = member[codes[:, first : first + SLICE]]
            weighted = held if weights is None else held * weights[first : first + SLICE]
            counts += weighted @ held.T
    return counts


def shared_and_identical(
    codes: IntArray, n_states: int, weights: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Count the sites where both sequences are unambiguous, and those where they also agree."""
    shared = co_occurrences(codes, [range(n_states)], weights)
    return shared, co_occurrences(codes, ([state] for state in range(n_states)), weights)
