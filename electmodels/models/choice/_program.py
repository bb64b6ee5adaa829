"""The vote-choice model as a NumPyro program."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from electmodels._errors import check_option, check_positive
from electmodels.models.choice._problem import INTERCEPT_SCALE, Problem

PRIORS = ("normal", "laplace", "horseshoe")
_GLOBAL_SCALE = 0.1
_SLAB_SCALE = 2.0
_IMPOSSIBLE = -1e30  # NumPyro accepts only finite logits


class Layout(NamedTuple):
    """Matrices that put the sampled vectors in their places in a position, and the prior's scale.

    Under the symmetric constraint they also centre each voter term over the parties.
    """

    intercepts: Any
    effects: Any
    scale: Any


class Inputs(NamedTuple):
    """The program's data, on the user's scale. ``votes`` is None to simulate them."""

    layout: Layout
    transform: Any
    voter: Any
    party: Any
    available: Any
    weights: Any
    votes: Any


def layout_of(problem: Problem, prior: str, scale: float) -> Layout:
    check_option("prior", prior, PRIORS)
    check_positive("prior_scale", scale)
    terms, parties = problem.shape
    centring = np.kron(
        np.diag(problem.centred(penalised=True)), np.full((parties, parties), 1 / parties)
    )
    places = (np.eye(terms * parties) - centring)[:, problem.free.ravel()]
    count = problem.free[0].sum()
    return Layout(places[:, :count], places[:, count:], np.float64(scale))


def inputs_of(problem: Problem, layout: Layout, observed: bool) -> Inputs:
    voter, party = problem.terms.covariates(problem.choices)
    votes = problem.chosen if observed else None
    available = problem.choices._available
    return Inputs(layout, problem.transform, voter, party, available, problem.weights, votes)


def draw_position(layout: Layout, prior: str) -> jax.Array:
    """The flattened coefficients of the standardised terms."""
    position = jnp.zeros(len(layout.effects))
    if count := layout.intercepts.shape[1]:
        spread = dist.Normal(0, INTERCEPT_SCALE).expand([count]).to_event(1)
        position += layout.intercepts @ numpyro.sample("intercepts", spread)
    if count := layout.effects.shape[1]:
        unit = dist.Laplace(0, 1) if prior == "laplace" else dist.Normal(0, 1)
        effects = numpyro.sample("effects", unit.expand([count]).to_event(1))
        if prior == "horseshoe":  # regularised, so that separation leaves the tails light
            overall = numpyro.sample("global_scale", dist.HalfCauchy(_GLOBAL_SCALE))
            own = numpyro.sample("local_scales", dist.HalfCauchy(1).expand([count]).to_event(1))
            effects *= overall * own * jax.lax.rsqrt(1 + (overall * own / _SLAB_SCALE) ** 2)
        position += layout.effects @ (layout.scale * effects)
    return position


def vote_choice(inputs: Inputs, prior: str) -> jax.Array:
    voters, parties = inputs.available.shape
    position = draw_position(inputs.layout, prior)
    coefficients = numpyro.deterministic(
        "coefficients", (inputs.transform @ position).reshape(-1, parties)
    )
    beta, alpha = jnp.split(coefficients, [inputs.voter.shape[1]])
    utilities = inputs.voter @ beta + jnp.einsum("njk,kj->nj", inputs.party, alpha)
    logits = jnp.where(inputs.available, utilities, _IMPOSSIBLE)
    with numpyro.plate("voter", voters), numpyro.handlers.scale(scale=inputs.weights):
        return numpyro.sample("vote", dist.Categorical(logits=logits), obs=inputs.votes)


@jax.jit
def simulate(key: jax.Array, inputs: Inputs, coefficients: Any) -> tuple[jax.Array, jax.Array]:
    """Votes, and their coefficients, which come from the Normal prior unless they are given."""
    given = {} if coefficients is None else {"coefficients": coefficients}
    program = numpyro.handlers.substitute(numpyro.handlers.seed(vote_choice, key), data=given)
    trace = numpyro.handlers.trace(program).get_trace(inputs, "normal")
    return trace["vote"]["value"], trace["coefficients"]["value"]
