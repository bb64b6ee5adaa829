"""The posterior density for the samplers, on the tuned kernel."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit, logit

from electmodels.models.fraud._baselines import Baseline, Prior
from electmodels.models.fraud._compression import Tilt
from electmodels.models.fraud._estimation import DEFAULT_STARTS, Problem
from electmodels.models.fraud._likelihood import FINE, Chunk, chunk_sums


class Data(NamedTuple):
    chunk: Chunk
    tilt: Tilt
    prior: Prior
    lower: Any
    upper: Any


@dataclass(frozen=True)
class LogParts:
    """The log prior, up to a constant, and the log-likelihood, at the logits of a point's range."""

    baseline: Baseline

    def __call__(self, position: Array, data: Data) -> tuple[Array, Array]:
        point = data.lower + (data.upper - data.lower) * jax.nn.sigmoid(position)
        jacobian = jnp.sum(jax.nn.log_sigmoid(position) + jax.nn.log_sigmoid(-position))
        log_prior = jacobian - data.prior.precision @ (point - data.prior.mean) ** 2 / 2
        return log_prior, _loglik(self.baseline, point, data.chunk) + data.tilt.at(point)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _loglik(baseline: Baseline, point: Array, chunk: Chunk) -> Array:
    return -chunk_sums(baseline, point, chunk, FINE)[0].value


@_loglik.defjvp
def _loglik_and_slope(baseline: Baseline, primals: Any, tangents: Any) -> tuple[Array, Array]:
    point, chunk = primals
    sums, _ = chunk_sums(baseline, point, chunk, FINE)
    return -sums.value, -sums.gradient @ tangents[0]


def points_at(problem: Problem, positions: np.ndarray) -> np.ndarray:
    lower, upper = problem.limits[:2]
    return lower + (upper - lower) * expit(positions)


def normal_approximation(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The posterior's rough mean and covariance, as positions."""
    mode = problem.maximum(DEFAULT_STARTS).point
    (lower, upper, *_), prior = problem.limits, problem.prior
    # At odds of zero one strange unit can make the curvature astronomical.
    mode = np.r_[np.maximum(mode[:2], 0.5 / len(problem.units.weight)), mode[2:]]
    gradient, information, _ = problem.likelihood.curvature(mode, np.ones(len(mode), bool))
    gradient -= prior.precision * (mode - prior.mean)
    scale = np.sqrt(np.abs(np.diag(information)) + prior.precision)
    curvatures, axes = np.linalg.eigh(information / np.outer(scale, scale))
    information = (axes * np.abs(curvatures)) @ axes.T * np.outer(scale, scale)
    information += np.diag(prior.precision)

    # A mode on a bound has its mass a little inside, where the log density has fallen by one.
    inside = 2 / (np.abs(gradient) + np.sqrt(gradient**2 + 4 * np.diag(information)))
    inside = np.minimum(inside, (upper - lower) / 3)
    fraction = (np.clip(mode, lower + inside, upper - inside) - lower) / (upper - lower)
    slope = (upper - lower) * fraction * (1 - fraction)
    from_bounds = 2 * fraction * (1 - fraction) + np.minimum(np.abs(gradient * slope), 1)
    precision = information * np.outer(slope, slope) + np.diag(from_bounds)
    return logit(fraction), np.linalg.inv(precision)
