"""A model's options as plain values, for a saved result and for a batch's digest."""

import hashlib
import types
from dataclasses import fields, is_dataclass
from typing import Any

SAVED_IF_SET = {"saved_if_set": True}
"""For a field that earlier releases lack, so that the settings of their models stay the same."""

USER_CODE = "user_code"
"""The key that marks settings which cannot be made into a model again without a user's code."""


def is_built_in(kind: type) -> bool:
    """Tell whether a class is mlphylo's own."""
    return kind.__module__.startswith("mlphylo.")


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if is_dataclass(value) and not isinstance(value, type) and not is_built_in(type(value)):
        return settings_of(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return getattr(value, "name", None) or getattr(value, "__name__", None) or repr(value)


def _steps(code: types.CodeType) -> list[Any]:
    """Return what a function does, without where it was written."""
    constants = [
        _steps(each) if isinstance(each, types.CodeType) else each
        for each in code.co_consts
        if not isinstance(each, frozenset)  # its order differs from run to run
    ]
    return [code.co_code, code.co_names, constants]


def _digest(kinds: list[type]) -> str:
    """Return a number that changes with the classes' methods, so that a batch notices an edit."""
    methods = [
        (name, _steps(member.__code__))
        for kind in kinds
        for name, member in sorted(vars(kind).items())
        if isinstance(member, types.FunctionType) and not name.startswith("__")
    ]
    return hashlib.sha256(repr(methods).encode()).hexdigest()[:16]


def settings_of(model: Any) -> dict[str, Any]:
    """Return the fields of a model, or of one of its parts."""
    settings = {
        item.name: _plain(getattr(model, item.name))
        for item in fields(model)
        if item.metadata != SAVED_IF_SET or getattr(model, item.name) != item.default
    }
    if not is_built_in(type(model)):
        own = [kind for kind in type(model).__mro__ if not is_built_in(kind)]
        settings[USER_CODE] = _digest(own)
    elif any(isinstance(value, dict) for value in settings.values()):
        settings[USER_CODE] = ""
    return settings
