"""The arrays that the pruning kernel reads and writes.

A *member* is a class's position within its group. The classes *held* are those whose matrices and
messages are in memory together: all of them, or one at a time when the problem is large.
"""

from typing import NamedTuple

import numpy as np

from mlphylo.arrays import AnyArray, BoolArray, FloatArray, IntArray
from mlphylo.likelihood.layout import CHUNK, new_rows, new_wishes, row_width, uncleared_rows
from mlphylo.likelihood.plan import Plan


class Inputs(NamedTuple):
    """The process at the current parameter values."""

    n_states: int
    n_alternatives: int
    first_member: IntArray  # (1): the first class held
    slots: IntArray  # (group, held, branch): which of `matrices`
    matrices: AnyArray  # rows (slot × state)
    is_identity: BoolArray  # (slot): whether no time passes
    ones: AnyArray  # rows (1): the message of a tip that allows every state
    roots: AnyArray  # rows (class)
    weights: FloatArray  # (class)
    counts: FloatArray  # (pattern)
    invariant: FloatArray  # (pattern): the likelihood that needs no tree


class Outputs(NamedTuple):
    """Results by pattern or by block, so that no two threads write the same place."""

    values: FloatArray  # (member, pattern): the likelihood, scaled
    scales: IntArray  # (member, pattern): how often it was scaled
    seeds: FloatArray  # (member, pattern): ∂lnL/∂values
    log_likelihoods: FloatArray  # (pattern)
    invariant_slopes: FloatArray  # (pattern)
    weight_slopes: FloatArray  # (block, member)
    root_slopes: AnyArray  # rows (block, member)
    states: AnyArray  # rows (node, pattern): expected counts of each state, or empty


class Workspace(NamedTuple):
    """One thread's memory for one block."""

    messages: AnyArray  # rows (held, row)
    scales: IntArray  # (held, row)
    needed: BoolArray  # (row): whether the backward pass will read it
    adjoints: AnyArray  # rows (place)
    live: BoolArray  # (place): whether the adjoint is above zero
    cleared: BoolArray  # (slot): whether this sweep has begun the sum of its slopes
    rows: AnyArray  # (CHUNK): the live rows in hand
    partials: AnyArray  # rows (CHUNK)
    above: AnyArray  # rows (CHUNK): adjoints of messages
    below: AnyArray  # rows (CHUNK): adjoints of partials
    flipped: AnyArray  # rows (lane): a transposed matrix
    wishes: IntArray  # memory to fetch during products


def new_outputs(n_members: int, n_patterns: int, n_blocks: int, n_states: int) -> Outputs:
    """Allocate the outputs, without room for ancestral states."""
    return Outputs(
        np.zeros((n_members, n_patterns)),
        np.zeros((n_members, n_patterns), np.int32),
        np.zeros((n_members, n_patterns)),
        np.zeros(n_patterns),
        np.zeros(n_patterns),
        np.zeros((n_blocks, n_members)),
        new_rows(n_blocks * n_members, n_states).reshape(n_blocks, n_members),
        new_rows(0, n_states).reshape(0, 0),
    )


def new_workspace(n_held: int, n_slots: int, plan: Plan, n_states: int) -> Workspace:
    """Allocate a workspace that is large enough for every block."""
    n_rows = int(plan.row_starts[:, -1].max())
    n_adjoints = int((plan.row_starts[:, 1:] + plan.shifts[..., 0]).max())
    return Workspace(
        uncleared_rows(n_held * n_rows, n_states).reshape(n_held, n_rows),
        np.zeros((n_held, n_rows), np.int32),
        np.zeros(n_rows, np.bool_),
        new_rows(n_adjoints, n_states),
        np.zeros(n_adjoints, np.bool_),
        np.zeros(n_slots, np.bool_),
        np.zeros(CHUNK, np.uint32),
        new_rows(CHUNK, n_states),
        new_rows(CHUNK, n_states),
        new_rows(CHUNK, n_states),
        new_rows(row_width(n_states), n_states),
        new_wishes(),
    )
