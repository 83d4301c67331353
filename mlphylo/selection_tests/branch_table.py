"""The best mixture of ω for one branch, searched on a table while the rest of the tree is held.

Times are in the unit that gives one substitution per codon when ω is 1.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from mlphylo.arrays import FloatArray, IntArray
from mlphylo.fitting.parallel_ascent import ascend_together
from mlphylo.likelihood.sides import Sides
from mlphylo.models.codon.adaptive import HIGHEST_OMEGA, Mixture

LOG_OMEGAS = np.linspace(np.log(1e-4), np.log(HIGHEST_OMEGA), 37)
LOG_TIMES = np.linspace(np.log(1e-8), np.log(100), 47)

STENCIL = 6
"""The table is interpolated by a polynomial through this many points along each axis."""
_LAGRANGE = np.linalg.inv(polynomial.polyvander(np.arange(STENCIL), STENCIL - 1))

NOISE = 1e-16
"""A probability from an eigendecomposition means nothing below this."""

LAST_OMEGAS = (0.3, 1.0, 3.0, 10.0, 30.0, 300.0, 1e4)
LAST_SHARES = (0.01, 0.04, 0.15, 0.5)
OTHER_OMEGAS = (0.01, 0.1, 0.6)
LARGEST_LOGIT = 12.0


class Branch(NamedTuple):
    """All that belongs to one branch."""

    time: float
    mixture: Mixture


class Spectra:
    """The eigendecompositions of a reversible Q(ω) = synonymous + ω nonsynonymous, on the grid."""

    def __init__(self, synonymous: FloatArray, nonsynonymous: FloatArray, root: FloatArray) -> None:
        self.roots = np.sqrt(root)
        rates = synonymous + np.exp(LOG_OMEGAS)[:, None, None] * nonsynonymous
        values, self.vectors = np.linalg.eigh(self.roots[:, None] * rates / self.roots)
        exponents = np.exp(LOG_TIMES)[:, None] * np.minimum(values, 0)[:, None]
        self.decays = np.expm1(exponents)  # (ω, time, eigenvalue), less the identity's 1


def _stencil(grid: FloatArray, at: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the grid points around `at`, and their weights in the value and in the slope."""
    step = grid[1] - grid[0]
    place = (at - grid[0]) / step
    first = np.clip(place.astype(int) - (STENCIL // 2 - 1), 0, len(grid) - STENCIL)
    degrees = np.arange(STENCIL)
    powers = (place - first)[..., None] ** degrees
    weights = powers @ _LAGRANGE, powers[..., :-1] * (degrees[1:] / step) @ _LAGRANGE[1:]
    return first[..., None] + degrees, np.stack(weights, axis=-2)


def _softmax(logits: FloatArray) -> FloatArray:
    """Return shares from the logarithms of their ratios to the first."""
    odds = np.exp(np.concatenate([np.zeros((*logits.shape[:-1], 1)), logits], axis=-1))
    return odds / odds.sum(axis=-1, keepdims=True)


@cache
def _shapes(count: int, highest: float) -> tuple[FloatArray, FloatArray]:
    """Return ω and shares to start from, (last ω, variant, class)."""
    omega, shares = [], []
    lasts = [last for last in LAST_OMEGAS if last <= highest]
    for last, share, other in product(lasts, LAST_SHARES, OTHER_OMEGAS):
        if count == 1:
            omega.append([last * other / OTHER_OMEGAS[-1]])
            shares.append([1.0])
        else:
            omega.append([other, *np.linspace(1, other, count - 1)[:-1], last])
            lower = 0.3 ** np.arange(count - 1)
            shares.append([*(1 - share) * lower / lower.sum(), share])
    return np.reshape(omega, (len(lasts), -1, count)), np.reshape(shares, (len(lasts), -1, count))


class BranchTable:
    """Each pattern's likelihood for every ω and time of the grid on one branch.

    A point of the search is the log time, each class's log ω, and the logits of the shares.
    """

    def __init__(self, spectra: Spectra, sides: Sides, counts: FloatArray) -> None:
        above, below = (sides.above / spectra.roots).T, (sides.below * spectra.roots).T
        unchanged = np.vecdot(sides.above, sides.below)
        floor = NOISE * np.linalg.norm(above, axis=0) * np.linalg.norm(below, axis=0) + 1e-300
        self._counts = counts
        self._table = np.empty((len(LOG_OMEGAS), len(LOG_TIMES), len(counts)))
        for rows, vectors, decays in zip(self._table, spectra.vectors, spectra.decays, strict=True):
            changed = decays @ ((vectors.T @ above) * (vectors.T @ below))
            rows[:] = np.maximum(unchanged + changed, floor)
        self._logs = np.log(self._table)

    def _evaluate(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        count = points.shape[1] // 2
        times, by_time = _stencil(LOG_TIMES, points[:, 0])
        omegas, by_omega = _stencil(LOG_OMEGAS, points[:, 1 : 1 + count])
        shares = _softmax(points[:, 1 + count :])
        around = self._logs[omegas[..., None], times[:, None, None]]  # (start, class, ω, time, …)
        along = by_time[:, None, None] @ around
        at_time = by_omega @ along[:, :, :, 0]
        time_slopes = (by_omega[:, :, :1] @ along[:, :, :, 1])[:, :, 0]
        joint = shares[..., None] * np.exp(at_time[:, :, 0])
        total = joint.sum(axis=1)
        sites = joint * (self._counts / total)[:, None]
        slopes = [
            np.vecdot(sites, time_slopes).sum(axis=1, keepdims=True),
            np.vecdot(sites, at_time[:, :, 1]),
            (sites.sum(axis=2) - shares * self._counts.sum())[:, 1:],
        ]
        return np.log(total) @ self._counts, np.hstack(slopes)

    def _starts(self, count: int, highest: float) -> FloatArray:
        """Return for each level of the last ω the best of a few mixtures, at its best time."""
        points = []
        for omega, shares in zip(*_shapes(count, highest), strict=True):
            nearest = np.abs(np.log(omega)[..., None] - LOG_OMEGAS).argmin(axis=-1)
            mixed = np.einsum("vk,vktp->vtp", shares, self._table[nearest])
            values = np.log(mixed) @ self._counts
            variant, time = np.unravel_index(values.argmax(), values.shape)
            logits = np.log(shares[variant, 1:] / shares[variant, 0])
            points.append([LOG_TIMES[time], *np.log(omega[variant]), *logits])
        return np.array(points)

    def best(self, count: int, *, neutral: bool = False) -> Branch:
        """Return the best branch with `count` classes. If `neutral`, its last ω is 1."""
        lower = np.full(2 * count, -LARGEST_LOGIT)
        upper = np.full(2 * count, LARGEST_LOGIT)
        lower[0], upper[0] = LOG_TIMES[0], LOG_TIMES[-1]
        lower[1 : 1 + count], upper[1:count], upper[count] = LOG_OMEGAS[0], 0.0, LOG_OMEGAS[-1]
        if neutral:
            lower[count] = upper[count] = 0.0
        starts = np.clip(self._starts(count, 1.0 if neutral else HIGHEST_OMEGA), lower, upper)
        variances = np.full(starts.shape, 0.3)
        variances[:, 0] = 0.05
        points, values = ascend_together(self._evaluate, starts, variances, (lower, upper), -np.inf)
        point = points[values.argmax()]
        omega, shares = np.exp(point[1 : 1 + count]), _softmax(point[1 + count :])
        order = np.argsort(omega, kind="stable")
        return Branch(float(np.exp(point[0])), Mixture(omega[order], shares[order]))
