"""Recognise a file's format from its content, and hand it to that format's parser."""

from collections.abc import Callable
from contextlib import suppress

from mlphylo.data.tree import Tree
from mlphylo.errors import InputError
from mlphylo.formats import blocks, fasta, newick, nexus, nexus_commands, phylip, splitting
from mlphylo.formats.records import Records

_ALIGNMENT_READERS = {
    "FASTA": fasta.parse_fasta,
    "PHYLIP": phylip.parse_phylip,
    "NEXUS": nexus.parse_nexus,
    "Clustal": blocks.parse_clustal,
    "Stockholm": blocks.parse_stockholm,
}


def format_of(text: str) -> str | None:
    """Return the name of the format in which a text starts."""
    recognisers: dict[str, Callable[[str], object]] = {
        "NEXUS": nexus_commands.START.match,
        "Stockholm": blocks.STOCKHOLM.match,
        "Clustal": blocks.CLUSTAL.match,
        "Newick": newick.is_newick,
        "PHYLIP": phylip.HEADER.match,
        "FASTA": fasta.START.match,
    }
    return next((name for name, recognises in recognisers.items() if recognises(text)), None)


def _unrecognised(text: str, source: str, wanted: str) -> InputError:
    start = text[:10_000].strip().split("\n")[0][:40]
    return InputError(f"{source} starts with {start!r}, which is not how {wanted} starts.")


def _parts(text: str, source: str) -> list[str]:
    match format_of(text):
        case "PHYLIP":
            return splitting.split_phylip(text)
        case "FASTA":
            return splitting.split_fasta(text)
        case "Clustal" | "Stockholm":
            return splitting.split_blocks(text)
        case "NEXUS":
            with suppress(InputError):  # its reader reports the fault
                return splitting.split_nexus(text, source)
    return [text]


def _is_readable(text: str, source: str) -> bool:
    try:
        _parse_one(text, source)
    except InputError:
        return False
    return True


def split_alignments(text: str, source: str) -> list[str]:
    """Return the text of each alignment in a file, with its trees; or the text, if it has one.

    A fault is left for `parse_records` to report, so that one bad gene does not hide the others.
    """
    parts = _parts(text, source)
    if len(parts) == 1 or not any(_is_readable(part, source) for part in parts[:10]):
        return [text]
    # In PHYLIP a ruler, or an example among the trailing notes, can look like a header.
    if format_of(text) == "PHYLIP" and _is_readable(text, source):
        return [text]
    return parts


def parse_records(text: str, source: str) -> Records:
    """Read the sequences of a file's text, which must be one alignment."""
    if len(parts := split_alignments(text, source)) > 1:
        raise InputError(
            f"{source} holds {len(parts):,} alignments, as for PAML's ndata. Analyse them as genes "
            "with `mlphylo batch`, or put each in its own file."
        )
    return _parse_one(text, source)


def _parse_one(text: str, source: str) -> Records:
    found = format_of(text)
    if found == "Newick":
        raise InputError(f"{source} holds a tree, not an alignment. Are the two swapped?")
    if found is None:
        raise _unrecognised(text, source, f"an alignment ({', '.join(_ALIGNMENT_READERS)})")
    return _ALIGNMENT_READERS[found](text, source)


def parse_trees(text: str, name: str) -> list[Tree]:
    """Read the trees of a file's text."""
    match format_of(text):
        case "Newick":
            return newick.parse_newick(text, name)
        case "NEXUS" if trees := list(nexus.parse_nexus_trees(text, name)):
            return trees
        case None:
            raise _unrecognised(text, name, "a tree (Newick, NEXUS)")
    raise InputError(f"{name} holds an alignment, not a tree. Are the two swapped?")
