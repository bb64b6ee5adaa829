"""Columns of counts, as election commissions publish them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from electmodels._errors import InputError, listing
from electmodels.data._columns import folded, matched_columns, require_columns
from electmodels.data._numbers import DASHES, is_missing, plain_digits, to_numbers
from electmodels.data._values import as_numbers, is_categorical, plain_column

_MOST_CANDIDATES = 1000
_REPEATED = 0.9  # the least share of rows whose station has others, in a long table


def count_column(table: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The counts, NaN where missing or a word, and which cells hold a word such as "Void"."""
    table = matched_columns(table, [name])
    require_columns(table, [name])
    column = plain_column(table[name])
    if column.dtype.kind == "M":
        raise InputError(f"Column {name!r} holds dates, not counts.")
    if is_categorical(column):
        cells = plain_digits(column.astype("str").fillna("").str.strip())
        counts = np.where(cells.isin(DASHES), 0, to_numbers(cells, decimal="."))
        is_word = np.isnan(counts) & ~is_missing(cells)
        if is_word.any() and np.isnan(counts).all():
            raise InputError(f"Column {name!r} holds no counts, only {listing(cells.unique(), 3)}.")
    else:
        is_infinite = np.isinf(column.to_numpy(float, na_value=np.nan))
        counts = np.where(is_infinite, np.inf, as_numbers(column.mask(is_infinite)))
        is_word = np.zeros(len(column), bool)
    # A count rebuilt as a share times a total is whole but for rounding error.
    counts = np.where(np.isclose(counts, counts.round(), 3e-7, 1e-9), counts.round(), counts) + 0.0
    advice = "If the point separates thousands, read the file with thousands='.'."
    for fault, wrong, hint in [
        ("an infinite", np.isinf(counts), ""),
        ("a negative", counts < 0, "If that is a code for missing, name it in missing=."),
        ("a fractional", counts > np.floor(counts), advice),
    ]:
        if wrong.any():
            raise InputError(
                f"Column {name!r} has {fault} count: {counts[wrong][0]:g} in row "
                f"{table.index[wrong][0]} ({wrong.sum():,} such rows in all). {hint}".strip()
            )
    return counts, is_word


def refuse_long_form(
    table: pd.DataFrame, eligible: str, valid: str, parties: Sequence[str]
) -> None:
    """With a row for each station and candidate, every station would be counted several times."""
    table = matched_columns(table, [eligible, valid, *parties])
    if eligible not in table or valid not in table or table.columns.has_duplicates:
        return
    # A value that repeats takes at least two rows, so this rules most tables out cheaply.
    if len(pd.unique(table[eligible])) > (1 - _REPEATED / 2) * len(table):
        return
    stations = table.groupby([eligible, valid], observed=True, dropna=False).ngroup()
    if stations.duplicated(keep=False).mean() < _REPEATED:
        return
    codes = {name: _codes(column) for name, column in table.items()}
    absent = {folded(party) for party in parties if party not in table}
    for name, candidates in codes.items():
        sizes = np.bincount(candidates)
        if name in (eligible, valid, *parties) or not 2 <= len(sizes) <= _MOST_CANDIDATES:
            continue
        if absent:
            is_long = absent <= {folded(label) for label in table[name].unique()}
        else:
            two = [candidates == code for code in np.argsort(-sizes, kind="stable")[:2]]
            is_long = _share_their_stations(table, stations, two, valid, parties[0])
        if is_long:
            first, fixed = np.unique(candidates, return_index=True)[1], (eligible, valid)
            varying = [n for n in codes if (codes[n] != codes[n][first][candidates]).any()]
            by_station = pd.DataFrame(codes).groupby(stations.to_numpy()).nunique().mean()
            numbers = [n for n in varying if n not in fixed and table[n].dtype.kind in "iuf"]
            votes = max(numbers, key=by_station.get, default="votes") if absent else parties[0]
            index = [n for n in varying if n != votes and (n not in numbers or by_station[n] < 1.5)]
            raise InputError(
                f"The returns are in long form, with a row for each station and {name!r}. Give "
                f"each station one row, and name the leader by its {name!r}: table.pivot(index="
                f"{index!r}, columns={name!r}, values={votes!r}).reset_index()"
            )


def _codes(column: pd.Series) -> np.ndarray:
    return pd.factorize(column.astype(str) if column.dtype == object else column, False, False)[0]


def _share_their_stations(
    table: pd.DataFrame, stations: pd.Series, two: list[np.ndarray], valid: str, party: str
) -> bool:
    """Whether two sets of rows have the same registers and totals, and divide those votes."""
    most, fewer = (np.bincount(stations[rows], minlength=stations.max() + 1) for rows in two)
    if np.count_nonzero(fewer) < 10 or np.minimum(most, fewer).sum() < 0.98 * fewer.sum():
        return False
    votes, totals = (np.nan_to_num(count_column(table, name)[0]) for name in (party, valid))
    are_copies = np.array_equal(np.sort(votes[two[0]]), np.sort(votes[two[1]]))
    return not are_copies and votes[two[0] | two[1]].sum() <= totals[two[0]].sum()
