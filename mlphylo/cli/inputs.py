"""From arguments to trees, marks and models."""

from __future__ import annotations

import math
from typing import Any

import mlphylo as ml


def load_tree(path: str | None, example: str | None, number: int | None) -> ml.Tree | None:
    """Read the tree file, or take the example's; None if there is neither."""
    if path is not None:
        return ml.read_tree(path, number=number)
    if number is not None:
        raise ml.InputError("--tree-number chooses among the trees of a file: give it with -t.")
    return None if example is None else ml.example(example).tree


def load_models(
    names: list[str] | None, constants: list[str] | None = None, **options: Any
) -> list[ml.Model]:
    """Return the models of every -m, with the options that were given."""
    if not names:
        raise ml.InputError("Name one or more models with -m, such as -m A1,B1.")
    values = assignments(constants, "--constant")
    if unknown := set(values) - {"C", "phi", "q", "Ne"}:
        raise ml.InputError(f"There is no constant {min(unknown)!r}: use C, phi, q or Ne.")
    return ml.model_list(",".join(names), **options, **values)


def assignments(pairs: list[str] | None, flag: str = "--fix") -> dict[str, float]:
    """Read repeated NAME=VALUE arguments."""
    values: dict[str, float] = {}
    for pair in pairs or ():
        name, _, text = (part.strip() for part in pair.rpartition("="))
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not name or not math.isfinite(value):
            raise ml.InputError(f"{flag} {pair} should be a name and a number, as in kappa=2.5.")
        if values.setdefault(name, value) != value:
            raise ml.InputError(f"{flag} gives {name} two values. Keep one.")
    return values


def one_model(name: str | None, **options: Any) -> ml.Model | None:
    """Return the model of -m, for a command that takes only one."""
    models = load_models([name], **options) if name else [None]
    if len(models) > 1:
        raise ml.InputError(f"-m {name} names several models, and this command takes one.")
    return models[0]


def names_of(text: str | None) -> list[str] | None:
    """Split a list of names at its commas."""
    return None if text is None else [name.strip() for name in text.split(",")]


def marked(
    tree: ml.Tree | None, stems: list[str] | None, clades: list[str] | None
) -> ml.Tree | None:
    """Apply --mark-clade and then --mark-stem. Without CLASS=, the class is 1."""
    for clade, specifications in ((True, clades), (False, stems)):
        for text in specifications or ():
            if tree is None:
                raise ml.InputError("Marks need a tree: give one with -t.")
            mark, equals, tips = text.partition("=")
            if not equals or text.split(",")[0] in tree.tip_names:
                mark, tips = "1", text
            tree = ml.mark_branches(tree, names_of(tips) or (), clade=clade, mark=mark)
    return tree
