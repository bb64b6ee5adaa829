"""The mixture as the engine's problem. A position holds the logits of a point in its bounds."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
import numpyro
from scipy.special import expit, logit

from electmodels._types import Array
from electmodels.engine._maximum import Maximum
from electmodels.engine._problem import Problem
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import Baseline, Prior
from electmodels.models.fraud._compression import Tilt
from electmodels.models.fraud._density import scored
from electmodels.models.fraud._estimation import DEFAULT_STARTS, Estimator
from electmodels.models.fraud._kernel import ROUGH, Chunk, chunk_sums, packed
from electmodels.models.fraud._program import program


class Inputs(NamedTuple):
    """Padded units, what is added to their log-likelihood, and the kernel's groups of nodes."""

    units: Units
    tilt: Tilt
    groups: Array


@dataclass(frozen=True)
class Quadrature:
    """The tuned kernel, as far as a sampler needs it. ``Estimator`` searches without Hessians."""

    baseline: Baseline

    def prepared(self, inputs: Inputs, counts: None) -> tuple[Chunk, Tilt, Array]:
        return packed(inputs.units), inputs.tilt, inputs.groups

    def value_and_grad(
        self, values: jax.Array, prepared: tuple[Chunk, Tilt, Array]
    ) -> tuple[jax.Array, jax.Array]:
        chunk, tilt, groups = prepared
        sums, _ = chunk_sums(self.baseline, scored, values, chunk, groups)
        added, slope = jax.value_and_grad(tilt.at)(values)
        return sums.value - added, sums.gradient - slope


def _tilted(
    inputs: Inputs, baseline: Baseline, prior: Prior, bounds: Array, spreads: Array
) -> None:
    point = program(inputs.units, baseline, prior, bounds, spreads, observed=True)
    numpyro.factor("tilt", inputs.tilt.at(point))


def problem_of(estimator: Estimator, inputs: Inputs) -> Problem:
    baseline, bounds = estimator.baseline, np.array(estimator.limits[:2])
    spreads = np.ones(inputs.units.covariates.shape[1])  # they only scale what is recorded
    return Problem.of(
        _tilted,
        (inputs, baseline, estimator.prior, bounds, spreads),
        np.eye(bounds.shape[1]),
        names=list(baseline.column("site", len(spreads))),
        rows=len(inputs.units.weight),
        kernel=Quadrature(baseline),
        further_prior=estimator.own_priors,
    )


def points_at(estimator: Estimator, positions: np.ndarray) -> np.ndarray:
    lower, upper = estimator.limits[:2]
    return lower + (upper - lower) * expit(positions)


def normal_approximation(estimator: Estimator) -> Maximum:
    """The posterior's rough centre and curvature, as positions."""
    mode, (lower, upper, *_) = estimator.maximum(DEFAULT_STARTS).point, estimator.limits
    mode = estimator.off_zero(mode, 0.5)
    gradient, information, _ = estimator.likelihood.curvature(mode, np.ones(len(mode), bool), ROUGH)
    penalty = estimator.penalty(mode)
    gradient -= penalty.gradient
    information += penalty.outer - np.diag(estimator.prior.precision)
    scale = np.sqrt(np.abs(np.diag(information)) + estimator.prior.precision)
    curvatures, axes = np.linalg.eigh(information / np.outer(scale, scale))
    information = (axes * np.abs(curvatures)) @ axes.T * np.outer(scale, scale)
    information += np.diag(estimator.prior.precision)

    # A mode on a bound has its mass a little inside, where the log density has fallen by one.
    inside = 2 / (np.abs(gradient) + np.sqrt(gradient**2 + 4 * np.diag(information)))
    inside = np.minimum(inside, (upper - lower) / 3)
    point = np.clip(mode, lower + inside, upper - inside)
    fraction = (point - lower) / (upper - lower)
    slope = (upper - lower) * fraction * (1 - fraction)
    from_bounds = 2 * fraction * (1 - fraction) + np.minimum(np.abs(gradient * slope), 1)
    precision = information * np.outer(slope, slope) + np.diag(from_bounds)
    return Maximum(
        logit(fraction), point, np.diag(slope), 0.0, np.nan, precision, True, np.zeros(0), 0 * point
    )
