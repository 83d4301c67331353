import math
import random
import string

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlphylo as ml
from mlphylo.data.sites import encode
from mlphylo.data.tree import Node, from_nodes
from mlphylo.formats.fasta import parse_fasta
from tests.formats.test_alignments import FORMS, NAMES
from tests.formats.test_trees import CLEAN, TRANSLATED

LETTERS = string.ascii_letters + string.digits + string.punctuation + "éß狐"


@st.composite
def trees(draw):
    names = draw(st.lists(st.text(LETTERS + " ", min_size=1), min_size=2, max_size=8, unique=True))
    lengths = st.floats(0, 1e9) | st.just(math.nan)
    marks = st.sampled_from(["", "", "1", "12", "fast", "two words"])
    nodes = [Node(name, draw(lengths), draw(marks)) for name in names]
    while len(nodes) > 1:
        size = draw(st.integers(2, len(nodes)))
        label = draw(st.sampled_from(["", "97.2/100", "1", "a clade"]))
        nodes = [*nodes[size:], Node(label, draw(lengths), draw(marks), nodes[:size])]
    return from_nodes(nodes[0])


@given(trees())
def test_a_written_tree_reads_back_equal(tree):
    assert ml.read_tree(ml.format_newick(tree)) == tree


@given(st.data(), st.sampled_from(["ACGTN-?RY", "ARNDCQEGHILKMFPSTWYVX-*"]), st.integers(1, 30))
def test_a_written_alignment_reads_back_equal(data, letters, length):
    row = st.text(letters, min_size=length, max_size=length)
    rows = data.draw(st.dictionaries(st.text(LETTERS, min_size=1), row, min_size=1, max_size=5))
    alignment = ml.Alignment(list(rows), list(rows.values()), kind="protein")
    found = parse_fasta(ml.format_fasta(alignment), "text")
    assert dict(zip(found.names, found.sequences, strict=True)) == rows


def damaged(text, seed):
    """Cut, drop, repeat, change or add a few bytes. Return them and where the damage starts."""
    chance, content = random.Random(seed), text.encode()
    start = chance.randrange(len(content))
    end = start + chance.choice([1, 1, 3, 20])
    junk = bytes(chance.choices(b"\0\n \t>#()[]{};:,'\"=.-019AZ\xff\xc3", k=chance.randint(1, 3)))
    tails = [b"", content[end:], content[start:end] + content[start:], junk + content[end:]]
    return content[:start] + chance.choice([*tails, junk + content[start:]])


@pytest.mark.parametrize("form", FORMS)
def test_a_damaged_alignment_gives_every_record_or_our_error(form, write):
    outcomes = set()
    for seed in range(400):
        content = damaged(FORMS[form], seed)
        try:
            alignment = ml.read_alignment(write(content))
            encode(alignment, "protein")
        except ml.InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        intact = [name for name in NAMES if content.count(b"\n" + name.encode() + b" ")]
        intact += [name for name in NAMES if content.count(b"\n>" + name.encode() + b"\n")]
        noted = any("Ignored" in note for note in alignment.notes) and form == "paml"
        assert noted or len(alignment.names) >= len(intact), content
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("text", [CLEAN, "4 1\n((a #1,'b')$2,c{x}[n],d);", TRANSLATED])
def test_a_damaged_tree_gives_every_tip_or_our_error(text, write):
    outcomes = set()
    for seed in range(600):
        content = damaged(text, seed)
        try:
            tree = ml.read_tree(write(content))
        except ml.InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        if text == CLEAN and not set(content) & set(b"['\"{"):
            assert len(tree.tips) == content.count(b",") + 1, content
    assert outcomes == {"read", "refused"}
