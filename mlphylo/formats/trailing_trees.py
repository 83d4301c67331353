"""Trees after the sequences, as HyPhy, Datamonkey and PHYLIP's user-tree option write them."""

import re

from mlphylo.errors import InputError

# A tree may have a line of counts before it, and a comment such as [&R].
_START = re.compile(
    r"^[ \t]*+(?:[0-9]++(?:[ \t]++[0-9]++)?\s*+)?(?:\[[^\]\n]*+\]\s*+)*+\(", re.MULTILINE
)


def tree_start(text: str) -> int | None:
    """Return the position of the first line that starts a tree."""
    found = _START.search(text) if "(" in text else None
    return found.start() if found else None


def split_off_trees(text: str, marker: str, source: str) -> tuple[str, str]:
    """Return the text of the records, whose names follow `marker`, and that of the trees."""
    if (start := tree_start(text)) is None:
        return text, ""
    line = text.count("\n", 0, start) + 1
    # A wrapped tree may have a line that starts with a mark, as in "#1,".
    if re.compile(rf"^[ \t]*+{marker}(?![0-9]++\s*+[,):;])", re.MULTILINE).search(text, start):
        raise InputError(
            f"{source}, line {line}: a tree seems to start here, but more sequences follow. Move "
            "the tree to the end, or remove the '('."
        )
    return text[:start], "\n" * (line - 1) + text[start:]  # so that lines keep their numbers
