"""`mlphylo fit`."""

from dataclasses import replace
from typing import Annotated

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import Listener, Output
from mlphylo.cli.inputs import assignments, load_alignment, load_models, load_tree, names_of

Bootstrap = Annotated[
    int, o.option(o.TESTS, "Simulations under each null.", "--bootstrap", metavar="N")
]


def fit(
    alignment: o.AlignmentFile = None,
    tree: o.TreeFile = None,
    model: o.Models = None,
    example: o.Example = None,
    code: o.Code = None,
    kind: o.Kind = None,
    tree_number: o.TreeNumber = None,
    outgroup: o.Outgroup = None,
    partitions: o.Partitions = None,
    mask_stops: o.MaskStops = False,
    drop_incomplete: o.DropIncomplete = False,
    fix: o.Fix = None,
    fix_branch_lengths: o.FixLengths = False,
    frequencies: o.Frequencies = None,
    distance: o.Distance = None,
    bootstrap: Bootstrap = 0,
    extra_starts: o.ExtraStarts = 0,
    properties: o.Properties = None,
    optimal: o.Optimal = None,
    constants: o.Constants = None,
    per_gene: o.PerGene = None,
    seed: o.Seed = 0,
    threads: o.Threads = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Fit each model, and test the nested pairs.

    Example: mlphylo fit --example cytb -m A1,B1
    """
    models = load_models(
        model,
        constants,
        frequencies=frequencies,
        distance=distance,
        properties=properties,
        optimal=optimal,
        per_gene=per_gene,
    )
    sequences = load_alignment(alignment, example, code, kind, mask_stops, partitions)
    given = load_tree(tree, example, tree_number)

    def analysis(progress: Listener) -> "ml.Result":
        result = ml.fit_models(
            sequences,
            given,
            models,
            fix=assignments(fix),
            fix_branch_lengths=fix_branch_lengths,
            drop_incomplete=drop_incomplete,
            outgroup=names_of(outgroup),
            extra_starts=extra_starts,
            seed=seed,
            threads=threads,
            progress=progress,
        )
        if bootstrap:
            if not result.tests:
                raise ml.InputError(
                    "--bootstrap is for tests, and none of these models are nested."
                )
            tests = [
                ml.lrt(
                    t.null,
                    t.alternative,
                    bootstrap=bootstrap,
                    seed=seed,
                    threads=threads,
                    progress=progress,
                )
                for t in result.tests
            ]
            result = replace(result, tests=tuple(tests))
        return result

    Output(out, overwrite).analyse(analysis, as_json)
