"""Goldman and Yang's (1994) codon rates, which every codon model builds on."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np

from mlphylo.arrays import BoolArray, FloatArray, IntArray
from mlphylo.data.alphabet import AMINO_ACIDS, Reading
from mlphylo.data.genetic_code import BASES, genetic_code
from mlphylo.data.sites import Sites
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError, listing
from mlphylo.likelihood.process import Process
from mlphylo.models.base import (
    Context,
    Description,
    Estimates,
    Model,
    Parameter,
    Values,
    observed_frequencies,
)
from mlphylo.models.selection_grids import Grid
from mlphylo.models.tracing import Numbers

FREQUENCIES = ("equal", "F1x4", "F3x4", "F61")
MAX_OMEGA = Parameter.upper
KAPPA = Parameter("kappa", 2.5, lower=1e-4)


class Changes(NamedTuple):
    """The ordered pairs of sense codons that differ at one position."""

    pairs: IntArray  # (2, pair): source and target codon
    bases: IntArray  # (2, pair): source and target base
    acids: IntArray  # (2, pair): source and target amino acid
    transition: BoolArray
    nonsynonymous: BoolArray


@cache
def codon_bases(code: int) -> IntArray:
    """Return the bases of each sense codon, shape (codon, 3)."""
    return np.array([[BASES.index(b) for b in codon] for codon in genetic_code(code).sense_codons])


@cache
def single_changes(code: int) -> Changes:
    """List the changes that a genetic code allows in one step."""
    bases = codon_bases(code)
    acids = np.array([AMINO_ACIDS.index(a) for a in genetic_code(code).translation if a != "*"])
    differs = bases[:, None] != bases
    pairs = np.array(np.nonzero(differs.sum(axis=2) == 1))
    changed = bases[pairs, differs[pairs[0], pairs[1]].argmax(axis=1)]
    transition = np.abs(changed[0] - changed[1]) == 2  # A and G, or C and T
    return Changes(pairs, changed, acids[pairs], transition, acids[pairs[0]] != acids[pairs[1]])


def codon_frequencies(scheme: str, counts: IntArray, code: int) -> FloatArray:
    """Return the frequencies of the sense codons, from the counts of unambiguous ones."""
    bases = codon_bases(code)
    weights = counts.astype(float) if scheme == "F61" else np.ones(len(counts))
    if scheme in ("F1x4", "F3x4"):
        by_position = np.array([np.bincount(column, counts, 4) for column in bases.T])
        if scheme == "F1x4":
            by_position[:] = by_position.sum(axis=0)
        weights = by_position[np.arange(3), bases].prod(axis=1)
    return observed_frequencies(weights)


def neutral_rates(kappa: Numbers, context: Context) -> Numbers:
    """Return the rate of each single change when ω is 1: Yang (2000), equation 1."""
    changes = single_changes(context.alphabet.code)
    target = context.frequencies[changes.pairs[1]]
    return kappa * (target * changes.transition) + target * ~changes.transition


class Selection(NamedTuple):
    """The part of a codon model that differs from model to model."""

    weights: Numbers  # (class)
    omega: Numbers  # (kind of branch, class, 1), or (…, pair) if ω depends on the change
    kinds: IntArray = np.zeros(1, int)  # (branch), or (1) if all branches are of one kind


@dataclass(frozen=True)
class CodonModel(Model):
    """A codon model. On each branch, length is substitutions per codon averaged over classes."""

    reading: ClassVar[Reading] = "codon"
    frequencies: str = field(default="F3x4", kw_only=True)

    def __post_init__(self) -> None:
        spellings = {scheme.lower(): scheme for scheme in FREQUENCIES}
        if (scheme := spellings.get(str(self.frequencies).lower())) is None:
            raise InputError(
                f"There are no codon frequencies {self.frequencies!r}: use {listing(FREQUENCIES)}."
            )
        object.__setattr__(self, "frequencies", scheme)

    @property
    def stem(self) -> str:
        """The name without the frequencies."""
        return self.family

    @abstractmethod
    def selection(self, values: Values, context: Context) -> Selection:
        """Give the site classes their proportions and ω."""

    @property
    def name(self) -> str:
        return self.stem if self.frequencies == "F3x4" else f"{self.stem}+{self.frequencies}"

    def context(self, sites: Sites, tree: Tree) -> Context:
        frequencies = codon_frequencies(self.frequencies, sites.state_counts(), sites.alphabet.code)
        return Context(sites.alphabet, frequencies, tree)

    def n_observed(self, context: Context, n_patterns: int) -> int:
        counts = (0, 3, 9, len(context.frequencies) - 1)
        return counts[FREQUENCIES.index(self.frequencies)]

    def builds_on(self, null: Model, *stems: str) -> bool:
        """Tell whether `null` is one of the named models, with the same frequencies."""
        if not isinstance(null, CodonModel) or null.frequencies != self.frequencies:
            return False
        return ("A1" if null.stem == "M0" else null.stem) in stems

    def _process(
        self,
        kappa: Numbers,
        selection: Selection,
        context: Context,
        scaled_as: Selection | None = None,
    ) -> Process[Numbers]:
        changes = single_changes(context.alphabet.code)
        neutral = neutral_rates(kappa, context)

        def unscaled(omega: Numbers) -> Numbers:
            return (omega * changes.nonsynonymous + ~changes.nonsynonymous) * neutral

        weights, omega, kinds = selection
        rates, n_classes = unscaled(omega), weights.shape[0]
        basis, shares = (
            (unscaled(scaled_as.omega), scaled_as.weights) if scaled_as else (rates, weights)
        )
        mean_rate = (basis @ context.frequencies[changes.pairs[0]] * shares).sum(-1)
        return Process(
            pairs=changes.pairs,
            rates=(rates / mean_rate.reshape(-1, 1, 1)).reshape(-1, changes.pairs.shape[1]),
            matrix_of=kinds * n_classes + np.arange(n_classes)[:, None],
            speeds=np.ones(n_classes),
            weights=weights,
            root=context.frequencies,
        )

    def process(self, values: Values, context: Context) -> Process[Numbers]:
        return self._process(values["kappa"], self.selection(values, context), context)

    def grid(self) -> Grid | None:
        """Return the prior for Bayes empirical Bayes, if the model has one."""
        return None

    def grid_process(
        self, estimates: Estimates, context: Context, omega: FloatArray
    ) -> Process[FloatArray]:
        """Return a class for each column of `omega`, on the time scale of the estimates."""
        fitted = self.selection(Values.of(estimates), context)
        classes = Selection(np.ones(omega.shape[1]), omega[..., None], fitted.kinds)
        return self._process(estimates["kappa"], classes, context, fitted)

    def class_names(self, count: int) -> list[str]:
        """Name the site classes."""
        return list(map(str, range(count)))

    def class_omegas(self, estimates: Estimates, context: Context) -> tuple[FloatArray, float]:
        """Return dN/dS for each (kind of branch, class), and the nonsynonymous share of sites.

        Both follow Goldman and Yang: changes are weighted by their flux when ω is 1.
        """
        changes = single_changes(context.alphabet.code)
        flux = neutral_rates(estimates["kappa"], context) * context.frequencies[changes.pairs[0]]
        replacing = flux * changes.nonsynonymous
        omega = self.selection(Values.of(estimates), context).omega
        if omega.shape[-1] > 1:
            omega = omega @ replacing[:, None] / replacing.sum()
        return omega[..., 0], float(replacing.sum() / flux.sum())

    def class_columns(self, estimates: Estimates, context: Context) -> dict[str, FloatArray]:
        """Return the columns of the class table that hold ω."""
        return {"omega": self.class_omegas(estimates, context)[0][0]}

    def describe(self, estimates: Estimates, context: Context) -> Description:
        weights, _, kinds = self.selection(Values.of(estimates), context)
        omegas, share = self.class_omegas(estimates, context)
        lengths = context.tree.lengths
        omega = np.broadcast_to((omegas @ weights)[kinds], lengths.shape)
        ds = lengths / 3 / (1 - share + share * omega)
        # An ω at its bound is no estimate, and nor is a mean that includes it.
        unbounded = np.broadcast_to(((omegas >= MAX_OMEGA) @ weights > 0)[kinds], lengths.shape)
        overall = float(omega @ ds / ds.sum()) if ds.any() else float(omega.mean())
        columns = self.class_columns(estimates, context)
        means = {f"mean_{name}": values for name, values in columns.items() if "omega" in name}
        return Description(
            classes={"class": self.class_names(len(weights)), "proportion": weights} | columns,
            statistics={} if unbounded.all() else {"dn_ds": overall},
            site_means=means,
            branches={"omega": np.where(unbounded, np.nan, omega), "dn": omega * ds, "ds": ds},
        )
