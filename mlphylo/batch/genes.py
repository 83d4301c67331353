"""Find the genes of a batch, without holding their sequences in memory."""

import contextlib
import os
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mlphylo.data.alignment import Alignment
from mlphylo.errors import InputError, listing
from mlphylo.formats.files import PathLike, read_bytes, read_text
from mlphylo.formats.reading import ReadingOptions, parse_alignment
from mlphylo.formats.recognition import format_of

Inputs = PathLike | Iterable[PathLike] | Alignment


@dataclass(frozen=True)
class Source:
    """A gene's name, what to call it in messages, its rough size, and how to get its content."""

    name: str
    origin: str
    size: int
    load: Callable[[], bytes | Alignment]


def _cut(alignment: Alignment, name: str) -> Alignment:
    """In a concatenation, a row of gaps stands for a species that lacks the gene."""
    gene = alignment.gene(name)
    blank = "-?X" if gene.kind == "protein" else "-?XN"
    rows = {n: row for n, row in zip(gene.names, gene.sequences, strict=True) if row.strip(blank)}
    if len(rows) == len(gene.names) or not rows:
        return gene
    note = f"Left out {listing(n for n in gene.names if n not in rows)}, with no data for {name}."
    return replace(gene, names=[*rows], sequences=[*rows.values()], notes=(*gene.notes, note))


def _of_alignment(alignment: Alignment) -> list[Source]:
    return [
        Source(
            gene.name,
            f"gene {gene.name}",
            len(alignment.names) * sum(map(len, gene.ranges)),
            partial(_cut, alignment, gene.name),
        )
        for gene in alignment.genes
    ]


def _of_files(paths: list[Path]) -> list[Source]:
    """Name each gene by its file, with as much of the path as it takes to tell them apart."""
    paths = list({os.path.abspath(path): path for path in paths}.values())
    names = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    for fuller in (os.path.basename, str):
        counts = Counter(names)
        names = [n if counts[n] == 1 else fuller(p) for n, p in zip(names, paths, strict=True)]
    sources = []
    for name, path in zip(names, paths, strict=True):
        size = 0
        with contextlib.suppress(OSError, ValueError):
            size = path.stat().st_size * (5 if path.suffix == ".gz" else 1)
        # A name that is not UTF-8 could not be written to the table.
        name, origin = (text.encode(errors="replace").decode() for text in (name, str(path)))
        sources.append(Source(name, origin, size, partial(read_bytes, path)))
    return sources


def _listed(path: Path) -> list[Path]:
    """Return the paths in a file that has one on each line, or nothing if it is not such a file."""
    if format_of(text := read_text(path)):
        return []
    lines = [line for line in map(str.strip, text.split("\n")) if line and line[0] != "#"]
    paths = [path.parent / n if os.path.exists(path.parent / n) else Path(n) for n in lines]
    return paths if any(map(os.path.isfile, paths)) else []


def _in_folder(folder: Path, tree_file: str) -> list[Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}.") from None
    tree = os.path.abspath(tree_file)
    return [path for path in paths if not path.is_dir() and os.path.abspath(path) != tree]


def find_genes(inputs: Inputs, reading: ReadingOptions, tree_file: str) -> list[Source]:
    """Take folders, files, a file that lists files, or one alignment with its genes marked."""
    if isinstance(inputs, Alignment):
        if not inputs.genes or reading != ReadingOptions():
            raise InputError(
                f"Give the partitions, code, kind and mask_stops of {inputs.source} to "
                "read_alignment(), not to run_batch(). It must have its genes marked."
            )
        return _of_alignment(inputs)
    given = [Path(inputs)] if isinstance(inputs, str | os.PathLike) else [*map(Path, inputs)]
    if len(given) == 1 and not given[0].is_dir():
        if listed := _listed(given[0]):
            given = listed
        elif (whole := parse_alignment(read_text(given[0]), str(given[0]), reading)).genes:
            return _of_alignment(whole)
    if reading.partitions is not None:
        raise InputError("--partitions splits one alignment into genes: give a single file.")
    paths = [
        p
        for each in given
        for p in (_in_folder(each, tree_file) if os.path.isdir(each) else [each])
    ]
    if not paths:
        raise InputError(
            f"There is no file in {listing(given) or 'the list'}. Give the alignments."
        )
    return _of_files(paths)
