"""Formulas to design matrices, with a coding that can be saved and applied to new rows."""

import copy
import dataclasses
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor

from electmodels._errors import ElectmodelsError, IdentificationWarning, InputError, listing
from electmodels.data._columns import plain_columns
from electmodels.data._expressions import Expression
from electmodels.data._formula_parsing import parsed
from electmodels.data._labels import Captions, variable_labels
from electmodels.data._values import check_meant_as_categories, is_categorical

INTERCEPT = "intercept"
ROLES = ("category", "threshold", "number")  # a column that has several takes the first
MAX_COLUMNS = 10_000
MAX_CELLS = 1_000_000_000
_WARNING_FILTERS = threading.RLock()  # they are process-wide, and batch jobs run in threads


@dataclass(frozen=True)
class Design:
    """A formula together with what it learnt from the data: categories, centres and scales.

    Attributes:
        columns: The names of the matrix's columns.
        terms: The formula term that each column comes from.
        labels: The variable labels of the columns that it reads.
        rebased: For a group that lacks categories which its coefficients rest on, those, by factor.
    """

    formula: str
    columns: tuple[str, ...]
    terms: tuple[str, ...]
    categories: dict[str, list[Any]]
    transforms: dict[str, Any]
    labels: dict[str, str] = field(default_factory=dict)
    rebased: dict[str, list[Any]] = field(default_factory=dict)

    def matrix(self, table: pd.DataFrame) -> np.ndarray:
        """The design matrix of other rows, coded as the original ones were."""
        with _explained(self.formula):
            values = _factor_values(self.formula, table, copy.deepcopy(self.transforms))
            coded = _coded(self.formula, values, len(table), self.categories)
        names = list(map(self._column_name, coded.columns))
        if not set(self.columns) <= set(names):
            raise InputError(
                f"The new rows do not give the terms {listing(set(self.columns) - set(names))}: "
                "a column holds text here and numbers in the fitted data, or the reverse."
            )
        return _finite(coded, table)[:, [names.index(name) for name in self.columns]]

    def role(self, column: str) -> str:
        """How a column acts: as a "category", across a "threshold", or as a smooth "number"."""
        roles = set()
        for factor, source in parsed(self.formula)[1].items():
            if column in source.columns_used_as("number"):
                roles.add("category" if factor in self.categories else "number")
            roles |= {r for r in ROLES[:2] if column in source.columns_used_as(r)}
        return min(roles, key=ROLES.index, default="number")

    def relatives(self) -> np.ndarray:
        """Which pairs of the matrix's columns are made from a common variable."""
        terms, sources = parsed(self.formula)
        read = {
            str(term): {n for f in term.factors if f.expr in sources for n in sources[f].columns}
            for term in terms
        }
        variables = [read.get(term, set()) for term in self.terms]
        shared = [[bool(one & other) for other in variables] for one in variables]
        return np.array(shared, bool).reshape(len(variables), len(variables))

    @property
    def captions(self) -> Captions:
        references = {}
        for factor, levels in self.categories.items():
            unnamed = [level for level in levels if f"{factor}[T.{level}]" not in self.columns]
            if len(unnamed) == 1:
                references[factor] = str(unnamed[0])
        return Captions(self.labels, references)

    @property
    def warnings(self) -> list[IdentificationWarning]:
        return [
            IdentificationWarning(
                f"No row here has {listing(absent)} in {factor!r}, so its effects and the "
                "intercept are measured from another baseline than in the other groups."
            )
            for factor, absent in self.rebased.items()
        ]

    def _column_name(self, coded: object) -> str:
        name = INTERCEPT if coded == "Intercept" else str(coded)
        for factor in self.rebased:  # one name must not mean two contrasts
            base, pattern = self.categories[factor][0], rf"({re.escape(factor)}\[)T\.([^]]*)"
            name = re.sub(pattern, lambda part, base=base: f"{part[1]}{part[2]} vs {base}", name)  # type: ignore[misc]
        return name


def formula_columns(formula: str) -> list[str]:
    """The columns that a right-hand-side formula reads."""
    if not isinstance(formula, str):
        raise InputError(f"A formula must be text, such as 'age + union', not {formula!r}.")
    with _explained(formula):
        return list({name: 0 for source in parsed(formula)[1].values() for name in source.columns})


def missing_rows(table: pd.DataFrame, *formulas: str | None) -> np.ndarray:
    """Which rows lack a value that one of the formulas reads."""
    names = list({name: 0 for text in formulas if text for name in formula_columns(text)})
    return plain_columns(table, names).isna().any(axis=1).to_numpy()


def build_design(
    formula: str, table: pd.DataFrame, *, intercept: bool = True, like: Design | None = None
) -> tuple[Design, np.ndarray]:
    """Code complete rows by a right-hand-side formula.

    ``intercept=False`` leaves that column out, and still codes categories against a reference.
    The rows of one group are coded ``like`` the whole table, less the categories that they lack.
    """
    transforms = copy.deepcopy(like.transforms) if like else {}
    with _explained(formula):
        values = _factor_values(formula, table, transforms, is_new=like is None)
        _check_width(formula, values, len(table))
        known = like.categories if like else {}
        present = {f: set(pd.unique(_unwrapped(values[f]))) for f in known if f in values}
        levels = {f: [level for level in known[f] if level in seen] for f, seen in present.items()}
        coded = _coded(formula, values, len(table), levels)
    spec = coded.model_spec
    categories = {
        factor: list(state["categories"])
        for factor, (_, state) in spec.encoder_state.items()
        if "categories" in state
    }
    terms = [
        INTERCEPT if str(term) == "1" else str(term)
        for term, positions in spec.term_indices.items()
        for _ in positions
    ]
    kept = [position for position, term in enumerate(terms) if intercept or term != INTERCEPT]
    design = Design(
        formula=formula,
        columns=(),
        terms=tuple(terms[position] for position in kept),
        categories=categories,
        transforms=transforms,
        labels=variable_labels(table, formula_columns(formula)),
        rebased=_rebased(like, categories) if like else {},
    )
    columns = tuple(design._column_name(coded.columns[position]) for position in kept)
    return dataclasses.replace(design, columns=columns), _finite(coded, table)[:, kept]


def _rebased(whole: Design, categories: dict[str, list[Any]]) -> dict[str, list[Any]]:
    rebased = {}
    for factor, levels in whole.categories.items():
        absent = [level for level in levels if level not in categories.get(factor, levels)]
        own = [f"{factor}[{mark}{level}]" for level in absent for mark in ("T.", "")]
        if sum(any(name in column for column in whole.columns) for name in own) < len(absent):
            rebased[factor] = absent
    return rebased


def _factor_values(
    formula: str, table: pd.DataFrame, states: dict[str, Any], *, is_new: bool = False
) -> dict[str, Any]:
    names = formula_columns(formula)
    columns = dict(plain_columns(table, names).reset_index(drop=True).items())
    incomplete = [name for name, column in columns.items() if column.hasnans]
    if incomplete:
        raise InputError(f"Values are missing in {listing(incomplete)}. Fill or drop those rows.")

    def values(source: Expression) -> Any:
        found = source.evaluate(columns, states)
        if type(found) is pd.Series and is_categorical(found) and is_new:
            check_meant_as_categories(found)
        return found

    return {factor: values(source) for factor, source in parsed(formula)[1].items()}


def _coded(
    formula: str, values: dict[str, Any], rows: int, categories: dict[str, list[Any]]
) -> pd.DataFrame:
    for factor in categories.keys() & values.keys():
        found = values[factor]
        if type(found) is pd.Series and not is_categorical(found):  # codes, given here as numbers
            values[factor] = found.astype(object)
    spec = ModelSpec(
        formula=parsed(formula)[0],
        encoder_state={
            factor: (Factor.Kind.CATEGORICAL, {"categories": list(levels)})
            for factor, levels in categories.items()
        },
        na_action="ignore",
    )
    return spec.get_model_matrix(pd.DataFrame(index=range(rows)), context=values)


def _unwrapped(values: Any) -> Any:
    return getattr(values, "__wrapped__", values)


def _check_width(formula: str, values: dict[str, Any], rows: int) -> None:
    def width(found: Any) -> float:
        if type(found) is pd.Series:
            return found.nunique() if is_categorical(found) else 1
        about = getattr(found, "__formulaic_metadata__", None)
        return _unwrapped(found).nunique() if about and about.kind.value == "categorical" else 1

    widths = {factor: float(width(found)) for factor, found in values.items()}
    columns = sum(np.prod([widths.get(f.expr, 1) for f in t.factors]) for t in parsed(formula)[0])
    if columns > MAX_COLUMNS or columns * rows > MAX_CELLS:
        raise InputError(
            f"The formula expands to {columns:,.0f} columns of {rows:,} rows; the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Is an id being read as a category?"
        )


def _finite(coded: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    matrix = np.asarray(coded, dtype=float).reshape(len(table), coded.shape[1])
    rows, columns = np.nonzero(~np.isfinite(matrix))
    if len(rows):
        raise InputError(
            f"The term {coded.columns[columns[0]]!r} is not finite in row {table.index[rows[0]]}."
        )
    return matrix


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    try:
        with _WARNING_FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except ElectmodelsError:
        raise
    except DataMismatchWarning as mismatch:
        found = str(mismatch).partition(": ")[2].partition(". They")[0]
        raise InputError(
            f"The new rows have a category that the fit of {formula!r} never saw: {found}."
        ) from None
    except Exception as error:  # formulaic passes on whatever evaluating a term raised
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise InputError(f"Cannot use the formula {formula[:200]!r}: {reason}") from error
