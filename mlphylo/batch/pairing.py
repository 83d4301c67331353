"""Find each gene's tree, or its proteins, in a folder by the gene's name."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from mlphylo.errors import InputError, listing

_FORMATS = "fa|fas|fasta|fna|ffn|faa|fsa|afa|mfa|aln|phy|phylip|nex|nexus|nuc|cds|pep|sto|clw|meg"
_STAGES = (
    "aa|nt|dna|prot|protein|codon|codons|msa|aligned|mafft|muscle|prank|best|macse|pal2nal|"
    "trim|trimmed|trimal|clipkit"
)
# Only these words are dropped, so that ENSG01.1 stays apart from ENSG01.2.
_ENDINGS = re.compile(rf"(?<=.)(\.({_FORMATS}|{_STAGES}))+$", re.IGNORECASE)
_SEQUENCES = re.compile(rf".+\.({_FORMATS})(\.gz)?", re.IGNORECASE)
_BY_PRODUCTS = re.compile(
    r"RAxML_.*|.*\.(uniqueseq|varsites|splits|best_scheme|best_model|raxml\.reduced)\.(phy|nex)"
)
# A program's main tree comes first. Its others count only where that one is absent.
_TREE_NAMES = (
    (0, r"(.+)\.raxml\.bestTree"),
    (0, r"RAxML_bestTree\.(.+?)(?:\.(?:nwk|tre|tree))?"),
    (1, r"(.+)\.(?:contree|raxml\.support)"),
    (1, r"RAxML_bipartitions\.(.+)"),
    (2, r"RAxML_result\.(.+)"),
    (0, r"(.+?)(?:[._]tree)?\.(?:treefile|nwk|newick|nw|nhx|tre|tree|trees|nex|nexus|txt)"),
)


class Candidate(NamedTuple):
    """A file, the name of its gene as the file spells it, and its rank: the lowest is used."""

    path: Path
    stem: str
    rank: int


def files_in(folder: Path) -> list[Path]:
    """Return a folder's files in order, apart from hidden ones."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}.") from None
    return [path for path in paths if not path.is_dir()]


def named_as_sequences(path: Path) -> bool:
    """Tell a gene's file from what a tree program wrote beside it."""
    return bool(_SEQUENCES.fullmatch(path.name)) and not _BY_PRODUCTS.fullmatch(path.name)


def _bare(name: str) -> str:
    return _ENDINGS.sub("", name)


def _as_tree(path: Path) -> Candidate | None:
    for rank, pattern in _TREE_NAMES:
        if found := re.fullmatch(pattern, path.name.removesuffix(".gz"), re.IGNORECASE):
            return Candidate(path, found[1], rank)
    return None


def _as_proteins(path: Path) -> Candidate | None:
    return Candidate(path, path.name.removesuffix(".gz"), 0)


class FolderIndex:
    """The files of one kind in a folder, at most one of which belongs to each gene."""

    def __init__(
        self,
        folder: Path,
        genes: Iterable[str],
        gene_files: Collection[str],
        what: str,
        examples: str,
        recognise: Callable[[Path], Candidate | None],
    ) -> None:
        self._folder, self._what, self._examples = folder, what, examples
        self._sharing = Counter(map(_bare, genes))
        self._candidates: dict[str, list[Candidate]] = defaultdict(list)
        for path in files_in(folder):
            if os.path.realpath(path) not in gene_files and (candidate := recognise(path)):
                self._candidates[_bare(candidate.stem)].append(candidate)

    @classmethod
    def trees(
        cls, folder: Path, genes: Iterable[str], gene_files: Collection[str]
    ) -> "FolderIndex":
        """Index trees. `gene_files` has the real paths of the genes, which may lie among them."""
        examples = "{0}.nwk, {0}_tree.txt, {0}.treefile or {0}.raxml.bestTree"
        return cls(folder, genes, gene_files, "tree", examples, _as_tree)

    @classmethod
    def proteins(
        cls, folder: Path, genes: Iterable[str], gene_files: Collection[str]
    ) -> "FolderIndex":
        """Index protein alignments, likewise."""
        examples = "{0}.fa, {0}.faa or {0}.aln"
        return cls(folder, genes, gene_files, "protein alignment", examples, _as_proteins)

    def unpaired(self) -> list[Path]:
        """Return the files that are named after no gene."""
        strays = (found for bare, found in self._candidates.items() if bare not in self._sharing)
        return [each.path for found in strays for each in found]

    def of(self, gene: str) -> Path:
        """Return the gene's file, or raise if it has none or several."""
        bare = _bare(gene)
        found = self._candidates.get(bare, [])
        if self._sharing[bare] > 1:  # as with OG1.mafft and OG1.prank, so the whole name counts
            found = [each for each in found if gene in (each.stem, Path(each.stem).stem)]
            bare = gene
        if not found:
            raise InputError(
                f"{self._folder} has no {self._what} for {gene}. Add one, with a name such as "
                f"{self._examples.format(bare)}."
            )
        best = min(each.rank for each in found)
        paths = [each.path for each in found if each.rank == best]
        if len(paths) > 1:
            raise InputError(
                f"{self._folder} has more than one {self._what} for {gene}: "
                f"{listing(path.name for path in paths)}. Keep one there."
            )
        return paths[0]
