"""Changes to an aBSREL fit, one branch at a time: more classes, a higher peak, or a null."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from mlphylo.arrays import BoolArray, FloatArray
from mlphylo.fitting.coordinates import MAX_LENGTH
from mlphylo.fitting.peaks import Peak, Start
from mlphylo.fitting.problem import Problem
from mlphylo.likelihood.sides import Sides, sides_of
from mlphylo.likelihood.transitions import transition_matrices
from mlphylo.models.base import Values
from mlphylo.models.codon.adaptive import AdaptiveBranchSite, Mixture
from mlphylo.selection_tests.branch_table import Branch, BranchTable, Spectra

MOST_CLASSES = 5

ANOTHER_PEAK = 0.005
"""A branch that gains this much lnL by itself was not at its highest peak."""


class BranchSearch:
    """A fit whose mutation rates are held. The table proposes, and exact likelihoods decide."""

    def __init__(self, problem: Problem, peak: Peak) -> None:
        assert isinstance(peak.model, AdaptiveBranchSite)
        self._problem, self._model = problem, peak.model
        self._setup = problem.setup(peak.model)
        context, values = self._setup.context, Values.of(peak.estimates)
        self._mutation = {name: peak.estimates[name] for name in peak.model.part_names(context)}
        self._changes = peak.model.changes(context)
        neutral, self._root = peak.model.neutral(values, context)
        synonymous, nonsynonymous = peak.model.fluxes(values, context)
        self._neutral = neutral / (synonymous + nonsynonymous)
        self._replacing = nonsynonymous / (synonymous + nonsynonymous)
        replaces = self._changes.nonsynonymous
        self._spectra = Spectra(self._dense(~replaces), self._dense(replaces), self._root)
        mixtures = peak.model.mixtures(peak.estimates, peak.tree)
        self._branches = [
            Branch(length / self._rate(mixture), mixture)
            for length, mixture in zip(peak.tree.lengths.tolist(), mixtures, strict=True)
        ]
        self._matrices = np.array([self._matrix(branch) for branch in self._branches])

    def _dense(self, chosen: BoolArray) -> FloatArray:
        rates = np.zeros((len(self._root), len(self._root)))
        rates[*self._changes.pairs] = np.where(chosen, self._neutral, 0.0)
        return rates - np.diag(rates.sum(axis=1))

    def _rate(self, mixture: Mixture) -> float:
        return 1 - self._replacing + self._replacing * float(mixture.omega @ mixture.shares)

    def _matrix(self, branch: Branch) -> FloatArray:
        omega, shares = branch.mixture
        rates = np.where(self._changes.nonsynonymous, omega[:, None], 1.0) * self._neutral
        used, times = np.arange(len(omega)), np.full(len(omega), branch.time)
        each = transition_matrices(self._changes.pairs, len(self._root), rates, used, times)
        return np.tensordot(shares, each, 1)

    def _within_bounds(self, branch: Branch) -> Branch:
        """Lower an ω that makes the branch too long. Its class is saturated all the same."""
        omega, shares = branch.mixture
        excess = self._rate(branch.mixture) - MAX_LENGTH / branch.time
        if excess <= 0 or omega[-1] <= 1:
            return branch
        last = max(1.0, omega[-1] - excess / (self._replacing * shares[-1]))
        return Branch(branch.time, Mixture(np.append(omega[:-1], last), shares))

    def _look_at(self, index: int) -> tuple[Sides, BranchTable]:
        self._problem.check_cancelled()
        patterns, parents = self._setup.patterns, self._setup.tree.parents
        sides = sides_of(index, parents, patterns, self._matrices, self._root)
        return sides, BranchTable(self._spectra, sides, patterns.counts)

    def _offer(self, index: int, sides: Sides, branch: Branch, price: float) -> bool:
        """Take `branch` in place of the present one if lnL rises by more than `price`."""
        branch = self._within_bounds(branch)
        matrices = np.array([self._matrices[index], self._matrix(branch)])
        likelihoods = np.maximum(sides.likelihoods(matrices), 1e-300)
        before, after = np.log(likelihoods) @ self._setup.patterns.counts
        if after - before <= price:
            return False
        self._branches[index], self._matrices[index] = branch, matrices[1]
        return True

    def add_classes(self, n_parameters: int, announce: Callable[[int], None]) -> None:
        """From the longest branch to the shortest, add classes for as long as AICc falls."""
        size = len(self._setup.sites.columns) * len(self._setup.sites.names)

        def penalty(count: int) -> float:
            return count * size / (size - count - 1)

        for done, index in enumerate(np.argsort(-self.start().lengths, kind="stable").tolist()):
            announce(done)
            sides, table = self._look_at(index)
            for count in range(2, MOST_CLASSES + 1):
                if n_parameters + 3 >= size:  # AICc is not defined
                    return
                price = penalty(n_parameters + 2) - penalty(n_parameters)
                if not self._offer(index, sides, table.best(count), price):
                    break
                n_parameters += 2

    def seek_peaks(self, indices: Iterable[int], neutral: int | None = None) -> bool:
        """Move each of these branches to its highest peak, and tell whether any moved.

        The last ω of the branch `neutral` stays at 1.
        """
        moved = False
        for index in indices:
            sides, table = self._look_at(index)
            best = table.best(len(self._branches[index].mixture.omega), neutral=index == neutral)
            moved |= self._offer(index, sides, best, ANOTHER_PEAK)
        return moved

    def null_start(self, index: int) -> Start:
        """Return the fit with one branch at its best for a last ω of 1. Any thread may ask."""
        branches = list(self._branches)
        count = len(branches[index].mixture.omega)
        branches[index] = self._look_at(index)[1].best(count, neutral=True)
        return self._start(branches)

    @property
    def model(self) -> AdaptiveBranchSite:
        """The model with the present numbers of classes."""
        return replace(self._model, classes=tuple(len(b.mixture.omega) for b in self._branches))

    def start(self) -> Start:
        """Return the present values, as a start for `model`."""
        return self._start(self._branches)

    def _start(self, branches: list[Branch]) -> Start:
        estimates = dict(self._mutation)
        for names, branch in zip(
            self.model.class_parameters(self._setup.tree), branches, strict=True
        ):
            estimates |= names.write(branch.mixture)
        return Start(estimates, np.array([b.time * self._rate(b.mixture) for b in branches]))
