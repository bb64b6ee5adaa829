"""Moves at temperature one that use the modes found in warm-up.

The modes make a Student-t mixture ``q``. A chain draws a label from its position's shares of
``q``, and each move leaves the joint density of position and label unchanged. So a poor or
incomplete ``q`` slows the chain and does not bias it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels.fitting._batching import pad_rows
from electmodels.samplers._moves import (
    Mover,
    Noise,
    Parts,
    TemperedState,
    acceptance_rate,
    evaluate,
    select,
)
from electmodels.samplers._search import Peak

_FREEDOM = 10.0
_TRAJECTORY = 1.5  # about a quarter turn of a Normal's orbit, which gives an independent point
_MOST_LEAPFROGS = 24


class Modes(NamedTuple):
    """One row a mode. Rows of weight zero pad the arrays, so that few sizes are compiled."""

    centres: Any
    roots: Any
    whiteners: Any
    log_volumes: Any
    log_weights: Any
    step_sizes: Any

    @classmethod
    def of(cls, peaks: list[Peak], weights: np.ndarray, steps: np.ndarray, size: int) -> "Modes":
        centres, _, roots, whiteners = (np.array(column) for column in zip(*peaks, strict=True))
        log_volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        with np.errstate(divide="ignore"):
            log_weights = np.log(pad_rows(weights, size, fill=0))
        padded = [pad_rows(part, size) for part in (centres, roots, whiteners, log_volumes)]
        return cls(*padded, log_weights, pad_rows(steps, size))  # type: ignore[call-arg]

    def log_terms(self, position: jax.Array) -> jax.Array:
        """The log of each mode's term of ``q``."""
        whitened = jnp.sum(self.whiteners * (position - self.centres)[:, None], axis=-1)
        spread = jnp.log1p(jnp.sum(whitened**2, axis=-1) / _FREEDOM)
        return self.log_weights - self.log_volumes - (_FREEDOM + position.size) / 2 * spread


def pick(log_weights: jax.Array, uniform: jax.Array) -> jax.Array:
    totals = jnp.cumsum(jnp.exp(log_weights - log_weights.max()))
    return jnp.sum(totals < (1 - uniform) * totals[-1])


def jump(
    state: TemperedState, parts: Parts, modes: Modes, uniforms: jax.Array
) -> tuple[TemperedState, jax.Array]:
    """Propose the point that lies in another mode as this one lies in its own.

    The map's Jacobian and the labels' chances cancel to leave the ratio of ``density / q``.
    Gives the next state, and the acceptance probability: NaN where the same mode was drawn.
    """
    terms = modes.log_terms(state.position)
    here, there = pick(terms, uniforms[0]), pick(modes.log_weights, uniforms[1])
    whitened = modes.whiteners[here] @ (state.position - modes.centres[here])
    landing = modes.centres[there] + modes.roots[there] @ whitened
    proposal = evaluate(parts, landing, state.loglikelihood_grad is not None)
    log_q_ratio = jax.nn.logsumexp(modes.log_terms(landing)) - jax.nn.logsumexp(terms)
    rate = acceptance_rate(proposal.logdensity - state.logdensity - log_q_ratio)
    rate = jnp.where(here == there, jnp.nan, rate)
    return select(uniforms[2] < rate, proposal, state), rate


def local_move(
    state: TemperedState, parts: Parts, modes: Modes, label: jax.Array, noise: Noise, length: Any
) -> tuple[TemperedState, jax.Array, jax.Array]:
    """HMC, or a random walk, with the labelled mode's own covariance and step size.

    Gives the next state, the acceptance probability and the number of evaluations.
    """
    step = modes.step_sizes[label]
    leapfrogs = jnp.ceil(jnp.minimum(_TRAJECTORY / step, _MOST_LEAPFROGS) * (0.5 + length))
    count = None if state.loglikelihood_grad is None else leapfrogs.astype(int)
    mover = Mover(parts, modes.roots[label], step, 1.5, count)
    one = jnp.ones((), step.dtype)
    proposal, log_ratio = mover.propose(state, one, mover.steps(one, noise), noise.momentum)
    before, after = (
        jax.nn.log_softmax(modes.log_terms(at.position))[label] for at in (state, proposal)
    )
    is_accepted = noise.log_uniform < log_ratio + after - before
    # The step size is tuned on the integrator's error alone, which a shorter step can cure.
    rate = acceptance_rate(log_ratio)
    return select(is_accepted, proposal, state), rate, one if count is None else leapfrogs
