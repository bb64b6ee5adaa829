"""The default sampler: jumps, and coupled chains between the target and a fitted reference."""

import contextlib
import dataclasses

import numpy as np
from scipy.special import softmax

from electmodels.fitting._batching import pad_rows
from electmodels.samplers import _tuning
from electmodels.samplers._ascent import Unbounded, shape_at
from electmodels.samplers._coupled import respaced
from electmodels.samplers._draws import MOST_RUNGS, Record, Rungs, Walkers
from electmodels.samplers._peaks import Peak
from electmodels.samplers._terrain import Terrain
from electmodels.samplers._warmup import Team, walkers_at
from electmodels.samplers._warp import Warp, Warped, fitted_warp

_WINDOWS = (0.03, 0.05, 0.08, 0.1, 0.12, 0.14, 0.08, 0.08)  # shares of the warm-up
_SETTLING = 2  # the last windows keep the reference, and tune the rest to it
_REMEMBERED = 4  # windows whose draws a warp is fitted to
_REJECTION = 0.5  # between neighbours; it gives the most round trips for the work
_RUNGS_IN_ONE_MODE = 12
_POOR_FIT = 0.6  # the spread of the log of target over reference, above which a warp is tried


class CoupledTeam(Team):
    """Each chain is the cold end of its own run of coupled chains.

    Attributes:
        warp: The change of variables in which the chains move, if there is one.
        barrier: The sum of the rejection rates along the rungs.
    """

    warp: Warp | None = None
    barrier = 0.0

    def warm_up(self) -> None:
        self.own_terrain, self.narrowing = self.terrain, np.ones(self.terrain.size)
        self.history: list[np.ndarray] = []  # each window's draws, with their log densities last
        if self.census.is_crowded:
            self._cover_modes()
            self._set_rungs(np.append(np.geomspace(1, self.narrowing.max() ** -2 / 2, 7), 0))
        else:
            self.learn_shapes()
            self._set_rungs(np.array([1.0, 0.5, 0.0]))
        self.jumps = len(self.peaks) > 1
        for number, share in enumerate(_WINDOWS):
            record = self.window(share)
            self._retune_rungs(record, may_recount=number < len(_WINDOWS) - 1)
            if number < len(_WINDOWS) - _SETTLING and not self.census.is_crowded:
                self._refit(record, may_warp=number > 0)
            if number in (1, 3, 5, 6):
                # Where the reference fits loosely, the tails mix more slowly than a window shows.
                self.retune_sweeps(record, self.affordable(8, least=2) * (self.barrier > 0.3))

    def bent(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The chains' positions in the target's own coordinates, and the log Jacobian."""
        return self.warp.bent(positions) if self.warp else (positions, 0.0)

    def _cover_modes(self) -> None:
        """One broad reference, on axes along which a typical mode is narrower by ``narrowing``."""
        masses = softmax([peak.log_mass for peak in self.peaks])
        within, _ = _tuning.shared_metric(self.peaks, masses)
        points = np.array([peak.point for peak in self.peaks])
        centre = points.mean(axis=0)
        spreads = np.sqrt(points.var(axis=0) + np.sum(within**2, axis=1))
        broad = _tuning.reshaped(Peak.of(centre, 0.0, np.diag(spreads)), points)
        axes, narrowing, _ = np.linalg.svd(np.linalg.solve(within, broad.root))
        self.narrowing = np.sqrt(1 + narrowing**2)
        root = within @ axes * self.narrowing
        homes = self.rng.choice(points, self.settings.chains, p=masses)
        self.walkers = [walkers_at(home) for home in homes]
        self.peaks = [Peak(broad.point, 0.0, root, np.linalg.inv(root), 14)]
        self.masses, self.steps, self.rows = np.ones(1), self.first_steps(), 4

    def _set_rungs(self, betas: np.ndarray) -> None:
        """Each new rung takes over the state and the step size of the old one nearest above it."""
        old = self.rungs.betas[: max(self.rungs.used - 1, 1)]
        nearest = pad_rows(np.sum(old >= betas[:, None], axis=1) - 1, MOST_RUNGS)
        padded = pad_rows(betas, MOST_RUNGS)
        scales = (1 + padded[:, None] * (self.narrowing**2 - 1)) ** -0.5
        self.rungs = Rungs(len(betas), padded, scales, self.rungs.factors[nearest])
        self.walkers = [
            Walkers(one.positions[nearest], np.zeros(MOST_RUNGS, bool)) for one in self.walkers
        ]

    def _retune_rungs(self, record: Record, may_recount: bool) -> None:
        used, tries = self.rungs.used, record.logdensity.size * self.sweeps
        factors = self.step_factors(record.tally.rung_rates.mean(axis=(0, 1)), np.array(tries))
        # The target's own correction has gone into the modes' steps, which all rungs share.
        factors = np.minimum(self.rungs.factors * factors / factors[0], 4 / self.steps[:, 0].min())
        self.rungs = self.rungs._replace(factors=factors)
        rejections = record.tally.rejections.mean(axis=(0, 1))[: used - 1]
        self.barrier = float(rejections.sum())
        if may_recount:
            # Rejection cannot pass one, so where it is high its sum understates the barrier.
            gaps = self.barrier * (0.7 + 0.7 * rejections.mean()) / _REJECTION
            wanted = 2 + int(gaps)
            most = MOST_RUNGS if self.jumps or self.census.is_crowded else _RUNGS_IN_ONE_MODE
            used = min(wanted, most, self.affordable(8 * MOST_RUNGS, least=4))
            self.lacks_rungs = used < wanted
        self._set_rungs(respaced(self.rungs.betas[: self.rungs.used], rejections, used, np))

    def _refit(self, record: Record, may_warp: bool) -> None:
        """Fit the reference to the target's draws."""
        draws, labels = record.position, self.labels(record.position)
        visits = np.bincount(labels.ravel(), minlength=len(self.peaks))
        for label in np.flatnonzero(visits >= 30):
            own = labels == label
            self.peaks[label] = _tuning.refitted(
                self.peaks[label], draws[own], record.logdensity[own]
            )
        # Visits that seldom change only show where the chains were put.
        changes = np.sum(np.diff(labels, axis=1) != 0)
        trust = changes / (changes + 40 * len(self.peaks))
        self.masses = (1 - trust) * self.masses + trust * visits / visits.sum()
        if may_warp and len(self.peaks) == 1:
            points, log_jacobians = self.bent(draws)
            self.history.append(np.dstack([points, record.logdensity - log_jacobians]))
            table = np.concatenate(self.history[-_REMEMBERED:], axis=1)
            self._straighten(table[..., :-1].reshape(-1, self.terrain.size), table[..., -1].ravel())

    def _straighten(self, points: np.ndarray, logdensities: np.ndarray) -> None:
        """Change to a newly fitted warp, unless the reference then fits worse."""
        draws = self.warp.straightened(points) if self.warp else points
        misfit = _tuning.misfit(self.peaks[0], draws, logdensities + self.bent(draws)[1])
        if misfit < _POOR_FIT * (0.3 if self.warp else 1):
            return
        own, size = self.own_terrain.target, self.terrain.size
        # A funnel that lies askew still has its gradients across its axis.
        _, gradients = self.own_terrain.slopes(points, np.eye(size))
        # Later draws reach deeper into a neck, which the misfit hardly shows, so they win a tie.
        bar = misfit * (1.1 if self.warp else 0.75)
        for axes in np.eye(size), np.linalg.eigh(gradients.T @ gradients)[1]:
            if not (warp := fitted_warp(points, gradients, axes)):
                continue
            target = dataclasses.replace(
                own, log_parts=Warped(own.log_parts), data=(own.data, warp)
            )
            terrain, draws = Terrain(target, self.has_gradient), warp.straightened(points)
            heights = logdensities + warp.bent(draws)[1]
            peak = _shape_of(terrain, draws, heights)
            if (new := _tuning.misfit(peak, draws, heights)) < bar:
                bar = 0.95 * min(new, misfit)
                self._adopt(warp, terrain, peak)

    def _adopt(self, warp: Warp, terrain: Terrain, peak: Peak) -> None:
        ends = [warp.straightened(self.bent(one.positions[0])[0]) for one in self.walkers]
        self.walkers = [walkers_at(end) for end in ends]
        self.steps = np.maximum(self.steps, self.first_steps() / 2)
        self.rungs = self.rungs._replace(factors=np.ones(MOST_RUNGS))
        self.warp, self.peaks = warp, [peak]
        self.move_to(terrain)


def _shape_of(terrain: Terrain, draws: np.ndarray, logdensities: np.ndarray) -> Peak:
    """The shape that fits best: from the draws alone, or begun from the curvature among them."""
    centre, root = np.median(draws, axis=0), np.diag(draws.std(axis=0))
    roots, height = [root], terrain.heights(centre[None])[0]
    if np.isfinite(height):
        with contextlib.suppress(Unbounded):
            roots.append(shape_at(terrain, centre, height, root))
    peaks = [_tuning.refitted(Peak.of(centre, height, root), draws, logdensities) for root in roots]
    return min(peaks, key=lambda peak: _tuning.misfit(peak, draws, logdensities))
