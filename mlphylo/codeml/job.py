"""Run what a codeml control file asks for. docs/codeml.md has the table of options."""

import difflib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from mlphylo.analyses.extras import add_details
from mlphylo.analyses.fit import fit_and_test
from mlphylo.data.alignment import Alignment
from mlphylo.data.editing import match_tips
from mlphylo.data.tree import Tree
from mlphylo.errors import listing
from mlphylo.fitting.options import Options
from mlphylo.fitting.problem import Problem
from mlphylo.fitting.results import Listener, Result
from mlphylo.formats.control import ControlFile
from mlphylo.formats.files import PathLike, read_text
from mlphylo.formats.newick import announced_trees
from mlphylo.formats.reading import read_alignment, read_trees
from mlphylo.likelihood.threads import thread_count
from mlphylo.models.base import Model
from mlphylo.models.catalogue import model

_NCBI_CODES = (1, 2, 3, 4, 5, 6, 9, 10, 12, 13, 15)
_FREQUENCIES = {0: "equal", 1: "F1x4", 2: "F3x4", 3: "F61"}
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
    (3, 2): "clade-C",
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
_OFF = {
    "clock": "no clock",
    "Mgene": "no partitions",
    "Malpha": "one alpha",
    "rho": "independent sites",
    "estFreq": "observed frequencies",
    "hkyREV": "HKY",
    "nparK": "none",
    "bootstrap": "none",
}
_COSMETIC = ("noisy", "verbose", "Small_Diff", "method")
_FOR_CODONS = ("CodonFreq", "NSsites", "fix_kappa", "kappa", "fix_omega", "omega")


@dataclass(frozen=True, kw_only=True)
class CodemlJob:
    """A control file in mlphylo's terms."""

    alignment: Alignment
    trees: tuple[Tree, ...]
    models: tuple[Model, ...]
    fix: Mapping[str, float]
    fix_branch_lengths: bool
    drop_incomplete: bool
    standard_errors: bool
    ancestors: bool
    outfile: str
    notes: tuple[str, ...]

    def run(
        self,
        *,
        extra_starts: int = 0,
        seed: int = 0,
        threads: int | None = None,
        progress: Listener | None = None,
    ) -> Result:
        """Fit every model on every tree, in that order."""
        options = Options(
            fix=self.fix,
            fix_branch_lengths=self.fix_branch_lengths,
            drop_incomplete=self.drop_incomplete,
            extra_starts=extra_starts,
            seed=seed,
            threads=thread_count(threads),
            progress=progress,
        )
        results = [fit_and_test(self.alignment, tree, self.models, options) for tree in self.trees]
        joined = Result(
            tuple(f for r in results for f in r.fits), tuple(t for r in results for t in r.tests)
        )
        return add_details(
            joined, standard_errors=self.standard_errors, ancestors=self.ancestors, threads=threads
        )


def _find(control: ControlFile, name: str) -> Path:
    """Look beside the control file, and then in the working folder."""
    if not (value := control.text(name)):
        raise control.refuse(name, "name the file")
    places = [Path(control.source).parent / value, Path(value)]
    return next((place for place in places if os.path.exists(place)), places[0])


def _fixed(control: ControlFile, name: str) -> float | None:
    """Return a parameter's value if it is fixed. A starting value cannot change the maximum."""
    is_fixed = control.choice(f"fix_{name}", {0: "estimate", 1: "fix"}, int(name == "alpha"))
    value = control.number(name, None if is_fixed and name != "alpha" else 0)
    return value if is_fixed else None


def _codon_models(control: ControlFile) -> list[Model]:
    frequencies = _FREQUENCIES[control.choice("CodonFreq", _FREQUENCIES, None)]
    branches = control.choice("model", {0: "one kind", 1: "free ratios", 2: "marks", 3: "clade C"})
    distance, sites = control.choice("aaDist", _DISTANCES), control.numbers("NSsites")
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
        models.append(model(name, frequencies=frequencies, **options))
    return models


def _codon_fixes(control: ControlFile, models: list[Model], problem: Problem) -> dict[str, float]:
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


def _protein_model(control: ControlFile) -> tuple[list[Model], dict[str, float]]:
    kind = control.choice(
        "model", {0: "Poisson", 1: "proportional", 2: "empirical", 3: "empirical+F"}, None
    )
    control.choice("aaDist", {0: "none"})
    name, alpha = "Poisson", _fixed(control, "alpha")
    if kind > 1:
        path = _find(control, "aaRatefile")
        name = str(path) if path.is_file() else _PAML_TABLES.get(path.stem.lower(), "")
        if not name:
            raise control.refuse("aaRatefile", "there is no such file")
    for unused in (*_FOR_CODONS, "aaRatefile"):
        control.text(unused)
    asked = control.count("ncatG", 4)
    classes = 0 if alpha == 0 else asked
    fix = {"alpha": alpha} if alpha else {}
    return [model(name, observed=kind % 2 == 1, gamma_classes=classes)], fix


def read_codeml(path: PathLike) -> CodemlJob:
    """Read a control file and its data. Each option is used, or refused by name."""
    control = ControlFile(read_text(path), os.fspath(path))
    others = "; search with mlphylo tree, or compare pairs with mlphylo distance -m M0"
    control.choice("runmode", {0: "a given tree"}, hint=others)
    for name, meaning in _OFF.items():
        control.choice(name, {0: meaning})
    for name, meaning in (("ndata", "one data set; see mlphylo batch"), ("fix_rho", "fixed")):
        control.choice(name, {1: meaning}, 1)
    kind = control.choice("seqtype", {1: "codons", 2: "amino acids", 3: "translated codons"}, None)
    code = _NCBI_CODES[control.choice("icode", {k: f"NCBI {n}" for k, n in enumerate(_NCBI_CODES)})]
    lengths = control.choice(
        "fix_blength", {-1: "estimate", 0: "estimate", 1: "estimate", 2: "fix"}
    )
    cleaned, errors = (control.choice(name, {0: "no", 1: "yes"}) for name in ("cleandata", "getSE"))
    ancestors = control.choice("RateAncestor", {0: "no", 1: "yes", 2: "yes"})
    models, fix = (_codon_models(control), {}) if kind == 1 else _protein_model(control)
    alignment = read_alignment(
        _find(control, "seqfile"), code=code, kind="protein" if kind == 2 else "dna"
    )
    if alignment.genes:
        raise control.refuse(
            "seqfile", "its option G asks for a rate for each gene (Mgene), which mlphylo lacks"
        )
    tree_file = _find(control, "treefile")
    written = read_trees(tree_file)
    trees = written[: announced_trees(read_text(tree_file))]
    trees = [match_tips(tree, alignment.names, alignment.source) for tree in trees]
    if kind == 1:
        fixes = [_codon_fixes(control, models, Problem(alignment, tree)) for tree in trees]
        if any(other != fixes[0] for other in fixes):
            raise control.refuse(
                "fix_omega", "it means another ω on each tree; give one tree at a time"
            )
        fix = fixes[0]
    passed = [name for name in _COSMETIC if control.text(name)]
    outfile = control.text("outfile")
    for name in control.unused():
        near = difflib.get_close_matches(name.lower(), control.known, n=1, cutoff=0.8)
        remedy = f"correct it to {control.known[near[0]]}, or remove" if near else "remove"
        raise control.refuse(name, f"mlphylo does not know this option; {remedy} the line")
    notes = list(control.notes)
    if len(trees) < len(written):
        notes.append(
            f"Used {len(trees)} of the {len(written)} trees in {tree_file}, as its first line asks."
        )
    if passed:
        notes.append(f"Passed over {listing(passed)}, which cannot change the results.")
    return CodemlJob(
        alignment=alignment,
        trees=tuple(trees),
        models=tuple(models),
        fix=fix,
        fix_branch_lengths=lengths == 2,
        drop_incomplete=bool(cleaned),
        standard_errors=bool(errors),
        ancestors=bool(ancestors),
        outfile=outfile,
        notes=tuple(notes),
    )
