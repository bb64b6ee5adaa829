"""What every optimiser returns, and the warning if it fell short."""

from collections.abc import Callable
from typing import NamedTuple

import jax

from electmodels._errors import ConvergenceWarning
from electmodels._types import Scalar

Loss = Callable[[jax.Array], jax.Array]


class Solution(NamedTuple):
    """Where a minimisation of a flat vector ended."""

    position: jax.Array
    value: jax.Array
    steps: jax.Array
    converged: jax.Array


def convergence_warnings(converged: Scalar, advice: str) -> list[ConvergenceWarning]:
    if converged:
        return []
    message = "The optimiser stopped before it had converged, so the estimates may be wrong."
    return [ConvergenceWarning(f"{message} {advice}")]
