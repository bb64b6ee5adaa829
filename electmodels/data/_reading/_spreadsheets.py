"""From a workbook's sheet to rows of cells."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from electmodels._errors import DataWarning, listing, warn
from electmodels.data._numbers import NUMBER_LIKE
from electmodels.data._reading._cells import Rows
from electmodels.data._reading._limits import check_shape
from electmodels.data._reading._unpacking import choose

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


@dataclass
class Sheet:
    """The rows that are not empty, by line.

    Attributes:
        merged: The column and the first and last line of each cell that spans several lines.
        uncalculated: The cells with a formula and no value.
    """

    rows: dict[int, list[str]] = field(default_factory=dict)
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    uncalculated: list[str] = field(default_factory=list)

    def add(self, line: int, row: list[str]) -> None:
        if any(map(str.strip, row)):
            self.rows[line] = row
            check_shape(len(self.rows), len(row))


def chosen_rows(sheets: Iterable[tuple[str, Sheet]], wanted: str | None) -> Rows:
    """The rows of the sheet that is named, or of the only one with a table."""
    read = dict(sheets)
    filled = [name for name, sheet in read.items() if sheet.rows]
    tables = [
        name
        for name in filled
        if sum(sum(map(bool, row)) > 1 for row in read[name].rows.values()) > 1
    ]
    sheet = read[choose("sheet", wanted, list(read), tables or filled)]
    if sheet.uncalculated:
        warn(
            DataWarning(
                f"The formulas in {listing(sheet.uncalculated, 3)} have no stored value, so they "
                "were read as missing. Open the file in a spreadsheet program and save it."
            )
        )
    _fill_merged(sheet)
    return sheet.rows.items()


def xlsx_sheets(content: bytes, wanted: str | None) -> Iterator[tuple[str, Sheet]]:
    import openpyxl
    from openpyxl.utils import range_boundaries

    with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        warnings.filterwarnings("ignore", module="openpyxl")  # all about styles, none about values
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        only = wanted and choose("sheet", wanted, book.sheetnames, [])
        for worksheet in (each for each in book.worksheets if only in (None, each.title)):
            sheet = Sheet()
            worksheet.reset_dimensions()  # some writers state a wrong size
            for line, row in enumerate(worksheet.iter_rows(), start=1):
                sheet.add(line, [as_text(cell.value, cell.number_format) for cell in row])
            # The reader's fast mode passes over both of these.
            source = archive.read(worksheet._worksheet_path)
            for cells in _MERGED.findall(source):
                column, first, _, last = range_boundaries(cells.decode())
                sheet.merged.append((column - 1, first, last))
            sheet.uncalculated = [cell.decode() for cell in _UNCALCULATED.findall(source)]
            yield worksheet.title, sheet


def xls_sheets(content: bytes) -> Iterator[tuple[str, Sheet]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), formatting_info=True)

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return as_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return as_text(value, shown and shown.format_str)

    for worksheet in book.sheets():
        sheet = Sheet(merged=[(left, top + 1, end) for top, end, left, _ in worksheet.merged_cells])
        for line, row in enumerate(worksheet.get_rows(), start=1):
            sheet.add(line, list(map(text, row)))
        yield worksheet.name, sheet


def as_text(value: Any, number_format: str | None = None) -> str:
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


def _fill_merged(sheet: Sheet) -> None:
    """A merged label holds for each of its rows. A merged count would be counted many times."""
    spans = [
        (column, first, min(last, max(sheet.rows)), text)
        for column, first, last in sheet.merged
        if last > first and (text := "".join(sheet.rows.get(first, [])[column : column + 1]))
    ]
    covered: dict[int, int] = {}
    for column, first, last, _ in spans:
        covered[column] = covered.get(column, 0) + last - first + 1
    filled, unfilled = list[str](), list[str]()
    for column, first, last, text in spans:
        if re.fullmatch(NUMBER_LIKE, text.strip()):
            are_codes = 2 * covered[column] > len(sheet.rows)
            (filled if are_codes else unfilled).append(f"line {first}, column {column + 1}")
            if not are_codes:
                continue
        for line in range(first + 1, last + 1):
            if row := sheet.rows.get(line):
                row += [""] * (column + 1 - len(row))
                row[column] = text
    for places, what in ((filled, "all of their rows"), (unfilled, "their first row alone")):
        if places:
            warn(DataWarning(f"Merged numbers, as at {places[0]}, were given to {what}."))
