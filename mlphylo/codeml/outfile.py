"""codeml's main result file. Readers match these labels letter for letter."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from mlphylo.codeml.fitted import Fitted
from mlphylo.codeml.site_lists import Posteriors, class_table, columns, selected_sites
from mlphylo.data.sites import Sites
from mlphylo.models.base import Model
from mlphylo.version import __version__

MAKER = f"made by mlphylo {__version__}, not by PAML"
_BRANCH_MODELS = (
    "One dN/dS ratio",
    "free dN/dS Ratios for branches",
    "several dN/dS ratios for branches",
    "NSbranch3",
)
SITE_MODELS = {
    0: "one-ratio",
    1: "NearlyNeutral",
    2: "PositiveSelection",
    3: "discrete",
    7: "beta",
    8: "beta&w>1",
    22: "M2a_rel",
}
_FREQUENCIES = {"equal": "Fequal", "F61": "Fcodon"}


def frequency_name(model: Model) -> str:
    """Return codeml's name for a model's codon frequencies."""
    settings = model.settings()
    name = settings["mutation"].removesuffix("+FO") if settings.get("mutation") else None
    name = name or settings["frequencies"]
    return _FREQUENCIES.get(name, name)


def _title(sites: Sites, source: str) -> str:
    program = "CODONML" if sites.alphabet.reading == "codon" else "AAML"
    return f"{program} (in paml version 4.9j's layout; {MAKER})  {source}"


def _size(sites: Sites) -> str:
    return f"ns = {len(sites.names):3}  ls = {len(sites.columns):3}"


def sizes(sites: Sites) -> list[str]:
    """Return the fields that open rst1: sequences, sites, patterns and the share of G and C."""
    counts = [len(sites.names), len(sites.columns), np.unique(sites.codes, axis=1).shape[1]]
    if sites.alphabet.reading != "codon":
        return [str(count) for count in counts]
    strong = [(codon.count("G") + codon.count("C")) / 3 for codon in sites.alphabet.states]
    return [*map(str, counts), f"{np.average(strong, weights=sites.state_counts()):.4f}"]


def codon_heading(
    sites: Sites,
    source: str,
    model: Model,
    fixed: dict[str, float | None],
    fits: Sequence[Fitted] = (),
) -> list[str]:
    """Name the model and the sequences. `fits` has one fit of each model, and none for pairs."""
    held = "\n".join(
        f" {name} = {value:.3f} fixed" for name, value in fixed.items() if value is not None
    )
    clock = " Global clock " if model.clock else ""
    lines = [
        _title(sites, source),
        f"Model: {_BRANCH_MODELS[fits[0].branch_model if fits else 0]}, {clock}{held}",
        f"Codon frequency model: {frequency_name(model)}",
    ]
    if len(fits) > 1:
        lines.append("Site-class models: ")
    elif fits and fits[0].site_model:
        lines.append(f"Site-class models:  {_site_model(fits[0], counted=fits[0].site_model > 2)}")
    names = (f"#{k}: {name}" for k, name in enumerate(sites.names, 1))
    counts = dict(zip(sites.alphabet.states, sites.state_counts().tolist(), strict=True))
    usage = (" | ".join(f"{c} {counts.get(c, 0):7}" for c in row) for row in _codon_rows())
    return [*lines, _size(sites), "", *names, "", "Sums of codon usage counts", *usage, ""]


def _codon_rows() -> list[list[str]]:
    return [[a + b + c for c in "TCAG"] for a, b in product("TCAG", repeat=2)]


def codon_frequencies(fitted: Fitted) -> list[str]:
    """Return the 64 frequencies in PAML's order. ete3 reads no result before these."""
    known = fitted.fit.frequencies
    rows = (columns([known.get(codon, 0) for codon in row], 12, 8) for row in _codon_rows())
    return ["Codon frequencies under model, for use in evolver (TTT TTC TTA TTG ... GGG):", *rows]


def protein_heading(sites: Sites, source: str, fitted: Fitted) -> list[str]:
    """Name a protein model, and give the likelihood that no model can pass."""
    settings = fitted.fit.settings
    if settings["matrix"] == "Poisson":
        name = "EqualInput" if settings["observed"] else "Poisson"
    else:
        name = "Empirical_F" if settings["observed"] else "Empirical"
    gamma = f"dGamma (ncatG={settings['gamma_classes']}) " if settings["gamma_classes"] else ""
    table = "" if settings["matrix"] == "Poisson" else f" ({settings['matrix']}) "
    lines = [_title(sites, source), f"Model: {name}, {gamma}{table}{_size(sites)}", ""]
    if (sites.codes < sites.n_states).all():
        counts = fitted.setup.patterns.counts
        lines.append(f"ln Lmax (unconstrained) = {counts @ np.log(counts / counts.sum()):.6f}")
    return lines


def _site_model(fitted: Fitted, *, counted: bool) -> str:
    name = SITE_MODELS[fitted.site_model]
    return f"{name} ({fitted.fit.classes.n_rows} categories)" if counted else name


def model_heading(fitted: Fitted) -> list[str]:
    """Open one of several NSsites."""
    name = _site_model(fitted, counted=fitted.site_model > 0)
    return ["", "", f"Model {fitted.site_model}: {name}", ""]


def _branch_table(fitted: Fitted) -> list[str]:
    fit, layout = fitted.fit, fitted.layout
    share = fitted.codon_model.class_omegas(fitted.peak.estimates, fitted.setup.context)[1]
    n, s = 3 * fit.n_sites * share, 3 * fit.n_sites * (1 - share)
    t = layout.divided(fit.tree.lengths)
    dn, ds = layout.divided(fit.branches["dn"]), layout.divided(fit.branches["ds"])
    omega = np.minimum(fitted.branch_omegas[layout.fitted], 999)
    lines = ["", "dN & dS for each branch", ""]
    lines += [" branch          t       N       S   dN/dS      dN      dS  N*dN  S*dS", ""]
    lines += [
        f" {layout.branch_label(b).removeprefix(' ')} {t[b]:8.3f}{columns([n, s], 8, 1)}"
        f"{columns([omega[b], dn[b], ds[b]], 8, 4)}{columns([n * dn[b], s * ds[b]], 6, 1)}"
        for b in layout.branches
    ]
    if not fitted.site_model:
        lines += ["", f"tree length for dN: {dn.sum():12.4f}"]
        lines += [f"tree length for dS: {ds.sum():12.4f}"]
    if fitted.branch_model:
        lines += ["", "dS tree:", layout.with_lengths(fit.branches["ds"])]
        lines += ["dN tree:", layout.with_lengths(fit.branches["dn"]), ""]
        labels = [f" #{value:.6f} " for value in omega]
        lines += ["w ratios as labels for TreeView:", layout.newick(labels)]
    return [*lines, ""]


def _codon_details(fitted: Fitted) -> list[str]:
    values = fitted.fit.parameters
    lines = [] if "kappa" in fitted.fit.fixed else [f"kappa (ts/tv) = {values['kappa']:8.5f}", ""]
    if fitted.site_model == 7:
        lines += ["Parameters in M7 (beta):", f" p = {values['p']:9.5f}  q = {values['q']:9.5f}"]
    elif fitted.site_model == 8:
        weights, omegas = fitted.classes()
        lines += [
            "Parameters in M8 (beta&w>1):",
            f"  p0 = {1 - weights[-1]:9.5f}  p = {values['p']:9.5f} q = {values['q']:9.5f}",
            f" (p1 = {weights[-1]:9.5f}) w = {omegas[0, -1]:9.5f}",
        ]
    if fitted.site_model:
        lines += class_table(fitted)
    elif fitted.branch_model:
        lines += [f"w (dN/dS) for branches: {columns(fitted.branch_ratios(), 8)}"]
    elif "b" in values:
        lines += [f"b = {values['b']:9.5f}", f"a = {values['a']:9.5f}"]
    elif fitted.fixed_omega is None:
        lines += [f"omega (dN/dS) = {fitted.branch_ratios()[0]:8.5f}"]
    else:
        return lines
    return lines if fitted.branch_model and fitted.site_model else lines + _branch_table(fitted)


def _gamma_details(fitted: Fitted) -> list[str]:
    fit = fitted.fit
    if "alpha" not in fit.parameters:
        return []
    return [
        f"alpha (gamma, K = {fit.classes.n_rows}) = {fit.parameters['alpha']:8.5f}",
        f"rate: {columns(fit.classes['rate'])}",
        f"freq: {columns(fit.classes['proportion'])}",
    ]


def tree_section(
    fitted: Fitted, number: int, first: float, posteriors: list[Posteriors], *, with_errors: bool
) -> list[str]:
    """Return the results on one tree. `first` is the same model's lnL on the first tree."""
    fit, layout, parameters = fitted.fit, fitted.layout, fitted.parameters()
    lines = [
        "",
        f"TREE # {number:2}:  {layout.newick(tip='{number}')}",
        f"lnL(ntime: {fitted.n_times:2}  np: {len(parameters):2}): {fit.log_likelihood:13.6f} "
        f"{fit.log_likelihood - first:+14.6f}",
        layout.branch_line(),
        columns(parameters, 9, 6),
    ]
    if with_errors and parameters:
        lines += ["SEs for parameters:", columns(fitted.standard_errors(), 9, 6)]
    if fitted.has_codons:
        lines += ["", "Note: Branch lengths are in nucleotide substitutions per codon."]
    lines += ["", f"tree length = {fit.tree_length:9.6f}", ""]
    lines += [layout.with_lengths(fit.tree.lengths, tip="{number}"), ""]
    lines += [layout.with_lengths(fit.tree.lengths), ""]
    lines += ["Detailed output identifying parameters", ""]
    lines += _codon_details(fitted) if fitted.has_codons else _gamma_details(fitted)
    return lines + [line for found in posteriors for line in selected_sites(fitted, found)]
