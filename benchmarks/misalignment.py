"""Is a misaligned stretch found, and a clean gene left alone? `python -m benchmarks.misalignment`.

Give `clean`, `spoiled` or `yeast` to run one part. The detector's constants were chosen on
seeds below FIRST_SEED.
"""

import sys
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

import mlphylo as ml
from benchmarks import inputs
from mlphylo.concerns.misalignment import find_misalignment
from mlphylo.data.concern import Concern
from mlphylo.data.sites import encode

FIRST_SEED = 100_000
N_CLEAN, N_SPOILED = 200, 120
FAULTS = ("frameshift", "codon shift", "foreign")
# Each kind of clean gene: its model, and whether the selected sites lie side by side.
CLEAN = {
    "No selection": ("M1a", False),
    "Selected sites": ("M2a", False),
    "Selected sites, side by side": ("M2a", True),
    "Selection on one branch": ("branch-site", False),
    "Selection on one branch, side by side": ("branch-site", True),
}
# What is selected on one branch and side by side is a stretch, so no limit is set for it.
UNLIMITED = ("branch-site", True)


@dataclass(frozen=True)
class Design:
    """A random tree with one marked branch, and the values that a gene on it is simulated with."""

    tree: ml.Tree
    clade: tuple[str, ...]
    n_codons: int
    values: dict[str, dict[str, float]]
    frequencies: dict[str, float]

    def simulate(self, model: str, seed: int) -> ml.Simulation:
        return ml.simulate(
            f"{model}+F61",
            self.tree,
            n_sites=self.n_codons,
            parameters=self.values[model],
            frequencies=self.frequencies,
            seed=seed,
        )


def log_uniform(low: float, high: float, random: np.random.Generator) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def design(random: np.random.Generator, most_tips: int) -> Design:
    n_tips = round(log_uniform(4, most_tips, random))
    tree = inputs.random_tree(n_tips, log_uniform(0.02, 0.5, random), int(random.integers(2**31)))
    clades = [b for b, span in enumerate(tree.spans[:-1]) if 1 < len(span) <= n_tips / 2]
    branch = random.choice(clades if clades and random.random() < 0.5 else tree.tips)
    clade = tree.tips_below(int(branch))
    shared = {"kappa": random.uniform(1.5, 5), "omega0": random.uniform(0.02, 0.3)}
    conserved, selected = random.uniform(0.6, 0.95), random.uniform(0.03, 0.15)
    omega = log_uniform(2, 10, random)
    values = {
        "M1a": shared | {"p0": conserved},
        "M2a": shared | {"p0": conserved * (1 - selected), "p2": selected, "omega2": omega},
        "branch-site": shared | {"p_conserved": conserved, "p2": selected, "omega2": 2 * omega},
    }
    codons = encode(ml.Alignment(["a"], ["ATG"]), "codon").alphabet.states
    frequencies = dict(zip(codons, random.gamma(2, size=len(codons)).tolist(), strict=True))
    n_codons = round(log_uniform(100, 600, random))
    return Design(ml.mark_branches(tree, clade), clade, n_codons, values, frequencies)


def concerns_of(alignment: ml.Alignment, tree: ml.Tree) -> tuple[Concern, ...]:
    return find_misalignment(encode(alignment, "codon").reordered(tree.tip_names), tree)


def side_by_side(gene: ml.Simulation) -> ml.Alignment:
    """Move the selected sites to the end, where they make one region."""
    order = np.argsort([str(name).startswith("2") for name in gene.sites["class"]], kind="stable")
    rows = [np.frombuffer(row.encode(), "S3")[order] for row in gene.alignment.sequences]
    return replace(gene.alignment, sequences=[row.tobytes().decode() for row in rows])


def spoil(
    gene: ml.Alignment, plan: Design, fault: str, random: np.random.Generator
) -> tuple[ml.Alignment, range]:
    """Spoil 8 to 30 codons of the marked clade. Return the gene and those codons' numbers."""
    length = int(random.integers(8, 31))
    first = int(random.integers(3, plan.n_codons - length - 3))
    start, stop = 3 * first, 3 * (first + length)
    if fault == "foreign":
        donor, shift = plan.simulate("M1a", int(random.integers(2**31))).alignment, 0
    elif fault == "frameshift":
        donor, shift = gene, random.choice([-2, -1, 1, 2])
    else:
        donor, shift = gene, random.choice([-9, -6, -3, 3, 6, 9])
    rows = [
        row[:start] + other[start + shift : stop + shift] + row[stop:]
        if name in plan.clade
        else row
        for name, row, other in zip(gene.names, gene.sequences, donor.sequences, strict=True)
    ]
    return replace(gene, sequences=rows, mask_stops=True), range(first + 1, first + length + 1)


def is_significant(gene: ml.Alignment, tree: ml.Tree) -> bool:
    (test,) = ml.fit_models(gene, tree, ["branch-site-null", "branch-site"], threads=1).tests
    return bool(test.p_value < 0.05)


def clean_genes() -> bool:
    print(f"| Clean genes | Concern raised, of {N_CLEAN} |\n| --- | --- |")
    passed = True
    for number, (title, (model, gathered)) in enumerate(CLEAN.items()):
        raised = 0
        for seed in range(FIRST_SEED + number * N_CLEAN, FIRST_SEED + (number + 1) * N_CLEAN):
            plan = design(np.random.default_rng(seed), most_tips=40)
            gene = plan.simulate(model, seed)
            alignment = side_by_side(gene) if gathered else gene.alignment
            raised += bool(concerns_of(alignment, plan.tree))
        print(f"| {title} | {raised} ({raised / N_CLEAN:.1%}) |", flush=True)
        passed &= raised <= 0.05 * N_CLEAN or (model, gathered) == UNLIMITED
    return passed


def spoiled_genes() -> bool:
    rows: dict[str, Counter[str]] = {name: Counter() for name in (*FAULTS, "tip", "clade", "all")}
    for seed in range(2 * FIRST_SEED, 2 * FIRST_SEED + N_SPOILED):
        random, fault = np.random.default_rng(seed), FAULTS[seed % len(FAULTS)]
        plan = design(random, most_tips=12)
        clean = plan.simulate("M1a", seed).alignment
        gene, codons = spoil(clean, plan, fault, random)
        events = ["Genes"]
        if is_significant(gene, plan.tree) and not is_significant(clean, plan.tree):
            events.append("Made significant")
            found = [c for c in concerns_of(gene, plan.tree) if set(c.sites) & set(codons)]
            if found:
                events.append("Found")
            if any(set(concern.sequences) == set(plan.clade) for concern in found):
                events.append("Exact sequences")
            if any(len(set(concern.sites) ^ set(codons)) <= 3 for concern in found):
                events.append("Within 3 codons")
        for name in (fault, "tip" if len(plan.clade) == 1 else "clade", "all"):
            rows[name].update(events)
    columns = ["Genes", "Made significant", "Found", "Exact sequences", "Within 3 codons"]
    print(f"| Stretch | {' | '.join(columns)} |\n" + "| --- " * 6 + "|")
    for name, counts in rows.items():
        print(f"| {name} | {' | '.join(str(counts[column]) for column in columns)} |")
    return rows["all"]["Found"] >= 0.9 * rows["all"]["Made significant"] > 0


def real_genes() -> bool:
    in_hiv = concerns_of(*inputs.hiv())
    print(f"HIV example: {len(in_hiv)} concerns")
    whole, tree = inputs.yeast_genes(), ml.example("yeast").tree
    found = {gene.name: concerns_of(whole.gene(gene.name), tree) for gene in whole.genes}
    for name, concerns in found.items():
        for concern in concerns:
            print(name, concern.message.split(". ")[0])
    n_genes, n_stretches = sum(map(bool, found.values())), sum(map(len, found.values()))
    print(f"Yeast: {n_stretches} stretches in {n_genes} of {len(found)} genes")
    return not in_hiv


def main() -> None:
    parts = {"clean": clean_genes, "spoiled": spoiled_genes, "yeast": real_genes}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {min(unknown)!r}: use {', '.join(parts)}.")
    passed = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(int(not all(passed)))


if __name__ == "__main__":
    main()
