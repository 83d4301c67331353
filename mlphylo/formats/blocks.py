"""Clustal and Stockholm: blocks in which each line has a name and its next residues.

Biopython's readers are not used. They join two Stockholm records of one name, take a truncated
file for a whole one, and fail on an extra blank line.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mlphylo.errors import InputError
from mlphylo.formats.records import Records

CLUSTAL = re.compile(r"\s*(?:CLUSTAL|MUSCLE|PROBCONS|MSAPROBS|Kalign)\b[^\n]*+", re.IGNORECASE)
STOCKHOLM = re.compile(r"\s*#\s*STOCKHOLM\b[^\n]*+", re.IGNORECASE)
_GAPS = str.maketrans(".~_", "---")


class _Row(NamedTuple):
    number: int
    name: str
    residues: str


def starts_another(line: str, header: re.Pattern[str]) -> bool:
    """Tell a second header from a sequence that is named like one."""
    return bool(header.match(line)) and (header is STOCKHOLM or len(line.split()) > 3)


def _lines(text: str, header: re.Pattern[str], source: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the words of each line after the header that has any."""
    seen = False
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not seen:
            seen = bool(words)
        elif starts_another(line, header):
            raise InputError(
                f"{source}, line {number}: another alignment starts here. Put each in its own file."
            )
        elif words:
            yield number, words


def _row(number: int, words: list[str], source: str) -> _Row:
    if len(words) < 2:
        raise InputError(
            f"{source}, line {number}: {words[0][:40]!r} should be a name, a space and residues. "
            "Is the file truncated?"
        )
    return _Row(number, words[0], "".join(words[1:]).translate(_GAPS))


def _assemble(rows: list[_Row], source: str) -> Records:
    """Join the blocks, each of which must list the names of the first, in the same order."""
    size = next((k for k, row in enumerate(rows) if k and row.name == rows[0].name), len(rows))
    for index in range(size, len(rows)):
        row, due = rows[index], rows[index % size].name
        if row.name != due:
            raise InputError(
                f"{source}, line {row.number}: {row.name!r} stands where the first block has "
                f"{due!r}. Every block must list the same names, each once, in the same order."
            )
        if index % size == 0 and row.number == rows[index - 1].number + 1:
            raise InputError(
                f"{source}, line {row.number}: more than one sequence is named {row.name}. Give "
                "each its own name, or put a blank line between blocks."
            )
    if rows and len(rows) % size:
        raise InputError(
            f"{source}: the last block ends before {rows[len(rows) % size].name}. The file is "
            f"truncated, or more than one sequence is named {rows[0].name}."
        )
    sequences = ["".join(row.residues for row in rows[first::size]) for first in range(size)]
    return Records([row.name for row in rows[:size]], sequences)


def parse_clustal(text: str, source: str) -> Records:
    """Read text that starts with `CLUSTAL`. Conservation lines and running counts are skipped."""
    rows = [
        _row(number, words[:-1] if len(words) > 2 and words[-1].isdigit() else words, source)
        for number, words in _lines(text, CLUSTAL, source)
        if "".join(words).strip("*:.")
    ]
    return _assemble(rows, source)


def parse_stockholm(text: str, source: str) -> Records:
    """Read text that starts with `STOCKHOLM`. Annotation is skipped; inserts are kept."""
    lines = [line for line in _lines(text, STOCKHOLM, source) if not line[1][0].startswith("#")]
    if not lines or lines[-1][1] != ["//"]:
        raise InputError(f"{source} does not end with the line //. Is it truncated?")
    return _assemble([_row(number, words, source) for number, words in lines[:-1]], source)
