"""The consideration-set mixture as a NumPyro program."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp

from electmodels._late import dist, numpyro
from electmodels._types import Array
from electmodels.fitting._compiling import tuned_jit
from electmodels.models.strategic._arrays import Electorate

# Stands for the logarithm of zero. Unlike minus infinity, it keeps every gradient finite.
_IMPOSSIBLE = -1e30


class Prior(NamedTuple):
    """The Normal priors about zero: standard deviations, and the covariance of one mode's terms."""

    preference: Annotated[Array, "term"]
    mode: Annotated[Array, "trait trait"]


def program(electorate: Electorate, prior: Prior, form: str = "observed") -> None:
    """Each voter falls into a mode, then chooses by conditional logit among its parties.

    Args:
        form: "observed" has the modes as a latent site, "summed" has them summed out for a
            sampler, and "simulated" draws the choice in every mode, and so the vote.
    """
    modes, _, voters = electorate.considered.shape
    preference = numpyro.sample("preference", dist.Normal(0.0, prior.preference).to_event(1))
    mode = jnp.zeros((modes - 1, len(electorate.traits)))
    if mode.size:
        mode = numpyro.sample("mode", dist.MultivariateNormal(mode, prior.mode).to_event(1))

    utility = jnp.einsum("k,kji->ij", preference, electorate.attributes)
    considered = jnp.moveaxis(electorate.considered, -1, 0)
    log_pi = jax.nn.log_softmax(jnp.where(considered, utility[:, None], _IMPOSSIBLE))
    log_phi = jax.nn.log_softmax(jnp.pad((mode @ electorate.traits).T, [(0, 0), (1, 0)]))

    with numpyro.plate("voter", voters), numpyro.handlers.scale(scale=electorate.weights):
        if form == "summed":
            log_vote = jax.nn.logsumexp(log_phi[..., None] + log_pi, axis=1)
            numpyro.sample("vote", dist.Categorical(logits=log_vote), obs=electorate.vote)
            return
        own_mode = (
            jnp.arange(voters),
            numpyro.sample("voter_mode", dist.Categorical(logits=log_phi)),
        )
        if form == "observed":
            numpyro.sample("vote", dist.Categorical(logits=log_pi[own_mode]), obs=electorate.vote)
        else:
            choices = numpyro.sample("choices", dist.Categorical(logits=log_pi).to_event(1))
            numpyro.deterministic("vote", choices[own_mode])


@tuned_jit
def simulated_sites(
    key: jax.Array, params: jax.Array, electorate: Electorate, prior: Prior
) -> dict[str, jax.Array]:
    """One run of the program at these parameters."""
    values = dict(zip(("preference", "mode"), electorate.split(params), strict=True))
    run = numpyro.handlers.seed(numpyro.handlers.substitute(program, data=values), key)
    trace = numpyro.handlers.trace(run).get_trace(electorate, prior, "simulated")
    return {name: trace[name]["value"] for name in ("voter_mode", "choices", "vote")}
