"""Do the default starts find the top? `python -m benchmarks.starts [MODEL...]`.

Each model is fitted to the same simulated genes by default, and then with random starts as well.
"""

import sys

import numpy as np

import mlphylo as ml

TREE = "(((a:.15,b:.1):.1,(c:.2,d:.1):.1):.2 $1,(e:.2,f:.1):.1,(g:.2,h:.2):.1);"
MODELS = ("M1a", "M2a", "M2a-rel", "M3", "M8a", "M8", "branch-site-null", "branch-site", "clade-C")
GENES, CODONS, EXTRA_STARTS, TOLERANCE = 40, 130, 10, 0.01


def _gene(tree: ml.Tree, seed: int) -> ml.Alignment:
    """Most of the models are wrong for these genes, as they are for real ones."""
    random = np.random.default_rng([3, seed])
    truth = dict(zip(("p0", "p1"), random.dirichlet([2, 2, 2]), strict=False))
    truth |= dict(zip(("omega2", "omega2[1]"), np.exp(random.uniform(-3, 1.5, 2)), strict=True))
    truth["omega0"] = random.uniform(0, 0.3)
    return ml.simulate("clade-C", tree, n_sites=CODONS, parameters=truth, seed=seed).alignment


def main() -> None:
    tree = ml.read_tree(TREE)
    genes = [_gene(tree, seed) for seed in range(GENES)]
    print(f"| Model | Genes of {GENES} that gain {TOLERANCE} | Largest gain |")
    print("| --- " * 3 + "|")
    for model in sys.argv[1:] or MODELS:
        gains = np.array(
            [
                ml.fit(gene, tree, model, extra_starts=EXTRA_STARTS, threads=1).log_likelihood
                - ml.fit(gene, tree, model, threads=1).log_likelihood
                for gene in genes
            ]
        )
        print(f"| {model} | {(gains > TOLERANCE).sum()} | {gains.max():.3f} |", flush=True)


if __name__ == "__main__":
    main()
