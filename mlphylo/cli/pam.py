"""`mlphylo pam`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import say_notes
from mlphylo.cli.expansion import Without
from mlphylo.cli.groups import Destination, Input
from mlphylo.cli.inputs import load_tree

Alignments = Annotated[
    list[Path] | None,
    Argument(
        metavar="ALIGNMENT...",
        help="Protein families. Default: Dayhoff's counts.",
        show_default=False,
    ),
]
Trees = Annotated[
    list[str] | None,
    o.option(
        o.INPUT, "One tree for all, or one for each in order.", "--tree", "-t", metavar="FILE"
    ),
]
Pams = Annotated[int, o.option(o.MODEL, "The distance. Default 250.", "--pams", metavar="N")]
Pseudocount = Annotated[
    float, o.option(o.MODEL, "Added to every exchange. Default 0.", "--pseudocount", metavar="X")
]
Show = Annotated[
    str,
    o.option(
        o.OUTPUT,
        "scores (default), probabilities, odds, counts, mutabilities, differences or dat.",
        "--show",
        metavar="PART",
    ),
]


def pam(
    *,
    alignments: Alignments = None,
    tree: Trees = None,
    data: Annotated[Input, Without("alignment", "partitions", "protein_alignment")],
    pams: Pams = 250,
    pseudocount: Pseudocount = 0.0,
    show: Show = "scores",
    destination: Destination,
) -> None:
    """Build PAM matrices from your alignments, or from Dayhoff's counts.

    Example: mlphylo pam --pams 120
    """
    output, as_json, example = destination.open(), destination.as_json, data.example
    if alignments or example:
        paths: list[Path | None] = [*alignments] if alignments else [None]
        trees = [ml.read_tree(path) for path in tree] if tree else [load_tree(None, example, None)]
        if len(trees) not in (1, len(paths)):
            raise ml.InputError(
                f"{len(trees)} trees for {len(paths)} alignments: give one, or one each."
            )
        families = (replace(data, alignment=path).load() for path in paths)
        pairs = zip(families, trees * len(paths), strict=False)
        counts = ml.count_mutations(pairs, pseudocount=pseudocount)
    elif tree or pseudocount:
        raise ml.InputError("-t and --pseudocount apply to your own alignments: name them.")
    else:
        if data.keywords().keys() & {"code", "kind", "mask_stops"}:
            say_notes(["Ignored --code, --type and --mask-stops, which apply to alignments."])
        if data.name_pattern or data.name_table:
            say_notes(["Ignored --name-pattern and --name-table, which apply to alignments."])
        counts = ml.dayhoff_data()
    if as_json and show != "scores":
        say_notes([f"Used --json, and not --show {show}."])
    say_notes(counts.notes)
    output.deliver(counts, ml.format_pam(counts, "json" if as_json else show, pams=pams), pams=pams)
