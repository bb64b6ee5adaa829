"""Sampling the mixture's posterior."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._errors import ElectmodelsWarning
from electmodels._runtime import float64, key_from
from electmodels.fitting._batching import bucket_size, map_in_chunks
from electmodels.fitting._covariance import positive_part
from electmodels.models.strategic import _kernel
from electmodels.models.strategic._electorate import Electorate
from electmodels.models.strategic._estimator import Scaling, maximise
from electmodels.models.strategic._kernel import Contrasts
from electmodels.models.strategic._results import StrategicPosterior
from electmodels.models.strategic._survey import Survey
from electmodels.models.strategic._tallies import Chances
from electmodels.results._posterior import posterior_fields
from electmodels.samplers._chains import run_chains
from electmodels.samplers._target import Settings, Target


def log_parts(position: jax.Array, data: tuple[Contrasts, Scaling]) -> tuple[jax.Array, jax.Array]:
    voters, scaling = data
    log_prior = jax.scipy.stats.norm.logpdf(position, scale=scaling.precision**-0.5)
    return jnp.sum(log_prior), _loglik(scaling.basis @ position, voters)


@jax.custom_jvp
def _loglik(params: jax.Array, voters: Contrasts) -> jax.Array:
    return jnp.sum(_kernel.voter_logliks(params, voters))


@_loglik.defjvp
def _loglik_slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """The gradient in closed form, which is quicker than the automatic one."""
    loss, gradient, _ = _kernel.derivatives(*primals)
    return -loss, -gradient @ tangents[0]


@float64
def sample_posterior(
    survey: Survey,
    scaling: Scaling,
    sampler: str,
    settings: Settings,
    *,
    log_likelihood: bool,
    predictive: bool,
    warnings: list[ElectmodelsWarning],
    dropped: dict[str, int],
) -> StrategicPosterior:
    electorate = survey.electorate
    padded = electorate.padded(bucket_size(len(survey.voters)))
    voters = jax.device_get(_contrasts(padded))
    peak = maximise(electorate, scaling)
    covariance = np.linalg.inv(positive_part(peak.information, floor=scaling.precision.min()))
    target = Target(log_parts, (voters, scaling), peak.position, covariance)
    chains = run_chains(target, sampler, settings)
    params = chains.positions @ scaling.basis.T
    flat = params.reshape(-1, electorate.size)

    def by_voter(function: Any, items: Any, shared: Any) -> dict[str, np.ndarray]:
        size = 48 * padded.considered.size
        values = map_in_chunks(function, items, jax.device_put(shared), bytes_per_item=size)
        return {"vote": values[:, : len(survey.voters)].reshape(*params.shape[:2], -1)}

    groups = {"observed_data": {"vote": electorate.vote}}
    if log_likelihood:
        groups["log_likelihood"] = by_voter(_kernel.voter_logliks, flat, voters)
    if predictive:
        streams = np.arange(len(flat))
        key = jax.random.fold_in(key_from(settings.seed), 1)
        groups["posterior_predictive"] = by_voter(_new_votes, (flat, streams), (padded, key))
    terms = len(survey.preference_terms)
    fields = posterior_fields(
        {
            "preference": params[..., :terms],
            "mode": params[..., terms:].reshape(*params.shape[:2], len(survey.modes), -1),
        },
        sample_stats=chains.stats,
        dims={
            "preference": ["preference_term"],
            "mode": ["consideration_set", "mode_term"],
            "vote": ["voter"],
        },
        coords={
            "preference_term": survey.preference_terms,
            "consideration_set": survey.modes,
            "mode_term": survey.mode_terms,
            "voter": survey.voters,
        },
        warnings=[*warnings, *chains.warnings],
        **groups,
    )
    return StrategicPosterior(
        model="Strategic voting", sampler=sampler, dropped=dropped, _survey=survey, **fields
    )


_contrasts = jax.jit(_kernel.contrasts_of)


def _new_votes(draw: tuple[jax.Array, jax.Array], data: tuple[Electorate, jax.Array]) -> jax.Array:
    (params, stream), (electorate, key) = draw, data
    vote = Chances(params, electorate).vote()
    return jax.random.categorical(jax.random.fold_in(key, stream), jnp.log(vote), axis=0)
