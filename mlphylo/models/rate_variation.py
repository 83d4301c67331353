"""Rates that vary among sites: a gamma distribution in classes (+G), and invariant sites (+I)."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from mlphylo.arrays import FloatArray, IntArray
from mlphylo.errors import InputError
from mlphylo.likelihood.process import Process
from mlphylo.models.base import Context, Description, Estimates, Model, Nesting, Parameter, Values
from mlphylo.models.tracing import Numbers, differenced

MAX_GAMMA_CLASSES = 100
ALPHA = Parameter("alpha", 0.8, lower=0.01, upper=1e8, knee=1.0, reciprocal=True)
P_INVARIANT = Parameter("p_invariant", 0.15, upper=0.9999, knee=0.5)


def gamma_means(shape: Numbers, n_classes: int) -> Numbers:
    """Return the means of equally probable classes of a gamma with mean 1: Yang (1994)."""
    if n_classes == 1:
        return np.ones(1)
    from scipy.special import gammainc, gammaincinv

    def means(alpha: Any) -> FloatArray:
        edges = gammaincinv(alpha, np.arange(n_classes + 1) / n_classes)
        return np.diff(gammainc(alpha + 1, edges)) * n_classes

    return differenced(means, shape)


def check_gamma_classes(n_classes: int) -> None:
    """Refuse a number of classes that makes no sense. Zero means no gamma."""
    if n_classes and not 2 <= n_classes <= MAX_GAMMA_CLASSES:
        raise InputError(f"A gamma distribution takes from 2 to {MAX_GAMMA_CLASSES} classes.")


def gamma_suffix(n_classes: int) -> str:
    """Return "", "+G" for four classes, or the like of "+G8"."""
    return {0: "", 4: "+G"}.get(n_classes, f"+G{n_classes}")


@cache
def all_pairs(n_states: int) -> IntArray:
    """Return every ordered pair of different states, shape (2, pair)."""
    return np.array(np.nonzero(~np.eye(n_states, dtype=bool)))


@dataclass(frozen=True)
class OneMatrixModel(Model):
    """One reversible matrix, q_ij = s_ij π_j. Length is substitutions per site, over all sites."""

    invariant: bool = field(default=False, kw_only=True)
    gamma_classes: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        check_gamma_classes(self.gamma_classes)

    @property
    def rate_suffix(self) -> str:
        """The part of the name that describes the variation in rate."""
        return "+I" * self.invariant + gamma_suffix(self.gamma_classes)

    @abstractmethod
    def exchangeabilities(self, values: Values) -> Numbers:
        """Return s for each of `all_pairs`."""

    @abstractmethod
    def contains_matrix(self, null: Model) -> bool:
        """Tell whether the null's matrix is this one, or a special case of it."""

    def parameters(self, context: Context) -> list[Parameter]:
        return [ALPHA] * bool(self.gamma_classes) + [P_INVARIANT] * self.invariant

    def process(self, values: Values, context: Context) -> Process[Numbers]:
        frequencies = context.frequencies
        pairs, n_classes = all_pairs(len(frequencies)), max(self.gamma_classes, 1)
        rates = self.exchangeabilities(values) * frequencies[pairs[1]]
        speeds = gamma_means(values["alpha"], n_classes) if self.gamma_classes else np.ones(1)
        weights, invariant = np.full(n_classes, 1 / n_classes), None
        if self.invariant:
            share = values["p_invariant"]
            variable = 1 - share
            speeds, weights, invariant = speeds / variable, variable * weights, share * frequencies
        return Process(
            pairs=pairs,
            rates=(rates / (rates @ frequencies[pairs[0]])).reshape(1, -1),
            matrix_of=np.zeros((n_classes, 1), int),
            speeds=speeds,
            weights=weights,
            root=frequencies,
            invariant=invariant,
        )

    def describe(self, estimates: Estimates, context: Context) -> Description:
        process = self.process(Values.of(estimates), context)
        names = ["invariant"] * self.invariant + [str(k) for k in range(process.n_classes)]
        weights = np.append([1 - process.weights.sum()] * self.invariant, process.weights)
        rates = np.append([0.0] * self.invariant, process.speeds)
        classes = {"class": names, "proportion": weights, "rate": rates}
        return Description(classes, site_means={"mean_rate": rates})

    def simpler(self) -> Model | None:
        return replace(self, invariant=False) if self.invariant and self.gamma_classes else None

    def starts(
        self, simpler: Estimates, context: Context, random: np.random.Generator
    ) -> list[Estimates]:
        if "alpha" not in simpler:
            return [simpler]
        # Invariant sites and a small α explain the same thing, and each end of that ridge can peak.
        alpha = simpler["alpha"]
        ends = ((0.05, 1.15), (max(1 / (1 + 2.5 * alpha), 0.1), 5.0))
        return [simpler | {"p_invariant": p, "alpha": min(alpha * by, 50.0)} for p, by in ends]

    def nesting(self, null: Model) -> Nesting | None:
        if not isinstance(null, OneMatrixModel) or not self.contains_matrix(null) or null == self:
            return None
        if null.invariant > self.invariant or null.gamma_classes not in (0, self.gamma_classes):
            return None
        added = (null.invariant != self.invariant) + (null.gamma_classes != self.gamma_classes)
        return Nesting(boundary=added == 1, regular=added < 2)

    def adopt(self, other: Model, estimates: Estimates, context: Context) -> Estimates:
        return {"alpha": ALPHA.upper, "p_invariant": 0.0} | estimates
