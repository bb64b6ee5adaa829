"""Accelerated proximal gradient on optax, and a solver for a convex loss plus a penalty.

A pass over the data costs far more than a proximal step, and a first-order method needs hundreds
of steps. So the solver takes them on a quadratic model of the loss, and reads the data only to
test the result and to correct the model (a proximal quasi-Newton method).
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import optax

from electmodels._types import Array, Scalar, Tree
from electmodels.fitting._proximal_penalties import Penalty

_MAX_MODEL_STEPS = 2000
_STEPS_PER_HESSIAN = 12


class ProximalState(NamedTuple):
    """``iterate`` is the estimate, with exact zeros. The parameters run ahead of it."""

    iterate: jax.Array
    residual: jax.Array
    age: jax.Array
    lipschitz: jax.Array
    last_params: jax.Array
    last_gradient: jax.Array


def accelerated_proximal_gradient(
    prox: Callable[[jax.Array, jax.Array], jax.Array],
    curvatures: Scalar = 1.0,
    lipschitz: Scalar = 1.0,
) -> optax.GradientTransformation:
    """FISTA (Beck and Teboulle 2009), with momentum that restarts whenever it points uphill.

    The steps are ``1 / (lipschitz * curvatures)``, and ``prox(point, steps)`` is the penalty's
    proximal map. ``lipschitz`` grows when two successive gradients show that it is too small.
    ``state.residual``, the largest proximal gradient, is zero exactly at a minimum.
    """

    def init(params: jax.Array) -> ProximalState:
        zero = jnp.zeros((), params.dtype)
        return ProximalState(params, zero + jnp.inf, zero, zero + lipschitz, params, 0 * params)

    def update(
        gradient: jax.Array, state: ProximalState, params: jax.Array
    ) -> tuple[jax.Array, ProximalState]:
        moved = params - state.last_params
        length = jnp.sum(curvatures * moved**2)
        seen = jnp.sum((gradient - state.last_gradient) * moved) / jnp.maximum(length, 1e-20)
        bound = jnp.where(seen > state.lipschitz, 1.1 * seen, state.lipschitz)

        steps = 1 / (bound * curvatures) + jnp.zeros_like(params)
        iterate = prox(params - steps * gradient, steps)
        pull = (params - iterate) / steps
        age = jnp.where(jnp.sum(pull * (iterate - state.iterate)) > 0, 0, state.age + 1)
        ahead = iterate + age / (age + 3) * (iterate - state.iterate)
        residual = jnp.max(jnp.abs(pull))
        return ahead - params, ProximalState(iterate, residual, age, bound, params, gradient)

    return optax.GradientTransformation(init, update)


class Point(NamedTuple):
    """A position and what is known of the loss there, which is all that a warm start needs."""

    position: Annotated[Array, "row column"]
    loss: Scalar
    gradient: Annotated[Array, "row column"]
    hessian: Annotated[Array, "entry entry"]
    lipschitz: Scalar


def violation(point: Point, penalty: Penalty, scale: Scalar) -> jax.Array:
    """By how much the optimality conditions fail, in the units of the gradient."""
    steps = jnp.full_like(point.position, 1e-3 / scale)
    moved = penalty.prox(point.position - steps * point.gradient, steps)
    return jnp.max(jnp.abs(point.position - moved) / steps)


def minimise_penalised(
    value_and_grad: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    hessian: Callable[[jax.Array], jax.Array],
    penalty: Penalty,
    start: Point,
    *,
    scale: Scalar,
    tolerance: Scalar,
    max_steps: int = 200,
) -> tuple[Point, jax.Array]:
    """Minimise until the optimality conditions hold to ``tolerance * scale``; say if they do.

    ``scale`` is the size of the loss's curvature, such as the number of observations.
    ``start.hessian``, in the flattened position, need only be a guess.
    """
    goal = tolerance * scale

    def step(carry: Tree) -> Tree:
        point, residual, damping, count = carry
        is_stale = count % _STEPS_PER_HESSIAN == _STEPS_PER_HESSIAN - 1
        model = jax.lax.cond(is_stale, lambda: hessian(point.position), lambda: point.hessian)
        accuracy = jnp.maximum(0.03 * residual, 0.3 * goal)
        found = _minimise_model(point._replace(hessian=model), penalty, damping, scale, accuracy)
        loss, gradient = value_and_grad(found.iterate)
        before = point.loss + penalty.value(point.position)
        accepted = loss + penalty.value(found.iterate) <= before + 1e-13 * (jnp.abs(before) + scale)

        def best(new: jax.Array, old: jax.Array) -> jax.Array:
            return jnp.where(accepted, new, old)

        point = Point(
            best(found.iterate, point.position),
            best(loss, point.loss),
            best(gradient, point.gradient),
            _bfgs(model, found.iterate - point.position, gradient - point.gradient),
            jnp.clip(jnp.nan_to_num(0.97 * found.lipschitz), 1, gradient.size),
        )
        damping = best(damping / 10, jnp.maximum(10 * damping, 1e-4 * scale))
        return point, violation(point, penalty, scale), damping, count + 1

    def unfinished(carry: Tree) -> jax.Array:
        return (carry[1] > goal) & (carry[3] < max_steps)

    initial = (start, violation(start, penalty, scale), jnp.zeros_like(start.loss), 0)
    point, residual, _, _ = jax.lax.while_loop(unfinished, step, initial)
    return point, residual <= goal


def _minimise_model(
    point: Point, penalty: Penalty, damping: jax.Array, scale: Scalar, accuracy: jax.Array
) -> ProximalState:
    shape = point.position.shape
    diagonal = jnp.diag(point.hessian).reshape(shape) + damping
    curvatures = penalty.admissible(jnp.maximum(diagonal, 1e-7 * scale))
    optimiser = accelerated_proximal_gradient(penalty.prox, curvatures, point.lipschitz)

    def step(carry: Tree) -> Tree:
        params, state, count = carry
        move = params - point.position
        gradient = point.gradient + (point.hessian @ move.ravel()).reshape(shape) + damping * move
        updates, state = optimiser.update(gradient, state, params)
        return optax.apply_updates(params, updates), state, count + 1

    def unfinished(carry: Tree) -> jax.Array:
        return (carry[1].residual > accuracy) & (carry[2] < _MAX_MODEL_STEPS)

    initial = (point.position, optimiser.init(point.position), 0)
    return jax.lax.while_loop(unfinished, step, initial)[1]


def _bfgs(hessian: jax.Array, move: jax.Array, change: jax.Array) -> jax.Array:
    """The Hessian, corrected so that this move gives this change in the gradient."""
    move, change = move.ravel(), change.ravel()
    expected = hessian @ move
    modelled, observed = move @ expected, move @ change
    # Along a flat direction both are rounding error.
    is_informative = jnp.minimum(modelled, observed) > 1e-12 * jnp.trace(hessian) * (move @ move)
    added = jnp.where(is_informative, change * jax.lax.rsqrt(observed), 0)
    removed = jnp.where(is_informative, expected * jax.lax.rsqrt(modelled), 0)
    return hessian + jnp.outer(added, added) - jnp.outer(removed, removed)
