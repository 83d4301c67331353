"""Refit all of ProtTest's yeast values: `python -m benchmarks.prottest_values`.

ProtTest's MtArt, and its CpREV frequencies, differ from the copies on which PAML, phangorn and
IQ-TREE agree, so those models are left out.
"""

import csv
import sys
from collections import Counter, defaultdict
from dataclasses import replace

import mlphylo as ml
from benchmarks import inputs
from mlphylo.fitting.results import information_criterion
from mlphylo.models.protein.empirical import published
from tests.definition import protein_cells, protein_log_likelihoods

TOLERANCE = 0.1


def comparable(name: str) -> bool:
    return not name.startswith("MtArt") and (not name.startswith("CpREV") or name.endswith("+F"))


def _reference() -> dict[str, dict[str, tuple[float, int]]]:
    values: dict[str, dict[str, tuple[float, int]]] = defaultdict(dict)
    with open(inputs.existing(inputs.REFERENCE / "yeast_prottest.tsv")) as table:
        for row in csv.DictReader(table, delimiter="\t"):
            if comparable(row["model"]):
                entry = float(row["log_likelihood"]), int(row["n_parameters"])
                values[row["gene"]][row["model"]] = entry
    return values


def main() -> None:
    protein, tree = inputs.yeast_protein()
    protein = replace(protein, genes=inputs.yeast_protein_genes())
    counts: Counter[str] = Counter()
    differences = []
    for gene, theirs in _reference().items():
        alignment = protein if gene == "all" else protein.gene(gene)
        fits = ml.select_model(alignment, tree, list(theirs), threads=1).fits
        cells = protein_cells(alignment, fits[0].tree)
        counts["alignments"] += 1
        for fit in fits:
            difference = fit.log_likelihood - theirs[fit.model][0]
            differences.append(difference)
            verdict = "within 0.1"
            if difference > TOLERANCE:
                slow = protein_log_likelihoods(fit, cells, published(fit.settings["matrix"])[0])
                confirmed = abs(slow.sum() - fit.log_likelihood) < 1e-3
                verdict = "higher, confirmed" if confirmed else "FAILED: higher, not confirmed"
            elif difference < -TOLERANCE:
                verdict = "FAILED: lower"
            if "FAILED" in verdict:
                print(gene, fit.model, f"{difference:+.3f}", verdict, fit.parameters, flush=True)
            counts[verdict] += 1
        for criterion in ("AIC", "BIC"):
            ours = min(fits, key=lambda fit: getattr(fit, criterion.lower())).model
            scores = {
                m: information_criterion(criterion, *v, alignment.length) for m, v in theirs.items()
            }
            counts[f"same best by {criterion}"] += ours == min(scores, key=scores.get)
    print(f"{len(differences)} values, from {min(differences):+.3f} to {max(differences):+.3f}")
    for name, count in counts.items():
        print(f"{name}: {count}")
    sys.exit(any("FAILED" in name for name in counts))


if __name__ == "__main__":
    main()
