"""Fit one model, or several with the tests between them."""

import logging
from collections.abc import Mapping, Sequence

from mlphylo.data.marking import describe_marks
from mlphylo.data.sites import encode
from mlphylo.errors import InputError, listing
from mlphylo.formats.objects import AlignmentLike, TreeLike, as_data
from mlphylo.inference.coordinates import check_fixed
from mlphylo.inference.counts import check_counts
from mlphylo.inference.maximiser import Maximiser, Peak
from mlphylo.inference.nesting import ROUNDING, assess, nested_pairs
from mlphylo.inference.problem import Problem
from mlphylo.inference.results import Fit, Listener, Progress, Result
from mlphylo.inference.summary import summarise
from mlphylo.inference.tree_search import quick_tree
from mlphylo.likelihood.threads import single_blas_thread, thread_count
from mlphylo.models.base import Model, Nesting
from mlphylo.models.catalogue import Models, model_list

_log = logging.getLogger(__name__)


def share_fixed(
    maximiser: Maximiser, models: list[Model], fixed: Mapping[str, float]
) -> list[dict[str, float]]:
    """Give each model the fixed values that it has parameters for."""
    try:
        numbers = {name: float(value) for name, value in fixed.items()}
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"fix is {fixed!r}; give names with numbers, as {{'kappa': 2}}.") from None
    names = [maximiser.names(model) for model in models]
    known = dict.fromkeys(name for own in names for name in own)
    if unknown := [name for name in numbers if name not in known]:
        raise InputError(
            f"There is no parameter {listing(unknown)} in {listing(m.name for m in models)}. "
            f"The parameters are: {listing(known, 30) or 'none'}."
        )
    shares = [{name: numbers[name] for name in own if name in numbers} for own in names]
    for model, share in zip(models, shares, strict=True):
        check_fixed(model.parameters(maximiser.problem.setup(model).context), share, model.name)
    return shares


def _reconcile(
    maximiser: Maximiser, peaks: list[Peak], pairs: list[tuple[int, int, Nesting]]
) -> None:
    """Restart the nulls of standard tests from their alternatives, and any loser from its null."""
    for null, alternative, nesting in reversed(pairs):
        if nesting.customary and peaks[null].model.simpler() is not None:
            again = maximiser.improve(peaks[null], peaks[alternative])
            if again.log_likelihood > peaks[null].log_likelihood + ROUNDING:
                peaks[null] = again
    for null, alternative, _ in pairs:
        if peaks[alternative].log_likelihood < peaks[null].log_likelihood - 1e-5:
            peaks[alternative] = maximiser.improve(peaks[alternative], peaks[null])


def fit_together(
    maximiser: Maximiser, models: list[Model], fix: Mapping[str, float], tell: Listener
) -> Result:
    """Fit the models in order, make the nested ones consistent, and test them."""
    shares = share_fixed(maximiser, models, fix)
    first: list[Peak] = []
    fits: list[Fit] = []

    def announce(model: Model, start: int, starts: int) -> None:
        which = f", start {start + 1} of {starts}" if starts > 1 else ""
        if model not in models:
            which += f", as a step towards {models[min(len(fits), len(models) - 1)].name}"
        tell(Progress(f"Fitting {model.name}{which}", len(fits), len(models)))

    maximiser.on_start = announce
    for model, share in zip(models, shares, strict=True):
        first.append(maximiser.peak(model, share))
        fits.append(summarise(maximiser, first[-1]))
        tell(Progress(f"Fitted {model.name}", len(fits), len(models), fits[-1]))
    pairs, peaks = nested_pairs(fits), list(first)
    _reconcile(maximiser, peaks, pairs)
    for index, peak in enumerate(peaks):
        if peak is not first[index]:
            fits[index] = summarise(maximiser, peak)
    nested = {(null, alternative) for null, alternative, _ in pairs}
    tests = [
        assess(fits[null], fits[alternative], nesting)
        for null, alternative, nesting in sorted(pairs, key=lambda pair: pair[1::-1])
        if nesting.customary
        or not any({(null, k), (k, alternative)} <= nested for k in range(len(fits)))
    ]
    return Result(tuple(fits), tuple(tests))


def fit_models(
    alignment: AlignmentLike,
    tree: TreeLike | None,
    models: Models,
    *,
    fix: Mapping[str, float] | None = None,
    fix_branch_lengths: bool = False,
    drop_incomplete: bool = False,
    outgroup: Sequence[str] | str | None = None,
    reference: str | None = None,
    extra_starts: int = 0,
    seed: int = 0,
    threads: int | None = None,
    progress: Listener | None = None,
) -> Result:
    """Fit each model, and test each against the largest of the others that it contains.

    The options are those of `fit`. A fixed value applies to every model with that parameter.
    """
    check_counts(extra_starts=extra_starts)
    alignment, tree = as_data(alignment, tree)
    listed = model_list(models)
    if tree is None:
        for each in listed:  # a fault in the input should not wait for the search
            encode(alignment, each.reading, drop_incomplete=drop_incomplete)
        if fix_branch_lengths or any(each.uses_marks for each in listed):
            raise InputError("Fixed lengths and branch models need a tree: give one with -t.")
        tree = quick_tree(alignment, seed=seed, threads=thread_count(threads), progress=progress)
    problem = Problem(
        alignment,
        tree,
        drop_incomplete=drop_incomplete,
        reference=reference,
        seed=seed,
        outgroup=outgroup,
    )
    if any(each.uses_marks for each in listed):
        for sentence in describe_marks(problem.tree):
            _log.info("%s", sentence)
    elif any(problem.tree.marks):
        _log.info("%s has marked branches, which these models do not use.", tree.source)
    maximiser = Maximiser(
        problem,
        fix_branch_lengths=fix_branch_lengths,
        threads=thread_count(threads),
        extra_starts=extra_starts,
    )
    with single_blas_thread:
        return fit_together(maximiser, listed, fix or {}, progress or (lambda _: None))


def fit(
    alignment: AlignmentLike,
    tree: TreeLike | None,
    model: str | Model,
    *,
    fix: Mapping[str, float] | None = None,
    fix_branch_lengths: bool = False,
    drop_incomplete: bool = False,
    outgroup: Sequence[str] | str | None = None,
    reference: str | None = None,
    extra_starts: int = 0,
    seed: int = 0,
    threads: int | None = None,
    progress: Listener | None = None,
) -> Fit:
    """Fit a model by maximum likelihood.

    Args:
        alignment: The sequences. The model decides how DNA is read.
        tree: Their tree, from which other tips are pruned; or None, to search for one first.
        model: A name such as "B2", or the outcome of `model()`.
        fix: Parameters to hold at given values.
        fix_branch_lengths: Keep the tree's lengths. Otherwise they are ignored, and estimated.
        drop_incomplete: Leave out every site with a gap or an ambiguity.
        outgroup: Tips to root on, for a model in which the root matters.
        reference: The sequence whose positions and residues the sites get. By default, the first.
        extra_starts: Random starting points to try, beyond the model's own.
        seed: For the starting points and any other random choice.
        threads: By default, all the cores. The result is the same for any number.
        progress: Called with a `Progress` at each step, possibly from another thread.
    """
    return fit_models(
        alignment,
        tree,
        [model],
        fix=fix,
        fix_branch_lengths=fix_branch_lengths,
        drop_incomplete=drop_incomplete,
        outgroup=outgroup,
        reference=reference,
        extra_starts=extra_starts,
        seed=seed,
        threads=threads,
        progress=progress,
    ).fits[0]
