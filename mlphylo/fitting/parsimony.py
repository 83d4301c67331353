"""Rough branch lengths from Fitch's parsimony, as a place for the optimiser to start."""

import numpy as np

from mlphylo.arrays import AnyArray, FloatArray
from mlphylo.data.tree import Tree


def parsimony_lengths(tree: Tree, tip_sets: AnyArray, counts: FloatArray) -> FloatArray:
    """Return changes per site on each branch, from sets of states as bits, (tip, pattern)."""
    sets = dict(zip(tree.tips, tip_sets, strict=True))
    for node, children in enumerate(tree.children):
        for child in children:
            so_far = sets.get(node, sets[child])
            shared = so_far & sets[child]
            sets[node] = np.where(shared, shared, so_far | sets[child])
    changes = np.zeros(len(tree.lengths))
    for node in range(len(changes) - 1, -1, -1):
        above, own = sets[int(tree.parents[node])], sets[node]
        shared = above & own
        # Where the parent's state is in doubt, the change is shared among the branches around it.
        changes[node] = counts @ (1 - np.bitwise_count(shared) / np.bitwise_count(above))
        sets[node] = np.where(shared, shared, own)
    differing = np.minimum((changes + 0.3) / counts.sum(), 0.7)
    return differing / (1 - differing)
