"""From a user's table to stations with their rivals, areas and positions."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, ElectmodelsWarning, InputError, check_count, listing
from electmodels.data._columns import as_names, as_table, group_rows, numeric_column, plain_columns
from electmodels.data._counts import count_column
from electmodels.forensics._neighbours import renumbered, with_cells
from electmodels.models.fraud._parts import TOTALS_REASON, Returns, Selection, Units

_FIXED = "ballots for each station"
_MOST_RIVALS = 10
_MOST_INCONSISTENT = 0.2  # of the rows; any more, and a column is not what it is said to be


@dataclass(frozen=True)
class Stations:
    """The usable rows, in an order that the table's own does not affect.

    Attributes:
        rows: Each station's position in the table.
        risks: The stations' standardised risk terms.
        votes: The parties' votes and then the valid votes, in every row of the table. Rows that
            have no register still count toward the result; totals of other rows are zero.
        rivals: The stations' votes for the largest rivals, and lastly for all the others.
        ballots: The count that turnout is taken from in the tests.
        areas: The labels in every row of the table.
        positions: Latitude and longitude in every row of the table, NaN where unknown.
        levels: The stations' areas and then cells of the map, numbered, coarse to fine.
    """

    selection: Selection
    rows: np.ndarray
    units: Units
    risks: np.ndarray
    parties: tuple[Hashable, ...]
    votes: np.ndarray
    rivals: np.ndarray
    ballots: np.ndarray
    areas: pd.DataFrame
    positions: np.ndarray
    levels: list[np.ndarray]
    warnings: tuple[ElectmodelsWarning, ...]


def read_stations(
    table: pd.DataFrame,
    eligible: str | int,
    valid: str,
    parties: Sequence[str],
    leader: str | None,
    areas: Sequence[str],
    ballots: str | None,
    coordinates: Sequence[str],
    risk: str | None,
) -> Stations:
    table = as_table(table)
    if not isinstance(eligible, str) and eligible not in table.columns:
        check_count("eligible", eligible)
        table, eligible = table.assign(**{_FIXED: eligible}), _FIXED
    returns = Returns(table, cast(str, eligible), valid, parties, None, risk)
    selection = returns.select(np.arange(len(returns.table)), leader)
    table, used = returns.table, selection.used
    counted = selection.reasons != TOTALS_REASON
    votes = (
        np.nan_to_num(np.vstack([returns.party_votes, selection.counts[1]])).T * counted[:, None]
    )
    doubts = [*selection.warnings]
    excess = votes[used, :-1].sum(axis=1) > selection.units.valid
    doubts += _inconsistent(
        excess,
        f"the votes for {listing(parties)} add up to more than {valid!r}",
        "Name only columns of parties, and each party once.",
    )
    issued = selection.units.valid
    if ballots is not None:
        given = count_column(table, ballots)[0][used]
        doubts += _inconsistent(
            ~(given >= issued),
            f"{ballots!r} is missing or less than {valid!r}",
            "ballots names the column of all ballots issued or cast.",
        )
        issued = np.fmax(given, issued)

    if len(set(areas)) < len(areas):
        raise InputError(f"areas names a column twice: {listing(areas)}.")
    levels = [area_numbers(table, areas[: n + 1])[1][used] for n in range(len(areas))]
    positions = _positions(table, coordinates)
    rivals = _rivals(votes[used], parties.index(selection.leader))
    units = selection.units
    alike = np.cumsum(np.r_[0, np.diff(units[:3]).any(axis=0)])
    order = np.lexsort((issued, *positions[used].T, *votes[used].T, *levels, alike))
    levels = [renumbered(level[order]) for level in levels]
    if not np.isnan(positions[used]).all():
        levels = with_cells(levels, positions[used[order]])
    return Stations(
        selection=selection,
        rows=used[order],
        units=units.take(order)._replace(covariates=np.zeros((len(order), 0))),
        risks=units.covariates[order],
        parties=tuple(parties),
        votes=votes,
        rivals=rivals[order],
        ballots=issued[order],
        areas=plain_columns(table, areas).reset_index(drop=True),
        positions=positions,
        levels=[level for level in levels if 0 < level.max() < len(level) - 1],
        warnings=tuple(doubts),
    )


def area_numbers(table: pd.DataFrame, names: Sequence[str]) -> tuple[pd.Index, np.ndarray]:
    """The sorted labels of the areas, and each row's number among them."""
    labels, groups = group_rows(table, as_names(names))
    numbers = np.empty(len(table), int)
    numbers[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    return labels, numbers


def _rivals(votes: np.ndarray, leader: int) -> np.ndarray:
    named = np.delete(votes[:, :-1], leader, axis=1)
    named = named[:, np.argsort(-named.sum(axis=0), kind="stable")[:_MOST_RIVALS]]
    rest = np.maximum(votes[:, -1] - votes[:, leader] - named.sum(axis=1), 0)
    rivals = np.column_stack([named, rest])
    if not rivals.any():
        raise InputError("The leader has every valid vote, so there is nothing to compare.")
    return rivals[:, rivals.any(axis=0)]


def _inconsistent(wrong: np.ndarray, fault: str, advice: str) -> list[DataWarning]:
    message = f"In {wrong.sum():,} of {len(wrong):,} usable rows {fault}."
    if wrong.mean() > _MOST_INCONSISTENT:
        raise InputError(f"{message} {advice}")
    return [DataWarning(f"{message} They were kept.")] if wrong.any() else []


def _positions(table: pd.DataFrame, coordinates: Sequence[str]) -> np.ndarray:
    if not len(coordinates):
        return np.full((len(table), 2), np.nan)
    if len(coordinates) != 2:
        raise InputError("coordinates must name two columns: latitude, then longitude.")
    positions = np.column_stack([numeric_column(table, name) for name in coordinates])
    for name, values, most in zip(coordinates, positions.T, (90, 360), strict=True):
        if (np.abs(values) > most).any():
            raise InputError(
                f"Column {name!r} has {values[np.abs(values) > most][0]:g}. coordinates must be "
                "latitude and then longitude, in degrees."
            )
    # Files mark an unknown position as 0, 0, which is open sea.
    positions[np.isnan(positions).any(axis=1) | ~positions.any(axis=1)] = np.nan
    return positions
