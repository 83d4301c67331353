"""What a model has to say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mlphylo.arrays import FloatArray, IntArray
from mlphylo.data.alphabet import Alphabet, Reading
from mlphylo.data.sites import Sites
from mlphylo.data.table import Table
from mlphylo.data.tree import Tree
from mlphylo.likelihood.process import DIFFERENTIABLE, Process
from mlphylo.models.tracing import Numbers, plain

Estimates = dict[str, float]


@dataclass(frozen=True)
class Parameter:
    """A number to estimate.

    Attributes:
        knee: The search moves in the square root of the value's distance from `lower` below this
            distance, and in its logarithm above.
        reciprocal: Move in the reciprocal instead, for a value whose natural limit is infinity.
        simplex: Parameters with the same name here are proportions that sum to one.
    """

    name: str
    start: float
    lower: float = 0.0
    upper: float = 1000.0
    knee: float = 0.1
    reciprocal: bool = False
    simplex: str = ""


def proportions(names: Iterable[str], simplex: str = "classes") -> list[Parameter]:
    """Return proportions that start equal."""
    listed = list(names)
    return [Parameter(name, 1 / len(listed), upper=1.0, simplex=simplex) for name in listed]


def observed_frequencies(counts: FloatArray) -> FloatArray:
    """Scale counts to sum to 1. An absent state stays barely possible, since it may be the only
    way between two that are present.
    """
    shares = np.maximum(counts / counts.sum(), 1e-10)
    return shares / shares.sum()


class Values:
    """The parameters' values by name; a list of names gives a vector."""

    def __init__(self, positions: Mapping[str, int], vector: Numbers) -> None:
        self._positions, self._vector = positions, vector

    @classmethod
    def of(cls, estimates: Mapping[str, float]) -> "Values":
        """Wrap plain numbers."""
        positions = {name: position for position, name in enumerate(estimates)}
        return cls(positions, np.array(list(estimates.values()), float))

    def __getitem__(self, names: str | list[str]) -> Numbers:
        if isinstance(names, str):
            return self._vector[self._positions[names]]
        return self._vector[np.array([self._positions[name] for name in names], int)]


@dataclass(frozen=True, eq=False)
class Context:
    """What a model takes from the data: the states, their frequencies, the tree and the genes."""

    alphabet: Alphabet
    frequencies: FloatArray
    tree: Tree
    genes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Nesting:
    """How a null model lies within a larger one, which decides the test's null distribution.

    Attributes:
        boundary: One of the tested parameters is at the edge of its range under the null.
        regular: All parameters stay identifiable under the null, so the theory behind χ² holds.
        customary: It is a standard test. It is reported even if a third model lies between the two,
            and each of them is restarted from the other's maximum.
        claim: What a significant test is evidence of, as a clause.
        omega: If this is a valid test of positive selection, the parameter that must exceed 1.
        advice: Why a better fit is not positive selection, and which test to run for that.
    """

    boundary: bool = False
    regular: bool = True
    customary: bool = False
    claim: str = ""
    omega: str = ""
    advice: str = ""


@dataclass(frozen=True)
class Description:
    """What a model makes of its estimates.

    Attributes:
        classes: Columns with a row for each site class; the first is "class", their names.
        statistics: Derived numbers, such as the overall dN/dS.
        site_means: For each name, a value for each class, to average over a site's posterior.
        branches: Columns with a row for each branch.
        members: How many of the process's classes in a row make one class of the table.
    """

    classes: dict[str, Any]
    statistics: dict[str, float] = field(default_factory=dict)
    site_means: dict[str, FloatArray] = field(default_factory=dict)
    branches: dict[str, Any] = field(default_factory=dict)
    members: int = 1
    warnings: tuple[str, ...] = ()


class Annotation(NamedTuple):
    """Columns with a row for each site, and columns with a row for each sequence."""

    sites: dict[str, Any]
    sequences: dict[str, Any]


@dataclass(frozen=True)
class Model(ABC):
    """A substitution model. Make one with `mlphylo.model`.

    Its methods are the contract between models and the fitter, described in
    docs/architecture.md. They are not part of the public interface.
    """

    family: ClassVar[str]
    reading: ClassVar[Reading]
    reversible: ClassVar[bool] = True
    uses_marks: ClassVar[bool] = False
    by_branch: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that results carry."""

    @abstractmethod
    def context(self, sites: Sites, tree: Tree) -> Context:
        """Take what the model needs from the data."""

    @abstractmethod
    def parameters(self, context: Context) -> list[Parameter]:
        """List the parameters, without the branch lengths."""

    @abstractmethod
    def process(self, values: Values, context: Context) -> Process[Numbers]:
        """Build the rate matrices and site classes."""

    @abstractmethod
    def describe(self, estimates: Estimates, context: Context) -> Description:
        """Name the site classes, and derive what users want from the estimates."""

    @abstractmethod
    def n_observed(self, context: Context, n_patterns: int) -> int:
        """Count the parameters that are read off the data and not searched for."""

    def groups(self, sites: Sites, seed: int) -> IntArray:
        """Assign each site to a group of classes."""
        return np.zeros(len(sites.columns), int)

    def for_posteriors(self) -> "Model":
        """Return the model under which every class is open to every site."""
        return self

    def annotate(
        self,
        estimates: Estimates,
        context: Context,
        sites: Sites,
        groups: IntArray,
        posteriors: FloatArray,
    ) -> Annotation:
        """Turn the classes' posteriors, (site, class), into what users read."""
        description = self.describe(estimates, context)
        columns = {name: posteriors @ values for name, values in description.site_means.items()}
        names = (f"posterior_{name}" for name in description.classes["class"])
        return Annotation(columns | dict(zip(names, posteriors.T, strict=True)), {})

    def draw_mixtures(
        self, n_sites: int, context: Context, fitted: Table | None, random: np.random.Generator
    ) -> IntArray:
        """For a simulation, choose each site's group and alternative, as one number."""
        return np.zeros(n_sites, int)

    def simpler(self) -> "Model | None":
        """Return the model to fit first, whose maximum the starts are built from."""
        return None

    def starts(
        self, simpler: Estimates, context: Context, random: np.random.Generator
    ) -> list[Estimates]:
        """Propose starting points. A parameter left out takes its own `start`."""
        return [simpler]

    def nesting(self, null: "Model") -> Nesting | None:
        """Say how `null` is a special case of this model, if it is."""
        return None

    def nesting_when_held(self, held: Mapping[str, float]) -> Nesting | None:
        """Say what it tests to hold these parameters, if that has a meaning of its own."""
        return None

    def reaches(self, estimates: Estimates) -> bool:
        """Tell whether a nested model's estimates lie within this model's ranges."""
        return True

    def adopt(self, other: "Model", estimates: Estimates, context: Context) -> Estimates:
        """Translate another model's estimates; for a nested one, to the same likelihood."""
        return estimates

    def ordered(self, estimates: Estimates, context: Context) -> Estimates:
        """Put interchangeable classes into a standard order."""
        return estimates

    def settings(self) -> dict[str, Any]:
        """Return all that is needed to make this model again, as values fit for JSON."""

        def listed(value: Any) -> Any:
            return list(value) if isinstance(value, tuple) else value

        own = {item.name: listed(getattr(self, item.name)) for item in fields(self)}
        return {"family": self.family, **own}


def untraced(process: Process[Numbers]) -> Process[FloatArray]:
    """Return a process with plain arrays."""
    return replace(process, **{name: plain(getattr(process, name)) for name in DIFFERENTIABLE})
