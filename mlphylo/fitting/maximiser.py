"""The highest peak of each model: smaller models first, then several starts from their maxima."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.data.editing import transfer_lengths
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError
from mlphylo.fitting.coordinates import check_fixed
from mlphylo.fitting.local_search import FINE, ROUGH, Climb, Experience
from mlphylo.fitting.problem import Problem, held_lengths
from mlphylo.fitting.surface import Surface
from mlphylo.likelihood.threads import Team
from mlphylo.models.base import Context, Estimates, Model, Parameter

CONTENDING = 0.25
"""A start that ends this close to the best, on a rough climb, is climbed to the top as well."""

Start = tuple[Estimates, FloatArray]


@dataclass(frozen=True, eq=False)
class Peak:
    """A maximum of one model's likelihood."""

    model: Model
    fixed: Mapping[str, float]
    estimates: Estimates
    tree: Tree
    log_likelihood: float
    slope: float = 0.0
    starts: tuple[float, ...] = ()
    evaluations: int = 0
    experience: Experience | None = None


def higher(first: Peak, second: Peak) -> Peak:
    """Return the higher of two peaks of one model, with the record of both searches."""
    return replace(
        second if second.log_likelihood > first.log_likelihood else first,
        starts=first.starts + second.starts,
        evaluations=first.evaluations + second.evaluations,
    )


def _names_by_split(model: Model, context: Context) -> dict[int, str]:
    """Return the parameter of each branch, so that one marking can start from another."""
    splits = context.tree.splits()
    return {splits[branch]: p.name for p in model.parameters(context) for branch in p.branches}


class Maximiser:
    """Finds and remembers peaks. What it returns does not depend on the number of threads."""

    def __init__(self, problem: Problem, *, threads: int | None = None) -> None:
        """A caller that shares the problem's threads among several fits gives `threads` for one."""
        self.problem, self.options = problem, problem.options
        self.threads = threads or self.options.threads
        self._peaks: dict[tuple[Model, frozenset[tuple[str, float]]], Peak] = {}
        self.on_start: Callable[[Model, int, int], None] = lambda *_: None

    def on_tree(self, tree: Tree, *, keep_root: bool = False) -> "Maximiser":
        """Return a maximiser with the same data and options, on another tree."""
        options = replace(self.options, outgroup=None)  # the tree is rooted as its caller wants
        problem = Problem(self.problem.alignment, tree, options, keep_root=keep_root)
        problem.cancel_with(self.problem)
        return Maximiser(problem, threads=self.threads)

    def with_marks(self, tree: Tree) -> "Maximiser":
        """Return `on_tree` for the same tree marked otherwise, with the peaks that ignore marks."""
        other = self.on_tree(tree)
        other._peaks = {key: peak for key, peak in self._peaks.items() if not key[0].uses_marks}
        return other

    def surface(
        self, model: Model, fixed: Mapping[str, float], threads: int | None = None
    ) -> Surface:
        """Return a new surface for a model."""
        setup = self.problem.setup(model)
        check_fixed(model.parameters(setup.context), fixed, model.name)
        lengths = held_lengths(setup, self.options.fix_branch_lengths)
        return Surface(self.problem, setup, fixed, lengths, threads or self.threads)

    def names(self, model: Model) -> list[str]:
        """Return the names of a model's parameters."""
        return [each.name for each in self._parameters(model)]

    def _parameters(self, model: Model) -> list[Parameter]:
        return model.parameters(self.problem.setup(model).context)

    def start_from(self, model: Model, other: Peak) -> Start:
        """Translate another model's peak into a start for `model`."""
        setup = self.problem.setup(model)
        estimates = model.adopt(other.model, other.estimates, setup.context)
        if model.by_branch and other.model.by_branch:
            own = _names_by_split(model, setup.context)
            theirs = _names_by_split(other.model, replace(setup.context, tree=other.tree))
            shared = own.keys() & theirs.keys()
            estimates = estimates | {own[s]: other.estimates[theirs[s]] for s in sorted(shared)}
        return estimates, self._lengths_from(model, other.tree)

    def _lengths_from(self, model: Model, tree: Tree) -> FloatArray:
        setup = self.problem.setup(model)
        lengths = transfer_lengths(tree, setup.tree)
        if np.isnan(lengths).any():
            return np.where(np.isnan(lengths), self.problem.rough_lengths(setup), lengths)
        return lengths

    def peak(self, model: Model, fixed: Mapping[str, float]) -> Peak:
        """Return the highest peak found from the model's own starts."""
        key = model, frozenset(fixed.items())
        if key not in self._peaks:
            self._peaks[key] = self._search(model, fixed)
        return self._peaks[key]

    def own_starts(self, model: Model, base: Peak | None) -> list[Start]:
        """Return the model's starts from the peak of its simpler model, and the extra ones."""
        setup = self.problem.setup(model)
        lengths = (
            self._lengths_from(model, base.tree) if base else self.problem.rough_lengths(setup)
        )
        random = np.random.default_rng([self.options.seed, zlib.crc32(model.family.encode())])
        proposals = model.starts(base.estimates if base else {}, setup.context, random)
        for around in random.choice(len(proposals), self.options.extra_starts).tolist():
            moved = {}
            for p in model.parameters(setup.context):
                above = proposals[around].get(p.name, p.start) - p.lower + p.knee / 100
                moved[p.name] = p.lower + above * random.lognormal()
            proposals.append(moved)
        return [(estimates, lengths) for estimates in proposals]

    def _search(self, model: Model, fixed: Mapping[str, float]) -> Peak:
        if set(self.names(model)) <= set(fixed):
            return self.climb(model, fixed, self.own_starts(model, None)[:1])
        base = None
        if (smaller := model.simpler()) is not None:
            alike = {p.name for p in self._parameters(model) if not (p.of_class or p.branches)}
            alike &= set(self.names(smaller))
            base = self.peak(smaller, {name: fixed[name] for name in fixed if name in alike})
        peak = self.climb(model, fixed, self.own_starts(model, base))
        if base and model.nesting(base.model) and peak.log_likelihood < base.log_likelihood - 1e-5:
            peak = self.improve(peak, base)
        return peak

    def improve(self, peak: Peak, other: Peak) -> Peak:
        """Climb again from another model's maximum, and return the higher of the two peaks."""
        return higher(
            peak, self.climb(peak.model, peak.fixed, [self.start_from(peak.model, other)])
        )

    def climb(
        self,
        model: Model,
        fixed: Mapping[str, float],
        starts: Sequence[Start],
        experience: Experience | None = None,
    ) -> Peak:
        """Climb from each start, and return the highest peak."""
        surfaces = [self.surface(model, fixed)]
        team = Team(1 if surfaces[0].engine.is_threaded else min(self.threads, len(starts)))
        surfaces += [self.surface(model, fixed, 1) for _ in range(team.size - 1)]
        climbs: dict[int, Climb] = {}

        def begin(member: int, index: int) -> None:
            self.on_start(model, index, len(starts))
            surface = surfaces[member]
            climbs[index] = Climb(surface, surface.natural(*starts[index]), experience)
            climbs[index].run(surface, ROUGH if len(starts) > 1 else FINE)

        def finish(member: int, index: int) -> None:
            if climbs[index].value >= highest - CONTENDING and len(starts) > 1:
                climbs[index].run(surfaces[member], FINE)

        with self.problem.cancelling():
            team.share(begin, len(starts))
            highest = max(climb.value for climb in climbs.values())
            team.share(finish, len(starts))
        values = tuple(climbs[index].value for index in range(len(starts)))
        best, surface = climbs[int(np.argmax(values))], surfaces[0]
        if not np.isfinite(best.value):
            raise impossible(surface)
        estimates, lengths = surface.split(best.summit(surface))
        setup = surface.setup
        ordered = model.ordered(estimates, setup.context)
        if all(ordered[name] == estimates[name] for name in fixed):
            estimates = {name: ordered[name] for name in estimates}
        evaluations = sum(each.evaluations for each in surfaces)
        tree = setup.tree.with_lengths(lengths)
        return Peak(
            model,
            fixed,
            estimates,
            tree,
            best.value,
            best.slope,
            values,
            evaluations,
            best.experience,
        )


def impossible(surface: Surface) -> InputError:
    """Describe the first site that the last evaluation gave no probability."""
    setup = surface.setup
    by_site = surface.engine.pattern_log_likelihoods()[setup.patterns.of_site]
    column = setup.sites.columns[np.argmin(np.nan_to_num(by_site, nan=-np.inf))]
    return InputError(
        f"{setup.model.name} cannot produce {setup.sites.alphabet.unit} {column}: its probability "
        "is 0. Look for a branch length, rate or frequency that is fixed at 0."
    )
