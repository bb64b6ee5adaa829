"""Tempered transitions (Neal 1996): up a ladder of temperatures and down again, as one proposal."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm, build_sampling_algorithm

from electmodels._types import Scalar, Tree
from electmodels.samplers._checks import check_rungs, require
from electmodels.samplers._moves import (
    DEFAULT_KERNEL,
    InnerKernel,
    LogDensity,
    Mover,
    Noise,
    TemperedState,
    acceptance_rate,
    check_inner_kernel,
    init,
    select,
)

__all__ = ["TemperedTransitionInfo", "as_top_level_api", "build_kernel", "init"]

SECTIONS = 4  # the inner acceptance is reported for each quarter of a ladder
_BATCH = 16  # moves whose random numbers are drawn together


class TemperedTransitionInfo(NamedTuple):
    """What happened in one tempered transition.

    Attributes:
        acceptance_rate: The probability of accepting the end of the round trip.
        is_accepted: Whether it was accepted.
        proposal: The position at the end of the round trip.
        inner_acceptance_rate: The inner kernel's mean acceptance in each quarter of the ladder,
            from cool to hot; zero for a quarter that has no rung.
    """

    acceptance_rate: jax.Array
    is_accepted: jax.Array
    proposal: Tree
    inner_acceptance_rate: jax.Array


def round_trip(
    key: jax.Array, state: TemperedState, mover: Mover, max_temperature: Scalar, num_rungs: Scalar
) -> tuple[TemperedState, jax.Array, jax.Array]:
    """The end of a trip up and down, its log acceptance ratio, and the inner acceptance.

    Rungs are evenly spaced in log temperature. Every move is reversible, so the way down, which
    repeats them in the opposite order, is the reverse of the way up. ``num_rungs`` may be traced.
    """
    dtype = state.position.dtype
    spacing = (jnp.log(max_temperature) / num_rungs).astype(dtype)

    def batch(number: jax.Array, carry: Tree) -> Tree:
        state, beta, log_ratio, totals = carry
        moves = number * _BATCH + jnp.arange(_BATCH)
        rungs = jnp.maximum(jnp.minimum(moves + 1, 2 * num_rungs - moves), 0)
        betas = jnp.exp(-spacing * rungs).astype(dtype)
        noises = Noise.draw(jax.random.fold_in(key, number), state.position, (_BATCH,))
        steps = jax.vmap(mover.steps)(betas, noises)

        def move(index: jax.Array, carry: Tree) -> Tree:
            state, beta, log_ratio, rates = carry
            log_ratio += (betas[index] - beta) * (state.loglikelihood - level)
            noise = jax.tree.map(lambda leaf: leaf[index], noises)
            state, rate = mover.move(state, betas[index], noise, steps[index])
            return state, betas[index], log_ratio, rates.at[index].set(rate)

        count = jnp.minimum(_BATCH, 2 * num_rungs - number * _BATCH)
        start = state, beta, log_ratio, jnp.zeros(_BATCH, dtype)
        state, beta, log_ratio, rates = jax.lax.fori_loop(0, count, move, start)
        section = jax.nn.one_hot((rungs - 1) * SECTIONS // num_rungs, SECTIONS, dtype=dtype)
        return state, beta, log_ratio, totals + jnp.stack([rates @ section, section.sum(axis=0)])

    # The changes of beta sum to zero, so a constant may be taken off, which saves precision.
    level = jnp.where(jnp.isfinite(state.loglikelihood), state.loglikelihood, 0)
    start = state, jnp.ones((), dtype), jnp.zeros((), dtype), jnp.zeros((2, SECTIONS), dtype)
    end, beta, log_ratio, totals = jax.lax.fori_loop(0, -(-2 * num_rungs // _BATCH), batch, start)
    log_ratio += (1 - beta) * (end.loglikelihood - level)
    return end, log_ratio, totals[0] / jnp.maximum(totals[1], 1)


def build_kernel() -> Callable[..., tuple[TemperedState, TemperedTransitionInfo]]:
    """The kernel: ``kernel(rng_key, state, logdensity_fn, ...)``, with the top-level options."""

    def kernel(
        rng_key: jax.Array,
        state: TemperedState,
        logdensity_fn: LogDensity,
        inner_kernel: InnerKernel,
        max_temperature: float,
        num_rungs: int,
        logprior_fn: LogDensity | None = None,
    ) -> tuple[TemperedState, TemperedTransitionInfo]:
        mover, flat, unravel = inner_kernel._bind(state.position, logdensity_fn, logprior_fn)
        trip_key, accept_key = jax.random.split(rng_key)
        end, log_ratio, inner = round_trip(
            trip_key, state._replace(position=flat), mover, max_temperature, num_rungs
        )
        end, rate = end._replace(position=unravel(end.position)), acceptance_rate(log_ratio)
        is_accepted = jax.random.uniform(accept_key) < rate
        info = TemperedTransitionInfo(rate, is_accepted, end.position, inner)
        return select(is_accepted, end, state), info

    return kernel


def as_top_level_api(
    logdensity_fn: LogDensity,
    inner_kernel: InnerKernel = DEFAULT_KERNEL,
    max_temperature: float = 100.0,
    num_rungs: int = 32,
    *,
    logprior_fn: LogDensity | None = None,
) -> SamplingAlgorithm:
    """Tempered transitions on one fixed ladder.

    Args:
        logdensity_fn: The log density to temper.
        inner_kernel: The move made at each rung.
        max_temperature: The top rung, where the density is raised to ``1 / max_temperature``.
        num_rungs: The number of rungs, evenly spaced in log temperature.
        logprior_fn: A further term of the log density, which is not tempered.
    """
    check_inner_kernel(inner_kernel)
    require(max_temperature, lambda top: top >= 1, "max_temperature must be at least 1")
    check_rungs(num_rungs)
    return build_sampling_algorithm(
        build_kernel(),
        init,
        logdensity_fn,
        init_args=(inner_kernel, logprior_fn),
        kernel_args=(inner_kernel, max_temperature, num_rungs, logprior_fn),
    )
