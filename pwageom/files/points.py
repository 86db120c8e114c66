"""Tables of points, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Sequence

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import InputError
from pwageom.files.access import PathLike, read_text
from pwageom.misuse import explains_misuse

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_NUMERIC = re.compile(r"[+-]?(?:[0-9.,' ]*[0-9]\S*|nan|inf|infinity|n/?a|#\S+)", re.IGNORECASE)
# A spreadsheet's error value, such as #N/A, starts like a comment but stands for a number.
_SKIPPED = re.compile(r'[\s,;"\x1a]*|\s*#(?![A-Z][A-Z/0]+[!?]?(?:[,;\t]|$)).*')
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")

Row = tuple[int, list[str]]


@explains_misuse
def load_points(path: PathLike, states: Sequence[str]) -> Floats:
    """Read one point per row, of shape (N, len(states)).

    Columns are parted by commas, semicolons, tabs or spaces, and with any but the first a comma may
    be the decimal mark. Blank lines, lines that start with #, and leading rows that hold no number
    are skipped. A header that names every state chooses the columns, in any order and case.

    Raises
    ------
    InputError
        With the line, for anything else and for anything ambiguous.
    """
    lines = enumerate(read_text(path).replace("\N{MINUS SIGN}", "-").split("\n"), 1)
    texts = [(number, line) for number, line in lines if not _SKIPPED.fullmatch(line)]
    try:
        if not texts:
            raise InputError("the file is empty")
        mark = _delimiter(texts[-1][1])
        rows = [(number, _cells(line, mark, number)) for number, line in texts]
        first = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells)), len(rows))
        columns = _columns(rows[:first], states)
        if first == len(rows) and columns is None:
            raise InputError("no row holds numbers")
        width = len(rows[first - 1][1]) if columns else len(states)
        data = [_chosen(row, columns, width) for row in rows[first:]]
        _require_one_decimal_mark(data, mark)
        return np.array([_numbers(row) for row in data]).reshape(-1, len(states))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', '""', line).strip(" ")
    spaced = re.search(r"[^\s,] +[^\s,]", bare)
    plain = " " if spaced and ", " not in bare else ","
    return next((mark for mark in ";\t|" if mark in bare), plain)


def _cells(line: str, mark: str, number: int) -> list[str]:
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


def _columns(headers: list[Row], states: Sequence[str]) -> list[int] | None:
    if not headers:
        return None
    number, cells = headers[-1]
    for fold in (str, str.casefold):
        names, wanted = [*map(fold, cells)], [*map(fold, states)]
        if all(names.count(name) == 1 for name in wanted) and len(set(wanted)) == len(wanted):
            return [names.index(name) for name in wanted]
    if len(names) == len(wanted) and any(
        a != b and a in wanted for a, b in zip(names, wanted, strict=True)
    ):
        raise InputError(f"line {number}: the header names only some of the states {list(states)}")
    return None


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
