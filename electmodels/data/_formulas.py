"""Formulas to design matrices, with a coding that can be saved and applied to new rows."""

import functools
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor
from scipy.linalg import solve_triangular

from electmodels._errors import ElectmodelsError, InputError, listing
from electmodels.data._columns import matched_columns, require_columns
from electmodels.data._formula_safety import check_formula
from electmodels.results._encoding import storable

INTERCEPT = "intercept"
MAX_COLUMNS = 10_000
MAX_CELLS = 1_000_000_000
_WARNING_FILTERS = threading.RLock()  # they are process-wide, and batch jobs run in threads
_CONTEXT = {name: getattr(np, name) for name in ("abs", "log1p", "maximum", "minimum", "sqrt")}


@storable("design")
@dataclass(frozen=True)
class Design:
    """A formula together with what it learnt from the data: categories, centres and scales.

    Attributes:
        columns: The names of the matrix's columns.
        terms: The formula term that each column comes from.
    """

    formula: str
    columns: tuple[str, ...]
    terms: tuple[str, ...]
    categories: dict[str, list[Any]]
    transforms: dict[str, Any]

    def matrix(self, table: pd.DataFrame) -> np.ndarray:
        """The design matrix of other rows, coded as the original ones were."""
        used = _complete_columns(self.formula, table)
        with _explained(self.formula):
            spec = ModelSpec(
                formula=_parsed(self.formula),
                transform_state=dict(self.transforms),
                encoder_state={
                    factor: (Factor.Kind.CATEGORICAL, {"categories": list(levels)})
                    for factor, levels in self.categories.items()
                },
                na_action="ignore",
            )
            coded = spec.get_model_matrix(used, context=_CONTEXT)
        names = [_renamed(name) for name in coded.columns]
        if not set(self.columns) <= set(names):
            raise InputError(
                f"The new rows do not give the terms {listing(set(self.columns) - set(names))}: "
                "a column holds text here and numbers in the fitted data, or the reverse."
            )
        return _finite(coded, table)[:, [names.index(name) for name in self.columns]]


def formula_columns(formula: str) -> list[str]:
    """The columns that a right-hand-side formula reads."""
    if not isinstance(formula, str):
        raise InputError(f"A formula must be text, such as 'age + union', not {formula!r}.")
    with _explained(formula):
        return list(check_formula(formula))


def missing_rows(table: pd.DataFrame, *formulas: str | None) -> np.ndarray:
    """Which rows lack a value that one of the formulas reads."""
    names = list({name: 0 for text in formulas if text for name in formula_columns(text)})
    table = matched_columns(table, names)
    require_columns(table, names)
    return table[names].isna().any(axis=1).to_numpy()


def build_design(
    formula: str, table: pd.DataFrame, *, intercept: bool = True
) -> tuple[Design, np.ndarray]:
    """Code complete rows by a right-hand-side formula.

    ``intercept=False`` leaves that column out, and still codes categories against a reference.
    """
    used = _complete_columns(formula, table).apply(_without_unused_categories)
    with _explained(formula):
        parsed = _parsed(formula)
        if not isinstance(parsed, SimpleFormula):
            raise InputError(f"The formula {formula!r} must be a plain sum, with no '~' or '|'.")
        _check_stray_words(parsed, used)
        _check_width(parsed, used)
        coded = parsed.get_model_matrix(used, context=_CONTEXT, na_action="ignore")
    spec = coded.model_spec
    terms = [
        INTERCEPT if str(term) == "1" else str(term)
        for term, positions in spec.term_indices.items()
        for _ in positions
    ]
    kept = [position for position, term in enumerate(terms) if intercept or term != INTERCEPT]
    design = Design(
        formula=formula,
        columns=tuple(_renamed(coded.columns[position]) for position in kept),
        terms=tuple(terms[position] for position in kept),
        categories={
            factor: list(state["categories"])
            for factor, (_, state) in spec.encoder_state.items()
            if "categories" in state
        },
        transforms=dict(spec.transform_state),
    )
    return design, _finite(coded, table)[:, kept]


def dependent_columns(matrix: np.ndarray) -> dict[int, list[int]]:
    """Each column that is a combination of earlier ones, with those (none for a zero column)."""
    gram = matrix.T @ matrix
    norms = np.sqrt(np.diag(gram))
    gram = gram / np.outer(*[np.where(norms > 0, norms, 1)] * 2)
    factor = np.zeros_like(gram)
    basis: list[int] = []
    dependent: dict[int, list[int]] = {}
    for column in range(len(gram)):
        rank = len(basis)
        projection = solve_triangular(factor[:rank, :rank], gram[basis, column], lower=True)
        residual = gram[column, column] - projection @ projection
        if residual > 1e-11:
            factor[rank, :rank], factor[rank, rank] = projection, np.sqrt(residual)
            basis.append(column)
        else:
            weights = solve_triangular(factor[:rank, :rank].T, projection)
            dependent[column] = [basis[i] for i in np.flatnonzero(np.abs(weights) > 1e-6)]
    return dependent


def require_full_rank(matrix: np.ndarray, names: tuple[str, ...], what: str) -> None:
    problems = [
        f"{names[column]!r} is determined by {listing(names[other] for other in others)}"
        if others
        else f"{names[column]!r} is always zero"
        for column, others in dependent_columns(matrix).items()
    ]
    if problems:
        raise InputError(
            f"The {what} has constant or collinear terms: {'; '.join(problems[:5])}. Remove them."
        )


@functools.lru_cache(256)
def _parsed(formula: str) -> Any:
    return Formula(formula)


def _renamed(column: str) -> str:
    return INTERCEPT if column == "Intercept" else str(column)


def _complete_columns(formula: str, table: pd.DataFrame) -> pd.DataFrame:
    names = formula_columns(formula)
    table = matched_columns(table, names)
    require_columns(table, names)
    incomplete = [name for name in names if table[name].isna().any()]
    if incomplete:
        raise InputError(f"Values are missing in {listing(incomplete)}. Fill or drop those rows.")
    return table[names].reset_index(drop=True).infer_objects()


def _without_unused_categories(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    return column


def _check_stray_words(formula: Any, table: pd.DataFrame) -> None:
    """One "refused" among ages would otherwise make each age a category of its own."""
    for name in {factor.expr for term in formula for factor in term.factors} & set(table.columns):
        if table[name].dtype.kind == "O" and table[name].dtype != "category":
            labels = pd.Series(table[name].unique(), dtype=object)
            is_word = pd.to_numeric(labels, errors="coerce").isna()
            if 0 < is_word.mean() < 0.3:
                raise InputError(
                    f"Column {name!r} holds numbers and also {listing(labels[is_word], 4)}. Make "
                    f"those missing, or write C({name}) to treat every value as a category."
                )


def _check_width(formula: Any, table: pd.DataFrame) -> None:
    def width(factor: Any) -> int:
        code = factor.expr
        if factor.eval_method is Factor.EvalMethod.PYTHON:
            names = formula_columns(f"{{{code}}}") if code.startswith("C(") else []
        else:
            is_text = code in table and not pd.api.types.is_numeric_dtype(table[code])
            names = [code] if is_text else []
        return max((table[name].nunique() for name in names), default=1)

    columns = sum(np.prod([float(width(factor)) for factor in term.factors]) for term in formula)
    if columns > MAX_COLUMNS or columns * len(table) > MAX_CELLS:
        raise InputError(
            f"The formula expands to {columns:,.0f} columns of {len(table):,} rows; the limits are "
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
