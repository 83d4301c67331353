"""`mlphylo codeml`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument

import mlphylo as ml
from mlphylo.cli.console import detail_steps, say, say_notes
from mlphylo.cli.expansion import Without
from mlphylo.cli.groups import Destination, Search

Control = Annotated[
    Path, Argument(metavar="FILE.ctl", help="Default: codeml.ctl.", show_default=False)
]


def codeml(
    *,
    control: Control = Path("codeml.ctl"),
    search: Annotated[
        Search,
        Without(
            "outgroup",
            "drop_incomplete",
            "mask_misaligned",
            "fix",
            "fix_branch_lengths",
            "proportional_branch_lengths",
            "reference",
        ),
    ],
    destination: Destination,
) -> None:
    """Run a codeml control file. The tables go to its outfile too, unless --out or --json is given.

    Example: mlphylo codeml codeml.ctl --out results
    """
    job = ml.read_codeml(control)
    say_notes(job.notes)
    overwrite, as_json = destination.overwrite, destination.as_json
    outfile = "" if destination.out or as_json else job.outfile
    if outfile and not overwrite and os.path.lexists(outfile):
        raise ml.InputError(
            f"The outfile {outfile} exists already. Pass --overwrite, or --out DIR."
        )

    def save(result: "ml.Result") -> None:
        ml.write_text(result, outfile, overwrite=overwrite)
        ancestors = " and the ancestors" if result.fits[0].ancestors.n_rows else ""
        say(f"Saved the tables{ancestors} in {outfile}")

    bare = replace(job, standard_errors=False, ancestors=False)
    destination.open().analyse(
        lambda show: bare.run(progress=show, **search.keywords()),
        as_json,
        details=detail_steps(
            search.seed,
            search.threads,
            standard_errors=job.standard_errors,
            ancestors=job.ancestors,
        ),
        save=save if outfile else None,
    )
