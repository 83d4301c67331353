from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

import mlphylo as ml
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.options import Options
from mlphylo.hypotheses import ratio_tests
from mlphylo.hypotheses.ratio_tests import _replicate


def test_the_bootstrap_of_a_regular_test_follows_chi_square():
    tree = ml.read_tree("(a:0.2,b:0.3,c:0.1);")
    alignment = ml.simulate("K2P", tree, n_sites=400, parameters={"kappa": 1.3}).alignment
    null, alternative = ml.fit_models(alignment, tree, "JC,K2P").fits
    test = ml.lrt(null, alternative, bootstrap=200, threads=2)
    assert np.mean(test.replicates) == pytest.approx(1, abs=0.3)
    expected = chi2.sf(2 * (alternative.log_likelihood - null.log_likelihood), 1)
    assert 0.1 < expected < 0.9
    error = np.sqrt(expected * (1 - expected) / 200)
    assert test.p_value_bootstrap == pytest.approx(expected, abs=3 * error)
    assert ml.lrt(null, alternative, bootstrap=5, threads=1).replicates == test.replicates[:5]


@pytest.mark.parametrize(("observed", "expected"), [(0, 1), (2, 0.6), (2.5, 0.4), (9, 0.2)])
def test_the_p_value_counts_ties_and_the_real_data(small_result, monkeypatch, observed, expected):
    statistics = iter([0.0, 3.0, 2.0, 1.0])
    monkeypatch.setattr(ratio_tests, "_statistic", lambda *_: next(statistics))
    test = replace(small_result.tests[0], statistic=observed)
    assert ratio_tests.bootstrapped(test, 4, Options()).p_value_bootstrap == expected


def test_replicates_keep_the_gaps(small):
    rows = ["------" + small[0].sequences[0][6:], *small[0].sequences[1:]]
    fit = ml.fit(replace(small[0], sequences=rows), small[1], "A1")
    replicate = _replicate(fit, fit, 0)
    assert replicate.sequences[replicate.names.index("Homo")].count("-") == 6


def in_two_genes(alignment):
    """Codons 1 to 30 and 71 to 80 against the rest, with a gap in the first two."""
    genes = [ml.Gene("ends", (range(90), range(210, 240))), ml.Gene("middle", (range(90, 210),))]
    rows = ["------" + alignment.sequences[0][6:], *alignment.sequences[1:]]
    return replace(alignment, sequences=rows, genes=genes)


@pytest.mark.parametrize(("model", "width"), [("LG", 1), ("A1", 3), ("JC", 3)])
def test_replicates_keep_the_genes_of_the_sites_that_were_kept(small, model, width):
    fit = ml.fit(in_two_genes(small[0]), small[1], model, drop_incomplete=True)
    assert _replicate(fit, fit, 0).genes == (
        ml.Gene("ends", (range(28 * width), range(68 * width, 78 * width))),
        ml.Gene("middle", (range(28 * width, 68 * width),)),
    )


def test_a_test_between_genes_can_be_bootstrapped_even_after_saving(small, write):
    models = "SellaHirsh-majority,SellaHirsh-majority+genes"
    result = ml.fit_models(in_two_genes(small[0]), small[1], models, drop_incomplete=True)
    saved = ml.load_result(write(ml.format_json(result)))
    live, loaded = (ml.lrt(*each.fits, bootstrap=1).replicates for each in (result, saved))
    assert live == pytest.approx(loaded)
    assert live[0] > 0
    assert [gene.name for gene in ml.simulate(saved.fits[1]).alignment.genes] == ["ends", "middle"]


def test_a_replicates_null_is_restarted_as_the_real_one_is(small, monkeypatch):
    null, alternative = ml.fit_models(*small, "M1a,M2a").fits
    expected, peak = ml.lrt(null, alternative, bootstrap=1).replicates, Maximiser.peak

    def stuck(self, model, fixed):
        found = peak(self, model, fixed)
        if model.name == "M1a":
            return replace(found, log_likelihood=found.log_likelihood - 5, on_table=None)
        return found

    monkeypatch.setattr(Maximiser, "peak", stuck)
    assert ml.lrt(null, alternative, bootstrap=1).replicates == pytest.approx(expected, abs=0.01)
