"""A fit and a posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from electmodels._errors import InputError
from electmodels._types import Axes, Colours, Figure, Priors
from electmodels.engine._results import EngineFit, Source, Unsaved
from electmodels.engine._uncertainty import Uncertainty
from electmodels.fitting._covariance import transformed_covariance
from electmodels.models.turnout._answers import Others, TurnoutAnswers
from electmodels.models.turnout._fitting import fit_fields
from electmodels.models.turnout._problem import multilevel
from electmodels.models.turnout._specification import Specification
from electmodels.models.turnout._study import Study
from electmodels.models.turnout._wording import model_name
from electmodels.results._estimate import draws_table, symmetric_in, wald_table
from electmodels.results._posterior import Posterior, survey_notes


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TurnoutFit(TurnoutAnswers, EngineFit):
    """A maximum-likelihood or MAP fit, with intervals by the delta method or ``bootstrap``.

    ``params`` has the outcome's coefficients under their bare names, then ``overreport[term]``,
    ``underreport[term]`` and ``sd[group]``. ``loglik`` covers everything that was fitted: the
    survey, the validation sample, known turnout and imputed covariates.
    """

    _asked: Specification
    _position: np.ndarray = field()
    _position_covariance: np.ndarray

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's estimate, standard error and interval."""
        table = super().summary(level)
        is_sd = table.index.isin(self._study.parameters.names("sd"))
        return symmetric_in("log", table, is_sd)

    def _uncertainty(self, seed: int = 0) -> Uncertainty:
        resampled = self._resampled
        draws = None if resampled is None else self._study.parameters.position(resampled)
        return Uncertainty(self._position, self._position_covariance, draws)

    @property
    def _sds(self) -> np.ndarray:
        return self.params[self._study.parameters.names("sd")].to_numpy()[None]

    def _origin(self) -> Source:
        asked = self._asked
        beyond_rows = {
            "random intercepts": len(self._study.parameters.sd_of) > 0,
            "known turnout": asked.area_turnout is not None,
            "a rate's prior": any(isinstance(rate, tuple) for rate in asked.rates),
        }
        for what in (what for what, is_used in beyond_rows.items() if is_used):
            raise InputError(
                f"Resampling respondents would leave out the uncertainty of {what}. Use this "
                "fit's own intervals, or sample()."
            )
        if self._source is not None:
            return self._source
        # For MAP the engine takes the program's priors, so the problem must not have them too.
        model = multilevel(self._study, prior=False)
        problem = model.given(np.zeros(0), np.zeros_like(model.start))
        return Unsaved.of(problem.with_data(pull=None) if self.method == "MAP" else problem)

    def _refit(self, study: Study, priors: Priors = None) -> "TurnoutFit":
        return fitted(study, self.method == "MAP", priors)

    def _all_intervals(self, level: float) -> pd.DataFrame:
        parameters = self._study.parameters
        if self._resampled is not None:
            estimates = parameters.to_natural @ self._position
            return draws_table(self._resampled, parameters.names(), level, estimates)
        covariance = transformed_covariance(parameters.to_natural, self._position_covariance)
        estimates, names = parameters.to_natural @ self._position, parameters.names()
        return wald_table(estimates, np.sqrt(np.diag(covariance)), names[: len(estimates)], level)


def fitted(study: Study, prior: bool, priors: Priors = None) -> TurnoutFit:
    """Fit without announcing any warning."""
    fit = TurnoutFit(
        model=model_name(study.asked), _asked=study.asked, **fit_fields(study, prior, priors)
    )
    vars(fit)["_study"] = study
    return fit


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TurnoutPosterior(TurnoutAnswers, Posterior):
    """The posterior, which carries the uncertainty of the correction into every quantity.

    ``idata`` has the variables ``outcome``, ``overreport``, ``underreport`` (or ``misreport``),
    ``imputation``, ``effect`` and ``sd``, as far as the model has them. Its
    log-likelihood and predictions are of the survey's reported answers.
    """

    _asked: Specification
    _source: Source | None = None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters that a fit has, with their means, intervals and diagnostics."""
        parameters = self._study.parameters
        return super().summary(level).set_axis(parameters.names()).loc[parameters.main_names]

    def plot_densities(
        self,
        terms: str | Sequence[str] | None = None,
        against: Others = None,
        *,
        ax: Axes = None,
        colours: Colours = None,
    ) -> Figure:
        """The outcome coefficients' densities, with those of other results laid over them.

        A fit among those is drawn as its Normal approximation. ``ax`` is divided among the terms,
        or has one axes for each.
        """
        from electmodels.models.turnout import _plots

        results = self._beside(against).items()
        draws = {name: r._draws("outcome") for name, r in results if isinstance(r, Posterior)}
        return _plots.densities(self._coefficients(against), draws, terms, ax, colours)

    def _uncertainty(self, seed: int = 0) -> Uncertainty:
        parameters = self._study.parameters
        natural = np.hstack([self._draws(variable) for variable in parameters.labels])
        return Uncertainty(draws=parameters.position(natural))

    @cached_property
    def _sds(self) -> np.ndarray:
        return self._parameter_table()[self._study.parameters.names("sd")].to_numpy()

    def _refit(self, study: Study, priors: Priors = None) -> TurnoutFit:
        return fitted(study, True, priors)

    def _parameter_table(self) -> pd.DataFrame:
        parameters = self._study.parameters
        return self._scalars().set_axis(parameters.names(), axis=1)[parameters.main_names]

    def _all_intervals(self, level: float) -> pd.DataFrame:
        return self._intervals(level).set_axis(self._study.parameters.names())

    def _findings(self) -> list[str]:
        designs = self._study.designs
        return super()._findings() + (survey_notes(False, designs) if designs else [])

    def _figures(self) -> dict[str, Figure]:
        return super()._figures() | {"densities": self.plot_densities()}
