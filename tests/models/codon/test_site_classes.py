from dataclasses import replace

import numpy as np
import pytest
from Bio.Data import CodonTable

import mlphylo as ml
from mlphylo.data.alphabet import AMINO_ACIDS
from mlphylo.models.chemistry import PAIRS, chemical_distance
from tests.definition import Codons


def distance(name, one, other):
    return chemical_distance(name)[AMINO_ACIDS.index(one), AMINO_ACIDS.index(other)]


def test_miyata_distances_span_the_published_range():
    assert distance("miyata", "P", "A") == chemical_distance("miyata")[PAIRS].min() == 0.06
    assert distance("miyata", "G", "W") == chemical_distance("miyata").max() == 5.13
    assert distance("grantham", "C", "W") == 215
    assert distance("volume", "G", "W") == 167


@pytest.mark.parametrize("name", ["miyata", "grantham", "polarity"])
def test_b2_matches_the_papers_equations(small, name):
    fit = ml.fit(*small, ml.model("B2", distance=name), drop_incomplete=True)
    largest = chemical_distance(name).max()
    omegas = [
        lambda x, y, a=a, b=b: a * np.exp(-b * distance(name, x, y) / largest)
        for a, b in zip(fit.classes["a"], fit.classes["b"], strict=True)
    ]
    expected = Codons(small[0], fit.tree).log_likelihoods(
        fit.tree, fit.parameters["kappa"], fit.classes["proportion"], omegas
    )
    np.testing.assert_allclose(fit.site_log_likelihoods, expected, atol=1e-9)


@pytest.mark.parametrize("code", sorted(CodonTable.unambiguous_dna_by_id))
def test_every_genetic_code_matches_the_definition(code):
    sense = list(CodonTable.unambiguous_dna_by_id[code].forward_table)
    random = np.random.default_rng(code)
    # A last codon that may be a stop would be masked.
    rows = ["".join(random.permutation(sense)) + "ATG" for _ in range(3)]
    alignment = ml.Alignment(["a", "b", "c"], rows, code=code)
    tree = ml.read_tree("(a:0.5,b:1,c:2);")
    fit = ml.fit(alignment, tree, "A1", fix={"kappa": 3, "omega": 0.4}, fix_branch_lengths=True)
    expected = Codons(alignment, tree).log_likelihoods(tree, 3, [1], [0.4]).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("scheme", "of_aaa", "n_parameters"),
    [("equal", 1 / 61, 0), ("F61", 3 / 4, 60), ("F3x4", 3 / 4, 9), ("F1x4", (11 / 12) ** 3, 3)],
)
def test_frequencies(scheme, of_aaa, n_parameters):
    alignment = ml.Alignment(["a", "b"], ["AAAAAA---", "AAAAACNNN"])
    fit = ml.fit(alignment, ml.read_tree("(a,b);"), ml.model("A1", frequencies=scheme))
    assert fit.frequencies["AAA"] == pytest.approx(of_aaa)
    assert fit.n_parameters == n_parameters + 3


def test_a_users_table_is_read_by_its_labels(small, write):
    order = sorted(AMINO_ACIDS)
    rows = [",".join([x, *(str(distance("miyata", x, y)) for y in order)]) for x in order]
    path = write("\n".join([",".join(["", *order]), *rows]))
    own = ml.fit(*small, ml.model("B1", distance=path))
    assert own.log_likelihood == pytest.approx(ml.fit(*small, "B1").log_likelihood, abs=1e-9)
    assert replace(own.specification, distance="miyata") == ml.model("b1")


def test_a_table_that_is_not_symmetric_is_refused():
    table = chemical_distance("miyata").copy()
    table[0, 1] = 9
    with pytest.raises(ml.InputError, match="9 for A and R"):
        ml.model("B1", distance=table)


@pytest.mark.parametrize("name", ["A0", "Z3", "A1+F2", "A1+volume", "", "B1000"])
def test_unknown_models_are_refused(name):
    with pytest.raises(ml.InputError):
        ml.model(name)
