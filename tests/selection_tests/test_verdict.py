"""The verdict on genes whose truth is known."""

import pytest

import mlphylo as ml

TREE = ml.read_tree("((a:0.2,b:0.2):0.1,(c:0.2,d:0.2):0.1,e:0.2);")


def gene(model, n_codons, **truth):
    return ml.simulate(model, TREE, n_sites=n_codons, parameters=truth, seed=3).alignment


def test_a_conserved_gene_needs_one_check():
    verdict = ml.detect_selection(gene("M0", 80, omega=0.1), TREE).verdict
    assert (verdict.finding, list(verdict.checks["check"])) == ("none", ["BUSTED"])


def test_strong_selection_passes_every_check():
    verdict = ml.detect_selection(gene("M0", 60, omega=6), TREE).verdict
    assert verdict.finding == "selection"
    assert list(verdict.checks["passed"]) == [True] * 4
    assert verdict.p_value == pytest.approx(max(verdict.checks["p_value"]))


def test_a_slipped_stretch_is_named_as_the_cause():
    # On a longer branch the null can absorb the stretch, and there is no signal to explain.
    tree = TREE.with_lengths(TREE.lengths / 4)
    clean = ml.simulate("M0", tree, n_sites=400, parameters={"omega": 0.3}, seed=3).alignment
    first, *others = clean.sequences
    slipped = first[:150] + first[153:228] + first[150:153] + first[228:]
    verdict = ml.detect_selection(ml.Alignment(clean.names, [slipped, *others]), TREE).verdict
    assert (verdict.finding, verdict.artefact) == ("doubtful", "misalignment")


def test_no_estimate_is_shown_when_nothing_varies():
    flat = ml.Alignment(list("abcde"), ["ATGAAACCCGGGTTTCAT" * 3] * 5)
    checks = ml.detect_selection(flat, TREE).verdict.checks
    assert next(checks.rows())["omega"] is None
