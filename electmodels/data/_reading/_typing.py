"""From columns of text to numbers, truth values and labels."""

import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from electmodels._errors import DataWarning, InputError, listing, warn
from electmodels.data._numbers import (
    DASHES,
    NUMBER_LIKE,
    OTHER_MARK,
    Mark,
    decimal_marks,
    is_missing,
    own_mark,
    plain_digits,
    to_numbers,
)
from electmodels.data._reading._cells import POOL
from electmodels.data._reading._dashes import settle_dashes
from electmodels.data._reading._grid import TextTable
from electmodels.data._reading._spelling import one_spelling

Codes = Callable[[str], Collection[Any]]  # the cells that the user names, for a column

# A leading zero, or more digits than a float keeps.
_CODE = r"0[0-9]+|0[0-9]+\.[0-9]+|[0-9]{16,}"
_PLAIN = r"^(-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?(e[-+]?[0-9]+)?|NA|)$"
_DITTOS = pa.array(['"', "''", "〃", "”", "„", '-"-', '- " -', "-„-", "-//-", "ditto", "Ditto"])
_SAMPLE = 20_000


def typed(
    source: TextTable,
    *,
    delimiter: str,
    decimal: str | None,
    text: Collection[str],
    missing: Codes,
    zero: Codes,
) -> pd.DataFrame:
    """Type each column but those in ``text``. The work is done once per distinct cell."""
    table: dict[str, Any] = dict.fromkeys(source.columns)
    marks: dict[str, Mark] = {}
    dashes: dict[str, np.ndarray] = {}

    def cells_of(name: str) -> pa.Array:
        cells = _without_dittos(name, source.column(name))
        for named, meaning in ((missing(name), ""), (zero(name), "0")):
            if named:
                is_named = pc.is_in(pc.utf8_trim_whitespace(cells), pa.array(map(str, named)))
                cells = pc.if_else(is_named, meaning, cells, **POOL)
        return cells

    def convert(name: str, cells: pa.Array, mark: str | None) -> None:
        """Without a ``mark``, a column that reads two ways is left for later."""
        encoded = pc.dictionary_encode(cells, **POOL)
        codes = np.asarray(encoded.indices)
        values = pd.Series(pc.utf8_trim_whitespace(encoded.dictionary, **POOL), dtype="str")
        counts, digits = np.bincount(codes), plain_digits(values)
        if digits.str.endswith("%").any():
            digits = digits.str.replace(rf"^({NUMBER_LIKE})\s*%$", r"\1", regex=True)
        if not _is_mostly_numbers(digits, counts) or (not decimal and _are_ids(name, digits)):
            table[name] = _labels(name, values, counts).array.take(codes)
            return
        if not mark:
            marks[name] = own_mark(digits.iloc[:: 1 + len(digits) // _SAMPLE])
            if marks[name].example:
                return
        numbers = _numbers(name, values, digits, mark or marks[name].decimal or ".")
        table[name] = numbers.array.take(codes)
        if (is_dash := digits.isin(DASHES).to_numpy()).any() and numbers.dtype == float:
            dashes[name] = is_dash[codes]

    for name in source.columns:
        if name in text:
            written = pd.Series(source.column(name), dtype="str")
            table[name] = written.where(written != "").array
            continue
        cells = cells_of(name)
        table[name], marks[name] = _plain_numbers(cells, decimal)
        if table[name] is None:
            convert(name, cells, decimal)
    for name, mark in decimal_marks(marks, delimiter).items():
        if table[name] is None:
            convert(name, cells_of(name), mark)
    for name in table:
        codes = [code for code in missing(name) if re.fullmatch(_PLAIN, str(code)) and code != "NA"]
        if codes and name not in text and table[name].dtype.kind in "if":  # 99 is also 99.0
            column = pd.Series(table[name])
            table[name] = column.mask(column.isin(pd.to_numeric(pd.Series(codes)))).array
    return settle_dashes(pd.DataFrame(table, copy=False), dashes)


def _plain_numbers(cells: pa.Array, decimal: str | None) -> tuple[np.ndarray | None, Mark]:
    """The quick way, for a column as programs write it. None where there is any doubt."""

    def occurs(pattern: str) -> bool:
        return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())

    signs = [sign for sign in ".," if pc.any(pc.match_substring(cells, sign)).as_py()]
    if signs == [","]:
        cells = pc.replace_substring(cells, ",", ".", **POOL)
    if len(signs) > 1 or not pc.all(pc.match_substring_regex(cells, _PLAIN)).as_py():
        return None, Mark()
    mark = Mark(signs[0], signs[0]) if signs and occurs(r"\.[0-9]+$") else Mark()
    if mark.decimal and mark.decimal != decimal:
        is_clear = occurs(r"\.([0-9]{1,2}|[0-9]{4,})$|^-?(0|[0-9]{4,})\.[0-9]+$")
        may_be_ids = occurs(r"\.[1-9][0-9]*0$") and not occurs(r"\.0")
        if decimal or may_be_ids or not is_clear:
            return None, Mark()
    is_gap = pc.is_in(cells, pa.array(["", "NA"]))
    numbers = pc.cast(pc.if_else(is_gap, None, cells, **POOL), pa.float64(), **POOL)
    return _narrowest(numbers.to_numpy(zero_copy_only=False, writable=True)), mark


def _narrowest(numbers: np.ndarray) -> np.ndarray:
    is_whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if is_whole else numbers


def _without_dittos(name: str, cells: pa.Array) -> pa.Array:
    is_ditto = pc.is_in(pc.utf8_trim_whitespace(cells, **POOL), _DITTOS)
    if not pc.any(is_ditto).as_py():
        return cells
    warn(DataWarning(f"Ditto marks in {name!r} were read as the cell above. text= keeps them."))
    return pc.fill_null(pc.fill_null_forward(pc.if_else(is_ditto, None, cells)), "")


def _is_mostly_numbers(values: pd.Series, counts: np.ndarray) -> bool:
    numeric = values.str.fullmatch(NUMBER_LIKE)
    missing = is_missing(values)
    if values.str.fullmatch(_CODE).any() or (
        missing.all() and not is_missing(values, labels=True).all()
    ):
        return False
    return 2 * counts[numeric.to_numpy()].sum() >= counts[~missing].sum()


def _are_ids(name: str, values: pd.Series) -> bool:
    """Whether 1.1 and 1.10 are the first and the tenth station of a district."""
    values = values[~is_missing(values)]
    if not values.str.fullmatch(r"[0-9]+\.[1-9][0-9]*").all():
        return False
    twins = values[values.str.endswith("0") & values.str.rstrip("0").isin(values)]
    if len(twins):
        warn(
            DataWarning(
                f"Column {name!r} has both {twins.iloc[0].rstrip('0')} and {twins.iloc[0]}, so it "
                "was kept as text. If they are one number, give decimal='.'."
            )
        )
    return len(twins) > 0


def _numbers(name: str, written: pd.Series, values: pd.Series, decimal: str) -> pd.Series:
    numbers = to_numbers(values, decimal)
    infinite = values.str.lower().isin(["inf", "+inf", "-inf"]).to_numpy()
    numbers[infinite] = [float(value) for value in values[infinite]]
    missing = is_missing(values)
    is_word = np.isnan(numbers) & ~missing
    if not is_word.any():
        is_percentage = written[~missing].str.endswith("%")
        if is_percentage.any() and (numbers[~missing][~is_percentage.to_numpy()] != 0).any():
            warn(DataWarning(f"Only some numbers in {name!r} have a % sign, which was dropped."))
        return pd.Series(_narrowest(numbers))
    other_way = values[is_word & ~np.isnan(to_numbers(values, OTHER_MARK[decimal]))]
    if len(other_way):
        raise InputError(
            f"Column {name!r} has {listing(other_way, 3)}, which is no number if the decimal mark "
            f"is '{decimal}'. Correct it, or give decimal= or text=."
        )
    # The words stay, for a model to count by reason; the numbers lose their separators.
    plain = [np.format_float_positional(number, trim="-") for number in numbers]
    as_written = is_word | (values.str.fullmatch(r"[-+0-9.eE]+") & (decimal == "."))
    return written.where(as_written, pd.Series(plain, dtype=str)).where(~missing)


def _labels(name: str, values: pd.Series, counts: np.ndarray) -> pd.Series:
    missing = is_missing(values, labels=True)
    lower = values.str.lower()
    if lower[~missing].isin(["true", "false"]).all():
        return (
            (lower == "true").astype("boolean").where(~missing)
            if missing.any()
            else lower == "true"
        )
    # Namibia or Naples among codes of two letters, and a province among names in capitals.
    for label, others in (("NA", "[A-Z]{2}"), ("NAN", r"[^a-z]*[A-Z]{2}[^a-z]*")):
        is_label = (values == label).to_numpy()
        if is_label.any() and sum(~missing) > 1 and values[~missing].str.fullmatch(others).all():
            missing = missing & ~is_label
            warn(DataWarning(f"In {name!r}, {label!r} was kept like the others, not as missing."))
    return one_spelling(name, values.where(~missing), counts)
