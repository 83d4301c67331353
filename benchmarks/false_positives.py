"""Do the tests hold their size under the null? `python -m benchmarks.false_positives [GENES]`."""

import sys

import numpy as np
from scipy.stats import binom

import mlphylo as ml

TREE = "(((a:.2,b:.2):.2 #1,c:.4):.2,(d:.3,e:.3):.2,(f:.3,(g:.2,h:.2):.2):.2);"
CODONS = 200
NULLS = {
    ("M1a", "M2a"): {"p0": 0.7, "omega0": 0.1},
    ("M8a", "M8"): {"p0": 0.8, "p": 0.5, "q": 3},
    ("branch-site-null", "branch-site"): {"p_conserved": 0.75, "p2": 0.2, "omega0": 0.1},
}


def main() -> None:
    n_genes, tree = int(sys.argv[1]) if sys.argv[1:] else 200, ml.read_tree(TREE)
    allowed, failed = binom.ppf(0.99, n_genes, 0.05), False
    print(f"{n_genes} genes of {CODONS} codons; a 5% test seldom rejects more than {allowed:.0f}")
    print("| Test | Rejected by χ² | By the mixture | Least statistic | Not converged |")
    print("| --- " * 5 + "|")
    for models, truth in NULLS.items():
        tests = []
        for seed in range(n_genes):
            gene = ml.simulate(models[0], tree, n_sites=CODONS, parameters=truth, seed=seed)
            tests += ml.fit_models(gene.alignment, tree, models, threads=1).tests
        plain = sum(test.p_value < 0.05 for test in tests)
        mixed = sum(test.p_value_mixture < 0.05 for test in tests) if tests[0].mixture else None
        # Taken from the fits, since the reported statistic counts a gain within rounding as 0.
        least = np.min([2 * (t.alternative.log_likelihood - t.null.log_likelihood) for t in tests])
        stalled = sum(not (t.null.converged and t.alternative.converged) for t in tests)
        shown = "" if mixed is None else mixed
        print(f"| {', '.join(models)} | {plain} | {shown} | {least:.1e} | {stalled} |", flush=True)
        failed |= max(plain, mixed or 0) > allowed or least < -1e-4
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
