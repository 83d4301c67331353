"""A result for the terminal."""

import textwrap

from mlphylo.fitting.results import Fit, LikelihoodRatioTest, Result
from mlphylo.formats.files import PathLike, write_file
from mlphylo.report.columns import aligned, printable
from mlphylo.report.flat import ancestor_files
from mlphylo.report.labels import fit_labels
from mlphylo.report.prose import findings
from mlphylo.report.saved import as_result
from mlphylo.report.tables import data_line, sections, warnings_of


def _paragraph(text: str) -> str:
    return textwrap.fill(printable(text), 100, break_long_words=False, break_on_hyphens=False)


def format_text(outcome: Result | Fit | LikelihoodRatioTest) -> str:
    """Return the tables that the command line prints."""
    result = as_result(outcome)
    blocks = [_paragraph(data_line(result))]
    for section in sections(result):
        table = aligned(section.header, section.rows, section.sides)
        blocks.append(
            "\n".join([printable(section.title), table, *map(_paragraph, section.remarks)])
        )
    lists = {
        "Warnings": warnings_of(result),
        "What it shows": findings(result)
        if result.tests or result.scan or result.site_tests
        else [],
        "Concerns about the data": [concern.message for concern in result.concerns],
    }
    for title, lines in lists.items():
        if lines:
            blocks.append("\n".join([title, *(_paragraph(f"- {line}") for line in lines)]))
    return "\n\n".join(blocks) + "\n"


def write_text(
    outcome: Result | Fit | LikelihoodRatioTest, path: PathLike, *, overwrite: bool = False
) -> None:
    """Save `format_text`, and below it any ancestral sequences with the tree that names them."""
    result, text = as_result(outcome), format_text(outcome)
    labels = fit_labels(result.fits)
    for fit in result.fits:
        if fit.ancestors:
            text += f"\nAncestral sequences under {printable(labels[id(fit)])}\n"
            text += "".join(content for _, content in ancestor_files(fit, ""))
    write_file(path, text, overwrite=overwrite)
