"""BUSTED: has any site been under positive selection, on any of the tested branches?"""

from dataclasses import replace

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.data.table import Table
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.peaks import Peak
from mlphylo.fitting.results import Fit, Result
from mlphylo.hypotheses.nesting import ABOVE_ONE
from mlphylo.models.codon.episodic import Busted
from mlphylo.models.free_rates import SynonymousRates
from mlphylo.selection_tests.paired_fits import Pair

LARGEST_LOG_RATIO = 700.0


def _constrained_logs(maximiser: Maximiser, peak: Peak, model: Busted) -> FloatArray:
    """Return each site's lnL with the top ω set to 1, and every other rate and time unchanged."""
    surface = maximiser.surface(model, peak.fixed)
    context, neutral = surface.setup.context, peak.estimates | {"omega2": 1.0}
    slower = model.mean_rates(neutral, context) / model.mean_rates(peak.estimates, context)
    lengths = peak.tree.lengths * slower[model.branches(context.tree).kinds]
    surface.value(surface.natural(neutral, lengths))
    return surface.engine.pattern_log_likelihoods()[surface.setup.patterns.of_site]


def _with_evidence(fit: Fit, nulls: dict[str, FloatArray]) -> Fit:
    columns = dict(fit.sites)
    for name, logs in nulls.items():
        columns[name] = np.exp(np.minimum(fit.site_log_likelihoods - logs, LARGEST_LOG_RATIO))
    return replace(fit, sites=Table(columns))


def busted(
    maximiser: Maximiser,
    *,
    srv: bool = True,
    multiple_hits: bool = False,
    error_class: bool = False,
) -> Result:
    """Fit BUSTED and its null, and test them. The search starts from the maximiser's other fits."""
    model = Busted(
        rate_variation=SynonymousRates() if srv else None,
        multiple_hits=multiple_hits,
        error_class=error_class,
    )
    pair = Pair(maximiser, model)
    estimates = pair.alternative.estimates
    pair.fit_null(is_at_hand=estimates["omega2"] < ABOVE_ONE or estimates["p2"] == 0)
    null, alternative = pair.fits()
    nulls = {
        "evidence_ratio": null.site_log_likelihoods,
        "evidence_ratio_constrained": _constrained_logs(maximiser, pair.alternative, model),
    }
    return pair.result(null, _with_evidence(alternative, nulls))
