"""Two studies of the Sella–Hirsh model: `python -m benchmarks.sella_hirsh consistency|yeast`."""

import itertools
import sys
from dataclasses import replace

import numpy as np

import mlphylo as ml
from benchmarks import inputs

REPLICATES = 20
RATES = {"rate_AC": 2.0, "rate_AG": 8.0, "rate_AT": 2.0, "rate_CG": 2.0, "rate_CT": 6.0}
TREE = "(((((((a:.1,b:.1):.1,c:.2):.1,d:.25):.1,e:.3):.5,f:.8):.3,g:.8):.8,h:.8);"


def consistency() -> None:
    """Simulate, refit under each rule, and summarise the errors in g (the draft's 4.1)."""
    tree = ml.read_tree(TREE)
    print("| g | Sites | Tree length | Rule | Bias | MSE | 95% coverage |\n" + "| --- " * 7 + "|")
    for g, (n_sites, scale) in itertools.product((0.1, 0.5, 1.5), ((300, 1), (3000, 1), (300, 4))):
        scaled = tree.with_lengths(tree.lengths * scale)
        found: dict[str, list[tuple[float, float]]] = {}
        for seed in range(REPLICATES):
            truth = ml.simulate(
                "SellaHirsh-max", scaled, n_sites=n_sites, parameters=RATES | {"g": g}, seed=seed
            )
            for rule in ("given+FO", "given", "weighted", "majority", "max"):
                options = {"optimal": "".join(truth.sites["class"])} if "given" in rule else {}
                fit = ml.fit(
                    truth.alignment, tree, ml.model(f"SellaHirsh-{rule}", **options), threads=1
                )
                error = ml.uncertainty(fit, threads=1)["standard_error"][0]
                found.setdefault(rule, []).append((fit.parameters["g"] - g, error))
        for rule, pairs in found.items():
            misses, errors = np.transpose(pairs)
            print(
                f"| {g} | {n_sites} | {scaled.total_length:.0f} | {rule} | {misses.mean():+.3f} | "
                f"{(misses**2).mean():.2g} | {(np.abs(misses) < 1.96 * errors).mean():.0%} |",
                flush=True,
            )


def yeast() -> None:
    """Rank the variants beside ProtTest's best, by AIC and by prediction."""
    alignment, tree = inputs.yeast_protein()
    variants = ["max", "max+G", "max+S", "max+FO", "max+EQ", "majority", "majority+G", "majority+S"]
    variants += ["weighted", "weighted+EQ", "weighted+G+EQ", "weighted+S+EQ", "max+genes"]
    result = ml.select_model(
        replace(alignment, genes=inputs.yeast_protein_genes()),
        tree,
        ["LG+G+F", "LG+I+G+F", *(f"SellaHirsh-{variant}" for variant in variants)],
        criterion="AIC",
        cross_validate=True,
        threads=1,
    )
    print("| Model | lnL | Parameters | ΔAIC | Prediction | Δ ± SE |\n" + "| --- " * 6 + "|")
    for row in result.selection.ranking.rows():
        print(
            "| {model} | {log_likelihood:.1f} | {n_parameters} | {delta:.0f} | {prediction:.4f} | "
            "{prediction_delta:.4f} ± {prediction_delta_se:.4f} |".format(**row)
        )
    print("Not converged:", [fit.model for fit in result.fits if not fit.converged])


if __name__ == "__main__":
    for study in sys.argv[1:] or ("consistency", "yeast"):
        {"consistency": consistency, "yeast": yeast}[study]()
