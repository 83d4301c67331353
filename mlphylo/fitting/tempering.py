"""A unit of branch length in which to search, when each branch draws its own ω.

A length counts every substitution. A rare class with a huge ω makes most of them, yet they hide
each other, so the data say little about that ω. Each change in it must then be matched by a change
in every length, and the peak is a long, bent ridge. A unit that discounts the class avoids it.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.fitting.problem import Setup
from mlphylo.fitting.surface import Surface
from mlphylo.likelihood.process import Process
from mlphylo.models.base import Estimates, Values
from mlphylo.models.codon import CodonModel, Selection
from mlphylo.models.tracing import Numbers

VISIBLE_OMEGA = 6.0
"""In the unit of the search, no class counts for more than this much above ω = 1."""

SYNONYMOUS = 0.4
"""Neutral synonymous changes for each nonsynonymous one. The search needs it only roughly."""


def _selection(setup: Setup, estimates: Mapping[str, float]) -> Selection | None:
    """Return the model's selection, if each branch draws one of several plain ω."""
    if not isinstance(setup.model, CodonModel):
        return None
    defaults = {each.name: each.start for each in setup.model.parameters(setup.context)}
    selection = setup.model.selection(Values.of({**defaults, **estimates}), setup.context)
    is_plain = selection.omega.shape[-1] == 1 and selection.used is None
    return selection if selection.shares is not None and is_plain else None


def is_episodic(setup: Setup) -> bool:
    """Tell whether a model has a unit of its own for the search."""
    return _selection(setup, {}) is not None


def _stretch(selection: Selection) -> Numbers:
    """Return the substitutions in one unit of the search, for each kind of branch."""
    omega, shares = selection.omega[..., 0], selection.proportions()
    excess = np.maximum(omega - 1, 0.0)
    hidden = excess - VISIBLE_OMEGA * np.tanh(excess / VISIBLE_OMEGA)
    rate = SYNONYMOUS + (shares * omega).sum(axis=1)
    return rate / (rate - (shares * hidden).sum(axis=1))


def stretches(setup: Setup, estimates: Mapping[str, float]) -> FloatArray:
    """Return each branch's length in substitutions, for each unit of the search."""
    selection, ones = _selection(setup, estimates), np.ones(len(setup.tree.lengths))
    return ones if selection is None else ones * _stretch(selection)[selection.kinds]


class TemperedSurface(Surface):
    """Its natural vectors have lengths in the unit of the search. `natural` and `split` convert."""

    def natural(self, estimates: Mapping[str, float], lengths: FloatArray) -> FloatArray:
        # A start may lie beyond a bound, or give another value to a parameter that is fixed.
        x = self.coordinates.x_of(super().natural(estimates, lengths))
        allowed = super().split(self.coordinates.natural(x))[0]
        return super().natural(estimates, lengths / stretches(self.setup, allowed))

    def split(self, natural: FloatArray) -> tuple[Estimates, FloatArray]:
        estimates, lengths = super().split(natural)
        return estimates, lengths * stretches(self.setup, estimates)

    def build(self, values: Values) -> Process[Numbers]:
        model, process = self.setup.model, super().build(values)
        assert isinstance(model, CodonModel)
        stretch = _stretch(model.selection(values, self.setup.context)).reshape(-1, 1)
        rates = process.rates.reshape(stretch.shape[0], -1) * stretch
        return replace(process, rates=rates.reshape(process.rates.shape))
