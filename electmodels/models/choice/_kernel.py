"""The tuned multinomial-logit kernel: the negative log-likelihood and its derivatives.

Voters lie along the last axis, in blocks that fit a CPU's cache. A position is a matrix of terms
by parties, in which a generic term uses only its first entry.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp

from electmodels._types import Array
from electmodels.engine._problem import Expansion
from electmodels.models.choice._arrays import Blocks, Inputs

Sums = TypeVar("Sums")


@dataclass(frozen=True)
class Logit:
    """The engine's ``Kernel``. With ``is_direct`` the program's values are the position itself."""

    is_direct: bool

    def prepared(self, inputs: Inputs, counts: Array | None) -> Inputs:
        if counts is None:
            return inputs
        weights = inputs.blocks.weights * counts.reshape(inputs.blocks.weights.shape)
        return inputs._replace(blocks=inputs.blocks._replace(weights=weights))

    def rows(self, values: jax.Array, prepared: Inputs) -> jax.Array:
        coefficients, blocks = self._coefficients(values, prepared), prepared.blocks
        surprises = jax.lax.map(lambda block: _evaluate(coefficients, block)[0], blocks)
        return -(surprises * blocks.weights).ravel()

    def value_and_grad(self, values: jax.Array, prepared: Inputs) -> tuple[jax.Array, jax.Array]:
        coefficients, pull = jax.vjp(lambda at: self._coefficients(at, prepared), values)

        def of_block(block: Blocks) -> tuple[jax.Array, jax.Array]:
            surprises, _, residuals = _evaluate(coefficients, block)
            return jnp.dot(block.weights, surprises), _gradient(residuals, block)

        value, gradient = summed(of_block, prepared.blocks)
        return value, pull(gradient)[0]

    def derivatives(self, values: jax.Array, prepared: Inputs) -> Expansion:
        """The coefficients must be linear in the values, as under any prior but the horseshoe."""
        coefficients, pull = jax.vjp(lambda at: self._coefficients(at, prepared), values)
        terms, parties = coefficients.shape

        def of_block(block: Blocks) -> tuple[jax.Array, ...]:
            surprises, chances, residuals = _evaluate(coefficients, block)
            columns = _columns(block) * jnp.sqrt(block.weights)
            expected = chances[:, None] * columns
            within = jnp.einsum("jsn,jtn->jst", expected, columns)
            flat = expected.reshape(parties * terms, -1)
            return (
                jnp.dot(block.weights, surprises),
                _gradient(residuals, block),
                within,
                flat @ flat.T,
            )

        value, gradient, within, between = summed(of_block, prepared.blocks)
        hessian = within[:, :, None] * jnp.eye(parties)[:, None, :, None]
        hessian = (hessian - between.reshape(hessian.shape)).transpose(1, 0, 3, 2)
        (half,) = jax.vmap(pull)(hessian.reshape(-1, terms, parties))
        return value, pull(gradient)[0], jax.vmap(pull)(half.T.reshape(-1, terms, parties))[0]

    def _coefficients(self, values: jax.Array, inputs: Inputs) -> jax.Array:
        """Of the standardised terms, with a generic term's repeated for every party."""
        flat = values if self.is_direct else inputs.layout.position_at(values)
        position = flat.reshape(len(inputs.generic), -1)
        return jnp.where(inputs.generic[:, None], position[:, :1], position)


def summed(function: Callable[[Blocks], Sums], blocks: Blocks) -> Sums:
    """The sum of ``function`` over the blocks."""
    first = jax.tree.map(lambda leaf: leaf[0], blocks)
    if len(blocks.weights) == 1:
        return function(first)

    def add(total: Sums, block: Blocks) -> tuple[Sums, None]:
        return jax.tree.map(jnp.add, total, function(block)), None

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, first))
    return jax.lax.scan(add, zeros, blocks)[0]


def _evaluate(coefficients: jax.Array, block: Blocks) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Each voter's loss, the probabilities, and the loss's derivatives in the utilities."""
    count = len(block.voter)
    utilities = coefficients[:count].T @ block.voter
    if block.party.shape[1]:
        utilities += jnp.einsum("jk,jkn->jn", coefficients[count:].T, block.party)
    utilities = jnp.where(block.available, utilities, -jnp.inf)
    utilities -= utilities.max(axis=0)
    odds = jnp.exp(utilities)
    total = odds.sum(axis=0)
    is_chosen = jnp.arange(len(odds))[:, None] == block.chosen
    picked = jnp.take_along_axis(utilities, block.chosen[None], 0, mode="promise_in_bounds")
    surprise = jnp.log(total) - picked[0]
    chances = odds / total
    return surprise, chances, (chances - is_chosen) * block.weights


def _gradient(residuals: jax.Array, block: Blocks) -> jax.Array:
    by_party = jnp.einsum("jn,jkn->jk", residuals, block.party)
    return jnp.concatenate([residuals @ block.voter.T, by_party], axis=1).T


def _columns(block: Blocks) -> jax.Array:
    repeated = jnp.broadcast_to(block.voter, (len(block.party), *block.voter.shape))
    return jnp.concatenate([repeated, block.party], axis=1)
