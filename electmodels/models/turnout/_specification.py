"""What the user asked for: the tables and the options, checked but not yet coded."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_option, check_positive, listing
from electmodels.data._designs import SurveyDesign
from electmodels.data._formula_parsing import COLUMN_NAME, random_intercepts
from electmodels.data._formulas import Design, formula_columns
from electmodels.data._values import plain_column

MAX_CATEGORIES = 12


@dataclass(frozen=True)
class Terms:
    """A right-hand side, split into its ordinary terms and the columns with random intercepts."""

    fixed: str
    groups: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Terms":
        return cls(*random_intercepts(text))

    @property
    def covariates(self) -> list[str]:
        return formula_columns(self.fixed)

    def __str__(self) -> str:
        return " + ".join([self.fixed, *(f"(1 | `{group}`)" for group in self.groups)])


def split_formula(formula: str) -> tuple[str, str]:
    """The answer's column and the right-hand side."""
    parts = (
        re.fullmatch(rf"\s*{COLUMN_NAME}\s*~(.*\S.*)", formula, re.S)
        if type(formula) is str
        else None
    )
    if parts is None:
        raise InputError(
            f"The formula must name the answer and its covariates, as in 'reported ~ age', "
            f"not {formula!r}."
        )
    return parts[1].strip("`"), parts[2].strip()


@dataclass(frozen=True, eq=False)
class Specification:
    """The arguments of ``MisreportedTurnout``. A result keeps them, to answer later questions."""

    survey: pd.DataFrame
    answer: str
    outcome: str
    link: str
    missing: str
    prior_scale: float
    categories: list[Any] | None = None
    weights: str | None = None
    overreport: str | None = None
    underreport: str | None = None
    misreport: str | None = None
    validation: pd.DataFrame | None = None
    truth: str | None = None
    overreport_rate: Any = None
    underreport_rate: Any = None
    area: str | None = None
    area_turnout: Any = None
    # For one group of a survey: how the whole survey coded each equation.
    designs: dict[str, Design] = field(default_factory=dict)
    # How the rows of each table were drawn, where the user said.
    drawn: SurveyDesign | None = None
    validation_drawn: SurveyDesign | None = None

    @property
    def labels(self) -> list[Any]:
        return ["no", "yes"] if self.categories is None else self.categories

    @property
    def is_binary(self) -> bool:
        return len(self.labels) == 2

    @property
    def answers(self) -> pd.Index | None:
        """Those that tables have a row for. A binary answer has just its "yes", unnamed."""
        return None if self.is_binary else pd.Index(self.labels, name="answer")

    @property
    def report_formulas(self) -> list[str | None]:
        """For each true answer, the formula of its misreports, or None where it has none."""
        if self.is_binary:
            return [self.overreport, self.underreport]
        return [self.misreport] * len(self.labels)

    @property
    def rates(self) -> list[Any]:
        if self.is_binary:
            return [self.overreport_rate, self.underreport_rate]
        return [None] * len(self.labels)

    @property
    def columns(self) -> list[str]:
        """Every column that the options name."""
        names = [self.answer, self.truth, self.weights, self.area, *self.rates]
        for formula in (self.outcome, *self.report_formulas):
            if formula is not None:
                terms = Terms.parse(formula)
                names += [*terms.covariates, *terms.groups]
        return list(dict.fromkeys(name for name in names if isinstance(name, str)))

    @property
    def is_corrected(self) -> bool:
        return any(formula is not None for formula in self.report_formulas)

    @property
    def has_validated_subset(self) -> bool:
        return self.truth is not None and self.validation is None

    def uncorrected(
        self, survey: pd.DataFrame, drawn: SurveyDesign | None, answer: str
    ) -> "Specification":
        """The plain regression of one column, taken at its word."""
        return Specification(
            survey=survey,
            answer=answer,
            outcome=self.outcome,
            link=self.link,
            missing=self.missing,
            prior_scale=self.prior_scale,
            categories=self.categories,
            weights=self.weights,
            designs=self.designs,
            drawn=drawn,
        )


def savable(table: pd.DataFrame) -> pd.DataFrame:
    """A copy of the table in types that can be saved. Columns of other objects become text."""
    table = table.copy()
    for position, dtype in enumerate(table.dtypes):
        if dtype == np.dtype(object) or isinstance(dtype, pd.ArrowDtype | pd.SparseDtype):
            column = table.iloc[:, position]
            try:
                table.isetitem(position, plain_column(column).array)
            except InputError:
                table.isetitem(position, column.map(str, na_action="ignore").astype("str"))
    return table


def checked_categories(categories: Any) -> list[Any] | None:
    if categories is None:
        return None
    labels = list(categories) if pd.api.types.is_list_like(categories) else []
    if not 2 <= len(set(labels)) == len(labels) <= MAX_CATEGORIES:
        raise InputError(
            f"categories must list 2 to {MAX_CATEGORIES} different answers, not {categories!r}."
        )
    return labels


def checked_rate(name: str, rate: Any) -> Any:
    """None, a column's name, a known rate, or a (rate, standard error) pair."""
    if rate is None or isinstance(rate, str):
        return rate
    if _is_number(rate) and 0 <= rate < 1:
        return float(rate)
    if isinstance(rate, tuple | list) and len(rate) == 2 and all(map(_is_number, rate)):
        centre, error = map(float, rate)
        if 0 < error <= min(centre, 1 - centre):
            return centre, error
    raise InputError(
        f"{name} must be a rate from 0 to below 1, a column of such rates, or a pair (rate, "
        f"standard error) whose error is above 0 and at most min(rate, 1 - rate), not {rate!r}."
    )


def checked_area_turnout(area: str | None, turnout: Any) -> Any:
    """None, one share for the whole survey, or a share for each area."""
    by_area = isinstance(turnout, Mapping | pd.Series)
    if by_area != (area is not None):
        raise InputError(
            "area names the column of areas and area_turnout maps each area to its turnout: "
            "give both, or a single number as area_turnout for the whole survey."
        )
    if turnout is None:
        return None
    if isinstance(turnout, pd.Series) and turnout.index.has_duplicates:
        repeated = turnout.index[turnout.index.duplicated()].unique()
        raise InputError(f"area_turnout lists {listing(repeated)} more than once.")
    shares = dict(turnout.items()) if by_area else {None: turnout}
    wrong = [share for share in shares.values() if not (_is_number(share) and 0 < share < 1)]
    if wrong:
        raise InputError(
            f"area_turnout must hold shares strictly between 0 and 1, but has {listing(wrong)}."
        )
    return shares if by_area else float(turnout)


def check_specification(asked: Specification) -> None:
    """Refuse options that contradict each other, or that leave the model unidentified."""
    check_option("link", asked.link, ("probit", "logit"))
    check_option("missing", asked.missing, ("drop", "impute"))
    check_positive("prior_scale", asked.prior_scale)
    if asked.validation is not None and asked.truth is None:
        raise InputError("Name the validation table's column of true answers with truth=.")
    if asked.truth == asked.answer:
        raise InputError(f"truth and the reported answer are the same column, {asked.answer!r}.")
    if not asked.is_binary and asked.link != "logit":
        raise InputError("More than two categories need link='logit'.")
    if asked.area_turnout is not None and asked.overreport is None:
        raise InputError("area_turnout corrects over-reporting, so overreport cannot be None.")
    if asked.truth is not None and not asked.is_corrected:
        raise InputError(
            "With no misreport equation the validated answers would go unused. Leave out truth= "
            "and validation=; to model the validated answers, put them left of the ~."
        )
    if asked.is_binary:
        by_area = asked.area_turnout is not None
        _check_source("overreport", asked.overreport, asked.overreport_rate, asked.truth, by_area)
        _check_source("underreport", asked.underreport, asked.underreport_rate, asked.truth, False)
    elif asked.misreport is not None and asked.truth is None:
        raise InputError(
            "The model is not identified: reported answers alone do not show who misreports. "
            "Give validation= and truth=, or truth= for a validated subset. misreport=None fits "
            "the plain model."
        )


def _check_source(name: str, formula: str | None, rate: Any, truth: Any, by_area: bool) -> None:
    if formula is None:
        return
    if rate is None and truth is None and not by_area:
        areas = "area= and area_turnout=, " if name == "overreport" else ""
        raise InputError(
            "The model is not identified: reported answers alone do not show who misreports. "
            f"Give validation= and truth=, truth= for a validated subset, {areas}or {name}_rate=. "
            f"{name}=None leaves this correction out."
        )
    if rate is not None and Terms.parse(formula) != Terms("1", ()):
        raise InputError(
            f"{name}_rate gives one rate, so it cannot go with the formula {formula!r}. "
            "For known rates that vary, name a column that holds them."
        )
    if rate is not None and not isinstance(rate, tuple) and by_area:
        raise InputError(f"A known {name}_rate leaves area_turnout nothing to correct. Give one.")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
