"""The likelihood-ratio test of two fits, by χ² and by parametric bootstrap."""

from dataclasses import replace

import numpy as np

from mlphylo.data.alignment import Alignment
from mlphylo.errors import InputError
from mlphylo.inference.maximiser import Maximiser
from mlphylo.inference.nesting import ROUNDING, assess, check_comparable, nesting_of
from mlphylo.inference.problem import Problem, generator
from mlphylo.inference.results import Fit, LikelihoodRatioTest, Listener, Progress
from mlphylo.inference.simulation import simulate
from mlphylo.inference.summary import peak_of, resume, summarise
from mlphylo.likelihood.threads import Team, single_blas_thread, thread_count


def _replicate(null: Fit, seed: int) -> Alignment:
    """Simulate under the null, with the gaps of the real data if they are at hand."""
    alignment = simulate(null, seed=seed).alignment
    if null.alignment is None:
        return alignment
    sites = resume(null)[0].problem.sites(null.specification).reordered(alignment.names)
    letters = alignment.characters().reshape(*sites.codes.shape, -1).copy()
    letters[sites.codes == sites.n_states] = ord("-")
    return replace(alignment, sequences=[row.tobytes().decode() for row in letters])


def _statistic(null: Fit, alternative: Fit, seed: int) -> float:
    alignment = _replicate(null, seed)
    maximisers = [
        Maximiser(
            Problem(alignment, fit.tree, seed=fit.seed), fix_branch_lengths=fit.fixed_branch_lengths
        )
        for fit in (null, alternative)
    ]
    small, large = (
        maximiser.peak(fit.specification, peak_of(fit).fixed)
        for maximiser, fit in zip(maximisers, (null, alternative), strict=True)
    )
    if large.log_likelihood < small.log_likelihood:
        large = maximisers[1].improve(large, small)
    gain = large.log_likelihood - small.log_likelihood
    return 2 * gain if gain > ROUNDING else 0.0


def bootstrapped(
    test: LikelihoodRatioTest, bootstrap: int, seed: int, n_threads: int, progress: Listener | None
) -> LikelihoodRatioTest:
    """Add a parametric bootstrap to a test."""
    null, alternative = test.null, test.alternative
    if bootstrap < 0:
        raise InputError(f"The number of bootstrap replicates is {bootstrap}; give 0 or more.")
    if not bootstrap:
        return test
    done: list[int] = []

    def work(own_seed: int) -> float:
        statistic = _statistic(null, alternative, own_seed)
        done.append(own_seed)
        if progress:
            progress(
                Progress(f"Bootstrap of {null.model} and {alternative.model}", len(done), bootstrap)
            )
        return statistic

    with single_blas_thread:
        replicates = Team(n_threads).map(
            work, generator(seed).integers(2**62, size=bootstrap).tolist()
        )
    as_large = int(np.sum(np.array(replicates) >= test.statistic))
    return replace(
        test, p_value_bootstrap=(as_large + 1) / (bootstrap + 1), replicates=tuple(replicates)
    )


def _restarted(fit: Fit, other: Fit, threads: int) -> Fit:
    """Climb from another fit's maximum, and keep the outcome if it is higher."""
    maximiser, peak = resume(fit, threads=threads)
    with single_blas_thread:
        again = maximiser.improve(peak, peak_of(other))
        return (
            summarise(maximiser, again)
            if again.log_likelihood > fit.log_likelihood + ROUNDING
            else fit
        )


def lrt(
    null: Fit,
    alternative: Fit,
    *,
    bootstrap: int = 0,
    seed: int = 0,
    threads: int | None = None,
    progress: Listener | None = None,
) -> LikelihoodRatioTest:
    """Test a null model against a larger one that contains it.

    In a standard test the null is first restarted from the alternative's maximum. If the larger
    model scores below the null, it is refitted from the null's. The test holds any new fit.

    With `bootstrap`, that many alignments are simulated under the null and both models are fitted
    to each, which gives a p-value that needs no χ².
    """
    check_comparable(null, alternative)
    nesting, n_threads = nesting_of(null, alternative), thread_count(threads)
    if nesting is None:
        swapped = nesting_of(alternative, null)
        remedy = "Give the smaller model first." if swapped else "Compare the two by AIC."
        raise InputError(f"{null.model} is not a special case of {alternative.model}. {remedy}")
    if nesting.customary and null.alignment is not None and null.specification.simpler():
        null = _restarted(null, alternative, n_threads)
    if alternative.log_likelihood < null.log_likelihood - ROUNDING:
        alternative = _restarted(alternative, null, n_threads)
    return bootstrapped(assess(null, alternative, nesting), bootstrap, seed, n_threads, progress)
