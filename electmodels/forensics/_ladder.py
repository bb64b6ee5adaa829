"""The fraud mixture under three honest baselines, each more local than the last."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from electmodels.fitting._covariance import invert_information
from electmodels.forensics._centres import Expectation, likeness
from electmodels.forensics._neighbours import renumbered
from electmodels.forensics._stations import Stations
from electmodels.models.fraud._parts import (
    BASELINES,
    DEFAULT_STARTS,
    FEWEST_UNITS,
    FINE,
    ROUGH,
    Adequacy,
    Estimator,
    Likelihood,
    Selection,
    UnitResults,
    Units,
    adequacy,
    fitted_effects,
    moved,
    moved_covariance,
)

POOLED, LIKE_PLACES, NEIGHBOURS = "pooled", "like_places", "neighbours"
_BASELINE = BASELINES["robust"]
SMALL_STATION = 100
_SAMPLE = 8192
_ROUNDS = 2
# Areas are all tested against one kind of fraud, so that the test exists where none was fitted.
_ALTERNATIVE = (0.15, 0.01, np.log(1.5), np.log(0.35))


class Scores(NamedTuple):
    """What one baseline says of each station.

    Attributes:
        variance: Of its suspect votes, given the parameters.
        evidence: The log of how much likelier its counts are with fraud than without.
    """

    p_fraud: np.ndarray
    manufactured: np.ndarray
    stolen: np.ndarray
    variance: np.ndarray
    evidence: np.ndarray


class Rung(NamedTuple):
    """``parameter_error`` is the sd, in votes, that the parameters' doubt gives the total."""

    name: str
    scores: Scores
    parameter_error: float
    adequacy: Adequacy
    converged: bool
    risk_effects: pd.DataFrame | None = None


def rungs(stations: Stations) -> Iterator[Rung]:
    """Call this in float64."""
    yield _rung(POOLED, stations.units, None)
    # Where the leader has no votes it has gained none, and often did not stand.
    stood = stations.units.leader > 0
    stood |= stood.sum() < FEWEST_UNITS
    units, areas = stations.units.take(stood), [renumbered(each[stood]) for each in stations.levels]
    features, observed = likeness(units.eligible, stations.rivals[stood]), _BASELINE.observed(units)
    expected: Sequence[Expectation | None] = [None, None]
    centres = np.median(observed, axis=1, keepdims=True)
    for name, levels in [(LIKE_PLACES, []), (NEIGHBOURS, areas)]:
        if name == NEIGHBOURS and not levels:
            return
        parts = zip(observed, _counting_noise(units.eligible, centres), expected, strict=True)
        expected = [Expectation(y, noise, features, levels, start) for y, noise, start in parts]
        local, near = _without_suspects(units, expected)
        rung = _rung(name, local, near)
        if stations.risks.size and (levels or not areas):
            effects = _risk_effects(
                stations.selection, local._replace(covariates=stations.risks[stood])
            )
            rung = rung._replace(risk_effects=effects)
        scores = np.zeros((len(rung.scores), len(stood)))
        scores[:, stood] = rung.scores
        yield rung._replace(scores=Scores(*scores))
        centres = np.array([each.centre for each in expected])


def _counting_noise(eligible: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The binomial variance of the two logits, from nothing that fraud at the station changes."""
    turnout, share = np.clip(expit(centres), 0.01, 0.99)
    return 1 / (eligible * turnout * np.array([1 - turnout, share * (1 - share)]) + 0.25)


def _without_suspects(
    units: Units, expected: Sequence[Expectation]
) -> tuple[Units, np.ndarray | None]:
    """Fit, take the suspect votes out, and learn the centres again from what is left."""
    point, observed = None, _BASELINE.observed(units)
    for _ in range(_ROUNDS):
        local = _centred(units, expected)
        point = _estimator(local).rough_maximum(DEFAULT_STARTS, point).position
        results, _ = Likelihood(_BASELINE, local).evaluate(point, ROUGH)
        votes = moved(units, results)
        rest = np.maximum(units.leader - votes.sum(axis=0), 0)
        honest = _BASELINE.observed(units._replace(valid=units.valid - votes[0], leader=rest))
        for each, *values in zip(expected, honest, observed, strict=True):
            each.update(values[0], values[1], _suspicion(results))
    return _centred(units, expected), point


def _centred(units: Units, expected: Sequence[Expectation]) -> Units:
    variances = np.array([each.spread**2 for each in expected])
    # The mixture adds the noise of small stations by itself.
    log_scales = np.log(np.maximum(variances - 4 / units.eligible, variances / 4)) / 2
    offsets = np.vstack([[each.centre for each in expected], log_scales]).T
    return units._replace(offsets=offsets - np.median(offsets, axis=0))


def _risk_effects(selection: Selection, units: Units) -> pd.DataFrame | None:
    """The mixture once more, with the risk formula. The verdict does not depend on it."""
    baseline = selection.adapted(_BASELINE)
    estimator = Estimator(baseline, _without_tiny(units), prior=True)
    maximum, (free, information, _) = estimator.confirmed(estimator.maximum(DEFAULT_STARTS))
    covariance, _ = invert_information(information, [""] * len(free), free)
    selection = dataclasses.replace(selection, units=units)
    return fitted_effects(baseline, selection, maximum.point, covariance, free)


def _without_tiny(units: Units) -> Units:
    """The logits of small counts are skewed, as fraud skews them."""
    return units.take(units.eligible >= min(SMALL_STATION, np.median(units.eligible)))


def _estimator(units: Units) -> Estimator:
    """A weighted sample that favours odd stations sets the parameters of a large election."""
    units = units if units.offsets is None else _without_tiny(units)
    if len(units.valid) > _SAMPLE:
        gaps = _BASELINE.less_offsets(units)
        gaps = np.abs(gaps - np.median(gaps, axis=1, keepdims=True))
        gaps /= 1.48 * np.median(gaps, axis=1, keepdims=True) + 1e-3
        units = units.sample(2 + np.minimum(np.sum(gaps**2, axis=0), 20), _SAMPLE)
    return Estimator(_BASELINE, units, prior=True)


def _rung(name: str, units: Units, near: np.ndarray | None) -> Rung:
    estimator, whole = _estimator(units), Likelihood(_BASELINE, units)
    end = estimator.rough_maximum(DEFAULT_STARTS, near)
    point = end.position
    results, _ = whole.evaluate(point, FINE)
    against, _ = whole.evaluate(np.r_[_ALTERNATIVE, point[4:]], ROUGH)
    chance = np.clip(_suspicion(against), 1e-12, 1 - 1e-12)
    evidence = np.log(chance / (1 - chance) / sum(_ALTERNATIVE[:2]))
    variance = np.maximum([1, 1, 2] @ moved_covariance(units, results), 0)
    scores = Scores._make([_suspicion(results), *moved(units, results), variance, evidence])
    fit = adequacy(_BASELINE, point, units)
    return Rung(name, scores, _parameter_error(estimator, point), fit, bool(end.promised < 1))


def _suspicion(results: UnitResults) -> np.ndarray:
    return np.minimum(results.p_incremental + results.p_extreme, 1)


def _parameter_error(estimator: Estimator, point: np.ndarray) -> float:
    """By the delta method, with a sandwich that also counts the error of sampling stations."""
    weight = estimator.units.weight
    point = estimator.off_zero(point)
    free = estimator.free(point)
    _, information, slopes = estimator.likelihood.curvature(point, free, ROUGH)
    scores = estimator.likelihood.evaluate(point, ROUGH)[1][free]
    information = (information + np.diag(estimator.prior.precision))[np.ix_(free, free)]
    outer = (scores * weight) @ scores.T + np.diag(estimator.prior.precision[free])
    if np.linalg.eigvalsh(information).min() <= 0:
        information = outer
    pull = np.linalg.solve(information, slopes.sum(axis=0)[free])
    return float(np.sqrt(pull @ outer @ pull + (pull @ scores) ** 2 @ (weight * (weight - 1))))
