"""A fit and a posterior."""

import dataclasses
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from electmodels._errors import ElectmodelsWarning, InputError, SeparationWarning, listing
from electmodels._types import Axes, Colours, Figure, Priors
from electmodels.engine._path import with_doubts
from electmodels.engine._problem import Problem as Posed
from electmodels.engine._results import EngineFit, Source, Unsaved
from electmodels.fitting._covariance import normal_draws, transformed_covariance
from electmodels.models.choice import _maximum, _resampling, _search, _wording
from electmodels.models.choice._answers import DRAWS, ChoiceAnswers
from electmodels.models.choice._independence import independence_table
from electmodels.models.choice._lasso import PenaltyOptions
from electmodels.models.choice._priors import layout_of
from electmodels.models.choice._problem import Problem
from electmodels.results._estimate import (
    draws_table,
    percentile_p_values,
    wald_table,
    with_p_values,
)
from electmodels.results._fit import Fit
from electmodels.results._posterior import Posterior, survey_notes

_FAR = 10  # standard errors, beyond which a resample's estimate has run away


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PointFit(ChoiceAnswers, Fit):
    """``params`` has names such as "age[CDU]"; ``coefficients`` has them by term and party."""

    _problem: Problem

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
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
        return _wording.by_party(self._problem, self.summary())

    def _typeset_table(self) -> pd.DataFrame:
        return self._shown_table()

    def _star_notes(self) -> pd.DataFrame | None:
        summary = self.summary()
        if "p_value" not in summary:
            return None
        return self._problem.frame(self._problem.from_params(summary["p_value"].to_numpy()))

    def _figures(self) -> dict[str, Figure]:
        return {"coefficients": self.plot(), "effect_stars": self.plot_stars()}

    def _size_sentence(self, penalised: bool) -> str:
        return (
            f"AIC {self.aic:,.2f}, BIC {self.bic:,.2f}, {self.df:.4g} degrees of freedom. "
            f"{_wording.constraint_sentence(self._problem, penalised)}"
        )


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

    def _priors(self) -> Priors:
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
            *_wording.clearest_effects(self._problem, self.summary()),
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
        return [*findings, _wording.LIMITS]


def point_fields(
    problem: Problem, position: np.ndarray, covariance: np.ndarray | float = np.nan
) -> dict[str, Any]:
    return {
        "model": problem.variant.model,
        "params": pd.Series(problem.coefficients(position)[problem.free], problem.labels),
        "covariance": pd.DataFrame(covariance, problem.labels, problem.labels),
        "n_obs": len(problem.choices),
    }


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ChoicePosterior(ChoiceAnswers, Posterior):
    """Draws of ``coefficients``, by term and party. Estimates are posterior means.

    Attributes:
        prior: "normal", "laplace" or "horseshoe".
    """

    prior: str
    _problem: Problem

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """Each party's coefficients, with 95% intervals."""
        from electmodels.models.choice import _plots

        title = f"{self.model}: posterior under the {self.prior} prior"
        return _plots.coefficient_plot(self._problem, self._params_table(), title, ax, colours)

    def _parameter_table(self) -> pd.DataFrame:
        draws = self._draws("coefficients")[:, self._problem.free]
        return pd.DataFrame(draws, columns=self._problem.labels)

    def _params_table(self) -> pd.DataFrame:
        return draws_table(self._parameter_table(), self._problem.labels)

    def _estimate(self) -> np.ndarray:
        return self._draws("coefficients").mean(axis=0)

    def _coefficient_draws(self, seed: int) -> np.ndarray:
        return self._thinned("coefficients")

    def _area_draws(self, seed: int) -> np.ndarray:
        return np.concatenate([self._draws("areas").mean(axis=0)[None], self._thinned("areas")])

    def _thinned(self, name: str) -> np.ndarray:
        draws = self._draws(name)
        return draws[:: max(len(draws) // DRAWS, 1)]

    def _table(self, values: np.ndarray, index: pd.Index, level: float) -> pd.DataFrame:
        return draws_table(values[1:], index, level)

    def _findings(self) -> list[str]:
        findings = _wording.clearest_effects(self._problem, self._params_table())
        # The horseshoe's draws are not matched to a design, as a warning says.
        design = None if self.prior == "horseshoe" else self._problem.choices.design
        findings += survey_notes(self._problem.is_weighted, design)
        return [*findings, *self._problem.variant.notes(), _wording.LIMITS]

    def _figures(self) -> dict[str, Figure]:
        return {"coefficients": self.plot(), "effect_stars": self.plot_stars()}
