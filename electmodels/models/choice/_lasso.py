"""The engine's path solver, started from this model's fits and told of its doubts."""

from collections.abc import Sequence

from electmodels._errors import SeparationWarning
from electmodels.engine._path_solver import Path
from electmodels.models.choice._maximum import constrained, identified, maximise, starting_point
from electmodels.models.choice._penalty import PenaltyOptions
from electmodels.models.choice._problem import Problem


def solve_path(
    problem: Problem,
    options: PenaltyOptions,
    lambdas: int | Sequence[float],
    progress: bool | None,
) -> Path:
    """Adaptive weights come from maximum likelihood, where that exists."""
    start, solver = starting_point(problem), options.solver(problem)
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
