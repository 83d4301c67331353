"""What docs/input.md promises for stops, frames, ambiguity and mismatched names."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.data.editing import root_at, unroot
from mlphylo.likelihood import memory

TREE = ml.read_tree("(a:0.1,b:0.2,c:0.3);")


def evaluate(*rows, model="A1+equal", **options):
    fix = {"kappa": 2, "omega": 0.3} if model[0] == "A" else {}
    alignment = ml.Alignment(list("abc"), rows, **options)
    return ml.fit(alignment, TREE, model, fix=fix, fix_branch_lengths=True)


@pytest.mark.parametrize(
    ("odd", "missing", "note"),
    [
        ("ATGAAACCCTAA", "ATGAAACCC---", "Masked 1 stop codon at the end of a"),
        ("ATGAAATGA---", "ATGAAA------", "Masked 1 stop codon at the end of a"),
        ("ATGA!ACCCGGG", "ATG---CCCGGG", "Treated 1 codon with a partial gap"),
        ("ATGAA-CC-GGG", "ATG------GGG", "Treated 2 codons with a partial gap"),
    ],
)
def test_a_codon_that_cannot_be_read_is_missing_in_that_sequence_only(odd, missing, note):
    others = ("ATGAAGCCTGGA", "ATGAAACCGGGT")
    fit = evaluate(odd, *others)
    assert (fit.log_likelihood, fit.n_sites) == (evaluate(missing, *others).log_likelihood, 4)
    assert any(note in each for each in fit.notes)


def test_an_inner_stop_is_an_error_unless_masked():
    others = ("ATGAAGCCT", "ATGAAACCG")
    with pytest.raises(
        ml.InputError, match=r"a has the stop codon TGA at codon 2 \(position 4.*2 \("
    ):
        evaluate("ATGTGACCC", *others)
    masked = evaluate("ATGTGACCC", *others, mask_stops=True)
    assert masked.log_likelihood == evaluate("ATG---CCC", *others).log_likelihood


def test_a_frame_broken_by_a_gap_names_the_first_such_gap(small):
    rows = list(small[0].sequences)
    rows[2] = rows[2][:31] + "-" + rows[2][31:-1]
    rows[1] = rows[1][:91] + "--" + rows[1][91:-2]
    with pytest.raises(ml.InputError, match="gap of 1 base in Gorilla at position 32"):
        ml.fit(replace(small[0], sequences=rows), small[1], "A1")


@pytest.mark.parametrize(
    ("model", "others", "letter", "meanings"),
    [
        ("A1+equal", ("TATATG", "TACATG"), "TANATG", ["TATATG", "TACATG"]),
        (
            "A1+equal",
            ("AAA", "AGG"),
            "ARY",
            ["A" + "".join(p) for p in itertools.product("AG", "CT")],
        ),
        ("JC", ("A", "C"), "B", "CGT"),
        ("LG", ("E", "F"), "B", "DN"),
        ("LG", ("E", "F"), "Z", "EQ"),
        ("LG", ("E", "F"), "J", "IL"),
        ("LG", ("E", "F"), "X", "ARNDCQEGHILKMFPSTWYV"),
    ],
)
def test_ambiguity_is_the_sum_over_its_meanings(model, others, letter, meanings):
    def likelihood(first):
        kind = "protein" if model == "LG" else "dna"
        return math.exp(evaluate(first, *others, model=model, kind=kind).log_likelihood)

    assert likelihood(letter) == pytest.approx(sum(map(likelihood, meanings)), rel=1e-12)


def test_extra_tips_are_pruned_with_their_lengths_summed():
    alignment = ml.Alignment(list("abc"), ["AC", "AG", "TG"])
    tree = ml.read_tree("((a:0.25,x:9):0.5,b:1,(y:9,c:2):1);")
    fit = ml.fit(alignment, tree, "JC", fix_branch_lengths=True)
    assert fit.tree == ml.read_tree("(a:0.75,b:1,c:3);")
    assert "Pruned 2 tips that the alignment lacks: x, y." in fit.notes


def test_names_are_never_matched_by_order_or_by_likeness():
    alignment = ml.Alignment(["Homo_sapiens", "Pan", "Mus"], ["AC", "AG", "TG"])
    message = "lacks: Homo_sapiens, Mus. Only in the tree: Homo_sapien, Rat.*'Homo_sapien' for"
    with pytest.raises(ml.InputError, match=message):
        ml.fit(alignment, ml.read_tree("(Homo_sapien,Pan,Rat);"), "JC")
    with pytest.raises(ml.InputError, match="Only in the tree: 1, 2, 3"):
        ml.fit(alignment, ml.read_tree("(1,2,3);"), "JC")


def test_uninformative_sequences_and_columns_are_kept_and_flagged():
    rows = ["ATG---AAACCCGGA", "ATG---AAACCCGGA", "ATG---AGACCTGGA", "-" * 15]
    fit = ml.fit(ml.Alignment(list("abcd"), rows), ml.read_tree("((a,b),c,d);"), "A1")
    flags = dict(zip(fit.branches["branch"], fit.branches["flag"], strict=True))
    assert (flags["a"], flags["b"], flags["d"]) == ("no changes", "no changes", "no data")
    assert fit.site_log_likelihoods[1] == pytest.approx(0, abs=1e-12)
    said = " ".join(fit.notes + fit.warnings)
    assert all(words in said for words in ("a = b", "1 codon with only gaps", "only gaps in d"))


def test_the_root_and_the_given_lengths_do_not_matter(small):
    alignment, tree = small[0], unroot(small[1])
    expected = ml.fit(alignment, tree, "A1")
    blank = np.zeros(len(tree.lengths))
    for other in (root_at(tree, 3), tree.with_lengths(blank), tree.with_lengths(blank + np.nan)):
        fit = ml.fit(alignment, other, "A1")
        assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-4)
        assert fit.n_parameters == expected.n_parameters


def test_a_job_too_large_for_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 2**20)
    names = [f"t{k}" for k in range(3000)]
    alignment = ml.Alignment(names, ["ATGAAA", "ATGAAG"] * 1500)
    with pytest.raises(ml.InputError, match=r"needs about .* GB of memory"):
        ml.fit(alignment, ml.read_tree(f"({','.join(names)});"), "M0")
    with pytest.raises(ml.InputError, match=r"needs about .* GB of memory"):
        ml.distances(alignment, "p")
