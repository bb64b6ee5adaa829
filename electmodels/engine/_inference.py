"""From a maximum to estimates with their covariance, and to the doubts that it raises."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels._errors import BoundaryWarning, ElectmodelsWarning, SeparationWarning, listing
from electmodels._types import Array
from electmodels.engine._maximum import Maximum, expand
from electmodels.engine._problem import Data, Objective, Problem
from electmodels.fitting._compiling import static
from electmodels.fitting._covariance import (
    FLAT,
    flat_warnings,
    invert_information,
    positive_part,
    sandwich,
    transformed_covariance,
)
from electmodels.fitting._solution import convergence_warnings

# Newton stops on a slope that runs to infinity once it gains under 1e-9, which leaves a standard
# error above 10,000 on the scale of the logit. A finite maximum is nowhere near this.
_RUNAWAY = 1e3
# Two standard errors from a regular maximum, the loss has risen by 2.
_NO_RISE, _SLIGHT_RISE, _WALL = 1e-3, 0.2, 1e3


class Inference(NamedTuple):
    """``fields`` are those of an ``EngineFit``.

    Attributes:
        lost: Which coordinates have no finite maximum. ``warnings`` says nothing of these, since a
            model may know the cause; ``runaway_warnings`` has the general words.
        is_regular: Whether every coordinate is finite and determined.
    """

    fields: dict[str, Any]
    warnings: list[ElectmodelsWarning]
    lost: np.ndarray
    is_regular: bool


def infer(problem: Problem, objective: Objective, maximum: Maximum) -> Inference:
    reach, size = problem.search.reach, len(maximum.position)
    # A coordinate takes the name of the value that it moves most, the first of equals.
    is_square = maximum.jacobian.shape == (size, size)
    names = (
        problem.names
        if is_square
        else [problem.names[n] for n in np.abs(maximum.jacobian).argmax(0)]
    )
    used = np.ones(size, bool) if reach is None else reach > 0
    covariance, _ = invert_information(maximum.information, names, used)
    if reach is None:
        lost, flat = _probed(problem.data, objective, maximum, covariance)
    else:
        errors = np.sqrt(np.diag(covariance))
        lost = used & ~(errors * reach < _RUNAWAY) & (not objective.prior)
        flat = (errors * np.minimum(reach, 1) > FLAT) & (not objective.prior)
    covariance, singular = invert_information(maximum.information, names, used & ~lost)
    plain, covariance = covariance, as_sampled(problem, objective, maximum.position, covariance)
    plain, covariance = (transformed_covariance(maximum.jacobian, c) for c in (plain, covariance))
    fields = {
        "method": "MAP" if objective.prior else "maximum likelihood",
        "params": pd.Series(maximum.values, problem.names, name="estimate"),
        "covariance": pd.DataFrame(covariance, problem.names, problem.names),
        "loglik": float(maximum.loglik),
        "converged": bool(maximum.converged),
        "n_obs": problem.rows,
        "df": int(used.sum()),
        "_covariances": (plain, covariance),
    }
    if problem.designs:
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = np.diag(covariance) / np.diag(plain)
        fields["design_effects"] = pd.Series(ratios, problem.names, name="design_effect")
    advice = "Look for outlying predictors, or use prior=True."
    doubts = [
        *convergence_warnings(maximum.converged, advice),
        *singular,
        *(doubt for design in problem.designs for doubt in design.warnings),
        *flat_warnings(flat & ~lost.any(), names),
    ]
    return Inference(fields, doubts, lost, not (lost.any() or singular))


def as_sampled(
    problem: Problem, objective: Objective, position: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """The position's covariance for the way the rows were drawn, from the inverse information."""
    if not (problem.is_weighted or problem.designs):
        return covariance
    # The prior's curvature counts among the scores, so that it still steadies.
    scores, beyond_rows = jax.device_get(_scores(objective, problem.data, position))
    if problem.has_rest:
        rowless = problem.with_data(counts=np.zeros(problem.rows + problem.padding))
        curvature = expand(rowless, objective, position).information
        beyond_rows = beyond_rows + positive_part(curvature - beyond_rows)
    return sandwich(covariance, problem.covariance_of_total(scores) + beyond_rows)


def runaway_warnings(
    problem: Problem, maximum: Maximum, lost: np.ndarray
) -> list[ElectmodelsWarning]:
    """A real parameter that runs away is separated, and a constrained one is on its bound."""
    doubts: list[ElectmodelsWarning] = []
    for is_real in (True, False):
        moved = (maximum.jacobian[:, lost & (problem.program.is_real == is_real)] != 0).any(axis=1)
        names = listing(np.array(problem.names)[moved])
        if moved.any() and is_real:
            doubts.append(
                SeparationWarning(
                    f"The likelihood has no finite maximum in {names}: some rows are predicted "
                    "perfectly. There is no standard error. Remove the term, or use prior=True."
                )
            )
        elif moved.any():
            doubts.append(
                BoundaryWarning(
                    f"The estimate of {names} lies on a bound, so it has no standard error, and "
                    "the other intervals take it as known. sample() does not."
                )
            )
    return doubts


def _probed(
    data: Data, objective: Objective, maximum: Maximum, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which coordinates run away, and which are nearly flat, whatever their units."""
    errors = np.sqrt(np.diag(covariance))
    moves = np.nan_to_num(2 * covariance / errors[:, None])
    points = maximum.position + np.vstack([moves, -moves])
    rises = np.asarray(losses(objective, data, points)).reshape(2, -1) - maximum.loss
    least = np.nan_to_num(rises, nan=np.inf).min(axis=0)
    is_judged = np.isfinite(errors) & bool(maximum.converged)
    lost = is_judged & ((least < _NO_RISE) | (least > _WALL))
    return lost, is_judged & (least < _SLIGHT_RISE)


@static("objective")
def losses(objective: Objective, data: Data, positions: Array) -> jax.Array:
    return jax.lax.map(objective.bound(data).loss, positions)


@static("objective")
def _scores(objective: Objective, data: Data, position: Array) -> tuple[jax.Array, jax.Array]:
    """The rows' weighted scores as (coordinate, row), and the curvature of the prior."""
    bound = objective.bound(data)
    scores = jax.lax.map(jax.linearize(bound.rows, position)[1], jnp.eye(len(position)))
    return scores, -jax.hessian(bound.log_prior)(position)
