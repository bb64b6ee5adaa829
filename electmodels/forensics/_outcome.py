"""The result without the suspect votes."""

import numpy as np

from electmodels.forensics._ladder import Scores
from electmodels.forensics._totals import Totals

COLUMNS = (
    "share",
    "share_without_fraud",
    "lower",
    "upper",
    "p_first",
    "margin",
    "margin_without_fraud",
    "margin_lower",
    "margin_upper",
)
ASSUMES = (
    "This assumes that every suspect vote is false, that added votes came from non-voters, and "
    "that switched votes came from all rivals at a station in proportion. Stations that could not "
    "be tested count as reported."
)
_QUANTILES = 400


def outcome(
    votes: np.ndarray, leader: int, scores: Scores, totals: Totals, area: np.ndarray, level: float
) -> np.ndarray:
    """COLUMNS by area and party. The last column of ``votes`` holds the valid votes.

    Votes that were added leave the count. Those that were switched return to the rivals at the same
    station, in proportion to what each kept there, or in the area where they kept none.
    """
    counted = np.column_stack([np.bincount(area, column) for column in votes.T])
    kept = np.where((votes[:, -1] > votes[:, leader])[:, None], votes, counted[area])
    change = kept * (scores.stolen / np.maximum(kept[:, -1] - kept[:, leader], 1))[:, None]
    change[:, leader], change[:, -1] = -scores.stolen - scores.manufactured, -scores.manufactured
    change = np.column_stack([np.bincount(area, column) for column in change.T])
    for_each_vote = change / np.maximum(totals.mean, 1e-300)[:, None]

    def without(suspect: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Each party's share, and its lead over the strongest of the others."""
        honest = counted + for_each_vote * np.reshape(suspect, (-1, 1))
        shares = honest[:, :-1] / np.where(honest[:, -1:] > 0, honest[:, -1:], np.nan)
        # With no rival named, the others are taken together.
        field = shares if shares.shape[1] > 1 else np.hstack([shares, 1 - shares])
        second, first = np.sort(field, axis=1)[:, -2:].T[..., None]
        return shares, shares - np.where(shares == first, second, first)

    shares, margins = np.swapaxes([without(end) for end in totals.interval(level)], 0, 1)
    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    first = sum(without(totals.quantile(at))[1] > 0 for at in levels) / _QUANTILES
    (share, margin), (honest_share, honest_margin) = without(0.0), without(totals.mean)
    shares, margins = np.sort(shares, axis=0), np.sort([*margins, honest_margin], axis=0)[::2]
    return np.stack([share, honest_share, *shares, first, margin, honest_margin, *margins], axis=-1)
