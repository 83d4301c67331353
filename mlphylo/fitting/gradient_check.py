"""Compare a model's traced gradient with finite differences of its likelihood."""

from collections.abc import Mapping

import numpy as np

from mlphylo.data.table import Table
from mlphylo.errors import InputError, listing
from mlphylo.fitting.coordinates import check_fixed
from mlphylo.fitting.problem import Problem, generator, held_lengths
from mlphylo.fitting.surface import Surface
from mlphylo.formats.objects import AlignmentLike, TreeLike, as_alignment, as_tree
from mlphylo.models import catalogue
from mlphylo.models.base import Model

STEP = 1e-6


def check_gradient(
    alignment: AlignmentLike,
    tree: TreeLike,
    model: str | Model,
    *,
    parameters: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Table:
    """Raise InputError unless the gradient of lnL agrees with finite differences.

    The point is drawn near the model's starting values, or near `parameters`. The table has each
    "parameter" and branch, with its "traced" and "numerical" slope on the search's own scale.
    """
    problem, built = Problem(as_alignment(alignment), as_tree(tree)), catalogue.model(model)
    setup = problem.setup(built)
    check_fixed(built.parameters(setup.context), parameters or {}, built.name)
    surface = Surface(problem, setup, {}, held_lengths(setup, False))
    coordinates = surface.coordinates
    start = surface.natural(parameters or {}, problem.rough_lengths(setup))
    x = coordinates.x_of(start) * generator(seed).uniform(0.7, 1.0, len(coordinates.free))
    value, gradient = surface.gradient(coordinates.natural(x))
    traced = coordinates.pull(x, gradient)
    numerical = np.array(
        [
            surface.value(coordinates.natural(x + h)) - surface.value(coordinates.natural(x - h))
            for h in STEP * np.eye(len(x))
        ]
    ) / (2 * STEP)
    labels = [*surface.split(start)[0], *(f"length[{name}]" for name in setup.tree.branch_names)]
    if setup.tie:
        labels = [*coordinates.names, *(parameter.name for parameter in setup.tie.parameters)]
    names = np.array(labels)[coordinates.free]
    rounding = 1e-14 * abs(value) / STEP
    wrong = ~np.isclose(traced, numerical, rtol=1e-5, atol=rounding)
    if wrong.any():
        raise InputError(
            f"The gradient of {built.name} is wrong for {listing(names[wrong].tolist())}: the "
            f"first is {traced[wrong][0]:.6g}, but finite differences give "
            f"{numerical[wrong][0]:.6g}. Look for a jump, or a result kept from an earlier call."
        )
    return Table({"parameter": names, "traced": traced, "numerical": numerical})
