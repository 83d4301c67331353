import pytest

import mlphylo as ml
from mlphylo.data.alignment import Gene
from mlphylo.data.sites import encode


def read(row, **options):
    return encode(ml.Alignment(["a", "b"], [row, "ATG" * (len(row) // 3)], **options), "codon")


@pytest.mark.parametrize(
    ("codon", "code"),
    [("TAN", 1), ("NAA", 1), ("TRG", 1), ("AGN", 2), ("TGA", 27), ("TAA", 28), ("TAG", 31)],
)
def test_a_codon_that_may_be_a_stop_is_missing_only_at_the_end(codon, code):
    sites = read(f"{codon}AAA{codon}---", code=code)
    assert sites.fingerprint == read(f"{codon}AAA------", code=code).fingerprint
    assert sites.codes[0, 0] != sites.n_states
    assert "may be a stop, in a" in sites.notes[0]


@pytest.mark.parametrize("codon", ["TAY", "AGN", "TGG"])
def test_a_last_codon_that_cannot_be_a_stop_is_kept(codon):
    sites = read(f"AAA{codon}")
    assert (sites.codes[0, 1] != sites.n_states, sites.notes) == (True, ())


def test_each_gene_has_a_last_codon():
    sites = read("AAACCCTANGGG", genes=[Gene("exons", (range(3), range(6, 9)))])
    assert (sites.codes[0] == sites.n_states).tolist() == [False, False, True, False]
