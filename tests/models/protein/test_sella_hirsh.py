import itertools
import json
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from Bio.Data import CodonTable
from scipy.special import logsumexp

import mlphylo as ml
from mlphylo.data.alphabet import AMINO_ACIDS
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.problem import Problem
from mlphylo.likelihood.transitions import transition_matrices
from mlphylo.models.chemistry import grantham_properties
from tests.definition import gamma_rates, mixture_log_likelihoods, protein_cells

# The estimates printed in the 2012 draft.
DRAFT = {"g": 0.641372, "beta": 0.116, "gamma": 0.000577, "rate_AC": 3.854224}
DRAFT |= {"rate_AG": 19.926381, "rate_AT": 6.221914, "rate_CG": 4.096766, "rate_CT": 8.051619}
TREE = ml.read_tree("(((a:0.3,b:0.4):0.3,(c:0.5,d:0.2):0.4):0.6,(e:0.5,f:0.6):0.9);")


def distances(values):
    weights = [1.833, values["beta"], values["gamma"]]
    d = np.sqrt((grantham_properties()[:, None] - grantham_properties()) ** 2 @ weights)
    return d / (d.sum() / 380)


def exact_matrix(values, frequencies, optimal, code=1):
    """The draft's equations 2, 6 and 7 as written, in high precision. Call within `workdps`."""
    acid = CodonTable.unambiguous_dna_by_id[code].forward_table
    rates, d, size = mpmath.zeros(20), distances(values)[optimal], 2 * 1.36e7
    for u, v in itertools.permutations(acid, 2):
        changed = ["".join(sorted(pair)) for pair in zip(u, v, strict=True) if pair[0] != pair[1]]
        i, j = AMINO_ACIDS.index(acid[u]), AMINO_ACIDS.index(acid[v])
        if len(changed) == 1 and i != j:
            ratio = mpmath.exp(-mpmath.mpf(4e-7) * values["g"] * (mpmath.mpf(d[i]) - d[j]))
            fixation = size * (1 - ratio) / (1 - ratio**size) if ratio != 1 else 1
            rate = mpmath.mpf(values.get(f"rate_{changed[0]}", 1)) * frequencies[j] * fixation
            rates[i, j] += rate
            rates[i, i] -= rate
    return rates / -sum(rates[i, i] * frequencies[i] for i in range(20))


def by_optimal(fit, alignment, values, code=1):
    """lnL for each (optimal amino acid, site)."""
    frequencies, cells = (
        np.array(list(fit.frequencies.values())),
        protein_cells(alignment, fit.tree),
    )
    rows = []
    for optimal in range(20):
        with mpmath.workdps(30):
            rates = np.array(exact_matrix(values, frequencies, optimal, code).tolist(), float)
        root = frequencies
        if fit.settings["equilibrium_root"]:
            root = np.linalg.lstsq(np.vstack([rates.T, np.ones(20)]), np.eye(21)[20])[0].clip(0)
        rows.append(mixture_log_likelihoods(fit.tree, cells, [(1, root, rates)]))
    return np.array(rows)


@pytest.fixture(scope="module")
def truth():
    return ml.simulate("SellaHirsh-max", TREE, n_sites=300, parameters=DRAFT, seed=1)


def evaluated(alignment, model, **more):
    return ml.fit(alignment, TREE, model, fix=DRAFT | more, fix_branch_lengths=True)


@pytest.mark.parametrize(("suffix", "code"), [("", 1), ("+EQ", 2)])
def test_every_rule_matches_the_drafts_equations(truth, suffix, code):
    alignment, given = replace(truth.alignment, code=code), "".join(truth.sites["class"])
    best = evaluated(alignment, "SellaHirsh-max" + suffix)
    table, every = by_optimal(best, alignment, DRAFT, code), np.arange(300)
    np.testing.assert_allclose(best.site_log_likelihoods, table.max(axis=0), atol=1e-6)
    np.testing.assert_allclose(
        best.site_posteriors.T, np.exp(table - logsumexp(table, 0)), atol=1e-6
    )
    assert best.n_parameters == 19 + best.data.n_patterns
    for model in (
        "SellaHirsh-majority" + suffix,
        ml.model("SellaHirsh-given" + suffix, optimal=given),
    ):
        fit = evaluated(alignment, model)
        chosen = [AMINO_ACIDS.index(acid) for acid in fit.sites["optimal"]]
        np.testing.assert_allclose(fit.site_log_likelihoods, table[chosen, every], atol=1e-6)
        np.testing.assert_allclose(fit.sites["support"], best.site_posteriors[every, chosen])
    assert "".join(fit.sites["optimal"]) == given
    mixed = evaluated(alignment, "SellaHirsh-weighted" + suffix)
    expected = logsumexp(table, axis=0, b=mixed.classes["proportion"][:, None])
    np.testing.assert_allclose(mixed.site_log_likelihoods, expected, atol=1e-6)


def test_the_majority_is_the_commonest_residue_with_seeded_ties(truth):
    one, other = (
        ml.fit(truth.alignment, TREE, "SellaHirsh-majority", seed=seed) for seed in (1, 2)
    )
    for acid, column in zip(
        one.sites["optimal"], zip(*truth.alignment.sequences, strict=True), strict=True
    ):
        assert column.count(acid) == max(map(column.count, column))
    assert (one.sites["optimal"] != other.sites["optimal"]).any()


def test_posterior_sensitivity_and_functionality(truth):
    fit = evaluated(truth.alignment, "SellaHirsh-max+S2", g_shape=1.5)
    levels = DRAFT["g"] * np.array(gamma_rates(1.5, 2))
    tables = np.exp([by_optimal(fit, truth.alignment, DRAFT | {"g": g}) for g in levels])
    optimal = tables.sum(axis=0).argmax(axis=0)
    chosen = tables[:, optimal, np.arange(300)]
    sensitivity = levels @ chosen / chosen.sum(axis=0)
    np.testing.assert_allclose(fit.sites["sensitivity"], sensitivity, rtol=1e-6)
    first = [AMINO_ACIDS.index(acid) for acid in truth.alignment.sequences[0]]
    expected = 300 / (1 + distances(DRAFT)[optimal, first] * sensitivity).sum()
    assert fit.sequences["functionality"][0] == pytest.approx(expected)


@pytest.mark.parametrize("g", [0, 1e-9, 0.6, 8, 50])
def test_probabilities_and_gradient_match_high_precision(g):
    alignment = ml.Alignment(["a", "b"], [AMINO_ACIDS, "W" * 10 + "Y" * 10])
    model = ml.model("SellaHirsh-given", optimal="W" * 20)
    surface = Maximiser(Problem(alignment, ml.read_tree("(a,b);"))).surface(model, {})
    frequencies, lengths = surface.setup.context.frequencies, [0.05, 3.0]

    def exact(at):
        rates = exact_matrix(DRAFT | {"g": at}, frequencies, AMINO_ACIDS.index("W"))
        steps = [mpmath.expm(rates * length) for length in lengths]
        joint = steps[0].T * mpmath.diag(frequencies.tolist()) * steps[1]
        return steps, sum(mpmath.log(joint[k, 17 + k // 10]) for k in range(20))

    natural = surface.natural(DRAFT | {"g": g}, np.array(lengths))
    with mpmath.workdps(50):
        (steps, value), (_, ahead) = exact(mpmath.mpf(g)), exact(g + mpmath.mpf("1e-15"))
        slope = float((ahead - value) * 1e15)
    process = surface.process(natural)
    found = transition_matrices(process.pairs, 20, process.rates, np.full(2, 17), natural[-2:])
    np.testing.assert_allclose(found, np.array([s.tolist() for s in steps], float), 1e-9, 1e-45)
    ours, gradient = surface.gradient(natural)
    assert ours == pytest.approx(float(value), rel=1e-11)
    assert gradient[0] == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize("advantage", [-3e-6, -1.8e-9, 1e-14, 1.9e-9, 1e-7, 0.01])
def test_the_fixation_probability_matches_high_precision(advantage):
    with mpmath.workdps(50):
        ratio = mpmath.exp(-mpmath.mpf(advantage))
        expected = float((1 - ratio) / (1 - ratio ** (2 * 1.36e7)))
    assert ml.fixation_probability(advantage) == pytest.approx(expected, rel=1e-12, abs=0)
    assert ml.fixation_probability(0.0, 500) == 1 / 1000


def test_only_the_product_of_the_constants_and_g_matters():
    doubled = ml.rate_matrices(ml.model("SellaHirsh-max", C=4), parameters={"g": 0.5})
    np.testing.assert_allclose(doubled, ml.rate_matrices("SellaHirsh-max", parameters={"g": 1}))
    assert doubled.shape == (20, 20, 20)


def test_each_gene_gets_its_own_sensitivity():
    parts = [
        ml.simulate("SellaHirsh-max", TREE, n_sites=1500, parameters=DRAFT | {"g": g}, seed=seed)
        for seed, g in enumerate((0.15, 0.6))
    ]
    rows = [x + y for x, y in zip(*(part.alignment.sequences for part in parts), strict=True)]
    genes = [ml.Gene("lax", (range(1500),)), ml.Gene("strict", (range(1500, 3000),))]
    alignment = ml.Alignment(parts[0].alignment.names, rows, genes=genes)
    shared = ml.model(
        "SellaHirsh-given", optimal="".join([*parts[0].sites["class"], *parts[1].sites["class"]])
    )
    result = ml.fit_models(alignment, TREE, [shared, ml.model(shared, per_gene="g")])
    found = result.fits[1].parameters
    assert (found["g[lax]"], found["g[strict]"]) == pytest.approx((0.15, 0.6), rel=0.12)
    assert (result.tests[0].df, result.tests[0].p_value < 1e-20) == (1, True)
    assert ml.simulate(result.fits[1]).sites["class"].tolist() == list(shared.optimal)
    with pytest.raises(ml.InputError, match="No genes are marked"):
        ml.fit(parts[0].alignment, TREE, "SellaHirsh-max+genes")


def test_an_unrooted_tree_needs_an_outgroup(command, files, write):
    arguments = ("fit", files[0], "--code", 2, "-m", "SellaHirsh-max", "--json", "-t")
    unrooted = write("((Lemur,Galago),Macaca,(Gorilla,(Pan,Homo)));")
    code, _, err = command(*arguments, unrooted)
    assert (code, "--outgroup" in err) == (2, True)
    rooted, given = (
        json.loads(command(*arguments, *more)[1])["fits"][0]["log_likelihood"]
        for more in ([unrooted, "--outgroup", "Lemur,Galago"], [files[2]])
    )
    assert rooted == pytest.approx(given, abs=1e-3)


def test_cross_validation_sees_through_the_max_rule():
    alignment = ml.simulate("LG+G", TREE, n_sites=3000, parameters={"alpha": 0.6}).alignment
    result = ml.select_model(
        alignment,
        TREE,
        "LG+G+F,SellaHirsh-max,SellaHirsh-majority",
        criterion="AIC",
        cross_validate=True,
    )
    rows = {row["model"]: row for row in result.selection.ranking.rows()}
    assert result.fits[0].model != "LG+G+F"
    assert rows["LG+G+F"]["prediction_delta"] == 0
    for name in ("SellaHirsh-max", "SellaHirsh-majority"):
        assert rows[name]["prediction_delta"] < -3 * rows[name]["prediction_delta_se"] < 0
    assert "flatter" in ml.format_text(result)


def test_the_draft_and_the_corrected_values_on_yeast(shared):
    alignment = ml.read_alignment(shared / "yeast_protein.fasta")
    tree = ml.read_tree(shared / "yeast_2012_estimates.nwk")
    misplaced = ml.model("SellaHirsh-max", properties=shared / "grantham_rows_as_in_2012.tsv")
    for model, expected in ((misplaced, -236576.59), ("SellaHirsh-max", -228250.27)):
        fit = ml.fit(alignment, tree, model, fix=DRAFT, fix_branch_lengths=True)
        assert fit.log_likelihood == pytest.approx(expected, abs=0.01)
    # The references come from a separate NumPy implementation of the draft's equations, fitted to
    # these files. The first lnL above is also the one printed in the draft.
    for model, reference, allowance in [
        (misplaced, -236574.98, 0.01),  # rounding; at g 0.641, β 0.116, γ 0.00058
        ("SellaHirsh-max", -213393.08, 1),  # the surface has kinks; at g 1.46, β 0.92, γ 0.00185
        ("SellaHirsh-majority", -227610, 0),  # 428 sites have ties: its fits reached up to -227490
        ("SellaHirsh-weighted", -316167.57, 0.01),  # rounding; from one start
        ("SellaHirsh-weighted+EQ", -311167.85, 0.01),  # rounding; from one start
    ]:
        floor = reference - allowance
        assert floor < ml.fit(alignment, tree, model).log_likelihood < floor + 200
