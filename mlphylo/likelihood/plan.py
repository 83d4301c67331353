"""The traversal plan: a tree and its site patterns as integer operations.

The tree becomes binary, with a branchless joint for each extra child of a polytomy. Patterns are
cut into blocks that fit a cache. Within a block, a node has one row for each distinct pattern
*below it*, so a repeated subtree pattern is computed once.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlphylo.arrays import AnyArray, BoolArray, FloatArray, IntArray
from mlphylo.likelihood.layout import row_width

BLOCK_BYTES = 12 << 20
BLOCK_PATTERNS = (512, 4096)


@dataclass(frozen=True, eq=False)
class Patterns:
    """The distinct columns of an alignment, sorted by group."""

    codes: IntArray  # (sequence, pattern): rows of `state_sets`
    state_sets: BoolArray  # (code, state): the states that each code allows
    counts: FloatArray  # (pattern)
    groups: IntArray  # (pattern): which group of site classes applies
    of_site: IntArray  # (site): the pattern of each site


def find_patterns(codes: IntArray, state_sets: BoolArray, groups: IntArray) -> Patterns:
    """Merge the sites of `codes` (sequence, site) that have the same column and group."""
    group_bytes = groups.astype(">u4")[:, None].view(np.uint8)
    code_bytes = np.ascontiguousarray(codes.T, dtype=">u2").view(np.uint8)
    keys = np.hstack([group_bytes, code_bytes])
    _, first, of_site, counts = np.unique(
        keys.view(f"V{keys.shape[1]}").ravel(),
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    return Patterns(codes[:, first], state_sets, counts.astype(float), groups[first], of_site)


class Plan(NamedTuple):
    """What the pruning kernel reads. Nodes come after their children; the last is the root."""

    sources: IntArray  # (node): the node of the original tree, or -1 for a joint
    branches: IntArray  # (node): the branch above, or -1
    is_tip: BoolArray  # (node)
    children: IntArray  # (node, 2), or -1 for a tip
    row_starts: IntArray  # (block, node + 1): where each node's rows lie in the workspace
    shifts: IntArray  # (block, node, 3): from a row to its adjoint, for the node and its children
    origins: IntArray  # (block): where the block's rows start in `left` and `right`
    left: AnyArray  # (row): the first child's row, or a tip's code
    right: AnyArray  # (row): the second child's row
    pattern_starts: IntArray  # (block + 1)
    groups: IntArray  # (block)
    set_starts: AnyArray  # (code + 1)
    set_states: AnyArray  # the states of every code, end to end


def _tips_below(parents: IntArray, is_tip: BoolArray) -> list[int]:
    below = is_tip.astype(int).tolist()
    for node, parent in enumerate(parents[:-1].tolist()):
        below[parent] += below[node]
    return below


def _centre(parents: IntArray, is_tip: BoolArray) -> int:
    """Return the inner node that splits the tips most evenly, since small subtrees repeat most."""
    below = _tips_below(parents, is_tip)
    return next(node for node, tips in enumerate(below) if 2 * tips > below[-1])


def _binary_nodes(parents: IntArray, is_tip: BoolArray, root: int) -> list[tuple[int, ...]]:
    """Return (source, branch, first child, second child) for each node, hung from `root`."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in parents]
    for node, parent in enumerate(parents[:-1].tolist()):
        neighbours[parent].append((node, node))
        neighbours[node].append((parent, node))
    below = _tips_below(parents, is_tip)

    def size(link: tuple[int, int]) -> int:
        return below[link[1]] if link[0] == link[1] else below[-1] - below[link[1]]

    order, stack = [], [(root, -1)]
    while stack:
        node, branch = stack.pop()
        order.append((node, branch))
        # The backward pass takes small subtrees first, so that few adjoints wait at a time.
        stack += sorted((n for n in neighbours[node] if n[1] != branch), key=size, reverse=True)
    nodes: list[tuple[int, ...]] = []
    finished: dict[int, tuple[int, int]] = {}  # branch -> (tips below, node)
    for node, branch in reversed(order):
        parts = [finished.pop(edge) for _, edge in neighbours[node] if edge != branch]
        parts.sort()
        while len(parts) > 2:
            nodes.append((-1, -1, parts[0][1], parts[1][1]))
            parts = [*parts[2:], (parts[0][0] + parts[1][0], len(nodes) - 1)]
        children = (-1, -1) if is_tip[node] else (parts[0][1], parts[1][1])
        nodes.append((node, branch, *children))
        finished[branch] = (max(1, sum(tips for tips, _ in parts)), len(nodes) - 1)
    return nodes


def _block_starts(groups: IntArray, size: int) -> IntArray:
    edges = np.append(np.flatnonzero(np.diff(groups, prepend=-1)), len(groups))
    starts = []
    for first, last in itertools.pairwise(edges):
        parts = -(-(last - first) // size)
        parts += parts > 1 and parts % 2  # an even number shares out better among threads
        starts += [first + (last - first) * part // parts for part in range(parts)]
    return np.array([*starts, len(groups)], np.int64)


def _adjoint_shifts(children: IntArray, row_starts: IntArray) -> IntArray:
    """Give each node's adjoints a place. A finished node's place is reused while it is in cache."""
    places, used = np.zeros(len(children), np.int64), 0
    free: list[int] = []
    for node, pair in reversed(list(enumerate(children.tolist()))):
        for child in pair if pair[0] >= 0 else ():
            places[child], used = (free.pop(), used) if free else (used, used + 1)
        free += [int(places[node])] * (node < len(children) - 1)
    own = places * np.diff(row_starts, axis=1).max() - row_starts[:, :-1]
    return np.stack([own, own[:, children[:, 0]], own[:, children[:, 1]]], axis=2)


def block_size(n_tips: int, n_states: int, n_classes: int) -> int:
    """Return the patterns in a block, expecting half of the rows to be repeats."""
    per_pattern = n_tips * row_width(n_states) * 4 * (n_classes + 1)
    return int(np.clip(BLOCK_BYTES // per_pattern, *BLOCK_PATTERNS))


def build_plan(
    parents: IntArray, patterns: Patterns, size: int, *, reroot: bool, repeats: bool = True
) -> Plan:
    """Plan the pruning of a tree whose nodes follow their children.

    Branch i is the one above node i, and the tips take the sequences in order. `reroot` allows
    starting from the tree's centre, which only a reversible process at equilibrium permits.
    """
    is_tip = np.bincount(parents[:-1], minlength=len(parents)) == 0
    sequence = np.cumsum(is_tip) - 1
    nodes = _binary_nodes(parents, is_tip, _centre(parents, is_tip) if reroot else len(parents) - 1)
    pattern_starts = _block_starts(patterns.groups, size)
    n_blocks, n_patterns = len(pattern_starts) - 1, len(patterns.counts)
    block = np.repeat(np.arange(n_blocks), np.diff(pattern_starts))
    every = np.arange(n_patterns)
    row_starts = np.zeros((n_blocks, len(nodes) + 1), np.int64)
    rows: dict[int, IntArray] = {}  # node -> the workspace row of each pattern
    entries = []
    for node, (source, _, first, second) in enumerate(nodes):
        if first < 0:
            left = right = patterns.codes[sequence[source]].astype(np.int64)
        else:
            left, right = rows.pop(first), rows.pop(second)
        if first < 0 or (repeats and node < len(nodes) - 1):
            keys = (block * (left.max() + 1) + left) * (right.max() + 1) + right
            _, kept, rank = np.unique(keys, return_index=True, return_inverse=True)
        else:
            kept = rank = every
        sizes = np.bincount(block[kept], minlength=n_blocks)
        rows[node] = rank + (row_starts[:, node] - np.cumsum(sizes) + sizes)[block]
        row_starts[:, node + 1] = row_starts[:, node] + sizes
        entry = (block[kept], rows[node][kept], left[kept], right[kept])
        entries.append(np.array(entry, np.uint32))
    origins = np.cumsum(row_starts[:, -1]) - row_starts[:, -1]
    children = np.empty((2, row_starts[:, -1].sum()), np.uint32)
    for blocks, own_rows, *pair in entries:
        children[:, origins[blocks] + own_rows] = pair
    table = np.array(nodes, np.int64)
    return Plan(
        table[:, 0].copy(),
        table[:, 1].copy(),
        table[:, 2] < 0,
        table[:, 2:].copy(),
        row_starts,
        _adjoint_shifts(table[:, 2:], row_starts),
        origins,
        children[0],
        children[1],
        pattern_starts,
        patterns.groups[pattern_starts[:-1]].astype(np.int64),
        np.append(0, np.cumsum(patterns.state_sets.sum(axis=1))).astype(np.uint32),
        np.nonzero(patterns.state_sets)[1].astype(np.uint32),
    )
