"""What the model says about strategic votes at given parameters (Appendices A.2 and A.3)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from electmodels.models.strategic._electorate import Electorate
from electmodels.models.strategic._kernel import UTILITY_CAP, combination, mode_odds, total


class Chances(NamedTuple):
    """The model's probabilities before the vote is seen.

    Attributes:
        mode: Of each mode, as (mode, voter).
        choice: Of each party in each mode, as (mode, party, voter).
        appeal: The exponential of the utility, zero outside the mode's set; shaped as ``choice``.
    """

    mode: jax.Array
    choice: jax.Array
    appeal: jax.Array


def chances_at(params: jax.Array, electorate: Electorate) -> Chances:
    preference, mode = electorate.split(params)
    utility = combination(preference, electorate.attributes)
    best = jnp.max(jnp.where(electorate.considered[0], utility, -jnp.inf), axis=0)
    appeal = jnp.exp(jnp.clip(utility - best, -2 * UTILITY_CAP, 0)) * electorate.considered
    odds = jnp.stack(jnp.broadcast_arrays(*mode_odds(mode, electorate.traits)))
    return Chances(odds / total(odds), appeal / _over_parties(appeal)[:, None], appeal)


class Draw(NamedTuple):
    """Parameters, and whether to draw the voters' unseen choices too, with which random stream."""

    params: Any
    stream: Any
    realised: Any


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
        chances = chances_at(draw.params, electorate)
        luck = jax.random.uniform(
            jax.random.fold_in(key, draw.stream), electorate.weights.shape, jnp.float32
        )

        def realised(outcomes: jax.Array) -> jax.Array:
            """Probabilities along the first axis, or the one outcome that they give."""
            reached = jnp.stack([total(outcomes[: n + 1]) for n in range(len(outcomes))])
            passed = (reached > luck * reached[-1]).astype(outcomes.dtype)
            drawn = jnp.diff(passed, axis=0, prepend=0.0)
            return jnp.where(draw.realised, drawn, outcomes)

        weights = electorate.weights / jnp.sum(electorate.weights)
        return getattr(self, self.quantity)(chances, electorate, weights, realised)

    def voters(self, chances: Chances, electorate: Electorate, *_: Any) -> jax.Array:
        """Each voter's probability of a strategic vote: equations 2 and 3."""
        if self.given_vote:
            sincere = self._would_choose(0, chances, electorate)
            return total(jnp.where(_votes(electorate), 0.0, sincere))
        redrawn = self._redrawn(chances, electorate)
        return total(_over_parties(redrawn * (1 - chances.choice[1:])))

    def share(self, chances: Chances, electorate: Electorate, weights: Any, realised: Any) -> Any:
        strategic = self.voters(chances, electorate)
        if self.given_vote:
            strategic = realised(jnp.stack([strategic, 1 - strategic]))[0]
        return strategic @ weights

    def modes(self, chances: Chances, electorate: Electorate, weights: Any, realised: Any) -> Any:
        if self.given_vote:
            return realised(_modes_given_vote(chances, electorate)) @ weights
        return chances.mode @ weights

    def flows(self, chances: Chances, electorate: Electorate, weights: Any, realised: Any) -> Any:
        """The share of voters by sincere choice (rows) and vote (columns)."""
        if self.given_vote:
            sincere = realised(self._would_choose(0, chances, electorate))
            return sincere @ (_votes(electorate) * weights).T
        redrawn = self._redrawn(chances, electorate)
        kept = (chances.choice[0] - total(redrawn)) @ weights
        return jnp.diag(kept) + jnp.einsum("hki,hji->kj", redrawn * weights, chances.choice[1:])

    def scenarios(
        self, chances: Chances, electorate: Electorate, weights: Any, realised: Any
    ) -> Any:
        """The actual vote shares, then those with every voter in each mode."""
        if self.given_vote:
            modes = range(len(chances.mode))
            by_mode = [realised(self._would_choose(h, chances, electorate)) for h in modes]
            return jnp.stack([_votes(electorate), *by_mode]) @ weights
        actual = total(chances.mode[:, None] * chances.choice)
        return jnp.concatenate([actual[None], chances.choice]) @ weights

    def _redrawn(self, chances: Chances, electorate: Electorate) -> jax.Array:
        """The chance of each further mode and sincere choice that lead to a fresh choice."""
        joint = chances.mode[1:, None] * chances.choice[0]
        return joint * ~electorate.considered[1:] if self.shared else joint

    def _would_choose(self, mode: int, chances: Chances, electorate: Electorate) -> jax.Array:
        """The probability of each party being the voter's choice in ``mode``, given the vote."""
        votes, choice = _votes(electorate), chances.choice[mode]
        posterior = _modes_given_vote(chances, electorate)
        result = posterior[mode] * votes
        for actual in set(range(len(posterior))) - {mode}:
            given_actual = choice
            if self.shared:
                # The best party of both sets together is either the vote, or one that only `mode`
                # considers. A vote that `mode` does not consider says nothing about the rest.
                beyond = chances.appeal[mode] * ~electorate.considered[actual]
                within = total(chances.appeal[actual])
                is_considered = total(1.0 * votes * electorate.considered[mode]) > 0
                if_best = jnp.where(is_considered, votes, choice)
                given_actual = (within * if_best + beyond) / (within + total(beyond))
            result += posterior[actual] * given_actual
        return result


def _votes(electorate: Electorate) -> jax.Array:
    return jnp.arange(electorate.considered.shape[1])[:, None] == electorate.vote


def _modes_given_vote(chances: Chances, electorate: Electorate) -> jax.Array:
    joint = chances.mode * _over_parties(chances.choice * _votes(electorate))
    return joint / total(joint)


def _over_parties(values: jax.Array) -> jax.Array:
    return total(jnp.moveaxis(values, 1, 0))
