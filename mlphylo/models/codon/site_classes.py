"""Yang's (2000) site-class models: Ak with an ω for each class, and Bk with ω by chemistry."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.errors import InputError, listing
from mlphylo.formats.amino_acid_tables import from_triangle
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
from mlphylo.models.chemistry import DISTANCES, chemical_distance
from mlphylo.models.codon.model import CodonModel, Selection
from mlphylo.models.tracing import Numbers, exp

MAX_CLASSES = 100
SITE_MODELS = "Nielsen and Yang 1998; Yang, Nielsen, Goldman and Pedersen 2000"
SITES_DIFFER = "ω differs among sites"
USE_A_SITE_TEST = (
    "Sites can differ with every ω below 1. For positive selection, compare M1a with M2a, or M8a "
    "with M8."
)


def acceptance_rates(distance: FloatArray, a: Numbers, b: Numbers) -> Numbers:
    """Return ω for distances given as shares of the largest: Yang (2000), equation 2."""
    return a * exp(-b * distance)


@dataclass(frozen=True)
class OmegaClasses(CodonModel):
    """Ak: k site classes, each with a proportion and an ω."""

    family: ClassVar[str] = "A"
    symbols: ClassVar[tuple[str, ...]] = ("omega",)
    takes_rows: ClassVar[bool] = True
    n_classes: int = 1
    alias: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= self.n_classes <= MAX_CLASSES:
            raise InputError(f"{self.stem}: the number of classes runs from 1 to {MAX_CLASSES}.")

    @property
    def stem(self) -> str:
        return "M0" if self.alias == "MG94" else self.alias or f"{self.family}{self.n_classes}"

    @property
    def name(self) -> str:
        return super().name.replace("M0+MG94", "MG94") if self.alias == "MG94" else super().name

    def _names(self, symbol: str) -> list[str]:
        return [symbol] if self.n_classes == 1 else [f"{symbol}{k}" for k in range(self.n_classes)]

    def _weights(self, values: Values) -> Numbers:
        return values[self._names("p")] if self.n_classes > 1 else np.ones(1)

    def selection_parameters(self, context: Context) -> list[Parameter]:
        shares = proportions(self._names("p")) if self.n_classes > 1 else []
        levels = self._names(self.symbols[0])
        return [*shares, *(Parameter(name, 0.2, of_class=True) for name in levels)]

    def selection(self, values: Values, context: Context) -> Selection:
        return Selection(self._weights(values), values[self._names("omega")].reshape(1, -1, 1))

    def table(self, estimates: Estimates) -> FloatArray:
        """Return a row (p, ω, 0) or (p, a, b) for each class."""
        values, rows = Values.of(estimates), np.zeros((self.n_classes, 3))
        rows[:, 0] = self._weights(values)
        for column, symbol in enumerate(self.symbols, 1):
            rows[:, column] = values[self._names(symbol)]
        return rows

    def _estimates(self, rows: FloatArray) -> Estimates:
        estimates: Estimates = {}
        for symbol, column in zip(("p", *self.symbols), rows.T.tolist(), strict=False):
            if symbol != "p" or self.n_classes > 1:
                estimates.update(zip(self._names(symbol), column, strict=True))
        return estimates

    def _contains(self, null: "OmegaClasses") -> bool:
        return null.family == "A" and null.n_classes < self.n_classes

    def selection_nesting(self, null: CodonModel) -> Nesting | None:
        if not isinstance(null, OmegaClasses) or not self._contains(null):
            return None
        if null.n_classes == self.n_classes:
            alone = self.n_classes == 1
            claim = "similar amino acids replace each other more readily"
            return Nesting(boundary=alone, regular=alone, claim=claim)
        if null.family != self.family:
            return Nesting(regular=False)
        if null.n_classes > 1:
            claim = f"there are more than {null.n_classes} kinds of site"
            return Nesting(regular=False, claim=claim, advice=USE_A_SITE_TEST)
        return Nesting(
            regular=False, customary=self.alias == "M3", claim=SITES_DIFFER, advice=USE_A_SITE_TEST
        )

    def nesting_when_held(self, held: Mapping[str, float]) -> Nesting | None:
        if held != {"omega": 1}:
            return None
        return Nesting(claim="the gene as a whole is under positive selection", omega="omega")

    def adopt_selection(
        self, other: CodonModel, estimates: Estimates, context: Context
    ) -> Estimates:
        if not isinstance(other, OmegaClasses) or other.n_classes > self.n_classes:
            return {}
        rows = other.table(estimates)
        empty = [rows[-1] * [0, 1, 1]] * (self.n_classes - len(rows))
        return self._estimates(np.vstack([rows, *empty]))

    def presentation(self, context: Context) -> Presentation:
        shown = super().presentation(context)
        if self.alias:
            return replace(shown, citation=SITE_MODELS)
        series = self.name.replace(str(self.n_classes), "k", 1)
        return replace(shown, citation="Yang 2000", series=series)

    def ordered(self, estimates: Estimates, context: Context) -> Estimates:
        order = np.argsort(self.class_omegas(estimates, context)[0][0], kind="stable")
        return super().ordered(estimates, context) | self._estimates(self.table(estimates)[order])


@dataclass(frozen=True)
class ChemicalClasses(OmegaClasses):
    """Bk: in each of k site classes, ω falls with the distance between the two amino acids.

    `distance` is the name of a distance, or the 190 numbers of a lower triangle.
    """

    family: ClassVar[str] = "B"
    symbols: ClassVar[tuple[str, ...]] = ("a", "b")
    distance: str | tuple[float, ...] = field(default="miyata", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.distance, str) and self.distance not in DISTANCES:
            raise InputError(f"There is no distance {self.distance!r}: use {listing(DISTANCES)}.")

    @property
    def stem(self) -> str:
        label = self.distance if isinstance(self.distance, str) else "table"
        return super().stem + ("" if label == "miyata" else f"+{label}")

    def distances(self) -> FloatArray:
        """Return the distance between amino acids, shape (20, 20)."""
        if isinstance(self.distance, str):
            return chemical_distance(self.distance)
        return from_triangle(list(self.distance))

    def selection_parameters(self, context: Context) -> list[Parameter]:
        slopes = [
            Parameter(name, 2.0, knee=3.0, of_class=self.n_classes > 1) for name in self._names("b")
        ]
        return [*super().selection_parameters(context), *slopes]

    def selection(self, values: Values, context: Context) -> Selection:
        distances = self.distances()
        source, target = self.changes(context).acids
        a, b = (values[self._names(symbol)].reshape(1, -1, 1) for symbol in self.symbols)
        omega = acceptance_rates(distances[source, target] / distances.max(), a, b)
        return Selection(self._weights(values), omega)

    def class_columns(self, estimates: Estimates, context: Context) -> dict[str, FloatArray]:
        _, a, b = self.table(estimates).T
        return {"a": a, "b": b, **super().class_columns(estimates, context)}

    def presentation(self, context: Context) -> Presentation:
        shown = super().presentation(context)
        name = self.distance.capitalize() if isinstance(self.distance, str) else "Amino-acid"
        if self.distance == "miyata":
            credit = "Amino-acid distances are those of Miyata, Miyazawa and Yasunaga (1979)."
            shown = replace(shown, methods=(*shown.methods, credit))
        return replace(shown, distance=(name, float(self.distances().max())))

    def simpler(self) -> Model:
        if self.n_classes == 1:
            return self.with_parts(OmegaClasses())
        return replace(self, n_classes=self.n_classes - 1)

    def _splits(self, row: FloatArray) -> list[FloatArray]:
        """Return ways to part one class into two: by their level, or by their slope as well."""
        share, level, slope = row
        level, steep = max(level, 1e-3), max(slope, 1.0)
        return [
            np.array([[share * 0.65, level * 0.4, slope], [share * 0.35, level * 2.2, slope]]),
            np.array(
                [[share * 0.7, level * 0.7, steep * 0.7], [share * 0.3, level * 4, steep * 4]]
            ),
        ]

    def starts(
        self, simpler: Estimates, context: Context, random: np.random.Generator
    ) -> list[Estimates]:
        smaller = self.simpler()
        if not isinstance(smaller, OmegaClasses) or not simpler:
            return [simpler]
        rows = smaller.table(simpler)
        if self.n_classes == 1:
            return [simpler | self._estimates(np.array([[1, 2 * rows[0, 1], 2.0]]))]
        tables = [
            np.vstack([rows[:k], pair, rows[k + 1 :]])
            for k in range(len(rows))
            for pair in self._splits(rows[k])
        ]
        # A split cannot reach a few sites that are far faster than every class so far.
        fastest = rows[rows[:, 1].argmax()]
        rare = [0.02, max(fastest[1], 0.05) * random.uniform(4, 8), fastest[2]]
        tables.append(np.vstack([rows * [0.98, 1, 1], rare]))
        return [simpler | self._estimates(table) for table in tables]

    def _contains(self, null: OmegaClasses) -> bool:
        if isinstance(null, ChemicalClasses):
            return null.distance == self.distance and null.n_classes < self.n_classes
        return null.n_classes <= self.n_classes
