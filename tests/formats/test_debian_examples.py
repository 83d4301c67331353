"""The files that come with PAML and ProtTest, and the yeast file as it is distributed."""

import re
from pathlib import Path

import pytest
from Bio import AlignIO
from Bio.Seq import translate

import mlphylo as ml
from mlphylo.data.sites import encode

SEVERAL_DATA_SETS = {"mtCDNApri123.txt", "MouseLemurs123.nuc"}


def test_every_paml_alignment_has_the_size_that_its_header_gives(paml):
    read = 0
    for path in sorted(paml.rglob("*")):
        if path.suffix not in (".nuc", ".aa", ".phy", ".txt") or "FixedDs" in path.name:
            continue
        header = re.match(r"\s*(\d+) +(\d+)\b", path.read_text("latin-1"))
        if not header or path.name == "tree.txt":
            continue
        if path.name in SEVERAL_DATA_SETS:
            with pytest.raises(ml.InputError, match="ndata"):
                ml.read_alignment(path)
            continue
        alignment = ml.read_alignment(path)
        assert (len(alignment.names), alignment.length) == tuple(map(int, header.groups())), path
        read += 1
    assert read >= 20


@pytest.mark.parametrize(("stem", "code"), [("abglobin", 1), ("mtCDNA/mtCDNApri", 2)])
def test_paml_dna_translates_to_paml_protein(paml, stem, code):
    dna, protein = (ml.read_alignment(paml / f"{stem}.{suffix}") for suffix in ("nuc", "aa"))
    assert tuple(translate(row, table=code) for row in dna.sequences) == protein.sequences


def test_every_paml_tree_has_a_tip_for_each_comma(paml):
    paths = [*paml.rglob("*.trees"), *paml.rglob("*.tre"), paml / "CladeModelCD/tree.txt"]
    assert len(paths) >= 15
    for path in paths:
        text = re.sub(r"\[[^\]]*\]|'[^']*'", "", path.read_text("latin-1"))
        assert (
            len(ml.read_tree(path).tips) == text[text.index("(") :].split(";")[0].count(",") + 1
        ), path


def test_nexus_and_phylip_copies_of_one_alignment_agree(paml):
    one, other = (
        ml.read_alignment(paml / "TipDate.FluH1" / name) for name in ("H1.txt", "H1.nexus")
    )
    assert sorted(one.sequences) == sorted(other.sequences)


def test_prottest_examples_read_as_in_biopython():
    folder = Path("/usr/share/doc/prottest/examples")
    if not folder.is_dir():
        pytest.skip("Debian's prottest is not installed")
    for path in folder.glob("*/alignment"):
        alignment = ml.read_alignment(path)
        assert alignment == ml.read_alignment(AlignIO.read(path, "phylip-relaxed"))
        assert set(ml.read_tree(path.with_name("tree")).tip_names) == set(alignment.names)
    path = folder / "HIV1.2008.pol.nex"  # PHYLIP, despite its name
    assert ml.read_alignment(path) == ml.read_alignment(AlignIO.read(path, "phylip-relaxed"))


def test_the_yeast_file_has_its_106_genes(shared):
    alignment = ml.read_alignment(shared / "yeast_rokas2003.nex")
    protein = ml.read_alignment(shared / "yeast_protein.fasta")
    ours, theirs = (encode(each, "protein").codes.clip(max=20) for each in (alignment, protein))
    assert alignment.names == protein.names
    assert (ours == theirs)[theirs < 20].all()
    assert len(alignment.genes) == 106
    assert sum(len(gene.columns()) for gene in alignment.genes) == alignment.length
