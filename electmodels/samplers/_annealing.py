"""Simulated annealing (Kirkpatrick and others 1983): Metropolis moves under a cooling schedule."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm, build_sampling_algorithm

from electmodels._errors import check_count, check_option
from electmodels._types import Tree
from electmodels.samplers import _moves
from electmodels.samplers._checks import require
from electmodels.samplers._moves import (
    DEFAULT_KERNEL,
    InnerKernel,
    LogDensity,
    TemperedState,
    check_inner_kernel,
    select,
)

__all__ = ["AnnealingInfo", "AnnealingState", "as_top_level_api", "build_kernel", "init"]

Schedule = Callable[[jax.Array], jax.Array]


class AnnealingState(NamedTuple):
    """The chain, the state of highest density that it has visited, and the steps taken."""

    chain: TemperedState
    best: TemperedState
    step: jax.Array

    @property
    def position(self) -> Tree:
        return self.chain.position


class AnnealingInfo(NamedTuple):
    """The acceptance probability of one move, and the temperature at which it was made."""

    acceptance_rate: jax.Array
    temperature: jax.Array


def init(
    position: Tree,
    logdensity_fn: LogDensity,
    inner_kernel: InnerKernel = DEFAULT_KERNEL,
    logprior_fn: LogDensity | None = None,
) -> AnnealingState:
    """The chain at ``position``, at the start of its schedule."""
    chain = _moves.init(position, logdensity_fn, inner_kernel, logprior_fn)
    return AnnealingState(chain, chain, jnp.zeros((), int))


def build_kernel() -> Callable[..., tuple[AnnealingState, AnnealingInfo]]:
    """The kernel. Its ``schedule`` is a function from the step's number to the temperature."""

    def kernel(
        rng_key: jax.Array,
        state: AnnealingState,
        logdensity_fn: LogDensity,
        inner_kernel: InnerKernel,
        schedule: Schedule,
        logprior_fn: LogDensity | None = None,
    ) -> tuple[AnnealingState, AnnealingInfo]:
        temperature = jnp.asarray(schedule(state.step), state.chain.loglikelihood.dtype)
        chain, rate = inner_kernel._step(
            rng_key, state.chain, 1 / temperature, logdensity_fn, logprior_fn
        )
        best = select(chain.logdensity > state.best.logdensity, chain, state.best)
        return AnnealingState(chain, best, state.step + 1), AnnealingInfo(rate, temperature)

    return kernel


def as_top_level_api(
    logdensity_fn: LogDensity,
    inner_kernel: InnerKernel = DEFAULT_KERNEL,
    schedule: str | Schedule = "geometric",
    initial_temperature: float = 100.0,
    final_temperature: float = 1.0,
    num_steps: int = 5000,
    *,
    logprior_fn: LogDensity | None = None,
) -> SamplingAlgorithm:
    """A chain that cools. It is a search, not a sampler: see ``state.best.position``.

    Args:
        logdensity_fn: The log density to temper.
        inner_kernel: The move made at each step.
        schedule: "geometric" or "linear", which reach the final temperature after ``num_steps``;
            "logarithmic", a constant over ``log(step + 2)``; or a function of the step's number.
        initial_temperature: Where a named schedule starts.
        final_temperature: Where it stops cooling. Below 1 it closes in on a maximum.
        num_steps: The length of a geometric or linear schedule.
        logprior_fn: A further term of the log density, which is not tempered.
    """
    check_inner_kernel(inner_kernel)
    if not callable(schedule):
        schedule = _named(schedule, initial_temperature, final_temperature, num_steps)
    return build_sampling_algorithm(
        build_kernel(),
        init,
        logdensity_fn,
        init_args=(inner_kernel, logprior_fn),
        kernel_args=(inner_kernel, schedule, logprior_fn),
    )


def _named(name: str, first: float, last: float, steps: int) -> Schedule:
    schedules = {
        "geometric": lambda step: first * (last / first) ** (step / steps),
        "linear": lambda step: first + (last - first) * step / steps,
        "logarithmic": lambda step: first * jnp.log(2) / jnp.log(step + 2),
    }
    check_option("schedule", name, schedules)
    check_count("num_steps", steps)
    rule = "The initial and final temperatures must be positive and must not rise"
    require((first, last), lambda ends: ends[0] >= ends[1] > 0, rule)
    return lambda step: jnp.maximum(schedules[name](step), last)
