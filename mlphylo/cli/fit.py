"""`mlphylo fit`."""

from typing import Annotated, Any

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import Listener, Output, detail_steps
from mlphylo.cli.inputs import assignments, load_alignment, load_models, load_tree, marked, names_of

Bootstrap = Annotated[
    int, o.option(o.TESTS, "Simulations under each null.", "--bootstrap", metavar="N")
]
EachBranch = Annotated[
    bool, o.option(o.BRANCHES, "The branch-site test on each in turn.", "--each-branch")
]
StandardErrors = Annotated[bool, o.option(o.TESTS, "Add standard errors.", "--standard-errors")]
Profile = Annotated[
    str | None,
    o.option(o.TESTS, "95% profile intervals of these, or all.", "--profile", metavar="NAMES"),
]
Ancestors = Annotated[
    bool, o.option(o.OUTPUT, "Add ancestral sequences to --out and --json.", "--ancestors")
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
    mark_stem: o.MarkStem = None,
    mark_clade: o.MarkClade = None,
    each_branch: EachBranch = False,
    bootstrap: Bootstrap = 0,
    standard_errors: StandardErrors = False,
    profile: Profile = None,
    ancestors: Ancestors = False,
    reference: o.Reference = None,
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
    if ancestors and not (out or as_json):
        raise ml.InputError("--ancestors needs a place for the sequences: add --out DIR or --json.")
    sequences = load_alignment(alignment, example, code, kind, mask_stops, partitions)
    given = load_tree(tree, example, tree_number) or sequences.tree
    if given is not None and given.numbered:
        given = ml.match_tree(given, sequences)
    given = marked(given, mark_stem, mark_clade)
    options: dict[str, Any] = {"fix": assignments(fix), "fix_branch_lengths": fix_branch_lengths}
    options |= {"drop_incomplete": drop_incomplete, "reference": reference}
    options |= {"extra_starts": extra_starts, "seed": seed, "threads": threads}
    models = load_models(
        model or ["branch-site"] * each_branch,
        constants,
        frequencies=frequencies,
        distance=distance,
        properties=properties,
        optimal=optimal,
        per_gene=per_gene,
    )
    if each_branch and (given is None or any(each.family != "branch-site" for each in models)):
        raise ml.InputError("--each-branch runs the branch-site test: give -t, and no other model.")

    def analysis(show: Listener) -> "ml.Result":
        if each_branch and given is not None:
            scheme = models[0].settings()["frequencies"]
            return ml.scan_branches(sequences, given, frequencies=scheme, progress=show, **options)
        return ml.fit_models(
            sequences, given, models, outgroup=names_of(outgroup), progress=show, **options
        )

    details = detail_steps(
        seed,
        threads,
        standard_errors=standard_errors,
        ancestors=ancestors,
        profile=profile == "all" or names_of(profile),
        bootstrap=bootstrap,
    )
    Output(out, overwrite).analyse(analysis, as_json, details=details)
