"""Rates that vary among sites, as classes with a mean of 1."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.errors import InputError
from mlphylo.models.base import Estimates, Nesting, Parameter, Values
from mlphylo.models.tracing import Numbers, differenced
from mlphylo.special import gammainc, gammaincinv

MAX_GAMMA_CLASSES = 100
ALPHA = Parameter("alpha", 0.8, lower=0.01, upper=1e8, knee=1.0, reciprocal=True)


def gamma_means(shape: Numbers, n_classes: int) -> Numbers:
    """Return the means of equally probable classes of a gamma with mean 1: Yang (1994)."""
    if n_classes == 1:
        return np.ones(1)

    def means(alpha: Any) -> FloatArray:
        edges = gammaincinv(alpha, np.arange(n_classes + 1) / n_classes)
        below = gammainc(alpha + 1, edges)
        return (below[..., 1:] - below[..., :-1]) * n_classes

    return differenced(means, shape)


def check_gamma_classes(n_classes: int) -> None:
    """Refuse a number of classes that makes no sense. Zero means no gamma."""
    if n_classes and not 2 <= n_classes <= MAX_GAMMA_CLASSES:
        raise InputError(f"A gamma distribution takes from 2 to {MAX_GAMMA_CLASSES} classes.")


def gamma_suffix(n_classes: int) -> str:
    """Return "", "+G" for four classes, or the like of "+G8"."""
    return {0: "", 4: "+G"}.get(n_classes, f"+G{n_classes}")


@dataclass(frozen=True)
class RateVariation(ABC):
    """A factor on every rate, which each site draws from `n_classes` classes.

    Attributes:
        nesting: How the same model with one rate lies within it.
    """

    n_classes: int
    nesting: ClassVar[Nesting] = Nesting(regular=False, claim="rates differ among sites")

    @property
    @abstractmethod
    def name(self) -> str:
        """What follows the + in the name of a model that uses it."""

    @property
    def methods(self) -> str:
        """A sentence for the methods paragraph."""
        return ""

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """List the parameters to estimate."""

    @abstractmethod
    def classes(self, values: Values) -> tuple[Numbers, Numbers]:
        """Return the proportion and the factor of each class. The mean factor is 1."""

    @abstractmethod
    def at_one_rate(self) -> Estimates:
        """Return the values at which every site has the same rate."""

    def contains(self, other: "RateVariation") -> bool:
        """Tell whether another is this one with empty classes, as in `at_one_rate`."""
        return False

    def moves(self, estimates: Estimates) -> list[Estimates]:
        """Propose changes to a maximum's estimates, from which a higher one might be reached."""
        return []

    def ordered(self, estimates: Estimates) -> Estimates:
        """Return its own estimates, with interchangeable classes in a standard order."""
        return {}

    def statistics(self, estimates: Estimates) -> dict[str, float]:
        """Return numbers derived from its estimates."""
        return {}


@dataclass(frozen=True)
class GammaRates(RateVariation):
    """Equally probable classes of a gamma distribution."""

    n_classes: int = 4
    nesting: ClassVar[Nesting] = Nesting(boundary=True, claim="rates differ among sites")

    def __post_init__(self) -> None:
        check_gamma_classes(self.n_classes or -1)

    @property
    def name(self) -> str:
        return gamma_suffix(self.n_classes).removeprefix("+")

    @property
    def methods(self) -> str:
        return (
            f"+{self.name} is a gamma distribution of rates in {self.n_classes} classes "
            "(Yang 1994)."
        )

    def parameters(self) -> list[Parameter]:
        return [ALPHA]

    def classes(self, values: Values) -> tuple[Numbers, Numbers]:
        count = self.n_classes
        return np.full(count, 1 / count), gamma_means(values["alpha"], count)

    def at_one_rate(self) -> Estimates:
        return {"alpha": ALPHA.upper}
