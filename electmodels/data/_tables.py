"""Reading a table from a file, as people really save it."""

import io
import zipfile
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from electmodels._errors import InputError, check_count, check_option, unknown
from electmodels._files import PathLike
from electmodels.data._columns import as_names, folded
from electmodels.data._numbers import DASHES, OTHER_MARK
from electmodels.data._reading import _markup, _spreadsheets, _typed_formats
from electmodels.data._reading._cells import Cells
from electmodels.data._reading._decoding import encoding_of
from electmodels.data._reading._delimited import split_cells
from electmodels.data._reading._grid import table_of_text
from electmodels.data._reading._limits import check_bytes, check_shape
from electmodels.data._reading._spelling import tidy_labels
from electmodels.data._reading._typing import typed
from electmodels.data._reading._unpacking import choose, unpacked, workbook_kind
from electmodels.data._reading._value_labels import Coded

Codes = str | float | Sequence[str | float]

_SIGNATURES = {
    "workbook": (b"PK\x03\x04",),
    "Excel 97": (b"\xd0\xcf\x11\xe0",),
    "Parquet": (b"PAR1\x15",),
    "Stata": (
        b"<stata_dta>",
        *(bytes([v, order, 1, 0]) for v in range(104, 116) for order in (1, 2)),
    ),
    "SPSS": (b"$FL2", b"$FL3"),
    "R": (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00"),
}


def read_table(
    path: PathLike,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    member: str | None = None,
    text: str | Sequence[str] = (),
    missing: Codes | Mapping[str, Codes] = (),
    zero: Codes | Mapping[str, Codes] = (),
) -> pd.DataFrame:
    """Read a CSV, spreadsheet, web table, or Parquet, Stata, SPSS or R file, packed or not.

    The format and its dialect are found from the content. Every option is for a file that is
    ambiguous, and the error then names the one to give.

    Args:
        path: The file.
        encoding: The text encoding, such as "cp1250".
        delimiter: The character between cells.
        decimal: The decimal mark, "." or ",".
        thousands: The thousands separator, "." or ",". Spaces and apostrophes always work.
        header: The line or row that holds the column names, counted from 1.
        sheet: The sheet of a workbook, or the data frame of an R file.
        member: The file within a zip archive.
        text: Columns to keep exactly as written.
        missing: Further codes or words that mean no value, such as ``[98, 99, "refused"]``, for
            all columns or as a dict by column.
        zero: Cells of a CSV or spreadsheet that mean 0, such as "-", given likewise.

    Raises:
        InputError: The file is missing, damaged, ambiguous or past a size limit.
    """
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"There is no file {str(source)!r}.")
    decimal = _decimal_mark(decimal, thousands)
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f"delimiter must be one character, not {delimiter!r}.")
    if header is not None:
        check_count("header, a line number,", header)
    try:
        check_bytes(source.stat().st_size)
        content = unpacked(source.read_bytes(), member)
        kind = next((kind for kind, s in _SIGNATURES.items() if content.startswith(s)), "text")
        if kind in ("Parquet", "Stata", "SPSS", "R"):
            coded = _self_typed(content, kind, sheet, encoding)
            table = coded.labelled(_by_column(coded.table.columns, missing))
            table = table.rename(columns=_trimmed)
            return tidy_labels(table, _named_columns(table.columns, text))
        if is_sheet := kind != "text" or _markup.is_markup(content):
            rows = _spreadsheets.chosen_rows(_sheets(content, kind, sheet, encoding), sheet)
        else:
            rows, delimiter = split_cells(content, encoding_of(content, encoding), delimiter)
        cells = Cells(rows)
        del content, rows  # a large file is not held in both forms
        found = table_of_text(cells, header, is_sheet=is_sheet)
        return typed(
            found,
            delimiter="" if is_sheet else delimiter or "",
            decimal=decimal,
            text=_named_columns(found.columns, text),
            missing=_by_column(found.columns, missing),
            zero=_by_column(found.columns, zero),
        )
    except InputError as error:
        raise InputError(f"Cannot read {str(source)!r}. {error}") from None
    except (Warning, MemoryError):
        raise
    except OSError as error:
        reason = error.strerror or f"It is damaged or cut short ({error})"
        raise InputError(f"Cannot read {str(source)!r}. {reason}.") from error
    except Exception as error:  # each reader has exceptions of its own for a damaged file
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"Cannot read {str(source)!r}. It is damaged, cut short or locked ({reason})."
        ) from error


def _decimal_mark(decimal: str | None, thousands: str | None) -> str | None:
    check_option("decimal mark", decimal, [None, *OTHER_MARK])
    check_option("thousands separator", thousands, [None, *OTHER_MARK, " ", "'"])
    if decimal is not None and decimal == thousands:
        raise InputError(f"decimal and thousands cannot both be {decimal!r}.")
    return decimal or OTHER_MARK.get(thousands or "")


def _self_typed(content: bytes, kind: str, sheet: str | None, encoding: str | None) -> Coded:
    if kind == "Parquet":
        return _typed_formats.parquet_table(content)
    if kind != "R":
        return _typed_formats.stata_or_spss_table(content, kind, encoding)
    from electmodels.data._reading._r_files import r_tables

    tables = r_tables(content, encoding)
    coded = tables[choose("sheet", sheet, list(tables), list(tables))]
    check_shape(*coded.table.shape)
    return coded


def _sheets(content: bytes, kind: str, sheet: str | None, encoding: str | None) -> Any:
    if kind == "Excel 97":
        return _spreadsheets.xls_sheets(content)
    if kind == "workbook":
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if workbook_kind(archive) == "Excel":
                return _spreadsheets.xlsx_sheets(content, sheet)
            content = archive.read("content.xml")
    return _markup.markup_sheets(content, encoding)


def _trimmed(header: object) -> object:
    return header.strip() if isinstance(header, str) else header


def _named_columns(columns: Collection[str], names: str | Sequence[str]) -> list[str]:
    headers = {folded(header): header for header in columns}
    for name in as_names(names):
        if folded(name) not in headers:
            raise unknown("column", name, columns)
    return [name if name in columns else headers[folded(name)] for name in as_names(names)]


def _by_column(columns: Collection[str], option: Any) -> Callable[[str], list[Any]]:
    """The cells that an option names for each column. One dash stands for every kind."""

    def listed(codes: Any) -> list[Any]:
        return [*as_names(codes), *(DASHES if DASHES & set(as_names(codes)) else [])]

    if not isinstance(option, Mapping):
        return lambda _: listed(option)
    named = dict(zip(_named_columns(columns, list(option)), option.values(), strict=True))
    return lambda name: listed(named.get(name, ()))
