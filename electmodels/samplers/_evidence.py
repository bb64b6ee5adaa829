"""The log of a density's integral, by bridge sampling along the coupled chains."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from electmodels._types import Array
from electmodels.results._arviz import arviz


class Bridge(NamedTuple):
    """A log evidence, its standard error, and the least overlap of two rungs, in draws."""

    estimate: float
    std_error: float
    overlap: float


def bridge(betas: Array, log_ratios: np.ndarray) -> Bridge:
    """Bennett's estimator for each pair of neighbours, from the reference, whose integral is one.

    ``log_ratios`` holds the log of the target over the reference, as (chain, draw, rung). The error
    is that of the summed linearised estimators, so it counts correlation across rungs and in time.
    """
    total, influence, overlap = 0.0, np.zeros(log_ratios.shape[:2]), np.inf
    for rung, gap in enumerate(-np.diff(betas)):
        cold, hot = gap * log_ratios[..., rung], gap * log_ratios[..., rung + 1]
        hot = np.where(np.isnan(hot), -np.inf, hot)

        def imbalance(level: float, cold: np.ndarray = cold, hot: np.ndarray = hot) -> float:
            return np.mean(expit(hot - level) - expit(level - cold))

        low, high = min(cold.min(), hot.max()) - 40, max(cold.max(), hot.max()) + 40
        if not np.isfinite(low + high):
            return Bridge(np.nan, np.inf, 0.0)
        level = brentq(imbalance, low, high, maxiter=2000)
        up, down = expit(hot - level), expit(level - cold)
        slope = max(np.mean(up * (1 - up) + down * (1 - down)), 1e-100)
        total, influence = total + level, influence + (up - down) / slope
        overlap = min(overlap, up.sum())
    return Bridge(total, mean_error(influence), overlap)


def mean_error(values: np.ndarray) -> float:
    """The Monte Carlo error of the mean of (chain, draw)."""
    if values.shape[1] < 8:
        return np.inf
    if not np.ptp(values) > 1e-12:
        return 0.0
    effective = min(float(arviz().ess(values, method="mean")), values.size)
    return float(values.std() / np.sqrt(effective))
