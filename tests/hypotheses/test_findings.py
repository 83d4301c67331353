"""A test claims only what it shows."""

import json
from dataclasses import replace

import pytest
from scipy.stats import chi2

import mlphylo as ml
from mlphylo.fitting.settled_models import instance
from mlphylo.hypotheses.identifiability import idle_parameters

TREE = ml.read_tree("((a:.3,b:.3):.2,(c:.3,d:.3):.2,(e:.3,f:.3):1 #1);")


def gene(model, n_sites, seed=0, **truth):
    return ml.simulate(model, TREE, n_sites=n_sites, parameters=truth, seed=seed).alignment


def one_line(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def relaxed():
    """Most sites lose their constraint on the foreground, and none is selected."""
    return gene("branch-site-null", 200, p2=0.8, p_conserved=0.9, omega0=0.03)


@pytest.fixture(scope="module")
def selected():
    return gene("M2a", 120, p0=0.6, p1=0.2, omega0=0.05, omega2=8)


def test_relaxed_constraint_is_a_better_fit_and_not_selection(relaxed, tmp_path):
    result = ml.fit_models(relaxed, TREE, "M1a,branch-site")
    (test,) = result.tests
    assert test.p_value < 1e-4
    assert test.finding == "better fit"
    ml.write_output(result, tmp_path)
    for text in (ml.format_text(result), (tmp_path / "report.html").read_text()):
        assert "compare branch-site-null with branch-site" in one_line(text)
        assert "are under positive selection" not in one_line(text)
    assert json.loads(ml.format_json(result))["tests"][0]["finding"] == "better fit"


def test_only_the_tests_of_omega_above_one_find_selection(selected):
    result = ml.fit_models(selected, TREE, "M0,M1a,M2a,M2a-rel,M3")
    assert {(t.null.model, t.alternative.model): t.finding for t in result.tests} == {
        ("M0", "M3"): "better fit",
        ("M1a", "M2a"): "selection",
        ("M1a", "M2a-rel"): "better fit",
    }


def test_a_class_at_one_is_a_better_fit(selected):
    models = [ml.model(name, beta_classes=3) for name in ("M7", "M8")]
    result = ml.fit_models(selected, TREE, models)
    at_one = replace(result["M8"], parameters={**result["M8"].parameters, "omega": 1.0})
    test = ml.lrt(replace(result["M7"], alignment=None), at_one)
    assert (test.p_value < 0.05, test.finding) == (True, "better fit")
    assert "not above 1" in test.advice
    assert "M8a" in test.advice


@pytest.mark.parametrize("held", [{"p2": 0}, {"omega2": 1}])
def test_m2a_held_at_m1a_is_tested_as_m1a_is(selected, held):
    free = ml.fit(selected, TREE, "M2a")
    test = ml.lrt(ml.fit(selected, TREE, "M2a", fix=held), free)
    usual = ml.lrt(ml.fit(selected, TREE, "M1a"), free)
    assert (test.df, test.mixture, test.finding) == (2, None, "selection")
    assert test.p_value == pytest.approx(chi2.sf(usual.statistic, 2), rel=1e-2)


@pytest.mark.parametrize(
    ("model", "fixed", "idle"),
    [
        ("M2a", {}, 0),
        ("M2a", {"p2": 0}, 1),
        ("M2a", {"p2": 0.1}, 0),
        ("M2a-rel", {"omega2": 1}, 1),
        ("M8", {}, 0),
        ("M8", {"omega": 1}, 0),
        ("M8", {"p1": 0}, 1),
        ("M8", {"p0": 0}, 2),
        ("A3", {"p2": 0}, 1),
        ("B2", {"p1": 0}, 2),
        ("B1", {"a": 0}, 1),
        ("branch-site", {"p2": 0}, 1),
        ("branch-site", {"omega2": 1}, 0),
        ("clade-C", {"p2": 0}, 2),
        ("GTR+I+G", {"p_invariant": 0}, 0),
        ("SellaHirsh-weighted", {}, 0),
        ("SellaHirsh-max", {"g": 0}, 2),
    ],
)
def test_parameters_without_effect_are_counted(model, fixed, idle):
    built, context, *_ = instance(model, TREE, None, None, None)
    assert idle_parameters(built, context, fixed) == idle


def test_a_null_that_is_handicapped_otherwise_cannot_show_selection(selected):
    free = ml.fit(selected, TREE, "M2a")
    star = ml.read_tree("(a,b,c,d,e,f);")
    for null in (ml.fit(selected, TREE, "M1a", fix={"kappa": 20}), ml.fit(selected, star, "M1a")):
        test = ml.lrt(null, free)
        assert test.finding == "better fit"
        assert "To test for positive selection" in test.advice


@pytest.mark.parametrize(("omega", "finding"), [(4, "selection"), (0.1, "better fit")])
def test_omega_against_one_depends_on_the_side(omega, finding):
    alignment = gene("M0", 150, omega=omega)
    null = ml.fit(alignment, TREE, "M0", fix={"omega": 1})
    assert ml.lrt(null, ml.fit(alignment, TREE, "M0")).finding == finding


def test_a_marked_root_is_called_conservative(relaxed):
    rooted = ml.read_tree("(((a,b),(c,d)),(e,f) #1);")
    (test,) = ml.fit_models(relaxed, rooted, "M0,branch").tests
    assert test.df == 2
    assert any("conservative" in note and "root" in note for note in test.notes)


def test_fits_with_different_roots_are_not_nested(protein):
    null = ml.fit(*protein, "SellaHirsh-majority", outgroup="Homo", fix={"g": 0.5})
    alternative = ml.fit(*protein, "SellaHirsh-majority", outgroup="Galago")
    with pytest.raises(ml.InputError, match="different roots"):
        ml.lrt(null, alternative)


def test_a_result_saved_without_findings_gets_them(selected, write):
    result = ml.fit_models(selected, TREE, "M0,M1a,M2a")
    document = json.loads(ml.format_json(result))
    for test in document["tests"]:
        for key in ("finding", "if_significant", "claim", "advice"):
            del test[key]
    assert ml.load_result(write(json.dumps(document))).tests == result.tests
