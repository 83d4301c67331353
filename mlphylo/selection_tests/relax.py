"""RELAX: is selection weaker or stronger on the test branches than on the reference branches?"""

from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.results import Result
from mlphylo.models.codon.episodic import Relax
from mlphylo.models.free_rates import SynonymousRates
from mlphylo.selection_tests.paired_fits import Pair


def relax(maximiser: Maximiser, *, srv: bool = False) -> Result:
    """Fit RELAX from both sides of K = 1, and test it against its null."""
    pair = Pair(maximiser, Relax(rate_variation=SynonymousRates() if srv else None))
    pair.fit_null()
    return pair.result(*pair.fits())
