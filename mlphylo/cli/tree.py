"""`mlphylo tree`."""

from typing import Annotated, Any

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
Compare = Annotated[
    bool, o.option(o.TESTS, "Rank the trees of -t instead of searching.", "--compare")
]
Roots = Annotated[bool, o.option(o.TESTS, "Rank every root position of them.", "--roots")]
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
    partitions: o.Partitions = None,
    mask_stops: o.MaskStops = False,
    drop_incomplete: o.DropIncomplete = False,
    outgroup: o.Outgroup = None,
    fix: o.Fix = None,
    properties: o.Properties = None,
    optimal: o.Optimal = None,
    constants: o.Constants = None,
    per_gene: o.PerGene = None,
    compare: Compare = False,
    roots: Roots = False,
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
    sequences = load_alignment(alignment, example, code, kind, mask_stops, partitions)
    built = one_model(
        model, constants=constants, properties=properties, optimal=optimal, per_gene=per_gene
    )
    shared: dict[str, Any] = {"outgroup": names_of(outgroup), "fix": assignments(fix), "seed": seed}
    shared |= {"drop_incomplete": drop_incomplete, "threads": threads}
    if compare or roots:
        if built is None or not (start or example) or bootstrap:
            raise ml.InputError("--compare and --roots need -t and -m, and take no --bootstrap.")
        trees = ml.read_trees(start) if start else [ml.example(str(example)).tree]
        output.analyse(
            lambda show: ml.compare_trees(
                sequences, trees, built, roots=roots, progress=show, **shared
            ),
            as_json,
        )
        return
    with progress_display() as show:
        given = load_tree(start, None, None)
        fit = ml.search_tree(
            sequences,
            built,
            start=given,
            bootstrap=bootstrap,
            patience=patience,
            progress=show,
            **shared,
        )
    say_notes(fit.notes)
    if not as_json:
        say(ml.format_text(fit))
    output.deliver(fit, ml.format_json(fit) if as_json else ml.format_newick(fit.tree) + "\n")
