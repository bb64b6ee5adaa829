"""The maximum of a problem with random intercepts, and its covariance.

The intercepts are integrated out by Laplace's method. A problem may also have none.
"""

import functools
from dataclasses import dataclass

import jax
import numpy as np
from scipy.linalg import eigh

from electmodels._errors import BoundaryWarning, ElectmodelsWarning, SeparationWarning, listing
from electmodels.engine._inference import as_sampled
from electmodels.engine._laplace import (
    LARGEST_SD,
    SMALLEST_SD,
    Multilevel,
    SdSearch,
    Slope,
    best_sds,
    determinant_slope,
)
from electmodels.engine._maximum import Maximum, maximise
from electmodels.engine._problem import Data, Objective, Problem
from electmodels.fitting._covariance import (
    FLAT,
    flat_warnings,
    invert_information,
    transformed_covariance,
)
from electmodels.fitting._descent import descend
from electmodels.fitting._solution import convergence_warnings
from electmodels.fitting._stacking import stackable

# Under maximum likelihood a precision this small, for each row, stands in for no prior. It moves
# no finite estimate, and stops a separated one where the rest keep their standard errors.
RIDGE = 1e-8
_SEPARATED = 0.0025  # the ridge's share of a coefficient's precision
_SETTLED = 0.005  # how many standard errors another round may still move the coefficients
_MAX_ROUNDS = 40
# From this many parameters times rows, the Hessians that L-BFGS spares pay to compile it.
_LBFGS_FROM = 6_000_000


@dataclass(frozen=True)
class Mode:
    """Where the search ended.

    Attributes:
        problem: The problem at the standard deviations ``sds``, and ``maximum`` its maximum.
        log_sd_information: The curvature of Laplace's approximation in the log ``sds``.
        loglik: With the intercepts integrated out.
    """

    problem: Problem
    maximum: Maximum
    sds: np.ndarray
    log_sd_information: np.ndarray
    loglik: float
    converged: bool


@functools.partial(stackable, static_argnames=("objective",))
def approach(objective: Objective, data: Data, start: jax.Array, rows: int) -> jax.Array:
    """Nearly the maximum, from gradients alone."""
    loss = objective.bound(data).loss
    return descend(lambda at: loss(at) / rows, start, tolerance=1e-5, max_steps=200).position


def find_mode(model: Multilevel, *, rough: bool = False) -> Mode:
    """Alternate Newton's method with the best standard deviations for its quadratic model.

    A ``rough`` mode only starts a sampler, so it leaves the determinant's slope out.
    """
    objective, fixed, sd_of, position = model.objective, model.fixed, model.sd_of, model.start
    search = SdSearch(model.groupings)
    slope = Slope(np.zeros_like(position), np.zeros(len(sd_of)))
    information, settled = np.zeros((0, 0)), True
    for _ in range(_MAX_ROUNDS):
        sds, tilt = search.sds, slope.tilt
        problem = model.given(sds, tilt)
        if len(position) * model.evaluations >= _LBFGS_FROM:
            position = np.asarray(approach(objective, problem.data, position, problem.rows))
        maximum = maximise(problem, objective, position)
        position, hessian = maximum.position, maximum.information
        if len(sds) and np.isfinite(maximum.loss):
            if not rough:
                slope = determinant_slope(objective, problem.data, maximum, sds[sd_of] ** -2.0)
            best, information = best_sds(model, position, hessian, sds, slope)
            search.follow(best)
            change = slope.tilt - tilt
            settled = np.allclose(best, sds, rtol=0.1 if rough else 1e-3, atol=0)
            settled &= abs(change @ np.linalg.solve(hessian, change)) < _SETTLED**2
        if settled:
            break
    loglik = maximum.loglik - np.sum((position[fixed:] / sds[sd_of]) ** 2) / 2
    loglik -= np.log(sds[sd_of]).sum() + np.linalg.slogdet(hessian[fixed:, fixed:])[1] / 2
    converged = bool(maximum.converged and settled)
    return Mode(problem, maximum, sds, information, float(loglik), converged)


def covariances(
    model: Multilevel, mode: Mode, advice: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[ElectmodelsWarning]]:
    """The position's covariance as drawn and for a simple sample, that of the sds, and any doubts.

    ``advice`` is for a search that did not converge.
    """
    names = np.array(mode.problem.names, object)
    sd_names, names = list(names[model.sd_span]), np.delete(names, model.sd_span)
    plain, singular = invert_information(mode.maximum.information, list(names))
    doubts: list[ElectmodelsWarning] = [*singular, *_separation(model, names, plain)]
    doubts += convergence_warnings(mode.converged, advice)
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
    return (
        as_drawn(model, mode, plain),
        plain,
        of_logs * np.outer(mode.sds, mode.sds),
        doubts + singular,
    )


def as_drawn(model: Multilevel, mode: Mode, plain: np.ndarray) -> np.ndarray:
    """``as_sampled``, but that a design never narrows a model with random intercepts.

    An intercept absorbs the scores of an area with few clusters, which then show too little noise.
    """
    covariance = as_sampled(mode.problem, model.objective, mode.maximum.position, plain)
    if not (mode.problem.designs and len(model.sd_of)):
        return covariance
    known = np.ix_(*[~np.isnan(np.diag(plain))] * 2)
    ratios, axes = eigh(covariance[known], plain[known])
    covariance[known] = plain[known] @ (axes * np.maximum(ratios, 1)) @ axes.T @ plain[known]
    return covariance


def _separation(
    model: Multilevel, names: np.ndarray, covariance: np.ndarray
) -> list[ElectmodelsWarning]:
    """Of the coefficients that only the ridge holds, those that lean on it, or are nearly flat."""
    search, is_ridged = model.problem.search, model.ridge > 0
    units, widening = np.delete(model.problem.data.basis, model.sd_span, axis=0), search.max_move
    variances = np.diag(transformed_covariance(units, covariance)) / (units**2 @ widening**2)
    lost = variances * model.ridge * widening**2 > _SEPARATED
    if not lost.any():
        errors = np.where(is_ridged, np.sqrt(np.diag(covariance)), 0) * search.reach
        return [*flat_warnings(errors > FLAT, list(names))]
    return [
        SeparationWarning(
            f"The likelihood has no finite maximum in {listing(names[lost])}: some "
            "answer never occurs, or always does, in part of the data. Those estimates mean "
            "little, and intervals that rest on them are too narrow. Use prior=True or sample()."
        )
    ]
