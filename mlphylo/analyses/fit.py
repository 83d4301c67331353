"""Fit one model, or several with the tests between them."""

import logging
from collections.abc import Mapping, Sequence

from mlphylo.data.marking import describe_marks
from mlphylo.data.sites import encode
from mlphylo.errors import InputError
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.options import Options
from mlphylo.fitting.problem import Problem
from mlphylo.fitting.results import Fit, Listener, Result
from mlphylo.formats.objects import AlignmentLike, TreeLike, as_data
from mlphylo.hypotheses.joint_fit import fit_together
from mlphylo.likelihood.threads import single_blas_thread, thread_count
from mlphylo.models.base import Model
from mlphylo.models.catalogue import Models, model_list
from mlphylo.trees.search import quick_tree

_log = logging.getLogger(__name__)


def fit_models(
    alignment: AlignmentLike,
    tree: TreeLike | None,
    models: Models,
    *,
    fix: Mapping[str, float] | None = None,
    fix_branch_lengths: bool = False,
    proportional_branch_lengths: bool = False,
    drop_incomplete: bool = False,
    mask_misaligned: bool = False,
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
    options = Options(
        fix=fix or {},
        fix_branch_lengths=fix_branch_lengths,
        proportional_branch_lengths=proportional_branch_lengths,
        drop_incomplete=drop_incomplete,
        mask_misaligned=mask_misaligned,
        outgroup=outgroup,
        reference=reference,
        extra_starts=extra_starts,
        seed=seed,
        threads=thread_count(threads),
        progress=progress,
    )
    return fit_and_test(alignment, tree, models, options)


def fit_and_test(
    alignment: AlignmentLike, tree: TreeLike | None, models: Models, options: Options
) -> Result:
    """Do the work of `fit_models`."""
    alignment, tree = as_data(alignment, tree)
    listed = model_list(models)
    if tree is None:
        for each in listed:  # a fault in the input should not wait for the search
            encode(alignment, each.reading, drop_incomplete=options.drop_incomplete)
        if options.uses_given_lengths or any(each.needs_marks for each in listed):
            raise InputError("Fixed lengths and branch models need a tree: give one with -t.")
        tree = quick_tree(alignment, options)
    problem = Problem(alignment, tree, options)
    if any(each.uses_marks for each in listed):
        for sentence in describe_marks(problem.tree):
            _log.info("%s", sentence)
    elif any(problem.tree.marks):
        _log.info("%s has marked branches, which these models do not use.", tree.source)
    with single_blas_thread:
        return fit_together(Maximiser(problem), listed)


def fit(
    alignment: AlignmentLike,
    tree: TreeLike | None,
    model: str | Model,
    *,
    fix: Mapping[str, float] | None = None,
    fix_branch_lengths: bool = False,
    proportional_branch_lengths: bool = False,
    drop_incomplete: bool = False,
    mask_misaligned: bool = False,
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
        proportional_branch_lengths: Keep their proportions, and estimate one scale for them all.
        drop_incomplete: Leave out every site with a gap or an ambiguity.
        mask_misaligned: First put NNN in place of the stretches of codons that look misaligned.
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
        proportional_branch_lengths=proportional_branch_lengths,
        drop_incomplete=drop_incomplete,
        mask_misaligned=mask_misaligned,
        outgroup=outgroup,
        reference=reference,
        extra_starts=extra_starts,
        seed=seed,
        threads=threads,
        progress=progress,
    ).fits[0]
