"""What all figures share: their axes, colours and labels, and how they are saved."""

import io
import os
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlphylo.errors import InputError, listing
from mlphylo.formats.files import PathLike, write_file
from mlphylo.report.columns import printable

WIDTH = 7.5
FORMATS = ("svg", "pdf", "png")
# Okabe and Ito's colours stay distinct under the common kinds of colour blindness.
BLUE, VERMILION, ORANGE = "#0072B2", "#D55E00", "#E69F00"
COLOURS = (BLUE, VERMILION, "#009E73", ORANGE, "#CC79A7", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
MARKERS = "os^Dv"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The properties of any text that may hold a user's name."""

_SAVING = threading.Lock()


def axes(given: Axes | None, height: float = 3.6) -> Axes:
    """Return `given`, or the axes of a new figure that pyplot does not know of."""
    if given is not None:
        return given
    made = Figure((WIDTH, height), layout="constrained").add_subplot()
    made.spines[["top", "right"]].set_visible(False)
    return made


def expect(given: object, kind: type) -> None:
    """Refuse to draw anything but a `kind`: a result and one of its fits are easily mixed up."""
    if not isinstance(given, kind):
        hint = (
            ' Choose one of its fits, as in result["M8"].'
            if type(given).__name__ == "Result"
            else ""
        )
        raise InputError(f"This plot takes a {kind.__name__}, not a {type(given).__name__}.{hint}")


def label(name: str, most: int = 32) -> str:
    """Return a name on one line, without its middle if it is long."""
    line = " ".join(printable(name).split())
    return line if len(line) <= most else f"{line[: most // 2]}…{line[1 - most // 2 :]}"


def legend(ax: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Put a legend to the right of the axes, where it hides nothing."""
    box = ax.legend(
        handles,
        [" " + label(name) for name in names],  # Matplotlib drops a name that starts with _
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=9,
        ncols=1 + (len(names) - 1) // 12,
    )
    for text in box.get_texts():
        text.set(**LITERAL)


def ordered_colours(count: int) -> list[Any]:
    """Return colours from dark to light, for classes that have an order."""
    return [matplotlib.colormaps["viridis"](k / max(count - 1, 1)) for k in range(count)]


def rendered(ax: Axes, style: str) -> bytes:
    """Return the figure as a file's content, the same bytes every time."""
    if style not in FORMATS:
        raise InputError(f"A figure cannot be saved as {style!r}: use {listing(FORMATS)}.")
    blank = {"svg": ("Date", "Creator", "Type", "Format"), "pdf": ("CreationDate",)}
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "mlphylo", "pdf.fonttype": 42}
    figure: Any = ax.get_figure()
    stream = io.BytesIO()
    with _SAVING, matplotlib.rc_context(settings), warnings.catch_warnings():
        if style == "svg":  # the viewer draws the text, with its own fonts
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stream, format=style, dpi=200, metadata=dict.fromkeys(blank.get(style, ())))
    return stream.getvalue()


def save_plot(ax: Axes, path: PathLike, *, overwrite: bool = False) -> None:
    """Save the figure that holds `ax`, as SVG, PDF or PNG according to the file's name."""
    style = os.path.splitext(path)[1][1:].lower()
    write_file(path, rendered(ax, style), overwrite=overwrite)
