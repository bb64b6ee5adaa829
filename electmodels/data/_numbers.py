"""Numbers as people write them: with either decimal mark, and with thousands separators."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, InputError, warn

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "\\n", "?", "."}
_MISSING |= {"-", "--", "\N{EN DASH}", "\N{EM DASH}"}
# As labels these are real answers, such as a religion of "None".
_MISSING_NUMBERS = _MISSING | {"none", "nil", "missing", "..", "...", "\N{HORIZONTAL ELLIPSIS}"}
_BLANK_SEPARATORS = "[ '\u00a0\u2009\u202f\u2019]"
_SIGN = "[-+\N{MINUS SIGN}]?"
_SCIENTIFIC = rf"{_SIGN}(?:[0-9]+\.?[0-9]*|\.[0-9]+)[eE][-+]?[0-9]+"
NUMBER_LIKE = rf"{_SIGN}(?:[0-9.,]|{_BLANK_SEPARATORS})*[0-9]\.?(?:[eE][-+]?[0-9]+)?"
# Full-width, Arabic-Indic and Persian digits.
_DIGITS = {zero + digit: str(digit) for zero in (0xFF10, 0x660, 0x6F0) for digit in range(10)}
_DIGITS |= {0xFF0C: ",", 0xFF0D: "-", 0xFF0E: "."}
OTHER_MARK = {".": ",", ",": "."}


def is_missing(cells: pd.Series, *, labels: bool = False) -> np.ndarray:
    """Which cells are a usual spelling of a missing number, or of a missing label."""
    return cells.str.lower().isin(_MISSING if labels else _MISSING_NUMBERS).to_numpy()


def plain_digits(cells: pd.Series) -> pd.Series:
    is_other = cells.str.contains(f"[{''.join(map(chr, _DIGITS))}]")
    return cells.str.translate(_DIGITS) if is_other.any() else cells


def to_numbers(cells: pd.Series, decimal: str) -> np.ndarray:
    """The cells' values, and NaN for any that is no number under this decimal mark."""
    mark, separator = (
        re.escape(decimal),
        f"(?:{re.escape(OTHER_MARK[decimal])}|{_BLANK_SEPARATORS})",
    )
    # Groups of two before the last are the South Asian way: 1,23,456.
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:(?:,[0-9]{{2}})*{separator}[0-9]{{3}})+)"
    pattern = rf"{_SIGN}(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    scientific = cells.str.fullmatch(_SCIENTIFIC).to_numpy()
    written = cells.str.fullmatch(pattern).to_numpy() & ~scientific
    plain = cells[written].str.replace(separator, "", regex=True).str.replace(decimal, ".")
    numbers = np.full(len(cells), np.nan)
    for chosen, text in [(written, plain), (scientific, cells[scientific])]:
        unsigned = text.str.replace("\N{MINUS SIGN}", "-").tolist()
        numbers[chosen] = np.fromiter(map(float, unsigned), float)
    return numbers


def decimal_marks(columns: Mapping[str, pd.Series], delimiter: str) -> dict[str, str]:
    """Each column's decimal mark, from its distinct cells, or else from the other columns.

    Raises:
        InputError: Nothing in the file tells whether 1.234 is about one or about a thousand.
    """
    marks: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for name, cells in columns.items():
        mark, example = _own_mark(cells)
        if mark:
            marks[name] = mark
        elif example:
            doubtful[name] = example
    shown = set(marks.values())
    for name, example in doubtful.items():
        marks[name] = next(iter(shown)) if len(shown) == 1 else _assumed(name, example, delimiter)
    return {name: marks.get(name, ".") for name in columns}


def _own_mark(cells: pd.Series) -> tuple[str | None, str | None]:
    """The decimal mark that a column shows, or else a cell that reads two ways."""
    marked = cells[cells.str.fullmatch(r"[^A-Za-z]*[0-9][.,][0-9][^A-Za-z]*|-?[.,][0-9]+")]
    if marked.empty:
        return None, None
    point, comma = (~np.isnan(to_numbers(marked, mark)) for mark in ".,")
    if (point != comma).any():
        return "." if np.sum(point & ~comma) >= np.sum(comma & ~point) else ",", None
    either = marked[point & comma]
    if either.empty:
        return None, None
    sign = "." if "." in either.iloc[0] else ","
    bare = to_numbers(cells[cells.str.fullmatch(f"{_SIGN}[0-9]+")], ".")
    if len(bare) and np.abs(bare).max() < 1000:
        # Beside 987, 1.230 would have lost its zero as a decimal, and 1.234 would be far smaller.
        dwarfed = np.median(np.abs(bare)) > 20 * np.median(np.abs(to_numbers(either, sign)))
        if dwarfed or either.str.endswith("0").any():
            return OTHER_MARK[sign], None
    return None, either.iloc[0]


def _assumed(name: str, example: str, delimiter: str) -> str:
    sign = "." if "." in example else ","
    doubt = (
        f"In column {name!r}, {example} could be a decimal or a count with a thousands separator"
    )
    remedy = f"Say which with decimal='{sign}' or thousands='{sign}'."
    if delimiter != "," and (delimiter, sign) != ("\t", "."):
        raise InputError(f"{doubt}. {remedy}")
    reading = "a decimal" if sign == "." else "a count"
    warn(DataWarning(f"{doubt}. It was read as {reading}, as is usual in such files. {remedy}"))
    return "."
