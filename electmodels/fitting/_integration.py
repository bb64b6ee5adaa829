"""Rules for the mean of a function of a standard Normal vector, in chunks of one size."""

import functools
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp, ndtri

from electmodels._types import Array

CHUNK = 128
_RADIUS = 6.0
_MOST_VALUES = 2**23  # of all the sets of nodes together
_MOST_SETS = 1024
_UNUSED = -1e30


class Rule(NamedTuple):
    """The first ``chunks`` chunks are in use, and any others have no weight.

    Attributes:
        nodes: Rows that take different sets of draws have errors that partly cancel.
    """

    nodes: Annotated[Array, "chunk set dimension node"]
    log_weights: Annotated[Array, "chunk node"]
    chunks: Array

    def at(self, row: Array | int, node: Array) -> jax.Array:
        """As (..., dimension)."""
        return jnp.asarray(self.nodes)[node // CHUNK, row % self.nodes.shape[1], :, node % CHUNK]


@functools.lru_cache(4)
def normal_rule(dimensions: int, count: int, room: int) -> Rule:
    """``count`` nodes in arrays for ``room``. Both are multiples of ``CHUNK``."""
    if dimensions < 3:
        nodes, logs = _grid(dimensions, count)
        nodes = np.pad(nodes, [(0, room - count), (0, 0)]).reshape(1, -1, CHUNK, dimensions)
        nodes = np.ascontiguousarray(nodes.transpose(1, 0, 3, 2))
    else:
        nodes, logs = _sobol(dimensions, room), np.zeros(count)
    logs = np.pad(logs - logsumexp(logs), (0, room - count), constant_values=_UNUSED)
    return Rule(nodes, logs.reshape(-1, CHUNK), np.array(count // CHUNK))


def _grid(dimensions: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule on a ball.

    A logit changes quickly where its terms are large. Gauss and Hermite's rule would spend most of
    its nodes far out in the tails, and step over such a change.
    """
    volume = 2 * _RADIUS if dimensions == 1 else np.pi * _RADIUS**2
    step = (volume / count) ** (1 / dimensions)
    side = int(_RADIUS / step) + 2
    axes = np.meshgrid(*[step * (np.arange(-side, side) + 0.5)] * dimensions)
    nodes = np.stack(axes, axis=-1).reshape(-1, dimensions)
    squares = np.sum(nodes**2, axis=1)
    nearest = np.argsort(squares, kind="stable")[:count]
    return nodes[nearest], -squares[nearest] / 2


@functools.lru_cache(1)
def _sobol(dimensions: int, room: int) -> np.ndarray:
    """Successive stretches of one scrambled sequence, each of which is evenly spread."""
    from scipy.stats import qmc  # slow to import

    length = 1 << (room - 1).bit_length()
    sets = min(max(_MOST_VALUES // (length * dimensions), 1), _MOST_SETS)
    sequence = qmc.Sobol(dimensions, rng=0)
    nodes = np.empty((room // CHUNK, sets, dimensions, CHUNK))
    for own in nodes.swapaxes(0, 1):
        own[:] = sequence.random(length)[:room].reshape(-1, CHUNK, dimensions).swapaxes(1, 2)
    nodes += 2.0 ** -(sequence.bits + 1)  # the centre of each cell, which is never zero
    return ndtri(nodes, out=nodes)
