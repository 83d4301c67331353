from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binom, chi2

import mlphylo as ml
from mlphylo.errors import InsufficientMemory
from mlphylo.estimates import profiles
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.surface import Surface
from mlphylo.likelihood import memory


def by_name(table):
    return {row["parameter"]: row for row in table.rows()}


def test_a_jukes_cantor_branch_has_its_textbook_error():
    alignment = ml.Alignment(["a", "b"], ["ACGT" * 25, "ACGT" * 20 + "CATG" * 5])
    rows = by_name(ml.uncertainty(ml.fit(alignment, ml.read_tree("(a,b);"), "JC")))
    expected = np.sqrt(0.2 * 0.8 / 100) / (1 - 4 * 0.2 / 3)
    assert rows["tree_length"]["standard_error"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("model", "name"), [("A1", "omega"), ("A2", "p0"), ("HKY+G", "alpha")])
def test_profile_limits_are_where_refitting_loses_1_92(small, model, name):
    fit = ml.fit(*small, model)
    row = by_name(ml.uncertainty(fit, profile=[name]))[name]
    assert row["lower"] < row["estimate"] < row["upper"]
    for limit in (row["lower"], row["upper"]):
        held = ml.fit(*small, model, fix={name: limit})
        assert fit.log_likelihood - held.log_likelihood == pytest.approx(1.92, abs=0.01)
    assert row["flag"] == ""


def test_an_interval_does_not_end_at_the_estimate_after_a_class_vanishes(small_result):
    row = by_name(ml.uncertainty(small_result["A2"], profile="p0"))["p0"]
    assert (row["lower"], row["upper"]) == pytest.approx((0.682, 0.977), abs=1e-3)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_kappa_has_the_interval_of_the_multinomial_likelihood(level):
    # Under K2P, a pair has 70 identical sites, 20 transitions and 10 transversions.
    alignment = ml.Alignment(["a", "b"], ["A" * 100, "A" * 70 + "G" * 20 + "C" * 10])
    fit, lengths = ml.fit(alignment, ml.read_tree("(a,b);"), "K2P"), np.linspace(0.1, 2, 20000)

    def best(kappa):
        q = (1 - np.exp(-4 * lengths / (kappa + 2))) / 2
        p = (1 - q - np.exp(-2 * lengths * (kappa + 1) / (kappa + 2))) / 2
        return (binom.logpmf(10, 100, q) + binom.logpmf(20, 90, p / (1 - q))).max()

    def excess(kappa):
        return 2 * (best(estimate) - best(kappa)) - chi2.ppf(level, 1)

    estimate = fit.parameters["kappa"]
    row = by_name(ml.uncertainty(fit, profile=True, level=level))["kappa"]
    expected = brentq(excess, 0.1, estimate), brentq(excess, estimate, 100)
    assert (row["lower"], row["upper"]) == pytest.approx(expected, rel=2e-3)


def test_an_unbounded_alpha_still_gets_its_lower_limit():
    tree = ml.read_tree("(a,b,c,d);")
    rows = ["CAAA" * 10, "ACAA" * 10, "AACA" * 10, "AAAC" * 10]
    alignment = ml.Alignment(list("abcd"), rows)
    fit = ml.fit(alignment, tree, "JC+G")
    row = by_name(ml.uncertainty(fit, profile="alpha"))["alpha"]
    assert (row["upper"], row["flag"]) == (None, "at a bound; no upper limit")
    held = ml.fit(alignment, tree, "JC+G", fix={"alpha": row["lower"]})
    assert fit.log_likelihood - held.log_likelihood == pytest.approx(1.92, abs=0.01)


def test_a_proportion_reaches_no_further_than_the_fixed_ones_leave(small):
    fit = ml.fit(*small, "A3", fix={"p2": 0.1, "omega2": 0.12})
    row = by_name(ml.uncertainty(fit, profile="p0"))["p0"]
    assert row["upper"] == pytest.approx(0.9, abs=1e-12)
    assert "converge" not in row["flag"]


def test_a_limit_that_did_not_converge_is_flagged(small_result, monkeypatch):
    monkeypatch.setattr(profiles, "MAX_REFITS", 1)
    row = by_name(ml.uncertainty(small_result["A1"], profile="omega"))["omega"]
    assert row["flag"] == "the lower limit did not converge; the upper limit did not converge"


def test_a_lack_of_memory_is_not_an_impossible_value(small_result, monkeypatch):
    def climb(*_):
        raise InsufficientMemory("no room")

    monkeypatch.setattr(Maximiser, "climb", climb)
    with pytest.raises(InsufficientMemory):
        ml.uncertainty(small_result["A1"], profile="omega")


def test_the_errors_of_a_huge_tree_are_refused_before_any_gradient(monkeypatch):
    clades = [f"t{k}:0.5" for k in range(1024)]
    while len(clades) > 1:
        clades = [f"({x},{y}):0.5" for x, y in zip(clades[::2], clades[1::2], strict=True)]
    tree = ml.read_tree(clades[0] + ";")
    held = ml.fit(ml.simulate("JC", tree, n_sites=5).alignment, tree, "JC", fix_branch_lengths=True)
    monkeypatch.setattr(memory, "available_memory", lambda: 100 << 20)
    monkeypatch.delattr(Surface, "gradient")
    with pytest.raises(ml.InputError, match="standard errors of 2,045 estimates needs about"):
        ml.uncertainty(replace(held, fixed_branch_lengths=False))


def test_standard_errors_invert_second_differences_of_the_likelihood():
    tree = ml.read_tree("(a:0.2,b:0.3,c:0.4);")
    alignment = ml.simulate("HKY", tree, n_sites=400, parameters={"kappa": 4}).alignment
    fit = ml.fit(alignment, tree, "HKY")
    top = np.append(fit.parameters["kappa"], fit.tree.lengths)

    def at(point):
        moved, fix = fit.tree.with_lengths(point[1:]), {"kappa": point[0]}
        return ml.fit(alignment, moved, "HKY", fix=fix, fix_branch_lengths=True).log_likelihood

    steps = np.diag(top / 1000)
    differences = [
        [at(top + u + v) - at(top + u - v) - at(top - u + v) + at(top - u - v) for u in steps]
        for v in steps
    ]
    covariance = np.linalg.inv(-np.array(differences) / (4 * np.outer(top, top) / 1000**2))
    variances = np.insert(np.diag(covariance), 1, covariance[1:, 1:].sum())
    table = ml.uncertainty(fit)
    assert table["parameter"][:2].tolist() == ["kappa", "tree_length"]
    np.testing.assert_allclose(table["standard_error"], np.sqrt(variances), rtol=1e-3)


def test_what_cannot_be_estimated_is_flagged():
    # Only replacements differ, so ω has no upper limit; and c is all gaps.
    rows = ["AAAGGGCCCTTT" * 6, "GAAGGGCACTTT" * 6, "-" * 72, "AAAGGGCCCTTT" * 6]
    fit = ml.fit(ml.Alignment(list("abcd"), rows), ml.read_tree("(a,b,c,d);"), "A1+equal")
    found = by_name(ml.uncertainty(fit, profile="omega"))
    assert (found["omega"]["upper"], found["omega"]["flag"]) == (None, "at a bound; no upper limit")
    assert found["length[a]"]["flag"] == "at a bound"
    assert found["length[c]"]["standard_error"] is None
