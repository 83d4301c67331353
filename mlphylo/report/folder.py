"""The folder that `--out` fills."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mlphylo.data.table import Table
from mlphylo.errors import InputError
from mlphylo.formats.fasta import format_fasta
from mlphylo.formats.files import PathLike, refuse_existing, write_file
from mlphylo.formats.newick import format_newick
from mlphylo.formats.tsv import format_tsv
from mlphylo.inference.distances import Distances
from mlphylo.inference.results import Fit, LikelihoodRatioTest, Result
from mlphylo.inference.simulation import Simulation
from mlphylo.models.pam import MutationData
from mlphylo.report.matrices import format_distances, format_pam, pam_tables
from mlphylo.report.saved import as_result, format_json

Outcome = Result | Fit | LikelihoodRatioTest | Distances | MutationData | Simulation
Files = Iterator[tuple[str, str]]

FILES = (
    *("result.json", "tree.nwk"),
    *("distances.json", "distances.tsv", "distances.phy", "covariances.tsv"),
    *("pam.json", "scores.txt", "matrix.dat", "counts.tsv", "mutabilities.tsv"),
    *("probabilities.tsv", "odds.tsv", "differences.tsv"),
    *("alignment.fasta", "ancestors.fasta", "classes.tsv"),
)
"""Every name that an output folder can hold."""


def _result_files(result: Result) -> Files:
    yield "result.json", format_json(result)
    yield "tree.nwk", format_newick(result.fits[0].tree, marks=False) + "\n"


def _distance_files(found: Distances) -> Files:
    for style, suffix in (("json", "json"), ("tsv", "tsv"), ("phylip", "phy")):
        yield f"distances.{suffix}", format_distances(found, style)
    if found.covariances is not None:
        numbers = map(str, np.arange(1, len(found.covariances) + 1))
        names = {name: found.table[name] for name in ("first", "second")}
        yield (
            "covariances.tsv",
            format_tsv(Table(names | dict(zip(numbers, found.covariances, strict=True)))),
        )


def _pam_files(data: MutationData, pams: int) -> Files:
    for name, part in (("scores.txt", "scores"), ("pam.json", "json"), ("matrix.dat", "dat")):
        yield name, format_pam(data, part, pams=pams)
    for name, table in pam_tables(data, pams).items():
        yield f"{name}.tsv", format_tsv(table)


def _simulation_files(simulation: Simulation) -> Files:
    yield "alignment.fasta", format_fasta(simulation.alignment)
    yield "ancestors.fasta", format_fasta(simulation.ancestors)
    if simulation.tree:
        yield "classes.tsv", format_tsv(simulation.sites)
        yield "tree.nwk", format_newick(simulation.tree) + "\n"


def check_output(folder: PathLike, *, overwrite: bool = False) -> None:
    """Raise now what `write_output` would raise after a long fit."""
    path = Path(folder)
    nearest = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {nearest}: it is not a writable folder.")
    for name in () if overwrite else FILES:
        refuse_existing(path / name)


def write_output(
    outcome: Outcome, folder: PathLike, *, overwrite: bool = False, pams: int = 250
) -> None:
    """Fill a folder as `--out` does. `pams` is the distance of PAM matrices."""
    check_output(folder, overwrite=overwrite)
    if isinstance(outcome, Distances):
        files = _distance_files(outcome)
    elif isinstance(outcome, MutationData):
        files = _pam_files(outcome, pams)
    elif isinstance(outcome, Simulation):
        files = _simulation_files(outcome)
    else:
        files = _result_files(as_result(outcome))
    for name, content in files:
        write_file(Path(folder) / name, content, overwrite=overwrite)
