"""Random alignments, written in each dialect by code that shares nothing with the readers."""

import random
import textwrap

import pytest

import mlphylo as ml
from mlphylo.data.editing import match_tips
from mlphylo.data.sites import encode
from mlphylo.formats.recognition import parse_records, split_alignments

SEEDS = range(15)


def random_rows(chance, letters="ACGT-"):
    length = chance.randint(20, 70)
    names = [f"{chance.choice(['sp', 'Mus_m', 'x.'])}{k}z" for k in range(chance.randint(3, 6))]
    return {name: "A" + "".join(chance.choices(letters, k=length - 1)) for name in names}


def wrapped(row, width):
    return [row[start : start + width] for start in range(0, len(row), width)]


def records(rows, width, marker):
    return "".join(f"{marker}{n}\n" + "\n".join(wrapped(r, width)) + "\n" for n, r in rows.items())


def blocks(rows, width, label):
    columns = zip(*(wrapped(row, width) for row in rows.values()), strict=True)
    lines = (zip(rows, column, strict=True) for column in columns)
    return "\n".join("".join(f"{label(n)}{piece}\n" for n, piece in block) for block in lines)


def dotted(rows):
    (name, first), *others = rows.items()
    return {name: first} | {
        n: "".join("." if a == b else a for a, b in zip(row, first, strict=True))
        for n, row in others
    }


def nexus(rows, length, form, matrix):
    return (
        f"#NEXUS\nbegin taxa; dimensions ntax={len(rows)}; taxlabels {' '.join(rows)}; end;\n"
        f"begin characters; dimensions nchar={length}; format {form};\nmatrix\n{matrix};\nend;\n"
    )


WITH_LENGTH = {
    "phylip": lambda r, w, n: f"{len(r)} {n}\n" + blocks(r, 99, "{}  ".format),
    "phylip-marked": lambda r, w, n: f"{len(r)} {n}\n" + records(r, w, ">"),
    "phylip-blocks": lambda r, w, n: f"{len(r)} {n}\n" + blocks(r, w, "> {}  ".format),
    "mega": lambda r, w, n: f"#mega\n!Format NSites={n};\n" + records(r, w, "#"),
    "mega-blocks": lambda r, w, n: (
        f"#MEGA\n!Description\n(a, b);\n!Format NSites={n};\n"
        + blocks(dotted(r), w, "#{}_{{group}} [note] ".format)
    ),
    "nexus": lambda r, w, n: nexus(r, n, "datatype=dna", records(r, w, "")),
    "nexus-blocks": lambda r, w, n: nexus(r, n, "INTERLEAVED", blocks(r, w, "{} ".format)),
    "nexus-no-labels": lambda r, w, n: nexus(r, n, "NOLABELS", blocks(r, 99, lambda _: " ")),
    "nexus-no-labels-blocks": lambda r, w, n: nexus(
        r, n, "labels=no interleave", blocks(r, w, lambda _: "")
    ),
}
WRITERS = WITH_LENGTH | {
    "fasta": lambda r, w, n: records(r, w, ">"),
    "mega-old": lambda r, w, n: (
        "#mega\nTITLE: a (first) test\n\n" + blocks(r, w, '#{} "c" '.format)
    ),
    "hyphy": lambda r, w, n: records(dotted(r), w, "#"),
    "hyphy-blocks": lambda r, w, n: "".join(f"#{x}\n" for x in r) + blocks(r, w, lambda _: ""),
}
BEFORE_TREES = [form for form in WRITERS if "nexus" not in form]


def written(form, rows, chance, surplus=0):
    return WRITERS[form](rows, chance.randint(11, 40), len(next(iter(rows.values()))) + surplus)


def as_rows(found):
    return dict(zip(found.names, found.sequences, strict=True))


def random_tree(names, chance):
    nodes = [f"{name}:{chance.random():.3f}" for name in chance.sample(list(names), len(names))]
    return f"(({nodes[0]}, {nodes[1]}) #1, {', '.join(nodes[2:])});"


@pytest.mark.parametrize("form", WRITERS)
def test_a_written_alignment_reads_back_equal(form):
    for chance in map(random.Random, SEEDS):
        text = written(form, rows := random_rows(chance), chance)
        assert as_rows(parse_records(text, "x")) == rows, text
        assert split_alignments(text, "x") == [text]


@pytest.mark.parametrize("form", BEFORE_TREES)
def test_a_tree_after_the_sequences_is_the_files_tree(form, write):
    for chance in map(random.Random, SEEDS):
        tree = random_tree(rows := random_rows(chance), chance)
        count = chance.choice(["", "\n", "1\n", f" {len(rows)} 1\n", "[&R] "])
        path = write(
            written(form, rows, chance) + count + textwrap.fill(tree, chance.randint(15, 99))
        )
        alignment = ml.read_alignment(path)
        assert as_rows(alignment) == rows
        assert alignment.tree == ml.read_tree(path) == ml.read_tree(tree), path.read_text()


def test_a_faulty_tree_stops_only_those_who_ask_for_it(write):
    path = write(">a\nATG\n>b\nATG\n((a,b);\n")
    alignment = ml.read_alignment(path)
    assert alignment.tree is None
    assert "line 5" in alignment.notes[0]
    with pytest.raises(ml.InputError, match=r"line 5.*unclosed"):
        ml.read_tree(path)


def test_sequences_after_a_tree_are_not_dropped(write):
    with pytest.raises(ml.InputError, match=r"line 5.*more sequences follow"):
        ml.read_alignment(write(">a\nATG\n>b\nATG\n(a,b);\n>c\nATG\n"))


@pytest.mark.parametrize("form", WRITERS)
def test_joined_alignments_come_apart_with_their_trees(form):
    for chance in map(random.Random, range(5)):
        rows = random_rows(chance)
        genes = [{n: r[: len(r) - k] for n, r in rows.items()} for k in range(chance.randint(2, 4))]
        with_trees = form in BEFORE_TREES and chance.random() < 0.5
        trees = [random_tree(rows, chance) + "\n" if with_trees else "" for _ in genes]
        text = "".join(written(form, g, chance) + t for g, t in zip(genes, trees, strict=True))
        parts = [parse_records(part, "x") for part in split_alignments(text, "x")]
        assert [as_rows(part) for part in parts] == genes
        assert [part.tree for part in parts] == [ml.read_tree(t) if t else None for t in trees]
        with pytest.raises(ml.InputError, match=f"{len(genes)} alignments.*mlphylo batch"):
            parse_records(text, "x")


def test_each_matrix_of_a_nexus_file_keeps_its_own_charsets():
    matrix = "begin characters; title {}; dimensions nchar=6; matrix\na {}\nb ATGAAA\n; end;\n"
    text = "#NEXUS\nbegin taxa; dimensions ntax=2; end;\n"
    text += matrix.format("one", "ATGCCC") + matrix.format("two", "ATGGGG")
    text += "begin sets; link characters = one; charset x = 1-3; end;"
    one, two = (parse_records(part, "x") for part in split_alignments(text, "x"))
    assert (one.sequences[0], two.sequences[0]) == ("ATGCCC", "ATGGGG")
    assert (len(one.genes), len(two.genes)) == (1, 0)


@pytest.mark.parametrize("form", WITH_LENGTH)
def test_a_header_is_blamed_when_all_sequences_agree(form):
    for chance in map(random.Random, SEEDS):
        rows, surplus = random_rows(chance), chance.choice([-3, -1, 1, 3, 40, 5000])
        length = len(next(iter(rows.values())))
        message = f"all {len(rows)} sequences have {length} sites, but the header says "
        with pytest.raises(ml.InputError, match=f"{message}{length + surplus}"):
            parse_records(written(form, rows, chance, surplus), "x")


SMALL = "#NEXUS\nbegin data; dimensions ntax=4 nchar=6; matrix\n{}; end;\n".format(
    "".join(f"{name} ATGAAA\n" for name in "dcba")
)


@pytest.mark.parametrize(
    "text",
    [
        SMALL + "begin trees; tree t = ((1,3),2,4); end;",
        "4 6\nd ATGAAA\nc ATGAAA\nb ATGAAA\na ATGAAA\n((1,3),2,4);",
    ],
)
def test_numbered_tips_are_positions_in_the_files_matrix(text, write):
    alignment = ml.read_alignment(write(text))
    for tree in (alignment.tree, ml.read_tree(write(text))):
        assert match_tips(tree, alignment.names, "x") == ml.read_tree("((d,b),c,a);")


@pytest.mark.parametrize(
    ("titles", "first", "expected"),
    [
        (["t1", "t2"], "1-3", {"x": 0, "y": 1}),
        (["Y", "* 'x'"], "1-3", {"x": 1, "y": 0}),
        (["y", "other"], "1-3", {"x": None, "y": 0}),
        (["t1", "t2"], "1-99", {"y": 1}),
        (["t1"], "1-3", {"x": 0, "y": 0}),
    ],
)
def test_each_charset_takes_its_own_tree(titles, first, expected, write):
    trees = ["((a,b),c,d);", "((a,c),b,d);"]
    listed = "".join(f"tree {title} = {tree}" for title, tree in zip(titles, trees, strict=False))
    sets = f"begin sets; charset x = {first}; charset y = 4-6; end;"
    alignment = ml.read_alignment(write(f"{SMALL}begin trees; {listed} end; {sets}"))
    assert {gene.name: alignment.gene(gene.name).tree for gene in alignment.genes} == {
        name: None if k is None else ml.read_tree(trees[k]) for name, k in expected.items()
    }


@pytest.mark.parametrize("listed", ["ALL", "FIRST 4-.", "aln.phy: 1-6", "d/aln.fa:CODON, *"])
def test_ways_to_write_a_charset(listed, write):
    text = f"{SMALL}begin sets; charset first = 1-3; charset x = {listed}; end;"
    assert ml.read_alignment(write(text, "aln.nex")).gene("x").length == 6


@pytest.mark.parametrize(
    ("listed", "cause"),
    [("other.phy: 4-6", "another file"), ("4-9", "1 to 6"), ("nothing", "not a range")],
)
def test_a_faulty_charset_stops_only_a_job_that_needs_it(listed, cause, write):
    sets = f"begin sets; charset good = 1-3; charset x = {listed}; end;"
    alignment = ml.read_alignment(write(SMALL + sets))
    assert cause in alignment.notes[0]
    assert alignment.gene("good").length == 3
    for job in (lambda: alignment.gene("x"), encode(alignment, "codon").gene_of_site):
        with pytest.raises(ml.InputError, match=cause):
            job()


def test_a_partition_file_may_name_one_alignment(write):
    sets = "#nexus\nbegin sets; charset x = p.phy: 1-3; charset y = {}.phy: 4-6; end;"
    assert len(ml.read_alignment(write(SMALL), partitions=write(sets.format("p"), "s")).genes) == 2
    with pytest.raises(ml.InputError, match="several files"):
        ml.read_alignment(write(SMALL), partitions=write(sets.format("q"), "s"))


def test_megas_domains_are_genes_and_an_intron_is_not_codons(write):
    text = "#mega\n!Gene=g Property=Coding CodonStart=1;\n#a ATG\n#b ATG\n"
    text += "!Domain=i Property=Noncoding;\n#a GTC\n#b GTC\n!Gene=g;\n#a AAA\n#b AAG\n"
    alignment = ml.read_alignment(write(text))
    assert alignment.gene("g").sequences == ("ATGAAA", "ATGAAG")
    with pytest.raises(ml.InputError, match="column 4 not coding"):
        encode(alignment, "codon")


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        (">a\nMKLF.\n>b\nMELF.\n", ("F*", "F*")),
        (">a\nMKLFW\n>b\nMEL.-\n", ("FW", "*-")),
        (">a\nMKLF\n>b\nMELF.\n", ("LF", "LF")),
        ("2 5\na MKLF.\nb .E...\n", ("F*", "F*")),
        ("2 5\na MKLFW\nb MELF.\n", ("FW", "FW")),
    ],
)
def test_a_proteins_final_dot_is_a_stop(text, ends, write):
    assert tuple(row[-2:] for row in ml.read_alignment(write(text)).sequences) == ends


@pytest.mark.parametrize("reading", ["codon", "protein"])
def test_a_last_partial_codon_without_a_base_is_dropped(reading):
    for chance in map(random.Random, SEEDS):
        size, extra = 3 * chance.randint(1, 4), chance.randint(1, 2)
        rows = ["".join(chance.choices("ACG", k=size)) for _ in "ab"]
        padded = [row + "".join(chance.choices("N-?", k=extra)) for row in rows]
        genes = [ml.Gene("all", (range(size + extra),))]
        sites = encode(ml.Alignment(["a", "b"], padded, genes=genes), reading)
        assert sites.fingerprint == encode(ml.Alignment(["a", "b"], rows), reading).fingerprint
        assert sites.gene_of_site().tolist() == [0] * (size // 3)
        assert "partial codon" in sites.notes[0]
        with pytest.raises(ml.InputError, match="multiple of 3"):
            encode(ml.Alignment(["a", "b"], [padded[0], rows[1] + "A" * extra]), reading)
