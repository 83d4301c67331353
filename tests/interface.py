"""Describe mlphylo's public interface. As a script, print the snapshot that a release must keep.

PYTHONPATH=RELEASE python tests/interface.py > tests/releases/COMMIT.json
"""

import dataclasses
import inspect
import json

import typer

import mlphylo as ml
from mlphylo.cli.main import app


def arguments(function):
    """Each argument as "name", "KIND" and its default, which is None if it is required."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else shown(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def shown(default):
    if default == ml.__version__:
        return "the version"
    return getattr(default, "__name__", None) or repr(default)


def members(kind):
    if dataclasses.is_dataclass(kind):
        yield from ((item.name, None) for item in dataclasses.fields(kind))
    for owner in reversed(kind.__mro__):
        if owner.__module__.startswith("mlphylo"):
            for name in vars(owner):
                member = getattr(kind, name)
                if name in ("__getitem__", "__iter__", "__len__", "__contains__"):
                    yield name, None
                elif not name.startswith("_"):
                    yield name, arguments(member) if callable(member) else None


def names():
    """Each dotted name, with its arguments if it can be called."""
    found = {}
    for name in ml.__all__:
        value = getattr(ml, name)
        found[name] = None
        if inspect.ismodule(value):
            for inner, member in vars(value).items():
                own = inspect.isfunction(member) and member.__module__ == value.__name__
                if own and not inner.startswith("_"):
                    found[f"{name}.{inner}"] = arguments(member)
        elif value is ml.Model:  # its other methods were private
            found |= {"Model.name": None, "Model.settings": arguments(value.settings)}
        elif inspect.isclass(value):
            found |= {f"{name}.{inner}": listed for inner, listed in members(value)}
            if inspect.isfunction(value.__init__):
                found[name] = arguments(value)
        elif callable(value):
            found[name] = arguments(value)
    return found


def flags():
    """Each command's flags and positional arguments, with how they take values."""
    group = typer.main.get_command(app)
    found = {}
    for name, command in {"mlphylo": group, **group.commands}.items():
        positional = [p for p in command.params if p.param_type_name == "argument"]
        for each in command.params:
            spellings = [*each.opts, *each.secondary_opts]
            if each in positional:
                spellings = [f"argument {positional.index(each) + 1}"]
            takes = "switch" if getattr(each, "is_flag", False) else each.nargs
            for flag in spellings:
                found[f"{name} {flag}"] = [takes, each.multiple, each.required, shown(each.default)]
    return found


if __name__ == "__main__":
    entries = (names() | flags()).items()
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries) + "\n}")
