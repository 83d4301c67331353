"""Read alignments and trees, recognising the format from the content."""

import os

from mlphylo.data.alignment import Alignment, Gene, Kind
from mlphylo.data.genetic_code import genetic_code
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError
from mlphylo.formats import fasta, newick, nexus, phylip
from mlphylo.formats.files import PathLike, read_text
from mlphylo.formats.partitions import parse_partitions
from mlphylo.formats.records import Records


def _format_of(text: str) -> str | None:
    if nexus.START.match(text):
        return "NEXUS"
    if newick.is_newick(text):
        return "Newick"
    if phylip.HEADER.match(text):
        return "PHYLIP"
    return "FASTA" if text[:10_000].lstrip()[:1] in (">", ";") else None


def _unrecognised(text: str, source: str, wanted: str) -> InputError:
    start = text[:10_000].strip().split("\n")[0][:40]
    return InputError(f"{source} starts with {start!r}, which is not how {wanted} starts.")


def _parse_records(text: str, source: str) -> Records:
    match _format_of(text):
        case "FASTA":
            return fasta.parse_fasta(text, source)
        case "NEXUS":
            return nexus.parse_nexus(text, source)
        case "PHYLIP":
            return phylip.parse_phylip(text, source)
        case "Newick":
            raise InputError(f"{source} holds a tree, not an alignment. Are the two swapped?")
    raise _unrecognised(text, source, "an alignment in FASTA or PHYLIP")


def _read_genes(path: PathLike, n_columns: int) -> list[Gene]:
    name, text = os.fspath(path), read_text(path)
    parse = nexus.parse_charsets if nexus.START.match(text) else parse_partitions
    if not (genes := parse(text, n_columns, name)):
        raise InputError(f"{name} marks no gene. Give lines such as 'DNA, cox1 = 1-1500'.")
    return genes


def read_alignment(
    source: PathLike,
    *,
    code: int | str = 1,
    kind: Kind | None = None,
    mask_stops: bool = False,
    partitions: PathLike | None = None,
) -> Alignment:
    """Read an alignment.

    Args:
        source: A FASTA or PHYLIP file.
        code: The NCBI number or name of the genetic code.
        kind: "dna" or "protein", if the letters alone would mislead.
        mask_stops: Treat a stop codon inside a gene as missing data instead of an error.
        partitions: A RAxML partition file or NEXUS charsets, to mark the genes.
    """
    name = os.fspath(source)
    records = _parse_records(read_text(source), name)
    if partitions is not None:
        records.genes = _read_genes(partitions, len(records.sequences[0]))
    return Alignment(
        records.names,
        records.sequences,
        code=genetic_code(code).number,
        kind=kind or records.kind,
        genes=records.genes,
        mask_stops=mask_stops,
        source=name,
        notes=records.notes,
    )


def read_trees(source: PathLike) -> list[Tree]:
    """Read every tree of a file, or of Newick text."""
    if isinstance(source, str) and newick.is_newick(source) and not os.path.exists(source):
        return newick.parse_newick(source, "the tree")
    name, text = os.fspath(source), read_text(source)
    match _format_of(text):
        case "Newick":
            return newick.parse_newick(text, name)
        case "NEXUS" if trees := nexus.parse_nexus_trees(text, name):
            return trees
        case None:
            raise _unrecognised(text, name, "a tree in Newick")
    raise InputError(f"{name} holds an alignment, not a tree. Are the two swapped?")


def read_tree(source: PathLike, *, number: int | None = None) -> Tree:
    """Read one tree: the first, or the one with the given `number`, counting from 1."""
    trees = read_trees(source)
    first = trees[0]
    if number is None:
        note = f"Used the first of the {len(trees)} trees in {first.source}; see --tree-number."
        return first.with_notes([note]) if len(trees) > 1 else first
    if not 1 <= number <= len(trees):
        raise InputError(f"{first.source} has no tree {number}: choose from 1 to {len(trees)}.")
    return trees[number - 1]
