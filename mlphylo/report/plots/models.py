"""Figures that compare models, or show what one has estimated."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mlphylo.arrays import FloatArray
from mlphylo.errors import InputError
from mlphylo.fitting.results import Fit, Result
from mlphylo.models.codon.site_classes import acceptance_rates
from mlphylo.report.plots import canvas


def comparable(result: Result) -> list[Fit]:
    """Return the fits to the same data as the first."""
    return [fit for fit in result.fits if fit.data.fingerprint == result.fits[0].data.fingerprint]


def plot_complexity(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw lnL against the number of parameters, as in Figure 2 of Yang (2000).

    A1, A2, … are joined by one line, and B1, B2, … by another.
    """
    canvas.expect(result, Result)
    ax = canvas.axes(ax)
    series: dict[str, list[Fit]] = defaultdict(list)
    for fit in sorted(comparable(result), key=lambda fit: fit.n_parameters):
        series[fit.presentation.series or fit.model].append(fit)
    lines, names = [], []
    for k, fits in enumerate(series.values()):
        lines += ax.plot(
            [fit.n_parameters for fit in fits],
            [fit.log_likelihood for fit in fits],
            color=canvas.COLOURS[k % len(canvas.COLOURS)],
            marker=canvas.MARKERS[k % len(canvas.MARKERS)],
        )
        names.append(", ".join(fit.model for fit in fits))
    canvas.legend(ax, lines, names)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.set(xlabel="Parameters", ylabel="lnL")
    return ax


def plot_acceptance(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Draw ω against amino-acid distance for each class of Bk, as in Figure 3 of Yang (2000)."""
    canvas.expect(fit, Fit)
    if not fit.presentation.distance:
        raise InputError(
            f"Under {fit.model}, ω does not depend on distance. Give a fit of B1, B2, …."
        )
    ax = canvas.axes(ax)
    (name, furthest), relative = fit.presentation.distance, np.linspace(0, 1, 200)
    lines, names = [], []
    for k, row in enumerate(fit.classes.rows()):
        lines += ax.plot(
            relative * furthest,
            acceptance_rates(relative, row["a"], row["b"]),
            color=canvas.COLOURS[k % len(canvas.COLOURS)],
            linestyle=canvas.DASHES[k % len(canvas.DASHES)],
        )
        names.append(f"class {row['class']}: {row['proportion']:.0%} of sites")
    canvas.legend(ax, lines, names)
    ax.set(xlabel=f"{name} distance", ylabel="ω", xlim=(0, furthest), ylim=(0, None))
    return ax


def plot_ranking(result: Result, *, ax: Axes | None = None, top: int = 20) -> Axes:
    """Draw how far the `top` models lie behind the best: by `select`'s criterion, or else AIC."""
    canvas.expect(result, Result)
    if result.selection:
        criterion, ranking = result.selection.criterion, result.selection.ranking
        scores = [
            (row["score"], row["model"]) for row in ranking.rows() if row["score"] is not None
        ]
    else:
        criterion, scores = "AIC", sorted((fit.aic, fit.model) for fit in comparable(result))
    shown = scores[: max(top, 1)]
    ax = canvas.axes(ax, 0.9 + 0.24 * len(shown))
    behind = [score - scores[0][0] for score, _ in shown]
    bars = ax.barh(range(len(shown)), behind, color=canvas.BLUE, height=0.65)
    ax.bar_label(bars, ["best", *(f"{gap:,.1f}" for gap in behind[1:])], padding=3, fontsize=9)
    ax.set_yticks(range(len(shown)), [canvas.label(name) for _, name in shown], **canvas.LITERAL)
    ax.set(xlim=(0, 1.15 * max(*behind, 1)), ylim=(len(shown) - 0.4, -0.6))
    of_all = f" (the best {len(shown)} of {len(scores)} models)" if len(shown) < len(scores) else ""
    ax.set_xlabel(f"Δ{criterion}{of_all}")
    return ax


def plot_p_values(p_values: FloatArray, *, ax: Axes | None = None) -> Axes:
    """Draw how many genes have each p-value."""
    ax = canvas.axes(ax, 2.8)
    ax.hist(p_values[np.isfinite(p_values)], 20, range=(0, 1), color=canvas.BLUE, edgecolor="white")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="p", ylabel="Genes", xlim=(0, 1))
    return ax
