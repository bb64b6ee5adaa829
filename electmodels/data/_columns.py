"""Checked access to the columns of a user's table."""

import itertools
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, InputError, unknown
from electmodels.data._labels import with_aliases
from electmodels.data._values import ALREADY_PLAIN, as_numbers, plain_column


def as_table(table: Any, what: str = "The data") -> pd.DataFrame:
    """A pandas table with one row of headers, from a pandas, Polars or Arrow one."""
    if type(table).__name__ == "LazyFrame":
        table = table.collect()
    is_foreign = hasattr(table, "__arrow_c_stream__") and hasattr(table, "schema")
    if is_foreign and not isinstance(table, pd.DataFrame):
        import pyarrow

        table = pyarrow.table(table).to_pandas(integer_object_nulls=True)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{what} must be a pandas DataFrame, or a Polars or Arrow table, not "
            f"{type(table).__name__}. electmodels.read_table reads one from a file."
        )
    if table.columns.nlevels == 1:
        return table
    # As after a pivot. A header that all columns share, or that is blank, tells none apart.
    headers = [
        ["" if re.match("Unnamed: |$", str(part)) else str(part) for part in header]
        for header in table.columns
    ]
    telling = [len(set(level)) > 1 for level in zip(*headers, strict=True)]
    names = [" ".join(filter(None, itertools.compress(header, telling))) for header in headers]
    return table.set_axis([n or " ".join(h) for n, h in zip(names, headers, strict=True)], axis=1)


def folded(label: object) -> str:
    """A header or label without its letter case and stray spaces."""
    return " ".join(str(label).split()).casefold()


def label_key(label: object) -> str:
    """What two spellings of one label share. A blank in a column turns its 1 into 1.0."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", folded(label))


def matched_columns(table: pd.DataFrame, names: Iterable[Hashable | None]) -> pd.DataFrame:
    """The table, also under those ``names`` that differ from a header only in case or spaces.

    A model calls this first, with every column that its arguments and formulas name.
    """
    absent = [name for name in names if isinstance(name, str) and name not in table.columns]
    aliases = {}
    for name in absent:
        headers = [header for header in table.columns if folded(header) == folded(name)]
        if len(headers) == 1:
            aliases[name] = headers[0]
    if not aliases:
        return table
    added = pd.DataFrame({name: table[header] for name, header in aliases.items()})
    matched = pd.concat([table, added], axis=1)
    matched.attrs = with_aliases(table.attrs, aliases)
    return matched


def require_columns(table: pd.DataFrame, names: Iterable[Hashable]) -> None:
    for name in names:
        if not isinstance(name, Hashable) or name not in table.columns:
            raise unknown("column", name, table.columns)
        if not table.columns.is_unique and list(table.columns).count(name) > 1:
            raise InputError(f"The table has more than one column named {name!r}.")


def as_names(names: str | Sequence[str]) -> list[str]:
    """One column name or several, as a list."""
    return list(names) if pd.api.types.is_list_like(names) else [names]  # type: ignore[list-item]


def plain_columns(table: pd.DataFrame, names: Iterable[Hashable]) -> pd.DataFrame:
    """These columns alone, each as ``plain_column`` gives it."""
    names = list(dict.fromkeys(names))
    table = matched_columns(table, names)
    require_columns(table, names)
    chosen = table[names]
    if all(dtype in ALREADY_PLAIN for dtype in chosen.dtypes):
        return chosen
    columns = {name: plain_column(table[name]).array for name in names}
    plain = pd.DataFrame(columns, table.index, copy=False)
    plain.attrs = table.attrs
    return plain


def with_columns(table: pd.DataFrame, columns: Mapping[Any, Any]) -> pd.DataFrame:
    """``assign``, for names that need not be text."""
    table = table.copy(deep=False)
    for name, values in columns.items():
        table[name] = values
    return table


def numeric_column(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column as floats, NaN where missing. Text or infinity is an error."""
    table = matched_columns(table, [name])
    require_columns(table, [name])
    return as_numbers(table[name])


def weight_column(table: pd.DataFrame, name: str | None) -> np.ndarray:
    """Survey weights, NaN where missing, or ones where there is no column."""
    if name is None:
        return np.ones(len(table))
    weights = numeric_column(table, name)
    if (weights < 0).any() or not (weights > 0).any():
        raise InputError(f"The weights in {name!r} must not be negative, and not all zero.")
    return weights


def exclusion_reasons(rules: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each row's first reason to be left out, or "" for a row that is used."""
    return np.select(list(rules.values()), np.array(list(rules), dtype=object), default="")


def count_reasons(reasons: np.ndarray) -> dict[str, int]:
    names, counts = np.unique(reasons[reasons != ""], return_counts=True)
    return {str(name): int(count) for name, count in zip(names, counts, strict=True)}


def dropped_warnings(dropped: Mapping[str, int], noun: str = "rows") -> list[DataWarning]:
    if not dropped:
        return []
    reasons = "; ".join(f"{count:,} with {reason}" for reason, count in dropped.items())
    return [DataWarning(f"Left out {sum(dropped.values()):,} of the {noun}: {reasons}.")]


def group_rows(table: pd.DataFrame, by: str | Sequence[str]) -> tuple[pd.Index, list[np.ndarray]]:
    """The sorted labels of the groups, and each one's row positions. Missing is a label too."""
    names = as_names(by)
    if not names:
        raise InputError("Name at least one column to group by.")
    table = plain_columns(table, names).reset_index(drop=True)
    groups = table.groupby(names, dropna=False, observed=True)
    sizes = groups.size()
    order = np.argsort(groups.ngroup().to_numpy(), kind="stable")
    return sizes.index, np.split(order, np.cumsum(sizes.to_numpy())[:-1])
