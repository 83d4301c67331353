"""A quick tree from distances: BIONJ (Gascuel 1997)."""

from collections.abc import Sequence

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.data.pair_counts import shared_and_identical
from mlphylo.data.sites import Sites
from mlphylo.data.tree import Node, Tree, from_nodes
from mlphylo.errors import InputError
from mlphylo.likelihood.memory import require_memory


def bionj(names: Sequence[str], distances: FloatArray) -> Tree:
    """Join neighbours, weighting each joined pair so as to minimise the variance."""
    nodes = [Node(name) for name in names]
    matrix, variances = distances.copy(), distances.copy()
    for size in range(len(nodes), 3, -1):
        d, v = matrix[:size, :size], variances[:size, :size]
        means = d.sum(axis=1) / (size - 2)
        scores = d - means - means[:, None]
        np.fill_diagonal(scores, np.inf)
        i, j = sorted(divmod(int(scores.argmin()), size))
        left = (d[i, j] + means[i] - means[j]) / 2
        right, apart = d[i, j] - left, v[i, j]
        share = 0.5 + (v[j].sum() - v[i].sum()) / (2 * (size - 2) * apart) if apart > 0 else 0.5
        share = min(max(share, 0.0), 1.0)
        nodes[i].length, nodes[j].length = max(left, 0.0), max(right, 0.0)
        nodes[i] = Node(children=[nodes[i], nodes[j]])
        d[i] = d[:, i] = share * (d[i] - left) + (1 - share) * (d[j] - right)
        v[i] = v[:, i] = share * v[i] + (1 - share) * v[j] - share * (1 - share) * apart
        for table in (d, v):  # the last cluster moves into the place of j
            table[j] = table[-1]
            table[:, j] = table[:, -1]
            table[i, i] = table[j, j] = 0
        nodes[j] = nodes[-1]
        nodes.pop()
    d = matrix[: len(nodes), : len(nodes)]
    for node, row in zip(nodes, d, strict=True):
        node.length = max(row.sum() - d.sum() / 4, 0.0)
    return from_nodes(Node(children=nodes), source="the BIONJ tree")


def starting_tree(sites: Sites, weights: FloatArray | None = None) -> Tree:
    """Return the BIONJ tree of Tajima–Nei distances. It ignores the order of the sequences."""
    if len(sites.names) < 2:
        raise InputError(f"There is only one sequence, {sites.names[0]}; a tree needs two or more.")
    require_memory(80 * len(sites.names) ** 2, f"A BIONJ tree of {len(sites.names):,} sequences")
    sites = sites.reordered(sorted(sites.names))
    shared, identical = shared_and_identical(sites.codes, sites.n_states, weights)
    counts = sites.state_counts()
    limit = max(1 - ((counts / counts.sum()) ** 2).sum(), 0.5)
    differing = (shared - identical) / np.maximum(shared, 1)
    differing[shared == 0] = differing.max()
    # A start needs some number for every pair, so saturated ones get a large one.
    distances = -limit * np.log(np.maximum(1 - differing / limit, 0.01))
    np.fill_diagonal(distances, 0)
    return bionj(sites.names, distances)
