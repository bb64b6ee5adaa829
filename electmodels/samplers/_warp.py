"""A learnt change of variables that straightens funnels and bent ridges.

In a funnel one coordinate sets the others' scale, and in a bent ridge their centre, so that no one
step size suits the whole of it. Here some coordinates are "driven": each is shifted by a quadratic,
and scaled by an exponential, of coordinates that are left alone. That is the non-centred form of a
hierarchical model, found from draws. Any such map is invertible, so a poor one costs only speed.
"""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._types import Array
from electmodels.samplers._target import LogParts

_LEAST_SHARE = 0.04  # of a coordinate's variation, that a driver must explain
_LEAST_SCORE = 4.0  # standard errors, for any term to be kept
_MOST_TERMS = 12  # linear ones, in one coordinate's centre
_NECK = 2.0  # the log scales, above the narrowest, that count as a funnel's neck
_REACH = 12.0  # standard deviations of a driver, beyond which the map stops changing


class Warp(NamedTuple):
    """The map ``x = mixing @ (offset + square @ u^2 + exp(log_scale @ u) * z)``.

    ``u`` holds the standardised drivers: entries of ``z`` whose own rows are zero in the bracket.
    ``mixing`` keeps volumes, and ``unmixing`` is its inverse.
    """

    centre: Annotated[Array, "dimension"]
    spread: Annotated[Array, "dimension"]
    offset: Annotated[Array, "dimension"]
    square: Annotated[Array, "dimension dimension"]
    log_scale: Annotated[Array, "dimension dimension"]
    mixing: Annotated[Array, "dimension dimension"]
    unmixing: Annotated[Array, "dimension dimension"]

    def _terms(self, points: Any, arrays: Any) -> tuple[Any, Any]:
        drivers = arrays.clip((points - self.centre) / self.spread, -_REACH, _REACH)
        return self.offset + drivers**2 @ self.square.T, drivers @ self.log_scale.T

    def bent(self, straight: Any, arrays: Any = np) -> tuple[Any, Any]:
        """The target's own coordinates, and the log Jacobian of the way there."""
        shifts, log_scales = self._terms(straight, arrays)
        return (shifts + straight * arrays.exp(log_scales)) @ self.mixing.T, log_scales.sum(axis=-1)

    def straightened(self, points: np.ndarray) -> np.ndarray:
        unmixed = points @ self.unmixing.T
        shifts, log_scales = self._terms(unmixed, np)
        return (unmixed - shifts) * np.exp(-log_scales)


@dataclass(frozen=True)
class Warped:
    """``log_parts`` in straightened coordinates. Its data are the target's and a ``Warp``."""

    log_parts: LogParts

    def __call__(self, straight: jax.Array, data: tuple[Any, Warp]) -> tuple[jax.Array, jax.Array]:
        position, log_jacobian = data[1].bent(straight, jnp)
        log_prior, log_likelihood = self.log_parts(position, data[0])
        return log_prior + log_jacobian, log_likelihood


@np.errstate(all="ignore")
def fitted_warp(points: np.ndarray, gradients: np.ndarray, axes: np.ndarray) -> Warp | None:
    """The map that makes the rows most nearly Normal, or None if they show no bend or funnel.

    Drivers are sought among the coordinates along the orthonormal columns of ``axes``.
    ``gradients`` are the log density's at the points.
    """
    draws = points @ axes
    (count, size), centre, spread = draws.shape, draws.mean(axis=0), draws.std(axis=0)
    if size < 2 or count < 10 or not (spread > 0).all():
        return None
    standard = (draws - centre) / spread
    drives, order = _links(standard)
    if not drives.any():
        return None
    offset, (linear, square, log_scale) = np.zeros(size), np.zeros((3, size, size))
    is_settled, ones = drives.sum(axis=1) == 0, np.ones((count, 1))
    for driven in order[~is_settled[order]]:
        drivers = np.flatnonzero(drives[driven])
        # A group's mean may also follow the coordinates before it, such as the grand mean.
        others = np.flatnonzero(is_settled)
        closeness = (
            np.abs(standard[:, driven] @ standard[:, others]) + count * drives[driven, others]
        )
        others = others[np.argsort(-closeness)[:_MOST_TERMS]]
        means, scales = _regression(
            standard[:, driven],
            gradients @ axes[:, driven] * spread[driven],
            np.hstack([ones, standard[:, others], standard[:, drivers] ** 2]),
            np.hstack([ones, standard[:, drivers]]),
        )
        first, slopes, square[driven, drivers] = np.split(
            means * spread[driven], [1, 1 + len(others)]
        )
        linear[driven, others], log_scale[driven, drivers] = slopes / spread[others], scales[1:]
        offset[driven] = centre[driven] + first[0] - linear[driven] @ centre
        is_settled[driven] = True
    unmixing = np.eye(size) - linear
    if not (square.any() or log_scale.any()) or not np.isfinite(unmixing).all():
        return None
    mixing = axes @ np.linalg.inv(unmixing)
    warp = Warp(centre, spread, offset, square, log_scale, mixing, unmixing @ axes.T)
    return warp if np.isfinite(warp.straightened(points)).all() else None


def _links(standard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each column's coordinate drives each row's, and the rows from the least driven up.

    No coordinate both drives and is driven.
    """
    count, size = standard.shape

    def explained(columns: np.ndarray, by: np.ndarray) -> np.ndarray:
        columns, by = columns - columns.mean(axis=0), by - by.mean()
        return np.nan_to_num((by @ columns) ** 2 / (by @ by * np.sum(columns**2, axis=0)))

    def log_sizes(columns: np.ndarray) -> np.ndarray:
        # The outskirts of a funnel would swamp a mean or a variance, but not these.
        return np.log(np.abs(columns - np.median(columns, axis=0)) + 1e-12)

    unexplained = standard @ np.linalg.inv(standard.T @ standard / count + 1e-3 * np.eye(size))
    sizes, conditional_sizes = log_sizes(standard), log_sizes(unexplained)
    marginal, conditional = np.zeros((2, size, size))
    for number, driver in enumerate(standard.T):
        rest = standard - np.outer(driver, driver @ standard / count)
        bend = driver**2 - driver * np.mean(driver**3)
        marginal[:, number] = np.maximum(explained(rest, bend), explained(sizes, driver))
        conditional[:, number] = explained(conditional_sizes, driver)
    gains = np.maximum(marginal, conditional) * (1 - np.eye(size))
    gains *= gains > max(_LEAST_SHARE, _LEAST_SCORE**2 / count)
    drives = np.zeros((size, size), bool)
    while gains.any():
        driver = np.argmax(np.sum(gains**2, axis=0))
        drives[:, driver] = gains[:, driver] > 0
        gains[driver] = gains[:, driver] = gains[:, drives[:, driver]] = 0
    return drives, np.argsort(np.sum(marginal * drives, axis=1))


def _regression(
    values: np.ndarray, slopes: np.ndarray, for_mean: np.ndarray, for_scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Normal maximum likelihood for a mean and a log scale. Each first column is a constant.

    A term within its noise is dropped: the smallest error in a centre would block a narrow neck.
    So too would a curve that was fitted to the mouth, so a funnel's centre comes from its neck.
    """
    scales, kept = np.zeros(for_scale.shape[1]), np.arange(for_mean.shape[1])
    to_scales = np.linalg.pinv(for_scale)
    for number in range(20):
        log_scales = np.clip(for_scale @ scales, -40, 40)
        narrowest, third = np.quantile(log_scales, [0.01, 1 / 3])
        weights, is_neck = np.exp(-log_scales), log_scales <= max(third, narrowest + _NECK)
        solver = np.linalg.pinv(for_mean[:, kept] * (weights * is_neck)[:, None])
        found = solver @ (values * weights)
        squares = ((values - for_mean[:, kept] @ found) * weights) ** 2
        # Logs are safe far from the answer, and Fisher scoring is exact near it.
        errors = np.log(squares + 1e-24) + 1.27 if number < 6 else np.minimum(squares, 25) - 1
        scales += to_scales @ errors / 2.5
        if number in (7, 10, 13):
            scores = np.abs(found) / np.linalg.norm(solver, axis=1)
            kept = kept[(kept == 0) | (scores > _LEAST_SCORE * (number - 4) / 9)]
    means = np.zeros(for_mean.shape[1])
    # A draw's slope has mean zero, and points to the centre, so it takes most of the noise away.
    columns = (
        np.column_stack([for_mean[:, kept], slopes / weights**2]) * (weights * is_neck)[:, None]
    )
    means[kept] = (np.linalg.pinv(columns) @ (values * weights))[:-1]
    is_real = np.abs(scales) > _LEAST_SCORE * np.linalg.norm(to_scales, axis=1) / np.sqrt(2)
    return means, scales * is_real
