"""Models of codons."""

from mlphylo.models.codon.model import CodonModel, Selection
from mlphylo.models.codon.mutation import KAPPA

__all__ = ["KAPPA", "CodonModel", "Selection"]
