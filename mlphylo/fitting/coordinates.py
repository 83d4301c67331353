"""The variables that the optimiser moves, and the parameters that they stand for.

A free value is `lower + knee · sinh²(x)`. Near its bound x is a square root, in which the
information in a count of changes is constant and the bound is an ordinary smooth maximum. Far from
it, x is a logarithm. Free proportions are `x² / Σx²` of what the fixed ones leave.
"""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.errors import InputError, listing
from mlphylo.models.base import Parameter

MAX_LENGTH = 100.0
LENGTH_KNEE = 0.5


def check_fixed(parameters: Sequence[Parameter], fixed: Mapping[str, float], model: str) -> None:
    """Refuse fixed values that the model has no place for."""
    by_name = {parameter.name: parameter for parameter in parameters}
    for name, value in fixed.items():
        if name not in by_name:
            known = listing(by_name, 20) or "none"
            raise InputError(f"{model} has no parameter {name!r}. Its parameters are: {known}.")
        parameter = by_name[name]
        if not parameter.lower <= value <= parameter.upper:
            raise InputError(
                f"{model}: {name} is fixed at {value:g}, but it runs from {parameter.lower:g} to "
                f"{parameter.upper:g}."
            )
    for simplex in {by_name[name].simplex for name in fixed} - {""}:
        names = [parameter.name for parameter in parameters if parameter.simplex == simplex]
        total = sum(fixed.get(name, 0.0) for name in names)
        if total > 1 + 5e-3 or (set(names) <= set(fixed) and total < 1 - 5e-3):
            raise InputError(
                f"{model}: the proportions {listing(names)} must sum to 1, but the fixed ones sum "
                f"to {total:g}. Correct them, or leave one free."
            )


class Coordinates:
    """Maps x to the *natural* vector: the model's parameters, then the branch lengths."""

    def __init__(
        self, parameters: Sequence[Parameter], fixed: Mapping[str, float], lengths: FloatArray
    ) -> None:
        """`lengths` holds the fixed branch lengths, and NaN for those to estimate."""
        self.names = [parameter.name for parameter in parameters]
        self._base = np.append([fixed.get(name, math.nan) for name in self.names], lengths)
        simplices: dict[str, list[int]] = {}
        for position, parameter in enumerate(parameters):
            simplices.setdefault(parameter.simplex, []).append(position)
        simplices.pop("", None)
        group = np.full(len(self._base), -1)
        rests: list[float] = []
        for members in map(np.array, simplices.values()):
            free = members[np.isnan(self._base[members])]
            rest = max(0.0, 1 - float(np.nansum(self._base[members])))
            if len(free) > 1 and rest > 0:
                group[free] = len(rests)
                rests.append(rest)
            else:  # Rounded proportions are made to sum to exactly 1.
                self._base[free] = rest
                self._base[members] /= self._base[members].sum()
        self.free = np.flatnonzero(np.isnan(self._base))
        # What each coordinate is, for another model to recognise; None if it is this model's own.
        own = [None if p.of_class else p.name for p in parameters]
        labels = [*own, *((branch, len(lengths)) for branch in range(len(lengths)))]
        self.labels: tuple[Hashable, ...] = tuple(labels[k] for k in self.free.tolist())
        ranges = [(p.lower, p.upper, p.knee) for p in parameters]
        ranges += [(0.0, MAX_LENGTH, LENGTH_KNEE)] * len(lengths)
        self.lower, self.upper, self._knee = np.reshape(ranges, (-1, 3))[self.free].T
        self._flipped = np.flatnonzero(
            np.isin(self.free, [k for k, p in enumerate(parameters) if p.reciprocal])
        )
        self._floor, self._roof = self.lower.copy(), self.upper.copy()
        self._floor[self._flipped] = 1 / self.upper[self._flipped]
        self._roof[self._flipped] = 1 / self.lower[self._flipped]
        self.shares = np.flatnonzero(group[self.free] >= 0)
        self._group = group[self.free][self.shares]
        self._rest = np.array(rests)[self._group]
        self.n_free = len(self.free) - len(rests)
        self.ceiling = np.arcsinh(np.sqrt((self._roof - self._floor) / self._knee))
        self.ceiling[self.shares] = np.inf

    def group_sums(self, by_share: FloatArray) -> FloatArray:
        """Return for each free proportion the sum over its simplex."""
        if by_share.ndim > 1:
            return by_share @ (self._group[:, None] == self._group)
        return np.bincount(self._group, by_share)[self._group]

    def natural(self, x: FloatArray) -> FloatArray:
        """Return the parameters and branch lengths at `x`, or at each of its rows."""
        values = self._floor + self._knee * np.sinh(x) ** 2
        if len(self._flipped):
            values[..., self._flipped] = 1 / values[..., self._flipped]
        values = np.minimum(np.maximum(values, self.lower), self.upper)
        if len(self.shares):
            squares = x[..., self.shares] ** 2
            values[..., self.shares] = self._rest * squares / self.group_sums(squares)
        natural = np.empty((*x.shape[:-1], len(self._base)))
        natural[...] = self._base
        natural[..., self.free] = values
        return natural

    def pull(self, x: FloatArray, by_natural: FloatArray) -> FloatArray:
        """Return the derivative by `x`, given that by the natural vector."""
        slopes = by_natural[self.free]
        by_x = slopes * self._knee * np.sinh(2 * x)
        for k in self._flipped:
            by_x[k] /= -((self._floor[k] + self._knee[k] * math.sinh(x[k]) ** 2) ** 2)
        if len(self.shares):
            own, slopes = x[self.shares], slopes[self.shares]
            total = self.group_sums(own**2)
            mean = self.group_sums(slopes * own**2) / total
            by_x[self.shares] = 2 * self._rest * own / total * (slopes - mean)
        return by_x

    def length_information(self, x: FloatArray, roots: FloatArray) -> FloatArray:
        """Return the information in each coordinate, given its square root for each length."""
        return self.pull(x, np.append(np.zeros(len(self.names)), roots)) ** 2

    def x_of(self, natural: FloatArray) -> FloatArray:
        """Return the coordinates of a natural vector, moved just inside the lower bounds."""
        values = np.clip(natural[self.free], self.lower, self.upper)
        values[self._flipped] = 1 / values[self._flipped]
        x = np.arcsinh(np.sqrt((values - self._floor) / self._knee))
        shares = values[self.shares] + 1e-300
        x[self.shares] = np.sqrt(shares / self.group_sums(shares))
        return np.maximum(x, 1e-7)
