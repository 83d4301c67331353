"""Corrections for multiple hits, as plain functions of numbers or arrays.

Each returns substitutions per site, and NaN where the sequences are saturated or the argument is
not a fraction. `q` is the fraction of identical residues, and `D` the fraction that differ.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mlphylo.arrays import FloatArray
from mlphylo.errors import InputError
from mlphylo.models.protein.pam import dayhoff_data

__all__ = [
    *("gamma", "grishin_aa", "grishin_both", "grishin_sites", "jc69", "k2p", "pam", "poisson"),
    "substitution_rate",
]


def _fraction(q: ArrayLike) -> FloatArray:
    values = np.asarray(q, float)
    return np.where((values > 1e-14) & (values <= 1), values, np.nan)


def _solve(
    q: ArrayLike, relation: Callable[[FloatArray], tuple[FloatArray, FloatArray]]
) -> FloatArray:
    """Solve q = f(x) / x for d = x / 2, where `relation` gives f and f′. Newton steps in ln x."""
    fraction = _fraction(q)
    solvable = np.where(fraction < 1 - 1e-8, fraction, 0.5)
    x = (1 - solvable**2) / solvable
    for _ in range(50):
        value, slope = relation(x)
        step = np.log(value / (x * solvable)) / (1 - x * slope / value)
        x = x * np.exp(step)
        if (np.abs(step) < 1e-7).all():
            break
    return np.where(fraction < 1 - 1e-8, x / 2, 1 - fraction)[()]


def poisson(q: ArrayLike) -> FloatArray:
    """One rate for all: q = exp(−d)."""
    return 0.0 - np.log(_fraction(q))


def grishin_aa(q: ArrayLike) -> FloatArray:
    """Rates vary among amino acids: q = (1 − exp(−2d)) / 2d. Grishin (1995), equation 2."""
    return _solve(q, lambda x: (-np.expm1(-x), np.exp(-x)))


def grishin_sites(q: ArrayLike) -> FloatArray:
    """Rates vary among sites: q = 1 / (1 + d). Grishin (1995), equation 3."""
    return 1 / _fraction(q) - 1


def grishin_both(q: ArrayLike) -> FloatArray:
    """Rates vary among both: q = ln(1 + 2d) / 2d. Grishin (1995), equation 4."""
    return _solve(q, lambda x: (np.log1p(x), 1 / (1 + x)))


def gamma(q: ArrayLike, alpha: float = 2.029) -> FloatArray:
    """Gamma-distributed rates: d = α (q^(−1/α) − 1). The default is Ota and Nei's fit to PAM."""
    if not 0 < alpha < np.inf:
        raise InputError(f"The gamma shape is {alpha}; give a number above 0.")
    exponent = poisson(q) / alpha
    return alpha * np.expm1(np.where(exponent < 300, exponent, np.nan))


def pam(q: ArrayLike) -> FloatArray:
    """Dayhoff's empirical scale, in PAMs divided by 100."""
    return dayhoff_data().distance(100 * (1 - np.asarray(q, float))) / 100


def jc69(D: ArrayLike) -> FloatArray:
    """Jukes and Cantor (1969): −¾ ln(1 − 4D/3)."""
    return 0.75 * poisson(1 - 4 * np.asarray(D, float) / 3)


def k2p(P: ArrayLike, Q: ArrayLike) -> FloatArray:
    """Kimura (1980), from the fractions of transitions and of transversions."""
    transitions, transversions = np.asarray(P, float), np.asarray(Q, float)
    transitions = np.where(transitions >= 0, transitions, np.nan)
    return poisson(1 - 2 * transitions - transversions) / 2 + poisson(1 - 2 * transversions) / 4


def substitution_rate(distance: ArrayLike, time: float) -> FloatArray:
    """Return substitutions per site and unit of time, for lineages that parted `time` ago."""
    if not 0 < time < np.inf:
        raise InputError(f"The divergence time is {time}; give a number above 0.")
    return np.asarray(distance, float) / (2 * time)
