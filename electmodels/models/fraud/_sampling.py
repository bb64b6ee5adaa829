"""From units to a ``FraudPosterior``."""

from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtr

from electmodels._errors import InputError, SamplingWarning
from electmodels._runtime import in_parallel
from electmodels.engine._sampling import Request, draw
from electmodels.fitting._covariance import normal_draws
from electmodels.models.fraud import _quantities
from electmodels.models.fraud._adequacy import misfit_warnings
from electmodels.models.fraud._baselines import EFFECT_SITES, ODDS, Baseline
from electmodels.models.fraud._compression import (
    LOGLIK,
    MOMENTS,
    Survey,
    compressed,
    no_tilt,
    survey,
)
from electmodels.models.fraud._estimation import Estimator
from electmodels.models.fraud._kernel import BLOCK, FINE, ROUGH
from electmodels.models.fraud._problem import Inputs, normal_approximation, points_at, problem_of
from electmodels.models.fraud._results import FraudPosterior
from electmodels.models.fraud._returns import Selection
from electmodels.models.fraud._risk import sampled_effects
from electmodels.models.fraud._simulation import simulated
from electmodels.models.fraud._wording import MODEL
from electmodels.results._posterior import posterior_fields
from electmodels.samplers._target import Chains

MOST_EXACT = 768
_SAMPLE_SIZE, _SIZE_WITH_TERMS = 192, 256
_PROBES = 16
_ROUNDS = 3
# An error of this sd in the log density moves a posterior mean by at most about as many sds.
_ACCEPTED_ERROR = 0.1
_MOST_CELLS = 200_000_000


def sample_selection(baseline: Baseline, selection: Selection, request: Request) -> FraudPosterior:
    units, shape = selection.units, (request.settings.chains, request.settings.draws)
    keeps_units = request.log_likelihood or request.predictive
    if keeps_units and len(units.valid) * np.prod(shape) > _MOST_CELLS:
        raise InputError(
            f"log_likelihood and predictive keep a value for every unit at every draw, and at most "
            f"{_MOST_CELLS:,} fit in memory. Take fewer draws or units."
        )
    estimator = Estimator.of(baseline, selection, True, request.priors)
    baseline = estimator.baseline
    chains, at_draws, error = _run(estimator, request)
    points = at_draws.points

    generator = np.random.default_rng([request.settings.seed, 1])
    manufactured, stolen = _realised_votes(at_draws.totals[:, MOMENTS], generator)
    totals = _quantities.totals(manufactured, stolen, units.valid.sum(), units.leader.sum())
    natural = baseline.natural(points.T, selection.spreads)
    draws = dict(zip((c.name for c in baseline.coordinates), natural, strict=False))
    for coordinate, coefficients, _ in baseline.effects(len(selection.spreads)):
        draws[EFFECT_SITES[coordinate]] = natural[coefficients].T
    draws |= dict(zip(_quantities.TOTALS, totals, strict=True))

    groups: dict[str, dict[str, Any]] = {"log_likelihood": {}, "posterior_predictive": {}}
    if request.log_likelihood:
        rows = in_parallel(lambda point: estimator.likelihood.evaluate(point)[0].loglik, points)  # type: ignore[arg-type]
        groups["log_likelihood"]["shares"] = np.array(list(rows))
    if request.predictive:
        elections = np.array([simulated(baseline, p, units, generator)[0][1:3] for p in points])
        groups["posterior_predictive"] = {"valid": elections[:, 0], "leader": elections[:, 1]}

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(*shape, *values.shape[1:])

    median = np.median(points, axis=0)
    doubts = [*selection.warnings, *misfit_warnings(baseline, median, units), *chains.warnings]
    if not error <= _ACCEPTED_ERROR:
        doubts.append(
            SamplingWarning(
                f"The chains ran on an approximate likelihood whose error has sd {error:.2g}, "
                "so the posterior may be off by as many sds. Sample the districts apart."
            )
        )
    counts = {"valid": units.valid, "leader": units.leader}
    labels = selection.index[np.sort(selection.used)]
    return FraudPosterior(
        model=MODEL,
        sampler=request.sampler,
        baseline=baseline.name,
        leader=selection.leader,
        units=selection.table(at_draws.unit_means),
        approximation_error=error,
        _point=median,
        _covariates=selection.in_table_order(units.covariates.T).T,
        risk_effects=sampled_effects(
            baseline, units, selection.spreads, selection.risk_terms, points
        ),
        dropped=selection.dropped,
        **posterior_fields(
            {name: by_chain(values) for name, values in draws.items()},
            sample_stats=chains.stats,
            dims={name: ["unit"] for name in ("shares", *counts)}
            | {name: ["risk_term" if n in ODDS else "term"] for n, name in EFFECT_SITES.items()},
            coords={"term": selection.terms, "risk_term": selection.risk_terms}
            | ({"unit": labels} if labels.is_unique else {}),
            warnings=doubts,
            observed_data={name: selection.in_table_order(v) for name, v in counts.items()},
            **{
                group: {name: by_chain(selection.in_table_order(v)) for name, v in values.items()}
                for group, values in groups.items()
            },
        ),
    )


def _run(estimator: Estimator, request: Request) -> tuple[Chains, Survey, float]:
    """The chains, what holds at each draw, and the sd of the error in the log-likelihood."""
    whole, count = estimator.likelihood, len(estimator.units.weight)
    mode = normal_approximation(estimator)
    start = mode.position
    terms, groups = estimator.units.covariates.shape[1], ROUGH
    size = _SIZE_WITH_TERMS + 8 * terms if terms else _SAMPLE_SIZE
    if count > max(size, MOST_EXACT):
        wide = normal_draws(
            start, 2 * np.linalg.inv(mode.information), _PROBES, request.settings.seed
        )
        probes = survey(whole, points_at(estimator, wide))
    for rounds_left in reversed(range(_ROUNDS)):
        exact = count <= max(size, MOST_EXACT)
        used, tilt = (
            (whole, no_tilt(len(start))) if exact else compressed(whole, probes, size, groups)
        )
        padded = used.units.padded(-(-max(size, MOST_EXACT) // BLOCK) * BLOCK)
        problem = problem_of(estimator, Inputs(padded, tilt, np.asarray(used.groups)))
        chains = draw(problem, request, mode)
        points = points_at(estimator, chains.positions.reshape(-1, len(start)))
        if exact:
            return chains, survey(whole, points), 0.0

        # The check is on draws, which the weights were not fitted to.
        checked = np.unique(np.linspace(0, len(points) - 1, _PROBES).astype(int))
        check = survey(whole, points[checked])
        gaps = check.totals - survey(used, check.points).totals
        error = float(np.std(gaps[:, LOGLIK] - [tilt.at(p) for p in check.points], ddof=1))
        if error <= _ACCEPTED_ERROR or not rounds_left:
            break
        joined = np.vstack([probes.points, check.points]), np.vstack([probes.totals, check.totals])
        probes = Survey(*joined, check.unit_means, check.swing + probes.swing)
        size, groups = 2 * size, FINE
    totals = survey(used, points).totals + gaps.mean(axis=0)
    return chains, Survey(points, totals, check.unit_means, check.swing), error


def _realised_votes(moments: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Manufactured and stolen votes at each draw, given their means and covariances there.

    Each is a sum over units that cannot be negative, so it is drawn from a Gamma distribution.
    """
    means, variances = np.maximum(moments.T[:2], 1e-12), np.maximum(moments.T[2:4], 1e-12)
    correlation = np.clip(moments[:, 4] / np.sqrt(variances.prod(axis=0)), -1, 1)
    first, other = generator.standard_normal(means.shape)
    normal = np.array([first, correlation * first + np.sqrt(1 - correlation**2) * other])
    return gammaincinv(means**2 / variances, ndtr(normal)) * variances / means
