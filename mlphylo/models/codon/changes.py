"""The changes between sense codons that a genetic code allows."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mlphylo.arrays import BoolArray, IntArray
from mlphylo.data.alphabet import AMINO_ACIDS
from mlphylo.data.genetic_code import BASES, genetic_code


class Changes(NamedTuple):
    """Ordered pairs of sense codons. Bases are numbered in the order A, C, G, T."""

    pairs: IntArray  # (2, pair): source and target codon
    before: IntArray  # (pair, 3): the source's bases
    after: IntArray  # (pair, 3): the target's bases
    acids: IntArray  # (2, pair): source and target amino acid
    hits: IntArray  # (pair): how many positions change
    transitions: IntArray  # (pair): how many of those changes are transitions
    nonsynonymous: BoolArray  # (pair)


@cache
def codon_bases(code: int) -> IntArray:
    """Return the bases of each sense codon, shape (codon, 3)."""
    return np.array([[BASES.index(b) for b in codon] for codon in genetic_code(code).sense_codons])


@cache
def codon_acids(code: int) -> IntArray:
    """Return the amino acid of each sense codon."""
    return np.array([AMINO_ACIDS.index(a) for a in genetic_code(code).translation if a != "*"])


@cache
def codon_changes(code: int, most_hits: int = 1) -> Changes:
    """List the pairs of sense codons that differ at one position, or at up to `most_hits`."""
    bases, acids = codon_bases(code), codon_acids(code)
    hits = (bases[:, None] != bases).sum(axis=2)
    pairs = np.array(np.nonzero((hits > 0) & (hits <= most_hits)))
    before, after = bases[pairs]
    transitions = (np.abs(before - after) == 2).sum(axis=1)  # A and G, or C and T
    source, target = acids[pairs]
    return Changes(pairs, before, after, acids[pairs], hits[*pairs], transitions, source != target)
