"""Tables of numbers for amino acids: PAML's triangles, and labelled rows and columns."""

import math
import re
import statistics

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.data.alphabet import AMINO_ACIDS
from mlphylo.errors import InputError, listing

_THREE_LETTERS = "ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL"
_POSITION = {
    name: position
    for names in (AMINO_ACIDS, _THREE_LETTERS.split())
    for position, name in enumerate(names)
}
_LOWER = np.tril_indices(20, -1)


def _number(word: str) -> float | None:
    try:
        number = float(word)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _lines(text: str) -> list[tuple[int, list[str]]]:
    """Split lines into cells, without comments. Commas separate only where nothing else does."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.split("#")[0].replace('"', "").strip()
        if re.search(r"[\t;]", line):
            line = re.sub(r"(?<=[0-9]),(?=[0-9])", ".", line)
        if cells := [cell for cell in re.split(r"[\s,;]+", line) if cell]:
            lines.append((number, cells))
    return lines


def leading_numbers(text: str) -> list[float]:
    """Return the numbers of a PAML table, which end where its notes begin."""
    numbers = []
    for word in re.sub(r"#.*", "", text).replace(";", " ").split():
        if (number := _number(word)) is None:
            break
        numbers.append(number)
    return numbers


def from_triangle(numbers: list[float]) -> FloatArray:
    """Return the symmetric 20 × 20 matrix whose lower triangle is the first 190 numbers."""
    matrix = np.zeros((20, 20))
    matrix[_LOWER] = numbers[:190]
    return matrix + matrix.T


def parse_labelled_rows(text: str, source: str) -> tuple[list[str], FloatArray]:
    """Read a header and a row for each amino acid; return the columns' names and the rows."""
    lines = _lines(text)

    def is_row(cells: list[str]) -> bool:
        return cells[0].upper() in _POSITION and any(_number(c) is not None for c in cells[1:])

    first = next((index for index, (_, cells) in enumerate(lines) if is_row(cells)), 0)
    if not first:
        raise InputError(
            f"{source} should have a header, then a row for each amino acid that starts with its "
            "one- or three-letter code."
        )
    width = statistics.mode(len(cells) - 1 for _, cells in lines[first:])
    rows: dict[int, list[float | None]] = {}
    for number, (label, *cells) in lines[first:]:
        where, position = f"{source}, line {number}", _POSITION.get(label.upper())
        if position is None or position in rows:
            raise InputError(f"{where}: {label!r} is not an amino acid, or is listed twice.")
        rows[position] = [_number(cell) for cell in cells]
        if None in rows[position]:
            word = cells[rows[position].index(None)]
            raise InputError(f"{where}: {label} has {word!r}. Give only numbers after the code.")
        if len(cells) != width:
            raise InputError(f"{where}: {label} needs {width} numbers, but has {listing(cells)}.")
    if absent := [acid for position, acid in enumerate(AMINO_ACIDS) if position not in rows]:
        raise InputError(f"{source} has no row for {listing(absent)}. Give all 20 amino acids.")
    header = lines[first - 1][1][-width:]
    if len(header) < width:
        raise InputError(f"{source}: the header names {len(header)} of the {width} columns.")
    return header, np.array([rows[position] for position in range(20)], float)


def parse_distances(text: str, source: str) -> FloatArray:
    """Read distances between amino acids: PAML's lower triangle, or a square, labelled or not."""
    numbers = leading_numbers(text)
    if len(numbers) == 190:
        return from_triangle(numbers)
    if len(numbers) == 400:
        return np.reshape(numbers, (20, 20))
    if numbers:
        raise InputError(
            f"{source} starts with {len(numbers)} numbers. A table of distances has 190 (a lower "
            f"triangle) or 400, in the order {AMINO_ACIDS}, or labels on its rows and columns."
        )
    header, rows = parse_labelled_rows(text, source)
    positions = [_POSITION.get(name.upper(), -1) for name in header]
    if sorted(positions) != list(range(20)):
        raise InputError(f"{source}: the header should name each amino acid once.")
    return rows[:, np.argsort(positions)]


def parse_rate_matrix(text: str, source: str) -> list[float]:
    """Read PAML's .dat layout: 190 exchangeabilities as a lower triangle, then 20 frequencies."""
    numbers = leading_numbers(text)
    if len(numbers) < 210:
        raise InputError(
            f"{source} starts with {len(numbers)} numbers, but PAML's .dat layout has 210: a lower "
            f"triangle of 190 exchangeabilities, then 20 frequencies, in the order {AMINO_ACIDS}."
        )
    numbers = numbers[:210]
    if min(numbers) < 0 or not any(numbers[:190]):
        raise InputError(f"{source}: the numbers must be 0 or more, and some rate must be above 0.")
    if abs(sum(numbers[190:]) - 1) > 0.01:
        raise InputError(
            f"{source}: numbers 191 to 210 should be the frequencies, but they sum to "
            f"{sum(numbers[190:]):g}. Check that the triangle has no diagonal."
        )
    return numbers
