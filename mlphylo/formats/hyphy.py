"""HyPhy's own format: each name follows a #, and a dot means 'as in the first sequence'.

Either each name has its sequence below it, or all the names come first and the lines after them
go to each sequence in turn.
"""

import re

from mlphylo.errors import InputError, counted
from mlphylo.formats.records import Records, expand_matches
from mlphylo.formats.trailing_trees import split_off_trees

# Residues must follow the names, or a list of files under a comment would pass for an alignment.
START = re.compile(r"(?:\s*+#[^\n]++)++\s*+[A-Za-z?*-][A-Za-z?*\- \t]*+\.?[ \t]*+\n")


def is_hyphy(text: str) -> bool:
    """Tell whether a text starts with #names, of which it has at least two, and residues."""
    return bool(START.match(text) and re.search(r"\S\s*\n[ \t]*+#", text))


def parse_hyphy(text: str, source: str) -> Records:
    """Read text for which `is_hyphy` holds. Lines that start with // are comments."""
    text, trees = split_off_trees(text, "#", source)
    names: list[str] = []
    pieces: list[list[str]] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith("#"):
            if not line[1:].strip():
                raise InputError(f"{source}, line {number}: there is no name after the '#'.")
            names.append(line[1:].strip())
            pieces.append([])
        elif line and not line.startswith("//"):
            pieces[-1].append("".join(line.split()))
    if not any(pieces[:-1]):
        lines = pieces[-1]
        if len(lines) % len(names):
            raise InputError(
                f"{source} lists {counted(len(names), 'name')}, but the "
                f"{counted(len(lines), 'line')} after them cannot be shared out equally. Is it "
                "truncated?"
            )
        pieces = [lines[row :: len(names)] for row in range(len(names))]
    sequences = ["".join(parts) for parts in pieces]
    return Records(names, expand_matches(sequences, ".", source), trailing_trees=trees)
