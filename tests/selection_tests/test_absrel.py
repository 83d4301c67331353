"""aBSREL against HyPhy's values and the slow definition."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import chi2

import mlphylo as ml
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.options import Options
from mlphylo.fitting.peaks import Start
from mlphylo.fitting.problem import Problem
from mlphylo.models.codon.adaptive import AdaptiveBranchSite
from mlphylo.selection_tests.absrel import absrel, p_value
from mlphylo.selection_tests.refits import plain_climb
from tests.definition import MuseGautCodons, pruned_log_likelihoods, tip_nodes

HIV = ml.example("hiv")
FOUR = "((a,b),(c,d));"
GENE = "ATGGCTAAAGTTCTGGATCCCGGTTACTTCAGCCAGGAAACCCGTATCAACTGGTGCCAC"


def run(alignment, tree, **options):
    return absrel(Maximiser(Problem(alignment, tree, Options(**options))))


def four(*sequences):
    return "".join(f">{name}\n{row}\n" for name, row in zip("abcd", sequences, strict=True))


def row_of(result, branch):
    return next(row for row in result.scan.rows() if row["branch"] == branch)


def slow_log_likelihood(alignment, model, estimates, tree):
    codons = MuseGautCodons(alignment, tree)
    synonymous = codons.rates(estimates, 0.0)
    nonsynonymous = codons.rates(estimates, 1.0) - synonymous
    matrices = []
    for (omegas, shares), length in zip(model.mixtures(estimates, tree), tree.lengths, strict=True):
        rates = synonymous + omegas[:, None, None] * nonsynonymous
        time = length / -(shares @ np.diagonal(rates, axis1=1, axis2=2) @ codons.frequencies)
        matrices.append(np.tensordot(shares, expm(rates * time), 1))
    tips = dict(zip(tip_nodes(tree.parents), codons.cells, strict=True))
    return pruned_log_likelihoods(tree.parents, matrices, codons.frequencies, tips).sum()


@pytest.fixture(scope="module")
def hiv():
    return run(HIV.alignment, HIV.tree)


def test_hiv_meets_the_reference_values(hiv):
    baseline, full = hiv.fits
    assert (baseline.n_parameters, full.n_parameters) == (60, 62)
    assert baseline.log_likelihood == pytest.approx(-1103.557, abs=0.01)
    assert full.log_likelihood == pytest.approx(-1098.894, abs=0.01)
    assert hiv.scan["branch"][hiv.scan["classes"] > 1].tolist() == ["U68508"]
    row = row_of(hiv, "U68508")
    assert row["statistic"] == pytest.approx(9.79, abs=0.02)
    assert row["p_holm"] == pytest.approx(0.060, abs=0.001)
    assert set(hiv.scan["finding"]) == {"none"}
    assert not hiv.tests


def test_both_fits_agree_with_the_slow_definition(hiv):
    for fit in hiv.fits:
        slow = slow_log_likelihood(HIV.alignment, fit.specification, fit.parameters, fit.tree)
        assert fit.log_likelihood == pytest.approx(slow, abs=1e-5)


def test_no_random_start_finds_a_higher_null(hiv):
    full, random = hiv.fits[1], np.random.default_rng(1)
    starts = []
    for share in random.uniform(0.02, 0.98, 3):
        own = {"omega0[U68508]": random.uniform(), "p0[U68508]": share, "p1[U68508]": 1 - share}
        starts.append(Start(own, random.uniform(0.02, 0.3, len(full.tree.lengths))))
    maximiser = Maximiser(Problem(HIV.alignment, HIV.tree))
    nulls = [plain_climb(maximiser, full.specification, {"omega1[U68508]": 1.0}, s) for s in starts]
    statistic = 2 * (full.log_likelihood - max(null.log_likelihood for null in nulls))
    assert row_of(hiv, "U68508")["statistic"] < statistic + 1e-3


def test_only_marked_branches_are_tested_and_threads_change_nothing(hiv):
    marks = tuple("1" if label in ("U68508", "U68501") else "" for label in HIV.tree.labels)
    tree = replace(HIV.tree, marks=marks[: len(HIV.tree.marks)])
    marked = run(HIV.alignment, tree, threads=2)
    assert sorted(marked.scan["branch"]) == ["U68501", "U68508"]
    for name in marked.scan["branch"]:
        assert row_of(marked, name)["statistic"] == row_of(hiv, name)["statistic"]
    row = row_of(marked, "U68508")
    assert (row["p_holm"], row["finding"]) == (2 * row["p_value"], "selection")


def test_a_saved_result_loads_with_its_models(hiv, tmp_path):
    ml.save_result(hiv, tmp_path / "result.json")
    loaded = ml.load_result(tmp_path / "result.json", alignment=HIV.alignment)
    assert loaded.scan == hiv.scan
    assert [fit.specification for fit in loaded.fits] == [fit.specification for fit in hiv.fits]


def test_classes_for_another_tree_are_refused():
    with pytest.raises(ml.InputError, match="classes for 2 branches"):
        ml.fit(HIV.alignment, HIV.tree, AdaptiveBranchSite((1, 2)))


@pytest.mark.parametrize("statistic", [0.1, 3.0, 40.0])
def test_p_value_is_the_mixture_of_chi_squares(statistic):
    expected = 0.2 * chi2.sf(statistic, 1) + 0.3 * chi2.sf(statistic, 2)
    assert p_value(statistic) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "sequences",
    [
        [GENE] * 4,
        ["ATG"] * 4,
        [GENE, GENE, GENE, GENE.replace("GCT", "GCC").replace("AAAG", "AGAG")],
        [GENE, GENE, "-" * len(GENE), GENE.replace("GAT", "GAA")],
    ],
    ids=["no variation", "one codon", "one branch changes", "only gaps"],
)
def test_branches_without_changes_get_a_statement(write, sequences):
    result = run(ml.read_alignment(write(four(*sequences))), ml.read_tree(FOUR))
    assert set(result.scan["finding"]) == {"none"}
    row = row_of(result, "a")
    assert (row["statistic"], row["p_value"]) == (0, 1)
    assert row["omega"] is None
    assert any("nothing to test" in note for note in result.fits[1].notes)


def test_beta_globin_meets_the_reference_values(shared):
    folder = shared / "hyphy"
    alignment = ml.read_alignment(folder / "bglobin.fasta")
    result = run(alignment, ml.read_tree(folder / "bglobin.nwk"))
    baseline, full = result.fits
    assert baseline.log_likelihood > -3767.930 - 0.05
    assert full.n_parameters == 108
    assert full.log_likelihood > -3631.566 - 0.05
    for fit in result.fits:
        slow = slow_log_likelihood(alignment, fit.specification, fit.parameters, fit.tree)
        assert fit.log_likelihood == pytest.approx(slow, abs=1e-4)
    with (folder / "bglobin.aBSREL.tsv").open() as file:
        theirs = {frozenset(r["tips"].split(",")): r for r in csv.DictReader(file, delimiter="\t")}
    for branch, row in enumerate(result.scan.rows()):
        tips = frozenset(full.tree.tips_below(branch))
        other = theirs.get(tips) or theirs[frozenset(alignment.names) - tips]
        assert row["classes"] == int(other["classes"])
        assert row["statistic"] < float(other["LRT"]) + 0.1
