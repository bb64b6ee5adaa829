"""Checked access to the columns of a user's table."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, InputError, listing, unknown


def require_table(table: object, what: str = "The data") -> None:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{what} must be a pandas DataFrame, not {type(table).__name__}. "
            "electmodels.read_table reads one from a file."
        )


def folded(label: object) -> str:
    """A header or label without its letter case and stray spaces."""
    return " ".join(str(label).split()).casefold()


def matched_columns(table: pd.DataFrame, names: Iterable[Hashable | None]) -> pd.DataFrame:
    """The table, also under those ``names`` that differ from a header only in case or spaces.

    A model calls this first, with every column that its arguments and formulas name.
    """
    absent = [name for name in names if isinstance(name, str) and name not in table.columns]
    aliases = {}
    for name in absent:
        headers = [header for header in table.columns if folded(header) == folded(name)]
        if len(headers) == 1:
            aliases[name] = table[headers[0]]
    return pd.concat([table, pd.DataFrame(aliases)], axis=1) if aliases else table


def require_columns(table: pd.DataFrame, names: Iterable[Hashable]) -> None:
    for name in names:
        if not isinstance(name, Hashable) or name not in table.columns:
            raise unknown("column", name, table.columns)
        if list(table.columns).count(name) > 1:
            raise InputError(f"The table has more than one column named {name!r}.")


def as_names(names: str | Sequence[str]) -> list[str]:
    """One column name or several, as a list."""
    return list(names) if pd.api.types.is_list_like(names) else [names]  # type: ignore[list-item]


def numeric_column(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column as floats, NaN where missing. Text or infinity is an error."""
    table = matched_columns(table, [name])
    require_columns(table, [name])
    column = table[name]
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    unreadable = ~np.isfinite(numbers) & column.notna().to_numpy()
    if unreadable.any():
        raise InputError(
            f"Column {name!r} must hold finite numbers, but has "
            f"{listing(column[unreadable].unique())} (first in row {table.index[unreadable][0]})."
        )
    return numbers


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
    table = matched_columns(table, names)
    require_columns(table, names)
    groups = table[names].reset_index(drop=True).groupby(names, dropna=False, observed=True)
    sizes = groups.size()
    order = np.argsort(groups.ngroup().to_numpy(), kind="stable")
    return sizes.index, np.split(order, np.cumsum(sizes.to_numpy())[:-1])
