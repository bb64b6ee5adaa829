"""The arrays that describe the voters. Voters lie along the last axis, where they vectorise."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated

import jax
import numpy as np

from electmodels._types import A, Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Electorate:
    """Parameters for it are one vector: the preferences, then each mode's but the first.

    Attributes:
        attributes: The predictors of preference.
        considered: The consideration sets. The first is the choice set.
        traits: The predictors of the mode.
        vote: The position of each voter's party.
        weights: Survey weights with a mean of one, padding aside.
    """

    attributes: Annotated[Array, "term party voter"]
    considered: Annotated[Array, "mode party voter"]
    traits: Annotated[Array, "trait voter"]
    vote: Annotated[Array, "voter"]
    weights: Annotated[Array, "voter"]

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.attributes) + (len(self.considered) - 1) * len(self.traits)

    @property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.weights) > 1e-12)

    def split(self, params: A) -> tuple[A, A]:
        """The preference coefficients, and the mode coefficients as (mode, term)."""
        terms = len(self.attributes)
        return params[:terms], params[terms:].reshape(len(self.considered) - 1, len(self.traits))

    def padded(self, voters: int) -> "Electorate":
        """Lengthened by weightless copies of the last voter."""
        extra = voters - len(self.vote)
        longer = jax.tree.map(
            lambda leaf: np.pad(leaf, [(0, 0)] * (leaf.ndim - 1) + [(0, extra)], "edge"), self
        )
        return dataclasses.replace(longer, weights=np.pad(self.weights, (0, extra)))

    def take(self, voters: slice | np.ndarray) -> "Electorate":
        return jax.tree.map(lambda leaf: leaf[..., voters], self)
