"""`mlphylo batch`."""

import logging
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import progress_display, say, say_notes
from mlphylo.cli.inputs import assignments, load_models, load_tree, marked, names_of

WORKERS = "Workers"
Inputs = Annotated[
    list[Path],
    Argument(
        metavar="INPUT...",
        help="A folder, alignments, a file that lists them, or one alignment with genes marked.",
    ),
]
Out = Annotated[
    Path,
    o.option(o.OUTPUT, "The folder for results. Running again resumes.", "--out", metavar="DIR"),
]
Select = Annotated[bool, o.option(o.MODEL, "Rank the models, as select does.", "--select")]
Workers = Annotated[
    int | None,
    o.option(
        WORKERS, "Default: what cores and memory allow.", "--workers", "--threads", metavar="N"
    ),
]
Scheduler = Annotated[
    str | None, o.option(WORKERS, "Run on a Dask cluster.", "--scheduler", metavar="ADDRESS")
]


def batch(
    inputs: Inputs,
    out: Out,
    tree: o.TreeFile = None,
    model: o.Models = None,
    select: Select = False,
    criterion: o.Criterion = "BIC",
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
    frequencies: o.Frequencies = None,
    distance: o.Distance = None,
    mark_stem: o.MarkStem = None,
    mark_clade: o.MarkClade = None,
    reference: o.Reference = None,
    properties: o.Properties = None,
    constants: o.Constants = None,
    extra_starts: o.ExtraStarts = 0,
    seed: o.Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Run fit or select on each of many genes, and gather one table.

    Example: mlphylo batch genes/ -t species.nwk -m M7,M8 --out scan
    """
    species = marked(load_tree(tree, None, tree_number), mark_stem, mark_clade)
    say_notes(species.notes if species else ())
    options: dict[str, Any] = {"frequencies": frequencies, "distance": distance}
    options["properties"] = properties
    default = select and not (model or constants or any(options.values()))
    models = None if default else load_models(model, constants, **options)
    options = {"code": 1 if code is None else code, "kind": kind}
    options |= {"mask_stops": mask_stops, "partitions": partitions}
    if scheduler:  # Dask logs tracebacks when it loses the scheduler, and we give the reason
        for name in ("client", "utils", "batched", "core"):
            logging.getLogger(f"distributed.{name}").addFilter(lambda record: not record.exc_info)
    with progress_display() as show:
        found = ml.run_batch(
            inputs,
            species,
            models,
            out=out,
            select=select,
            criterion=criterion,
            read_as=read_as,
            fix=assignments(fix),
            fix_branch_lengths=fix_branch_lengths,
            drop_incomplete=drop_incomplete,
            outgroup=names_of(outgroup),
            reference=reference,
            extra_starts=extra_starts,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=show,
            **options,
        )
    sys.stdout.write(ml.format_batch(found, "json" if as_json else "text"))
    say(f"Saved the table as {out / 'genes.tsv'}, and the page as {out / 'report.html'}")
    if found.failed:
        raise ml.MlphyloError(f"Genes that failed: {len(found.failed)}. Run again to retry them.")
    if len(found.problems) == found.table.n_rows:
        raise ml.InputError(f"No gene could be analysed. {next(iter(found.problems.values()))}")
