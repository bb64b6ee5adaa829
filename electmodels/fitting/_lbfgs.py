"""L-BFGS on optax, as a loop that can be compiled and batched."""

from typing import Any

import jax
import jax.numpy as jnp
import optax

from electmodels.fitting._solution import Loss, Solution


def lbfgs(
    loss: Loss, start: jax.Array, *, tolerance: float = 1e-7, max_steps: int = 500
) -> Solution:
    """Minimise until no gradient entry exceeds ``tolerance``. Give it a mean, not a sum.

    Call this inside a module-level jitted function whose arguments are the data.
    """
    optimiser = optax.lbfgs(memory_size=20)
    value_and_grad = optax.value_and_grad_from_state(loss)

    def is_flat(state: Any) -> jax.Array:
        return jnp.max(jnp.abs(optax.tree.get(state, "grad"))) <= tolerance

    def step(carry: tuple[jax.Array, Any, jax.Array]) -> tuple[jax.Array, Any, jax.Array]:
        position, state, _ = carry
        value, gradient = value_and_grad(position, state=state)
        updates, state = optimiser.update(
            gradient, state, position, value=value, grad=gradient, value_fn=loss
        )
        stalled = ~(optax.tree.get(state, "value") < value)
        return optax.apply_updates(position, updates), state, stalled

    def unfinished(carry: tuple[jax.Array, Any, jax.Array]) -> jax.Array:
        _, state, stalled = carry
        steps = optax.tree.get(state, "count")
        return (steps == 0) | ((steps < max_steps) & ~is_flat(state) & ~stalled)

    initial = (start, optimiser.init(start), jnp.array(False))
    position, state, _ = jax.lax.while_loop(unfinished, step, initial)
    value = optax.tree.get(state, "value")
    converged = is_flat(state) & jnp.isfinite(value)
    return Solution(position, value, optax.tree.get(state, "count"), converged)
