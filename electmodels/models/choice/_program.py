"""The vote-choice model as a NumPyro program."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from electmodels._late import dist, numpyro
from electmodels._types import Array
from electmodels.fitting._compiling import static
from electmodels.models.choice._arrays import Inputs, People, Voters, horseshoe_scales

INTERCEPT_SCALE = 2.5
NEST_SCALE = 0.5
_GLOBAL_SCALE = 0.1
_IMPOSSIBLE = -1e30  # NumPyro accepts only finite logits


def vote_choice(
    inputs: Inputs, prior: str, count: int | None = None, observed: bool = True
) -> jax.Array:
    """``count`` leaves out the padding after that many voters."""
    coefficients = draw_coefficients(inputs, prior)
    voters, votes, weights = inputs.by_voter(count)
    return draw_votes(logits_of(coefficients, voters), votes if observed else None, weights)


def logits_of(coefficients: jax.Array, voters: Voters, absent: float = _IMPOSSIBLE) -> jax.Array:
    """As (voter, party)."""
    s, z = voters.voter, voters.party
    beta, alpha, _ = jnp.split(coefficients, [s.shape[1], s.shape[1] + z.shape[2]])
    eta = s @ beta + jnp.einsum("ijk,kj->ij", z, alpha)
    return jnp.where(voters.available, eta, absent)


def draw_votes(logits: jax.Array, votes: Array | None, weights: Array) -> jax.Array:
    with numpyro.plate("voter", len(logits)), numpyro.handlers.scale(scale=weights):
        return numpyro.sample("vote", dist.Categorical(logits=logits), obs=votes)


def draw_panel_votes(logits: jax.Array, votes: Array | None, people: People) -> jax.Array:
    """Within the people's plate. ``votes`` and the result are by voter."""
    with numpyro.plate("occasion", logits.shape[1]), numpyro.handlers.mask(mask=people.is_real):
        seen = None if votes is None else votes[people.votes]
        return numpyro.sample("vote", dist.Categorical(logits=logits), obs=seen)[*people.places.T]


def draw_coefficients(inputs: Inputs, prior: str) -> jax.Array:
    """Their priors are on the standardised terms."""

    def vector(name: str, each: dist.Distribution, size: int) -> jax.Array:
        return numpyro.sample(name, each.expand([size]).to_event(1)) if size else jnp.zeros(0)

    layout, unit = inputs.layout, dist.Laplace(0, 1) if prior == "laplace" else dist.Normal(0, 1)
    intercepts = vector("intercepts", dist.Normal(0, INTERCEPT_SCALE), layout.intercepts.shape[1])
    effects = vector("effects", unit, layout.effects.shape[1])
    nests = vector("nests", dist.TruncatedNormal(1.0, NEST_SCALE, low=0.0), layout.nests.shape[1])
    named = vector("named", unit, len(layout.reading))  # priors= replaces each entry's prior
    if prior == "horseshoe" and len(effects):
        overall = numpyro.sample("global_scale", dist.HalfCauchy(_GLOBAL_SCALE))
        own = vector("local_scales", dist.HalfCauchy(1), len(effects))
        effects *= horseshoe_scales(overall, own)
    flat = inputs.transform @ layout.position(intercepts, effects, nests, named)
    return numpyro.deterministic("coefficients", flat.reshape(-1, inputs.centres.shape[1]))


@static("program", "count")
def simulate(
    program: Callable[..., jax.Array],
    key: Array,
    inputs: Inputs,
    count: int,
    given: dict[str, Array],
) -> tuple[jax.Array, dict[str, jax.Array]]:
    """Votes, and the sites' values, which come from the Normal prior unless they are given."""
    with (
        numpyro.handlers.trace() as trace,
        numpyro.handlers.substitute(data=given),
        numpyro.handlers.seed(rng_seed=key),
    ):
        votes = program(inputs, "normal", count, False)
    return votes, {name: site["value"] for name, site in trace.items()}
