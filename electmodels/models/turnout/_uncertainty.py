"""Intervals for any function of the parameters, from posterior draws or by the delta method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import check_level
from electmodels._runtime import float64
from electmodels.fitting._batching import map_in_chunks
from electmodels.models.turnout._arrays import Layout
from electmodels.results._estimate import draws_table, symmetric_in, wald_table

_STEP = 1e-5
_MOST_VALUES = 20_000_000  # draws are thinned to hold no more values than this at once,
_FEWEST_DRAWS = 200  # but never below this


@dataclass(frozen=True)
class Quantity:
    """``function(layout, position, *arrays, *sizes)``, in a form that compiles once."""

    function: Callable[..., Any]
    layout: Layout
    sizes: tuple[int, ...] = ()

    def __call__(self, position: Any, arrays: tuple[Any, ...]) -> Any:
        return self.function(self.layout, position, *arrays, *self.sizes)


@dataclass(frozen=True)
class Uncertainty:
    """Posterior draws as rows of ``positions``, or one estimate with its ``covariance``."""

    positions: np.ndarray
    covariance: np.ndarray | None = None

    @float64
    def table(
        self,
        quantity: Quantity,
        arrays: tuple[Any, ...],
        index: pd.Index,
        level: float,
        *,
        is_probability: bool = False,
    ) -> pd.DataFrame:
        """A row for each label, from the quantity's leading values; the rest are padding."""
        check_level(level)

        def values_at(positions: np.ndarray) -> np.ndarray:
            completions = len(arrays[0].survey.truth)
            values = map_in_chunks(
                quantity, positions, arrays, bytes_per_item=200 * completions, cpu_chunk=16
            )
            return values.reshape(len(positions), -1)[:, : len(index)]

        if self.covariance is None:
            count = min(len(self.positions), max(_MOST_VALUES // len(index), _FEWEST_DRAWS))
            kept = np.linspace(0, len(self.positions) - 1, count).round().astype(int)
            return draws_table(values_at(self.positions[kept]), index, level)

        size = len(self.positions)
        steps = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        values = values_at(self.positions + steps)
        estimate, slopes = values[0], (values[1 : size + 1] - values[size + 1 :]) / (2 * _STEP)
        variance = np.sum(slopes * (np.nan_to_num(self.covariance) @ slopes), axis=0)
        undetermined = (slopes[np.isnan(np.diag(self.covariance))] != 0).any(axis=0)
        error = np.where(undetermined, np.nan, np.sqrt(np.maximum(variance, 0)))
        table = wald_table(estimate, error, index, level)
        return symmetric_in("logit", table) if is_probability else table
