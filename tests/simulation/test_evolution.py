import numpy as np
import pytest

import mlphylo as ml

TREE = ml.read_tree("((a:0.2,b:0.3):0.1,(c:0.1,d:0.4):0.2,(e:0.3,f:0.2):0.15);")


def differences(one, other):
    return sum(x != y for x, y in zip(one, other, strict=True))


@pytest.mark.parametrize(
    ("model", "n_sites", "truth"),
    [
        ("A2", 8000, {"kappa": 4, "p0": 0.7, "omega0": 0.1, "omega1": 2.0}),
        ("B1", 20000, {"kappa": 2, "a": 0.8, "b": 3}),
        ("WAG+G", 10000, {"alpha": 0.6}),
        ("HKY+I", 30000, {"kappa": 5, "p_invariant": 0.3}),
        ("GTR", 60000, {"rate_AC": 2, "rate_AG": 6, "rate_AT": 0.5, "rate_CG": 1, "rate_CT": 4}),
    ],
)
def test_fits_recover_the_simulated_parameters(model, n_sites, truth):
    fit = ml.fit(ml.simulate(model, TREE, n_sites=n_sites, parameters=truth).alignment, TREE, model)
    assert {name: fit.parameters[name] for name in truth} == pytest.approx(truth, rel=0.15)
    np.testing.assert_allclose(fit.tree.lengths, TREE.lengths, rtol=0.15)


def test_a_seed_fixes_the_outcome(small_result):
    one, same, other = (ml.simulate(small_result["A2"], seed=seed) for seed in (1, 1, 2))
    assert one == same != other
    assert (one.alignment.code, one.alignment.length) == (2, 240)


def test_the_true_classes_and_ancestors_fit_the_sequences():
    tree = ml.read_tree("((a:0,b:3):1,c:3);")
    truth = ml.simulate("JC+I", tree, n_sites=500, parameters={"p_invariant": 0.5})
    assert truth.ancestors.names == ("node1", "node2")
    assert truth.ancestors.sequences[0] == truth.alignment.sequences[0]
    varies = np.array(
        [len(set(column)) > 1 for column in zip(*truth.alignment.sequences, strict=True)]
    )
    still = truth.sites["class"] == "invariant"
    assert not varies[still].any()
    assert varies[~still].mean() > 0.8


def test_dayhoffs_schemes():
    protein = ml.simulate("Dayhoff", TREE, n_sites=3000).alignment.sequences[0]
    far = np.mean([differences(protein, m) for m in ml.mutate(protein, pams=80, copies=20, seed=1)])
    assert far / 30 == pytest.approx(50, abs=1.5)
    assert {differences(protein, m) for m in ml.mutate(protein, changes=1, copies=30)} == {1}
    changed = [mutant[0] != "N" for mutant in ml.mutate("NW", changes=1, copies=1000)]
    assert np.mean(changed) == pytest.approx(134 / (134 + 18), abs=0.03)
    with pytest.raises(ml.InputError, match="'-' at position 2"):
        ml.mutate("A-", pams=1)


def test_states_without_a_frequency_share_the_rest():
    def rates(**frequencies):
        return ml.rate_matrices("HKY", frequencies=frequencies)

    np.testing.assert_allclose(rates(A=0.3, C=0.2), rates(A=6, C=4, G=5, T=5))
    with pytest.raises(ml.InputError, match="leaves nothing for G, T"):
        rates(A=3, C=2)
