from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.concerns.codon_changes import codon_sets, kinds_of_change, sides_of_branches
from mlphylo.concerns.misalignment import best_run, find_misalignment
from mlphylo.data.editing import root_at
from mlphylo.data.genetic_code import CODONS, genetic_code
from mlphylo.data.sites import encode

TREE = ml.read_tree("(((a:.1,b:.1):.1,c:.1):.1,(d:.1,e:.1):.1,(f:.1,(g:.1,h:.1):.1):.1);")


def gene(tree=TREE, seed=0, n_sites=200, omega=0.2, code=1):
    values = {"omega": omega, "kappa": 2}
    return ml.simulate(
        "M0", tree, n_sites=n_sites, parameters=values, seed=seed, code=code
    ).alignment


def overwritten(alignment, names, first, last, letters):
    """Put letters(sequence, start, stop) in place of the codons `first` to `last`."""
    start, stop = 3 * first - 3, 3 * last
    rows = [
        row[:start] + letters(row, start, stop) + row[stop:] if name in names else row
        for name, row in zip(alignment.names, alignment.sequences, strict=True)
    ]
    return replace(alignment, sequences=rows, mask_stops=True)


def shifted(alignment, names, first, last, by=3):
    return overwritten(alignment, names, first, last, lambda row, i, j: row[i + by : j + by])


def filled(alignment, names, first, last, codon="---"):
    return overwritten(alignment, names, first, last, lambda _, i, j: codon * ((j - i) // 3))


def concerns(alignment, tree=TREE, **options):
    return find_misalignment(encode(alignment, "codon", **options).reordered(tree.tip_names), tree)


def assert_names(concern, names, first, last):
    assert concern.kind == "misalignment"
    assert sorted(concern.sequences) == sorted(names)
    assert abs(concern.sites[0] - first) <= 2
    assert abs(concern.sites[-1] - last) <= 2
    assert concern.message.startswith(f"Codons {concern.sites[0]} to {concern.sites[-1]} of ")


def test_the_best_run_is_the_best_of_all_runs():
    for scores in np.random.default_rng(0).integers(-3, 3, (100, 12)):
        score, run = best_run(scores)
        assert score == scores[run].sum()
        assert score == max(0, *(scores[i:j].sum() for i, j in combinations(range(13), 2)))


def test_the_kind_of_change_counts_bases_and_the_amino_acid():
    acid = dict(zip(CODONS, genetic_code(2).translation, strict=True))
    pairs = list(combinations(genetic_code(2).sense_codons, 2))
    rows = ["".join(row) for row in zip(*pairs, strict=True)]
    sets = codon_sets(encode(ml.Alignment(["x", "y"], rows, code=2), "codon"))
    expected = [sum(map(str.__ne__, x, y)) + 4 * (acid[x] != acid[y]) for x, y in pairs]
    assert kinds_of_change(*sets).tolist() == expected


def test_replacements_are_the_parsimony_score_and_a_branch_adds_what_pruning_it_saves():
    def sankoff(codes):
        costs = {t: np.where(np.arange(20) == c[:, None], 0, 99) for t, c in codes.items()}
        for child, parent in enumerate(tree.parents[:-1]):
            own = costs.get(child, np.zeros((200, 20), int))
            costs[parent] = costs.get(parent, 0) + np.minimum(own, own.min(1, keepdims=True) + 1)
        return costs[len(tree.lengths)].min(axis=1)

    tree, alignment = root_at(TREE, 0), gene(omega=3)
    acids = dict(
        zip(tree.tips, encode(alignment, "protein").reordered(tree.tip_names).codes, strict=True)
    )
    sides = sides_of_branches(
        tree, codon_sets(encode(alignment, "codon").reordered(tree.tip_names))
    )
    assert sides.replacements.tolist() == sankoff(acids).tolist()
    for branch, span in enumerate(tree.spans[:-1]):
        clade = {tree.tips[k]: acids[tree.tips[k]] for k in span}
        rest = {tip: row for tip, row in acids.items() if tip not in clade}
        replaced = kinds_of_change(sides.below[branch], sides.above[branch]) >= 4
        assert replaced.tolist() == (sankoff(acids) > sankoff(clade) + sankoff(rest)).tolist()


@pytest.mark.parametrize("names", ["a", "f", "de", "abc"])
@pytest.mark.parametrize("by", [1, -1, 3])
def test_a_shifted_stretch_is_named(names, by):
    (concern,) = concerns(shifted(gene(), names, 61, 75, by))
    assert_names(concern, names, 61, 75)


@pytest.mark.parametrize(("first", "last"), [(1, 12), (189, 200), (81, 200)])
def test_a_foreign_stretch_is_found_at_either_end_and_over_most_of_the_gene(first, last):
    donor = gene(seed=1, code=2).sequences[0]
    spoiled = overwritten(gene(code=2), "c", first, last, lambda _, i, j: donor[i:j])
    (concern,) = concerns(spoiled)
    assert_names(concern, "c", first, last)


def test_the_root_and_the_lengths_make_no_difference():
    spoiled = shifted(gene(), "gh", 61, 75)
    (expected,) = concerns(spoiled)
    for branch in range(len(TREE.lengths)):
        tree = root_at(TREE, branch)
        (found,) = concerns(spoiled, tree.with_lengths(tree.lengths * np.nan))
        assert (found.sites, sorted(found.sequences)) == (expected.sites, ["g", "h"])


@pytest.mark.parametrize(
    ("newick", "names"),
    [("(a:.1,b:.1);", "ab"), ("(a:.1,b:.1,c:.1);", "a"), ("(b:.1,c:.1,a:.1,d:.1,e:.1);", "a")],
)
def test_pairs_and_polytomies(newick, names):
    tree = ml.read_tree(newick)
    assert concerns(gene(tree), tree) == ()
    (concern,) = concerns(shifted(gene(tree), "a", 61, 80), tree)
    assert_names(concern, names, 61, 80)


def test_several_stretches_are_each_named_once():
    spoiled = shifted(shifted(shifted(gene(), "a", 21, 35), "a", 121, 140), "g", 126, 145, by=6)
    first, second, third = concerns(spoiled)
    assert_names(first, "a", 21, 35)
    assert_names(second, "a", 121, 140)
    assert_names(third, "g", 126, 145)


def test_dropped_columns_keep_the_original_numbers():
    spoiled = filled(filled(shifted(gene(), "a", 61, 80), "h", 1, 30), "h", 70, 71)
    (concern,) = concerns(spoiled, drop_incomplete=True)
    assert_names(concern, "a", 61, 80)
    assert not {70, 71} & set(concern.sites)


def test_a_sequence_with_a_gap_there_is_not_blamed():
    (concern,) = concerns(filled(shifted(gene(), "a", 61, 75), "b", 50, 90))
    assert_names(concern, "a", 61, 75)


def test_the_remedy_silences_the_concern():
    assert concerns(filled(shifted(gene(), "a", 61, 75), "a", 61, 75, "NNN")) == ()


def test_gaps_ambiguities_and_tiny_genes_raise_nothing():
    assert concerns(filled(gene(), "a", 1, 200)) == ()
    assert concerns(filled(gene(), "a", 61, 90, "RNN")) == ()
    for n_sites in (1, 2, 7):
        assert concerns(gene(n_sites=n_sites, omega=50)) == ()


def test_three_changed_codons_are_not_a_stretch():
    same = ml.Alignment(TREE.tip_names, ["AAA" * 50 + gene().sequences[0]] * 8)
    assert concerns(filled(same, "a", 11, 13, "CCC")) == ()
    assert len(concerns(filled(same, "a", 11, 18, "CCC"))) == 1


def test_a_region_that_is_fast_on_every_branch_is_seldom_called_misaligned():
    # Parsimony undercounts a saturated region's rate, so the promise is 5% of genes, not none.
    raised = 0
    for seed in range(20):
        fast = gene(TREE.with_lengths(TREE.lengths * 10), seed, n_sites=25, omega=5)
        slow = gene(seed=seed + 10)
        rows = [x + y for x, y in zip(slow.sequences, fast.sequences, strict=True)]
        raised += bool(concerns(replace(slow, sequences=rows)))
    assert raised <= 1


def test_the_hiv_example_with_its_true_selection_raises_nothing():
    hiv = ml.example("hiv")
    assert concerns(hiv.alignment, hiv.tree) == ()
