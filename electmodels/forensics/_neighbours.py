"""What the other stations of a station's areas say about it.

Each area differs from the one above it by a Normal step, and each station from its finest area by
another. Passing means and precisions up this tree and down again gives every station's exact
prediction from all the others, so that no station vouches for itself.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse import csr_array

_CELL_SIZES = (512, 64, 8)


class Neighbours:
    """A linear smoother, with each level's variance estimated from ``values``.

    Args:
        levels: Each station's area at each level, numbered from 0, coarse to fine and nested.
        noise: The variance that counting few voters gives each value.

    Attributes:
        doubt: The variance of each station's prediction.
    """

    def __init__(self, levels: Sequence[np.ndarray], values: np.ndarray, noise: np.ndarray) -> None:
        count = len(values)
        tree = [np.zeros(count, int), *levels, np.arange(count)]
        self._steps: list[tuple[csr_array, np.ndarray, np.ndarray]] = []
        siblings, variances = [], []
        means, errors = values, noise
        for children, parents in zip(tree[:0:-1], tree[-2::-1], strict=True):
            parent = np.zeros(len(means), int)
            parent[children] = parents
            variances.append(_step_variance(means, errors, parent))
            weight = 1 / (errors + variances[-1])
            total = np.bincount(parent, weight)
            averaging = csr_array((weight / total[parent], (parent, np.arange(len(parent)))))
            self._steps.append((averaging, parent, weight))
            siblings.append(np.maximum(total[parent] - weight, 0))
            means, errors = averaging @ means, 1 / total

        self._gains = []
        doubt = np.array([1e3])
        for (_, parent, _), precision, variance in zip(
            self._steps[::-1], siblings[::-1], variances[::-1], strict=True
        ):
            self.doubt = 1 / (1 / doubt[parent] + precision)
            self._gains.append((self.doubt / doubt[parent], self.doubt, precision))
            doubt = self.doubt + variance

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """Each row's prediction from the other rows, for every column."""
        means = [columns]
        for averaging, _, _ in self._steps:
            means.append(averaging @ means[-1])
        above = means.pop()
        predicted = np.zeros_like(above)
        for (_, parent, weight), (kept, doubt, precision) in zip(
            self._steps[::-1], self._gains, strict=True
        ):
            own = means.pop()
            predicted = kept[:, None] * predicted[parent]
            predicted += (doubt * (precision + weight))[:, None] * above[parent]
            predicted -= (doubt * weight)[:, None] * own
            above = own
        return predicted


def _step_variance(means: np.ndarray, errors: np.ndarray, parent: np.ndarray) -> float:
    """The restricted maximum likelihood variance of children about their parents."""

    def deviance(log_variance: float) -> float:
        weight = 1 / (errors + np.exp(log_variance))
        total = np.bincount(parent, weight)
        gaps = means - (np.bincount(parent, weight * means) / total)[parent]
        return weight @ gaps**2 - np.log(weight).sum() + np.log(total).sum()

    if len(parent) == parent.max() + 1:  # only children: this level says nothing of its own
        return 1e-6
    return float(np.exp(minimize_scalar(deviance, bounds=(-9, 3), options={"xatol": 0.1}).x))


def with_cells(levels: list[np.ndarray], positions: np.ndarray) -> list[np.ndarray]:
    """The areas, with the finest ones halved by latitude or longitude until they are small."""
    known = ~np.isnan(positions).any(axis=1)
    north, east = np.where(known[:, None], positions, 0).T
    flat = np.array([north, east * np.cos(np.radians(np.median(north[known])))])
    cells = renumbered(2 * (levels[-1] if levels else 0) + known)
    levels = list(levels)
    for size in _CELL_SIZES:
        while True:
            counts = np.bincount(cells)
            gaps = np.array([axis - (np.bincount(cells, axis) / counts)[cells] for axis in flat])
            wider = np.argmax([np.bincount(cells, gap**2) for gap in gaps], axis=0)[cells]
            upper = (np.choose(wider, gaps) > 1e-9) & (counts[cells] > size)
            halved = renumbered(2 * cells + upper)
            if halved.max() == cells.max():
                break
            cells = halved
        if cells.max() > (1.5 * levels[-1].max() if levels else 0):
            levels.append(cells)
    return levels


def renumbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]
