"""Where to cut a text that holds several alignments. `recognition` decides whether it does."""

import re
from collections.abc import Iterable
from itertools import pairwise

from mlphylo.formats import blocks, nexus_commands, phylip

_MEGA_START = re.compile(r"^[ \t]*+#mega(?!\S)", re.MULTILINE | re.IGNORECASE)
_NEXUS_START = re.compile(r"^[ \t]*+#NEXUS", re.MULTILINE | re.IGNORECASE)
_LINE = re.compile(r"^.*\S.*", re.MULTILINE)


def _cut(text: str, starts: Iterable[int]) -> list[str]:
    """Cut before each start but the first."""
    return [text[start:end] for start, end in pairwise([0, *list(starts)[1:], len(text)])]


def split_phylip(text: str) -> list[str]:
    """Cut at each header, but not at PAML's count of tips and trees."""
    lines = (line for line in _LINE.finditer(text) if phylip.HEADER.match(line[0]))
    return _cut(text, (line.start() for line in lines if phylip.starts_data(text, line.start())))


def split_blocks(text: str) -> list[str]:
    """Cut Clustal or Stockholm at each header."""
    header = blocks.STOCKHOLM if blocks.STOCKHOLM.match(text) else blocks.CLUSTAL
    first, *lines = _LINE.finditer(text)
    starts = [line.start() for line in lines if blocks.starts_another(line[0], header)]
    return _cut(text, [first.start(), *starts])


def split_mega(text: str) -> list[str]:
    """Cut at each #mega."""
    return _cut(text, (start.start() for start in _MEGA_START.finditer(text)))


def split_records(text: str) -> list[str]:
    """Cut >name or #name records where a name comes again, if each part then has the same names.

    These formats have no header, so anything less regular is taken for a repeated name.
    """
    starts: list[int] = []
    parts: list[set[str]] = []
    marker = "#" if text.lstrip().startswith("#") else ">"
    for name in re.finditer(rf"^[ \t]*+{marker}(.++)", text, re.MULTILINE):
        if not parts or name[1].strip() in parts[-1]:
            starts.append(name.start())
            parts.append(set())
        parts[-1].add(name[1].strip())
    regular = all(len(part) > 1 and part == parts[0] for part in parts)
    return _cut(text, starts) if regular else [text]


def split_nexus(text: str, source: str) -> list[str]:
    """Cut at each #NEXUS, and then give each matrix the blocks that belong to it."""
    files = _cut(text, (start.start() for start in _NEXUS_START.finditer(text)))
    return [part for file in files for part in _matrices(file, source)]


def _matrices(text: str, source: str) -> list[str]:
    """A matrix takes the last TAXA block before it, and the blocks that follow or LINK to it."""
    found: list[list[nexus_commands.Command]] = []
    for command in nexus_commands.commands(text, source):
        if command.word == "begin":
            found.append([])
        if found:
            found[-1].append(command)
    written = _cut(text, [0, *(block[0].start - len("begin") for block in found)])[1:]
    parts: list[list[str]] = []
    titled: dict[str, list[str]] = {}
    taxa = ""
    for block, block_text in zip(found, written, strict=True):
        bodies = {command.word: command.body for command in block}
        if block[0].block == "taxa":
            taxa = block_text
        elif block[0].block in ("data", "characters"):
            parts.append(["#NEXUS\n", taxa, block_text])
            if title := bodies.get("title"):
                titled[nexus_commands.unquoted(title.strip()).lower()] = parts[-1]
        elif parts:
            link = nexus_commands.settings_of(bodies.get("link", "")).get("characters", "")
            titled.get(link.lower(), parts[-1]).append(block_text)
    return ["".join(part) for part in parts] if len(parts) > 1 else [text]
