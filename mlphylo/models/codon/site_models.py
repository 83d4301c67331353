"""The site models of tests for positive selection: M1a, M2a, M2a-rel, M7, M8 and M8a."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from mlphylo.errors import InputError
from mlphylo.models.base import (
    Context,
    Estimates,
    Nesting,
    Parameter,
    Presentation,
    Values,
    proportions,
)
from mlphylo.models.codon.beb_grids import Grid, beta_grid, three_class_grid
from mlphylo.models.codon.model import CodonModel, Selection
from mlphylo.models.codon.site_classes import (
    MAX_CLASSES,
    SITE_MODELS,
    SITES_DIFFER,
    USE_A_SITE_TEST,
)
from mlphylo.models.tracing import Numbers, differenced
from mlphylo.special import betaincinv

CONSERVED = Parameter("omega0", 0.1, upper=1.0, of_class=True)
SELECTED_SITES = "some sites are under positive selection"

_M0_M1A = Nesting(
    boundary=True,
    customary=True,
    claim=SITES_DIFFER,
    advice=USE_A_SITE_TEST,
    ceiling=("omega", 1.0),
)
_M1A_M2A = Nesting(
    regular=False,
    customary=True,
    claim=SELECTED_SITES,
    omega="omega2",
    advice="Compare M8a with M8, which allow for more kinds of site below 1.",
)
_M1A_M2A_REL = Nesting(
    regular=False,
    customary=True,
    claim="there is a third kind of site",
    advice="The third ω may lie below 1. For positive selection, compare M1a with M2a.",
)
_M7_M8 = Nesting(
    regular=False,
    customary=True,
    claim=SELECTED_SITES,
    omega="omega",
    advice="M8 also beats M7 where some sites are merely neutral. Compare M8a with M8.",
)
_M8A_M8 = Nesting(boundary=True, customary=True, claim=SELECTED_SITES, omega="omega")
_M7_M8A = Nesting(
    boundary=True,
    claim="some sites are neutral",
    advice="Neither model has an ω above 1. For positive selection, compare M8a with M8.",
)


@dataclass(frozen=True)
class NearlyNeutral(CodonModel):
    """M1a: conserved sites and neutral sites."""

    family: ClassVar[str] = "M1a"
    citation: ClassVar[str] = SITE_MODELS
    takes_rows: ClassVar[bool] = True

    def selection_parameters(self, context: Context) -> list[Parameter]:
        return [*proportions(["p0", "p1"]), CONSERVED]

    def selection(self, values: Values, context: Context) -> Selection:
        return Selection(values[["p0", "p1"]], values[["omega0", 1.0]].reshape(1, -1, 1))

    def selection_nesting(self, null: CodonModel) -> Nesting | None:
        return _M0_M1A if self.builds_on(null, "A1") else None

    def adopt_selection(
        self, other: CodonModel, estimates: Estimates, context: Context
    ) -> Estimates:
        if self.builds_on(other, "M0"):
            return estimates | {"p0": 1.0, "p1": 0.0, "omega0": estimates["omega"]}
        return {
            "p0": estimates.get("p_conserved", 0.5),
            "p1": estimates.get("p_neutral", 0.5),
        } | estimates


@dataclass(frozen=True)
class PositiveSelection(CodonModel):
    """M2a: M1a and a third class with ω ≥ 1. In M2a-rel, that ω may take any value."""

    family: ClassVar[str] = "M2a"
    citation: ClassVar[str] = SITE_MODELS
    takes_rows: ClassVar[bool] = True
    relaxed: bool = False

    @property
    def stem(self) -> str:
        return "M2a-rel" if self.relaxed else "M2a"

    def selection_parameters(self, context: Context) -> list[Parameter]:
        third = (
            Parameter("omega2", 2.5, of_class=True)
            if self.relaxed
            else Parameter("omega2", 2.5, lower=1.0, knee=1.0, of_class=True)
        )
        return [*proportions(["p0", "p1", "p2"]), CONSERVED, third]

    def selection(self, values: Values, context: Context) -> Selection:
        omega = values[["omega0", 1.0, "omega2"]]
        return Selection(values[["p0", "p1", "p2"]], omega.reshape(1, -1, 1))

    def selection_nesting(self, null: CodonModel) -> Nesting | None:
        if not self.builds_on(null, "M1a"):
            return None
        return _M1A_M2A_REL if self.relaxed else _M1A_M2A

    def nesting_when_held(self, held: Mapping[str, float]) -> Nesting | None:
        as_m1a = set(held) <= {"p2", "omega2"} and (held.get("p2") == 0 or held == {"omega2": 1})
        return _M1A_M2A if as_m1a and not self.relaxed else None

    def adopt_selection(
        self, other: CodonModel, estimates: Estimates, context: Context
    ) -> Estimates:
        return {"p2": 0.0} | estimates

    def ordered(self, estimates: Estimates, context: Context) -> Estimates:
        estimates = super().ordered(estimates, context)
        if estimates["omega2"] >= estimates["omega0"]:
            return estimates
        swap = {"p0": "p2", "p2": "p0", "omega0": "omega2", "omega2": "omega0"}
        return {name: estimates[swap.get(name, name)] for name in estimates}

    def grid(self) -> Grid | None:
        return None if self.relaxed else three_class_grid()


def beta_medians(p: Numbers, q: Numbers, n_classes: int) -> Numbers:
    """Return the medians of equally probable classes of a beta distribution.

    The shapes have a last axis of length 1, which the classes take the place of.
    """

    def medians(p: Any, q: Any) -> Any:
        return betaincinv(p, q, (np.arange(n_classes) + 0.5) / n_classes)

    if isinstance(p, np.ndarray):  # rows of points, of which neighbours often share their shape
        shapes, of_row = np.unique(p + 1j * q, return_inverse=True)
        return medians(shapes.real[:, None], shapes.imag[:, None])[of_row.reshape(p.shape[:-1])]
    return differenced(medians, p[0], q[0])


@dataclass(frozen=True)
class Beta(CodonModel):
    """M7: ω follows a beta distribution. M8 adds a class with ω ≥ 1, and M8a one with ω = 1."""

    family: ClassVar[str] = "beta"
    citation: ClassVar[str] = SITE_MODELS
    takes_rows: ClassVar[bool] = True
    variant: str = "M7"
    beta_classes: int = field(default=10, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 2 <= self.beta_classes <= MAX_CLASSES:
            raise InputError(f"{self.variant} takes from 2 to {MAX_CLASSES} classes of the beta.")

    @property
    def stem(self) -> str:
        return self.variant

    def selection_parameters(self, context: Context) -> list[Parameter]:
        # The range is codeml's, so that estimates on a bound agree with its own.
        shapes = [
            Parameter(name, start, 0.005, 99.0, knee=0.01)
            for name, start in (("p", 0.5), ("q", 1.5))
        ]
        extra = {
            "M7": [],
            "M8a": proportions(["p0", "p1"]),
            "M8": [
                *proportions(["p0", "p1"]),
                Parameter("omega", 2.5, 1.0, knee=1.0, of_class=True),
            ],
        }
        return [*shapes, *extra[self.variant]]

    def selection(self, values: Values, context: Context) -> Selection:
        count = self.beta_classes
        omega = beta_medians(values[["p"]], values[["q"]], count)
        weights = np.full(count, 1 / count)
        if self.variant != "M7":
            last = values[["omega" if self.variant == "M8" else 1.0]]
            omega = np.concatenate([omega, last], axis=-1)
            weights = values[["p0"] * count + ["p1"]] * np.append(weights, 1)
        return Selection(weights, omega.reshape(1, -1, 1))

    def starts(
        self, simpler: Estimates, context: Context, random: np.random.Generator
    ) -> list[Estimates]:
        # A steeply U-shaped beta has a narrow peak for each number of classes that lie near 1.
        means = (np.arange(self.beta_classes) + 0.5) / self.beta_classes
        extra = {"p0": 0.97, "p1": 0.03, "omega": 4.0}
        return [{"p": 0.05 * mean, "q": 0.05 * (1 - mean), **extra} for mean in means.tolist()]

    def moves(self, estimates: Estimates, context: Context) -> list[Estimates]:
        """An empty class gives no reason to move its ω, yet may earn a share where ω is 1."""
        moves = super().moves(estimates, context)
        if self.variant == "M8" and estimates["p1"] < 1e-6:
            moves.append({"p0": 0.995, "p1": 0.005, "omega": 1.001})
        return moves

    def selection_nesting(self, null: CodonModel) -> Nesting | None:
        if not isinstance(null, Beta) or replace(null, variant=self.variant) != self:
            return None
        pairs = {("M7", "M8"): _M7_M8, ("M8a", "M8"): _M8A_M8, ("M7", "M8a"): _M7_M8A}
        return pairs.get((null.variant, self.variant))

    def nesting_when_held(self, held: Mapping[str, float]) -> Nesting | None:
        if self.variant != "M8":
            return None
        if held == {"omega": 1}:
            return _M8A_M8
        as_m7 = set(held) <= {"p0", "p1", "omega"} and (held.get("p1") == 0 or held.get("p0") == 1)
        return _M7_M8 if as_m7 else None

    def adopt_selection(
        self, other: CodonModel, estimates: Estimates, context: Context
    ) -> Estimates:
        return {"p0": 1.0, "p1": 0.0, "omega": 1.0} | estimates

    def presentation(self, context: Context) -> Presentation:
        return replace(super().presentation(context), class_parameters=())

    def grid(self) -> Grid | None:
        return beta_grid() if self.variant == "M8" else None
