"""The engine's path solver, started from this model's fits and told of its doubts."""

from collections.abc import Sequence

from electmodels._errors import SeparationWarning
from electmodels.engine._path_solver import Path
from electmodels.models.choice._maximum import constrained, identified, maximise
from electmodels.models.choice._penalty import PenaltyOptions
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._search import starting_point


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
