"""BUSTED and RELAX: each branch draws its ω anew at each site, from three classes."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from mlphylo.arrays import IntArray
from mlphylo.data.sites import Sites
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError, listing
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
from mlphylo.models.codon.model import MAX_OMEGA, CodonModel, Selection
from mlphylo.models.codon.muse_gaut import MuseGaut
from mlphylo.models.codon.mutation import Mutation
from mlphylo.models.codon.site_classes import OmegaClasses
from mlphylo.models.settings import SAVED_IF_SET
from mlphylo.models.tracing import Numbers, join

ERROR_OMEGA = 100.0
"""The error class has at least this ω, and beside it the selected class has at most this."""

MOST_ERRORS = 0.01
BACKGROUND = "[background]"

_EPISODES = Nesting(
    regular=False,
    claim="ω differs among sites and branches",
    advice="It can differ with every ω below 1. For selection, compare BUSTED-null with BUSTED.",
)
_BUSTED_TEST = Nesting(
    customary=True,
    claim="some sites are under positive selection on some of the tested branches",
    omega="omega2",
    mixture=((0.5, 0), (0.5, 2)),
)
_ERRORS = Nesting(
    regular=False,
    claim="a few changes look like errors in the alignment",
    ceiling=("omega2", ERROR_OMEGA),
)
_RELAX_TEST = Nesting(
    customary=True,
    claim="selection is intensified on the test branches",
    claim_below_one=("K", "selection is relaxed on the test branches"),
    advice="This is not a test of positive selection. For that, use BUSTED.",
)


class Branches(NamedTuple):
    """The sets of branches that a model tells apart."""

    names: tuple[str, ...]
    kinds: IntArray


@lru_cache(maxsize=16)
def _busted_branches(marks: tuple[str, ...]) -> Branches:
    """Marked branches are tested. If one mark is Test, only its branches are."""
    words = np.array([mark.lower() for mark in marks])
    tested = (
        words == "test" if "test" in words else ~np.isin(words, ("", "reference", "background"))
    )
    if tested.all() or not tested.any():
        tested = words == ""
    if tested.all() or not tested.any():
        return Branches(("test",), np.zeros(1, int))
    return Branches(("test", "background"), np.where(tested, 0, 1))


@lru_cache(maxsize=16)
def _relax_branches(marks: tuple[str, ...]) -> Branches:
    """The marks Test and Reference mean what they say. Otherwise, marked is tested."""
    words = np.array([mark.lower() for mark in marks])
    tested = words == "test" if "test" in words else ~np.isin(words, ("", "reference"))
    if "reference" in words:
        reference = words == "reference"
        tested = tested if tested.any() else ~reference
    else:
        reference = words == "" if "" in words else ~tested
    kinds = np.select([reference, tested], [0, 1], 2)
    return Branches(("reference", "test", "background")[: kinds.max() + 1], kinds)


def _names(symbol: str, label: str) -> list[str]:
    return [f"{symbol}{k}{label}" for k in range(3)]


def _mixture(label: str, shares: tuple[float, ...], omegas: tuple[float, ...]) -> Estimates:
    names = [*_names("p", label), *_names("omega", label)]
    values = [*(share / sum(shares) for share in shares), *omegas]
    return dict(zip(names, values, strict=True))


def _around(omega: float, label: str) -> Estimates:
    """Return three classes whose mean is near a gene's one ω."""
    if omega < 0.7:
        return _mixture(
            label, (0.9 - omega / 2, 0.08 + omega / 2, 0.02), (omega / 4 + 0.002, 0.7, 4)
        )
    return _mixture(label, (0.35, 0.45, 0.2), (0.3, 0.8, min(3 * omega, 50)))


def _other_mixtures(estimates: Estimates, label: str) -> list[Estimates]:
    """Return mixtures with a like mean below 1, and a top class that is rare or is common."""
    values = Values.of({f"omega2{label}": 1.0} | estimates)
    shares, omegas = values[_names("p", label)], values[_names("omega", label)]
    mean = float(np.clip(shares @ np.minimum(omegas, 1), 0.01, 0.9))
    if f"omega2{label}" not in estimates:
        return [
            _mixture(label, (1 - mean, 0.1 * mean, 0.9 * mean), (0.02 * mean, mean, 1)),
            _mixture(label, (0.4, 0.58, 0.02), (0.2 * mean, min(1.4 * mean, 0.95), 1)),
        ]
    # What a top class explains now, the others must explain once it is rare.
    whole = float(np.clip(shares @ np.minimum(omegas, 10), 0.01, 0.9))
    mixtures = [
        _mixture(label, (1 - mean / 2, mean / 4, mean / 4), (mean / 6, mean, 2.5)),
        _mixture(label, (1 - mean / 2, mean / 2, 0.01), (mean / 2, 0.9, 25)),
        _mixture(label, (1 - whole / 2, whole / 2, 0.002), (0.7 * whole, 0.9, 300)),
    ]
    if shares[2] > 0 and omegas[2] > 1.001:  # the nearest would only lead back
        del mixtures[int(np.searchsorted([8, 100], omegas[2]))]
    return mixtures


@dataclass(frozen=True)
class Episodic(CodonModel):
    """What BUSTED and RELAX share. `null` makes it the null model of its test."""

    uses_marks: ClassVar[bool] = True
    by_branch: ClassVar[bool] = True
    usual_mutation: ClassVar[Mutation] = MuseGaut()
    least_omega: ClassVar[float] = 0.0
    null: bool = False
    mutation: Mutation | None = field(default=MuseGaut(), kw_only=True, metadata=SAVED_IF_SET)

    @property
    def stem(self) -> str:
        return f"{self.family}-null" if self.null else self.family

    @abstractmethod
    def branches(self, tree: Tree) -> Branches:
        """Sort the branches into the model's sets."""

    def labels(self, context: Context) -> list[str]:
        """Return what follows the names of each mixture's parameters."""
        return ["", BACKGROUND] if "background" in self.branches(context.tree).names else [""]

    def mixture_parameters(self, label: str, highest: float = MAX_OMEGA) -> list[Parameter]:
        """List two ω up to 1 and a third, which on the background may be below 1 as well."""
        low, middle, top = _names("omega", label)
        least = self.least_omega
        return [
            *proportions(_names("p", label), f"classes{label}"),
            Parameter(low, 0.1, least, 1.0, of_class=True),
            Parameter(middle, 0.45, least, 1.0, of_class=True),
            Parameter(top, 2.0, 0.0 if label else 1.0, highest, knee=1.0, of_class=True),
        ]

    def kind_names(self, context: Context, count: int) -> list[str]:
        return list(self.branches(context.tree).names)

    def simpler(self) -> Model:
        """Drop one part at a time, so that a run of tests fits each model once."""
        if self.multiple_hits:
            return replace(self, multiple_hits=False)
        if self.rate_variation:
            return replace(self, rate_variation=None)
        return self.with_parts(OmegaClasses())

    def starts(
        self, simpler: Estimates, context: Context, random: np.random.Generator
    ) -> list[Estimates]:
        start = dict(simpler)
        for label in self.labels(context) if "omega" in simpler else ():
            start |= _around(simpler["omega"], label)
        return [start]

    def moves(self, estimates: Estimates, context: Context) -> list[Estimates]:
        own = [one for label in self.labels(context) for one in _other_mixtures(estimates, label)]
        return [*own, *super().moves(estimates, context)]

    def adopt_selection(
        self, other: CodonModel, estimates: Estimates, context: Context
    ) -> Estimates:
        if isinstance(other, Episodic):
            return {"omega2": estimates.get("omega2", 1.0), "K": estimates.get("K", 1.0)}
        if other.stem not in ("M0", "A1"):
            return {}
        omega, adopted = estimates["omega"], {"K": 1.0}
        shares = (1.0, 0.0, 0.0) if omega <= 1 else (0.0, 0.0, 1.0)
        for label in self.labels(context):
            adopted |= _mixture(label, shares, (min(omega, 1), 1.0, max(omega, 1)))
        return adopted

    def ordered(self, estimates: Estimates, context: Context) -> Estimates:
        ordered = dict(super().ordered(estimates, context))
        for label in self.labels(context):
            omegas = _names("omega", label)[: 3 if label else 2]
            order = np.argsort([estimates[name] for name in omegas], kind="stable")
            for names in (omegas, _names("p", label)):
                ordered |= {names[new]: estimates[names[old]] for new, old in enumerate(order)}
        return ordered


@dataclass(frozen=True)
class Busted(Episodic):
    """The tested branches have a class with ω ≥ 1, which the null holds at 1."""

    family: ClassVar[str] = "BUSTED"
    citation: ClassVar[str] = "Murrell et al. 2015"
    error_class: bool = field(default=False, kw_only=True)

    @property
    def name(self) -> str:
        return f"{super().name}+E" if self.error_class else super().name

    @property
    def needs_marks(self) -> bool:
        return False

    def branches(self, tree: Tree) -> Branches:
        return _busted_branches(tree.marks)

    def selection_parameters(self, context: Context) -> list[Parameter]:
        listed = []
        for label in self.labels(context):
            listed += self.mixture_parameters(label, ERROR_OMEGA if self.error_class else MAX_OMEGA)
            if self.error_class:
                listed += [
                    Parameter(f"p_error{label}", 1e-3, upper=MOST_ERRORS, knee=0.02, of_class=True),
                    Parameter(f"omega_error{label}", 150.0, ERROR_OMEGA, knee=100.0, of_class=True),
                ]
        return [each for each in listed if not (self.null and each.name == "omega2")]

    def selection(self, values: Values, context: Context) -> Selection:
        shares: list[Numbers] = []
        omegas: list[str | float] = []
        labels = self.labels(context)
        for label in labels:
            low, middle, top = _names("omega", label)
            omegas += [low, middle, 1.0 if self.null and not label else top]
            if self.error_class:
                errors = values[f"p_error{label}"]
                shares += [values[_names("p", label)] * (1 - errors), errors]
                omegas.append(f"omega_error{label}")
            else:
                shares.append(values[_names("p", label)])
        return Selection(
            weights=np.ones(1),
            omega=values[omegas].reshape(len(labels), -1, 1),
            kinds=self.branches(context.tree).kinds,
            shares=join(*shares).reshape(len(labels), -1),
        )

    def class_names(self, count: int) -> list[str]:
        return ["0", "1", "2", "error"][:count]

    def simpler(self) -> Model:
        return replace(self, error_class=False) if self.error_class else super().simpler()

    def moves(self, estimates: Estimates, context: Context) -> list[Estimates]:
        if not self.error_class:
            return super().moves(estimates, context)
        # A class that is all but empty gives the search no reason to move its ω.
        labels = self.labels(context)
        errors = ({"p_error": 5e-3, "omega_error": 110.0}, {"p_error": 1e-3, "omega_error": 800.0})
        moves = [{name + label: one[name] for name in one for label in labels} for one in errors]
        if all(estimates[f"p_error{label}"] == 0 for label in labels):
            return moves  # this is the peak without the class, from which the others were tried
        return [*moves, *super().moves(estimates, context)]

    def selection_nesting(self, null: CodonModel) -> Nesting | None:
        if isinstance(null, Busted):
            if self.null and not null.null:
                return None
            if self.error_class == null.error_class:
                return _BUSTED_TEST if null.null and not self.null else None
            if self.error_class and self.null == null.null:
                return replace(_ERRORS, ceiling=None) if self.null else _ERRORS
            return None
        if not self.builds_on(null, "M0"):
            return None
        highest = 1.0 if self.null else ERROR_OMEGA if self.error_class else MAX_OMEGA
        return replace(_EPISODES, ceiling=("omega", highest))

    def nesting_when_held(self, held: Mapping[str, float]) -> Nesting | None:
        return _BUSTED_TEST if held == {"omega2": 1} else None

    def adopt_selection(
        self, other: CodonModel, estimates: Estimates, context: Context
    ) -> Estimates:
        errors = [f"p_error{label}" for label in self.labels(context)]
        adopted = {name: estimates.get(name, 0.0) for name in errors}
        return adopted | super().adopt_selection(other, estimates, context)

    def presentation(self, context: Context) -> Presentation:
        shown = super().presentation(context)
        if not self.error_class:
            return shown
        sentence = "+E adds a class for errors in the alignment (Selberg et al. 2024)."
        return replace(shown, methods=(*shown.methods, sentence))


@dataclass(frozen=True)
class Relax(Episodic):
    """The test branches have the reference branches' classes, with each ω raised to the power K."""

    family: ClassVar[str] = "RELAX"
    citation: ClassVar[str] = "Wertheim et al. 2015"
    least_omega: ClassVar[float] = 1e-10  # a power of 0 has no slope

    def branches(self, tree: Tree) -> Branches:
        return _relax_branches(tree.marks)

    def context(self, sites: Sites, tree: Tree) -> Context:
        if not {0, 1} <= set(self.branches(tree).kinds.tolist()):
            marks = listing(sorted(set(tree.marks) - {""}))
            has = f"every branch marked ({marks})" if all(tree.marks) else "no marked branch"
            raise InputError(
                f"{self.name} compares test branches with reference branches, but {tree.source} "
                f"has {has} among those that the sequences cover. Mark only the test branches, as "
                "with --mark-clade TIPS, or name the two sets {Test} and {Reference} in the tree."
            )
        return super().context(sites, tree)

    def selection_parameters(self, context: Context) -> list[Parameter]:
        listed = [p for label in self.labels(context) for p in self.mixture_parameters(label)]
        return listed if self.null else [*listed, Parameter("K", 1.0, upper=50.0)]

    def selection(self, values: Values, context: Context) -> Selection:
        reference = test = values[_names("omega", "")]
        if not self.null:
            test = np.exp(np.minimum(np.log(reference) * values["K"], np.log(MAX_OMEGA)))
        others = self.labels(context)[1:]
        omega = join(reference, test, *(values[_names("omega", label)] for label in others))
        shares = values[[name for label in ("", "", *others) for name in _names("p", label)]]
        kinds = self.branches(context.tree).kinds
        return Selection(np.ones(1), omega.reshape(-1, 3, 1), kinds, shares.reshape(-1, 3))

    def simpler(self) -> Model:
        return super().simpler() if self.null else replace(self, null=True)

    def starts(
        self, simpler: Estimates, context: Context, random: np.random.Generator
    ) -> list[Estimates]:
        if self.null:
            return super().starts(simpler, context, random)
        return [simpler | {"K": power} for power in (0.5, 2.0)]

    def moves(self, estimates: Estimates, context: Context) -> list[Estimates]:
        if self.null:
            return super().moves(estimates, context)
        # Peaks on both sides of 1 are common, so each other mixture is tried on both.
        own = _other_mixtures(estimates, "")
        others = [move for move in super().moves(estimates, context) if move not in own]
        return [move | {"K": power} for move in own for power in (0.3, 3.0)] + others

    def selection_nesting(self, null: CodonModel) -> Nesting | None:
        if isinstance(null, Relax):
            return _RELAX_TEST if null.null and not self.null else None
        return _EPISODES if self.builds_on(null, "M0") else None

    def nesting_when_held(self, held: Mapping[str, float]) -> Nesting | None:
        return _RELAX_TEST if held == {"K": 1} else None

    def presentation(self, context: Context) -> Presentation:
        shown = super().presentation(context)
        names = tuple(name for name in shown.class_parameters if name != "K")
        return replace(shown, class_parameters=names)
