import json

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.concerns.saturation import find_saturated_distances, find_saturated_ds, find_saturation

TREE = ml.read_tree("(((a,b),c),d,e);")


def with_ds(**values):
    return np.array([values.get(name.replace("+", ""), 0.5) for name in TREE.branch_names])


def test_ordinary_and_unknown_ds_raise_nothing():
    assert find_saturation(TREE, with_ds(a=3.0, b=np.nan, c=0)) == ()


def test_saturated_branches_are_named_worst_first_with_their_smaller_sides():
    (concern,) = find_saturation(TREE, with_ds(a=3.5, abc=40))
    assert (concern.kind, concern.sites, concern.sequences) == ("saturation", (), ("a", "d", "e"))
    assert "2 branches: a+b+c (dS = 40), a (dS = 3.5)." in concern.message


def test_saturated_pairs_are_named():
    (concern,) = find_saturated_ds("wxyz", np.array([0.1, np.nan, 4, 1, 12.25, 2]))
    assert concern.sequences == ("w", "x", "z")
    assert "2 pairs: x and z (12.25), w and z (4)." in concern.message


@pytest.mark.parametrize(("reading", "limit"), [("nucleotide", 3), ("protein", 5), ("codon", 9)])
def test_each_kind_of_site_has_its_limit(reading, limit):
    assert find_saturated_distances("xy", np.array([limit - 0.1]), reading) == ()
    assert len(find_saturated_distances("xy", np.array([limit + 0.1]), reading)) == 1


@pytest.mark.parametrize(("n_different", "message"), [(740, "above 3"), (760, "are saturated")])
def test_a_distance_near_or_beyond_saturation_is_a_concern_and_a_warning(n_different, message):
    rows = ["A" * 1000, "C" * n_different + "A" * (1000 - n_different), "C" * 400 + "A" * 600]
    found = ml.distances(ml.Alignment(["x", "y", "z"], rows), "jc69")
    (concern,) = found.concerns
    assert concern.sequences == ("x", "y")
    assert message in concern.message
    assert found.warnings == (concern.message,)


def test_the_command_reports_saturated_ds(command, tmp_path):
    tree = ml.read_tree("(a:0.1,b:0.1,c:4);")
    gene = ml.simulate("M0", tree, n_sites=1000, parameters={"omega": 0.02, "kappa": 2})
    ml.write_alignment(gene.alignment, tmp_path / "gene.fasta")
    status, out, err = command("distance", str(tmp_path / "gene.fasta"), "-m", "M0", "--json")
    found = json.loads(out)
    (concern,) = found["concerns"]
    assert status == 0
    assert found["ds"][0][1] < 3 < found["ds"][0][2]
    assert concern == {
        "kind": "saturation",
        "message": found["warnings"][0],
        "sites": [],
        "sequences": ["a", "b", "c"],
    }
    assert "Warning: dS is above 3 for 2 pairs" in err
