"""The arrays that the program and its kernel take."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._types import Array
from electmodels.data._choices import Choices
from electmodels.fitting._batching import bucket_size, pad_rows
from electmodels.models.choice._terms import Covariates

_CPU_BLOCK = 1024
_DEVICE_BLOCK = 65536
_SLAB_SCALE = 2.0


class Blocks(NamedTuple):
    """Arrays by block and then: terms, parties by terms, parties, or nothing; and then by voter."""

    voter: Array
    party: Array
    available: Array
    chosen: Array
    weights: Array


class Layout(NamedTuple):
    """Matrices that put the sampled vectors in their places in a position, and the prior's scale.

    Under the symmetric constraint they also centre each voter term over the parties.

    Attributes:
        reading: The parameters that have priors of their own, as (parameter, position).
        setting: The move of the position that raises each of those by one, and no other of them.
    """

    intercepts: Array
    effects: Array
    scale: Array | np.float64
    reading: Array
    setting: Array

    def position(self, intercepts: Array, effects: Array, named: Array) -> jax.Array:
        """The flattened coefficients of the standardised terms."""
        drawn = jnp.dot(self.intercepts, intercepts) + jnp.dot(self.effects, self.scale * effects)
        return drawn + self.setting @ (named - self.reading @ drawn) if len(named) else drawn

    def position_at(self, values: Array) -> jax.Array:
        """From the program's sites, end to end."""
        ends = np.cumsum([self.intercepts.shape[1], self.effects.shape[1], len(self.reading)])
        intercepts, effects, named, scales = jnp.split(values, ends)
        if len(scales):
            effects *= horseshoe_scales(scales[0], scales[1:])
        return self.position(intercepts, effects, named)


class Inputs(NamedTuple):
    """The program's data.

    Attributes:
        blocks: The voters, with their terms standardised by ``centres``, as (term, party), and
            ``scales``, as (term,).
        generic: Whether each term is.
        transform: From a flattened position to the flattened coefficients.
    """

    blocks: Blocks
    centres: Array
    scales: Array
    generic: Array
    transform: Array
    layout: Layout

    def by_voter(self, count: int | None) -> Blocks:
        """The first ``count`` voters along a first axis, on the user's scale."""
        voter, party, *others = (
            jnp.moveaxis(leaf, -1, 1).reshape(self.blocks.weights.size, *leaf.shape[1:-1])[:count]
            for leaf in self.blocks
        )
        traits = voter.shape[1]
        voter = voter * self.scales[:traits] + self.centres[:traits, 0]
        return Blocks(voter, party * self.scales[traits:] + self.centres[traits:].T, *others)


def horseshoe_scales(overall: Array, own: Array) -> jax.Array:
    """Regularised, so that separation leaves the tails light."""
    return jax.lax.rsqrt(1 + (overall * own / _SLAB_SCALE) ** 2) * overall * own


def to_blocks(
    covariates: Covariates, choices: Choices, weights: np.ndarray, bucketed: bool = False
) -> Blocks:
    """``bucketed`` pads further, so that samples of many sizes share a few compilations."""
    largest = _CPU_BLOCK if jax.default_backend() == "cpu" else _DEVICE_BLOCK
    size = min(largest, bucket_size(len(choices), smallest=256))
    count = -(-len(choices) // size)
    count = bucket_size(count, smallest=1) if bucketed else count

    def blocked(array: np.ndarray, fill: int = 0) -> np.ndarray:
        padded = pad_rows(array, count * size, fill).reshape(count, size, *array.shape[1:])
        return np.ascontiguousarray(np.moveaxis(padded, 1, -1))

    chosen = np.zeros(len(choices)) if choices._chosen is None else choices._chosen
    blocks = Blocks(
        blocked(covariates.voter),
        blocked(covariates.party),
        blocked(choices._available, fill=True),
        blocked(chosen.astype(np.int32)),
        blocked(weights),
    )
    # The blocks are kept, so they must be whole even if first asked for inside a user's trace.
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        return jax.device_put(blocks)
