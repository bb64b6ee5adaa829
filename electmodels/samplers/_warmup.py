"""Warm-up of the tempered sampler: find the modes, learn their shapes, then tune the ladders."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from scipy.special import logsumexp, softmax

from electmodels._runtime import in_parallel
from electmodels.samplers import _tuning
from electmodels.samplers._ascent import shape_at
from electmodels.samplers._draws import BLOCK, Ladders, Method, Plan, Record, advance
from electmodels.samplers._modes import Modes
from electmodels.samplers._search import (
    MOST_MODES,
    Peak,
    deepest_valley,
    find_peaks,
    usable_starts,
)
from electmodels.samplers._target import Settings, Target
from electmodels.samplers._terrain import Terrain

# Shares of the warm-up, window by window.
_SHAPE_WINDOWS = (0.02, 0.02, 0.04, 0.08, 0.16)
_LADDER_WINDOWS = (0.02, 0.02, 0.04, 0.04, 0.06, 0.08, 0.1, 0.12)
_CURVATURE_WINDOW = 0.2
_LEAST_HEIGHT = 10.0
_FEWEST_RUNGS, _RUNGS_BESIDE_JUMPS, _RUNGS_ALONE = 4, 32, 400
_MOST_SWEEPS = 24


class Sampler:
    """Chains and their options. ``warm_up`` tunes the options; nothing else changes them.

    Attributes:
        masses: The share of the mass that warm-up puts in each mode.
        evaluations: The density evaluations spent in chains; ``terrain`` counts the search's.
    """

    def __init__(self, target: Target, settings: Settings, jumps: bool, gradients: bool) -> None:
        self.target, self.settings, self.jumps = target, settings, jumps
        self.warmup = settings.warmup or (600 if target.covariance is None else 300)
        self.terrain = Terrain(target, gradients)
        self.has_gradient = self.terrain.derivatives > 0
        probes = max(1, int(4 * self.terrain.effort))
        self.method = Method(target.log_parts, self.terrain.derivatives, probes)
        on_one_device = jax.local_device_count() == 1
        self.data = jax.device_put(target.data) if on_one_device else target.data
        self.rng = np.random.default_rng(settings.seed)
        self.evaluations = 0.0
        self.positions: Any = None  # each chain's, once warm-up has placed them

    def warm_up(self, bar: Any) -> None:
        self.bar = bar
        starts, heights = usable_starts(self.terrain, self.target.start)
        covariance, size = self.target.covariance, self.terrain.size
        root = np.eye(size) if covariance is None else np.linalg.cholesky(covariance)
        self.peaks = find_peaks(self.terrain, starts, root, self.rng)
        self.is_crowded = len(self.peaks) == MOST_MODES
        largest = self.peaks[0].log_mass
        valley = deepest_valley(self.terrain, [p for p in self.peaks if p.log_mass > largest - 7])

        # The highest point need not be near the mass, as in a funnel. A chain that never climbed
        # is the check on that, unless the caller has vouched for the start with a covariance.
        scout = None
        if covariance is None:
            shape = shape_at(self.terrain, starts[0], heights[0], root)
            scout = Peak.of(starts[0], heights[0], shape)
        self._learn_shapes(scout)
        self._tune_ladders(np.log(max(2 * valley, _LEAST_HEIGHT)))

    def draw(self, count: int) -> Record:
        """Advance every chain. The record's leading axes are chain and draw."""
        plan = self._plan(self._jump_weights(), jumps=self.jumps and len(self.peaks) > 1)
        record = self._run([plan] * len(self.positions), self.positions, count)
        self.positions = record.position[:, -1]
        return record

    def _learn_shapes(self, scout: Peak | None) -> None:
        """Hold chains in each mode, and fit its centre, covariance, step size and mass."""
        found, size = len(self.peaks), self.terrain.size
        self.peaks += [scout] if scout else []
        self.rows = next(rows for rows in (1, 4, 16, MOST_MODES + 1) if rows >= len(self.peaks))
        first_step = size**-0.25 if self.has_gradient else 2 * size**-0.5
        self.steps = np.full(len(self.peaks), first_step)
        self.sweeps = self._affordable(2, least=1) * (1 if self.has_gradient else 2 * size)
        knots, heights = np.linspace(0, 1, 9), _tuning.max_temperatures(1.0)
        log_steps = np.full(len(knots), np.log(first_step))
        self.ladders = Ladders(np.eye(size), knots, log_steps, 1.0, 1, heights, 0, 0.0, 0.0)

        copies = -(-self.settings.chains // len(self.peaks))
        labels = np.repeat(np.arange(len(self.peaks)), copies)
        positions = np.array([self.peaks[label].point for label in labels])
        is_scout = np.arange(len(self.peaks)) >= found
        for number, share in enumerate(_SHAPE_WINDOWS):
            plans = [self._plan(1.0 * (is_scout == alone), jumps=False) for alone in (False, True)]
            pinned = [plans[int(is_scout[label])]._replace(pinned=int(label)) for label in labels]
            record = self._run(pinned, positions, self._window(share))
            positions = record.position[:, -1]
            self._retune_local_steps(record)
            if number > 0:  # the first window only leaves the summit
                self.peaks = [
                    _tuning.reshaped(
                        peak,
                        record.position[labels == label].reshape(-1, size),
                        record.logdensity[labels == label],
                    )
                    for label, peak in enumerate(self.peaks)
                ]

        log_masses = np.array([peak.log_mass for peak in self.peaks])
        is_singular = np.array([peak.is_singular for peak in self.peaks])
        if not is_singular.all():
            log_masses[is_singular] = -np.inf
        if scout and log_masses[-1] < logsumexp(log_masses[:-1]) + 1.5:
            log_masses[-1] = -np.inf
        kept = np.argsort(-log_masses)[: np.sum(log_masses > log_masses.max() - 12)]
        self.peaks, self.steps = [self.peaks[label] for label in kept], self.steps[kept]
        self.masses = softmax(log_masses[kept])
        # Chains start in different modes, so that R-hat shows it if they cannot leave them.
        homes = kept[: np.sum(self.masses >= min(0.01, self.masses[0]))]
        chains = np.arange(self.settings.chains)
        self.positions = positions[
            homes[chains % len(homes)] * copies + chains // len(homes) % copies
        ]

    def _tune_ladders(self, needed_height: float) -> None:
        """Heights are logs here. The rungs that a height needs grow as its square."""
        size, weighty = self.terrain.size, self.masses >= min(0.01, self.masses[0])
        peaks = [peak for peak, counts in zip(self.peaks, weighty, strict=True) if counts]
        root, jitter = _tuning.shared_metric(peaks, self.masses[weighty])
        self.ladders = self.ladders._replace(
            root=root,
            jitter=jitter,
            knots=self.ladders.knots * needed_height,
            intercept=_tuning.PILOT_INTERCEPT,
        )
        difficulty = 0.5 * size * (1 if self.has_gradient else 2 * size)
        can_jump = self.jumps
        for number, share in enumerate(_LADDER_WINDOWS):
            self._set_ladders(needed_height, difficulty, can_jump)
            record = self.draw(self._window(share))
            log_steps = _tuning.retuned_steps(self.ladders, record, self.has_gradient)
            self.ladders = self.ladders._replace(log_steps=log_steps)
            if self.has_gradient and number < 3:
                self.ladders = self.ladders._replace(leapfrogs=_tuning.leapfrogs(log_steps[0]))
            self._retune_local_steps(record)
            if number > 0:  # the first window's step sizes were guesses
                difficulty *= _tuning.difficulty_factor(record) ** (0.8 if number < 5 else 0.5)
            is_full_height = self.ladders.max_temperatures[-1] > 0.99 * np.exp(needed_height)
            if number in (2, 3, 4) and len(peaks) > 1 and is_full_height:
                needed_height += np.log(2) * _tuning.seldom_leaves(record)
            accepted, tried = record.jump_rates.sum(axis=(0, 1))
            if self.jumps and number >= 3:
                visits = np.bincount(record.mode.ravel(), minlength=len(self.peaks))
                if accepted > 10:  # otherwise the visits only show where the chains were put
                    self.masses = (self.masses + visits / visits.sum()) / 2
                can_jump = accepted + 1 >= 0.02 * tried * len(self.peaks) ** -0.5
            if number in (3, 5) and (self.jumps or len(self.peaks) == 1):
                most = self._affordable(_MOST_SWEEPS, least=3) * (1 if self.has_gradient else size)
                wanted = round(self.sweeps * _tuning.sweeps_factor(record))
                self.sweeps = max(self.sweeps, min(wanted, most))

        self._set_ladders(needed_height, difficulty, can_jump)
        pilot = self.draw(self._window(_CURVATURE_WINDOW))
        intercept, slope = _tuning.curvature_coefficients(pilot)
        self.ladders = self.ladders._replace(intercept=intercept, slope=slope)

    def _set_ladders(self, height: float, difficulty: float, can_jump: bool) -> None:
        """Where jumps join the modes, a ladder too costly to climb is lowered instead."""
        is_alone = not can_jump and len(self.peaks) > 1
        most = _RUNGS_ALONE if is_alone else _RUNGS_BESIDE_JUMPS * (2 if self.is_crowded else 1)
        most = self._affordable(most, least=8 * _FEWEST_RUNGS if is_alone else _FEWEST_RUNGS)
        fewest = self._affordable(2 * _FEWEST_RUNGS, least=_FEWEST_RUNGS)
        rungs = int(np.clip(np.ceil(difficulty * height**2), fewest, most))
        if not is_alone:
            height = min(height, np.sqrt(rungs / difficulty))
        heights = _tuning.max_temperatures(height)
        self.ladders = self.ladders._replace(max_temperatures=heights, num_rungs=rungs)

    def _retune_local_steps(self, record: Record) -> None:
        accepted, tried = record.local_rates.sum(axis=(0, 1))[: len(self.peaks)].T
        target = self.settings.target_accept if self.has_gradient else 0.3
        rates = accepted / np.maximum(tried, 1)
        factors = _tuning.step_factor(rates, target, self.has_gradient) ** (tried / (tried + 8))
        self.steps = np.minimum(self.steps * factors, 1.3 if self.has_gradient else 5.0)

    def _jump_weights(self) -> np.ndarray:
        """Every mode is proposed now and then, in case its mass was misjudged."""
        return 0.9 * self.masses + 0.1 / len(self.masses)

    def _plan(self, weights: np.ndarray, jumps: bool) -> Plan:
        modes = Modes.of(self.peaks, weights, self.steps, self.rows)
        return Plan(modes, self.ladders, self.sweeps, jumps)

    def _affordable(self, most: int, least: int) -> int:
        return max(least, round(most * self.terrain.effort))

    def _window(self, share: float) -> int:
        return max(3, round(share * self.warmup))

    def _run(self, plans: Sequence[Plan], positions: np.ndarray, count: int) -> Record:
        blocks = []
        for done in range(0, count, BLOCK):
            size = min(BLOCK, count - done)
            keys = self.rng.integers(2**32, size=(len(plans), 2), dtype=np.uint32)
            jobs = [(*job, size) for job in zip(plans, keys, positions, strict=True)]
            records = in_parallel(lambda job: advance(self.method, self.data, *job), jobs)
            blocks.append(jax.tree.map(lambda *rows, n=size: np.stack(rows)[:, :n], *records))
            positions = blocks[-1].position[:, -1]
            self.evaluations += blocks[-1].evaluations.sum()
            self.bar.update(size)
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *blocks)
