"""Branches whose transition matrix is a weighted sum of several."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from mlphylo.likelihood import engine as engine_module
from mlphylo.likelihood.blends import branch_matrices
from mlphylo.likelihood.process import dense_rates
from tests.likelihood.test_engine import LAYOUTS, TREES, Case

PARTS = np.array([[0, 1, 2], [-1, 2, -1], [1, -1, 0]])
SHARES = np.array([[0.2, 0.5, 0.3], [0.4, 1.0, 0.7], [0.9, 0.5, 0.1]])


def blended(n_states=4, layout="sum", n_sites=40):
    case = Case(TREES["polytomies"], n_states, LAYOUTS[layout], n_sites)
    case.process = replace(case.process, parts=PARTS, shares=SHARES)
    return case


@pytest.mark.parametrize("in_turns", [False, True])
@pytest.mark.parametrize(("n_states", "layout"), [(4, "sum"), (4, "nested"), (61, "sum")])
def test_blends_have_the_right_value_and_gradient(n_states, layout, in_turns, monkeypatch):
    if in_turns:
        monkeypatch.setattr(engine_module, "HELD_BYTES", 0)
    case = blended(n_states, layout)
    engine = case.engine(size=15)
    value = engine.log_likelihood(case.process, case.lengths)
    assert value == pytest.approx(case.definition().sum(), rel=1e-11)
    assert "shares" in engine.gradient(case.process, case.lengths)[1]
    case.check_gradient(engine)


def test_threads_do_not_change_a_blend():
    case = blended(61)
    case.lengths[1] = 0
    one, two = (case.engine(15, n).gradient(case.process, case.lengths) for n in (1, 2))
    assert one[0] == two[0] == pytest.approx(case.definition().sum(), rel=1e-11)
    for name, slopes in one[1].items():
        np.testing.assert_array_equal(slopes, two[1][name])


def test_a_branch_matrix_is_the_weighted_sum_of_its_parts():
    process = blended().process
    q = dense_rates(process)
    found = branch_matrices(process, np.array([2, 1]), np.array([0.3, 2.0]))
    np.testing.assert_allclose(found[0], 0.9 * expm(0.3 * q[1]) + 0.1 * expm(0.3 * q[0]))
    np.testing.assert_allclose(found[1], expm(2 * q[2]))
