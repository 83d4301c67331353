"""Users' tables, as spreadsheets save them and as people type them."""

import csv
import io
import re

from mlphylo.errors import InputError, counted, listing

Row = tuple[int, tuple[str, ...]]

_DECLARED = re.compile(r'\s*"?sep=([,;\t|])"?[ \t,;]*\n', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*+"')
_COMMENT = re.compile(r"^[ \t]*+#.*", re.MULTILINE)
_MAX_TITLE_ROWS = 10


def _separator(text: str) -> str:
    """Choose the first of tab, semicolon and comma that most lines have; otherwise a space.

    A comma comes last, because it is also a decimal sign.
    """
    lines = [line.strip(" ") for line in _QUOTED.sub("x", text).split("\n") if line.strip()]
    for separator in "\t;,":
        if 2 * sum(separator in line.strip("\t") for line in lines) >= len(lines):
            return separator
    return " "


def split_rows(text: str, source: str) -> list[Row]:
    """Return the line number and the cells of each row.

    Lines that start with # are comments. Rows and columns that are wholly empty are left out, and
    so are the empty cells that end a row.
    """
    text = _COMMENT.sub("", text)
    if declared := _DECLARED.match(text):
        separator, text = declared[1], "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = _separator(text)
    if separator == " ":
        text = text.replace("\t", " ")
    text = re.sub(rf'(?<=") ++(?=[{separator.strip(" ")}\n]|\Z)', "", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows, number = [], 1
    try:
        for written in reader:
            cells = [cell.strip() for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((number, cells))
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {number}: this row cannot be split into cells ({error}). Check that "
            "each cell that starts with a quote ends with one."
        ) from None
    used = {column for _, cells in rows for column, cell in enumerate(cells) if cell}
    return [(n, tuple(cell for k, cell in enumerate(cells) if k in used)) for n, cells in rows]


def _plain(word: str) -> str:
    return re.sub(r"[\W_]+", "", word).casefold()


def _named_columns(row: Row, source: str, names: tuple[tuple[str, ...], ...]) -> list[int] | None:
    """Return the position of each column if the row is a header.

    One column may go by an unknown word, if it is the only one left.
    """
    number, cells = row
    words = [_plain(cell) for cell in cells]
    found: list[int | None] = []
    for accepted in names:
        word = next((word for word in map(_plain, accepted) if word in words), None)
        if word is not None and words.count(word) > 1:
            raise InputError(f"{source}, line {number}: two columns are named {word}. Keep one.")
        found.append(None if word is None else words.index(word))
    spare = [column for column in range(len(cells)) if column not in found]
    if len(names) > 1 and found.count(None) == len(spare) == 1:
        found[found.index(None)] = spare[0]
    columns = [column for column in found if column is not None]
    return columns if len(set(columns)) == len(names) else None


def read_columns(text: str, source: str, names: tuple[tuple[str, ...], ...]) -> list[Row]:
    """Return each row's line number and its cells, in the order of `names`.

    Each item of `names` lists the words that may head one column, best first; case and punctuation
    do not count. With a header, other columns and a title above it are ignored. Without one, the
    table must have just these columns, in this order. No cell that is returned is empty.
    """
    rows = split_rows(text, source)
    if commented := re.match(r'\s*#([^\n"]*)', text):  # a header may be written as a comment
        for _, cells in split_rows(commented[1], source):
            if all(set(map(_plain, words)) & set(map(_plain, cells)) for words in names):
                rows.insert(0, (commented[0].count("\n") + 1, cells))
    wanted = listing(accepted[0] for accepted in names)
    columns, width = list(range(len(names))), len(names)
    for index, row in enumerate(rows[:_MAX_TITLE_ROWS]):
        if named := _named_columns(row, source, names):
            columns, width, rows = named, len(row[1]), rows[index + 1 :]
            break
        if len(row[1]) > 1:
            break
    if not rows:
        raise InputError(f"{source} has no rows. Give the columns {wanted}.")
    for number, cells in rows:
        if len(cells) > width:
            raise InputError(
                f"{source}, line {number}: there are {counted(len(cells), 'cell')} "
                f"({listing(cells, 4)}), not {width}. Name the columns {wanted} in a header, and "
                "put quotes around a cell that holds the separator."
            )
        for accepted, column in zip(names, columns, strict=True):
            if column >= len(cells) or not cells[column]:
                raise InputError(
                    f"{source}, line {number}: the row {listing(cells, 4)} has no {accepted[0]}. "
                    f"Give the columns {wanted}, with commas, semicolons or tabs between them."
                )
    return [(number, tuple(cells[column] for column in columns)) for number, cells in rows]
