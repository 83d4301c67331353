"""Find the genes of a batch, without holding their sequences in memory."""

import contextlib
import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mlphylo.batch.pairing import FolderIndex, files_in, named_as_sequences
from mlphylo.batch.task import GeneData
from mlphylo.data.alignment import Alignment
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError, counted, listing
from mlphylo.formats.files import PathLike, decode, read_bytes, read_text
from mlphylo.formats.reading import ReadingOptions, parse_alignment, read_tree
from mlphylo.formats.recognition import format_of, parse_records, split_alignments

Inputs = PathLike | Iterable[PathLike] | Alignment

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Companions:
    """The other inputs of a batch.

    Attributes:
        files: Those that may lie among the genes. One is a gene too only if it holds sequences.
        tree_folder: Where each gene has its tree.
        tree_number: Which tree of each file there.
        protein_folder: Where each gene has its protein alignment.
    """

    files: tuple[str, ...] = ()
    tree_folder: Path | None = None
    tree_number: int | None = None
    protein_folder: Path | None = None


@dataclass(frozen=True)
class Source:
    """A gene's name, what to call it in messages, its rough size, and how to get its content."""

    name: str
    origin: str
    size: int
    content: Callable[[], bytes | Alignment]
    tree: Callable[[], Tree] | None = None

    def load(self) -> GeneData:
        """Read all that a worker needs of this gene."""
        return GeneData(self.origin, self.content(), self.tree() if self.tree else None)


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
    """A charset that cannot be used is a gene too, so that its row says why."""
    lengths = {gene.name: sum(map(len, gene.ranges)) for gene in alignment.genes}
    lengths |= dict.fromkeys(alignment.gene_faults, 0)
    return [
        Source(name, f"gene {name}", len(alignment.names) * length, partial(_cut, alignment, name))
        for name, length in lengths.items()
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


def _listed(path: Path, text: str) -> list[Path]:
    """Return the paths in a file that has one on each line, or nothing if it is not such a file."""
    if format_of(text):
        return []
    lines = [line for line in map(str.strip, text.split("\n")) if line and line[0] != "#"]
    paths = [path.parent / n if os.path.exists(path.parent / n) else Path(n) for n in lines]
    return paths if any(map(os.path.isfile, paths)) else []


def _holds_sequences(path: str) -> bool:
    try:
        return bool(parse_records(read_text(path), path).sequences)
    except InputError:
        return False


def _in_folder(folder: Path, others: Companions) -> list[Path]:
    if others.protein_folder and os.path.samefile(folder, others.protein_folder):
        raise InputError(
            f"{folder} is given for both the coding DNA and the proteins. Put each in a folder of "
            "its own."
        )
    skipped = {os.path.realpath(path) for path in others.files if not _holds_sequences(path)}
    paths = [path for path in files_in(folder) if os.path.realpath(path) not in skipped]
    if others.tree_folder is None or not os.path.samefile(folder, others.tree_folder):
        return paths
    genes = [path for path in paths if named_as_sequences(path)]
    _log.info(
        "%s holds the trees too, so only its %s with an ending such as .fa or .phy are genes.",
        folder,
        counted(len(genes), "file"),
    )
    return genes


def _of_parts(path: Path, parts: list[str]) -> list[Source]:
    """Name the alignments of one file by their places in it."""
    whole = _of_files([path])[0]
    return [
        Source(
            f"{whole.name}_{number}",
            f"alignment {number} of {whole.origin}",
            len(part),
            part.encode,
        )
        for number, part in enumerate(parts, 1)
    ]


def _sources(inputs: Inputs, reading: ReadingOptions, others: Companions) -> list[Source]:
    if isinstance(inputs, Alignment):
        if not (inputs.genes or inputs.gene_faults) or reading != ReadingOptions():
            raise InputError(
                f"Give the options of reading {inputs.source}, such as partitions and code, to "
                "read_alignment(), not to run_batch(). It must have its genes marked."
            )
        return _of_alignment(inputs)
    given = [Path(inputs)] if isinstance(inputs, str | os.PathLike) else [*map(Path, inputs)]
    if len(given) == 1 and not given[0].is_dir():
        text, name = read_text(given[0]), str(given[0])
        if listed := _listed(given[0], text):
            given = listed
        elif reading.partitions is None and len(parts := split_alignments(text, name)) > 1:
            return _of_parts(given[0], parts)
        elif not others.protein_folder:
            marked = _of_alignment(parse_alignment(text, name, reading))
            if marked:
                return marked
    if reading.partitions is not None:
        raise InputError("--partitions splits one alignment into genes: give a single file.")
    paths = [
        p for each in given for p in (_in_folder(each, others) if os.path.isdir(each) else [each])
    ]
    if not paths:
        raise InputError(
            f"There is no file in {listing(given) or 'the list'}. Give the alignments."
        )
    if reading.protein_alignment is not None and not others.protein_folder and len(paths) > 1:
        raise InputError(
            f"{os.fspath(reading.protein_alignment)} is not a folder, and there are {len(paths)} "
            "genes. Give --protein-alignment a folder with a file for each, named as its DNA is."
        )
    return _of_files(paths)


def _read_tree(index: FolderIndex, gene: str, number: int | None) -> Tree:
    return read_tree(index.of(gene), number=number)


def _parsed(gene: Source, reading: ReadingOptions, proteins: FolderIndex | None) -> Alignment:
    """Read here a gene that needs a second file, which a worker may not be able to see.

    Its digest is then of the outcome, and changes only with the part of that file that it uses.
    """
    if isinstance(content := gene.content(), Alignment):
        return content
    if proteins:
        reading = replace(reading, protein_alignment=proteins.of(gene.name))
    return parse_alignment(decode(content, gene.origin), gene.origin, reading)


def _protein_index(folder: Path, names: list[str], own: set[str]) -> FolderIndex:
    index = FolderIndex.proteins(folder, names, own)
    if unpaired := [path.name for path in index.unpaired() if named_as_sequences(path)]:
        _log.warning(
            "Left out %s of %s with no coding DNA of the same name: %s.",
            counted(len(unpaired), "protein alignment"),
            folder,
            listing(unpaired),
        )
    return index


def find_genes(inputs: Inputs, reading: ReadingOptions, others: Companions) -> list[Source]:
    """Take folders, files, a file that lists files, or one file that holds several genes."""
    genes = _sources(inputs, reading, others)
    names = [gene.name for gene in genes]
    own = {os.path.realpath(gene.origin) for gene in genes if os.path.isfile(gene.origin)}
    proteins = _protein_index(others.protein_folder, names, own) if others.protein_folder else None
    if reading.protein_alignment is not None or reading.name_table is not None:
        genes = [replace(gene, content=partial(_parsed, gene, reading, proteins)) for gene in genes]
    if others.tree_folder is not None:
        trees = FolderIndex.trees(others.tree_folder, names, own)
        genes = [
            replace(gene, tree=partial(_read_tree, trees, gene.name, others.tree_number))
            for gene in genes
        ]
    return genes
