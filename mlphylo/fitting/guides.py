"""The curvature around a start, pieced together so that the climb begins like Newton's method.

A table knows the selection's parameters and the overall length of the tree. A smaller model knows
how the mutation rates and the branches trade off against each other, which is much the same in
every model.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.fitting.coordinates import Coordinates
from mlphylo.fitting.optimiser import Curvature
from mlphylo.fitting.surface import Surface

MOST_MEASURED = 120
"""Measuring costs a gradient for each coordinate, which a larger tree would never earn back."""

PROBE = 1e-3
STEP = 0.02
FLATTEST = 0.02


@dataclass(frozen=True, eq=False)
class Shape:
    """The negative Hessian of one model, in scaled coordinates that other models have too."""

    labels: tuple[Hashable, ...]
    hessian: FloatArray


def measure_shape(surface: Surface, natural: FloatArray) -> Shape | None:
    """Take differences of the gradient, in the coordinates that belong to no class."""
    coordinates = surface.coordinates
    shared = [k for k, label in enumerate(coordinates.labels) if label is not None]
    if not 0 < len(shared) <= MOST_MEASURED:
        return None
    x = coordinates.x_of(natural)
    scales = surface.scales(x)

    def gradient(moved: FloatArray) -> FloatArray:
        slopes = surface.gradient(coordinates.natural(moved))[1]
        return (coordinates.pull(moved, slopes) / scales)[shared]

    here = gradient(x)
    rows = np.array([here - gradient(x + step) for step in np.diag(STEP / scales)[shared]]) / STEP
    return Shape(tuple(coordinates.labels[k] for k in shared), (rows + rows.T) / 2)


@dataclass(frozen=True, eq=False)
class Guide:
    """What is known of the curvature around a start.

    Attributes:
        shape: A smaller model's curvature, for the directions that the probes leave out.
        probes: A natural vector, then one moved by `PROBE` standard errors along each known axis.
    """

    shape: Shape | None
    probes: FloatArray | None = None

    def curvature(self, coordinates: Coordinates, scales: FloatArray) -> Curvature:
        """Translate it into a climb's coordinates."""
        known = np.zeros((len(scales), 0))
        if self.probes is not None:
            points = np.array([coordinates.x_of(natural) for natural in self.probes]) * scales
            known = (points[1:] - points[0]).T / PROBE
        places = {label: place for place, label in enumerate(coordinates.labels)}
        if self.shape is None or not set(self.shape.labels) <= set(places):
            return Curvature(len(scales), known)
        own = [places[label] for label in self.shape.labels]
        curvatures, axes = np.linalg.eigh(self.shape.hessian)
        roots = np.sqrt(np.maximum(np.abs(curvatures), FLATTEST))
        # Where that curvature is the identity, leave out what the probes have covered.
        covered, sizes, _ = np.linalg.svd(roots[:, None] * (axes.T @ known[own]))
        rest = np.zeros((len(scales), len(own) - np.count_nonzero(sizes > 0.3)))
        rest[own] = axes / roots @ covered[:, len(own) - rest.shape[1] :]
        return Curvature(len(scales), np.hstack([known, rest]))
