"""The benchmarks' data: the package's examples, Debian's, and the reference data."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np

import mlphylo as ml
from datasets.extract import from_phangorn
from mlphylo.data.sites import encode
from mlphylo.data.tree import Node, from_nodes
from mlphylo.trees.bionj import starting_tree

PAML = Path("/usr/share/doc/paml/examples")
PROTTEST = Path("/usr/share/doc/prottest/examples")
REFERENCE = Path(os.environ.get("MLPHYLO_DATA", Path(__file__).parents[2] / "shared" / "data"))

Data = tuple[ml.Alignment, ml.Tree]


def existing(path: Path) -> Path:
    """Return `path`, or stop and say what to install."""
    if not path.exists():
        sys.exit(f"{path} is missing. docs/performance.md says what the benchmarks need.")
    return path


def _read(alignment: Path, tree: Path, code: int = 1) -> Data:
    return ml.read_alignment(existing(alignment), code=code), ml.read_tree(existing(tree))


def cytb26() -> Data:
    example = ml.example("cytb")
    return example.alignment, example.tree


def cytb28() -> Data:
    return _read(REFERENCE / "cytb28.fasta", REFERENCE / "cytb28.nwk", 2)


def yeast_codons() -> Data:
    example = ml.example("yeast")
    return example.alignment, example.tree


def yeast_protein() -> Data:
    return ml.read_alignment(existing(REFERENCE / "yeast_protein.fasta")), ml.example("yeast").tree


def yeast_genes() -> ml.Alignment:
    return ml.read_alignment(existing(REFERENCE / "yeast_rokas2003.nex"))


def yeast_protein_genes() -> list[ml.Gene]:
    return [
        ml.Gene(gene.name, tuple(range(part.start // 3, part.stop // 3) for part in gene.ranges))
        for gene in yeast_genes().genes
    ]


def hiv() -> Data:
    example = ml.example("hiv")
    return example.alignment, example.tree


def cox2() -> Data:
    return _read(PROTTEST / "COX2_PF0016/alignment", PROTTEST / "COX2_PF0016/tree")


def l5() -> Data:
    folder = PROTTEST / "Ribosomal_L5_PF00673"
    return _read(folder / "alignment", folder / "tree")


def influenza() -> Data:
    return _read(REFERENCE / "influenza_ha.nex", REFERENCE / "influenza_ha.nex")


def beta_globin() -> Data:
    return _read(REFERENCE / "hyphy/bglobin.fasta", REFERENCE / "hyphy/bglobin.nwk")


def laurasiatherian() -> Data:
    if not shutil.which("Rscript"):
        sys.exit("Rscript is missing. docs/performance.md says what the benchmarks need.")
    alignment = from_phangorn("Laurasiatherian")
    return alignment, starting_tree(encode(alignment, "nucleotide"))


def random_tree(n_tips: int, mean_length: float, seed: int = 0) -> ml.Tree:
    """Join random pairs, with exponential branch lengths."""
    random = np.random.default_rng(seed)
    nodes = [Node(f"t{k}", random.exponential(mean_length)) for k in range(n_tips)]
    while len(nodes) > 3:
        pair = [nodes.pop(random.integers(len(nodes))) for _ in range(2)]
        nodes.append(Node("", random.exponential(mean_length), children=pair))
    return from_nodes(Node(children=nodes))
