"""Models by name, and again from the settings that a result saved."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from mlphylo.data.alphabet import AMINO_ACIDS
from mlphylo.data.editing import suggestions
from mlphylo.errors import InputError, listing
from mlphylo.formats.amino_acid_tables import parse_distances
from mlphylo.formats.files import read_text
from mlphylo.models.base import Model
from mlphylo.models.chemistry import DISTANCES, PAIRS
from mlphylo.models.codon import FREQUENCIES
from mlphylo.models.site_classes import ChemicalClasses, OmegaClasses

_FAMILIES: tuple[type[Model], ...] = (OmegaClasses, ChemicalClasses)
_KNOWN = "A1, A2, … and B1, B2, … for codons"


def _distance(table: Any) -> str | tuple[float, ...]:
    """Accept the name of a distance, a file, or a 20 × 20 array."""
    if isinstance(table, str) and table.lower() in DISTANCES:
        return table.lower()
    source = "The table of distances"
    if isinstance(table, str | os.PathLike):
        source = os.fspath(table)
        if not os.path.exists(source):
            raise InputError(f"The distance {source!r} is no file, nor {listing(DISTANCES)}.")
        table = parse_distances(read_text(source), source)
    matrix = np.asarray(table, float)
    if matrix.shape != (20, 20) or not np.isfinite(matrix).all() or not matrix[PAIRS].any():
        raise InputError(f"{source} should be 20 × 20 finite numbers, not all zero.")
    wrong = np.argwhere((matrix < 0) | ~np.isclose(matrix, matrix.T) | (np.eye(20) * matrix != 0))
    if len(wrong):
        row, column = wrong[0]
        raise InputError(
            f"{source} has {matrix[row, column]:g} for {AMINO_ACIDS[row]} and "
            f"{AMINO_ACIDS[column]}. It must be symmetric, not negative, and 0 on the diagonal."
        )
    return tuple(matrix[PAIRS].tolist())


_CONVERTERS = {"distance": _distance}


def _unknown(name: str, stem: str) -> InputError:
    hint = suggestions([stem], ["A1", "B1"])
    return InputError(f"There is no model {name!r}.{hint} The models are {_KNOWN}.")


def _parse(name: str) -> Model:
    stem, *suffixes = (part.strip() for part in name.split("+"))
    if not (match := re.fullmatch(r"([AB])([0-9]{1,6})", stem.upper())):
        raise _unknown(name, stem)
    built: Model = (OmegaClasses if match[1] == "A" else ChemicalClasses)(int(match[2]))
    for suffix in suffixes:
        option = "distance" if suffix.lower() in DISTANCES else "frequencies"
        if option == "frequencies" and suffix.lower() not in map(str.lower, FREQUENCIES):
            raise InputError(
                f"The model {name!r} has the unknown part +{suffix}. A codon model takes one of "
                f"{listing(FREQUENCIES)}, and Bk also one of {listing(DISTANCES)}."
            )
        built = model(built, **{option: suffix})
    return built


def options_of(given: Model) -> set[str]:
    """Return the names of the options that a model takes."""
    return {item.name for item in fields(given)} - {"alias"}


def model(name: str | Model, /, **options: Any) -> Model:
    """Return a model by name, with options changed from their defaults.

    Names ignore case. docs/models.md lists the models, their options and their parameters.
    """
    if not isinstance(name, str | Model):
        raise InputError(f"A model is a name such as 'A1', or comes from model(); got {name!r}.")
    built = _parse(name) if isinstance(name, str) else name
    if unknown := set(options) - options_of(built):
        raise InputError(
            f"{built.name} has no option {listing(sorted(unknown))}. "
            f"Its options are {listing(sorted(options_of(built)), 20)}."
        )
    converted = {key: _CONVERTERS.get(key, lambda v: v)(value) for key, value in options.items()}
    return replace(built, **converted) if options else built


def model_list(models: str | Model | Iterable[str | Model], /, **options: Any) -> list[Model]:
    """Return models from a list or from names separated by commas, without repeats.

    Each option goes to the models that take it, and at least one must.
    """
    if isinstance(models, str):
        models = [name for name in models.split(",") if name.strip()]
    listed = [model(name) for name in ([models] if isinstance(models, Model) else models)]
    if not listed:
        raise InputError("No model was named. Give one or more, such as A1,B1.")
    if unused := set(options).difference(*map(options_of, listed)):
        raise InputError(
            f"The option {listing(sorted(unused))} does not apply to "
            f"{listing(each.name for each in listed)}. Leave it out."
        )
    return list(
        dict.fromkeys(
            model(each, **{key: options[key] for key in options_of(each) & set(options)})
            for each in listed
        )
    )


def from_settings(settings: Mapping[str, Any]) -> Model:
    """Undo `Model.settings`."""
    options = {key: tuple(v) if isinstance(v, list) else v for key, v in settings.items()}
    name = options.pop("family")
    for family in _FAMILIES:
        if family.family == name:
            return family(**options)
    raise InputError(f"The model family {name!r} is unknown to this release. Upgrade mlphylo.")
