"""The arrays that the program and its kernel take."""

from contextlib import AbstractContextManager
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._late import numpyro
from electmodels._types import Array, Tree
from electmodels.data._choice_sets import ChoiceSets
from electmodels.fitting._batching import bucket_size, pad_rows
from electmodels.models.choice._terms import Covariates

_CPU_BLOCK = 1024
_DEVICE_BLOCK = 65536
_SLAB_SCALE = 2.0


class Blocks(NamedTuple):
    """The voters, in blocks of one size."""

    voter: Annotated[Array, "block voter_term voter"]
    party: Annotated[Array, "block party party_term voter"]
    available: Annotated[Array, "block party voter"]
    chosen: Annotated[Array, "block voter"]
    weights: Annotated[Array, "block voter"]


class Voters(NamedTuple):
    """The terms' values, and the variant's arrays."""

    voter: Annotated[Array, "voter voter_term"]
    party: Annotated[Array, "voter party party_term"]
    available: Annotated[Array, "voter party"]
    traits: Annotated[Array, "voter trait"]
    structure: Tree

    def terms(self) -> Array:
        """Both kinds, as (voter, party, term)."""
        xp = np if isinstance(self.voter, np.ndarray) else jnp
        repeated = xp.repeat(self.voter[:, None], self.party.shape[1], axis=1)
        return xp.concatenate([repeated, self.party], axis=2)


class People(NamedTuple):
    """Who made which choices.

    Attributes:
        votes: The voters' positions, and ``is_real`` which are no padding.
        rank: An order of the people that does not depend on the table's.
        places: Each voter's person and occasion.
    """

    votes: Annotated[Array, "person occasion"]
    is_real: Annotated[Array, "person occasion"]
    rank: Annotated[Array, "person"]
    weights: Annotated[Array, "person"]
    places: Annotated[Array, "voter 2"]

    def weighted(self) -> AbstractContextManager[object]:
        return numpyro.handlers.scale(scale=self.weights[:, None])


class Layout(NamedTuple):
    """Matrices that put the sampled vectors in their places in a position, and the prior's scale.

    Under the symmetric constraint they also centre each voter term over the parties.

    Attributes:
        reading: The parameters that have priors of their own.
        setting: The move of the position that raises each of those by one, and no other of them.
    """

    intercepts: Annotated[Array, "entry intercept"]
    effects: Annotated[Array, "entry effect"]
    scale: Array | np.float64
    reading: Annotated[Array, "named entry"]
    setting: Annotated[Array, "entry named"]
    nests: Annotated[Array, "entry nest"]

    def position(self, intercepts: Array, effects: Array, nests: Array, named: Array) -> jax.Array:
        """The flattened coefficients of the standardised terms."""
        drawn = jnp.dot(self.intercepts, intercepts) + jnp.dot(self.effects, self.scale * effects)
        drawn += jnp.dot(self.nests, nests)
        return drawn + self.setting @ (named - self.reading @ drawn) if len(named) else drawn

    def position_at(self, values: Array) -> jax.Array:
        """From the program's sites, end to end."""
        intercepts, effects, nests, named, scales = jnp.split(values, self.ends)
        if len(scales):
            effects *= horseshoe_scales(scales[0], scales[1:])
        return self.position(intercepts, effects, nests, named)

    @property
    def ends(self) -> np.ndarray:
        sites = self.intercepts, self.effects, self.nests, self.setting
        return np.cumsum([places.shape[1] for places in sites])


class Inputs(NamedTuple):
    """The program's data.

    Attributes:
        blocks: The voters, with their terms standardised by ``centres`` and ``scales``.
        generic: Whether each term is.
        transform: From a flattened position to the flattened coefficients.
        entries: The parties whose utility each free coefficient is part of.
    """

    blocks: Blocks
    centres: Annotated[Array, "term party"]
    scales: Annotated[Array, "term"]
    generic: Annotated[Array, "term"]
    transform: Annotated[Array, "entry entry"]
    layout: Layout
    traits: Annotated[Array, "voter trait"]
    structure: Tree
    people: Tree = None
    entries: Annotated[Tree, "term party free"] = None

    def by_voter(
        self, count: int | None, standardised: bool = False
    ) -> tuple[Voters, jax.Array, jax.Array]:
        """The first ``count`` voters, on the user's scale, with their votes and weights."""
        count = count if self.people is None else len(self.people.places)
        voter, party, available, votes, weights = (
            jnp.moveaxis(leaf, -1, 1).reshape(self.blocks.weights.size, *leaf.shape[1:-1])[:count]
            for leaf in self.blocks
        )
        if not standardised:
            traits = voter.shape[1]
            voter = voter * self.scales[:traits] + self.centres[:traits, 0]
            party = party * self.scales[traits:] + self.centres[traits:].T
        return Voters(voter, party, available, self.traits[:count], self.structure), votes, weights


def horseshoe_scales(overall: Array, own: Array) -> jax.Array:
    """Regularised, so that separation leaves the tails light."""
    return jax.lax.rsqrt(1 + (overall * own / _SLAB_SCALE) ** 2) * overall * own


def to_blocks(
    covariates: Covariates, choices: ChoiceSets, weights: np.ndarray, bucketed: bool = False
) -> Blocks:
    """``bucketed`` pads further, so that samples of many sizes share a few compilations."""
    largest = _CPU_BLOCK if jax.default_backend() == "cpu" else _DEVICE_BLOCK
    size = min(largest, bucket_size(len(choices), smallest=256))
    count = -(-len(choices) // size)
    count = bucket_size(count, smallest=1) if bucketed else count

    def blocked(array: np.ndarray, fill: int = 0) -> np.ndarray:
        padded = pad_rows(array, count * size, fill).reshape(count, size, *array.shape[1:])
        return np.ascontiguousarray(np.moveaxis(padded, 1, -1))

    chosen = np.zeros(len(choices)) if choices.chosen is None else choices.chosen
    blocks = Blocks(
        blocked(covariates.voter),
        blocked(covariates.party),
        blocked(choices.available, fill=True),
        blocked(chosen.astype(np.int32)),
        blocked(weights),
    )
    # The blocks are kept, so they must be whole even if first asked for inside a user's trace.
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        return jax.device_put(blocks)
