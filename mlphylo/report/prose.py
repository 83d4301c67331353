"""A result in sentences: what it says, and how it was obtained."""

from collections.abc import Iterator

from mlphylo.errors import counted, listing
from mlphylo.inference.results import Fit, LikelihoodRatioTest, Result
from mlphylo.models.protein import MATRICES, published
from mlphylo.report.labels import fit_labels
from mlphylo.report.tables import estimate, probability, symbol

LEVEL = 0.05
_YANG_2000 = "Yang 2000"
_SITE_MODELS = "Nielsen and Yang 1998; Yang, Nielsen, Goldman and Pedersen 2000"
_CREDITS = {
    "B": _YANG_2000,
    **dict.fromkeys(("A", "M1a", "M2a", "beta"), _SITE_MODELS),
    **dict.fromkeys(("branch", "free-ratio"), "Yang 1998"),
    "branch-site": "Zhang, Nielsen and Yang 2005",
    "clade-C": "Bielawski and Yang 2004",
    "SellaHirsh": "with the fixation probability of Sella and Hirsh 2005, and Grantham 1974",
    "JC": "Jukes and Cantor 1969",
    "K2P": "Kimura 1980",
    "F81": "Felsenstein 1981",
    "HKY": "Hasegawa, Kishino and Yano 1985",
    "TN93": "Tamura and Nei 1993",
    "GTR": "Tavaré 1986",
}


def _claim(test: LikelihoodRatioTest) -> str:
    """Say what a significant test is evidence of, or nothing if the pair has no plain meaning."""
    null, alternative = test.null, test.alternative
    family, same = alternative.settings["family"], null.settings == alternative.settings
    if null.fixed != alternative.fixed or same:
        return ""
    one_ratio = null.settings["family"] == "A" and null.classes.n_rows == 1
    if "beb_positive" in alternative.sites and null.settings["family"] != "A":
        where = " on the marked branches" * (family == "branch-site")
        # M8 can beat M7 through a class at ω = 1, which is not positive selection.
        omega = alternative.parameters.get("omega2", alternative.parameters.get("omega", 1))
        return f"some sites are under positive selection{where}" * (
            omega > 1 or test.p_value > LEVEL
        )
    if family in ("branch", "free-ratio"):
        return "ω differs among branches"
    if family == "clade-C" and null.settings["family"] == "M2a":
        return "selection on some sites differs between the clades"
    if family == "B" and null.settings["family"] == "A":
        equal = null.classes.n_rows == alternative.classes.n_rows
        return "similar amino acids replace each other more readily" * equal
    if family == null.settings["family"] and family in ("A", "B"):
        count = null.classes.n_rows
        return (
            f"there are more than {count} kinds of site" if count > 1 else "ω differs among sites"
        )
    return "ω differs among sites" * one_ratio


def _verdict(test: LikelihoodRatioTest, labels: dict[int, str]) -> str:
    null, alternative = (labels.get(id(fit), fit.model) for fit in (test.null, test.alternative))
    p_value, basis = test.p_value, "χ²"
    if test.p_value_bootstrap is not None:
        p_value, basis = test.p_value_bootstrap, "parametric bootstrap"
    claim, better = _claim(test), p_value < LEVEL
    text = f"{alternative} {'fits' if better else 'does not fit'} significantly better than {null}"
    text += f" (p = {probability(p_value)}, {basis})".replace("= <", "< ")
    if claim:
        text += f": {'evidence' if better else 'no evidence'} that {claim}"
    if basis == "χ²" and not better and (test.p_value_mixture or 1) < LEVEL:
        text += f". By the less conservative χ² mixture, p = {probability(test.p_value_mixture)}"
    if better and "positive selection" in claim:
        sites = test.alternative.sites
        sure = sites["site"][sites["beb_positive"] > 0.95].tolist()
        text += f". Sites with a probability above 0.95: {listing(sure, 20) or 'none'}"
    return text + "."


def _estimates(fit: Fit) -> str:
    return listing(f"{symbol(name)} = {estimate(fit, name)}" for name in fit.parameters)


def findings(result: Result) -> list[str]:
    """Return the conclusions, at the 5% level."""
    first = result.fits[0]
    if result.scan:
        found = result.scan["branch"][result.scan["p_holm"] < LEVEL].tolist()
        return [
            f"Of {counted(result.scan.n_rows, 'branch', 'branches')} tested, these show positive "
            f"selection after Holm's correction: {listing(found, 20) or 'none'}."
        ]
    if result.trees:
        best = next(result.trees.rows())
        root = f", rooted on {best['root']}," if best["root"] else ""
        return [f"Tree {best['tree']}{root} fits best, in {best['support']:.0%} of resamplings."]
    if chosen := result.selection:
        sentences = [
            f"Of {counted(len(result.fits), 'model')}, {first.model} is best by "
            f"{chosen.criterion}, with {chosen.ranking['weight'][0]:.0%} of the weight. The "
            f"{chosen.confidence:.0%} confidence set is {listing(chosen.confidence_set)}."
        ]
        rows = (row for row in chosen.ranking.rows() if row.get("prediction_delta") == 0)
        return sentences + [f"{row['model']} predicts hidden residues best." for row in rows][:1]
    labels = fit_labels(result.fits)
    sentences = [_verdict(test, labels) for test in result.tests]
    if len(result.fits) == 1:
        estimates = f", at {_estimates(first)}" if first.parameters else ""
        sentences.append(f"{first.model} has lnL {first.log_likelihood:.3f}{estimates}.")
    elif len({fit.data.fingerprint for fit in result.fits}) == 1:
        lowest = min(result.fits, key=lambda fit: fit.aic)
        sentences.append(f"{labels[id(lowest)]} has the lowest AIC.")
    return sentences or ["The models read the data differently, so they are not compared."]


def _credit(fit: Fit) -> str:
    settings = fit.settings
    if settings.get("matrix") in MATRICES and not settings["numbers"]:
        return published(settings["matrix"])[1].replace(" (", " ").replace(")", "")
    if settings["family"] == "A" and not settings["alias"]:
        return _YANG_2000
    return _CREDITS.get(settings.get("scheme", settings["family"]), "")


def _method_sentences(result: Result) -> Iterator[str]:
    fits, first = result.fits, result.fits[0]
    by_credit: dict[str, dict[str, None]] = {}
    for fit in fits:
        by_credit.setdefault(_credit(fit), {})[fit.model.split("+")[0]] = None
    named = (
        ", ".join(names) + f" ({credit})" * bool(credit) for credit, names in by_credit.items()
    )
    yield f"These models were fitted by maximum likelihood with mlphylo {result.version}:"
    yield "; ".join(named) + "."
    if codon := [fit for fit in fits if fit.data.reading == "codon"]:
        schemes = listing(dict.fromkeys(fit.settings["frequencies"] for fit in codon))
        yield (
            f"Codon models follow Goldman and Yang (1994), with {schemes} frequencies and NCBI "
            f"genetic code {first.data.code}."
        )
    if any(fit.settings.get("distance") == "miyata" for fit in fits):
        yield "Amino-acid distances are those of Miyata, Miyazawa and Yasunaga (1979)."
    if counts := sorted({fit.settings.get("gamma_classes", 0) for fit in fits} - {0}):
        yield f"+G is a gamma distribution of rates in {listing(counts)} classes (Yang 1994)."
    treatment = "left out, with their sites" if first.data.drop_incomplete else "missing data"
    lengths = "held at the tree's values" if first.fixed_branch_lengths else "estimated"
    yield f"Gaps and ambiguities were {treatment}, and branch lengths were {lengths}."
    held = {f"{symbol(n)} = {fit.parameters[n]:g}": None for fit in fits for n in fit.fixed}
    if held:
        yield f"These were fixed: {listing(held, 20)}."
    if result.tests:
        yield "Nested models were compared by likelihood-ratio tests."
    if sizes := {len(test.replicates) for test in result.tests} - {0}:
        yield f"The parametric bootstrap had {listing(sizes)} replicates."
    if any("beb_positive" in fit.sites for fit in fits):
        yield "Sites were classified by Bayes empirical Bayes (Yang, Wong and Nielsen 2005)."
    if result.scan:
        yield "Each branch was tested in turn, with the correction of Holm (1979)."
    if result.selection:
        yield f"{counted(len(fits), 'model')} were ranked by {result.selection.criterion}."
    yield f"The random seed was {first.seed}."


def methods(result: Result) -> str:
    """Return a paragraph from which the analysis can be repeated."""
    return " ".join(_method_sentences(result))
