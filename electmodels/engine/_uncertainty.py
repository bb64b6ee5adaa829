"""Intervals for any function of the parameters, by the delta method or from draws."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd

from electmodels._errors import check_level
from electmodels._runtime import float64
from electmodels._types import Array, Tree
from electmodels.fitting._batching import map_in_chunks
from electmodels.results._estimate import draws_table, symmetric_in, wald_table

_STEP = 1e-5
_MOST_VALUES = 20_000_000  # draws are thinned to hold no more values than this at once,
_FEWEST_DRAWS = 200  # but never below this


@dataclass(frozen=True)
class Quantity:
    """``function(layout, position, *arrays, *sizes)``, in a form that compiles once."""

    function: Callable[..., Array]
    layout: Hashable
    sizes: tuple[int, ...] = ()

    def __call__(self, position: Tree, arrays: tuple[Tree, ...]) -> Array:
        return self.function(self.layout, position, *arrays, *self.sizes)


def evaluated(quantity: Quantity, positions: Tree, arrays: tuple[Tree, ...]) -> np.ndarray:
    """At each row of ``positions``, as (position, value)."""
    longest = max(max(np.shape(leaf), default=1) for leaf in jax.tree.leaves(arrays))
    values = map_in_chunks(quantity, positions, arrays, bytes_per_item=200 * longest, cpu_chunk=16)
    return values.reshape(len(values), -1)


@dataclass(frozen=True)
class Uncertainty:
    """An estimated ``position`` with its ``covariance`` or its resamples, or posterior draws alone.

    A position alone gives tables of estimates alone.

    Attributes:
        draws: Resamples or posterior draws, as (draw, coordinate).
    """

    position: np.ndarray | None = None
    covariance: np.ndarray | None = None
    draws: np.ndarray | None = None

    @property
    def size(self) -> int:
        return np.shape(self.draws if self.position is None else self.position)[-1]  # type: ignore[arg-type]

    @float64
    def estimate(self, quantity: Quantity, arrays: tuple[Tree, ...]) -> np.ndarray:
        """The quantity's values at the estimate, or their mean over some posterior draws."""
        points = self._thinned(_FEWEST_DRAWS) if self.position is None else self.position[None]
        return evaluated(quantity, points, arrays).mean(axis=0)

    @float64
    def table(
        self,
        quantity: Quantity,
        arrays: tuple[Tree, ...],
        index: pd.Index,
        level: float,
        *,
        is_probability: bool = False,
    ) -> pd.DataFrame:
        """A row for each label, from the quantity's leading values; the rest are padding."""
        check_level(level)

        def values_at(positions: np.ndarray) -> np.ndarray:
            return evaluated(quantity, positions, arrays)[:, : len(index)]

        if self.draws is not None:
            kept = self._thinned(max(_MOST_VALUES // len(index), _FEWEST_DRAWS))
            centre = None if self.position is None else values_at(self.position[None])
            return draws_table(values_at(kept), index, level, centre)

        assert self.position is not None
        if self.covariance is None:
            return pd.DataFrame({"estimate": values_at(self.position[None])[0]}, index)
        size = len(self.position)
        steps = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        values = values_at(self.position + steps)
        estimate, slopes = values[0], (values[1 : size + 1] - values[size + 1 :]) / (2 * _STEP)
        variance = np.sum(slopes * (np.nan_to_num(self.covariance) @ slopes), axis=0)
        undetermined = (slopes[np.isnan(np.diag(self.covariance))] != 0).any(axis=0)
        error = np.where(undetermined, np.nan, np.sqrt(np.maximum(variance, 0)))
        table = wald_table(estimate, error, index, level)
        return symmetric_in("logit", table) if is_probability else table

    def _thinned(self, most: int) -> np.ndarray:
        assert self.draws is not None
        count = min(len(self.draws), most)
        return self.draws[np.linspace(0, len(self.draws) - 1, count).round().astype(int)]
