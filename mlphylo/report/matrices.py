"""Distances and PAM matrices as text."""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from mlphylo.arrays import AnyArray, FloatArray
from mlphylo.data.alphabet import AMINO_ACIDS, RESIDUE_LETTERS
from mlphylo.data.table import Table
from mlphylo.errors import InputError, listing
from mlphylo.formats.tsv import format_tsv, numbers_as_text
from mlphylo.models.protein.pam import MutationData
from mlphylo.pairwise.distances import Distances
from mlphylo.report.saved import FORMAT_VERSION

PAM_PARTS = (
    "scores",
    "probabilities",
    "odds",
    "counts",
    "mutabilities",
    "differences",
    "dat",
    "json",
)
_TABLE_23 = (1, *range(5, 90, 5))


def _json_matrix(matrix: FloatArray) -> str:
    return (
        "["
        + ",".join(f"[{','.join(row.tolist())}]" for row in numbers_as_text(matrix, "null"))
        + "]"
    )


def _distances_json(found: Distances) -> str:
    head = {
        "format_version": FORMAT_VERSION,
        "method": found.method,
        "names": found.names,
        "warnings": found.warnings,
        "notes": found.notes,
        "concerns": [asdict(concern) for concern in found.concerns],
    }
    if found.original_names:
        head["original_names"] = found.original_names
    plural = {"distance": "distances", "variance": "variances", "rate": "rates"}
    parts = [json.dumps(head)[:-1]]
    parts += [
        f'"{plural.get(c, c)}": {_json_matrix(found.matrix(c))}'
        for c in found.pairs
        if c != "sites"
    ]
    if found.covariances is not None:
        parts.append(f'"covariances": {_json_matrix(found.covariances)}')
    return ", ".join(parts) + "}\n"


def _distances_phylip(found: Distances) -> str:
    names = [re.sub(r"\s", "_", name) for name in found.names]
    if len(set(names)) < len(names):
        raise InputError("Some names differ only in spaces, which PHYLIP cannot hold. Use TSV.")
    width = max(10, *map(len, names))
    rows = zip(names, numbers_as_text(found.distances, "NA", "{:.6f}"), strict=True)
    return f"{len(names):5}\n" + "".join(
        f"{name:<{width}} {' '.join(row.tolist())}\n" for name, row in rows
    )


def format_distances(found: Distances, style: str = "phylip") -> str:
    """Write distances as a "phylip" matrix, as "tsv" with a row for each pair, or as "json"."""
    writers = {
        "phylip": _distances_phylip,
        "tsv": lambda each: format_tsv(each.table),
        "json": _distances_json,
    }
    if style.lower() not in writers:
        raise InputError(f"There is no format {style!r}: use {listing(writers)}.")
    return writers[style.lower()](found)


def _scorable(data: MutationData, pams: int) -> list[int]:
    """Return the largest set of amino acids among which every score is finite."""
    finite = np.isfinite(data.log_odds(pams))
    kept = list(range(20))
    while kept and not finite[np.ix_(kept, kept)].all():
        kept.pop(int(finite[np.ix_(kept, kept)].sum(axis=0).argmin()))
    if len(kept) < 2 or (data.frequencies.all() and len(kept) < 20 and pams < 20):
        raise InputError(
            f"At {pams} PAMs some changes are impossible and have no score. Go further."
        )
    return kept


def _scores(data: MutationData, pams: int) -> str:
    """An ambiguous letter scores the mean odds of its amino acids, and * the lowest score."""
    kept = _scorable(data, pams)
    letters = [AMINO_ACIDS[k] for k in kept] + (list("BZX") if len(kept) == 20 else [])
    weights = np.array([[AMINO_ACIDS[k] in RESIDUE_LETTERS[c] for k in kept] for c in letters])
    weights = weights * data.frequencies[kept] / (weights @ data.frequencies[kept])[:, None]
    odds = weights @ data.odds(pams)[np.ix_(kept, kept)] @ weights.T
    scores = np.rint(10 * np.log10(odds)).astype(int)
    scores = np.pad(scores, (0, 1), constant_values=scores.min())
    scores[-1, -1], letters = 1, [*letters, "*"]
    lines = [f"# PAM {pams}, 10 log10(odds), from {data.source!a}"]
    if left_out := [acid for acid in AMINO_ACIDS if acid not in letters]:
        lines.append(f"# Too few changes to score: {' '.join(left_out)}")
    rows: Iterable[tuple[str, Iterable[object]]] = [
        (" ", letters),
        *zip(letters, scores, strict=True),
    ]
    return "\n".join(lines + [c + "".join(f"{s:>4}" for s in row) for c, row in rows]) + "\n"


def _square(matrix: AnyArray) -> Table:
    return Table({"amino_acid": list(AMINO_ACIDS)} | dict(zip(AMINO_ACIDS, matrix.T, strict=True)))


def pam_tables(data: MutationData, pams: int) -> dict[str, Table]:
    """Return every table of Dayhoff's procedure."""
    by_acid = {"mutability": data.mutabilities, "frequency": data.frequencies}
    return {
        "counts": _square(data.exchanges),
        "mutabilities": Table(
            {"amino_acid": list(AMINO_ACIDS), "changes": data.exchanges.sum(axis=0)} | by_acid
        ),
        "probabilities": _square(data.probabilities(pams)),
        "odds": _square(data.odds(pams)),
        "differences": Table({"percent_difference": _TABLE_23, "pams": data.distance(_TABLE_23)}),
    }


def format_pam(data: MutationData, part: str = "scores", *, pams: int = 250) -> str:
    """Write one of `PAM_PARTS`: "scores" for aligners, "dat" for `fit`, "json", or a TSV table."""
    if part not in PAM_PARTS:
        raise InputError(f"There is no part {part!r}: use {listing(PAM_PARTS)}.")
    if part == "scores":
        return _scores(data, pams)
    if part == "dat":
        numbers = iter(data.model().numbers or ())
        return "".join(" ".join(repr(next(numbers)) for _ in range(k)) + "\n" for k in range(1, 21))
    tables = pam_tables(data, pams)
    if part != "json":
        return format_tsv(tables[part])
    head = {"format_version": FORMAT_VERSION, "source": data.source, "pams": pams}
    tables["log_odds"] = _square(data.log_odds(pams))
    return json.dumps(head | {name: table.to_lists() for name, table in tables.items()}) + "\n"
