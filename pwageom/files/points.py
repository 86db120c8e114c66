"""Tables of points, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, takewhile

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import InputError
from pwageom.files.access import PathLike, read_text
from pwageom.files.point_headers import columns_of
from pwageom.misuse import explains_misuse

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_NUMERIC = re.compile(r"[+-]?(?:[0-9.,' ]*[0-9]\S*|nan|inf|infinity|n/?a|#\S+)", re.IGNORECASE)
_BLANK = re.compile(r'[\s,;"\x1a]*')
# A spreadsheet's error value, such as #N/A, starts like a comment but stands for a number.
_COMMENT = re.compile(r"\s*#(?![A-Z][A-Z/0]+[!?]?(?:[,;\t]|$))")
_ROW_NAME = re.compile(r"#(?:\s*[0-9]+|[^\W\d]\S*)")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")

_TAIL = 10_000
"""The last row of numbers shows the delimiter. It is sought first among so many characters."""

Line = tuple[int, str]
Row = tuple[int, list[str]]


@explains_misuse
def load_points(path: PathLike, states: Sequence[str]) -> Floats:
    """Read one point per row, of shape (N, len(states)).

    Columns are parted by commas, semicolons, tabs or spaces, and with any but the first a comma may
    be the decimal mark. Blank lines, comments that start with #, and leading rows that hold no
    number are skipped. A leading row or comment that names every state chooses the columns, in any
    order and case, and with any units in brackets.

    Raises
    ------
    InputError
        With the line, for anything else and for anything ambiguous.
    """
    text = read_text(path).replace("\N{MINUS SIGN}", "-")
    try:
        return _points(text, states)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _points(text: str, states: Sequence[str]) -> Floats:
    mark = _delimiter(_last_row(text))
    cells = partial(_cells, mark=mark)
    heading = list(takewhile(lambda each: not _is_row(*each, mark, len(states)), _lines(text)))
    first_row = next(islice(_lines(text), len(heading), None), None)
    columns, width = columns_of(heading, states, cells, first_row and len(cells(*first_row)))
    if first_row is None:
        if columns is None:
            raise InputError("no row holds numbers")
        return np.zeros((0, len(states)))
    first = first_row[0]
    if (points := _plain_numbers(text, first, mark, columns, width)) is not None:
        return points
    rows = _rows((each for each in _lines(text) if each[0] >= first), mark, len(states))
    data = [_chosen(row, columns, width) for row in rows]
    _require_one_decimal_mark(data, mark)
    return np.array([_numbers(row) for row in data])


def _lines(text: str) -> Iterator[Line]:
    """The lines that are not blank, with their numbers."""
    lines = enumerate((match[0] for match in re.finditer("^.*", text, re.MULTILINE)), 1)
    return (each for each in lines if not _BLANK.fullmatch(each[1]))


def _last_row(text: str) -> str:
    """The last line that is no comment, or else the last of all."""
    for part in (text[-_TAIL:].partition("\n")[2], text):
        lines = [line for _, line in _lines(part)]
        if rows := [line for line in lines if not _COMMENT.match(line)]:
            return rows[-1]
    if not lines:
        raise InputError("the file is empty")
    return lines[-1].lstrip("# ")


def _is_row(number: int, line: str, mark: str, size: int) -> bool:
    """Whether a line is no title, header or comment."""
    if _COMMENT.match(line):
        return _is_named_row(line, mark, size)
    return _is_data(_cells(number, line, mark))


def _is_named_row(comment: str, mark: str, size: int) -> bool:
    """Whether what starts like a comment is a name such as #1, and then a number for each state."""
    name, *cells = filter(None, (cell.strip() for cell in comment.split(mark)))
    return bool(_ROW_NAME.fullmatch(name)) and sum(map(bool, map(_NUMBER.fullmatch, cells))) >= size


def _rows(lines: Iterator[Line], mark: str, size: int) -> Iterator[Row]:
    """Among other rows, one with a name such as #1 may as well have been commented out."""
    first_lines: dict[bool, int] = {}
    for number, line in lines:
        is_named = bool(_COMMENT.match(line))
        if not is_named or _is_named_row(line, mark, size):
            first_lines.setdefault(is_named, number)
            if len(first_lines) > 1:
                raise InputError(
                    f"line {first_lines[True]} may be a comment, or a row whose name starts with "
                    "#: delete the line, or the #"
                )
            yield number, _cells(number, line, mark)


def _plain_numbers(
    text: str, first: int, mark: str, columns: list[int] | None, width: int
) -> Floats | None:
    """The rows from a line on, by NumPy's fast reader; None unless all are plainly right.

    Any other table is read row by row, which also names the line of a mistake.
    """
    body = text.split("\n", first - 1)[-1]
    if "#" in body:
        return None
    if mark == ";" and "." not in body:
        body = body.replace(",", ".")
    chosen = range(width) if columns is None else columns
    layout = np.dtype([(f"{k}", float if k in chosen else "U1") for k in range(width)])
    with suppress(ValueError):
        content, delimiter = io.BytesIO(body.encode()), None if mark == " " else mark
        table = np.loadtxt(content, layout, None, delimiter, ndmin=1, quotechar='"')
        points = np.column_stack([table[f"{k}"] for k in chosen])
        return points if np.isfinite(points).all() else None
    return None


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', '""', line).strip(" ")
    spaced = re.search(r"[^\s,] +[^\s,]", bare)
    plain = " " if spaced and ", " not in bare else ","
    return next((mark for mark in ";\t|" if mark in bare), plain)


def _cells(number: int, line: str, mark: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=mark, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    """A row that starts with a number, or is half numbers, is never dropped as a title."""
    numeric = [bool(_NUMERIC.fullmatch(cell)) for cell in cells]
    return any(numeric[:1]) or (any(numeric) and 2 * sum(numeric) >= len(cells))


def _chosen(row: Row, columns: list[int] | None, width: int) -> Row:
    number, cells = row
    if len(cells) > width or len(cells) <= max(columns or [width - 1]):
        raise InputError(
            f"line {number} has {len(cells)} column(s), but needs {width}"
            + "; with decimal commas, part the columns with semicolons" * (len(cells) > width)
        )
    return number, [cells[k] for k in columns] if columns else cells


def _require_one_decimal_mark(rows: list[Row], mark: str) -> None:
    commas = [(number, cell) for number, cells in rows for cell in cells if "," in cell]
    dotted = bool(commas) and any("." in cell for _, cells in rows for cell in cells)
    if dotted or (commas and mark != ";" and all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        number, cell = commas[0]
        raise InputError(
            f"line {number}: the comma in {cell[:40]!r} may be a decimal mark or group thousands; "
            "write all numbers with a decimal point and no grouping"
        )


def _numbers(row: Row) -> list[float]:
    number, cells = row
    values = [
        float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else np.inf for cell in cells
    ]
    for cell, value in zip(cells, values, strict=True):
        if abs(value) == np.inf:
            raise InputError(f"line {number}: {cell[:40]!r} is not a finite number")
    return values
