"""The classes of sites, and the NEB and BEB lists, for the outfile and for rst."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.codeml.fitted import Fitted
from mlphylo.fitting.selected_sites import averaged_posteriors, candidate_logs
from mlphylo.models.codon.beb_grids import UNIT, Grid, three_class_grid

_TITLES = {
    "NEB": "Naive Empirical Bayes (NEB)",
    "BEB": "Bayes Empirical Bayes (BEB)",
}


@dataclass(frozen=True, eq=False)
class Posteriors:
    """What one method says of each site.

    Attributes:
        classes: (site, class) the probability of each class.
        positive, mean, deviation: (site) the probability of ω > 1, and ω's mean and spread.
    """

    method: str
    classes: FloatArray
    positive: FloatArray
    mean: FloatArray
    deviation: FloatArray


def columns(values: Iterable[float], width: int = 9, digits: int = 5) -> str:
    """Write numbers in columns. One that is too wide still has a space before it."""
    return "".join(f" {value:{width - 1}.{digits}f}" for value in values)


def class_table(fitted: Fitted) -> list[str]:
    """Return the proportion and the ω of each site class."""
    weights, omegas = fitted.classes()
    # Readers take three digits before the point, and codeml's own limit is 999.
    omegas = np.minimum(omegas, 999)
    lines = ["", f"MLEs of dN/dS (w) for site classes (K={len(weights)})", ""]
    if fitted.branch_model == 0:
        return [*lines, f"p: {columns(weights)}", f"w: {columns(omegas[0])}", ""]
    if fitted.branch_model == 2:
        names, kinds = ["0", "1", "2a", "2b"], ["background w", "foreground w"]
    else:
        names = [str(k) for k in range(len(weights))]
        kinds = [f"branch type {k}:" for k in range(len(omegas))]
    lines += ["site class     " + "".join(f"{name:>10}" for name in names)]
    rows = zip(["proportion", *kinds], [weights, *omegas], strict=True)
    return [*lines, *(f"{name:<15} {columns(row, 10)}" for name, row in rows), ""]


def _clade_grid() -> Grid:
    """codeml's prior for clade model C with two types of branch, each with an ω in (0, 3)."""
    shared = np.append(UNIT, 1)
    first, second = np.divmod(np.arange(100), 10)
    omega = np.array([np.append(shared, 3 * UNIT[first]), np.append(shared, 3 * UNIT[second])])
    low, pair = np.divmod(np.arange(1000), 100)
    choices = np.column_stack([low, np.full(1000, 10), 11 + pair])
    return Grid(omega, three_class_grid().shares, choices)


def _summary(
    method: str, classes: FloatArray, chances: FloatArray, omega: FloatArray
) -> Posteriors:
    mean = chances @ omega
    deviation = np.sqrt(np.maximum(chances @ omega**2 - mean**2, 0))
    return Posteriors(method, classes, chances @ (omega > 1), mean, deviation)


def site_posteriors(fitted: Fitted) -> list[Posteriors]:
    """Return NEB for a model with site classes, and BEB too if it has a prior."""
    if not fitted.site_model:
        return []
    naive, omegas = fitted.fit.site_posteriors, fitted.classes()[1]
    found = [_summary("NEB", naive, naive, omegas[-1])]
    grid = fitted.codon_model.grid()
    if (fitted.branch_model, fitted.site_model, len(omegas)) == (3, 2, 2):
        grid = _clade_grid()
    if grid is None or fitted.fixed_omega is not None:
        return found
    setup = fitted.setup
    logs = candidate_logs(
        fitted.problem, setup, fitted.peak, fitted.codon_model, grid, fitted.threads
    )
    shares = averaged_posteriors(grid, np.exp(logs - logs.max(axis=0)), setup.patterns.counts)
    chances = shares.T[setup.patterns.of_site]
    classes = np.column_stack([chances[:, np.unique(own)].sum(axis=1) for own in grid.choices.T])
    return [*found, _summary("BEB", classes, chances, grid.omega[-1])]


def _site_labels(fitted: Fitted, width: int) -> list[str]:
    """codeml counts the sites that cleandata leaves, and writes * for an unknown residue."""
    residues = fitted.fit.sites["reference_residue"]
    return [f"{k:{width}} {residue.replace('X', '*')}" for k, residue in enumerate(residues, 1)]


def _first_sequence(fitted: Fitted) -> str:
    return f"(amino acids refer to 1st sequence: {fitted.fit.data.reference})"


def _has_positive_class(fitted: Fitted, found: Posteriors) -> bool:
    return fitted.branch_model != 3 and (found.method == "BEB" or bool(found.positive.any()))


def _positive_rows(fitted: Fitted, found: Posteriors) -> list[str]:
    labels, rows = _site_labels(fitted, 6), []
    for site in np.flatnonzero(found.positive > 0.5):
        chance = found.positive[site]
        stars = "**" if chance > 0.99 else "*" if chance > 0.95 else ""
        if fitted.branch_model:
            rows.append(f"{labels[site]} {chance:.3f}{stars}")
            continue
        spread = f" +- {found.deviation[site]:.3f}" if found.method == "BEB" else ""
        rows.append(f"{labels[site]} {chance:10.3f}{stars:<2} {found.mean[site]:11.3f}{spread}")
    return rows


def selected_sites(fitted: Fitted, found: Posteriors) -> list[str]:
    """Return the outfile's list of the sites that more likely than not have ω > 1."""
    if not _has_positive_class(fitted, found):
        return []
    lines = ["", f"{_TITLES[found.method]} analysis"]
    if found.method == "BEB":
        lines[-1] += " (Yang, Wong & Nielsen 2005. Mol. Biol. Evol. 22:1107-1118)"
    if fitted.branch_model:
        lines += ["Positive sites for foreground lineages Prob(w>1):"]
    else:
        lines += ["Positively selected sites (*: P>95%; **: P>99%)", _first_sequence(fitted), ""]
        lines += ["            Pr(w>1)     post mean +- SE for w", ""]
    lines += [*_positive_rows(fitted, found), "", ""]
    if found.method == "BEB":  # Scripts read the list as far as "The grid".
        lines += ["The grid is that of Yang, Wong & Nielsen; its posterior is left out.", ""]
    return lines


def every_site(fitted: Fitted, found: Posteriors) -> list[str]:
    """Return rst's table, with each site's probability of each class."""
    title = f"{_TITLES[found.method]} probabilities for {found.classes.shape[1]} classes (class)"
    by_site = fitted.branch_model == 0
    positive = by_site and _has_positive_class(fitted, found)
    last: FloatArray = np.empty(0)
    if by_site:
        title += " & postmean_w"
    if positive and found.method == "NEB":
        title += " & P(w>1)"
        last = found.positive
    lines = ["", title, _first_sequence(fitted), ""]
    for site, label in enumerate(_site_labels(fitted, 4)):
        chances = found.classes[site]
        line = f"{label}  {columns(chances, 8)} ({chances.argmax() + 1:2})"
        if by_site:
            line += f" {found.mean[site]:6.3f}{columns(last[site : site + 1], 7, 3)}"
        if by_site and found.method == "BEB":
            line += f" +- {found.deviation[site]:6.3f}"
        lines.append(line)
    if positive:
        lines += ["", "Positively selected sites", "", "\tProb(w>1)  mean w", ""]
        lines += _positive_rows(fitted, found)
    if found.method == "NEB":
        lines += ["", f"lnL = {fitted.fit.log_likelihood:12.6f}"]
    return [*lines, ""]
