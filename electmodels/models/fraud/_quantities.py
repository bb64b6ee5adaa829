"""Fraudulent votes: by unit, in total, and as the paper counts them."""

import numpy as np
import pandas as pd

from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import Baseline
from electmodels.models.fraud._density import UnitResults
from electmodels.models.fraud._simulation import draw, even_uniforms

UNIT_RESULTS = (
    "p_none",
    "p_incremental",
    "p_extreme",
    "fraud_votes",
    "manufactured_votes",
    "stolen_votes",
)
TOTALS = (
    "fraud_votes",
    "manufactured_votes",
    "stolen_votes",
    "fraud_share",
    "leader_share_without_fraud",
)
_PAPER_POINTS = 1 << 16


def moved(units: Units, results: UnitResults) -> np.ndarray:
    """Each unit's expected manufactured and stolen votes, as two rows."""
    return np.array([results.manufactured, results.stolen]) * _register(units)


def moved_covariance(units: Units, results: UnitResults) -> np.ndarray:
    """What the counts leave unknown about those votes: two variances and a covariance, as rows."""
    spreads = [
        results.manufactured_squared - results.manufactured**2,
        results.stolen_squared - results.stolen**2,
        results.manufactured_times_stolen - results.manufactured * results.stolen,
    ]
    return np.array(spreads) * _register(units) ** 2


def votes_covariance(
    units: Units, results: UnitResults, of_parameters: np.ndarray, point: np.ndarray
) -> np.ndarray:
    """Of all manufactured and all stolen votes. With both components dropped it is unknown."""
    manufactured, stolen, both = moved_covariance(units, results).sum(axis=1)
    return of_parameters + ([[manufactured, both], [both, stolen]] if point[:2].any() else np.nan)


def _register(units: Units) -> np.ndarray:
    """The register, less the leader's added half vote, so that no more than its votes can move."""
    return (units.eligible + 1.5) * units.leader / (units.leader + 0.5)


def unit_results(units: Units, results: UnitResults) -> np.ndarray:
    """The rows of UNIT_RESULTS."""
    votes = moved(units, results)
    none = np.maximum(1 - results.p_incremental - results.p_extreme, 0)
    fraud = np.minimum([results.p_incremental, results.p_extreme], 1)
    return np.array([none, *fraud, votes.sum(axis=0), *votes])


def totals(manufactured: np.ndarray, stolen: np.ndarray, valid: float, leader: float) -> np.ndarray:
    """The rows of TOTALS. Manufactured votes leave the valid votes, and stolen ones stay."""
    fraud = manufactured + stolen
    honest_share = (leader - fraud) / (valid - manufactured)
    return np.array([fraud, manufactured, stolen, fraud / valid, honest_share])


def paper_magnitudes(
    baseline: Baseline, point: np.ndarray, units: Units, probabilities: np.ndarray
) -> pd.Series:
    """Each component's unconditional mean of moved votes, times the registers that it affects."""
    uniforms = even_uniforms(_PAPER_POINTS)
    order = units.canonical_order()
    votes = []
    for component, probability in enumerate(probabilities, start=1):
        affected = np.cumsum((units.eligible * probability)[order])
        some = units.take(order[np.searchsorted(affected, uniforms[0] * affected[-1])])
        local = baseline.local(point, some.covariates.T)
        drawn = draw(baseline, local, some.eligible, uniforms, component)
        votes.append(affected[-1] * drawn.moved.mean())
    values = [*votes, *np.divide(votes, units.valid.sum())]
    return pd.Series(values, ["M_i", "M_e", "p_i", "p_e"], name="estimate")
