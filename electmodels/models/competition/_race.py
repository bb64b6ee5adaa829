"""A race as checked arrays: who votes, who stands where, and where each may go."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtri

from electmodels._errors import DataWarning, InputError, check_option, listing
from electmodels.data._columns import (
    as_names,
    count_reasons,
    dropped_warnings,
    exclusion_reasons,
    folded,
    matched_columns,
    numeric_column,
    require_columns,
    require_table,
    weight_column,
)
from electmodels.fitting._batching import bucket_size, pad_rows
from electmodels.models.competition import _options
from electmodels.models.competition._voting import DISTANCES, Electorate, probabilities

MISSING_RULES = ("drop", "ignore", "mean")
_CLOUD_POINTS, _FEWEST_COPIES = 2**14, 8


@dataclass(frozen=True)
class Race:
    """Voters are sorted by their values, so that no result depends on the table's order.

    Attributes:
        spreads: The standard deviations of the ideal points, or None if they are known.
        rows: The labels of the voters that are used, in the table's order.
        ranks: Where each of those is among the sorted voters.
    """

    voters: Electorate
    spreads: np.ndarray | None
    rows: pd.Index
    ranks: np.ndarray
    candidates: pd.Index
    issues: pd.Index
    positions: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    dropped: dict[str, int]
    warnings: tuple[DataWarning, ...]

    @property
    def copies(self) -> int:
        """How many points stand for each voter's uncertain ideal point."""
        if self.spreads is None:
            return 1
        return max(_FEWEST_COPIES, _CLOUD_POINTS // bucket_size(len(self.rows), smallest=1))

    @cached_property
    def electorate(self) -> Electorate:
        """The voters to compute with: uncertain ones as clouds of points, and all padded."""
        count = len(self.rows) * self.copies
        names = ("points", "answered", "appeal", "weights")
        arrays = {name: np.repeat(getattr(self.voters, name), self.copies, 0) for name in names}
        if self.spreads is not None:
            noise = _normal_cloud(count, len(self.issues))
            arrays["points"] += np.repeat(self.spreads, self.copies, axis=0) * noise
        padded = {name: pad_rows(array, bucket_size(count)) for name, array in arrays.items()}
        padded["weights"] = self.cloud_weights(self.voters.weights)
        with jax.enable_x64(True):
            return dataclasses.replace(self.voters, **jax.device_put(padded))

    def cloud_weights(self, weights: np.ndarray) -> np.ndarray:
        """Weights of the sorted voters, as weights of the electorate's points."""
        shared = np.repeat(weights / weights.sum() / self.copies, self.copies)
        return pad_rows(shared, bucket_size(len(shared)), fill=0)

    def chances(self, positions: np.ndarray) -> np.ndarray:
        """Each sorted voter's chance of voting for each candidate."""
        points = np.asarray(probabilities(self.electorate, positions))
        used = points[: len(self.rows) * self.copies]
        return used.reshape(len(self.rows), self.copies, -1).mean(axis=1)

    def mean(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted means over sorted voters, and their standard errors as a random sample."""
        weights, count = self.voters.weights, len(values)
        means = weights @ values
        return means, np.sqrt(weights**2 @ (values - means) ** 2 * count / max(count - 1, 1))

    def number_of(self, candidate: Any) -> int:
        """A candidate's row. None is the one named "Challenger", or else the last."""
        if candidate is None:
            names = [folded(name) for name in self.candidates]
            return names.index("challenger") if "challenger" in names else len(names) - 1
        check_option("candidate", candidate, self.candidates)
        return list(self.candidates).index(candidate)

    def frame(self, positions: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(np.array(positions), self.candidates, self.issues)

    def moved(self, moves: Any) -> np.ndarray:
        """The positions after ``moves``: a table or mapping for some candidates and issues."""
        positions = self.positions.copy()
        if moves is None:
            return positions
        if not isinstance(moves, pd.DataFrame | dict):
            raise InputError("Give positions as a DataFrame, or as a dict by candidate.")
        for name, place in moves.iterrows() if isinstance(moves, pd.DataFrame) else moves.items():
            row = self.number_of(name)
            if isinstance(place, dict | pd.Series):
                place = dict(zip(self.issues, positions[row], strict=True)) | dict(place.items())
            positions[row] = _options.by_label(place, self.issues, f"the position of {name!r}")
        return positions


def _normal_cloud(count: int, size: int) -> np.ndarray:
    """Standard Normal quasi-random points. Each voter's run of them is even, and has mean zero."""
    from scipy.stats import qmc

    uniforms = qmc.Sobol(size, rng=0).random_base2((count // 2 - 1).bit_length())
    normals = ndtri(uniforms[: count // 2] + 2.0**-31)
    return np.stack([normals, -normals], axis=1).reshape(count, size)


def read_race(
    table: pd.DataFrame,
    positions: pd.DataFrame,
    sigma: Any,
    *,
    distance: str,
    salience: Any,
    valence: Any,
    covariates: Any,
    weights: str | None,
    uncertainty: Any,
    limits: Any,
    missing: str,
    issues: str | Sequence[str] | None,
) -> Race:
    require_table(table, "ideal_points")
    check_option("distance", distance, DISTANCES)
    check_option("rule for missing placements", missing, MISSING_RULES)
    candidates, names, places = _read_positions(positions, issues)
    traits = _options.Covariates({} if covariates is None else covariates, table, candidates)
    others = [*traits.columns, *_options.uncertainty_columns(uncertainty), weights]
    _check_same_issues(table, names, others, extras_allowed=issues is not None)
    table = matched_columns(table, [*names, *others])
    require_columns(table, traits.columns)

    errors = _options.by_label(sigma, candidates, "sigma")
    if (errors <= 0).any():
        raise InputError(
            f"sigma must be positive, and is not for {listing(candidates[errors <= 0])}. "
            "It is a standard deviation: use a small one for nearly certain voting."
        )
    saliences, mixing = _options.salience_arrays(salience, candidates, names, distance)
    points = np.column_stack([numeric_column(table, name) for name in names])
    spreads = _options.uncertainty_array(0 if uncertainty is None else uncertainty, table, names)
    masses, blank = weight_column(table, weights), np.isnan(points)
    reasons = exclusion_reasons(
        {
            "no placement": blank.all(axis=1),
            "a missing placement": blank.any(axis=1) & (missing == "drop"),
            "a missing or zero weight": ~(masses > 0),
            "a missing covariate": table[traits.columns].isna().any(axis=1).to_numpy(),
            "a missing uncertainty": (np.isnan(spreads) & ~blank).any(axis=1),
        }
    )
    used, dropped = reasons == "", count_reasons(reasons)
    doubts = dropped_warnings(dropped, "voters")
    if not used.any():
        raise InputError(f"There is no voter to count. {doubts[0] if doubts else ''}".strip())
    points, blank, masses = points[used], blank[used], masses[used] / masses[used].sum()
    if blank.all(axis=0).any():
        raise InputError(f"No voter has a placement on {listing(names[blank.all(axis=0)])}.")
    points = np.where(blank, masses @ np.nan_to_num(points) / (masses @ ~blank), points)
    spreads = np.where(blank, 0, spreads[used])
    doubts += _interpretations(blank, missing, saliences, candidates, names)

    appeal = traits.appeal(table[used])
    appeal += _options.by_label(0 if valence is None else valence, candidates, "valence", 0.0)
    answered = 1.0 - (blank & (missing == "ignore"))
    order = np.lexsort(np.column_stack([points, answered, appeal, spreads, masses]).T[::-1])
    by_voter = (array[order] for array in (points, answered, masses, appeal))
    everyone = np.concatenate([points, places])
    extent = np.column_stack([everyone.min(axis=0), everyone.max(axis=0)])
    lower, upper = _options.limit_arrays(limits, candidates, names, extent)
    arrays: list[Any] = [*by_voter, saliences, mixing, errors, distance]
    return Race(
        voters=Electorate(*arrays),
        spreads=spreads[order] if spreads.any() else None,
        rows=table.index[used],
        ranks=np.argsort(order),
        candidates=candidates,
        issues=names,
        positions=places,
        lower=lower,
        upper=upper,
        dropped=dropped,
        warnings=tuple(doubts),
    )


def _read_positions(table: pd.DataFrame, issues: Any) -> tuple[pd.Index, pd.Index, np.ndarray]:
    require_table(table, "positions")
    names = pd.Index(table.columns if issues is None else as_names(issues), name="issue")
    candidates = pd.Index(table.index.to_flat_index(), name="candidate")
    if len(candidates) < 2 or not len(names):
        raise InputError(
            "positions needs rows for at least two candidates, and a column for each issue."
        )
    for labels in (candidates, names):
        if not labels.is_unique:
            raise InputError(
                f"The {labels.name} {listing(labels[labels.duplicated()].unique())} is named twice."
            )
    table = matched_columns(table, names)
    places = np.column_stack([numeric_column(table, name) for name in names])
    if np.isnan(places).any():
        row, column = np.argwhere(np.isnan(places))[0]
        raise InputError(
            f"{listing([candidates[row]])} has no position on {listing([names[column]])}. Give "
            "every candidate one; a newcomer may start anywhere, such as at the mean voter."
        )
    return candidates, names, places


def _check_same_issues(
    table: pd.DataFrame, issues: pd.Index, others: list[Any], extras_allowed: bool
) -> None:
    headers, known = set(map(folded, table.columns)), set(map(folded, [*issues, *others]))
    absent = [issue for issue in issues if folded(issue) not in headers]
    extra = [] if extras_allowed else [name for name in table.columns if folded(name) not in known]
    faults = [f"only the candidates have {listing(absent)}"] if absent else []
    faults += [f"only the voters have {listing(extra)}"] if extra else []
    if faults:
        advice = " To leave other columns aside, name the issues with issues=." if extra else ""
        raise InputError(
            f"Voters and candidates differ in their issues: {'; '.join(faults)}.{advice}"
        )


def _interpretations(
    blank: np.ndarray, missing: str, saliences: np.ndarray, candidates: pd.Index, issues: pd.Index
) -> list[DataWarning]:
    messages = []
    if blank.any():
        rule = "set to the issue's mean" if missing == "mean" else "left out of the distances"
        messages.append(
            f"{blank.sum():,} missing placements, of {blank.any(axis=1).sum():,} voters, "
            f"were {rule}."
        )
    repelled = [f"{issues[k]} for {candidates[j]}" for j, k in np.argwhere(saliences < 0)]
    if repelled:
        messages.append(
            f"The salience of {listing(repelled)} is negative, so distance from the voters gains "
            "votes there, and the best position is on a limit."
        )
    return [DataWarning(message) for message in messages]
