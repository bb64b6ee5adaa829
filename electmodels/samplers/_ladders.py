"""The sampler of the paper, whose chains travel by dynamic tempered transitions alone."""

import itertools
from typing import Any

import numpy as np
from scipy.special import log_expit, ndtri

from electmodels.samplers._draws import Ladders, Record
from electmodels.samplers._search import deepest_valley
from electmodels.samplers._transitions import SECTIONS
from electmodels.samplers._tuning import shared_metric, step_factor
from electmodels.samplers._warmup import Team

LADDERS = 5
PILOT_INTERCEPT = 1.1
_TRIP_ACCEPTANCE = 0.45
_WINDOWS = (0.02, 0.02, 0.04, 0.04, 0.06, 0.08, 0.1, 0.12)  # shares of the warm-up
_CURVATURE_WINDOW = 0.2
_LEAST_HEIGHT = 10.0
_FEWEST_RUNGS, _RUNGS_IN_ONE_MODE, _MOST_RUNGS = 4, 32, 400


class LadderTeam(Team):
    """Local moves, and then one dynamic tempered transition."""

    ladders: Ladders

    def warm_up(self) -> None:
        largest, size = self.peaks[0].log_mass, self.terrain.size
        valley = deepest_valley(self.terrain, [p for p in self.peaks if p.log_mass > largest - 7])
        knots, heights = np.linspace(0, 1, 9), max_temperatures(1.0)
        log_steps = np.full(len(knots), np.log(self.first_step))
        self.ladders = Ladders(np.eye(size), knots, log_steps, 1.0, 1, heights, 0, 0.0, 0.0)
        self.learn_shapes()
        self._tune_ladders(np.log(max(2 * valley, _LEAST_HEIGHT)))

    def has_left(self, record: Record) -> np.ndarray:
        """Whether each trip ended in another mode, accepted or not."""
        return self.labels(record.transition.proposal) != self.labels(record.start)

    def _tune_ladders(self, height: float) -> None:
        """Heights are logs here. The rungs that a height needs grow as its square."""
        size, weighty = self.terrain.size, self.masses >= min(0.01, self.masses[0])
        peaks = [peak for peak, counts in zip(self.peaks, weighty, strict=True) if counts]
        root, jitter = shared_metric(peaks, self.masses[weighty])
        self.ladders = self.ladders._replace(
            root=root, jitter=jitter, knots=self.ladders.knots * height, intercept=PILOT_INTERCEPT
        )
        difficulty = 0.5 * size * (1 if self.has_gradient else 2 * size)
        for number, share in enumerate(_WINDOWS):
            self._set_ladders(height, difficulty)
            record = self.window(share)
            has_left = self.has_left(record)
            log_steps = retuned_steps(self.ladders, record, self.has_gradient)
            self.ladders = self.ladders._replace(log_steps=log_steps)
            if self.has_gradient and number < 3:
                self.ladders = self.ladders._replace(leapfrogs=leapfrogs(log_steps[0]))
            if number > 0:  # the first window's step sizes were guesses
                difficulty *= difficulty_factor(record, has_left) ** (0.8 if number < 5 else 0.5)
            if number in (2, 3, 4) and len(peaks) > 1 and has_left.mean() < 0.15:
                height += np.log(2)
            if number in (3, 5) and len(self.peaks) == 1:
                self.retune_sweeps(record)

        self._set_ladders(height, difficulty)
        pilot = self.window(_CURVATURE_WINDOW)
        intercept, slope = curvature_coefficients(pilot, self.has_left(pilot))
        self.ladders = self.ladders._replace(intercept=intercept, slope=slope)

    def _set_ladders(self, height: float, difficulty: float) -> None:
        """With no other mode to reach, a ladder too costly to climb is lowered instead."""
        fewest = self.affordable(2 * _FEWEST_RUNGS, least=_FEWEST_RUNGS)
        wanted = max(int(np.ceil(difficulty * height**2)), fewest)
        if len(self.peaks) > 1:
            rungs = min(wanted, self.affordable(_MOST_RUNGS, least=8 * _FEWEST_RUNGS))
            self.lacks_rungs = rungs < wanted
        else:
            rungs = min(wanted, self.affordable(_RUNGS_IN_ONE_MODE, least=_FEWEST_RUNGS))
            height = min(height, np.sqrt(rungs / difficulty))
        heights = max_temperatures(height)
        self.ladders = self.ladders._replace(max_temperatures=heights, num_rungs=rungs)


def max_temperatures(log_height: float) -> np.ndarray:
    """The ladders' heights: each twice the one below, or closer where the top one is low."""
    gap = min(np.log(2), log_height / (LADDERS + 1))
    return np.exp(log_height - gap * np.arange(LADDERS)[::-1])


def retuned_steps(ladders: Ladders, record: Record, gradients: bool) -> np.ndarray:
    """The log step sizes at the knots, each corrected by the rungs near its temperature."""
    heights = np.log(record.transition.max_temperature).reshape(-1, 1)
    heats = (heights * (np.arange(SECTIONS) + 0.5) / SECTIONS).ravel()
    nearness = -0.5 * ((ladders.knots[:, None] - heats) * SECTIONS / heights.mean()) ** 2
    weights = np.exp(nearness - nearness.max(axis=1, keepdims=True))
    rates = weights @ record.transition.inner_acceptance_rate.ravel() / weights.sum(axis=1)
    return ladders.log_steps + np.log(step_factor(rates, 0.72 if gradients else 0.3, gradients))


def leapfrogs(log_step: float) -> int:
    """Enough for a quarter turn of a Normal's orbit. A half turn returns to the same density."""
    return int(np.clip(round(1.3 / np.exp(log_step)), 1, 3))


def difficulty_factor(record: Record, has_left: np.ndarray) -> float:
    """What to multiply rungs / log(height)^2 by, for the wanted acceptance of round trips.

    A trip's log ratio is near Normal with a variance inverse to that quantity. Only trips that
    return to their mode count: no number of rungs makes a light mode accept a heavy one's trips.
    """
    rates, returned = record.transition.acceptance_rate, ~has_left
    rate = (rates[returned].sum() + 5 * rates.mean()) / (returned.sum() + 5)
    ratio = ndtri(np.clip(rate, 1e-3, 0.95) / 2) / ndtri(_TRIP_ACCEPTANCE / 2)
    return float(np.clip(ratio**2, 0.3, 6.0))


def curvature_coefficients(record: Record, has_left: np.ndarray) -> tuple[float, float]:
    """The intercept and slope under which the ladders would cross between modes most often.

    The pilot drew ladders without regard to curvature. Reweighting its trips gives what any other
    rule would have achieved, Hastings factor included, with no further sampling. A rule must beat
    the gentlest one by more than the pilot's noise.
    """
    info, trials = record.transition, LADDERS - 1
    low, typical, high = np.quantile(info.curvature, [0.1, 0.5, 0.9])
    spread = max(high - low, typical / 2) or 1.0

    def log_chance(logits: Any) -> np.ndarray:
        return info.ladder * log_expit(logits) + (trials - info.ladder) * log_expit(-logits)

    def crossings(intercept: float, slope: float) -> np.ndarray:
        there = log_chance(intercept - slope * info.curvature)
        back = log_chance(intercept - slope * info.proposal_curvature) + info.log_ladder_ratio
        flow = np.exp(np.minimum(there, back) - log_chance(PILOT_INTERCEPT))
        return has_left * np.nan_to_num(flow)

    def sure_gain(option: tuple[float, float]) -> float:
        gains = crossings(*option) - crossings(*options[0])
        return gains.sum() - 2 * np.sqrt(np.sum(gains**2))

    # The paper's slope is positive, but a sharp mode may be the one that needs the heat.
    grid = itertools.product((PILOT_INTERCEPT, 0.0, 0.5, 1.8), (0.1, 0.5, 1, 2, -0.5, -1, -2))
    options = [(level + tilt * typical / spread, tilt / spread) for level, tilt in grid]
    intercept, slope = max(options, key=sure_gain)
    return float(intercept), float(slope)
