"""From columns of text to numbers, truth values and labels."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, InputError, listing, warn
from electmodels.data._columns import folded
from electmodels.data._numbers import (
    NUMBER_LIKE,
    OTHER_MARK,
    decimal_marks,
    is_missing,
    plain_digits,
    to_numbers,
)

_CODE = r"0[0-9]+|[0-9]{16,}"  # a leading zero, or more digits than a float keeps


def typed(
    cells: pd.DataFrame, *, delimiter: str, decimal: str | None, text: Collection[str]
) -> pd.DataFrame:
    """Type each column but those in ``text``. The work is done once per distinct cell."""
    codes, distinct = {}, {}
    for name, column in cells.items():
        if name not in text:
            codes[name], values = pd.factorize(column)
            distinct[name] = pd.Series(values).str.strip()
    counts = {name: np.bincount(codes[name]) for name in codes}
    plain = {name: plain_digits(values) for name, values in distinct.items()}
    numeric = {name: v for name, v in plain.items() if _is_mostly_numbers(v, counts[name])}
    marks = dict.fromkeys(numeric, decimal) if decimal else decimal_marks(numeric, delimiter)
    table = dict(cells.where(cells != "").items()) if text else dict.fromkeys(cells.columns)
    for name, values in distinct.items():
        if name in numeric:
            values = _numbers(name, numeric[name], marks[name])
        else:
            values = _labels(name, values, counts[name])
        table[name] = values.take(codes[name]).reset_index(drop=True)
    return pd.DataFrame(table)


def tidy_labels(table: pd.DataFrame, text: Collection[str]) -> pd.DataFrame:
    """Trim and unify the text columns of a file that stores its own types."""
    for name, column in table.items():
        if name not in text and pd.api.types.infer_dtype(column) == "string":
            codes, values = pd.factorize(column.fillna(""))
            labels = pd.Series(values, dtype=str).str.strip()
            labels = _one_spelling(name, labels.where(labels != ""), np.bincount(codes))
            table[name] = labels.take(codes).set_axis(table.index)
    return table


def _is_mostly_numbers(values: pd.Series, counts: np.ndarray) -> bool:
    numeric = values.str.fullmatch(NUMBER_LIKE)
    missing = is_missing(values)
    if values.str.fullmatch(_CODE).any() or (
        missing.all() and not is_missing(values, labels=True).all()
    ):
        return False
    return 2 * counts[numeric.to_numpy()].sum() >= counts[~missing].sum()


def _numbers(name: str, values: pd.Series, decimal: str) -> pd.Series:
    numbers = to_numbers(values, decimal)
    infinite = values.str.lower().isin(["inf", "+inf", "-inf"]).to_numpy()
    numbers[infinite] = [float(value) for value in values[infinite]]
    missing = is_missing(values)
    is_word = np.isnan(numbers) & ~missing
    if not is_word.any():
        is_whole = np.isfinite(numbers).all() and (numbers == np.round(numbers)).all()
        return pd.Series(
            numbers.astype(np.int64) if is_whole and np.abs(numbers).max() < 2**53 else numbers
        )
    other_way = values[is_word & ~np.isnan(to_numbers(values, OTHER_MARK[decimal]))]
    if len(other_way):
        raise InputError(
            f"Column {name!r} has {listing(other_way, 3)}, which is no number if the decimal mark "
            f"is '{decimal}'. Correct it, or give decimal= or text=."
        )
    # The words stay, for a model to count by reason; the numbers lose their separators.
    plain = [np.format_float_positional(number, trim="-") for number in numbers]
    return values.where(is_word, pd.Series(plain, dtype=str)).where(~missing)


def _labels(name: str, values: pd.Series, counts: np.ndarray) -> pd.Series:
    missing = is_missing(values, labels=True)
    lower = values.str.lower()
    if lower[~missing].isin(["true", "false"]).all():
        return (
            (lower == "true").astype("boolean").where(~missing)
            if missing.any()
            else lower == "true"
        )
    if (
        (values == "NA").any()
        and values[~missing].str.fullmatch("[A-Z]{2}").all()
        and sum(~missing) > 1
    ):
        missing = missing & (values != "NA").to_numpy()
        warn(DataWarning(f"In {name!r}, 'NA' was kept as a code like the others, not as missing."))
    return _one_spelling(name, values.where(~missing), counts)


def _one_spelling(name: str, labels: pd.Series, counts: np.ndarray) -> pd.Series:
    """Give labels that differ only in case or spaces their commonest spelling."""
    if len(labels) > max(20, 0.5 * counts.sum()):  # names or ids of rows, where case may matter
        return labels
    spellings = pd.Series(counts).groupby(labels, sort=False).sum()
    commonest: dict[str, str] = {}
    for spelling in spellings.sort_values(ascending=False, kind="stable").index:
        commonest.setdefault(folded(spelling), spelling)
    merged = {old: new for old in spellings.index if (new := commonest[folded(old)]) != old}
    recased = [f"{old} as {new}" for old, new in merged.items() if old.split() != new.split()]
    if recased:
        warn(
            DataWarning(
                f"Labels in {name!r} that differ only in letter case were read as one: "
                f"{listing(recased, 3)}. To keep them apart, name the column in text=."
            )
        )
    return labels.where(~labels.isin(list(merged)), labels.map(merged)) if merged else labels
