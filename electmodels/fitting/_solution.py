"""What every optimiser returns, and the choice among several starts."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from electmodels._errors import ConvergenceWarning

Loss = Callable[[jax.Array], jax.Array]


class Solution(NamedTuple):
    """Where a minimisation of a flat vector ended."""

    position: jax.Array
    value: jax.Array
    steps: jax.Array
    converged: jax.Array


def best_of_starts(solve: Callable[[jax.Array], Solution], starts: jax.Array) -> Solution:
    """Solve from each row of ``starts``, and keep the lowest finite value."""
    solutions = jax.lax.map(solve, starts)
    best = jnp.argmin(jnp.where(jnp.isfinite(solutions.value), solutions.value, jnp.inf))
    return jax.tree.map(lambda leaf: leaf[best], solutions)


def convergence_warnings(solution: Solution, advice: str) -> list[ConvergenceWarning]:
    if solution.converged:
        return []
    return [
        ConvergenceWarning(
            f"The fit had not converged after {int(solution.steps):,} steps, so its estimates "
            f"may be wrong. {advice}"
        )
    ]
