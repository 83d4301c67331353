"""Write alignments and trees."""

import logging
import re
from collections.abc import Iterable

from mlphylo.data.alignment import Alignment
from mlphylo.data.tree import Tree
from mlphylo.formats.fasta import format_fasta
from mlphylo.formats.files import PathLike, write_file
from mlphylo.formats.newick import format_newick

_log = logging.getLogger(__name__)


def _quoted(name: str) -> str:
    return "'" + name.replace("'", "''") + "'"


def _columns(ranges: Iterable[range]) -> str:
    words = []
    for part in ranges:
        stride = f"\\{part.step}" if part.step > 1 else ""
        words.append(f"{part[0] + 1}-{part[-1] + 1}{stride}")
    return " ".join(words)


def _format_nexus(alignment: Alignment) -> str:
    pairs = zip(alignment.names, alignment.sequences, strict=True)
    lines = [
        "#NEXUS",
        "begin data;",
        f"dimensions ntax={len(alignment.names)} nchar={alignment.length};",
        f"format datatype={alignment.kind} gap=- missing=?;",
        "matrix",
        *(f"{_quoted(name)} {sequence}" for name, sequence in pairs),
        ";",
        "end;",
        "begin assumptions;",
        *(f"charset {_quoted(gene.name)} = {_columns(gene.ranges)};" for gene in alignment.genes),
    ]
    if alignment.excluded:
        flags = "".join("x" if excluded else "." for excluded in alignment.excluded)
        runs = (range(*run.span()) for run in re.finditer("x+", flags))
        lines.append(f"exset * excluded = {_columns(runs)};")
    return "\n".join([*lines, "end;"]) + "\n"


def format_whole(alignment: Alignment) -> tuple[str, str]:
    """Return a suffix and a text: FASTA, or NEXUS if FASTA would lose part of the alignment."""
    spaced = any(re.search(r"\s", name) for name in alignment.names)
    if spaced or alignment.genes or alignment.excluded:
        return "nex", _format_nexus(alignment)
    return "fasta", format_fasta(alignment)


def write_alignment(alignment: Alignment, path: PathLike, *, overwrite: bool = False) -> None:
    """Save an alignment as FASTA."""
    if alignment.excluded:
        _log.warning("FASTA cannot mark exclusions, so %s has every column.", path)
    write_file(path, format_fasta(alignment), overwrite=overwrite)


def write_tree(tree: Tree, path: PathLike, *, overwrite: bool = False) -> None:
    """Save a tree as Newick, with its marks."""
    write_file(path, format_newick(tree) + "\n", overwrite=overwrite)
