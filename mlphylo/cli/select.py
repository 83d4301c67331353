"""`mlphylo select`."""

from pathlib import Path
from typing import Annotated

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import Output
from mlphylo.cli.inputs import assignments, load_alignment, load_models, load_tree, names_of

Also = Annotated[
    list[str] | None,
    o.option(o.MODEL, "Models to add to the default candidates.", "--also", metavar="MODELS"),
]
Matrices = Annotated[
    str | None,
    o.option(o.MODEL, "Only these, each with every +I, +G and +F.", "--matrices", metavar="NAMES"),
]
GammaClasses = Annotated[
    int | None, o.option(o.MODEL, "Classes of +G. Default 4.", "--gamma-classes", metavar="N")
]
CrossValidate = Annotated[
    bool, o.option(o.TESTS, "Score the prediction of hidden residues.", "--cross-validate")
]
ProtTest = Annotated[
    Path | None,
    o.option(o.OUTPUT, "List a ProtTest 3 report beside ours.", "--prottest", metavar="REPORT"),
]


def select(
    alignment: o.AlignmentFile = None,
    tree: o.TreeFile = None,
    model: o.Models = None,
    also: Also = None,
    matrices: Matrices = None,
    gamma_classes: GammaClasses = None,
    example: o.Example = None,
    code: o.Code = None,
    kind: o.Kind = None,
    read_as: o.ReadAs = None,
    tree_number: o.TreeNumber = None,
    outgroup: o.Outgroup = None,
    partitions: o.Partitions = None,
    mask_stops: o.MaskStops = False,
    drop_incomplete: o.DropIncomplete = False,
    fix: o.Fix = None,
    fix_branch_lengths: o.FixLengths = False,
    properties: o.Properties = None,
    optimal: o.Optimal = None,
    constants: o.Constants = None,
    per_gene: o.PerGene = None,
    seed: o.Seed = 0,
    threads: o.Threads = None,
    criterion: o.Criterion = "BIC",
    cross_validate: CrossValidate = False,
    prottest: ProtTest = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Rank candidate models: ProtTest's 120 for protein, or 24 for DNA.

    Example: mlphylo select --example cytb --as protein --criterion AIC
    """
    sequences = load_alignment(alignment, example, code, kind, mask_stops, partitions)
    given = load_tree(tree, example, tree_number)
    options = {"properties": properties, "optimal": optimal, "per_gene": per_gene}
    named = [*(model or ()), *(also or ())]
    listed = (
        load_models(named, constants, **options)
        if named or constants or any(options.values())
        else []
    )
    models = listed if model else None
    if matrices or gamma_classes is not None:
        if models:
            raise ml.InputError("-m names whole models: leave out --matrices and --gamma-classes.")
        default = "protein" if prottest else read_as or str(sequences.kind)
        classes = 4 if gamma_classes is None else gamma_classes
        models = ml.candidate_models(matrices or default, gamma_classes=classes)
    result = Output(out, overwrite).analyse(
        lambda progress: ml.select_model(
            sequences,
            given,
            models,
            also=listed,
            cross_validate=cross_validate,
            read_as=read_as,
            criterion=criterion,
            prottest=prottest,
            fix=assignments(fix),
            fix_branch_lengths=fix_branch_lengths,
            drop_incomplete=drop_incomplete,
            outgroup=names_of(outgroup),
            seed=seed,
            threads=threads,
            progress=progress,
        ),
        as_json,
    )
    if result.selection and result.selection.failures:
        raise ml.MlphyloError(f"Could not fit {', '.join(result.selection.failures)}.")
