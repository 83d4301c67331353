"""Pairs of sequences in codeml's layout: its lists, and the 2ML and 2NG matrices."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.codeml.site_lists import columns
from mlphylo.data.table import Table
from mlphylo.models.codon.model import MAX_OMEGA

MAX_RATIO = 99.0
"""What codeml writes for the ω of a pair without synonymous changes."""


def matrix(names: Sequence[str], values: FloatArray) -> list[str]:
    """Write a lower triangle, with codeml's −1 for a value that is undefined."""
    shown = np.where(np.isfinite(values), values, -1.0)
    rows = (f"{name:<20} {columns(shown[k, :k], 8, 4)}" for k, name in enumerate(names))
    return [f"{len(names):6}", *rows]


def counted_table(names: Sequence[str], counted: Mapping[str, FloatArray]) -> list[str]:
    """Return the outfile's table of Nei and Gojobori's estimates."""
    with np.errstate(divide="ignore", invalid="ignore"):
        cells = np.stack([counted["dN"] / counted["dS"], counted["dN"], counted["dS"]], axis=-1)
    cells = np.where(np.isfinite(cells), cells, -1.0)
    lines = ["", "Nei & Gojobori 1986. dN/dS (dN, dS)", "(These come from counting, and the"]
    lines += ["likelihood does not use them. For pairs by likelihood, set runmode = -2.)", ""]
    for k, name in enumerate(names):
        row = "".join(f"{w:7.4f} ({dn:.4f} {ds:.4f})" for w, dn, ds in cells[k, :k].tolist())
        lines.append(f"{name:<19} {row}")
    return [*lines, ""]


def _in_order(names: Sequence[str], pairs: Table) -> list[tuple[int, int, dict[str, Any]]]:
    """Return each pair's later and earlier sequence number, and its row, in codeml's order."""
    numbers = {name: k for k, name in enumerate(names, 1)}
    found = []
    for row in pairs.rows():
        unbounded = bool(row["dn"]) if row["omega"] is None else row["omega"] >= MAX_OMEGA
        if unbounded:
            row["omega"] = MAX_RATIO
        earlier, later = sorted((numbers[row["first"]], numbers[row["second"]]))
        found.append((later, earlier, {k: -1.0 if v is None else v for k, v in row.items()}))
    return sorted(found, key=lambda each: each[:2])


def pair_files(names: Sequence[str], pairs: Table, fixed: Collection[str]) -> dict[str, list[str]]:
    """Return the lines that pairs add to each file."""
    free = [name for name in ("t", "kappa", "omega") if name not in fixed]
    main, summary = [], []
    rst = ["", "pairwise comparison (Goldman & Yang 1994)"]
    rst += ["seq seq        N       S       dN       dS     dN/dS   Paras."]
    matrices = {name: np.zeros((len(names), len(names))) for name in ("t", "dN", "dS")}
    for later, earlier, row in _in_order(names, pairs):
        estimates, score = [row[name] for name in free], row["log_likelihood"]
        main += [
            *("", "", f"{later} ({names[later - 1]}) ... {earlier} ({names[earlier - 1]})"),
            *(f"lnL = {score:11.6f}", columns(estimates), ""),
            f"t= {row['t']:6.4f}  S= {row['s_sites']:7.1f}  N= {row['n_sites']:7.1f}  "
            f"dN/dS= {row['omega']:7.4f}  dN = {row['dn']:6.4f}  dS = {row['ds']:6.4f}",
        ]
        rst.append(
            f"{later:3} {earlier:3}{columns([row['n_sites'], row['s_sites']], 9, 1)}"
            f"{columns([row['dn'], row['ds'], row['omega'], *estimates], 9, 4)} {score:9.3f}"
        )
        summary += [*(f"{value:.4f}" for value in estimates), f"{score:.3f}"]
        summary += [f"{row['dn']:.4f}", f"{row['ds']:.4f}"]
        for name, values in matrices.items():
            values[later - 1, earlier - 1] = row[name.lower()]
    written = {f"2ML.{name}": matrix(names, values) for name, values in matrices.items()}
    return written | {"outfile": main, "rst": rst, "rst1": summary}
