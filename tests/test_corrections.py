import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlphylo import corrections as c


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (c.poisson, [0.105361, 0.693147, 1.609438]),
        (c.grishin_aa, [0.107278, 0.796812, 2.482557]),
        (c.grishin_sites, [0.111111, 1.0, 4.0]),
        (c.grishin_both, [0.115081, 1.256431, 6.650998]),
        (c.gamma, [0.108144, 0.826261, 2.456098]),
    ],
)
def test_reference_values_and_the_ends_of_the_range(function, expected):
    np.testing.assert_allclose(function([0.9, 0.5, 0.2]), expected, atol=1e-6)
    assert function(1.0) == 0
    assert np.isnan(function([0, -0.1, 1.1, np.nan])).all()


@given(st.floats(1e-10, 1e4))
def test_grishins_equations_are_inverted(d):
    assert c.grishin_aa(-np.expm1(-2 * d) / (2 * d)) == pytest.approx(d, rel=1e-6, abs=1e-15)
    assert c.grishin_both(np.log1p(2 * d) / (2 * d)) == pytest.approx(d, rel=1e-6, abs=1e-15)


def test_the_lecture_notes_pseudogenes():
    assert c.jc69(14 / 50) == pytest.approx(0.350505, abs=1e-6)
    assert c.k2p(7 / 50, 7 / 50) == pytest.approx(0.354490, abs=1e-6)
    assert c.substitution_rate(c.jc69(0.28), 1e7) == pytest.approx(1.75e-8, rel=2e-3)
    assert np.isnan([c.jc69(0.75), c.k2p(0.5, 0), c.k2p(0, 0.5), c.pam(0.05)]).all()
