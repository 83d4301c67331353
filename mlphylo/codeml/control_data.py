"""The alignments and trees of a control file, read as codeml reads them."""

import os
import re

from mlphylo.codeml.conventions import tips_as_positions
from mlphylo.data.alignment import Alignment, Kind
from mlphylo.data.editing import match_tips
from mlphylo.data.tree import Tree
from mlphylo.errors import counted
from mlphylo.formats.control import ControlFile
from mlphylo.formats.files import read_text
from mlphylo.formats.newick import announced_trees
from mlphylo.formats.reading import ReadingOptions, parse_alignment
from mlphylo.formats.recognition import parse_trees, split_alignments

_COUNT_LINE = re.compile(r"^(?=[ \t]*[0-9]+(?:[ \t]+[0-9]+)?[ \t]*$)", re.MULTILINE)


def _ndata(control: ControlFile) -> tuple[int, bool]:
    """Return the number of data sets, and whether each has trees of its own."""
    count, *words = control.text("ndata").split() or ["1"]
    if not count.isdecimal() or int(count) < 1:
        raise control.refuse("ndata", "give the number of data sets, 1 or more")
    if words[:2] == ["maintree", "0"]:
        raise control.refuse("ndata", "it only prunes the tree; to fit too, write maintree 1")
    return int(count), words[:1] == ["separate_trees"]


def read_data_sets(control: ControlFile, code: int, kind: Kind) -> list[Alignment]:
    """Return the first `ndata` alignments of the seqfile."""
    count, path = _ndata(control)[0], os.fspath(control.path("seqfile"))
    parts = split_alignments(read_text(path), path)
    if len(parts) < count:
        raise control.refuse("ndata", f"{path} holds {counted(len(parts), 'alignment')}")
    if len(parts) > count:
        control.notes.append(
            f"Used {count} of the {len(parts)} alignments in {path}. For all, set "
            f"ndata = {len(parts)}."
        )
    options, alignments = ReadingOptions(code=code, kind=kind, mask_stops=True), []
    for number, part in enumerate(parts[:count], 1):
        source = f"data set {number} of {path}" if len(parts) > 1 else path
        alignments.append(parse_alignment(part, source, options))
        if alignments[-1].genes:
            raise control.refuse(
                "seqfile", "its option G asks for a rate for each gene (Mgene), which mlphylo lacks"
            )
    return alignments


def _announced(control: ControlFile, text: str, path: str) -> list[Tree]:
    written = parse_trees(text, path)
    trees = written[: announced_trees(text)]
    if len(trees) < len(written):
        control.notes.append(
            f"Used {len(trees)} of the {len(written)} trees in {path}, as its first line asks."
        )
    return trees


def _separate_trees(control: ControlFile, text: str, path: str) -> list[list[Tree]]:
    """Each data set has a count line and its trees; without count lines, one tree."""
    blocks = [block for block in _COUNT_LINE.split(text) if block.strip()]
    if len(blocks) == 1:
        return [[tree] for tree in parse_trees(text, path)]
    return [_announced(control, block, path) for block in blocks]


def read_tree_sets(control: ControlFile) -> list[list[Tree]]:
    """Return the trees of each data set, as they are written."""
    path = os.fspath(control.path("treefile"))
    text = read_text(path)
    count, separate = _ndata(control)
    if not separate:
        return [_announced(control, text, path)] * count
    if len(sets := _separate_trees(control, text, path)) < count:
        raise control.refuse("ndata", f"{path} has trees for {counted(len(sets), 'data set')}")
    return sets[:count]


def matched(trees: list[Tree], alignment: Alignment, warnings: list[str]) -> tuple[Tree, ...]:
    """Return the trees with exactly the alignment's sequences as their tips."""
    named = (tips_as_positions(tree, alignment, warnings) for tree in trees)
    return tuple(match_tips(tree, alignment.names, alignment.source) for tree in named)
