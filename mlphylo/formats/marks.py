"""Branch marks, wherever a program leaves them: in the open, in comments or in quoted labels."""

import re

from mlphylo.data.editing import mark_name, split_mark
from mlphylo.data.tree import Node, post_order
from mlphylo.errors import listing

# ete3 writes [&&NHX:mark= #1], and FigTree's form is [&mark="1"].
_ANNOTATION = re.compile(r"""[&:,]\s*+mark\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^:,\]]*+))""", re.I)
# Six digits after a # are a colour.
_LIKE_A_MARK = re.compile(r"[#$]\s*+[1-9][0-9]?(?![\w.])|\{\s*+[^\W\d][^{},]*+\}")


class Marks:
    """Gathers the marks of a tree under construction."""

    def __init__(self) -> None:
        self._clades: dict[int, str] = {}
        self._indirect: list[tuple[Node, str]] = []
        self._ignored: list[str] = []

    def put(self, node: Node, written: str) -> bool:
        """Mark a node with #1, $1, {name} or a bare name. Return False if it has such a mark."""
        written = written.strip()
        for_clade = written.startswith("$")
        if node.mark or (for_clade and id(node) in self._clades):
            return False
        if for_clade:
            self._clades[id(node)] = mark_name(written)
        else:
            node.mark = mark_name(written)
        return True

    def read_comment(self, node: Node, comment: str) -> None:
        """Take the annotation `mark`. Another mark in a comment may be off on purpose."""
        if comment.startswith("[&") and (found := _ANNOTATION.search(comment)):
            if written := (found[1] or found[2] or found[3] or "").strip():
                self._indirect.append((node, written))
        elif _LIKE_A_MARK.search(comment):
            self._ignored.append(comment[:40])

    def settle(self, root: Node, source: str) -> list[str]:
        """Give every branch its final mark, and return notes on how."""
        nodes, notes = post_order(root), []
        for node in nodes:
            name, written = split_mark(node.label)
            if node.children and written:
                node.label = name
                self._indirect.append((node, written))
        taken, overruled = [], []
        for node, written in self._indirect:
            own = node.mark or self._clades.get(id(node))
            if own and own != mark_name(written):
                overruled.append(written)
            elif self.put(node, written) and mark_name(written) != "0":
                taken.append(written)
        if taken:
            marks = listing(dict.fromkeys(taken))
            notes.append(f"Read the marks in the annotations or labels of {source}: {marks}.")
        if overruled:
            notes.append(
                f"Ignored {listing(overruled)} in the annotations or labels of {source}, on "
                "branches that have another mark."
            )
        if self._ignored:
            notes.append(
                f"Ignored what looks like a mark inside a comment of {source}: "
                f"{listing(self._ignored, 3)}. To use it, write it outside the brackets."
            )
        self._spread(nodes)
        if root.mark and id(root) not in self._clades:
            notes.append(f"Ignored the mark on the root of {source}, which has no branch above it.")
        return notes

    def _spread(self, nodes: list[Node]) -> None:
        """Give a $ mark to its branch and all below; inner marks win, and 0 is the background."""
        for node in reversed(nodes):
            if (inherited := self._clades.get(id(node))) is not None:
                node.mark = node.mark or inherited
                for child in node.children:
                    self._clades.setdefault(id(child), inherited)
            if node.mark == "0":
                node.mark = ""
