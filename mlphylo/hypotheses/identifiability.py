"""Count the free parameters that fixed values have left without an effect of their own.

Holding a class's proportion at 0 idles its ω. Holding two classes at one ω leaves only the sum of
their proportions. Such a parameter is no degree of freedom, whatever the model.
"""

from collections.abc import Mapping

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.fitting.coordinates import Coordinates
from mlphylo.likelihood.process import Process, parts_and_shares
from mlphylo.models.base import Context, Model, Values

STEP = 1e-5
NO_EFFECT = 1e-7
"""A derivative below this is the rounding of central differences."""


def _signature(process: Process[FloatArray], size: int) -> FloatArray:
    """Return means of random functions over the classes, which only an equal mixture shares."""
    random = np.random.default_rng(0)
    kinds = np.unique(process.matrix_of, axis=1)
    by_matrix = np.sqrt(process.rates) @ random.normal(size=(process.rates.shape[1], size))
    if process.parts is not None:
        parts, shares = parts_and_shares(process)
        waves = np.cos(by_matrix + random.uniform(0, 2 * np.pi, size))
        by_matrix = (shares[..., None] * waves[parts]).sum(axis=1)
    angles = (by_matrix[kinds] * random.normal(size=(kinds.shape[1], size))).sum(axis=1)
    angles *= np.sqrt(process.speeds)[:, None]
    angles += process.root @ random.normal(size=(process.root.shape[-1], size))
    n_mixtures = process.n_groups * process.n_alternatives
    phases = random.uniform(0, 2 * np.pi, (n_mixtures, size))
    angles += np.repeat(phases, len(angles) // n_mixtures, axis=0)
    return process.weights @ np.cos(angles)


def idle_parameters(model: Model, context: Context, fixed: Mapping[str, float]) -> int:
    """Return how many directions of the free parameters leave the process unchanged."""
    parameters = model.parameters(context)
    coordinates = Coordinates(parameters, fixed, np.zeros(0))
    if not coordinates.n_free:
        return 0
    x = coordinates.x_of(np.array([parameter.start for parameter in parameters]))
    x *= np.random.default_rng(0).uniform(0.5, 1, len(x))  # so that no two classes coincide

    def signature(moved: FloatArray) -> FloatArray:
        estimates = dict(zip(coordinates.names, coordinates.natural(moved).tolist(), strict=True))
        return _signature(model.process(Values.of(estimates), context), 2 * len(x) + 10)

    slopes = [(signature(x + h) - signature(x - h)) / (2 * STEP) for h in STEP * np.eye(len(x))]
    return coordinates.n_free - int(np.linalg.matrix_rank(np.array(slopes), tol=NO_EFFECT))
