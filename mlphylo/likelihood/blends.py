"""Transition matrices that are weighted sums of several, and the way back to their parts."""

from typing import Any, NamedTuple

import numpy as np

from mlphylo.arrays import FloatArray, IntArray
from mlphylo.likelihood.layout import uncleared_rows
from mlphylo.likelihood.native import Kernel, Packed
from mlphylo.likelihood.process import Process, parts_and_shares
from mlphylo.likelihood.threads import Team
from mlphylo.likelihood.transitions import Transitions, transition_matrices

_blend = Kernel("blending", "blend")
_separate = Kernel("blending", "separate")


class Recipes(NamedTuple):
    """The terms of each slot's sum."""

    starts: IntArray  # (slot + 1)
    sources: IntArray  # (term): which of the parts' matrices
    shares: FloatArray  # (term)
    share_slopes: FloatArray  # (term)


class Blends:
    """Room for the blended matrices of `n_slots` slots, which have up to `n_terms` parts in all."""

    def __init__(self, example: Process[Any], n_slots: int, n_terms: int, team: Team) -> None:
        self._n_states, self._n_slots, self._team = int(example.root.shape[-1]), n_slots, team
        self._parts = parts_and_shares(example)[0]
        self._transitions = Transitions(example.pairs, self._n_states, n_terms, team)
        self.matrices = uncleared_rows(n_slots * self._n_states, self._n_states)
        self._packed, self._of_parts = Packed(self.matrices), Packed(self._transitions.matrices)
        self._recipes = Recipes(
            np.zeros(n_slots + 1, np.int64),
            np.zeros(n_terms, np.int64),
            np.zeros(n_terms),
            np.zeros(n_terms),
        )
        self._packed_recipes = Packed(self._recipes)

    def _run(self, kernel: Kernel, blended: Packed) -> None:
        pieces = self._team.size if self.matrices.nbytes > 1 << 20 else 1

        def work(_: int, piece: int) -> None:
            first, last = self._n_slots * piece // pieces, self._n_slots * (piece + 1) // pieces
            kernel(first, last, self._n_states, self._packed_recipes, self._of_parts, blended)

        self._team.share(work, pieces)

    def compute(self, process: Process[FloatArray], used: IntArray, times: FloatArray) -> IntArray:
        """Make the blend `used[i]` over `times[i]`, and return the slot that holds each."""
        slots, part = np.nonzero(self._parts[used] >= 0)
        self._slot_of_term, self._cells = slots, (used[slots], part)
        recipes, terms = self._recipes, slice(len(slots))
        recipes.starts[:] = np.searchsorted(slots, np.arange(len(used) + 1))
        recipes.shares[terms] = parts_and_shares(process)[1][self._cells]
        recipes.sources[terms] = self._transitions.compute(
            process.rates, self._parts[self._cells], times[slots]
        )
        self._run(_blend, self._packed)
        return np.arange(len(used))

    def differentiate(
        self, adjoints: Packed, rate_slopes: FloatArray | None, share_slopes: FloatArray
    ) -> FloatArray:
        """Return ∂lnL/∂time from ∂lnL/∂P, and add to the other slopes. Once for each `compute`."""
        self._run(_separate, adjoints)
        np.add.at(share_slopes, self._cells, self._recipes.share_slopes[: len(self._slot_of_term)])
        by_term = self._transitions.differentiate(self._of_parts, rate_slopes)
        return np.bincount(self._slot_of_term, by_term, self._n_slots).astype(float)


def branch_matrices(process: Process[FloatArray], used: IntArray, times: FloatArray) -> FloatArray:
    """Return `P[i, from, to]` for the process's matrix or blend `used[i]` over `times[i]`."""
    n_states, (parts, shares) = process.root.shape[-1], parts_and_shares(process)
    slots, part = np.nonzero(parts[used] >= 0)
    cells = used[slots], part
    terms = transition_matrices(process.pairs, n_states, process.rates, parts[cells], times[slots])
    if process.parts is None:
        return terms
    firsts = np.searchsorted(slots, np.arange(len(used)))
    return np.add.reduceat(shares[cells][:, None, None] * terms, firsts)
