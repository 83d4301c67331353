"""The partial likelihoods on both sides of one branch.

With them, the likelihood under any number of other matrices on that branch costs one product each,
and not one pass over the tree. The process must be reversible.
"""

from typing import NamedTuple

import numpy as np

from mlphylo.arrays import FloatArray, IntArray
from mlphylo.likelihood.plan import Patterns


class Sides(NamedTuple):
    """For each pattern and state, the probability of the tips at each end of a branch."""

    above: FloatArray  # (pattern, state), with the root's frequencies in it
    below: FloatArray  # (pattern, state)
    log_scales: FloatArray  # (pattern): what was divided out of the two

    def likelihoods(self, matrices: FloatArray) -> FloatArray:
        """Return the scaled likelihood under each of `matrices`, shape (matrix, pattern)."""
        return np.array([np.vecdot(self.above @ matrix, self.below) for matrix in matrices])

    def log_likelihoods(self, matrices: FloatArray) -> FloatArray:
        """Return each pattern's lnL under each of `matrices`, shape (matrix, pattern)."""
        with np.errstate(divide="ignore"):
            return np.log(self.likelihoods(matrices)) + self.log_scales


def sides_of(
    branch: int, parents: IntArray, patterns: Patterns, matrices: FloatArray, root: FloatArray
) -> Sides:
    """Prune towards a branch from both ends. `matrices` holds P, (branch, from, to)."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in parents]
    for node, parent in enumerate(parents[:-1].tolist()):
        neighbours[parent].append((node, node))
        neighbours[node].append((parent, node))
    tips = [node for node, links in enumerate(neighbours) if len(links) == 1]
    codes, sets = dict(zip(tips, patterns.codes, strict=True)), patterns.state_sets.astype(float)
    log_scales = np.zeros(len(patterns.counts))

    def partial(end: int) -> FloatArray:
        order, pending = [], [(end, branch, -1)]
        while pending:
            node, arrival, _ = step = pending.pop()
            order.append(step)
            pending += [(ahead, link, node) for ahead, link in neighbours[node] if link != arrival]
        products: dict[int, FloatArray] = {}
        for node, link, towards in reversed(order[1:]):
            if node in codes:
                message = (sets @ matrices[link].T)[codes[node]]
            else:
                message = products.pop(node) @ matrices[link].T
            if towards in products:
                message *= products[towards]
                sizes = np.maximum(message @ root, 1e-300)
                message *= (1 / sizes)[:, None]
                np.add(log_scales, np.log(sizes), out=log_scales)
            products[towards] = message
        return sets[codes[end]] if end in codes else products[end]

    return Sides(partial(int(parents[branch])) * root, partial(branch), log_scales)
