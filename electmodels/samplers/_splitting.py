"""Split HMC (Shahbaba, Lan, Johnson and Neal 2014), for a target that is close to a known Normal.

The leapfrog's error grows with the dimension even on an exact Normal, so its steps must shrink.
Here the Normal's own motion, a rotation, is followed exactly, and only the rest of the gradient
kicks. Like the leapfrog it is reversible and keeps volume, so the draws are exact for any target.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.integrators import IntegratorState

LONGEST_STEP = 1.15  # three of these just pass the half turn, where NUTS stops
_WIDEST_GAP = 2.0  # in standard deviations of the log ratio of the target to the Normal
_BEYOND_NOISE = 3.5  # standard errors


def split_integrator(offset: jax.Array) -> Callable[..., Callable[..., IntegratorState]]:
    """For BlackJAX, with a unit mass and a standard Normal that is centred on minus ``offset``."""

    def integrator(
        logdensity: Callable[[jax.Array], jax.Array], _: object
    ) -> Callable[..., IntegratorState]:
        def step(state: IntegratorState, size: jax.Array) -> IntegratorState:
            place = state.position + offset
            momentum = state.momentum + size / 2 * (state.logdensity_grad + place)
            cos, sin = jnp.cos(size), jnp.sin(size)
            place, momentum = cos * place + sin * momentum, cos * momentum - sin * place
            height, slope = jax.value_and_grad(logdensity)(place - offset)
            momentum += size / 2 * (slope + place)
            return IntegratorState(place - offset, momentum, height, slope)

        return step

    return integrator


def is_close(whitened: np.ndarray, logdensities: np.ndarray) -> bool:
    """Whether draws, as (draw, dimension), look as if the standard Normal were their target."""
    return bool(np.std(logdensities + np.sum(whitened**2, axis=-1) / 2) < _WIDEST_GAP)


def corrections(whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each coordinate's mean and scale, where they differ from 0 and 1 by more than noise.

    Noise in every coordinate would spoil the rotation more than a few small errors do.
    """
    means, scales = whitened.mean(axis=0), whitened.std(axis=0)
    limit = _BEYOND_NOISE / np.sqrt(len(whitened))
    return np.where(abs(means) > limit, means, 0), np.where(abs(scales - 1) > limit, scales, 1)
