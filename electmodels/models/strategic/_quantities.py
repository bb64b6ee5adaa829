"""What the model says about strategic votes at given parameters (Appendices A.2 and A.3)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from electmodels._types import Array, Scalar
from electmodels.models.strategic._arrays import Electorate
from electmodels.models.strategic._kernel import UTILITY_CAP, added, combination, mode_odds, total


class Draw(NamedTuple):
    """Parameters, and whether to draw the voters' unseen choices too, with which random stream."""

    params: Array
    stream: Array
    realised: Array


class Chances:
    """The model's probabilities, in lists by mode of arrays by party and voter.

    Attributes:
        votes: Whether the party is the voter's vote.
        appeal: The exponential of the utility, zero outside the mode's set.
        choice: The probability of each party in the mode.
        mode: The probability of the mode.
        mode_given_vote: The same, once the vote is known.
    """

    def __init__(self, params: Array, electorate: Electorate) -> None:
        preference, mode = electorate.split(jnp.asarray(params))
        self.considered = list(electorate.considered)
        self.votes = jnp.arange(len(self.considered[0]))[:, None] == electorate.vote
        utility = combination(preference, electorate.attributes)
        best = jnp.max(jnp.where(self.considered[0], utility, -jnp.inf), axis=0)
        appeal = jnp.exp(jnp.clip(utility - best, -2 * UTILITY_CAP, 0))
        self.appeal = [jnp.where(considered, appeal, 0.0) for considered in self.considered]
        self.choice = [within * (1 / total(within)) for within in self.appeal]
        odds = mode_odds(mode, electorate.traits)
        self.mode = [ratio / added(odds) for ratio in odds]
        joint = [m * self.of_vote(c) for m, c in zip(self.mode, self.choice, strict=True)]
        self.mode_given_vote = [part / added(joint) for part in joint]

    def of_vote(self, by_party: jax.Array) -> jax.Array:
        return total(jnp.where(self.votes, by_party, 0.0))

    def vote(self) -> jax.Array:
        """The probability of a vote for each party: equation 1."""
        return added(m * c for m, c in zip(self.mode, self.choice, strict=True))

    def redrawn(self, shared: bool) -> list[tuple[jax.Array, jax.Array]]:
        """By further mode: the chance that it sets each sincere choice aside, and its choice."""
        sincere = [jnp.where(shared & within, 0.0, self.choice[0]) for within in self.considered]
        return [(self.mode[h] * sincere[h], self.choice[h]) for h in range(1, len(self.mode))]

    def would_choose(self, mode: int, shared: bool) -> jax.Array:
        """The probability of each party being the voter's choice in ``mode``, given the vote."""
        result = jnp.where(self.votes, self.mode_given_vote[mode], 0.0)
        for actual in set(range(len(self.mode))) - {mode}:
            given_actual = self.choice[mode]
            if shared:
                # The best party of both sets together is either the vote, or one that only `mode`
                # considers. A vote that `mode` does not consider says nothing about the rest.
                beyond = jnp.where(self.considered[actual], 0.0, self.appeal[mode])
                within = total(self.appeal[actual])
                if_best = jnp.where(self.of_vote(self.considered[mode]), self.votes, given_actual)
                given_actual = (within * if_best + beyond) * (1 / (within + total(beyond)))
            result += self.mode_given_vote[actual] * given_actual
        return result


@dataclass(frozen=True)
class Tally:
    """One quantity as a function of a ``Draw`` and ``(electorate, key)``, for ``map_in_chunks``.

    Attributes:
        quantity: The name of the method that computes it.
        given_vote: Whether to condition on each voter's vote: the paper's posterior probabilities.
        shared: Whether one draw of utilities serves every mode.
    """

    quantity: str
    given_vote: bool
    shared: bool

    def __call__(self, draw: Draw, data: tuple[Electorate, jax.Array]) -> jax.Array:
        electorate, key = data
        weights = electorate.weights / jnp.sum(electorate.weights)
        luck = jax.random.uniform(jax.random.fold_in(key, draw.stream), weights.shape)

        def settle(chance: jax.Array, before: Scalar = 0.0) -> jax.Array:
            """The chance of an outcome, or whether it came about. Others take up ``before``."""
            return jnp.where(draw.realised, (before <= luck) & (luck < before + chance), chance)

        return getattr(self, self.quantity)(Chances(draw.params, electorate), weights, settle)

    def voters(self, chances: Chances, *_: object) -> jax.Array:
        """Each voter's probability of a strategic vote: equations 2 and 3."""
        if self.given_vote:
            return total(jnp.where(chances.votes, 0.0, chances.would_choose(0, self.shared)))
        return added(total(old * (1 - new)) for old, new in chances.redrawn(self.shared))

    def share(
        self, chances: Chances, weights: jax.Array, settle: Callable[..., jax.Array]
    ) -> jax.Array:
        strategic = self.voters(chances)
        return (settle(strategic) if self.given_vote else strategic) @ weights

    def modes(
        self, chances: Chances, weights: jax.Array, settle: Callable[..., jax.Array]
    ) -> jax.Array:
        if self.given_vote:
            return _one_of(jnp.stack(chances.mode_given_vote), settle) @ weights
        return jnp.stack(chances.mode) @ weights

    def flows(
        self, chances: Chances, weights: jax.Array, settle: Callable[..., jax.Array]
    ) -> jax.Array:
        """The share of voters by sincere choice (rows) and vote (columns)."""
        if self.given_vote:
            sincere = _one_of(chances.would_choose(0, self.shared), settle)
            return sincere @ (chances.votes * weights).T
        redrawn = chances.redrawn(self.shared)
        kept = (chances.choice[0] - added(old for old, _ in redrawn)) @ weights
        return jnp.diag(kept) + added((old * weights) @ new.T for old, new in redrawn)

    def scenarios(
        self, chances: Chances, weights: jax.Array, settle: Callable[..., jax.Array]
    ) -> jax.Array:
        """The actual vote shares, then those with every voter in each mode."""
        votes = [chances.vote(), *chances.choice]
        if self.given_vote:
            would = (chances.would_choose(h, self.shared) for h in range(len(chances.mode)))
            votes = [chances.votes, *(_one_of(parties, settle) for parties in would)]
        return jnp.stack([by_party @ weights for by_party in votes])


def _one_of(outcomes: jax.Array, settle: Callable[..., jax.Array]) -> jax.Array:
    """Settle which of the outcomes along the first axis comes about."""
    return settle(outcomes, jnp.tri(len(outcomes), k=-1) @ outcomes)
