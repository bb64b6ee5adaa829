"""The user-facing class."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError
from electmodels._runtime import float64
from electmodels._types import Priors
from electmodels.data._columns import as_names, as_table, group_rows, matched_columns
from electmodels.data._formulas import INTERCEPT
from electmodels.engine._methods import Penalisable, Penalised, Sampled
from electmodels.engine._problem import check_prior_options
from electmodels.engine._sampling import Request
from electmodels.models.turnout import _sampling, _simulation
from electmodels.models.turnout._problem import LassoSource, multilevel
from electmodels.models.turnout._program import program
from electmodels.models.turnout._respondents import design_of
from electmodels.models.turnout._results import TurnoutFit, TurnoutPosterior, fitted
from electmodels.models.turnout._specification import (
    Specification,
    Terms,
    checked_area_turnout,
    checked_categories,
    checked_rate,
    savable,
    split_formula,
)
from electmodels.models.turnout._study import build_study
from electmodels.models.turnout._wording import model_name
from electmodels.results._groups import GroupFits, fit_groups
from electmodels.results._result import announced

Rate = float | str | Sequence[float] | None


class MisreportedTurnout(Sampled[TurnoutPosterior], Penalised):
    """A regression of a survey answer that some respondents misreport (Katz and Katz 2009).

    The true answer follows a probit or logit model. Non-voters claim a vote, and optionally voters
    deny one, with probabilities that have regressions of their own. Something must say how often
    that happens: ``validation``, ``truth``, ``area_turnout`` or a rate.

    Args:
        survey: One row for each respondent.
        formula: The reported answer and the covariates of the true one, such as
            ``"reported ~ age + nonwhite + (1 | year)"``. Answers are 0/1, booleans or yes/no.
        validation: An independent sample with reported and true answers, and the covariates of
            misreporting.
        truth: The column of true answers. With ``validation`` it is read there alone. Without, it
            is read in the survey, where it is blank for those who were not validated.
        overreport: The formula for a non-voter's claim to have voted. None leaves that out, and
            so gives the plain model.
        underreport: The formula for a voter's denial, or None.
        overreport_rate: A known rate, a column of known rates, or a prior as (rate, standard
            error). So too ``underreport_rate``.
        area: The survey's column of areas. They get random intercepts.
        area_turnout: Each area's known turnout, or one number for the whole survey.
        categories: The possible answers, where they are not yes and no; the first is the
            reference. Two are read as (no, yes).
        misreport: With more than two categories, the formula for each way to misreport, or None
            for the plain model.
        link: "probit", the default, or "logit", which more than two categories always use.
        weights: The column of survey weights. A validation sample without it is unweighted.
        cluster: The column of primary sampling units, which nest in any ``strata``.
        strata: The column of sampling strata.
        replicates: In place of those, columns of jackknife, BRR or bootstrap weights. A validation
            sample has a design of its own, in whichever of these columns it has.
        missing: "drop" leaves out incomplete rows, and "impute" models what they lack.
        prior_scale: The standard deviation of the Normal priors on standardised coefficients.

    Raises:
        InputError: The data cannot be used, or nothing identifies the misreporting.
    """

    def __init__(
        self,
        survey: pd.DataFrame,
        formula: str,
        *,
        validation: pd.DataFrame | None = None,
        truth: str | None = None,
        overreport: str | None = "1",
        underreport: str | None = None,
        overreport_rate: Rate = None,
        underreport_rate: Rate = None,
        area: str | None = None,
        area_turnout: float | Mapping[Any, float] | pd.Series | None = None,
        categories: Sequence[Any] | None = None,
        misreport: str | None = "1",
        link: str | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        strata: str | None = None,
        replicates: Sequence[str] | None = None,
        missing: str = "drop",
        prior_scale: float = 2.5,
    ) -> None:
        survey = as_table(survey, "The survey")
        answer, outcome = split_formula(formula)
        labels = checked_categories(categories)
        if labels is None or len(labels) == 2:
            if misreport != "1":
                raise InputError("misreport= is for more than two categories. Use overreport=.")
            misreport, link = None, "probit" if link is None else link
            if overreport is None and overreport_rate is not None:
                overreport = "1"
            if underreport is None and underreport_rate is not None:
                underreport = "1"
        else:
            binary_only = (underreport, overreport_rate, underreport_rate, area_turnout)
            if overreport != "1" or any(option is not None for option in binary_only):
                raise InputError(
                    "With more than two categories, give the formula as misreport= and correct "
                    "by validated answers: overreport, underreport, their rates and area_turnout "
                    "are for binary answers."
                )
            overreport, link = None, "logit" if link is None else link
        design = {"cluster": cluster, "strata": strata, "replicates": replicates}
        asked = Specification(
            survey=survey,
            answer=answer,
            outcome=outcome,
            link=link,
            missing=missing,
            prior_scale=prior_scale,
            categories=labels,
            weights=weights,
            overreport=overreport,
            underreport=underreport,
            misreport=misreport,
            truth=truth,
            overreport_rate=checked_rate("overreport_rate", overreport_rate),
            underreport_rate=checked_rate("underreport_rate", underreport_rate),
            drawn=design_of(survey, "survey", weights, **design),
            area=area,
            area_turnout=checked_area_turnout(area, area_turnout),
        )
        columns, drawn = asked.columns, None
        if validation is not None:
            validation = as_table(validation, "The validation sample")
            drawn = design_of(validation, "validation sample", weights, **design)
            validation = matched_columns(validation, columns)
            validation = savable(validation.loc[:, validation.columns.isin(columns)])
        survey = savable(matched_columns(survey, columns))
        self._study = build_study(
            dataclasses.replace(asked, survey=survey, validation=validation, validation_drawn=drawn)
        )

    def __repr__(self) -> str:
        asked = self._study.asked
        formula = f"{asked.answer} ~ {asked.outcome}"
        return f"MisreportedTurnout({formula!r}, {len(self._study.survey.weight):,} respondents)"

    def uncorrected(self, answer: str | None = None) -> "MisreportedTurnout":
        """The plain model on the same rows, for comparison.

        Args:
            answer: The column to take at its word, such as the validated vote. By default the
                reported answer.
        """
        asked = self._study.asked
        answer = asked.answer if answer is None else answer
        plain = object.__new__(type(self))
        rows = matched_columns(self._study.survey.rows, [answer])
        plain._study = build_study(asked.uncorrected(rows, self._study.survey.drawn, answer))
        return plain

    def program(self, observed: bool = True) -> None:
        """The NumPyro program, with the data bound. ``observed=False`` simulates the answers."""
        study = self._study
        program(study.data, study.parameters.prior, study.layout, observed, standardised=True)

    def simulate(self, *, seed: int = 0, params: Mapping[str, float] | None = None) -> pd.DataFrame:
        """The survey's usable rows with new answers, and the true ones in ``true_<answer>``.

        Args:
            params: Values for all of a fit's ``params``. By default they come from the prior.
                Those used are in ``attrs["params"]``. Random intercepts are always drawn afresh.
        """
        return _simulation.simulate(self._study, seed, params)

    def fit(self, *, prior: bool = False, priors: Priors = None) -> TurnoutFit:
        """Fit all equations together, by maximum likelihood or, with ``prior=True``, by MAP.

        Args:
            priors: NumPyro distributions on the data's scale, by the name of a parameter or of a
                site, in place of the usual ones.
        """
        check_prior_options(prior, priors)
        return announced(fitted(self._study, prior, priors))

    def fit_by(
        self,
        columns: str | Sequence[str],
        *,
        prior: bool = False,
        priors: Priors = None,
        progress: bool | None = None,
    ) -> GroupFits:
        """Fit each group of the survey on its own, with the whole of any validation sample.

        Random intercepts of these columns are left out of the outcome equation.
        """
        check_prior_options(prior, priors)
        if priors is not None:  # a mistake in them is no fault of any one group
            float64(multilevel)(self._study, prior, priors)
        study, names = self._study, as_names(columns)
        rows = matched_columns(study.survey.rows, names)
        terms = Terms.parse(study.asked.outcome)
        outcome = Terms(terms.fixed, tuple(group for group in terms.groups if group not in names))
        designs = {equation.variable: equation.design for equation in study.equations}

        def fit_rows(positions: np.ndarray) -> TurnoutFit:
            asked = dataclasses.replace(
                study.asked,
                survey=rows.iloc[positions],
                outcome=str(outcome),
                designs=designs,
                drawn=study.survey.drawn and study.survey.drawn.take(positions),
            )
            return fitted(build_study(asked), prior, priors)

        if study.asked.area is None and study.asked.area_turnout is not None:
            raise InputError(
                "One area_turnout holds for the whole survey, not for each group. "
                "Give each group's turnout, with area=."
            )
        return announced(
            fit_groups(
                *group_rows(rows, names),
                fit_rows,
                dropped=study.dropped,
                warnings=study.warnings,
                progress=progress,
            )
        )

    def _sample(self, request: Request) -> TurnoutPosterior:
        return _sampling.sample(self._study, request)

    def _penalisable(self) -> Penalisable:
        study, parameters = self._study, self._study.parameters
        if len(parameters.sd_of):
            raise InputError(
                "The lasso cannot integrate out random intercepts. Write C(group) for (1 | group)."
            )
        terms = [term for e in study.equations for term in e.design.columns * len(e.columns)]
        scales = ~parameters.firm / np.diag(parameters.to_natural)
        scales[: len(terms)] *= np.array(terms) != INTERCEPT
        about = {
            "model": model_name(study.asked),
            "dropped": study.dropped,
            "warnings": study.warnings,
        }
        return Penalisable(LassoSource(study.asked), parameters.main_names, scales, about)
