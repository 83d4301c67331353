"""aBSREL's model: every branch has a mixture of ω of its own, from which each site draws anew."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.data.sites import Sites
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError
from mlphylo.models.base import (
    Context,
    Estimates,
    Parameter,
    Presentation,
    Values,
)
from mlphylo.models.codon.model import CodonModel, Selection
from mlphylo.models.codon.muse_gaut import MuseGaut
from mlphylo.models.codon.mutation import Mutation

HIGHEST_OMEGA = 1e5
"""The bound on a branch's last ω. Its other classes have ω ≤ 1."""


class Mixture(NamedTuple):
    """The classes of one branch."""

    omega: FloatArray
    shares: FloatArray


class ClassNames(NamedTuple):
    """The parameters of one branch. A single class has no proportion."""

    omega: tuple[str, ...]
    shares: tuple[str, ...]

    def read(self, estimates: Estimates) -> Mixture:
        """Pick the branch's classes out of all the estimates."""
        shares = [estimates[name] for name in self.shares] or [1.0]
        return Mixture(np.array([estimates[name] for name in self.omega]), np.array(shares))

    def write(self, mixture: Mixture) -> Estimates:
        """Undo `read`."""
        estimates = dict(zip(self.omega, mixture.omega.tolist(), strict=True))
        if self.shares:
            estimates |= dict(zip(self.shares, mixture.shares.tolist(), strict=True))
        return estimates


@lru_cache(maxsize=4096)
def _class_names(branch: str, count: int) -> ClassNames:
    if count == 1:
        return ClassNames((f"omega[{branch}]",), ())
    return ClassNames(
        tuple(f"omega{k}[{branch}]" for k in range(count)),
        tuple(f"p{k}[{branch}]" for k in range(count)),
    )


@dataclass(frozen=True)
class AdaptiveBranchSite(CodonModel):
    """The adaptive branch-site random effects model of Smith et al. (2015).

    Attributes:
        classes: The number of classes on each branch of the unrooted tree. If it is empty, each
            branch has one, which is the baseline.
    """

    family: ClassVar[str] = "aBSREL"
    citation: ClassVar[str] = "Smith et al. 2015"
    by_branch: ClassVar[bool] = True
    usual_mutation: ClassVar[Mutation] = MuseGaut()
    classes: tuple[int, ...] = ()
    mutation: Mutation | None = field(default=MuseGaut(), kw_only=True)

    @property
    def stem(self) -> str:
        return self.family if self.classes else f"{self.family}-baseline"

    def context(self, sites: Sites, tree: Tree) -> Context:
        if self.classes and len(self.classes) != len(tree.lengths):
            raise InputError(
                f"This {self.name} model has classes for {len(self.classes)} branches, but "
                f"{tree.source} has {len(tree.lengths)}. Use the tree that it was fitted on."
            )
        return super().context(sites, tree)

    def class_parameters(self, tree: Tree) -> list[ClassNames]:
        """Name the parameters of each branch."""
        counts = self.classes or (1,) * len(tree.lengths)
        return [_class_names(*each) for each in zip(tree.branch_names, counts, strict=True)]

    def mixtures(self, estimates: Estimates, tree: Tree) -> list[Mixture]:
        """Return the classes of each branch."""
        return [names.read(estimates) for names in self.class_parameters(tree)]

    def selection_parameters(self, context: Context) -> list[Parameter]:
        listed = []
        for branch, (omegas, shares) in enumerate(self.class_parameters(context.tree)):
            own = Parameter("", 0.3, upper=1.0, branches=(branch,))
            listed += [replace(own, name=name) for name in omegas[:-1]]
            listed.append(replace(own, name=omegas[-1], upper=HIGHEST_OMEGA))
            listed += [
                replace(own, name=name, start=1 / len(shares), simplex=f"branch {branch}")
                for name in shares
            ]
        return listed

    def selection(self, values: Values, context: Context) -> Selection:
        branches = self.class_parameters(context.tree)
        counts = np.array([len(names.omega) for names in branches])
        width = int(counts.max())
        omega: list[str | float] = []
        shares: list[str | float] = []
        for names in branches:
            unused = [0.0] * (width - len(names.omega))
            omega += [*names.omega, *unused]
            shares += [*(names.shares or [1.0]), *unused]
        kinds, omegas = np.arange(len(branches)), values[omega].reshape(-1, width, 1)
        if width == 1:
            return Selection(np.ones(1), omegas, kinds)
        return Selection(
            np.ones(1),
            omegas,
            kinds,
            shares=values[shares].reshape(-1, width),
            used=np.arange(width) < counts[:, None],
        )

    def ordered(self, estimates: Estimates, context: Context) -> Estimates:
        estimates = dict(super().ordered(estimates, context))
        for names in self.class_parameters(context.tree):
            omega, shares = names.read(estimates)
            order = np.argsort(omega, kind="stable")
            estimates |= names.write(Mixture(omega[order], shares[order]))
        return estimates

    def kind_names(self, context: Context, count: int) -> list[str]:
        return list(context.tree.branch_names)

    def class_columns(self, estimates: Estimates, context: Context) -> dict[str, FloatArray]:
        return {}

    def presentation(self, context: Context) -> Presentation:
        shown = super().presentation(context)
        return replace(shown, branch_table=True, branch_parameters=shown.class_parameters)
