"""The model as a NumPyro program, and the tuned density that stands in for it."""

import dataclasses

import jax
import jax.numpy as jnp

from electmodels._late import dist, numpyro
from electmodels._types import Array
from electmodels.models.competition._arrays import Race
from electmodels.models.competition._kernel import NO_SHARE
from electmodels.models.competition._payoff import Payoff
from electmodels.models.competition._quantities import probabilities, utilities


def program(race: Race, candidate: int, observed: bool) -> None:
    lower, upper = race.lower[candidate], race.upper[candidate]
    # The place is a share of the way between the limits, which may be equal.
    place = numpyro.sample("place", dist.Uniform(jnp.zeros(len(lower)), 1).to_event(1))
    position = numpyro.deterministic("position", lower + (upper - lower) * place)
    positions = jnp.asarray(race.positions).at[candidate].set(position)

    if observed:
        # Given that a random voter backs the candidate, the position's density is its vote share.
        voters = race.electorate
        share = voters.weights @ probabilities(voters, positions)[:, candidate]
        numpyro.sample("backed", dist.Bernoulli(numpyro.deterministic("share", share)), obs=1)
    else:
        voting(race, positions)


def voting(race: Race, positions: Array) -> jax.Array:
    """Every voter's choice, in the table's order."""
    voters = race.voters.by_voter(lambda array: array[race.ranks])
    with numpyro.plate("voter", len(race.rows)):
        if race.spreads is not None:
            drift = numpyro.sample("drift", dist.Normal(jnp.zeros(len(race.issues)), 1).to_event(1))
            points = voters.points + race.spreads[race.ranks] * drift
            voters = dataclasses.replace(voters, points=points)
        if voters.logit is not None:
            return numpyro.sample("vote", dist.Categorical(probabilities(voters, positions)))
        errors = numpyro.sample("error", dist.Normal(0, voters.sigma).to_event(1))
    return numpyro.deterministic("vote", jnp.argmax(utilities(voters, positions) + errors, axis=1))


def log_parts(free: jax.Array, data: tuple[Payoff, Array, Array]) -> tuple[jax.Array, jax.Array]:
    """The program's log prior and log-likelihood at the logit of the place."""
    support, lower, upper = data
    share = support.payoff(lower + (upper - lower) * jax.nn.sigmoid(free))
    jacobian = jnp.sum(jax.nn.log_sigmoid(free) + jax.nn.log_sigmoid(-free))
    return jacobian, jnp.log(jnp.maximum(share, NO_SHARE))
