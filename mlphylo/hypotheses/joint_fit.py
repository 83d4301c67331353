"""Fit several models to one problem, make the nested ones consistent, and test them."""

from mlphylo.fitting.fixed_values import share_fixed
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.peaks import Peak
from mlphylo.fitting.results import Fit, Progress, Result
from mlphylo.fitting.summary import summarise
from mlphylo.hypotheses.nesting import ROUNDING, assess, nested_pairs
from mlphylo.models.base import Model, Nesting


def _reconcile(
    maximiser: Maximiser, peaks: list[Peak], pairs: list[tuple[int, int, Nesting]]
) -> None:
    """Restart the nulls of standard tests from their alternatives, and any loser from its null."""
    for null, alternative, nesting in reversed(pairs):
        if nesting.customary:
            again = maximiser.reconsider(peaks[null], peaks[alternative])
            if again.log_likelihood > peaks[null].log_likelihood + ROUNDING:
                peaks[null] = again
    for null, alternative, _ in pairs:
        if peaks[alternative].log_likelihood < peaks[null].log_likelihood - 1e-5:
            peaks[alternative] = maximiser.improve(peaks[alternative], peaks[null])


def fit_together(maximiser: Maximiser, models: list[Model]) -> Result:
    """Fit the models in order, make the nested ones consistent, and test them."""
    tell = maximiser.options.tell
    shares = share_fixed(maximiser, models, maximiser.options.fix)
    first: list[Peak] = []
    fits: list[Fit] = []

    def announce(model: Model, start: int, starts: int) -> None:
        which = f", start {start + 1} of {starts}" if starts > 1 else ""
        if model not in models:
            which += f", as a step towards {models[min(len(fits), len(models) - 1)].name}"
        tell(Progress(f"Fitting {model.name}{which}", len(fits), len(models)))

    maximiser.on_start = announce
    for model, share in zip(models, shares, strict=True):
        first.append(maximiser.peak(model, share))
        fits.append(summarise(maximiser, first[-1]))
        tell(Progress(f"Fitted {model.name}", len(fits), len(models), fits[-1]))
    pairs, peaks = nested_pairs(fits), list(first)
    _reconcile(maximiser, peaks, pairs)
    for index, peak in enumerate(peaks):
        if peak is not first[index]:
            fits[index] = summarise(maximiser, peak)
    nested = {(null, alternative) for null, alternative, _ in pairs}
    tests = [
        assess(fits[null], fits[alternative], nesting)
        for null, alternative, nesting in sorted(pairs, key=lambda pair: pair[1::-1])
        if nesting.customary
        or not any({(null, k), (k, alternative)} <= nested for k in range(len(fits)))
    ]
    return Result(tuple(fits), tuple(tests))
