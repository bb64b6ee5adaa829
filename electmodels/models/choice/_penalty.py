"""From the user's choice of penalty to its weights and constraints."""

from dataclasses import dataclass

import numpy as np

from electmodels.engine._path_solver import PathSolver
from electmodels.fitting._proximal_penalties import ElasticNet, GroupLasso, Penalty
from electmodels.models.choice._problem import Problem
from electmodels.results._encoding import storable

PENALTIES = ("lasso", "ridge", "elastic_net", "group")


@storable("choice.penalty")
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
