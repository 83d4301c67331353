"""Compare given trees and root positions, and refine a rooted tree. Any model will do."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.data.editing import match_tree, outgroup_split, root_at, unroot
from mlphylo.data.table import Table
from mlphylo.data.tree import Tree, from_nodes, to_nodes
from mlphylo.errors import InputError, listing
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.options import Options
from mlphylo.fitting.peaks import Peak, Start
from mlphylo.fitting.problem import Problem, generator
from mlphylo.fitting.results import Fit, Listener, Progress, Result
from mlphylo.fitting.summary import summarise
from mlphylo.formats.objects import AlignmentLike, TreeLike, as_alignment, as_tree
from mlphylo.likelihood.threads import single_blas_thread, thread_count
from mlphylo.models import catalogue
from mlphylo.models.base import Model

RESAMPLINGS = 1000

_log = logging.getLogger(__name__)


def _rooted_neighbours(tree: Tree, node: int) -> Iterator[Tree]:
    """Swap each child of a node with each sibling of it. At the top, this moves the root."""
    parent = int(tree.parents[node])
    for child in range(len(tree.children[node])):
        for place, sibling in enumerate(tree.children[parent]):
            if sibling != node:
                nodes = to_nodes(tree)
                lower, upper = nodes[node].children, nodes[parent].children
                lower[child], upper[place] = upper[place], lower[child]
                nodes[node].label = ""
                yield from_nodes(nodes[-1], source="the searched tree")


def refine_rooted(
    maximiser: Maximiser, peak: Peak, outgroup: Sequence[str] | str | None, tell: Listener
) -> Peak:
    """Make NNIs, each with a full refit, until none gains. An outgroup stays at the root."""
    node = unchanged = 0
    while unchanged < len(peak.tree.lengths):
        tell(Progress(f"Refining: lnL {peak.log_likelihood:.2f}", 0, 1))
        unchanged += 1
        for tree in _rooted_neighbours(peak.tree, node):
            if outgroup and tree.splits().count(outgroup_split(tree, outgroup)) < 2:
                continue
            start = Start(peak.estimates, np.maximum(tree.lengths, 1e-3))
            trial = maximiser.on_tree(tree).climb(peak.model, peak.fixed, [start])
            if trial.log_likelihood > peak.log_likelihood + 0.01:
                peak, unchanged = trial, 0
                break
        node = (node + 1) % len(peak.tree.lengths)
    return peak


def _support(fits: Sequence[Fit], seed: int) -> FloatArray:
    """Resample the sites' lnL without refitting: Kishino, Miyata and Hasegawa (1990)."""
    by_site, random = np.array([fit.site_log_likelihoods for fit in fits]), generator(seed)
    n_sites, wins = by_site.shape[1], np.zeros(len(fits))
    for _ in range(RESAMPLINGS):
        totals = by_site @ np.bincount(random.integers(n_sites, size=n_sites), minlength=n_sites)
        tied = totals > totals.max() - 0.01
        wins += tied / tied.sum()
    return wins / RESAMPLINGS


def _root_name(tree: Tree) -> str:
    if not tree.is_rooted:
        return ""
    return tree.branch_name(min(tree.children[-1], key=lambda child: len(tree.spans[child])))


def _shape(tree: Tree) -> frozenset[object]:
    """Return what sets a tree apart from others, whatever its lengths and the order of its tips."""
    names = tree.tip_names
    clades = [frozenset(names[tip] for tip in span) for span in tree.spans[:-1]]
    return frozenset(zip(clades if tree.is_rooted else tree.splits(), tree.marks, strict=True))


def compare_trees(
    alignment: AlignmentLike,
    trees: Iterable[TreeLike],
    model: str | Model,
    *,
    roots: bool = False,
    outgroup: Sequence[str] | str | None = None,
    fix: Mapping[str, float] | None = None,
    drop_incomplete: bool = False,
    seed: int = 0,
    threads: int | None = None,
    progress: Listener | None = None,
) -> Result:
    """Fit one model on each tree. The fits come best first, and `trees` is their table.

    With `roots`, each tree is rooted on each of its branches in turn. A tree that the model cannot
    tell from an earlier one is left out.
    """
    options = Options(
        fix=fix or {},
        drop_incomplete=drop_incomplete,
        outgroup=outgroup,
        seed=seed,
        threads=thread_count(threads),
        progress=progress,
    )
    built = catalogue.model(model)
    alignment, candidates = as_alignment(alignment), list(enumerate(map(as_tree, trees), 1))
    if roots and (built.reversible or outgroup):
        raise InputError(
            "Root positions can be compared only under a Sella–Hirsh model, with no outgroup."
        )
    if roots:
        unrooted = ((k, unroot(match_tree(t, alignment))) for k, t in candidates)
        candidates = [
            (k, root_at(tree, b)) for k, tree in unrooted for b in range(len(tree.lengths))
        ]
    if not candidates:
        raise InputError("There is no tree to compare.")
    distinct: dict[object, tuple[int, Problem]] = {}  # copies of a tree would split its support
    for number, tree in candidates:
        problem = Problem(alignment, tree, options)
        distinct.setdefault(_shape(problem.setup(built).tree), (number, problem))
    numbers, problems = zip(*distinct.values(), strict=True)
    if repeats := sorted({number for number, _ in candidates} - set(numbers)):
        _log.info("Left out the trees that repeat an earlier one: %s.", listing(repeats))
    maximisers = [Maximiser(problem) for problem in problems]
    peaks: list[Peak] = []
    with single_blas_thread:
        for maximiser in maximisers:
            peaks.append(maximiser.peak(built, options.fix))
            options.tell(Progress(f"Fitted tree {len(peaks)}", len(peaks), len(maximisers)))
        # No tree should lose for having stopped on a lower peak of the model's parameters.
        best = max(peaks, key=lambda peak: peak.log_likelihood)
        fits = [
            summarise(maximiser, peak if peak is best else maximiser.improve(peak, best))
            for maximiser, peak in zip(maximisers, peaks, strict=True)
        ]
    order = sorted(range(len(fits)), key=lambda index: -fits[index].log_likelihood)
    fits = [fits[index] for index in order]
    values = np.array([fit.log_likelihood for fit in fits])
    columns = {
        "rank": np.arange(len(fits)) + 1,
        "tree": [numbers[index] for index in order],
        "root": [_root_name(fit.tree) for fit in fits],
        "log_likelihood": values,
        "delta": np.round(values - values[0], 6) + 0.0,
        "support": _support(fits, seed),
    }
    return Result(tuple(fits), trees=Table(columns))
