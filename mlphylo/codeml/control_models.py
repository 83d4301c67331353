"""The models and the fixed values that a control file asks for."""

from mlphylo.errors import listing
from mlphylo.fitting.problem import Problem
from mlphylo.formats.control import ControlFile
from mlphylo.models.base import Model
from mlphylo.models.catalogue import model

_FREQUENCIES = {0: "equal", 1: "F1x4", 2: "F3x4", 3: "F61"}
_MUTATIONS = {4: "F1x4MG", 5: "F3x4MG", 6: "FMutSel0", 7: "FMutSel"}
_DISTANCES = {0: "none", 1: "grantham", 2: "miyata", 3: "composition", 4: "polarity", 5: "volume"}
_CODON_MODELS = {
    (0, 0): "M0",
    (0, 1): "M1a",
    (0, 2): "M2a",
    (0, 3): "M3",
    (0, 7): "M7",
    (0, 8): "M8",
    (0, 22): "M2a-rel",
    (1, 0): "free-ratio",
    (2, 0): "branch",
    (2, 2): "branch-site",
    (2, 3): "branch-site-B",
    (3, 2): "clade-C",
    (3, 3): "clade-D",
}
_PAML_TABLES = {
    "jones": "JTT",
    "jones-dcmut": "JTT-DCMut",
    "dayhoff": "Dayhoff",
    "dayhoff-dcmut": "DCMut",
    **{
        name.lower(): name
        for name in ("WAG", "LG", "MtMam", "MtArt", "MtZoa", "mtREV24", "cpREV10")
    },
}
_STARTS = {"kappa": 1.0, "omega": 2.1, "alpha": 0.0}
_FOR_CODONS = ("CodonFreq", "estFreq", "NSsites", "fix_kappa", "kappa", "fix_omega", "omega")


def _fixed(control: ControlFile, name: str) -> float | None:
    """Return a parameter's value if it is fixed. A starting value cannot change the maximum."""
    is_fixed = control.choice(f"fix_{name}", {0: "estimate", 1: "fix"}, int(name == "alpha"))
    value = control.number(name, _STARTS[name])
    if is_fixed and name != "alpha":
        control.warn_if_absent(name, f"that it is fixed at {value:g}")
    return value if is_fixed else None


def _frequency_options(control: ControlFile) -> dict[str, str]:
    control.warn_if_absent(
        "CodonFreq", "equal codon frequencies, which can bias ω. The usual choice is CodonFreq = 2"
    )
    scheme = control.choice("CodonFreq", _FREQUENCIES | _MUTATIONS)
    estimated = control.choice("estFreq", {0: "observe", 1: "estimate"})
    if scheme in _MUTATIONS:
        return {"mutation": _MUTATIONS[scheme] + ("+FO" if estimated else "")}
    if estimated and scheme:
        raise control.refuse("estFreq", "frequencies are estimated only with CodonFreq 4 to 7")
    return {"frequencies": _FREQUENCIES[scheme]}


def _branches_and_sites(control: ControlFile, marked: bool) -> tuple[int, list[float]]:
    """codeml's default model is 3, with which it stops unless NSsites makes it a clade model."""
    sites = control.numbers("NSsites")
    if not control.text("model") and (sites == [2] or (sites == [3] and marked)):
        control.warn_if_absent("model", "model = 3, a clade model. For a site model, set model = 0")
        return (3, sites) if marked else (0, [22])  # clade model C with one clade is M2a-rel
    kinds = {0: "one kind", 1: "free ratios", 2: "marks", 3: "clades"}
    return control.choice("model", kinds), sites


def codon_models(control: ControlFile, marked: bool, pairwise: bool) -> list[Model]:
    """Return a model for each value of NSsites. `marked` says whether the trees have marks."""
    frequencies, distance = _frequency_options(control), control.choice("aaDist", _DISTANCES)
    branches, sites = _branches_and_sites(control, marked)
    if pairwise:  # a pair has one branch
        branches = 0
    if not branches and sites in ([3], [7], [8]):
        control.warn_if_absent("ncatG", f"4 classes. The usual number is {3 if 3 in sites else 10}")
    if _fixed(control, "alpha") != 0:
        raise control.refuse(
            "alpha", "codon models here take no gamma; set fix_alpha = 1, alpha = 0"
        )
    if distance and (branches or sites != [0]):
        raise control.refuse(
            "aaDist", "it needs model = 0 and NSsites = 0; for site classes, fit Bk"
        )
    control.text("aaRatefile")
    # Given several NSsites, codeml sets the number of classes itself.
    asked = control.count("ncatG", 4)
    classes = asked if len(sites) == 1 else 0
    models = []
    for site in sites:
        if site % 1 or (name := _CODON_MODELS.get((branches, int(site)))) is None:
            known = listing(s for b, s in _CODON_MODELS if b == branches)
            raise control.refuse(
                "NSsites", f"with model = {branches}, mlphylo takes {known}, not {site:g}"
            )
        if distance:
            name = f"B1+{_DISTANCES[distance]}"
        elif name == "M3" and classes and classes != 3:
            name = f"A{classes}"
        elif name in ("M8", "branch-site") and _fixed(control, "omega") == 1:
            name = {"M8": "M8a", "branch-site": "branch-site-null"}[name]
        options = {"beta_classes": classes} if site in (7, 8) and classes else {}
        models.append(model(name, **frequencies, **options))
    return models


def codon_fixes(control: ControlFile, models: list[Model], problem: Problem) -> dict[str, float]:
    """fix_omega holds each model's last ω, where that is an estimate and not already 1."""
    kappa, omega = _fixed(control, "kappa"), _fixed(control, "omega")
    fix = {} if kappa is None else {"kappa": kappa}
    if omega is None:
        return fix
    lists = [
        [p.name for p in m.parameters(problem.setup(m).context) if "omega" in p.name]
        for m in models
    ]
    by_distance = control.choice("aaDist", _DISTANCES) != 0
    for each, names in zip(models, lists, strict=True):
        if by_distance or each.presentation(problem.setup(each).context).branch_parameters:
            raise control.refuse("fix_omega", f"{each.name} has no single ω to fix")
        fix |= {name: omega for name in names[-1:] if name != "omega0"}
    if any(set(names[:-1]) & set(fix) for names in lists):
        raise control.refuse(
            "fix_omega", "it means another ω in each of these models; run them apart"
        )
    return fix


def protein_model(control: ControlFile) -> tuple[list[Model], dict[str, float]]:
    """Return the one protein model, and its fixed values."""
    kind = control.choice(
        "model", {0: "Poisson", 1: "proportional", 2: "empirical", 3: "empirical+F"}, 3
    )
    control.choice("aaDist", {0: "none"})
    name, alpha = "Poisson", _fixed(control, "alpha")
    if kind > 1:
        path = control.path("aaRatefile", "jones.dat")
        name = str(path) if path.is_file() else _PAML_TABLES.get(path.stem.lower(), "")
        if not name:
            raise control.refuse("aaRatefile", "there is no such file")
    for unused in (*_FOR_CODONS, "aaRatefile"):
        control.text(unused)
    asked = control.count("ncatG", 4)
    classes = 0 if alpha == 0 else asked
    fix = {"alpha": alpha} if alpha else {}
    return [model(name, observed=kind % 2 == 1, gamma_classes=classes)], fix


def pair_fixes(control: ControlFile) -> dict[str, float]:
    """Return the fixed values for pairs, which take M0 alone."""
    for name in ("NSsites", "aaDist"):
        if control.numbers(name) != [0]:
            raise control.refuse(name, "a pair (runmode = -2) has one ω; set it to 0")
    held = {name: _fixed(control, name) for name in ("kappa", "omega")}
    return {name: value for name, value in held.items() if value is not None}
