"""Attach to a result what costs extra: errors, intervals, ancestors and bootstrap p-values."""

from collections.abc import Sequence
from dataclasses import replace

from mlphylo.errors import InputError, listing
from mlphylo.estimates.ancestors import ancestral_sequences
from mlphylo.estimates.uncertainty import uncertainty
from mlphylo.fitting.counts import check_counts
from mlphylo.fitting.options import Options
from mlphylo.fitting.results import Fit, Listener, Result
from mlphylo.hypotheses.ratio_tests import bootstrapped
from mlphylo.likelihood.threads import thread_count


def add_details(
    result: Result,
    *,
    standard_errors: bool = False,
    profile: Sequence[str] | bool = False,
    ancestors: bool = False,
    bootstrap: int = 0,
    seed: int = 0,
    threads: int | None = None,
    progress: Listener | None = None,
) -> Result:
    """Return the result with `uncertainty` and `ancestors` filled in its fits, ready to be saved.

    A name in `profile` applies to the fits that estimate it. `bootstrap` is as in `lrt`.
    """
    check_counts(bootstrap=bootstrap)
    options = Options(seed=seed, threads=thread_count(threads), progress=progress)
    listed = [profile] if isinstance(profile, str) else profile
    named = [] if isinstance(listed, bool) else list(listed)

    def free(fit: Fit) -> list[str]:
        return [name for name in named if name in fit.parameters and name not in fit.fixed]

    if unknown := set(named).difference(*map(free, result.fits)):
        raise InputError(
            f"No model here estimates {listing(sorted(unknown))}, so it has no profile."
        )
    if bootstrap and not result.tests:
        raise InputError("A bootstrap is for a test, and none of these models are nested.")
    new = {}
    for fit in result.fits:
        found = fit
        if standard_errors or profile is True or free(fit):
            table = uncertainty(
                fit, profile=profile is True or free(fit), threads=threads, progress=progress
            )
            found = replace(found, uncertainty=table)
        if ancestors:
            found = replace(found, ancestors=ancestral_sequences(fit, threads=threads).table)
        new[id(fit)] = found
    tests = (
        replace(
            t,
            null=new.get(id(t.null), t.null),
            alternative=new.get(id(t.alternative), t.alternative),
        )
        for t in result.tests
    )
    finished = (bootstrapped(t, bootstrap, options) for t in tests)
    return replace(result, fits=tuple(new.values()), tests=tuple(finished))
