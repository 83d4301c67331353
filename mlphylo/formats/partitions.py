"""Genes as ranges of columns: RAxML's partition files, and the ranges of NEXUS charsets."""

import re

from mlphylo.data.alignment import Gene
from mlphylo.errors import InputError

_RANGE = re.compile(r"([0-9]{1,12})(?:-([0-9]{1,12}|\.))?(?:[\\/]([1-9][0-9]{0,6}))?")


def range_words(text: str) -> list[str]:
    """Split a list of ranges and names, keeping each range and each quoted name in one piece."""
    words = []
    for piece in re.split(r"('(?:[^']++|'')*+')", text):
        if piece.startswith("'"):
            words.append(piece)
        else:
            spaced = " ".join(piece.replace(",", " ").split())
            words += re.sub(r" ?([-\\/]) ?", r"\1", spaced).split()
    return words


def parse_range(word: str, n_columns: int, where: str) -> range:
    r"""Read the like of `1-300`, `301-.\3` or `450`, which count from 1."""
    if not (match := _RANGE.fullmatch(word)):
        raise InputError(f"{where}: {word[:40]!r} is not a range of columns, such as 1-300.")
    last = n_columns if match[2] == "." else int(match[2] or match[1])
    return range(int(match[1]) - 1, last, int(match[3] or 1))


def parse_partitions(text: str, n_columns: int, source: str) -> list[Gene]:
    """Read lines such as `DNA, cox1 = 1-1500`. The model before the comma is not used."""
    genes = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        where = f"{source}, line {number}"
        head, _, ranges = line.rpartition("=")
        if not (name := re.split(r"[,;\t](?=\s*\S)", head)[-1].strip()):
            raise InputError(f"{where}: {line.strip()[:40]!r} should be like 'DNA, cox1 = 1-1500'.")
        words = range_words(ranges.rstrip("; \t"))
        genes.append(Gene(name, tuple(parse_range(word, n_columns, where) for word in words)))
    return genes
