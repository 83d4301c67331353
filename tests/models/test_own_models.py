"""A model from a user's script, which is not registered, works wherever a built-in one does."""

import math
import os
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest

import mlphylo as ml
from mlphylo import modelling as mm

FIRST_MANUAL = """\
from dataclasses import dataclass

import numpy as np

import mlphylo as ml
from mlphylo.models.base import Parameter, proportions
from mlphylo.models.codon import KAPPA, CodonModel, Selection


@dataclass(frozen=True)
class Tenfold(CodonModel):
    family = "tenfold"

    def parameters(self, context):
        return [KAPPA, *proportions(["p0", "p1"]), Parameter("omega0", start=0.02)]

    def selection(self, values, context):
        omega = values["omega0"] * np.array([1.0, 10.0])
        return Selection(values[["p0", "p1"]], omega.reshape(1, 2, 1))


cytb = ml.example("cytb")
print(ml.fit(cytb.alignment, cytb.tree, Tenfold()).converged)  # True
"""

SCRIPT = """
if __name__ == "__main__":
    tree = ml.read_tree("gene.nwk")
    batch = ml.run_batch("genes", tree, ["M0", Tenfold()], out="out", code=2, workers=2)
    print(batch.problems, [fit.model for fit in batch.result("one").fits])
"""


@dataclass(frozen=True)
class Spread(mm.CodonModel):
    def selection_parameters(self, context):
        return [mm.Parameter("omega", 0.1), mm.Parameter("spread", 1.0, upper=5.0)]

    def selection(self, values, context):
        omega = values["omega"] * np.exp(values["spread"] * np.array([-1.0, 1.0]))
        return mm.Selection(np.full(2, 0.5), omega.reshape(1, 2, 1))

    def selection_nesting(self, null):
        return mm.Nesting(boundary=True, claim="ω varies") if self.builds_on(null, "M0") else None

    def adopt_selection(self, other, estimates, context):
        return {"spread": 0.0} | estimates


@dataclass(frozen=True)
class TargetBase(mm.Mutation):
    """The rate is the observed share of the new base, which only `Context.observed` holds."""

    name = "target"

    def context(self, sites, tree):
        bases = np.array([["ACGT".index(b) for b in codon] for codon in sites.alphabet.states])
        shares = np.bincount(bases.ravel(), np.repeat(sites.state_counts(), 3), 4)
        shares /= shares.sum()
        weights = shares[bases].prod(axis=1)
        return mm.Context(sites.alphabet, weights / weights.sum(), tree, observed=shares)

    def n_observed(self, context):
        return 3

    def parameters(self, context):
        return [mm.KAPPA]

    def rates(self, values, context, changes):
        new = changes.after[changes.before != changes.after]
        return values["kappa"] ** changes.transitions * context.observed[new]


@dataclass(frozen=True)
class TwoRates(mm.RateVariation):
    n_classes: int = 2
    name = "two"

    def parameters(self):
        return [mm.Parameter("gap", 0.5, upper=0.999)]

    def classes(self, values):
        return np.full(2, 0.5), np.stack([1 - values["gap"], 1 + values["gap"]])

    def at_one_rate(self):
        return {"gap": 0.0}


@dataclass(frozen=True)
class Transitions(mm.OneMatrixModel):
    reading = "nucleotide"

    def parameters(self, context):
        return [mm.KAPPA, *super().parameters(context)]

    def exchangeabilities(self, values):
        source, target = mm.all_pairs(4)
        return np.where(abs(source - target) == 2, values["kappa"], 1.0)


PAIRS = {
    "selection": (ml.model("M0"), Spread()),
    "parts": (
        ml.model("M0", mutation=TargetBase()),
        ml.model("M0", mutation=TargetBase(), rate_variation=TwoRates()),
    ),
    "matrix": (Transitions(), Transitions(gamma_classes=4)),
}


@pytest.fixture(scope="module", params=PAIRS)
def fitted(request, small):
    return PAIRS[request.param], ml.fit_models(*small, PAIRS[request.param], threads=1)


def test_the_first_manuals_example_runs_as_written(capsys, small):
    names = {}
    exec(FIRST_MANUAL, names)
    assert capsys.readouterr().out == "True\n"
    result = ml.fit_models(*small, ["M0", names["Tenfold"](), "M1a"], threads=1)
    assert "tenfold" in ml.format_text(result)


def test_it_is_tested_and_bootstrapped(fitted, small):
    models, result = fitted
    (test,) = result.tests
    assert (test.df, test.alternative.model) == (1, models[1].name)
    assert len(ml.lrt(*result.fits, bootstrap=2, threads=1).replicates) == 2
    assert mm.check_gradient(*small, models[1])["traced"].all()
    assert "kappa" in ml.uncertainty(result.fits[1])["parameter"]


def test_it_is_ranked(fitted, small):
    models, result = fitted
    built_in = "HKY" if models[0].reading == "nucleotide" else "M1a"
    ranked = ml.select_model(*small, [built_in, *models], threads=1)
    for fit in result.fits:
        assert ranked[fit.model].log_likelihood == pytest.approx(fit.log_likelihood, abs=0.01)
    assert models[1].name in ml.format_text(ranked)


def test_its_result_opens_and_draws_without_its_code(fitted, small, tmp_path, command):
    models, result = fitted
    ml.save_result(result, tmp_path / "result.json")
    opened = ml.load_result(tmp_path)
    assert ml.format_text(opened) == ml.format_text(result)
    assert command("report", tmp_path / "result.json", "--out", tmp_path / "drawn")[0] == 0
    assert models[1].name in (tmp_path / "drawn" / "report.html").read_text("utf-8")
    with pytest.raises(ml.InputError, match="models="):
        ml.simulate(opened.fits[1])
    whole = ml.load_result(tmp_path, alignment=small[0], models=models)
    np.testing.assert_allclose(ml.rate_matrices(whole.fits[1]), ml.rate_matrices(result.fits[1]))
    assert ml.lrt(*whole.fits, threads=1).p_value == pytest.approx(result.tests[0].p_value)


def test_it_is_simulated_at_its_own_frequencies(fitted, tmp_path):
    models, result = fitted
    ml.save_result(result, tmp_path / "result.json")
    for fit in (result.fits[1], ml.load_result(tmp_path, models=models).fits[1]):
        tip = ml.simulate(fit, n_sites=30_000).alignment.sequences[0]
        for base in "ACGT":
            share = sum(f * state.count(base) / len(state) for state, f in fit.frequencies.items())
            assert tip.count(base) / len(tip) == pytest.approx(share, abs=0.01)
        drift = np.array(list(fit.frequencies.values())) @ ml.rate_matrices(fit)
        np.testing.assert_allclose(drift, 0, atol=1e-10)


def test_a_matrix_of_ones_own_equals_the_built_in_one(small):
    own, known = ml.fit_models(*small, [Transitions(), "HKY"], threads=1).fits
    assert (own.log_likelihood, own.aic) == pytest.approx((known.log_likelihood, known.aic))


def test_a_script_runs_it_in_a_batchs_processes(small, files, tmp_path):
    (tmp_path / "genes").mkdir()
    for name in ("one", "two"):
        ml.write_alignment(small[0], tmp_path / "genes" / f"{name}.fasta")
    (tmp_path / "script.py").write_text(FIRST_MANUAL.split("cytb = ")[0] + SCRIPT, "utf-8")
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.path.dirname(ml.__path__[0])},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout == "{} ['M0', 'tenfold']\n", done.stderr


def with_omega(function, weights=(1.0,)):
    class Own(Spread):
        def selection(self, values, context):
            return mm.Selection(np.array(weights), function(values["omega"]).reshape(1, -1, 1))

    return Own()


def assigned(x):
    array = np.zeros(1)
    array[0] = x
    return array


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (with_omega(lambda x: np.array([x])), "np.stack"),
        (with_omega(lambda x: np.array(math.exp(x))), "NumPy's functions"),
        (with_omega(assigned), "np.where"),
        (with_omega(np.arctan), "arctan"),
        (with_omega(lambda x: x.round(3)), "round"),
        (with_omega(lambda x: -x), "0 or more"),
        (with_omega(lambda x: x, [0.5]), "add up to 0.5"),
        (with_omega(lambda x: x, [0.5, 0.5]), "cannot be used"),
    ],
)
def test_a_faulty_model_is_refused(small, model, message):
    with pytest.raises(ml.InputError, match=message):
        ml.fit(*small, model, threads=1)


def test_rates_that_are_not_reversible_are_refused(small):
    class Lopsided(TargetBase):
        def context(self, sites, tree):
            return replace(super().context(sites, tree), observed=np.ones(4))

    with pytest.raises(ml.InputError, match="not reversible"):
        ml.fit(*small, ml.model("M0", mutation=Lopsided()))


def test_the_check_finds_a_wrong_gradient(small):
    with pytest.raises(ml.InputError, match="wrong for omega:"):
        mm.check_gradient(*small, with_omega(lambda x: x * getattr(x, "value", x)))
