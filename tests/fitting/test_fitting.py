import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from scipy.stats import chi2

import mlphylo as ml
from mlphylo.hypotheses.nesting import chi2_tail
from tests.definition import Codons, mixture_log_likelihoods

# From codeml 4.9j for A1 to B1, and from a separate NumPy implementation for B2 to B4.
CYTB = {
    "A1": (-11373.614, -12209.115),
    "A2": (-11061.081, -11821.358),
    "A3": (-11031.406, -11775.315),
    "A4": (-11027.391, -11771.179),
    "B1": (-11285.540, -12121.451),
    "B2": (-10963.831, -11729.346),
    "B3": (-10934.656, -11680.042),
    "B4": (-10921.713, -11670.150),
}


def test_all_eight_models_reach_the_reference_on_26_primates(cytb):
    result = ml.fit_models(cytb.alignment, cytb.tree, list(CYTB), drop_incomplete=True)
    for fit in result.fits:
        assert fit.log_likelihood == pytest.approx(CYTB[fit.model][0], abs=0.01)
        assert fit.converged
        assert (np.diff(fit.classes["omega"]) >= 0).all()
    assert result["A1"].n_sites == 372
    assert result["A1"].n_parameters == 49 + 9 + 2
    assert result["A4"].at_bounds == ("omega0",)
    assert min(result["B4"].starts) < max(result["B4"].starts) - 1
    degrees = {(test.null.model, test.alternative.model): test.df for test in result.tests}
    assert (degrees["A1", "A2"], degrees["A1", "B1"], degrees["B1", "B2"]) == (2, 1, 3)
    assert ("A1", "A3") not in degrees


def test_all_eight_models_reach_the_reference_on_28_primates(shared):
    alignment = ml.read_alignment(shared / "cytb28.fasta", code=2)
    tree = ml.read_tree(shared / "cytb28.nwk")
    result = ml.fit_models(alignment, tree, list(CYTB), drop_incomplete=True)
    for fit in result.fits:
        assert fit.log_likelihood == pytest.approx(CYTB[fit.model][1], abs=0.01)
    assert result["B1"].parameters == pytest.approx({"kappa": 7.084, "a": 0.0869, "b": 2.907}, 2e-3)
    assert result["B4"].tree_length == pytest.approx(23.71, abs=0.02)


def test_incomplete_codons_count_as_in_codeml(cytb):
    fit = ml.fit(cytb.alignment, cytb.tree, "A1")
    assert fit.log_likelihood == pytest.approx(-11540.98, abs=0.1)


@pytest.mark.parametrize(
    "newick",
    [
        "(Homo,(Pan,(Gorilla,(Macaca,(Lemur,Galago)))));",
        "((Galago:90,Lemur:55):20,Macaca:30,((Homo:6,Pan:6):2,Gorilla:0):1e-5);",
    ],
)
def test_neither_the_root_nor_the_given_lengths_change_the_maximum(small, small_result, newick):
    fit = ml.fit(small[0], ml.read_tree(newick), "A2")
    assert fit.log_likelihood == pytest.approx(small_result["A2"].log_likelihood, abs=1e-3)
    assert fit.n_parameters == small_result["A2"].n_parameters


def test_the_result_depends_on_neither_threads_nor_company(small, small_result):
    assert ml.fit(*small, "A2", threads=1) == ml.fit(*small, "A2", threads=3) == small_result["A2"]


def test_extra_starts_are_seeded(small):
    one, same, other = (ml.fit(*small, "A2", extra_starts=2, seed=seed) for seed in (1, 1, 2))
    assert len(one.starts) == len(ml.fit(*small, "A2").starts) + 2
    assert one.starts == same.starts != other.starts


def test_fixing_everything_evaluates_the_likelihood(small, small_result):
    best = small_result["A2"]
    again = ml.fit(small[0], best.tree, "A2", fix=best.parameters, fix_branch_lengths=True)
    assert again.log_likelihood == pytest.approx(best.log_likelihood, abs=1e-9)
    assert again.n_parameters == 9
    assert again.converged


def test_a_fixed_class_keeps_its_name_and_value(small):
    fit = ml.fit(*small, "A3", fix={"omega0": 1, "p1": 0.5})
    assert (fit.parameters["omega0"], fit.parameters["p1"]) == (1, 0.5)
    assert fit.classes["proportion"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("fix", "message"),
    [
        ({"kapa": 2}, "no parameter kapa"),
        ({"omega0": -1}, "runs from 0"),
        ({"p0": 0.7, "p1": 0.7}, "sum to 1.4"),
        ({"omega0": 0, "omega1": 0}, "cannot produce codon"),
    ],
)
def test_impossible_fixed_values_are_explained(small, fix, message):
    with pytest.raises(ml.InputError, match=message):
        ml.fit(*small, "A2", fix=fix)


def test_posteriors_follow_bayes_rule_and_keep_the_original_numbers(small):
    rows = [row[:6] + "---" + row[9:] for row in small[0].sequences]
    alignment = replace(small[0], sequences=rows)
    fit = ml.fit(alignment, small[1], "A2", drop_incomplete=True)
    assert fit.sites["site"].tolist() == [1, 2, *range(4, 81)]
    codons, (_, weights, omegas) = Codons(alignment, fit.tree), fit.classes.values()
    matrices = codons.scaled(fit.parameters["kappa"], weights, omegas)
    first = mixture_log_likelihoods(
        fit.tree, codons.cells, [(weights[0], codons.frequencies, matrices[0])]
    )
    np.testing.assert_allclose(
        fit.site_posteriors[:, 0], np.exp(first - fit.site_log_likelihoods), atol=1e-9
    )
    np.testing.assert_allclose(fit.sites["mean_omega"], fit.site_posteriors @ omegas)
    assert fit.site_log_likelihoods.sum() == pytest.approx(fit.log_likelihood)


def test_information_criteria(small_result):
    fit = small_result["A1"]
    assert fit.n_parameters == 20
    assert fit.aic == pytest.approx(-2 * fit.log_likelihood + 40)
    assert fit.aicc == pytest.approx(fit.aic + 2 * 20 * 21 / 59)
    assert fit.bic == pytest.approx(-2 * fit.log_likelihood + 20 * np.log(80))


def test_a_fit_is_frozen_and_can_be_pickled(small_result):
    fit = small_result["A2"]
    with pytest.raises(FrozenInstanceError):
        fit.log_likelihood = 0
    with pytest.raises(TypeError):
        fit.parameters["kappa"] = 1
    with pytest.raises(ValueError, match="read-only"):
        fit.sites["site"][0] = 2
    assert pickle.loads(pickle.dumps(fit)) == fit


@pytest.mark.parametrize("df", [1, 2, 3, 10, 51])
def test_the_chi_square_tail_matches_scipy(df):
    for statistic in (0, 1e-6, 1, 7.5, 80, 900):
        assert chi2_tail(statistic, df) == pytest.approx(chi2.sf(statistic, df), rel=1e-11)


def test_a_boundary_test_gives_both_p_values(small_result):
    test = ml.lrt(small_result["A1"], small_result["B1"])
    assert test.statistic == 2 * (test.alternative.log_likelihood - test.null.log_likelihood)
    assert test.p_value == pytest.approx(chi2.sf(test.statistic, 1))
    assert test.p_value_mixture == pytest.approx(test.p_value / 2)


def test_a_fixed_value_can_be_tested(small, small_result):
    test = ml.lrt(ml.fit(*small, "A1", fix={"omega": 1}), small_result["A1"])
    assert (test.df, test.mixture) == (1, None)
    assert test.p_value < 1e-10


def test_an_alternative_below_its_null_is_refitted(small_result):
    null, alternative = small_result["A1"], small_result["B1"]
    test = ml.lrt(null, replace(alternative, log_likelihood=null.log_likelihood - 5))
    assert test.alternative.log_likelihood == pytest.approx(alternative.log_likelihood, abs=1e-3)


def test_lrt_refuses_what_cannot_be_compared(small, small_result):
    a1, a2, b1 = small_result.fits
    shorter = replace(small[0], sequences=[row[3:] for row in small[0].sequences])
    other_tree = ml.read_tree("((Homo,Lemur),(Pan,Galago),(Gorilla,Macaca));")
    for null, alternative, message in [
        (ml.fit(shorter, small[1], "A1"), a2, "different data"),
        (ml.fit(small[0], other_tree, "A1"), a2, "different trees"),
        (a2, a1, "smaller model first"),
        (b1, a2, "by AIC"),
        (ml.fit(*small, "A1+equal"), a2, "by AIC"),
    ]:
        with pytest.raises(ml.InputError, match=message):
            ml.lrt(null, alternative)
