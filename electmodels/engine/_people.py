"""Those whom a model predicts for: the rows of a table, or voters with their parties."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from electmodels._errors import InputError, warn
from electmodels.data._choice_sets import ChoiceSets
from electmodels.data._choices import Choices, read_like
from electmodels.data._columns import (
    as_table,
    dropped_warnings,
    matched_columns,
    plain_columns,
    weight_column,
    with_columns,
)
from electmodels.data._designs import SurveyDesign
from electmodels.fitting._batching import bucket_size, pad_rows

NewRows: TypeAlias = pd.DataFrame | Choices


class People(ABC):
    """A formula reads *entries*, of which a person has one or more, such as one for each party."""

    index: pd.Index
    weights: np.ndarray
    design: SurveyDesign | None

    def __len__(self) -> int:
        return len(self.index)

    @abstractmethod
    def traits(self, names: Sequence[str]) -> pd.DataFrame:
        """These columns, by person."""

    @abstractmethod
    def column(self, name: str) -> pd.Series:
        """One column, by entry."""

    @abstractmethod
    def changed(self, name: str, column: pd.Series) -> Self:
        """With this column, given by entry."""

    @abstractmethod
    def take(self, positions: np.ndarray) -> Self:
        """The people at these positions, which may repeat."""

    @abstractmethod
    def like(self, new: NewRows, weighted: bool) -> "People":
        """Other people, read as these were. If ``weighted``, with the weights that they have."""

    @property
    def owners(self) -> np.ndarray:
        """Each entry's person."""
        return np.arange(len(self))

    def parties_of(self, name: str) -> np.ndarray | None:
        """Each entry's party, if this column differs among a person's parties."""
        return None

    def padded(self) -> tuple[Self, int]:
        """With the last person repeated up to a size that is likely to be compiled already."""
        size = bucket_size(len(self))
        return self.take(pad_rows(np.arange(len(self)), size)), size

    def complete(self, names: Sequence[str]) -> "People":
        """Those who have all of these columns."""
        is_blank = np.zeros(len(self), bool)
        for name in names:
            is_blank[self.owners[self.column(name).isna().to_numpy()]] = True
        if is_blank.all():
            raise InputError("No row has a value for every predictor of the model.")
        return self.take(np.flatnonzero(~is_blank))


@dataclass(frozen=True, eq=False)
class Rows(People):
    """A table with a row for each person."""

    table: pd.DataFrame
    weights: np.ndarray
    design: SurveyDesign | None = None
    weight_name: str | None = None

    @property
    def index(self) -> pd.Index:
        return self.table.index

    def traits(self, names: Sequence[str]) -> pd.DataFrame:
        return plain_columns(self.table, names)

    def column(self, name: str) -> pd.Series:
        return plain_columns(self.table, [name])[name].reset_index(drop=True)

    def changed(self, name: str, column: pd.Series) -> Self:
        return dataclasses.replace(self, table=with_columns(self.table, {name: column.array}))

    def take(self, positions: np.ndarray) -> Self:
        design = self.design and self.design.take(positions)
        table, weights = self.table.iloc[positions], self.weights[positions]
        return dataclasses.replace(self, table=table, weights=weights, design=design)

    def like(self, new: NewRows, weighted: bool) -> "Rows":
        table = matched_columns(as_table(new, "The new rows"), [self.weight_name])
        if not len(table):
            raise InputError("The table has no rows.")
        name = self.weight_name if weighted and self.weight_name in table.columns else None
        return Rows(table, np.nan_to_num(weight_column(table, name)))


class Voters(People):
    """Choice data, with an entry for each voter and available party."""

    def __init__(self, choices: ChoiceSets) -> None:
        self.choices = choices
        self.index, self.weights, self.design = choices.voters, choices.weights, choices.design

    def traits(self, names: Sequence[str]) -> pd.DataFrame:
        return self.choices.per_voter(names)

    def column(self, name: str) -> pd.Series:
        return self.choices.per_row(name)[name]

    def changed(self, name: str, column: pd.Series) -> Self:
        return type(self)(self.choices.assign({name: column.array}))

    def take(self, positions: np.ndarray) -> Self:
        return type(self)(self.choices.take(positions))

    def like(self, new: NewRows, weighted: bool) -> "Voters":
        choices = read_like(self.choices, new, weighted)
        for doubt in dropped_warnings(choices.dropped, "new voters"):
            warn(doubt)
        return Voters(choices)

    @property
    def owners(self) -> np.ndarray:
        return self.choices.voter_codes

    def parties_of(self, name: str) -> np.ndarray | None:
        differs = np.diff(pd.factorize(self.column(name))[0]) != 0
        is_by_party = (differs & (np.diff(self.owners) == 0)).any()
        return self.choices.alternative_codes if is_by_party else None
