"""Models with one reversible matrix, gamma rates among sites (+G) and invariant sites (+I)."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from mlphylo.arrays import IntArray
from mlphylo.data.sites import Sites
from mlphylo.data.tree import Tree
from mlphylo.likelihood.process import Process
from mlphylo.models.base import (
    Context,
    Description,
    Estimates,
    Model,
    Nesting,
    Parameter,
    Presentation,
    Values,
    observed_frequencies,
)
from mlphylo.models.rate_variation import (
    ALPHA,
    GammaRates,
    check_gamma_classes,
    gamma_means,
    gamma_suffix,
)
from mlphylo.models.tracing import Numbers

P_INVARIANT = Parameter("p_invariant", 0.15, upper=0.9999, knee=0.5)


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
    def name(self) -> str:
        return self.family + self.rate_suffix + self.clock_suffix

    def context(self, sites: Sites, tree: Tree) -> Context:
        return Context(
            sites.alphabet, observed_frequencies(sites.state_counts().astype(float)), tree
        )

    def n_observed(self, context: Context, n_patterns: int) -> int:
        return len(context.frequencies) - 1

    @property
    def rate_suffix(self) -> str:
        """The part of the name that describes the variation in rate."""
        return ("+I" if self.invariant else "") + gamma_suffix(self.gamma_classes)

    @abstractmethod
    def exchangeabilities(self, values: Values) -> Numbers:
        """Return s for each of `all_pairs`."""

    def contains_matrix(self, null: Model) -> bool:
        """Tell whether the null's matrix is this one, or a special case of it."""
        plain: dict[str, Any] = {"invariant": False, "gamma_classes": 0}
        return type(null) is type(self) and replace(null, **plain) == replace(self, **plain)

    def parameters(self, context: Context) -> list[Parameter]:
        wanted = {ALPHA: self.gamma_classes, P_INVARIANT: self.invariant}
        return [parameter for parameter, present in wanted.items() if present]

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
        names = [str(k) for k in range(process.n_classes)]
        weights, rates = process.weights, process.speeds
        if self.invariant:
            names = ["invariant", *names]
            weights, rates = np.append(1 - weights.sum(), weights), np.append(0.0, rates)
        classes = {"class": names, "proportion": weights, "rate": rates}
        return Description(classes, site_means={"mean_rate": rates})

    def presentation(self, context: Context) -> Presentation:
        methods = (GammaRates(self.gamma_classes).methods,) if self.gamma_classes else ()
        features = (self.rate_suffix.rstrip("0123456789"),) if self.rate_suffix else ()
        return Presentation(self.citation, methods, features=features)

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
