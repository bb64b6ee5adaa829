"""Predictions for new rows, for a population's cells and along a variable, for any model."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, InputError, check_level, listing, unknown, warn
from electmodels._types import Array, Tree
from electmodels.data._columns import (
    as_names,
    as_table,
    folded,
    group_rows,
    label_key,
    numeric_column,
    plain_columns,
    with_columns,
)
from electmodels.engine._uncertainty import Quantity, Uncertainty
from electmodels.fitting._batching import bucket_size, pad_rows
from electmodels.fitting._covariance import normal_draws
from electmodels.results._estimate import Estimate, row_estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

By = str | Sequence[str] | None
_DRAWS = 4000  # of a fit's parameters, where some area is new
_GRID = 25
_ROWS_IN_A_CURVE = 1000
_MOST_CURVES = 8


class Fitted(NamedTuple):
    """What a model was fitted to.

    Attributes:
        rows: The columns that predictions read, where none is blank, and ``weights`` the rows'.
        categories: The values that were seen, of those that are categories or areas.
        areas: The columns with random intercepts, which may take new values.
        answers: What there are chances of, or None for the one chance of a yes.
    """

    rows: pd.DataFrame
    weights: np.ndarray
    categories: dict[str, list[Any]]
    areas: list[str]
    answers: list[Any] | None


class Chances(NamedTuple):
    """Some rows' probabilities: ``function(layout, parameters, inputs)``, as (row, answer).

    Attributes:
        coordinates: The entries of the position that make up ``parameters``. The intercepts of
            areas that the fit never saw are numbered on from the position's end.
        new_sds: Those intercepts' standard deviations, as (1 or posterior draw, intercept).
        is_new: Which rows lie in such an area.
    """

    function: Callable[..., jax.Array]
    layout: Hashable
    inputs: Tree
    coordinates: np.ndarray
    new_sds: np.ndarray
    is_new: np.ndarray


class Predictions:
    """The verbs of a fit or a posterior that has ``_uncertainty``, ``_fitted`` and ``_chances``."""

    def predict(
        self, new_rows: pd.DataFrame, by: By = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Each row's probability with its interval, indexed like ``new_rows``.

        Args:
            new_rows: A table with the model's predictors. An area that the fit never saw gets an
                intercept from the areas' distribution, and so a wider interval.
            by: A column of it, or several, for each group's mean probability instead.
        """
        rows = _checked(new_rows, "new_rows")
        labels, group = (rows.index, np.arange(len(rows))) if by is None else group_codes(rows, by)
        return self._means(rows, np.ones(len(rows)), labels, group, level)

    def poststratify(
        self, cells: pd.DataFrame, count: str = "count", by: By = None, *, level: float = 0.95
    ) -> Estimate | pd.DataFrame:
        """The share in a population: its cells' probabilities, weighted by their counts.

        An area with no respondents gets a wider interval. A category that only the cells have is
        an error, and one that only the survey has is a warning.

        Args:
            cells: A row for each combination of the model's predictors, in each area.
            count: The column with each cell's number of people.
            by: A column of the cells, or several, for a table with a row for each group.
        """
        cells, fitted = _checked(cells, "cells"), self._fitted
        counts = numeric_column(cells, count)
        if not ((counts >= 0).all() and counts.any()):
            raise InputError(
                f"The counts in {count!r} must not be missing or negative, and not all zero."
            )
        whole = pd.Index(["population"]), np.zeros(len(cells), int)
        labels, group = whole if by is None else group_codes(cells, by)
        kept = counts > 0
        table = self._means(cells[kept], counts[kept], labels, group[kept], level)
        dummies = {name: list(c.unique()) for name, c in fitted.rows.items() if c.nunique() == 2}
        seen = dummies | fitted.categories
        for name, column in plain_columns(cells, seen).items():
            if absent := _lacking(seen[name], column):
                warn(
                    DataWarning(
                        f"The survey has {listing(absent)} in {name!r}, but no cell does. Check "
                        "that both cover the same population and are coded alike."
                    )
                )
        if by is not None:
            return table
        return row_estimate(table, level) if fitted.answers is None else table.droplevel(0)

    def plot_effect(
        self, variable: str, by: By = None, *, level: float = 0.95, ax: "Axes | None" = None
    ) -> "Figure":
        """The mean probability as one predictor varies, with a band for its interval.

        Respondents keep their other values. In a group of more than 1,000, that many stand for it.

        Args:
            by: A predictor, or several, for a curve for each group of respondents.
            ax: The axes to draw on, in place of a new figure.
        """
        from electmodels.engine._effect_plot import effect_plot

        fitted = self._fitted
        known = {folded(name): name for name in fitted.rows.columns}
        names = [variable, *([] if by is None else as_names(by))]
        for name in (name for name in names if folded(name) not in known):
            raise unknown("predictor of the model", name, fitted.rows.columns)
        variable, *groups = (known[folded(name)] for name in names)
        if variable in groups:
            raise InputError(f"{variable!r} cannot both vary along the curves and part them.")
        everyone = pd.Index([""]), [np.arange(len(fitted.rows))]
        labels, members = group_rows(fitted.rows, groups) if groups else everyone
        if len(labels) > _MOST_CURVES:
            raise InputError(
                f"by= gives {len(labels):,} groups, and a plot shows {_MOST_CURVES}. Use predict()."
            )
        grid, curves = _grid(fitted, variable), {}
        for label, own in zip(labels, members, strict=True):
            some = np.random.default_rng(0).permutation(own)[:_ROWS_IN_A_CURVE]
            point, row = np.repeat(np.arange(len(grid)), len(some)), np.tile(some, len(grid))
            rows = with_columns(fitted.rows.iloc[row], {variable: grid.take(point).array})
            curves[label] = self._means(rows, fitted.weights[row], grid, point, level)
        return effect_plot(curves, variable in fitted.categories, groups, level, ax)

    @property
    def _uncertainty(self) -> Uncertainty:
        raise NotImplementedError

    @property
    def _fitted(self) -> Fitted:
        raise NotImplementedError

    def _chances(self, rows: pd.DataFrame) -> Chances:
        raise NotImplementedError

    def _means(
        self,
        rows: pd.DataFrame,
        weights: np.ndarray,
        labels: pd.Index,
        group: np.ndarray,
        level: float,
    ) -> pd.DataFrame:
        """Each group's weighted mean probability; NaN for a group with no rows."""
        check_level(level)
        fitted, size = self._fitted, bucket_size(len(rows))
        chances = self._chances(_as_fitted(rows, fitted).iloc[pad_rows(np.arange(len(rows)), size)])
        totals, group = np.bincount(group, weights, len(labels)), pad_rows(group, size)
        arrays = chances.inputs, pad_rows(weights, size, 0) / totals[group], group
        quantity = Quantity(_Means(chances.function), chances.layout, (bucket_size(len(labels)),))
        index = with_answers(labels, fitted.answers)
        width, own = len(index) // len(labels), self._uncertainty

        def table_of(uncertainty: Uncertainty) -> pd.DataFrame:
            return uncertainty.table(quantity, arrays, index, level, is_probability=True)

        table = table_of(_restricted(own, chances))
        if chances.is_new.any() and own.draws is None:
            # A new intercept is too uncertain for the delta method, and moves the mean as well.
            is_new = np.isin(np.arange(len(labels)), group[chances.is_new]).repeat(width)
            drawn = table_of(_restricted(_as_draws(own), chances)).to_numpy()
            is_new &= table["std_error"].notna().to_numpy()
            table.iloc[is_new] = drawn[is_new]
        table.iloc[(totals == 0).repeat(width)] = np.nan
        return table


@dataclass(frozen=True)
class _Means:
    chances: Callable[..., jax.Array]

    def __call__(
        self,
        layout: Hashable,
        parameters: Array,
        inputs: Tree,
        shares: Array,
        group: Array,
        count: int,
    ) -> jax.Array:
        weighted = self.chances(layout, parameters, inputs) * shares[:, None]
        return jax.ops.segment_sum(weighted, group, count)


def with_answers(index: pd.Index, answers: list[Any] | None) -> pd.Index:
    """Where there are several answers, each label has a row for each of them."""
    if answers is None:
        return index
    repeated = index.repeat(len(answers))
    levels = [repeated.get_level_values(level) for level in range(index.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, pd.Index(answers * len(index), name="answer")])


def group_codes(table: pd.DataFrame, by: str | Sequence[str]) -> tuple[pd.Index, np.ndarray]:
    """The labels, and each row's position among them."""
    labels, members = group_rows(table, by)
    group = np.zeros(len(table), np.int32)
    for number, rows in enumerate(members):
        group[rows] = number
    return labels, group


def _as_draws(fit: Uncertainty) -> Uncertainty:
    assert fit.position is not None
    assert fit.covariance is not None
    return Uncertainty(draws=normal_draws(fit.position, fit.covariance, _DRAWS, seed=1))


def _restricted(whole: Uncertainty, chances: Chances) -> Uncertainty:
    """Of the rows' own parameters. A new intercept is drawn in draws, and is otherwise zero."""
    taken, new = chances.coordinates, (0, chances.new_sds.shape[1])
    position = None if whole.position is None else np.pad(whole.position, new)[taken]
    if whole.draws is None:
        assert whole.covariance is not None
        return Uncertainty(position, np.pad(whole.covariance, new)[np.ix_(taken, taken)])
    noise = np.random.default_rng(0).standard_normal((new[1], len(whole.draws))).T
    draws = np.hstack([whole.draws, noise * chances.new_sds])[:, taken]
    return Uncertainty(position, draws=draws)


def _checked(table: pd.DataFrame, what: str) -> pd.DataFrame:
    table = as_table(table, what)
    if not len(table):
        raise InputError(f"{what} has no rows.")
    return table


def _as_fitted(rows: pd.DataFrame, fitted: Fitted) -> pd.DataFrame:
    """The predictors alone, with each category spelt as the survey spelt it."""
    table = plain_columns(rows, fitted.rows.columns)
    if blank := [name for name, column in table.items() if column.hasnans]:
        raise InputError(f"Values are missing in {listing(blank)}. Fill or drop those rows.")
    for name in fitted.rows.columns:
        own = fitted.rows[name]
        if name not in fitted.categories:
            is_date = own.dtype.kind == "M"
            table[name] = table[name] if is_date else numeric_column(table, name)
            continue
        seen = fitted.categories[name]
        codes, values = pd.factorize(table[name])
        if name not in fitted.areas and (unseen := _lacking(list(values), seen)):
            raise InputError(
                f"The rows have {listing(unseen)} in {name!r}, but no respondent does (they have "
                f"{listing(seen, most=12)}). Merge categories, or code both tables alike."
            )
        exact, alike = {level: level for level in seen}, {_key(level): level for level in seen}
        spelt = [exact.get(value, alike.get(_key(value), value)) for value in values]
        table[name] = pd.Series(spelt, dtype=object if name in fitted.areas else own.dtype).array[
            codes
        ]
    return table


def _key(label: object) -> str:
    return label_key(int(label) if isinstance(label, bool | np.bool_) else label)


def _lacking(labels: list[Any], others: Sequence[Any] | pd.Series) -> list[Any]:
    keys = set(map(_key, set(others)))
    return [label for label in labels if _key(label) not in keys]


def _grid(fitted: Fitted, variable: str) -> pd.Index:
    if variable in fitted.categories:
        return pd.Index(fitted.categories[variable], name=variable)
    values = pd.Index(fitted.rows[variable]).unique().sort_values()
    if len(values) <= _GRID:
        return values
    return pd.Index(values[0] + (values[-1] - values[0]) * np.linspace(0, 1, _GRID), name=variable)
