"""The consideration-set mixture as a NumPyro program."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from electmodels.models.strategic._electorate import Electorate
from electmodels.models.strategic._estimator import Scaling

# Stands for the logarithm of zero. Unlike minus infinity, it keeps every gradient finite.
_IMPOSSIBLE = -1e30


def program(electorate: Electorate, scaling: Scaling, observed: bool = True) -> None:
    """Each voter falls into a mode, then chooses by conditional logit among its parties."""
    terms, traits = len(electorate.attributes), len(electorate.traits)
    modes, _, voters = electorate.considered.shape
    covariance = (scaling.basis / scaling.precision) @ scaling.basis.T
    preference = numpyro.sample(
        "preference", dist.Normal(0.0, jnp.sqrt(jnp.diag(covariance)[:terms])).to_event(1)
    )
    of_one_mode = covariance[terms : terms + traits, terms : terms + traits]
    mode = numpyro.sample(
        "mode", dist.MultivariateNormal(jnp.zeros((modes - 1, traits)), of_one_mode).to_event(1)
    )

    utility = jnp.einsum("k,kji->ij", preference, electorate.attributes)
    considered = jnp.moveaxis(electorate.considered, -1, 0)
    log_choice = jax.nn.log_softmax(jnp.where(considered, utility[:, None], _IMPOSSIBLE))
    log_mode = jax.nn.log_softmax(jnp.pad((mode @ electorate.traits).T, [(0, 0), (1, 0)]))

    with numpyro.plate("voter", voters):
        if observed:
            log_vote = jax.nn.logsumexp(log_mode[..., None] + log_choice, axis=1)
            with numpyro.handlers.scale(scale=electorate.weights):
                numpyro.sample("vote", dist.Categorical(logits=log_vote), obs=electorate.vote)
        else:
            voter_mode = numpyro.sample("voter_mode", dist.Categorical(logits=log_mode))
            choices = numpyro.sample("choices", dist.Categorical(logits=log_choice).to_event(1))
            numpyro.deterministic("vote", choices[np.arange(voters), voter_mode])


@jax.jit
def simulated_sites(
    key: jax.Array, params: jax.Array, electorate: Electorate, scaling: Scaling
) -> dict[str, jax.Array]:
    """One run of the program at these parameters."""
    values = dict(zip(("preference", "mode"), electorate.split(params), strict=True))
    run = numpyro.handlers.seed(numpyro.handlers.substitute(program, data=values), key)
    trace = numpyro.handlers.trace(run).get_trace(electorate, scaling, observed=False)
    return {name: trace[name]["value"] for name in ("voter_mode", "choices", "vote")}
