"""The tuned multinomial-logit kernel: the negative log-likelihood and its derivatives.

Voters lie along the last axis, in blocks that fit a CPU's cache. A position is a matrix of terms
by parties, in which a generic term uses only its first entry.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels.data._choices import Choices
from electmodels.fitting._batching import bucket_size, pad_rows
from electmodels.models.choice._terms import Covariates

_CPU_BLOCK = 1024
_DEVICE_BLOCK = 65536


class Blocks(NamedTuple):
    """Arrays by block and then: terms, parties by terms, parties, or nothing; and then by voter."""

    voter: Any
    party: Any
    available: Any
    chosen: Any
    weights: Any


class Data(NamedTuple):
    blocks: Blocks
    generic: Any

    def weighted(self, factors: Any) -> "Data":
        """The same voters, counted ``factors`` times, given as ``blocked`` gives them."""
        return self._replace(blocks=self.blocks._replace(weights=self.blocks.weights * factors))


def blocked(array: np.ndarray, shape: tuple[int, ...], fill: Any = 0) -> np.ndarray:
    """An array with voters first, as blocks with voters last."""
    padded = pad_rows(array, shape[0] * shape[1], fill).reshape(*shape, *array.shape[1:])
    return np.ascontiguousarray(np.moveaxis(padded, 1, -1))


def to_blocks(
    covariates: Covariates, choices: Choices, weights: np.ndarray, bucketed: bool = False
) -> Blocks:
    """``bucketed`` pads further, so that samples of many sizes share a few compilations."""
    largest = _CPU_BLOCK if jax.default_backend() == "cpu" else _DEVICE_BLOCK
    size = min(largest, bucket_size(len(choices), smallest=256))
    count = -(-len(choices) // size)
    shape = (bucket_size(count, smallest=1) if bucketed else count, size)
    chosen = np.zeros(len(choices)) if choices._chosen is None else choices._chosen
    blocks = Blocks(
        blocked(covariates.voter, shape),
        blocked(covariates.party, shape),
        blocked(choices._available, shape, fill=True),
        blocked(chosen.astype(np.int32), shape),
        blocked(weights, shape),
    )
    # The blocks are kept, so they must be whole even if first asked for inside a user's trace.
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        return jax.device_put(blocks)


def tied(position: Any, generic: Any) -> jax.Array:
    """The coefficients, with a generic term's repeated for every party."""
    return jnp.where(generic[:, None], position[:, :1], position)


def probabilities(coefficients: jax.Array, block: Blocks) -> jax.Array:
    """Parties by voters."""
    return _evaluate(coefficients, block)[1]


def loss(position: jax.Array, data: Data) -> jax.Array:
    coefficients = tied(position, data.generic)
    return summed(lambda block: _evaluate(coefficients, block)[0], data.blocks)


def value_and_grad(position: jax.Array, data: Data) -> tuple[jax.Array, jax.Array]:
    coefficients = tied(position, data.generic)

    def of_block(block: Blocks) -> tuple[jax.Array, jax.Array]:
        value, _, residuals = _evaluate(coefficients, block)
        return value, _gradient(residuals, block)

    value, gradient = summed(of_block, data.blocks)
    return value, _pooled(gradient, data.generic)


def derivatives(position: jax.Array, data: Data) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The value, the gradient, and the Hessian in the flattened position."""
    coefficients = tied(position, data.generic)
    terms, parties = position.shape

    def of_block(block: Blocks) -> tuple[jax.Array, ...]:
        value, chances, residuals = _evaluate(coefficients, block)
        columns = _columns(block) * jnp.sqrt(block.weights)
        expected = chances[:, None] * columns
        within = jnp.einsum("jsn,jtn->jst", expected, columns)
        flat = expected.reshape(parties * terms, -1)
        return value, _gradient(residuals, block), within, flat @ flat.T

    value, gradient, within, between = summed(of_block, data.blocks)
    hessian = within[:, :, None] * jnp.eye(parties)[:, None, :, None]
    hessian = (hessian - between.reshape(hessian.shape)).transpose(1, 0, 3, 2)
    hessian = _pooled(_pooled(hessian, data.generic).transpose(2, 3, 0, 1), data.generic)
    return value, _pooled(gradient, data.generic), hessian.reshape(position.size, -1)


@jax.jit
def score_products(position: jax.Array, data: Data) -> jax.Array:
    """The sum of each voter's weighted score times itself: the middle of the sandwich."""
    coefficients = tied(position, data.generic)

    def of_block(block: Blocks) -> jax.Array:
        scores = _evaluate(coefficients, block)[2][:, None] * _columns(block)
        flat = _pooled(scores.transpose(2, 1, 0), data.generic).reshape(-1, position.size)
        return flat.T @ flat

    return summed(of_block, data.blocks)


@jax.custom_jvp
def log_likelihood(position: jax.Array, data: Data) -> jax.Array:
    """For samplers: differentiating it uses the closed-form gradient."""
    return -loss(position, data)


@log_likelihood.defjvp
def _log_likelihood_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    value, gradient = value_and_grad(*primals)
    return -value, -jnp.sum(gradient * tangents[0])


def summed(function: Callable[[Blocks], Any], blocks: Blocks) -> Any:
    """The sum of ``function`` over the blocks."""
    first = jax.tree.map(lambda leaf: leaf[0], blocks)
    if len(blocks.weights) == 1:
        return function(first)

    def add(total: Any, block: Blocks) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, total, function(block)), None

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, first))
    return jax.lax.scan(add, zeros, blocks)[0]


def _evaluate(coefficients: jax.Array, block: Blocks) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The loss, the probabilities, and the loss's derivatives in the utilities."""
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
    return block.weights @ surprise, chances, block.weights * (chances - is_chosen)


def _gradient(residuals: jax.Array, block: Blocks) -> jax.Array:
    by_party = jnp.einsum("jn,jkn->jk", residuals, block.party)
    return jnp.concatenate([residuals @ block.voter.T, by_party], axis=1).T


def _columns(block: Blocks) -> jax.Array:
    repeated = jnp.broadcast_to(block.voter, (len(block.party), *block.voter.shape))
    return jnp.concatenate([repeated, block.party], axis=1)


def _pooled(derivative: jax.Array, generic: jax.Array) -> jax.Array:
    """The transpose of ``tied``, on the last two axes."""
    is_first = jnp.arange(derivative.shape[-1]) == 0
    return jnp.where(generic[:, None], is_first * derivative.sum(-1, keepdims=True), derivative)
