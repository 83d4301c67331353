"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

INPUT, MODEL, TESTS, SEARCH, OUTPUT = "Input", "Model", "Tests", "Search", "Output"


def option(panel: str, text: str, *flags: str, metavar: str = "") -> object:
    """Describe an option, or without `metavar` a switch. A default worth knowing goes in `text`."""
    return Option(*flags, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


AlignmentFile = Annotated[
    Path | None,
    Argument(
        metavar="ALIGNMENT", help="The aligned sequences.", show_default=False, readable=False
    ),
]
TreeFile = Annotated[str | None, option(INPUT, "The tree.", "--tree", "-t", metavar="FILE")]
TreeNumber = Annotated[
    int | None, option(INPUT, "Which tree of the file, from 1.", "--tree-number", metavar="N")
]
Example = Annotated[
    str | None, option(INPUT, "Use built-in data, such as cytb.", "--example", metavar="NAME")
]
Code = Annotated[
    str | None,
    option(INPUT, "Genetic code: NCBI number or name. Default 1.", "--code", metavar="N"),
]
Kind = Annotated[
    str | None, option(INPUT, "dna or protein, if the letters mislead.", "--type", metavar="TYPE")
]
ReadAs = Annotated[
    str | None, option(INPUT, "protein translates coding DNA.", "--as", metavar="TYPE")
]
Outgroup = Annotated[
    str | None, option(INPUT, "Tips to root on, separated by commas.", "--outgroup", metavar="TIPS")
]
Partitions = Annotated[
    Path | None,
    option(INPUT, "Genes, as RAxML partitions or NEXUS charsets.", "--partitions", metavar="FILE"),
]
MaskStops = Annotated[
    bool, option(INPUT, "Treat stop codons inside a gene as missing.", "--mask-stops")
]
DropIncomplete = Annotated[
    bool, option(INPUT, "Leave out sites with a gap or an ambiguity.", "--drop-incomplete")
]

Models = Annotated[
    list[str] | None,
    option(MODEL, "Model names, separated by commas.", "--model", "-m", metavar="MODELS"),
]
OneModel = Annotated[str | None, option(MODEL, "The model.", "--model", "-m", metavar="MODEL")]
Fix = Annotated[
    list[str] | None, option(MODEL, "Hold a parameter; repeatable.", "--fix", metavar="NAME=VALUE")
]
FixLengths = Annotated[bool, option(MODEL, "Keep the tree's lengths.", "--fix-branch-lengths")]
Frequencies = Annotated[
    str | None,
    option(
        MODEL, "For codons: equal, F1x4, F3x4 (default) or F61.", "--frequencies", metavar="NAME"
    ),
]
Distance = Annotated[
    str | None,
    option(
        MODEL,
        "For Bk: miyata (default), grantham, composition, polarity, volume or a file.",
        "--distance",
        metavar="NAME",
    ),
]

BRANCHES = "Branches"
MarkStem = Annotated[
    list[str] | None,
    option(
        BRANCHES,
        "Mark the branch to these tips' ancestor; repeatable.",
        "--mark-stem",
        metavar="[CLASS=]TIPS",
    ),
]
MarkClade = Annotated[
    list[str] | None,
    option(
        BRANCHES,
        "Mark that branch and all beyond it; repeatable.",
        "--mark-clade",
        metavar="[CLASS=]TIPS",
    ),
]
Reference = Annotated[
    str | None,
    option(OUTPUT, "Number the sites by this sequence too.", "--reference", metavar="NAME"),
]

SELLA_HIRSH = "Sella–Hirsh models"
Properties = Annotated[
    Path | None,
    option(SELLA_HIRSH, "Composition, polarity and volume.", "--properties", metavar="FILE"),
]
Optimal = Annotated[
    Path | None,
    option(SELLA_HIRSH, "The sequence for SellaHirsh-given.", "--optimal", metavar="FILE"),
]
Constants = Annotated[
    list[str] | None,
    option(SELLA_HIRSH, "Set C, phi, q or Ne; repeatable.", "--constant", metavar="NAME=VALUE"),
]
PerGene = Annotated[
    str | None,
    option(SELLA_HIRSH, "Any of g, beta, gamma and weights.", "--per-gene", metavar="NAMES"),
]

ExtraStarts = Annotated[
    int, option(SEARCH, "Random starts beyond the model's own.", "--extra-starts", metavar="N")
]
Seed = Annotated[int, option(SEARCH, "For random choices. Default 0.", "--seed", metavar="N")]
Threads = Annotated[int | None, option(SEARCH, "Default: every core.", "--threads", metavar="N")]

Criterion = Annotated[
    str, option(OUTPUT, "BIC (default), AIC or AICc.", "--criterion", metavar="NAME")
]
Out = Annotated[
    Path | None, option(OUTPUT, "Save the results in a folder.", "--out", metavar="DIR")
]
Overwrite = Annotated[bool, option(OUTPUT, "Replace earlier output.", "--overwrite")]
Json = Annotated[bool, option(OUTPUT, "Print JSON instead of tables.", "--json")]
