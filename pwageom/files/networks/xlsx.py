"""Workbooks with one sheet per array, as the authors of SEROAISE publish their networks."""

import io
from contextlib import closing
from pathlib import Path
from typing import Any

from pwageom.errors import InputError, import_extra
from pwageom.files.access import open_archive, read_bytes
from pwageom.files.allowance import Allowance
from pwageom.files.networks.normalisation import is_about_normalisation
from pwageom.files.networks.settings import Setting
from pwageom.files.networks.slopes import is_slope
from pwageom.files.networks.weights import PARAMETER, Weights, layers_by_name

SHEETS = ("W1", "b1", "W2", "b2")
SYMBOLS = {"mu", "sigma", "alpha", "gain"}
"""Titles that may be those of a normalisation or a slope, and so must not pass for a layer's."""

EXCEL_ROWS = 2**20


def read_xlsx(path: Path) -> Weights:
    """The layers in the sheets W1, b1, W2 and b2, found by title or else by position."""
    content = read_bytes(path)
    open_archive(content, path).close()
    openpyxl = import_extra("openpyxl", "xlsx")
    workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    with closing(workbook):
        allowance = Allowance()
        beside = [sheet for sheet in workbook.worksheets if _is_setting(sheet.title)]
        settings = tuple(Setting((sheet.title,), _table(sheet, allowance)) for sheet in beside)
        sheets = [sheet for sheet in workbook.worksheets if sheet not in beside]
        names = [sheet.title for sheet in sheets]
        if not all(PARAMETER.fullmatch(name) for name in names):
            if len(sheets) != len(SHEETS) or SYMBOLS & {name.lower() for name in names}:
                raise InputError(
                    f"it has {len(sheets)} sheets ({', '.join(names)}), "
                    f"but needs {', '.join(SHEETS)}"
                )
            names = list(SHEETS)
        tables = [_table(sheet, allowance) for sheet in sheets]
    return layers_by_name(dict(zip(names, tables, strict=True)))._replace(settings=settings)


def _is_setting(title: str) -> bool:
    setting = Setting((title,), None)
    # A sheet that is found by position may well be titled "output bias".
    is_parameter = PARAMETER.fullmatch(title) or not {"bias", "weight"}.isdisjoint(setting.words)
    return not is_parameter and (is_about_normalisation(setting) or is_slope(setting))


def _table(sheet: Any, allowance: Allowance) -> list[list[float]]:
    rows = _filled_rows(sheet, allowance)
    if len(rows) < 2:
        raise InputError(f"sheet {sheet.title!r} has no numbers under a header row")
    header = rows.pop(min(rows))
    # A first row of weights, or a column of row labels, must not pass for something else.
    if header != list(range(len(header))) and not all(isinstance(cell, str) for cell in header):
        raise InputError(
            f"sheet {sheet.title!r} must start with a header row: text, or 0, 1, 2 and so on"
        )
    for number, row in rows.items():
        if len(row) != len(header) or any(type(cell) not in (int, float) for cell in row):
            raise InputError(f"sheet {sheet.title!r}, row {number}: needs {len(header)} numbers")
    return list(rows.values())


def _filled_rows(sheet: Any, allowance: Allowance) -> dict[int, list[Any]]:
    # The extent that a sheet declares can be wrong, and would cut rows short.
    sheet.reset_dimensions()
    rows = {}
    for number, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
        if number > EXCEL_ROWS:
            raise InputError(f"sheet {sheet.title!r} has more than {EXCEL_ROWS} rows")
        allowance.spend((len(cells),))
        row = list(cells)
        while row and row[-1] is None:
            row.pop()
        if row:
            rows[number] = row
    return rows
