"""Intervals for any function of the parameters, by the delta method or from draws."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_level, unknown
from electmodels._runtime import float64
from electmodels.fitting._covariance import transformed_covariance
from electmodels.results._estimate import Estimate, draws_table, row_estimate, wald_table

Function = Callable[[Mapping[str, Any]], Any]
_ENTRY = re.compile(r"(.+)\[(\d+(?:, \d+)*)\]")
_STEP = 1e-4  # in standard errors


class _Parameters(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise unknown("parameter", name, self)


@float64
def quantity(
    function: Function,
    level: float,
    point: pd.Series | None,
    *,
    covariance: np.ndarray | None = None,
    draws: pd.DataFrame | None = None,
) -> Estimate | pd.DataFrame:
    """From ``draws`` if there are any, about the ``point`` or else their mean."""
    check_level(level)
    if not callable(function):
        raise InputError(f"Give a function of the parameters, not {function!r:.60}.")
    first = point if point is not None else pd.DataFrame(draws).iloc[0]
    names, arrays = list(first.index), _arrays(first.index)

    def at(values: np.ndarray) -> Any:
        by_name = _Parameters(zip(names, values.tolist(), strict=True))
        by_name.update({site: values[places] for site, places in arrays.items()})
        return function(by_name)

    def numbers(values: np.ndarray) -> np.ndarray:
        found = at(values)
        return np.ravel(list(found.values()) if isinstance(found, Mapping) else found).astype(float)

    centre = first.to_numpy(float)
    example, estimate = at(centre), numbers(centre)
    index = list(example.keys()) if isinstance(example, Mapping | pd.Series) else None
    if draws is not None:
        values = np.array([numbers(row) for row in draws.to_numpy()])
        table = draws_table(values, index, level, None if point is None else estimate)
    else:
        assert covariance is not None
        errors = np.sqrt(np.diag(covariance))
        steps = _STEP * np.where(errors > 0, errors, np.maximum(np.abs(np.nan_to_num(centre)), 1))
        slopes = [(numbers(centre + move) - numbers(centre - move)) / 2 for move in np.diag(steps)]
        variances = np.diag(transformed_covariance(np.transpose(slopes) / steps, covariance))
        table = wald_table(estimate, np.sqrt(np.maximum(variances, 0)), index, level)
    return table if index or np.ndim(example) else row_estimate(table, level)


def _arrays(names: pd.Index) -> dict[str, np.ndarray]:
    """For names such as "beta[0]", the positions that make up the array "beta"."""
    entries: dict[str, dict[tuple[int, ...], int]] = {}
    for position, name in enumerate(names):
        if match := _ENTRY.fullmatch(str(name)):
            entries.setdefault(match[1], {})[tuple(map(int, match[2].split(", ")))] = position
    shapes = {site: tuple(last + 1 for last in max(own)) for site, own in entries.items()}
    return {
        site: np.reshape(list(own.values()), shapes[site])
        for site, own in entries.items()
        if list(own) == list(np.ndindex(shapes[site])) and site not in names
    }
