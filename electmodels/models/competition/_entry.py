"""Spatial competition for recipes and the demo."""

from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_count
from electmodels.data._columns import matched_columns, require_columns
from electmodels.models._catalogue import Demo, Entry, against_truth
from electmodels.models.competition._model import SpatialCompetition
from electmodels.results._estimate import wald_table

_ISSUES = ["economy", "society"]
_PAPER_SIGMA = 0.02**0.5


def build(
    table: pd.DataFrame,
    *,
    positions: pd.DataFrame | dict[str, list[float]] | None = None,
    candidate: str = "candidate",
    issues: list[str] | None = None,
    candidates: list[str] | None = None,
    own: str = "self_{issue}",
    perceived: str = "{candidate}_{issue}",
    average: str = "mode",
    entrant: str | None = None,
    sigma: float | dict[str, float] = 0.5,
    distance: str = "euclidean",
    salience: dict[str, float] | list[list[float]] | None = None,
    valence: dict[str, float] | None = None,
    covariates: dict[str, dict[str, float]] | None = None,
    weights: str | None = None,
    uncertainty: float | str | dict[str, float | str] | None = None,
    limits: list[float] | dict[str, list[float] | dict[str, list[float]]] | None = None,
    missing: str = "drop",
) -> SpatialCompetition:
    """The positions are a table with a ``candidate`` column, lists by candidate in the order of
    ``issues``, or, given ``candidates``, the survey's own placements of them."""
    if (positions is None) == (candidates is None):
        raise InputError("Give either positions, or the candidates whom the respondents placed.")
    if isinstance(positions, pd.DataFrame):
        named = matched_columns(positions, [candidate])
        require_columns(named, [candidate])
        is_issue = [name for name in positions if not positions[name].equals(named[candidate])]
        places = positions[is_issue].set_axis(named[candidate])
    elif issues is None:
        raise InputError("Name the issues.")
    elif positions is not None:
        if any(len(place) != len(issues) for place in positions.values()):
            raise InputError(f"Each position needs one number for each of {len(issues)} issues.")
        places = pd.DataFrame.from_dict(positions, orient="index", columns=issues)
    else:
        table, places = SpatialCompetition.placements(
            table,
            issues=issues,
            candidates=candidates or [],
            own=own,
            perceived=perceived,
            average=average,
            entrant=entrant,
            keep=[name for name in table.columns if name not in issues],
        )
    return SpatialCompetition(
        table,
        places,
        sigma,
        distance=distance,
        salience=salience,
        valence=valence,
        covariates=covariates,
        weights=weights,
        uncertainty=uncertainty,
        limits=limits,
        missing=missing,
        issues=issues or list(places.columns),
    )


def simulate(*, seed: int = 0, voters: int = 100) -> dict[str, pd.DataFrame]:
    """The paper's illustration: two camps of voters, and two moderates with opposed positions."""
    check_count("voters", voters)
    rng = np.random.default_rng(seed)
    is_left = rng.random((voters, 1)) < 0.55
    points = rng.beta(np.where(is_left, 2, 7), np.where(is_left, 7, 2), (voters, 2))
    positions = pd.DataFrame([[0.4, 0.6], [0.6, 0.4], [0.5, 0.5]], columns=_ISSUES)
    positions.insert(0, "candidate", ["Liberal", "Labour", "Challenger"])
    return {"data": pd.DataFrame(points, columns=_ISSUES), "positions": positions}


def demo(seed: int) -> Demo:
    def race(voters: pd.DataFrame) -> SpatialCompetition:
        options: dict[str, Any] = {"sigma": _PAPER_SIGMA, "limits": [0.0, 1.0], "weights": "weight"}
        return build(voters, positions=tables["positions"], **options)

    tables = simulate(seed=seed, voters=1000)
    survey, everyone = tables["data"], simulate(seed=seed + 1, voters=30_000)["data"]
    # Most of a survey's error is in the size of its camps, and it moves all three shares at once.
    is_left, left = survey.sum(axis=1) < 1, np.mean(everyone.sum(axis=1) < 1)
    weights = np.where(is_left, left / is_left.mean(), (1 - left) / (1 - is_left.mean()))
    best = race(survey.assign(weight=weights)).best_response(starts=16, seed=seed)
    shares = best.summary()
    names = [f"share of {name}" for name in shares.index]
    truth = race(everyone.assign(weight=1.0)).vote_shares(best.positions)
    comparison = against_truth(
        wald_table(shares["share"], shares["std_error"], names), truth.set_axis(names)
    )
    description = (
        "A challenger picks a position against two moderates, from a survey of 1,000 voters that "
        "is weighted to the true sizes of two camps. The intervals take no credit for that, so "
        "they are cautious. The truth is the vote there among 30,000 others."
    )
    return Demo(description, best, comparison)


ENTRY = Entry(
    question="Where should a candidate stand to win the most votes?",
    build=build,
    methods={
        "best_response": SpatialCompetition.best_response,
        "equilibrium": SpatialCompetition.equilibrium,
        "sample": SpatialCompetition.sample,
    },
    simulate=simulate,
    demo=demo,
)
