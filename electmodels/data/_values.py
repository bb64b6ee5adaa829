"""The one step from a column, however it is stored, to numbers, categories or a refusal."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from electmodels._errors import DataWarning, InputError, listing, warn
from electmodels.data._labels import value_codes

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_DATES = ("date", "datetime", "datetime64")
_NUMERAL = re.compile(r"\s*[-+\N{MINUS SIGN}$€£]*\s*(\d[\d.,\s]*|[.,]\d+)([eE][-+]?\d+)?[%$€£\s]*")
_PERCENTAGE = r"\s*[-+]?(\d+(\.\d*|,\d{1,2})?|\.\d+)\s*%\s*"
_NO_ANSWER = re.compile(r"know|refus|answer|applic|missing|asked|sure|^(dk|n/?a)$", re.IGNORECASE)
_MOST_CODED_LEVELS = 12
_DAY = pd.Timedelta(days=1)
ALREADY_PLAIN = (np.float64, np.int64, np.bool_)


def plain_column(column: pd.Series) -> pd.Series:
    """The same values as float64, int64, bool, dates, str or a Categorical.

    Whole numbers and truth values keep their type, since as labels they are spelt 2 and True; with
    gaps they take its nullable twin. Empty text is missing, and unused categories are gone.
    """
    if column.dtype in ALREADY_PLAIN:
        return column
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    elif isinstance(column.dtype, pd.ArrowDtype):
        values = column.array.__arrow_array__().to_pandas(integer_object_nulls=True)
        column = column._constructor(values.array, column.index, values.dtype, column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _plain_categories(column)
    kind = infer_dtype(column, skipna=True)
    if kind in ("integer", "boolean"):
        whole, nullable = ("int64", "Int64") if kind == "integer" else ("bool", "boolean")
        return column.astype(nullable if column.hasnans else whole)
    if kind in _NUMBERS:
        return _like(column, column.where(column.notna()).to_numpy(float, na_value=np.nan))
    if kind in _DATES:
        return pd.to_datetime(column)
    if kind == "period":
        return column.astype(pd.PeriodIndex(column).dtype).dt.to_timestamp()
    if kind.startswith("timedelta"):
        return pd.to_timedelta(column) / _DAY
    return _plain_text(column, kind)


def is_categorical(column: pd.Series) -> bool:
    """Whether a plain column holds labels."""
    return isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype)


def as_numbers(column: pd.Series) -> np.ndarray:
    """A column as float64, NaN where missing. A date counts days from 1970."""
    if column.dtype in (np.int64, np.bool_):
        return column.to_numpy(float)
    name, codes = column.name, value_codes(column)
    column = plain_column(column)
    if column.dtype.kind == "M":
        return days(column).to_numpy(float, na_value=np.nan)
    if is_categorical(column):
        positions, labels = pd.factorize(column)
        coded = pd.Series([codes.get(label, label) for label in labels] + [None], dtype=object)
        numbers = pd.to_numeric(coded, errors="coerce").to_numpy(float, na_value=np.nan)[positions]
    else:
        numbers = column.to_numpy(float, na_value=np.nan)
    unreadable = ~np.isfinite(numbers) & column.notna().to_numpy()
    if unreadable.any():
        raise InputError(
            f"Column {name!r} must hold finite numbers, but has "
            f"{listing(column[unreadable].unique())} (first in row {column.index[unreadable][0]})."
        )
    return numbers


def days(dates: Any) -> Any:
    """Days from 1970, for one date or a column of them."""
    zone = getattr(dates, "dt", dates).tz
    return (dates - pd.Timestamp(0, tz=zone and "UTC")) / _DAY


def check_meant_as_categories(column: pd.Series) -> None:
    """One "refused" among ages would otherwise make each age a category of its own."""
    name, counts = column.name, column.value_counts()
    numerals = [label for label in counts.index if _NUMERAL.fullmatch(str(label))]
    words = list(counts.index.difference(numerals, sort=False))
    is_text, are_many = column.dtype != "category", len(numerals) > _MOST_CODED_LEVELS
    advice = f"write C({quoted(name)}) to treat every value as a category"
    if not words:
        amounts = [text for text in map(str, numerals) if not re.fullmatch(r"\d+", text)]
        are_codes = any(re.match(r"0\d", str(label)) for label in numerals)
        if is_text and (amounts or are_many) and not are_codes:
            warn(
                DataWarning(
                    f"Column {name!r} holds numbers as text, such as {listing(numerals, 2)}, so "
                    f"each became a category. Convert it to numbers, or {advice}."
                )
            )
        return
    mostly = 2 * counts.loc[numerals].sum() > counts.sum() or len(words) < 0.3 * len(counts)
    are_bands = not (is_text or are_many) and all(re.search(r"\d", str(word)) for word in words)
    if len(numerals) > 1 and mostly and not are_bands:
        raise InputError(
            f"Column {name!r} holds numbers and also {listing(words, 4)}. Make those missing, as "
            f"read_table's missing= does, or {advice}."
        )


def quoted(name: object) -> str:
    """A column's name as a formula spells it."""
    return name if isinstance(name, str) and name.isidentifier() else f"`{name}`"


def _like(column: pd.Series, values: Any) -> pd.Series:
    return pd.Series(values, column.index, name=column.name)


def _plain_text(column: pd.Series, kind: str) -> pd.Series:
    if kind != "string":
        cells = column.dropna()
        if not all(pd.api.types.is_scalar(cell) or isinstance(cell, tuple) for cell in cells):
            raise InputError(f"Column {column.name!r} holds neither numbers, text nor dates.")
        others = cells[[not (isinstance(cell, str) and not cell.strip()) for cell in cells]]
        if len(others) < len(cells):  # numbers or dates, with "" for a gap
            return plain_column(column.where(column.isin(others.tolist()), None))
        column = column.map(_as_text, na_action="ignore")
    column = column.astype("str")
    labels = pd.Series(column.dropna().unique(), dtype="str")
    is_blank = labels.str.strip() == ""
    if is_blank.any():
        column, labels = column.mask(column.isin(labels[is_blank])), labels[~is_blank]
    if len(labels) and "%" in labels.iloc[0] and labels.str.fullmatch(_PERCENTAGE).all():
        return column.str.replace(r"[%\s]", "", regex=True).str.replace(",", ".").astype(float)
    return column


def _as_text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "backslashreplace")
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _plain_categories(column: pd.Series) -> pd.Series:
    labels, codes = column.cat.categories, column.cat.codes.to_numpy()
    points = _scale_points(labels)
    if points is not None:
        return _like(column, np.append(points, np.nan)[codes])
    is_used = np.bincount(codes + 1, minlength=len(labels) + 1)[1:] > 0
    is_used &= np.array([str(label).strip() != "" for label in labels], bool)
    if not is_used.all():
        column = column.cat.set_categories(labels[is_used])
    if is_used.any() and all(re.fullmatch(_PERCENTAGE, str(label)) for label in labels[is_used]):
        return _plain_text(column.astype("str"), "string")
    return column


def _scale_points(labels: pd.Index) -> np.ndarray | None:
    """The numbers behind categories such as "Left", "1", ..., "9", "Right"."""
    if not 5 <= len(labels) <= 101 or labels.dtype.kind != "O":
        return None
    first, *inner, last = map(str, labels)
    if any(re.fullmatch(r"\d+|.*\d.*", end) or _NO_ANSWER.search(end) for end in (first, last)):
        return None
    if not inner[0].isdecimal():
        return None
    points = np.arange(len(labels)) + int(inner[0]) - 1.0
    numbered = [label == f"{point:g}" for label, point in zip(inner, points[1:], strict=False)]
    middle = len(inner) // 2
    return points if all(numbered[:middle] + numbered[middle + 1 :]) else None
