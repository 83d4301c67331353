"""Muse and Gaut's mutation rates, with the six exchange rates of GTR."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.data.sites import Sites
from mlphylo.data.tree import Tree
from mlphylo.models.base import Context, Parameter, Values
from mlphylo.models.codon.changes import Changes, codon_bases
from mlphylo.models.codon.mutation import Mutation, base_counts
from mlphylo.models.nucleotide.reversible import EXCHANGE_OF
from mlphylo.models.tracing import Numbers, join

_RATES = {"rate_AC": 0.4, "rate_AT": 0.3, "rate_CG": 0.4, "rate_CT": 1.0, "rate_GT": 0.3}


def _product(bases: FloatArray, code: int) -> FloatArray:
    weights = bases[np.arange(3), codon_bases(code)].prod(axis=1)
    return weights / weights.sum()


def corrected_bases(counts: FloatArray, code: int) -> FloatArray:
    """Return CF3x4's φ, (3, 4): over the sense codons, its product has the shares of `counts`."""
    shares = np.maximum(counts / counts.sum(axis=1, keepdims=True), 1e-8)
    bases = shares.copy()
    for _ in range(200):
        before = bases.copy()
        for position in range(3):
            bases[position] *= shares[position] / base_counts(_product(bases, code), code)[position]
            bases[position] /= bases[position].sum()
        if np.allclose(bases, before, rtol=1e-12, atol=0):
            break
    return bases


@lru_cache(maxsize=16)
def _bases(context: Context) -> FloatArray:
    code = context.alphabet.code
    return corrected_bases(base_counts(context.frequencies, code), code)


@dataclass(frozen=True)
class MuseGaut(Mutation):
    """A change from base x to y at position p has the rate θ_xy φ_p(y), with θ_AG = 1."""

    name: ClassVar[str] = "MG94"
    methods: ClassVar[str] = (
        "Codon models follow Muse and Gaut (1994), with GTR exchange rates and the CF3x4 "
        "frequencies of Kosakovsky Pond, Delport, Muse and Scheffler (2010)."
    )

    def context(self, sites: Sites, tree: Tree) -> Context:
        code = sites.alphabet.code
        bases = corrected_bases(base_counts(sites.state_counts(), code), code)
        return Context(sites.alphabet, _product(bases, code), tree)

    def n_observed(self, context: Context) -> int:
        return 9

    def parameters(self, context: Context) -> list[Parameter]:
        return [Parameter(name, start, lower=1e-6, upper=1e4) for name, start in _RATES.items()]

    def rates(self, values: Values, context: Context, changes: Changes) -> Numbers:
        ac, *others = _RATES
        exchanges = join(values[ac], 1.0, values[others])[
            EXCHANGE_OF[changes.before, changes.after]
        ]
        changed = changes.before != changes.after
        factors = exchanges * (_bases(context)[np.arange(3), changes.after] * changed) + ~changed
        return factors[:, 0] * factors[:, 1] * factors[:, 2]

    def equilibrium(self, values: Values, context: Context) -> Numbers:
        return _product(_bases(context), context.alphabet.code)
