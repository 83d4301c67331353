"""Models in which the data decide beforehand which classes are open to each site."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlphylo.arrays import FloatArray, IntArray
from mlphylo.data.sites import Sites
from mlphylo.data.table import Table
from mlphylo.models.base import Context, Estimates, Model


class Annotation(NamedTuple):
    """Columns with a row for each site, and columns with a row for each sequence."""

    sites: dict[str, Any]
    sequences: dict[str, Any]


@dataclass(frozen=True)
class GroupedModel(Model):
    """A model whose process has several groups or alternatives; see `Process`."""

    @abstractmethod
    def groups(self, sites: Sites, seed: int) -> IntArray:
        """Assign each site to a group of classes."""

    @abstractmethod
    def draw_mixtures(
        self, n_sites: int, context: Context, fitted: Table | None, random: np.random.Generator
    ) -> IntArray:
        """For a simulation, choose each site's group and alternative, as one number."""

    @abstractmethod
    def for_posteriors(self) -> Model:
        """Return the model under which every class is open to every site."""

    @abstractmethod
    def annotate(
        self,
        estimates: Estimates,
        context: Context,
        sites: Sites,
        groups: IntArray,
        posteriors: FloatArray,
    ) -> Annotation:
        """Turn the classes' posteriors, (site, class), into what users read."""


def site_groups(model: Model, sites: Sites, seed: int) -> IntArray:
    """Return each site's group under any model."""
    if isinstance(model, GroupedModel):
        return model.groups(sites, seed)
    return np.zeros(len(sites.columns), int)
