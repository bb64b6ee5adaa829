"""The vote-choice model as a NumPyro program."""

import jax
import jax.numpy as jnp

from electmodels._types import Array
from electmodels.fitting._compiling import static
from electmodels.models.choice._inputs import Inputs, Layout, horseshoe_scales

INTERCEPT_SCALE = 2.5
_GLOBAL_SCALE = 0.1
_IMPOSSIBLE = -1e30  # NumPyro accepts only finite logits


def vote_choice(
    inputs: Inputs, prior: str, count: int | None = None, observed: bool = True
) -> jax.Array:
    """``count`` leaves out the padding after that many voters."""
    import numpyro  # slow to import, and a plain fit has the kernel
    import numpyro.distributions as dist

    s, z, available, votes, weights = inputs.by_voter(count)
    position = draw_position(inputs.layout, prior)
    coefficients = numpyro.deterministic(
        "coefficients", (inputs.transform @ position).reshape(inputs.centres.shape)
    )
    beta, alpha = jnp.split(coefficients, [s.shape[1]])
    eta = s @ beta + jnp.einsum("ijk,kj->ij", z, alpha)
    logits = jnp.where(available, eta, _IMPOSSIBLE)
    with numpyro.plate("voter", len(s)), numpyro.handlers.scale(scale=weights):
        vote = dist.Categorical(logits=logits)
        return numpyro.sample("vote", vote, obs=votes if observed else None)


def draw_position(layout: Layout, prior: str) -> jax.Array:
    """The flattened coefficients of the standardised terms."""
    import numpyro
    import numpyro.distributions as dist

    def vector(name: str, each: dist.Distribution, size: int) -> jax.Array:
        return numpyro.sample(name, each.expand([size]).to_event(1)) if size else jnp.zeros(0)

    unit = dist.Laplace(0, 1) if prior == "laplace" else dist.Normal(0, 1)
    intercepts = vector("intercepts", dist.Normal(0, INTERCEPT_SCALE), layout.intercepts.shape[1])
    effects = vector("effects", unit, layout.effects.shape[1])
    named = vector("named", unit, len(layout.reading))  # priors= replaces each entry's prior
    if prior == "horseshoe" and len(effects):
        overall = numpyro.sample("global_scale", dist.HalfCauchy(_GLOBAL_SCALE))
        own = vector("local_scales", dist.HalfCauchy(1), len(effects))
        effects *= horseshoe_scales(overall, own)
    return layout.position(intercepts, effects, named)


@static("count")
def simulate(
    key: jax.Array, inputs: Inputs, count: int, coefficients: Array | None
) -> tuple[jax.Array, jax.Array]:
    """Votes, and their coefficients, which come from the Normal prior unless they are given."""
    from numpyro import handlers

    given = {} if coefficients is None else {"coefficients": coefficients}
    program = handlers.substitute(handlers.seed(vote_choice, key), data=given)
    trace = handlers.trace(program).get_trace(inputs, "normal", count, False)
    return trace["vote"]["value"], trace["coefficients"]["value"]
