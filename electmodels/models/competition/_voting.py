"""The voting model: utilities, and each voter's chance of choosing each candidate."""

import functools
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from electmodels.fitting._compiling import tuned_jit
from electmodels.fitting._elementary import normal_cdf

DISTANCES = ("euclidean", "squared", "city_block")

_BREAKS = np.array([-7.5, -4.5, -2.5, -0.8, 0.8, 2.5, 4.5, 7.5])
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Electorate:
    """Voters as arrays, with everything in their utilities but the candidates' positions.

    Attributes:
        points: Ideal points, as (voter, issue).
        answered: One where a voter's issue counts, and zero where it is ignored.
        weights: They sum to one. Padding has none.
        appeal: Valence and covariate effects, as (voter, candidate).
        salience: Each issue's weight, as (candidate, issue).
        mixing: A Cholesky factor of a full salience matrix, or None.
        sigma: The standard deviation of each candidate's error.
    """

    points: Any
    answered: Any
    weights: Any
    appeal: Any
    salience: Any
    mixing: Any
    sigma: Any
    distance: str = field(metadata={"static": True})


def utility(voters: Electorate, candidate: Any, position: Any, rounding: Any = 0.0) -> jax.Array:
    """Each voter's mean utility for one candidate. ``rounding`` blunts the distance's kinks."""
    gaps = (voters.points - position) * voters.answered
    if voters.mixing is not None:
        gaps = gaps @ voters.mixing
    salience = jnp.asarray(voters.salience)[candidate]
    floor = rounding**2 + 1e-100  # keeps the gradient finite where a voter stands on the spot
    if voters.distance == "city_block":
        distance = jnp.sqrt(gaps**2 + floor) @ salience
    elif voters.distance == "squared":
        distance = gaps**2 @ salience
    else:
        distance = jnp.sqrt(gaps**2 @ salience + floor * salience.mean() + 1e-100)
    return jnp.asarray(voters.appeal)[:, candidate] - distance


def utilities(voters: Electorate, positions: Any) -> jax.Array:
    """Mean utilities as (voter, candidate)."""
    of_each = jax.vmap(functools.partial(utility, voters), out_axes=1)
    return of_each(jnp.arange(len(positions)), positions)


def _chances(means: jax.Array, sigma: jax.Array) -> jax.Array:
    """For independent Normal utilities, the chance that each is the largest.

    That is one integral over the winning utility. Every candidate cuts its range into pieces on
    the scale of its own error, so the rule holds however unequal the errors are.
    """
    means = means - jax.lax.stop_gradient(means.max())
    cuts = jnp.sort((jax.lax.stop_gradient(means)[:, None] + sigma[:, None] * _BREAKS).ravel())
    halves = jnp.diff(cuts)[:, None] / 2
    levels = (cuts[:-1, None] + halves * (1 + _NODES)).ravel()
    scores = jnp.clip((levels[:, None] - means) / sigma, -20, 20)
    below = normal_cdf(scores)
    hazards = jnp.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * sigma * below)
    return ((halves * _NODE_WEIGHTS).ravel() * below.prod(axis=1)) @ hazards


@tuned_jit
def probabilities(voters: Electorate, positions: Any) -> jax.Array:
    """Each voter's chance of voting for each candidate."""
    chances = functools.partial(_chances, sigma=voters.sigma)
    return jax.lax.map(chances, utilities(voters, positions), batch_size=64)
