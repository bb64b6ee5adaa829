"""The posterior from the engine, labelled by term, party and voter."""

import numpy as np

from electmodels.engine._maximum import maximise
from electmodels.engine._sampling import draw, row_logliks, site_draws
from electmodels.models.choice._posterior import ChoicePosterior
from electmodels.models.choice._priors import Priors, by_name, posed_with_prior
from electmodels.models.choice._problem import MODEL_NAME, Problem
from electmodels.models.choice._scenarios import log_probabilities
from electmodels.results._posterior import posterior_fields
from electmodels.samplers._target import Settings

_SCALE_SITES = ("global_scale", "local_scales")


def sample(
    problem: Problem,
    prior: str,
    scale: float,
    priors: "Priors | None",
    sampler: str,
    settings: Settings,
    *,
    log_likelihood: bool,
    predictive: bool,
) -> ChoicePosterior:
    """The chains start about the mode under the Normal prior, which alone is smooth."""
    posed = posed_with_prior(problem, prior, scale, priors)
    shared = {
        name: own for name, own in by_name(problem, priors).items() if name not in _SCALE_SITES
    }
    normal = posed if prior == "normal" else posed_with_prior(problem, "normal", scale, shared)
    mode = maximise(normal, normal.objective(prior=True, jacobian=True))
    if len(posed.names) > len(normal.names):  # the horseshoe, whose shape warm-up has to learn
        start = _with_scales(problem, normal.data.origin + mode.position)
        posed, mode = posed.with_data(origin=start), mode._replace(position=start, converged=False)
    chains = draw(posed, sampler, settings, mode)
    sites = site_draws(posed, chains.positions)
    groups = {"observed_data": {"vote": problem.chosen}}
    if log_likelihood:
        groups["log_likelihood"] = {"vote": row_logliks(posed, chains.positions)}
    if predictive:
        votes = _new_votes(problem, sites["coefficients"], settings.seed)
        groups["posterior_predictive"] = {"vote": votes}

    fields = problem.result_fields(chains.warnings)
    fields |= posterior_fields(
        {name: sites[name] for name in ("coefficients", "global_scale") if name in sites},
        sample_stats=chains.stats,
        dims={"coefficients": ("term", "party"), "vote": ("voter",)},
        coords={
            "term": problem.terms.names,
            "party": problem.parties,
            "voter": problem.choices.voters,
        },
        warnings=fields["warnings"],
        **groups,
    )
    return ChoicePosterior(model=MODEL_NAME, sampler=sampler, prior=prior, **fields)


def _with_scales(problem: Problem, start: np.ndarray) -> np.ndarray:
    """The same coefficients under the horseshoe, nearly, with effects of about one."""
    intercepts, effects, named = np.split(start, [problem.free[0].sum(), problem.free.sum()])
    overall, scales = 0.1, np.clip(np.abs(effects), 0.05, 1)
    logs = np.log([overall, *(scales / overall)])
    return np.concatenate([intercepts, effects / scales, named, logs])


def _new_votes(problem: Problem, coefficients: np.ndarray, seed: int) -> np.ndarray:
    covariates, generator = problem.terms.covariates(problem.choices), np.random.default_rng(seed)
    votes = np.empty((*coefficients.shape[:2], len(problem.choices)), np.int16)
    for at in np.ndindex(votes.shape[:2]):
        logs = log_probabilities(covariates, problem.choices._available, coefficients[at])
        votes[at] = (logs + generator.gumbel(size=logs.shape)).argmax(axis=1)
    return votes
