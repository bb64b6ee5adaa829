"""The ``params`` that a user gives to ``simulate``, and that a simulated table records."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, listing, unknown


def parameter_values(
    params: Any,
    names: Sequence[str],
    *,
    default: float | None = None,
    optional: Collection[str] = (),
) -> np.ndarray:
    """A number for each name, in order. Only an ``optional`` one may be NaN."""
    if not isinstance(params, pd.Series | Mapping):
        raise InputError(
            f"params must be a fit's params or a dict by name, not {type(params).__name__}."
        )
    given = dict(params.items())
    for name in given:
        if name not in names:
            raise unknown("parameter", name, names)
    if default is None and (absent := [name for name in names if name not in given]):
        raise InputError(f"params lacks a value for {listing(absent, most=12)}.")
    entries = pd.Series([given.get(name, default) for name in names], list(names), object)
    values = pd.to_numeric(entries, errors="coerce").astype(float)
    wrong = ~np.isfinite(values) & ~(entries.isna() & entries.index.isin(list(optional)))
    if wrong.any():
        raise InputError(f"params needs a finite number for {listing(values.index[wrong])}.")
    return values.to_numpy(copy=True)


def with_params(table: pd.DataFrame, names: Sequence[str], values: Any) -> pd.DataFrame:
    table.attrs = {"params": dict(zip(names, np.asarray(values).tolist(), strict=True))}
    return table
