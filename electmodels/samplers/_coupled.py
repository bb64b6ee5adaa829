"""Metropolis-coupled chains (Geyer 1991), also called parallel tempering.

Swaps alternate between the even and the odd pairs of neighbours (Okabe and others 2001). That is
not reversible, and carries a state across the temperatures in a straight run rather than a walk.
It runs fastest when every pair rejects equally often (Syed and others 2022).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm, build_sampling_algorithm
from jax.flatten_util import ravel_pytree

from electmodels._errors import check_count
from electmodels._types import Array, Numbers, Tree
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

_FIRST_ROUND = 32  # steps of adaptation; each later round is as long as all before it


class Schedule(NamedTuple):
    """The temperatures being learnt, each pair's rejections in this round, and the steps taken."""

    temperatures: jax.Array
    rejections: jax.Array
    steps: jax.Array


class CoupledState(NamedTuple):
    """The cold chain's position, every chain's state as rows, and which pairs swap next.

    ``schedule`` is None unless the temperatures adapt.
    """

    position: Tree
    replicas: TemperedState
    parity: jax.Array
    schedule: Schedule | None = None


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


def swaps(
    betas: Array, loglikelihoods: jax.Array, is_tried: jax.Array, uniforms: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The row that each temperature takes next, and each pair's chance and outcome."""
    rates = acceptance_rate(-jnp.diff(betas) * jnp.diff(loglikelihoods))
    is_swapped = is_tried & (uniforms < rates)
    sources = jnp.arange(len(betas)) + jnp.diff(jnp.pad(is_swapped.astype(int), 1))
    return sources, rates, is_swapped


def respaced(levels: Any, rejections: Any, count: int, arrays: Any = jnp) -> Any:
    """``count`` levels between the same ends, with equal rejection between neighbours."""
    barrier = arrays.pad(arrays.cumsum(rejections + 1e-6), (1, 0))
    return arrays.interp(arrays.linspace(0, barrier[-1], count), barrier, levels)


def _adapted(schedule: Schedule, swap_rates: jax.Array, num_adaptation_steps: int) -> Schedule:
    temperatures, steps = schedule.temperatures, schedule.steps + 1
    rejections = schedule.rejections + 1 - swap_rates
    ends_round = (steps >= _FIRST_ROUND) & (steps & (steps - 1) == 0)
    ends_round &= steps <= num_adaptation_steps
    even = jnp.exp(respaced(jnp.log(temperatures), rejections, len(temperatures)))
    even = even.astype(temperatures.dtype)
    return Schedule(jnp.where(ends_round, even, temperatures), rejections * ~ends_round, steps)


def init(
    position: Tree,
    logdensity_fn: LogDensity,
    inner_kernel: InnerKernel = DEFAULT_KERNEL,
    temperatures: Numbers = DEFAULT_TEMPERATURES,
    logprior_fn: LogDensity | None = None,
    num_adaptation_steps: int = 0,
) -> CoupledState:
    """Every chain at ``position``."""
    state = _moves.init(position, logdensity_fn, inner_kernel, logprior_fn)
    flat = state._replace(position=ravel_pytree(state.position)[0])
    replicas = jax.tree.map(lambda leaf: jnp.repeat(leaf[None], len(temperatures), axis=0), flat)
    first, zero = jnp.asarray(temperatures, flat.position.dtype), jnp.zeros((), int)
    schedule = Schedule(first, jnp.zeros_like(first[1:]), zero) if num_adaptation_steps else None
    return CoupledState(state.position, replicas, zero, schedule)


def build_kernel() -> Callable[..., tuple[CoupledState, CoupledInfo]]:
    """The kernel: ``kernel(rng_key, state, logdensity_fn, ...)``, with the top-level options."""

    def kernel(
        rng_key: jax.Array,
        state: CoupledState,
        logdensity_fn: LogDensity,
        inner_kernel: InnerKernel,
        temperatures: Numbers,
        logprior_fn: LogDensity | None = None,
        num_adaptation_steps: int = 0,
    ) -> tuple[CoupledState, CoupledInfo]:
        mover, flat, unravel = inner_kernel._bind(state.position, logdensity_fn, logprior_fn)
        schedule = state.schedule
        betas = 1 / jnp.asarray(schedule.temperatures if schedule else temperatures, flat.dtype)
        move_key, swap_key = jax.random.split(rng_key)
        noises = Noise.draw(move_key, flat, betas.shape)
        replicas, rates = jax.vmap(mover.move)(state.replicas, betas, noises)

        is_tried = jnp.arange(len(betas) - 1) % 2 == state.parity
        uniforms = jax.random.uniform(swap_key, is_tried.shape)
        sources, swap_rates, is_swapped = swaps(betas, replicas.loglikelihood, is_tried, uniforms)
        replicas = jax.tree.map(lambda leaf: leaf[sources], replicas)
        if schedule:
            schedule = _adapted(schedule, swap_rates, num_adaptation_steps)
        position = unravel(replicas.position[0])
        following = CoupledState(position, replicas, 1 - state.parity, schedule)
        return following, CoupledInfo(rates, swap_rates, is_swapped)

    return kernel


def as_top_level_api(
    logdensity_fn: LogDensity,
    inner_kernel: InnerKernel = DEFAULT_KERNEL,
    temperatures: Numbers = DEFAULT_TEMPERATURES,
    *,
    logprior_fn: LogDensity | None = None,
    num_adaptation_steps: int = 0,
) -> SamplingAlgorithm:
    """One chain at each temperature, with swaps of neighbours. ``state.position`` is the cold one.

    Args:
        logdensity_fn: The log density to temper.
        inner_kernel: The move that each chain makes between swaps.
        temperatures: Rising from 1.
        logprior_fn: A further term of the log density, which is not tempered.
        num_adaptation_steps: For this many steps the temperatures between the first and the last
            move, until every pair rejects equally often. Discard those draws. The result is
            ``state.schedule.temperatures``.
    """
    check_count("num_adaptation_steps", num_adaptation_steps, least=0)
    check_inner_kernel(inner_kernel)
    check_temperatures("temperatures", temperatures, from_one=True)
    options = inner_kernel, temperatures, logprior_fn, num_adaptation_steps
    return build_sampling_algorithm(build_kernel(), init, logdensity_fn, options, options)
