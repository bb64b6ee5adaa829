"""Units as arrays, and small weighted samples that stand in for many."""

from typing import Annotated, NamedTuple

import numpy as np

from electmodels.fitting._batching import pad_rows


class Units(NamedTuple):
    """Checked counts as floats, standardised covariates, and how many units each row stands for.

    ``offsets`` are known shifts of each unit's two centres and two log scales, as four columns.
    """

    eligible: Annotated[np.ndarray, "unit"]
    valid: Annotated[np.ndarray, "unit"]
    leader: Annotated[np.ndarray, "unit"]
    covariates: Annotated[np.ndarray, "unit term"]
    weight: Annotated[np.ndarray, "unit"]
    offsets: Annotated[np.ndarray, "unit 4"] | None = None

    @property
    def shifts(self) -> np.ndarray:
        return np.zeros((len(self.eligible), 4)) if self.offsets is None else self.offsets

    def take(self, rows: slice | np.ndarray) -> "Units":
        return Units._make(None if column is None else column[rows] for column in self)

    def padded(self, size: int) -> "Units":
        """With copies of the last unit that have no weight."""
        columns = (*self[:4], self.weight, self.shifts)
        padded = Units(*(pad_rows(column, size) for column in columns))
        return padded._replace(weight=pad_rows(self.weight, size, 0))

    def canonical_order(self) -> np.ndarray:
        """An order that the table's own does not affect, in which similar units lie together."""
        band = np.floor(32 * self.valid / self.eligible)
        return np.lexsort(
            (*self.covariates.T, self.valid, self.eligible, self.leader / self.valid, band)
        )

    def sample(self, importance: np.ndarray, size: int) -> "Units":
        """About ``size`` evenly spaced units, with chances in proportion to their importance."""
        chance = np.zeros(len(importance))
        for _ in range(10):  # units that are certain to be taken pass their surplus to the rest
            certain = chance >= 1
            scale = (size - certain.sum()) / importance[~certain].sum()
            chance = np.where(certain, 1, np.minimum(importance * scale, 1))
        rows = np.flatnonzero(np.diff(np.floor(np.cumsum(np.r_[0.5, chance]))))[:size]
        return self.take(rows)._replace(weight=self.weight[rows] / chance[rows])
