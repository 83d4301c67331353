"""`mlphylo test`."""

from typing import Annotated

import mlphylo as ml
from mlphylo.cli.expansion import Without
from mlphylo.cli.groups import Destination, Input, MarkedTree, Methods, Search


def test(
    *,
    data: Input,
    tree: MarkedTree,
    methods: Methods,
    search: Annotated[Search, Without("fix", "fix_branch_lengths", "proportional_branch_lengths")],
    destination: Destination,
) -> None:
    """Is this gene under positive selection? Or run HyPhy's tests by name.

    Example: mlphylo test --example hiv
    """
    sequences = data.load()
    given, options = tree.load(data.example, sequences), methods.keywords() | search.keywords()
    destination.open().analyse(
        lambda show: ml.detect_selection(sequences, given, progress=show, **options),
        destination.as_json,
    )
