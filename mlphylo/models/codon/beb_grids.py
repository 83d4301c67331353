"""The priors of Bayes empirical Bayes: Yang, Wong and Nielsen (2005).

Each parameter has ten equally probable points, at the middles of ten equal slices of its range.
"""

from typing import NamedTuple

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.special import betainc

UNIT = (np.arange(10) + 0.5) / 10
POSITIVE = 1 + 10 * UNIT


class Grid(NamedTuple):
    """Every site class that the prior can produce, and their proportions at each of its points."""

    omega: FloatArray  # (kind of branch, class); the last kind is the one tested
    weights: FloatArray  # (point, class)


def _triangle() -> FloatArray:
    """Return (p0, p1, p2) at the centres of the 100 equal triangles that tile their range."""
    centres = [
        (i + third, j + third)
        for third, most in ((1 / 3, 10), (2 / 3, 9))
        for i in range(most)
        for j in range(most - i)
    ]
    return np.array([(x, y, 10 - x - y) for x, y in centres]) / 10


def _product_grid(shares: FloatArray, choices: list[FloatArray]) -> FloatArray:
    """Cross `shares`, (point, class), with the points of ω0 and ω2.

    `choices[k][i, j]` marks the grid's class that stands for class k at those two points.
    """
    parts = [
        np.multiply.outer(share, np.broadcast_to(c, (10, 10, c.shape[-1])))
        for share, c in zip(shares.T, choices, strict=True)
    ]
    return np.concatenate(parts, axis=-1).reshape(len(shares) * 100, -1)


_BY_LOW, _BY_HIGH, _ALWAYS = np.eye(10)[:, None], np.eye(10)[None], np.ones((1, 1, 1))


def three_class_grid() -> Grid:
    """For M2a: ω0 in (0, 1), and ω2 in (1, 11)."""
    omega = np.concatenate([UNIT, [1], POSITIVE])
    return Grid(omega[None], _product_grid(_triangle(), [_BY_LOW, _ALWAYS, _BY_HIGH]))


def branch_site_grid() -> Grid:
    """For branch-site model A, with the same ranges."""
    p0, p1, p2 = _triangle().T
    shares = np.column_stack([p0, p1, p2 * p0 / (p0 + p1), p2 * p1 / (p0 + p1)])
    background = np.concatenate([UNIT, [1], np.repeat(UNIT, 10), np.ones(10)])
    foreground = np.concatenate([UNIT, [1], np.tile(POSITIVE, 11)])
    choices: list[FloatArray] = [_BY_LOW, _ALWAYS, np.eye(100).reshape(10, 10, 100), _BY_HIGH]
    return Grid(np.array([background, foreground]), _product_grid(shares, choices))


def beta_grid() -> Grid:
    """For M8: p0 in (0, 1), p and q in (0, 2), and ω in (1, 11). The beta is cut at tenths."""
    slices = np.diff(betainc(2 * UNIT[:, None, None], 2 * UNIT[:, None], np.arange(11) / 10))
    weights = np.zeros((10, 10, 10, 10, 20))
    weights[..., :10] = np.multiply.outer(UNIT, slices)[:, :, :, None]
    weights[..., 10:] = np.multiply.outer(1 - UNIT, np.eye(10))[:, None, None]
    return Grid(np.append(UNIT, POSITIVE)[None], weights.reshape(-1, 20))
