"""The folder that `--out` fills."""

import os
from pathlib import Path

from mlphylo.errors import InputError
from mlphylo.formats.files import PathLike, refuse_existing, write_file
from mlphylo.inference.results import Fit, LikelihoodRatioTest, Result
from mlphylo.report.saved import format_json

FILES = ("result.json",)


def check_output(folder: PathLike, *, overwrite: bool = False) -> None:
    """Raise now what `write_output` would raise after a long fit."""
    nearest = next(
        p for p in (Path(folder), *Path(folder).absolute().parents) if os.path.lexists(p)
    )
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {nearest}: it is not a writable folder.")
    for name in () if overwrite else FILES:
        refuse_existing(Path(folder) / name)


def write_output(
    outcome: Result | Fit | LikelihoodRatioTest, folder: PathLike, *, overwrite: bool = False
) -> None:
    """Save a result in a folder, as `--out` does."""
    check_output(folder, overwrite=overwrite)
    write_file(Path(folder) / "result.json", format_json(outcome), overwrite=overwrite)
