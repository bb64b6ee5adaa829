"""The first part of warm-up: looking for a target's modes, and for the valleys between them."""

import contextlib
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.special import logsumexp, softmax

from electmodels._errors import InputError
from electmodels.samplers._ascent import Unbounded, climb, shape_at
from electmodels.samplers._peaks import Peak
from electmodels.samplers._terms import Terms
from electmodels.samplers._terrain import Terrain

_NEGLIGIBLE = 15.0  # a mode whose log mass is this far below the largest is forgotten
_NEAR, _FAR, _FARTHEST = 1.5, 300.0, 1e6  # radii of the search, in standard deviations
_MOST_ROUNDS, _MOST_SEARCHES = 5, 5
_MOST_HALOS = 8
_MANY, _DENSE_RATIO = 64, 20.0
_MOST_UNSEEN = 0.1
_SETTLED = 0.002  # the unseen mass at which no further search is made


class Census(NamedTuple):
    """What several independent searches found.

    Attributes:
        peaks: The modes of any weight, the heaviest first.
        scout: The shape of the density around the start, where a chain can begin that never
            climbed. None if the caller has vouched for the start with a covariance.
        searches: How many searches were made.
        unseen: The estimated share of the mass in modes that none of them found.
        is_capped: Whether they stopped because no more modes could be kept.
        is_dense: Whether they stopped because the modes fill the space that they span.
    """

    peaks: list[Peak]
    scout: Peak | None
    searches: int
    unseen: float
    is_capped: bool
    is_dense: bool

    @property
    def is_crowded(self) -> bool:
        """Whether the modes found are no fit reference, because so many are missing."""
        return self.is_capped or self.is_dense or self.unseen > _MOST_UNSEEN


def most_modes(size: int) -> int:
    """Each move of a chain costs the number of modes times the square of the dimension."""
    return int(np.clip(51_200 // size**2, 64, 1024))


def take_census(terrain: Terrain, rng: np.random.Generator) -> Census:
    """Search again and again, until little mass lies in modes that only one search has found.

    That mass, by the jackknife of Burnham and Overton, estimates the mass that all have missed.
    """
    starts, heights = usable_starts(terrain, terrain.target.start)
    covariance, scout = terrain.target.covariance, None
    root = np.eye(terrain.size) if covariance is None else np.linalg.cholesky(covariance)
    first = _summit(terrain, starts[0], root, passes=4)
    if first.is_singular:
        first = _summit(terrain, starts[0], root, passes=0)
    if covariance is None:
        scout = Peak.of(starts[0], heights[0], shape_at(terrain, starts[0], heights[0], root))
    atlas, terms = _Atlas(terrain, first, scout), Terms(terrain)
    finds: Counter[int] = Counter()
    for searches in range(1, _MOST_SEARCHES + 1):
        finds.update(_search(atlas, terms, starts[1:], rng))
        numbers = sorted(atlas.weighty(set(finds)), key=lambda number: -atlas.log_masses[number])
        shares = softmax([*(atlas.log_masses[number] for number in numbers), atlas.floor])[:-1]
        unseen = shares @ [finds[number] == 1 for number in numbers] * (1 - 1 / max(searches, 2))
        peaks = [atlas.peaks[number] for number in numbers] or [first]
        is_dense = _is_dense(peaks)
        if atlas.is_full or is_dense or (searches > 1 and unseen < _SETTLED):
            break
    if not (atlas.is_full or is_dense):
        for peak in peaks[: max(1, int(_MOST_HALOS * terrain.effort))]:
            halos = _halos(terrain, peak, peaks, rng)
            peaks += [halo for halo in halos if halo.log_mass > atlas.least_log_mass]
        peaks.sort(key=lambda peak: -peak.log_mass)
    return Census(peaks, scout, searches, float(unseen), atlas.is_full, is_dense)


def _is_dense(peaks: list[Peak]) -> bool:
    """Whether the peaks are many, and stand little above one Normal that is spread over them."""
    if len(peaks) < _MANY:
        return False
    points = np.array([peak.point for peak in peaks])
    heights, log_masses = np.transpose([(peak.height, peak.log_mass) for peak in peaks])
    spreads = np.sqrt(points.var(axis=0) + np.sum(peaks[0].root ** 2, axis=1))
    broad = Peak.of(points.mean(axis=0), 0.0, np.diag(spreads))
    log_ratios = heights - logsumexp(log_masses) - broad.logdensities(points)
    return bool(logsumexp(log_ratios, b=softmax(log_masses)) < np.log(_DENSE_RATIO))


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


class _Atlas:
    """The modes measured so far. Searches share it to name what they find, and for nothing else."""

    def __init__(self, terrain: Terrain, first: Peak, scout: Peak | None) -> None:
        self.terrain, self.peaks, self.log_masses = terrain, [first], [first.log_mass]
        # The highest points need not be near the mass, as in a funnel: the start has some too.
        self.floor = scout.log_mass - 3 if scout else -np.inf

    @property
    def least_log_mass(self) -> float:
        return max(*self.log_masses, self.floor) - _NEGLIGIBLE

    @property
    def is_full(self) -> bool:
        count = np.sum(np.array(self.log_masses) > self.least_log_mass)
        return bool(count >= most_modes(self.terrain.size))

    def weighty(self, numbers: set[int]) -> set[int]:
        least = self.least_log_mass
        return {number for number in numbers if self.log_masses[number] > least}

    @np.errstate(all="ignore")
    def reached(self, starts: np.ndarray, base: Peak, first_steps: np.ndarray | float) -> set[int]:
        """The numbers of the modes that climbs from ``starts`` end on. New ones are added."""
        terrain = self.terrain
        points, heights = climb(terrain, starts, base.root, first_steps)
        lowest = self.peaks[np.argmax(self.log_masses)].height - 2 * _NEGLIGIBLE - 7 * terrain.size
        order = np.argsort(-heights, kind="stable")[: np.sum(heights > lowest)]
        points, heights = points[order], heights[order]
        homes = _homes(terrain, points, heights, self.peaks)
        found, is_new, fruitless = set(homes.tolist()), homes < 0, 0
        while is_new.any() and fruitless < 4 and not self.is_full:
            points, heights, is_new = points[is_new], heights[is_new], is_new[is_new]
            fruitless += 1
            with contextlib.suppress(Unbounded):
                peak = _summit(terrain, points[0], base.root, passes=2)
                (home,) = _homes(terrain, peak.point[None], np.array([peak.height]), self.peaks)
                if home < 0 and not peak.is_singular:
                    home = len(self.peaks)
                    self.peaks.append(peak)
                    self.log_masses.append(peak.log_mass)
                    fruitless *= peak.log_mass < self.least_log_mass
                    is_new = _homes(terrain, points, heights, [peak]) < 0
                found.add(int(home))
            is_new[0] = False
        return found - {-1}


def _search(atlas: _Atlas, terms: Terms, starts: np.ndarray, rng: np.random.Generator) -> set[int]:
    """The modes that one search finds, knowing only the first.

    Each round heats the Normal approximations of its modes to temperatures over twelve orders of
    magnitude, and climbs from the points that those approximations explain worst.
    """
    terrain, first = atlas.terrain, atlas.peaks[0]
    summits = terms.summits(first.point, first.root, rng)
    with np.errstate(all="ignore"):
        summits = summits[first.squared_distances(summits) < _FARTHEST**2]
    # Models often determine a parameter only up to its sign.
    flips = rng.permutation(1 - 2 * np.eye(terrain.size))[: int(32 * terrain.effort)]
    guesses = np.concatenate([starts, summits, [-first.point], first.point * flips])
    found = {0} | atlas.reached(guesses, first, 1.0)
    effort = terrain.effort / (1 if terrain.derivatives else np.sqrt(1 + terrain.size))
    quiet_rounds, patience = 0, 1 if terrain.size < 4 or effort < 1 else 2
    for _ in range(_MOST_ROUNDS):
        before = set(found)
        peaks = [atlas.peaks[number] for number in sorted(found)]
        bases = [peaks[index] for index in rng.permutation(len(peaks))[: max(2, int(8 * effort))]]
        for base in bases:
            if atlas.is_full:
                return found
            count = max(16, int(1024 * effort)) // len(bases)
            points, radii = _explorers(terrain, base, peaks, count, effort, rng)
            found |= atlas.reached(points, base, radii / 10)
        quiet_rounds = 0 if atlas.weighty(found - before) else quiet_rounds + 1
        if quiet_rounds == patience:
            break
    return found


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
    if tries > 8:  # and modes often differ in one parameter alone, or in all of them alike
        axes = base.whitener.T[rng.integers(terrain.size, size=count)]
        axes[1::2] = base.whitener.sum(axis=1)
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
def _halos(terrain: Terrain, core: Peak, peaks: list[Peak], rng: np.random.Generator) -> list[Peak]:
    """Wide components that have no summit of their own, as the slab around a spike has none.

    One shows as a second rise in the mass of the shells around ``core``.
    """
    size = terrain.size
    widths = np.geomspace(0.5, _FARTHEST, max(20, int(100 * terrain.effort)))
    directions = rng.standard_normal((max(3, int(9 * terrain.effort)), size))
    directions *= np.sqrt(size) / np.linalg.norm(directions, axis=1, keepdims=True)
    points = core.point + widths[:, None, None] * (directions @ core.root.T)
    heights = np.median(terrain.heights(points), axis=1)
    shells = heights + size * np.log(widths)
    is_past_core = shells < np.maximum.accumulate(shells) - 1
    floors = np.minimum.accumulate(np.where(is_past_core, shells, np.inf))
    rises = np.nan_to_num(shells - floors, posinf=0)
    best = np.argmax(np.where(rises > 1, shells, -np.inf))
    known = [peak.height - peak.squared_distances(points[best]) / 2 for peak in peaks]
    if rises[best] <= 1 or heights[best] < np.median(np.max(known, axis=0)) + 3:
        return []
    return [Peak.of(core.point, heights[best] + size / 2, widths[best] * core.root)]


def _homes(
    terrain: Terrain, points: np.ndarray, heights: np.ndarray, peaks: list[Peak]
) -> np.ndarray:
    """Each point's nearest peak, or -1 if it is higher than that or a valley lies between them."""
    distances = np.array([peak.squared_distances(points) for peak in peaks])
    nearest = distances.argmin(axis=0)
    is_lower = heights < np.array([peak.height for peak in peaks])[nearest] + 1
    belong = is_lower & (distances.min(axis=0) < 1)
    unsure = np.flatnonzero(is_lower & ~belong)
    if len(unsure):
        summits = np.array([peak.point for peak in peaks])[nearest[unsure]]
        belong[unsure] = _floors(terrain, points[unsure], summits, 6) > heights[unsure] - 0.5
    return np.where(belong, nearest, -1)


def _floors(terrain: Terrain, starts: np.ndarray, ends: np.ndarray, count: int) -> np.ndarray:
    """The lowest log density on each straight path, sampled more closely near its ends."""
    shares = (1 - np.cos(np.pi * np.arange(1, count + 1) / (count + 1)))[:, None, None] / 2
    return terrain.heights(starts + shares * (ends - starts)).min(axis=0)


def is_joined(terrain: Terrain, ones: np.ndarray, others: np.ndarray) -> bool:
    """Whether some row of ``ones`` has no valley between it and the same row of ``others``."""
    lower = terrain.heights(np.array([ones, others])).min(axis=0)
    return bool(np.any(_floors(terrain, ones, others, 15) > lower - 0.5))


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
