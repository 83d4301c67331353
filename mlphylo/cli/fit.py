"""`mlphylo fit`."""

from typing import Annotated

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import Listener, detail_steps
from mlphylo.cli.groups import Destination, Input, MarkedTree, ModelOptions, Search
from mlphylo.cli.inputs import names_of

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


def _is_branch_site(model: "ml.Model") -> bool:
    """Tell whether a model is one of the two that `scan_branches` fits."""
    scheme = model.settings().get("frequencies") if model.reading == "codon" else None
    return scheme is not None and model in ml.model_list(
        "branch-site,branch-site-null", frequencies=scheme
    )


def fit(
    *,
    data: Input,
    tree: MarkedTree,
    model: o.Models = None,
    model_options: ModelOptions,
    each_branch: EachBranch = False,
    bootstrap: Bootstrap = 0,
    standard_errors: StandardErrors = False,
    profile: Profile = None,
    ancestors: Ancestors = False,
    search: Search,
    destination: Destination,
) -> None:
    """Fit each model, and test the nested pairs.

    Example: mlphylo fit --example cytb -m A1,B1
    """
    if ancestors and not (destination.out or destination.as_json):
        raise ml.InputError("--ancestors needs a place for the sequences: add --out DIR or --json.")
    sequences = data.load()
    given, options = tree.load(data.example, sequences), search.keywords()
    if each_branch and not model:
        model = ["branch-site"]
    models = model_options.load(model)
    if each_branch and (given is None or not all(map(_is_branch_site, models))):
        raise ml.InputError("--each-branch runs the branch-site test: give -t, and no other model.")

    def analysis(show: Listener) -> "ml.Result":
        if each_branch and given is not None:
            scheme = models[0].settings()["frequencies"]
            options.pop("outgroup", None)  # the scan is of the unrooted tree
            return ml.scan_branches(sequences, given, frequencies=scheme, progress=show, **options)
        return ml.fit_models(sequences, given, models, progress=show, **options)

    details = detail_steps(
        search.seed,
        search.threads,
        standard_errors=standard_errors,
        ancestors=ancestors,
        profile=profile == "all" or names_of(profile),
        bootstrap=bootstrap,
    )
    destination.open().analyse(analysis, destination.as_json, details=details)
