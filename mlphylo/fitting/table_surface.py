"""A mixture's log likelihood read from tables, with no tree, at many points at once."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.fitting.coordinates import Coordinates
from mlphylo.fitting.omega_table import ALPHA, MARKED_ALPHA, TINY_OMEGA, Grid
from mlphylo.fitting.peaks import Start
from mlphylo.fitting.problem import Setup
from mlphylo.models.base import Estimates, Values
from mlphylo.models.codon import CodonModel

STEP = 1e-6


class Tables(NamedTuple):
    """What is held while the selection is searched, and the tables made at those values."""

    estimates: Estimates  # of the mutation, and of the variation in rate
    times: FloatArray  # (branch): lengths in the unit of the neutral rates
    gain_of_classes: float  # the pilot's lnL less that with one ω
    whole: Grid
    marked: Sequence[Grid] = ()  # one for each kind of branch after the first


class TableSurface:
    """A point is the `Coordinates` of the selection's parameters, then each kind of branch's ln α.

    With several marked kinds, the effects of their departures from the background are added up.
    """

    def __init__(
        self,
        setup: Setup,
        model: CodonModel,
        fixed: Mapping[str, float],
        tables: Tables,
        held_rate: float | None,
    ) -> None:
        """With `held_rate`, the lengths are fixed, so α must keep each branch at that mean rate."""
        self.model, self.context, self._tables = model, setup.context, tables
        self.counts, self._held_rate = setup.patterns.counts, held_rate
        self.parameters = model.parameters(setup.context)
        self.coordinates = Coordinates(self.parameters, {**tables.estimates, **fixed}, np.zeros(0))
        self.gain_of_classes = tables.gain_of_classes
        self._n_kinds = 1 + len(tables.marked)
        defaults = Values.of({each.name: each.start for each in self.parameters} | tables.estimates)
        self._kinds = model.selection(defaults, setup.context).kinds
        self._fluxes = model.fluxes(defaults, setup.context)
        limits = np.array([ALPHA.limits, *[MARKED_ALPHA.limits] * len(tables.marked)])
        limits = limits if held_rate is None else limits[:0]
        ceiling = self.coordinates.ceiling
        self.bounds = np.append(-ceiling, limits[:, 0]), np.append(ceiling, limits[:, 1])

    def _mixtures(self, points: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return weights, (point, class); ω, (point, kind, class); and ln α, (point, kind)."""
        n_free = len(self.coordinates.free)
        naturals = self.coordinates.natural(points[:, :n_free])
        weights, omega = self.model.selections(self.coordinates.names, naturals, self.context)
        if self._held_rate is None:
            return weights, omega, points[:, n_free:]
        return weights, omega, np.log(self._held_rate / self._mean_rates(weights, omega))

    def _mean_rates(self, weights: FloatArray, omega: FloatArray) -> FloatArray:
        return self._fluxes[0] + self._fluxes[1] * np.vecdot(omega, weights[:, None])

    def _inner(self, points: FloatArray) -> FloatArray:
        """Return the weights, then ln α and ln β of each kind, shape (point, row, class)."""
        weights, omega, log_alpha = self._mixtures(points)
        rows = np.empty((len(points), 1 + 2 * self._n_kinds, weights.shape[1]))
        rows[:, 0], rows[:, 1::2] = weights, log_alpha[..., None]
        rows[:, 2::2] = np.log(omega + TINY_OMEGA) + log_alpha[..., None]
        return rows

    def _by_pattern(self, inner: FloatArray, with_slopes: bool) -> tuple[FloatArray, FloatArray]:
        """Return each pattern's lnL, (point, pattern), and the derivative of lnL by `inner`."""
        weights, rows = inner[:, 0], inner.transpose(1, 0, 2).reshape(inner.shape[1], -1)
        logs, pull_whole = self._tables.whole.at(rows[1], rows[2])
        pulls = []
        for kind, grid in enumerate(self._tables.marked, 1):
            added, pull = grid.at(rows[2], rows[1 + 2 * kind] - rows[1], rows[2 + 2 * kind])
            logs += added
            pulls.append(pull)
        logs = logs.reshape(*weights.shape, -1)
        top = logs.max(axis=1, keepdims=True)
        logs -= top
        ratios = np.exp(logs, out=logs)
        mixed = weights[:, None] @ ratios + 1e-300
        by_pattern = (np.log(mixed) + top)[:, 0]
        slopes = np.zeros(rows.shape)
        if with_slopes:
            ratios *= self.counts / mixed
            slopes[0] = ratios.sum(axis=2).ravel()
            by_logs = ratios.reshape(weights.size, -1)
            slopes[1:3] = pull_whole(by_logs)
            for kind, pull in enumerate(pulls, 1):
                by_axis = pull(by_logs)
                slopes[1] -= by_axis[1]
                slopes[2] += by_axis[0]
                slopes[1 + 2 * kind : 3 + 2 * kind] = by_axis[1:]
            slopes[1:] *= rows[0]
        return by_pattern, slopes.reshape(-1, *weights.shape).transpose(1, 0, 2)

    def pattern_log_likelihoods(self, points: FloatArray) -> FloatArray:
        """Return each pattern's lnL at each point."""
        return self._by_pattern(self._inner(points), False)[0]

    def values(self, points: FloatArray) -> FloatArray:
        """Return lnL at each point."""
        return self.pattern_log_likelihoods(points) @ self.counts

    def gradients(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return lnL and its gradient. The selection's part of it comes from differences."""
        n_points, size = points.shape
        steps = np.where(points > 0, -STEP, STEP)  # inwards, since a bound is flat beyond
        moved = points[:, None] + steps[:, None] * np.eye(size + 1, size, -1)
        inner = self._inner(moved.reshape(-1, size))
        inner = inner.reshape(n_points, size + 1, *inner.shape[1:])
        by_pattern, slopes = self._by_pattern(inner[:, 0], True)
        changes = np.einsum("pvrc,prc->pv", inner[:, 1:] - inner[:, :1], slopes)
        return by_pattern @ self.counts, changes / steps

    def points_of(self, naturals: FloatArray) -> FloatArray:
        """Return the points of rows of parameters, with marked branches as long as they were."""
        x = np.array([self.coordinates.x_of(natural) for natural in naturals])
        if self._held_rate is not None:
            return x
        points = np.hstack([x, np.zeros((len(x), self._n_kinds))])
        rates = self._mean_rates(*self._mixtures(points)[:2])
        points[:, x.shape[1] :] = np.log(rates[:, :1] / rates)
        return np.clip(points, *self.bounds)

    def point_at(self, start: Start) -> FloatArray:
        """Return, as one row, the point whose kinds of branch are as long in all as a start's."""
        values = [start.estimates.get(each.name, each.start) for each in self.parameters]
        point = self.points_of(np.array([values]))
        if self._held_rate is None:
            kinds = np.broadcast_to(self._kinds, start.lengths.shape)
            now = self.naturals(point)[0, len(values) :]
            wanted, found = (np.bincount(kinds, each) + 1e-12 for each in (start.lengths, now))
            point[0, -self._n_kinds :] += np.log(wanted / found)
        return np.clip(point, *self.bounds)

    def naturals(self, points: FloatArray) -> FloatArray:
        """Return the model's parameters and then the branch lengths, with a row for each point."""
        weights, omega, log_alpha = self._mixtures(points)
        by_kind = np.exp(log_alpha) * self._mean_rates(weights, omega)
        parameters = self.coordinates.natural(points[:, : len(self.coordinates.free)])
        return np.hstack([parameters, self._tables.times * by_kind[:, self._kinds]])
