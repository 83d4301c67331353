"""The quick fit of M0 to a pair must find what the general search finds."""

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.data.sites import encode
from mlphylo.pairwise.pair_fits import by_scoring, by_search

ROW = "ATGGCTAAACTGGGTTCCGATCGTACCCATTTTGAAGTGCCATACAACATCTGCCAGAGC" * 2


def both(pair, name="M0", fixed=None):
    model, fixed = ml.model(name), fixed or {}
    quick = by_scoring(encode(pair, "codon"), model, fixed, True)
    return quick, by_search(pair, model, fixed, True)


@pytest.mark.parametrize("name", ["M0", "M0+F61", "M0+equal", "M0+F3x4MG"])
@pytest.mark.parametrize("fixed", [{}, {"kappa": 2.0}, {"omega": 1.0}])
def test_scoring_agrees_with_the_search(name, fixed):
    hiv = ml.example("hiv").alignment
    rows = np.random.default_rng(len(name) + len(fixed)).choice(13, 2, replace=False)
    quick, slow = both(ml.Alignment(["a", "b"], [hiv.sequences[row] for row in rows]), name, fixed)
    assert quick["log_likelihood"] == pytest.approx(slow["log_likelihood"], abs=1e-5)
    assert quick == pytest.approx(slow, rel=0.01, abs=1e-6)


@pytest.mark.parametrize(
    ("start", "omega"),
    [("ATGGCCAAGCTT", 0), ("ATGACTGAACCGTGT", 1000)],
    ids=["silent", "replacing"],
)
def test_one_kind_of_difference_puts_omega_on_its_bound(start, omega):
    quick, slow = both(ml.Alignment(["a", "b"], [ROW, start + ROW[len(start) :]]))
    assert quick["omega"] == omega
    assert quick["log_likelihood"] == pytest.approx(slow["log_likelihood"], abs=1e-5)


def test_saturated_pairs_and_other_models_are_left_to_the_search():
    assert both(ml.Alignment(["a", "b"], [ROW, ROW[3:] + ROW[:3]]))[0] is None
    assert both(ml.Alignment(["a", "b"], [ROW, "ATGACC" + ROW[6:]]), "M0+FMutSel0")[0] is None
