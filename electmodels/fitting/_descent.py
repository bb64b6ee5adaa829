"""Any optax optimiser, as a loop that can be compiled and batched."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from electmodels.fitting._solution import Loss, Solution

LBFGS = optax.lbfgs(memory_size=20)


class _State(NamedTuple):
    position: jax.Array
    optimiser: Any
    best: Solution
    is_stuck: jax.Array


def descend(
    loss: Loss,
    start: jax.Array,
    optimiser: optax.GradientTransformation = LBFGS,
    *,
    tolerance: float = 1e-7,
    max_steps: int = 500,
) -> Solution:
    """The lowest point met until no gradient entry exceeds ``tolerance``. Give it a mean loss.

    Call this inside a module-level jitted function whose arguments are the data.
    """
    optimiser = optax.with_extra_args_support(optimiser)
    first = optimiser.init(start)
    # A line search has already evaluated the point that it ends on, and never goes uphill.
    searches = optax.tree.get(first, "grad") is not None
    evaluate = optax.value_and_grad_from_state(loss) if searches else None

    def step(state: _State) -> _State:
        position, best = state.position, state.best
        if evaluate:
            value, gradient = evaluate(position, state=state.optimiser)
        else:
            value, gradient = jax.value_and_grad(loss)(position)
        is_lower = value < best.value
        reached = Solution(position, value, best.steps, jnp.max(jnp.abs(gradient)) <= tolerance)
        best = jax.tree.map(lambda new, old: jnp.where(is_lower, new, old), reached, best)
        updates, following = optimiser.update(
            gradient, state.optimiser, position, value=value, grad=gradient, value_fn=loss
        )
        is_stuck = ~jnp.isfinite(value) | reached.converged | (searches & ~is_lower)
        best = best._replace(steps=best.steps + 1)
        return _State(optax.apply_updates(position, updates), following, best, is_stuck)

    unsolved = Solution(start, jnp.array(jnp.inf, start.dtype), jnp.int32(0), jnp.array(False))
    return jax.lax.while_loop(
        lambda state: ~state.is_stuck & (state.best.steps < max_steps),
        step,
        _State(start, first, unsolved, jnp.array(False)),
    ).best
