"""What a district's vote shares say about each party's chances."""

from collections.abc import Hashable, Mapping
from numbers import Real

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_count, listing, unknown
from electmodels.data._columns import as_table, numeric_column, require_columns


def contention(
    table: pd.DataFrame,
    *,
    district: str,
    party: str,
    share: str,
    seats: int = 1,
    threshold: float | None = None,
) -> pd.DataFrame:
    """Which parties are viable, and how close each race is.

    With ``seats`` = m, the m + 1 largest parties are viable, and so is any party tied with the
    last of them. A party whose share is zero or missing never is. Below, p(k) is the district's
    k-th largest share, as a fraction.

    Args:
        table: A row for each district and party. Rows may repeat, as they do in a survey.
        district: The column that names the district.
        party: The column that names the party.
        share: The column of expected vote shares. It holds fractions if none exceeds 1,
            percentages if none exceeds 100, and otherwise votes.
        seats: The number of seats in each district.
        threshold: In place of ``seats``, under proportional rules: the fraction of the district's
            votes that a party needs, such as 0.05. A party that is expected to reach it is viable.
            The columns are then ``viable`` and ``threshold_margin``, its share less the threshold.

    Returns:
        A table with the same index and these columns.

        - ``viable``: true or false.
        - ``closeness``: 1 / (1 + exp(p(m) - p(m+1))).
        - ``distance_from_contention``: p(m) - p(m+2).
        - ``party_distance``: how far the party is from the m-th largest of the other parties.
        - ``party_closeness``: 1 / (1 + the gap between the m-th and the next of the others).
    """
    districts, parties, shares = _read(table, district, party, share)
    return pd.DataFrame(
        race_measures(districts, parties, shares, seats, threshold), index=table.index
    )


def uniform_swing(
    table: pd.DataFrame,
    *,
    district: str,
    party: str,
    share: str,
    national: Mapping[Hashable, float],
    polls: Mapping[Hashable, float],
) -> pd.Series:
    """Project past district results by the change in national support since then.

    Each party in ``polls`` gains its poll share less its past national share, in every district
    where it has a result. The swing of all other parties together goes to the strongest of them
    in the district, in equal parts if several tie. Shares stay between 0 and 100%.

    Args:
        table: A row for each district and party. Rows may repeat, as they do in a survey.
        district: The column that names the district.
        party: The column that names the party.
        share: The column of past vote shares, as fractions or percentages.
        national: The past national share of each party that the polls name, in the same unit.
        polls: Those parties' shares in the polls. Leave out "others": they are the remainder.

    Returns:
        The projected shares, with the table's index; missing where the past share is.
    """
    districts, parties, shares = _read(table, district, party, share)
    national, polls = dict(national), dict(polls)
    if set(national) != set(polls) or not polls:
        raise InputError("national and polls must name the same parties, and at least one.")
    labels = pd.Index(table[party].unique())
    for name in polls:
        if name not in labels:
            raise unknown("party", name, labels)
    past = _by_district(districts, parties, shares)
    figures = pd.DataFrame({"national": national, "polls": polls})
    largest = [past.max(), *(np.max(numeric_column(figures, name)) for name in figures)]
    if not np.max(largest) <= 100 or len({value > 1 for value in largest}) > 1:
        raise InputError(
            f"{share!r}, national and polls must be all fractions or all percentages, and the "
            "last two complete."
        )

    named = labels.isin(list(polls))
    swings = (figures["polls"] - figures["national"]).reindex(labels, fill_value=0).to_numpy(float)
    others = np.where(named, 0, past)
    strongest = (others == others.max(axis=1, keepdims=True)) & (others > 0)
    portions = strongest / np.maximum(strongest.sum(axis=1, keepdims=True), 1)
    projected = shares + swings[parties] - swings.sum() * portions[districts, parties]
    return pd.Series(
        projected.clip(0, 100 if past.max() > 1 else 1), table.index, name="projected_share"
    )


def race_measures(
    districts: np.ndarray,
    parties: np.ndarray,
    shares: np.ndarray,
    seats: int,
    threshold: float | None = None,
) -> dict[str, np.ndarray]:
    """The columns of ``contention``, from each row's codes and share."""
    check_count("seats", seats)
    results = _by_district(districts, parties, shares)
    if results.max() > 100:
        results /= np.maximum(results.sum(axis=1, keepdims=True), 1e-300)
    elif results.max() > 1:
        results /= 100
    own = results[districts, parties]
    if threshold is not None:
        if seats != 1 or not (isinstance(threshold, Real) and 0 < threshold < 1):
            raise InputError(
                f"threshold must be a fraction such as 0.05, with no seats=, not {threshold!r}."
            )
        margin = np.round(own - threshold, 12)
        return {"viable": margin >= 0, "threshold_margin": margin}
    ranked = -np.sort(-np.pad(results, [(0, 0), (0, 2)]), axis=1)
    places = np.minimum(seats + np.arange(-1, 2), ranked.shape[1] - 1)
    last_winner, challenger, outsider = ranked[:, places][districts].T
    best_other = np.where(own >= last_winner, challenger, last_winner)
    next_other = np.where(own >= challenger, outsider, challenger)
    return {
        "viable": (own >= challenger) & (own > 0),
        "closeness": 1 / (1 + np.exp(last_winner - challenger)),
        "distance_from_contention": last_winner - outsider,
        "party_distance": np.abs(best_other - own),
        "party_closeness": 1 / (1 + best_other - next_other),
    }


def check_shares(
    districts: np.ndarray, parties: np.ndarray, shares: np.ndarray, labels: pd.Index, name: str
) -> None:
    """``labels`` name the districts that the codes stand for."""
    if (shares < 0).any():
        raise InputError(f"The vote shares in {name!r} must not be negative.")
    if not (shares > 0).any():
        raise InputError(f"Column {name!r} holds no positive vote share.")
    differs = np.abs(_by_district(districts, parties, shares)[districts, parties] - shares) > 0
    if differs.any():
        raise InputError(
            f"Column {name!r} gives one party different shares within district "
            f"{listing(labels[np.unique(districts[differs])], most=3)}."
        )


def _read(
    table: pd.DataFrame, district: str, party: str, share: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    table = as_table(table)
    require_columns(table, [district, party])
    (districts, labels), (parties, _) = pd.factorize(table[district]), pd.factorize(table[party])
    for name, codes in ((district, districts), (party, parties)):
        if (codes < 0).any():
            raise InputError(f"Column {name!r} is empty in row {table.index[codes < 0][0]}.")
    shares = numeric_column(table, share)
    check_shares(districts, parties, shares, labels, share)
    return districts, parties, shares


def _by_district(districts: np.ndarray, parties: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The shares as districts by parties, zero where there is none."""
    results = np.zeros((districts.max() + 1, parties.max() + 1))
    known = ~np.isnan(shares)
    results[districts[known], parties[known]] = shares[known]
    return results
