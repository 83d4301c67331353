"""Standard errors and profile-likelihood intervals."""

import math
from collections.abc import Iterable
from statistics import NormalDist
from typing import Any

import numpy as np

from mlphylo.data.table import Table
from mlphylo.errors import InputError, listing
from mlphylo.estimates.information import Information
from mlphylo.estimates.profiles import Profile
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.peaks import Peak
from mlphylo.fitting.results import Fit, Listener, Progress
from mlphylo.fitting.summary import resume
from mlphylo.likelihood.threads import single_blas_thread, thread_count


def _interval(
    maximiser: Maximiser, peak: Peak, name: str, row: dict[str, Any], level: float
) -> dict[str, Any]:
    """Return a parameter's "lower" and "upper" limits, and its "flag" with theirs added."""
    curve, target = Profile(maximiser, peak, name), NormalDist().inv_cdf((1 + level) / 2)
    limits, flags = {}, [row["flag"]]
    for side, bound in (("lower", curve.lower), ("upper", curve.upper)):
        limits[side], converged = curve.limit(bound, row["standard_error"], target)
        if not converged:
            flags.append(f"the {side} limit did not converge")
        elif side == "upper" and limits[side] == bound > 1:
            limits[side] = math.nan
            flags.append("no upper limit")
    if curve.highest > peak.log_likelihood + 0.01:
        flags.append("a higher peak lies nearby")
    return limits | {"flag": "; ".join(filter(None, flags))}


def uncertainty(
    fit: Fit,
    *,
    profile: Iterable[str] | bool = False,
    level: float = 0.95,
    threads: int | None = None,
    progress: Listener | None = None,
) -> Table:
    """Return a row for each free parameter, then for the tree length and each branch.

    "standard_error" comes from the curvature at the maximum, and "flag" says why one is missing.
    `profile` names the parameters, or True for all, that also get the "lower" and "upper" limits of
    a profile-likelihood interval. An upper limit that the data do not set is NaN, and flagged.
    A limit whose search did not converge is flagged too.
    """
    if not 0 < level < 1:
        raise InputError(f"The confidence level is {level}; give a number such as 0.95.")
    maximiser, peak = resume(fit, threads=thread_count(threads))
    surface = maximiser.surface(peak.model, peak.fixed)
    names = surface.coordinates.names
    free = [names[k] for k in surface.coordinates.free if k < len(names)]
    if isinstance(profile, bool):
        wanted = free if profile else []
    else:
        wanted = [profile] if isinstance(profile, str) else list(profile)
    if unknown := [name for name in wanted if name not in free]:
        raise InputError(
            f"{fit.model} has no free parameter {listing(unknown)}. It has {listing(free, 20)}."
        )
    natural = surface.natural(peak.estimates, peak.tree.lengths)
    with single_blas_thread:
        information = Information(surface, natural)
        errors = np.sqrt(information.variances(lambda v: np.append(v, v[len(names) :].sum())))
        labels = [
            *names,
            *(f"length[{peak.tree.branch_name(b)}]" for b in range(len(peak.tree.lengths))),
        ]
        rows = {}
        estimated = surface.coordinates.free.tolist()
        if surface.setup.tie:
            estimated = [*estimated[: len(free)], *range(len(names), len(labels))]
        for k in estimated:
            bounded = labels[k] in fit.at_bounds or natural[k] == 0
            flag = "" if errors[k] > 0 else "at a bound" if bounded else "not identifiable"
            rows[labels[k]] = {"estimate": natural[k], "standard_error": errors[k], "flag": flag}
        if not fit.fixed_branch_lengths:
            flag = "not identifiable" if fit.tree_length > 0 else "at a bound"
            whole = {
                "estimate": fit.tree_length,
                "standard_error": errors[-1],
                "flag": "" if errors[-1] > 0 else flag,
            }
            rows = {name: rows[name] for name in free} | {"tree_length": whole} | rows
        for done, name in enumerate(wanted):
            if progress:
                progress(Progress(f"Profiling {name} of {fit.model}", done, len(wanted)))
            rows[name] |= _interval(maximiser, peak, name, rows[name], level)
    columns = ["estimate", "standard_error", *(["lower", "upper"] if wanted else []), "flag"]
    return Table.from_rows(
        [{"parameter": n} | {c: row.get(c) for c in columns} for n, row in rows.items()]
    )
