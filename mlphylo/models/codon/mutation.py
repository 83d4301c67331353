"""The mutation part of a codon model: the rate of each change in the absence of selection."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mlphylo.arrays import FloatArray, IntArray
from mlphylo.data.sites import Sites
from mlphylo.data.tree import Tree
from mlphylo.models.base import Context, Estimates, Nesting, Parameter, Values, observed_frequencies
from mlphylo.models.codon.changes import Changes, codon_bases
from mlphylo.models.tracing import Numbers

FREQUENCIES = ("equal", "F1x4", "F3x4", "F61")
KAPPA = Parameter("kappa", 2.5, lower=1e-4)


def base_counts(counts: FloatArray | IntArray, code: int) -> FloatArray:
    """Return how often each base stands at each position, shape (3, 4), from counts of codons."""
    return np.array([np.bincount(column, counts, 4) for column in codon_bases(code).T])


def codon_frequencies(scheme: str, counts: IntArray, code: int) -> FloatArray:
    """Return the frequencies of the sense codons, from the counts of unambiguous ones."""
    weights = counts.astype(float) if scheme == "F61" else np.ones(len(counts))
    if scheme in ("F1x4", "F3x4"):
        by_position = base_counts(counts, code)
        if scheme == "F1x4":
            by_position[:] = by_position.sum(axis=0)
        weights = by_position[np.arange(3), codon_bases(code)].prod(axis=1)
    return observed_frequencies(weights)


@dataclass(frozen=True)
class Mutation(ABC):
    """Neutral rates between codons. They must be reversible, with `equilibrium` as their limit.

    Attributes:
        name: What follows the + in the name of a model that uses it.
        methods: A sentence for the methods paragraph, with its citation.
    """

    name: ClassVar[str]
    methods: ClassVar[str] = ""

    @abstractmethod
    def context(self, sites: Sites, tree: Tree) -> Context:
        """Take from the data the codons' frequencies, and whatever else `rates` needs."""

    @abstractmethod
    def n_observed(self, context: Context) -> int:
        """Count the parameters that `context` reads off the data."""

    @abstractmethod
    def parameters(self, context: Context) -> list[Parameter]:
        """List the parameters to estimate."""

    @abstractmethod
    def rates(self, values: Values, context: Context, changes: Changes) -> Numbers:
        """Return the rate of each change, in any unit."""

    def equilibrium(self, values: Values, context: Context) -> Numbers:
        """Return the frequencies of the codons, if they depend on the parameters."""
        return context.frequencies

    def statistics(self, estimates: Estimates, context: Context) -> dict[str, float]:
        """Derive what users want from the estimates."""
        return {}

    def nesting(self, null: "Mutation") -> Nesting | None:
        """Say how `null` is a special case of these rates, if it is."""
        return None

    def adopt(self, other: "Mutation", estimates: Estimates, context: Context) -> Estimates:
        """Translate those estimates of other rates that have another meaning or name here."""
        return {}


@dataclass(frozen=True)
class GoldmanYang(Mutation):
    """The target codon's frequency, times κ for each transition: Yang (2000), equation 1."""

    scheme: str = "F3x4"

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.scheme

    @property
    def methods(self) -> str:  # type: ignore[override]
        return f"Codon models follow Goldman and Yang (1994), with {self.scheme} frequencies."

    def context(self, sites: Sites, tree: Tree) -> Context:
        frequencies = codon_frequencies(self.scheme, sites.state_counts(), sites.alphabet.code)
        return Context(sites.alphabet, frequencies, tree)

    def n_observed(self, context: Context) -> int:
        counts = {"equal": 0, "F1x4": 3, "F3x4": 9, "F61": len(context.frequencies) - 1}
        return counts[self.scheme]

    def parameters(self, context: Context) -> list[Parameter]:
        return [KAPPA]

    def rates(self, values: Values, context: Context, changes: Changes) -> Numbers:
        return values["kappa"] ** changes.transitions * context.frequencies[changes.pairs[1]]
