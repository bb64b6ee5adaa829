"""A path of penalised fits, and the choice of one."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from electmodels._errors import BoundaryWarning, InputError, check_option
from electmodels._runtime import float64
from electmodels.models.choice import _resampling
from electmodels.models.choice._findings import LIMITS
from electmodels.models.choice._lasso import smallest_lambda, solve_path
from electmodels.models.choice._penalty import PenaltyOptions
from electmodels.models.choice._problem import MODEL_NAME, Problem
from electmodels.models.choice._results import PenalisedFit, point_fields
from electmodels.results._encoding import storable
from electmodels.results._result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CRITERIA = ("aic", "bic", "cv", "cv_1se")


@storable("choice.path")
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LassoPath(Result):
    """Penalised fits from the largest lambda to the smallest.

    Attributes:
        lambda_max: The least lambda at which every penalised coefficient is zero; for ridge,
            infinity.
    """

    lambda_max: float
    _problem: Problem
    _penalty: PenaltyOptions
    _positions: np.ndarray
    # By lambda: df, loglik, penalised_loglik and converged; cv and cv_std_error once computed.
    _steps: pd.DataFrame

    @property
    def lambdas(self) -> np.ndarray:
        """The penalty's strengths, in descending order."""
        return self._steps.index.to_numpy()

    @property
    def params(self) -> pd.DataFrame:
        """The estimates on the data's scale, as lambdas by parameters."""
        values = self._problem.coefficients(self._positions)[:, self._problem.free]
        return pd.DataFrame(values, self._steps.index, self._problem.labels)

    def summary(self) -> pd.DataFrame:
        """Each lambda's degrees of freedom, log-likelihood, AIC, BIC and any ``cv``."""
        steps, voters = self._steps, len(self._problem.choices)
        deviance, df = -2 * steps["loglik"], steps["df"]
        table = steps.assign(aic=deviance + 2 * df, bic=deviance + np.log(voters) * df)
        return table[[*table.columns.drop("converged"), "converged"]]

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
        steps = self._steps.assign(
            cv=deviances.sum(axis=0), cv_std_error=np.sqrt(folds) * deviances.std(axis=0, ddof=1)
        )
        path = dataclasses.replace(self, _steps=steps)
        return _resampling.with_doubts(path, [*doubts, *unconverged])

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
        floor = smallest_lambda(self.lambda_max, self._penalty)
        # At the end of a default path the fit is all but unpenalised, so nothing lies beyond.
        if not 0 < step == len(self.lambdas) - 1 or fit.lambda_ <= floor:
            return fit
        doubt = BoundaryWarning(
            f"{criterion.upper()} chose the smallest lambda of the path, {fit.lambda_:.3g}. A "
            "smaller one may be better still: pass lambdas that go lower."
        )
        return _resampling.with_doubts(fit, [doubt])

    @float64
    def at(self, lambda_: float) -> PenalisedFit:
        """The fit at this lambda, which need not be on the path."""
        (strength,) = checked_lambdas([lambda_])
        if strength in self.lambdas:
            return self._fit(self._steps.index.get_loc(strength), None)
        return fit_path(self._problem, self._penalty, [strength], False)._fit(0, None)

    def plot(self, terms: str | Sequence[str] | None = None, criterion: str = "aic") -> "Figure":
        """Each term's coefficients against lambda, with the lambda that ``criterion`` chooses.

        By default it shows at most 24 terms: those that enter first.
        """
        from electmodels.models.choice import _plots

        chosen = self.lambdas[self._ready_for(criterion)._best(criterion)]
        coefficients = self._problem.coefficients(self._positions)
        title = f"{self._title()}; dashed: chosen by {criterion.upper()}"
        return _plots.paths(self._problem, self.lambdas, coefficients, chosen, terms, title)

    def plot_selection(self) -> "Figure":
        """AIC, BIC and any held-out deviance against lambda, each with its minimum."""
        from electmodels.models.choice import _plots

        return _plots.selection_curve(self.summary(), self._title())

    def _ready_for(
        self, criterion: str, folds: int | None = None, seed: int | None = None
    ) -> "LassoPath":
        check_option("criterion", criterion, CRITERIA)
        if criterion in ("aic", "bic") or ("cv" in self._steps and folds is None and seed is None):
            return self
        return self.cross_validate(10 if folds is None else folds, seed=seed or 0)

    def _best(self, criterion: str) -> int:
        table = self.summary()
        scores = table[criterion.removesuffix("_1se")].to_numpy()
        slack = table["cv_std_error"].iloc[scores.argmin()] if criterion == "cv_1se" else 0
        return int(np.argmax(scores <= scores.min() + slack))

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
        return f"{MODEL_NAME}: {self._penalty} path, n = {len(self._problem.choices):,}"

    def _findings(self) -> list[str]:
        table = self.summary()
        rows = {name: table.iloc[self._best(name)] for name in CRITERIA if name in table}
        return [
            *(
                f"{name.upper()} is least at lambda = {row.name:.4g}, with {row['df']:.4g} degrees "
                f"of freedom: {row[name]:,.2f}."
                for name, row in rows.items()
            ),
            LIMITS,
        ]

    def _shown_table(self) -> pd.DataFrame:
        table = self.summary()
        return table.iloc[:: max(len(table) // 10, 1)]

    def _figures(self) -> dict[str, "Figure"]:
        return {"paths": self.plot(), "selection": self.plot_selection()}


def checked_lambdas(lambdas: Any) -> list[float]:
    values = list(lambdas) if pd.api.types.is_list_like(lambdas) else [lambdas]
    if not values or not all(
        isinstance(value, Real) and 0 <= float(value) < np.inf for value in values
    ):
        raise InputError(f"lambdas must be finite numbers of at least zero, not {lambdas!r:.60}.")
    return [float(value) for value in values]


def fit_path(
    problem: Problem, penalty: PenaltyOptions, lambdas: int | Sequence[float], progress: bool | None
) -> LassoPath:
    path = solve_path(problem, penalty, lambdas, progress)
    steps = {
        "df": path.df,
        "loglik": path.loglik,
        "penalised_loglik": path.loglik - path.penalties,
        "converged": path.converged,
    }
    return LassoPath(
        **problem.result_fields(path.warnings),
        lambda_max=path.lambda_max,
        _penalty=penalty,
        _positions=path.positions,
        _steps=pd.DataFrame(steps, pd.Index(path.lambdas, name="lambda")),
    )
