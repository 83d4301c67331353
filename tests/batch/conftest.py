from concurrent.futures import ThreadPoolExecutor

import pytest

import mlphylo as ml

SPECIES = "((a:0.2,b:0.2) #1:0.2,(c:0.2,d:0.3):0.1,e:0.4);"


@pytest.fixture
def species():
    return ml.read_tree(SPECIES)


@pytest.fixture
def genes(tmp_path, species):
    """A folder of six genes. Gene k has 30 + k codons."""
    for k in range(6):
        gene = ml.simulate("M0", species, n_sites=30 + k, seed=k).alignment
        ml.write_alignment(gene, tmp_path / "genes" / f"g{k}.fasta")
    return tmp_path / "genes"


@pytest.fixture
def run(tmp_path):
    def call(inputs, tree, models="JC", **options):
        with ThreadPoolExecutor(1) as executor:
            out = tmp_path / "out"
            return ml.run_batch(inputs, tree, models, out=out, executor=executor, **options)

    return call


@pytest.fixture
def two(genes):
    return [genes / "g0.fasta", genes / "g1.fasta"]
