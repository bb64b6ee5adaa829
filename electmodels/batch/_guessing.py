"""The columns that the fraud command takes when it is not told."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from electmodels._errors import InputError
from electmodels.data._columns import folded
from electmodels.data._counts import count_column

_AREAS = [
    *("state", "region", "province", "oblast", "department", "county", "constituency", "riding"),
    *("district", "municipality", "city", "town", "commune", "township", "parish", "ward"),
    *("village", "locality", "place"),
]
_POSITIONS = [("lat", "lon"), ("lat", "lng"), ("lat", "long"), ("latitude", "longitude")]
_NO_PARTY = (
    r"(?:^|[\W_])(?:id|code|no\.|nr|number|unit|station|precinct|invalid|spoil\w*|rejected|null|"
    r"void|ballots?|total|year|round)(?:$|[\W_])"
)
_TOLERANCE = 0.01  # the share of rows in which the parties may exceed the valid votes
_LEAST_EXPLAINED = 0.8  # of the votes that the named parties leave


def party_columns(
    table: pd.DataFrame, valid: str, named: Sequence[str], taken: Sequence[str]
) -> list[str]:
    """The named parties, and further columns if with them the parties plainly add up to ``valid``.

    Largest first, a column joins if it fits into what is left of the valid votes in nearly every
    row. Small parties may be missing, so the sum need not be exact.
    """
    total = count_column(table, valid)[0]
    rows = total > 0
    left = (total - np.nansum([count_column(table, name)[0] for name in named], axis=0))[rows]
    spoken_for = {folded(name) for name in [valid, *named, *taken]}
    candidates = {}
    for name in table.columns[~table.columns.duplicated(keep=False)]:
        if folded(name) not in spoken_for and (votes := _votes(table, name, total)) is not None:
            candidates[name] = votes[rows]
    found, unexplained = [], left.sum()
    while fitting := [n for n, votes in candidates.items() if np.mean(votes > left) <= _TOLERANCE]:
        found.append(max(fitting, key=lambda name: candidates[name].sum()))
        left = left - candidates.pop(found[-1])
    return [*named, *found] if left.sum() <= (1 - _LEAST_EXPLAINED) * unexplained else list(named)


def _votes(table: pd.DataFrame, name: str, total: np.ndarray) -> np.ndarray | None:
    """The column's counts, unless it is plainly a label, a flag or some other count."""
    if re.search(_NO_PARTY, folded(name)) or folded(name) in _AREAS:
        return None
    try:
        votes = np.nan_to_num(count_column(table, name)[0])
    except InputError:
        return None
    known = ~np.isnan(total)
    if len(np.unique(votes)) < 3 or total[known].std() == 0:
        return votes if votes.max() > 1 and votes.std() > 0 else None
    # Votes differ from one row to the next, where the code of an area repeats or counts up.
    steps = np.diff(votes)[votes[1:] > 1]
    return None if len(steps) and np.isin(steps, (0, 1)).mean() > 0.8 else votes


def area_columns(table: pd.DataFrame, also: Sequence[str]) -> list[str]:
    """Those of ``also``, and columns with an area's usual English name, coarse to fine."""
    ranks = dict.fromkeys(map(folded, also), _AREAS.index("district"))
    ranks |= {name: rank for rank, name in enumerate(_AREAS)}
    headers = table.columns[~table.columns.duplicated(keep=False)]
    ordered: list[str] = []
    for name in sorted((h for h in headers if folded(h) in ranks), key=lambda h: ranks[folded(h)]):
        # Usage differs: a region can lie within a state, or hold several.
        inner = (n for n, other in enumerate(ordered) if _lies_within(table, other, name))
        ordered.insert(next(inner, len(ordered)), name)
    return ordered


def _lies_within(table: pd.DataFrame, inner: str, outer: str) -> bool:
    pairs = table[[inner, outer]].drop_duplicates()
    return pairs[inner].is_unique and not pairs[outer].is_unique


def named_columns(table: pd.DataFrame, *choices: Sequence[str]) -> list[str] | None:
    """The first of the choices whose columns are all there."""
    headers = set(map(folded, table.columns))
    return next((list(names) for names in choices if headers.issuperset(names)), None)


def position_columns(table: pd.DataFrame) -> list[str] | None:
    return named_columns(table, *_POSITIONS)


def station_names(table: pd.DataFrame) -> pd.Series:
    """A column that names the stations, or else the rows' numbers from 1."""
    for number, header in enumerate(table.columns):
        if re.fullmatch(
            r"(polling.)?(unit|station|precinct).?(id|name|number|code)?|id", folded(header)
        ):
            return table.iloc[:, number]
    return pd.Series(np.arange(len(table)) + 1, table.index, name="Row")
