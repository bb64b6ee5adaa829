"""Suspect votes summed over stations or areas, with intervals, and the test of each area."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri

from electmodels.forensics._ladder import Scores
from electmodels.models.fraud._parts import p_values
from electmodels.results._estimate import q_values

# No baseline is exact. With fraud injected into clean elections, the totals err by about this
# share of themselves, and with none by about this share of the valid votes.
RELATIVE_ERROR, ABSOLUTE_ERROR = 0.05, 0.0005
# An area's stations share the error of their centres, which adds this much to their sum's variance.
_SHARED_CENTRE = 1.2
# Honest areas hold some stations that look struck, such as resorts, so the test asks for more.
_RATES = np.geomspace(0.04, 0.99, 12)


class Totals(NamedTuple):
    """Suspect votes: none with some chance, and otherwise Gamma, up to the leader's votes.

    ``unseen`` is the sd of what a fit that finds nothing may have missed.
    """

    mean: np.ndarray
    variance: np.ndarray
    p_any: np.ndarray
    most: np.ndarray
    unseen: np.ndarray

    def quantile(self, level: float | np.ndarray) -> np.ndarray:
        chance = np.maximum(self.p_any, 1e-12)
        mean = np.maximum(self.mean / chance, 1e-9)
        variance = np.maximum((self.variance + self.mean**2) / chance - mean**2, 1e-6 * mean**2)
        within = np.maximum(1 - (1 - level) / chance, 0)
        return np.minimum(gammaincinv(mean**2 / variance, within) * variance / mean, self.most)

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Widened to hold the mean, which for an unlikely large fraud lies outside it."""
        lower, upper = self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)
        upper = np.maximum(upper, np.minimum(ndtri((1 + level) / 2) * self.unseen, self.most))
        return np.minimum(lower, self.mean), np.maximum(upper, self.mean)


def summed(
    scores: Scores, parameter_error: float, valid: np.ndarray, leader: np.ndarray, area: np.ndarray
) -> Totals:
    """Stations err apart, but the parameters' and the baseline's errors are common to all."""
    votes = scores.manufactured + scores.stolen
    mean = np.bincount(area, votes)
    relative = (parameter_error / max(votes.sum(), 1)) ** 2 + RELATIVE_ERROR**2
    shared = 1 + _SHARED_CENTRE * (1 - 1 / np.maximum(np.bincount(area), 1))
    variance = shared * np.bincount(area, scores.variance) + min(relative, 1) * mean**2
    variance += (ABSOLUTE_ERROR * np.bincount(area, valid)) ** 2
    p_any = -np.expm1(np.bincount(area, np.log1p(-np.minimum(scores.p_fraud, 1 - 1e-12))))
    unseen = np.hypot(ABSOLUTE_ERROR, parameter_error / valid.sum()) * np.bincount(area, valid)
    return Totals(mean, variance, p_any, np.bincount(area, leader), unseen)


def rate_gains(evidence: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Each area's log-likelihood at several rates of struck stations, less that with none."""
    return np.array([np.bincount(area, np.log1p(rate * np.expm1(evidence))) for rate in _RATES])


def area_tests(gains: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """P-values and q-values for each area's rate of struck stations, against the background."""
    ratios = 2 * (np.max(gains, axis=0) - gains[0])
    tested, values = sizes > 0, np.full((2, len(sizes)), np.nan)
    values[0, tested] = [
        p_values("robust", *pair)["calibrated"]
        for pair in zip(ratios[tested], sizes[tested], strict=True)
    ]
    values[1] = q_values(values[0])
    return values
