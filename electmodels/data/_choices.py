"""Choice data as users make it, from a wide table or a long one."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError
from electmodels.data import _choices_reading as reading
from electmodels.data._choice_sets import ChoiceSets

# A pattern such as "taxes_{}", or each party's column name or fixed number.
ByParty = str | Mapping[Any, str | float]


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
    _sets: ChoiceSets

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
        return cls._of(*reading.read_wide(table, choice, alternatives, design, **layout), choice)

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
        return cls._of(*reading.read_long(table, chosen, alternatives, design, **layout), chosen)

    def to_long(self) -> pd.DataFrame:
        """The data with one row per voter and available party, indexed by both."""
        sets = self._sets
        index = [sets.voters[sets.voter_codes], sets.alternatives[sets.alternative_codes]]
        return sets.table.set_axis(pd.MultiIndex.from_arrays(index))

    def __len__(self) -> int:
        return len(self.voters)

    def __repr__(self) -> str:
        return repr(self._sets)

    @classmethod
    def _of(cls, fields: dict[str, Any], reasons: np.ndarray, vote_column: str | None) -> "Choices":
        sets = ChoiceSets.usable(fields, reasons, vote_column)
        return cls(
            voters=sets.voters, alternatives=sets.alternatives, dropped=sets.dropped, _sets=sets
        )


def sets_of(choices: Choices) -> ChoiceSets:
    if not isinstance(choices, Choices):
        raise InputError(
            f"The model needs Choices, not {type(choices).__name__}. Read the table with "
            "Choices.from_wide or Choices.from_long."
        )
    return choices._sets


def read_like(fitted: ChoiceSets, new: pd.DataFrame | Choices, weighted: bool) -> ChoiceSets:
    """New voters, with the fitted parties. A table is read as the fitted one was, votes aside."""
    if isinstance(new, Choices):
        return new._sets.among(fitted.alternatives)
    layout = fitted.layout if weighted else fitted.layout | {"weights": None}
    return ChoiceSets.usable(*reading.read_alike(new, fitted.alternatives, layout))


def choices_from_options(
    table: pd.DataFrame,
    *,
    choice: str | None = None,
    alternatives: list[str] | None = None,
    varying: dict[str, str] | None = None,
    voter_id: str | None = None,
    alternative: str | None = None,
    chosen: str | None = None,
    distances: dict[str, list[str]] | None = None,
    metric: str = "absolute",
    available: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    replicates: list[str] | None = None,
    **others: Any,
) -> tuple[Choices, dict[str, Any]]:
    """Read a wide table if ``choice`` is given, and a long one if ``chosen`` is.

    With it come the other options of a recipe, which are the model's.
    """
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
        return Choices.from_wide(table, choice, varying=varying, voter=voter_id, **shared), others
    if choice is None and not varying and voter_id and alternative and chosen:
        return Choices.from_long(table, voter_id, alternative, chosen, **shared), others
    raise InputError(
        "For a table with one row per voter, give 'choice' (and 'varying'). For one with a row per "
        "voter and party, give the columns of the voter, the 'alternative' and 'chosen' instead."
    )
