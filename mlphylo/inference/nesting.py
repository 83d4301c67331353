"""Which fits are nested, and the χ² test between two that are."""

import math
from collections.abc import Sequence

import numpy as np

from mlphylo.data.editing import transfer_lengths
from mlphylo.errors import InputError, MlphyloError
from mlphylo.inference.instances import instance
from mlphylo.inference.results import Fit, LikelihoodRatioTest
from mlphylo.models.base import Nesting

ROUNDING = 1e-4
"""Two maxima this close are the same, as far as the optimiser can tell."""

_BOUNDARY = (
    "The null lies on a boundary. The mixture is the null distribution in theory, and the plain χ² "
    "is its conservative stand-in."
)
_IRREGULAR = (
    "Under the null, some parameters of the alternative have no effect, so χ² is only an "
    "approximation. --bootstrap N does without it."
)
_ROOTED = (
    "One degree of freedom is the position of the root, which only the alternative can estimate, "
    "because its two branches there differ in class. To test without it, give an unrooted tree."
)


def chi2_tail(statistic: float, df: int) -> float:
    """Return P(χ² > statistic), by the finite series that a whole number of degrees allows."""
    if statistic <= 0 or df <= 0:
        return float(statistic <= 0)
    half = statistic / 2
    powers = (df / 2 - step for step in range(1, df // 2 + 1))
    terms = [math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers]
    return min(1.0, math.fsum(terms) + df % 2 * math.erfc(math.sqrt(half)))


def check_comparable(null: Fit, alternative: Fit) -> None:
    if null.data.fingerprint != alternative.data.fingerprint:
        one, other = (
            f"{fit.model} to {fit.n_sites} {fit.data.reading} sites of {fit.data.source}"
            for fit in (null, alternative)
        )
        raise InputError(
            f"The fits are to different data ({one}; {other}), so their likelihoods cannot be "
            "compared. Fit both to the same alignment with the same options."
        )
    if not set(null.tree.splits()) <= set(alternative.tree.splits()):
        raise InputError(
            f"{null.model} and {alternative.model} were fitted on different trees, so neither "
            "contains the other. Fit both on one tree."
        )


def _classes(fit: Fit) -> set[frozenset[int]]:
    """Return the splits of each class of branches."""
    pairs = list(zip(fit.tree.marks, fit.tree.splits(), strict=True))
    return {frozenset(split for own, split in pairs if own == mark) for mark in set(fit.tree.marks)}


def _is_bound(fit: Fit, name: str) -> bool:
    built, context, *_ = instance(fit, fit.tree, None, None, None)
    return any(
        fit.parameters[name] in (p.lower, p.upper)
        for p in built.parameters(context)
        if p.name == name
    )


def nesting_of(null: Fit, alternative: Fit) -> Nesting | None:
    """Say how one fit's model, with what it fixed, is a special case of another's."""
    if null.n_parameters >= alternative.n_parameters:
        return None
    if any(
        name not in null.fixed or null.parameters[name] != alternative.parameters[name]
        for name in alternative.fixed
    ):
        return None
    if alternative.fixed_branch_lengths:
        lengths = transfer_lengths(null.tree, alternative.tree)
        if not null.fixed_branch_lengths or not np.allclose(lengths, alternative.tree.lengths):
            return None
    small, large = null.specification, alternative.specification
    if (
        small.uses_marks
        and large.uses_marks
        and (own := _classes(null)) != (finer := _classes(alternative))
    ):
        # Splitting the classes of a branch model gives a larger one; other marks give another.
        refines = all(any(part <= whole for whole in own) for part in finer)
        return (
            Nesting(customary=True)
            if small == large and small.family == "branch" and refines
            else None
        )
    if small == large:
        tested = set(null.fixed) - set(alternative.fixed)
        return Nesting(boundary=len(tested) == 1 and _is_bound(null, tested.pop()))
    if (
        small.uses_marks
        and large.by_branch
        and len(null.tree.lengths) > len(alternative.tree.lengths)
    ):
        return None  # the null has two classes at the root, where the alternative has one branch
    nesting = large.nesting(small) if large.reaches(dict(null.parameters)) else None
    same_constraints = (
        set(null.fixed) <= set(alternative.fixed)
        and null.fixed_branch_lengths == alternative.fixed_branch_lengths
    )
    return nesting if nesting is None or same_constraints else Nesting(regular=nesting.regular)


def _places_the_root(null: Fit, alternative: Fit) -> bool:
    merged_in_null = alternative.tree.is_rooted and not null.tree.is_rooted
    return merged_in_null and not alternative.fixed_branch_lengths


def assess(null: Fit, alternative: Fit, nesting: Nesting) -> LikelihoodRatioTest:
    """Test two fits as they are."""
    gain = alternative.log_likelihood - null.log_likelihood
    if gain < -10 * ROUNDING:
        raise MlphyloError(
            f"{alternative.model} stays {-gain:.3g} below {null.model} even when started from its "
            "maximum, so it does not contain it. Compare the two by AIC."
        )
    statistic = 2 * gain if gain > ROUNDING else 0.0
    df = alternative.n_parameters - null.n_parameters
    p_value = chi2_tail(statistic, df)
    mixed = (p_value + chi2_tail(statistic, df - 1)) / 2
    return LikelihoodRatioTest(
        null=null,
        alternative=alternative,
        statistic=statistic,
        df=df,
        p_value=p_value,
        distribution=f"chi2({df})",
        p_value_mixture=mixed if nesting.boundary else None,
        mixture=f"0.5 chi2({df - 1}) + 0.5 chi2({df})" if nesting.boundary else None,
        notes=(_BOUNDARY,) * nesting.boundary
        + (_IRREGULAR,) * (not nesting.regular)
        + (_ROOTED,) * _places_the_root(null, alternative),
    )


def nested_pairs(fits: Sequence[Fit]) -> list[tuple[int, int, Nesting]]:
    """Return (null, alternative, nesting) for all nested pairs, smaller alternatives first."""
    order = sorted(range(len(fits)), key=lambda index: fits[index].n_parameters)
    return [
        (null, alternative, nesting)
        for alternative in order
        for null in order
        if fits[null].data.fingerprint == fits[alternative].data.fingerprint
        and (nesting := nesting_of(fits[null], fits[alternative]))
    ]
