"""The priors of Bayes empirical Bayes: Yang, Wong and Nielsen (2005).

Each parameter has ten equally probable points, at the middles of ten equal slices of its range.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from mlphylo.arrays import FloatArray, IntArray
from mlphylo.special import betainc

UNIT = (np.arange(10) + 0.5) / 10
POSITIVE = 1 + 10 * UNIT


class Grid(NamedTuple):
    """The prior: every row of `shares` with every row of `choices` is one of its points."""

    omega: FloatArray  # (kind of branch, candidate): every ω that it allows; the last is tested
    shares: FloatArray  # (row, class): the proportions
    choices: IntArray  # (row, class): which candidate each class is


def _triangle() -> FloatArray:
    """Return (p0, p1, p2) at the centres of the 100 equal triangles that tile their range."""
    centres = [
        (i + third, j + third)
        for third, most in ((1 / 3, 10), (2 / 3, 9))
        for i in range(most)
        for j in range(most - i)
    ]
    return np.array([(x, y, 10 - x - y) for x, y in centres]) / 10


_LOW, _HIGH = np.divmod(np.arange(100), 10)
"""The points of ω0 and of ω2, in every combination."""


@cache
def three_class_grid() -> Grid:
    """For M2a: ω0 in (0, 1), and ω2 in (1, 11)."""
    omega = np.concatenate([UNIT, [1], POSITIVE])
    return Grid(omega[None], _triangle(), np.column_stack([_LOW, np.full(100, 10), 11 + _HIGH]))


@cache
def branch_site_grid() -> Grid:
    """For branch-site model A, with the same ranges."""
    p0, p1, p2 = _triangle().T
    shares = np.column_stack([p0, p1, p2 * p0 / (p0 + p1), p2 * p1 / (p0 + p1)])
    background = np.concatenate([UNIT, [1], UNIT[_LOW], np.ones(10)])
    foreground = np.concatenate([UNIT, [1], POSITIVE[_HIGH], POSITIVE])
    choices = np.column_stack([_LOW, np.full(100, 10), 11 + np.arange(100), 111 + _HIGH])
    return Grid(np.array([background, foreground]), shares, choices)


@cache
def beta_grid() -> Grid:
    """For M8: p0 in (0, 1), p and q in (0, 2), and ω in (1, 11). The beta is cut at tenths."""
    slices = np.diff(betainc(2 * UNIT[:, None, None], 2 * UNIT[:, None], np.arange(11) / 10))
    below = np.multiply.outer(UNIT, slices).reshape(-1, 10)
    shares = np.column_stack([below, np.repeat(1 - UNIT, 100)])
    choices = np.column_stack([np.tile(np.arange(10), (10, 1)), 10 + np.arange(10)])
    return Grid(np.append(UNIT, POSITIVE)[None], shares, choices)
