"""A table that gives each sequence its tip."""

import os
from collections.abc import Sequence
from functools import lru_cache

from mlphylo.errors import InputError, listing
from mlphylo.formats.files import PathLike, read_text
from mlphylo.formats.spreadsheets import read_columns

_COLUMNS = (
    ("sequence", "sequence name", "sequence id", "seq", "gene", "gene id", "accession", "id"),
    ("tip", "tip name", "tip label", "species", "species name", "taxon", "organism"),
)


@lru_cache(maxsize=1)  # each gene of a batch reads the same table
def _parse(text: str, source: str) -> dict[str, str]:
    tips: dict[str, str] = {}
    for number, (sequence, tip) in read_columns(text, source, _COLUMNS):
        if tips.setdefault(sequence, tip) != tip:
            raise InputError(
                f"{source}, line {number}: {sequence} is given the tip {tip}, but an earlier line "
                f"gives it {tips[sequence]}. Keep one."
            )
    return tips


def read_name_table(path: PathLike) -> dict[str, str]:
    """Return each sequence's tip."""
    return _parse(read_text(path), os.fspath(path))


def tips_by_table(names: Sequence[str], path: PathLike, source: str) -> list[str]:
    """Return each sequence's tip. A sequence that the table lacks keeps its name."""
    tips = read_name_table(path)
    if tips.keys().isdisjoint(names):
        if set(tips.values()).isdisjoint(names):
            remedy = f"It lists {listing(tips, 3)}. Add a row for each sequence."
        else:
            remedy = "They are among its tips: swap its columns, or head them sequence and tip."
        raise InputError(
            f"{os.fspath(path)} lists none of the sequences of {source} ({listing(names, 3)}). "
            f"{remedy}"
        )
    return [tips.get(name, name) for name in names]
