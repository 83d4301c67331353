"""Read alignments and trees, and apply the options of reading."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import cast

from mlphylo.data.alignment import Alignment, Kind
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError
from mlphylo.formats import newick, nexus_commands
from mlphylo.formats.files import PathLike, read_text
from mlphylo.formats.nexus_assumptions import apply_assumptions
from mlphylo.formats.objects import EteNode, SequenceRecord, as_tree, records_of
from mlphylo.formats.partitions import parse_partitions
from mlphylo.formats.recognition import parse_records, parse_trees
from mlphylo.formats.records import Records, check_size


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """The keywords of `read_alignment`. A batch carries them to each gene as they are."""

    code: int | str = 1
    kind: Kind | None = None
    mask_stops: bool = False
    partitions: PathLike | None = None


def _apply_partitions(records: Records, path: PathLike, source: str) -> None:
    name, text = os.fspath(path), read_text(path)
    own = records.genes
    if nexus_commands.START.match(text):
        apply_assumptions(records, text, name)
    else:
        records.genes = parse_partitions(text, len(records.sequences[0]), name)
    if not records.genes:
        raise InputError(f"{name} marks no gene. Give lines such as 'DNA, cox1 = 1-1500'.")
    if own and own != records.genes:
        records.gene_trees = {}
        records.notes.append(f"The genes of {name} replace those marked in {source}.")


def _alignment(records: Records, source: str, options: ReadingOptions) -> Alignment:
    check_size(records, source)
    if options.partitions is not None and records.sequences:
        _apply_partitions(records, options.partitions, source)
    return Alignment(
        records.names,
        records.sequences,
        code=cast(int, options.code),  # an alignment turns a name into its number
        kind=options.kind or records.kind,
        mask_stops=options.mask_stops,
        genes=records.genes,
        excluded=records.excluded,
        codon_positions=records.codon_positions,
        tree=records.tree,
        gene_trees=records.gene_trees,
        source=source,
        notes=records.notes,
    )


def parse_alignment(text: str, source: str, options: ReadingOptions) -> Alignment:
    """Read a file's text."""
    return _alignment(parse_records(text, source), source, options)


def read_alignment(
    source: PathLike | Iterable[SequenceRecord],
    *,
    code: int | str = 1,
    kind: Kind | None = None,
    mask_stops: bool = False,
    partitions: PathLike | None = None,
) -> Alignment:
    """Read an alignment.

    Args:
        source: A file in any format of docs/input.md, or a Biopython alignment.
        code: The NCBI number or name of the genetic code.
        kind: "dna" or "protein", if the letters alone would mislead.
        mask_stops: Treat a stop codon inside a gene as missing data instead of an error.
        partitions: A RAxML partition file or NEXUS charsets, to mark the genes.
    """
    options = ReadingOptions(code=code, kind=kind, mask_stops=mask_stops, partitions=partitions)
    if isinstance(source, str | os.PathLike):
        return parse_alignment(read_text(source), os.fspath(source), options)
    return _alignment(records_of(source), "the alignment", options)


def read_trees(source: PathLike) -> list[Tree]:
    """Read every tree of a file, or of Newick text."""
    if isinstance(source, str) and newick.is_newick(source) and not os.path.exists(source):
        return newick.parse_newick(source, "the tree")
    return parse_trees(read_text(source), os.fspath(source))


def read_tree(source: PathLike | EteNode, *, number: int | None = None) -> Tree:
    """Read a file's first tree, or its tree `number`, from 1. Also takes Newick text, or ete3."""
    trees = read_trees(source) if isinstance(source, str | os.PathLike) else [as_tree(source)]
    first = trees[0]
    if number is None:
        note = f"Used the first of the {len(trees)} trees in {first.source}; see --tree-number."
        return first.with_notes([note]) if len(trees) > 1 else first
    if not 1 <= number <= len(trees):
        raise InputError(f"{first.source} has no tree {number}: choose from 1 to {len(trees)}.")
    return trees[number - 1]
