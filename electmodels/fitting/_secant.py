"""A quasi-Newton step within bounds, for a log-likelihood that is a sum over units.

The Hessian is taken as the outer product of the units' scores, which comes free with the gradient,
plus a correction learnt from successive gradients (Dennis, Gay and Welsch's secant update). An
exact Hessian would cost several passes over the integrals at every step.
"""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from electmodels._types import Array, Scalar, Tree
from electmodels.fitting._newton import scale_by_newton

_LEAST_DAMPING = 1e-2


class Sums(NamedTuple):
    """A loss, its gradient, and the outer product of the units' gradients."""

    value: float
    gradient: Annotated[np.ndarray, "coordinate"]
    outer: Annotated[np.ndarray, "coordinate coordinate"]


class Limits(NamedTuple):
    """The region to search.

    Attributes:
        move: The most that an entry may change in one step.
        vanishing: An entry above this falls to no less than an eighth of itself in one step, so
            that a component is not lost before its parameters have moved.
    """

    lower: Annotated[np.ndarray, "coordinate"]
    upper: Annotated[np.ndarray, "coordinate"]
    move: Annotated[np.ndarray, "coordinate"]
    vanishing: Annotated[np.ndarray, "coordinate"]


class State(NamedTuple):
    """The best point so far, and the point to try next. Under ``advance`` its arrays are JAX's."""

    position: Annotated[np.ndarray, "coordinate"]
    sums: Sums
    correction: Annotated[np.ndarray, "coordinate coordinate"]
    trial: Annotated[np.ndarray, "coordinate"]
    promised: float
    damping: Scalar


def no_sums(size: int) -> Sums:
    return Sums(np.float64(0), np.zeros(size), np.zeros((size, size)))


def added(*parts: Sums) -> Sums:
    return Sums._make(map(sum, zip(*parts, strict=True)))


def initial_state(start: np.ndarray, correction: np.ndarray | None = None) -> State:
    square = np.zeros((len(start), len(start)))
    return State(
        position=start,
        sums=Sums(np.float64(np.inf), np.zeros_like(start), square),
        correction=square if correction is None else correction,
        trial=start,
        promised=np.float64(np.inf),
        damping=np.float64(1.0),
    )


def advance(state: State, sums: Sums, limits: Limits) -> State:
    """Take in the sums at ``state.trial``, keep that point if it is better, and choose the next."""
    gain = state.sums.value - sums.value
    accepted = jnp.isfinite(sums.value + sums.outer.sum()) & (gain >= 0)
    step, change = state.trial - state.position, sums.gradient - state.sums.gradient

    unexplained, predicted = change - sums.outer @ step, state.correction @ step
    shrink = jnp.minimum(1, jnp.abs(step @ unexplained) / (jnp.abs(step @ predicted) + 1e-300))
    miss, along = unexplained - shrink * predicted, change / (step @ change)
    half = jnp.outer(miss - (miss @ step) / 2 * along, along)
    correction = jnp.where(
        accepted & (step @ change > 0), shrink * state.correction + half + half.T, state.correction
    )

    stiffer = jnp.maximum(4 * state.damping, jnp.minimum(state.promised / (step @ step), 1e12) / 2)
    softer = state.damping * jnp.where(gain > 0.3 * state.promised, 0.2, 1.0)
    damping = jnp.where(accepted, jnp.maximum(softer, _LEAST_DAMPING), stiffer)

    position, sums = jax.tree.map(
        lambda new, old: jnp.where(accepted, new, old),
        (state.trial, sums),
        (state.position, state.sums),
    )
    hessian = sums.outer + correction + jnp.diag(damping / limits.move**2)
    trial = _bounded_newton(position, sums.gradient, hessian, limits)
    promised = jnp.abs(sums.gradient @ (trial - position)) / 2
    return State._make([position, sums, correction, trial, promised, damping])


def _bounded_newton(position: Array, gradient: Array, hessian: Array, limits: Limits) -> Array:
    """Entries that a step would carry past a limit are pinned there, and the rest solved again."""
    gentle = jnp.where(position > limits.vanishing, position / 8, limits.lower)
    lower = jnp.maximum(gentle, position - limits.move)
    upper = jnp.minimum(limits.upper, position + limits.move)
    newton = scale_by_newton()

    def solve(carry: Tree) -> Tree:
        trial, free, _ = carry
        pinned = jnp.where(free, position, trial)
        pull = gradient + hessian @ (pinned - position)
        step, _ = newton.update(pull, None, hessian=hessian, free=free)
        wanted = optax.apply_updates(pinned, step)
        room = jnp.where(step > 0, upper - position, lower - position)
        fraction = jnp.where(free & (step != 0), room / step, jnp.inf)
        blocked = (fraction < 1) & (fraction <= fraction.min())
        return jnp.clip(wanted, lower, upper), free & ~blocked, blocked.any()

    held = ((position <= lower) & (gradient >= 0)) | ((position >= upper) & (gradient <= 0))
    first = (position, ~held & (lower < upper), jnp.array(True))
    return jax.lax.while_loop(lambda carry: carry[2], solve, first)[0]
