"""Newick, with the branch marks of PAML (#1, $1) and HyPhy ({name})."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from mlphylo.data.editing import unroot
from mlphylo.data.tree import Node, Tree, from_nodes
from mlphylo.errors import InputError
from mlphylo.formats.marks import Marks

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_DECIMAL_COMMA = r"[0-9]++,[0-9]++(?:[eE][-+]?[0-9]++)?[,);]"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    | (?P<punctuation>[(),;\[])
    | '(?P<quoted>(?:[^']++|'')*+)'
    | "(?P<double_quoted>[^"]*+)"
    | :\s*+(?:\[[^\]]*+\]\s*+)?(?!{_DECIMAL_COMMA})(?P<length>{_NUMBER})(?![\w.])
    | (?P<mark>[\#$]\s*+[0-9]++(?![\w.]))
    | \{{(?P<named_mark>[^{{}}]*+)\}}
    | (?P<calibration>@\s*+{_NUMBER}(?![\w.]))
    | (?P<word>(?:[^\s(),;:\[\]{{}}\#$'"]|[\#$](?!\s*+[0-9]++(?![\w.])))
        (?:[^\s(),;:\[\]{{}}\#$]|[\#$](?!\s*+[0-9]++(?![\w.])))*+)""",
    re.VERBOSE,
)
_COUNT_LINE = re.compile(r"\s*(?:[0-9]{1,9}[ \t]+)?([0-9]{1,9})\s*(?=[(\[])")
_BETWEEN_TREES = re.compile(r"(?:\s+|\[[^\]]*+\]|(?://|/ ?\*|/ )[^\n]*+)*+")
_UNROOTED = re.compile(r"\[\s*&\s*U\s*\]", re.IGNORECASE)
_PLAIN_NAME = re.compile(r"[\w.+/|&*-]+")


def _fault(text: str, position: int, source: str, problem: str) -> InputError:
    line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
    near = " ".join(text[max(0, position - 20) : position + 20].split())
    return InputError(f"{source}, line {line}, column {column}, near {near!r}: {problem}.")


def comment_end(text: str, start: int) -> int | None:
    """Return the position after the [comment] that opens at `start`. Comments may nest."""
    depth = 0
    for bracket in re.compile(r"[\[\]]").finditer(text, start):
        depth += 1 if bracket[0] == "[" else -1
        if not depth:
            return bracket.end()
    return None


def _tokens(text: str, position: int, source: str) -> Iterator[tuple[str, str, int]]:
    """Yield (kind, text, end) for everything but spaces."""
    while position < len(text):
        token = _TOKEN.match(text, position)
        if not token:
            problems = {":": "a branch length should be a number, with a decimal point"}
            problem = f"this {text[position]} has no partner; put such names in single quotes"
            raise _fault(text, position, source, problems.get(text[position], problem))
        kind, position = str(token.lastgroup), token.end()
        if token[0] == "[":
            end = comment_end(text, token.start())
            if end is None:
                raise _fault(text, token.start(), source, "this comment is never closed with ]")
            position = end
            yield "comment", text[token.start() : end], end
        elif kind != "space":
            if kind == "length" and "[" in token[0]:
                yield "comment", token[0][token[0].index("[") : token[0].index("]") + 1], position
            yield kind, token[kind], position


def _describe(node: Node, kind: str, value: str, marks: Marks) -> str | None:
    """Put a label, length or mark on a node; or return what is wrong with it."""
    if kind == "quoted" and re.fullmatch(r"\s*[#$]\s*[0-9]+\s*", value) and node.children:
        kind, value = "mark", value.strip()  # PAML allows '#1', for the sake of tree viewers
    if kind == "length":
        if not math.isnan(node.length) or not math.isfinite(float(value)):
            return "a branch needs one finite length"
        node.length = float(value)
    elif kind in ("mark", "named_mark"):
        if not marks.put(node, value if kind == "mark" else f"{{{value}}}"):
            return "a branch can have only one mark"
    elif kind == "comment":
        marks.read_comment(node, value)
    elif kind != "calibration":
        if not math.isnan(node.length) or (node.mark == "" != node.label and node.children):
            return f"{value!r} is out of place; is a comma or a colon missing?"
        value = value.replace("''", "'") if kind == "quoted" else value
        if node.label and not node.children and (node.mark or kind != "word"):
            return f"{value!r} is out of place; is a comma missing?"
        node.label = f"{node.label} {value}" if node.label else value
    return None


def declared_unrooted(tree: Tree) -> Tree:
    """Return a tree whose file calls it unrooted: two branches at its top are really one."""
    if not tree.is_rooted or len(tree.tips) == 2:
        return tree
    one, other = (tree.marks[child] for child in tree.children[-1])
    if one and other and one != other:
        raise InputError(
            f"{tree.source} is declared unrooted, so the two branches at its top are one, but they "
            f"are marked {one} and {other}. Keep one mark, or declare it rooted with [&R]."
        )
    note = f"{tree.source} is declared unrooted, so the two branches at its top are read as one."
    return unroot(tree, always=True).with_notes([note])


def parse_tree(text: str, start: int, source: str) -> tuple[Tree, int]:
    """Read the tree that begins at `start`, and return it with the position after it."""
    node, end = Node(), start
    open_nodes: list[Node] = []
    marks = Marks()
    dated = unrooted = False
    for kind, value, end in _tokens(text, start, source):
        problem = None
        dated |= kind == "calibration"
        unrooted |= kind == "comment" and bool(_UNROOTED.fullmatch(value))
        if kind != "punctuation":
            problem = _describe(node, kind, value, marks)
        elif value == ";":
            break
        elif value == "(":
            if node.children or node.label or not math.isnan(node.length):
                problem = "a comma or semicolon is missing, or a name with ( needs single quotes"
            open_nodes.append(node)
            node = Node()
        elif not open_nodes:
            problem = f"this {value!r} lies outside the outermost parentheses"
        elif not node.children and not node.label:
            problem = "a tip has no name"
        else:
            open_nodes[-1].children.append(node)
            node = Node() if value == "," else open_nodes.pop()
        if problem:
            raise _fault(text, end - 1, source, problem)
    if open_nodes or not node.children:
        problem = f"the tree ends with {len(open_nodes)} unclosed '('; it may be truncated"
        raise _fault(text, end, source, problem if open_nodes else "this is not a Newick tree")
    notes = marks.settle(node, source)
    if dated:
        notes.append(f"Ignored the fossil calibrations (@) in {source}: no model uses dates.")
    tree = from_nodes(node, source=source, notes=notes)
    return declared_unrooted(tree) if unrooted else tree, end


def is_newick(text: str) -> bool:
    """Tell whether text starts as a file of trees does."""
    counts = _COUNT_LINE.match(text)
    skipped = _BETWEEN_TREES.match(text, counts.end() if counts else 0)
    return bool(skipped and text.startswith("(", skipped.end()))


def parse_newick(text: str, source: str) -> list[Tree]:
    """Read every tree. After the trees that PAML's count line announces, notes may follow."""
    counts = _COUNT_LINE.match(text)
    position = counts.end() if counts else 0
    trees: list[Tree] = []
    while gap := _BETWEEN_TREES.match(text, position):
        position = gap.end()
        enough = counts and trees and len(trees) >= int(counts[1])
        if trees and (not text.startswith("(", position) or (enough and "end of" in gap[0])):
            break
        try:
            tree, position = parse_tree(text, position, source)
        except InputError:
            if enough:
                break
            raise
        if _UNROOTED.search(gap[0]):
            tree = declared_unrooted(tree)
        trees.append(replace(tree, numbered=True) if counts else tree)
    if not counts and re.search("[(),]", text[position:]):
        raise _fault(text, position, source, "this follows a tree, but is not one; remove it")
    return trees


def quoted(label: str) -> str:
    """Return a label as Newick needs it."""
    if not label or _PLAIN_NAME.fullmatch(label):
        return label
    return "'" + label.replace("'", "''") + "'"


def annotated_newick(
    tree: Tree, annotations: Sequence[str], quote: Callable[[str], str] = quoted
) -> str:
    """Write a tree with a text between each branch's label and its length."""
    openings = [0] * len(tree.tips)
    for span, below in zip(tree.spans, tree.children, strict=True):
        openings[span.start] += bool(below)
    parts = []
    for node, (label, below) in enumerate(zip(tree.labels, tree.children, strict=True)):
        position = tree.spans[node].start
        comma = "," if position > 0 else ""
        parts += [")" if below else comma + "(" * openings[position], quote(label)]
        if node < len(tree.lengths):
            parts.append(annotations[node])
            if not math.isnan(length := float(tree.lengths[node])):
                parts.append(f":{length!r}")
    return "".join(parts) + ";"


def format_newick(tree: Tree, *, marks: bool = True) -> str:
    """Write a tree with lengths that read back exactly. Other programs need `marks=False`."""
    written = (f" #{m}" if re.fullmatch("[1-9][0-9]*", m) else m and f"{{{m}}}" for m in tree.marks)
    return annotated_newick(tree, [text if marks else "" for text in written])


def format_for_ete3(tree: Tree) -> str:
    """ete3 cannot read Newick's doubled apostrophe, but takes double quotes, unlike others."""

    def quote(label: str) -> str:
        return '"' + label.replace('"', "'") + '"' if "'" in label else quoted(label)

    return annotated_newick(tree, [""] * len(tree.marks), quote)


def announced_trees(text: str) -> int | None:
    """Return the number of trees on PAML's count line, if the text has one."""
    counts = _COUNT_LINE.match(text)
    return int(counts[1]) or None if counts else None
