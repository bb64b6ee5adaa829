"""From a specification to everything that a fit needs."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, ElectmodelsWarning, InputError, listing
from electmodels._runtime import float64
from electmodels.data._columns import dropped_warnings
from electmodels.data._designs import SurveyDesign
from electmodels.engine._predictors import tidy_label
from electmodels.models.turnout._arrays import Inputs, Layout, Observed, Sample
from electmodels.models.turnout._equations import Equation, check_evidence, unvalidated_slopes
from electmodels.models.turnout._imputation import Imputation, impute
from electmodels.models.turnout._parameters import Parameters, arrange, coefficient_count
from electmodels.models.turnout._respondents import (
    UNKNOWN,
    Respondents,
    check_same_kinds,
    read_respondents,
)
from electmodels.models.turnout._specification import Specification, Terms, check_specification

_NOTABLE_RATE = 0.05


@dataclass(frozen=True)
class Study:
    """A checked and coded model.

    Attributes:
        completed: The survey's covariates, with one row for each completion.
        reports: The misreport equation of each true answer, or None where it has none.
    """

    asked: Specification
    survey: Respondents
    validation: Respondents | None
    completed: pd.DataFrame
    outcome: Equation
    reports: list[Equation | None]
    layout: Layout
    parameters: Parameters
    data: Observed
    dropped: dict[str, int]
    warnings: tuple[ElectmodelsWarning, ...]

    @property
    def validated(self) -> Respondents | None:
        """The sample that holds the true answers."""
        return self.survey if self.asked.has_validated_subset else self.validation

    @property
    def equations(self) -> list[Equation]:
        return [equation for equation in (self.outcome, *self.reports) if equation]

    @property
    def designs(self) -> tuple[SurveyDesign, ...]:
        """Of each sample, or of none."""
        samples = [sample for sample in (self.survey, self.validation) if sample]
        if not any(sample.drawn for sample in samples):
            return ()
        return tuple(s.drawn or SurveyDesign.of_rows(len(s.weight)) for s in samples)

    @property
    def is_weighted(self) -> bool:
        return any(np.ptp(sample.weight) > 0 for sample in (self.survey, self.validation) if sample)


@float64
def build_study(asked: Specification) -> Study:
    check_specification(asked)
    outcome_terms = Terms.parse(asked.outcome)
    report_terms = [None if text is None else Terms.parse(text) for text in asked.report_formulas]
    stated = [terms for terms in report_terms if terms]
    survey = read_respondents(asked, "survey", [outcome_terms, *stated])
    samples, validation = [survey], None
    if asked.validation is not None:
        validation = read_respondents(asked, "validation sample", stated)
        check_same_kinds(survey, validation)
        samples.append(validation)
    _check_answers_vary(asked, survey)
    if asked.area is not None and survey.table[asked.area].nunique() > 1:
        # Each area's turnout can be matched only if it has intercepts of its own.
        outcome_terms = _with_area(outcome_terms, asked.area)
        if asked.truth is None and asked.overreport_rate is None and report_terms[0]:
            report_terms[0] = _with_area(report_terms[0], asked.area)

    columns = ("",) if asked.is_binary else tuple(map(str, asked.labels[1:]))
    outcome = Equation.of("outcome", columns, asked, outcome_terms, [survey])
    reports = [
        _report_equation(asked, true_answer, terms, samples) if terms else None
        for true_answer, terms in enumerate(report_terms)
    ]
    doubts: list[ElectmodelsWarning] = [*dropped_warnings(survey.dropped, "survey's rows")]
    dropped = dict(survey.dropped)
    if validation is not None:
        doubts += dropped_warnings(validation.dropped, "validation sample's rows")
        dropped |= {f"{why} (validation)": count for why, count in validation.dropped.items()}
    doubts += [doubt for each in (outcome, *reports) if each for doubt in each.design.warnings]
    doubts += [doubt for sample in samples if sample.drawn for doubt in sample.drawn.warnings]
    doubts += _check_reports(asked, reports, survey, samples[-1])

    imputations: list[Imputation] = []
    for sample in samples:
        taken = sum(len(imputation.labels) for imputation in imputations)
        imputations.append(impute(sample, coefficient_count([outcome, *reports]) + taken))
    layout, parameters = arrange(asked, [outcome, *reports], imputations)
    count = coefficient_count([outcome, *reports])
    data = Observed(
        to_standard=np.linalg.inv(parameters.to_natural[:count, :count]),
        survey=_coded(survey, imputations[0], outcome, reports),
        validation=_coded(validation, imputations[1], None, reports) if validation else None,
    )
    if asked.area_turnout is not None:
        data = _with_known_turnout(data, asked, survey, imputations[0].row)
    return Study(
        asked=asked,
        survey=survey,
        validation=validation,
        completed=imputations[0].table,
        outcome=outcome,
        reports=reports,
        layout=layout,
        parameters=parameters,
        data=data,
        dropped=dropped,
        warnings=tuple({str(doubt): doubt for doubt in doubts}.values()),
    )


def _with_area(terms: Terms, area: str) -> Terms:
    if area in (*terms.groups, *terms.covariates):
        return terms
    return dataclasses.replace(terms, groups=(*terms.groups, area))


def _check_answers_vary(asked: Specification, survey: Respondents) -> None:
    given = {*survey.reported, *survey.truth}
    absent = [label for code, label in enumerate(asked.labels) if code not in given]
    if absent:
        raise InputError(f"No usable row of the survey has {listing(absent)} in {asked.answer!r}.")


def _report_equation(
    asked: Specification, true_answer: int, terms: Terms, samples: list[Respondents]
) -> Equation:
    if asked.is_binary:
        rate = asked.rates[true_answer]
        known = None if isinstance(rate, tuple) else rate
        variable = ("overreport", "underreport")[true_answer]
        return Equation.of(variable, ("",), asked, terms, samples, known)
    label = asked.labels[true_answer]
    columns = tuple(f"{label} as {other}" for other in asked.labels if other != label)
    return Equation.of("misreport", columns, asked, terms, samples)


def _check_reports(
    asked: Specification,
    reports: list[Equation | None],
    survey: Respondents,
    validated: Respondents,
) -> list[ElectmodelsWarning]:
    if (sum(e.known_rates(survey.table) for e in reports if e) + np.zeros(1) >= 1).any():
        raise InputError("The over- and under-report rates must add up to less than 1.")
    doubts: list[ElectmodelsWarning] = []
    for code, (equation, rate) in enumerate(zip(reports, asked.rates, strict=True)):
        who = f"validated respondents whose true answer is {asked.labels[code]!r}"
        if asked.is_binary:
            who = f"validated {('non-voters', 'voters')[code]} (true answer {asked.labels[code]!r})"
        answers = validated.reported[(validated.truth == code) & (validated.reported != UNKNOWN)]
        if equation is None:
            if np.sum(answers != code) > _NOTABLE_RATE * len(answers):
                doubts.append(
                    DataWarning(
                        f"{np.mean(answers != code):.0%} of the {who} misreport, but the model "
                        f"assumes that none do. Give {('overreport', 'underreport')[code]}='1'."
                    )
                )
        elif rate is None and asked.truth is not None:
            doubts += check_evidence(equation, survey, validated, code, who)
        elif rate is None:
            doubts += unvalidated_slopes(equation)
    return doubts


def _coded(
    sample: Respondents,
    imputation: Imputation,
    outcome: Equation | None,
    reports: list[Equation | None],
) -> Sample:
    def inputs(equation: Equation | None) -> Inputs | None:
        try:
            return equation.inputs(imputation.table) if equation else None
        except InputError as error:
            if imputation.covariates is None:
                raise
            raise InputError(
                f"{error} That is at an imputed value, which can lie outside the observed range. "
                "Put the transformed covariate in a column of its own."
            ) from None

    # A misreport that the model rules out says nothing; the true answer still counts.
    honest = np.array([equation is None for equation in reports] + [False])[sample.truth]
    ruled_out = honest & (sample.reported != sample.truth)
    return Sample(
        outcome=inputs(outcome),
        reports=tuple(map(inputs, reports)),
        truth=sample.truth[imputation.row].astype(np.int32),
        assumed=None if outcome else imputation.truth.astype(np.int32),
        reported=np.where(ruled_out, UNKNOWN, sample.reported)[imputation.row].astype(np.int32),
        weight=sample.weight,
        covariates=imputation.covariates,
    )


def _with_known_turnout(
    data: Observed, asked: Specification, survey: Respondents, row: np.ndarray
) -> Observed:
    """An area's respondents match its turnout only up to the luck of who was sampled."""
    if asked.area is None:
        area, turnout = np.zeros(len(survey.weight), int), np.array([asked.area_turnout])
    else:
        area, labels = pd.factorize(survey.table[asked.area], sort=True)
        known = {str(tidy_label(label)): share for label, share in asked.area_turnout.items()}
        names = [str(tidy_label(label)) for label in labels]
        if unlisted := [name for name in names if name not in known]:
            raise InputError(f"area_turnout has no turnout for {listing(unlisted)}.")
        turnout = np.array([known[name] for name in names], float)

    # That luck is the variance of the voting probabilities within an area. A linear regression
    # of the reports estimates it, after undoing the flattening that over-reporting causes.
    assert data.survey.outcome is not None
    terms = pd.DataFrame(data.survey.outcome.matrix.T).groupby(row).mean()
    answered = survey.reported != UNKNOWN
    within = (terms - terms.groupby(area).transform("mean")).to_numpy()[answered]
    fitted = within @ np.linalg.lstsq(within, survey.reported[answered])[0]
    stretch = (1 - turnout[area].mean()) / max(1 - survey.reported[answered].mean(), 0.01)
    ceiling = turnout * (1 - turnout)
    variance = np.clip(np.mean(fitted**2) * max(stretch, 1) ** 2, 0.01 * ceiling, ceiling)
    size = np.bincount(area, survey.weight) ** 2 / np.bincount(area, survey.weight**2)
    return data._replace(
        survey=data.survey._replace(area=area.astype(np.int32)),
        area_turnout=turnout,
        area_error=np.sqrt(variance / size),
    )
