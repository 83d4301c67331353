"""Count codons as codeml does, sharing each ambiguous one among the codons that it may be."""

from dataclasses import dataclass, fields

import numpy as np

from mlphylo.arrays import AnyArray, FloatArray
from mlphylo.data.sites import Sites
from mlphylo.models.codon.mutation import codon_frequencies


@dataclass(frozen=True, eq=False, kw_only=True)
class _CountedSites(Sites):
    counts: FloatArray

    def state_counts(self) -> AnyArray:
        return self.counts


def with_ambiguous_counted(sites: Sites, mutation: str) -> Sites:
    """Return sites whose counts have the shares that the frequencies they lead to imply."""
    scheme = next((each for each in ("F1x4", "F3x4") if mutation.startswith(each)), "F61")
    first = sites.n_states + 1  # a codon that is wholly missing says nothing
    sets = sites.state_sets[first:]
    cells = np.bincount(sites.codes.ravel(), minlength=len(sites.state_sets))[first:]
    counts: AnyArray = sites.state_counts()
    certain = counts
    for _ in range(100):
        weights = sets * codon_frequencies(scheme, counts, sites.alphabet.code)
        before, counts = counts, certain + (cells / weights.sum(axis=1)) @ weights
        if np.allclose(counts, before, rtol=0, atol=1e-9):
            break
    own = {item.name: getattr(sites, item.name) for item in fields(Sites)}
    return _CountedSites(**own, counts=counts)
