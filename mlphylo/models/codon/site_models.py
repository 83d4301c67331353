"""The site models of tests for positive selection: M1a, M2a, M2a-rel, M7, M8 and M8a."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from mlphylo.errors import InputError
from mlphylo.models.base import (
    Context,
    Estimates,
    Model,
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
    OmegaClasses,
)
from mlphylo.models.tracing import Numbers, differenced, join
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


def with_share(estimates: Estimates, name: str, share: float, others: tuple[str, ...]) -> Estimates:
    """Give one proportion a new value, and scale the others to fit, keeping each above zero."""
    rest = np.array([estimates.get(other, 1.0) for other in others]) + 0.02
    scaled = (rest / rest.sum() * (1 - share)).tolist()
    return estimates | dict(zip(others, scaled, strict=True)) | {name: share}


@dataclass(frozen=True)
class NearlyNeutral(CodonModel):
    """M1a: conserved sites and neutral sites."""

    family: ClassVar[str] = "M1a"
    citation: ClassVar[str] = SITE_MODELS

    def selection_parameters(self, context: Context) -> list[Parameter]:
        return [*proportions(["p0", "p1"]), CONSERVED]

    def selection(self, values: Values, context: Context) -> Selection:
        return Selection(values[["p0", "p1"]], join(values["omega0"], 1.0).reshape(1, -1, 1))

    def simpler(self) -> Model:
        return self.with_parts(OmegaClasses())

    def starts(
        self, simpler: Estimates, context: Context, random: np.random.Generator
    ) -> list[Estimates]:
        omega = min(max(simpler.get("omega", 0.3), 0.01), 0.9)
        # In a fast gene, the first two can slide to omega0 = 1, where p0 has no effect.
        neutral = [omega * 0.7, omega * 0.1]
        if omega > 0.7:
            neutral.append(omega * 0.995)
        return [simpler | {"p0": 1 - p, "p1": p, "omega0": (omega - p) / (1 - p)} for p in neutral]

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
        omega = join(values["omega0"], 1.0, values["omega2"])
        return Selection(values[["p0", "p1", "p2"]], omega.reshape(1, -1, 1))

    def simpler(self) -> Model:
        return self.with_parts(NearlyNeutral())

    def starts(
        self, simpler: Estimates, context: Context, random: np.random.Generator
    ) -> list[Estimates]:
        low = simpler.get("omega0", 0.1)
        thirds = [(0.1, 2.5), (0.01, 10.0)]
        if self.relaxed:
            thirds += [(0.25, (2 * low + 1) / 4), (0.4, low / 5 + 1e-3)]
        return [
            with_share(simpler, "p2", p, ("p0", "p1")) | {"omega2": omega} for p, omega in thirds
        ]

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
        if estimates["omega2"] >= estimates["omega0"]:
            return estimates
        swap = {"p0": "p2", "p2": "p0", "omega0": "omega2", "omega2": "omega0"}
        return {name: estimates[swap.get(name, name)] for name in estimates}

    def grid(self) -> Grid | None:
        return None if self.relaxed else three_class_grid()


def beta_medians(p: Numbers, q: Numbers, n_classes: int) -> Numbers:
    """Return the medians of equally probable classes of a beta distribution."""

    def medians(p: Any, q: Any) -> Any:
        return betaincinv(p, q, (np.arange(n_classes) + 0.5) / n_classes)

    return differenced(medians, p, q)


@dataclass(frozen=True)
class Beta(CodonModel):
    """M7: ω follows a beta distribution. M8 adds a class with ω ≥ 1, and M8a one with ω = 1."""

    family: ClassVar[str] = "beta"
    citation: ClassVar[str] = SITE_MODELS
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
        omega = beta_medians(values["p"], values["q"], self.beta_classes)
        weights = np.full(self.beta_classes, 1 / self.beta_classes)
        if self.variant != "M7":
            omega = join(omega, values["omega"] if self.variant == "M8" else 1.0)
            weights = join(values["p0"] * weights, values["p1"])
        return Selection(weights, omega.reshape(1, -1, 1))

    def simpler(self) -> Model:
        return (
            self.with_parts(OmegaClasses()) if self.variant == "M7" else replace(self, variant="M7")
        )

    def starts(
        self, simpler: Estimates, context: Context, random: np.random.Generator
    ) -> list[Estimates]:
        if self.variant == "M7":
            mean = min(max(simpler.get("omega", 0.3), 0.01), 0.6)
            return [simpler | {"p": p, "q": p * (1 - mean) / mean} for p in (0.25, 1.0)]
        # The new class takes over the beta's upper tail, which can then be thinner.
        p, q = simpler.get("p", 0.5), simpler.get("q", 1.5)
        extras = [(0.1, 2.5, 1.3), (0.01, 8.0, 1.0), (min(0.6 * p / (p + q), 0.3), 1.2, 5.0)]
        if self.variant == "M8a":
            del extras[0]  # it differs from the last by little more than its ω
        starts = [
            simpler
            | {
                "p0": 1 - share,
                "p1": share,
                "omega": omega,
                "p": p * thinner**0.5,
                "q": q * thinner,
            }
            for share, omega, thinner in extras
        ]
        if q < 1:
            # The beta piles up at 1, and no thinning undoes that. Give the pile to the new class,
            # and the rest of the mean to a beta with one hump.
            mean = min(p / (p + q), 0.95)
            share = 0.85 * mean
            low = (mean - share) / (1 - share)
            hump = {"p": 2.0, "q": 2 * (1 - low) / low}
            starts.append(simpler | hump | {"p0": 1 - share, "p1": share, "omega": 1.2})
        return starts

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
