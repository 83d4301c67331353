"""Write alignments and trees."""

from mlphylo.data.alignment import Alignment
from mlphylo.data.tree import Tree
from mlphylo.formats.fasta import format_fasta
from mlphylo.formats.files import PathLike, write_file
from mlphylo.formats.newick import format_newick


def write_alignment(alignment: Alignment, path: PathLike, *, overwrite: bool = False) -> None:
    """Save an alignment as FASTA."""
    write_file(path, format_fasta(alignment), overwrite=overwrite)


def write_tree(tree: Tree, path: PathLike, *, overwrite: bool = False) -> None:
    """Save a tree as Newick, with its marks."""
    write_file(path, format_newick(tree) + "\n", overwrite=overwrite)
