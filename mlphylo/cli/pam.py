"""`mlphylo pam`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import Output, say_notes
from mlphylo.cli.inputs import load_alignment, load_tree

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
    alignments: Alignments = None,
    tree: Trees = None,
    example: o.Example = None,
    code: o.Code = None,
    kind: o.Kind = None,
    mask_stops: o.MaskStops = False,
    pams: Pams = 250,
    pseudocount: Pseudocount = 0.0,
    show: Show = "scores",
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Build PAM matrices from your alignments, or from Dayhoff's counts.

    Example: mlphylo pam --pams 120
    """
    output = Output(out, overwrite)
    if alignments or example:
        paths: list[Path | None] = [*alignments] if alignments else [None]
        trees = [ml.read_tree(path) for path in tree] if tree else [load_tree(None, example, None)]
        if len(trees) not in (1, len(paths)):
            raise ml.InputError(
                f"{len(trees)} trees for {len(paths)} alignments: give one, or one each."
            )
        families = (load_alignment(path, example, code, kind, mask_stops) for path in paths)
        pairs = zip(families, trees * len(paths), strict=False)
        data = ml.count_mutations(pairs, pseudocount=pseudocount)
    elif tree or pseudocount:
        raise ml.InputError("-t and --pseudocount apply to your own alignments: name them.")
    else:
        if code or kind or mask_stops:
            say_notes(["Ignored --code, --type and --mask-stops, which apply to alignments."])
        data = ml.dayhoff_data()
    if as_json and show != "scores":
        say_notes([f"Used --json, and not --show {show}."])
    say_notes(data.notes)
    output.deliver(data, ml.format_pam(data, "json" if as_json else show, pams=pams), pams=pams)
