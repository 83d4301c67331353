"""Fit many similar models quickly.

Models with the same parameters have nearly the same likelihood surface. So one of each kind, the
*pilot*, is fitted in full, and the rest start at its maximum with its curvature.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.errors import MlphyloError
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.peaks import Peak, Start, higher
from mlphylo.fitting.problem import Cancelled
from mlphylo.likelihood.threads import Team
from mlphylo.models.base import Estimates, Model

CLEAR_GAIN = 2.0
NEAR_ZERO = 1e-3


def _kind(model: Model) -> Hashable:
    return model.kinship()[0]


def _lineage(model: Model) -> Hashable:
    """Models of one lineage may contain one another, so one thread fits them in turn."""
    return model.kinship()[1]


def _closeness(model: Model, other: Model) -> tuple[bool, bool]:
    return other == model.simpler(), model.nesting(other) is not None


def _moved(peak: Peak, before: Peak, after: Peak) -> tuple[Estimates, FloatArray]:
    """Return a peak's values, each changed by the factor that leads from `before` to `after`."""
    old, new = before.tree.lengths, after.tree.lengths
    lengths = peak.tree.lengths * (new + NEAR_ZERO) / (old + NEAR_ZERO)
    lengths = np.where(old < NEAR_ZERO, np.maximum(lengths, new), lengths)
    estimates = dict(peak.estimates)
    for name in estimates.keys() & before.estimates.keys():
        factor = (after.estimates[name] + NEAR_ZERO) / (before.estimates[name] + NEAR_ZERO)
        estimates[name] *= min(max(factor, 0.5), 2.0)
    return estimates, lengths


class Survey:
    """Finds the peak of every model. The outcome depends on the set, not on its order."""

    def __init__(self, maximiser: Maximiser, fixed: Mapping[Model, Mapping[str, float]]) -> None:
        self._maximiser, self._fixed = maximiser, fixed
        self._pilots: dict[Hashable, Peak] = {}
        self.peaks: dict[Model, Peak] = {}
        self.failures: dict[Model, MlphyloError] = {}

    def _follow(self, model: Model, lineage: Sequence[Peak]) -> Peak:
        """Start from a guide of the model's kind, moved as a relative was from its own guide.

        So WAG+I+G starts from LG+I+G as LG+G leads to WAG+G, and WAG+G+F starts from WAG+G as WAG
        leads to WAG+F.
        """
        guides = {_kind(peak.model): peak for peak in reversed(lineage)}
        if _kind(model) not in guides:
            guides = self._pilots
        guide = guides[_kind(model)]
        start = guide.estimates, guide.tree.lengths
        if relatives := [peak for peak in reversed(lineage) if _kind(peak.model) in guides]:
            nearest = max(relatives, key=lambda peak: _closeness(model, peak.model))
            start = _moved(guide, guides[_kind(nearest.model)], nearest)
        return self._maximiser.climb(model, guide.fixed, [Start(*start)], guide.experience)

    def _second_opinion(self, peak: Peak, smaller: Peak, pilot: Peak) -> Peak:
        """Try the model's own starts too, unless its surface clearly has a single peak."""
        agreed = max(pilot.starts) - min(pilot.starts) < 0.05
        if agreed and peak.log_likelihood > smaller.log_likelihood + CLEAR_GAIN:
            return peak
        starts = self._maximiser.own_starts(peak.model, smaller)
        return higher(peak, self._maximiser.climb(peak.model, peak.fixed, starts, pilot.experience))

    def _fit(self, model: Model, lineage: Sequence[Peak]) -> Peak:
        if pilot := self._pilots.get(_kind(model)):
            peak = self._follow(model, lineage)
            for smaller in lineage:
                if smaller.model == model.simpler():
                    peak = self._second_opinion(peak, smaller, pilot)
        else:
            peak = self._maximiser.peak(model, self._fixed[model])
        for smaller in lineage:
            if model.nesting(smaller.model) and smaller.log_likelihood > peak.log_likelihood + 1e-4:
                peak = self._maximiser.improve(peak, smaller)
        return peak

    def _fit_lineage(
        self, models: Sequence[Model], done: Callable[[Model], None], *, leading: bool = False
    ) -> None:
        for model in models:
            try:
                lineage = [self.peaks[other] for other in models if other in self.peaks]
                self.peaks[model] = self._fit(model, lineage)
                if leading:
                    self._pilots.setdefault(_kind(model), self.peaks[model])
            except Cancelled:
                raise
            except MlphyloError as error:
                self.failures[model] = error
            except (ArithmeticError, ValueError, MemoryError) as error:
                self.failures[model] = MlphyloError(repr(error))
            done(model)

    def run(self, threads: int, done: Callable[[Model], None]) -> None:
        """Fit every model, and call `done` after each, whether or not it failed."""
        lineages: dict[Hashable, list[Model]] = {}
        for model in sorted(self._fixed, key=self._order):
            lineages.setdefault(_lineage(model), []).append(model)
        first, *rest = sorted(lineages.values(), key=lambda models: -len(models))
        self._fit_lineage(first, done, leading=True)
        with self._maximiser.problem.cancelling():
            Team(threads).map(lambda models: self._fit_lineage(models, done), rest)

    def _order(self, model: Model) -> tuple[bool, bool, int, str]:
        """LG leads because it is typical; within a lineage, smaller models come first."""
        observed = "+F" in model.presentation(self._maximiser.problem.setup(model).context).features
        size = len(self._maximiser.names(model))
        return not model.name.startswith("LG"), observed, size, model.name
