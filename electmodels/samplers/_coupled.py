"""Metropolis-coupled chains (Geyer 1991), also called parallel tempering.

Swaps alternate between the even and the odd pairs of neighbours (Okabe and others 2001). That is
not reversible, and carries a state across the temperatures in a straight run rather than a walk.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm, build_sampling_algorithm
from jax.flatten_util import ravel_pytree

from electmodels.samplers import _moves
from electmodels.samplers._checks import check_temperatures
from electmodels.samplers._moves import (
    DEFAULT_KERNEL,
    DEFAULT_TEMPERATURES,
    InnerKernel,
    LogDensity,
    Noise,
    TemperedState,
    acceptance_rate,
    check_inner_kernel,
)

__all__ = ["CoupledInfo", "CoupledState", "as_top_level_api", "build_kernel", "init"]


class CoupledState(NamedTuple):
    """The cold chain's position, every chain's state as rows, and which pairs swap next."""

    position: Any
    replicas: TemperedState
    parity: jax.Array


class CoupledInfo(NamedTuple):
    """What happened in one round of moves and swaps.

    Attributes:
        acceptance_rate: The inner kernel's acceptance probability at each temperature.
        swap_rate: The acceptance probability of each pair of neighbours, whether tried or not.
        is_swapped: Whether each pair was swapped.
    """

    acceptance_rate: jax.Array
    swap_rate: jax.Array
    is_swapped: jax.Array


def init(
    position: Any,
    logdensity_fn: LogDensity,
    inner_kernel: InnerKernel = DEFAULT_KERNEL,
    temperatures: Any = DEFAULT_TEMPERATURES,
    logprior_fn: LogDensity | None = None,
) -> CoupledState:
    """Every chain at ``position``."""
    state = _moves.init(position, logdensity_fn, inner_kernel, logprior_fn)
    flat = state._replace(position=ravel_pytree(state.position)[0])
    replicas = jax.tree.map(lambda leaf: jnp.repeat(leaf[None], len(temperatures), axis=0), flat)
    return CoupledState(state.position, replicas, jnp.zeros((), int))


def build_kernel() -> Callable[..., tuple[CoupledState, CoupledInfo]]:
    """The kernel: ``kernel(rng_key, state, logdensity_fn, ...)``, with the top-level options."""

    def kernel(
        rng_key: jax.Array,
        state: CoupledState,
        logdensity_fn: LogDensity,
        inner_kernel: InnerKernel,
        temperatures: Any,
        logprior_fn: LogDensity | None = None,
    ) -> tuple[CoupledState, CoupledInfo]:
        mover, flat, unravel = inner_kernel._bind(state.position, logdensity_fn, logprior_fn)
        betas = 1 / jnp.asarray(temperatures, flat.dtype)
        move_key, swap_key = jax.random.split(rng_key)
        noises = Noise.draw(move_key, flat, betas.shape)
        replicas, rates = jax.vmap(mover.move)(state.replicas, betas, noises)

        swap_rates = acceptance_rate(-jnp.diff(betas) * jnp.diff(replicas.loglikelihood))
        is_tried = jnp.arange(len(swap_rates)) % 2 == state.parity
        is_swapped = is_tried & (jax.random.uniform(swap_key, swap_rates.shape) < swap_rates)
        sources = jnp.arange(len(betas)) + jnp.diff(jnp.pad(is_swapped.astype(int), 1))
        replicas = jax.tree.map(lambda leaf: leaf[sources], replicas)
        following = CoupledState(unravel(replicas.position[0]), replicas, 1 - state.parity)
        return following, CoupledInfo(rates, swap_rates, is_swapped)

    return kernel


def as_top_level_api(
    logdensity_fn: LogDensity,
    inner_kernel: InnerKernel = DEFAULT_KERNEL,
    temperatures: Any = DEFAULT_TEMPERATURES,
    *,
    logprior_fn: LogDensity | None = None,
) -> SamplingAlgorithm:
    """One chain at each temperature, with swaps of neighbours. ``state.position`` is the cold one.

    Args:
        logdensity_fn: The log density to temper.
        inner_kernel: The move that each chain makes between swaps.
        temperatures: Rising from 1.
        logprior_fn: A further term of the log density, which is not tempered.
    """
    check_inner_kernel(inner_kernel)
    check_temperatures("temperatures", temperatures, from_one=True)
    options = inner_kernel, temperatures, logprior_fn
    return build_sampling_algorithm(build_kernel(), init, logdensity_fn, options, options)
