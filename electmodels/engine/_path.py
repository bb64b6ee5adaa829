"""A path of penalised fits of any problem, and the choice of one."""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from electmodels._errors import (
    BoundaryWarning,
    ElectmodelsWarning,
    InputError,
    check_count,
    check_option,
    warn,
)
from electmodels._runtime import float64
from electmodels._types import Axes, Figure
from electmodels.engine._inference import infer
from electmodels.engine._lasso import Penalty, checked_lambdas, solve_path, solver_of
from electmodels.engine._maximum import one_step
from electmodels.engine._path_solver import (
    held_out_deviances,
    smallest_lambda,
    unconverged_warnings,
)
from electmodels.engine._problem import Problem
from electmodels.engine._results import EngineFit, Source, Unsaved
from electmodels.results._estimate import with_p_values
from electmodels.results._fit import Fit
from electmodels.results._result import R, Result

F = TypeVar("F", bound=Fit)
CRITERIA = ("aic", "bic", "cv", "cv_1se")
_MOST_CURVES = 12


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ShrunkenFit(Fit):
    """A penalised fit at one lambda. Its estimates have no standard errors.

    Attributes:
        lambda_: The strength of the penalty.
        penalised_loglik: The log-likelihood less the penalty: what was maximised.
    """

    lambda_: float
    penalised_loglik: float
    _source: Source | None = None
    _free: np.ndarray | None = None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's estimate, and whether it was ``selected``."""
        return pd.DataFrame({"estimate": self.params, "selected": self.params != 0})

    @float64
    def debiased(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates with the penalty's bias removed, and intervals and p-values that allow for it.

        Use these to say how large an effect is, or that there is none: they do not depend on which
        terms were selected. They are about as wide as those of maximum likelihood.
        """
        problem = (self._source or Unsaved()).problem()
        problem = problem.with_data(origin=self._free)
        found = infer(problem, problem.objective(), one_step(problem, problem.objective()))
        for doubt in found.warnings:
            warn(doubt)
        return with_p_values(Fit.summary(EngineFit(model=self.model, **found.fields), level))

    def _findings(self) -> list[str]:
        return [
            f"At lambda = {self.lambda_:.4g}, {(self.params == 0).sum()} of {len(self.params)} "
            "parameters are zero, which means too little evidence, not no effect. The others are "
            "shrunken, and have no standard errors; debiased() gives intervals."
        ]


class Weighting(Protocol):
    """What a path needs to know of its penalty."""

    @property
    def adaptive(self) -> bool: ...


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PathResult(Result, Generic[F]):
    """What every path of penalised fits has."""

    lambda_max: float
    # By lambda: df, loglik, penalised_loglik and converged; cv and cv_std_error once computed.
    _steps: pd.DataFrame
    _penalty: Weighting

    @property
    def lambdas(self) -> np.ndarray:
        """The penalty's strengths, in descending order."""
        return self._steps.index.to_numpy()

    def summary(self) -> pd.DataFrame:
        """Each lambda's degrees of freedom, log-likelihood, AIC, BIC and any ``cv``."""
        steps = self._steps
        deviance, df = -2 * steps["loglik"], steps["df"]
        table = steps.assign(aic=deviance + 2 * df, bic=deviance + np.log(self._sample_size()) * df)
        return table[[*table.columns.drop("converged"), "converged"]]

    def select(
        self, criterion: str = "aic", *, folds: int | None = None, seed: int | None = None
    ) -> F:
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
        if not 0 < step == len(self.lambdas) - 1 or self.lambdas[step] <= floor:
            return fit
        doubt = BoundaryWarning(
            f"{criterion.upper()} chose the smallest lambda of the path, {self.lambdas[step]:.3g}. "
            "A smaller one may be better still: pass lambdas that go lower."
        )
        return with_doubts(fit, [doubt])

    @float64
    def at(self, lambda_: float) -> F:
        """The fit at this lambda, which need not be on the path."""
        (strength,) = checked_lambdas([lambda_])
        path = self if strength in self.lambdas else self._refitted([strength])
        return path._fit(path._steps.index.get_loc(strength), None)

    @abstractmethod
    def cross_validate(self, folds: int = 10, *, seed: int = 0) -> "PathResult[F]":
        """This path with the held-out deviance."""

    @abstractmethod
    def _refitted(self, lambdas: list[float]) -> "PathResult[F]": ...

    @abstractmethod
    def _fit(self, step: int, criterion: str | None) -> F: ...

    def _ready_for(
        self, criterion: str, folds: int | None = None, seed: int | None = None
    ) -> "PathResult[F]":
        check_option("criterion", criterion, CRITERIA)
        if criterion in ("aic", "bic") or ("cv" in self._steps and folds is None and seed is None):
            return self
        return self.cross_validate(10 if folds is None else folds, seed=seed or 0)

    @abstractmethod
    def _sample_size(self) -> int: ...

    def _validated(self, deviances: np.ndarray, doubts: Sequence[ElectmodelsWarning]) -> Self:
        """With the held-out deviances, which are given as (fold, lambda)."""
        error = np.sqrt(len(deviances)) * deviances.std(axis=0, ddof=1)
        steps = self._steps.assign(cv=deviances.sum(axis=0), cv_std_error=error)
        return with_doubts(dataclasses.replace(self, _steps=steps), doubts)

    def _best(self, criterion: str) -> int:
        table = self.summary()
        is_usable = table["converged"] | ~table["converged"].any()
        scores = np.where(is_usable, table[criterion.removesuffix("_1se")], np.inf)
        slack = table["cv_std_error"].iloc[scores.argmin()] if criterion == "cv_1se" else 0
        return int(np.argmax(scores <= scores.min() + slack))

    def _findings(self) -> list[str]:
        table = self.summary()
        rows = {name: table.iloc[self._best(name)] for name in CRITERIA if name in table}
        return [
            f"{name.upper()} is least at lambda = {row.name:.4g}, with {row['df']:.4g} degrees of "
            f"freedom: {row[name]:,.2f}."
            for name, row in rows.items()
        ]

    def _shown_table(self) -> pd.DataFrame:
        table = self.summary()
        return table.iloc[:: max(len(table) // 10, 1)]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PenaltyPath(PathResult[ShrunkenFit]):
    """Penalised fits from the largest lambda to the smallest.

    Attributes:
        model: The model's name, in words.
        params: The estimates on the data's scale, as lambdas by parameters.
        lambda_max: The least lambda at which every penalised parameter is zero; for ridge,
            infinity.
        n_obs: The number of rows.
    """

    model: str
    params: pd.DataFrame
    n_obs: int
    _penalty: Penalty
    _source: Source
    _free: np.ndarray | None = None  # the free vector at each lambda

    @float64
    def cross_validate(self, folds: int = 10, *, seed: int = 0) -> "PenaltyPath":
        """This path with ``cv``, the held-out deviance summed over folds of the rows."""
        check_count("folds", folds, least=2)
        check_count("seed", seed, least=0)
        problem = self._source.problem()
        if folds > problem.rows:
            raise InputError(f"There are {folds:,} folds, but only {problem.rows:,} rows.")
        dealt = problem.folds(np.random.default_rng(seed), folds)
        held_out = dealt == np.arange(folds)[:, None]
        solver, null = solver_of(problem, self._penalty)
        positions, converged = solver.reweighted(self.lambdas, null, ~held_out, "folds", False)
        deviances = held_out_deviances(solver.problem, positions, held_out)
        return self._validated(deviances, unconverged_warnings(converged, "folds"))

    def plot(self, *, ax: Axes = None) -> Figure:
        """The penalised parameters against lambda. The first twelve to enter are named."""
        from electmodels._plotting import path_plot

        moving = self.params.loc[:, self.params.nunique() > 1]
        entering = (moving != 0).sum().sort_values(ascending=False, kind="stable").index
        shown = moving[entering].loc[
            :, lambda table: (table == 0).any() | (self.lambda_max == np.inf)
        ]
        chosen = self.lambdas[self._best("aic")]
        return path_plot(
            shown if shown.size else self.params, _MOST_CURVES, chosen, self._title(), ax
        )

    def _refitted(self, lambdas: list[float]) -> "PenaltyPath":
        about = {"model": self.model, "dropped": self.dropped, "_source": self._source}
        return fit_path(self._source.problem(), self._penalty, lambdas, **about)

    def _fit(self, step: int, criterion: str | None) -> ShrunkenFit:
        row, names = self._steps.iloc[step], self.params.columns
        return ShrunkenFit(
            model=self.model,
            method=str(self._penalty),
            params=self.params.iloc[step].rename("estimate"),
            covariance=pd.DataFrame(np.nan, names, names),
            loglik=float(row["loglik"]),
            converged=bool(row["converged"]),
            n_obs=self.n_obs,
            df=float(row["df"]),
            lambda_=float(self.lambdas[step]),
            penalised_loglik=float(row["penalised_loglik"]),
            warnings=self.warnings,
            dropped=self.dropped,
            _source=None if self._free is None else self._source,
            _free=None if self._free is None else self._free[step],
        )

    def _title(self) -> str:
        return f"{self.model}: {self._penalty} path, n = {self.n_obs:,}"

    def _sample_size(self) -> int:
        return self.n_obs


def with_doubts(result: R, doubts: Sequence[ElectmodelsWarning]) -> R:
    """Issue and keep new warnings, without repeating those that the result has raised already."""
    for doubt in doubts:
        warn(doubt)
    known = set(map(str, result.warnings))
    new = [doubt for doubt in doubts if str(doubt) not in known]
    return dataclasses.replace(result, warnings=(*result.warnings, *new))


def path_grid(lambdas: float | Sequence[float] | None, count: int) -> int | list[float]:
    check_count("n_lambdas", count)
    return int(count) if lambdas is None else checked_lambdas(lambdas)


def fit_path(
    problem: Problem,
    penalty: Penalty,
    grid: int | list[float],
    *,
    warnings: Any = (),
    **fields: Any,
) -> PenaltyPath:
    path = solve_path(problem, penalty, grid)
    return PenaltyPath(
        params=pd.DataFrame(path.values, path.steps.index, problem.names),
        lambda_max=float(path.lambda_max),
        n_obs=problem.size,
        warnings=(*warnings, *path.warnings),
        _penalty=penalty,
        _steps=path.steps,
        _free=path.free,
        **fields,
    )
