"""A target as warm-up sees it: what it costs, what it can do, and its height at many points."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxprs_in_params

from electmodels._types import Tree
from electmodels.fitting._batching import pad_rows
from electmodels.samplers._target import LogParts, Target

_CHEAP_WORK = 20_000  # array entries touched in one evaluation, up to which no effort is spared
_CALLBACK_WORK = 200_000
_DIFFERENCE = 1e-3  # the step of a numerical gradient, in standard deviations
_NO_DERIVATIVE = (ValueError, TypeError, NotImplementedError)


class Terrain:
    """Evaluates a target at rows of points, through one compiled function.

    Attributes:
        derivatives: How many times the log density can be differentiated: 0, 1 or 2.
        effort: One for a cheap density, and less for a costly one, which gets a smaller search
            and shorter ladders. It is counted rather than timed, so that a seed fixes the result.
        work: The array entries that one evaluation touches.
    """

    def __init__(self, target: Target, gradients: bool = True) -> None:
        self.target = target
        self._log_parts, self._data = target.log_parts, jax.tree.map(jnp.asarray, target.data)
        self.size = np.shape(target.start)[-1]
        point = jnp.zeros(self.size)
        work = _work(jax.make_jaxpr(self._logdensity)(point).jaxpr)
        self.derivatives = self._count_derivatives(point) if gradients else 0
        self.effort = min(1.0, _CHEAP_WORK / (work + 4 * self.size**2))
        self.work = work
        self._chunk = 4 ** int(np.clip(math.log(1e6 / work, 4), 0, 4))

    def heights(self, points: np.ndarray) -> np.ndarray:
        """The log density along the last axis, with -inf for anything that is not finite."""
        return self._evaluate(points.reshape(-1, self.size))[0].reshape(points.shape[:-1])

    def slopes(self, points: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density at each row, and its derivatives along the columns of ``root``."""
        heights, gradients = self._evaluate(points)
        with np.errstate(all="ignore"):
            if self.derivatives:
                along = gradients @ root
            else:
                shifted = self.heights(points[:, None] + _DIFFERENCE * root.T)
                along = (shifted - heights[:, None]) / _DIFFERENCE
        return heights, np.where(np.abs(along) < 1e100, along, 0)

    def _evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        padded = pad_rows(points, -(-len(points) // self._chunk) * self._chunk)
        chunks = [
            _on_rows(self._log_parts, self.derivatives > 0, rows, self._data)
            for rows in padded.reshape(-1, self._chunk, self.size)
        ]
        table = np.concatenate(chunks)[: len(points)]
        is_valid = np.isfinite(table[:, 0]) & np.isfinite(points).all(axis=1)
        return np.where(is_valid, table[:, 0], -np.inf), table[:, 1:]

    def _logdensity(self, position: jax.Array) -> jax.Array:
        return sum(self._log_parts(position, self._data))  # type: ignore[return-value]

    def _count_derivatives(self, point: jax.Array) -> int:
        gradient = jax.grad(self._logdensity)
        for count, function in enumerate([gradient, lambda at: jax.jvp(gradient, (at,), (at,))]):
            try:
                jax.eval_shape(function, point)
            except _NO_DERIVATIVE:
                return count
        return 2


@functools.partial(jax.jit, static_argnums=(0, 1))
def _on_rows(log_parts: LogParts, gradients: bool, points: jax.Array, data: Tree) -> jax.Array:
    def logdensity(at: jax.Array) -> jax.Array:
        log_prior, log_likelihood = log_parts(at, data)
        return log_prior + log_likelihood

    if gradients:
        return jnp.column_stack(jax.vmap(jax.value_and_grad(logdensity))(points))
    return jax.vmap(logdensity)(points)[:, None]


def _work(jaxpr: Any) -> int:
    """The size of each operation's largest array, summed."""
    total = 1
    for equation in jaxpr.eqns:
        inner = sum(map(_work, jaxprs_in_params(equation.params)))
        if "callback" in equation.primitive.name:
            total += _CALLBACK_WORK
        elif inner:
            repeats = 10 if equation.primitive.name == "while" else 1
            total += inner * equation.params.get("length", repeats)
        else:
            arrays = (*equation.invars, *equation.outvars)
            total += max((getattr(array.aval, "size", 1) for array in arrays), default=1)
    return total
