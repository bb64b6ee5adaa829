"""Lasso, ridge and elastic-net penalties on any problem, and the coordinates that suit them."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, SeparationWarning, check_flag, check_option
from electmodels.engine._inference import infer
from electmodels.engine._maximum import expand, maximise
from electmodels.engine._path_solver import Path, PathSolver
from electmodels.engine._problem import Problem
from electmodels.fitting._covariance import positive_part
from electmodels.fitting._proximal import Point
from electmodels.fitting._proximal_penalties import ElasticNet

PENALTIES = ("lasso", "ridge", "elastic_net")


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
        share = lasso_share(kind, l1_ratio)
        if not scales.any():
            raise InputError("There is no parameter to penalise. Use fit().")
        return cls(kind, bool(adaptive) and kind != "ridge", share, scales)

    def __str__(self) -> str:
        return "adaptive " * self.adaptive + self.kind.replace("_", " ")


def lasso_share(kind: str, l1_ratio: float) -> float:
    if not isinstance(l1_ratio, Real) or not 0 < l1_ratio <= 1:
        raise InputError(f"l1_ratio must be above 0 and at most 1, not {l1_ratio!r}.")
    return {"elastic_net": float(l1_ratio), "ridge": 0.0}.get(kind, 1.0)


def checked_lambdas(lambdas: Any) -> list[float]:
    values = list(lambdas) if pd.api.types.is_list_like(lambdas) else [lambdas]
    if not values or not all(
        isinstance(value, Real) and 0 <= float(value) < np.inf for value in values
    ):
        raise InputError(f"lambdas must be finite numbers of at least zero, not {lambdas!r:.60}.")
    return [float(value) for value in values]


def solve_path(problem: Problem, penalty: Penalty, lambdas: int | Sequence[float]) -> Path:
    """A penalised entry must be zero at the origin, and its own coordinate times a factor."""
    solver, null = solver_of(problem, penalty)
    if not penalty.adaptive:
        return solver.path(null, None, lambdas)
    objective = problem.objective()
    full = maximise(problem, objective)
    if infer(problem, objective, full).is_regular:
        pilot = problem.data.basis @ full.position / np.diag(solver.problem.data.basis)
        return solver.path(null, pilot[:, None], lambdas)
    path = solver.path(null, solver.ridge_pilot(null), lambdas)
    doubt = SeparationWarning(
        "The likelihood has no single finite maximum, so the adaptive weights come from a light "
        "ridge fit."
    )
    return path._replace(warnings=[doubt, *path.warnings])


def solver_of(problem: Problem, penalty: Penalty) -> tuple[PathSolver, Point]:
    """In coordinates about the null fit, where the unpenalised follow the rest; and that fit."""
    objective, data, penalised = problem.objective(), problem.data, penalty.scales > 0
    rest = ~penalised
    null = maximise(problem.with_data(basis=data.basis * rest), objective).position * rest
    at = expand(problem, objective, null)
    spread = np.sqrt(np.abs(np.diag(at.information)) + 1e-300)
    spreads = np.outer(spread, spread)
    hessian = positive_part(at.information / spreads, 1e-10) * spreads
    change = np.eye(len(null))
    change[np.ix_(rest, penalised)] = -np.linalg.solve(
        hessian[np.ix_(rest, rest)], hessian[np.ix_(rest, penalised)]
    )
    curvatures = np.diag(change.T @ hessian @ change) / max(problem.rows, 1)
    change /= np.sqrt(np.where(curvatures > 1e-100, curvatures, 1))
    moved = problem.with_data(origin=data.origin + data.basis @ null, basis=data.basis @ change)

    units = (np.abs(np.diag(moved.data.basis)) * penalty.scales)[:, None]
    free = np.ones(units.shape, bool)
    weights, ridge = penalty.l1_ratio * units, (1 - penalty.l1_ratio) * units**2
    if penalty.adaptive:  # an entry over its first estimate has no unit
        weights = penalty.l1_ratio * (units > 0)
    solver = PathSolver(moved, ElasticNet(weights, ridge, free, ~free[:, 0]), penalty.adaptive)
    start = at._replace(
        position=0 * null, gradient=at.gradient @ change, information=change.T @ hessian @ change
    )
    return solver, solver.point(start)
