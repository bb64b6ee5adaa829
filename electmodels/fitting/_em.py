"""The EM algorithm, with an optax M-step."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from electmodels.fitting._lbfgs import lbfgs
from electmodels.fitting._solution import Solution

ExpectationStep = Callable[[jax.Array], tuple[jax.Array, Any]]
MaximisationStep = Callable[[jax.Array, Any], jax.Array]


def lbfgs_m_step(
    expected_loss: Callable[[jax.Array, Any], jax.Array], max_steps: int = 20
) -> MaximisationStep:
    """An M-step that lowers ``expected_loss(position, expectations)``, which is all EM needs."""

    def m_step(position: jax.Array, expectations: Any) -> jax.Array:
        return lbfgs(lambda at: expected_loss(at, expectations), position, max_steps=max_steps)[0]

    return m_step


def expectation_maximisation(
    e_step: ExpectationStep,
    m_step: MaximisationStep,
    start: jax.Array,
    *,
    tolerance: float = 1e-8,
    max_steps: int = 500,
) -> tuple[Solution, jax.Array]:
    """Alternate until the loss falls by less than ``tolerance``.

    ``e_step(position)`` gives the negative log-likelihood and the expectations. Also returned is
    the loss at the start and after each step, padded with NaN.
    """

    def step(carry: tuple[Solution, Any, jax.Array]) -> tuple[Solution, Any, jax.Array]:
        previous, expectations, history = carry
        position = m_step(previous.position, expectations)
        value, expectations = e_step(position)
        steps = previous.steps + 1
        solution = Solution(position, value, steps, jnp.abs(previous.value - value) < tolerance)
        return solution, expectations, history.at[steps].set(value)

    def unfinished(carry: tuple[Solution, Any, jax.Array]) -> jax.Array:
        solution = carry[0]
        return ~solution.converged & (solution.steps < max_steps) & jnp.isfinite(solution.value)

    value, expectations = e_step(start)
    initial = Solution(start, value, jnp.zeros((), jnp.int32), jnp.array(False))
    history = jnp.full(max_steps + 1, jnp.nan).at[0].set(value)
    solution, _, history = jax.lax.while_loop(unfinished, step, (initial, expectations, history))
    return solution, history
