"""Reading a table from a file, as people really save it."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from electmodels._errors import InputError, check_count, check_option, unknown
from electmodels._files import PathLike
from electmodels.data._columns import as_names, folded
from electmodels.data._numbers import OTHER_MARK
from electmodels.data._reading import _spreadsheets, _typed_formats
from electmodels.data._reading._decoding import decoded
from electmodels.data._reading._delimited import split_cells
from electmodels.data._reading._grid import table_of_text
from electmodels.data._reading._limits import check_bytes
from electmodels.data._reading._typing import tidy_labels, typed
from electmodels.data._reading._unpacking import unpacked

_SIGNATURES = {
    "Excel": (b"PK\x03\x04",),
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
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SPSS or R file, compressed or not.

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
        if kind == "text":
            rows, delimiter = split_cells(decoded(content, encoding), delimiter)
        elif kind.startswith("Excel"):
            read = _spreadsheets.xlsx_rows if kind == "Excel" else _spreadsheets.xls_rows
            rows, delimiter = read(content, sheet), ""
        else:
            table = _self_typed(content, kind, sheet, encoding).rename(columns=_trimmed)
            return tidy_labels(table, _named_columns(table, text))
        cells = table_of_text(rows, header)
        return typed(cells, delimiter=delimiter, decimal=decimal, text=_named_columns(cells, text))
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


def _self_typed(content: bytes, kind: str, sheet: str | None, encoding: str | None) -> pd.DataFrame:
    if kind == "Parquet":
        return _typed_formats.parquet_table(content)
    if kind == "R":
        return _typed_formats.r_table(content, sheet, encoding)
    return _typed_formats.stata_or_spss_table(content, kind, encoding)


def _trimmed(header: object) -> object:
    return header.strip() if isinstance(header, str) else header


def _named_columns(table: pd.DataFrame, names: str | Sequence[str]) -> set[str]:
    headers = {folded(header): header for header in table.columns}
    for name in as_names(names):
        if folded(name) not in headers:
            raise unknown("column", name, table.columns)
    return {name if name in table.columns else headers[folded(name)] for name in as_names(names)}
