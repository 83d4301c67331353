"""NEXUS: the matrix and the trees. `nexus_assumptions` applies the commands about the matrix.

Underscores stay underscores. Within the matrix, as the standard says, names ignore case.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

from mlphylo.data.alignment import Kind
from mlphylo.data.alphabet import BASE_LETTERS
from mlphylo.data.table import Table
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError, listing
from mlphylo.formats.newick import annotated_newick, declared_unrooted, parse_tree
from mlphylo.formats.nexus_assumptions import apply_assumptions
from mlphylo.formats.nexus_commands import (
    NAME,
    QUOTED,
    WORD,
    Command,
    commands,
    line_number,
    settings_of,
    unquoted,
)
from mlphylo.formats.records import (
    MAX_COLUMNS,
    Records,
    check_claim,
    expand_matches,
    length_mismatch,
    with_usual_symbols,
)

_TREE_NAME = re.compile(rf"(?:{QUOTED}|[^=])*+=")
_STATE_SET = re.compile(r"[{(]([^{}()]*+)[})]")
_UNSUPPORTED: tuple[str, ...] = ("transpose", "equate", "tokens")
_KINDS: dict[str, Kind] = {"dna": "dna", "rna": "dna", "nucleotide": "dna", "protein": "protein"}

Line = tuple[int, str]


def _uncertain(match: re.Match[str], kind: Kind | None) -> str:
    """Turn {AG} or (AG) into one letter."""
    states = "".join(sorted(set(match[1].upper().replace("U", "T")) - {","}))
    letters = BASE_LETTERS if kind == "dna" else {"B": "DN", "Z": "EQ", "J": "IL"}
    return next((letter for letter, meaning in letters.items() if meaning == states), "?")


def _named(line: str) -> tuple[str, str]:
    first = NAME.match(line)
    return (unquoted(first[1]), line[first.end() :]) if first else ("", "")


def _rows(
    lines: list[Line], n_columns: int, settings: dict[str, str], labels: list[str], source: str
) -> tuple[list[str], list[str]]:
    """Read the matrix. If its rows have no names, they take the `labels` in turn."""
    turns = cycle(labels)
    layout = settings.get("interleave", settings.get("interleaved", "no"))
    interleaved = layout.lower() not in ("no", "false")
    kind = _KINDS.get(settings.get("datatype", "").lower())
    names: list[str] = []
    pieces: list[list[str]] = []
    lengths: list[int] = []
    rows: dict[str, int] = {}
    row, n_taxa = -1, int(settings.get("ntax") or 0)
    for number, line in lines:
        if interleaved or row < 0 or lengths[row] >= n_columns:
            name, line = (next(turns), line) if labels else _named(line)
            if interleaved and len(names) >= (n_taxa or 1):
                row = rows.get(name, rows.get(name.lower(), -1))
            if not interleaved or len(names) < (n_taxa or 1) or (row < 0 and not n_taxa):
                row = len(names)
                rows[name] = row
                rows.setdefault(name.lower(), row)
                names.append(name)
                pieces.append([])
                lengths.append(0)
            if row < 0:
                raise InputError(
                    f"{source}, line {number}: {name!r} is not one of the {n_taxa} sequences "
                    "of the first block. Correct the name, or ntax."
                )
        residues = "".join(line.split())
        residues = _STATE_SET.sub(lambda m: _uncertain(m, kind), residues)
        pieces[row].append(residues)
        lengths[row] += len(residues)
        if lengths[row] > n_columns:
            raise InputError(
                f"{source}, line {number}: the length of {names[row]} reaches {lengths[row]}, but "
                f"nchar is {n_columns}. Correct nchar, or add 'interleave' to the format."
            )
    short = [f"{n} has {size}" for n, size in zip(names, lengths, strict=True) if size < n_columns]
    if short or len(names) != (n_taxa or len(names)) or not names:
        found = listing(short, 3) or f"there are {len(names)} sequences"
        raise InputError(
            f"{source}: the dimensions are {n_taxa} sequences of length {n_columns}, but {found}. "
            "The file is truncated, or the dimensions are wrong."
        )
    return names, ["".join(parts) for parts in pieces]


def _check_agreed_length(
    lines: list[Line], settings: dict[str, str], labels: list[str], source: str
) -> None:
    """Blame nchar if the matrix reads well with another length, that of its first sequence."""
    n_taxa, claimed = int(settings.get("ntax", "1")), int(settings["nchar"])
    if not 1 < n_taxa <= len(lines) or claimed > MAX_COLUMNS:
        return
    whole = [line for _, line in lines]
    unnamed = whole if labels else [_named(line)[1] for line in whole]
    for pieces in (unnamed[::n_taxa], [unnamed[0], *whole[1 : len(whole) // n_taxa]]):
        length, rows = len("".join(_STATE_SET.sub("?", "".join(pieces)).split())), None
        with suppress(InputError):
            rows = _rows(lines, length, settings, labels, source)
        if rows and length not in (0, claimed):
            raise length_mismatch(n_taxa, length, claimed, source) from None


def _labels(settings: dict[str, str], taxa: list[str], source: str) -> list[str]:
    """Return the names for a matrix that has none of its own."""
    if "nolabels" not in settings and settings.get("labels", "").lower() not in ("no", "false"):
        return []
    if len(taxa) != int(settings.setdefault("ntax", str(len(taxa)))) or not taxa:
        raise InputError(
            f"{source}: the matrix has NOLABELS, so TAXLABELS must name each of its sequences, but "
            f"it has {len(taxa)} names and ntax is {settings['ntax']}. Correct them."
        )
    return taxa


def _matrix(
    matrix: Command, settings: dict[str, str], taxa: list[str], text: str, source: str
) -> Records:
    datatype = settings.get("datatype", "dna").lower()
    refused = [key for key in _UNSUPPORTED if key in settings]
    refused += [
        f"{key}={settings[key]}"
        for key, usual in (("items", "states"), ("statesformat", "statespresent"))
        if settings.get(key, usual).lower().strip("()") != usual
    ]
    if refused or datatype not in _KINDS:
        feature = refused[0] if refused else f"datatype={datatype}"
        raise InputError(
            f"{source}: the NEXUS feature {feature} is not supported. Export as FASTA."
        )
    sizes = [settings.get("ntax", "1"), settings.get("nchar", "")]
    if not all(re.fullmatch("[0-9]{1,18}", size) for size in sizes):
        raise InputError(f"{source}: the matrix needs 'dimensions ntax=… nchar=…;' before it.")
    labels = _labels(settings, taxa, source)
    numbered = enumerate(matrix.body.split("\n"), line_number(text, matrix.start))
    lines = [(number, line) for number, line in numbered if line.strip()]
    try:
        check_claim(int(sizes[0]), int(sizes[1]), len(text), source)
        names, sequences = _rows(lines, int(sizes[1]), settings, labels, source)
    except InputError:
        _check_agreed_length(lines, settings, labels, source)
        raise
    sequences = with_usual_symbols(sequences, settings.get("gap"), settings.get("missing"))
    sequences = expand_matches(sequences, settings.get("matchchar") or ".", source)
    return Records(names, sequences, kind=_KINDS[datatype] if "datatype" in settings else None)


def _words(command: Command) -> list[str]:
    return [unquoted(word) for word in WORD.findall(command.body)]


def _sequences(text: str, source: str) -> Records:
    taxa: list[str] = []
    settings: dict[str, str] = {}
    records = None
    for command in commands(text, source):
        if command.block not in ("taxa", "data", "characters"):
            continue
        if command.word in ("dimensions", "format"):
            settings |= settings_of(command.body)
        elif command.word == "taxlabels":
            taxa = _words(command)
        elif command.word == "matrix":
            if records:
                raise InputError(f"{source}: there are several matrices. Put each in its own file.")
            records = _matrix(command, settings, taxa, text, source)
    if records is None:
        raise InputError(
            f"{source} has no matrix of sequences. Is it the tree, and are the two swapped?"
        )
    return records


def parse_nexus(text: str, source: str) -> Records:
    """Read the alignment, its genes and their trees."""
    records = _sequences(text, source)
    records.source = source
    charsets = apply_assumptions(records, text, source)
    try:
        # Only genes need the later trees, of which a posterior sample has thousands.
        trees = list(islice(_named_trees(text, source), 2 * len(charsets) + 1))
        if trees:
            note = f"No tree was given, so the first in {source} is used."
            records.tree = trees[0][1].with_notes([note])
            records.gene_trees = _gene_trees(charsets, trees, source)
    except InputError as error:  # the sequences are still good, and another tree may be given
        records.notes.append(f"Ignored the tree that comes with the sequences. {error}")
    return records


def _gene_trees(genes: list[str], trees: list[tuple[str, Tree]], source: str) -> dict[str, Tree]:
    """Pair charsets with trees: by name, or else in order if they are equally many."""
    titles = [title.lower() for title, _ in trees]
    positions = {
        gene: titles.index(gene.lower()) for gene in genes if titles.count(gene.lower()) == 1
    }
    how = "by name"
    if not positions and len(genes) == len(trees) > 1:
        positions, how = {gene: k for k, gene in enumerate(genes)}, "in order"
    paired = {}
    for name, position in positions.items():
        title, tree = trees[position]
        note = f"The charset {name} has the tree {title} of {source}, matched {how}."
        paired[name] = tree.with_notes([note])
    return paired


def parse_nexus_trees(text: str, source: str) -> Iterator[Tree]:
    """Yield the trees, with their tips translated."""
    return (tree for _, tree in _named_trees(text, source))


def _by_number(names: list[str]) -> dict[str, str]:
    """A tip may be a taxon's number, unless that is also a taxon's name."""
    return {str(k): name for k, name in enumerate(names, 1)} | {name: name for name in names}


def _named_trees(text: str, source: str) -> Iterator[tuple[str, Tree]]:
    translation: dict[str, str] = {}
    has_matrix = False
    for command in commands(text, source):
        if command.word == "translate":
            words = _words(command)
            if len(words) % 2:
                raise InputError(
                    f"{source}: translate needs pairs. Put quotes on names with spaces."
                )
            translation = dict(zip(words[::2], words[1::2], strict=True))
        elif command.word == "taxlabels":
            translation = _by_number(_words(command))
        elif command.word == "matrix" and command.block in ("data", "characters"):
            has_matrix = True
        elif command.block == "trees" and command.word in ("tree", "utree"):
            name = _TREE_NAME.match(command.body)
            tree = parse_tree(text, command.start + (name.end() if name else 0), source)[0]
            if command.word == "utree":
                tree = declared_unrooted(tree)
            if has_matrix and not translation and all(map(str.isdecimal, tree.tip_names)):
                translation = _by_number(_sequences(text, source).names)
            pairs = zip(tree.labels, tree.children, strict=True)
            labels = tuple(tip if below else translation.get(tip, tip) for tip, below in pairs)
            title = unquoted(name[0][:-1].strip().lstrip("* ")) if name else ""
            yield title, replace(tree, labels=labels)


def _annotation(branch: Mapping[str, Any]) -> str:
    """Return FigTree's comment for a branch, in which nothing can be escaped."""
    pairs = [
        f"{key}={branch[key]:.6g}" for key in ("omega", "dn", "ds") if branch.get(key) is not None
    ]
    words = {key: re.sub(r"[^\w .+-]", "_", branch[key]) for key in ("mark", "flag") if branch[key]}
    pairs += [f'{key}="{word}"' for key, word in words.items()]
    return f"[&{','.join(pairs)}]" if pairs else ""


def format_nexus_trees(trees: Mapping[str, tuple[Tree, Table]]) -> str:
    """Write named trees, each with its table of branches as annotations that FigTree shows."""
    lines = ["#NEXUS", "begin trees;"]
    for name, (tree, branches) in trees.items():
        newick = annotated_newick(tree, [_annotation(row) for row in branches.rows()])
        title = re.sub(r"[^\w .+()-]", "_", name)
        lines.append(f"  tree '{title}' = [&{'R' if tree.is_rooted else 'U'}] {newick}")
    return "\n".join([*lines, "end;", ""])
