import numpy as np
import pytest
from scipy.stats import multinomial

import mlphylo as ml

TRUE = ml.read_tree("(((a:0.2,b:0.3):0.3,c:0.5):0.5,(d:0.4,e:0.4):0.6);")
WRONG = ml.read_tree("(((a,c),d),(b,e));")


@pytest.fixture(scope="module")
def data():
    truth = ml.simulate("SellaHirsh-max", TRUE, n_sites=1500, parameters={"g": 0.8})
    return truth.alignment, ml.model("SellaHirsh-given", optimal="".join(truth.sites["class"]))


def test_the_true_tree_wins_and_the_result_is_saved(data, write):
    result = ml.compare_trees(data[0], [WRONG, TRUE], data[1])
    assert result.trees["tree"].tolist() == [2, 1]
    assert result.trees["support"].tolist() == [1, 0]
    assert ml.load_result(write(ml.format_json(result))) == result


def test_the_true_root_wins(data):
    result = ml.compare_trees(data[0], [TRUE], data[1], roots=True)
    assert (result.trees.n_rows, result.trees["root"][0]) == (7, "d+e")
    with pytest.raises(ml.InputError, match="only under"):
        ml.compare_trees(data[0], [TRUE], "LG", roots=True)


def test_nni_refines_a_rooted_tree_to_the_true_one(data):
    fit = ml.search_tree(data[0], data[1], start=WRONG)
    assert sorted(fit.tree.splits()) == sorted(TRUE.splits())


def test_copies_of_a_tree_do_not_split_its_support(data):
    copy, rerooted = ml.read_tree("((e,d),(c,(b,a)));"), ml.read_tree("((a,b),(c,(d,e)));")
    table = ml.compare_trees(data[0], [TRUE, copy, WRONG, rerooted], "LG").trees
    assert (table["tree"].tolist(), table["support"].tolist()) == ([1, 3], [1, 0])
    rooted = ml.compare_trees(data[0], [TRUE, copy, rerooted], data[1]).trees
    assert rooted["tree"].tolist() == [1, 3]


def test_rell_support_is_the_chance_that_a_resample_favours_the_tree():
    # With three site patterns, every resample can be listed with its multinomial probability.
    columns = ["AACC"] * 7 + ["ACAC"] * 5 + ["AAAA"] * 40
    alignment = ml.Alignment(list("abcd"), ["".join(row) for row in zip(*columns, strict=True)])
    trees = [ml.read_tree("((a,b),c,d);"), ml.read_tree("((a,c),b,d);")]
    result = ml.compare_trees(alignment, trees, "JC")
    first, second = result.fits
    gains = (first.site_log_likelihoods - second.site_log_likelihoods)[[0, 7, 12]]
    draws = np.array([(i, j, 52 - i - j) for i in range(53) for j in range(53 - i)])
    chance = multinomial.pmf(draws, 52, np.array([7, 5, 40]) / 52) @ (draws @ gains > 0)
    assert 0.6 < chance < 0.8
    assert result.trees["support"].tolist() == pytest.approx([chance, 1 - chance], abs=0.045)
    lost = second.log_likelihood - first.log_likelihood
    assert result.trees["delta"].tolist() == pytest.approx([0, lost], abs=1e-6)
