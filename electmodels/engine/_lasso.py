"""Lasso, ridge and elastic-net fits of any problem, along a path of strengths."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from electmodels._errors import (
    ConvergenceWarning,
    ElectmodelsWarning,
    InputError,
    SeparationWarning,
    check_flag,
    check_option,
)
from electmodels._types import Array
from electmodels.engine._inference import infer
from electmodels.engine._maximum import maximise
from electmodels.engine._problem import Data, Objective, Problem
from electmodels.fitting._batching import pad_rows
from electmodels.fitting._covariance import positive_part
from electmodels.fitting._proximal import Point, minimise_penalised
from electmodels.fitting._proximal_penalties import ElasticNet
from electmodels.results._encoding import storable

PENALTIES = ("lasso", "ridge", "elastic_net")
_LAMBDAS_PER_CALL = 20
_TOLERANCE = 1e-8  # on the optimality conditions, per row
_PILOT_RIDGE = 0.1
_NEGLIGIBLE = 1e-8


@storable("model.penalty")
@dataclass(frozen=True, eq=False)
class Penalty:
    """lambda * sum(l1_ratio * |s x| + (1 - l1_ratio) * (s x)**2 / 2), over the free entries x.

    Attributes:
        scales: Each entry's s, which is zero for one that is not penalised.
        adaptive: Whether each absolute value is divided by that of a first estimate.
    """

    kind: str
    adaptive: bool
    l1_ratio: float
    scales: np.ndarray

    @classmethod
    def of(cls, kind: str, adaptive: bool, l1_ratio: float, scales: np.ndarray) -> "Penalty":
        check_option("penalty", kind, PENALTIES)
        check_flag("adaptive", adaptive)
        if not isinstance(l1_ratio, Real) or not 0 < l1_ratio <= 1:
            raise InputError(f"l1_ratio must be above 0 and at most 1, not {l1_ratio!r}.")
        if not scales.any():
            raise InputError("There is no parameter to penalise. Use fit().")
        share = {"elastic_net": float(l1_ratio), "ridge": 0.0}.get(kind, 1.0)
        return cls(kind, bool(adaptive) and kind != "ridge", share, scales)

    def __str__(self) -> str:
        return "adaptive " * self.adaptive + self.kind.replace("_", " ")


class Path(NamedTuple):
    """``steps`` has df, loglik, penalised_loglik and converged, and ``values`` the parameters."""

    steps: pd.DataFrame
    values: np.ndarray
    positions: np.ndarray
    lambda_max: float
    warnings: list[ElectmodelsWarning]


def checked_lambdas(lambdas: Any) -> list[float]:
    values = list(lambdas) if pd.api.types.is_list_like(lambdas) else [lambdas]
    if not values or not all(
        isinstance(value, Real) and 0 <= float(value) < np.inf for value in values
    ):
        raise InputError(f"lambdas must be finite numbers of at least zero, not {lambdas!r:.60}.")
    return [float(value) for value in values]


def solve_path(problem: Problem, penalty: Penalty, lambdas: int | Sequence[float]) -> Path:
    """A penalised entry must be zero at the origin, and its own coordinate times a factor."""
    objective, penalised = problem.objective(), penalty.scales > 0
    null = maximise(problem.with_data(basis=problem.data.basis * ~penalised), objective)
    data, position, point = _conditioned(problem, objective, null.position * ~penalised, penalised)
    units = np.abs(np.diag(data.basis)) * penalty.scales
    free, centred = np.ones((len(units), 1), bool), np.zeros(len(units), bool)

    def net(weights: np.ndarray, ridge: np.ndarray) -> ElasticNet:
        return ElasticNet(weights[:, None], ridge[:, None], free, centred)

    weights, doubts = penalty.l1_ratio * units, list[ElectmodelsWarning]()
    if penalty.adaptive:
        full = maximise(problem, objective)
        sizes = np.abs(problem.data.basis @ full.position) * penalty.scales
        if not infer(problem, objective, full).is_regular:
            pilot = _followed(
                objective, data, net(0 * units, units**2), [_PILOT_RIDGE], point, problem.rows
            )
            sizes = np.abs(pilot[0][0]) * units
            remedy = "so the adaptive weights come from a light ridge fit."
            doubts.append(
                SeparationWarning(f"The likelihood has no single finite maximum, {remedy}")
            )
        weights = weights / sizes.clip(_NEGLIGIBLE)
    at_one = net(weights, (1 - penalty.l1_ratio) * units**2)
    lambda_max = at_one.zeroing_strength(point.gradient) if penalty.l1_ratio else np.inf
    if isinstance(lambdas, int):
        top = max(lambda_max if penalty.l1_ratio else 10.0 * problem.rows, _NEGLIGIBLE)
        is_by_evidence = penalty.adaptive or not penalty.l1_ratio  # terms enter at about z**2
        grid = np.geomspace(top, min(0.01, top / 100) if is_by_evidence else top / 1000, lambdas)
    else:
        grid = np.unique(lambdas)[::-1]
    positions, values, losses, hessians, converged = _followed(
        objective, data, at_one, grid, point, problem.rows
    )
    if not converged.all():
        doubts.append(
            ConvergenceWarning(
                f"The optimality conditions were not met at {(~converged).sum()} of the lambdas, "
                f"the largest {grid[~converged].max():.3g}. Use larger lambdas or fewer terms."
            )
        )
    active = (positions != 0) | ~penalised
    ridges = np.outer(grid, at_one.ridge)
    df = (
        active.sum(axis=1)
        if penalty.l1_ratio == 1
        else list(map(_effective, hessians, ridges, active))
    )
    paid = grid * (np.abs(positions) @ weights) + np.sum(ridges * positions**2, axis=1) / 2
    steps = {
        "df": df,
        "loglik": -losses,
        "penalised_loglik": -losses - paid,
        "converged": converged,
    }
    positions = position + np.linalg.solve(problem.data.basis, data.basis @ positions.T).T
    return Path(
        pd.DataFrame(steps, pd.Index(grid, name="lambda")),
        values + 0.0,
        positions,
        lambda_max,
        doubts,
    )


def _conditioned(
    problem: Problem, objective: Objective, null: np.ndarray, penalised: np.ndarray
) -> tuple[Data, np.ndarray, Point]:
    """Coordinates about the null fit, where the unpenalised follow the rest and all bend alike."""
    loss, gradient, hessian = jax.device_get(_expansion(objective, problem.data, null))
    spread = np.sqrt(np.abs(np.diag(hessian)) + 1e-300)
    hessian = positive_part(hessian / np.outer(spread, spread), 1e-10) * np.outer(spread, spread)
    change, rest = np.eye(len(null)), ~penalised
    change[np.ix_(rest, penalised)] = -np.linalg.solve(
        hessian[np.ix_(rest, rest)], hessian[np.ix_(rest, penalised)]
    )
    curvatures = np.diag(change.T @ hessian @ change) / max(problem.rows, 1)
    change /= np.sqrt(np.where(curvatures > 1e-100, curvatures, 1))
    origin, basis = problem.data.origin + problem.data.basis @ null, problem.data.basis @ change
    start = Point(
        0 * null[:, None],
        loss,
        (gradient @ change)[:, None],
        change.T @ hessian @ change,
        np.float64(2),
    )
    return problem.data._replace(origin=origin, basis=basis), null, start


def _effective(hessian: np.ndarray, ridge: np.ndarray, active: np.ndarray) -> float:
    """The trace of the hat matrix."""
    information = hessian[np.ix_(active, active)]
    total = np.linalg.pinv(information + np.diag(ridge[active]), rcond=1e-13, hermitian=True)
    return float(np.sum(total * information))


def _followed(
    objective: Objective, data: Data, penalty: ElasticNet, grid: Any, point: Point, rows: int
) -> list[np.ndarray]:
    pieces, curved = [], bool(penalty.ridge.any())
    for first in range(0, len(grid), _LAMBDAS_PER_CALL):
        part = np.asarray(grid[first : first + _LAMBDAS_PER_CALL])
        padded = pad_rows(part, _LAMBDAS_PER_CALL)
        point, piece = _follow(objective, data, penalty, padded, point, max(rows, 1), curved)
        pieces.append([np.asarray(values)[: len(part)] for values in piece])
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


@functools.partial(jax.jit, static_argnums=0)
def _expansion(objective: Objective, data: Data, position: jax.Array) -> Any:
    return objective.bound(data).derivatives()(position)


@functools.partial(jax.jit, static_argnums=(0, 6))
def _follow(
    objective: Objective,
    data: Data,
    penalty: ElasticNet,
    lambdas: Array,
    start: Point,
    rows: int,
    curved: bool,
) -> tuple[Point, Any]:
    """Solve at each lambda in turn, from the solution before."""
    bound = objective.bound(data)

    def hessian(position: jax.Array) -> jax.Array:  # a mixture's need not be positive
        curvatures, axes = jnp.linalg.eigh(bound.derivatives()(position[:, 0])[2])
        return (axes * jnp.abs(curvatures)) @ axes.T

    def step(point: Point, strength: jax.Array) -> tuple[Point, Any]:
        point, converged = minimise_penalised(
            jax.value_and_grad(lambda position: bound.loss(position[:, 0])),
            hessian,
            penalty._replace(weights=strength * penalty.weights, ridge=strength * penalty.ridge),
            point,
            scale=rows,
            tolerance=_TOLERANCE,
            max_steps=500,
        )
        at, curvature = point.position[:, 0], hessian(point.position) if curved else 0.0
        return point, (at, bound.values(at), point.loss, curvature, converged)

    return jax.lax.scan(step, start, jnp.asarray(lambdas))
