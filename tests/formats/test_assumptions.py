"""What a file says about its data is applied, or named in a note."""

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.data.sites import encode

ROWS = {"a": "ATGAAACCCGGGTTT", "b": "ATGAAGCCCGGATTC", "c": "ATGAAACCTGGGTTA"}


@pytest.fixture
def nexus(write):
    def read(commands, block="paup", rows=ROWS, **options):
        matrix = "\n".join(f"{name} {row}" for name, row in rows.items())
        head = f"#NEXUS\nbegin data; dimensions ntax=3 nchar={len(rows['a'])}; matrix\n{matrix}\n;"
        return ml.read_alignment(write(f"{head} end;\nbegin {block}; {commands} end;"), **options)

    return read


@pytest.mark.parametrize(
    ("commands", "kept"),
    [
        ("EXSET * UNTITLED = 1-6;", [3, 4, 5]),
        ("exset * none = ;", [1, 2, 3, 4, 5]),
        ("exset *'a = b' (CHARACTERS = 'x') = 4 - 6 13-.;", [1, 3, 4]),
        ("exset * v (vector) = 000111 000000000;", [1, 3, 4, 5]),
        ("charset 'Bad bit' = 7-9; exset * x = 'bad BIT';", [1, 2, 4, 5]),
        ("exset * x = 1-3; exset * y = 4-6;", [1, 3, 4, 5]),
        ("exset x = 1-3; assume exset=x;", [2, 3, 4, 5]),
        ("eliminate 1-3; exclude 4-6; include all;", [2, 3, 4, 5]),
        ("exclude all; include 4-9;", [2, 3]),
        ("exclude 1-3; exclude 4-6 /only;", [1, 3, 4, 5]),
        ("include 7-12 / only;", [3, 4]),
        ("[exclude 1-3;]", [1, 2, 3, 4, 5]),
    ],
)
def test_excluded_sites_go_and_the_rest_keep_their_numbers(nexus, commands, kept):
    sites, whole = encode(nexus(commands), "codon"), encode(nexus(""), "codon")
    assert sites.columns.tolist() == kept
    assert np.array_equal(sites.codes, whole.codes[:, np.array(kept) - 1])
    assert (sites.fingerprint == whole.fingerprint) == (len(kept) == 5)
    assert any("excluded" in note for note in sites.notes) == (len(kept) < 5)


def test_an_exclusion_fits_as_the_cut_alignment_does(nexus):
    rows = ROWS | {"b": "ATGTAAC-CGGATTC"}
    fit = ml.fit(nexus("exset * x = 4-9;", rows=rows), ml.read_tree("(a,b,c);"), "M0", threads=1)
    cut = ml.Alignment([*rows], [row[:3] + row[9:] for row in rows.values()])
    assert fit.log_likelihood == ml.fit(cut, ml.read_tree("(a,b,c);"), "M0").log_likelihood
    assert fit.sites["site"].tolist() == fit.sites["reference_position"].tolist() == [1, 4, 5]


def test_exclusions_follow_a_gene_and_add_to_incomplete_sites(nexus):
    alignment = nexus("charset g = 4-.; exclude 7-9;", rows=ROWS | {"c": "ATGAAACCT---TTA"})
    assert encode(alignment.gene("g"), "codon").columns.tolist() == [1, 3, 4]
    assert encode(alignment, "codon", drop_incomplete=True).columns.tolist() == [1, 2, 5]


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        (r"exset * x = 3-.\3;", "only a part of codon 1"),
        (r"codonposset * p = N: 1, 1: 2-.\3, 2: 3-.\3, 3: 4-.\3;", "column 1 not coding"),
        (r"codonposset * p = 2: 1-.\3, 3: 2-.\3, 1: 3-.\3;", "column 1 codon position 2"),
    ],
)
def test_what_is_not_codons_can_still_be_read_as_bases(nexus, commands, words):
    with pytest.raises(ml.InputError, match=words):
        encode(nexus(commands), "codon")
    assert len(encode(nexus(commands), "nucleotide").columns) >= 10


def test_positions_that_agree_with_the_frame_are_codons(nexus):
    alignment = nexus(r"codonposset * p = N: 1-3, 1: 4-.\3, 2: 5-.\3, 3: 6-.\3; charset g = 4-.;")
    assert len(encode(alignment.gene("g"), "codon").columns) == 4


@pytest.mark.parametrize("ranges", [r"1-9\3", "1 4 7", r"1-9\3 2-9\3"])
def test_a_charset_of_positions_is_not_codons(nexus, ranges):
    gene = nexus(f"charset p = {ranges};", mask_stops=True).gene("p")
    with pytest.raises(ml.InputError, match="not codons"):
        encode(gene, "codon")
    assert len(encode(gene, "nucleotide").columns) == gene.length


def test_a_charset_out_of_frame_is_noted_or_refused(nexus):
    alignment = nexus("charset stops = 2-13; charset open = 3-14;", mask_stops=True)
    assert "out of the whole" in encode(alignment.gene("open"), "codon").notes[0]
    with pytest.raises(ml.InputError, match="not codons"):
        encode(alignment.gene("stops"), "codon")


@pytest.mark.parametrize(
    "commands", ["delete B;", "delete 2;", "taxset t = 2-3; delete t; restore c;"]
)
def test_deleted_sequences_go(nexus, commands):
    alignment = nexus(commands, "mrbayes")
    assert (alignment.names, alignment.sequences) == (("a", "c"), (ROWS["a"], ROWS["c"]))
    assert "Left out b" in alignment.notes[0]


@pytest.mark.parametrize(
    "commands",
    [
        "exset spare = 1-3;",
        "exclude uninf;",
        "delete nobody;",
        "wtset * w = 2: 1-3, 1: 4-.;",
        "weights 0: 1-3;",
        "codeset * c = mtdna.mam: all;",
        "lset nucmodel=codon code=vertmt;",
        "outgroup a;",
        "options gapmode=newstate;",
    ],
)
def test_a_command_that_is_not_applied_is_named(nexus, commands):
    alignment = nexus(commands)
    assert alignment == nexus("")
    (note,) = alignment.notes
    assert note.startswith("Did not apply")
    assert commands.split()[0] in note.lower()


def test_commands_that_change_nothing_get_no_note(nexus):
    assert not nexus("wtset * w = 1: 1-.; codeset * c = universal: all; lset nst=6;").notes


@pytest.mark.parametrize("listed", ["1-99", "0-3", "9-4", "unknown"])
def test_a_faulty_exset_is_refused(nexus, listed):
    with pytest.raises(ml.InputError, match="exset x"):
        nexus(f"exset * x = {listed};")


def test_sets_within_sets_do_not_grow(nexus):
    doubling = "".join(f"charset c{k + 1} = c{k} c{k};" for k in range(60))
    assert nexus(f"charset c0 = 1-9; {doubling}").genes[-1].ranges == (range(9),)
    wide = " ".join(f"{a}-{b}" for b in range(1, 16) for a in range(1, b))
    alignment = nexus(f"charset c = {wide}; charset d = {'c ' * 10_000};")
    with pytest.raises(ml.InputError, match="sets within sets"):
        alignment.gene("d")


@pytest.mark.parametrize(
    "text",
    [
        "#NEXUS\nbegin trees; tree 'x=y' = [&U] {} end;",
        "#NEXUS\nbegin trees; utree t = {} end;",
        "[&u] {}",
    ],
)
def test_a_tree_declared_unrooted_has_no_root(write, text):
    tree = ml.read_tree(write(text.format("((a:1,b:1)#1:2,(c:1,d:1):3);")))
    assert tree == ml.read_tree("(a:1,b:1,(c:1,d:1)#1:5);")
    assert "unrooted" in tree.notes[0]
    with pytest.raises(ml.InputError, match="marked 1 and 2"):
        ml.read_tree(write(text.format("((a,b)#1,(c,d)#2);")))


@pytest.mark.parametrize(
    ("hidden", "plain"),
    [
        ("[&&NHX:mark= $1]", "$1"),
        (":1[&&NHX:x=2:mark=#2:y=3]", "#2:1"),
        (':[&omega=2,mark="fast"]1', "{fast}:1"),
        ("'95 #1'", "95 #1"),
        ('"$1"', "$1"),
        ("'n3{fast}'", "n3{fast}"),
        ("[&&NHX:mark=#2]#1", "#1"),
        ("[#1]", ""),
        ('[&!name="$1"]', ""),
    ],
)
def test_a_mark_in_a_comment_or_quotes_is_read_or_noted(hidden, plain):
    tree = ml.read_tree(f"((a,b){hidden},c,d);")
    assert tree == ml.read_tree(f"((a,b){plain},c,d);")
    assert len(tree.notes) == 1


def test_other_annotations_are_no_marks():
    tree = ml.read_tree("((a[&&NHX:mark= #0],b)[&!color=#100000,range={1,2},remark=x],c,d);")
    assert (any(tree.marks), tree.notes) == (False, ())


def test_a_quoted_tip_gives_up_its_mark_unless_a_sequence_has_that_name():
    tree = ml.read_tree("('a #1',b,c);")
    assert ml.match_tree(tree, ml.Alignment(["a", "b", "c"], ["A"] * 3)) == ml.read_tree(
        "(a #1,b,c);"
    )
    assert ml.match_tree(tree, ml.Alignment(["a #1", "b", "c"], ["A"] * 3)) == tree


def test_a_clade_mark_of_an_ete3_tree_spreads():
    theirs = ml.to_ete3(ml.read_tree("((a,b),c,d);"))
    theirs.children[0].add_feature("mark", " $1")
    assert ml.read_tree(theirs).marks == ml.read_tree("((a,b)$1,c,d);").marks
