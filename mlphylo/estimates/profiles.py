"""The limits of a profile-likelihood interval for one parameter."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlphylo.errors import InputError, InsufficientMemory
from mlphylo.fitting.coordinates import Coordinates
from mlphylo.fitting.local_search import CONVERGED
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.peaks import Peak, Start

MAX_REFITS = 60
TOLERANCE = 1e-3
"""How close the deviate at a limit is to its target."""


class Limit(NamedTuple):
    """One end of an interval."""

    value: float
    converged: bool


class _Point(NamedTuple):
    """The best fit with the parameter held at `value`. `deviate` is √(2 × the loss in lnL)."""

    value: float
    deviate: float
    peak: Peak


class Profile:
    """lnL with one parameter held and all else refitted.

    Every refit starts from the last point inside the interval. A point outside may have lost a
    site class, and a climb from there would stay on that lower ridge all the way to the estimate.

    Attributes:
        lower: The least value that the parameter can take.
        upper: The greatest, which for a proportion is what the fixed ones leave.
        highest: The highest lnL met so far.
    """

    def __init__(self, maximiser: Maximiser, peak: Peak, name: str) -> None:
        self._maximiser, self._peak, self._name = maximiser, peak, name
        self._context = maximiser.problem.setup(peak.model).context
        parameters = {each.name: each for each in peak.model.parameters(self._context)}
        own = parameters[name]
        self.lower, self.upper, self.highest = own.lower, own.upper, peak.log_likelihood
        if own.simplex:
            self.upper -= sum(
                value
                for other, value in peak.fixed.items()
                if parameters[other].simplex == own.simplex
            )
        # Steps are taken in the optimiser's variable, in which α = 1e8 is close to α = 100.
        self._scale = Coordinates([replace(own, simplex="")], {}, np.zeros(0))

    def _x(self, value: float) -> float:
        return float(self._scale.x_of(np.array([value]))[0])

    def _value(self, x: float) -> float:
        return float(self._scale.natural(np.array([x]))[0])

    def _point(self, value: float, found: Peak) -> _Point:
        self.highest = max(self.highest, found.log_likelihood)
        loss = max(self._peak.log_likelihood - found.log_likelihood, 0)
        return _Point(value, math.sqrt(2 * loss), found)

    def _refit(self, value: float, start: Peak) -> _Point:
        fixed = {**self._peak.fixed, self._name: value}
        try:
            found = self._maximiser.climb(
                start.model, fixed, [Start(start.estimates, start.tree.lengths)]
            )
        except InsufficientMemory:
            raise
        except InputError:  # the data are impossible there
            return _Point(value, math.inf, start)
        return self._point(value, found)

    def _restarted(self, point: _Point) -> _Point:
        """Try the model's own starts too, since another ridge may be the higher one here."""
        found = self._maximiser.peak(point.peak.model, point.peak.fixed)
        # With its classes swapped, a fit says nothing about the class that the name stands for.
        in_order = found.model.ordered(found.estimates, self._context)[self._name]
        if in_order != found.estimates[self._name]:
            return point
        return min(point, self._point(point.value, found), key=lambda each: each.deviate)

    def limit(self, bound: float, standard_error: float, target: float) -> Limit:
        """Return where the deviate reaches `target` on the way to `bound`, or else the bound."""
        inner = _Point(self._peak.estimates[self._name], 0.0, self._peak)
        outer: _Point | None = None
        step = 0.25
        if standard_error > 0:
            guess = inner.value + math.copysign(target * standard_error, bound - inner.value)
            step = max(abs(self._x(guess) - self._x(inner.value)), 1e-6)
        run = 0  # how many refits in a row fell inside (above 0) or outside (below 0)
        for _ in range(MAX_REFITS):
            if inner.value == bound:
                return Limit(bound, converged=True)
            if outer is None:
                value, step, run = self._towards(bound, inner, step), 3 * step, 0
            elif run > 0 and run % 4 == 0:  # it may be outside only because its start was far off
                value, outer = outer.value, None
            else:
                value = self._between(inner, outer, target, run)
            point = self._refit(value, inner.peak)
            if abs(point.deviate - target) < TOLERANCE:
                point = self._restarted(point)
                if point.deviate > target - 3 * TOLERANCE:
                    return Limit(value, converged=point.peak.slope <= CONVERGED)
                outer = None
            if point.deviate < target:
                inner, run = point, max(run, 0) + 1
            elif outer is None:
                outer, run = point, 0
            else:
                outer, run = point, min(run, 0) - 1
        return Limit((outer or inner).value, converged=False)

    def _towards(self, bound: float, inner: _Point, step: float) -> float:
        room = self._x(bound) - self._x(inner.value)
        if step >= abs(room):
            return bound
        return self._value(self._x(inner.value) + math.copysign(step, room))

    def _between(self, inner: _Point, outer: _Point, target: float, run: int) -> float:
        """Interpolate, leaning towards an end that has stayed put: the Illinois method."""
        below = (target - inner.deviate) / 2 ** max(-run - 1, 0)
        above = (outer.deviate - target) / 2 ** max(run - 1, 0)
        share = min(max(below / (below + above), 0.02), 0.98) if math.isfinite(above) else 0.5
        return self._value((1 - share) * self._x(inner.value) + share * self._x(outer.value))
