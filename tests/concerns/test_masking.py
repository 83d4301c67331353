from dataclasses import replace

import pytest

import mlphylo as ml
from mlphylo.formats.writing import format_whole

NEWICK = "((a:.1,b:.1):.1,c:.1,(d:.1,e:.1):.1);"
TREE = ml.read_tree(NEWICK)


@pytest.fixture(scope="module")
def clean():
    values = {"omega": 0.1, "kappa": 2}
    return ml.simulate("M0", TREE, n_sites=100, parameters=values, seed=1).alignment


@pytest.fixture(scope="module")
def spoiled(clean):
    rows = dict(zip(clean.names, clean.sequences, strict=True))
    rows["c"] = rows["c"][:120] + rows["c"][210:270] + rows["c"][180:]
    return replace(clean, sequences=list(rows.values()))


def test_exactly_the_reported_stretch_is_masked_and_named(spoiled):
    (concern,) = ml.fit(spoiled, TREE, "M0").concerns
    fit = ml.fit(spoiled, TREE, "M0", mask_misaligned=True)
    changed = (fit.alignment.characters() != spoiled.characters()).reshape(5, -1, 3).any(axis=2)
    assert [spoiled.names[row] for row in changed.any(axis=1).nonzero()[0]] == ["c"]
    assert tuple(changed.any(axis=0).nonzero()[0] + 1) == concern.sites
    assert f"Masked codons {concern.sites[0]} to {concern.sites[-1]} of c" in " ".join(fit.notes)
    assert not fit.concerns


def test_a_clean_gene_is_left_alone(clean):
    fit = ml.fit(clean, TREE, "JC", mask_misaligned=True)
    assert fit.alignment == clean
    assert "none was masked" in " ".join(fit.notes)


def test_proteins_are_refused(protein):
    with pytest.raises(ml.InputError, match="coding DNA"):
        ml.fit(*protein, "LG", mask_misaligned=True)


def test_the_saved_alignment_is_the_one_behind_the_result(spoiled, command, write, tmp_path):
    out, options = tmp_path / "out", ("-t", NEWICK, "-m", "JC", "--overwrite", "--out")
    gene, saved = write(ml.format_fasta(spoiled)), out / "masked_alignment.fasta"
    assert command("fit", gene, "--mask-misaligned", *options, out)[0] == 0
    assert ml.load_result(out, alignment=ml.read_alignment(saved)).fits[0].data.masked
    with pytest.raises(ml.InputError, match="not the alignment behind"):
        ml.load_result(out, alignment=spoiled)
    assert command("report", out, "--overwrite", "--out", out)[0] == 0
    assert command("fit", saved, *options, out)[0] == 0
    assert saved.exists()
    assert command("fit", gene, *options, out)[0] == 0
    assert not saved.exists()


def test_what_fasta_cannot_hold_is_read_back_too(write):
    alignment = ml.Alignment(
        ["Homo sapiens", "it's", "a_b[1];"],
        ["ATGAAANNN---", "ATGAAGCCCTTT", "ATG?AGCCCTTT"],
        genes=[ml.Gene("one gene", (range(6),)), ml.Gene("two", (range(6, 12, 3), range(7, 8)))],
        excluded=[False] * 3 + [True] * 3 + [False] * 6,
    )
    assert ml.read_alignment(write(format_whole(alignment)[1])) == alignment
