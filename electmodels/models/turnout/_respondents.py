"""The usable rows of each sample, with their answers coded and their problems named."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, InputError, listing
from electmodels.data._columns import (
    as_names,
    count_reasons,
    exclusion_reasons,
    label_key,
    matched_columns,
    numeric_column,
    plain_columns,
    require_columns,
    weight_column,
)
from electmodels.data._designs import SurveyDesign, read_design
from electmodels.data._values import as_numbers, is_categorical, plain_column
from electmodels.engine._predictors import tidy_label
from electmodels.models.turnout._specification import Specification, Terms

UNKNOWN = -1
_BINARY = {"0": 0, "0.0": 0, "no": 0, "false": 0, "1": 1, "1.0": 1, "yes": 1, "true": 1}


@dataclass(frozen=True)
class Respondents:
    """One sample's usable rows.

    Attributes:
        rows: Those rows as the user gave them.
        table: The covariates and grouping columns that the formulas read.
        reported: Each answer's position among the categories, or ``UNKNOWN``; so too ``truth``.
        weight: Survey weights, scaled to sum to Kish's effective sample size.
        drawn: The rows' survey design, if there is one.
    """

    name: str
    rows: pd.DataFrame
    table: pd.DataFrame
    covariates: list[str]
    reported: np.ndarray
    truth: np.ndarray
    weight: np.ndarray
    dropped: dict[str, int]
    drawn: SurveyDesign | None


def answer_codes(column: pd.Series, categories: list[Any] | None, sample: str) -> np.ndarray:
    positions, values = pd.factorize(plain_column(column))
    if categories is None:
        codes = [_BINARY.get(str(value).strip().casefold()) for value in values]
        allowed = "0/1, True/False or yes/no"
        advice = "Recode it, with blanks for missing answers, or list its answers in categories=."
    else:
        known = {label: code for code, label in enumerate(categories)}
        alike = {label_key(label): code for label, code in known.items()}
        codes = [known.get(value, alike.get(label_key(value))) for value in values]
        allowed, advice = (
            listing(categories, most=12),
            "Recode it, with blanks for missing answers.",
        )
    if None in codes:
        wrong = [value for value, code in zip(values, codes, strict=True) if code is None]
        raise InputError(
            f"Column {column.name!r} of the {sample} must hold {allowed}, but has "
            f"{listing(_tidy(wrong))} (values found: {listing(_tidy(values), most=12)}). {advice}"
        )
    return np.array([*codes, UNKNOWN])[positions]


def design_of(
    table: pd.DataFrame, name: str, weights: str | None, **options: Any
) -> SurveyDesign | None:
    """A validation sample takes those of the survey's options whose columns it has."""
    columns = {option: as_names(given) for option, given in options.items() if given is not None}
    if not columns:
        return None
    table = matched_columns(table, [weights, *(c for own in columns.values() for c in own)])
    if name != "survey":
        weights = weights if weights in table.columns else None
        options |= {
            option: None for option, own in columns.items() if not table.columns.isin(own).any()
        }
    try:
        return read_design(table, weight_column(table, weights), **options)
    except InputError as error:
        raise InputError(f"In the {name}: {error}") from None


def read_respondents(asked: Specification, name: str, equations: list[Terms]) -> Respondents:
    """The rows of the "survey" or the "validation sample" that these equations can use."""
    is_survey = name == "survey"
    rows: pd.DataFrame = asked.survey if is_survey else asked.validation
    covariates = list(dict.fromkeys(column for terms in equations for column in terms.covariates))
    groups = [group for terms in equations for group in terms.groups]
    groups += [asked.area] if is_survey and asked.area else []
    rates = [rate for rate in asked.rates if isinstance(rate, str)]
    truths = [asked.truth] if asked.has_validated_subset or not is_survey else []
    weights = asked.weights if is_survey or asked.weights in rows.columns else None
    try:
        require_columns(rows, [asked.answer, *truths, *covariates, *groups, *rates])
        weight = weight_column(rows, weights)
        plain = plain_columns(rows, [*groups, *covariates])
        table = pd.DataFrame(
            {column: plain[column].array for column in groups}
            | {column: _covariate(plain[column], asked.missing != "drop") for column in covariates}
            | {column: numeric_column(rows, column) for column in rates},
            index=range(len(rows)),
        )
        table.attrs = rows.attrs
    except InputError as error:
        raise InputError(f"In the {name}: {error}") from None
    if {asked.answer, *truths} & {*covariates, *groups}:
        raise InputError("The reported and the true answer cannot be covariates.")
    empty = [column for column in table if len(table) and table[column].isna().all()]
    if empty:
        raise InputError(f"The {name} has no values at all for {listing(empty)}.")

    reported = answer_codes(rows[asked.answer], asked.categories, name)
    truth = np.full(len(rows), UNKNOWN)
    if truths:
        truth = answer_codes(rows[asked.truth], asked.categories, name)

    rules = {"a missing or zero weight": ~(weight > 0)}
    if asked.missing == "drop" and is_survey:
        rules["no answer"] = (reported == UNKNOWN) & (truth == UNKNOWN)
    elif asked.missing == "drop":
        rules |= {"no answer": reported == UNKNOWN, "no validated answer": truth == UNKNOWN}
    for column in groups + rates + (covariates if asked.missing == "drop" else []):
        rules[f"no {column}"] = table[column].isna().to_numpy()
    reasons = exclusion_reasons(rules)
    used, dropped = reasons == "", count_reasons(reasons)
    if not ((reported != UNKNOWN) | (truth != UNKNOWN))[used].any():
        why = "".join(f"; {count:,} with {reason}" for reason, count in dropped.items())
        raise InputError(f"The {name} has no usable row with an answer, of {len(rows):,}{why}.")
    drawn = asked.drawn if is_survey else asked.validation_drawn
    weight = weight[used] / weight[used].max()
    return Respondents(
        name=name,
        rows=rows[used],
        table=table[used].reset_index(drop=True),
        covariates=covariates,
        reported=reported[used],
        truth=truth[used],
        weight=weight * weight.sum() / np.sum(weight**2),
        dropped=dropped,
        drawn=drawn and drawn.take(used),
    )


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iufbM"


def check_same_kinds(survey: Respondents, validation: Respondents) -> None:
    for name in validation.table:
        kinds = [
            "numbers" if is_numeric(pd.Series(list(sample.table[name].dropna()[:1]))) else "text"
            for sample in (survey, validation)
        ]
        if kinds[0] != kinds[1]:
            raise InputError(
                f"Column {name!r} holds {kinds[0]} in the survey but {kinds[1]} in the validation "
                "sample. Code it alike in both."
            )


def check_shared_categories(
    survey: pd.Series, validated: pd.Series, who: str, *, separate: bool
) -> list[DataWarning]:
    """A category's misreport rate can only be learnt from validated people who are in it."""
    ours, theirs = (_tidy(column.dropna().unique()) for column in (survey, validated))
    unseen = [level for level in ours if level not in theirs]
    if unseen:
        raise InputError(
            f"The survey has {listing(unseen)} in {survey.name!r}, but none of the {who} do, so "
            "their misreport rate is unknown. Merge categories, or code both samples alike."
        )
    extra = [level for level in theirs if level not in ours]
    if not (extra and separate):
        return []
    return [
        DataWarning(
            f"The validation sample has {listing(extra)} in {survey.name!r}, but the survey does "
            "not. Check that both cover the same population and are coded alike."
        )
    ]


def _covariate(column: pd.Series, is_imputed: bool) -> Any:
    """Booleans and nullable numbers become floats, so that blanks do not change their coding."""
    is_date = column.dtype.kind == "M" and not is_imputed
    is_kept = is_categorical(column) or column.dtype == np.int64 or is_date
    return column.array if is_kept else as_numbers(column)


def _tidy(values: Any) -> list[Any]:
    labels = [tidy_label(value) for value in values]
    return sorted(labels, key=lambda v: (isinstance(v, str), v if np.isreal(v) else str(v)))
