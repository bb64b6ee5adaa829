"""EM, with M-steps on optax: Newton's where the Hessian is cheap, and otherwise secant steps."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp, softmax

from electmodels._types import Array, Scalar, Tree
from electmodels.fitting._compiling import tuned_jit
from electmodels.fitting._newton import Derivatives, NewtonSolution, newton
from electmodels.fitting._secant import Limits, Sums, added, advance, initial_state
from electmodels.fitting._solution import Solution

_M_STEP_TOLERANCE = 1e-4
_FEWEST_STEPS, _MOST_STEPS = 4, 500
_MOST_TRIALS = 4  # in one secant M-step, which need only climb
_LEAST_GAIN = 1e-4  # in log-likelihood, at which those steps stop

_advance = tuned_jit(advance)


def em_then_newton(
    e_step: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    objective: Callable[[jax.Array, jax.Array], Derivatives],
    start: jax.Array,
    *,
    first_expectations: Array,
    first_free: Scalar = True,
    em_steps: int,
    tolerance: Scalar = 1e-9,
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

    def stage(carry: Tree) -> Tree:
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


def secant_em(
    complete: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    weight: np.ndarray,
    point: np.ndarray,
    limits: Limits,
    penalty: Callable[[np.ndarray], Sums],
) -> tuple[np.ndarray, np.ndarray]:
    """Where EM ends, and the log-likelihood less the penalty at its start and after each step.

    Args:
        complete: Gives the log-likelihoods as (component, unit), and their gradients as
            (component, coordinate, unit).
    """
    here, history = complete(point), list[float]()
    while True:
        history.append(logsumexp(here[0], axis=0) @ weight - penalty(point).value)
        if len(history) > _MOST_STEPS or (history[1:] and history[-1] < history[-2] + _LEAST_GAIN):
            return point, np.array(history)
        held = softmax(here[0], axis=0) * weight
        state, tried, gain = initial_state(point), here, 0.0
        for trial in range(_MOST_TRIALS + 1):
            tried = complete(state.trial) if trial else here
            sums = added(_expected(*tried, held), penalty(state.trial))
            if trial and sums.value <= state.sums.value:
                point, here, gain = state.trial, tried, gain + state.sums.value - sums.value
            state = jax.device_get(_advance(state, sums, limits))
            if state.promised < gain / 4:
                break


def _expected(logs: np.ndarray, gradients: np.ndarray, held: np.ndarray) -> Sums:
    """What an M-step minimises, with each unit spread over the components as ``held`` says."""
    weighted = gradients * held[:, None]
    outer = np.sum(weighted @ gradients.transpose(0, 2, 1), axis=0)
    return Sums(-np.sum(held * logs), -weighted.sum(axis=(0, 2)), outer)
