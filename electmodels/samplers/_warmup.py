"""What every warm-up shares: running its chains, and learning the modes' shapes and masses."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from scipy.special import logsumexp, softmax

from electmodels._runtime import in_parallel
from electmodels.samplers import _tuning
from electmodels.samplers._draws import (
    BLOCK,
    MOST_RUNGS,
    Ladders,
    Method,
    Plan,
    Record,
    Rungs,
    Walkers,
    advance,
)
from electmodels.samplers._modes import TRAJECTORY, Modes
from electmodels.samplers._peaks import Peak, log_terms
from electmodels.samplers._search import Census, is_joined
from electmodels.samplers._target import Settings
from electmodels.samplers._terrain import Terrain

_WINDOWS = (0.02, 0.02, 0.04, 0.08, 0.16)  # shares of the warm-up
_MOST_SWEEPS, _MOST_MOVES = 24, 160  # in one draw; a sweep is a move on every rung
_LIGHT_WORK = 1000  # up to which a density gets them all
_ENOUGH_DRAWS = 30  # to weigh a mode
_STAYING = 0.6  # the share of trajectories that should stay inside the support

Job = tuple["Team", Plan, Walkers]


class Team:
    """Chains that warm up together, and their options. Only ``warm_up`` changes those.

    Attributes:
        peaks: The modes, which make the reference.
        masses: The share of the mass that warm-up puts in each.
        lacks_rungs: Whether the tempering needs more rungs than it may have.
    """

    def __init__(
        self, terrain: Terrain, census: Census, settings: Settings, seed: Any, bar: Any
    ) -> None:
        self.census, self.settings, self.bar = census, settings, bar
        self.rng, self.peaks = np.random.default_rng(seed), list(census.peaks)
        self.has_gradient, size = terrain.derivatives > 0, terrain.size
        self.move_to(terrain)
        self.first_step = size**-0.25 if self.has_gradient else 2 * size**-0.5
        self.fewest_sweeps = 2 if self.has_gradient else self.affordable(2, least=1) * 2 * size
        self.sweeps = self.fewest_sweeps
        self.rungs = Rungs(1, np.ones(MOST_RUNGS), np.ones((MOST_RUNGS, size)), np.ones(MOST_RUNGS))
        self.ladders: Ladders | None = None
        self.jumps = self.lacks_rungs = False
        self.walkers: list[Walkers] = []

    def warm_up(self) -> None:
        raise NotImplementedError

    def move_to(self, terrain: Terrain) -> None:
        self.terrain, target = terrain, terrain.target
        self.method = Method(target.log_parts, terrain.derivatives, max(1, int(4 * terrain.effort)))
        self.data = jax.device_put(target.data) if jax.local_device_count() == 1 else target.data

    @property
    def weights(self) -> np.ndarray:
        """Every mode is proposed now and then, in case its mass was misjudged."""
        return 0.9 * self.masses + 0.1 / len(self.masses)

    def labels(self, positions: np.ndarray) -> np.ndarray:
        return log_terms(self.peaks, self.weights, positions).argmax(axis=-1)

    def jobs(self) -> list[Job]:
        plan = self._plan(self.weights)
        return [(self, plan, walkers) for walkers in self.walkers]

    def window(self, share: float) -> Record:
        """Advance every chain by a share of the warm-up, and correct the modes' step sizes."""
        record, self.walkers, rates = run(self.jobs(), self._length(share))
        self._retune_steps(rates)
        return record

    def learn_shapes(self) -> None:
        """Hold chains in each mode, fit its shape, step size and mass, and place the chains.

        The highest point need not be near the mass, as in a funnel. The scout, which never climbed
        and is held nowhere, is the check on that.
        """
        found, size = len(self.peaks), self.terrain.size
        self.peaks += [self.census.scout] if self.census.scout else []
        self.steps = self.first_steps()
        self.rows = next(
            rows for rows in (4, 16, 64, 128, 256, 512, 768, 1040) if rows >= len(self.peaks)
        )
        copies = -(-self.settings.chains // len(self.peaks))
        labels = np.repeat(np.arange(len(self.peaks)), copies)
        walkers = [walkers_at(self._point_in(self.peaks[label])) for label in labels]
        is_scout = np.arange(len(self.peaks)) >= found
        for number, share in enumerate(_WINDOWS):
            plans = [self._plan(1.0 * (is_scout == alone)) for alone in (False, True)]
            jobs = [
                (self, plans[int(is_scout[label])]._replace(pinned=int(label)), start)
                for label, start in zip(labels, walkers, strict=True)
            ]
            record, walkers, rates = run(jobs, self._length(share * min(1, 16 / found)))
            self._retune_steps(rates)
            draws = record.position.reshape(len(self.peaks), -1, size)
            logdensities = record.logdensity.reshape(len(draws), -1)
            if number > 0 and draws.shape[1] >= 10:  # the first window only settles
                self.peaks = list(map(_tuning.refitted, self.peaks, draws, logdensities))

        log_masses = self._log_masses(draws, logdensities, found)
        kept = np.argsort(-log_masses)[: np.sum(log_masses > log_masses.max() - 12)]
        self.peaks, self.steps = [self.peaks[label] for label in kept], self.steps[kept]
        self.masses = softmax(log_masses[kept])
        # Chains start in different modes, so that R-hat shows it if they cannot leave them.
        homes = self.rng.permutation(kept[: np.sum(self.masses >= min(0.01, self.masses[0] / 2))])
        chains = np.arange(self.settings.chains)
        starts = homes[chains % len(homes)] * copies + chains // len(homes) % copies
        self.walkers = [walkers_at(record.position[start, -1]) for start in starts]

    def _point_in(self, peak: Peak) -> np.ndarray:
        """A typical point if the shape holds there: a halo's centre belongs to its core."""
        point = peak.point + peak.root @ self.rng.standard_normal(self.terrain.size)
        fall = peak.height - self.terrain.heights(point[None])[0]
        return point if fall < peak.squared_distances(point) + 2 else peak.point

    def _log_masses(self, draws: np.ndarray, logdensities: np.ndarray, found: int) -> np.ndarray:
        """Each mode's, by Gelfand and Dey's estimator, or -inf for one that is not wanted."""
        fits = np.empty_like(logdensities)
        fits[:found] = logsumexp(log_terms(self.peaks[:found], np.ones(found), draws[:found]), -1)
        fits[found:] = self.peaks[-1].logdensities(draws[found:])
        log_masses = np.log(fits.shape[1]) - logsumexp(fits - logdensities, axis=1)
        if draws.shape[1] < _ENOUGH_DRAWS < found:  # so many modes that each chain was short
            log_masses = np.minimum(log_masses, [peak.log_mass + 1 for peak in self.peaks])
        is_singular = np.array([peak.is_singular for peak in self.peaks])
        if not is_singular.all():
            log_masses[is_singular] = -np.inf
        if len(self.peaks) > found:
            peaks = self.peaks[:-1]
            lead = log_masses[-1] - logsumexp(log_masses[:-1])
            explained = log_terms(peaks, np.ones(found), draws[-1]).max(axis=-1)
            is_repeat = np.median(fits[-1] - explained) < 3 + self.terrain.size
            pairs = draws[:, :: -(-draws.shape[1] // self.affordable(64, least=4))]
            if found == 1 and is_joined(self.terrain, *pairs):  # perhaps one mode, described twice
                if logdensities.min(axis=1).max() <= logdensities.max(axis=1).min():
                    log_masses[np.std(logdensities - fits, axis=1).argmax()] = -np.inf
                elif abs(lead) > 4:
                    log_masses[log_masses.argmin()] = -np.inf
            elif is_repeat and lead < 1.5:
                log_masses[-1] = -np.inf
        return log_masses

    def retune_sweeps(self, record: Record, least: int = 0) -> None:
        moves = max(16, int(_MOST_MOVES * min(1, (_LIGHT_WORK / self.terrain.work) ** 0.5)))
        most = min(self.affordable(_MOST_SWEEPS, least=4), moves // self.rungs.used)
        most *= 1 if self.has_gradient else self.terrain.size
        wanted = round(self.sweeps * _tuning.sweeps_factor(record))
        self.sweeps = max(min(max(wanted, least), most), self.fewest_sweeps)

    def step_factors(self, rates: np.ndarray, tries: np.ndarray) -> np.ndarray:
        target = self.settings.target_accept if self.has_gradient else 0.3
        return _tuning.step_factor(rates, target, self.has_gradient) ** (tries / (tries + 8))

    def affordable(self, most: int, least: int) -> int:
        return max(least, round(most * self.terrain.effort))

    def _retune_steps(self, rates: Sequence[np.ndarray]) -> None:
        *sums, tries = np.sum(rates, axis=0)[: len(self.peaks)].T
        accepted, exits = sums / np.maximum(tries, 1)
        stretches = _tuning.step_factor(1 - exits, _STAYING, False) ** (tries / (tries + 8))
        factors = np.column_stack([self.step_factors(accepted, tries), stretches])
        self.steps = np.minimum(self.steps * factors, [1.3 if self.has_gradient else 5, TRAJECTORY])

    def first_steps(self) -> np.ndarray:
        """Each mode's step size and trajectory length, before tuning."""
        return np.tile([self.first_step, TRAJECTORY], (len(self.peaks), 1))

    def _plan(self, weights: np.ndarray) -> Plan:
        modes = Modes.of(self.peaks, weights, self.steps, self.rows)
        return Plan(modes, self.rungs, self.ladders, self.sweeps, self.jumps)

    def _length(self, share: float) -> int:
        return max(3, round(share * warmup_draws(self.terrain, self.settings)))


def warmup_draws(terrain: Terrain, settings: Settings) -> int:
    return settings.warmup or (600 if terrain.target.covariance is None else 300)


def walkers_at(position: np.ndarray) -> Walkers:
    return Walkers(np.tile(position, (MOST_RUNGS, 1)), np.zeros(MOST_RUNGS, bool))


def run(jobs: Sequence[Job], count: int) -> tuple[Record, list[Walkers], list[np.ndarray]]:
    """Advance some chains. Gives their record, by chain and draw, their ends and their rates."""
    teams, plans, walkers = zip(*jobs, strict=True)
    blocks, rates = [], [np.zeros(())] * len(jobs)
    for done in range(0, count, BLOCK):
        size = min(BLOCK, count - done)
        calls = [
            (team.method, team.data, plan, team.rng.integers(2**32, size=2, dtype=np.uint32), start)
            for team, plan, start in zip(teams, plans, walkers, strict=True)
        ]
        results = in_parallel(lambda call, n=size: advance(*call, n), calls)  # type: ignore[misc]
        records, walkers, latest = zip(*results, strict=True)
        blocks.append(jax.tree.map(lambda *rows, n=size: np.stack([r[:n] for r in rows]), *records))
        rates = list(map(np.add, rates, latest))
        teams[0].bar.update(size)
    record = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *blocks)
    return record, list(walkers), rates
