"""Easy slips with the library, each of which must be told what to do instead."""

import pytest

import mlphylo as ml


def test_several_models_given_to_fit(small):
    for names in ("M0,M1a", "LG+G,WAG"):
        with pytest.raises(ml.InputError, match="call fit_models"):
            ml.fit(*small, names)


def test_a_whole_model_given_as_a_matrix():
    with pytest.raises(ml.InputError, match="Give the matrix alone"):
        ml.candidate_models("LG+G,WAG")


def test_a_distance_for_dna_given_protein(protein):
    with pytest.raises(ml.InputError, match="Use p, poisson"):
        ml.distances(protein[0], "k2p")


def test_a_result_and_a_fit_mixed_up_in_a_plot(small_result):
    for plot in (ml.plot_selection, ml.plot_posteriors, ml.plot_sensitivity, ml.plot_acceptance):
        with pytest.raises(ml.InputError, match="Choose one of its fits"):
            plot(small_result)
    for plot in (ml.plot_ranking, ml.plot_complexity):
        with pytest.raises(ml.InputError, match="takes a Result"):
            plot(small_result.fits[0])


def test_a_batch_opened_as_one_result(write):
    with pytest.raises(ml.InputError, match="holds a batch"):
        ml.load_result(write("gene\n", "genes.tsv").parent)
