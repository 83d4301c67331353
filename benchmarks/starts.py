"""Does the search find the top? `python -m benchmarks.starts [--yeast STEP] [--simulated N]`.

Each model is fitted to each gene with ten extra starts, which are random and climb without the
table. The fit's other starts are the default's, so the gain is read from the one fit. The marked
branches are the stem of Scer and Spar in yeast, and a clade of four in the simulated genes.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mlphylo as ml
from benchmarks import inputs

TREE = "(((a:.15,b:.1):.1,(c:.2,d:.1):.1):.2 $1,(e:.2,f:.1):.1,(g:.2,h:.2):.1);"
MODELS = "M1a,M2a,M3,M7,M8,M8a,branch-site-null,branch-site,clade-C"
CODONS, EXTRA_STARTS, TOLERANCE = 130, 10, 0.01

Gene = tuple[str, ml.Alignment, ml.Tree]


def simulated_genes(count: int, seed: int) -> Iterator[Gene]:
    """Most of the models are wrong for these genes, as they are for real ones."""
    tree = ml.read_tree(TREE)
    for number in range(count):
        random = np.random.default_rng([seed, number])
        truth = dict(zip(("p0", "p1"), random.dirichlet([2, 2, 2]), strict=False))
        truth |= dict(zip(("omega2", "omega2[1]"), np.exp(random.uniform(-3, 1.5, 2)), strict=True))
        truth["omega0"] = random.uniform(0, 0.3)
        own = int(random.integers(2**31))
        gene = ml.simulate("clade-C", tree, n_sites=CODONS, parameters=truth, seed=own)
        yield f"simulated {seed}.{number}", gene.alignment, tree


def yeast_genes(step: int, first: int) -> Iterator[Gene]:
    whole, tree = inputs.yeast_genes(), ml.mark_branches(ml.example("yeast").tree, ["Scer", "Spar"])
    for gene in whole.genes[first::step]:
        yield gene.name, whole.gene(gene.name), tree


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--yeast", type=int, default=1, help="every STEP-th gene; 0 for none")
    parser.add_argument("--simulated", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="also the first yeast gene")
    parser.add_argument("--models", default=MODELS)
    parser.add_argument("--extra-starts", type=int, default=EXTRA_STARTS)
    parser.add_argument("--save", type=Path, help="a file for every default lnL, as JSON")
    given = parser.parse_args()
    genes = list(simulated_genes(given.simulated, given.seed))
    if given.yeast:
        genes += yeast_genes(given.yeast, given.seed % given.yeast)
    gains, found = [], {}
    for name, alignment, tree in genes:
        result = ml.fit_models(
            alignment, tree, given.models, extra_starts=given.extra_starts, threads=1
        )
        for fit in result.fits:
            default = max(fit.starts[: max(len(fit.starts) - given.extra_starts, 1)])
            found[f"{name} {fit.model}"] = default
            gains.append(fit.log_likelihood - default)
            if gains[-1] > TOLERANCE:
                print(f"{name}: {fit.model} gains {gains[-1]:.3f}", flush=True)
    missed = sum(gain > TOLERANCE for gain in gains)
    print(
        f"{missed} of {len(gains)} fits gain more than {TOLERANCE}; the most is {max(gains):.3f}."
    )
    if given.save:
        given.save.write_text(json.dumps(found))


if __name__ == "__main__":
    main()
