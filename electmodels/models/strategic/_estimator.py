"""The paper's estimator as compiled loops, for one survey or a batch of replications."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from electmodels._runtime import float64
from electmodels.fitting._batching import bucket_size, map_in_chunks
from electmodels.fitting._em import em_then_newton
from electmodels.fitting._newton import Derivatives, NewtonSolution, newton
from electmodels.fitting._stacking import stackable
from electmodels.models.strategic import _kernel
from electmodels.models.strategic._electorate import Electorate
from electmodels.models.strategic._kernel import Contrasts

EM_STEPS = 3
_BLOCK = 32_768  # few enough voters to stay in cache, and enough for XLA to use several cores
_RUN = 25  # replications in one call on a CPU
_MAX_STEPS = 200
_MAX_MODE_MOVE = 2.0  # a longer step could land where the mode's likelihood is flat


class Scaling(NamedTuple):
    """Coordinates in which each predictor has unit spread, and the prior is independent.

    Attributes:
        basis: The parameters are ``basis @ position``.
        precision: The prior's inverse variance for each coordinate; zero for no prior.
    """

    basis: Any
    precision: Any


class Maximum(NamedTuple):
    """Where the estimator stopped, in the coordinates of a ``Scaling``.

    Attributes:
        information: The curvature of the objective, with any prior.
        history: The objective after the conditional logit and after each EM step.
    """

    position: Any
    loglik: Any
    information: Any
    converged: Any
    history: Any


@float64
def maximise(electorate: Electorate, scaling: Scaling, em_steps: int = EM_STEPS) -> Maximum:
    """Conditional logit, EM, then Newton. With a single mode, that is Newton alone."""
    voters = len(electorate.vote)
    padded = electorate.padded(bucket_size(voters))
    if len(electorate.considered) == 1:
        return jax.device_get(by_newton(padded, scaling, voters))
    return jax.device_get(by_stages(padded, scaling, voters, em_steps))


@functools.partial(stackable, static_argnames=["em_steps"])
def by_stages(electorate: Electorate, scaling: Scaling, count: Any, em_steps: int) -> Maximum:
    """The conditional logit is the M-step that takes every voter to be sincere."""
    voters = _kernel.contrasts_of(electorate)

    def e_step(position: jax.Array) -> tuple[jax.Array, jax.Array]:
        loglik, posterior = _kernel.e_step(scaling.basis @ position, voters)
        return _penalty(position, scaling) - loglik, posterior

    found, losses = em_then_newton(
        e_step,
        functools.partial(_objective, voters, scaling, count),
        jnp.zeros(electorate.size),
        first_expectations=(np.arange(len(electorate.considered)) == 0)[:, None],
        first_free=np.arange(electorate.size) < len(electorate.attributes),
        em_steps=em_steps,
        max_steps=_MAX_STEPS,
        max_move=_max_move(electorate),
    )
    return _maximum(found, scaling, -losses)


@jax.jit
def by_newton(electorate: Electorate, scaling: Scaling, count: Any) -> Maximum:
    start = jnp.zeros(electorate.size)
    objective = _objective(_kernel.contrasts_of(electorate), scaling, count)
    found = newton(objective, start, max_steps=_MAX_STEPS, max_move=_max_move(electorate))
    return _maximum(found, scaling, jnp.zeros(0))


def maximise_batch(electorates: Electorate, scaling: Scaling) -> tuple[np.ndarray, Maximum]:
    """The parameters and maxima of replications that are stacked along a first axis.

    Each takes Newton steps from zero. A GPU runs them side by side. A CPU core takes a run of them
    in turn, so that none waits for a slower one.
    """
    count = len(electorates.vote)
    longest = _RUN if jax.default_backend() == "cpu" else 1
    run = max(length for length in range(1, longest + 1) if count % length == 0)
    maxima = map_in_chunks(
        run_of_replications,
        jax.tree.map(lambda leaf: leaf.reshape(count // run, run, *leaf.shape[1:]), electorates),
        scaling,
        bytes_per_item=10 * electorates.attributes[:run].nbytes,
        cpu_chunk=1,
    )
    maxima = jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[2:]), maxima)
    return maxima.position @ scaling.basis.T, maxima


def run_of_replications(electorates: Electorate, scaling: Scaling) -> Maximum:
    return jax.lax.map(lambda one: by_newton(one, scaling, len(one.vote)), electorates)


def _objective(
    voters: Contrasts, scaling: Scaling, count: Any, held: Any = None, hold: Any = False
) -> Derivatives:
    """The derivatives to minimise by. Blocks of padding beyond ``count`` voters are skipped."""

    def summed(params: jax.Array) -> Any:
        if len(voters.weights) % _BLOCK or len(voters.weights) == _BLOCK:
            return _kernel.derivatives(params, voters, held, hold)

        def add_block(number: jax.Array, sums: Any) -> Any:
            some, theirs = jax.tree.map(
                lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, number * _BLOCK, _BLOCK, -1),
                (voters, held),
            )
            return jax.tree.map(jnp.add, sums, _kernel.derivatives(params, some, theirs, hold))

        zeros = jnp.zeros_like(params)
        nothing = jnp.zeros(()), zeros, jnp.outer(zeros, zeros)
        return jax.lax.fori_loop(0, -(-count // _BLOCK), add_block, nothing)

    def penalised(position: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        value, gradient, hessian = summed(scaling.basis @ position)
        return (
            value + _penalty(position, scaling),
            gradient @ scaling.basis + scaling.precision * position,
            scaling.basis.T @ hessian @ scaling.basis + jnp.diag(scaling.precision),
        )

    return penalised


def _penalty(position: jax.Array, scaling: Scaling) -> jax.Array:
    return jnp.sum(scaling.precision * position**2) / 2


def _max_move(electorate: Electorate) -> np.ndarray:
    is_mode = np.arange(electorate.size) >= len(electorate.attributes)
    return np.where(is_mode, _MAX_MODE_MOVE, np.inf)


def _maximum(found: NewtonSolution, scaling: Scaling, history: jax.Array) -> Maximum:
    position, value, _, converged = found.solution
    loglik = _penalty(position, scaling) - value
    return Maximum(position, loglik, found.hessian, converged, history)
