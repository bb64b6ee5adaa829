"""EM steps and then Newton steps, all on optax and through one compiled kernel."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from electmodels.fitting._newton import Derivatives, NewtonSolution, newton
from electmodels.fitting._solution import Solution

_M_STEP_TOLERANCE = 1e-4
_FEWEST_STEPS = 4


def em_then_newton(
    e_step: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    objective: Callable[[jax.Array, jax.Array], Derivatives],
    start: jax.Array,
    *,
    first_expectations: Any,
    first_free: Any = True,
    em_steps: int,
    tolerance: Any = 1e-9,
    **newton_options: Any,
) -> tuple[NewtonSolution, jax.Array]:
    """The minimum, and the loss after the first M-step and after each of ``em_steps`` more.

    EM is safe from far away but slow near the end, where Newton's method is quick.

    Args:
        e_step: Gives the loss at a position, and the expectations there.
        objective: ``objective(expectations, is_m_step)`` gives the derivatives of the expected
            complete-data loss or, where ``is_m_step`` is false, of the loss itself.
        start: The position before the first M-step.
        first_expectations: What that step takes in place of an E-step.
        first_free: The entries that it may move.
        em_steps: How many E- and M-steps follow it, at most. The losses of unneeded ones are NaN.
        newton_options: For ``newton``, which also solves the M-steps.
    """

    def stage(carry: Any) -> Any:
        previous, history, number, _ = carry
        position = previous.solution.position
        loss, expectations = e_step(position)
        is_gaining = (number < _FEWEST_STEPS) | (loss < history[number - 1])
        is_m_step = (number <= em_steps) & is_gaining
        reach = jnp.where((number > 0) | first_free, jnp.inf, 0.0)
        found = newton(
            objective(jnp.where(number == 0, first_expectations, expectations), is_m_step),
            position,
            lower=position - reach,
            upper=position + reach,
            tolerance=jnp.where(is_m_step, _M_STEP_TOLERANCE, tolerance),
            **newton_options,
        )
        return found, history.at[number].set(loss), number + 1, is_m_step

    zeros = jnp.zeros_like(start)
    unsolved = Solution(start, zeros.sum(), jnp.int32(0), jnp.array(False))
    first = NewtonSolution(unsolved, zeros, jnp.outer(zeros, zeros))
    initial = first, jnp.full(em_steps + 2, jnp.nan), 0, jnp.array(True)
    found, history, _, _ = jax.lax.while_loop(lambda carry: carry[3], stage, initial)
    return found, history[1:]
