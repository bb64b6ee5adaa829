"""The mixture's likelihood and its derivatives in closed form (the paper's Appendix A.4)."""

import functools
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp

from electmodels._types import Array, Tree
from electmodels.engine._problem import Expansion
from electmodels.models.strategic._arrays import Electorate

# Utilities are capped this far above the vote's, so that no sum of exponentials overflows. Only a
# vote with a probability below exp(-300) is affected.
UTILITY_CAP = 300.0
_BLOCK = 32_768  # few enough voters to stay in cache, and enough for XLA to use several cores
_UNROLLED = 12
_FEW_TERMS = 4  # up to here, a matrix for each voter is quicker than a matrix product


class Contrasts(NamedTuple):
    """Each voter's rival parties, measured against the party voted for.

    The vote's own utility is then zero, which saves one exponential and every maximum.

    Attributes:
        gaps: A rival's attributes less the vote's.
        rivals: Whether each mode considers the rival.
        allowed: Whether each mode considers the vote.
    """

    gaps: Annotated[jax.Array, "term rival voter"]
    rivals: Annotated[jax.Array, "mode rival voter"]
    allowed: Annotated[jax.Array, "mode voter"]
    traits: Annotated[jax.Array, "trait voter"]
    weights: Annotated[jax.Array, "voter"]


def contrasts_of(electorate: Electorate) -> Contrasts:
    party = jnp.arange(electorate.attributes.shape[1])[:, None]

    def own(values: Array) -> jax.Array:
        return total(jnp.moveaxis(jnp.where(party == electorate.vote, values, 0.0), 1, 0))

    def others(values: Array) -> jax.Array:
        return jnp.where(party[:-1] < electorate.vote, values[:, :-1], values[:, 1:])

    rivals = others(electorate.considered)
    gaps = others(electorate.attributes) - own(electorate.attributes)[:, None]
    return Contrasts(
        gaps=jnp.where(rivals[0], gaps, 0.0),
        rivals=rivals,
        allowed=own(electorate.considered) > 0,
        traits=jnp.asarray(electorate.traits),
        weights=jnp.asarray(electorate.weights),
    )


def total(rows: Any) -> jax.Array:
    """The sum over a leading axis. A CPU fuses a short one only when it is written out."""
    if len(rows) > _UNROLLED:
        return jnp.sum(jnp.asarray(rows), axis=0)
    return added(jax.lax.index_in_dim(rows, row, keepdims=False) for row in range(len(rows)))


def combination(coefficients: Array, columns: Array) -> jax.Array:
    if not 0 < len(columns) <= _UNROLLED:
        return jnp.tensordot(coefficients, columns, 1)
    return total(coefficients.reshape(-1, *[1] * (columns.ndim - 1)) * columns)


def mode_odds(coefficients: jax.Array, traits: Array) -> list[Any]:
    """The odds of each mode against the sincere one, by voter."""
    logits = [combination(row, traits) for row in coefficients]
    return [1.0, *(jnp.exp(jnp.clip(logit, -UTILITY_CAP, UTILITY_CAP)) for logit in logits)]


class _Parts(NamedTuple):
    """By mode: the rivals' odds against the vote, and the chances of the vote and of the mode."""

    odds: list[jax.Array]
    vote_given_mode: list[jax.Array]
    mode: list[jax.Array]
    joint: list[jax.Array]


def _parts(params: jax.Array, voters: Contrasts) -> _Parts:
    terms, modes = len(voters.gaps), len(voters.rivals)
    rival_odds = jnp.exp(jnp.minimum(combination(params[:terms], voters.gaps), UTILITY_CAP))
    odds = [jnp.where(considered, rival_odds, 0.0) for considered in voters.rivals]
    vote_given_mode = [1 / (1 + total(rivals)) for rivals in odds]
    unscaled = mode_odds(params[terms:].reshape(modes - 1, len(voters.traits)), voters.traits)
    sincere = 1 / added(unscaled)
    mode = [sincere * ratio for ratio in unscaled]
    joint = [jnp.where(voters.allowed[h], mode[h] * vote_given_mode[h], 0.0) for h in range(modes)]
    return _Parts(odds, vote_given_mode, mode, joint)


@dataclass(frozen=True)
class ClosedForm:
    """The engine's ``MixtureKernel``."""

    def prepared(self, inputs: Electorate, counts: Array | None) -> Contrasts:
        voters = contrasts_of(inputs)
        return voters if counts is None else voters._replace(weights=voters.weights * counts)

    def rows(self, values: jax.Array, prepared: Contrasts) -> jax.Array:
        return prepared.weights * jnp.log(added(_parts(values, prepared).joint))

    def memberships(self, values: jax.Array, prepared: Contrasts) -> jax.Array:
        joint = _parts(values, prepared).joint
        return jnp.stack(joint) / added(joint)

    def value_and_grad(self, values: jax.Array, prepared: Contrasts) -> tuple[jax.Array, jax.Array]:
        return derivatives(values, prepared)[:2]

    def derivatives(
        self,
        values: jax.Array,
        prepared: Contrasts,
        held: Array | None = None,
        hold: Array | bool = False,
    ) -> Expansion:
        """In blocks, of which those that hold only padding are skipped."""
        voters = len(prepared.weights)
        if voters % _BLOCK or voters == _BLOCK:
            return derivatives(values, prepared, held, hold)

        def add_block(number: jax.Array, sums: Tree) -> Tree:
            some, theirs = jax.tree.map(
                lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, number * _BLOCK, _BLOCK, -1),
                (prepared, held),
            )
            return jax.tree.map(jnp.add, sums, derivatives(values, some, theirs, hold))

        in_use = prepared.weights.reshape(-1, _BLOCK).any(axis=1)
        zeros = jnp.zeros_like(values)
        nothing = jnp.zeros(()), zeros, jnp.outer(zeros, zeros)
        return jax.lax.fori_loop(0, len(in_use) - jnp.argmax(in_use[::-1]), add_block, nothing)


def derivatives(
    params: jax.Array, voters: Contrasts, held: Array | None = None, hold: Array | bool = False
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The negative log-likelihood, its gradient and the observed information.

    Where ``hold`` is true they are those of EM's Q function, with the modes' probabilities given
    the vote ``held``. Louis's formula makes the two differ in the missing information alone.
    """
    parts = _parts(params, voters)
    modes = range(len(parts.mode))
    likelihood = added(parts.joint)
    posterior = [joint / likelihood for joint in parts.joint]
    logliks = jnp.log(likelihood)
    if held is not None:
        posterior = [jnp.where(hold, held[h], posterior[h]) for h in modes]
        expected = added(held[h] * jnp.log(parts.mode[h] * parts.vote_given_mode[h]) for h in modes)
        logliks = jnp.where(hold, expected, logliks)

    weights = voters.weights
    means = _mean_gaps(parts, voters)
    mean = added(posterior[h] * means[h] for h in modes)
    rival_chances = added(posterior[h] * parts.vote_given_mode[h] * parts.odds[h] for h in modes)
    missing = 1.0 - hold

    centring = [posterior[h] * ((1 + missing) * means[h] - missing * mean) for h in modes]
    if len(voters.gaps) <= _FEW_TERMS:
        gaps = jnp.moveaxis(voters.gaps, 1, 0)
        by_voter = total(rival_chances[:, None, None] * gaps[:, None] * gaps[:, :, None])
        by_voter -= added(centring[h][:, None] * means[h] for h in modes)
        among_preferences = by_voter @ weights
    else:
        gaps = voters.gaps.reshape(len(voters.gaps), -1)
        among_preferences = (gaps * (weights * rival_chances).ravel()) @ gaps.T
        among_preferences -= added((weights * centring[h]) @ means[h].T for h in modes)
    across = [
        (missing * weights * posterior[h] * (means[h] - mean)) @ voters.traits.T for h in modes[1:]
    ]

    def among_modes(g: int, h: int) -> jax.Array:
        complete = parts.mode[g] * ((g == h) - parts.mode[h])
        lost = posterior[g] * ((g == h) - posterior[h])
        return (weights * (complete - missing * lost) * voters.traits) @ voters.traits.T

    information = jnp.block(
        [
            [among_preferences, *across],
            *([across[g - 1].T, *(among_modes(g, h) for h in modes[1:])] for g in modes[1:]),
        ]
    )
    gradient = [mean @ weights]
    gradient += [voters.traits @ (weights * (parts.mode[h] - posterior[h])) for h in modes[1:]]
    return -weights @ logliks, jnp.concatenate(gradient), information


def _mean_gaps(parts: _Parts, voters: Contrasts) -> list[jax.Array]:
    """The expected gap to the vote in each mode, as (term, voter)."""
    by_rival = jnp.moveaxis(voters.gaps, 1, 0)
    return [
        total(by_rival * odds[:, None]) * chance
        for odds, chance in zip(parts.odds, parts.vote_given_mode, strict=True)
    ]


def added(terms: Iterable[Any]) -> jax.Array:
    return functools.reduce(operator.add, terms)
