"""Plain-text tables."""

import re
from collections.abc import Sequence

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey instead of showing."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def aligned(header: Sequence[str], rows: Sequence[Sequence[str]], sides: str) -> str:
    """Lay out cells in columns. `sides` has < or > for each, and a cell may have several lines."""
    lines = [list(header)]
    for row in rows:
        cells = [printable(cell).split("\n") for cell in row]
        for depth in range(max(map(len, cells))):
            lines.append([cell[depth] if depth < len(cell) else "" for cell in cells])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(f"{c:{side}{w}}" for c, side, w in zip(line, sides, widths, strict=True)).rstrip()
        for line in lines
    )
