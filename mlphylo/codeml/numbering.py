"""A fitted tree as codeml numbers and writes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlphylo.arrays import FloatArray, IntArray
from mlphylo.data.tree import Tree


@dataclass(frozen=True, eq=False)
class NumberedTree:
    """The tree as its file has it, with a root that the fit may have left out.

    Attributes:
        names: The sequences in the alignment's order, which numbers the tips.
        fitted: (branch) the branch of the fitted tree that each one is, or is a part of.
        shares: (branch) how much of that branch's length it has.
    """

    tree: Tree
    names: tuple[str, ...]
    fitted: IntArray
    shares: FloatArray

    @cached_property
    def branches(self) -> list[int]:
        """The branches in codeml's order: each before those below it, from left to right."""
        order, stack = [], [len(self.tree.parents) - 1]
        while stack:
            order.append(stack.pop())
            stack += reversed(self.tree.children[order[-1]])
        return order[1:]

    @cached_property
    def inner_nodes(self) -> list[int]:
        """The root, and then the other ancestors in the order of their numbers."""
        below_root = [node for node in self.branches if self.tree.children[node]]
        return [len(self.tree.parents) - 1, *below_root]

    @cached_property
    def numbers(self) -> dict[int, int]:
        """codeml's number for each node."""
        rows = {name: row for row, name in enumerate(self.names, 1)}
        tips = {node: rows[self.tree.labels[node]] for node in self.tree.tips}
        return tips | {node: k for k, node in enumerate(self.inner_nodes, len(rows) + 1)}

    def branch_label(self, branch: int) -> str:
        """Name a branch by its ends, as in "6..7"."""
        return f"{self.numbers[int(self.tree.parents[branch])]:>4}..{self.numbers[branch]:<3}"

    def branch_line(self) -> str:
        """List every branch. The space keeps numbers of four digits apart."""
        return "".join(f" {self.branch_label(b).removeprefix(' ')}" for b in self.branches)

    def divided(self, lengths: FloatArray) -> FloatArray:
        """Carry lengths over from the branches of the fitted tree."""
        return lengths[self.fitted] * self.shares

    def newick(self, after: Sequence[str] = (), *, tip: str = "{name}") -> str:
        """Write the tree with a text after each node. `tip` may use a tip's name and number."""
        texts: dict[int, str] = {}
        for node, below in enumerate(self.tree.children):
            if below:
                text = f"({', '.join(texts.pop(child) for child in below)})"
            else:
                text = tip.format(name=self.tree.labels[node], number=self.numbers[node])
            texts[node] = text + after[node] if node < len(after) else text
        return f"{texts.popitem()[1]};"

    def with_lengths(self, lengths: FloatArray, *, tip: str = "{name}") -> str:
        """Write the tree with lengths that are given for the fitted tree's branches."""
        return self.newick([f": {length:.6f}" for length in self.divided(lengths)], tip=tip)


def numbered(written: Tree, fitted: Tree, names: Sequence[str], *, held: bool) -> NumberedTree:
    """Lay a fitted tree over the written one.

    If the fit merged the two branches at the root, only their sum is known. `held` lengths divide
    it as they were written. Otherwise the root is put on the fitted tree's top node.
    """
    count = len(written.lengths)
    shares = np.ones(count)
    if np.array_equal(written.parents, fitted.parents) and written.tip_names == fitted.tip_names:
        return NumberedTree(written, tuple(names), np.arange(count), shares)
    positions = {split: branch for branch, split in enumerate(fitted.splits())}
    sources = np.array([positions[split] for split in written.splits()])
    if written.is_rooted:
        pair = list(written.children[-1])
        if held and written.lengths[pair].sum() > 0:
            shares[pair] = written.lengths[pair] / written.lengths[pair].sum()
        else:
            shares[pair[0] if written.children[pair[0]] else pair[1]] = 0
    return NumberedTree(written, tuple(names), sources, shares)
