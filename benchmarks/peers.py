"""Run the other programs on `data.phy` and `data.nwk` in a folder, and read their lnL."""

import re
from pathlib import Path

import mlphylo as ml
from benchmarks.processes import Run, measure
from mlphylo.models.protein.empirical import PROTTEST_MATRICES

Outcome = tuple[Run, dict[str, float]]

_SITE_MODELS = {"M0": 0, "M1a": 1, "M2a": 2, "M7": 7, "M8": 8}


def codeml(folder: Path, models: list[str], code: int) -> Outcome:
    """Run codeml with `method = 1` once for each model, and add up the time."""
    runs, values = [], {}
    for model in models:
        classes = int(model[1:]) if model[0] == "A" else 10
        options = {
            "seqfile": "data.phy",
            "treefile": "data.nwk",
            "outfile": "mlc",
            "noisy": 0,
            "seqtype": 1,
            "CodonFreq": 2,
            "icode": code - 1,
            "cleandata": 1,
            "method": 1,
            "NSsites": _SITE_MODELS.get(model, 3 if classes > 1 else 0),
            "ncatG": classes,
            "model": 0,
            "fix_kappa": 0,
            "kappa": 2,
            "fix_omega": 0,
            "omega": 0.4,
        }
        (folder / "codeml.ctl").write_text("".join(f"{k} = {v}\n" for k, v in options.items()))
        runs.append(measure(["codeml"], folder))
        values[model] = float(re.findall(r"lnL\(.*\):\s*(\S+)", (folder / "mlc").read_text())[0])
    seconds, cpu_seconds = sum(r.seconds for r in runs), sum(r.cpu_seconds for r in runs)
    total = Run(seconds, cpu_seconds, max(run.megabytes for run in runs), "")
    return total, values


def iqtree(folder: Path, name: str, *arguments: str) -> Outcome:
    """Run IQ-TREE, and return its final lnL under `name`."""
    run = measure(["iqtree2", "-s", "data.phy", "-nt", 1, "-seed", 1, "-redo", *arguments], folder)
    return run, {name: float(re.findall(r"BEST SCORE FOUND : (\S+)", run.output)[-1])}


def _protein_values(rows: list[tuple[str, str]]) -> dict[str, float]:
    """IQ-TREE's VT is not ProtTest's matrix of that name, so it cannot be compared."""
    return {ml.model(name).name: float(value) for name, value in rows if name[:2] != "VT"}


def iqtree_selection(folder: Path) -> Outcome:
    """Have ModelFinder fit ProtTest's 120 models on the fixed tree, skipping none."""
    matrices = ",".join(PROTTEST_MATRICES)
    arguments = ("-te", "data.nwk", "-m", "TESTONLY", "-mset", matrices, "-mfreq", "FU,F")
    command = ["iqtree2", "-s", "data.phy", "-nt", 1, "-seed", 1, "-redo", *arguments]
    run = measure([*command, "-mrate", "E,I,G,I+G", "--score-diff", "all"], folder)
    report = (folder / "data.phy.iqtree").read_text()
    return run, _protein_values(re.findall(r"^(\S+) +(-\d+\.\d+) +\d+\.\d+ [+-] ", report, re.M))


def prottest(folder: Path) -> Outcome:
    """Debian's ProtTest loses +F with today's PhyML, so only its time is of use."""
    arguments = ("-all-distributions", "-F", "-BIC", "-threads", 1, "-log", "disabled")
    return measure(["prottest", "-i", "data.phy", "-t", "lengths.nwk", *arguments], folder), {}


def phyml(folder: Path) -> Outcome:
    """One fit of LG+I+G+F on the fixed tree. It is another model than ours, so no lnL is given."""
    arguments = ("-d", "aa", "-m", "LG", "-f", "e", "-v", "e", "-a", "e", "-c", 4, "-b", 0)
    command = ["phyml", "-i", "data.phy", "-u", "data.nwk", "-o", "lr", "--no_memory_check"]
    return measure([*command, *arguments], folder), {}
