"""`mlphylo distance`."""

from dataclasses import replace
from typing import Annotated

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import progress_display, say, say_notes
from mlphylo.cli.expansion import Without
from mlphylo.cli.groups import Destination, Input, Search
from mlphylo.cli.inputs import one_model

Method = Annotated[
    str | None,
    o.option(
        o.MODEL,
        "p, poisson, grishin-aa, grishin-sites, grishin-both, gamma, pam, jc69, k2p or ml.",
        "--method",
        metavar="NAME",
    ),
]
Time = Annotated[
    float | None, o.option(o.OUTPUT, "A divergence time; adds the rate.", "--time", metavar="T")
]
Covariances = Annotated[bool, o.option(o.OUTPUT, "Add covariances between pairs.", "--covariances")]
Format = Annotated[
    str | None, o.option(o.OUTPUT, "phylip, tsv or json.", "--format", metavar="NAME")
]


def distance(
    *,
    data: Annotated[Input, Without("partitions")],
    read_as: o.ReadAs = None,
    method: Method = None,
    model: o.OneModel = None,
    search: Annotated[
        Search,
        Without(
            "outgroup",
            "mask_misaligned",
            "fix_branch_lengths",
            "proportional_branch_lengths",
            "reference",
            "extra_starts",
        ),
    ],
    time: Time = None,
    covariances: Covariances = False,
    style: Format = None,
    destination: Destination,
) -> None:
    """Estimate the distance between every two sequences, with its variance.

    Example: mlphylo distance --example cytb --method grishin-both
    """
    if method is None and model is None:
        raise ml.InputError("Name a method, such as --method jc69 or --method poisson.")
    as_json = destination.as_json
    if as_json and style and style.lower() != "json":
        say_notes([f"Used --json, and not --format {style}."])
    style = (
        "json"
        if as_json
        else style or ("json" if covariances and destination.out is None else None)
    )
    if style is not None and style.lower() not in ("phylip", "tsv", "json"):
        raise ml.InputError(f"There is no format {style!r}: use phylip, tsv or json.")
    output = destination.open()
    with progress_display() as show:
        found = ml.distances(
            data.load(),
            method or "ml",
            model=one_model(model),
            read_as=read_as,
            covariances=covariances,
            time=time,
            progress=show,
            **replace(search, seed=0).keywords(),  # distances take no seed
        )
    say_notes(found.notes)
    for warning in found.warnings:
        say(f"Warning: {warning}")
    # A matrix has room for one number a pair, so rates and dN and dS go in a table.
    default = "tsv" if "rate" in found.pairs or "dn" in found.pairs else "phylip"
    output.deliver(found, ml.format_distances(found, style or default))
