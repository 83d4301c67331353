"""Let a command take a dataclass of options as one argument."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Annotated, Any, get_args, get_origin


class Without:
    """In `Annotated[Group, Without("name")]`, fields that keep their defaults and get no flag."""

    def __init__(self, *names: str) -> None:
        self.names = names


def _group_of(annotation: Any) -> tuple[Any, list[inspect.Parameter]]:
    """Return the dataclass that an annotation names and the fields on offer, or None and none."""
    group, *extras = get_args(annotation) if get_origin(annotation) is Annotated else [annotation]
    if not (isinstance(group, type) and is_dataclass(group)):
        return None, []
    offered = dict(inspect.signature(group).parameters)
    for without in extras:
        for name in without.names:
            del offered[name]
    return group, list(offered.values())


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each group's fields as arguments, and gather their values for the command."""
    groups: dict[str, tuple[Any, list[inspect.Parameter]]] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        group, offered = _group_of(parameter.annotation)
        if group is None:
            flat.append(parameter)
        else:
            groups[parameter.name] = group, offered
            flat.extend(offered)

    @functools.wraps(command)
    def expanded(**values: Any) -> None:
        gathered = {
            name: group(**{each.name: values.pop(each.name) for each in offered})
            for name, (group, offered) in groups.items()
        }
        command(**values, **gathered)

    signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])
    expanded.__signature__ = signature  # type: ignore[attr-defined]
    expanded.__annotations__ = {each.name: each.annotation for each in flat}
    return expanded
