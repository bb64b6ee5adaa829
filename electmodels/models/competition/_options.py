"""The options that are given by candidate or by issue, as checked arrays."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_option, listing
from electmodels.data._columns import matched_columns, numeric_column
from electmodels.data._formulas import INTERCEPT, Design, build_design, formula_columns

ByLabel: TypeAlias = float | Sequence[float] | Mapping[Any, float] | np.ndarray | pd.Series
Moves: TypeAlias = pd.DataFrame | dict[Any, ByLabel] | None  # new positions of some candidates


def by_label(value: Any, labels: pd.Index, what: str, default: float | None = None) -> np.ndarray:
    """One number for each label, from one number for all, a sequence in order, or a mapping."""
    if isinstance(value, Mapping | pd.Series):
        given = dict(value.items())
        for label in given:
            check_option(f"{labels.name} in {what}:", label, labels)
        absent = [label for label in labels if label not in given]
        if absent and default is None:
            raise InputError(f"{what} has no value for {listing(absent)}.")
        value = [given.get(label, default) for label in labels]
    numbers = _numbers(value, what)
    if numbers.shape not in ((), (len(labels),)):
        raise InputError(f"{what} must be one number, or one for each of {listing(labels)}.")
    return np.broadcast_to(numbers, len(labels)).copy()


def _numbers(value: Any, what: str) -> np.ndarray:
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} must hold finite numbers, not {value!r:.80}.")
    return numbers


def _has_labels(labels: pd.Index, wanted: pd.Index) -> bool:
    return labels.is_unique and set(labels) == set(wanted)


def salience_arrays(
    salience: Any, candidates: pd.Index, issues: pd.Index, distance: str
) -> tuple[np.ndarray, np.ndarray | None]:
    """The weights as (candidate, issue), and the Cholesky factor of a full matrix if given."""
    ones = np.ones((len(candidates), len(issues)))
    if salience is None:
        return ones, None
    if isinstance(salience, pd.DataFrame):
        has_rows = _has_labels(salience.index, issues)
        if has_rows and _has_labels(salience.columns, issues):
            return ones, _mixing(_numbers(salience.loc[issues, issues], "salience"), distance)
        if not (has_rows and _has_labels(salience.columns, candidates)):
            raise InputError(
                f"A salience table needs a row for each issue ({listing(issues)}), and a column "
                f"for each issue or for each candidate ({listing(candidates)})."
            )
        weights = _numbers(salience.loc[issues, candidates], "salience").T
    elif (
        not isinstance(salience, Mapping)
        and _numbers(salience, "salience").shape == (len(issues),) * 2
    ):
        return ones, _mixing(np.array(salience, float), distance)
    else:
        weights = ones * by_label(salience, issues, "salience", default=1.0)
    negative = issues[(weights < 0).any(axis=0)]
    if len(negative) and (distance == "euclidean" or not isinstance(salience, pd.DataFrame)):
        raise InputError(f"The salience of {listing(negative)} must not be negative.")
    if not weights.any():
        raise InputError("Every salience is zero, so no position matters.")
    return weights, None


def _mixing(matrix: np.ndarray, distance: str) -> np.ndarray:
    if distance == "city_block":
        raise InputError("City-block distance takes a salience for each issue, not a full matrix.")
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix).min() <= 0:
        raise InputError("A salience matrix must be symmetric and positive definite.")
    return np.linalg.cholesky(matrix)


def limit_arrays(
    limits: Any, candidates: pd.Index, issues: pd.Index, extent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits as (candidate, issue). ``extent`` is each issue's default pair."""
    pairs = np.tile(extent, (len(candidates), 1, 1))

    def apply(given: Any, rows: Any) -> None:
        by_issue = given if isinstance(given, Mapping) else dict.fromkeys(issues, given)
        for issue, pair in by_issue.items():
            check_option("issue or candidate in limits:", issue, issues)
            ends = _numbers(pair, "limits")
            if ends.shape != (2,):
                raise InputError(f"The limits of {issue!r} must be (lower, upper), not {pair!r}.")
            if ends[0] > ends[1]:
                raise InputError(
                    f"The limits of {issue!r} are empty: {ends[0]:g} is above {ends[1]:g}."
                )
            pairs[rows, issues.get_loc(issue)] = ends

    if isinstance(limits, Mapping | list | tuple) and not limits:
        raise InputError("The limits are empty. Leave them out to allow the voters' whole range.")
    if isinstance(limits, Mapping):
        own = {
            name: given
            for name, given in limits.items()
            if name in candidates and (name not in issues or isinstance(given, Mapping))
        }
        apply({name: given for name, given in limits.items() if name not in own}, slice(None))
        for name, given in own.items():
            apply(given, candidates.get_loc(name))
    elif limits is not None:
        apply(limits, slice(None))
        if (pairs[..., 0] == pairs[..., 1]).all():
            raise InputError(f"The limits {limits!r} are empty: they leave no room to move.")
    return pairs[..., 0], pairs[..., 1]


def uncertainty_array(uncertainty: Any, table: pd.DataFrame, issues: pd.Index) -> np.ndarray:
    """The standard deviations of the ideal points, as (voter, issue); NaN where missing."""
    if isinstance(uncertainty, str):
        uncertainty = dict.fromkeys(issues, uncertainty)
    given = dict(uncertainty.items()) if isinstance(uncertainty, Mapping | pd.Series) else {}
    named = {issue: name for issue, name in given.items() if isinstance(name, str)}
    numbers = given | dict.fromkeys(named, 0.0) if named else uncertainty
    spreads = np.tile(by_label(numbers, issues, "uncertainty", default=0.0), (len(table), 1))
    for issue, name in named.items():
        spreads[:, issues.get_loc(issue)] = numeric_column(matched_columns(table, [name]), name)
    if (spreads < 0).any():
        raise InputError("uncertainty is a standard deviation, and must not be negative.")
    return spreads


def uncertainty_columns(uncertainty: Any) -> list[str]:
    is_mapping = isinstance(uncertainty, Mapping | pd.Series)
    values = dict(uncertainty.items()).values() if is_mapping else [uncertainty]
    return [value for value in values if isinstance(value, str)]


class FittedEffects(NamedTuple):
    """A fit's effects of voters' traits, with the centres, scales and categories that it learnt."""

    effects: pd.DataFrame
    designs: list[Design]


class Covariates:
    """Effects of voters' traits on their utility for each candidate.

    A term is a column of the voters' table, or a formula's term such as "age:male" or
    "region[T.West]".
    """

    def __init__(self, effects: Any, table: pd.DataFrame, candidates: pd.Index) -> None:
        effects, self._designs = effects if isinstance(effects, FittedEffects) else (effects, [])
        if isinstance(effects, pd.DataFrame):
            effects = dict(effects.iterrows())
        elif not isinstance(effects, Mapping):
            raise InputError("covariates must be a pandas DataFrame or a mapping, by term.")
        self._effects = {
            term: by_label(row, candidates, f"the effects of {term!r}", default=0.0)
            for term, row in effects.items()
        }
        self._count = len(candidates)
        fitted = [INTERCEPT, *(name for design in self._designs for name in design.columns)]
        self._plain = [term for term in effects if term in table.columns and term not in fitted[1:]]
        coded = [str(term) for term in effects if term not in (*self._plain, *fitted)]
        self._formula = " + ".join(dict.fromkeys(re.sub(r"\[[^]]*\]", "", term) for term in coded))
        self.columns = [*self._plain, *(formula_columns(self._formula) if coded else [])]
        self.columns += [name for each in self._designs for name in formula_columns(each.formula)]

    def appeal(self, table: pd.DataFrame) -> np.ndarray:
        """The summed effects as (voter, candidate), for rows with no missing trait."""
        values = {INTERCEPT: np.ones(len(table))}
        if self._formula:
            design, matrix = build_design(self._formula, table)
            values |= dict(zip(design.columns, matrix.T, strict=True))
        for design in self._designs:
            values |= dict(zip(design.columns, design.matrix(table).T, strict=True))
        values |= {term: numeric_column(table, term) for term in self._plain}
        total = np.zeros((len(table), self._count))
        for term, effects in self._effects.items():
            check_option("covariate", term, values)
            total += np.outer(values[term], effects)
        return total
