"""How sharply a log density bends: one number, and a fixed function of the position."""

import jax
import jax.numpy as jnp
import numpy as np

from electmodels.samplers._moves import Mover

_SPACING = 0.1  # of second differences, in the units of the mass matrix
_LARGEST = 1e12


def curvature_at(position: jax.Array, mover: Mover, probes: int, by_differences: bool) -> jax.Array:
    """The root mean square eigenvalue of the Hessian, in the units of the mass matrix.

    It is one for a Normal density whose covariance is the inverse mass matrix. Up to ``probes``
    dimensions it is exact; above that it comes from Hessian-vector products with ``probes`` fixed
    directions. ``by_differences`` needs no derivative, and sees only the bend along each direction.
    """

    def logdensity(at: jax.Array) -> jax.Array:
        logprior, loglikelihood = mover.parts(at)
        return logprior + loglikelihood

    def squared_product(direction: jax.Array) -> jax.Array:
        _, product = jax.jvp(jax.grad(logdensity), (position,), (direction,))
        return jnp.sum(mover.whiten_gradient(product) ** 2)

    directions = jax.vmap(mover.stretch)(
        jnp.asarray(_directions(position.size, probes), position.dtype)
    )
    if by_differences:
        offsets = _SPACING * jnp.concatenate([directions, -directions, 0 * directions[:1]])
        values = jax.lax.map(logdensity, position + offsets)
        squares = ((values[:-1].reshape(2, -1).sum(axis=0) - 2 * values[-1]) / _SPACING**2) ** 2
    else:
        squares = jax.vmap(squared_product)(directions)
    # At a kink or on the edge of the support, call it as sharp as can be.
    return jnp.minimum(jnp.nan_to_num(jnp.sqrt(squares.mean()), nan=_LARGEST), _LARGEST)


def _directions(size: int, probes: int) -> np.ndarray:
    """Unit vectors that never change: random ones at each step would not be a fixed function."""
    if size <= probes:
        return np.eye(size)
    return np.random.default_rng(0).choice([-1.0, 1.0], (probes, size)) / np.sqrt(size)
