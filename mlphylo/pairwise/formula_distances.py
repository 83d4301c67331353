"""Distances that are formulas in the fraction of differences, with delta-method variances."""

from collections.abc import Callable

import numpy as np

from mlphylo import corrections
from mlphylo.arrays import FloatArray
from mlphylo.data.pair_counts import co_occurrences, shared_and_identical
from mlphylo.data.sites import Sites
from mlphylo.errors import InputError
from mlphylo.models.protein.pam import dayhoff_data

MAX_COVARYING = 80
_PURINES_AND_PYRIMIDINES = ((0, 2), (1, 3))

# Each method's distance from q, and its derivative by the fraction that differ, given q and d.
Formula = tuple[Callable[[FloatArray], FloatArray], Callable[[FloatArray, FloatArray], FloatArray]]


def formula(method: str, alpha: float) -> Formula:
    """Return the functions of a method that has one kind of difference."""
    formulas: dict[str, Formula] = {
        "p": (lambda q: 1 - q, lambda q, d: np.ones_like(q)),
        "poisson": (corrections.poisson, lambda q, d: np.exp(d)),
        "grishin-aa": (corrections.grishin_aa, lambda q, d: d / (q * (2 * d + 1) - 1)),
        "grishin-sites": (corrections.grishin_sites, lambda q, d: (1 + d) ** 2),
        "grishin-both": (corrections.grishin_both, lambda q, d: d / (q - 1 / (1 + 2 * d))),
        "gamma": (lambda q: corrections.gamma(q, alpha), lambda q, d: (1 + d / alpha) / q),
        "pam": (corrections.pam, lambda q, d: -0.01 / dayhoff_data().identity_slope(100 * d)),
        "jc69": (lambda q: corrections.jc69(1 - q), lambda q, d: np.exp(4 * d / 3)),
    }
    return formulas[method]


class FormulaDistances:
    """One method for every pair (i < j), in the order of `np.triu_indices`."""

    def __init__(self, sites: Sites, method: str, alpha: float) -> None:
        self._sites = sites
        pairs = np.triu(np.ones((len(sites.names),) * 2, bool), 1)
        shared, identical = (c[pairs] for c in shared_and_identical(sites.codes, sites.n_states))
        self.shared = shared
        self._n = n = np.where(shared > 0, shared, np.nan)
        if method == "k2p":
            alike = co_occurrences(sites.codes, _PURINES_AND_PYRIMIDINES)[pairs]
            self._fractions = [(alike - identical) / n, (n - alike) / n]
            self.distances = corrections.k2p(*self._fractions)
            one = np.exp(corrections.poisson(1 - 2 * self._fractions[0] - self._fractions[1]))
            self._slopes = [
                one,
                (one + np.exp(corrections.poisson(1 - 2 * self._fractions[1]))) / 2,
            ]
            return
        # Few distinct fractions occur among millions of pairs, so each is solved once.
        q, of_pair = np.unique(identical / n, return_inverse=True)
        function, derivative = formula(method, alpha)
        d = function(q)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = np.where(q == 1, 1.0, np.where(np.isnan(d), np.nan, derivative(q, d)))
        self.distances, self._slopes = d[of_pair], [slope[of_pair]]
        self._fractions = [1 - q[of_pair]]

    def _mean(self, power: int) -> FloatArray:
        terms = (f * slope**power for f, slope in zip(self._fractions, self._slopes, strict=True))
        return np.asarray(sum(terms))

    def variances(self) -> FloatArray:
        """Return the sampling variance of each distance."""
        return np.maximum(self._mean(2) - self._mean(1) ** 2, 0) / self._n

    def covariances(self) -> FloatArray:
        """Return the covariance of every two pairs: Grishin (1995), equation 16, for any method."""
        sites = self._sites
        if len(sites.names) > MAX_COVARYING:
            raise InputError(
                f"Covariances grow with the fourth power of the number of sequences, so the limit "
                f"is {MAX_COVARYING}, and there are {len(sites.names)}. Take a subset."
            )
        first, second = np.triu_indices(len(sites.names), 1)
        total, mean = np.zeros((len(first), len(first))), self._mean(1)[:, None]
        for start in range(0, sites.codes.shape[1], 1000):
            codes = sites.codes[:, start : start + 1000].astype(np.int16)
            one, other = codes[first], codes[second]
            effect = np.where(one != other, self._slopes[0][:, None], 0.0)
            if len(self._slopes) == 2:
                effect = np.where((one - other) % 2, self._slopes[1][:, None], effect)
            both_known = np.maximum(one, other) < sites.n_states
            influence = np.where(both_known, effect - mean, 0.0) / self._n[:, None]
            total += influence @ influence.T
        return total
