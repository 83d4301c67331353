"""The likelihood of every site under many single classes, at a fit's mutation rates and lengths."""

from dataclasses import replace

import numpy as np

from mlphylo.arrays import BoolArray, FloatArray
from mlphylo.fitting.problem import Problem, Setup
from mlphylo.likelihood.process import Process
from mlphylo.likelihood.sides import sides_of
from mlphylo.likelihood.transitions import transition_matrices
from mlphylo.models.base import Estimates, Values
from mlphylo.models.codon import CodonModel

SIDES_BYTES = 100 << 20
"""Beyond this much for the partials or the matrices, the engine's blocks are the better way."""


class ClassLikelihoods:
    """A class is a pair (α, β) of factors on the synonymous and the nonsynonymous neutral rates.

    `times` are branch lengths in the unit of those rates. Any variation in rate is averaged over.
    """

    def __init__(
        self,
        problem: Problem,
        setup: Setup,
        model: CodonModel,
        estimates: Estimates,
        times: FloatArray,
        threads: int,
    ) -> None:
        self._problem, self._setup, self._times, self._threads = problem, setup, times, threads
        values = Values.of(estimates)
        self._changes = model.changes(setup.context)
        self._neutral, self._root = model.neutral(values, setup.context)
        self._shares, self._speeds = np.ones(1), np.ones(1)
        if model.rate_variation:
            self._shares, self._speeds = model.rate_variation.classes(values)

    def _rates(self, classes: FloatArray) -> FloatArray:
        """Return the rates, (class, pair), from rows of (α, β)."""
        return classes[:, self._changes.nonsynonymous.astype(int)] * self._neutral

    def _matrices(self, rates: FloatArray, times: FloatArray) -> FloatArray:
        """Return P for each of `rates` at each of `times`, one after another."""
        used, every = np.repeat(np.arange(len(rates)), len(times)), np.tile(times, len(rates))
        return transition_matrices(self._changes.pairs, len(self._root), rates, used, every)

    def _by_engine(self, classes: FloatArray, kinds: BoolArray) -> FloatArray:
        """`classes` is (class, kind of branch, 2). One at a time, their matrices stay in cache."""
        process = Process(
            pairs=self._changes.pairs,
            rates=self._rates(classes[0]),
            matrix_of=np.tile(kinds.astype(int), (len(self._speeds), 1)),
            speeds=self._speeds,
            weights=self._shares,
            root=self._root,
        )
        engine = self._problem.engine(self._setup, process, self._threads)
        rows = []
        for each in classes:
            self._problem.check_cancelled()
            engine.log_likelihood(replace(process, rates=self._rates(each)), self._times)
            rows.append(engine.pattern_log_likelihoods())
        return np.array(rows)

    def _by_sides(self, background: FloatArray, foreground: FloatArray, branch: int) -> FloatArray:
        patterns, parents = self._setup.patterns, self._setup.tree.parents
        behind, of_background = np.unique(background, axis=0, return_inverse=True)
        ahead, of_foreground = np.unique(foreground, axis=0, return_inverse=True)
        logs = np.empty((len(self._speeds), len(background), len(patterns.counts)))
        for by_class, speed in zip(logs, self._speeds, strict=True):
            times = speed * self._times
            on_branch = self._matrices(self._rates(ahead), times[[branch]])
            for index, rates in enumerate(self._rates(behind)):
                elsewhere = self._matrices(rates[None], times)
                sides = sides_of(branch, parents, patterns, elsewhere, self._root)
                rows = of_background.ravel() == index
                by_class[rows] = sides.log_likelihoods(on_branch[of_foreground.ravel()[rows]])
        return np.logaddexp.reduce(logs + np.log(self._shares + 1e-300)[:, None, None])

    def everywhere(self, classes: FloatArray) -> FloatArray:
        """Return lnL, (class, pattern), for rows of (α, β) that hold on every branch."""
        return self._by_engine(classes[:, None], np.zeros(1, bool))

    def in_contrast(
        self, background: FloatArray, foreground: FloatArray, marked: BoolArray
    ) -> FloatArray:
        """Return the same for classes with one (α, β) on the marked branches, and one elsewhere."""
        n_states, n_patterns = len(self._root), len(self._setup.patterns.counts)
        size = 8 * n_states * max(len(marked) * n_states, 8 * n_patterns)
        if marked.sum() == 1 and size < SIDES_BYTES:
            return self._by_sides(background, foreground, int(marked.argmax()))
        return self._by_engine(np.stack([background, foreground], axis=1), marked)
