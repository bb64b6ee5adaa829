"""Problems with random intercepts, and what Laplace's approximation adds to their joint density.

It adds half the log determinant of the intercepts' curvature to the loss. That term depends on the
coefficients too: maximising without it would flatten them, by more the smaller the groups are.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._errors import InputError, listing
from electmodels._types import Array
from electmodels.engine._maximum import Maximum
from electmodels.engine._problem import Data, Objective, Problem, Pull
from electmodels.fitting._compiling import static
from electmodels.fitting._covariance import positive_part
from electmodels.fitting._stacking import stackable

SMALLEST_SD, LARGEST_SD = 1e-3, 30.0
_NEAR_ZERO = 0.05
_REACH = 3.0  # the factor in a standard deviation over which the quadratic model is trusted
_STEP = 0.01  # in posterior standard deviations of the intercepts


@dataclass(frozen=True)
class Multilevel:
    """A problem whose program ends with two sites: standard deviations, then Normal intercepts.

    A position has the ``fixed`` coefficients and then the intercepts as they are. The standard
    deviations are outside it, so their rows of the basis are zero. The data's ``pull`` and
    ``sd_scale`` are a tuned stand-in for the program's priors, as a kernel is for its likelihood.
    The search has a ``max_move`` and a ``reach`` for each coordinate.

    Attributes:
        prior: Whether the priors apply. If ``objective.prior`` is true too, they are the program's.
        sd_of: Each intercept's standard deviation, by position.
        sd_scale: The scale of the standard deviations' half-Normal prior.
        ridge: The precision that steadies each coordinate which has no prior, and otherwise zero.
        evaluations: How many terms the likelihood adds up.
    """

    problem: Problem
    objective: Objective
    prior: bool
    start: np.ndarray
    sd_of: np.ndarray
    sd_scale: float
    ridge: np.ndarray
    evaluations: int

    @classmethod
    def of(cls, problem: Problem, *, prior: bool, **fields: Any) -> "Multilevel":
        is_tuned = problem.priors is None and problem.objective().kernel is not None
        model = cls(problem, problem.objective(prior=prior and not is_tuned), prior, **fields)
        if model.objective.prior:
            zeros = np.zeros_like(model.start)
            model = dataclasses.replace(model, problem=problem.with_data(pull=Pull(*[zeros] * 3)))
        return model if problem.priors is None else _within_priors(model)

    @property
    def fixed(self) -> int:
        return len(self.start) - len(self.sd_of)

    @property
    def groupings(self) -> int:
        return len(self.problem.names) - len(self.start)

    @property
    def sd_span(self) -> slice:
        """Of the values."""
        return slice(self.fixed, self.fixed + self.groupings)

    @property
    def pull(self) -> Pull:
        assert self.problem.data.pull is not None
        return self.problem.data.pull

    def given(self, sds: np.ndarray, tilt: np.ndarray) -> Problem:
        """The problem at these standard deviations, with a ``tilt`` for the determinant."""
        origin, precision = np.array(self.problem.data.origin), self.pull.precision + self.ridge
        origin[self.sd_span] = np.log(sds)
        if not self.objective.prior:
            precision = np.r_[precision[: self.fixed], sds[self.sd_of] ** -2.0]
        return self.problem.with_data(origin=origin, pull=Pull(self.pull.mean, precision, tilt))

    def sd_loss(self, log_sds: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log prior density of the logarithms, up to a constant, and its gradient."""
        if not self.objective.prior:
            scaled = np.exp(2 * log_sds) / self.sd_scale**2
            return self.prior * np.sum(scaled / 2 - log_sds), self.prior * (scaled - 1)
        free = np.array(self.problem.data.origin)
        free[self.sd_span] = log_sds
        density, slope = jax.device_get(_log_prior(self.objective, self.problem.data.arrays, free))
        # Each intercept, at zero there, has divided the density by its standard deviation.
        powers = np.bincount(self.sd_of) + 1
        return -density - powers @ log_sds, -slope[self.sd_span] - powers


@static("objective")
def _log_prior(objective: Objective, arrays: list[Array], free: Array) -> tuple[Array, Array]:
    program = objective.program
    assert program is not None
    return jax.value_and_grad(lambda at: program.log_prior(at, arrays)[0])(free)


@static("objective")
def values_at(objective: Objective, arrays: list[Array], free: Array) -> jax.Array:
    """The program's values, for each row of ``free``."""
    program = objective.program
    assert program is not None
    return jax.vmap(lambda at: program.values(at, arrays))(free)


def _within_priors(model: Multilevel) -> Multilevel:
    """A coefficient that a user's prior confines gets a coordinate of its own, and a new start."""
    problem, program, fixed = model.problem, model.problem.program, model.fixed
    if len(model.sd_of) and any(p.site == program.sites[-1].name for p in program.priors):
        raise InputError("Random intercepts are Normal. Give a prior to their standard deviation.")
    grid, basis = np.linspace(-20, 20, 81)[:, None], np.array(problem.data.basis)
    values = np.asarray(values_at(model.objective, problem.data.arrays, grid + 0 * basis[:, 0]))
    is_cut = ~np.isclose(values[:, model.sd_span], np.exp(grid), atol=0).all(axis=0)
    if is_cut.any():
        raise InputError(
            f"The prior of {listing(np.array(problem.names)[model.sd_span][is_cut])} must allow "
            "every positive number, as HalfNormal, HalfCauchy and Exponential do."
        )
    start, usual = model.start.copy(), basis @ model.start
    for entry in np.flatnonzero(~program.is_real[:fixed]):
        distances = np.abs((values[:, entry] - usual[entry]) / basis[entry, entry])
        start[entry] = grid[np.argmin(distances + 0.1 * np.abs(grid[:, 0])), 0]
        basis[entry], basis[:, entry] = 0, np.eye(len(basis))[entry]
    return dataclasses.replace(model, problem=problem.with_data(basis=basis), start=start)


class Slope(NamedTuple):
    """The term's gradient.

    Attributes:
        tilt: Along each coefficient, as the intercepts follow it to their new mode. It has the
            length of a position, with zeros for the intercepts.
        intercepts: Along the intercepts, times the inverse of their curvature.
    """

    tilt: np.ndarray
    intercepts: np.ndarray


@functools.partial(stackable, static_argnames=("objective",))
def gradients(objective: Objective, data: Data, positions: Array) -> jax.Array:
    return -jax.lax.map(jax.grad(objective.bound(data).loglik), jnp.asarray(positions))


def determinant_slope(
    objective: Objective, data: Data, maximum: Maximum, precision: np.ndarray
) -> Slope:
    """``precision`` is that of the intercepts, which come last in a position.

    The gradient is a sum of third derivatives along the axes of the intercepts' posterior. Second
    differences give those from two gradients for each intercept.
    """
    position, hessian = maximum.position, maximum.information
    fixed = len(position) - len(precision)
    curvature = positive_part(hessian[fixed:, fixed:] - np.diag(precision)) + np.diag(precision)
    axes = np.linalg.inv(np.linalg.cholesky(curvature))
    steps = _STEP * np.pad(axes, [(0, 0), (fixed, 0)])
    nearby = np.asarray(
        gradients(objective, data, position + np.vstack([0 * position, steps, -steps]))
    )
    slope = (nearby[1:] - nearby[0]).sum(axis=0) / (2 * _STEP**2)
    intercepts = np.linalg.solve(curvature, slope[fixed:])
    coefficients = slope[:fixed] - hessian[:fixed, fixed:] @ intercepts
    return Slope(np.pad(coefficients, (0, len(intercepts))), intercepts)


def best_sds(
    model: Multilevel, position: np.ndarray, hessian: np.ndarray, sds: np.ndarray, slope: Slope
) -> tuple[np.ndarray, np.ndarray]:
    """The best standard deviations for the loss's quadratic model, and their logs' information."""
    from scipy.optimize import minimize

    fixed, sd_of = model.fixed, model.sd_of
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
        of_prior, its_slope = model.sd_loss(log_sds)
        return value + of_prior, gradient + its_slope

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
