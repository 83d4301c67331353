"""Take the stretches that look misaligned out of an alignment."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mlphylo.data.alignment import Alignment
from mlphylo.data.concern import Concern
from mlphylo.errors import listing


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
            f"Masked codons {concern.sites[0]} to {concern.sites[-1]} of "
            f"{listing(concern.sequences)}, which look misaligned."
        )
    sequences = [row.tobytes().decode() for row in codons]
    return replace(alignment, sequences=sequences, notes=(*alignment.notes, *notes))
