"""Aligned sequences, checked once when they are made."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from mlphylo.arrays import AnyArray, BoolArray
from mlphylo.data.alphabet import BASE_LETTERS, RESIDUE_LETTERS
from mlphylo.data.genetic_code import genetic_code
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError, counted, listing

Kind = Literal["dna", "protein"]


@dataclass(frozen=True)
class Gene:
    """A named set of an alignment's columns, as ranges that count from 0."""

    name: str
    ranges: tuple[range, ...]

    def columns(self) -> AnyArray:
        """Return the columns in ascending order."""
        parts = [np.arange(part.start, part.stop, part.step) for part in self.ranges]
        return np.unique(np.concatenate(parts)) if len(parts) > 1 else parts[0]


@dataclass(frozen=True)
class Alignment:
    """Named sequences of equal length. Letters are put in upper case, and U in DNA becomes T.

    Attributes:
        names: The sequences' names, all different.
        sequences: The sequences.
        code: The NCBI number of the genetic code.
        kind: "dna" or "protein"; by default it is recognised from the letters.
        genes: Named sets of columns, if the file marked any.
        excluded: For each column, whether analyses leave it out; or empty, if they leave out none.
        codon_positions: For each column 1, 2, 3, N (not coding) or ?, if the file declared them.
        cut_from: For the outcome of `gene()`, its columns in the whole alignment.
        tree: The first tree of its file, if any. An analysis that is given none uses it.
        gene_trees: The genes' own trees by name, if its NEXUS file has a tree for each charset.
        gene_faults: For each charset that is left out of `genes`, why it cannot be used.
        mask_stops: Whether a stop codon inside a gene is missing data rather than an error.
        source: What to call the alignment in messages.
        notes: What reading it noticed.
        original_names: For each name that a pattern or a table gave, the name in the file.
        masked: Whether the stretches that look misaligned have been masked; `notes` says which.
    """

    names: Sequence[str]
    sequences: Sequence[str] = field(repr=False)
    code: int = field(default=1, kw_only=True)
    kind: Kind | None = field(default=None, kw_only=True)
    genes: Sequence[Gene] = field(default=(), kw_only=True, repr=False)
    excluded: Sequence[bool] = field(default=(), kw_only=True, repr=False)
    codon_positions: str = field(default="", kw_only=True, repr=False)
    cut_from: Gene | None = field(default=None, kw_only=True, compare=False, repr=False)
    tree: Tree | None = field(default=None, kw_only=True, compare=False, repr=False)
    gene_trees: Mapping[str, Tree] = field(
        default_factory=dict, kw_only=True, compare=False, repr=False
    )
    gene_faults: Mapping[str, str] = field(
        default_factory=dict, kw_only=True, compare=False, repr=False
    )
    mask_stops: bool = field(default=False, kw_only=True)
    source: str = field(default="the alignment", kw_only=True, compare=False)
    notes: Sequence[str] = field(default=(), kw_only=True, compare=False, repr=False)
    original_names: Mapping[str, str] = field(
        default_factory=dict, kw_only=True, compare=False, repr=False
    )
    masked: bool = field(default=False, kw_only=True, compare=False, repr=False)

    def __post_init__(self) -> None:
        self._check_shape()
        # One byte for each character, so that positions in messages stay right.
        rows = [row.encode("ascii", "xmlcharrefreplace").upper() for row in self.sequences]
        tally = _tally(rows)
        kind = self.kind or _recognise(tally)
        if kind not in ("dna", "protein"):
            raise InputError(f"{self.source}: the kind is {kind!r}; give 'dna' or 'protein'.")
        self._check_letters(kind, {chr(byte) for byte in np.flatnonzero(tally)})
        if kind == "dna":
            rows = [row.replace(b"U", b"T") for row in rows]
        settled = {
            "names": tuple(self.names),
            "sequences": tuple(row.decode() for row in rows),
            "code": genetic_code(self.code).number,
            "kind": kind,
            "genes": tuple(self.genes),
            "excluded": tuple(map(bool, self.excluded)) if any(self.excluded) else (),
            "notes": tuple(self.notes),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        self._check_genes()
        if len(self.excluded) not in (0, self.length):
            raise InputError(
                f"{self.source} has {self.length} columns, but `excluded` has "
                f"{len(self.excluded)} values. Give one for each column."
            )

    def _check_shape(self) -> None:
        names, source = self.names, self.source
        if len(names) != len(self.sequences):
            raise InputError(f"{source}: {len(names)} names for {len(self.sequences)} sequences.")
        if not any(self.sequences):
            raise InputError(f"{source}: there are no sequences, or all are empty.")
        if "" in names:
            raise InputError(f"{source}: sequence {names.index('') + 1} has no name. Give it one.")
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(
                f"{source}: more than one sequence is named {listing(repeated)}. "
                "Give each its own name."
            )
        lengths = Counter(map(len, self.sequences))
        if len(lengths) > 1:
            usual, agreeing = lengths.most_common(1)[0]
            pairs = zip(names, map(len, self.sequences), strict=True)
            odd = [f"{name} has {length}" for name, length in pairs if length != usual]
            cut_short = len(odd) == 1 and len(self.sequences[-1]) < usual
            remedy = "The file may be truncated; otherwise" if cut_short else "They look unaligned:"
            threading = " For coding DNA, --protein-alignment can do so from aligned proteins."
            raise InputError(
                f"{source}: the sequences differ in length. {counted(agreeing, 'sequence')} "
                f"{'has' if agreeing == 1 else 'have'} {usual} characters, but {listing(odd, 5)}. "
                f"{remedy} align them, for example with MAFFT, PRANK or MACSE."
                f"{'' if self.kind == 'protein' else threading}"
            )

    def _check_letters(self, kind: Kind, present: set[str]) -> None:
        allowed = {*BASE_LETTERS, "U"} if kind == "dna" else set(RESIDUE_LETTERS)
        if present <= allowed:
            return
        allowed |= {letter.lower() for letter in allowed}
        for name, sequence in zip(self.names, self.sequences, strict=True):
            if strange := set(sequence) - allowed:
                position = min(map(sequence.index, strange))
                what = "a base" if kind == "dna" else "an amino acid"
                other = "; if this is protein, pass --type protein" if kind == "dna" else ""
                raise InputError(
                    f"{self.source}: {name} has {sequence[position]!r} at position {position + 1}, "
                    f"which is not {what}. Write - for a gap and ? for an unknown{other}."
                )

    def _check_genes(self) -> None:
        if repeated := [n for n, count in Counter(g.name for g in self.genes).items() if count > 1]:
            raise InputError(f"{self.source}: more than one gene is named {listing(repeated)}.")
        for gene in self.genes:
            for part in gene.ranges or (range(0),):
                if not part or part.step < 1 or part.start < 0 or part[-1] >= self.length:
                    raise InputError(
                        f"{self.source}: the gene {gene.name} covers columns {part.start + 1} to "
                        f"{part.stop}, but they run from 1 to {self.length}. Correct its range."
                    )

    @property
    def length(self) -> int:
        """The number of columns."""
        return len(self.sequences[0])

    def included(self) -> BoolArray:
        """Return for each column whether analyses use it."""
        return ~np.array(self.excluded) if self.excluded else np.ones(self.length, bool)

    def characters(self) -> AnyArray:
        """Return the letters as ASCII codes, shape (sequence, column)."""
        joined = "".join(self.sequences).encode()
        return np.frombuffer(joined, np.uint8).reshape(len(self.names), -1)

    def gene(self, name: str) -> "Alignment":
        """Return the columns of one gene as an alignment, with its own tree if it has one."""
        for gene in self.genes:
            if gene.name == name:
                columns = gene.columns()
                rows = (np.frombuffer(row.encode(), np.uint8)[columns] for row in self.sequences)
                sequences = [row.tobytes().decode() for row in rows]
                positions = self.codon_positions
                return replace(
                    self,
                    sequences=sequences,
                    genes=(),
                    tree=self.gene_trees.get(name) if self.gene_trees else self.tree,
                    gene_trees={},
                    gene_faults={},
                    excluded=(~self.included()[columns]).tolist(),
                    codon_positions=positions and "".join(positions[c] for c in columns),
                    cut_from=gene,
                    source=f"gene {name}",
                )
        if name in self.gene_faults:
            raise InputError(self.gene_faults[name])
        known = listing(gene.name for gene in self.genes) or "none"
        raise InputError(f"{self.source} has no gene {name!r}. Its genes are: {known}.")


def _tally(rows: Iterable[bytes]) -> AnyArray:
    return np.asarray(sum(np.bincount(np.frombuffer(row, np.uint8), minlength=128) for row in rows))


def recognise_kind(sequences: Sequence[str]) -> Kind:
    """Tell DNA from protein by the letters."""
    return _recognise(_tally(row.encode("ascii", "ignore").upper() for row in sequences))


def _recognise(tally: AnyArray) -> Kind:
    def share(letters: str) -> int:
        return int(tally[list(letters.encode())].sum())

    informative = share("ABCDEFGHIJKLMOPQRSTUVWYZ")
    # With no letter peculiar to protein, DNA may be full of ambiguity codes.
    needed = 0.9 if share("EFIJLOPQZ") else 0.5
    return "dna" if share("ACGTU") >= needed * informative else "protein"
