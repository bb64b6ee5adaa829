"""What Laplace's approximation adds to the joint density of coefficients and random intercepts.

It adds half the log determinant of the intercepts' curvature to the loss. That term depends on the
coefficients too: maximising without it would flatten them, by more the smaller the groups are.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np

from electmodels.fitting._covariance import positive_part
from electmodels.fitting._stacking import stackable
from electmodels.models.turnout._arrays import Data, Layout
from electmodels.models.turnout._likelihood import log_likelihood
from electmodels.models.turnout._parameters import Parameters

SMALLEST_SD, LARGEST_SD = 1e-3, 30.0
_NEAR_ZERO = 0.05
_REACH = 3.0  # the factor in a standard deviation over which the quadratic model is trusted
_STEP = 0.01  # in posterior standard deviations of the intercepts


class Slope(NamedTuple):
    """The term's gradient.

    Attributes:
        tilt: Along each coefficient, as the intercepts follow it to their new mode. It has the
            length of a position, with zeros for the intercepts.
        intercepts: Along the intercepts, times the inverse of their curvature.
    """

    tilt: np.ndarray
    intercepts: np.ndarray


@functools.partial(stackable, static_argnames=("layout",))
def gradients(layout: Layout, data: Data, positions: jax.Array) -> jax.Array:
    return jax.lax.map(jax.grad(lambda at: -log_likelihood(layout, data, at)), positions)


def determinant_slope(
    layout: Layout, data: Data, position: np.ndarray, hessian: np.ndarray, precision: np.ndarray
) -> Slope:
    """``precision`` is that of the intercepts, which come last in ``position``.

    The gradient is a sum of third derivatives along the axes of the intercepts' posterior. Second
    differences give those from two gradients for each intercept.
    """
    fixed = len(position) - len(precision)
    curvature = positive_part(hessian[fixed:, fixed:] - np.diag(precision)) + np.diag(precision)
    axes = np.linalg.inv(np.linalg.cholesky(curvature))
    steps = _STEP * np.pad(axes, [(0, 0), (fixed, 0)])
    nearby = np.asarray(
        gradients(layout, data, position + np.vstack([0 * position, steps, -steps]))
    )
    slope = (nearby[1:] - nearby[0]).sum(axis=0) / (2 * _STEP**2)
    intercepts = np.linalg.solve(curvature, slope[fixed:])
    coefficients = slope[:fixed] - hessian[:fixed, fixed:] @ intercepts
    return Slope(np.pad(coefficients, (0, len(intercepts))), intercepts)


def best_sds(
    parameters: Parameters,
    position: np.ndarray,
    hessian: np.ndarray,
    sds: np.ndarray,
    slope: Slope,
    prior: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The best standard deviations for the loss's quadratic model, and their logs' information."""
    from scipy.optimize import minimize

    fixed, sd_of = parameters.fixed, parameters.sd_of
    current = np.diag(sds[sd_of] ** -2.0)
    cross = hessian[:fixed, fixed:]
    own = hessian[fixed:, fixed:] - current
    profiled = positive_part(own - cross.T @ np.linalg.solve(hessian[:fixed, :fixed], cross))
    own, pull = positive_part(own), (profiled + current) @ position[fixed:]
    push = (profiled + current) @ slope.intercepts

    def loss(log_sds: np.ndarray) -> tuple[float, np.ndarray]:
        precision = np.exp(-2 * log_sds)[sd_of]
        effects, drift = np.linalg.solve(profiled + np.diag(precision), np.c_[pull, push]).T
        curvature = own + np.diag(precision)
        value = log_sds[sd_of].sum() + (np.linalg.slogdet(curvature)[1] - pull @ effects) / 2
        value += push @ effects
        squares = effects * (effects - 2 * drift) + np.diag(np.linalg.inv(curvature))
        gradient = np.bincount(sd_of, 1 - precision * squares)
        if not prior:
            return value, gradient
        scaled = np.exp(2 * log_sds) / parameters.sd_scale**2
        return value + np.sum(scaled / 2 - log_sds), gradient + scaled - 1

    # The loss is flat in log sd near zero. A search that should leave starts further out, and one
    # that ends there is compared with the bound.
    start = np.where(loss(np.log(sds))[1] < 0, np.maximum(sds, _NEAR_ZERO), sds)
    best = minimize(
        loss,
        np.log(start),
        jac=True,
        bounds=[np.log([SMALLEST_SD, min(_REACH * sd, LARGEST_SD)]) for sd in start],
        options={"ftol": 1e-14, "gtol": 1e-9},
    ).x
    for number in np.flatnonzero(best < np.log(_NEAR_ZERO)):
        on_bound = np.where(np.arange(len(best)) == number, np.log(SMALLEST_SD), best)
        best = min(best, on_bound, key=lambda log_sds: loss(log_sds)[0])
    steps = 1e-4 * np.eye(len(sds))
    information = np.array([loss(best + step)[1] - loss(best - step)[1] for step in steps]) / 2e-4
    return np.exp(best), (information + information.T) / 2


class SdSearch:
    """Follows ``best_sds``, whose proposals can overshoot and then cycle.

    Where two in a row point opposite ways, the answer lies between, and a secant step goes there.
    """

    def __init__(self, count: int) -> None:
        self.sds = np.full(count, 0.3)
        self._wanted, self._taken = np.zeros(count), np.zeros(count)

    def follow(self, proposed: np.ndarray) -> None:
        wanted = np.clip(np.log(proposed / self.sds), -np.log(_REACH), np.log(_REACH))
        turned = wanted * self._wanted < 0
        secant = self._taken * wanted / np.where(turned, self._wanted - wanted, 1)
        self._wanted, self._taken = wanted, np.where(turned, secant, wanted)
        self.sds = self.sds * np.exp(self._taken)
