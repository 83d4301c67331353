"""`mlphylo tree`."""

from typing import Annotated

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import Output, progress_display, say, say_notes
from mlphylo.cli.inputs import assignments, load_alignment, load_tree, names_of, one_model

Start = Annotated[
    str | None,
    o.option(o.INPUT, "A tree to start from. Default: BIONJ.", "--tree", "-t", metavar="FILE"),
]
Bootstrap = Annotated[
    int, o.option(o.SEARCH, "Replicates for support values.", "--bootstrap", metavar="N")
]
Patience = Annotated[
    int,
    o.option(o.SEARCH, "Fruitless shakes before stopping. Default 15.", "--patience", metavar="N"),
]


def tree(
    alignment: o.AlignmentFile = None,
    model: o.OneModel = None,
    start: Start = None,
    example: o.Example = None,
    code: o.Code = None,
    kind: o.Kind = None,
    mask_stops: o.MaskStops = False,
    drop_incomplete: o.DropIncomplete = False,
    outgroup: o.Outgroup = None,
    fix: o.Fix = None,
    bootstrap: Bootstrap = 0,
    patience: Patience = 15,
    seed: o.Seed = 0,
    threads: o.Threads = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Search for the maximum-likelihood tree, and print it as Newick.

    Example: mlphylo tree --example cytb -m GTR+G --outgroup Galago,Loris
    """
    output = Output(out, overwrite)
    with progress_display() as show:
        fit = ml.search_tree(
            load_alignment(alignment, example, code, kind, mask_stops),
            one_model(model),
            start=load_tree(start, None, None),
            bootstrap=bootstrap,
            outgroup=names_of(outgroup),
            patience=patience,
            fix=assignments(fix),
            drop_incomplete=drop_incomplete,
            seed=seed,
            threads=threads,
            progress=show,
        )
    say_notes(fit.notes)
    if not as_json:
        say(ml.format_text(fit))
    output.deliver(fit, ml.format_json(fit) if as_json else ml.format_newick(fit.tree) + "\n")
