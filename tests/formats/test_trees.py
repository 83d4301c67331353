import gzip

import numpy as np
import pytest

import mlphylo as ml

CLEAN = "((a:0.1,b:0.2):0.3,c:0.4,d_e:0.5);"
TRANSLATED = """#NEXUS
begin trees;
  translate 1 a, 2 'b', 3 c, 4 d_e;
  tree one [&lnP=-3.5] = [&U] ((1[&rate=1]:0.1,2:0.2):0.3,3:0.4,4:0.5);
  tree two = ((1,3),2,4);
end;
"""


@pytest.mark.parametrize(
    "text",
    [
        "4 1\n" + CLEAN,
        "  1\n\n" + CLEAN + "\n\nNotes (of a kind) may follow.\n",
        "17 5\n" + CLEAN,
        "[a comment; with (punctuation)] " + CLEAN.replace(":0.3", "[&&NHX:x=1]:[&x]0.3"),
        "(('a':1e-1,\r\n \"b\" : .2):3E-1,\tc:0.4,'d_e':0.5):0.0",
        TRANSLATED,
    ],
)
def test_dialects_give_the_same_tree(text, write):
    for content in (text, text.encode("utf-16"), gzip.compress(text.encode())):
        assert ml.read_tree(write(content)) == ml.read_tree(CLEAN)


def test_support_values_are_labels_and_never_marks():
    tree = ml.read_tree("((a,b)97.2/100:0.1,(c,'it''s (x):1')1:0.2,e);")
    assert tree.labels == ("a", "b", "97.2/100", "c", "it's (x):1", "1", "e", "")
    assert not any(tree.marks)


@pytest.mark.parametrize(
    "text", [TRANSLATED, CLEAN + "\n((a,c),b,d_e);", "4 1\n" + CLEAN + "((a,c),b,d_e);"]
)
def test_of_several_trees_the_first_is_used_with_a_note(text, write):
    path = write(text)
    assert "first of the 2 trees" in ml.read_tree(path).notes[0]
    assert ml.read_tree(path, number=2).tip_names == ("a", "c", "b", "d_e")
    with pytest.raises(ml.InputError, match="no tree 3"):
        ml.read_tree(path, number=3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN[:20], "unclosed.*truncated"),
        ("((a,b),c,a);", "more than one tip is named a"),
        ("((a:0,1,b:0,2):0,3,c:0,4);", "decimal point"),
        ("((a,b)(c,d));", "column 7.*comma"),
        ("(a:x,b,c);", "should be a number"),
        (">a\nATG\n", "holds an alignment.*swapped"),
        ("", "is empty"),
    ],
)
def test_a_faulty_tree_is_refused_with_the_cause(text, message, write):
    with pytest.raises(ml.InputError, match=message):
        ml.read_tree(write(text))


def test_a_tree_in_the_nexus_file_is_used_unless_another_is_given(command, write):
    matrix = "begin data; dimensions ntax=4 nchar=2; matrix\na AA\nb AG\nc CA\nd_e CC;end;"
    path = write(TRANSLATED + matrix)
    fit = ml.fit(ml.read_alignment(path), None, "JC", fix_branch_lengths=True)
    assert fit.tree == ml.read_tree(CLEAN)
    assert "the first in" in command("fit", path, "-m", "JC")[2]
    assert "the first in" not in command("fit", path, "-t", CLEAN, "-m", "JC")[2]
    broken = ml.read_alignment(write(TRANSLATED.replace("((1[", "(((1[") + matrix))
    assert (broken.tree, "Ignored the tree" in broken.notes[0]) == (None, True)


def test_ete3_trees_go_out_and_come_in(small):
    tree = ml.read_tree("((a:0.1,'b (x)':0.2)95 #1:0.3,c:0.4,d:0.5);")
    theirs = ml.to_ete3(tree)
    assert theirs.get_distance("a", "d") == pytest.approx(0.9)
    assert (theirs.children[0].support, theirs.children[0].mark) == (95, "1")
    assert ml.read_tree(theirs) == tree
    parsed = type(theirs)("((a:1,b:2)0.9:3,c:4,d:5);")
    assert ml.read_tree(parsed) == ml.read_tree("((a:1,b:2)0.9:3,c:4,d:5);")
    assert ml.fit(small[0], ml.to_ete3(small[1]), "JC") == ml.fit(*small, "JC")


def test_a_ladder_of_5000_tips_survives_ete3():
    tree = ml.read_tree("(" * 4999 + "t0:1" + "".join(f",t{k}:1):1" for k in range(1, 5000)) + ";")
    assert np.array_equal(ml.read_tree(ml.to_ete3(tree)).parents, tree.parents)


def test_swapped_objects_and_paths_are_explained(small):
    for arguments in (small[::-1], ("gene.fasta", small[1]), (small[0], "gene.nwk")):
        with pytest.raises(ml.InputError, match="alignment first"):
            ml.fit(*arguments, "JC")
