"""Which sites are under positive selection, and where they are in a reference sequence."""

from typing import Any

import numpy as np

from mlphylo.arrays import FloatArray
from mlphylo.data.alignment import Alignment
from mlphylo.data.genetic_code import CODONS, genetic_code
from mlphylo.data.sites import Sites
from mlphylo.fitting.maximiser import Peak
from mlphylo.fitting.problem import Problem, Setup
from mlphylo.models.codon.model import CodonModel

CHUNK = 256


def _averaged_posteriors(
    weights: FloatArray, likelihoods: FloatArray, counts: FloatArray
) -> FloatArray:
    """Average the classes' posteriors, (class, pattern), over the posterior of the grid."""
    chunks = [slice(first, first + CHUNK) for first in range(0, len(counts), CHUNK)]
    support = np.sum(
        [np.log(weights @ likelihoods[:, c] + 1e-300) @ counts[c] for c in chunks], axis=0
    )
    posterior = np.exp(support - support.max())
    weights, posterior = weights[posterior > 1e-14], posterior[posterior > 1e-14]
    share = posterior[:, None] / posterior.sum()
    factors = [weights.T @ (share / (weights @ likelihoods[:, c] + 1e-300)) for c in chunks]
    return likelihoods * np.hstack(factors)


def selection_columns(
    problem: Problem, setup: Setup, peak: Peak, posteriors: FloatArray, threads: int
) -> dict[str, FloatArray]:
    """Return each site's probability of ω > 1, naive and by Bayes empirical Bayes.

    BEB holds κ, the branch lengths and their scale at the estimates, as codeml does.
    """
    model = peak.model
    if not isinstance(model, CodonModel) or (grid := model.grid()) is None:
        return {}
    process = model.grid_process(peak.estimates, setup.context, grid.omega)
    engine = problem.engine(setup, process, threads)
    engine.log_likelihood(process, peak.tree.lengths)
    logs = engine.class_log_likelihoods() + np.log(process.weights + 1e-300)[:, None]
    logs = np.logaddexp.reduce(logs.reshape(grid.omega.shape[1], -1, logs.shape[1]), axis=1)
    shares = _averaged_posteriors(
        grid.weights, np.exp(logs - logs.max(axis=0)), setup.patterns.counts
    )
    omega = grid.omega[-1]
    mean, square, positive = (np.array([omega, omega**2, omega > 1]) @ shares)[
        :, setup.patterns.of_site
    ]
    return {
        "neb_positive": posteriors @ (model.class_omegas(peak.estimates, setup.context)[0][-1] > 1),
        "beb_positive": np.minimum(positive, 1),
        "beb_mean_omega": mean,
        "beb_sd_omega": np.sqrt(np.maximum(square - mean**2, 0)),
    }


def reference_columns(alignment: Alignment, sites: Sites, name: str) -> dict[str, Any]:
    """Return each site's position and residue in one sequence; a gap there has no position."""
    sequence = alignment.sequences[alignment.names.index(name)]
    cells = [sequence[at : at + sites.step] for at in range(0, len(sequence), sites.step)]
    if sites.step == 3:
        acids = dict(zip(CODONS, genetic_code(alignment.code).translation, strict=True)) | {
            "---": "-"
        }
        cells = [acids.get(codon, "X") for codon in cells]
    residues = np.array(cells)
    positions = np.where(residues == "-", np.nan, np.cumsum(residues != "-"))
    return {
        "reference_position": positions[sites.columns - 1],
        "reference_residue": residues[sites.columns - 1],
    }
