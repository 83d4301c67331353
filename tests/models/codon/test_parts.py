"""Muse–Gaut mutation and gamma rates, with any selection, against the slow definition."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import beta

import mlphylo as ml
from tests.definition import Codons, MuseGautCodons, gamma_rates, mixture_log_likelihoods


@pytest.fixture(scope="module", params=["M0+MG94", "M8+MG94", "M0+G", "M2a+MG94+G3"])
def fit(request, small):
    return ml.fit(*small, request.param, threads=1)


def definition(fit, alignment):
    if "MG94" in fit.model:
        return MuseGautCodons(alignment, fit.tree), fit.parameters
    return Codons(alignment, fit.tree), fit.parameters["kappa"]


def test_likelihoods_and_posteriors_follow_the_definition(fit, small):
    codons, mutation = definition(fit, small[0])
    weights, speeds = fit.classes["proportion"], [1.0]
    if "alpha" in fit.parameters:
        speeds = gamma_rates(fit.parameters["alpha"], fit.specification.rate_variation.n_classes)
    by_class = np.array(
        [
            mixture_log_likelihoods(
                fit.tree,
                codons.cells,
                [(1 / len(speeds), codons.frequencies, q * r) for r in speeds],
            )
            for q in codons.scaled(mutation, weights, fit.classes["omega"])
        ]
    )
    joint = weights * np.exp(by_class.T)
    np.testing.assert_allclose(fit.site_log_likelihoods, np.log(joint.sum(axis=1)), atol=1e-6)
    if len(weights) > 1:
        np.testing.assert_allclose(fit.site_posteriors, joint / joint.sum(1)[:, None], atol=1e-6)


def test_dn_and_ds_follow_the_flux(fit, small):
    codons, mutation = definition(fit, small[0])
    omega = fit.classes["proportion"] @ fit.classes["omega"]
    silent, neutral, actual = (
        -codons.frequencies @ np.diag(codons.rates(mutation, w)) for w in (0.0, 1.0, omega)
    )
    ds = fit.tree.lengths * (silent / actual) / (3 * silent / neutral)
    np.testing.assert_allclose(fit.branches["ds"], ds, rtol=1e-7)
    np.testing.assert_allclose(fit.branches["dn"], omega * ds, rtol=1e-7)


def test_simulated_bases_are_the_fits_also_after_saving(fit, tmp_path):
    ml.save_result(fit, tmp_path / "result.json")
    for each in (fit, ml.load_result(tmp_path).fits[0]):
        tip = ml.simulate(each, n_sites=30_000).alignment.sequences[0]
        for position, base in itertools.product(range(3), "ACGT"):
            share = sum(f for codon, f in fit.frequencies.items() if codon[position] == base)
            assert tip[position::3].count(base) / 30_000 == pytest.approx(share, abs=0.01)


def test_bayes_empirical_bayes_under_muse_gaut():
    hiv = ml.example("hiv")
    fit = ml.fit(hiv.alignment, hiv.tree, "M8+MG94", threads=1)
    codons, middles = MuseGautCodons(hiv.alignment, fit.tree), np.arange(0.05, 1, 0.1)
    mean = codons.rates(fit.parameters, fit.classes["proportion"] @ fit.classes["omega"])
    unit = -codons.frequencies @ np.diag(mean)
    matrices = [codons.rates(fit.parameters, w) / unit for w in (*middles, *(1 + 10 * middles))]
    chances = np.exp(
        [
            mixture_log_likelihoods(fit.tree, codons.cells, [(1, codons.frequencies, q)])
            for q in matrices
        ]
    )
    scores, positive = [], []
    for p, q in itertools.product(2 * middles, repeat=2):
        low = np.diff(beta.cdf(np.linspace(0, 1, 11), p, q)) @ chances[:10]
        for p0, high in itertools.product(middles, chances[10:]):
            total = p0 * low + (1 - p0) * high
            scores.append(np.log(total).sum())
            positive.append((1 - p0) * high / total)
    np.testing.assert_allclose(fit.sites["beb_positive"], softmax(scores) @ positive, atol=1e-6)


def test_the_global_fit_of_hiv_is_hyphys():
    hiv = ml.example("hiv")
    fit = ml.fit(hiv.alignment, hiv.tree, "M0+MG94", threads=1)
    assert fit.n_parameters == 38
    assert fit.log_likelihood == pytest.approx(-1120.598, abs=0.01)
    assert fit.parameters["omega"] == pytest.approx(1.1379, abs=0.002)


@pytest.mark.parametrize("name", ["M0+MG94", "M0+G"])
def test_a_pairs_distance_is_the_length_of_its_tree(small, name):
    pair = replace(small[0], names=small[0].names[2:4], sequences=small[0].sequences[2:4])
    fit = ml.fit(pair, ml.read_tree("({},{});".format(*pair.names)), name, threads=1)
    found = ml.distances(pair, "ml", model=name, threads=1)
    assert found.matrix("distance")[0, 1] == pytest.approx(fit.tree_length, rel=0.01)
