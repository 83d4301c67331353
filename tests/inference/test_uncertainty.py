import numpy as np
import pytest

import mlphylo as ml


def by_name(table):
    return {row["parameter"]: row for row in table.rows()}


def test_a_jukes_cantor_branch_has_its_textbook_error():
    alignment = ml.Alignment(["a", "b"], ["ACGT" * 25, "ACGT" * 20 + "CATG" * 5])
    rows = by_name(ml.uncertainty(ml.fit(alignment, ml.read_tree("(a,b);"), "JC")))
    expected = np.sqrt(0.2 * 0.8 / 100) / (1 - 4 * 0.2 / 3)
    assert rows["tree_length"]["standard_error"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("model", "name"), [("A1", "omega"), ("A2", "p0"), ("HKY+G", "alpha")])
def test_profile_limits_are_where_refitting_loses_1_92(small, model, name):
    fit = ml.fit(*small, model)
    row = by_name(ml.uncertainty(fit, profile=[name]))[name]
    assert row["lower"] < row["estimate"] < row["upper"]
    for limit in (row["lower"], row["upper"]):
        held = ml.fit(*small, model, fix={name: limit})
        if model != "A2":  # with p0 held, a fresh fit is free to swap the classes
            assert fit.log_likelihood - held.log_likelihood == pytest.approx(1.92, abs=0.01)
    assert (row["upper"] - row["lower"]) / 3.92 == pytest.approx(row["standard_error"], rel=0.35)


def test_what_cannot_be_estimated_is_flagged():
    # Only replacements differ, so ω has no upper limit; and c is all gaps.
    rows = ["AAAGGGCCCTTT" * 6, "GAAGGGCACTTT" * 6, "-" * 72, "AAAGGGCCCTTT" * 6]
    fit = ml.fit(ml.Alignment(list("abcd"), rows), ml.read_tree("(a,b,c,d);"), "A1+equal")
    found = by_name(ml.uncertainty(fit, profile="omega"))
    assert (found["omega"]["upper"], found["omega"]["flag"]) == (None, "at a bound; no upper limit")
    assert found["length[a]"]["flag"] == "at a bound"
    assert found["length[c]"]["standard_error"] is None
