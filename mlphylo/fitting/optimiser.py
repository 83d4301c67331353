"""A quasi-Newton ascent for variables that are positive and scaled to similar curvature.

It is L-BFGS in the compact form of Byrd, Nocedal and Schnabel (1994). Unlike SciPy's, it can start
from the curvature that an earlier fit learnt, it treats an impossible point as a step too far, and
it stops only when the gradient says so.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlphylo.arrays import FloatArray

MEMORY = 80
MAX_ITERATIONS = 3000
OPTIMISM = 6
SCALE_RANGE = (0.05, 20.0)

Function = Callable[[FloatArray], tuple[float, FloatArray]]


class Tolerance(NamedTuple):
    """Stop when no slope exceeds `slope`, and the next step promises less than `gain`.

    Give up sooner if several times that promise, and the last step's gain, would
    still not reach `rival`.
    """

    slope: float
    gain: float
    rival: float = -math.inf


class Curvature:
    """The latest steps and changes of gradient, which stand for the inverse Hessian.

    The columns of `known` are one standard error along each axis of a subspace whose curvature is
    known from the start. Elsewhere the first guess is a multiple of the identity.
    """

    def __init__(self, size: int, known: FloatArray | None = None) -> None:
        self._known = np.zeros((size, 0)) if known is None else known
        self._basis = self._known
        if self._known.size:
            axes, sizes, _ = np.linalg.svd(self._known, full_matrices=False)
            self._basis = axes[:, sizes > 0.03]
        self.steps, self.changes = np.zeros((0, size)), np.zeros((0, size))
        self.inverse = np.zeros((0, 0))  # of the upper triangle of steps @ changes.T
        self.products = np.zeros(0)
        self.scale = 1.0

    @property
    def is_blank(self) -> bool:
        """Whether it is only the identity, so that forgetting it would change nothing."""
        return not len(self.steps) and not self._known.size

    def learn(self, step: FloatArray, change: FloatArray) -> None:
        """Note that `step` lowered the gradient by `change`. A shallow copy is unaffected."""
        product, square = float(step @ change), float(change @ change)
        if not product > 1e-8 * math.sqrt(square * (step @ step)):
            return
        kept = slice(-MEMORY + 1, None)
        steps, old = self.steps[kept], self.inverse[kept, kept]
        self.inverse = np.zeros((len(old) + 1, len(old) + 1))
        self.inverse[:-1, :-1] = old
        self.inverse[:-1, -1] = old @ (steps @ change) / -product
        self.inverse[-1, -1] = 1 / product
        self.steps = np.concatenate([steps, step[None]])
        self.changes = np.concatenate([self.changes[kept], change[None]])
        self.products = np.append(self.products[kept], product)
        outside = self.unknown_part(change)
        if (product := float(step @ outside)) > 0:
            self.scale = min(
                max(product / float(outside @ outside), SCALE_RANGE[0]), SCALE_RANGE[1]
            )

    def unknown_part(self, vector: FloatArray) -> FloatArray:
        """Return what lies outside the known subspace."""
        return vector - self._basis @ (vector @ self._basis) if self._known.size else vector

    def step_for(self, gradient: FloatArray) -> FloatArray:
        """Return the step to the top of the quadratic model."""
        weights = self.inverse @ (self.steps @ gradient)
        left = gradient - weights @ self.changes
        rest = self.scale * self.unknown_part(left) + self._known @ (left @ self._known)
        return rest + (self.products * weights - self.changes @ rest) @ self.inverse @ self.steps


@dataclass
class Ascent:
    """A point on the way up, with what has been learnt so far."""

    point: FloatArray
    value: float
    gradient: FloatArray
    curvature: Curvature
    slope: float = math.inf  # the largest component of the projected gradient


def _line_search(
    function: Function, here: Ascent, direction: FloatArray, upper: FloatArray, reach: FloatArray
) -> tuple[FloatArray, float, FloatArray] | None:
    """Return a better point along `direction`, or None if there is none."""
    longest = 1 / max(float(np.max(np.abs(direction) / reach)), 1e-300)
    length, best = min(1.0, longest), None
    noise = 4e-15 * abs(here.value)
    for _ in range(20):
        # Zero is approached by tenths and never reached, since every gradient vanishes there.
        point = np.clip(here.point + length * direction, here.point / 10, upper)
        step = point - here.point
        promised = float(here.gradient @ step)
        if promised <= 0 and best is None:
            length /= 4
            continue
        value, gradient = function(point)
        gained, remaining = value - here.value, float(gradient @ step)
        if not gained >= 1e-4 * promised - noise or (best and value <= best[1]):
            if best:
                return best
            top = promised / (2 * (promised - gained)) if math.isfinite(gained) else 0.0
            length *= min(max(top, 0.1), 0.5)
            continue
        best = point, value, gradient
        if remaining < 0.9 * promised or length >= longest or length < 1:
            return best
        length = min(4 * length, longest)
    return best


def _is_leaving_zero(here: Ascent) -> bool:
    """Tell whether a variable near 0 is growing. Its first steps gain little, later ones much."""
    return bool(((here.point < 0.5) & (here.gradient > 0.02 * here.point)).any())


def ascend(
    function: Function, here: Ascent, upper: FloatArray, reach: FloatArray, tolerance: Tolerance
) -> None:
    """Move `here` up to a maximum within (0, upper]. No step changes a variable beyond `reach`."""
    stalled, pace = 0, math.inf
    for _ in range(MAX_ITERATIONS):
        free = (here.point < upper) | (here.gradient < 0)
        gradient = here.gradient * free
        here.slope = float(np.abs(gradient).max(initial=0.0))
        direction = here.curvature.step_for(gradient) * free
        promise = float(gradient @ direction) / 2
        if here.slope <= tolerance.slope and promise <= tolerance.gain:
            return
        is_behind = here.value + OPTIMISM * max(promise, pace) < tolerance.rival
        if is_behind and not _is_leaving_zero(here):
            return
        found = _line_search(function, here, direction, upper, reach) if stalled < 10 else None
        if found is None:
            if here.curvature.is_blank or stalled >= 10:
                return
            here.curvature = Curvature(len(gradient))
            continue
        point, value, new_gradient = found
        stalled = stalled + 1 if value - here.value <= 1e-14 * abs(value) else 0
        pace = value - here.value
        here.curvature.learn(point - here.point, gradient - new_gradient * free)
        here.point, here.value, here.gradient = found
