"""Branches and pairs so far apart that the data no longer measure the distance."""

from collections.abc import Sequence

import numpy as np

from mlphylo.arrays import BoolArray, FloatArray
from mlphylo.data.concern import Concern
from mlphylo.data.tree import Tree
from mlphylo.errors import counted, listing

# After 3 substitutions per site, 73.6% of bases differ under Jukes and Cantor's model, against
# 75% between unrelated sequences. That gap is one standard error in 1,000 sites.
SATURATED_BASES = 3.0
# Twenty states fill up later than four.
SATURATED_RESIDUES = 5.0

_WHY_DS_MATTERS = "Synonymous sites are saturated there, so dS and ω are unreliable."


def _largest_first(values: FloatArray, limit: float) -> list[int]:
    above = np.flatnonzero(values > limit)
    return above[np.argsort(-values[above], kind="stable")].tolist()


def find_saturation(tree: Tree, ds: FloatArray) -> tuple[Concern, ...]:
    """Return one concern for all the branches whose dS is saturated, if there are any.

    Its sequences are those on the smaller side of each such branch.
    """
    branches = _largest_first(ds, SATURATED_BASES)
    if not branches:
        return ()
    beyond: set[str] = set()
    for branch in branches:
        clade = set(tree.tips_below(branch))
        beyond |= min(clade, set(tree.tip_names) - clade, key=len)
    shown = listing((f"{tree.branch_name(b)} (dS = {ds[b]:.3g})" for b in branches), 5)
    message = (
        f"dS is above {SATURATED_BASES:g} on {counted(len(branches), 'branch', 'branches')}: "
        f"{shown}. {_WHY_DS_MATTERS} Add sequences that break up long branches, or leave out the "
        "distant ones, and fit again."
    )
    sequences = tuple(name for name in tree.tip_names if name in beyond)
    return (Concern("saturation", message, sequences=sequences),)


def names_in_pairs(names: Sequence[str], chosen: BoolArray) -> tuple[str, ...]:
    """Return the names that occur in the chosen ones of the pairs i < j."""
    rows = np.unique(np.array(np.triu_indices(len(names), 1))[:, chosen])
    return tuple(names[row] for row in rows)


def _pairs_above(
    names: Sequence[str], values: FloatArray, limit: float, quantity: str, advice: str
) -> tuple[Concern, ...]:
    pairs = _largest_first(values, limit)
    if not pairs:
        return ()
    first, second = np.triu_indices(len(names), 1)
    shown = ", ".join(
        f"{names[first[pair]]} and {names[second[pair]]} ({values[pair]:.4g})" for pair in pairs[:5]
    )
    if len(pairs) > 5:
        shown += f" and {len(pairs) - 5:,} more"
    message = f"{quantity} is above {limit:g} for {counted(len(pairs), 'pair')}: {shown}. {advice}"
    return (Concern("saturation", message, sequences=names_in_pairs(names, values > limit)),)


def find_saturated_ds(names: Sequence[str], ds: FloatArray) -> tuple[Concern, ...]:
    """Return one concern for all the pairs i < j whose dS is saturated, if there are any."""
    advice = f"{_WHY_DS_MATTERS} Use dN alone, or compare closer sequences."
    return _pairs_above(names, ds, SATURATED_BASES, "dS", advice)


def find_saturated_distances(
    names: Sequence[str], distances: FloatArray, reading: str
) -> tuple[Concern, ...]:
    """Return the same for distances per base, residue or codon, as `reading` says."""
    limits = {
        "nucleotide": SATURATED_BASES,
        "codon": 3 * SATURATED_BASES,
        "protein": SATURATED_RESIDUES,
    }
    advice = (
        "Such sequences are nearly saturated, so the distance rests more on the method than on "
        "the data. Check that they are homologous and aligned, or compare closer ones."
    )
    return _pairs_above(names, distances, limits[reading], "The distance", advice)
