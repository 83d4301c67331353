import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from mlphylo.fitting.optimiser import Ascent, Curvature, Tolerance, ascend


def climb(function, start, upper):
    here = Ascent(start, *function(start), Curvature(len(start)))
    ascend(function, here, upper, np.full(len(start), 5.0), Tolerance(1e-6, 1e-12))
    return here


@given(st.integers(0, 10**6))
def test_a_bounded_quadratic_matches_scipys_least_squares(seed):
    random = np.random.default_rng(seed)
    matrix = np.eye(8) + random.normal(0, 0.15, (8, 8))
    target, upper = matrix @ random.uniform(5, 9, 8), random.uniform(6, 12, 8)

    def function(x):
        residual = target - matrix @ x
        return -residual @ residual / 2, residual @ matrix

    expected = lsq_linear(matrix, target, (0, upper), method="bvls").x
    np.testing.assert_allclose(climb(function, np.ones(8), upper).point, expected, atol=1e-4)


def test_an_impossible_region_is_stepped_back_from():
    def function(x):
        return (np.nan, x * np.nan) if x[0] > 2.01 else (-50 * (x[0] - 2) ** 2, -100 * (x - 2))

    here = climb(function, np.ones(1), np.full(1, np.inf))
    np.testing.assert_allclose(here.point, 2)


def test_a_stall_is_not_reported_as_convergence():
    here = climb(lambda x: (0.0 if x[0] == 1 else -np.inf, np.ones(1)), np.ones(1), np.full(1, 9.0))
    assert here.slope == 1
