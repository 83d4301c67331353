"""A concern about the data stands beside the claim, wherever that is made."""

import json

import pytest

import mlphylo as ml

TREE = ml.read_tree("((a:.1,b:.1):.1,(c:.1,d:.1):.1,(e:.1,f:.1 #1):.1);")
MODELS = "branch-site-null,branch-site"


@pytest.fixture(scope="module")
def clean():
    return ml.simulate("M0", TREE, n_sites=150, parameters={"omega": 0.1}, seed=4).alignment


@pytest.fixture(scope="module")
def shifted(clean):
    """Codons 41 to 60 of f are out of frame by a base."""
    row = clean.sequences[-1]
    moved = row[:120] + row[121:181] + row[180:]
    return ml.Alignment(clean.names, [*clean.sequences[:-1], moved], mask_stops=True)


def test_the_concern_qualifies_the_claim_in_every_output(shifted, tmp_path):
    result = ml.fit_models(shifted, TREE, MODELS)
    ml.write_output(result, tmp_path)
    (concern,) = result.concerns
    assert (result.tests[0].finding, concern.sequences) == ("selection", ("f",))
    assert len(set(concern.sites) ^ set(range(41, 61))) <= 4
    for text in (ml.format_text(result), (tmp_path / "report.html").read_text()):
        assert "unless it comes from the misalignment" in " ".join(text.split())
        assert "look misaligned" in " ".join(text.split())
    assert json.loads(ml.format_json(result))["concerns"][0]["sites"] == list(concern.sites)
    assert ml.load_result(tmp_path).concerns == result.concerns
    assert "misalignment" in (tmp_path / "concerns.tsv").read_text()


def test_a_batch_names_the_doubtful_hit_and_keeps_quiet_about_the_rest(clean, shifted, tmp_path):
    (tmp_path / "genes").mkdir()
    for name, alignment in (("clean", clean), ("shifted", shifted)):
        ml.write_alignment(alignment, tmp_path / "genes" / f"{name}.fa")
    models = f"M1a,{MODELS}"
    batch = ml.run_batch(
        tmp_path / "genes", TREE, models, out=tmp_path / "scan", mask_stops=True, workers=1
    )
    table, text = batch.table, ml.format_batch(batch)
    assert table["branch-site-null_vs_branch-site.finding"].tolist() == ["none", "selection"]
    assert table["M1a_vs_branch-site-null.finding"].tolist() == ["none", "better fit"]
    assert "But in shifted, misalignment: Codons" in text
    assert "not a finding of positive selection, in 1 gene" in text
    assert any(fit.at_bounds for fit in batch.result("clean").fits)
    assert (table["concerns"][0], table["warnings"][0]) == ("", "")


def test_saturated_ds_is_a_concern_of_a_fit():
    tree = ml.read_tree("(a:.1,b:.1,c:15);")
    alignment = ml.simulate("M0", tree, n_sites=200, parameters={"omega": 0.05}).alignment
    concerns = ml.fit(alignment, tree, "M0").concerns
    assert [each.sequences for each in concerns if each.kind == "saturation"] == [("c",)]
