"""The user's penalty as the engine's path solver, started from this model's fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from electmodels._errors import SeparationWarning
from electmodels.engine._path_solver import Path, PathSolver
from electmodels.fitting._proximal_penalties import ElasticNet, GroupLasso, Penalty
from electmodels.models.choice._maximum import constrained, identified, maximise
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._search import starting_point

PENALTIES = ("lasso", "ridge", "elastic_net", "group")


@dataclass(frozen=True)
class PenaltyOptions:
    """The options of ``VoteChoice.lasso`` that define the penalty."""

    kind: str
    adaptive: bool
    l1_ratio: float
    unpenalised: tuple[str, ...]

    def __str__(self) -> str:
        name = {"elastic_net": "elastic net", "group": "group lasso"}.get(self.kind, self.kind)
        return f"adaptive {name}" if self.adaptive else name

    def rows(self, problem: Problem) -> np.ndarray:
        """The rows that are penalised."""
        rows, names = problem.rows, problem.terms.names * problem.variant.copies
        names += rows.names[len(names) :]
        is_spared = np.isin(names, self.unpenalised) | np.isin(rows.groups, self.unpenalised)
        return rows.in_role("effect") & ~is_spared

    def support(self, problem: Problem, position: np.ndarray) -> np.ndarray:
        """The entries that are in the model at this position."""
        return (position != 0) | (problem.free & ~self.rows(problem)[:, None])

    def solver(self, problem: Problem) -> PathSolver:
        return PathSolver(
            problem.posed,
            self.at_one(problem),
            self.adaptive,
            is_convex=problem.variant.is_plain,
            tolerance=1e-7,
            shiftable=problem.centred(),
            is_climbed=not problem.variant.is_plain,
        )

    def at_one(self, problem: Problem) -> Penalty:
        """The penalty at lambda = 1, before any adaptive weights."""
        entries = self.rows(problem)[:, None] * np.ones(problem.shape)
        # A row that no penalty identifies needs its constraint.
        centred = np.where(self.rows(problem), problem.centred(penalised=True), problem.centred())
        constraints = problem.free, centred
        if self.kind != "group":
            return ElasticNet(self.l1_ratio * entries, (1 - self.l1_ratio) * entries, *constraints)
        groups = np.array(problem.rows.groups)
        together = (groups[:, None] == groups) & (entries[:, :1] == entries[:, 0])
        df = together @ (problem.free.sum(axis=1) - problem.centred()).clip(0)
        return GroupLasso(np.sqrt(df)[:, None] * entries, 0 * entries, *constraints, together)


def solve_path(
    problem: Problem,
    options: PenaltyOptions,
    lambdas: int | Sequence[float],
    progress: bool | None,
) -> Path:
    """Adaptive weights come from maximum likelihood, where that exists."""
    start, solver = starting_point(problem), options.solver(problem)
    if solver.is_climbed:
        return _climbed(problem, options, lambdas, progress)
    null = maximise(problem, start, support=problem.free & ~options.rows(problem)[:, None])
    is_start = (null.position.ravel() == start.position).all()
    first, pilot = solver.point(start) if is_start else solver.point_at(null.position), None
    if options.adaptive:
        fit = maximise(problem, start)
        pilot = solver.ridge_pilot(first) if fit.warnings else fit.position
        remedy = "The adaptive weights come from a light ridge fit instead."
        doubts = [type(doubt)(f"{doubt} {remedy}") for doubt in fit.warnings]
    else:
        doubts = identified(problem, constrained(problem), start.information)[2]
        doubts += [doubt for doubt in null.warnings if isinstance(doubt, SeparationWarning)]
    path = solver.path(first, pilot, lambdas, progress)
    return path._replace(warnings=[*doubts, *path.warnings])


def _climbed(
    problem: Problem, options: PenaltyOptions, lambdas: int | Sequence[float], progress: bool | None
) -> Path:
    """With no effects, classes are alike and a nest has no scale, so no path can start there."""
    start, solver = starting_point(problem), options.solver(problem)
    fit = maximise(problem, start)
    if fit.warnings:
        start = starting_point(problem, prior=True)
    position = start.position.reshape(problem.shape) if fit.warnings else fit.position
    null = solver.point_at(position * ~options.rows(problem)[:, None])
    pilot = position if options.adaptive else None
    path = solver.path(null, pilot, lambdas, progress, solver.point_at(position))
    remedy = "The path starts from the fit with prior=True instead."
    doubts = [type(doubt)(f"{doubt} {remedy}") for doubt in fit.warnings]
    return path._replace(warnings=[*doubts, *path.warnings])
