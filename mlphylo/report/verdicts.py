"""A verdict in words."""

from mlphylo.errors import listing
from mlphylo.fitting.results import DOUBTFUL, NONE, NOTHING_TO_TEST, Result, Verdict
from mlphylo.report.site_tests import site_names
from mlphylo.report.tables import probability

_EXPLANATIONS = {
    "misalignment": "it is gone once the stretches that look misaligned are masked. Correct those",
    "synonymous rate variation": (
        "it is gone once synonymous rates may vary among sites. Some sites change quickly, but "
        "they do so silently too"
    ),
    "multiple hits": (
        "it is gone once two or three bases of a codon may change in one step, which by itself "
        "looks like a burst of selection"
    ),
    "alignment error": (
        "it is gone once a few codons may be errors of sequencing or alignment. Look at those sites"
    ),
}


def _p(value: float) -> str:
    return f"p = {probability(value)}".replace("= <", "< ")


def tested_branches(result: Result) -> str:
    """Name the branches that were tested."""
    tree = result.fits[-1].tree
    marked = [name for name, mark in zip(tree.branch_names, tree.marks, strict=True) if mark]
    return f"on the branches to {listing(marked, 5)}" if marked else "on any branch"


def why_untestable(result: Result) -> str:
    """Return the reason that a verdict had nothing to test, or else an empty string."""
    return next((note for note in result.tests[0].notes if note.endswith(NOTHING_TO_TEST)), "")


def verdict_sentences(result: Result, verdict: Verdict) -> list[str]:
    """Return the answer, its grounds, and the sites."""
    checks, where = list(verdict.checks.rows()), tested_branches(result)
    if reason := why_untestable(result):
        return [f"Verdict: {verdict.finding}. {reason}"]
    if verdict.finding == NONE:
        return [
            f"Verdict: none. There is no evidence of positive selection {where} "
            f"({_p(verdict.p_value)})."
        ]
    sites = f"{site_names(verdict.sites)}, in {result.fits[0].data.reference}"
    if verdict.finding == DOUBTFUL:
        why = _EXPLANATIONS.get(verdict.artefact, "it does not survive a check")
        sentences = [
            f"Verdict: doubtful, because of {verdict.artefact}. There is a signal of positive "
            f"selection ({_p(checks[0]['p_value'])}), but {why} ({_p(verdict.p_value)})."
        ]
        return [*sentences, f"The signal came from {sites}."] if verdict.sites.n_rows else sentences
    omega, share = checks[-1]["omega"], checks[-1]["proportion"]
    size = "an ω too large to estimate" if omega is None else f"ω = {omega:.3g}"
    place = where.replace("any branch", "some branches")
    return [
        f"Verdict: selection. The gene is under positive selection {place} "
        f"({_p(verdict.p_value)}), even if synonymous rates vary, several bases change at once, "
        "and a few codons are errors.",
        f"On a tested branch, {share:.1%} of the sites have {size}.",
        f"The sites with strong evidence are {sites}."
        if verdict.sites.n_rows
        else "No single site has strong evidence.",
    ]
