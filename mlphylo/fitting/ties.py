"""Branch lengths that follow from fewer numbers: the ages under a clock, or one scale."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.data.tree import Tree
from mlphylo.fitting.coordinates import LENGTH_KNEE, MAX_LENGTH, Coordinates
from mlphylo.models.base import Parameter

SHORTEST_TREE = 1e-9
"""A scaled tree never shrinks to nothing, so that a fit's own tree still has the proportions."""


class Tie(Protocol):
    """Maps the values of its own `parameters` to all the branch lengths."""

    parameters: list[Parameter]

    def lengths(self, values: FloatArray) -> FloatArray:
        """Return the branch lengths."""

    def values(self, lengths: FloatArray) -> FloatArray:
        """Undo `lengths`. Lengths that break the tie give values that come near them."""

    def pull(self, values: FloatArray, by_length: FloatArray) -> FloatArray:
        """Return the derivative by the values, given that by the lengths."""

    def information(self, values: FloatArray, of_length: FloatArray) -> FloatArray:
        """Return a rough information in each value, given that in each length."""


class Proportional:
    """Given lengths, times one scale. The value is their mean, whatever unit they came in."""

    def __init__(self, given: FloatArray) -> None:
        self._shape = given / given.mean()
        upper = MAX_LENGTH / self._shape.max()
        lower = SHORTEST_TREE / len(given)
        self.parameters = [Parameter("mean length", upper / 2, lower, upper, LENGTH_KNEE)]

    def lengths(self, values: FloatArray) -> FloatArray:
        return values[0] * self._shape

    def values(self, lengths: FloatArray) -> FloatArray:
        return np.array([lengths.mean()])

    def pull(self, values: FloatArray, by_length: FloatArray) -> FloatArray:
        return np.array([by_length @ self._shape])

    def information(self, values: FloatArray, of_length: FloatArray) -> FloatArray:
        return np.array([of_length @ self._shape**2])


class Clock:
    """Tips of age 0. The values are each inner node's age as a share of its parent's, and last the
    age of the root. Within their bounds no branch can be negative.
    """

    def __init__(self, tree: Tree) -> None:
        self._children, self._parents = tree.children, tree.parents[:-1]
        self._inner = [node for node, below in enumerate(tree.children) if below]
        self._above = self._parents[self._inner[:-1]]
        self.parameters = [
            *(Parameter(f"age {k}", 0.5, upper=1.0, knee=LENGTH_KNEE) for k in self._inner[:-1]),
            Parameter("root age", 0.1, upper=MAX_LENGTH, knee=LENGTH_KNEE),
        ]

    def _ages(self, values: FloatArray) -> FloatArray:
        ages = np.zeros(len(self._children))
        ages[self._inner] = values
        for node in reversed(self._inner[:-1]):
            ages[node] *= ages[self._parents[node]]
        return ages

    def _gathered(self, by_node: FloatArray, factors: FloatArray) -> FloatArray:
        """Return for each inner node its own term, plus its inner children's sums times factors."""
        sums = by_node.copy()
        for node, factor in zip(self._inner[:-1], factors, strict=True):
            sums[self._parents[node]] += factor * sums[node]
        return sums[self._inner]

    def lengths(self, values: FloatArray) -> FloatArray:
        ages = self._ages(values)
        return ages[self._parents] - ages[:-1]

    def values(self, lengths: FloatArray) -> FloatArray:
        ages = np.zeros(len(self._children))
        for node in self._inner:
            below = list(self._children[node])
            # The mean over the children, unless that would leave one of them almost no branch.
            mean = (ages[below] + lengths[below]).mean()
            ages[node] = max(mean, (ages[below] + lengths[below] / 10).max())
        own, above = ages[self._inner[:-1]], ages[self._above]
        return np.append(np.divide(own, above, out=np.zeros(len(own)), where=above > 0), ages[-1])

    def pull(self, values: FloatArray, by_length: FloatArray) -> FloatArray:
        by_age = np.append(-by_length, 0.0)
        np.add.at(by_age, self._parents, by_length)
        return self._gathered(by_age, values[:-1]) * np.append(self._ages(values)[self._above], 1.0)

    def information(self, values: FloatArray, of_length: FloatArray) -> FloatArray:
        lengths, own = self.lengths(values), self._inner[:-1]
        changes = of_length * lengths**2
        # A value scales all the branches below its node, and shortens the one above.
        below = self._gathered(np.bincount(self._parents, changes).astype(float), np.ones(len(own)))
        # A branch that starts near 0 may have to grow, so it must not make the steps tiny.
        above = changes[own] / (1.01 - values[:-1]) ** 2
        return below / (values**2 + 1e-60) + np.append(above, 0.0)


class TiedCoordinates(Coordinates):
    """Coordinates in which a tie's values stand for the lengths. They come last in `free`."""

    def __init__(
        self, parameters: Sequence[Parameter], fixed: Mapping[str, float], tie: Tie
    ) -> None:
        super().__init__([*parameters, *tie.parameters], fixed, np.zeros(0))
        self.names, self._tie = self.names[: len(parameters)], tie

    def _split(self, vector: FloatArray) -> tuple[FloatArray, FloatArray]:
        return vector[: len(self.names)], vector[len(self.names) :]

    def natural(self, x: FloatArray) -> FloatArray:
        estimates, values = self._split(super().natural(x))
        return np.append(estimates, self._tie.lengths(values))

    def pull(self, x: FloatArray, by_natural: FloatArray) -> FloatArray:
        values = self._split(super().natural(x))[1]
        by_parameter, by_length = self._split(by_natural)
        return super().pull(x, np.append(by_parameter, self._tie.pull(values, by_length)))

    def length_information(self, x: FloatArray, roots: FloatArray) -> FloatArray:
        values = self._split(super().natural(x))[1]
        own = np.sqrt(self._tie.information(values, roots**2))
        return super().pull(x, np.append(np.zeros(len(self.names)), own)) ** 2

    def x_of(self, natural: FloatArray) -> FloatArray:
        estimates, lengths = self._split(natural)
        return super().x_of(np.append(estimates, self._tie.values(lengths)))
