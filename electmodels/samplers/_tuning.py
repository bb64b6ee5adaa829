"""The rules by which warm-up corrects each option, given a window of draws."""

import itertools
from typing import Any

import numpy as np
from scipy.special import log_expit, ndtri

from electmodels.samplers._draws import Ladders, Record
from electmodels.samplers._search import Peak
from electmodels.samplers._transitions import SECTIONS

LADDERS = 5
PILOT_INTERCEPT = 1.1
_TRIP_ACCEPTANCE = 0.45
_DRAWS_PER_EFFECTIVE = 3.0


def step_factor(rate: np.ndarray, target: float, gradients: bool) -> np.ndarray:
    """What to multiply a step size by, to move its acceptance to ``target``.

    The acceptance is near 2 Phi(-c step) for a random walk, and 2 Phi(-c step^2) for leapfrogs.
    """
    ratio = ndtri(target / 2) / ndtri(np.clip(rate, 1e-6, 0.999) / 2)
    factor = np.clip(ratio ** (0.4 if gradients else 0.9), 0.25, 2.0)
    return np.where(rate < 0.02, factor / 3, factor)


def reshaped(peak: Peak, draws: np.ndarray, logdensities: np.ndarray) -> Peak:
    """Correct a mode's centre and covariance by what its draws show beyond their own noise."""
    whitened = (draws - peak.point) @ peak.whitener.T
    count, size = whitened.shape
    shift = whitened.mean(axis=0)
    excess = (whitened - shift).T @ (whitened - shift) / count - np.eye(size)

    def beyond_noise(difference: np.ndarray, terms: int) -> np.ndarray:
        noise = _DRAWS_PER_EFFECTIVE * terms / count
        return difference * np.clip(1 - noise / max(np.sum(difference**2), 1e-300), 0, 0.99)

    variances = np.diag(excess)
    scales = np.sqrt(1 + beyond_noise(variances, 2 * size))
    spreads = np.sqrt(np.maximum(1 + variances, 1e-12))
    correlations = (excess - np.diag(variances)) / np.outer(spreads, spreads)
    factor = np.linalg.cholesky(np.eye(size) + beyond_noise(correlations, size * size))
    return Peak.of(
        peak.point + peak.root @ beyond_noise(shift, size),
        logdensities.mean() + size / 2,  # the height of a Normal whose draws have this mean
        peak.root @ (scales[:, None] * factor),
    )


def shared_metric(peaks: list[Peak], weights: np.ndarray) -> tuple[np.ndarray, float]:
    """One covariance root for the ladders, and the jitter that spans the modes' own sizes."""
    size = len(peaks[0].point)
    log_scales = np.array([np.log(np.diag(peak.root)).mean() for peak in peaks])
    middle = (log_scales.max() + log_scales.min()) / 2
    # Averaging precisions keeps the step stable along every mode's narrow axes.
    whiteners = [
        np.sqrt(weight) * np.exp(log_scale - middle) * peak.whitener @ peaks[0].root
        for peak, weight, log_scale in zip(peaks, weights / weights.sum(), log_scales, strict=True)
    ]
    pooled = np.linalg.qr(np.concatenate(whiteners), mode="r")
    root = Peak.of(np.zeros(size), 0.0, peaks[0].root @ np.linalg.inv(pooled)).root
    return root, float(np.clip(np.exp(np.ptp(log_scales) / 2), 1.3, 4.0))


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


def difficulty_factor(record: Record) -> float:
    """What to multiply rungs / log(height)^2 by, for the wanted acceptance of round trips.

    A trip's log ratio is near Normal with a variance inverse to that quantity. Only trips that
    return to their mode count: no number of rungs makes a light mode accept a heavy one's trips.
    """
    returned = record.proposal_mode == record.start_mode
    rates = record.transition.acceptance_rate
    rate = (rates[returned].sum() + 5 * rates.mean()) / (returned.sum() + 5)
    ratio = ndtri(np.clip(rate, 1e-3, 0.95) / 2) / ndtri(_TRIP_ACCEPTANCE / 2)
    return float(np.clip(ratio**2, 0.3, 6.0))


def seldom_leaves(record: Record) -> bool:
    """Whether the ladders are too low: few of their trips end in another mode, accepted or not."""
    return bool(np.mean(record.proposal_mode != record.start_mode) < 0.15)


def curvature_coefficients(record: Record) -> tuple[float, float]:
    """The intercept and slope under which the ladders would cross between modes most often.

    The pilot drew ladders without regard to curvature. Reweighting its trips gives what any other
    rule would have achieved, Hastings factor included, with no further sampling. A rule must beat
    the gentlest one by more than the pilot's noise.
    """
    info, trials = record.transition, LADDERS - 1
    has_left = record.proposal_mode != record.start_mode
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

    # The paper's slope is positive, and every ladder keeps some chance.
    grid = itertools.product((PILOT_INTERCEPT, 0.0, 0.5, 1.8), (0.1, 0.5, 1, 2))
    options = [(level + tilt * typical / spread, tilt / spread) for level, tilt in grid]
    intercept, slope = max(options, key=sure_gain)
    return float(intercept), float(slope)


def sweeps_factor(record: Record) -> float:
    """What to multiply the sweeps by, for a correlation of 0.25 between successive draws."""
    series = np.concatenate([record.position, record.logdensity[..., None]], axis=-1)
    ranks = np.argsort(np.argsort(series.reshape(-1, series.shape[-1]), axis=0), axis=0)
    scores = ndtri((ranks.reshape(series.shape) + 0.5) / len(ranks))
    correlation = 1 - np.mean(np.diff(scores, axis=1) ** 2, axis=(0, 1)).min() / 2
    return float(np.log(0.25) / np.log(np.clip(correlation, 0.25, 0.99)))
