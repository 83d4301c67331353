"""Which sites each test of single sites calls, and how to say so."""

from typing import Any, NamedTuple

import numpy as np

from mlphylo.arrays import BoolArray
from mlphylo.data.table import Table
from mlphylo.errors import counted, listing
from mlphylo.fitting.results import LEVEL, NO_VARIATION

SITE_LEVEL = 0.1
"""HyPhy's threshold for one site's p-value."""

FUBAR_LEVEL = 0.9


class SiteMethod(NamedTuple):
    """A test of single sites: its name, what a called site shows, and its source."""

    title: str
    claim: str
    citation: str


SITE_METHODS = {
    "fel": SiteMethod("FEL", "ω > 1", "Kosakovsky Pond and Frost 2005"),
    "contrast-fel": SiteMethod(
        "Contrast-FEL",
        "an ω that differs among the sets of branches",
        "Kosakovsky Pond et al. 2021",
    ),
    "meme": SiteMethod("MEME", "ω > 1 on some branches", "Murrell et al. 2012"),
    "fubar": SiteMethod("FUBAR", "ω > 1", "Murrell et al. 2013"),
}


def site_method(name: str) -> SiteMethod:
    """Return the description of a method, even one that a later release saved."""
    return SITE_METHODS.get(name, SiteMethod(name, "a signal", ""))


def called(name: str, table: Table) -> BoolArray:
    """Mark the sites that pass HyPhy's threshold, which makes no allowance for their number."""
    if "p_positive" in table:
        return table["p_positive"] >= FUBAR_LEVEL
    low = table["p_value"] <= SITE_LEVEL
    return low & (table["beta"] > table["alpha"]) if name == "fel" else low


def confirmed(name: str, table: Table) -> BoolArray:
    """Mark the called sites that remain at a false discovery rate of 5%, for a method with q."""
    return called(name, table) & (table["q_value"] < LEVEL)


def site_name(row: dict[str, Any]) -> str:
    """Name a site as a residue of the reference, such as V116; by its codon if that has a gap."""
    if row["reference_position"] is None:
        return f"codon {row['site']}"
    return f"{row['reference_residue']}{row['reference_position']:.0f}"


def site_names(table: Table) -> str:
    """List a table's sites."""
    return listing(map(site_name, table.rows()), 20) or "none"


def _untested(table: Table) -> Table:
    """Return the sites for which the method could estimate nothing, and says why."""
    return table.where(np.isnan(table["beta"]) & (table["flag"] != ""))


def untested_sentences(name: str, table: Table) -> list[str]:
    """Say which sites one method could not test, for each reason."""
    untested, sentences = _untested(table), []
    for reason in dict.fromkeys(untested["flag"].tolist()):
        sites = untested["site"][untested["flag"] == reason].tolist()
        where = f"{counted(len(sites), 'codon')} ({listing(sites)})"
        sentences.append(f"{site_method(name).title} can estimate nothing at {where}: {reason}.")
    return sentences


def site_sentences(name: str, table: Table, doubt: str) -> list[str]:
    """Say what one method found, and what it could not test. `doubt` follows any called sites."""
    if NO_VARIATION in table["flag"]:
        return [f"{site_method(name).title} has nothing to test: {NO_VARIATION}."]
    return [_calls(name, table, doubt), *untested_sentences(name, table)]


def _calls(name: str, table: Table, doubt: str) -> str:
    method, sites = site_method(name), table.where(called(name, table))
    start = f"{method.title} finds {method.claim} at {counted(sites.n_rows, 'site')}"
    listed = f": {site_names(sites)}{doubt}." if sites.n_rows else "."
    if "q_value" not in table:
        return f"{start} with a probability of {FUBAR_LEVEL} or more{listed}"
    text = f"{start} with p ≤ {SITE_LEVEL}{listed}"
    if not sites.n_rows:
        return text
    sure = site_names(table.where(confirmed(name, table)))
    return (
        f"{text} Some are expected by chance; at a false discovery rate of 5% there remain: {sure}."
    )
