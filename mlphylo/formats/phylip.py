"""PHYLIP, strict or relaxed, sequential or interleaved, and PAML's dialect of it.

The format does not say which of these it is. So the text is read in each way, and a reading counts
only if every sequence ends exactly where the header says, at the end of a line.
"""

import re
from collections.abc import Callable
from contextlib import suppress

from mlphylo.data.alignment import Gene
from mlphylo.errors import InputError, counted
from mlphylo.formats.newick import is_newick
from mlphylo.formats.records import (
    MAX_COLUMNS,
    Records,
    check_claim,
    expand_matches,
    length_mismatch,
)
from mlphylo.formats.trailing_trees import tree_start

HEADER = re.compile(r"\s*([0-9]{1,18})[ \t]+([0-9]{1,18})((?:[ \t]*[A-Za-z])*)[ \t]*(?:\n|$)")

Line = tuple[int, str]
Splitter = Callable[[str], tuple[str, str]]
Reading = tuple[list[str], list[str], int]  # names, sequences, lines used

# PAML skips digits within sequences, and its files use them as rulers.
_IGNORED = str.maketrans("~", "-", " \t\f\v0123456789")
_RESIDUES = re.compile(r"[A-Za-z?*!.\-]*")
_END = re.compile(r"\s*//\s*end of file")
_TREE_COUNT = re.compile(r"\s*+[0-9]++[ \t]++[0-9]++\s*+[(\[]")
_NAME_MARK = re.compile(r"\A\s*+>\s*+")
_REFUSED = {"P": "site patterns with counts", "M": "continuous characters"}


class _Misfit(Exception):
    """The text does not fit a layout; `progress` says how many characters did."""

    def __init__(self, progress: int, message: str) -> None:
        self.progress, self.message = progress, message


def starts_data(text: str, position: int) -> bool:
    """Tell whether a header is here, and not the count of tips and trees that looks like one."""
    header = HEADER.match(text, position)
    return bool(header) and not _TREE_COUNT.match(text, position)


def _first_word(line: str) -> tuple[str, str]:
    name, *rest = line.split(None, 1)
    return name, "".join(rest)


def _up_to_two_spaces(line: str) -> tuple[str, str]:
    name, *rest = re.split(r"  |\t", line.strip(), maxsplit=1)
    return name, "".join(rest)


def _ten_columns(line: str) -> tuple[str, str]:
    return line[:10].strip(), line[10:]


_SPLITTERS = (_first_word, _up_to_two_spaces, _ten_columns)


class _Rows:
    """Sequences that grow line by line up to a known length."""

    def __init__(self, n_columns: int) -> None:
        self.n_columns, self.progress = n_columns, 0
        self.names: list[str] = []
        self.pieces: list[list[str]] = []
        self.lengths: list[int] = []

    def start(self, line: Line, split: Splitter) -> None:
        name, rest = split(line[1])
        self.names.append(name)
        self.pieces.append([])
        self.lengths.append(0)
        self.extend(len(self.names) - 1, (line[0], rest))

    def extend(self, row: int, line: Line) -> None:
        residues = line[1].translate(_IGNORED)
        name, length = self.names[row], self.lengths[row] + len(residues)
        valid = _RESIDUES.match(residues)
        if length > self.n_columns:
            before = f" {self.lengths[row]} before this line and" if self.lengths[row] else ""
            raise _Misfit(
                self.progress,
                f"line {line[0]}: the length of {name} is{before} {length} with this line, but the "
                f"header says {self.n_columns}. Correct the header, or align the sequences",
            )
        if valid and valid.end() < len(residues):
            raise _Misfit(
                self.progress + valid.end(),
                f"line {line[0]}: {name} has the character {residues[valid.end()]!r}. Write - for "
                "a gap and ? for an unknown",
            )
        self.pieces[row].append(residues)
        self.lengths[row] = length
        self.progress += len(residues)

    def finish(self, n_sequences: int, used: int) -> Reading:
        for name, length in zip(self.names, self.lengths, strict=True):
            if length < self.n_columns:
                raise _Misfit(
                    self.progress,
                    f"the length of {name} is {length}, but the header says {self.n_columns}. The "
                    "file is truncated, or the header is wrong",
                )
        if len(self.names) < n_sequences:
            raise _Misfit(
                self.progress,
                f"the file ends after {counted(len(self.names), 'sequence')}, but the header says "
                f"{n_sequences}. It is truncated, or the header is wrong",
            )
        return self.names, ["".join(parts) for parts in self.pieces], used


def _sequential(lines: list[Line], n_sequences: int, n_columns: int, split: Splitter) -> Reading:
    rows, used = _Rows(n_columns), 0
    for line in lines:
        if rows.names and rows.lengths[-1] < n_columns:
            rows.extend(-1, line)
        elif len(rows.names) < n_sequences:
            rows.start(line, split)
        else:
            break
        used += 1
    return rows.finish(n_sequences, used)


def _interleaved(lines: list[Line], n_sequences: int, n_columns: int, split: Splitter) -> Reading:
    rows, turn = _Rows(n_columns), 0
    for line in lines[:n_sequences]:
        rows.start(line, split)
    used = len(rows.names)
    for number, text in lines[n_sequences:]:
        if turn == 0 and len(set(rows.lengths)) > 1:
            break  # the lines of a block are equally long
        if rows.lengths[turn] == n_columns:
            break
        name, rest = split(text)
        text = rest if name == rows.names[turn] and rest else text  # some programs repeat names
        if text.translate(_IGNORED):
            rows.extend(turn, (number, text))
            turn = (turn + 1) % n_sequences
        used += 1
    return rows.finish(n_sequences, used)


def _gene_option(lines: list[Line], n_columns: int, source: str) -> tuple[list[Gene], int]:
    """Read PAML's line 'G n' with the genes' lengths, or with each site's gene after it."""
    option = re.fullmatch(r"\s*G\s*([0-9]{1,6})((?:\s+[0-9]{1,9})*)\s*", lines[0][1])
    if not option:
        raise InputError(
            f"{source}: the header has PAML's option G, so line {lines[0][0]} should give the "
            "number of genes, such as 'G 2 300 450'."
        )
    n_genes, sizes, used = int(option[1]), [int(word) for word in option[2].split()], 1
    if len(sizes) == n_genes and sum(sizes) in (n_columns, n_columns / 3):
        step, edges = n_columns // sum(sizes), [0]
        for size in sizes:
            edges.append(edges[-1] + size * step)
        return [Gene(str(k + 1), (range(*edges[k : k + 2]),)) for k in range(n_genes)], used
    labels: list[str] = []
    while used < len(lines) and re.fullmatch(r"[\s0-9]+", text := lines[used][1]):
        labels += text.split() if n_genes > 9 else "".join(text.split())
        used += 1
    if sizes or len(labels) not in (n_columns, n_columns / 3):
        raise InputError(
            f"{source}: the genes of PAML's option G, from line {lines[0][0]}, do not cover the "
            f"{n_columns} sites exactly. Correct them."
        )
    step = n_columns // len(labels)
    ranges: dict[str, list[range]] = {}
    for site, label in enumerate(labels):
        ranges.setdefault(label, []).append(range(site * step, (site + 1) * step))
    return [Gene(label, tuple(parts)) for label, parts in sorted(ranges.items())], used


def _joined(lines: list[Line]) -> str:
    return "\n".join(text for _, text in lines)


def _next_header(rest: list[Line]) -> int | None:
    """Return the line of a header that comes at once, or after trees, and has data enough."""
    after_trees = is_newick(_joined(rest[:5]))
    for index, (number, text) in enumerate(rest if after_trees else rest[:1]):
        if _END.match(text):
            break
        if (header := HEADER.match(text)) and starts_data(_joined(rest[index : index + 2]), 0):
            available = sum(len(line) for _, line in rest[index:])
            return number if int(header[1]) * int(header[2]) <= available else None
    return None


def _leftover(rest: list[Line], reading: Reading) -> str | None:
    """Say what is wrong if the text after the sequences is more data, and not notes."""
    if not rest:
        return None
    (number, text), (names, sequences, _) = rest[0], reading
    if another := _next_header(rest):
        return f"line {another}: another alignment starts here. Put each in its own file"
    if HEADER.match(text):
        return None
    letters = set("".join(sequences[:50]).upper())
    allowed = letters | set("-?N.")

    def is_data(candidate: str) -> bool:
        residues = candidate.translate(_IGNORED)
        prose = len(letters) > 12 and residues != residues.upper() and len(candidate.split()) > 2
        enough = len(residues) >= min(len(sequences[0]), 10) and residues.strip("-*") != ""
        return enough and not prose and set(residues.upper()) <= allowed

    candidates = [text, *(split(text)[1] for split in _SPLITTERS)]
    candidates += [line for _, line in rest[1:2] if len(text.split()) == 1]
    # Whoever closes a file with PAML's "// end of file" has chosen what the header leaves out.
    if any(map(is_data, candidates)) and not any(_END.match(line) for _, line in rest):
        return (
            f"line {number}: there is more sequence after the {len(names)} sequences of "
            f"{len(sequences[0])} sites that the header announces. Correct the header"
        )
    return None


def _trim_overruns(lines: list[Line], shape: tuple[int, int]) -> tuple[list[Line], int]:
    """Cut sequences at the header's length, as PAML does, and count the residues that go.

    This applies only to PAML's layout with each name on its own line, and only if what goes is a
    final stop or equally long in every sequence. Anything else is left to be reported.
    """
    trimmed, length = list(lines), -1
    overruns: list[str] = []
    for index, (number, text) in enumerate(lines):
        if len(overruns) == shape[0]:
            break
        if length < 0:
            if _up_to_two_spaces(text)[1] or len(text.strip()) > 50:
                return lines, 0
            length = 0
            continue
        residues = text.translate(_IGNORED)
        trimmed[index] = (number, residues[: shape[1] - length])
        if length + len(residues) >= shape[1]:
            overruns.append(residues[shape[1] - length :].upper())
            length = -1
        else:
            length += len(residues)
    even = len(set(map(len, overruns))) == 1 and len(overruns[0]) * 100 <= shape[1]
    if len(overruns) == shape[0] and (even or set(overruns) <= {"", "*", "TAA", "TAG", "TGA"}):
        count = sum(map(len, overruns))
        return trimmed if count else lines, count
    return lines, 0


def _choose(lines: list[Line], shape: tuple[int, int], options: str, source: str) -> Reading:
    readings: list[Reading] = []
    misfits: list[_Misfit] = []
    layouts = [_interleaved] if "I" in options else [_sequential, _interleaved]
    for layout in layouts[:1] if "S" in options else layouts:
        for split in _SPLITTERS:
            try:
                reading = layout(lines, *shape, split)
            except _Misfit as misfit:
                misfits.append(misfit)
                continue
            if problem := _leftover(lines[reading[2] :], reading):
                misfits.append(_Misfit(shape[0] * shape[1] + 1, problem))
                continue
            readings.append(reading)
    if not readings:
        raise InputError(f"{source}: {max(misfits, key=lambda m: m.progress).message}.")
    best = max(readings, key=lambda reading: reading[2])
    for other in readings:
        if other[2] == best[2] and other[1] != best[1]:
            raise InputError(
                f"{source} can be read as PHYLIP in two ways that give different sequences. Put "
                "two spaces after each name, and add I (interleaved) or S (sequential) to line 1."
            )
    # Digits are skipped among residues, so "sp 2" also reads as "sp". The fuller name is meant.
    alike = [reading for reading in readings if reading[1] == best[1]]
    return max(alike, key=lambda reading: sum(map(len, reading[0])))


def _check_agreed_length(lines: list[Line], shape: tuple[int, int], source: str) -> None:
    """Blame the header if the text reads well with another length, that of its first sequence."""
    n_sequences, claimed = shape
    text = _joined(lines)
    if (start := tree_start(text)) is not None:
        lines = lines[: text.count("\n", 0, start)]
    if not 1 < n_sequences <= len(lines) or claimed > MAX_COLUMNS:
        return
    texts = [text for _, text in lines]
    lengths = []
    for split in _SPLITTERS:
        name, first = split(texts[0])
        wrapped, in_blocks = texts[1 : len(texts) // n_sequences], texts[n_sequences::n_sequences]
        for more in (wrapped, in_blocks):
            pieces = [split(line)[1] if split(line)[0] == name else line for line in more]
            lengths.append(len("".join([first, *pieces]).translate(_IGNORED)))
    for length in dict.fromkeys(lengths):
        reading = None
        with suppress(InputError):
            reading = _choose(lines, (n_sequences, length), "", source)
        if reading and length not in (0, claimed) and reading[2] == len(lines):
            raise length_mismatch(n_sequences, length, claimed, source) from None


def _read(
    lines: list[Line], shape: tuple[int, int], options: str, source: str
) -> tuple[Reading, list[str]]:
    try:
        return _choose(lines, shape, options, source), []
    except InputError:
        trimmed, overrun = _trim_overruns(lines, shape)
        if not overrun:
            _check_agreed_length(lines, shape, source)
            raise
    note = (
        f"As PAML does, ignored {counted(overrun, 'residue')} of {source} beyond the "
        f"{shape[1]} sites that its header announces."
    )
    return _choose(trimmed, shape, options, source), [note]


def parse_phylip(text: str, source: str) -> Records:
    """Read text that starts with `HEADER`."""
    header = HEADER.match(text)
    if not header:
        raise InputError(f"{source}: line 1 should give the numbers of sequences and of sites.")
    shape, options = (int(header[1]), int(header[2])), "".join(header[3].upper().split())
    numbered = enumerate(text[header.end() :].split("\n"), header[0].count("\n") + 1)
    unmarked = ((number, _NAME_MARK.sub("", line)) for number, line in numbered)
    lines = [(number, line) for number, line in unmarked if line.strip()]
    try:
        check_claim(*shape, len(text), source)
    except InputError:
        _check_agreed_length(lines, shape, source)
        raise
    for option in options:
        if option not in "ISGC":
            feature = _REFUSED.get(option, "unknown")
            raise InputError(
                f"{source}: the header's option {option} ({feature}) is not supported. Write the "
                "alignment out in full."
            )
    genes: list[Gene] = []
    if "G" in options and "C" not in options and lines:
        genes, used = _gene_option(lines, shape[1], source)
        lines = lines[used:]
    (names, sequences, used), notes = _read(lines, shape, options, source)
    records = Records(names, expand_matches(sequences, ".", source), genes, notes=notes)
    if used < len(lines):
        number, start = lines[used][0], lines[used][1].strip()[:20]
        rest = "\n" * (number - 1) + text.split("\n", number - 1)[-1]
        if tree_start(_joined(lines[used : used + 5])) == 0:
            records.trailing_trees = rest
        else:
            notes.append(f"Ignored {source} from line {number} on ({start!r}), as trailing notes.")
    return records
