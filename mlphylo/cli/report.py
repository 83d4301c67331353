"""`mlphylo report`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument

import mlphylo as ml
from mlphylo.cli import options as o
from mlphylo.cli.console import say
from mlphylo.cli.inputs import names_of

Saved = Annotated[
    Path, Argument(metavar="RESULT", help="A result.json, or the folder that holds it.")
]
Out = Annotated[
    Path | None,
    o.option(
        o.OUTPUT,
        "A folder for the page, tables and figures, or an .html file. Default: report.html beside "
        "the result.",
        "--out",
        metavar="PATH",
    ),
]
Figures = Annotated[
    str | None,
    o.option(
        o.OUTPUT, "For a folder: any of svg (default), pdf, png.", "--figures", metavar="FORMATS"
    ),
]
Regions = Annotated[
    list[str] | None,
    o.option(
        o.OUTPUT, "Mark sites in the figures; repeatable.", "--region", metavar="NAME=FIRST-LAST"
    ),
]


def _regions(texts: list[str]) -> dict[str, tuple[int, int]]:
    regions = {}
    for text in texts:
        found = re.fullmatch(r"(.+)=\s*([0-9]{1,9})\s*-\s*([0-9]{1,9})\s*", text)
        if not found or found[1] in regions or not 1 <= int(found[2]) <= int(found[3]):
            raise ml.InputError(
                f"--region {text} should be a new name and sites, as in helix1=33-53."
            )
        regions[found[1]] = int(found[2]), int(found[3])
    return regions


def report(
    saved: Saved,
    out: Out = None,
    figures: Figures = None,
    region: Regions = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Draw the page and the figures of a saved result, without refitting.

    Example: mlphylo report run/result.json --region helix1=33-53 --figures pdf --out drawn
    """
    regions, result = _regions(region or []), ml.load_result(saved)
    out = out or (saved if saved.is_dir() else saved.parent) / "report.html"
    if out.suffix.lower() not in (".html", ".htm"):
        formats = names_of(figures) or ["svg"]
        ml.write_output(result, out, overwrite=overwrite, figures=formats, regions=regions)
        out /= "report.html"
    elif figures:
        raise ml.InputError("--figures are saved in a folder: give --out DIR.")
    else:
        ml.write_report(result, out, overwrite=overwrite, regions=regions)
    say(f"Saved the page as {out}")
