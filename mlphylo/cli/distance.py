"""`mlphylo distance`."""

from typing import Annotated

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import Output, progress_display, say, say_notes
from mlphylo.cli.inputs import assignments, load_alignment, one_model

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
    alignment: o.AlignmentFile = None,
    method: Method = None,
    model: o.OneModel = None,
    fix: o.Fix = None,
    example: o.Example = None,
    code: o.Code = None,
    kind: o.Kind = None,
    read_as: o.ReadAs = None,
    mask_stops: o.MaskStops = False,
    drop_incomplete: o.DropIncomplete = False,
    seed: o.Seed = 0,
    threads: o.Threads = None,
    time: Time = None,
    covariances: Covariances = False,
    style: Format = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Estimate the distance between every two sequences, with its variance.

    Example: mlphylo distance --example cytb --method grishin-both
    """
    if method is None and model is None:
        raise ml.InputError("Name a method, such as --method jc69 or --method poisson.")
    if as_json and style and style.lower() != "json":
        say_notes([f"Used --json, and not --format {style}."])
    style = "json" if as_json else style or ("json" if covariances and out is None else None)
    if style is not None and style.lower() not in ("phylip", "tsv", "json"):
        raise ml.InputError(f"There is no format {style!r}: use phylip, tsv or json.")
    output = Output(out, overwrite)
    with progress_display() as show:
        found = ml.distances(
            load_alignment(alignment, example, code, kind, mask_stops),
            method or "ml",
            model=one_model(model),
            fix=assignments(fix),
            read_as=read_as,
            drop_incomplete=drop_incomplete,
            covariances=covariances,
            time=time,
            threads=threads,
            progress=show,
        )
    say_notes(found.notes)
    for warning in found.warnings:
        say(f"Warning: {warning}")
    # A matrix has room for one number a pair, so rates and dN and dS go in a table.
    default = "tsv" if "rate" in found.pairs or "dn" in found.pairs else "phylip"
    output.deliver(found, ml.format_distances(found, style or default))
