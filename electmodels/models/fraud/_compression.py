"""A few hundred weighted units whose likelihood is that of a hundred thousand.

As functions of the parameters, the units' log-likelihoods are smooth and much alike. Weights that
reproduce the whole table's value, gradient and fraudulent votes at some probe points therefore
also do so between them. This is a survey's calibration of weights, with probes for margins.
"""

from typing import NamedTuple

import numpy as np

from electmodels._runtime import in_parallel
from electmodels._types import Array
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._density import UnitResults
from electmodels.models.fraud._kernel import Likelihood
from electmodels.models.fraud._quantities import moved, moved_covariance, unit_results

_SLACK = 0.02  # how far a margin may be missed, in log-likelihood or in standard deviations
_PARTS = 4  # for the threads; fixed, so that sums round alike on every machine
LOGLIK, MOMENTS, SCORES = 0, slice(1, 6), slice(6, None)


class Survey(NamedTuple):
    """Exact passes over some units.

    Attributes:
        totals: For each point, the log-likelihood, the means and covariances of manufactured and
            stolen votes, and the local scores.
        unit_means: Each unit's results, averaged over the points.
        swing: How much each unit's log-likelihood changes between the points.
    """

    points: np.ndarray
    totals: np.ndarray
    unit_means: np.ndarray
    swing: np.ndarray


class Tilt(NamedTuple):
    """A quadratic that is added to the weighted log-likelihood."""

    centre: np.ndarray
    gradient: np.ndarray
    information: np.ndarray

    def at(self, point: Array) -> Array:
        offset = point - self.centre
        return offset @ (self.gradient - self.information @ offset / 2)


def no_tilt(size: int) -> Tilt:
    return Tilt(np.zeros(size), np.zeros(size), np.zeros((size, size)))


def survey(likelihood: Likelihood, points: np.ndarray) -> Survey:
    units = likelihood.units

    def passes(some: np.ndarray) -> tuple[np.ndarray, ...]:
        totals, sums = [], 0.0
        for point in some:
            results, scores = likelihood.evaluate(point)
            totals.append(_features(units, results, scores) @ units.weight)
            sums += np.vstack([results.loglik, results.loglik**2, unit_results(units, results)])
        return np.array(totals), np.asarray(sums)

    parts = np.array_split(points, min(len(points), _PARTS))
    totals, sums = zip(*in_parallel(passes, parts), strict=True)
    mean, square, *unit_means = np.sum(sums, axis=0) / len(points)
    swing = np.sqrt(np.maximum(square - mean**2, 0))
    return Survey(points, np.vstack(totals), np.array(unit_means), swing)


def compressed(
    whole: Likelihood, probes: Survey, size: int, groups: int
) -> tuple[Likelihood, Tilt]:
    """About ``size`` units, weighted to match the whole at the probes.

    The weights also make up for the error of a rougher rule, with fewer ``groups`` of nodes.
    """
    baseline, terms = whole.baseline, whole.units.covariates.shape[1]
    rarity = np.sum(whole.units.covariates**2, axis=1) / max(terms, 1)
    units = whole.units.sample(0.5 + probes.swing / probes.swing.mean() + rarity, size)
    unweighted = Likelihood(baseline, units, groups)
    features = np.array([_features(units, *unweighted.evaluate(point)) for point in probes.points])
    totals = probes.totals.copy()
    for values in (features, totals):  # a constant in the log-likelihood changes nothing
        values[:, LOGLIK] -= values[:, LOGLIK].mean(axis=0)

    scale = np.ones(totals.shape[1])
    scale[MOMENTS] = 1 / (
        totals[:, MOMENTS].std(axis=0) + 1e-3 * np.abs(totals[:, MOMENTS]).mean(0) + 1
    )
    scale[SCORES] = probes.points[:, : baseline.size].std(axis=0)
    margins = (features * scale[:, None]).reshape(-1, len(units.weight)) * units.weight
    missed = (totals * scale).ravel() - margins.sum(axis=1)
    left, values, right = np.linalg.svd(margins, full_matrices=False)
    change = (missed @ left * values / (values**2 + _SLACK**2)) @ right
    sample = Likelihood(baseline, units._replace(weight=units.weight * (1 + change)), groups)
    if not terms:
        return sample, no_tilt(baseline.size)
    # There can be more covariate effects than margins could pin. Their part is nearly quadratic.
    centre = probes.points.mean(axis=0)
    everything = np.ones(len(centre), bool)
    exact, rough = (part.curvature(centre, everything)[:2] for part in (whole, sample))
    return sample, Tilt(centre, exact[0] - rough[0], exact[1] - rough[1])


def _features(units: Units, results: UnitResults, scores: np.ndarray) -> np.ndarray:
    votes = moved(units, results), moved_covariance(units, results)
    return np.vstack([results.loglik, *votes, scores])
