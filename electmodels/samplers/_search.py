"""The first part of warm-up: looking for a target's modes, and for the valleys between them."""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from electmodels._errors import InputError
from electmodels.samplers._ascent import Unbounded, climb, shape_at
from electmodels.samplers._terrain import Terrain

MOST_MODES = 63
_NEGLIGIBLE = 15.0  # a mode whose log mass is this far below the largest is forgotten
_NEAR, _FAR, _FARTHEST = 1.5, 300.0, 1e6  # radii of the search, in standard deviations
_MOST_ROUNDS = 8


class Peak(NamedTuple):
    """A local maximum, with the Cholesky factor of a Normal approximation and its inverse."""

    point: np.ndarray
    height: float
    root: np.ndarray
    whitener: np.ndarray

    @classmethod
    def of(cls, point: np.ndarray, height: float, any_root: np.ndarray) -> "Peak":
        # QR avoids forming the covariance, whose condition number is the square of the root's.
        triangle = np.transpose(np.linalg.qr(any_root.T, mode="r"))
        root = triangle * np.where(np.diag(triangle) < 0, -1, 1)
        scales = np.linalg.norm(root, axis=1)
        root = root + np.diag(1e-10 * scales)
        return cls(point, float(height), root, np.linalg.inv(root / scales[:, None]) / scales)

    @property
    def log_mass(self) -> float:
        return self.height + np.log(np.diag(self.root)).sum()

    @property
    def is_singular(self) -> bool:
        """Whether it is as narrow as rounding error, as where a density rises without bound."""
        sizes = 1e-9 * np.linalg.norm(self.root, axis=1) + 1e-13 * np.abs(self.point)
        return not (np.diag(self.root) > sizes).all()

    def squared_distances(self, points: np.ndarray) -> np.ndarray:
        whitened = (points - self.point) @ self.whitener.T
        return np.vecdot(whitened, whitened)


def usable_starts(terrain: Terrain, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct starts where the density is positive, and their heights, highest first."""
    starts = np.unique(np.atleast_2d(np.asarray(starts, float)), axis=0)
    heights = terrain.heights(starts)
    order = np.argsort(-heights, kind="stable")[: np.isfinite(heights).sum()]
    if not len(order):
        raise InputError(
            "The log density is not finite where the chains start. Start inside the support."
        )
    return starts[order], heights[order]


def find_peaks(
    terrain: Terrain, starts: np.ndarray, root: np.ndarray, rng: np.random.Generator
) -> list[Peak]:
    """The modes of any weight that a search from ``starts`` finds, the heaviest first.

    Each round heats the Normal approximations of the known modes to temperatures over twelve
    orders of magnitude, and climbs from the points that those approximations explain worst.
    """
    peaks = [_summit(terrain, starts[0], root, passes=4)]
    if peaks[0].is_singular:
        peaks = [_summit(terrain, starts[0], root, passes=0)]
    # Models often determine a parameter only up to its sign.
    flips = rng.permutation(1 - 2 * np.eye(terrain.size))[: int(32 * terrain.effort)]
    guesses = np.concatenate([starts[1:], [-peaks[0].point], peaks[0].point * flips])
    peaks = _with_new(terrain, peaks, *climb(terrain, guesses, peaks[0].root, 1.0), peaks[0])
    effort = terrain.effort / (1 if terrain.derivatives else np.sqrt(1 + terrain.size))
    quiet_rounds, patience = 0, 2 if terrain.size < 4 or effort < 1 else 3
    for _ in range(_MOST_ROUNDS):
        before = {id(peak) for peak in _weighty(peaks)}
        bases = [peaks[index] for index in rng.permutation(len(peaks))[: max(2, int(16 * effort))]]
        for base in bases:
            count = max(16, int(1024 * effort)) // len(bases)
            points, radii = _explorers(terrain, base, peaks, count, effort, rng)
            peaks = _with_new(terrain, peaks, *climb(terrain, points, base.root, radii / 10), base)
        is_quiet = {id(peak) for peak in _weighty(peaks)} <= before
        quiet_rounds = quiet_rounds + 1 if is_quiet else 0
        if quiet_rounds == patience or len(_weighty(peaks)) == MOST_MODES:
            break
    return _weighty(peaks)


def _weighty(peaks: list[Peak]) -> list[Peak]:
    return [peak for peak in peaks if peak.log_mass > peaks[0].log_mass - _NEGLIGIBLE]


def _summit(terrain: Terrain, point: np.ndarray, root: np.ndarray, passes: int) -> Peak:
    """Measure and climb in turn: each makes the other more exact where scales differ widely."""
    height = terrain.heights(point[None])[0]
    root = shape_at(terrain, point, height, root)
    for _ in range(passes):
        (end,), (end_height,) = climb(terrain, point[None], root, 0.3)
        if end_height < height + 0.01:
            break
        try:
            point, height, root = end, end_height, shape_at(terrain, end, end_height, root)
        except Unbounded:
            if end_height > height + 1e12:
                raise
            break
    return Peak.of(point, height, root)


@np.errstate(all="ignore")
def _explorers(
    terrain: Terrain,
    base: Peak,
    peaks: list[Peak],
    count: int,
    effort: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Points around ``base``, each the most surprising of several at one distance."""
    levels = (np.arange(count) + rng.random(count)) / count
    radii = np.exp(np.interp(levels, [0, 1 - 0.3 * effort, 1], np.log([_NEAR, _FAR, _FARTHEST])))
    tries = max(4, int(effort * min(32 * (terrain.size - 1), 256) / np.sqrt(len(peaks))))
    directions = rng.standard_normal((count, tries, terrain.size))
    if tries > 8:  # and modes often differ in one parameter alone
        axes = base.whitener.T[rng.integers(terrain.size, size=count)]
        directions[:, -1] = axes * np.sign(directions[:, -1, :1])
    directions *= radii[:, None, None] / np.linalg.norm(directions, axis=-1, keepdims=True)
    points = base.point + directions.reshape(-1, terrain.size) @ base.root.T
    heights = terrain.heights(points)
    expected = np.max([peak.height - peak.squared_distances(points) / 2 for peak in peaks], axis=0)
    surprise = (heights - expected).reshape(count, tries)
    # Surprise also points down any heavy tail, so some explorers take any point in the support.
    surprise[::4] = np.isfinite(surprise[::4])
    return points.reshape(count, tries, -1)[np.arange(count), surprise.argmax(axis=1)], radii


@np.errstate(all="ignore")
def _with_new(
    terrain: Terrain, peaks: list[Peak], points: np.ndarray, heights: np.ndarray, base: Peak
) -> list[Peak]:
    """Add the ends of climbs that are new modes, and keep the heaviest."""
    lowest = peaks[0].height - 2 * _NEGLIGIBLE - 7 * terrain.size
    order = np.argsort(-heights, kind="stable")[: np.sum(heights > lowest)]
    points, heights, peaks = points[order], heights[order], list(peaks)
    is_new = ~_belong(terrain, points, heights, peaks)
    fruitless = 0
    for _ in range(max(3, int(24 * terrain.effort))):
        points, heights = points[is_new], heights[is_new]
        if not len(points) or fruitless == 4:
            break
        fruitless += 1
        with contextlib.suppress(Unbounded):
            peak = _summit(terrain, points[0], base.root, passes=2)
            is_known = _belong(terrain, peak.point[None], np.array([peak.height]), peaks)[0]
            if not (is_known or peak.is_singular):
                peaks.append(peak)
                fruitless *= peak.log_mass < peaks[0].log_mass - _NEGLIGIBLE
        is_new = ~_belong(terrain, points, heights, peaks[-1:])
        is_new[0] = False
    return sorted(peaks, key=lambda peak: -peak.log_mass)[:MOST_MODES]


def _belong(
    terrain: Terrain, points: np.ndarray, heights: np.ndarray, peaks: list[Peak]
) -> np.ndarray:
    """Whether each point is on its nearest peak: no higher, and with no valley between them."""
    distances = np.array([peak.squared_distances(points) for peak in peaks])
    nearest = distances.argmin(axis=0)
    is_lower = heights < np.array([peak.height for peak in peaks])[nearest] + 1
    belong = is_lower & (distances.min(axis=0) < 1)
    unsure = np.flatnonzero(is_lower & ~belong)
    if len(unsure):
        summits = np.array([peak.point for peak in peaks])[nearest[unsure]]
        belong[unsure] = _floors(terrain, points[unsure], summits, 6) > heights[unsure] - 0.5
    return belong


def _floors(terrain: Terrain, starts: np.ndarray, ends: np.ndarray, count: int) -> np.ndarray:
    """The lowest log density on each straight path, sampled more closely near its ends."""
    shares = (1 - np.cos(np.pi * np.arange(1, count + 1) / (count + 1)))[:, None, None] / 2
    return terrain.heights(starts + shares * (ends - starts)).min(axis=0)


def deepest_valley(terrain: Terrain, peaks: list[Peak]) -> float:
    """The fall in log density that a chain must get through to reach every one of the peaks."""
    if len(peaks) == 1:
        return 0.0
    points = np.array([peak.point for peak in peaks])
    heights = np.array([peak.height for peak in peaks])
    distances = np.sqrt([peak.squared_distances(points) for peak in peaks]) + 1e-9
    # Where two Normals meet; it stands in for a valley that has no floor.
    meetings = 1 / (1 / distances + 1 / distances.T)
    first, second = minimum_spanning_tree(np.triu(meetings + 1, 1)).nonzero()
    floors = _floors(terrain, points[first], points[second], 15)
    falls = (heights[first] + heights[second]) / 2 - floors
    return float(np.minimum(falls, 2 * meetings[first, second] ** 2).max())
