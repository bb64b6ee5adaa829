"""One regression of the model: its coding of the data, and the check that the data determine it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri

from electmodels._errors import ElectmodelsWarning, IdentificationWarning, InputError, listing
from electmodels.data._collinearity import inflation, require_full_rank
from electmodels.data._formulas import INTERCEPT, Design, build_design, formula_columns
from electmodels.engine._predictors import tidy_label
from electmodels.models.turnout._arrays import Inputs
from electmodels.models.turnout._respondents import (
    UNKNOWN,
    Respondents,
    check_shared_categories,
    is_numeric,
)
from electmodels.models.turnout._specification import Specification, Terms

Numeric = TypeVar("Numeric", float, np.ndarray)
_SMALLEST_RATE = 1e-15


@dataclass(frozen=True)
class Equation:
    """A formula coded on the data.

    Attributes:
        variable: The name of its coefficients in a posterior.
        columns: What each linear predictor is for; the one of a binary answer is unnamed.
        centre: With ``scale``, standardises the terms, for the priors and the optimiser.
        inflation: How far each term's standard error is widened by all the others, and by its
            relatives alone, as two rows.
        levels: The groups of each random intercept.
        rate: A known probability, or a column of them, in place of any coefficient.
    """

    variable: str
    columns: tuple[str, ...]
    link: str
    design: Design
    centre: np.ndarray
    scale: np.ndarray
    inflation: np.ndarray
    levels: dict[str, pd.Index]
    rate: float | str | None = None

    @classmethod
    def of(
        cls,
        variable: str,
        columns: tuple[str, ...],
        asked: Specification,
        terms: Terms,
        samples: list[Respondents],
        rate: float | str | None = None,
    ) -> "Equation":
        table = pd.concat([s.table[terms.covariates].set_axis(s.rows.index) for s in samples])
        table.attrs = samples[0].table.attrs
        design, matrix = build_design(
            terms.fixed, _filled(table), intercept=rate is None, like=asked.designs.get(variable)
        )
        if rate is None and not design.columns:
            raise InputError(f"The {variable} formula has no terms.")
        require_full_rank(matrix, design.columns, f"{variable} formula")
        is_slope = np.array([column != INTERCEPT for column in design.columns], bool)
        centre = matrix.mean(axis=0) * is_slope * (INTERCEPT in design.columns)
        # A dummy keeps its own unit, and other terms get two standard deviations. Per standard
        # deviation, a rare dummy's prior would be so wide that the posterior ran off along the
        # plateau where over-reporting explains all of that group's claims.
        spread = 2 * np.sqrt(np.mean((matrix - centre) ** 2, axis=0))
        low, high = matrix.min(axis=0), matrix.max(axis=0)
        is_dummy = ((matrix == low) | (matrix == high)).all(axis=0)
        scale = np.where(low == high, 1.0, np.where(is_dummy, high - low, spread))
        levels = {}
        for group in terms.groups:
            labels = pd.concat([sample.table[group].astype(object) for sample in samples])
            levels[group] = pd.factorize(labels, sort=True)[1]
            if len(levels[group]) < 2:
                raise InputError(f"(1 | {group}) needs at least two groups, but there is one.")
        some, related = matrix[:: 1 + len(matrix) // 5000], design.relatives()
        widening = np.array([inflation(some, np.ones_like(related)), inflation(some, related)])
        return cls(variable, columns, asked.link, design, centre, scale, widening, levels, rate)

    @property
    def covariates(self) -> list[str]:
        return formula_columns(self.design.formula)

    def categorical(self, table: pd.DataFrame) -> list[str]:
        """The covariates that the formula codes by category."""
        return [
            name
            for name in self.covariates
            if self.design.role(name) == "category" or not is_numeric(table[name])
        ]

    def inputs(self, table: pd.DataFrame) -> Inputs:
        matrix = (self.design.matrix(table) - self.centre) / self.scale
        groups = tuple(
            levels.get_indexer(table[group].astype(object)).astype(np.int32)
            for group, levels in self.levels.items()
        )
        offset = None
        if self.rate is not None:
            offset = quantile(self.link, np.maximum(self.known_rates(table), _SMALLEST_RATE))
        return Inputs(np.ascontiguousarray(matrix.T), groups, offset)

    def known_rates(self, table: pd.DataFrame) -> np.ndarray:
        if not isinstance(self.rate, str):
            return np.full(len(table), self.rate or 0.0)
        rates = table[self.rate].to_numpy()
        wrong = np.unique(rates[(rates < 0) | (rates >= 1)])
        if len(wrong):
            raise InputError(
                f"Column {self.rate!r} must hold rates from 0 to below 1, but has {listing(wrong)}."
            )
        return rates

    def to_natural(self) -> np.ndarray:
        """The matrix that takes standardised coefficients to the units of the data."""
        one = np.diag(1 / self.scale)
        if INTERCEPT in self.design.columns:
            one[self.design.columns.index(INTERCEPT)] -= self.centre / self.scale
        return np.kron(np.eye(len(self.columns)), one)

    def coefficient_labels(self) -> list[str]:
        return [joined(column, term) for column in self.columns for term in self.design.columns]

    def group_label(self, column: str, group: str) -> str:
        return joined("" if self.variable == "outcome" else self.variable, column, group)


def quantile(link: str, probability: Numeric) -> Numeric:
    return ndtri(probability) if link == "probit" else logit(probability)


def joined(*parts: Hashable) -> str:
    return ", ".join(str(tidy_label(part)) for part in parts if part != "")


def check_evidence(
    equation: Equation, survey: Respondents, validated: Respondents, true_answer: int, who: str
) -> list[ElectmodelsWarning]:
    """The validated people with this true answer must determine every misreport coefficient."""
    at_risk = validated.table[(validated.truth == true_answer) & (validated.reported != UNKNOWN)]
    if not len(at_risk):
        raise InputError(
            f"The {validated.name} has no {who}, so it cannot show how often they misreport, and "
            "the model is not identified."
        )
    doubts: list[ElectmodelsWarning] = []
    for name in equation.covariates:
        if at_risk[name].isna().all():
            raise InputError(f"None of the {who} has a value for {name!r}.")
    for name in equation.categorical(survey.table):
        doubts += check_shared_categories(
            survey.table[name], at_risk[name], who, separate=validated is not survey
        )
    matrix = np.transpose(equation.inputs(_filled(at_risk)).matrix)
    require_full_rank(matrix, equation.design.columns, f"{equation.variable} formula, among {who},")
    return doubts


def unvalidated_slopes(equation: Equation) -> list[ElectmodelsWarning]:
    """Turnout by area says how many over-report, but hardly who."""
    slopes = [column for column in equation.design.columns if column != INTERCEPT]
    if not slopes:
        return []
    return [
        IdentificationWarning(
            f"With no validated answers, the effect of {listing(slopes)} on over-reporting is "
            "known only from differences between areas and from the shape of the link. "
            "Use overreport='1', or add a validation study."
        )
    ]


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    """Blanks replaced by a value that occurs, only so that a formula can learn its coding."""
    typical = {
        name: column.quantile(0.5, "lower") if is_numeric(column) else column.mode().iloc[0]
        for name, column in table.items()
        if 0 < column.count() < len(column)
    }
    return table.fillna(typical)
