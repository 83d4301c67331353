"""`mlphylo codeml`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import Output, detail_steps, say, say_notes

Control = Annotated[
    Path, Argument(metavar="FILE.ctl", help="Default: codeml.ctl.", show_default=False)
]


def codeml(
    control: Control = Path("codeml.ctl"),
    extra_starts: o.ExtraStarts = 0,
    seed: o.Seed = 0,
    threads: o.Threads = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Run a codeml control file. The tables go to its outfile too, unless --out or --json is given.

    Example: mlphylo codeml codeml.ctl --out results
    """
    job = ml.read_codeml(control)
    say_notes(job.notes)
    outfile = "" if out or as_json else job.outfile
    if outfile and not overwrite and os.path.lexists(outfile):
        raise ml.InputError(
            f"The outfile {outfile} exists already. Pass --overwrite, or --out DIR."
        )

    def save(result: "ml.Result") -> None:
        ml.write_text(result, outfile, overwrite=overwrite)
        ancestors = " and the ancestors" if result.fits[0].ancestors.n_rows else ""
        say(f"Saved the tables{ancestors} in {outfile}")

    bare = replace(job, standard_errors=False, ancestors=False)
    Output(out, overwrite).analyse(
        lambda show: bare.run(extra_starts=extra_starts, seed=seed, threads=threads, progress=show),
        as_json,
        details=detail_steps(
            seed, threads, standard_errors=job.standard_errors, ancestors=job.ancestors
        ),
        save=save if outfile else None,
    )
