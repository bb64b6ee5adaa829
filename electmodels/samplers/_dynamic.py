"""Dynamic tempered transitions (Gill and Casella 2004): the local curvature picks the ladder."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.base import SamplingAlgorithm, build_sampling_algorithm

from electmodels._errors import InputError, check_count
from electmodels._types import Numbers, Tree
from electmodels.samplers._checks import check_rungs, check_temperatures, require
from electmodels.samplers._curvature import curvature_at
from electmodels.samplers._moves import (
    DEFAULT_KERNEL,
    InnerKernel,
    LogDensity,
    Mover,
    TemperedState,
    acceptance_rate,
    check_inner_kernel,
    init,
    select,
)
from electmodels.samplers._transitions import round_trip

__all__ = ["DynamicTransitionInfo", "as_top_level_api", "build_kernel", "init"]


class DynamicTransitionInfo(NamedTuple):
    """What happened in one dynamic tempered transition.

    Attributes:
        acceptance_rate: The probability of accepting the end of the round trip.
        is_accepted: Whether it was accepted.
        ladder: The index of the ladder that was climbed.
        max_temperature: That ladder's height.
        curvature: The curvature where the transition began.
        proposal: The position at the end of the round trip.
        proposal_curvature: The curvature there.
        log_ladder_ratio: The log acceptance ratio before the Hastings factor.
        inner_acceptance_rate: The inner kernel's mean acceptance in each quarter of the ladder,
            from cool to hot; zero for a quarter that has no rung.
    """

    acceptance_rate: jax.Array
    is_accepted: jax.Array
    ladder: jax.Array
    max_temperature: jax.Array
    curvature: jax.Array
    proposal: Tree
    proposal_curvature: jax.Array
    log_ladder_ratio: jax.Array
    inner_acceptance_rate: jax.Array


def _log_hastings_factor(ladder: Any, trials: int, logit: Any, proposal_logit: Any) -> jax.Array:
    """The log of the chance of this ladder from the proposal, over its chance from the start."""

    def log_chance(at: jax.Array) -> jax.Array:
        return ladder * jax.nn.log_sigmoid(at) + (trials - ladder) * jax.nn.log_sigmoid(-at)

    return log_chance(proposal_logit) - log_chance(logit)


def transition(
    key: jax.Array,
    state: TemperedState,
    mover: Mover,
    curvature_fn: Callable[[jax.Array], jax.Array],
    max_temperatures: jax.Array,
    num_rungs: Any,
    intercept: Any,
    slope: Any,
) -> tuple[TemperedState, DynamicTransitionInfo]:
    """One transition from a state with a flat position."""
    trip_key, choice_key = jax.random.split(key)
    trials = len(max_temperatures) - 1  # k trials pick among k + 1 ladders
    uniforms = jax.random.uniform(choice_key, (trials + 1,))

    curvature = curvature_fn(state.position)
    logit = intercept - slope * curvature
    ladder = jnp.sum(uniforms[1:] < jax.nn.sigmoid(logit))
    height = max_temperatures[ladder]
    rungs = jnp.broadcast_to(jnp.asarray(num_rungs), max_temperatures.shape)[ladder]
    end, log_ratio, inner = round_trip(trip_key, state, mover, height, rungs)

    end_curvature = curvature_fn(end.position)
    hastings = _log_hastings_factor(ladder, trials, logit, intercept - slope * end_curvature)
    rate = acceptance_rate(log_ratio + hastings)
    is_accepted = uniforms[0] < rate
    info = DynamicTransitionInfo(
        rate, is_accepted, ladder, height, curvature, end.position, end_curvature, log_ratio, inner
    )
    return select(is_accepted, end, state), info


def build_kernel(
    curvature_fn: LogDensity | None = None, num_probes: int = 8
) -> Callable[..., tuple[TemperedState, DynamicTransitionInfo]]:
    """The kernel: ``kernel(rng_key, state, logdensity_fn, ...)``, with the top-level options."""
    check_count("num_probes", num_probes)

    def kernel(
        rng_key: jax.Array,
        state: TemperedState,
        logdensity_fn: LogDensity,
        inner_kernel: InnerKernel,
        max_temperatures: Numbers,
        num_rungs: Any,
        curvature_intercept: float,
        curvature_slope: float,
        logprior_fn: LogDensity | None = None,
    ) -> tuple[TemperedState, DynamicTransitionInfo]:
        mover, flat, unravel = inner_kernel._bind(state.position, logdensity_fn, logprior_fn)

        def curvature(at: jax.Array) -> jax.Array:
            if curvature_fn:
                return curvature_fn(unravel(at))
            return curvature_at(at, mover, num_probes, inner_kernel.kind == "random_walk")

        state, info = transition(
            rng_key,
            state._replace(position=flat),
            mover,
            curvature,
            jnp.asarray(max_temperatures, flat.dtype),
            num_rungs,
            curvature_intercept,
            curvature_slope,
        )
        info = info._replace(proposal=unravel(info.proposal))
        return state._replace(position=unravel(state.position)), info

    return kernel


def as_top_level_api(
    logdensity_fn: LogDensity,
    inner_kernel: InnerKernel = DEFAULT_KERNEL,
    max_temperatures: Numbers = (4.0, 12.0, 40.0, 120.0, 400.0),
    num_rungs: Any = 32,
    curvature_intercept: float = 1.0,
    curvature_slope: float = 0.02,
    *,
    logprior_fn: LogDensity | None = None,
    curvature_fn: LogDensity | None = None,
    num_probes: int = 8,
) -> SamplingAlgorithm:
    """Tempered transitions on a ladder that is drawn from the curvature at the current point.

    With k + 1 ladders, the ladder's index is Binomial(k, p), where
    ``logit p = curvature_intercept - curvature_slope * curvature``. The final acceptance includes
    the ratio of that ladder's chances from the two ends of the trip, which keeps the chain exact.
    ``electmodels.samplers.tune`` finds the options.

    Args:
        logdensity_fn: The log density to temper.
        inner_kernel: The move made at each rung.
        max_temperatures: Each ladder's top rung, from cool to hot.
        num_rungs: The rungs of every ladder, or of each, evenly spaced in log temperature.
        curvature_intercept: Larger values favour the hot ladders everywhere.
        curvature_slope: Larger values favour the cool ladders where the density bends sharply.
        logprior_fn: A further term of the log density, which is not tempered.
        curvature_fn: Any fixed function of the position. By default, the root mean square
            eigenvalue of the Hessian in the units of the mass matrix, or under a random walk,
            second differences.
        num_probes: Above this dimension, the default curvature uses this many Hessian-vector
            products in place of the Hessian.

    Example:
        >>> algorithm = dynamic_tempered_transitions(lambda x: -jnp.sum((x**2 - 9) ** 2) / 8)
        >>> state = algorithm.init(jnp.array([3.0]))
        >>> state, info = jax.jit(algorithm.step)(jax.random.key(0), state)
    """
    check_inner_kernel(inner_kernel)
    check_temperatures("max_temperatures", max_temperatures)
    is_shared = np.ndim(num_rungs) == 0
    if not is_shared and len(num_rungs) != len(max_temperatures):
        raise InputError("num_rungs must be one number, or one for each ladder.")
    for count in [num_rungs] if is_shared else num_rungs:
        check_rungs(count)
    require(curvature_intercept, lambda a: a.ndim == 0, "curvature_intercept must be a number")
    require(curvature_slope, lambda b: b.ndim == 0, "curvature_slope must be a number")
    ladders = max_temperatures, num_rungs, curvature_intercept, curvature_slope
    return build_sampling_algorithm(
        build_kernel(curvature_fn, num_probes),
        init,
        logdensity_fn,
        init_args=(inner_kernel, logprior_fn),
        kernel_args=(inner_kernel, *ladders, logprior_fn),
    )
