"""Write alignments and trees."""

import logging

from mlphylo.data.alignment import Alignment
from mlphylo.data.tree import Tree
from mlphylo.formats.fasta import format_fasta
from mlphylo.formats.files import PathLike, write_file
from mlphylo.formats.newick import format_newick

_log = logging.getLogger(__name__)


def write_alignment(alignment: Alignment, path: PathLike, *, overwrite: bool = False) -> None:
    """Save an alignment as FASTA."""
    if alignment.excluded:
        _log.warning("FASTA cannot mark exclusions, so %s has every column.", path)
    write_file(path, format_fasta(alignment), overwrite=overwrite)


def write_tree(tree: Tree, path: PathLike, *, overwrite: bool = False) -> None:
    """Save a tree as Newick, with its marks."""
    write_file(path, format_newick(tree) + "\n", overwrite=overwrite)
