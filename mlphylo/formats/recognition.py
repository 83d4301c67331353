"""Recognise a file's format from its content, and hand it to that format's parser."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from mlphylo.data.tree import Tree
from mlphylo.errors import InputError
from mlphylo.formats import (
    blocks,
    fasta,
    hyphy,
    mega,
    newick,
    nexus,
    nexus_commands,
    phylip,
    splitting,
)
from mlphylo.formats.records import Records
from mlphylo.formats.trailing_trees import tree_start

_ALIGNMENT_READERS = {
    "FASTA": fasta.parse_fasta,
    "PHYLIP": phylip.parse_phylip,
    "NEXUS": nexus.parse_nexus,
    "Clustal": blocks.parse_clustal,
    "Stockholm": blocks.parse_stockholm,
    "MEGA": mega.parse_mega,
    "HyPhy": hyphy.parse_hyphy,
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
        "MEGA": mega.START.match,
        "HyPhy": hyphy.is_hyphy,
    }
    return next((name for name, recognises in recognisers.items() if recognises(text)), None)


def _unrecognised(text: str, source: str, wanted: str) -> InputError:
    start = text[:10_000].strip().split("\n")[0][:40]
    return InputError(f"{source} starts with {start!r}, which is not how {wanted} starts.")


def _parts(text: str, source: str) -> list[str]:
    match format_of(text):
        case "PHYLIP":
            return splitting.split_phylip(text)
        case "FASTA" | "HyPhy":
            return splitting.split_records(text)
        case "MEGA":
            return splitting.split_mega(text)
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


def _trailing_trees(records: Records, found: str) -> list[Tree]:
    trees = newick.parse_newick(records.trailing_trees, records.source)
    if found != "PHYLIP":
        return trees
    # In a file of PAML's, tips 1 to n that are not names are the sequences' positions.
    positions = {str(k + 1) for k in range(len(records.names))}
    return [replace(t, numbered=True) if set(t.tip_names) == positions else t for t in trees]


def _parse_one(text: str, source: str) -> Records:
    found = format_of(text)
    if found == "Newick":
        raise InputError(f"{source} holds a tree, not an alignment. Are the two swapped?")
    if found is None:
        raise _unrecognised(text, source, f"an alignment ({', '.join(_ALIGNMENT_READERS)})")
    records = _ALIGNMENT_READERS[found](text, source)
    records.source = source
    if records.trailing_trees:
        try:
            first, *others = _trailing_trees(records, found)
        except InputError as error:  # the sequences are still good, and another tree may be given
            records.notes.append(f"Ignored the tree that comes with the sequences. {error}")
        else:
            which = f"first of the {len(others) + 1}" if others else "one"
            note = f"No tree was given, so the {which} after the sequences in {source} is used."
            records.tree = first.with_notes([note])
    return records


def parse_trees(text: str, name: str) -> list[Tree]:
    """Read the trees of a file's text."""
    match format_of(text):
        case "Newick":
            return newick.parse_newick(text, name)
        case "NEXUS" if trees := list(nexus.parse_nexus_trees(text, name)):
            return trees
        case "FASTA" | "PHYLIP" | "MEGA" | "HyPhy" as found if tree_start(text) is not None:
            if (records := parse_records(text, name)).trailing_trees:
                return _trailing_trees(records, found)
        case None:
            raise _unrecognised(text, name, "a tree (Newick, NEXUS)")
    raise InputError(f"{name} holds an alignment, not a tree. Are the two swapped?")
