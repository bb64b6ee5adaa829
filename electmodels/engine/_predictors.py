"""A model's predictors: the values that they took, and the ways to vary them."""

import datetime
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from electmodels._errors import InputError, listing, unknown
from electmodels.data._columns import folded, label_key
from electmodels.data._values import as_numbers, is_categorical
from electmodels.engine._people import People

_GRID = 25
_SLOPE_STEP = 1e-5  # in standard deviations


class Contrast(NamedTuple):
    """Two versions of a column, by entry. An effect is the change in probability over ``step``."""

    label: str
    change: str
    before: pd.Series
    after: pd.Series
    step: float = 1.0


@dataclass(frozen=True, eq=False)
class Predictor:
    """One column that the formulas read, by entry of the fitted people.

    Attributes:
        role: As in ``Design.role``, or "area" for one with random intercepts alone, which may take
            new values.
    """

    name: str
    role: str
    column: pd.Series

    @property
    def has_labels(self) -> bool:
        return self.role in ("category", "area") or is_categorical(self.column)

    @property
    def levels(self) -> list[Hashable]:
        """The values that were seen, in order."""
        return list(map(tidy_label, pd.factorize(self.column, sort=True)[1]))

    def grid(self) -> pd.Index:
        """The values at which to draw a curve."""
        values = pd.Index(self.levels, name=self.name)
        if self.has_labels or len(values) <= _GRID:
            return values
        spaced = values[0] + (values[-1] - values[0]) * np.linspace(0, 1, _GRID)
        return pd.Index(spaced, name=self.name)

    def filled(self, values: object, entries: int) -> pd.Series:
        """A column of these values. A category keeps its order, which a formula may need."""
        dtype = self.column.dtype if self.column.dtype == "category" else None
        return pd.Series(values, range(entries), dtype)

    def comparison(self, column: pd.Series, values: Sequence[Hashable] | None) -> Contrast:
        """From one value to another: by default a binary predictor's two, or one unit more."""
        seen = self.levels
        if values is None and len(seen) != 2:
            if self.has_labels:
                raise InputError(
                    f"Say which two of {listing(seen)} to compare, with values=(from, to)."
                )
            return self._one_more(column)
        values = seen if values is None else values
        if not pd.api.types.is_list_like(values) or len(values) != 2:
            raise InputError(f"values must be a pair (from, to), not {values!r}.")
        for value in values:
            if self.has_labels and value not in seen:
                raise unknown(f"value of {self.name!r}", value, seen)
            if not self.has_labels and not isinstance(value, Real | np.bool_ | datetime.date):
                raise InputError(f"{self.name!r} holds numbers, so it cannot be {value!r}.")
        low, high = values
        return self._between(self.name, low, high, len(column))

    def marginal(self, column: pd.Series) -> Iterator[Contrast]:
        """A slope for a number, and for a dummy or a category each move from the first value."""
        if self.has_labels or self.column.isin([0, 1]).all():
            first, *others = pd.factorize(self.column, sort=True)[1]
            for other in others:
                label = self.name if len(others) == 1 else f"{self.name}: {other}"
                yield self._between(label, first, other, len(column))
        elif self.column.dtype.kind == "M" or self.role == "threshold":  # which has no slope
            yield self._one_more(column)
        elif (step := 2 * _SLOPE_STEP * self.column.astype(float).std()) > 0:
            # Within the observed range, outside which a spline or a logarithm may not exist.
            values = column.astype(float)
            lowest, highest = (
                min(values.min(), self.column.min()),
                max(values.max(), self.column.max()),
            )
            high = (values + step / 2).clip(lowest + step, highest)
            yield Contrast(self.name, "slope", (high - step).clip(lowest), high, step)

    def as_fitted(self, people: People) -> People:
        """Other people, with each category spelt as the survey spelt it."""
        column = people.column(self.name)
        if column.hasnans:
            raise InputError(f"Values are missing in {self.name!r}. Fill or drop those rows.")
        if not self.has_labels:
            is_ready = self.column.dtype.kind == "M" or column.dtype == self.column.dtype
            return people if is_ready else people.changed(self.name, pd.Series(as_numbers(column)))
        seen = self.levels
        codes, values = pd.factorize(column)
        if self.role != "area" and (unseen := lacking(values, seen)):
            raise InputError(
                f"The rows have {listing(unseen)} in {self.name!r}, but no respondent does (they "
                f"have {listing(seen, most=12)}). Merge categories, or code both tables alike."
            )
        exact, alike = {level: level for level in seen}, {_key(level): level for level in seen}
        spelt = [exact.get(value, alike.get(_key(value), value)) for value in values]
        dtype = object if self.role == "area" else self.column.dtype
        return people.changed(self.name, pd.Series(spelt, dtype=dtype).take(codes))

    def _between(self, label: str, low: Hashable, high: Hashable, entries: int) -> Contrast:
        ends = (f"{end:g}" if isinstance(end, float) else end for end in (low, high))
        change = "{} to {}".format(*ends)
        return Contrast(label, change, self.filled(low, entries), self.filled(high, entries))

    def _one_more(self, column: pd.Series) -> Contrast:
        if column.dtype.kind == "M":
            return Contrast(self.name, "plus 1 day", column, column + pd.Timedelta(days=1))
        return Contrast(self.name, "plus 1", column, column + 1)


def named(predictors: Sequence[Predictor], name: str) -> Predictor:
    by_name = {folded(each.name): each for each in predictors} | {p.name: p for p in predictors}
    if not isinstance(name, str) or not (found := by_name.get(name, by_name.get(folded(name)))):
        raise unknown("predictor of the model", name, [each.name for each in predictors])
    return found


def lacking(labels: Iterable[Hashable], others: Iterable[Hashable]) -> list[Hashable]:
    """The labels that are not among the others, however they are spelt."""
    keys = set(map(_key, set(others)))
    return [label for label in labels if _key(label) not in keys]


def tidy_label(value: Hashable) -> Hashable:
    """A whole number without its decimal point, which a column with blanks gives it."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _key(label: Hashable) -> str:
    return label_key(int(label) if isinstance(label, bool | np.bool_) else label)
