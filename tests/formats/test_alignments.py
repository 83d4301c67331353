import codecs
import gzip
import io

import pytest
from Bio import Align, AlignIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import mlphylo as ml
from mlphylo.formats import files, records

NAMES = ("Homo", "Pan", "Lemur")
ROWS = ("ATGAAACCCGGGTTT", "ATGAAG---GGGTTC", "ATGNAACCTGGATTT")
CLEAN = ml.Alignment(NAMES, ROWS)
MATRIX = "Homo ATGAAACCCGGGTTT\nPan ATGAAG---GGGTTC\nLemur ATGNAACCTGGATTT\n"
FIRST, SECOND = (
    "Homo  ATGAAACCC\nPan   ATGAAG---\nLemur ATGNAACCT\n",
    "Homo  GGGTTT\nPan   GGGTTC\nLemur GGATTT\n",
)
NEXUS = """#NEXUS
begin data;
dimensions ntax=3 nchar=15;
format datatype=dna {};
matrix
{};
end;
"""
FORMS = {
    "fasta": ">Homo human\nATGAAACCC\nGGGTTT\n>Pan\nATGAAG---GGGTTC\n>Lemur\nATGNAACCTGGATTT\n",
    "relaxed": "3 15\n" + MATRIX,
    "strict": "3 15\nHomo      ATGAAACCCG GGTTT\nPan       ATGAAG---G GGTTC\n"
    "Lemur     ATGNAACCTG GATTT\n",
    "sequential": "3 15\nHomo  ATGAAACCC\nGGGTTT\nPan  ATGAAG---\nGGGTTC\n"
    "Lemur  ATGNAACCT\nGGATTT\n",
    "interleaved": "3 15\n" + FIRST + "\nGGGTTT\nGGGTTC\nGGATTT\n",
    "paml": " 3 15 S\nHomo\nATG AAA CCC GGG TTT\nPan\n... ..G --- ... ..C\n"
    "Lemur\n... N.. ..T ..A ...\n\nNotes: from a paper of 1998.\n",
    "nexus": NEXUS.format("", MATRIX),
    "nexus-interleaved": NEXUS.format("interleave", FIRST + "[block 2]\n" + SECOND),
    "nexus-match": NEXUS.format(
        "matchchar=. gap=~", "Homo ATGAAACCCGGGTTT\n'Pan' .....G~~~.....C\nLemur ...N....T..A...\n"
    ),
    "phylip-marked": "3 15\n" + "".join(f">{n}\n{r}\n" for n, r in zip(NAMES, ROWS, strict=True)),
    "nexus-no-labels": NEXUS.format("nolabels; taxlabels Homo Pan Lemur", "\n".join(ROWS)),
    "mega": "#mega\n!Title A test;\n!Format DataType=DNA identical=.;\n\n"
    "#Homo ATG AAA CCC [9]\n#Pan_{apes} ... ..G ---\n#Lemur ... N.. ..T\n\n"
    "#Homo GGG TTT\n#Pan_{apes} ... ..C\n#Lemur ..A ...\n",
    "hyphy": "#Homo\nATGAAACCC\nGGGTTT\n#Pan\n.....G---.....C\n#Lemur\nATGNAACCTGGATTT\n",
    "clustal": "CLUSTAL W (1.83) multiple sequence alignment\n\n"
    + FIRST.replace("\n", " 9\n")
    + "      *** *\n\n"
    + SECOND
    + "      ** **\n",
    "stockholm": "# STOCKHOLM 1.0\n#=GF ID test\n"
    + FIRST.replace("---", "...")
    + "#=GC RF xxxxxxxxx\n\n"
    + SECOND
    + "//\n",
}
SAVINGS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-no-mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank-lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "trailing-spaces": lambda text: text.replace("\n", " \t\n").encode(),
    "no-final-newline": lambda text: text.rstrip().encode(),
    "lower-case": lambda text: text.replace("ATG", "atg").replace("GGG", "ggg").encode(),
    "rna": lambda text: text.replace("ATG", "AUG").replace("TTT", "UUU").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_reads_the_same_however_it_was_saved(form, write):
    for name, saving in SAVINGS.items():
        assert ml.read_alignment(write(saving(FORMS[form]))) == CLEAN, name


@pytest.mark.parametrize("form", [form for form in FORMS if form != "strict"])
@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Lémur", "utf-8"),
        ("Lémur", "latin-1"),
        ("狐猴", "utf-16"),
        ("007", "ascii"),
        ("x" * 300, "ascii"),
    ],
    ids=["utf-8", "latin-1", "chinese", "digits", "long"],
)
def test_names_are_kept_to_the_letter(form, name, encoding, write):
    alignment = ml.read_alignment(write(FORMS[form].replace("Lemur", name).encode(encoding)))
    assert alignment == ml.Alignment(("Homo", "Pan", name), ROWS)


def test_strict_phylip_names_may_touch_the_residues_and_hold_spaces(write):
    alignment = ml.read_alignment(write("2 6\nHomo sapieATGAAA\nPan_troglo ATGAAG\n"))
    assert alignment == ml.Alignment(["Homo sapie", "Pan_troglo"], ["ATGAAA", "ATGAAG"])


@pytest.mark.parametrize(
    "form",
    ["fasta", "phylip", "phylip-sequential", "phylip-relaxed", "nexus", "clustal", "stockholm"],
)
def test_what_biopython_writes_is_read(form, cytb, write):
    pairs = zip(cytb.alignment.names, cytb.alignment.sequences, strict=True)
    listed = [
        SeqRecord(Seq(row), name[:10], description="", annotations={"molecule_type": "DNA"})
        for name, row in pairs
    ]
    found = ml.read_alignment(write(format(Align.MultipleSeqAlignment(listed), form)))
    assert found == ml.Alignment([record.id for record in listed], cytb.alignment.sequences)


def test_biopython_objects_are_accepted():
    classic = AlignIO.read(io.StringIO(FORMS["fasta"]), "fasta")
    for given in (classic, iter(classic), Align.read(io.StringIO(FORMS["fasta"]), "fasta")):
        assert ml.read_alignment(given) == CLEAN
    assert ml.distances(classic, "p").pairs == ml.distances(CLEAN, "p").pairs


def test_genes_come_from_charsets_a_partition_file_or_paml(write):
    sets = "begin sets;\ncharset one = 1-6;\nCHARSET 'and two' = 7 - .;\nend;\n"
    plain = write(FORMS["relaxed"], "plain")
    for alignment in (
        ml.read_alignment(write(FORMS["nexus"] + sets)),
        ml.read_alignment(plain, partitions=write("#nexus\n" + sets)),
        ml.read_alignment(plain, partitions=write("DNA, one = 1-6\r\nGTR+G, two = 7-9, 10-15")),
        ml.read_alignment(write("3 15 G\nG 2 2 3\n" + MATRIX)),
    ):
        assert [gene.columns().tolist() for gene in alignment.genes] == [
            [*range(6)],
            [*range(6, 15)],
        ]
        assert alignment.gene(alignment.genes[1].name).sequences[1] == "---GGGTTC"
    thirds = ml.read_alignment(plain, partitions=write("DNA, third = 3-15\\3"))
    assert thirds.gene("third").sequences[0] == "GACGT"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04abc", "ZIP archive"),
        (gzip.compress(FORMS["fasta"].encode())[:-12], "truncated or damaged gzip"),
        ("(a,b,c);", "holds a tree.*swapped"),
        ("LOCUS AB123", "starts with 'LOCUS AB123'.*Stockholm"),
        (">a\nATGAAA\n>b\nATG\n>c\nATGAAAC\n", "unaligned"),
        (FORMS["fasta"][:-5], "Lemur has 11.*truncated"),
        (FORMS["relaxed"][:-5], "Lemur is 11.*truncated"),
        (FORMS["nexus"][:-12], "truncated"),
        (FORMS["stockholm"][:-3], "truncated"),
        (FORMS["clustal"].rpartition("Lemur")[0], "ends before Lemur.*truncated"),
        (FORMS["stockholm"] * 2, "2 alignments.*mlphylo batch"),
        (FORMS["clustal"] * 2, "2 alignments.*mlphylo batch"),
        (FORMS["relaxed"] * 2, "2 alignments.*mlphylo batch"),
        (FORMS["relaxed"].replace("3 15", "2 15"), "more sequence after the 2"),
        (FORMS["nexus"].replace("dna", "standard"), "datatype=standard is not supported"),
        (FORMS["nexus"].replace("dna", "dna transpose"), "transpose is not supported"),
        (">Homo sapiens\nATG\n>Homo erectus\nATG\n", "named Homo.*first space"),
        (">a\nAT1\n>b\nATG\n", "a has '1' at position 3"),
        ("3 1000000000\n" + MATRIX, "1,000,000,000 sites, past the limits"),
        ("4 1000000\n" + MATRIX, "but the file has only"),
        (FORMS["nexus"].replace("15", "1000000000"), "past the limits"),
        (gzip.compress(b">a\n" + b"A" * 40_000_000), "expands from.*past the limit"),
    ],
    ids=lambda value: (
        value if isinstance(value, str) and " " in value[:25] and "\n" not in value else ""
    ),
)
def test_a_faulty_file_is_refused_with_the_cause(content, message, write):
    with pytest.raises(ml.InputError, match=message):
        ml.read_alignment(write(content))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["Homo", "Pan"])
def test_duplicate_names_are_named(form, name, write):
    with pytest.raises(ml.InputError, match=name):
        ml.read_alignment(write(FORMS[form].replace("Lemur", name.ljust(5))))


def test_the_limits_hold_for_formats_without_a_header(write, monkeypatch):
    path = write(FORMS["fasta"])
    monkeypatch.setattr(records, "MAX_SEQUENCES", 2)
    with pytest.raises(ml.InputError, match=r"3 sequences.*past the limits"):
        ml.read_alignment(path)
    monkeypatch.setattr(files, "MAX_BYTES", 10)
    with pytest.raises(ml.InputError, match="holds more than"):
        ml.read_alignment(path)


def test_a_guessed_encoding_is_said(tmp_path, caplog):
    path = tmp_path / "cyrillic.fa"
    path.write_bytes(">мышь\nACGT\n>b\nACGA\n".encode("cp1251"))
    ml.read_alignment(path)
    assert "save the file as UTF-8" in caplog.text
