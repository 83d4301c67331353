"""Transition matrices for many (rate matrix, time) slots at once, and the way back to the rates."""

from typing import NamedTuple

import numpy as np

from mlphylo.arrays import AnyArray, BoolArray, FloatArray, IntArray
from mlphylo.likelihood.layout import (
    BATCH,
    MAX_SQUARINGS,
    MAX_TERMS,
    new_rows,
    new_wishes,
    row_values,
    row_width,
    uncleared_rows,
)
from mlphylo.likelihood.native import Kernel, Packed
from mlphylo.likelihood.threads import Team

SLOTS_PER_JOB = 240

_exponentiate = Kernel("series", "exponentiate")
_differentiate = Kernel("series", "differentiate")


class Graph(NamedTuple):
    """The pairs of states with a rate, listed by their source and by their target."""

    out_starts: AnyArray
    out_pairs: AnyArray
    out_targets: AnyArray
    in_starts: AnyArray
    in_pairs: AnyArray
    in_sources: AnyArray


class Jobs(NamedTuple):
    """Runs of slots that share a rate matrix, with the kernels' inputs and outputs."""

    starts: IntArray  # (job + 1)
    matrices: IntArray  # (job)
    rates: FloatArray  # (matrix, pair)
    times: FloatArray  # (slot)
    unread: BoolArray  # (slot): whether only the slopes are wanted, and not the matrix
    time_slopes: FloatArray  # (slot)
    rate_slopes: FloatArray  # (job, pair)


class Scratch(NamedTuple):
    """One thread's working memory."""

    exits: FloatArray
    terms: IntArray
    squarings: IntArray
    weights: AnyArray
    weight_slopes: AnyArray
    powers: AnyArray
    power_adjoints: AnyArray
    squares: AnyArray
    wishes: IntArray


def _graph(pairs: IntArray, n_states: int) -> Graph:
    lists = []
    for own, other in (pairs, pairs[::-1]):
        order = np.argsort(own, kind="stable")
        lists += [np.searchsorted(own[order], np.arange(n_states + 1)), order, other[order]]
    return Graph(*(array.astype(np.uint32) for array in lists))


def _scratch(n_states: int) -> Scratch:
    rows_of_terms = -(-MAX_TERMS // row_width(n_states))
    return Scratch(
        np.zeros(n_states),
        np.zeros(SLOTS_PER_JOB, np.int64),
        np.zeros(SLOTS_PER_JOB, np.int64),
        new_rows(SLOTS_PER_JOB * rows_of_terms, n_states),
        new_rows(BATCH * rows_of_terms, n_states),
        uncleared_rows(n_states * MAX_TERMS, n_states),
        uncleared_rows(n_states * MAX_TERMS, n_states),
        uncleared_rows(row_width(n_states) + n_states * (MAX_SQUARINGS + 1), n_states),
        new_wishes(),
    )


class Transitions:
    """Room for `n_slots` transition matrices over the given pairs of states."""

    def __init__(self, pairs: IntArray, n_states: int, n_slots: int, team: Team) -> None:
        self.matrices = uncleared_rows(n_slots * n_states, n_states)
        self._packed = Packed(self.matrices)
        self._graph = Packed(_graph(pairs, n_states))
        self._scratch = [Packed(_scratch(n_states)) for _ in range(team.size)]
        self._team = team
        self._used: IntArray = np.zeros(0, np.int64)

    def _arrange(self, rates: FloatArray, used: IntArray) -> None:
        matrices = np.sort(used)
        slots = np.arange(len(used))
        starts = np.flatnonzero((slots - np.searchsorted(matrices, matrices)) % SLOTS_PER_JOB == 0)
        self._used = used
        self._jobs = Jobs(
            np.append(starts, len(used)),
            matrices[starts].astype(np.int64),
            np.zeros(rates.shape),
            np.zeros(len(used)),
            np.zeros(len(used), np.bool_),
            np.zeros(len(used)),
            np.zeros((len(starts), rates.shape[1])),
        )
        self._packed_jobs = Packed(self._jobs)

    def _run(self, kernel: Kernel, *arguments: object) -> None:
        n_jobs = len(self._jobs.matrices)
        # Waking a thread costs more than a few small matrices do.
        parts = min(self._team.size, n_jobs) if self.matrices.nbytes > 1 << 20 else 1

        def work(member: int, part: int) -> None:
            first, last = n_jobs * part // parts, n_jobs * (part + 1) // parts
            kernel(first, last, *arguments, self._scratch[member])

        self._team.share(work, parts)

    def compute(
        self, rates: FloatArray, used: IntArray, times: FloatArray, unread: BoolArray | None = None
    ) -> IntArray:
        """Exponentiate `rates[used[i]]` over `times[i]`, and return the slot that holds each.

        The matrices marked `unread` are left unwritten, but can still be differentiated.
        """
        if unread is None:
            unread = np.zeros(len(used), np.bool_)
        if not np.array_equal(used, self._used):
            self._arrange(rates, used)
        order = np.lexsort((times, unread, used))
        self._slots = np.empty_like(order)
        self._slots[order] = np.arange(len(order))
        self._jobs.rates[:] = rates
        self._jobs.times[:] = times[order]
        self._jobs.unread[:] = unread[order]
        self._run(_exponentiate, self._graph, self._packed_jobs, self._packed)
        return self._slots

    def differentiate(self, adjoints: Packed, rate_slopes: FloatArray | None) -> FloatArray:
        """Return ∂lnL/∂time from ∂lnL/∂P, and add ∂lnL/∂rates to `rate_slopes` if it is given."""
        wanted = int(rate_slopes is not None)
        self._run(_differentiate, wanted, self._graph, self._packed_jobs, adjoints)
        if rate_slopes is not None:
            np.add.at(rate_slopes, self._jobs.matrices, self._jobs.rate_slopes)
        return self._jobs.time_slopes[self._slots]


def transition_matrices(
    pairs: IntArray, n_states: int, rates: FloatArray, used: IntArray, times: FloatArray
) -> FloatArray:
    """Return `P[i, from, to]` for the rate matrix `rates[used[i]]` over `times[i]`."""
    transitions = Transitions(pairs, n_states, len(times), Team(1))
    slots = transitions.compute(rates, used, times)
    stored = row_values(transitions.matrices, n_states).reshape(-1, n_states, n_states)
    return stored[slots].transpose(0, 2, 1)
