"""From an Excel sheet to rows of cells."""

import datetime
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from electmodels.data._reading._grid import Rows
from electmodels.data._reading._limits import check_shape
from electmodels.data._reading._unpacking import choose


def xlsx_rows(content: bytes, sheet: str | None) -> Rows:
    import openpyxl

    def cells(worksheet: Any) -> Iterator[list[str]]:
        worksheet.reset_dimensions()  # some writers state a wrong size
        for row in worksheet.iter_rows():
            yield [_as_text(cell.value, cell.number_format) for cell in row]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # all about styles, none about values
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        return _chosen_rows({each.title: cells(each) for each in book.worksheets}, sheet)


def xls_rows(content: bytes, sheet: str | None) -> Rows:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def cells(worksheet: Any) -> Iterator[list[str]]:
        return ([_as_text(value(cell), None) for cell in row] for row in worksheet.get_rows())

    return _chosen_rows({each.name: cells(each) for each in book.sheets()}, sheet)


def _chosen_rows(sheets: dict[str, Iterable[list[str]]], sheet: str | None) -> Rows:
    if sheet is not None:
        return _filled_rows(sheets[choose("sheet", sheet, list(sheets), [])])
    read = {name: rows for name, cells in sheets.items() if (rows := _filled_rows(cells))}
    tables = [name for name, rows in read.items() if len(rows) > 1 and len(rows[max(rows)]) > 1]
    return read[choose("sheet", None, list(read), tables or list(read))]


def _filled_rows(cells: Iterable[list[str]]) -> Rows:
    rows, width = {}, 0
    for line, row in enumerate(cells, start=1):
        if any(map(str.strip, row)):
            rows[line], width = row, max(width, len(row))
            check_shape(len(rows), width)
    return {line: row + [""] * (width - len(row)) for line, row in rows.items()}


def _as_text(value: Any, number_format: str | None) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if value == int(value):
        is_code = re.fullmatch("00+", number_format or "")  # shown with leading zeros
        return str(int(value)).zfill(len(is_code[0]) if is_code else 0)
    # An exponent marks the cell as a true number: 1.234 here is never a thousand.
    return repr(value) if "e" in repr(value) else f"{value!r}e0"
