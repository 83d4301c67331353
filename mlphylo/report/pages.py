"""What the page says for each kind of outcome."""

import numpy as np

from mlphylo.data.table import Table
from mlphylo.errors import counted, listing
from mlphylo.fitting.results import Fit, Result
from mlphylo.models.protein.pam import MutationData
from mlphylo.pairwise.distances import Distances
from mlphylo.report import prose
from mlphylo.report.figures import MOST_FITS, Drawing, result_drawings
from mlphylo.report.labels import featured
from mlphylo.report.matrices import pam_tables
from mlphylo.report.page import Page
from mlphylo.report.plots.distances import plot_corrections, plot_heat_map
from mlphylo.report.plots.sites import Regions
from mlphylo.report.plots.trees import plot_tree
from mlphylo.report.site_tests import site_method
from mlphylo.report.tables import data_line, sections, table_section, warnings_of
from mlphylo.simulation.evolution import Simulation
from mlphylo.version import __version__

MOST_PAIRS = 20_000
_DAYHOFF = "Dayhoff, Schwartz and Orcutt 1978"
_METHOD_CREDITS = {
    **dict.fromkeys(("grishin-aa", "grishin-sites", "grishin-both"), "Grishin 1995"),
    "gamma": "Ota and Nei 1994",
    "pam": _DAYHOFF,
    "jc69": "Jukes and Cantor 1969",
    "k2p": "Kimura 1980",
}


def _site_table(fit: Fit) -> Table:
    """Leave out the posteriors where there are too many classes to read."""
    few = 1 < fit.classes.n_rows <= 6
    return Table({k: v for k, v in fit.sites.items() if few or not k.startswith("posterior_")})


def result_page(result: Result, regions: Regions | None) -> Page:
    """Describe fits and tests."""
    names = listing(dict.fromkeys(fit.model for fit in result.fits))
    what = "Model selection" if result.selection else "The verdict" if result.verdict else names
    return Page(
        title=f"{what} for {result.fits[0].data.source}",
        lead=data_line(result),
        findings=prose.findings(result),
        concerns=[concern.message for concern in result.concerns],
        warnings=warnings_of(result),
        sections=sections(result),
        drawings=list(result_drawings(result, regions)),
        sortable_title="Sites",
        sortable={site_method(name).title: table for name, table in result.site_tests.items()}
        | {
            label: _site_table(fit)
            for label, fit in sorted(featured(result, MOST_FITS).items(), key=lambda i: i[1].aic)
            if fit.sites
        },
        methods=prose.methods(result),
        notes=list(dict.fromkeys(note for fit in result.fits for note in fit.notes)),
    )


def distance_page(found: Distances) -> Page:
    """Describe pairwise distances."""
    defined = found.pairs["distance"][np.isfinite(found.pairs["distance"])]
    drawings = [Drawing("distances", "The distances; grey is undefined.", plot_heat_map(found))]
    if found.method.split("-")[0] in ("poisson", "gamma", "grishin", "pam"):
        caption = "How the corrections for proteins differ."
        drawings.append(Drawing("corrections", caption, plot_corrections()))
    credit = f" ({_METHOD_CREDITS[found.method]})" if found.method in _METHOD_CREDITS else ""
    findings = ["No distance is defined."]
    if len(defined):
        low, middle, high = np.quantile(defined, (0, 0.5, 1))
        findings = [
            f"The distances run from {low:.4g} to {high:.4g}, with a median of {middle:.4g}."
        ]
    many = found.pairs.n_rows > MOST_PAIRS
    return Page(
        title=f"Distances by {found.method}",
        lead=f"{len(found.names):,} sequences, {counted(found.pairs.n_rows, 'pair')}."
        + (" They are listed in distances.tsv." if many else ""),
        findings=findings,
        warnings=found.warnings,
        drawings=drawings,
        sortable_title="Pairs",
        sortable={} if many else {"Pairs": found.table},
        methods=f"Distances were estimated with mlphylo {__version__} by {found.method}{credit}.",
        notes=found.notes,
    )


def pam_page(data: MutationData, pams: int) -> Page:
    """Describe PAM matrices."""
    tables = pam_tables(data, pams)
    caption = "How much likelier each pair is in relatives than by chance."
    return Page(
        title=f"PAM {pams}",
        lead=f"From {data.exchanges.sum() / 2:,.1f} accepted mutations in {data.source}.",
        findings=[f"At {pams} PAMs, {data.percent_difference(pams):.1f}% of residues differ."],
        sections=[table_section("Difference against distance", tables.pop("differences"))],
        drawings=[Drawing("log-odds", caption, plot_heat_map(data, pams=pams))],
        sortable_title="Tables",
        sortable=tables,
        methods=f"The matrices were built with mlphylo {__version__} ({_DAYHOFF}).",
        notes=data.notes,
    )


def simulation_page(simulation: Simulation) -> Page:
    """Describe simulated data."""
    alignment, tree = simulation.alignment, simulation.tree
    return Page(
        title="Simulated sequences",
        lead=f"{counted(len(alignment.names), 'sequence')} of {alignment.length:,} characters.",
        drawings=[Drawing("tree", "The true tree.", plot_tree(tree))] if tree else [],
        sortable_title="True classes",
        sortable={"Sites": simulation.sites.where(slice(100_000))},
        methods=f"Sequences were simulated with mlphylo {__version__}. {simulation.settings}",
        notes=simulation.notes,
    )
