"""Finding a problem's maximum: by Newton's method, by EM, or by any optax optimiser."""

import functools
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import optax

from electmodels._types import Array
from electmodels.engine._problem import Data, Objective, Problem, Search
from electmodels.fitting._batching import map_in_chunks
from electmodels.fitting._compiling import static
from electmodels.fitting._covariance import invert_information, positive_part
from electmodels.fitting._descent import descend
from electmodels.fitting._em import em_then_newton
from electmodels.fitting._newton import newton
from electmodels.fitting._stacking import stackable

_MAX_STEPS = 300
_RUN = 25  # replications in one call on a CPU
_MOST_REFINEMENTS, _NEAR = 8, 1e-9

Optimiser: TypeAlias = optax.GradientTransformation | None


class Maximum(NamedTuple):
    """Where a search ended.

    Attributes:
        values: The parameters on their own scales, and ``jacobian`` their slopes in the position.
        information: The curvature of the loss, with any prior, in the position.
        history: Minus the loss after each EM step, and NaN for steps that were not needed.
    """

    position: Annotated[np.ndarray, "coordinate"]
    values: Annotated[np.ndarray, "value"]
    jacobian: Annotated[np.ndarray, "value coordinate"]
    loss: float
    loglik: float
    information: Annotated[np.ndarray, "coordinate coordinate"]
    converged: bool
    history: Annotated[np.ndarray, "step"]
    gradient: Annotated[np.ndarray, "coordinate"]


class _Steps(NamedTuple):
    """The arrays of a ``Search``."""

    max_move: Array
    tolerance: float
    max_steps: int
    first_memberships: Array | None = None
    first_free: Array | bool = False


def _steps_of(search: Search, max_steps: int = _MAX_STEPS) -> _Steps:
    first = search.first_memberships, search.first_free
    return _Steps(np.asarray(search.max_move, float), search.tolerance, max_steps, *first)


def maximise(
    problem: Problem,
    objective: Objective,
    start: np.ndarray | None = None,
    optimiser: Optimiser = None,
) -> Maximum:
    """An ``optimiser`` takes the place of Newton's steps, which then only judge where it ended."""
    search, data = problem.search, problem.data
    start = np.zeros(data.basis.shape[1]) if start is None else start
    if optimiser is None:
        return jax.device_get(climb(objective, data, start, _steps_of(search), search.em_steps))
    end, history = _by_optimiser(objective, optimiser, data, start, problem.rows, search.em_steps)
    # A hundredth of a standard error from the top is near enough.
    judged = climb(objective, data, end, _steps_of(search, 1)._replace(tolerance=1e-4), None)
    return jax.device_get(judged._replace(history=history))


def expand(problem: Problem, objective: Objective, position: np.ndarray) -> Maximum:
    """The loss and its derivatives. Newton's first step only evaluates, and is compiled already."""
    steps = _steps_of(problem.search, 1)
    return jax.device_get(climb(objective, problem.data, position, steps, None))


def one_step(problem: Problem, objective: Objective) -> Maximum:
    """One Newton step from the origin, which undoes a penalty's bias to first order."""
    at = expand(problem, objective, np.zeros(problem.data.basis.shape[1]))
    covariance, _ = invert_information(at.information, [""] * len(at.position))
    step = -np.nan_to_num(covariance) @ at.gradient
    return at._replace(position=step, values=at.values + at.jacobian @ step, converged=True)


def slope(problem: Problem, objective: Objective, position: np.ndarray) -> tuple[Array, Array]:
    """The loss and its gradient, for where the Hessian would cost much more."""
    return jax.device_get(_slope(objective, problem.data, position))


def refined(problem: Problem, objective: Objective, rough: Maximum) -> Maximum:
    """A cheaper problem's maximum, moved towards this one's by Newton's steps on the old Hessian.

    Only its position and values are this problem's.
    """
    inverse = np.linalg.pinv(positive_part(rough.information, 0), 1e-10, hermitian=True)
    best, position, least = rough.position, rough.position, np.inf
    for _ in range(_MOST_REFINEMENTS):
        loss, gradient = slope(problem, objective, position)
        if not loss < least:
            break
        best, least, position = position, float(loss), position - inverse @ gradient
        if gradient @ inverse @ gradient < _NEAR:
            best = position
            break
    return rough._replace(
        position=best, values=rough.values + rough.jacobian @ (best - rough.position)
    )


@static("objective")
def _slope(objective: Objective, data: Data, position: Array) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(objective.bound(data).loss)(position)


@functools.partial(stackable, static_argnames=["objective", "em_steps"])
def climb(
    objective: Objective, data: Data, start: Array, steps: _Steps, em_steps: int | None
) -> Maximum:
    bound = objective.bound(data)
    options = {
        "max_steps": steps.max_steps,
        "max_move": steps.max_move,
        "tolerance": steps.tolerance,
    }
    if em_steps is None:
        found, losses = newton(bound.derivatives(), jnp.asarray(start), **options), jnp.zeros(0)
    else:
        first = steps.first_memberships
        found, losses = em_then_newton(
            lambda position: (bound.loss(position), bound.memberships(position)),
            bound.derivatives,
            jnp.asarray(start),
            first_expectations=bound.memberships(start) if first is None else first,
            first_free=steps.first_free,
            em_steps=em_steps,
            **options,
        )
    position, loss, _, converged = found.solution
    values, jacobian = bound.values(position), jax.jacfwd(bound.values)(position)
    loglik = -loss - bound.log_prior(position)
    return Maximum._make(
        [
            position,
            values,
            jacobian,
            loss,
            loglik,
            found.hessian,
            converged,
            -losses,
            found.gradient,
        ]
    )


@static("objective", "optimiser", "em_steps")
def _by_optimiser(
    objective: Objective,
    optimiser: optax.GradientTransformation,
    data: Data,
    start: Array,
    rows: int,
    em_steps: int | None,
) -> tuple[jax.Array, jax.Array]:
    """It sees the loss per row, so that usual learning rates suit any size of data."""
    bound, size = objective.bound(data), jnp.maximum(rows, 1)
    if em_steps is None:
        found = descend(
            lambda at: bound.loss(at) / size, jnp.asarray(start), optimiser, max_steps=20_000
        )
        return found.position, jnp.zeros(0)

    def step(position: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        held = bound.memberships(position)
        found = descend(
            lambda at: bound.expected_loss(at, held) / size, position, optimiser, max_steps=40
        )
        return found.position, -bound.loss(found.position)

    return jax.lax.scan(step, jnp.asarray(start), length=em_steps)


def maximise_each(
    problem: Problem,
    objective: Objective,
    changes: dict[str, Any],
    start: np.ndarray,
    **options: Any,
) -> Maximum:
    """Newton's method for versions of the data, whose ``changes`` are stacked along a first axis.

    A GPU runs them side by side. A CPU core takes a run of them in turn, so that none waits for a
    slower one.
    """
    count = len(jax.tree.leaves(changes)[0])
    longest = _RUN if jax.default_backend() == "cpu" else 1
    run = max(length for length in range(1, longest + 1) if count % length == 0)
    runs = jax.tree.map(lambda leaf: leaf.reshape(count // run, run, *leaf.shape[1:]), changes)
    emptied: dict[str, Any] = dict.fromkeys(changes)
    shared = problem.data._replace(**emptied), start, _steps_of(problem.search)
    size = 10 * run * sum(array.nbytes for array in problem.data.arrays) + 1
    maxima = map_in_chunks(
        _Run(objective), runs, shared, bytes_per_item=size, cpu_chunk=1, **options
    )
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[2:]), maxima)


@dataclass(frozen=True)
class _Run:
    objective: Objective

    def __call__(self, changes: dict[str, Any], shared: tuple[Data, Array, _Steps]) -> Maximum:
        data, start, steps = shared
        return jax.lax.map(
            lambda own: climb(self.objective, data._replace(**own), start, steps, None), changes
        )
