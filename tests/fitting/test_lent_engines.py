"""Small engines pass from one surface to the next, and bring nothing with them."""

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.problem import Problem


def gradient(maximiser, name):
    surface = maximiser.surface(ml.model(name), {})
    return surface.gradient(surface.natural({}, maximiser.problem.rough_lengths(surface.setup)))


def test_an_engine_is_lent_to_one_surface_at_a_time(protein):
    maximiser = Maximiser(Problem(*protein), threads=1)
    first, second = (maximiser.surface(ml.model(name), {}) for name in ("LG+G", "WAG+G"))
    engine = first.engine
    assert second.engine is not engine
    del first
    assert maximiser.surface(ml.model("JTT+G+F"), {}).engine is engine


@pytest.mark.parametrize("name", ["WAG", "WAG+I", "WAG+G+F", "WAG+I+G", "WAG+G8"])
def test_a_used_engine_gives_the_numbers_of_a_new_one(protein, name):
    used, new = (Maximiser(Problem(*protein), threads=1) for _ in range(2))
    for other in ("LG", "LG+I", "LG+G", "LG+I+G"):
        gradient(used, other)
    np.testing.assert_equal(gradient(used, name), gradient(new, name))
