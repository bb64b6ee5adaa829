"""A path of penalised fits, and the choice of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from electmodels._errors import BoundaryWarning, check_option
from electmodels._runtime import float64
from electmodels._types import Axes, Colours
from electmodels.engine._lasso import checked_lambdas
from electmodels.engine._path import CRITERIA, PathResult, with_doubts
from electmodels.engine._path_solver import smallest_lambda
from electmodels.models.choice import _resampling
from electmodels.models.choice._findings import LIMITS
from electmodels.models.choice._lasso import solve_path
from electmodels.models.choice._penalty import PenaltyOptions
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._results import PenalisedFit, point_fields
from electmodels.results._encoding import storable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@storable("choice.path")
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LassoPath(PathResult):
    """Penalised fits from the largest lambda to the smallest.

    Attributes:
        lambda_max: The least lambda at which every penalised coefficient is zero; for ridge,
            infinity.
    """

    _problem: Problem
    _penalty: PenaltyOptions
    _positions: np.ndarray

    @property
    def params(self) -> pd.DataFrame:
        """The estimates on the data's scale, as lambdas by parameters."""
        values = self._problem.coefficients(self._positions)[:, self._problem.free]
        return pd.DataFrame(values, self._steps.index, self._problem.labels)

    @float64
    def cross_validate(
        self, folds: int = 10, *, seed: int = 0, progress: bool | None = None
    ) -> "LassoPath":
        """This path with ``cv``, the held-out deviance summed over folds stratified by party."""
        held_out, doubts = _resampling.stratified_folds(self._problem, folds, seed)
        deviances, unconverged = _resampling.penalised_deviance(
            self._problem,
            self._penalty,
            self.lambdas,
            self._positions[-1],
            held_out,
            progress=progress,
        )
        return self._validated(deviances, [*doubts, *unconverged])

    def select(
        self, criterion: str = "aic", *, folds: int | None = None, seed: int | None = None
    ) -> PenalisedFit:
        """The fit that a criterion prefers.

        Args:
            criterion: "aic", "bic", "cv", or "cv_1se" for the largest lambda within one standard
                error of the least held-out deviance.
            folds: For cross-validation. By default, as in ``cross_validate`` if that has been
                run, and otherwise 10.
            seed: For the folds, likewise.
        """
        path = self._ready_for(criterion, folds, seed)
        step = path._best(criterion)
        fit = path._fit(step, criterion)
        floor = smallest_lambda(self.lambda_max, self._penalty.adaptive)
        # At the end of a default path the fit is all but unpenalised, so nothing lies beyond.
        if not 0 < step == len(self.lambdas) - 1 or fit.lambda_ <= floor:
            return fit
        doubt = BoundaryWarning(
            f"{criterion.upper()} chose the smallest lambda of the path, {fit.lambda_:.3g}. A "
            "smaller one may be better still: pass lambdas that go lower."
        )
        return with_doubts(fit, [doubt])

    @float64
    def at(self, lambda_: float) -> PenalisedFit:
        """The fit at this lambda, which need not be on the path."""
        (strength,) = checked_lambdas([lambda_])
        if strength in self.lambdas:
            return self._fit(self._steps.index.get_loc(strength), None)
        return fit_path(self._problem, self._penalty, [strength], False)._fit(0, None)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        criterion: str = "aic",
        *,
        ax: Axes = None,
        colours: Colours = None,
    ) -> "Figure":
        """Each term's coefficients against lambda, with the lambda that ``criterion`` chooses.

        By default it shows at most 24 terms: those that enter first.
        """
        from electmodels.models.choice import _plots

        chosen = self.lambdas[self._ready_for(criterion)._best(criterion)]
        coefficients = self._problem.coefficients(self._positions)
        title = f"{self._title()}; dashed: chosen by {criterion.upper()}"
        return _plots.paths(
            self._problem, self.lambdas, coefficients, chosen, terms, title, ax, colours
        )

    def plot_selection(self, *, ax: Axes = None) -> "Figure":
        """AIC, BIC and any held-out deviance against lambda, each with its minimum."""
        from electmodels.models.choice import _plots

        return _plots.selection_curve(self.summary(), self._title(), ax)

    def _ready_for(
        self, criterion: str, folds: int | None = None, seed: int | None = None
    ) -> "LassoPath":
        check_option("criterion", criterion, CRITERIA)
        if criterion in ("aic", "bic") or ("cv" in self._steps and folds is None and seed is None):
            return self
        return self.cross_validate(10 if folds is None else folds, seed=seed or 0)

    def _sample_size(self) -> int:
        return len(self._problem.choices)

    def _fit(self, step: int, criterion: str | None) -> PenalisedFit:
        row = self._steps.iloc[step]
        return PenalisedFit(
            **point_fields(self._problem, self._positions[step]),
            method=str(self._penalty),
            loglik=float(row["loglik"]),
            converged=bool(row["converged"]),
            df=int(row["df"]) if self._penalty.kind == "lasso" else float(row["df"]),
            lambda_=float(self.lambdas[step]),
            penalised_loglik=float(row["penalised_loglik"]),
            criterion=criterion,
            warnings=self.warnings,
            dropped=self.dropped,
            _problem=self._problem,
            _penalty=self._penalty,
            _position=self._positions[step],
        )

    def _title(self) -> str:
        problem = self._problem
        return f"{problem.variant.model}: {self._penalty} path, n = {len(problem.choices):,}"

    def _findings(self) -> list[str]:
        return [*super()._findings(), LIMITS]

    def _figures(self) -> dict[str, "Figure"]:
        return {"paths": self.plot(), "selection": self.plot_selection()}


def fit_path(
    problem: Problem, penalty: PenaltyOptions, lambdas: int | Sequence[float], progress: bool | None
) -> LassoPath:
    path = solve_path(problem, penalty, lambdas, progress)
    return LassoPath(
        **problem.result_fields(path.warnings),
        lambda_max=path.lambda_max,
        _penalty=penalty,
        _positions=path.positions,
        _steps=path.steps,
    )
