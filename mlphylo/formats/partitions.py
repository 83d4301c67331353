"""Genes as ranges of columns: RAxML's partition files, and the ranges of NEXUS charsets."""

import re
from collections.abc import Mapping

from mlphylo.data.alignment import Gene
from mlphylo.errors import InputError

_RANGE = re.compile(r"([0-9]{1,12})(?:-([0-9]{1,12}|\.))?(?:[\\/]([1-9][0-9]{0,6}))?")


def parse_ranges(
    text: str, n_columns: int, where: str, known: Mapping[str, Gene] | None = None
) -> tuple[range, ...]:
    r"""Read the like of `1-300, 301-.\3 450`, which counts from 1. Words name `known` genes."""
    ranges: list[range] = []
    tight = re.sub(r" ?([-\\/]) ?", r"\1", " ".join(text.replace(",", " ").split()))
    for word in tight.split():
        if match := _RANGE.fullmatch(word):
            last = n_columns if match[2] == "." else int(match[2] or match[1])
            ranges.append(range(int(match[1]) - 1, last, int(match[3] or 1)))
        elif known and word in known:
            ranges += known[word].ranges
        else:
            raise InputError(f"{where}: {word[:40]!r} is not a range of columns, such as 1-300.")
    return tuple(ranges)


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
        genes.append(Gene(name, parse_ranges(ranges.rstrip("; \t"), n_columns, where)))
    return genes
