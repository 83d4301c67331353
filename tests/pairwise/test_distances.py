import json
from dataclasses import replace

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.trees.bionj import bionj

PROTEIN_METHODS = ["p", "poisson", "grishin-aa", "grishin-sites", "grishin-both", "gamma", "pam"]


def pieces(model, n_pieces, n_sites, **parameters):
    tree = ml.read_tree("(a:0.15,b:0.25,c:0.2);")
    whole = ml.simulate(model, tree, n_sites=n_pieces * n_sites, parameters=parameters).alignment
    size = whole.length // n_pieces
    for start in range(0, whole.length, size):
        yield replace(whole, sequences=[row[start : start + size] for row in whole.sequences])


@pytest.mark.parametrize("method", [*PROTEIN_METHODS, "jc69", "k2p", "ml"])
def test_variances_and_covariances_agree_with_simulation(method):
    alignments = pieces("K2P" if method in ("jc69", "k2p") else "LG", 600, 400)
    options = {"model": "LG"} if method == "ml" else {"covariances": True}
    runs = [ml.distances(alignment, method, **options) for alignment in alignments]
    observed = np.cov([run.pairs["distance"] for run in runs], rowvar=False)
    variances = np.mean([run.pairs["variance"] for run in runs], axis=0)
    np.testing.assert_allclose(variances, np.diag(observed), rtol=0.17)
    if method != "ml":
        predicted = np.mean([run.covariances for run in runs], axis=0)
        np.testing.assert_allclose(np.diag(predicted), variances)
        np.testing.assert_allclose(predicted, observed, atol=0.15 * variances.max())


def test_pairwise_dn_and_ds_recover_the_truth_with_honest_variances():
    runs = [ml.distances(a, "ml", model="A1", threads=1) for a in pieces("A1", 40, 500, omega=0.3)]
    mean = {name: np.mean([run.pairs[name][0] for run in runs]) for name in runs[0].pairs}
    assert (mean["distance"], mean["omega"]) == pytest.approx((0.4, 0.3), rel=0.08)
    for name in ("dn", "ds"):
        spread = np.std([run.pairs[name][0] for run in runs])
        assert mean[f"{name}_variance"] ** 0.5 == pytest.approx(spread, rel=0.3)


def test_ml_under_jukes_and_cantor_is_their_formula(cytb):
    formula = ml.distances(cytb.alignment, "jc69")
    likelihood = ml.distances(cytb.alignment, "ml", model="JC")
    np.testing.assert_allclose(likelihood.distances, formula.distances, rtol=1e-6)
    np.testing.assert_allclose(likelihood.variances, formula.variances, rtol=1e-4)


def test_ml_under_a_mixture_is_the_fit_of_the_pair(protein):
    fix = {"alpha": 0.5, "p_invariant": 0.2}
    pair = ml.Alignment(protein[0].names[2:4], protein[0].sequences[2:4])
    fit = ml.fit(pair, protein[1], "WAG+I+G", fix=fix)
    found = ml.distances(protein[0], "ml", model="WAG+I+G", fix=fix)
    assert found.distances[2, 3] == pytest.approx(fit.tree_length, rel=2e-3)


def test_pairwise_and_complete_deletion():
    alignment = ml.Alignment(list("abc"), ["ACGTACGTAC", "ACGTACGTGR", "--GTACGTAC"])
    assert ml.distances(alignment, "p").pairs["distance"] == pytest.approx([1 / 9, 0, 1 / 7])
    complete = ml.distances(alignment, "p", drop_incomplete=True)
    assert complete.pairs["distance"] == pytest.approx([1 / 7, 0, 1 / 7])


@pytest.mark.parametrize("options", [["--method", "jc69"], ["--method", "k2p"], ["-m", "JC"]])
def test_undefined_distances_are_null_and_named(command, write, options):
    path = write(">a\nAAAAAA------\n>b\nCCCCCCAAAAAA\n>c\n------AAAAAA\n")
    code, out, err = command("distance", path, *options, "--json")
    document = json.loads(out, parse_constant=pytest.fail)
    assert code == 0
    assert document["distances"] == [[0, None, None], [None, 0, 0], [None, 0, 0]]
    assert document["variances"][0] == [0, None, None]
    assert "saturated: a and b" in err
    assert "share no site: a and c" in err
    assert "NA" in command("distance", path, *options)[1]


def test_bionj_recovers_an_additive_tree():
    tree = ml.read_tree("((a:1,b:7):2,(c:3,(d:1,e:2):0.5):1,(f:6,g:0.2):4);")
    below = np.array([[name in tree.tips_below(b) for name in tree.tip_names] for b in range(11)])
    found = bionj(
        tree.tip_names, np.tensordot(tree.lengths, below[:, :, None] != below[:, None], 1)
    )
    expected = dict(zip(tree.splits(), tree.lengths, strict=True))
    assert dict(zip(found.splits(), found.lengths, strict=True)) == pytest.approx(expected)
