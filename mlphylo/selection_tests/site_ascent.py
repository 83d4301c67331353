"""Newton's method on many small, unrelated problems at once, with derivatives by differences.

The variables have no bounds: `to_rate` and `to_share` are even functions, so a rate or a share of
0 is an ordinary peak, on which Newton's method closes as quickly as on any other.
"""

from collections.abc import Callable

import numpy as np

from mlphylo.arrays import FloatArray, IntArray

Function = Callable[[IntArray, FloatArray], FloatArray]
"""From patterns, (row), and points, (row, variable), to log likelihoods."""

KNEE = 0.5
"""A rate is quadratic in its variable below this, and exponential above."""

IMPOSSIBLE = -1e6
DIFFERENCE = 2e-4
SETTLED = 2e-6
MOST_STEPS = 100
STEP_LENGTHS = np.array([1.0, 1.8, 0.4, 0.1])


def to_rate(variable: FloatArray, limit: float) -> FloatArray:
    """Return a rate from 0 up to `limit`."""
    unlimited = KNEE * np.sinh(np.clip(variable, -30, 30)) ** 2
    return unlimited / (1 + unlimited / limit)


def from_rate(rate: FloatArray | float, limit: float) -> FloatArray:
    """Undo `to_rate`."""
    unlimited = rate / np.maximum(1 - rate / limit, 1e-6)
    return np.arcsinh(np.sqrt(unlimited / KNEE))


def to_share(variable: FloatArray) -> FloatArray:
    """Return a share from 0 to 1."""
    return np.sin(variable) ** 2


def from_share(share: FloatArray | float) -> FloatArray:
    """Undo `to_share`."""
    return np.arcsin(np.sqrt(np.clip(share, 0, 1)))


def values_at(function: Function, patterns: IntArray, points: FloatArray) -> FloatArray:
    """Return lnL, (pattern, point), at `points`, (pattern, point, variable)."""
    values = function(np.repeat(patterns, points.shape[1]), points.reshape(-1, points.shape[2]))
    return np.fmax(values, IMPOSSIBLE).reshape(points.shape[:2])


def best_of(function: Function, patterns: IntArray, points: FloatArray) -> FloatArray:
    """Return each pattern's highest among `points`, (pattern, point, variable)."""
    return points[np.arange(len(points)), values_at(function, patterns, points).argmax(axis=1)]


def _derivatives(
    function: Function, patterns: IntArray, points: FloatArray, values: FloatArray
) -> tuple[FloatArray, FloatArray]:
    size = points.shape[1]
    axes, (one, other) = DIFFERENCE * np.eye(size), np.triu_indices(size, 1)
    offsets = np.vstack([axes, -axes, axes[one] + axes[other]])
    gains = values_at(function, patterns, points[:, None] + offsets) - values[:, None]
    ahead, behind, across = np.split(gains, [size, 2 * size], axis=1)
    hessians = (ahead + behind)[:, :, None] * np.eye(size)
    hessians[:, one, other] = hessians[:, other, one] = across - ahead[:, one] - ahead[:, other]
    return (ahead - behind) / (2 * DIFFERENCE), hessians / DIFFERENCE**2


def _moves(
    slopes: FloatArray, hessians: FloatArray, reach: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return a move of at most `reach` along each axis of curvature, and the gain it promises."""
    bends, axes = np.linalg.eigh(-hessians)
    along = np.vecdot(axes.transpose(0, 2, 1), slopes[:, None])
    # Where the surface curves upwards even a slope of 0 is no peak, so the move is not by slope.
    wanted = np.where(bends < -1e-3, np.maximum(np.abs(along / np.minimum(bends, -1e-3)), 0.2), 0)
    wanted = np.maximum(wanted, np.abs(along) / np.maximum(np.abs(bends), 1e-5))
    steps = np.copysign(np.minimum(wanted, reach[:, None]), along)
    return np.vecdot(axes, steps[:, None]), np.vecdot(steps, along - bends * steps / 2)


def ascend(
    function: Function, patterns: IntArray, starts: list[FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """Climb from each start, (pattern, variable), and return each pattern's peak and its lnL."""
    points, owners = np.concatenate(starts), np.tile(patterns, len(starts))
    values = values_at(function, owners, points[:, None])[:, 0]
    reach = np.full(len(points), 0.7)
    active = np.arange(len(points) if points.shape[1] else 0)
    for _ in range(MOST_STEPS):
        if not len(active):
            break
        derivatives = _derivatives(function, owners[active], points[active], values[active])
        moves, promised = _moves(*derivatives, reach[active])
        going = (promised > SETTLED) & (reach[active] > 1e-5)
        # A last, tiny move is still taken: it brings a rate of nearly 0 to 0.
        trials = points[active, None] + STEP_LENGTHS[:, None] * moves[:, None]
        tried = values_at(function, owners[active], trials)
        chosen = np.arange(len(active)), tried.argmax(axis=1)
        better = tried[chosen] > values[active]
        points[active[better]], values[active[better]] = (
            trials[chosen][better],
            tried[chosen][better],
        )
        length = np.abs(moves).max(axis=1) * np.where(better, 3 * STEP_LENGTHS[chosen[1]], 0.04)
        reach[active] = np.minimum(length, 0.7)
        active = active[going]
    winners = values.reshape(len(starts), -1).argmax(axis=0) * len(patterns)
    winners += np.arange(len(patterns))
    return points[winners], values[winners]
