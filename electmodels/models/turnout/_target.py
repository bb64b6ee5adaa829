"""The posterior in coordinates where it is close to a standard Normal.

Random intercepts make a funnel when written centred with weak data, and another when written
non-centred with strong data. Here they are standardised by their approximate posterior *given*
their standard deviation, which suits both. The coefficients are shifted by what the intercepts
explain of them. The change of variables is exact, whatever the quality of the approximation.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag

from electmodels.fitting._covariance import positive_part
from electmodels.models.turnout._arrays import Data, Layout, condensed
from electmodels.models.turnout._estimation import find_mode
from electmodels.models.turnout._likelihood import log_likelihood
from electmodels.models.turnout._problem import Problem
from electmodels.samplers._target import Target


class Geometry(NamedTuple):
    """The priors, and the likelihood's ``curvature`` and ``pull`` on the intercepts' ``axes``."""

    prior_mean: Any
    prior_scale: Any
    sd_scale: Any
    sd_of: Any
    axes: Any
    curvature: Any
    pull: Any
    shift: Any


def unfold(free: Any, geometry: Geometry, xp: Any = jnp) -> tuple[Any, Any, Any]:
    """The position, the log standard deviations and the log Jacobian, along the last axis."""
    fixed, effects = geometry.shift.shape
    log_sds = free[..., fixed + effects :]
    variance = 1 / (geometry.curvature + xp.exp(-2 * log_sds[..., geometry.sd_of]))
    along = variance * geometry.pull + xp.sqrt(variance) * free[..., fixed : fixed + effects]
    intercepts = along @ geometry.axes.T
    coefficients = free[..., :fixed] + intercepts @ geometry.shift.T
    position = xp.concatenate([coefficients, intercepts], axis=-1)
    return position, log_sds, xp.log(variance).sum(axis=-1) / 2


def log_prior(position: jax.Array, log_sds: jax.Array, geometry: Geometry) -> jax.Array:
    """The priors of the program, as a density in the log standard deviations."""
    sds = jnp.exp(log_sds)
    values = jnp.concatenate([position, sds])
    mean = jnp.pad(geometry.prior_mean, (0, len(geometry.sd_of) + len(sds)))
    scale = jnp.concatenate(
        [geometry.prior_scale, sds[geometry.sd_of], jnp.full(len(sds), geometry.sd_scale)]
    )
    normal = -(((values - mean) / scale) ** 2 + math.log(2 * math.pi)) / 2 - jnp.log(scale)
    return normal.sum() + jnp.sum(log_sds + math.log(2))


@dataclass(frozen=True)
class Density:
    """A ``Target``'s ``log_parts``."""

    layout: Layout

    def __call__(self, free: jax.Array, arrays: tuple[Data, Geometry]) -> tuple[Any, Any]:
        data, geometry = arrays
        position, log_sds, log_jacobian = unfold(free, geometry)
        prior = log_prior(position, log_sds, geometry) + log_jacobian
        return prior, log_likelihood(self.layout, data, position)


def build_target(problem: Problem) -> Target:
    parameters = problem.parameters
    fixed, sd_of = parameters.fixed, parameters.sd_of
    mode = find_mode(problem, prior=True, rough=True)
    hessian = positive_part(mode.hessian, floor=mode.precision.min() / 2)
    conditional = np.linalg.inv(hessian[:fixed, :fixed])
    shift = -conditional @ hessian[:fixed, fixed:]
    intercepts, spread = mode.position[fixed:], np.linalg.inv(hessian)[fixed:, fixed:]

    axes = np.zeros_like(spread)
    curvature, pull = np.zeros_like(intercepts), np.zeros_like(intercepts)
    for number, sd in enumerate(mode.sds):
        own = sd_of == number
        variances, directions = np.linalg.eigh(spread[np.ix_(own, own)])
        axes[np.ix_(own, own)] = directions
        curvature[own] = np.maximum(1 / variances - sd**-2, 0)
        pull[own] = intercepts[own] @ directions * (curvature[own] + sd**-2)
    geometry = Geometry(
        parameters.prior_mean,
        parameters.prior_scale,
        np.float64(parameters.sd_scale),
        sd_of,
        axes,
        curvature,
        pull,
        shift,
    )
    start = [mode.position[:fixed] - shift @ intercepts, np.zeros(len(sd_of)), np.log(mode.sds)]
    of_log_sds = np.linalg.inv(positive_part(mode.log_sd_information, floor=1.0))
    return Target(
        Density(problem.layout),
        (condensed(problem.data, problem.layout), geometry),
        start=np.concatenate(start),
        covariance=block_diag(conditional, np.eye(len(sd_of)), of_log_sds),
    )
