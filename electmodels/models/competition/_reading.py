"""From a user's tables and options to a checked ``Race``."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from electmodels._errors import DataWarning, ElectmodelsWarning, InputError, check_option, listing
from electmodels.data._columns import (
    as_names,
    as_table,
    count_reasons,
    dropped_warnings,
    exclusion_reasons,
    folded,
    matched_columns,
    numeric_column,
    plain_columns,
    weight_column,
)
from electmodels.models.competition import _options
from electmodels.models.competition._arrays import Race
from electmodels.models.competition._fitted import read_fit
from electmodels.models.competition._options import ByLabel
from electmodels.models.competition._quantities import DISTANCES, Electorate

MISSING_RULES = ("drop", "ignore", "mean")


def read_race(
    table: pd.DataFrame,
    positions: pd.DataFrame,
    sigma: ByLabel,
    *,
    distance: str,
    salience: ByLabel | pd.DataFrame | None = None,
    valence: ByLabel | None = None,
    covariates: Any = None,
    weights: str | None = None,
    uncertainty: Any = None,
    limits: Any = None,
    missing: str = "drop",
    issues: str | Sequence[str] | None = None,
    fit: Any = None,
) -> Race:
    """The options are ``SpatialCompetition``'s. With a ``fit``, its own probabilities are used."""
    table = as_table(table, "ideal_points")
    check_option("distance", distance, DISTANCES)
    check_option("rule for missing placements", missing, MISSING_RULES)
    candidates, names, places = _read_positions(positions, issues)
    traits = _options.Covariates({} if covariates is None else covariates, table, candidates)
    others = [*traits.columns, *_options.uncertainty_columns(uncertainty), weights]
    _check_same_issues(table, names, others, extras_allowed=issues is not None)
    table = matched_columns(table, [*names, *others])

    errors = _options.by_label(sigma, candidates, "sigma")
    if (errors <= 0).any():
        raise InputError(
            f"sigma must be positive, and is not for {listing(candidates[errors <= 0])}. "
            "It is a standard deviation: use a small one for nearly certain voting."
        )
    points = np.column_stack([numeric_column(table, name) for name in names])
    fitted = None
    if fit is not None:
        fitted = read_fit(fit, table, points, pd.DataFrame(places, candidates, names), distance)
        salience = fitted.salience
    saliences, mixing = _options.salience_arrays(salience, candidates, names, distance)
    spreads = _options.uncertainty_array(0 if uncertainty is None else uncertainty, table, names)
    masses, blank = weight_column(table, weights), np.isnan(points)
    lacks_traits = plain_columns(table, traits.columns).isna().any(axis=1).to_numpy()
    if fitted:
        masses, lacks_traits = fitted.weights if weights is None else masses, ~fitted.known
    reasons = exclusion_reasons(
        {
            "no placement": blank.all(axis=1),
            "a missing placement": blank.any(axis=1) & (missing == "drop"),
            "a missing or zero weight": ~(masses > 0),
            "a missing covariate": lacks_traits,
            "a missing uncertainty": (np.isnan(spreads) & ~blank).any(axis=1),
        }
    )
    used, dropped = reasons == "", count_reasons(reasons)
    doubts: list[ElectmodelsWarning] = [*dropped_warnings(dropped, "voters")]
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
    terms = fitted and jax.tree.map(lambda array: array[used], fitted.terms)
    keys = [points, answered, appeal, spreads, masses, *jax.tree.leaves(terms)]
    order = np.lexsort(np.hstack([key.reshape(len(points), -1) for key in keys]).T[::-1])
    everyone = np.concatenate([points, places])
    extent = np.column_stack([everyone.min(axis=0), everyone.max(axis=0)])
    lower, upper = _options.limit_arrays(limits, candidates, names, extent)
    return Race(
        voters=Electorate(
            points=points,
            answered=answered,
            weights=masses,
            appeal=appeal,
            salience=saliences,
            mixing=mixing,
            sigma=errors,
            logit=fitted.logit if fitted else None,
            terms=terms,
            distance=distance,
        ).by_voter(lambda array: array[order]),
        spreads=spreads[order] if spreads.any() else None,
        rows=table.index[used],
        ranks=np.argsort(order),
        candidates=candidates,
        issues=names,
        positions=places,
        lower=lower,
        upper=upper,
        dropped=dropped,
        warnings=(*doubts, *(fitted.warnings if fitted else ())),
        draws=fitted.draws if fitted else np.empty(0),
    )


def _read_positions(table: pd.DataFrame, issues: Any) -> tuple[pd.Index, pd.Index, np.ndarray]:
    table = as_table(table, "positions")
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
