import itertools

import numpy as np
import pytest
from scipy.linalg import expm

import mlphylo as ml
from tests.definition import gamma_rates


def test_marginals_match_the_sum_over_the_other_ancestor():
    tree = ml.read_tree("((a:0.1,b:0.5):0.3,c:0.2,d:0.7,e:0.1);")
    alignment = ml.Alignment(list("abcde"), ["AAC-", "ACCT", "AGRT", "AGTC", "ATTC"])
    fix = {"kappa": 3, "alpha": 0.7, "p_invariant": 0.3}
    fit = ml.fit(alignment, tree, "HKY+I+G2", fix=fix, fix_branch_lengths=True)
    (rates,), root = ml.rate_matrices(fit), np.array(list(fit.frequencies.values()))
    allowed = {"-": [0, 1, 2, 3], "R": [0, 2]} | {base: [k] for k, base in enumerate("ACGT")}
    joint = np.zeros((4, 4, 4))
    for weight, speed in [(0.3, 0), *((0.35, rate / 0.7) for rate in gamma_rates(0.7, 2))]:
        a, b, inner, c, d, e = (expm(rates * speed * length) for length in tree.lengths)
        for site, x, y in itertools.product(range(4), repeat=3):
            ends = zip((a[x], b[x], c[y], d[y], e[y]), alignment.sequences, strict=True)
            tips = np.prod([row[allowed[sequence[site]]].sum() for row, sequence in ends])
            joint[site, x, y] += weight * root[y] * inner[y, x] * tips
    joint /= joint.sum(axis=(1, 2), keepdims=True)
    found = ml.ancestral_sequences(fit)
    np.testing.assert_allclose(
        found.probabilities, [joint.sum(axis=2), joint.sum(axis=1)], atol=1e-8
    )


@pytest.mark.parametrize("model", ["M2a", "SellaHirsh-weighted"])
def test_probabilities_are_calibrated_on_simulated_ancestors(model):
    tree = ml.read_tree("(((a:.3,b:.3):.2,c:.4):.2,((d:.3,e:.3):.2,f:.4):.2);")
    if model == "M2a":
        tree = ml.read_tree("(((a:.3,b:.3):.2,c:.4):.4,(d:.3,e:.3):.2,f:.4);")
    truth = ml.simulate(model, tree, n_sites=1000)
    found = ml.ancestral_sequences(ml.fit(truth.alignment, tree, model))
    ours, true = (
        each.characters().reshape(len(each.names), 1000, -1)
        for each in (found.alignment, truth.ancestors)
    )
    assert found.alignment.names == truth.ancestors.names
    assert (ours == true).all(axis=2).mean() == pytest.approx(
        found.table["probability"].mean(), abs=0.02
    )
