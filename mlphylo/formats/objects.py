"""Biopython's alignments and ete3's trees. Neither library is imported to accept them."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from mlphylo.data.alignment import Alignment
from mlphylo.data.tree import Node, Tree, from_nodes
from mlphylo.errors import InputError
from mlphylo.formats.marks import Marks
from mlphylo.formats.records import Records


class SequenceRecord(Protocol):
    """What is used of Biopython's `SeqRecord`."""

    id: Any
    seq: Any


class EteNode(Protocol):
    """What is used of ete3's `TreeNode`."""

    name: Any
    dist: float
    support: float
    children: Sequence[Any]


AlignmentLike = Alignment | Iterable[SequenceRecord]
TreeLike = Tree | EteNode


def _misplaced(value: object, role: str) -> InputError:
    return InputError(
        f"The {role} is a {type(value).__name__}. Give the alignment first and the tree second, "
        f"and read a file with read_{role}()."
    )


def records_of(given: Any) -> Records:
    """Take a `MultipleSeqAlignment`, a `Bio.Align.Alignment`, or any iterable of `SeqRecord`."""
    if hasattr(given, "coordinates"):  # its records have no gaps, and its rows no names
        names = [getattr(record, "id", "") for record in given.sequences]
        return Records(names, [given[row] for row in range(len(names))])
    listed = list(given) if isinstance(given, Iterable) else []
    if not listed or not all(hasattr(record, "seq") for record in listed):
        raise _misplaced(given, "alignment")
    return Records([str(record.id) for record in listed], [str(record.seq) for record in listed])


def as_alignment(given: AlignmentLike) -> Alignment:
    """Return an alignment as it is, or convert Biopython's under the standard code."""
    if isinstance(given, Alignment):
        return given
    records = records_of(given)
    return Alignment(records.names, records.sequences)


def as_tree(given: TreeLike) -> Tree:
    """Return a tree as it is, or convert ete3's. A node's `mark` feature is its branch's mark."""
    if isinstance(given, Tree):
        return given
    if not all(hasattr(given, name) for name in ("name", "dist", "children")):
        raise _misplaced(given, "tree")
    pairs = [(given, Node())]
    for theirs, ours in pairs:  # the list grows, so nothing recurses
        ours.children = [Node() for _ in theirs.children]
        pairs += zip(theirs.children, ours.children, strict=True)
    # ete3 gives every node a support of 1 when the file had none.
    supported = any(theirs.support not in (1, None) for theirs, _ in pairs)
    marks = Marks()
    for theirs, ours in pairs:
        has_support = supported and ours.children and theirs is not given and theirs.support
        ours.label = str(theirs.name or (f"{theirs.support:g}" if has_support else ""))
        ours.length = math.nan if theirs.dist is None else float(theirs.dist)
        marks.put(ours, str(getattr(theirs, "mark", "")))
    root = pairs[0][1]
    notes = marks.settle(root, "the tree")
    return from_nodes(root, notes=notes)


def as_data(alignment: AlignmentLike, tree: TreeLike | None) -> tuple[Alignment, Tree | None]:
    """Convert both. With no tree, take the one from the alignment's own file, if it had one."""
    converted = as_alignment(alignment)
    return converted, converted.tree if tree is None else as_tree(tree)


def to_ete3(tree: Tree) -> Any:
    """Return an `ete3.Tree`. Marks become the feature `mark`, and a missing length is ete3's 1."""
    with warnings.catch_warnings(action="ignore"):  # about its own imports and string escapes
        import ete3

    nodes = [ete3.Tree(name=label) for label in tree.labels]
    nodes[-1].dist = 0.0
    for node, length in enumerate(tree.lengths.tolist()):
        nodes[tree.parents[node]].add_child(nodes[node])
        if not math.isnan(length):
            nodes[node].dist = length
        if tree.marks[node]:
            nodes[node].add_feature("mark", tree.marks[node])
        if tree.children[node] and tree.labels[node].replace(".", "", 1).isdecimal():
            nodes[node].support = float(tree.labels[node])
    return nodes[-1]
