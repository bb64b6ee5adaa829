"""Choice data as the models read it."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, listing, unknown
from electmodels.data import _choices_reading as reading
from electmodels.data._columns import (
    as_names,
    count_reasons,
    folded,
    matched_columns,
    plain_columns,
    with_columns,
)
from electmodels.data._designs import SurveyDesign
from electmodels.data._formulas import formula_columns


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ChoiceSets:
    """Voters, the parties that each could choose, and the one chosen: what a ``Choices`` holds."""

    voters: pd.Index
    alternatives: pd.Index
    dropped: dict[str, int]
    # One entry for each voter and available party, sorted by voter and then by party.
    voter_codes: np.ndarray
    alternative_codes: np.ndarray
    by_row: pd.DataFrame
    # One entry for each voter. A wide table's columns stay here, so that they are not repeated.
    by_voter: pd.DataFrame
    chosen: np.ndarray | None
    weights: np.ndarray
    # The options that read the table, so that new voters can be read alike.
    layout: dict[str, Any]
    vote_column: str | None = None
    design: SurveyDesign | None = None

    def __len__(self) -> int:
        return len(self.voters)

    def __repr__(self) -> str:
        left_out = f", {sum(self.dropped.values()):,} left out" if self.dropped else ""
        return f"Choices of {len(self):,} voters among {listing(self.alternatives)}{left_out}"

    @classmethod
    def usable(
        cls, fields: dict[str, Any], reasons: np.ndarray, vote_column: str | None = None
    ) -> "ChoiceSets":
        return cls(dropped={}, vote_column=vote_column, **fields).without(reasons)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every column, with one row per voter and available party."""
        repeated = self.by_voter.take(self.voter_codes).reset_index(drop=True)
        return pd.concat([repeated, self.by_row], axis=1)

    @cached_property
    def available(self) -> np.ndarray:
        return self.spread(np.ones(len(self.voter_codes), bool), fill=False)

    def spread(self, values: Any, fill: Any = 0) -> np.ndarray:
        """Values by row of ``table``, as an array of voters by parties."""
        values = np.asarray(values)
        shape = (len(self), len(self.alternatives), *values.shape[1:])
        spread = np.full(shape, fill, np.result_type(values, fill))
        spread[self.voter_codes, self.alternative_codes] = values
        return spread

    def per_row(self, columns: str | Sequence[str]) -> pd.DataFrame:
        """These columns of ``table``, without building the rest."""
        of_voters, of_rows = self.split(columns)
        repeated = of_voters.take(self.voter_codes).reset_index(drop=True)
        return _side_by_side(repeated, of_rows, columns)

    def named_rows(self, columns: str | Sequence[str]) -> pd.DataFrame:
        """Those of ``per_row``, indexed so that an error about a row names its voter."""
        return self.per_row(columns).set_axis(self.voters[self.voter_codes])

    def per_voter(self, columns: str | Sequence[str]) -> pd.DataFrame:
        """Columns that are constant within each voter, with one row per voter and a RangeIndex."""
        of_voters, of_rows = self.split(columns)
        if of_rows.columns.empty:
            return of_voters
        constant = reading.per_voter(of_rows, self.voter_codes, self.voters)
        return _side_by_side(of_voters, constant, columns)

    def split(self, columns: str | Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Those of these columns that are held by voter, and those held by row."""
        names = _distinct(columns)
        by_row = matched_columns(self.by_row, [n for n in names if n not in self.by_voter])
        of_rows = [name for name in names if name in by_row]
        of_voters = [name for name in names if name not in by_row]
        by_voter = matched_columns(self.by_voter, of_voters)
        for name in of_voters:
            if name not in by_voter:
                raise unknown("column", name, [*by_voter, *by_row])
        return plain_columns(by_voter, of_voters), plain_columns(by_row, of_rows)

    def only(self, columns: str | Sequence[str]) -> "ChoiceSets":
        """The same voters with just these columns, which is all that a saved result needs."""
        of_voters, of_rows = self.split(columns)
        kept = {folded(name) for name in of_rows}
        built = {
            option: {name: source for name, source in sources.items() if folded(name) in kept}
            for option in ("varying", "distances")
            if (sources := self.layout.get(option))
        }
        return dataclasses.replace(
            self, by_voter=of_voters, by_row=of_rows, layout=self.layout | built
        )

    def offered(self) -> "ChoiceSets":
        """Without the parties that no voter could choose."""
        offered = self.available.any(axis=0)
        if offered.all():
            return self
        codes = np.cumsum(offered) - 1
        return dataclasses.replace(
            self,
            alternatives=self.alternatives[offered],
            alternative_codes=codes[self.alternative_codes],
            chosen=None if self.chosen is None else codes[self.chosen],
        )

    def with_votes(self, chosen: np.ndarray) -> pd.DataFrame:
        """The table as it was laid out, wide or long, with these parties as the votes."""
        if "alternative" in self.layout:
            flags = (self.alternative_codes == chosen[self.voter_codes]).astype(int)
            return with_columns(self.table, {self.vote_column or "chosen": flags})
        votes = {self.vote_column or "vote": self.alternatives[chosen].array}
        table = with_columns(self.by_voter, votes)
        return table.set_axis(self.voters) if self.layout["voter"] is None else table

    def assign(self, columns: Mapping[str, Any]) -> "ChoiceSets":
        """Add or replace columns, given by row of ``table``."""
        return dataclasses.replace(
            self,
            by_voter=self.by_voter.drop(columns=list(columns), errors="ignore"),
            by_row=with_columns(self.by_row, columns),
        )

    def take(self, positions: np.ndarray) -> "ChoiceSets":
        """The voters at these positions, which may repeat."""
        positions = np.arange(len(self))[positions]
        sizes = np.bincount(self.voter_codes, minlength=len(self))
        codes = np.repeat(np.arange(len(positions)), sizes[positions])
        old_starts = (np.cumsum(sizes) - sizes)[positions]
        new_starts = np.cumsum(sizes[positions]) - sizes[positions]
        rows = np.arange(len(codes)) + (old_starts - new_starts)[codes]
        return dataclasses.replace(
            self,
            voters=self.voters[positions],
            voter_codes=codes,
            alternative_codes=self.alternative_codes[rows],
            by_row=self.by_row.take(rows).reset_index(drop=True),
            by_voter=self.by_voter.take(positions).reset_index(drop=True),
            chosen=None if self.chosen is None else self.chosen[positions],
            weights=self.weights[positions],
            design=self.design and self.design.take(positions),
        )

    def complete(self, *formulas: str | None) -> "ChoiceSets":
        """Without the voters who lack a value that the formulas read."""
        of_voters, of_rows = self.split([n for f in formulas if f for n in formula_columns(f)])
        gaps = dict(zip(of_voters, of_voters.isna().to_numpy().T, strict=True))
        for name, column in of_rows.items():
            missing = column.isna().to_numpy()
            gaps[name] = np.bincount(self.voter_codes[missing], minlength=len(self)) > 0
        reasons = np.full(len(self), "", object)
        for name, gap in reversed(gaps.items()):
            reasons[gap] = f"a missing {name}"
        return self.without(reasons)

    def without(self, reasons: np.ndarray) -> "ChoiceSets":
        """Without the voters who have a reason other than "", which ``dropped`` then counts."""
        kept = reasons == ""
        if kept.all():
            return self
        dropped = dict(self.dropped)
        for reason, count in count_reasons(reasons).items():
            dropped[reason] = dropped.get(reason, 0) + count
        if not kept.any():
            counts = "; ".join(f"{count:,} with {reason}" for reason, count in dropped.items())
            raise InputError(f"No voter is left: {counts}.")
        return dataclasses.replace(self.take(np.flatnonzero(kept)), dropped=dropped)

    def among(self, alternatives: pd.Index) -> "ChoiceSets":
        """The same data, coded by a list of parties that holds all of these."""
        positions = reading.known_parties(pd.Series(self.alternatives), alternatives)
        codes = positions[self.alternative_codes]
        rows = np.lexsort((codes, self.voter_codes))
        return dataclasses.replace(
            self,
            alternatives=alternatives,
            alternative_codes=codes[rows],
            by_row=self.by_row.take(rows).reset_index(drop=True),
            chosen=None if self.chosen is None else positions[self.chosen],
        )


def _side_by_side(
    left: pd.DataFrame, right: pd.DataFrame, columns: str | Sequence[str]
) -> pd.DataFrame:
    table = pd.concat([left, right], axis=1)[_distinct(columns)]
    table.attrs = right.attrs | left.attrs
    return table


def _distinct(columns: str | Sequence[str]) -> list[str]:
    return list(dict.fromkeys(as_names(columns)))
