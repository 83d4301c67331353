"""The maximum of M0 for two sequences, by Fisher scoring on their table of codon pairs.

A pair has three parameters and no tree, so the general search spends its time on setting up.
Whatever is not settled here beyond doubt is left to that search.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlphylo.arrays import BoolArray, FloatArray, IntArray
from mlphylo.models.base import Context, Model, Values
from mlphylo.models.codon.model import MAX_OMEGA, CodonModel
from mlphylo.models.codon.mutation import KAPPA
from mlphylo.models.codon.site_classes import OmegaClasses
from mlphylo.models.settings import is_built_in

# The search is in the logarithms of the synonymous transversion rate, κ and ω.
_LOWER = np.log([1e-30, KAPPA.lower, 1e-7])
_UPPER = np.log([1e30, KAPPA.upper, MAX_OMEGA])
_SETTLED = 1e-9
"""Twice the lnL that one more step is expected to gain."""
_ROUNDING = 1e-11
"""A probability below this has too few right digits after an eigendecomposition."""
_NEAR_SATURATION = 5.0
"""Beyond this many substitutions per codon, lnL is flat and can have several peaks."""


class Point(NamedTuple):
    """The likelihood at `x`, with its gradient and its expected information."""

    x: FloatArray
    log_likelihood: float
    gradient: FloatArray
    information: FloatArray
    least_probability: float


def has_one_ratio(model: Model, context: Context) -> bool:
    """Tell whether a model's rates are constants times κ for a transition and ω for a change."""
    return (
        type(model) is OmegaClasses
        and is_built_in(type(model.mutation_part))
        and [parameter.name for parameter in model.parameters(context)] == ["kappa", "omega"]
    )


class OneRatioPair:
    """Two rows of unambiguous codons, under a model for which `has_one_ratio` holds."""

    def __init__(
        self, codes: IntArray, model: CodonModel, context: Context, fixed: Mapping[str, float]
    ) -> None:
        self._changes = changes = model.changes(context)
        self._neutral, self._frequencies = model.neutral(Values.of({"kappa": 1.0}), context)
        self._size = size = len(self._frequencies)
        counts = np.bincount(codes[0].astype(np.int64) * size + codes[1], minlength=size**2)
        self._cells = np.flatnonzero(counts)
        self._counts = counts[self._cells]
        source, target = changes.pairs
        self._places = source * size + target
        self._seen = counts[self._places]
        self._powers = np.array([np.ones(len(source)), changes.transitions, changes.nonsynonymous])
        self._flux = self._neutral * self._frequencies[source]
        roots = np.sqrt(self._frequencies)
        self._balance, self._outer = roots[source] / roots[target], np.outer(roots, roots).ravel()
        self._n_different = int((codes[0] != codes[1]).sum())
        self._fixed = fixed
        self._free = np.array([True, "kappa" not in fixed, "omega" not in fixed])

    def _at(self, x: FloatArray) -> Point:
        size = self._size
        rates = self._powers * (self._neutral * np.exp(x @ self._powers))
        # The symmetric form of Qt, which is its own derivative by x[0], and the other two.
        flat = np.zeros((3, size * size))
        flat[:, self._places] = rates * self._balance
        flat[:, :: size + 1] = [-np.bincount(self._changes.pairs[0], r, size) for r in rates]
        matrices = flat.reshape(3, size, size)
        roots, vectors = np.linalg.eigh(matrices[0])
        growth = np.exp(roots)
        gaps = np.maximum(np.abs(roots[:, None] - roots), 1e-100)
        divided = np.maximum(growth[:, None], growth) * -np.expm1(-gaps) / gaps
        halves = np.empty((4, size, size))
        halves[0], halves[1] = vectors * growth, vectors * (roots * growth)
        halves[2:] = vectors @ (vectors.T @ matrices[1:] @ vectors * divided)
        whole = (halves.reshape(-1, size) @ vectors.T).reshape(4, -1)
        steps, slopes = np.maximum(whole[0], 1e-15), whole[1:]
        seen = steps[self._cells]
        return Point(
            x,
            float(self._counts @ np.log(seen * self._outer[self._cells])),
            slopes[:, self._cells] @ (self._counts / seen),
            self._counts.sum() * (slopes * (self._outer / steps)) @ slopes.T,
            float(seen.min()),
        )

    def _start(self) -> FloatArray:
        """Match the counts of single differences. A kind that is not seen starts on its bound."""
        x = np.zeros(3)
        for k, name in ((1, "kappa"), (2, "omega")):
            flux, kind = self._flux * np.exp(x @ self._powers), self._powers[k] > 0
            inside, outside = (
                (self._seen[part].sum() + 1e-9) / flux[part].sum() for part in (kind, ~kind)
            )
            if self._seen.sum() < self._n_different:  # multiple differences may hide that kind
                inside, outside = inside + 0.5 / flux.sum(), outside + 0.5 / flux.sum()
            x[k] = np.clip(np.log(inside / outside), _LOWER[k], _UPPER[k])
            if name in self._fixed:
                x[k] = np.log(max(self._fixed[name], 1e-12))
        t = -1.2 * np.log1p(-min(self._n_different / self._counts.sum(), 0.9))
        x[0] = np.log(t / (self._flux @ np.exp(x @ self._powers)))
        return x

    def _step(self, point: Point) -> FloatArray:
        """Return the scoring step, with the values that press on a bound held there."""
        low, high = point.x <= _LOWER, point.x >= _UPPER
        moving = self._free.copy()
        while True:
            step, block = np.zeros(3), point.information[np.ix_(moving, moving)]
            block = block + 1e-10 * np.diag(block.diagonal()) + 1e-30 * np.eye(len(block))
            step[moving] = np.linalg.solve(block, point.gradient[moving])
            if not (pressing := (low & (step < 0)) | (high & (step > 0))).any():
                return step
            outwards = pressing & (point.gradient * step > 0)
            moving &= ~(outwards if outwards.any() else pressing)

    def peak(self) -> Point | None:
        """Return the maximum, or None if the general search should find it."""
        if not self._n_different:
            return None
        point = self._at(self._start())
        for _ in range(40):
            step = self._step(point)
            if step @ point.gradient < _SETTLED:
                close = self.distances(point.x)[0] < _NEAR_SATURATION
                return point if close and point.least_probability > _ROUNDING else None
            step /= max(1, np.abs(step).max() / 2)
            for _ in range(8):
                x = np.where(self._free, np.clip(point.x + step, _LOWER, _UPPER), point.x)
                if (trial := self._at(x)).log_likelihood > point.log_likelihood:
                    break
                step /= 3
            else:
                return None
            point = trial
        return None

    def estimates(self, x: FloatArray) -> dict[str, float]:
        """Return κ and ω."""
        kappa, omega = (
            KAPPA.upper if x[1] >= _UPPER[1] else float(np.exp(x[1])),
            MAX_OMEGA if x[2] >= _UPPER[2] else float(np.exp(x[2])),
        )
        return {"kappa": kappa, "omega": 0.0 if x[2] <= _LOWER[2] else omega} | dict(self._fixed)

    def nonsynonymous_share(self, kappa: float) -> float:
        """Return the share of the sites that are nonsynonymous."""
        flux = self._flux * kappa**self._changes.transitions
        return float(flux @ self._powers[2] / flux.sum())

    def distances(self, x: FloatArray) -> FloatArray:
        """Return t, dN and dS."""
        estimates = self.estimates(x)
        share, omega = self.nonsynonymous_share(estimates["kappa"]), estimates["omega"]
        t = self._flux @ np.exp(x @ self._powers)
        ds = t / 3 / (1 - share + share * omega)
        return np.array([t, omega * ds, ds])

    def variances(self, peak: Point) -> FloatArray | None:
        """Return those of `distances` from the observed information, or None if that is flat."""
        inside: BoolArray = self._free & (peak.x > _LOWER) & (peak.x < _UPPER)
        moved = peak.x + 1e-5 * np.eye(3)[inside]
        bends = np.array([peak.gradient - self._at(x).gradient for x in moved])[:, inside] / 1e-5
        bends = (bends + bends.T) / 2
        if np.linalg.eigvalsh(bends)[0] < 1e-3:
            return None
        slopes = (np.array([self.distances(x) for x in moved]) - self.distances(peak.x)) / 1e-5
        return np.asarray((slopes * np.linalg.solve(bends, slopes)).sum(axis=0))
