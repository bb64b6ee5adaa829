"""Numbers as people write them: with either decimal mark, and with thousands separators."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, InputError, warn

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "\\n", "?", "."}
DASHES = {"-", "--", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}", "\N{FULLWIDTH HYPHEN-MINUS}"}
_MISSING |= DASHES
# As labels these are real answers, such as a religion of "None".
MISSING_NUMBERS = _MISSING | {"none", "nil", "missing", "..", "...", "\N{HORIZONTAL ELLIPSIS}"}
MISSING_NUMBERS |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_NAMES = {"Na", "Nan", "Null"}  # of places and people; no program spells a gap so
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
    missing = cells.str.lower().isin(_MISSING if labels else MISSING_NUMBERS).to_numpy()
    return missing & ~cells.isin(_NAMES).to_numpy() if labels else missing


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


class Mark(NamedTuple):
    """What a column shows of its decimal mark.

    Attributes:
        decimal: The mark, or None if the column does not settle it.
        signs: The marks that occur in its numbers.
        example: A cell that reads two ways, if it does not.
    """

    decimal: str | None = None
    signs: str = ""
    example: str = ""


def own_mark(cells: pd.Series) -> Mark:
    """From a column's distinct cells."""
    marked = cells[cells.str.fullmatch(r"[^A-Za-z]*[0-9][.,][0-9][^A-Za-z]*|-?[.,][0-9]+")]
    if marked.empty:
        return Mark()
    point, comma = (~np.isnan(to_numbers(marked, mark)) for mark in ".,")
    signs = "".join(sign for sign in ".," if marked[point | comma].str.contains(f"[{sign}]").any())
    if (point != comma).any():
        return Mark("." if np.sum(point & ~comma) >= np.sum(comma & ~point) else ",", signs)
    either = marked[point & comma]
    if either.empty:
        return Mark()
    sign = "." if "." in either.iloc[0] else ","
    bare = np.abs(to_numbers(cells[cells.str.fullmatch(f"{_SIGN}[0-9]+")], "."))
    # Beside 987, a decimal 1.234 would be out of all proportion. Beside 2, or a code 999, not.
    hundreds = bare[(bare >= 100) & (bare < 997)]
    usual = np.median(np.abs(to_numbers(either, sign)))
    if len(hundreds) and bare.max() < 1000 and np.median(hundreds) > 20 * usual:
        return Mark(OTHER_MARK[sign], signs)
    return Mark(None, signs, either.iloc[0])


def decimal_marks(columns: Mapping[str, Mark], delimiter: str) -> dict[str, str]:
    """Each column's decimal mark: its own, or else that of the other columns.

    Raises:
        InputError: Nothing in the file tells whether 1.234 is about one or about a thousand.
    """
    settled = {name: mark for name, mark in columns.items() if mark.decimal}
    shown = {mark.decimal for mark in settled.values()}
    signs = set("".join(mark.signs for mark in settled.values()))
    marks = {name: mark.decimal or "." for name, mark in columns.items()}
    for name, (_, own_signs, example) in columns.items():
        if example and len(shown) != 1:
            marks[name] = _assumed(name, example, delimiter)
        elif example:
            witness, (marks[name],) = next(iter(settled)), shown  # type: ignore[assignment]
            if not set(own_signs) <= signs:  # "3,4" may be a list of wards, and prove nothing
                kind = "a decimal" if marks[name] in example else "thousands"
                warn(
                    DataWarning(
                        f"In column {name!r}, {example} was read as {kind}, only because the "
                        f"decimal mark of {witness!r} is '{marks[name]}'. Say so with decimal=."
                    )
                )
    return marks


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
