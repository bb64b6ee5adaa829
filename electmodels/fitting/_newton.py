"""Damped Newton steps within bounds, as an optax transformation and a compiled loop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from electmodels._types import Scalar
from electmodels.fitting._solution import Loss, Solution

_COLUMNS_AT_ONCE = 32
Derivatives = Callable[[jax.Array], tuple[jax.Array, jax.Array, jax.Array]]


def autodiff_derivatives(loss: Loss) -> Derivatives:
    """Value, gradient and Hessian of ``loss``, for where they are not known in closed form."""

    def gradient_first(position: jax.Array) -> tuple[jax.Array, Any]:
        value, gradient = jax.value_and_grad(loss)(position)
        return gradient, (value, gradient)

    def derivatives(position: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        if len(position) <= _COLUMNS_AT_ONCE:
            hessian, (value, gradient) = jax.jacfwd(gradient_first, has_aux=True)(position)
            return value, gradient, hessian
        # A column at a time: all at once would hold parameters times rows in memory.
        (value, gradient), along = jax.linearize(jax.value_and_grad(loss), position)
        return value, gradient, jax.lax.map(lambda axis: along(axis)[1], jnp.eye(len(position)))

    return derivatives


def scale_by_newton() -> optax.GradientTransformationExtraArgs:
    """Turn a gradient into the descent direction ``-|H|^-1 g``.

    ``update`` takes ``hessian``, and ``free``, a mask of the entries that may move. Absolute
    eigenvalues keep the direction downhill where the loss is not convex.
    """

    def update(
        gradient: jax.Array, state: Any, params: Any = None, *, hessian: jax.Array, free: jax.Array
    ) -> tuple[jax.Array, Any]:
        scale = jnp.where(free, jax.lax.rsqrt(jnp.abs(jnp.diag(hessian)) + 1e-30), 0.0)
        curvatures, axes = jnp.linalg.eigh(hessian * jnp.outer(scale, scale) + jnp.diag(~free))
        along = (scale * gradient) @ axes / jnp.maximum(jnp.abs(curvatures), 1e-10)
        return -scale * (axes @ along), state

    return optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), update)


class NewtonSolution(NamedTuple):
    """A ``Solution``, with the derivatives at its position."""

    solution: Solution
    gradient: jax.Array
    hessian: jax.Array


class _State(NamedTuple):
    position: jax.Array
    value: jax.Array
    gradient: jax.Array
    hessian: jax.Array
    direction: jax.Array
    length: jax.Array
    steps: jax.Array
    converged: jax.Array


def newton(
    derivatives: Derivatives,
    start: jax.Array,
    *,
    lower: Scalar = -jnp.inf,
    upper: Scalar = jnp.inf,
    tolerance: Scalar = 1e-9,
    max_steps: Scalar = 100,
    max_move: Scalar = jnp.inf,
) -> NewtonSolution:
    """Minimise until a full step promises less than ``tolerance``, in the loss's own units.

    An entry whose bounds are equal is fixed. No entry moves more than ``max_move`` in a step.
    ``derivatives`` is traced once, which keeps compilation short.
    """
    transformation = scale_by_newton()

    def step(state: _State) -> _State:
        trial = optax.apply_updates(state.position, state.length * state.direction)
        trial = jnp.clip(trial, lower, upper)
        value, gradient, hessian = derivatives(trial)
        is_finite = jnp.isfinite(value + gradient.sum() + hessian.sum())
        rounding = 1e-14 * jnp.abs(value)
        accepted = is_finite & (value <= state.value + rounding)

        held = ((trial <= lower) & (gradient >= 0)) | ((trial >= upper) & (gradient <= 0))
        direction, _ = transformation.update(gradient, None, hessian=hessian, free=~held)
        promised = -gradient @ direction / 2
        moved = _State(
            position=trial,
            value=value,
            gradient=gradient,
            hessian=hessian,
            direction=direction / jnp.maximum(1.0, jnp.max(jnp.abs(direction) / max_move)),
            length=jnp.minimum(1.0, 4 * state.length),
            steps=state.steps + 1,
            converged=promised < tolerance + rounding,
        )
        shortened = state._replace(length=state.length / 4, steps=state.steps + 1)
        return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), moved, shortened)

    def unfinished(state: _State) -> jax.Array:
        return ~state.converged & (state.steps < max_steps) & (state.length > 1e-9)

    zeros = jnp.zeros_like(start)
    initial = _State(
        position=start,
        value=jnp.array(jnp.inf, start.dtype),
        gradient=zeros,
        hessian=jnp.outer(zeros, zeros),
        direction=zeros,
        length=jnp.ones((), start.dtype),
        steps=jnp.zeros((), jnp.int32),
        converged=jnp.array(False),
    )
    end = jax.lax.while_loop(unfinished, step, initial)
    return NewtonSolution(
        Solution(end.position, end.value, end.steps, end.converged), end.gradient, end.hessian
    )
