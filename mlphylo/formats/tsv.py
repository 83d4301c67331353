"""Tab-separated tables that are safe to open in a spreadsheet."""

import math
import re
from typing import Any

import numpy as np

from mlphylo.arrays import AnyArray
from mlphylo.data.table import Table


def numbers_as_text(numbers: AnyArray, undefined: str, style: str = "{!r}") -> AnyArray:
    """Format an array, each distinct number once; large tables repeat most of theirs."""
    distinct, index = np.unique(numbers, return_inverse=True)
    texts = [style.format(n) if math.isfinite(n) else undefined for n in distinct.tolist()]
    return np.array(texts, object)[index.reshape(numbers.shape)]


def _cell(value: Any) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if value is None:
        return "NA"
    if not isinstance(value, str):
        return str(value).lower()
    text = "'" + value if re.match(r"\s*[=+\-@]", value) else value
    return '"' + text.replace('"', '""') + '"' if re.search(r'[\t\r\n"]', text) else text


def format_tsv(table: Table) -> str:
    """Write a header and the rows. An undefined number is NA."""
    columns = []
    for cells in table.values():
        if cells.dtype.kind in "fiu":
            # Counts are floats in a column that has gaps, and should not look it.
            known = cells[np.isfinite(cells)]
            whole = ((known == np.round(known)) & (np.abs(known) < 1e15)).all()
            columns.append(numbers_as_text(cells, "NA", "{:.0f}" if whole else "{!r}").tolist())
        else:
            texts = {value: _cell(value) for value in set(cells.tolist())}
            columns.append([texts[value] for value in cells.tolist()])
    lines = ["\t".join(map(_cell, table)), *map("\t".join, zip(*columns, strict=True)), ""]
    return "\n".join(lines)
