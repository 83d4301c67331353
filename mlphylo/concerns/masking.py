"""Take the stretches that look misaligned out of an alignment."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mlphylo.concerns.misalignment import find_misalignment
from mlphylo.data.alignment import Alignment
from mlphylo.data.concern import Concern
from mlphylo.data.editing import unroot
from mlphylo.data.sites import encode
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError

MASKED = "Masked codons"
"""How the note of each masked stretch starts."""


def mask_stretches(alignment: Alignment, concerns: Iterable[Concern]) -> Alignment:
    """Put NNN in place of the codons that each concern of misalignment names, and note which."""
    codons = alignment.characters().reshape(len(alignment.names), -1, 3).copy()
    notes = []
    for concern in concerns:
        if concern.kind != "misalignment":
            continue
        rows = [alignment.names.index(name) for name in concern.sequences]
        stretch = np.ix_(rows, np.array(concern.sites) - 1)
        codons[stretch] = np.where(codons[stretch] == ord("-"), ord("-"), ord("N"))
        notes.append(
            f"{MASKED} {concern.sites[0]} to {concern.sites[-1]} of "
            f"{', '.join(concern.sequences)}, which look misaligned."
        )
    sequences = [row.tobytes().decode() for row in codons]
    return replace(alignment, sequences=sequences, notes=(*alignment.notes, *notes))


def without_misalignment(alignment: Alignment, tree: Tree, *, drop_incomplete: bool) -> Alignment:
    """Mask the stretches that a codon model's fit on this tree would report."""
    if alignment.kind == "protein":
        raise InputError(
            f"{alignment.source} holds proteins, and misaligned stretches are found in codons. "
            "Give the coding DNA, or leave out --mask-misaligned."
        )
    tree = unroot(tree, always=True)
    sites = encode(alignment, "codon", drop_incomplete=drop_incomplete)
    if concerns := find_misalignment(sites.reordered(tree.tip_names), tree):
        return replace(mask_stretches(alignment, concerns), masked=True)
    note = "No stretch looks misaligned, so none was masked."
    return replace(alignment, masked=True, notes=(*alignment.notes, note))
