"""A multilevel posterior, in coordinates where it is close to a standard Normal.

Random intercepts make a funnel when written centred with weak data, and another when written
non-centred with strong data. Here they are standardised by their approximate posterior *given*
their standard deviation, which suits both. The coefficients are shifted by what the intercepts
explain of them, and each standard deviation is measured by its approximate Normal score. The change
of variables is exact, whatever the quality of the approximation.
"""

import dataclasses
import math
from dataclasses import dataclass
from types import ModuleType
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr, softmax

from electmodels._types import Array
from electmodels.engine._laplace import LARGEST_SD, Multilevel, values_at
from electmodels.engine._mode import Mode, as_drawn, find_mode
from electmodels.engine._problem import Data, Objective
from electmodels.engine._sampling import Request, stretched
from electmodels.fitting._covariance import positive_part
from electmodels.samplers._chains import run_chains
from electmodels.samplers._target import Chains, Target

_LEAST_CURVATURE = 0.01  # under a program's priors, whose own is not known
_MANY = 30  # coordinates, below which the leapfrog needs few steps anyway
_SCORES = np.linspace(-3, 3, 9)
_ROUNDING = 0.25  # of the corners between those scores


class Geometry(NamedTuple):
    """The priors, and the likelihood's ``curvature`` and ``pull`` on the intercepts' ``axes``.

    ``units`` is the basis of the coefficients, and ``log_units`` its log determinant.
    ``quantiles`` are those of the log standard deviations at ``_SCORES``.
    """

    prior_mean: Annotated[Array, "fixed"]
    prior_precision: Annotated[Array, "fixed"]
    sd_scale: Array
    sd_of: Annotated[Array, "intercept"]
    units: Annotated[Array, "fixed fixed"]
    log_units: Array
    axes: Annotated[Array, "intercept intercept"]
    curvature: Annotated[Array, "intercept"]
    pull: Annotated[Array, "intercept"]
    shift: Annotated[Array, "fixed intercept"]
    quantiles: Annotated[Array, "sd score"]


def unfold(point: Array, geometry: Geometry, xp: ModuleType = jnp) -> tuple[Array, Array, Array]:
    """The coefficients' position, the free vector and the log Jacobian, along the last axis."""
    fixed, effects = geometry.shift.shape
    log_sds, slopes = _from_scores(point[..., fixed + effects :], geometry.quantiles, xp)
    variance = 1 / (geometry.curvature + xp.exp(-2 * log_sds[..., geometry.sd_of]))
    along = variance * geometry.pull + xp.sqrt(variance) * point[..., fixed : fixed + effects]
    intercepts = along @ geometry.axes.T
    coefficients = point[..., :fixed] + intercepts @ geometry.shift.T
    free = xp.concatenate([coefficients @ geometry.units.T, log_sds, intercepts], axis=-1)
    return coefficients, free, xp.log(variance).sum(axis=-1) / 2 + xp.log(slopes).sum(axis=-1)


def _from_scores(scores: Array, quantiles: Array, xp: ModuleType) -> tuple[Array, Array]:
    """A line through the quantiles, with rounded corners and straight ends, and its slope."""
    slopes = xp.diff(quantiles) / np.diff(_SCORES)
    beyond, bends = (scores[..., None] - _SCORES[1:-1]) / _ROUNDING, xp.diff(slopes)
    ramps = xp.logaddexp(0, beyond)
    line = quantiles[:, 0] + slopes[:, 0] * (scores - _SCORES[0])
    return (
        line + _ROUNDING * (bends * ramps).sum(axis=-1),
        slopes[:, 0] + (bends * xp.exp(beyond - ramps)).sum(axis=-1),
    )


def _sd_quantiles(
    model: Multilevel, mode: Mode, curvature: np.ndarray, pull: np.ndarray
) -> np.ndarray:
    """Under the likelihood's quadratic model, in which the intercepts integrate out exactly."""
    quantiles = np.zeros((len(mode.sds), len(_SCORES)))
    for number, centre in enumerate(np.log(mode.sds)):
        reach = np.sinh(np.linspace(-6, 6, 241)) / 20  # finest about the mode
        grid = centre + reach[centre + reach < np.log(2 * LARGEST_SD)]
        own, is_moved = model.sd_of == number, np.arange(len(mode.sds)) == number
        variances = 1 / (curvature[own] + np.exp(-2 * grid[:, None]))
        logs = np.sum(np.log(variances) + variances * pull[own] ** 2, axis=1) / 2 - own.sum() * grid
        logs -= [model.sd_loss(np.where(is_moved, each, np.log(mode.sds)))[0] for each in grid]
        masses = softmax(logs + np.log(np.gradient(grid)))
        quantiles[number] = np.interp(ndtr(_SCORES), np.cumsum(masses) - masses / 2, grid)
    return quantiles


def _tuned_prior(coefficients: Array, free: Array, geometry: Geometry) -> jax.Array:
    """The program's priors, as a density in the position and the log standard deviations."""
    log_sds, intercepts = jnp.split(
        free[len(coefficients) :], [len(free) - sum(geometry.shift.shape)]
    )
    sds = jnp.exp(log_sds)
    gaps = jnp.concatenate([coefficients - geometry.prior_mean, intercepts, sds])
    scale = jnp.concatenate(
        [geometry.prior_precision**-0.5, sds[geometry.sd_of], jnp.full(len(sds), geometry.sd_scale)]
    )
    normal = -((gaps / scale) ** 2 + math.log(2 * math.pi)) / 2 - jnp.log(scale)
    return normal.sum() + jnp.sum(log_sds + math.log(2))


@dataclass(frozen=True)
class Density:
    """A ``Target``'s ``log_parts``."""

    objective: Objective

    def __call__(
        self, point: Array, arrays: tuple[list[Array], Geometry]
    ) -> tuple[jax.Array, jax.Array]:
        inputs, geometry = arrays
        coefficients, free, log_jacobian = unfold(point, geometry)
        # The free vector as an origin spares a product with the whole basis.
        bound, here = (
            self.objective.bound(Data(inputs, free, np.zeros((len(free), 0)))),
            np.zeros(0),
        )
        if self.objective.prior:
            prior = bound.log_prior(here) + geometry.log_units
        else:
            prior = _tuned_prior(coefficients, free, geometry)
        return prior + log_jacobian, bound.loglik(here)


def draw(model: Multilevel, inputs: list[Array], request: Request) -> tuple[Chains, np.ndarray]:
    """The chains, and their values as (chain, draw, value). The problem's origin must be zero.

    ``inputs`` are the problem's arrays, or a shorter form of them with the same likelihood.
    Under a survey design the draws are stretched to its covariance.
    """
    objective = dataclasses.replace(model.objective, jacobian=model.objective.prior)
    model = dataclasses.replace(model, objective=objective)
    mode = find_mode(model, rough=True)
    target, plain = build_target(model, mode, inputs)
    chains = run_chains(target, request.sampler, request.settings)
    coefficients, values, _ = map(np.array, unfold(chains.positions, target.data[1], np))
    if model.problem.designs:
        positions = np.dstack([coefficients, values[..., model.sd_span.stop :]])
        positions = stretched(positions, plain, as_drawn(model, mode, plain))
        log_sds, values = values[..., model.sd_span], positions @ model.problem.data.basis.T
        values[..., model.sd_span] = log_sds
    if objective.prior:
        flat = values_at(objective, inputs, values.reshape(-1, values.shape[-1]))
        return chains, np.asarray(flat).reshape(values.shape)
    values[..., model.sd_span] = np.exp(values[..., model.sd_span])
    return chains, values


def build_target(model: Multilevel, mode: Mode, inputs: list[Array]) -> tuple[Target, np.ndarray]:
    """With it, the position's covariance at the mode."""
    fixed, sd_of, pull_of_prior = model.fixed, model.sd_of, model.pull
    position, units = mode.maximum.position, model.problem.data.basis[:fixed, :fixed]
    precisions = np.r_[pull_of_prior.precision[:fixed], mode.sds**-2.0]
    floor = _LEAST_CURVATURE if model.objective.prior else precisions.min() / 2
    hessian = positive_part(mode.maximum.information, floor=floor)
    conditional = np.linalg.inv(hessian[:fixed, :fixed])
    shift = -conditional @ hessian[:fixed, fixed:]
    intercepts, spread = position[fixed:], np.linalg.inv(hessian)[fixed:, fixed:]

    axes = np.zeros_like(spread)
    curvature, pull = np.zeros_like(intercepts), np.zeros_like(intercepts)
    for number, sd in enumerate(mode.sds):
        own = sd_of == number
        variances, directions = np.linalg.eigh(spread[np.ix_(own, own)])
        axes[np.ix_(own, own)] = directions
        curvature[own] = np.maximum(1 / variances - sd**-2, 0)
        pull[own] = intercepts[own] @ directions * (curvature[own] + sd**-2)
    geometry = Geometry(
        pull_of_prior.mean[:fixed],
        pull_of_prior.precision[:fixed],
        np.asarray(model.sd_scale),
        sd_of,
        units,
        np.linalg.slogdet(units)[1],
        axes,
        curvature,
        pull,
        shift,
        _sd_quantiles(model, mode, curvature, pull),
    )
    scores = len(sd_of) + len(mode.sds)
    target = Target(
        Density(model.objective),
        (inputs, geometry),
        start=np.r_[position[:fixed] - shift @ intercepts, np.zeros(scores)],
        covariance=block_diag(conditional, np.eye(scores)),
        may_be_normal=fixed + scores >= _MANY,
    )
    return target, np.linalg.inv(hessian)
