"""Predicted probabilities against the answers that were given."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from electmodels._errors import check_count, check_level
from electmodels.engine._people import People


class Answered(NamedTuple):
    """Each person's answer as a position among ``labels``, or -1, and the chances of each."""

    labels: pd.Index
    codes: np.ndarray
    chances: np.ndarray


def classification_table(people: People, answered: Answered) -> pd.DataFrame:
    labels, codes, chances = answered
    weights = people.weights * (codes >= 0)
    cells = np.zeros((len(labels) + 1, len(labels)))
    np.add.at(cells, (codes, chances.argmax(axis=1)), weights * np.sum(codes >= 0) / weights.sum())
    cells[-1] = cells.sum(axis=0)
    index = pd.Index([*labels, "total"], name="observed")
    table = pd.DataFrame(cells, index, pd.Index(list(labels), name="predicted"))
    return table.assign(share_correct=np.r_[cells.diagonal(), cells.trace()] / table.sum(axis=1))


def calibration_table(people: People, answered: Answered, bins: int, level: float) -> pd.DataFrame:
    check_count("bins", bins)
    labels, codes, chances = answered
    rows = {}
    for code in range(len(labels) == 2, len(labels)):
        # A party that was not on a voter's ballot tells nothing.
        own, is_used = chances[:, code], (codes >= 0) & (chances[:, code] > 0)
        if not is_used.any():
            continue
        edges = np.quantile(own[is_used], np.arange(1, bins) / bins, method="lower")
        places = np.searchsorted(edges, own)
        for number, place in enumerate(np.unique(places[is_used]), start=1):
            weights = people.weights * (is_used & (places == place))
            rows[labels[code], number] = (
                np.average(own, weights=weights),
                np.average(codes == code, weights=weights),
                effective_size(people, weights, codes == code),
                np.count_nonzero(weights),
            )
    predicted, observed, effective, sizes = np.transpose(list(rows.values()))
    index = pd.MultiIndex.from_tuples(rows, names=[labels.name, "bin"])
    table = clopper_pearson(observed, effective, index, level).drop(columns="std_error")
    table.insert(0, "predicted", predicted)
    return table.rename(columns={"estimate": "observed"}).assign(n=sizes.astype(int))


def effective_size(people: People, weights: np.ndarray, said: np.ndarray) -> float:
    """The simple sample with this share's variance: Kish's, or Korn and Graubard's for a design."""
    shares = weights / weights.sum()
    share = shares @ said
    if not people.design or np.ptp(1 * said[weights > 0]) == 0:
        return float(1 / np.sum(shares**2))
    variance = people.design.covariance_of_total(shares * (said - share)[None]).item()
    return float(share * (1 - share) / variance if variance > 1e-20 else 1 / np.sum(shares**2))


def clopper_pearson(
    shares: ArrayLike, size: np.ndarray | float, index: pd.Index, level: float
) -> pd.DataFrame:
    check_level(level)
    shares, tail = np.clip(np.asarray(shares, float), 0, 1), (1 - level) / 2
    hits, misses = shares * size, (1 - shares) * size
    columns = {
        "estimate": shares,
        "std_error": np.sqrt(shares * (1 - shares) / np.maximum(size, 1)),
        "lower": np.where(hits > 0, betaincinv(hits, misses + 1, tail), 0.0),
        "upper": np.where(misses > 0, betaincinv(hits + 1, misses, 1 - tail), 1.0),
    }
    return pd.DataFrame(columns, index)
