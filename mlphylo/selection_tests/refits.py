"""Many climbs near one point, which share a measurement of the curvature there.

A branch's parameters trade off mainly against those of the branches that it meets. So distant
branches are probed by one gradient, and the cost of measuring does not grow with the tree. The
curvature only steers a climb: where it ends is decided by exact gradients.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from mlphylo.arrays import BoolArray, FloatArray, IntArray
from mlphylo.data.tree import Tree
from mlphylo.fitting.local_search import FINE, Climb, Experience
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.multistart import highest_peak
from mlphylo.fitting.optimiser import Curvature, Tolerance
from mlphylo.fitting.peaks import Peak, Start
from mlphylo.fitting.surface import Surface
from mlphylo.models.base import Model

STEP = 0.002
SHRINKAGE = 1e-4
FLATTEST = 0.02
UNMEASURED = 0.4
"""A typical curvature in scaled coordinates."""

EVERY_BRANCH = -1


def meetings(tree: Tree) -> BoolArray:
    """Tell for each pair of branches whether they share a node."""
    ends = np.array([np.arange(len(tree.lengths)), tree.parents[:-1]])
    return (ends[:, None, :, None] == ends[None, :, None, :]).any(axis=(0, 1))


def _owners(surface: Surface) -> IntArray:
    """Return the branch of each coordinate, or `EVERY_BRANCH`."""
    setup = surface.setup
    parameters = setup.model.parameters(setup.context)
    owners = [each.branches[0] if each.branches else EVERY_BRANCH for each in parameters]
    return np.append(owners, np.arange(len(setup.tree.lengths)))[surface.coordinates.free]


def _scales(surface: Surface, x: FloatArray) -> FloatArray:
    """Return `Surface.scales`, without its discount for the changes that a fast class hides.

    That discount is one for the whole tree, so a saturated branch would flatten every other's ω.
    It vanishes on a shrunken tree, whose information is otherwise in proportion to its lengths.
    """
    coordinates = surface.coordinates
    estimates, lengths = surface.split(coordinates.natural(x))
    shrunken = surface.natural(estimates, SHRINKAGE * lengths / (1 + lengths))
    information = (surface.scales(coordinates.x_of(shrunken)) ** 2 - 1) / SHRINKAGE
    is_length = coordinates.free >= len(estimates)
    return np.where(is_length, surface.scales(x), np.sqrt(1 + information))


def plain_climb(
    maximiser: Maximiser,
    model: Model,
    fixed: Mapping[str, float],
    start: Start,
    tolerance: Tolerance = FINE,
) -> Peak:
    """Climb with lengths in substitutions, and with no measured curvature.

    The unit of `Maximiser.climb` discounts a large ω. On a branch with no synonymous change, ω
    could then rise only along a ridge on which the length falls.
    """
    surface = maximiser.surface(model, fixed)
    natural = surface.natural(start.estimates, start.lengths)
    scales = _scales(surface, surface.coordinates.x_of(natural))
    climb = Climb(surface, natural, Experience(scales, Curvature(len(scales))))
    climb.run(surface, tolerance)
    return highest_peak([surface], fixed, [start], [climb])


def _probes(owners: IntArray, meet: BoolArray) -> list[list[int]]:
    """Group the coordinates of branches, so that no branch meets two owners in one group."""
    colours = np.full(len(meet), -1)
    groups = defaultdict(list)
    for branch in range(len(meet)):
        taken = set(colours[meet[meet[branch]].any(axis=0)].tolist())
        colours[branch] = next(colour for colour in range(len(meet)) if colour not in taken)
        for place, coordinate in enumerate(np.flatnonzero(owners == branch).tolist()):
            groups[colours[branch], place].append(coordinate)
    return list(groups.values())


def _hessian(surface: Surface, x: FloatArray, scales: FloatArray) -> FloatArray:
    """Return the negative Hessian in scaled coordinates, by differences of the gradient."""
    coordinates, owners, meet = surface.coordinates, _owners(surface), meetings(surface.setup.tree)
    steps = np.where(x + STEP / scales < coordinates.ceiling, STEP, -STEP)

    def gradient(group: list[int]) -> FloatArray:
        at = x.copy()
        at[group] += steps[group] / scales[group]
        return coordinates.pull(at, surface.gradient(coordinates.natural(at))[1]) / scales

    here, rows = gradient([]), np.zeros((len(x), len(x)))
    for group in _probes(owners, meet):
        felt = meet[np.ix_(owners[group], owners)]
        rows[group] = np.where(felt, here - gradient(group), 0.0) / steps[group, None]
    for shared in np.flatnonzero(owners == EVERY_BRANCH).tolist():
        rows[shared] = rows[:, shared] = (here - gradient([shared])) / steps[shared]
    return (rows + rows.T) / 2


class Refits:
    """The curvature of a model at one point. Any thread may climb with it."""

    def __init__(self, maximiser: Maximiser, model: Model, at: Start) -> None:
        self._model = model
        surface = maximiser.surface(model, {})
        x = surface.coordinates.x_of(surface.natural(at.estimates, at.lengths))
        self._free, self._owners = surface.coordinates.free, _owners(surface)
        self._scales = _scales(surface, x)
        self._hessian = _hessian(surface, x, self._scales)

    def climb(
        self,
        maximiser: Maximiser,
        fixed: Mapping[str, float],
        start: Start,
        moved: int | None = None,
    ) -> Peak:
        """Climb from `start`. The branch `moved` is too far from where it was measured."""
        surface = maximiser.surface(self._model, fixed)
        natural = surface.natural(start.estimates, start.lengths)
        kept = np.isin(self._free, surface.coordinates.free)
        scales, hessian = self._scales[kept], self._hessian[np.ix_(kept, kept)]
        if moved is not None:
            own = np.flatnonzero(self._owners[kept] == moved)
            scales[own] = _scales(surface, surface.coordinates.x_of(natural))[own]
            hessian[own] = hessian[:, own] = 0.0
            hessian[own, own] = UNMEASURED
        curvatures, axes = np.linalg.eigh(hessian)
        errors = axes / np.sqrt(np.maximum(np.abs(curvatures), FLATTEST))
        climb = Climb(surface, natural, Experience(scales, Curvature(len(scales), errors)))
        climb.run(surface, FINE)
        return highest_peak([surface], fixed, [start], [climb])
