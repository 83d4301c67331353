"""Read-only mappings, and tables of named columns."""

import html
import math
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn, TypeVar

import numpy as np

from mlphylo.arrays import AnyArray, frozen

Value = TypeVar("Value")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _column(values: Any) -> AnyArray:
    array = np.array(values)
    if array.dtype == object and all(v is None or _is_number(v) for v in values):
        return array.astype(float)
    return array.astype(object) if array.dtype.kind == "U" else array


class FrozenDict(dict[str, Value]):
    """A dict that cannot be changed, and that can still be pickled and written as JSON."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("This mapping is read-only; copy it with dict().")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class Table(FrozenDict[AnyArray]):
    """A read-only dict from column name to array, so `pandas.DataFrame(table)` takes it as it is.

    A number that is undefined is NaN here, null in JSON and NA in a TSV file.
    """

    def __init__(self, columns: Mapping[str, Any] | None = None) -> None:
        super().__init__({name: frozen(_column(cells)) for name, cells in (columns or {}).items()})

    @classmethod
    def from_rows(cls, rows: list[dict[str, Any]]) -> "Table":
        """Gather rows into columns. A cell that a row lacks is None, or NaN among numbers."""
        names = dict.fromkeys(name for row in rows for name in row)
        return cls({name: [row.get(name) for row in rows] for name in names})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.to_lists() == other.to_lists()

    def __ne__(self, other: object) -> bool:
        return not self == other

    @property
    def n_rows(self) -> int:
        """The length of the columns."""
        return len(next(iter(self.values()), ()))

    def where(self, rows: Any) -> "Table":
        """Return the rows that a mask, a slice or a list of positions picks."""
        return Table({name: cells[rows] for name, cells in self.items()})

    def to_lists(self) -> dict[str, list[Any]]:
        """Return plain lists, with None for a number that is not finite."""
        lists = {name: cells.tolist() for name, cells in self.items()}
        for name, cells in self.items():
            if cells.dtype.kind == "f" and not np.isfinite(cells).all():
                lists[name] = [cell if math.isfinite(cell) else None for cell in lists[name]]
        return lists

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield each row as a dict of plain values."""
        for cells in zip(*self.to_lists().values(), strict=True):
            yield dict(zip(self, cells, strict=True))

    def _repr_html_(self) -> str:
        shown = self.where(slice(30))
        head = "".join(f"<th>{html.escape(name)}</th>" for name in self)
        body = "".join(
            "<tr>"
            + "".join(f"<td>{html.escape(cell_text(c))}</td>" for c in row.values())
            + "</tr>"
            for row in shown.rows()
        )
        rest = f"<p>The first 30 of {self.n_rows} rows.</p>" if self.n_rows > 30 else ""
        return f'<table class="tex2jax_ignore"><tr>{head}</tr>{body}</table>{rest}'


def cell_text(cell: Any) -> str:
    """Format a value for people: four significant digits, or three decimals if that is more."""
    if cell is None:
        return "–"
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.3f}" if 1 <= abs(cell) < 1e10 else f"{cell:.4g}"
    return str(cell)
