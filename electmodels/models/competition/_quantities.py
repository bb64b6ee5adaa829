"""The voting model: utilities, and each voter's chance of choosing each candidate."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._types import Array, Tree
from electmodels.fitting._compiling import tuned_jit
from electmodels.fitting._elementary import normal_cdf

DISTANCES = ("euclidean", "squared", "city_block")

_BREAKS = np.array([-7.5, -4.5, -2.5, -0.8, 0.8, 2.5, 4.5, 7.5])
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)


class Terms(NamedTuple):
    """Each voter's terms in a fitted choice model.

    Attributes:
        voter: The voter's own traits.
        party: Their values, were every party to stand at the voter's ideal point.
        slopes: How far those fall with the distance on an issue.
        available: Whether each of the fit's parties stands, and is on the voter's ballot.
    """

    voter: Tree
    party: Annotated[Array, "voter party term"]
    slopes: Annotated[Array, "voter party term issue"]
    available: Annotated[Array, "voter party"]


class Logit(NamedTuple):
    """A fitted choice model: ``rule(parameters, voter, party, available)`` gives a voter's chances.

    ``standing`` holds each candidate's place among the fit's parties.
    """

    rule: Callable[..., jax.Array]
    parameters: Tree
    standing: Array

    def chances(self, terms: Tree, distances: Array) -> jax.Array:
        """From one voter's ``Terms``, and distances as (candidate, issue)."""
        falls = jnp.einsum("jki,ji->jk", terms.slopes[self.standing], distances)
        party = terms.party.at[self.standing].add(-falls)
        return self.rule(self.parameters, terms.voter, party, terms.available)[self.standing]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Electorate:
    """Voters as arrays, with everything in their utilities but the candidates' positions.

    Attributes:
        points: Ideal points.
        answered: One where a voter's issue counts, and zero where it is ignored.
        weights: They sum to one. Padding has none.
        appeal: Valence and covariate effects.
        salience: Each issue's weight.
        mixing: A Cholesky factor of a full salience matrix, or None.
        sigma: The standard deviation of each candidate's error.
        logit: A fitted model, which with its ``terms`` takes the place of those four, or None.
    """

    points: Annotated[Array, "voter issue"]
    answered: Annotated[Array, "voter issue"]
    weights: Annotated[Array, "voter"]
    appeal: Annotated[Array, "voter candidate"]
    salience: Annotated[Array, "candidate issue"]
    mixing: Annotated[Array, "issue issue"] | None
    sigma: Annotated[Array, "candidate"]
    logit: Logit | None
    terms: Terms | None
    distance: str = dataclasses.field(metadata={"static": True})

    def by_voter(self, change: Callable[[np.ndarray], Array]) -> "Electorate":
        """With a change to every array whose rows are voters."""
        names = ("points", "answered", "weights", "appeal", "terms")
        arrays = {name: getattr(self, name) for name in names}
        return dataclasses.replace(self, **jax.tree.map(change, arrays))


def _issue_distances(voters: Electorate, position: Array, rounding: float | Array) -> Array:
    """As (voter, issue); Euclidean ones are still squared."""
    gaps = (voters.points - position) * voters.answered
    if voters.mixing is not None:
        gaps = gaps @ voters.mixing
    return jnp.sqrt(gaps**2 + _floor(rounding)) if voters.distance == "city_block" else gaps**2


def _floor(rounding: float | Array) -> float | Array:
    return rounding**2 + 1e-100  # keeps the gradient finite where a voter stands on the spot


def utility(
    voters: Electorate, candidate: int | Array, position: Array, rounding: float | Array = 0.0
) -> jax.Array:
    """Each voter's mean utility for one candidate. ``rounding`` blunts the distance's kinks."""
    salience = jnp.asarray(voters.salience)[candidate]
    distance = _issue_distances(voters, position, rounding) @ salience
    if voters.distance == "euclidean":
        distance = jnp.sqrt(distance + _floor(rounding) * salience.mean() + 1e-100)
    return jnp.asarray(voters.appeal)[:, candidate] - distance


def utilities(voters: Electorate, positions: Array, rounding: float | Array = 0.0) -> jax.Array:
    """Mean utilities as (voter, candidate)."""
    of_each = jax.vmap(functools.partial(utility, voters, rounding=rounding), out_axes=1)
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
def probabilities(voters: Electorate, positions: Array, rounding: float | Array = 0.0) -> jax.Array:
    """Each voter's chance of voting for each candidate."""
    if voters.logit is not None:
        of_each = jax.vmap(lambda at: _issue_distances(voters, at, rounding), out_axes=1)
        return jax.vmap(voters.logit.chances)(voters.terms, of_each(positions))
    chances = functools.partial(_chances, sigma=jnp.asarray(voters.sigma))
    return jax.lax.map(chances, utilities(voters, positions, rounding), batch_size=64)
