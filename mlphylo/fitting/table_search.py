"""Find the peaks of a mixture on a table, from many starts, for the exact climb to begin at."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.fitting.guides import PROBE
from mlphylo.fitting.parallel_ascent import ascend_together
from mlphylo.fitting.table_surface import TableSurface
from mlphylo.models.base import Parameter

CLEAR_GAIN = 80.0
"""Classes that gain less than this over one ω can be arranged in many ways of like fit."""

MOST_ROUNDS = 5
AGREED = 0.5
"""A round in which this share of the starts returns to the top, and none passes it, is the last."""

NEAR_BOUND = 0.2
"""The share of random values put just above their lower bound, where narrow peaks often lie."""

MARGIN = 1.0
"""The table holds some of the estimates, so a peak this far below its best may be the true top."""

MOST_PEAKS = 4
ALIKE = 0.02
"""Two mixtures are one peak if their sites' lnL differ by less than this sum of squares."""

ALONG_A_RIDGE = 0.15
VALLEY = 0.005
FLATTEST = 0.5


class TablePeak(NamedTuple):
    """A peak of the table.

    Attributes:
        natural: The parameters, then the branch lengths.
        probes: A row like it, then rows `PROBE` standard errors away along each axis of the peak.
        by_pattern: Each pattern's lnL on the table, which tells one peak from another.
    """

    natural: FloatArray
    probes: FloatArray
    by_pattern: FloatArray


def random_values(
    parameters: Sequence[Parameter], count: int, random: np.random.Generator
) -> FloatArray:
    """Draw rows of values over the orders of magnitude in use. Proportions are not normalised."""
    columns = []
    for parameter in parameters:
        if parameter.simplex:
            columns.append(random.gamma(0.8, size=count) + 0.01)
            continue
        high = min(parameter.upper - parameter.lower, max(60 * parameter.start, 20))
        low = min(parameter.start - parameter.lower, high) / 40 or high / 1e3
        above = np.exp(random.uniform(np.log(low), np.log(high), count))
        columns.append(
            parameter.lower + np.where(random.random(count) < NEAR_BOUND, low / 20, above)
        )
    values = np.array(columns).T
    for simplex in {parameter.simplex for parameter in parameters} - {""}:
        members = [parameter.simplex == simplex for parameter in parameters]
        values[:, members] /= values[:, members].sum(axis=1, keepdims=True)
    return values


def _distinct(surface: TableSurface, points: FloatArray) -> list[int]:
    """Return the first point of each peak, given points from the highest down.

    A point belongs to an earlier one's peak if their sites are alike. On a ridge that is flat on
    the table, the exact likelihood can have a peak at each end, so distant points both count.
    """
    by_pattern = surface.pattern_log_likelihoods(points)
    values = by_pattern @ surface.counts
    firsts: list[int] = []
    others = np.arange(len(points))
    while len(others) and len(firsts) < MOST_PEAKS:
        first, others = int(others[0]), others[1:]
        firsts.append(first)
        if len(others):
            apart = (by_pattern[others] - by_pattern[first]) ** 2 @ surface.counts
            valley = surface.values((points[others] + points[first]) / 2) < values[others] - VALLEY
            others = others[apart > np.where(valley, ALIKE, ALONG_A_RIDGE)]
    return firsts


def _probes(surface: TableSurface, point: FloatArray) -> FloatArray:
    steps = np.diag(np.where(point > 0.01, -PROBE, PROBE))
    gradients = surface.gradients(np.vstack([point, point + steps]))[1]
    hessian = (gradients[1:] - gradients[0]) / np.diag(steps)[:, None]
    curvatures, axes = np.linalg.eigh(-(hessian + hessian.T) / 2)
    moves = PROBE * axes.T / np.sqrt(np.maximum(curvatures, FLATTEST))[:, None]
    inside = np.clip(point, surface.bounds[0] + 2 * PROBE, surface.bounds[1] - 2 * PROBE)
    return surface.naturals(np.vstack([inside, inside + moves]))


def _mutants(
    surface: TableSurface, best: FloatArray, count: int, random: np.random.Generator
) -> FloatArray:
    """Return the best point with some variables drawn afresh, and often one class made rare."""
    fresh = surface.points_of(random_values(surface.parameters, count, random))
    n_free, shares = len(surface.coordinates.free), surface.coordinates.shares
    kept = np.append(np.maximum(np.abs(best[:n_free]), 0.03), best[n_free:])
    kept[shares] = np.maximum(kept[shares], 0.12)
    points = np.where(random.random(fresh.shape) < 0.4, fresh, kept)
    if len(shares):
        points[np.arange(0, count, 2), random.choice(shares, (count + 1) // 2)] = 0.12
    return np.clip(points, *surface.bounds)


def _count(surface: TableSurface) -> int:
    """Return the number of starts in a round."""
    per_variable = 2 if surface.model.new_background else 1
    doubt = np.clip(CLEAR_GAIN / max(surface.gain_of_classes, 1), 1, 4)
    return round(per_variable * doubt * len(surface.bounds[0]))


def _explore(
    surface: TableSurface, given: FloatArray, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Climb from random points, then in rounds from mutants of the best. Return all that ended."""
    count = _count(surface)
    starts = surface.points_of(np.vstack([given, random_values(surface.parameters, count, random)]))
    points, values = starts[:0], np.zeros(0)
    for _ in range(MOST_ROUNDS):
        best = values.max(initial=-np.inf)
        variances = np.full(starts.shape, 2 / surface.counts.sum())
        ends, reached = ascend_together(surface.gradients, starts, variances, surface.bounds, best)
        points, values = np.vstack([points, ends]), np.append(values, reached)
        if reached.max() < best + 0.005 and np.mean(reached > best - 0.02) >= AGREED:
            break
        starts = _mutants(surface, points[values.argmax()], count, random)
    return points, values


def table_peaks(
    surface: TableSurface, given: FloatArray, random: np.random.Generator
) -> list[TablePeak]:
    """Return the distinct peaks near the top, highest first. `given` has rows of starts."""
    points, values = _explore(surface, given, random)
    order = np.argsort(-values, kind="stable")
    points = points[order[values[order] >= values.max() - MARGIN]]
    n_free = len(surface.coordinates.free)
    points[:, :n_free] = np.abs(points[:, :n_free])
    points = points[_distinct(surface, points)]
    rows = zip(
        surface.naturals(points), points, surface.pattern_log_likelihoods(points), strict=True
    )
    return [TablePeak(natural, _probes(surface, point), logs) for natural, point, logs in rows]
