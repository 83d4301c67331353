import io
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest
from Bio import Phylo

import mlphylo as ml
from mlphylo.report.labels import file_stem
from tests.report.conftest import HOSTILE


def exactly(values):
    return pytest.approx(values, rel=1e-12)


def read(path):
    return pd.read_csv(path, sep="\t")


def test_the_tables_hold_the_result_in_full_precision(hostile, hostile_folder):
    models, tests, sites, branches = (
        read(hostile_folder / f"{name}.tsv") for name in ("models", "tests", "sites", "branches")
    )
    assert models["log_likelihood"].tolist() == exactly(
        [fit.log_likelihood for fit in hostile.fits]
    )
    assert tests["p_value"].tolist() == exactly([test.p_value for test in hostile.tests])
    m2a = sites[sites["model"] == "M2a"]
    assert m2a["beb_positive"].tolist() == exactly(hostile["M2a"].sites["beb_positive"])
    assert sites[sites["model"] == "M0"]["beb_positive"].isna().all()
    assert {*HOSTILE, "'=cmd()"} - set(branches["branch"]) == {"=cmd()"}
    assert pd.DataFrame(hostile["M2a"].sites).shape == (80, len(hostile["M2a"].sites))


def test_names_stay_text_in_trees_and_notebooks(hostile, hostile_folder):
    plain = replace(hostile.fits[0].tree, marks=("",) * len(hostile.fits[0].tree.marks))
    assert ml.read_tree(hostile_folder / "tree.nwk") == plain
    assert ml.read_trees(hostile_folder / "trees.nex")[0] == plain
    path = str(hostile_folder / "tree.ete3.nwk")
    theirs = type(ml.to_ete3(plain))(path, format=1, quoted_node_names=True)
    assert theirs.get_leaf_names() == list(plain.tip_names)
    for shown in (hostile, hostile.fits[1], hostile.fits[1].branches, hostile.tests[0]):
        assert "<script" not in shown._repr_html_()
        assert "<table" in shown._repr_html_()


def test_other_programs_open_the_trees(small_result, tmp_path):
    ml.write_output(small_result, tmp_path, figures=())
    tree = small_result["B1"].tree
    theirs = type(ml.to_ete3(tree))(str(tmp_path / "trees/B1.nwk"))
    assert sum(node.dist for node in theirs.traverse()) == pytest.approx(tree.total_length)
    trees = list(Phylo.parse(io.StringIO((tmp_path / "trees.nex").read_text()), "nexus"))
    assert [tip.name for tip in trees[2].get_terminals()] == list(tree.tip_names)
    assert "omega=" in trees[2].get_terminals()[0].comment


def test_ancestors_are_named_as_in_their_tree(hostile, hostile_folder):
    saved = ml.read_alignment(hostile_folder / "ancestors/M0.fasta", code=2)
    assert saved == ml.ancestral_sequences(hostile["M0"]).alignment
    assert set(saved.names) < set(ml.read_tree(hostile_folder / "ancestors/M0.nwk").labels)


def test_overwriting_removes_what_the_last_run_wrote_and_nothing_else(small_result, tmp_path):
    ml.write_output(small_result, tmp_path)
    (tmp_path / "figures" / "mine.svg").write_text("mine")
    ml.write_output(small_result["A1"], tmp_path, overwrite=True)
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {"mine.svg", "tree-A1.svg"}
    assert read(tmp_path / "tests.tsv").empty


def test_any_name_gives_its_own_safe_file():
    stems = [file_stem(name) for name in (*HOSTILE, "..", "", "a/b", "a b", "a_b", "x" * 999)]
    assert len(set(stems)) == len(stems)
    assert all("/" not in stem and stem[0] not in ".-" and len(stem) < 100 for stem in stems)


def test_a_run_without_out_imports_nothing_for_drawing():
    arguments = "-X importtime -m mlphylo fit --example hiv -m JC"
    done = subprocess.run([sys.executable, *arguments.split()], capture_output=True, check=True)
    assert b"mlphylo.fitting" in done.stderr
    assert not any(name in done.stderr for name in (b"matplotlib", b"jinja2", b"ete3"))
