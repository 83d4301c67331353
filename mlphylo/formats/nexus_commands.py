"""A NEXUS file as a series of commands."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mlphylo.errors import InputError
from mlphylo.formats.newick import comment_end

START = re.compile(r"\s*#NEXUS", re.IGNORECASE)
QUOTED = r"'(?:[^']++|'')*+'"
_SPECIAL = re.compile(rf"\[|;|(?<![^\s(,=]){QUOTED}")
WORD = re.compile(rf"{QUOTED}|[^\s,]+")
NAME = re.compile(rf"\s*({QUOTED}|\S+)")
_SETTING = re.compile(r"""\b(\w++)(?:\s*+=\s*+("[^"]*+"|'[^']*+'|\S+))?""")


class Command(NamedTuple):
    """A command's block, its first word in lower case, the rest, and where the rest starts."""

    block: str
    word: str
    body: str
    start: int


def unquoted(word: str) -> str:
    return word[1:-1].replace("''", "'") if len(word) > 1 and word[0] == word[-1] == "'" else word


def line_number(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def commands(text: str, source: str) -> Iterator[Command]:
    """Yield the commands. Comments become spaces, so positions and lines keep their numbers."""
    header = START.match(text)
    position = start = header.end() if header else 0
    pieces, block = [], ""
    while special := _SPECIAL.search(text, position):
        pieces.append(text[position : special.start()])
        position = special.end()
        if special[0] == "[":
            if (end := comment_end(text, special.start())) is None:
                raise InputError(
                    f"{source}, line {line_number(text, position)}: this [ is never closed."
                )
            position = end
            pieces.append(re.sub(".", " ", text[special.start() : end]))
        elif special[0] != ";":
            pieces.append(special[0])
        else:
            whole = "".join(pieces)
            again = START.match(whole)  # where two files were joined
            if first := NAME.match(whole, again.end() if again else 0):
                word, body = first[1].lower(), whole[first.end() :]
                block = {"begin": body.strip().lower(), "end": "", "endblock": ""}.get(word, block)
                yield Command(block, word, body, start + first.end())
            pieces, start = [], position
    if block and (rest := ("".join(pieces) + text[position:]).split()) and rest[0].lower() != "end":
        raise InputError(
            f"{source} ends inside {rest[0][:20]!r}, with no semicolon. Is it truncated?"
        )


def settings_of(body: str) -> dict[str, str]:
    return {key.lower(): value.strip("'\"") for key, value in _SETTING.findall(body)}
