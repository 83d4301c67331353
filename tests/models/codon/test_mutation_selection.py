"""F1x4MG, F3x4MG, FMutSel0 and FMutSel, against their definitions and codeml."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.hypotheses.nesting import assess, nesting_of
from tests.definition import Codons, with_diagonal

SCHEMES = ["F1x4MG", "F3x4MG", "FMutSel0", "FMutSel"]
NAMES = [f"M0+{scheme}{suffix}" for scheme in SCHEMES for suffix in ("", "+FO")]


@pytest.fixture(scope="module")
def fits(small):
    return {name: ml.fit(*small, name, threads=1) for name in NAMES}


class FromFitnesses(Codons):
    """Yang and Nielsen (2008), equations 1 to 4, with a fit's bases and reported fitnesses."""

    def __init__(self, alignment, fit):
        super().__init__(alignment, fit.tree)
        self.observed = self.cells.mean(axis=(0, 1))
        has = np.array([[[x == base for base in "ACGT"] for x in c] for c in self.states])
        self.phi = np.tensordot(self.observed, has, 1)
        if "F1x4MG" in fit.model:
            self.phi[:] = self.phi.mean(axis=0)
        for (p, b), name in itertools.product(np.ndindex(3, 4), ("base_{1}", "base{0}_{1}")):
            self.phi[p, b] = fit.parameters.get(name.format(p + 1, "ACGT"[b]), self.phi[p, b])
        self.fitness = np.array([fit.statistics.get(f"fitness[{c}]", 0) for c in self.states])
        weights = (has * self.phi).sum(axis=2).prod(axis=1) * np.exp(self.fitness)
        self.frequencies = weights / weights.sum()

    def rates(self, kappa, omega):
        rates = np.zeros((len(self.states),) * 2)
        for (i, u), (j, v) in itertools.permutations(enumerate(self.states), 2):
            changed = [p for p in range(3) if u[p] != v[p]]
            if len(changed) == 1:
                (p,) = changed
                gain = self.fitness[j] - self.fitness[i]
                rate = self.phi[p, "ACGT".index(v[p])] * (gain / -np.expm1(-gain) if gain else 1)
                rate *= kappa if {u[p], v[p]} in ({"A", "G"}, {"C", "T"}) else 1
                rates[i, j] = rate * (1 if self.acid[u] == self.acid[v] else omega)
        return with_diagonal(rates)


@pytest.mark.parametrize("name", NAMES)
def test_likelihood_follows_the_definition(small, fits, name):
    fit = fits[name]
    kappa, omega = fit.parameters["kappa"], fit.parameters["omega"]
    sites = FromFitnesses(small[0], fit).log_likelihoods(fit.tree, kappa, [1], [omega])
    assert fit.log_likelihood == pytest.approx(sites.sum(), abs=1e-5)


def test_observed_frequencies_are_the_equilibrium(small, fits):
    codons = FromFitnesses(small[0], fits["M0+FMutSel"])
    np.testing.assert_allclose(codons.frequencies, codons.observed, atol=1e-8)
    codons = FromFitnesses(small[0], fits["M0+FMutSel0"])
    for acid in set(codons.acid.values()):
        own = np.array([codons.acid[codon] == acid for codon in codons.states])
        assert codons.frequencies[own].sum() == pytest.approx(codons.observed[own].sum(), abs=1e-8)
        assert np.ptp(codons.fitness[own]) == 0


@pytest.mark.parametrize(("scheme", "count"), list(zip(SCHEMES, [3, 9, 22, 62], strict=True)))
def test_estimating_frequencies_fits_better_with_as_many_parameters(fits, scheme, count):
    observed, estimated = fits[f"M0+{scheme}"], fits[f"M0+{scheme}+FO"]
    assert observed.n_parameters == estimated.n_parameters == 9 + 2 + count
    assert estimated.log_likelihood > observed.log_likelihood


@pytest.mark.parametrize("suffix", ["", "+FO"])
def test_selection_on_codon_usage_is_no_positive_selection(small, suffix):
    result = ml.fit_models(*small, f"M0+FMutSel0{suffix},M0+FMutSel{suffix}", threads=1)
    (test,) = result.tests
    assert (test.df, test.if_significant) == (40, "better fit")
    assert "synonymous codons" in test.claim


def test_observed_frequencies_may_leave_the_larger_model_lower(fits):
    null = fits["M0+FMutSel0"]
    lower = replace(fits["M0+FMutSel"], log_likelihood=null.log_likelihood - 1)
    test = assess(null, lower, nesting_of(null, lower))
    assert (test.statistic, test.p_value) == (0, 1)


@pytest.mark.parametrize("name", NAMES)
def test_a_saved_fit_has_the_same_rates_and_simulates(fits, name, tmp_path):
    fit = fits[name]
    ml.save_result(fit, tmp_path / "fit.json")
    (loaded,) = ml.load_result(tmp_path / "fit.json").fits
    assert loaded.specification == ml.model(name)
    assert loaded.statistics == fit.statistics
    np.testing.assert_allclose(ml.rate_matrices(loaded), ml.rate_matrices(fit))
    assert len(ml.simulate(loaded, n_sites=10, seed=1).alignment.sequences[0]) == 30


@pytest.mark.parametrize("name", ["M0+FO", "M0+MG94+FO", "M0+FO+FMutSel", "M0+FMutSel+F61"])
def test_other_frequencies_are_refused(name):
    with pytest.raises(ml.InputError, match="FMutSel"):
        ml.model(name)


@pytest.mark.parametrize(
    ("name", "codeml"),
    [
        ("M0+F1x4MG", -778.354316),
        ("M0+F1x4MG+FO", -777.979492),
        ("M0+F3x4MG", -775.557541),
        ("M0+F3x4MG+FO", -774.287502),
        ("M0+FMutSel0", -765.926998),
        ("M0+FMutSel0+FO", -765.528021),
        ("M0+FMutSel", -749.653220),
    ],
)
def test_maximum_is_codemls(shared, name, codeml):
    cases = shared.parent / "cases" / "codeml"
    data = ml.read_alignment(cases / "a.phy"), ml.read_tree(cases / "t.nwk")
    assert ml.fit(*data, name, threads=1).log_likelihood == pytest.approx(codeml, abs=1e-3)
