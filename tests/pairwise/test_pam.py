import io
import itertools

import numpy as np
import pytest
from Bio.Align import substitution_matrices
from hypothesis import given
from hypothesis import strategies as st

import mlphylo as ml
from mlphylo.data.alphabet import AMINO_ACIDS

# Dayhoff, Schwartz and Orcutt (1978): the diagonal of Figure 82, and Table 23.
FIGURE_82 = [9867, 9913, 9822, 9859, 9973, 9876, 9865, 9935, 9912, 9872]
FIGURE_82 += [9947, 9926, 9874, 9946, 9926, 9840, 9871, 9976, 9945, 9901]
TABLE_23 = [1, 5, 11, 17, 23, 30, 38, 47, 56, 67, 80, 94, 112, 133, 159, 195, 246, 328]


def counted(rows, newick):
    alignment = ml.Alignment(list("abcde")[: len(rows)], rows, kind="protein")
    return ml.count_mutations([(alignment, ml.read_tree(newick))])


def exchanges(data):
    pairs = zip(*np.nonzero(np.triu(data.exchanges)), strict=True)
    return {
        "".join(sorted(AMINO_ACIDS[i] + AMINO_ACIDS[j])): data.exchanges[i, j] for i, j in pairs
    }


def test_figure_82_and_table_23():
    data = ml.dayhoff_data()
    assert np.abs(np.rint(1e4 * np.diag(data.probabilities(1))) - FIGURE_82).max() <= 1
    np.testing.assert_allclose(data.percent_difference(TABLE_23), [1, *range(5, 90, 5)], atol=0.3)
    by_power = 100 * (1 - data.frequencies @ np.diag(data.probabilities(133)))
    assert data.distance(by_power) == pytest.approx(133)


def test_figure_84_as_biopython_reads_our_file():
    ours = substitution_matrices.read(io.StringIO(ml.format_pam(ml.dayhoff_data())))
    printed = substitution_matrices.load("PAM250")
    pairs = itertools.combinations_with_replacement(AMINO_ACIDS, 2)
    gaps = [abs(ours[pair] - printed[pair]) for pair in pairs]
    assert max(gaps) <= 1
    assert gaps.count(0) >= 206


def test_figures_78_and_79():
    # The figure's made-up residues B and J are written K and L.
    data = counted(["ACGH", "DKGH", "ADIL", "CKIL"], "((a,b),(c,d));")
    assert exchanges(data) == pytest.approx(dict.fromkeys(["AD", "AC", "CK", "DK", "GI", "HL"], 1))


def test_figure_81():
    data = counted(["ADA", "ADK"], "(a,b);")
    a, b, d = (AMINO_ACIDS.index(acid) for acid in "AKD")
    assert data.frequencies[[a, b, d]] * 6 == pytest.approx([3, 1, 2])
    assert data.mutabilities[[a, b, d]] / data.mutabilities[b] == pytest.approx([1 / 3, 1, 0])


@given(st.text("ARNDB", min_size=5, max_size=5).filter(lambda column: {"A", "R"} <= set(column)))
def test_ambiguous_changes_are_shared_among_all_shortest_histories(column):
    histories = []
    for *tips, x, y, z in itertools.product(*(c.replace("B", "DN") for c in column), *["ARND"] * 3):
        ends = [*zip(tips, (x, x, z, y, y), strict=True), (x, z), (y, z)]
        histories.append(["".join(sorted(pair)) for pair in ends if pair[0] != pair[1]])
    shortest = [h for h in histories if len(h) == min(map(len, histories))]
    changes = [change for history in shortest for change in history]
    expected = {change: changes.count(change) / len(shortest) for change in changes}
    assert exchanges(counted(list(column), "((a,b),c,(d,e));")) == pytest.approx(expected, rel=1e-5)


def test_counts_from_simulated_families_recover_the_matrix():
    truth = ml.dayhoff_data()
    tree = ml.read_tree("((a:0.01,b:0.01):0.01,(c:0.01,d:0.01):0.01,(e:0.01,f:0.01):0.01);")
    data = ml.count_mutations([(ml.simulate(truth.model(), tree, n_sites=300_000).alignment, tree)])
    np.testing.assert_allclose(data.mutabilities, truth.mutabilities, rtol=0.25)
    np.testing.assert_allclose(data.probabilities(250), truth.probabilities(250), atol=0.06)


def test_the_derived_model_is_close_to_the_published_one(protein):
    derived = ml.fit(*protein, ml.dayhoff_data().model())
    assert derived.log_likelihood == pytest.approx(
        ml.fit(*protein, "DCMut").log_likelihood, abs=0.5
    )


def test_amino_acids_without_changes_are_left_out_of_the_scores():
    data = counted(["ADAWC", "ADKWC", "KDKWC"], "(a,b,c);")
    assert substitution_matrices.read(io.StringIO(ml.format_pam(data))).alphabet == "AK*"
