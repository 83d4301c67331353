"""A model that kills the process in which it is fitted. Workers import it from here."""

import os
import signal
from dataclasses import dataclass
from pathlib import Path

from mlphylo.models.nucleotide.reversible import NucleotideModel


@dataclass(frozen=True)
class Deadly(NucleotideModel):
    """Kills on a gene of `always` sites; and on one of `once` sites, until `flag` exists."""

    always: int = 0
    once: int = 0
    flag: str = ""

    def context(self, sites, tree):
        first = sites.n_columns == self.once and not os.path.exists(self.flag)
        if first:
            Path(self.flag).touch()
        if first or sites.n_columns == self.always:
            os.kill(os.getpid(), signal.SIGKILL)
        return super().context(sites, tree)

    def settings(self):
        return NucleotideModel(self.scheme).settings()
