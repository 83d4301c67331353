"""Figures of distances and PAM matrices."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from mlphylo import corrections
from mlphylo.data.alphabet import AMINO_ACIDS
from mlphylo.models.protein.pam import MutationData
from mlphylo.pairwise.distances import Distances
from mlphylo.report.plots import canvas

MOST_NAMES = 40
MOST_CELLS = 600


def plot_corrections(*, ax: Axes | None = None) -> Axes:
    """Draw the protein distances against Dayhoff's points, as in Figure 1 of Grishin (1995)."""
    ax = canvas.axes(ax, 4)
    curves = {
        "Poisson": corrections.poisson,
        "gamma, α = 2.029": corrections.gamma,
        "rates vary: amino acids": corrections.grishin_aa,
        "rates vary: sites": corrections.grishin_sites,
        "rates vary: both": corrections.grishin_both,
    }
    identity, lines = np.linspace(0.1, 1, 200), []
    for k, correction in enumerate(curves.values()):
        dashes = canvas.DASHES[k % len(canvas.DASHES)]
        lines += ax.plot(identity, correction(identity), color=canvas.COLOURS[k], linestyle=dashes)
    points = np.arange(15, 100, 5) / 100
    lines += ax.plot(points, corrections.pam(points), "o", color="black", markersize=4)
    canvas.legend(ax, lines, [*curves, "Dayhoff's matrix"])
    ax.set(xlim=(0, 1), ylim=(0, 4))
    ax.set(xlabel="Fraction of identical residues, q", ylabel="Substitutions per site, d")
    return ax


def plot_heat_map(
    source: Distances | MutationData, *, ax: Axes | None = None, pams: int = 250
) -> Axes:
    """Draw a matrix of distances, or the log odds at `pams`. An undefined cell is grey."""
    ax = canvas.axes(ax, 6.2)
    if isinstance(source, Distances):
        names, matrix, title = list(source.names), source.distances, "Substitutions per site"
        shades, limits = colormaps["viridis"], (0.0, float(np.nanmax(matrix)) or 1.0)
    else:
        names, matrix = list(AMINO_ACIDS), source.log_odds(pams)
        reach = np.abs(matrix[np.isfinite(matrix)]).max(initial=1)
        title, shades, limits = f"10 log₁₀ odds at {pams} PAMs", colormaps["RdBu"], (-reach, reach)
    stride = math.ceil(len(names) / MOST_CELLS)
    image = ax.imshow(
        np.ma.masked_invalid(matrix[::stride, ::stride]),
        shades.with_extremes(bad="#bbbbbb"),
        interpolation="none",
        extent=(0.5, len(names) + 0.5, len(names) + 0.5, 0.5),
    )
    image.set_clim(*limits)
    if len(names) <= MOST_NAMES:
        places, labels = range(1, len(names) + 1), [canvas.label(name, 16) for name in names]
        style: dict[str, Any] = canvas.LITERAL | {"fontsize": 9 if len(names) <= 26 else 6}
        ax.set_xticks(places, labels, rotation=90 if max(map(len, labels)) > 1 else 0, **style)
        ax.set_yticks(places, labels, **style)
    else:
        drawn = f" (1 in {stride} is drawn)" if stride > 1 else ""
        ax.set(xlabel=f"Sequence{drawn}", ylabel="Sequence")
    ax.figure.colorbar(image, ax.inset_axes((1.03, 0.2, 0.03, 0.6)), label=title)
    return ax
