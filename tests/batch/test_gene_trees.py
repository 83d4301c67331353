"""Each gene gets its own tree, and no other gene's."""

import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlphylo as ml
from mlphylo.batch import task
from mlphylo.batch.pairing import FolderIndex

ONE, OTHER = "((a,b),(c,d),e);", "((a,c),(b,d),e);"
NAMES = [
    "{}_tree.txt",
    "{}.nwk",
    "{}.nwk.gz",
    "{}.tre",
    "{}.treefile",
    "{}.fa.treefile",
    "{}.aln.trim.fa.treefile",
    "{}.raxml.bestTree",
    "{}.phy.raxml.bestTree",
    "RAxML_bestTree.{}",
    "RAxML_bestTree.{}.fa",
]
BY_PRODUCTS = [
    "{}_tree_id.txt",
    *(
        f"{{}}.fa.{end}"
        for end in ["contree", "bionj", "iqtree", "log", "mldist", "ckp.gz", "ufboot"]
    ),
    *(f"{{}}.fa.{end}" for end in ["splits.nex", "best_scheme.nex", "uniqueseq.phy"]),
    *(
        f"{{}}.raxml.{end}"
        for end in ["startTree", "mlTrees", "bestTreeCollapsed", "support", "log"]
    ),
    *(f"RAxML_{start}.{{}}" for start in ["info", "result", "parsimonyTree", "bipartitions"]),
    "RAxML_result.{}.RUN.0",
]


def folder_of(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def splits(tree):
    return set((ml.read_tree(tree) if isinstance(tree, str) else tree).splits())


def marked(fit):
    pairs = zip(fit.tree.splits(), fit.tree.marks, strict=True)
    return {split for split, mark in pairs if mark}


@given(
    st.dictionaries(
        st.from_regex(r"OG1[01]{0,2}(\.[12])?", fullmatch=True), st.sampled_from(NAMES), max_size=4
    )
)
def test_a_gene_finds_its_own_tree_among_all_that_programs_write(tmp_path_factory, chosen):
    files = [name.format(gene) for gene, own in chosen.items() for name in (own, *BY_PRODUCTS)]
    folder = folder_of(tmp_path_factory.mktemp("trees"), dict.fromkeys(files, ""))
    index = FolderIndex.trees(folder, chosen, ())
    for gene, own in chosen.items():
        assert index.of(gene).name == own.format(gene)
    with pytest.raises(ml.InputError, match="has no tree for OG\\."):
        index.of("OG")


def test_two_alignments_of_one_gene_do_not_share_a_tree(tmp_path):
    folder = folder_of(tmp_path / "trees", {"g.mafft.fa.treefile": ""})
    index = FolderIndex.trees(folder, ["g.mafft", "g.prank"], ())
    assert index.of("g.mafft").name == "g.mafft.fa.treefile"
    with pytest.raises(ml.InputError, match=r"no tree for g\.prank"):
        index.of("g.prank")


def test_a_missing_ambiguous_or_broken_tree_is_that_genes_row(genes, run, tmp_path):
    files = {"g0_tree.txt": ONE, "g1.fasta.treefile": OTHER, "g2.nwk": ONE, "g2.treefile": OTHER}
    files |= {"g30.nwk": ONE, "g4.nwk": "((a,b),", "g5.contree": ONE}
    batch = run(genes, folder_of(tmp_path / "trees", files))
    for gene, tree in {"g0": ONE, "g1": OTHER, "g5": ONE}.items():
        alone = ml.fit(ml.read_alignment(genes / f"{gene}.fasta"), ml.read_tree(tree), "JC")
        assert batch.result(gene).fits[0].log_likelihood == pytest.approx(alone.log_likelihood)
    assert "more than one tree for g2: g2.nwk" in batch.problems["g2"]
    assert "no tree for g3" in batch.problems["g3"]
    assert "g4.nwk" in batch.problems["g4"]
    assert not batch.failed
    assert batch.table["tree"][1].endswith("g1.fasta.treefile")


def test_trees_may_lie_among_the_genes(two, run, tmp_path):
    files = {name.format("g"): "x" for name in BY_PRODUCTS}
    folder = folder_of(tmp_path / "all", files | {"g.fa": two[0].read_text(), "g.fa.treefile": ONE})
    batch = run(folder, folder)
    assert (list(batch.table["gene"]), batch.problems) == (["g"], {})


def test_only_the_gene_whose_tree_changed_is_fitted_again(two, run, tmp_path):
    trees = folder_of(tmp_path / "trees", {"g0.nwk": ONE, "g1.nwk": ONE})
    run(two, trees)
    assert run(two, trees).resumed == 2
    batch = run(two, folder_of(trees, {"g1.nwk": OTHER}))
    assert batch.resumed == 1
    assert splits(batch.result("g1").fits[0].tree) == splits(OTHER)
    (trees / "g1.nwk").unlink()
    assert list(run(two, trees).problems) == ["g1"]


def test_marks_and_the_outgroup_go_on_each_genes_tree(genes, command, tmp_path):
    whole = ml.read_alignment(genes / "g2.fasta")
    rows = {n: row for n, row in zip(whole.names, whole.sequences, strict=True) if n != "b"}
    fewer = replace(whole, names=[*rows], sequences=[*rows.values()])
    ml.write_alignment(fewer, genes / "g2.fasta", overwrite=True)
    files = {"g0.nwk": "(a,b,((c,d),e));", "g1.nwk": OTHER, "g2.nwk": ONE}
    out, trees = tmp_path / "out", folder_of(tmp_path / "trees", files)
    flags = ["-m", "branch", "--mark-stem", "a,b", "--outgroup", "e", "--workers", 1, "--json"]
    status, printed, _ = command("batch", genes, "-t", trees, *flags, "--out", out)
    table = json.loads(printed)["genes"]
    assert status == 0
    expected = ml.fit(
        ml.read_alignment(genes / "g0.fasta"), ml.read_tree("((a,b)#1,(c,d),e);"), "branch"
    )
    (fit,) = ml.load_result(out / "genes" / "g0.json").fits
    assert marked(fit) == marked(expected)
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-3)
    assert "No branch of" in table["status"][1]
    assert "lacks b, so the foreground is a alone" in table["warnings"][2]


def nexus(alignment, trees):
    pairs = zip(alignment.names, alignment.sequences, strict=True)
    return (
        "#NEXUS\nbegin data; dimensions ntax=5 nchar=90; format datatype=dna; matrix\n"
        + "".join(f"{name} {row}\n" for name, row in pairs)
        + ";end;\nbegin assumptions; charset left = 1-45; charset right = 46-90; end;\n"
        + f"begin trees; tree t1 = {trees[0]} tree t2 = {trees[1]} end;\n"
    )


def test_each_segment_has_its_own_tree_unless_one_is_given(two, run, write, species):
    alignment = ml.read_alignment(two[0])
    path = write(nexus(alignment, [ONE, OTHER]))
    batch = run(path, None)
    assert splits(batch.result("left").fits[0].tree) == splits(ONE)
    assert splits(batch.result("right").fits[0].tree) == splits(OTHER)
    assert run(write(nexus(alignment, [OTHER, OTHER])), None).resumed == 1
    assert splits(run(path, species).result("right").fits[0].tree) == splits(ONE)


def test_release_0_1_resumes_where_it_used_the_segments_own_tree(two, run, write, monkeypatch):
    alignment = ml.read_alignment(two[0])
    with monkeypatch.context() as as_then:  # no tree in the digest, and no concerns in the row
        as_then.setattr(task.Analysis, "key", lambda self, gene: self.first_key(gene.content))
        as_then.setattr(task, "_row", lambda result: {"status": "ok"})
        run(write(nexus(alignment, [ONE, ONE])), None)
    path = write(nexus(alignment, [ONE, OTHER]))
    batch = run(path, None)
    assert batch.resumed == 1
    assert splits(batch.result("right").fits[0].tree) == splits(OTHER)
    assert run(path, None).resumed == 2


def test_a_gene_that_gives_the_tree_is_still_a_gene(genes, run):
    path = genes / "g0.fasta"
    path.write_text(f"{path.read_text()}{ONE}\n")
    assert run(genes, path).table.n_rows == 6


def test_alignments_in_one_file_are_genes_with_their_trees(two, run, write):
    texts = []
    for path in two:
        gene = ml.read_alignment(path)
        pairs = zip(gene.names, gene.sequences, strict=True)
        texts.append(f"5 {gene.length}\n" + "".join(f"{name}  {row}\n" for name, row in pairs))
    batch = run(write(f"{texts[0]}\n{texts[1]}", "sets.phy"), None)
    assert list(batch.table["gene"]) == ["sets_1", "sets_2"]
    assert list(batch.table["n_sites"]) == [90, 93]
    assert list(batch.table["tree"]) == ["searched", "searched"]


def test_a_charset_that_cannot_be_used_gets_a_row(tmp_path):
    gene = ml.simulate("M0", ml.read_tree("(a:0.2,b:0.2,c:0.2);"), n_sites=20, seed=1).alignment
    rows = "\n".join(map(" ".join, zip(gene.names, gene.sequences, strict=True)))
    path = tmp_path / "both.nex"
    path.write_text(
        f"#NEXUS\nbegin data; dimensions ntax=3 nchar=60; format datatype=dna;\nmatrix\n{rows}\n;"
        "end;\nbegin sets; charset good = 1-30; charset bad = 31-900; end;\n"
    )
    table = ml.run_batch(path, "(a,b,c);", "M0", out=tmp_path / "scan", workers=1).table
    assert list(table["gene"]) == ["good", "bad"]
    assert table["status"][0] == "ok"
    assert "columns 31 to 900" in table["status"][1]
