"""The effects of the risk formula's terms, as odds ratios and in votes."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from electmodels.fitting._covariance import transformed_covariance
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import BASELINES, Baseline
from electmodels.models.fraud._returns import KINDS, Selection
from electmodels.models.fraud._simulation import draw, even_uniforms
from electmodels.results._estimate import draws_table, wald_table

_EFFECTS = (*(f"{kind}_odds_ratio" for kind in KINDS), "suspect_votes", "leader_share")
_POINTS = 4096
_MOST_DRAWS = 400
_NUDGE = 1e-5


def baseline_of(name: str, effects: pd.DataFrame | None) -> Baseline:
    risks = 0 if effects is None else len(effects) // len(_EFFECTS)
    return dataclasses.replace(BASELINES[name], risks=risks)


def fitted_effects(
    baseline: Baseline,
    selection: Selection,
    point: np.ndarray,
    covariance: np.ndarray,
    free: np.ndarray,
) -> pd.DataFrame | None:
    """By the delta method."""
    if not baseline.risks:
        return None
    effects = _effects(baseline, selection.units, selection.spreads)
    estimate = effects(point)
    slopes = [effects(point + step) - estimate for step in _NUDGE * np.eye(len(point))[free]]
    jacobian = np.reshape(slopes, (-1, estimate.size)).T / _NUDGE
    variances = np.diag(transformed_covariance(jacobian, covariance[np.ix_(free, free)]))
    errors = np.sqrt(np.maximum(variances, 0)).reshape(estimate.shape)
    errors[:, :2][~free[-2 * baseline.risks :].reshape(2, -1).T] = np.nan
    estimate[:, :2][:, point[:2] == 0] = np.nan
    return _table(wald_table(estimate.ravel(), errors.ravel(), _index(selection.risk_terms)))


def sampled_effects(
    baseline: Baseline, units: Units, spreads: np.ndarray, terms: Sequence[str], points: np.ndarray
) -> pd.DataFrame | None:
    """From posterior draws or resamples."""
    if not baseline.risks:
        return None
    some = points[:: -(-len(points) // _MOST_DRAWS)]
    return _table(draws_table(list(map(_effects(baseline, units, spreads), some)), _index(terms)))


def _effects(
    baseline: Baseline, units: Units, spreads: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """For each term: two log odds ratios, and the change in suspect votes and in the share.

    The change is from every unit at the term's lower value to every unit at its higher one. A term
    with more than two values goes from half a unit below its own to half a unit above.
    """
    uniforms = even_uniforms(_POINTS)
    register = np.cumsum(units.eligible)
    some = units.take(np.searchsorted(register, uniforms[0] * register[-1]))
    contrasts = []
    for number in range(len(spreads) - baseline.risks, len(spreads)):
        values, half = np.unique(units.covariates[:, number]), 0.5 / spreads[number]
        ends = np.array([some.covariates.T] * 2)
        ends[:, number] += [[-half], [half]]
        if len(values) == 2:
            ends[:, number] = values[:, None]
        contrasts.append(ends)

    def effects(point: np.ndarray) -> np.ndarray:
        local = baseline.local(point, some.covariates.T, some.shifts.T)
        absent, opposed, moved, _ = zip(
            *(draw(baseline, local, some.eligible, uniforms, kind) for kind in range(3)),
            strict=True,
        )

        def expected(covariates: np.ndarray) -> np.ndarray:
            odds = np.array([np.ones(_POINTS), *baseline.local(point, covariates)[:2]])
            away, against, votes = np.sum(
                odds / odds.sum(0) * [absent, opposed, moved], axis=(1, 2)
            )
            return np.array([votes / _POINTS * register[-1], 1 - against / (_POINTS - away)])

        logs = baseline.natural(point, spreads)[-2 * baseline.risks :].reshape(2, -1)
        return np.hstack([logs.T, [expected(high) - expected(low) for low, high in contrasts]])

    return effects


def _index(terms: Sequence[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_product([terms, _EFFECTS], names=["term", "effect"])


def _table(table: pd.DataFrame) -> pd.DataFrame:
    table = table.drop(columns="std_error")
    ratios = table.index.get_level_values("effect").str.endswith("odds_ratio")
    with np.errstate(over="ignore"):
        table.loc[ratios] = np.exp(table.loc[ratios])
    return table
