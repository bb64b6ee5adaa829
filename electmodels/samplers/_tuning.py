"""The rules by which warm-up corrects each option, given a window of draws."""

import numpy as np
from scipy.special import ndtri

from electmodels.samplers._draws import Record
from electmodels.samplers._peaks import MOST_FREEDOM, Peak, log_student

_DRAWS_PER_EFFECTIVE = 3.0
_FREEDOMS = np.array([1, 2, 3, 4, 6, 9, 14, 24, MOST_FREEDOM])


def step_factor(rate: np.ndarray, target: float, gradients: bool) -> np.ndarray:
    """What to multiply a step size by, to move its acceptance to ``target``.

    The acceptance is near 2 Phi(-c step) for a random walk, and 2 Phi(-c step^2) for leapfrogs.
    """
    ratio = ndtri(target / 2) / ndtri(np.clip(rate, 1e-6, 0.999) / 2)
    factor = np.clip(ratio ** (0.4 if gradients else 0.9), 0.25, 2.0)
    return np.where(rate < 0.02, factor / 3, factor)


def _tails(squares: np.ndarray, size: int) -> tuple[int, float]:
    """The degrees of freedom, and the factor on the variance, that fit these squared distances."""
    freedoms, factors = _FREEDOMS[:, None], np.median(squares) / size + 1e-300
    for _ in range(10):
        weights = (freedoms + size) / (freedoms + squares / factors)
        factors = np.average(0 * weights + squares, 1, weights, keepdims=True) / size + 1e-300
    fits = np.sum(log_student(squares / factors, freedoms, size) - size / 2 * np.log(factors), 1)
    fits[-1] += _DRAWS_PER_EFFECTIVE  # Normal, unless the draws show otherwise
    return int(_FREEDOMS[fits.argmax()]), float(factors[fits.argmax(), 0])


def misfit(peak: Peak, draws: np.ndarray, logdensities: np.ndarray) -> float:
    """The spread of the log of the density over the shape: zero where the shape is exact."""
    return float(np.std(logdensities - peak.logdensities(draws)))


def refitted(peak: Peak, draws: np.ndarray, logdensities: np.ndarray) -> Peak:
    """``reshaped``, unless that only adds the draws' noise to a shape that was already good."""
    new = reshaped(peak, draws)
    growth = np.log(np.diag(new.root) / np.diag(peak.root)).mean()
    is_worse = misfit(new, draws, logdensities) > 1.15 * misfit(peak, draws, logdensities)
    return peak if is_worse and abs(growth) < 0.1 else new


def reshaped(peak: Peak, draws: np.ndarray) -> Peak:
    """Correct a mode's centre, shape and tails by what its draws show beyond their own noise."""
    whitened = (draws - peak.point) @ peak.whitener.T
    count, size = whitened.shape
    squares = np.vecdot(whitened, whitened)
    freedom, factor = _tails(squares, size)
    weights = 1 / (freedom + squares / factor)
    weights /= weights.sum()
    shift = weights @ whitened
    scatter = (whitened - shift).T * weights @ (whitened - shift)

    def beyond_noise(difference: np.ndarray, terms: float) -> np.ndarray:
        noise = _DRAWS_PER_EFFECTIVE * terms / count
        return difference * np.clip(1 - noise / max(np.sum(difference**2), 1e-300), 0, 1)

    spreads = np.sqrt(np.maximum(np.diag(scatter), 0.01))
    overall = np.log(spreads).mean()
    scales = np.exp(
        beyond_noise(overall, 1 / size) + beyond_noise(np.log(spreads) - overall, size / 2)
    )
    correlations = (scatter - np.diag(np.diag(scatter))) / np.outer(spreads, spreads)
    mixing = np.linalg.cholesky(np.eye(size) + 0.99 * beyond_noise(correlations, size * size))
    point = peak.point + peak.root @ (scales * beyond_noise(shift / scales, size))
    return Peak.of(point, peak.height, peak.root @ (scales[:, None] * mixing))._replace(
        freedom=freedom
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


def sweeps_factor(record: Record) -> float:
    """What to multiply the sweeps by, for a correlation of 0.25 between successive draws."""
    series = np.concatenate([record.position, record.logdensity[..., None]], axis=-1)
    ranks = np.argsort(np.argsort(series.reshape(-1, series.shape[-1]), axis=0), axis=0)
    scores = ndtri((ranks.reshape(series.shape) + 0.5) / len(ranks))
    correlation = 1 - np.mean(np.diff(scores, axis=1) ** 2, axis=(0, 1)).min() / 2
    return float(np.log(0.25) / np.log(np.clip(correlation, 0.05, 0.99)))
