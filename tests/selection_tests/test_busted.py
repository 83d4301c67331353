"""BUSTED and RELAX against HyPhy's values, a slow definition, and genes with a known history."""

import math
from dataclasses import replace

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.options import Options
from mlphylo.fitting.problem import Problem
from mlphylo.selection_tests.busted import busted
from mlphylo.selection_tests.relax import relax
from tests.definition import EpisodicCodons

TREE = "((a:0.3,b:0.3):0.2,(c#1:0.3,d#1:0.3)#1:0.2,e:0.3);"
PLAIN = TREE.replace("#1", "")
MIXTURE = {"p0": 0.7, "p1": 0.25, "p2": 0.05, "omega0": 0.05, "omega1": 0.4, "omega2": 3}


def maximiser(alignment, tree, **options):
    tree = ml.read_tree(tree) if isinstance(tree, str) else tree
    return Maximiser(Problem(alignment, tree, Options(**options)))


def gene(model, n_sites, tree=TREE, **parameters):
    options = {"n_sites": n_sites, "parameters": MIXTURE | parameters, "seed": 1}
    return ml.simulate(model, ml.read_tree(tree), **options).alignment


def check_definition(fit, by_mark):
    """`by_mark` has the label and the power of each mark's mixture."""
    codons, parameters = EpisodicCodons(fit.alignment, fit.tree), fit.parameters
    own = {mark: codons.mixture(parameters, *settings) for mark, settings in by_mark.items()}
    mixtures = [own[mark] for mark in fit.tree.marks]
    times = codons.times(fit.tree, mixtures)
    expected = codons.blended(fit.tree, parameters, mixtures, times)
    np.testing.assert_allclose(fit.site_log_likelihoods, expected, atol=1e-6)
    return codons, times


def check_reference(result, k, alternative, null):
    (test,) = result.tests
    assert (test.alternative.n_parameters, test.null.n_parameters) == (k, k - 1)
    for fit, best in ((test.alternative, alternative), (test.null, null)):
        assert fit.converged
        assert fit.log_likelihood > best - 0.05
        # Any higher value must be the model's own.
        check_definition(
            fit, dict.fromkeys(fit.tree.marks, ("", fit.parameters.get("K", 1))) | {"": ()}
        )
    return test


@pytest.fixture(scope="module")
def hiv():
    example = ml.example("hiv")
    return maximiser(example.alignment, example.tree)


@pytest.fixture(scope="module")
def globin(shared):
    alignment = ml.read_alignment(shared / "hyphy" / "bglobin.fasta")
    return maximiser(alignment, ml.read_tree(shared / "hyphy" / "bglobin.nwk"))


def test_hiv_is_selected_until_synonymous_rates_may_vary(hiv):
    plain = check_reference(busted(hiv, srv=False), 42, -1113.101, -1120.325)
    assert plain.finding == "selection"
    assert plain.p_value == pytest.approx(math.exp(-plain.statistic / 2) / 2)
    assert plain.p_value == pytest.approx(3.7e-4, rel=0.05)
    assert plain.distribution == "0.5 chi2(0) + 0.5 chi2(2)"
    varied = check_reference(busted(hiv), 46, -1093.999, -1094.556)
    assert (varied.finding, round(varied.p_value, 2)) == ("none", 0.29)
    rates = [varied.alternative.statistics[f"site_rate{k}"] for k in range(3)]
    assert rates == pytest.approx([0, 0.776, 3.07], abs=0.02)


def test_each_site_has_both_evidence_ratios(hiv):
    null, fit = busted(hiv, srv=False).fits
    codons, times = check_definition(fit, {"": ()})
    mixtures = [codons.mixture({**fit.parameters, "omega2": 1})] * len(times)
    constrained = codons.blended(fit.tree, fit.parameters, mixtures, times)
    found = np.log(fit.sites["evidence_ratio_constrained"])
    np.testing.assert_allclose(found, fit.site_log_likelihoods - constrained, atol=1e-6)
    gain = fit.log_likelihood - null.log_likelihood
    assert np.log(fit.sites["evidence_ratio"]).sum() == pytest.approx(gain)


@pytest.mark.parametrize(
    ("parts", "reference"),
    [
        ({"srv": False}, (50, -3675.248, -3699.722)),
        ({"srv": True}, (54, -3651.129, -3662.165)),
        ({"srv": False, "multiple_hits": True}, (52, -3675.420, -3677.752)),
    ],
)
def test_busted_on_globin(globin, parts, reference):
    check_reference(busted(globin, **parts), *reference)


def test_relax_on_globin(globin, shared):
    marked = globin.with_marks(ml.read_tree(shared / "hyphy" / "bglobin.relax.nwk"))
    test = check_reference(relax(marked), 51, -3675.219, -3675.248)
    assert test.alternative.parameters["K"] == pytest.approx(0.955, abs=0.01)
    assert (test.finding, round(test.p_value, 2)) == ("none", 0.81)


def test_busted_finds_selection_only_on_the_branches_that_have_it():
    alignment = gene("BUSTED", 200, omega2=20, **{"omega2[background]": 0.5})
    (test,) = busted(maximiser(alignment, TREE), srv=False).tests
    assert test.finding == "selection"
    check_definition(test.alternative, {"1": (), "": ("[background]",)})
    assert test.alternative.classes["class"].tolist()[2:4] == ["test 2", "background 0"]
    (other,) = busted(maximiser(alignment, "((a#1,b#1)#1,(c,d),e);"), srv=False).tests
    assert other.finding == "none"


@pytest.mark.parametrize(("power", "word"), [(0.2, "relaxed"), (3, "intensified")])
def test_relax_tells_the_direction_and_never_claims_selection(power, word):
    (test,) = relax(maximiser(gene("RELAX", 300, K=power), TREE)).tests
    assert (test.finding, test.distribution) == ("better fit", "chi2(1)")
    assert word in test.claim


def test_the_same_input_gives_the_same_answer_on_any_number_of_threads():
    alignment = gene("BUSTED", 60, PLAIN, omega2=20)
    one, two = (busted(maximiser(alignment, PLAIN, threads=n), srv=False) for n in (1, 2))
    assert one == two


def test_a_result_survives_saving(hiv, tmp_path):
    result = busted(hiv, srv=False)
    ml.save_result(result, tmp_path / "result.json")
    assert ml.load_result(tmp_path / "result.json") == result


@pytest.mark.parametrize(("method", "p_value"), [(busted, 0.5), (relax, 1.0)])
def test_data_that_cannot_inform_the_test_get_a_plain_statement(method, p_value):
    still = gene("BUSTED", 60, "((a:0.3,b:0.3):0.2,(c#1:0,d#1:0):0.2,e:0.3);")
    constant = replace(still, sequences=[still.sequences[0]] * 5)
    for alignment, words in ((still, "on the test branches"), (constant, "No codon varies")):
        options = {"srv": False}
        (test,) = method(maximiser(alignment, "((a,b),(c#1,d#1),e);"), **options).tests
        assert (test.finding, test.p_value) == ("none", p_value)
        assert words in test.notes[0]
