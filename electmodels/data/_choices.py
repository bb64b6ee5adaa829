"""Voters, the parties that each could choose, and the one chosen."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, listing, unknown
from electmodels._storable import storable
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

# A pattern such as "taxes_{}", or each party's column name or fixed number.
ByParty = str | Mapping[Any, str | float]


@storable("choices")
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Choices:
    """Checked choice data, from ``from_wide`` or ``from_long``.

    Party labels match whatever their letter case or surrounding spaces. A voter whose vote or
    weight is missing, or who voted for a party that is not listed, is left out and counted.

    Attributes:
        voters: The voters' ids.
        alternatives: The parties.
        dropped: How many voters were left out, by reason.
    """

    voters: pd.Index
    alternatives: pd.Index
    dropped: dict[str, int]
    # One entry for each voter and available party, sorted by voter and then by party.
    _voter_codes: np.ndarray
    _alternative_codes: np.ndarray
    _by_row: pd.DataFrame
    # One entry for each voter. A wide table's columns stay here, so that they are not repeated.
    _by_voter: pd.DataFrame
    _chosen: np.ndarray | None
    _weights: np.ndarray
    # The options that read the table, so that new voters can be read alike.
    _layout: dict[str, Any]
    _vote_column: str | None = None
    _design: SurveyDesign | None = None

    @classmethod
    def from_wide(
        cls,
        table: pd.DataFrame,
        choice: str | None = None,
        alternatives: Sequence[Hashable] | None = None,
        *,
        varying: Mapping[str, ByParty] | None = None,
        distances: Mapping[str, Sequence[ByParty]] | None = None,
        metric: str = "absolute",
        available: ByParty | None = None,
        voter: str | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        strata: str | None = None,
        replicates: Sequence[str] | None = None,
    ) -> "Choices":
        """Read a table with one row per voter.

        Formulas can use the table's columns, the names in ``varying`` and ``distances``, and
        ``alternative``, which holds the party.

        Args:
            table: The survey.
            choice: The column that names the chosen party; None for voters to be predicted.
            alternatives: The parties, in order. By default, those in ``choice``.
            varying: Variables that differ by party. Each is a pattern of column names such as
                ``"taxes_{}"``, or a mapping from every party to a column or a fixed number.
            distances: Issues, each as a pair: the column of the voter's own position, and the
                parties' positions, given as in ``varying``. The variable is *minus* the distance,
                so a positive coefficient means that voters prefer the nearer party.
            metric: "absolute" or "squared" distances.
            available: Whether each party was on the voter's ballot (0 or 1), given as in
                ``varying``. By default all were.
            voter: A column of ids. By default, the table's index.
            weights: A column of survey weights.
            cluster: The column of primary sampling units, which nest in any ``strata``.
            strata: The column of sampling strata.
            replicates: In place of those, columns of jackknife, BRR or bootstrap weights.
        """
        layout = {
            "varying": varying,
            "distances": distances,
            "metric": metric,
            "available": available,
            "voter": voter,
            "weights": weights,
        }
        design = {"cluster": cluster, "strata": strata, "replicates": replicates}
        return cls._usable(
            *reading.read_wide(table, choice, alternatives, design, **layout), choice
        )

    @classmethod
    def from_long(
        cls,
        table: pd.DataFrame,
        voter: str,
        alternative: str,
        chosen: str | None = None,
        *,
        alternatives: Sequence[Hashable] | None = None,
        distances: Mapping[str, Sequence[ByParty]] | None = None,
        metric: str = "absolute",
        available: str | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        strata: str | None = None,
        replicates: Sequence[str] | None = None,
    ) -> "Choices":
        """Read a table with one row per voter and party, in any order.

        A party with no row for a voter is not in that voter's choice set.

        Args:
            table: The survey.
            voter: The column of voter ids.
            alternative: The column that names the party.
            chosen: The column that is 1 or true in the chosen party's row, or that names the
                chosen party; None for voters to be predicted.
            alternatives: The parties to keep, in order. By default all, sorted.
            distances: Issues, each as a pair: the column of the voter's own position, and the
                column of the party's, or a mapping from every party to a fixed position. The
                variable is *minus* the distance.
            metric: "absolute" or "squared" distances.
            available: A column that is 0 where the party was not on the voter's ballot.
            weights: A column of survey weights, constant within a voter. So too ``cluster``,
                ``strata`` and ``replicates``, which are as in ``from_wide``.
        """
        layout = {
            "voter": voter,
            "alternative": alternative,
            "distances": distances,
            "metric": metric,
            "available": available,
            "weights": weights,
        }
        design = {"cluster": cluster, "strata": strata, "replicates": replicates}
        return cls._usable(
            *reading.read_long(table, chosen, alternatives, design, **layout), chosen
        )

    def to_long(self) -> pd.DataFrame:
        """The data with one row per voter and available party, indexed by both."""
        index = [self.voters[self._voter_codes], self.alternatives[self._alternative_codes]]
        return self._table.set_axis(pd.MultiIndex.from_arrays(index))

    def __len__(self) -> int:
        return len(self.voters)

    def __repr__(self) -> str:
        left_out = f", {sum(self.dropped.values()):,} left out" if self.dropped else ""
        return f"Choices of {len(self):,} voters among {listing(self.alternatives)}{left_out}"

    @classmethod
    def _usable(
        cls, fields: dict[str, Any], reasons: np.ndarray, vote_column: str | None = None
    ) -> "Choices":
        return cls(dropped={}, _vote_column=vote_column, **fields)._without(reasons)

    @cached_property
    def _table(self) -> pd.DataFrame:
        """Every column, with one row per voter and available party."""
        repeated = self._by_voter.take(self._voter_codes).reset_index(drop=True)
        return pd.concat([repeated, self._by_row], axis=1)

    @cached_property
    def _available(self) -> np.ndarray:
        return self._spread(np.ones(len(self._voter_codes), bool), fill=False)

    def _spread(self, values: Any, fill: Any = 0) -> np.ndarray:
        """Values by row of ``_table``, as an array of voters by parties."""
        values = np.asarray(values)
        shape = (len(self), len(self.alternatives), *values.shape[1:])
        spread = np.full(shape, fill, np.result_type(values, fill))
        spread[self._voter_codes, self._alternative_codes] = values
        return spread

    def _per_row(self, columns: str | Sequence[str]) -> pd.DataFrame:
        """These columns of ``_table``, without building the rest."""
        of_voters, of_rows = self._split(columns)
        repeated = of_voters.take(self._voter_codes).reset_index(drop=True)
        return _side_by_side(repeated, of_rows, columns)

    def _named_rows(self, columns: str | Sequence[str]) -> pd.DataFrame:
        """Those of ``_per_row``, indexed so that an error about a row names its voter."""
        return self._per_row(columns).set_axis(self.voters[self._voter_codes])

    def _per_voter(self, columns: str | Sequence[str]) -> pd.DataFrame:
        """Columns that are constant within each voter, with one row per voter and a RangeIndex."""
        of_voters, of_rows = self._split(columns)
        if of_rows.columns.empty:
            return of_voters
        constant = reading.per_voter(of_rows, self._voter_codes, self.voters)
        return _side_by_side(of_voters, constant, columns)

    def _split(self, columns: str | Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Those of these columns that are held by voter, and those held by row."""
        names = _distinct(columns)
        by_row = matched_columns(self._by_row, [n for n in names if n not in self._by_voter])
        of_rows = [name for name in names if name in by_row]
        of_voters = [name for name in names if name not in by_row]
        by_voter = matched_columns(self._by_voter, of_voters)
        for name in of_voters:
            if name not in by_voter:
                raise unknown("column", name, [*by_voter, *by_row])
        return plain_columns(by_voter, of_voters), plain_columns(by_row, of_rows)

    def _only(self, columns: str | Sequence[str]) -> "Choices":
        """The same voters with just these columns, which is all that a saved result needs."""
        of_voters, of_rows = self._split(columns)
        kept = {folded(name) for name in of_rows}
        built = {
            option: {name: source for name, source in sources.items() if folded(name) in kept}
            for option in ("varying", "distances")
            if (sources := self._layout.get(option))
        }
        return dataclasses.replace(
            self, _by_voter=of_voters, _by_row=of_rows, _layout=self._layout | built
        )

    def _offered(self) -> "Choices":
        """Without the parties that no voter could choose."""
        offered = self._available.any(axis=0)
        if offered.all():
            return self
        codes = np.cumsum(offered) - 1
        return dataclasses.replace(
            self,
            alternatives=self.alternatives[offered],
            _alternative_codes=codes[self._alternative_codes],
            _chosen=None if self._chosen is None else codes[self._chosen],
        )

    def _with_votes(self, chosen: np.ndarray) -> pd.DataFrame:
        """The table as it was laid out, wide or long, with these parties as the votes."""
        if "alternative" in self._layout:
            flags = (self._alternative_codes == chosen[self._voter_codes]).astype(int)
            return with_columns(self._table, {self._vote_column or "chosen": flags})
        votes = {self._vote_column or "vote": self.alternatives[chosen].array}
        table = with_columns(self._by_voter, votes)
        return table.set_axis(self.voters) if self._layout["voter"] is None else table

    def _assign(self, columns: Mapping[str, Any]) -> "Choices":
        """Add or replace columns, given by row of ``_table``."""
        return dataclasses.replace(
            self,
            _by_voter=self._by_voter.drop(columns=list(columns), errors="ignore"),
            _by_row=with_columns(self._by_row, columns),
        )

    def _take(self, positions: np.ndarray) -> "Choices":
        """The voters at these positions, which may repeat."""
        positions = np.arange(len(self))[positions]
        sizes = np.bincount(self._voter_codes, minlength=len(self))
        codes = np.repeat(np.arange(len(positions)), sizes[positions])
        old_starts = (np.cumsum(sizes) - sizes)[positions]
        new_starts = np.cumsum(sizes[positions]) - sizes[positions]
        rows = np.arange(len(codes)) + (old_starts - new_starts)[codes]
        return dataclasses.replace(
            self,
            voters=self.voters[positions],
            _voter_codes=codes,
            _alternative_codes=self._alternative_codes[rows],
            _by_row=self._by_row.take(rows).reset_index(drop=True),
            _by_voter=self._by_voter.take(positions).reset_index(drop=True),
            _chosen=None if self._chosen is None else self._chosen[positions],
            _weights=self._weights[positions],
            _design=self._design and self._design.take(positions),
        )

    def _complete(self, *formulas: str | None) -> "Choices":
        """Without the voters who lack a value that the formulas read."""
        of_voters, of_rows = self._split([n for f in formulas if f for n in formula_columns(f)])
        gaps = dict(zip(of_voters, of_voters.isna().to_numpy().T, strict=True))
        for name, column in of_rows.items():
            missing = column.isna().to_numpy()
            gaps[name] = np.bincount(self._voter_codes[missing], minlength=len(self)) > 0
        reasons = np.full(len(self), "", object)
        for name, gap in reversed(gaps.items()):
            reasons[gap] = f"a missing {name}"
        return self._without(reasons)

    def _without(self, reasons: np.ndarray) -> "Choices":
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
        return dataclasses.replace(self._take(np.flatnonzero(kept)), dropped=dropped)

    def _like(self, new: "pd.DataFrame | Choices", weighted: bool = True) -> "Choices":
        """New voters, with these parties. A table is read as this one was, votes aside."""
        if isinstance(new, Choices):
            return new._among(self.alternatives)
        layout = self._layout if weighted else self._layout | {"weights": None}
        return self._usable(*reading.read_alike(new, self.alternatives, layout))

    def _among(self, alternatives: pd.Index) -> "Choices":
        """The same data, coded by a list of parties that holds all of these."""
        positions = reading.known_parties(pd.Series(self.alternatives), alternatives)
        codes = positions[self._alternative_codes]
        rows = np.lexsort((codes, self._voter_codes))
        return dataclasses.replace(
            self,
            alternatives=alternatives,
            _alternative_codes=codes[rows],
            _by_row=self._by_row.take(rows).reset_index(drop=True),
            _chosen=None if self._chosen is None else positions[self._chosen],
        )


def require_choices(choices: object) -> None:
    if not isinstance(choices, Choices):
        raise InputError(
            f"The model needs Choices, not {type(choices).__name__}. Read the table with "
            "Choices.from_wide or Choices.from_long."
        )


def _side_by_side(
    left: pd.DataFrame, right: pd.DataFrame, columns: str | Sequence[str]
) -> pd.DataFrame:
    table = pd.concat([left, right], axis=1)[_distinct(columns)]
    table.attrs = right.attrs | left.attrs
    return table


def _distinct(columns: str | Sequence[str]) -> list[str]:
    return list(dict.fromkeys(as_names(columns)))


def choices_from_options(
    table: pd.DataFrame,
    *,
    choice: str | None = None,
    alternatives: list[str] | None = None,
    varying: dict[str, str] | None = None,
    voter: str | None = None,
    alternative: str | None = None,
    chosen: str | None = None,
    distances: dict[str, list[str]] | None = None,
    metric: str = "absolute",
    available: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    replicates: list[str] | None = None,
) -> Choices:
    """Read a wide table if ``choice`` is given, and a long one if ``chosen`` is."""
    shared: dict[str, Any] = {
        "alternatives": alternatives,
        "distances": distances,
        "metric": metric,
        "available": available,
        "weights": weights,
        "cluster": cluster,
        "strata": strata,
        "replicates": replicates,
    }
    if choice is not None and alternative is None and chosen is None:
        return Choices.from_wide(table, choice, varying=varying, voter=voter, **shared)
    if choice is None and not varying and voter and alternative and chosen:
        return Choices.from_long(table, voter, alternative, chosen, **shared)
    raise InputError(
        "For a table with one row per voter, give 'choice' (and 'varying'). For one with a row per "
        "voter and party, give the columns of the voter, the 'alternative' and 'chosen' instead."
    )
