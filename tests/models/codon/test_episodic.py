"""The names, nestings, likelihoods and simulations of BUSTED, RELAX, +SRV and +MH."""

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.peaks import Peak
from mlphylo.fitting.problem import Problem
from mlphylo.fitting.tempering import TemperedSurface
from mlphylo.hypotheses.identifiability import idle_parameters
from mlphylo.models.catalogue import from_settings
from tests.definition import EpisodicCodons

TREE = "((Lemur,Galago),Macaca,(Gorilla #1,(Pan #1,Homo #1) #1));"


def somewhere(maximiser, name):
    """A model's surface, and a point on it that is no maximum."""
    surface = maximiser.surface(ml.model(name), {})
    coordinates = surface.coordinates
    x = coordinates.x_of(surface.natural({}, maximiser.problem.rough_lengths(surface.setup)))
    natural = coordinates.natural(x * np.random.default_rng(0).uniform(0.7, 1.1, len(x)))
    estimates, lengths = surface.split(natural)
    tree = surface.setup.tree.with_lengths(lengths)
    return surface, Peak(surface.setup.model, {}, estimates, tree, surface.value(natural))


@pytest.fixture(scope="module")
def maximiser(small):
    return Maximiser(Problem(small[0], ml.read_tree(TREE)))


@pytest.mark.parametrize(
    "name",
    ["MG94", "MG94+SRV4+MH", "M8+SRV", "BUSTED-null+SRV+MH+E", "BUSTED+F3x4", "RELAX+F61+MH"],
)
def test_a_name_and_its_settings_give_the_same_model(name):
    model = ml.model(name.lower())
    assert model.name == name
    assert from_settings(model.settings()) == model


@pytest.mark.parametrize("name", ["M0+SRV1", "M0+SRV0", "M0+E", "RELAX+E", "LG+MH"])
def test_a_part_that_makes_no_sense_is_refused(name):
    with pytest.raises(ml.InputError, match=r"from 2 to|unknown"):
        ml.model(name)


@pytest.mark.parametrize("name", ["BUSTED+SRV+MH+E", "BUSTED-null", "RELAX+SRV2"])
def test_the_likelihood_is_that_of_the_definition(maximiser, small, name):
    _, point = somewhere(maximiser, name)
    codons, values = EpisodicCodons(small[0], point.tree), point.estimates
    marked = codons.mixture(values, power=values.get("K", 1))
    others = codons.mixture(values, "" if "K" in values else "[background]")
    mixtures = [marked if mark else others for mark in point.tree.marks]
    expected = codons.blended(point.tree, values, mixtures, codons.times(point.tree, mixtures))
    assert point.log_likelihood == pytest.approx(expected.sum(), abs=1e-6)


@pytest.mark.parametrize(
    ("null", "alternative"),
    [
        *(("M8", f"M8+{parts}") for parts in ("SRV", "MH", "SRV+MH")),
        ("M0+SRV2+MH", "M0+SRV4+MH"),
        *(("MG94", name) for name in ("BUSTED", "BUSTED-null+E", "RELAX")),
        ("BUSTED-null+SRV", "BUSTED+SRV"),
        ("BUSTED", "BUSTED+E"),
        ("BUSTED+E", "BUSTED+MH+E"),
        ("RELAX-null", "RELAX"),
    ],
)
def test_a_larger_model_reaches_its_nulls_likelihood(maximiser, null, alternative):
    _, point = somewhere(maximiser, null)
    model = ml.model(alternative)
    assert model.nesting(point.model)
    assert not point.model.nesting(model)
    surface, start = maximiser.surface(model, {}), maximiser.start_from(model, point)
    value = surface.value(surface.natural(start.estimates, start.lengths))
    assert value == pytest.approx(point.log_likelihood, abs=1e-8)


def test_only_the_test_with_like_parts_can_claim_selection():
    assert ml.model("BUSTED+E").nesting(ml.model("BUSTED-null+E")).omega == "omega2"
    for name in ("BUSTED+E", "BUSTED+MH", "BUSTED+SRV", "RELAX"):
        assert ml.model(name).nesting(ml.model("BUSTED-null")) is None


def test_the_unit_of_the_search_changes_no_likelihood(maximiser):
    surface, point = somewhere(maximiser, "BUSTED+E")
    free = np.full(len(point.tree.lengths), np.nan)
    tempered = TemperedSurface(maximiser.problem, surface.setup, {}, free)
    natural = tempered.natural(point.estimates, point.tree.lengths)
    assert (natural[-len(free) :] < 0.95 * point.tree.lengths).all()
    value, gradient = tempered.gradient(natural)
    assert value == pytest.approx(point.log_likelihood, abs=1e-9)
    np.testing.assert_allclose(tempered.split(natural)[1], point.tree.lengths)
    x = tempered.coordinates.x_of(natural)
    step = 1e-6 * np.random.default_rng(0).normal(size=len(x))
    up, down = (tempered.value(tempered.coordinates.natural(x + h)) for h in (step, -step))
    assert tempered.coordinates.pull(x, gradient) @ step == pytest.approx((up - down) / 2, rel=1e-5)


def test_an_empty_class_idles_its_omega(maximiser):
    setup = maximiser.problem.setup(ml.model("BUSTED"))
    counts = [idle_parameters(setup.model, setup.context, fixed) for fixed in ({}, {"p2": 0})]
    assert counts == [0, 1]


@pytest.mark.parametrize(
    ("newick", "sets"),
    [
        ("(a#1,b#2,(c,d));", "test test reference reference reference"),
        ("(a{Test},b{Reference},(c,d));", "test reference background background background"),
        ("(a{x},b{reference},(c,d));", "test reference background background background"),
        ("(a{Test},b{x},(c,d));", "test background reference reference reference"),
        ("(a,b{Reference},(c,d));", "test reference test test test"),
    ],
)
def test_relax_reads_the_names_of_marks(newick, sets):
    names, kinds = ml.model("RELAX").branches(ml.read_tree(newick))
    assert [names[kind] for kind in kinds] == sets.split()


def test_relax_needs_both_sets_of_branches(small):
    with pytest.raises(ml.InputError, match="no marked branch"):
        ml.fit(*small, "RELAX")


def test_a_simulated_gene_gives_its_parameters_back():
    truth = {"p0": 0.9, "p1": 0, "p2": 0.1, "omega0": 0.1, "omega1": 1, "omega2": 8}
    truth |= {"delta": 0.5, "psi": 0, "p_rate0": 0.5, "relative_rate0": 0.2}
    tree = ml.read_tree("((a:0.3,b:0.3):0.2,c:0.3,d:0.3);")
    simulation = ml.simulate("BUSTED+SRV2+MH", tree, n_sites=20000, parameters=truth, seed=2)
    assert list(simulation.sites) == ["site"]
    surface = Maximiser(Problem(simulation.alignment, tree)).surface(ml.model("BUSTED+SRV2+MH"), {})
    truth |= {"p_rate1": 0.5, "relative_rate1": 0.8}
    best = surface.value(surface.natural(truth, tree.lengths))
    changes = [{"omega2": 6}, {"omega2": 11}, {"delta": 0.3}, {"delta": 0.7}]
    for change in [*changes, {"relative_rate0": 0.1}, {"relative_rate0": 0.35}]:
        assert surface.value(surface.natural(truth | change, tree.lengths)) < best, change


def test_a_site_model_takes_both_parts(small):
    result = ml.fit_models(*small, "M1a,M1a+SRV2,M1a+SRV2+MH", threads=1)
    assert [test.df for test in result.tests] == [2, 2]
    assert all(fit.converged for fit in result.fits)
    np.testing.assert_allclose(result.fits[-1].site_posteriors.sum(axis=1), 1)


def test_ancestors_under_a_blend_of_equal_parts_are_those_of_one_omega(small):
    omegas = {"omega0": 1, "omega1": 1, "p0": 0.2, "p1": 0.3, "p2": 0.5}
    fits = ml.fit(*small, "MG94", fix={"omega": 1}), ml.fit(*small, "BUSTED-null", fix=omegas)
    one, blend = (ml.ancestral_sequences(fit) for fit in fits)
    np.testing.assert_allclose(blend.probabilities, one.probabilities, atol=1e-3)
