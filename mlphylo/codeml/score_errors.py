"""Standard errors as codeml finds them: from the spread of the sites' scores, not the curvature."""

from collections.abc import Callable, Mapping

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.estimates.information import FLAT
from mlphylo.fitting.surface import Surface

Listed = Callable[[Mapping[str, float], FloatArray], list[float]]


def score_errors(surface: Surface, natural: FloatArray, listed: Listed) -> FloatArray:
    """Return the errors of a function of the estimates and the lengths; NaN where there is none.

    Values on a bound are held there, since the normal approximation does not apply to them.
    """
    coordinates, counts = surface.coordinates, surface.setup.patterns.counts
    x = coordinates.x_of(natural)
    scales = surface.scales(x)

    def evaluate(moved: FloatArray) -> FloatArray:
        point = coordinates.natural(moved)
        surface.value(point)
        return np.append(surface.engine.pattern_log_likelihoods(), listed(*surface.split(point)))

    inside = np.flatnonzero((x > 1e-6) & (x < coordinates.ceiling - 1e-9))
    slopes = np.zeros((len(inside), len(evaluate(x))))
    for row, k in zip(slopes, inside, strict=True):
        step = np.zeros(len(x))
        step[k] = min(1e-3 / scales[k], x[k] / 10, (coordinates.ceiling[k] - x[k]) / 10)
        row[:] = (evaluate(x + step) - evaluate(x - step)) / (2 * step[k] * scales[k])
    scores, changes = np.split(slopes, [len(counts)], axis=1)
    information, directions = np.linalg.eigh((scores * counts) @ scores.T)
    squares, seen = (directions.T @ changes) ** 2, information > FLAT
    variances = (squares[seen] / information[seen, None]).sum(axis=0)
    unseen = squares[~seen].sum(axis=0) > 1e-4 * squares.sum(axis=0)
    return np.sqrt(np.where(unseen | (variances == 0), np.nan, variances))
