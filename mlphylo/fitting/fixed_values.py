"""Share the values that a user fixed among the models that have those parameters."""

from collections.abc import Mapping

from mlphylo.errors import InputError, listing
from mlphylo.fitting.coordinates import check_fixed
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.models.base import Model


def share_fixed(
    maximiser: Maximiser, models: list[Model], fixed: Mapping[str, float]
) -> list[dict[str, float]]:
    """Give each model the fixed values that it has parameters for."""
    try:
        numbers = {name: float(value) for name, value in fixed.items()}
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"fix is {fixed!r}; give names with numbers, as {{'kappa': 2}}.") from None
    names = [maximiser.names(model) for model in models]
    known = dict.fromkeys(name for own in names for name in own)
    if unknown := [name for name in numbers if name not in known]:
        raise InputError(
            f"There is no parameter {listing(unknown)} in {listing(m.name for m in models)}. "
            f"The parameters are: {listing(known, 30) or 'none'}."
        )
    shares = [{name: numbers[name] for name in own if name in numbers} for own in names]
    for model, share in zip(models, shares, strict=True):
        check_fixed(model.parameters(maximiser.problem.setup(model).context), share, model.name)
    return shares
