"""FASTA. A name ends at the first space, and the description after it is ignored."""

import re

from mlphylo.data.alignment import Alignment
from mlphylo.errors import InputError
from mlphylo.formats.records import Records, final_dots_as_stops
from mlphylo.formats.trailing_trees import split_off_trees

START = re.compile(r"\s*[>;]")


def parse_fasta(text: str, source: str) -> Records:
    """Read FASTA text. Lines that start with ; are comments."""
    text, trees = split_off_trees(text, ">", source)
    names: list[str] = []
    pieces: list[list[str]] = []
    headers: dict[str, str] = {}
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if line.startswith(">"):
            if not line[1:].strip():
                raise InputError(f"{source}, line {number}: there is no name after the '>'.")
            names.append(line[1:].split()[0])
            pieces.append([])
            if headers.setdefault(names[-1], line) != line:
                raise InputError(
                    f"{source}, line {number}: more than one sequence is named {names[-1]}, since "
                    f"a name ends at the first space of {line[:60]!r}. Join its words with _."
                )
        elif line and not line.startswith(";"):
            if not pieces:
                raise InputError(f"{source}, line {number}: text before the first '>' line.")
            pieces[-1] += line.split()
    sequences = final_dots_as_stops(["".join(parts).replace("~", "-") for parts in pieces])
    dotted = next((row for row, sequence in enumerate(sequences) if "." in sequence), None)
    if dotted:
        raise InputError(
            f"{source}: {names[dotted]} has '.' at position {sequences[dotted].index('.') + 1}, "
            "which in FASTA may mean a gap or 'as in the first sequence'. Write - for a gap, and "
            "the residue otherwise."
        )
    # A dot in the first sequence cannot refer to the first sequence, so these dots are gaps.
    return Records(
        names, [sequence.replace(".", "-") for sequence in sequences], trailing_trees=trees
    )


def format_fasta(alignment: Alignment) -> str:
    """Write FASTA, a sequence on each line."""
    for name in alignment.names:
        if re.search(r"\s", name):
            raise InputError(
                f"FASTA ends a name at a space, so it cannot hold {name!r}. Rename it."
            )
    pairs = zip(alignment.names, alignment.sequences, strict=True)
    return "".join(f">{name}\n{sequence}\n" for name, sequence in pairs)
