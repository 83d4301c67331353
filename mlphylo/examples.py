"""The data sets that come with the package."""

import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

from mlphylo.data.alignment import Alignment
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError, listing
from mlphylo.formats.reading import read_alignment, read_tree

# A wheel carries the data inside the package; a checkout has them beside it.
_PLACES = (Path(__file__).parent / "datasets", Path(__file__).parent.parent / "datasets")


@dataclass(frozen=True)
class Example:
    """An alignment with its tree, and where they come from."""

    name: str
    alignment: Alignment
    tree: Tree
    description: str
    credit: str


def example(name: str) -> Example:
    """Return a data set by name; datasets/README.md lists them."""
    folder = next(place for place in _PLACES if place.is_dir())
    index = tomllib.loads((folder / "index.toml").read_text("utf-8"))
    if (entry := index.get(str(name).lower())) is None:
        raise InputError(f"There is no example {name!r}. The examples are {listing(index)}.")
    source = f"the {name.lower()} example"
    alignment = read_alignment(folder / entry["alignment"], code=entry["code"])
    return Example(
        name.lower(),
        replace(alignment, source=source, notes=entry.get("notes", ())),
        replace(read_tree(folder / entry["tree"]), source=f"the tree of {source}"),
        entry["description"],
        entry["credit"],
    )
