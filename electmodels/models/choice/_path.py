"""The lasso's results: a path of penalised fits, and one fit from it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from electmodels._errors import ElectmodelsWarning, check_count, warn
from electmodels._runtime import float64
from electmodels._types import Axes, Colours, Figure
from electmodels.engine._maximum import one_step
from electmodels.engine._path import PathResult, with_doubts
from electmodels.models.choice import _maximum, _resampling, _search, _wording
from electmodels.models.choice._fitting import unpenalised_fit
from electmodels.models.choice._lasso import PenaltyOptions, solve_path
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._results import ChoiceFit, PointFit, point_fields
from electmodels.results._estimate import (
    draws_table,
    percentile_p_values,
    wald_table,
    with_p_values,
)
from electmodels.results._result import announced


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PenalisedFit(PointFit):
    """A penalised fit at one lambda. It has standard errors once it is bootstrapped.

    Attributes:
        lambda_: The strength of the penalty.
        penalised_loglik: The log-likelihood less the penalty: what was maximised.
        criterion: What chose lambda, or None if the user did.
    """

    lambda_: float
    penalised_loglik: float
    criterion: str | None
    _penalty: PenaltyOptions
    _position: np.ndarray
    _resampled: np.ndarray | None = None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's estimate, and whether it was ``selected``.

        The bootstrap adds the standard error, a percentile interval, the two-sided p-value at
        which that interval would reach zero, and ``frequency``, the share of resamples that
        selected it.
        """
        selected = self.params != 0
        if self._resampled is None:
            return pd.DataFrame({"estimate": self.params, "selected": selected})
        table = draws_table(self._resampled, self.params.index, level, estimate=self.params)
        table["p_value"] = np.where(
            selected, percentile_p_values(self._resampled - self._problem.in_role("nest")), 1.0
        )
        return table.assign(selected=selected, frequency=(self._resampled != 0).mean(axis=0))

    @float64
    def bootstrap(
        self, resamples: int = 500, *, seed: int = 0, progress: bool | None = None
    ) -> "PenalisedFit":
        """This fit with standard errors, intervals, p-values and selection frequencies.

        Each resample of the voters, or of a design's clusters, learns its own adaptive weights, and
        keeps this lambda.
        """
        check_count("resamples", resamples, least=2)
        check_count("seed", seed, least=0)
        problem, labels = self._problem, self.params.index
        positions, doubts = _resampling.bootstrap(
            problem, self._penalty, self.lambda_, self._position, resamples, seed, progress
        )
        resampled = problem.coefficients(positions)[:, problem.free]
        covariance = pd.DataFrame(np.cov(resampled, rowvar=False), labels, labels)
        fit = dataclasses.replace(self, covariance=covariance, _resampled=resampled)
        return with_doubts(fit, doubts)

    @float64
    def debiased(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates with the penalty's bias removed, and intervals and p-values that allow for it.

        Use these to say how large an effect is, or that there is none: they do not depend on which
        terms were selected. They are about as wide as those of maximum likelihood.
        """
        problem = self._problem
        start = _search.starting_point(problem)._replace(position=self._position.ravel())
        robust = problem.is_weighted or bool(problem.choices.design)
        found = _maximum.maximise(problem, start, robust=robust, search=one_step)
        for doubt in found.warnings:
            warn(doubt)
        errors = np.sqrt(np.diag(problem.of_params(found.covariance)))
        estimates = problem.coefficients(found.position)[problem.free]
        table = wald_table(
            estimates, np.where(found.unknown, np.nan, errors), problem.labels, level
        )
        return with_p_values(table, problem.in_role("nest"))

    @float64
    def refit(self, *, robust: bool | None = None) -> ChoiceFit:
        """Maximum likelihood over the selected coefficients, which undoes the shrinkage.

        Its standard errors ignore the selection, and a coefficient held at zero has none.
        ``robust`` is as in ``VoteChoice.fit``.
        """
        support = self._penalty.support(self._problem, self._position)
        selection = (self._penalty, self.lambda_)
        return announced(unpenalised_fit(self._problem, False, robust, None, support, selection))

    def _parameter_table(self) -> pd.DataFrame | None:
        if self._resampled is None:
            return None
        return pd.DataFrame(self._resampled, columns=self.params.index)

    def _coefficient_draws(self, seed: int) -> np.ndarray:
        none = np.zeros((0, len(self.params)))
        return self._problem.from_params(none if self._resampled is None else self._resampled)

    def _held_out_deviance(self, folds: np.ndarray) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
        lambdas = np.array([self.lambda_])
        arguments = self._problem, self._penalty, lambdas, self._position, folds
        return _resampling.penalised_deviance(*arguments, progress=False)

    def _findings(self) -> list[str]:
        effects = self.params[self._problem.in_role("effect")]
        chooser = f", chosen by {self.criterion.upper()}" if self.criterion else ""
        findings = [
            f"At lambda = {self.lambda_:.4g}{chooser}, {(effects != 0).sum()} of {len(effects)} "
            "effects are not zero. A zero means too little evidence, not no effect.",
            self._size_sentence(penalised=True),
        ]
        if self._resampled is None:
            findings.append(
                "These shrunken estimates have no standard errors: see debiased() and bootstrap()."
            )
        else:
            findings += _wording.clearest_effects(self._problem, self.summary())
            findings.append(
                f"Standard errors from {len(self._resampled):,} resamples are in brackets; * p < "
                "0.05, ** p < 0.01, *** p < 0.001. They ignore shrinkage and the choice of lambda."
            )
        return [*findings, *self._problem.variant.notes(), _wording.LIMITS]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LassoPath(PathResult[PenalisedFit]):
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

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        criterion: str = "aic",
        *,
        ax: Axes = None,
        colours: Colours = None,
    ) -> Figure:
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

    def plot_selection(self, *, ax: Axes = None) -> Figure:
        """AIC, BIC and any held-out deviance against lambda, each with its minimum."""
        from electmodels.models.choice import _plots

        return _plots.selection_curve(self.summary(), self._title(), ax)

    def _refitted(self, lambdas: list[float]) -> "LassoPath":
        return fit_path(self._problem, self._penalty, lambdas, False)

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
        return [*super()._findings(), _wording.LIMITS]

    def _figures(self) -> dict[str, Figure]:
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
