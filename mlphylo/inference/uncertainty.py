"""Standard errors and profile-likelihood intervals."""

import math
from collections.abc import Iterable
from statistics import NormalDist

import numpy as np

from mlphylo.data.table import Table
from mlphylo.errors import InputError, listing
from mlphylo.inference.information import Information
from mlphylo.inference.maximiser import Maximiser, Peak
from mlphylo.inference.results import Fit, Listener, Progress
from mlphylo.inference.summary import resume
from mlphylo.likelihood.threads import single_blas_thread, thread_count
from mlphylo.models.base import Parameter


class _Profile:
    """lnL with one parameter held and all else refitted, as a signed normal deviate."""

    def __init__(self, maximiser: Maximiser, peak: Peak, parameter: Parameter) -> None:
        self._maximiser, self._peak, self._parameter = maximiser, peak, parameter
        self._seen = {peak.estimates[parameter.name]: peak}
        self.highest = peak.log_likelihood

    def deviate(self, value: float) -> float:
        peak, nearest = self._peak, self._seen[min(self._seen, key=lambda seen: abs(seen - value))]
        fixed = {**peak.fixed, self._parameter.name: value}
        try:
            found = self._maximiser.climb(
                peak.model, fixed, [(nearest.estimates, nearest.tree.lengths)]
            )
        except InputError:  # the data are impossible there, or the proportions would exceed 1
            return math.inf
        self._seen[value], self.highest = found, max(self.highest, found.log_likelihood)
        return math.sqrt(2 * max(peak.log_likelihood - found.log_likelihood, 0))

    def limit(self, bound: float, step: float, target: float) -> float:
        """Return where the deviate reaches `target` on the way to `bound`, or else the bound."""
        inner, inner_deviate = self._peak.estimates[self._parameter.name], 0.0
        while inner != bound:
            outer = (
                inner + math.copysign(step, bound - inner) if step < abs(bound - inner) else bound
            )
            if (outer_deviate := self.deviate(outer)) >= target:
                break
            inner, inner_deviate, step = outer, outer_deviate, 3 * step
        else:
            return bound
        for _ in range(40):
            share = (target - inner_deviate) / (outer_deviate - inner_deviate)
            middle = inner + (outer - inner) * (min(max(share, 0.05), 0.95) if share else 0.5)
            if abs((deviate := self.deviate(middle)) - target) < 1e-3:
                break
            if deviate < target:
                inner, inner_deviate = middle, deviate
            else:
                outer, outer_deviate = middle, deviate
        return middle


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
    """
    if not 0 < level < 1:
        raise InputError(f"The confidence level is {level}; give a number such as 0.95.")
    maximiser, peak = resume(fit, threads=thread_count(threads))
    surface = maximiser.surface(peak.model, peak.fixed)
    names = surface.coordinates.names
    free = [names[k] for k in surface.coordinates.free if k < len(names)]
    wanted = (
        free * profile
        if isinstance(profile, bool)
        else [profile]
        if isinstance(profile, str)
        else list(profile)
    )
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
        for k in surface.coordinates.free.tolist():
            bounded = labels[k] in fit.at_bounds or natural[k] == 0
            flag = "" if errors[k] > 0 else "at a bound" if bounded else "not identifiable"
            rows[labels[k]] = {"estimate": natural[k], "standard_error": errors[k], "flag": flag}
        if not fit.fixed_branch_lengths:
            whole = {"estimate": fit.tree_length, "standard_error": errors[-1], "flag": ""}
            rows = {name: rows[name] for name in free} | {"tree_length": whole} | rows
        parameters = {p.name: p for p in peak.model.parameters(surface.setup.context)}
        target = NormalDist().inv_cdf((1 + level) / 2)
        for done, name in enumerate(wanted):
            if progress:
                progress(Progress(f"Profiling {name} of {fit.model}", done, len(wanted)))
            row, parameter = rows[name], parameters[name]
            curve = _Profile(maximiser, peak, parameter)
            step = (
                target * row["standard_error"]
                if not row["flag"]
                else parameter.knee + row["estimate"] / 2
            )
            row["lower"], row["upper"] = (
                curve.limit(b, step, target) for b in (parameter.lower, parameter.upper)
            )
            flags = [row["flag"]] * bool(row["flag"])
            if row["upper"] == parameter.upper > 1:
                row["upper"], flags = math.nan, [*flags, "no upper limit"]
            flags += ["a higher peak lies nearby"] * (curve.highest > fit.log_likelihood + 0.01)
            row["flag"] = "; ".join(flags)
    columns = ["estimate", "standard_error", *["lower", "upper"] * bool(wanted), "flag"]
    return Table.from_rows(
        [{"parameter": n} | {c: row.get(c) for c in columns} for n, row in rows.items()]
    )
