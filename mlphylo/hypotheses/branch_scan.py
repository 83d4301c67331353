"""The branch-site test on each branch in turn."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mlphylo.data.editing import unroot, without_marks
from mlphylo.data.table import Table
from mlphylo.errors import InputError
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.options import Options
from mlphylo.fitting.problem import Problem
from mlphylo.fitting.results import Listener, Progress, Result
from mlphylo.formats.objects import AlignmentLike, TreeLike, as_alignment, as_tree
from mlphylo.hypotheses.joint_fit import fit_together
from mlphylo.hypotheses.multiple_tests import benjamini_hochberg, holm
from mlphylo.likelihood.threads import Team, single_blas_thread, thread_count
from mlphylo.models.base import Model
from mlphylo.models.codon.branch_models import BranchSite
from mlphylo.models.codon.site_models import NearlyNeutral


def scan_branches(
    alignment: AlignmentLike,
    tree: TreeLike,
    *,
    frequencies: str = "F3x4",
    fix: Mapping[str, float] | None = None,
    fix_branch_lengths: bool = False,
    proportional_branch_lengths: bool = False,
    drop_incomplete: bool = False,
    mask_misaligned: bool = False,
    reference: str | None = None,
    extra_starts: int = 0,
    seed: int = 0,
    threads: int | None = None,
    progress: Listener | None = None,
) -> Result:
    """Test each branch of the unrooted tree as the foreground, whatever marks the tree has.

    `scan` has a row for each branch, as `tests` has, with Holm's p and Benjamini and Hochberg's q.
    """
    options = Options(
        fix=fix or {},
        fix_branch_lengths=fix_branch_lengths,
        proportional_branch_lengths=proportional_branch_lengths,
        drop_incomplete=drop_incomplete,
        mask_misaligned=mask_misaligned,
        reference=reference,
        extra_starts=extra_starts,
        seed=seed,
        threads=thread_count(threads),
        progress=progress,
    )
    # The threads take a branch each, and progress counts branches, not starts.
    for_one_branch = replace(options, threads=1, progress=None)
    problem = Problem(as_alignment(alignment), as_tree(tree), for_one_branch)
    plain = unroot(without_marks(problem.tree))
    maximiser = Maximiser(problem)
    models: list[Model] = [BranchSite(null, frequencies=frequencies) for null in (True, False)]
    branches, finished = range(len(plain.lengths)), []

    def test(branch: int) -> Result:
        marked = replace(plain, marks=tuple("1" if other == branch else "" for other in branches))
        result = fit_together(maximiser.with_marks(marked), models)
        finished.append(branch)
        options.tell(Progress(f"Tested {plain.branch_name(branch)}", len(finished), len(branches)))
        return result

    with single_blas_thread, problem.cancelling():
        maximiser.peak(NearlyNeutral(frequencies=frequencies), {})  # every branch starts from it
        results = Team(options.threads).map(test, branches)
    tests = [test for result in results for test in result.tests]
    if len(tests) < len(results):
        raise InputError("With omega2 fixed there is nothing to test. Leave it free.")
    p_values = np.array([test.p_value for test in tests])
    corrected = zip(tests, holm(p_values).tolist(), strict=True)
    tests = [replace(test, p_value_corrected=p_value) for test, p_value in corrected]
    columns = {
        "branch": plain.branch_names,
        "statistic": [test.statistic for test in tests],
        "p_value": p_values,
        "p_holm": holm(p_values),
        "q_value": benjamini_hochberg(p_values),
        "p2": [test.alternative.parameters["p2"] for test in tests],
        "omega2": [test.alternative.finite("omega2") for test in tests],
        "finding": [test.finding for test in tests],
    }
    fits = tuple(fit for result in results for fit in result.fits)
    return Result(fits, tuple(tests), scan=Table(columns))
