"""Dayhoff's PAM matrices, from counts of accepted point mutations."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from mlphylo.arrays import FloatArray, frozen
from mlphylo.data.alphabet import AMINO_ACIDS
from mlphylo.errors import InputError
from mlphylo.formats.amino_acid_tables import from_triangle, leading_numbers
from mlphylo.models.chemistry import PAIRS, TABLES
from mlphylo.models.protein.empirical import ProteinModel


@dataclass(frozen=True, eq=False)
class MutationData:
    """Accepted mutations and what follows from them. Amino acids are in the order of `states`.

    Attributes:
        exchanges: (20, 20) the symmetric counts of accepted point mutations.
        mutabilities: (20) changes for each unit of exposure, with alanine at 100.
        frequencies: (20) each amino acid's share of the exposure to mutation.
    """

    exchanges: FloatArray
    mutabilities: FloatArray
    frequencies: FloatArray
    source: str = "the counts"
    notes: tuple[str, ...] = ()
    states = AMINO_ACIDS

    @cached_property
    def _pam1(self) -> FloatArray:
        changing = self.mutabilities / (self.frequencies @ self.mutabilities) / 100
        if changing.max() > 1:
            raise InputError(
                f"In {self.source}, {AMINO_ACIDS[changing.argmax()]} would change more than once "
                "in 1 PAM. Add data, or give a pseudocount."
            )
        totals = self.exchanges.sum(axis=0)
        return self.exchanges / np.where(totals > 0, totals, 1) * changing + np.diag(1 - changing)

    def probabilities(self, pams: int = 1) -> FloatArray:
        """Return M[i, j], the probability that j has become i. Columns are the original residue."""
        if not 0 <= pams <= 10**6 or pams != int(pams):
            raise InputError(f"The distance is {pams} PAMs; give a whole number from 0 to 1000000.")
        return np.linalg.matrix_power(self._pam1, int(pams)).copy()

    def odds(self, pams: int = 250) -> FloatArray:
        """Return the relatedness odds M[i, j] / f[i]; NaN for an amino acid never exposed."""
        exposed = np.where(self.frequencies > 0, self.frequencies, np.nan)
        odds = self.probabilities(pams) / exposed[:, None]
        return (odds + odds.T) / 2  # the two differ only by the rounding of published tables

    def log_odds(self, pams: int = 250) -> FloatArray:
        """Return ten times the decimal logarithm of the odds, not rounded."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(self.odds(pams))

    @cached_property
    def _spectrum(self) -> tuple[FloatArray, FloatArray]:
        """Return c and r such that the share of unchanged residues at n PAMs is Σ c exp(−r n)."""
        values, vectors = np.linalg.eigh(np.sqrt(self._pam1 * self._pam1.T))
        return self.frequencies @ vectors**2, -np.log(values.clip(1e-300, 1))

    def percent_difference(self, pams: ArrayLike) -> FloatArray:
        """Return the expected percentage of residues that differ at each distance."""
        shares, rates = self._spectrum
        return -100 * np.expm1(-np.multiply.outer(pams, rates)) @ shares

    def identity_slope(self, pams: ArrayLike) -> FloatArray:
        """Return the derivative of the share of unchanged residues by the distance in PAMs."""
        shares, rates = self._spectrum
        return -np.exp(-np.multiply.outer(pams, rates)) @ (shares * rates)

    def distance(self, percent: ArrayLike) -> FloatArray:
        """Return the PAMs that give each percent difference; NaN at or beyond saturation."""
        wanted = np.asarray(percent, float)
        reachable = (wanted >= 0) & (wanted < self.percent_difference(1e6) - 1e-6)
        wanted = np.where(reachable, wanted, math.nan)
        pams = wanted
        for _ in range(100):  # The curve is concave, so Newton's method rises to it from below.
            step = (self.percent_difference(pams) - wanted) / (100 * self.identity_slope(pams))
            pams = pams + step
            if not (np.abs(step) > 1e-9 * (1 + pams)).any():
                break
        return pams

    def model(self, name: str = "PAM") -> ProteinModel:
        """Return a protein model whose rates are the off-diagonal entries of 1 PAM."""
        leaving = np.diag(1 - self._pam1)
        totals = self.exchanges.sum(axis=0)
        balance = np.divide(totals, leaving, out=np.zeros(20), where=leaving > 0)
        frequencies = np.where(
            leaving > 0,
            balance * self.frequencies[leaving > 0].sum() / balance.sum(),
            self.frequencies,
        )
        pairs = np.outer(frequencies, frequencies)[PAIRS]
        rates = np.divide(self.exchanges[PAIRS], pairs, out=np.zeros(190), where=pairs > 0)
        return ProteinModel(name, numbers=(*(rates / rates.mean()).tolist(), *frequencies.tolist()))


@cache
def dayhoff_data() -> MutationData:
    """Return the counts that Dayhoff, Schwartz and Orcutt (1978) published."""
    numbers = leading_numbers((TABLES / "dayhoff_counts.dat").read_text("utf-8"))
    mutabilities, frequencies = np.reshape(numbers[190:], (2, 20))
    return MutationData(
        frozen(from_triangle(numbers) / 10),
        frozen(mutabilities),
        frozen(frequencies / frequencies.sum()),
        "Dayhoff, Schwartz and Orcutt (1978)",
    )
