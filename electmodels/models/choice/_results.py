"""Point estimates of a vote-choice model, with and without a penalty."""

import dataclasses
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from electmodels._errors import (
    ElectmodelsWarning,
    IdentificationWarning,
    InputError,
    SeparationWarning,
    check_count,
    listing,
    warn,
)
from electmodels._runtime import float64
from electmodels._types import Axes, Colours
from electmodels.engine._maximum import one_step
from electmodels.engine._path import with_doubts
from electmodels.engine._problem import Problem as Posed
from electmodels.engine._results import EngineFit, Source, Unsaved
from electmodels.fitting._covariance import normal_draws, transformed_covariance
from electmodels.models.choice import _findings, _maximum, _multilevel, _resampling, _search
from electmodels.models.choice._independence import independence_table
from electmodels.models.choice._penalty import PenaltyOptions
from electmodels.models.choice._priors import Priors, layout_of, posed_with_prior
from electmodels.models.choice._problem import Problem
from electmodels.models.choice._quantities import DRAWS, Quantities
from electmodels.results._encoding import storable
from electmodels.results._estimate import (
    draws_table,
    percentile_p_values,
    wald_table,
    with_p_values,
)
from electmodels.results._fit import Fit
from electmodels.results._result import announced

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAR = 10  # standard errors, beyond which a resample's estimate has run away
_ADVICE: dict[type, str] = {
    IdentificationWarning: " They have no standard error.",
    SeparationWarning: " They have no standard error. lasso() and fit(prior=True) stay finite.",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PointFit(Quantities, Fit):
    """``params`` has names such as "age[CDU]"; ``coefficients`` has them by term and party."""

    _problem: Problem

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> "Figure":
        """Each party's coefficients, with 95% intervals where there are any."""
        from electmodels.models.choice import _plots

        return _plots.coefficient_plot(
            self._problem, self.summary(), f"{self.model}: {self.method}", ax, colours
        )

    def _csv_table(self) -> pd.DataFrame:
        return self.summary().rename_axis("parameter")

    def _estimate(self) -> np.ndarray:
        return self._problem.from_params(self.params.to_numpy())

    @abstractmethod
    def _held_out_deviance(self, folds: np.ndarray) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
        """Each fold's deviance when the whole estimation is repeated without it, and doubts."""

    def _shown_table(self) -> pd.DataFrame:
        return _findings.by_party(self._problem, self.summary())

    def _typeset_table(self) -> pd.DataFrame:
        return self._shown_table()

    def _star_notes(self) -> pd.DataFrame | None:
        summary = self.summary()
        if "p_value" not in summary:
            return None
        return self._problem.frame(self._problem.from_params(summary["p_value"].to_numpy()))

    def _figures(self) -> dict[str, "Figure"]:
        return {"coefficients": self.plot(), "effect_stars": self.plot_stars()}

    def _size_sentence(self, penalised: bool) -> str:
        return (
            f"AIC {self.aic:,.2f}, BIC {self.bic:,.2f}, {self.df:.4g} degrees of freedom. "
            f"{_findings.constraint_sentence(self._problem, penalised)}"
        )


@storable("choice.fit")
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ChoiceFit(PointFit, EngineFit):
    """A maximum-likelihood or MAP fit, or the unpenalised refit of a selected model.

    Attributes:
        robust: Whether the covariance is the sandwich estimate.
    """

    robust: bool
    # The covariance without its NaNs: whatever the data leave open is held where it is.
    _spread: np.ndarray
    # The penalty and lambda that selected the terms of a refit.
    _selection: tuple[PenaltyOptions, float] | None = None
    # What twice the nodes do to the log-likelihood, and to an estimate in standard errors.
    _finer: tuple[float, float] | None = None
    # Any areas' intercepts, and the covariance of the parameters followed by them.
    _areas: tuple[np.ndarray, np.ndarray] | None = None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's estimate, standard error, interval and two-sided p-value."""
        table, null = super().summary(level), self._problem.in_role("nest")
        if self._resampled is not None:
            table = table.assign(p_value=percentile_p_values(self._resampled - null))
            table.loc[self.std_errors.isna(), table.columns.drop("estimate")] = np.nan
            return table
        return with_p_values(table, null)

    def bootstrap(
        self, resamples: int = 500, *, seed: int = 0, progress: bool | None = None
    ) -> Self:
        """This fit with errors, percentile intervals and p-values from resamples of the voters.

        A refit keeps its selected terms in every resample.
        """
        fit = super().bootstrap(resamples, seed=seed, progress=progress)
        draws, errors = fit._parameter_table(), self.std_errors
        assert draws is not None
        is_far = (draws - self.params).abs() > _FAR * errors
        doubt = SeparationWarning(
            f"In {is_far.any(axis=1).sum():,} of the resamples the estimate of "
            f"{listing(errors.index[is_far.any()])} ran away, as it does where few voters chose a "
            "party. Those standard errors mean little: use prior=True."
        )
        covariance = fit.covariance.where(self.covariance.notna())
        fit = dataclasses.replace(fit, covariance=covariance)
        return with_doubts(fit, [doubt] if is_far.any(axis=None) else [])

    def independence_test(self) -> pd.DataFrame:
        """Whether a party that loses votes loses them to the others in proportion, as assumed.

        Each row is a one-sided score test of one richer model: a ``nest`` of two parties, or a
        ``random`` coefficient. A ``p_adjusted`` (Holm's) below 0.05 says to try that model. A term
        that is missing or wrongly shaped can have the same effect. It allows for any design.
        """
        if not self._problem.variant.is_plain or self.method != "maximum likelihood":
            raise InputError("The test is for a plain logit's maximum-likelihood fit.")
        return independence_table(self._problem, self._estimate(), self.robust)

    def _normal(self) -> tuple[np.ndarray, np.ndarray] | None:
        if self._areas is not None:
            return np.r_[self.params, self._areas[0].ravel()], self._areas[1]
        return (self.params.to_numpy(), self._spread) if self._resampled is None else None

    def _area_draws(self, seed: int) -> np.ndarray:
        assert self._areas is not None
        areas, draws = self._areas[0], self._normal_draws(seed)[:, len(self.params) :]
        return np.concatenate([areas[None], draws.reshape(-1, *areas.shape)])

    def _normal_draws(self, seed: int) -> np.ndarray:
        normal = self._normal()
        assert normal is not None
        return normal_draws(*normal, DRAWS, seed)

    def _origin(self) -> Source:
        return self._source or Unsaved.of(self._posed())

    def _posed(self) -> Posed:
        problem, support = self._problem, None
        problem.require_no_areas("bootstrap()")
        if self._selection is not None:
            support = self._selection[0].support(problem, self._estimate()) & problem.free
        start = _search.starting_point(problem, self.method == "MAP")
        return _maximum.constrained_problem(problem, start, support, self.method == "MAP")[0]

    def _priors(self) -> Priors | None:
        return None if self._source is None else self._source.problem().priors

    def _has_program_prior(self) -> bool:
        return bool(self._priors())

    def _as_params(self, values: np.ndarray) -> np.ndarray:
        problem = self._problem
        if priors := self._priors():
            values = values @ _maximum.places_of(layout_of(problem, priors=priors)).T
        return problem.coefficients(values.reshape(-1, *problem.shape))[:, problem.free]

    def _coefficient_draws(self, seed: int) -> np.ndarray:
        if self._resampled is not None:
            return self._problem.from_params(self._resampled)
        return self._problem.from_params(self._normal_draws(seed)[:, : len(self.params)])

    def _contrasts(self, contrasts: np.ndarray, index: pd.Index, level: float) -> pd.DataFrame:
        if self._resampled is not None:
            return super()._contrasts(contrasts, index, level)
        covariance = self.covariance.to_numpy(copy=True)
        if self._selection is not None:  # a refit takes its zeros as known
            zeros = np.flatnonzero(self.params == 0)
            covariance[zeros, zeros] = 0
        variances = np.diag(transformed_covariance(contrasts, covariance)).clip(0)
        return wald_table(contrasts @ self.params, np.sqrt(variances), index, level)

    def _held_out_deviance(self, folds: np.ndarray) -> tuple[np.ndarray, list[ElectmodelsWarning]]:
        problem, kept = self._problem, 1.0 * ~folds
        problem.require_no_areas("Cross-validation")
        if priors := self._priors():
            near = _search.program_start(problem)
            fits = [_maximum.posterior_mode(problem, priors, near, counts=own) for own in kept]
            return _resampling.unpenalised_deviance(problem, fits, folds)
        start, supports = (
            _search.starting_point(problem, self.method == "MAP"),
            [problem.free] * len(folds),
        )
        if self._selection is not None:
            supports = _resampling.selected_supports(problem, *self._selection, folds)
        fits = [
            _maximum.maximise(
                problem, start, support=support, prior=self.method == "MAP", counts=own
            )
            for own, support in zip(kept, supports, strict=True)
        ]
        return _resampling.unpenalised_deviance(problem, fits, folds)

    def _findings(self) -> list[str]:
        errors = "Robust standard errors" if self.robust else "Standard errors"
        if self.design_effects is not None:
            errors = "Standard errors that allow for the survey's design"
        if self._resampled is not None:
            errors = f"Standard errors from {len(self._resampled):,} resamples"
        findings = [
            *_findings.clearest_effects(self._problem, self.summary()),
            self._size_sentence(penalised=self._selection is not None),
            f"{errors} are in brackets; * p < 0.05, ** p < 0.01, *** p < 0.001.",
        ]
        if self._selection is not None:
            findings.append(
                "The same data selected these terms, so the intervals are too narrow and the "
                "p-values too small."
            )
        findings += self._problem.variant.notes()
        if self._finer is not None:
            findings.append(
                f"Twice as many would change the log-likelihood by {abs(self._finer[0]):.3f}, and "
                f"no estimate by more than {self._finer[1]:.2f} standard errors."
            )
        return [*findings, _findings.LIMITS]


@storable("choice.penalised")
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
        robust = problem.is_weighted or bool(problem.choices._design)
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
            findings += _findings.clearest_effects(self._problem, self.summary())
            findings.append(
                f"Standard errors from {len(self._resampled):,} resamples are in brackets; * p < "
                "0.05, ** p < 0.01, *** p < 0.001. They ignore shrinkage and the choice of lambda."
            )
        return [*findings, *self._problem.variant.notes(), _findings.LIMITS]


def point_fields(
    problem: Problem, position: np.ndarray, covariance: np.ndarray | float = np.nan
) -> dict[str, Any]:
    return {
        "model": problem.variant.model,
        "params": pd.Series(problem.coefficients(position)[problem.free], problem.labels),
        "covariance": pd.DataFrame(covariance, problem.labels, problem.labels),
        "n_obs": len(problem.choices),
    }


def unpenalised_fit(
    problem: Problem,
    prior: bool,
    robust: bool | None,
    priors: Priors | None = None,
    support: np.ndarray | None = None,
    selection: tuple[PenaltyOptions, float] | None = None,
) -> ChoiceFit:
    design, effects = problem.choices._design, None
    robust = problem.is_weighted or bool(design) if robust is None else bool(robust)
    near, areas, source = None, None, None
    if problem.variant.columns:
        fit, (intercepts, joint) = _multilevel.maximum(problem, prior, priors, robust)
        areas = intercepts, problem.of_params(joint)
    elif priors:
        near = _search.program_start(problem)
        source = Unsaved.of(posed_with_prior(problem, priors=priors, start=near))
        fit = _maximum.posterior_mode(problem, priors, near, robust=robust)
    else:
        start = _search.starting_point(problem, prior)
        fit = _maximum.maximise(problem, start, support=support, prior=prior, robust=robust)
    finer, unsettled = _search.integration_doubts(problem, fit.position, fit.plain)
    if unsettled and (finer_problem := _search.with_more_draws(problem)):
        return unpenalised_fit(finer_problem, prior, robust, priors, support, selection)
    spread, plain = problem.of_params(fit.covariance), problem.of_params(fit.plain)
    unknown = fit.unknown | (np.diag(spread) == 0)
    advice = {} if prior else _ADVICE
    doubts = [type(doubt)(f"{doubt}{advice.get(type(doubt), '')}") for doubt in fit.warnings]
    params = pd.Series(problem.coefficients(fit.position)[problem.free], problem.labels)
    doubts += problem.variant.doubts(
        params, pd.Series(np.diag(spread).clip(0) ** 0.5, params.index)
    )
    doubts += [*unsettled, *_search.search_doubts(problem, prior)]
    if design and robust:
        simple = np.where(unknown, np.nan, np.diag(plain))
        effects = pd.Series(np.diag(spread) / simple, problem.labels, name="design_effect")
        doubts += design.warnings
    method = "MAP" if prior else "maximum likelihood"
    return ChoiceFit(
        **point_fields(problem, fit.position, np.where(unknown | unknown[:, None], np.nan, spread)),
        **problem.result_fields([*doubts, *fit.weak]),
        method=method if selection is None else f"{method} after the {selection[0]}",
        loglik=fit.loglik,
        converged=fit.converged,
        df=fit.df,
        robust=robust,
        design_effects=effects,
        _spread=spread,
        _finer=finer,
        _areas=areas,
        _covariances=(plain, spread),
        _selection=selection,
        _source=source,
    )
