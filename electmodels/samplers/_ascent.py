"""Climbing from many points at once, and measuring the shape of a peak.

These run in NumPy around one compiled density. A compiled optimiser would cost seconds of
compilation, and would keep evaluating a thousand finished climbs until the last one ends.
"""

import numpy as np

from electmodels._errors import InputError
from electmodels.samplers._terrain import Terrain

_MEMORY = 8
_NEGLIGIBLE_GAIN = 1e-4


@np.errstate(all="ignore")
def climb(
    terrain: Terrain, starts: np.ndarray, root: np.ndarray, first_steps: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """L-BFGS from each row, in the units of ``root``. Gives the ends and their heights.

    A step is at most four times the one before, so that a climb stays in the basin where it began.
    """
    points = starts.copy()
    heights, slopes = terrain.slopes(points, root)
    directions = _with_length(slopes, np.broadcast_to(first_steps, len(points)))
    moves, bends = np.zeros((2, len(points), _MEMORY, terrain.size))
    active = np.flatnonzero(np.isfinite(heights) & slopes.any(axis=1))
    for _ in range(min(60 + 4 * terrain.size, 200)):
        if not len(active):
            break
        trials = points[active] + directions[active] @ root.T
        new_heights, new_slopes = terrain.slopes(trials, root)
        rose = new_heights > heights[active]
        directions[active[~rose]] /= 4

        up = active[rose]
        move, bend = directions[up], slopes[up] - new_slopes[rose]
        points[up], heights[up], slopes[up] = trials[rose], new_heights[rose], new_slopes[rose]
        is_concave = np.vecdot(move, bend) > 1e-10 * _norm(move) * _norm(bend)
        for history, latest in ((moves, move), (bends, bend)):
            shifted = np.concatenate([history[up, 1:], latest[:, None]], axis=1)
            history[up] = np.where(is_concave[:, None, None], shifted, 0)
        newton = _quasi_newton(slopes[up], moves[up], bends[up])
        directions[up] = np.where(
            is_concave[:, None],
            _with_length(newton, np.minimum(_norm(newton), 4 * _norm(move))),
            _with_length(slopes[up], 2 * _norm(move)),
        )
        active = active[np.vecdot(slopes[active], directions[active]) > _NEGLIGIBLE_GAIN]
    return points, heights


def _quasi_newton(slopes: np.ndarray, moves: np.ndarray, bends: np.ndarray) -> np.ndarray:
    products = np.vecdot(moves, bends)
    inverses = np.where(products > 0, 1 / products, 0)
    direction, shares = slopes.copy(), np.zeros_like(products)
    for age in reversed(range(_MEMORY)):
        shares[:, age] = inverses[:, age] * np.vecdot(moves[:, age], direction)
        direction -= shares[:, age, None] * bends[:, age]
    direction *= (products[:, -1] / np.vecdot(bends[:, -1], bends[:, -1]))[:, None]
    for age in range(_MEMORY):
        excess = shares[:, age] - inverses[:, age] * np.vecdot(bends[:, age], direction)
        direction += excess[:, None] * moves[:, age]
    return direction


def _norm(rows: np.ndarray) -> np.ndarray:
    return np.linalg.norm(rows, axis=-1)


def _with_length(rows: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return rows * (lengths / np.maximum(_norm(rows), 1e-300))[:, None]


def shape_at(terrain: Terrain, point: np.ndarray, height: float, root: np.ndarray) -> np.ndarray:
    """A root of the covariance of a Normal that is as wide as the density is around ``point``.

    The Hessian gives the axes only. The widths are measured, so that a kink, a plateau or the
    edge of the support, where the Hessian says nothing, gets a usable answer too.
    """
    ahead, behind = _reaches(terrain, point, height, root)
    centre = point + root @ (ahead - behind) / 2
    root = root * (ahead + behind) / 2
    heights, slopes = terrain.slopes(centre + np.concatenate([root.T, -root.T]) / 2, root)
    if terrain.size == 1 or not np.isfinite(heights).all():
        return root
    hessian = slopes[terrain.size :] - slopes[: terrain.size]
    bends, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    root = root @ axes / np.sqrt(np.clip(np.abs(bends), 1e-6, 1e6))
    return root * _reaches(terrain, point, height, root).mean(axis=0)


@np.errstate(all="ignore")
def _reaches(terrain: Terrain, point: np.ndarray, height: float, root: np.ndarray) -> np.ndarray:
    """How far the log density takes to fall by a half, both ways along each column of ``root``."""
    directions = np.concatenate([root.T, -root.T])
    # Starting short and growing slowly avoids stepping over a valley into the next mode.
    trials = np.full(len(directions), 0.3)
    short, long, reaches = np.zeros_like(trials), np.full_like(trials, np.inf), trials.copy()
    active = np.arange(len(directions))
    for _ in range(50):
        trial = trials[active]
        falls = height - terrain.heights(point + trial[:, None] * directions[active])
        short[active] = np.where(falls < 1, trial, short[active])
        long[active] = np.where(falls < 1, long[active], trial)
        low, high = short[active], long[active]
        guess = trial * np.clip(np.maximum(falls, 1e-9) ** -0.5, 1 / 8, 4)
        trials[active] = np.where((low > 0) & np.isfinite(high), np.sqrt(low * high), guess)
        is_measured = (falls > 0.5) & (falls < 2)
        reaches[active] = np.where(is_measured, trial / np.sqrt(2 * falls), trial / np.sqrt(2))
        active = active[~is_measured & (high > 1.2 * low)]
        if not len(active):
            break
    if np.isinf(long[active]).any():
        raise Unbounded(
            "The log density does not fall off in every direction, so it is no probability "
            "density. Give each parameter a proper prior, or return -inf outside its limits."
        )
    return reaches.reshape(2, -1)


class Unbounded(InputError):
    """The density stays level, or rises, for ever in some direction."""
