"""The posterior: the program's prior with the tuned likelihood, handed to a sampler."""

import functools
from dataclasses import dataclass

import jax
import numpy as np
import numpyro

from electmodels.models.choice import _likelihood
from electmodels.models.choice._likelihood import Data
from electmodels.models.choice._maximum import expand, maximise, starting_point
from electmodels.models.choice._posterior import ChoicePosterior
from electmodels.models.choice._problem import INTERCEPT_SCALE, MODEL_NAME, Problem
from electmodels.models.choice._program import Layout, draw_position
from electmodels.models.choice._scenarios import log_probabilities
from electmodels.results._posterior import posterior_fields
from electmodels.samplers._chains import run_chains
from electmodels.samplers._programs import ProgramDensity
from electmodels.samplers._target import Settings, Target


@dataclass(frozen=True)
class _Prior:
    name: str

    def __call__(self, layout: Layout) -> None:
        numpyro.deterministic("position", draw_position(layout, self.name))


@dataclass(frozen=True)
class Density:
    """The log prior and log-likelihood at an unconstrained vector."""

    prior: ProgramDensity

    @classmethod
    def of(cls, prior: str, layout: Layout) -> "Density":
        return cls(ProgramDensity.of(_Prior(prior), layout))

    def __call__(
        self, vector: jax.Array, inputs: tuple[Layout, Data]
    ) -> tuple[jax.Array, jax.Array]:
        layout, data = inputs
        position = self.prior.constrain(vector, layout)["position"].reshape(len(data.generic), -1)
        return self.prior(vector, layout)[0], _likelihood.log_likelihood(position, data)


def sample(
    problem: Problem,
    prior: str,
    layout: Layout,
    sampler: str,
    settings: Settings,
    *,
    log_likelihood: bool,
    predictive: bool,
) -> ChoicePosterior:
    density = Density.of(prior, layout)
    start, covariance = _normal_approximation(problem, layout)
    target = Target(density, (layout, problem.data), start, covariance)
    if density.prior.size > len(start):  # the horseshoe, whose shape warm-up has to learn
        target = Target(density, target.data, _with_scales(start, layout))
    chains = run_chains(target, sampler, settings)
    sites = density.prior.constrain_draws(chains.positions, layout)
    positions = sites["position"].reshape(*chains.positions.shape[:2], *problem.shape)
    coefficients = problem.coefficients(positions)
    draws = {"coefficients": coefficients}
    if "global_scale" in sites:
        draws["global_scale"] = sites["global_scale"]

    fields = problem.result_fields(chains.warnings)
    fields |= posterior_fields(
        draws,
        sample_stats=chains.stats,
        dims={"coefficients": ("term", "party"), "vote": ("voter",)},
        coords={
            "term": problem.terms.names,
            "party": problem.parties,
            "voter": problem.choices.voters,
        },
        warnings=fields["warnings"],
        observed_data={"vote": problem.chosen},
        **_by_voter(problem, coefficients, settings.seed, log_likelihood, predictive),
    )
    return ChoicePosterior(model=MODEL_NAME, sampler=sampler, prior=prior, **fields)


def _normal_approximation(problem: Problem, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The mode and covariance of the intercepts and effects under the Normal prior."""
    ridge = problem.prior_precision(layout.scale)
    mode = maximise(problem, starting_point(problem), ridge=ridge).position
    sizes = [layout.intercepts.shape[1], layout.effects.shape[1]]
    places = np.hstack([layout.intercepts, layout.effects])
    scales = np.repeat([1, layout.scale], sizes)
    precision = np.diag(np.repeat([INTERCEPT_SCALE**-2, 1], sizes))
    precision += (places * scales).T @ expand(problem, mode).hessian @ (places * scales)
    return mode.ravel() @ places / scales, np.linalg.inv(precision)


def _with_scales(start: np.ndarray, layout: Layout) -> np.ndarray:
    """The same coefficients under the horseshoe, nearly, with effects of about one."""
    intercepts, effects = np.split(start, [layout.intercepts.shape[1]])
    overall = 0.1
    scales = np.clip(np.abs(effects), 0.05, 1)
    return np.concatenate([intercepts, effects / scales, np.log([overall, *(scales / overall)])])


def _by_voter(
    problem: Problem, coefficients: np.ndarray, seed: int, log_likelihood: bool, predictive: bool
) -> dict[str, dict[str, np.ndarray]]:
    if not log_likelihood and not predictive:
        return {}
    at = functools.partial(
        log_probabilities, problem.terms.covariates(problem.choices), problem.choices._available
    )
    shape, voters = (*coefficients.shape[:2], len(problem.choices)), np.arange(len(problem.choices))
    groups = {}
    if log_likelihood:
        groups["log_likelihood"] = {"vote": np.empty(shape)}
    if predictive:
        groups["posterior_predictive"] = {"vote": np.empty(shape, np.int16)}
    generator = np.random.default_rng(seed)
    for draw in np.ndindex(shape[:2]):
        logs = at(coefficients[draw])
        if log_likelihood:
            groups["log_likelihood"]["vote"][draw] = problem.weights * logs[voters, problem.chosen]
        if predictive:
            noisy = logs + generator.gumbel(size=logs.shape)
            groups["posterior_predictive"]["vote"][draw] = noisy.argmax(axis=1)
    return groups
