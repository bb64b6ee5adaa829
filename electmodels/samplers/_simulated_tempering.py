"""Simulated tempering (Marinari and Parisi 1992): one chain whose temperature is sampled too."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm, build_sampling_algorithm

from electmodels._errors import check_count
from electmodels._types import Numbers, Tree
from electmodels.samplers import _moves
from electmodels.samplers._checks import check_temperatures, require
from electmodels.samplers._moves import (
    DEFAULT_KERNEL,
    DEFAULT_TEMPERATURES,
    InnerKernel,
    LogDensity,
    TemperedState,
    check_inner_kernel,
)

__all__ = ["TemperingInfo", "TemperingState", "as_top_level_api", "build_kernel", "init"]


class TemperingState(NamedTuple):
    """The chain, the index of its temperature, and what it has learnt of the weights.

    ``position`` is a draw from the target only where ``rung`` is zero.
    """

    chain: TemperedState
    rung: jax.Array
    visits: jax.Array
    mean_loglikelihoods: jax.Array

    @property
    def position(self) -> Tree:
        return self.chain.position


class TemperingInfo(NamedTuple):
    """What happened in one step.

    Attributes:
        acceptance_rate: The inner kernel's acceptance probability.
        is_draw: Whether the new position counts: it is at temperature one, after adaptation.
    """

    acceptance_rate: jax.Array
    is_draw: jax.Array


def init(
    position: Tree,
    logdensity_fn: LogDensity,
    inner_kernel: InnerKernel = DEFAULT_KERNEL,
    temperatures: Numbers = DEFAULT_TEMPERATURES,
    logprior_fn: LogDensity | None = None,
) -> TemperingState:
    """The chain at ``position`` and temperature one."""
    chain = _moves.init(position, logdensity_fn, inner_kernel, logprior_fn)
    visits = jnp.zeros(len(temperatures), int)
    return TemperingState(chain, visits[0], visits, visits.astype(chain.loglikelihood.dtype))


def build_kernel() -> Callable[..., tuple[TemperingState, TemperingInfo]]:
    """The kernel: ``kernel(rng_key, state, logdensity_fn, ...)``, with the top-level options."""

    def kernel(
        rng_key: jax.Array,
        state: TemperingState,
        logdensity_fn: LogDensity,
        inner_kernel: InnerKernel,
        temperatures: Numbers,
        num_adaptation_steps: int,
        log_weights: Any = None,
        logprior_fn: LogDensity | None = None,
    ) -> tuple[TemperingState, TemperingInfo]:
        betas = 1 / jnp.asarray(temperatures, state.mean_loglikelihoods.dtype)
        move_key, rung_key = jax.random.split(rng_key)
        chain, rate = inner_kernel._step(
            move_key, state.chain, betas[state.rung], logdensity_fn, logprior_fn
        )

        is_adapting = (state.visits.sum() < num_adaptation_steps) & (log_weights is None)
        counts = (jnp.arange(len(betas)) == state.rung) & is_adapting
        counts &= jnp.isfinite(chain.loglikelihood)
        visits = state.visits + counts
        # A gain of 2 / (n + 1) weighs late visits more, and so forgets a poor start.
        means = state.mean_loglikelihoods
        means = jnp.where(counts, means + 2 * (chain.loglikelihood - means) / (visits + 1), means)
        weights = _even_weights(betas, means, visits) if log_weights is None else log_weights

        rung = jax.random.categorical(rung_key, betas * chain.loglikelihood + jnp.asarray(weights))
        following = TemperingState(chain, rung.astype(state.rung.dtype), visits, means)
        return following, TemperingInfo(rate, (rung == 0) & ~is_adapting)

    return kernel


def _even_weights(betas: jax.Array, means: jax.Array, visits: jax.Array) -> jax.Array:
    """Minus the log normalising constants, whose slope in beta is the mean log-likelihood."""
    last_visited = jax.lax.cummax(jnp.where(visits > 0, jnp.arange(len(betas)), 0))
    means = means[last_visited]
    return jnp.cumulative_sum(-jnp.diff(betas) * (means[1:] + means[:-1]) / 2, include_initial=True)


def as_top_level_api(
    logdensity_fn: LogDensity,
    inner_kernel: InnerKernel = DEFAULT_KERNEL,
    temperatures: Numbers = DEFAULT_TEMPERATURES,
    num_adaptation_steps: int = 2000,
    *,
    log_weights: Any = None,
    logprior_fn: LogDensity | None = None,
) -> SamplingAlgorithm:
    """A move, and then a Gibbs draw of the temperature. Keep the steps where ``info.is_draw``.

    Args:
        logdensity_fn: The log density to temper. It must be proper at every temperature.
        inner_kernel: The move made at the current temperature.
        temperatures: Rising from 1.
        num_adaptation_steps: For this many steps the chain learns the weights that give each
            temperature an equal share of its time. Then they are frozen.
        log_weights: The temperatures' weights (the pseudo-prior), in place of learning them.
        logprior_fn: A further term of the log density, which is not tempered.
    """
    check_inner_kernel(inner_kernel)
    check_temperatures("temperatures", temperatures, from_one=True)
    check_count("num_adaptation_steps", num_adaptation_steps, least=0)
    if log_weights is not None:
        rule = "log_weights must hold one number for each temperature"
        require(log_weights, lambda weights: weights.shape == (len(temperatures),), rule)
    return build_sampling_algorithm(
        build_kernel(),
        init,
        logdensity_fn,
        init_args=(inner_kernel, temperatures, logprior_fn),
        kernel_args=(inner_kernel, temperatures, num_adaptation_steps, log_weights, logprior_fn),
    )
