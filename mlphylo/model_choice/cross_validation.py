"""Score models by how well they predict residues that they were not shown."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mlphylo.arrays import FloatArray, IntArray
from mlphylo.data.sites import Sites
from mlphylo.errors import InputError, MlphyloError
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.peaks import Peak
from mlphylo.fitting.problem import Problem
from mlphylo.fitting.results import Progress
from mlphylo.fitting.surface import Surface
from mlphylo.likelihood.plan import find_patterns
from mlphylo.model_choice.warm_starts import Survey
from mlphylo.models.base import Model
from mlphylo.trees.bionj import starting_tree

SHARE_OF_SITES = 0.25


def hide(sites: Sites, seed: int) -> tuple[Sites, IntArray]:
    """Hide one residue at each of a quarter of the sites, and return those sites too."""
    random = np.random.default_rng([seed, 2])
    rows = np.argsort(sites.names)  # so that the draw does not depend on the tree
    known = sites.codes[rows] < sites.n_states
    eligible = np.flatnonzero(known.sum(axis=0) > 1)
    chosen = np.sort(random.permutation(eligible)[: round(SHARE_OF_SITES * len(eligible))])
    if len(chosen) < 2:
        raise InputError(
            f"{len(eligible)} sites with two or more residues are too few to cross-validate."
        )
    picked = np.where(known[:, chosen], 1 + random.random((len(rows), len(chosen))), 0).argmax(
        axis=0
    )
    codes = sites.codes.copy()
    codes[rows[picked], chosen] = sites.n_states
    return replace(sites, codes=codes), chosen


def _score(blind: Maximiser, peak: Peak, whole: Sites, hidden: IntArray) -> FloatArray:
    """Return ln P(hidden residue | the rest of its site), with all choices made without it."""
    setup = blind.problem.setup(peak.model)
    groups = setup.patterns.groups[setup.patterns.of_site][hidden]
    codes = np.hstack([setup.sites.codes[:, hidden], whole.codes[:, hidden]])
    patterns = find_patterns(codes, whole.state_sets, np.tile(groups, 2))
    surface = Surface(
        blind.problem, replace(setup, patterns=patterns), peak.estimates, peak.tree.lengths
    )
    surface.value(surface.natural(peak.estimates, peak.tree.lengths))
    without, complete = np.split(surface.engine.alternative_log_likelihoods()[patterns.of_site], 2)
    chosen = np.arange(len(hidden)), without.argmax(axis=1)
    # A residue that the model rules out costs as much as the smallest number there is.
    return np.maximum(complete[chosen] - without[chosen], np.log(np.finfo(float).tiny))


class CrossValidation:
    """The data with some residues hidden, and a problem that knows nothing of them.

    Attributes:
        scores: For each model, the log probability of each hidden residue.
        failures: The models that could not be refitted.
    """

    def __init__(self, problem: Problem, model: Model, *, build_tree: bool) -> None:
        """With `build_tree`, the problem's tree came from all the data, so another is built."""
        whole = problem.sites(model)
        shown, self._hidden = hide(whole, problem.options.seed)
        if build_tree:
            tree = replace(starting_tree(shown), source="the BIONJ tree for cross-validation")
            problem = Problem(problem.alignment, tree, problem.options)
        self._whole = whole.reordered(problem.tree.tip_names)
        self._problem = problem.seeing(shown.reordered(problem.tree.tip_names))
        self.scores: dict[Model, FloatArray] = {}
        self.failures: dict[Model, MlphyloError] = {}

    def run(self, peaks: Mapping[Model, Peak]) -> None:
        """Refit every model from scratch without the hidden residues, and score each residue."""
        options = self._problem.options
        blind = Maximiser(self._problem, threads=1)
        survey = Survey(blind, {model: peak.fixed for model, peak in peaks.items()})

        def done(model: Model) -> None:
            if model in survey.peaks:
                self.scores[model] = _score(blind, survey.peaks[model], self._whole, self._hidden)
            options.tell(Progress(f"Cross-validated {model.name}", len(self.scores), len(peaks)))

        survey.run(options.threads, done)
        self.failures = survey.failures
