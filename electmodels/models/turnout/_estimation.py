"""Joint maximum likelihood and MAP. Random intercepts are integrated out by Laplace's method."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._errors import (
    BoundaryWarning,
    ElectmodelsWarning,
    SeparationWarning,
    listing,
)
from electmodels._runtime import float64
from electmodels.fitting._covariance import (
    FLAT,
    flat_warnings,
    invert_information,
    positive_part,
    sandwich,
    transformed_covariance,
)
from electmodels.fitting._descent import descend
from electmodels.fitting._newton import NewtonSolution, newton
from electmodels.fitting._solution import Loss, convergence_warnings
from electmodels.fitting._stacking import stackable
from electmodels.models.turnout._arrays import Data, Layout, Sample, padded
from electmodels.models.turnout._laplace import (
    LARGEST_SD,
    SMALLEST_SD,
    SdSearch,
    Slope,
    best_sds,
    determinant_slope,
)
from electmodels.models.turnout._likelihood import (
    cell_log_densities,
    log_likelihood,
    respondent_logs,
    shared_log_densities,
)
from electmodels.models.turnout._problem import Problem

# Under maximum likelihood a precision this small, for each respondent, stands in for no prior. It
# moves no finite estimate, and stops a separated one where the rest keep their standard errors.
_RIDGE = 1e-8
_SEPARATED = 0.0025  # the ridge's share of a coefficient's precision
_SETTLED = 0.005  # how many standard errors another round may still move the coefficients
_PROBIT_TO_LOGIT = 1.7
_MAX_ROUNDS = 40
_MAX_STEPS = 200
# From this many parameters times completions, the Hessians that L-BFGS spares pay to compile it.
_LBFGS_FROM = 6_000_000


@dataclass(frozen=True)
class Mode:
    """The estimates in standardised units.

    Attributes:
        precision: The Normal priors' precisions, those of the random intercepts included.
        hessian: Of the negative log-likelihood plus those priors.
        log_sd_information: The curvature of Laplace's approximation in the log ``sds``.
    """

    position: np.ndarray
    sds: np.ndarray
    precision: np.ndarray
    hessian: np.ndarray
    log_sd_information: np.ndarray
    loglik: float
    converged: bool


class Penalty(NamedTuple):
    """Normal priors, and the ``tilt`` that stands in for Laplace's determinant."""

    mean: np.ndarray
    precision: np.ndarray
    tilt: np.ndarray


def _loss(layout: Layout, data: Data, penalty: Penalty) -> Loss:
    mean, precision, tilt = penalty
    return lambda at: (
        (at - mean) ** 2 @ precision / 2 + at @ tilt - log_likelihood(layout, data, at)
    )


@functools.partial(stackable, static_argnames=("layout",))
def approach(layout: Layout, data: Data, start: jax.Array, penalty: Penalty) -> jax.Array:
    """Nearly the maximum, from gradients alone."""
    loss, size = _loss(layout, data, penalty), data.survey.weight.sum()
    return descend(lambda at: loss(at) / size, start, tolerance=1e-5, max_steps=_MAX_STEPS).position


@functools.partial(stackable, static_argnames=("layout",))
def maximise(
    layout: Layout, data: Data, start: jax.Array, penalty: Penalty, steps: int, reach: Any = 1.0
) -> NewtonSolution:
    loss = _loss(layout, data, penalty)

    def derivatives(position: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        # A column at a time: all at once would hold parameters times completions in memory.
        (value, gradient), along = jax.linearize(jax.value_and_grad(loss), position)
        return value, gradient, jax.lax.map(lambda axis: along(axis)[1], jnp.eye(len(position)))

    return newton(derivatives, start, max_steps=steps, max_move=reach)


@float64
def find_mode(problem: Problem, *, prior: bool, rough: bool = False) -> Mode:
    """Alternate Newton's method with the best standard deviations for its quadratic model.

    A ``rough`` mode only starts a sampler, so it leaves the determinant's slope out.
    """
    layout, parameters = problem.layout, problem.parameters
    arrays = jax.device_put(padded(problem.data))
    fixed, sd_of = parameters.fixed, parameters.sd_of
    mean = np.pad(parameters.prior_mean, (0, len(sd_of)))
    held = np.where(parameters.firm | prior, parameters.prior_scale**-2.0, _ridge(problem)[:fixed])
    position = parameters.start
    search = SdSearch(len(parameters.labels.get("sd", [])))
    slope = Slope(np.zeros_like(mean), np.zeros(len(sd_of)))
    information, settled = np.zeros((0, 0)), True
    completions = sum(len(sample.truth) for sample in (arrays.survey, arrays.validation) if sample)
    for _ in range(_MAX_ROUNDS):
        sds = search.sds
        precision = np.concatenate([held, sds[sd_of] ** -2.0])
        penalty = Penalty(mean, precision, slope.tilt)
        if len(position) * completions >= _LBFGS_FROM:
            position = np.asarray(approach(layout, arrays, position, penalty))
        solution, _, hessian = jax.device_get(
            maximise(layout, arrays, position, penalty, _MAX_STEPS, _inflation(problem))
        )
        position = solution.position
        if len(sds) and np.isfinite(solution.value):
            if not rough:
                slope = determinant_slope(layout, arrays, position, hessian, precision[fixed:])
            best, information = best_sds(parameters, position, hessian, sds, slope, prior)
            search.follow(best)
            change = slope.tilt - penalty.tilt
            settled = np.allclose(best, sds, rtol=0.1 if rough else 1e-3, atol=0)
            settled &= abs(change @ np.linalg.solve(hessian, change)) < _SETTLED**2
        if settled:
            break
    loglik = -solution.value + held @ (position - mean)[:fixed] ** 2 / 2 + penalty.tilt @ position
    loglik -= np.log(sds[sd_of]).sum() + np.linalg.slogdet(hessian[fixed:, fixed:])[1] / 2
    converged = bool(solution.converged and settled)
    return Mode(position, sds, precision, hessian, information, float(loglik), converged)


def _inflation(problem: Problem, by_relatives: bool = False) -> np.ndarray:
    """Of each entry of a position. The ridge and the steps go by a term's own part."""
    own = np.hstack([np.tile(e.inflation, len(e.columns)) for e in problem.equations])
    rest = len(problem.parameters.start) - own.shape[1]
    return np.pad(own[int(by_relatives)], (0, rest), constant_values=1)


def _ridge(problem: Problem) -> np.ndarray:
    return _RIDGE * len(problem.survey.weight) / _inflation(problem) ** 2


@functools.partial(jax.jit, static_argnums=0)
def _score_products(layout: Layout, sample: Sample, position: jax.Array, odds: float) -> jax.Array:
    def logs(at: jax.Array) -> jax.Array:
        cell_logs = cell_log_densities(sample, at)
        own = respondent_logs(layout, sample, at, cell_logs, odds)
        return sample.weight * (own + shared_log_densities(sample, cell_logs))

    scores = jax.lax.map(jax.linearize(logs, position)[1], jnp.eye(len(position)))
    return scores @ scores.T


@float64
def covariances(
    problem: Problem, mode: Mode
) -> tuple[np.ndarray, np.ndarray, list[ElectmodelsWarning]]:
    """The covariance of the position, that of the standard deviations, and any doubts."""
    parameters = problem.parameters
    names = parameters.names()
    covariance, singular = invert_information(mode.hessian, names[: len(mode.position)])
    doubts: list[ElectmodelsWarning] = [*singular, *_separation(problem, mode, covariance)]
    if problem.is_weighted:
        middle = _score_covariance(problem.layout, padded(problem.data), mode)
        covariance = sandwich(covariance, middle)
    doubts += convergence_warnings(
        mode.converged, "Use prior=True, or simplify the misreport formulas."
    )
    sd_names = parameters.names("sd")
    free = (mode.sds > 2 * SMALLEST_SD) & (mode.sds < LARGEST_SD / 2)
    if not free.all():
        doubts.append(
            BoundaryWarning(
                f"{listing(np.array(sd_names)[~free])} is on a bound, and has no standard error. "
                "Near zero, the groups differ no more than chance would make them. "
                "Use prior=True or sample() to carry that uncertainty through."
            )
        )
    of_logs, singular = invert_information(mode.log_sd_information, sd_names, free)
    return covariance, of_logs * np.outer(mode.sds, mode.sds), doubts + singular


def _score_covariance(layout: Layout, data: Data, mode: Mode) -> np.ndarray:
    """The middle of the sandwich: respondents by their scores, priors and areas by curvature."""
    middle = np.diag(mode.precision)
    for sample, odds in ((data.survey, data.odds), (data.validation, None)):
        if sample is not None:
            middle = middle + np.asarray(_score_products(layout, sample, mode.position, odds))
    if data.area_turnout is not None:
        zeros = np.zeros_like(mode.position)
        with_areas, without = (
            maximise(layout, version, mode.position, Penalty(*[zeros] * 3), 1, zeros + 1).hessian
            for version in (data, data._replace(area_error=data.area_error * 1e9))
        )
        middle = middle + positive_part(np.asarray(with_areas - without))
    return middle


def _separation(problem: Problem, mode: Mode, covariance: np.ndarray) -> list[ElectmodelsWarning]:
    parameters = problem.parameters
    units = parameters.to_natural
    widening, names = _inflation(problem), parameters.names()
    variances = np.diag(transformed_covariance(units, covariance)) / (units**2 @ widening**2)
    ridged = mode.precision == _ridge(problem)
    lost = np.flatnonzero(ridged & (variances * mode.precision * widening**2 > _SEPARATED))
    if not len(lost):
        in_log_odds = _PROBIT_TO_LOGIT if problem.asked.link == "probit" else 1
        errors = np.where(ridged, np.sqrt(np.diag(covariance)), 0) * in_log_odds
        errors /= _inflation(problem, by_relatives=True)
        return [*flat_warnings(errors > FLAT, names[: len(errors)])]
    return [
        SeparationWarning(
            f"The likelihood has no finite maximum in {listing(names[i] for i in lost)}: some "
            "answer never occurs, or always does, in part of the data. Those estimates mean "
            "little, and intervals that rest on them are too narrow. Use prior=True or sample()."
        )
    ]
