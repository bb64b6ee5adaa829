"""The table of tests that need no honest baseline, and the test for clusters on the map."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtr

from electmodels.forensics._integers import FEWEST_VOTERS, integer_tests
from electmodels.forensics._stations import Stations

Test = tuple[float, float, float]  # the statistic, its expected value, and z
HEAP_Z = 4.0
CLUSTERING = "spatial_clustering"
_HEAP_WIDTHS = (0.01, 0.05)
_ONE_SIDED = ("integer_", "heap_", CLUSTERING)
_MOST_PARTIES = 10
_NEAREST, _SHUFFLES = 8, 199
_SECOND_DIGITS = np.log10(1 + 1 / np.arange(10, 100)).reshape(9, 10).sum(axis=0)


def evidence(stations: Stations, p_fraud: np.ndarray) -> pd.DataFrame:
    eligible, valid, leader = stations.units[:3]
    votes, name = stations.votes[stations.rows, :-1], stations.selection.leader
    largest = np.argsort(-votes.sum(axis=0), kind="stable")[:_MOST_PARTIES]
    parties = {name: leader} | {stations.parties[n]: votes[:, n] for n in largest}
    tests = integer_tests(eligible, stations.ballots, valid, parties, name)
    large = eligible >= FEWEST_VOTERS
    for what, part, total in [("turnout", stations.ballots, eligible), ("share", leader, valid)]:
        tests[f"heap_{what}"] = _heap((part / total)[large])
        tests |= {f"{test}_{what}": row for test, row in _toolkit(part, total).items()}
    positions = stations.positions[stations.rows]
    placed = ~np.isnan(positions[:, 0])
    if placed.sum() > 2 * _NEAREST:
        tests[CLUSTERING] = _clustering(positions[placed], p_fraud[placed])
    table = pd.DataFrame(
        tests.values(), pd.Index(tests, name="test"), ["statistic", "expected", "z"]
    )
    z = table["z"].to_numpy()
    one_sided = table.index.str.startswith(_ONE_SIDED)
    return table.assign(p_value=np.where(one_sided, ndtr(-z), 2 * ndtr(-np.abs(z))))


def _heap(rates: np.ndarray) -> Test:
    """Stations in the last band before 100%, against the band below, which should hold more."""
    tests = []
    for width in _HEAP_WIDTHS:
        top, below = np.sum(rates > 1 - width), np.sum(np.abs(rates - 1 + 1.5 * width) < width / 2)
        # Where most stations lie near 100%, as under compulsory voting, that is no heap.
        is_tail = np.sum(rates > 1 - 2 * width) < len(rates) / 2
        z = (top - below) / max(top + below, 1) ** 0.5 if is_tail else np.nan
        tests.append((float(top), float(below), float(z)))
    return max(tests, key=lambda test: np.nan_to_num(test[2], nan=-np.inf))


def _toolkit(counts: np.ndarray, totals: np.ndarray) -> dict[str, Test]:
    """The statistics of Hicken and Mebane's Election Forensics Toolkit."""
    percent, long = 100 * counts / totals, counts[counts >= 10]
    second = long // 10 ** np.floor(np.log10(long) - 1 + 1e-12) % 10
    standard = (percent - percent.mean()) / max(percent.std(), 1e-12)
    mean = _SECOND_DIGITS @ np.arange(10)
    return {
        "last_digit": _mean(counts % 10, 4.5, 8.25),
        "second_digit": _mean(second, mean, _SECOND_DIGITS @ (np.arange(10) - mean) ** 2),
        "count_ends_in_0_or_5": _mean(counts % 5 == 0, 0.2, 0.16),
        "percent_ends_in_0_or_5": _mean(np.round(percent) % 5 == 0, 0.2, 0.16),
        "skewness": _mean(standard**3, 0, 6),
        "kurtosis": _mean(standard**4, 3, 24),
    }


def _mean(values: np.ndarray, expected: float, variance: float) -> Test:
    mean = float(values.mean()) if len(values) else np.nan
    return mean, expected, (mean - expected) * (len(values) / variance) ** 0.5


def _clustering(positions: np.ndarray, p_fraud: np.ndarray) -> Test:
    """Moran's I over each station's nearest others, against shuffles of the stations."""
    north, east = np.radians(positions.T)
    points = np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    generator = np.random.default_rng(0)
    # Stations in one building must not find their nearest by their order, which follows votes.
    points += generator.normal(0, 1e-9, points.shape)
    nearest = KDTree(points).query(points, _NEAREST + 1)[1][:, 1:]
    if p_fraud.std() < 1e-9:
        return np.nan, 0.0, np.nan
    standard = (p_fraud - p_fraud.mean()) / p_fraud.std()
    orders = (generator.permutation(standard) if n else standard for n in range(_SHUFFLES + 1))
    seen, *shuffled = (np.mean(values @ values[nearest]) / len(values) for values in orders)
    return (
        float(seen),
        float(np.mean(shuffled)),
        float((seen - np.mean(shuffled)) / np.std(shuffled)),
    )
