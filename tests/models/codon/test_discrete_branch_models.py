"""Clade model D and branch-site model B, against their definitions and codeml."""

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.fitting.problem import Problem
from mlphylo.likelihood.process import dense_rates
from mlphylo.models.base import Values
from tests.definition import Codons, mixture_log_likelihoods

TREE = "((Lemur:0.4,Galago:0.5):0.2,Macaca:0.3,(Gorilla:0.1,(Pan:0.1,Homo:0.1):0.1) #1:0.3);"
OMEGAS = {"omega0": 0.02, "omega1": 0.4}
CASES = {
    "clade-D": (
        OMEGAS | {"p0": 0.5, "p1": 0.3, "p2": 0.2, "omega2": 0.1, "omega2[1]": 3},
        [0.5, 0.3, 0.2],
        {"": [0.02, 0.4, 0.1], "1": [0.02, 0.4, 3]},
    ),
    "clade-D2": (
        OMEGAS | {"p0": 0.7, "p1": 0.3, "omega1[1]": 2},
        [0.7, 0.3],
        {"": [0.02, 0.4], "1": [0.02, 2]},
    ),
    "branch-site-B": (
        OMEGAS | {"p_low": 0.75, "p_high": 0.25, "p_unchanged": 0.8, "p2": 0.2, "omega2": 5},
        [0.6, 0.2, 0.15, 0.05],
        {"": [0.02, 0.4, 0.02, 0.4], "1": [0.02, 0.4, 5, 5]},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_likelihood_follows_the_definition(small, name, tmp_path):
    fixed, weights, omegas = CASES[name]
    fit = ml.fit(
        small[0], ml.read_tree(TREE), name, fix=fixed | {"kappa": 4}, fix_branch_lengths=True
    )
    codons = Codons(small[0], fit.tree)
    matrices = {mark: codons.scaled(4, np.array(weights), own) for mark, own in omegas.items()}
    classes = [
        (weight, codons.frequencies, [matrices[mark][k] for mark in fit.tree.marks])
        for k, weight in enumerate(weights)
    ]
    expected = mixture_log_likelihoods(fit.tree, codons.cells, classes).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-6)
    ml.save_result(fit, tmp_path / "fit.json")
    assert ml.load_result(tmp_path / "fit.json").fits[0].specification == ml.model(name)


@pytest.mark.parametrize(
    ("null", "name", "df"),
    [("M3", "clade-D", 1), ("A2", "clade-D2", 1), ("A2", "branch-site-B", 2)],
)
def test_a_strong_signal_is_a_better_fit_and_never_selection(name, null, df):
    tree = ml.read_tree("((a:0.3,b:0.3) #1:1.5,c:0.3,d:0.3);")
    parameters = {key: 20 if value > 1 else value for key, value in CASES[name][0].items()}
    alignment = ml.simulate(name, tree, n_sites=200, parameters=parameters, seed=1).alignment
    (test,) = ml.fit_models(alignment, tree, [null, name], threads=1).tests
    assert (test.df, test.finding) == (df, "better fit")


@pytest.mark.parametrize(
    ("null", "name"),
    [("M3", "clade-D"), ("A2", "clade-D"), ("clade-C", "clade-D"), ("M0", "branch-site-B")],
)
def test_a_nested_models_estimates_carry_over(small, null, name):
    null, model = ml.model(null), ml.model(name)
    context = Problem(small[0], ml.read_tree(TREE)).setup(model).context
    estimates = {each.name: each.start for each in null.parameters(context)}
    adopted = model.adopt(null, estimates, context)
    assert not model.nesting(null).omega
    means = []
    for each, values in ((null, estimates), (model, adopted)):
        process = each.process(Values.of(values), context)
        squares = dense_rates(process)[process.matrix_of] ** 2
        means.append(np.tensordot(process.weights, squares, 1))
    np.testing.assert_allclose(*np.broadcast_arrays(*means))


@pytest.mark.parametrize(("name", "codeml"), [("clade-D", -752.7865), ("branch-site-B", -752.5312)])
def test_codemls_maximum_is_reached(shared, name, codeml):
    cases = shared.parent / "cases" / "codeml"
    data = ml.read_alignment(cases / "a.phy"), ml.read_tree(cases / "m.nwk")
    assert ml.fit(*data, name, threads=1).log_likelihood > codeml - 1e-3
