from dataclasses import replace

import numpy as np
import pytest

import mlphylo as ml
from mlphylo.inference import cross_validation
from mlphylo.inference.maximiser import Maximiser
from mlphylo.inference.problem import Problem


@pytest.mark.parametrize("name", ["HKY+I+G", "A2", "LG+F", "SellaHirsh-max", "SellaHirsh-majority"])
def test_predictions_sum_to_one_so_the_hidden_residue_cannot_leak(small, name):
    model, problem = ml.model(name), Problem(*small)
    shown, hidden = cross_validation.hide(problem.sites(model), 0)
    is_hidden = shown.codes != problem.sites(model).codes
    assert is_hidden.sum() == len(hidden) == len(shown.columns) // 4
    blind = Maximiser(problem.seeing(shown))
    peak = blind.peak(model, {})
    guesses = (
        replace(shown, codes=np.where(is_hidden, s, shown.codes)) for s in range(shown.n_states)
    )
    total = sum(np.exp(cross_validation._score(blind, peak, guess, hidden)) for guess in guesses)
    np.testing.assert_allclose(total, 1)
