"""The rule that turns the evidence into a verdict, and the clean elections that set its bars."""

import json
from importlib import resources
from typing import NamedTuple

import numpy as np
import pandas as pd

from electmodels.forensics._ladder import LIKE_PLACES, NEIGHBOURS, SMALL_STATION
from electmodels.forensics._stations import Stations

ORDINARY, UNCLEAR, ANOMALOUS = "ordinary", "unclear", "anomalous"
CLEAN_FILE = "clean_elections.json"
FEWEST_STATIONS = 200
_GROSS_MISFIT = 0.08
_LEAST_THIRD_OPTION = 0.02  # of the valid votes
_LARGEST_LOCAL_AREA = 300


class Bars(NamedTuple):
    """The shares of valid votes, and the z of the integer test, above which a verdict changes."""

    unclear_share: float
    anomalous_share: float
    unclear_z: float
    anomalous_z: float


class Grounds(NamedTuple):
    """What the returns give to go on.

    Attributes:
        has_rivals: The rivals' votes divide enough to tell kinds of places apart.
        has_neighbours: Most stations share a small area with others.
        has_large_stations: Most votes are at stations that are not tiny.
    """

    stations: int
    has_rivals: bool
    has_neighbours: bool
    has_large_stations: bool


class Judgement(NamedTuple):
    """``drivers`` holds the rungs that set the verdict, "integers", or "few_stations"."""

    verdict: str
    drivers: tuple[str, ...]
    fraud_share: float


def clean_elections() -> pd.DataFrame:
    """The audits of undisputed elections, as ``studies.forensics_verdicts`` wrote them."""
    text = resources.files(__package__).joinpath(CLEAN_FILE).read_text("utf-8")
    return pd.DataFrame(json.loads(text))


def bars_from(clean: pd.DataFrame) -> Bars:
    """Wide margins over the worst clean election, since the next one may be worse."""
    share, z = clean[[LIKE_PLACES, NEIGHBOURS]].max(axis=None), clean["integer_z"].max()
    return Bars(float(4 * share), float(8 * share), float(z + 1), float(z + 2))


def grounds_of(stations: Stations) -> Grounds:
    rivals = stations.rivals.sum(axis=0)
    has_rivals = rivals.sum() - rivals.max() >= _LEAST_THIRD_OPTION * stations.units.valid.sum()
    sizes = (np.bincount(level)[level] for level in stations.levels)
    has_neighbours = any(2 <= np.median(size) <= _LARGEST_LOCAL_AREA for size in sizes)
    eligible, valid = stations.units[:2]
    are_large = np.average(eligible >= SMALL_STATION, weights=valid) > 0.5
    return Grounds(len(valid), bool(has_rivals), has_neighbours, bool(are_large))


def anomalous_share(bars: Bars, grounds: Grounds) -> float:
    """The less there is to tell places apart, the more of the pattern can be geography."""
    are_enough = grounds.stations >= FEWEST_STATIONS and grounds.has_large_stations
    if not (are_enough and (grounds.has_neighbours or grounds.has_rivals)):
        return np.inf
    return bars.anomalous_share * (1 if grounds.has_neighbours else 2)


def covers_whole_areas(ladder: pd.DataFrame, bars: Bars) -> bool:
    """Whether like places show a pattern that is clearly larger than neighbours do."""
    wider = ladder.loc[LIKE_PLACES]
    return wider["fraud_share"] > bars.unclear_share and wider["lower"] > ladder["upper"].iloc[-1]


def judge(ladder: pd.DataFrame, integer_z: float, grounds: Grounds, bars: Bars) -> Judgement:
    last = ladder.iloc[-1]
    share, bar = float(last["fraud_share"]), anomalous_share(bars, grounds)
    is_credible = last["fits"] or last["misfit"] <= _GROSS_MISFIT
    strong = {
        ladder.index[-1]: share > bar and last["lower"] > bars.unclear_share and is_credible,
        "integers": integer_z > bars.anomalous_z,
    }
    weak = (ladder["fraud_share"].iloc[1:] > bars.unclear_share).to_dict() | {
        "integers": integer_z > bars.unclear_z,
        "few_stations": grounds.stations < FEWEST_STATIONS,
    }
    if any(strong.values()):
        return Judgement(ANOMALOUS, tuple(name for name in strong if strong[name]), share)
    # A baseline that has little to go on, and is far from fitting, supports no figure. Nor do tiny
    # stations.
    is_informed = grounds.has_rivals and grounds.has_neighbours
    if not ((is_credible or is_informed) and grounds.has_large_stations):
        share = 0.0
    drivers = tuple(name for name in weak if weak[name])
    return Judgement(UNCLEAR if drivers else ORDINARY, drivers, share)
