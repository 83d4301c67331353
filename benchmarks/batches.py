"""Batches: `python -m benchmarks.batches [PART...]`."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import mlphylo as ml
from benchmarks import inputs
from benchmarks.processes import Run, hardware, measure, mlphylo


def _batch(folder: Path, genes: object, models: str, workers: int) -> Run:
    out = folder / f"out{workers}"
    shutil.rmtree(out, ignore_errors=True)
    arguments = ("batch", genes, "-t", "tree", "-m", models, "--out", out, "--json")
    run = measure(mlphylo(*arguments, threads=workers), folder)
    if set(json.loads(run.output)["genes"]["status"]) != {"ok"}:
        sys.exit(f"Some genes failed under {models}.")
    return run


def yeast(folder: Path) -> None:
    """The 106 yeast genes with one worker and with two, and every gene against a single fit."""
    alignment, tree = inputs.yeast_genes(), inputs.yeast_codons()[1]
    ml.write_tree(tree, folder / "tree")
    for models in ("M7,M8", "SellaHirsh-max"):
        singles = {
            gene.name: ml.fit_models(alignment.gene(gene.name), tree, models)
            for gene in alignment.genes
        }
        one, two = (_batch(folder, alignment.source, models, workers) for workers in (1, 2))
        equal = [
            single == ml.load_result(folder / f"out{workers}" / "genes" / f"{name}.json")
            for name, single in singles.items()
            for workers in (1, 2)
        ]
        table = json.loads(two.output)["genes"]
        print(
            f"{models}: {one.seconds:.1f} s and {two.seconds:.1f} s, "
            f"{one.seconds / two.seconds:.2f}×; {sum(equal)} of {len(equal)} equal a single fit; "
            f"{sum(table['converged'])} converged, "
            f"{sum(q < 0.05 for q in table.get('q_value', ()))} with q < 0.05",
            flush=True,
        )
        if not all(equal):
            sys.exit("A batch's result differs from a single fit's.")


def _simulate(folder: Path, n_genes: int, n_tips: int, n_sites: int) -> Path:
    tree, genes = inputs.random_tree(n_tips, 0.1), folder / f"genes{n_genes}"
    ml.write_tree(tree, folder / "tree", overwrite=True)
    for seed in range(n_genes):
        gene = ml.simulate("M8", tree, n_sites=n_sites, seed=seed).alignment
        ml.write_alignment(gene, genes / f"{seed}.fasta")
    return genes


def growth(folder: Path) -> None:
    """M0 against M1a on genes of 8 species and 100 codons. Memory is the largest process's."""
    for n_genes in (200, 2000):
        run = _batch(folder, _simulate(folder, n_genes, 8, 100), "M0,M1a", 2)
        print(f"{n_genes} genes: {run.seconds:.1f} s, {run.megabytes:.0f} MB", flush=True)


def cost(folder: Path) -> None:
    """M7 against M8 on four genes of 100 species and 500 codons, with one worker."""
    run = _batch(folder, _simulate(folder, 4, 100, 500), "M7,M8", 1)
    saved = sum(path.stat().st_size for path in folder.glob("out1/genes/*")) / 4 / 2**20
    print(f"{run.seconds / 4:.0f} s and {saved:.2f} MB of results a gene, {run.megabytes:.0f} MB")


if __name__ == "__main__":
    print(hardware())
    for name in sys.argv[1:] or ("yeast", "growth", "cost"):
        part = {"yeast": yeast, "growth": growth, "cost": cost}[name]
        print(f"\n{name}: {part.__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
