"""Whether a dash among numbers means zero or nothing."""

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, listing, warn

_MOST_COLUMNS = 400
_ROWS_TRIED = 20


def settle_dashes(table: pd.DataFrame, dashes: dict[str, np.ndarray]) -> pd.DataFrame:
    """A dash is 0 in counts that never show a 0, if the rows add up that way. Else it is a gap."""
    if not dashes:
        return table
    counts = [
        name
        for name, column in table.items()
        if column.dtype.kind in "if" and not ((column % 1 > 0) | (column < 0)).any()
    ]
    doubtful = [name for name in dashes if name in counts and not (table[name] == 0).any()]
    zeros = [name for name in doubtful if _adds_up(table[counts], name, dashes[name])]
    for name in zeros:
        filled = table[name].mask(dashes[name], 0)
        table[name] = filled if filled.hasnans else filled.astype(np.int64)
    if zeros:
        warn(DataWarning(f"A dash in {listing(zeros, 4)} was read as 0, since the rows add up so."))
    if gaps := [name for name in doubtful if name not in zeros]:
        warn(
            DataWarning(
                f"A dash in {listing(gaps, 4)} was read as missing. If it means none, give "
                "zero='-'; if not, missing='-'."
            )
        )
    return table


def _adds_up(counts: pd.DataFrame, name: str, is_dash: np.ndarray) -> bool:
    """Whether this column and its neighbours sum to another, in rows with a dash and without."""
    values = counts.iloc[:, :_MOST_COLUMNS]
    if name not in values:
        return False
    rows = [*np.flatnonzero(is_dash)[:_ROWS_TRIED], *np.flatnonzero(values[name] > 0)[:_ROWS_TRIED]]
    # One number for each column, which adds up where all of its rows do.
    keys = (np.arange(len(rows)) * 7919 + 104_729) @ values.iloc[rows].fillna(0).to_numpy(np.int64)
    position, running = values.columns.get_loc(name), np.r_[0, np.cumsum(keys)]
    sums = running[position + 1 :, None] - running[: position + 1]
    return bool(np.isin(sums[sums > keys[position]], keys).any())
