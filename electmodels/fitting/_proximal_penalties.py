"""Penalties on a matrix of coefficients, with exact proximal steps.

Each also holds the constraints: entries that are not ``free`` are zero, and ``centred`` rows sum
to zero. A proximal step minimises ``value(x) + sum((x - point)**2 / (2 * steps))`` under them.
"""

from typing import Annotated, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._types import Array


class ElasticNet(NamedTuple):
    """``sum(weights * |x| + ridge * x**2 / 2)``, which covers the lasso and ridge."""

    weights: Annotated[Array, "row column"]
    ridge: Annotated[Array, "row column"]
    free: Annotated[Array, "row column"]
    centred: Annotated[Array, "row"]

    def value(self, x: Array) -> jax.Array:
        return jnp.sum(self.weights * jnp.abs(x) + self.ridge * x**2 / 2)

    def sizes(self, x: Array) -> Array:
        """What each weight multiplies."""
        return cast(Array, abs(x))

    def admissible(self, curvatures: jax.Array) -> jax.Array:
        """Curvatures, no smaller than these, whose inverses ``prox`` can take as steps."""
        return curvatures

    def prox(self, point: Array, steps: jax.Array) -> jax.Array:
        # Given a row's multiplier m, an entry is zero for m in [low, high] and linear outside.
        low, high = point / steps - self.weights, point / steps + self.weights
        slopes = jnp.where(self.free, steps / (1 + steps * self.ridge), 0)

        def entries(multiplier: jax.Array) -> jax.Array:
            return slopes * (jnp.maximum(low - multiplier, 0) + jnp.minimum(high - multiplier, 0))

        # A row's sum falls with m and is linear between these knots, so two of them give the root.
        knots = jnp.concatenate([low, high], axis=1).T
        sums = entries(knots[:, :, None]).sum(axis=2)
        left = jnp.max(jnp.where(sums >= 0, knots, -jnp.inf), axis=0)
        right = jnp.min(jnp.where(sums <= 0, knots, jnp.inf), axis=0)
        above = jnp.min(jnp.where(sums >= 0, sums, jnp.inf), axis=0)
        below = jnp.max(jnp.where(sums <= 0, sums, -jnp.inf), axis=0)
        root = left + (right - left) * jnp.where(above > below, above / (above - below), 0.5)
        return entries(jnp.where(self.centred, root, 0)[:, None])

    def zeroing_strength(self, gradient: Array) -> float:
        """The least multiple of the weights at which a loss with this gradient stays at zero."""
        counted = self.free & (self.weights > 0)
        weights = np.where(counted, self.weights, np.inf)
        single = np.abs(gradient) / weights
        paired = (gradient[:, :, None] - gradient[:, None]) / (
            weights[:, :, None] + weights[:, None]
        )
        return float(np.where(self.centred, paired.max(axis=(1, 2)), single.max(axis=1)).max())

    def hessian(self, x: np.ndarray) -> np.ndarray:
        """The second derivative in the flattened entries that are not zero."""
        return np.diag(self.ridge.ravel())


class GroupLasso(NamedTuple):
    """The sum over groups of rows of ``weight * norm``, plus ``sum(ridge * x**2 / 2)``.

    ``together`` says which pairs of rows share a group. ``weights`` and ``ridge`` have the shape
    of the coefficients, and are constant within a group.
    """

    weights: Annotated[Array, "row column"]
    ridge: Annotated[Array, "row column"]
    free: Annotated[Array, "row column"]
    centred: Annotated[Array, "row"]
    together: Annotated[Array, "row row"]

    def value(self, x: Array) -> jax.Array:
        shares = self.weights[:, :1] / self.together.sum(axis=1, keepdims=True)
        return jnp.sum(shares * self.sizes(x)) + jnp.sum(self.ridge * x**2 / 2)

    def sizes(self, x: Array) -> Array:
        return (self.together * (x**2).sum(axis=1)).sum(axis=1, keepdims=True) ** 0.5

    def admissible(self, curvatures: jax.Array) -> jax.Array:
        largest = jnp.max(self.together * curvatures.max(axis=1), axis=1, keepdims=True)
        return jnp.broadcast_to(largest, curvatures.shape)

    def prox(self, point: Array, steps: jax.Array) -> jax.Array:
        feasible = self._projected(point)
        kept = 1 - steps * self.weights / jnp.maximum(self.sizes(feasible), 1e-300)
        return feasible * jnp.maximum(kept, 0) / (1 + steps * self.ridge)

    def zeroing_strength(self, gradient: Array) -> float:
        weights = np.where(self.weights > 0, self.weights, np.inf)
        return float(np.max(self.sizes(self._projected(gradient)) / weights))

    def hessian(self, x: np.ndarray) -> np.ndarray:
        sizes = np.where(self.sizes(x) > 0, self.sizes(x), np.inf)
        directions, bends = (x / sizes).ravel(), (self.weights / sizes).ravel()
        together = np.kron(self.together, np.ones((x.shape[1], x.shape[1])))
        across = np.eye(x.size) - together * np.outer(directions, directions)
        return bends[:, None] * across + np.diag(self.ridge.ravel())

    def _projected(self, x: Array) -> Array:
        means = (x * self.free).sum(axis=1) / self.free.sum(axis=1).clip(1)
        return (x - (means * self.centred)[:, None]) * self.free


Penalty = ElasticNet | GroupLasso


def scaled(penalty: Penalty, strength: Array | float) -> Penalty:
    return penalty._replace(weights=strength * penalty.weights, ridge=strength * penalty.ridge)


def basis_of(support: np.ndarray, centred: Array) -> np.ndarray:
    """Columns that span the flattened matrices with this support, whose centred rows sum to 0."""
    rows, columns = np.nonzero(support)
    entries = rows * support.shape[1] + columns
    last = entries[np.searchsorted(rows, rows, side="right") - 1]
    basis = np.zeros((support.size, len(entries)))
    basis[entries, np.arange(len(entries))] = 1
    basis[last, np.arange(len(entries))] -= centred[rows]
    return basis[:, basis.any(axis=0)]
