import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

from mlphylo.hypotheses.multiple_tests import benjamini_hochberg, holm

P_VALUES = st.lists(st.floats(0, 1) | st.sampled_from([0.01, 0.02]), min_size=1, max_size=7)


def closed_bonferroni(p_values, tested):
    """Holm's p is the largest Bonferroni p among the sets that hold the one tested."""
    others = p_values[:tested] + p_values[tested + 1 :]
    sets = (s for size in range(len(p_values)) for s in itertools.combinations(others, size))
    return max(min(1, (len(s) + 1) * min((p_values[tested], *s))) for s in sets)


@given(P_VALUES)
def test_holm_is_the_closure_of_bonferroni(p_values):
    expected = [closed_bonferroni(p_values, k) for k in range(len(p_values))]
    np.testing.assert_allclose(holm(np.array(p_values)), expected, atol=1e-300)


@given(P_VALUES)
def test_q_values_match_scipy(p_values):
    found = benjamini_hochberg(np.array(p_values))
    np.testing.assert_allclose(found, false_discovery_control(p_values), atol=1e-300)


def test_a_missing_p_value_is_not_counted_as_a_test():
    p_values = np.array([0.04, np.nan, 0.01, 0.03])
    np.testing.assert_allclose(holm(p_values), [0.06, np.nan, 0.03, 0.06])
    np.testing.assert_allclose(benjamini_hochberg(p_values), [0.04, np.nan, 0.03, 0.04])
