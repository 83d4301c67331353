"""NEXUS: the matrix, its charsets and the trees. Other blocks and commands are passed over.

Underscores stay underscores. Within the matrix, as the standard says, names ignore case.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from mlphylo.data.alignment import Gene, Kind
from mlphylo.data.alphabet import BASE_LETTERS
from mlphylo.data.table import Table
from mlphylo.data.tree import Tree
from mlphylo.errors import InputError, listing
from mlphylo.formats.newick import annotated_newick, comment_end, parse_tree
from mlphylo.formats.partitions import parse_ranges
from mlphylo.formats.records import Records, check_claim, expand_matches

START = re.compile(r"\s*#NEXUS", re.IGNORECASE)
_QUOTED = r"'(?:[^']++|'')*+'"
_SPECIAL = re.compile(rf"\[|;|(?<![^\s(,=]){_QUOTED}")
_WORD = re.compile(rf"{_QUOTED}|[^\s,]+")
_NAME = re.compile(rf"\s*({_QUOTED}|\S+)")
_SETTING = re.compile(r"""\b(\w++)(?:\s*+=\s*+("[^"]*+"|'[^']*+'|\S+))?""")
_KINDS: dict[str, Kind] = {"dna": "dna", "rna": "dna", "nucleotide": "dna", "protein": "protein"}


class Command(NamedTuple):
    """A command's block, its first word in lower case, the rest, and where the rest starts."""

    block: str
    word: str
    body: str
    start: int


def _unquoted(word: str) -> str:
    return word[1:-1].replace("''", "'") if len(word) > 1 and word[0] == word[-1] == "'" else word


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _commands(text: str, source: str) -> Iterator[Command]:
    """Yield the commands. Comments become spaces, so positions and lines keep their numbers."""
    header = START.match(text)
    position = start = header.end() if header else 0
    pieces, block = [], ""
    while special := _SPECIAL.search(text, position):
        pieces.append(text[position : special.start()])
        position = special.end()
        if special[0] == "[":
            if (end := comment_end(text, special.start())) is None:
                raise InputError(f"{source}, line {_line(text, position)}: this [ is never closed.")
            position = end
            pieces.append(re.sub(".", " ", text[special.start() : end]))
        elif special[0] != ";":
            pieces.append(special[0])
        else:
            whole = "".join(pieces)
            if first := _NAME.match(whole):
                word, body = first[1].lower(), whole[first.end() :]
                block = {"begin": body.strip().lower(), "end": "", "endblock": ""}.get(word, block)
                yield Command(block, word, body, start + first.end())
            pieces, start = [], position
    if block and (rest := ("".join(pieces) + text[position:]).split()) and rest[0].lower() != "end":
        raise InputError(
            f"{source} ends inside {rest[0][:20]!r}, with no semicolon. Is it truncated?"
        )


def _settings(body: str) -> dict[str, str]:
    return {key.lower(): value.strip("'\"") for key, value in _SETTING.findall(body)}


def _uncertain(match: re.Match[str], kind: Kind | None) -> str:
    """Turn {AG} or (AG) into one letter."""
    states = "".join(sorted(set(match[1].upper().replace("U", "T")) - {","}))
    letters = BASE_LETTERS if kind == "dna" else {"B": "DN", "Z": "EQ", "J": "IL"}
    return next((letter for letter, meaning in letters.items() if meaning == states), "?")


def _rows(
    matrix: Command, n_columns: int, settings: dict[str, str], text: str, source: str
) -> tuple[list[str], list[str]]:
    interleaved = settings.get("interleave", "no").lower() not in ("no", "false")
    kind = _KINDS.get(settings.get("datatype", "").lower())
    names: list[str] = []
    pieces: list[list[str]] = []
    lengths: list[int] = []
    rows: dict[str, int] = {}
    row, n_taxa = -1, int(settings.get("ntax") or 0)
    for number, line in enumerate(matrix.body.split("\n"), _line(text, matrix.start)):
        if not (first := _NAME.match(line)):
            continue
        if interleaved or row < 0 or lengths[row] >= n_columns:
            name, line = _unquoted(first[1]), line[first.end() :]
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
        residues = re.sub(r"[{(]([^{}()]*+)[})]", lambda m: _uncertain(m, kind), residues)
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


def _matrix(matrix: Command, settings: dict[str, str], text: str, source: str) -> Records:
    datatype = settings.get("datatype", "dna").lower()
    refused = [key for key in ("transpose", "nolabels", "equate", "tokens") if key in settings]
    if refused or datatype not in _KINDS:
        feature = refused[0] if refused else f"datatype={datatype}"
        raise InputError(
            f"{source}: the NEXUS feature {feature} is not supported. Export as FASTA."
        )
    sizes = [settings.get("ntax", "1"), settings.get("nchar", "")]
    if not all(re.fullmatch("[0-9]{1,18}", size) for size in sizes):
        raise InputError(f"{source}: the matrix needs 'dimensions ntax=… nchar=…;' before it.")
    check_claim(int(sizes[0]), int(sizes[1]), len(text), source)
    names, sequences = _rows(matrix, int(sizes[1]), settings, text, source)
    for key, own in (("gap", "-"), ("missing", "?")):
        if len(symbol := settings.get(key, own)) == 1 and symbol != own:
            sequences = [row.replace(symbol, own) for row in sequences]
    sequences = expand_matches(sequences, settings.get("matchchar") or ".", source)
    return Records(names, sequences, kind=_KINDS[datatype] if "datatype" in settings else None)


def parse_charsets(text: str, n_columns: int, source: str) -> list[Gene]:
    """Read the charsets of any block. One that is repeated exactly counts once."""
    genes: dict[str, Gene] = {}
    for command in _commands(text, source):
        if command.word == "charset":
            head, _, ranges = command.body.partition("=")
            name = _unquoted(head.strip().removeprefix("*").strip())
            where = f"{source}, charset {name[:40]}"
            gene = Gene(name, parse_ranges(ranges, n_columns, where, genes))
            if genes.setdefault(name, gene) != gene:
                raise InputError(f"{where} is defined twice, differently. Keep one.")
    return list(genes.values())


def parse_nexus(text: str, source: str) -> Records:
    """Read the alignment and its genes."""
    settings: dict[str, str] = {}
    records = None
    for command in _commands(text, source):
        if command.block not in ("taxa", "data", "characters"):
            continue
        if command.word in ("dimensions", "format"):
            settings |= _settings(command.body)
        elif command.word == "matrix":
            if records:
                raise InputError(f"{source}: several matrices in one file are not supported.")
            records = _matrix(command, settings, text, source)
    if records is None:
        raise InputError(
            f"{source} has no matrix of sequences. Is it the tree, and are the two swapped?"
        )
    records.genes = parse_charsets(text, len(records.sequences[0]), source)
    try:
        if tree := next(parse_nexus_trees(text, source), None):
            records.tree = tree.with_notes(
                [f"No tree was given, so the first in {source} is used."]
            )
    except InputError as error:  # the sequences are still good, and another tree may be given
        records.notes.append(f"Ignored the tree that comes with the sequences. {error}")
    return records


def parse_nexus_trees(text: str, source: str) -> Iterator[Tree]:
    """Yield the trees, with their tips translated."""
    translation: dict[str, str] = {}
    for command in _commands(text, source):
        if command.word == "translate":
            words = [_unquoted(word) for word in _WORD.findall(command.body)]
            if len(words) % 2:
                raise InputError(
                    f"{source}: translate needs pairs. Put quotes on names with spaces."
                )
            translation = dict(zip(words[::2], words[1::2], strict=True))
        elif command.word == "taxlabels":
            names = [_unquoted(word) for word in _WORD.findall(command.body)]
            translation = {str(k): name for k, name in enumerate(names, 1)} | {n: n for n in names}
        elif command.block == "trees" and command.word in ("tree", "utree"):
            start = command.start + command.body.find("=") + 1
            tree = parse_tree(text, start, source)[0]
            pairs = zip(tree.labels, tree.children, strict=True)
            labels = tuple(name if below else translation.get(name, name) for name, below in pairs)
            yield replace(tree, labels=labels)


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
