from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import beta, chi2, false_discovery_control

import mlphylo as ml
from tests.definition import Codons, mixture_log_likelihoods

# codeml stops at -1115.395 under M7. The slow definition confirms our peak, in test_table_search.
HIV = {"M0": -1137.688, "M1a": -1114.642, "M2a": -1106.445, "M7": -1115.357}
HIV |= {"M8": -1106.388, "M8a": -1114.579}
MARKED = ml.read_tree("((Lemur,Galago),Macaca,(Gorilla,(Pan,Homo)) $1);")


def beb(fit, expected):
    found = dict(zip(fit.sites["site"].tolist(), fit.sites["beb_positive"], strict=True))
    assert {site: found[site] for site in expected} == pytest.approx(expected, abs=0.002)


def test_site_models_and_beb_match_codeml():
    hiv = ml.example("hiv")
    result = ml.fit_models(hiv.alignment, hiv.tree, [*HIV, "M3"])
    assert {name: result[name].log_likelihood for name in HIV} == pytest.approx(HIV, abs=0.01)
    assert result["M2a"].parameters["omega2"] == pytest.approx(3.626, abs=0.005)
    beb(result["M2a"], {28: 0.999, 66: 0.998, 87: 0.987, 26: 0.904, 51: 0.872})
    beb(result["M8"], {28: 1.0, 66: 1.0, 87: 0.995, 26: 0.972, 51: 0.969, 69: 0.949})
    tests = {(t.null.model, t.alternative.model): (t.df, t.mixture) for t in result.tests}
    assert tests["M1a", "M2a"] == tests["M7", "M8"] == (2, None)
    assert tests["M8a", "M8"] == (1, "0.5 chi2(0) + 0.5 chi2(1)")
    assert tests["M0", "M3"] == (4, None)
    m3 = result["M3"]  # codeml stops on a lower peak, at -1106.390
    slow = Codons(hiv.alignment, m3.tree).log_likelihoods(
        m3.tree, m3.parameters["kappa"], m3.classes["proportion"], m3.classes["omega"]
    )
    assert m3.log_likelihood == pytest.approx(slow.sum(), abs=1e-6)
    assert m3.log_likelihood > -1105.5


@pytest.mark.parametrize("length", [np.nan, 1e-5, 35.0])
def test_the_branch_site_test_matches_codeml_from_any_lengths(length):
    data = ml.example("lysozyme")
    tree = data.tree.with_lengths(np.full(len(data.tree.lengths), length))
    null, alternative = ml.fit_models(data.alignment, tree, "branch-site-null,branch-site").fits
    assert (null.log_likelihood, alternative.log_likelihood) == pytest.approx(
        (-1036.267, -1035.531), abs=0.01
    )
    assert alternative.parameters["omega2"] == pytest.approx(4.81, abs=0.02)
    beb(alternative, {14: 0.859, 21: 0.858, 23: 0.853, 41: 0.710})


def test_branch_models_match_codeml(paml):
    alignment = ml.read_alignment(paml / "lysozyme/lysozymeSmall.nuc")
    tree = ml.match_tree(ml.read_tree("7 1\n((1,2),((3,4) #1,5),(6,7));"), alignment)
    result = ml.fit_models(alignment, tree, "M0,branch,free-ratio")
    expected = [-906.017, -904.637, -896.412]
    assert [fit.log_likelihood for fit in result.fits] == pytest.approx(expected, abs=0.01)
    assert list(result["branch"].parameters.values())[1:] == pytest.approx(
        [0.686, 3.506], abs=0.003
    )
    assert [test.df for test in result.tests] == [1, 10, 9]
    assert "omega unbounded" in result["free-ratio"].branches["flag"]
    assert not any(number in ml.format_text(result) for number in ("999.", "1000"))


def test_192_sequences_reach_at_least_codemls_maximum(paml):
    folder = paml / "MHC.Swanson2002MBE"
    fit = ml.fit(
        ml.read_alignment(folder / "bigmhc.phy"), ml.read_tree(folder / "bigmhc.trees"), "M0"
    )
    # From the file's lengths codeml stops at -8225.155. At our estimates it gives -8224.039.
    assert fit.log_likelihood == pytest.approx(-8224.039, abs=0.01)


@pytest.mark.parametrize(
    ("model", "fix", "weights", "background", "foreground"),
    [
        ("branch", {"omega0": 0.1, "omega1": 2}, [1], [0.1], [2]),
        (
            "branch-site",
            {"p_conserved": 0.75, "p2": 0.2, "omega0": 0.1, "omega2": 4},
            [0.6, 0.2, 0.15, 0.05],
            [0.1, 1, 0.1, 1],
            [0.1, 1, 4, 4],
        ),
        (
            "clade-C",
            {"p0": 0.5, "p1": 0.2, "omega0": 0.1, "omega2": 0.4, "omega2[1]": 3},
            [0.5, 0.2, 0.3],
            [0.1, 1, 0.4],
            [0.1, 1, 3],
        ),
        (
            "M8",
            {"p0": 0.9, "p": 0.3, "q": 2, "omega": 5},
            [0.09] * 10 + [0.1],
            *[[*beta.ppf(np.arange(0.05, 1, 0.1), 0.3, 2), 5]] * 2,
        ),
    ],
)
def test_models_match_the_definition(small, model, fix, weights, background, foreground):
    fit = ml.fit(small[0], MARKED, model, fix=fix | {"kappa": 3}, drop_incomplete=True)
    codons = Codons(small[0], fit.tree)
    kinds = np.array([codons.scaled(3, np.array(weights), w) for w in (background, foreground)])
    by_branch = kinds[[int(bool(mark)) for mark in fit.tree.marks]]
    classes = [(w, codons.frequencies, by_branch[:, k]) for k, w in enumerate(weights)]
    expected = mixture_log_likelihoods(fit.tree, codons.cells, classes)
    np.testing.assert_allclose(fit.site_log_likelihoods, expected, atol=1e-8)


def test_dn_and_ds_add_up_to_the_branch_length(small):
    fit = ml.fit(small[0], MARKED, "branch")
    codons, kappa = Codons(small[0], fit.tree), fit.parameters["kappa"]
    every, silent = (-codons.frequencies @ np.diag(codons.rates(kappa, omega)) for omega in (1, 0))
    table, share = fit.branches, silent / every
    np.testing.assert_allclose(
        3 * (share * table["ds"] + (1 - share) * table["dn"]), table["length"]
    )
    assert table["omega"][table["mark"] == "1"] == pytest.approx(fit.parameters["omega1"])


def test_the_root_is_kept_only_between_different_classes(small):
    alike, differing = (
        ml.fit(
            small[0],
            ml.read_tree(f"((Lemur,Galago) #1,(Macaca,(Gorilla,(Pan,Homo))){mark});"),
            "branch",
        )
        for mark in (" #1", "")
    )
    assert (len(alike.tree.lengths), len(differing.tree.lengths)) == (9, 10)
    assert differing.n_parameters == alike.n_parameters + 1


def test_branch_models_nest_only_when_classes_are_split(small):
    two = ml.fit(small[0], MARKED, "branch")
    three = ml.fit(small[0], ml.mark_branches(MARKED, "Lemur", mark="x"), "branch")
    assert ml.lrt(two, three).df == 1
    crossing = ml.mark_branches(ml.mark_branches(MARKED, "Lemur", mark="x"), "Pan", mark="x")
    with pytest.raises(ml.InputError, match="not a special case"):
        ml.lrt(two, ml.fit(small[0], crossing, "branch"))


def test_clade_c_finds_a_divergent_clade():
    truth = {"p0": 0.4, "p1": 0.1, "omega0": 0.02, "omega2": 0.2, "omega2[1]": 2.0}
    tree = MARKED.with_lengths(np.full(9, 0.4))
    alignment = ml.simulate("clade-C", tree, n_sites=1500, parameters=truth).alignment
    (test,) = ml.fit_models(alignment, tree, "M2a-rel,clade-C").tests
    assert (test.df, test.p_value < 1e-10) == (1, True)
    assert test.alternative.parameters["omega2[1]"] == pytest.approx(2, rel=0.4)


def test_a_null_that_stalled_is_restarted_from_the_alternative(small):
    null, alternative = ml.fit_models(*small, "M7,M8").fits
    test = ml.lrt(replace(null, log_likelihood=null.log_likelihood - 9), alternative)
    assert test.null.log_likelihood == pytest.approx(null.log_likelihood, abs=1e-3)


def test_the_scan_finds_the_selected_branch_and_corrects_for_the_rest(write):
    tree = ml.read_tree("((a:.3,b:.3):.4 #1,c:.3,d:.3);")
    truth = {"p_conserved": 0.8, "p2": 0.2, "omega0": 0.05, "omega2": 12}
    alignment = ml.simulate("branch-site", tree, n_sites=300, parameters=truth).alignment
    result = ml.scan_branches(alignment, tree)
    scan = result.scan
    assert scan["branch"][scan["p_holm"] < 0.05].tolist() == ["a+b"]
    np.testing.assert_allclose(scan["p_value"], chi2.sf(scan["statistic"], 1))
    np.testing.assert_allclose(scan["q_value"], false_discovery_control(scan["p_value"]))
    assert scan["p_holm"].min() == pytest.approx(5 * scan["p_value"].min())
    assert "branch-site on a+b" in ml.format_text(result)
    assert ml.load_result(write(ml.format_json(result))) == result


def test_sites_are_numbered_in_the_alignment_and_in_the_reference():
    alignment = ml.Alignment(list("abc"), ["ATGAAACCCTGG", "ATG---CCAT-G", "ATGAGACCCTGG"])
    tree = ml.read_tree("(a,b,c);")
    sites = ml.fit(alignment, tree, "M0", reference="b").sites.to_lists()
    assert sites["reference_position"] == [1, None, 2, 3]
    assert sites["reference_residue"] == ["M", "-", "P", "X"]
    dropped = ml.fit(alignment, tree, "M0", reference="b", drop_incomplete=True).sites.to_lists()
    assert (dropped["site"], dropped["reference_position"]) == ([1, 3], [1, 2])


def test_a_foreground_that_pruning_removes_is_refused(command, files, write):
    tree = write("((Lemur,Galago),(Macaca,Pongo #1),(Gorilla,(Pan,Homo)));")
    code, _, err = command("fit", files[0], "--code", 2, "-t", tree, "-m", "M0,branch")
    assert (code, "no marked branch" in err, "Fitted" in err) == (2, True, False)


@pytest.mark.parametrize(
    ("mark", "df"), [("#1,(Gorilla,(Pan,Homo))", 2), (",(Gorilla,(Pan,Homo)#1)", 1)]
)
def test_a_degree_of_freedom_for_the_root_is_explained(small, mark, df):
    tree = ml.read_tree(f"(((Lemur,Galago),Macaca){mark});")
    (test,) = ml.fit_models(small[0], tree, "M0,branch").tests
    assert (test.df, any("position of the root" in note for note in test.notes)) == (df, df == 2)
