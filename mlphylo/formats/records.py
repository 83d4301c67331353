"""What a reader of alignments returns, before the sequences are checked."""

from dataclasses import dataclass, field

from mlphylo.data.alignment import Gene, Kind, recognise_kind
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError

MAX_SEQUENCES = 200_000
MAX_COLUMNS = 100_000_000


@dataclass
class Records:
    """Names and sequences as the file has them.

    Attributes:
        gene_faults: Why each charset that is not among `genes` cannot be used.
        trailing_trees: The text of the trees after the sequences.
        source: The file's name.
    """

    names: list[str]
    sequences: list[str]
    genes: list[Gene] = field(default_factory=list)
    kind: Kind | None = None
    notes: list[str] = field(default_factory=list)
    tree: Tree | None = None
    gene_trees: dict[str, Tree] = field(default_factory=dict)
    excluded: list[bool] = field(default_factory=list)
    codon_positions: str = ""
    gene_faults: dict[str, str] = field(default_factory=dict)
    trailing_trees: str = ""
    source: str = ""


def check_size(records: Records, source: str) -> None:
    """Refuse sequences that are past the limits."""
    n_sequences, n_columns = len(records.names), max(map(len, records.sequences), default=0)
    if n_sequences > MAX_SEQUENCES or n_columns > MAX_COLUMNS:
        raise InputError(
            f"{source} has {n_sequences:,} sequences of up to {n_columns:,} sites, past the limits "
            f"of {MAX_SEQUENCES:,} and {MAX_COLUMNS:,}. Split it, for example by gene."
        )


def check_claim(n_sequences: int, n_columns: int, n_characters: int, source: str) -> None:
    """Refuse a header whose sizes are past the limits, or more than the file can hold."""
    claim = f"{source}: the header claims {n_sequences:,} sequences of {n_columns:,} sites"
    if n_sequences > MAX_SEQUENCES or n_columns > MAX_COLUMNS:
        raise InputError(
            f"{claim}, past the limits of {MAX_SEQUENCES:,} and {MAX_COLUMNS:,}. Correct it."
        )
    if not n_sequences or not n_columns:
        raise InputError(f"{claim}, so the alignment is empty.")
    if n_sequences * n_columns > 2 * n_characters + 1000:
        raise InputError(
            f"{claim}, but the file has only {n_characters:,} characters. It is truncated, or the "
            "header is wrong."
        )


def length_mismatch(n_sequences: int, length: int, claimed: int, source: str) -> InputError:
    """Describe sequences that agree on a length, under a header that gives another."""
    doubt = ", unless the file is truncated" if length < claimed else ""
    return InputError(
        f"{source}: all {n_sequences} sequences have {length} sites, but the header says "
        f"{claimed}. Change it to {length}{doubt}."
    )


def with_usual_symbols(sequences: list[str], gap: str | None, missing: str | None) -> list[str]:
    """Replace the symbols that a file declares by - and ?."""
    table: dict[int, str] = {}
    for symbol, usual in ((gap, "-"), (missing, "?")):
        if symbol and len(symbol) == 1 and symbol.isascii():
            table |= {ord(symbol.lower()): usual, ord(symbol.upper()): usual}
    return [row.translate(table) for row in sequences]


def final_dots_as_stops(sequences: list[str]) -> list[str]:
    """Write * for the dots of proteins whose only dots end them, as gffread writes a stop."""
    dotted = [row for row in sequences if "." in row]
    if not dotted or any(row[row.index(".") + 1 :].strip("-") for row in dotted):
        return sequences
    if recognise_kind(sequences) != "protein":
        return sequences
    trimmed = [row.removesuffix(".") for row in sequences]
    if len(set(map(len, sequences))) > 1 and len(set(map(len, trimmed))) == 1:
        sequences = trimmed
    return [row.replace(".", "*") for row in sequences]


def expand_matches(sequences: list[str], match: str, source: str) -> list[str]:
    """Replace each `match` character by the first sequence's character in that column."""
    if match == "." and match in sequences[0]:
        sequences = final_dots_as_stops(sequences)
        sequences = [*final_dots_as_stops(sequences[:1]), *sequences[1:]]
    first = sequences[0]
    if match in first:
        raise InputError(
            f"{source}: the first sequence has {match!r} at position {first.index(match) + 1}, "
            "but that means 'as in the first sequence'. Write - for a gap."
        )
    return [
        "".join([model if own == match else own for own, model in zip(row, first, strict=True)])
        if match in row and len(row) == len(first)
        else row
        for row in sequences
    ]
