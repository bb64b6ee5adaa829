"""The compiled loop of the self-tuning sampler. Warm-up and sampling share one compilation."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from electmodels.samplers._curvature import curvature_at
from electmodels.samplers._dynamic import DynamicTransitionInfo, transition
from electmodels.samplers._modes import Modes, jump, local_move, pick
from electmodels.samplers._moves import Mover, Noise, TemperedState, evaluate
from electmodels.samplers._target import LogParts
from electmodels.samplers._transitions import SECTIONS

BLOCK = 100  # draws per compiled call; progress and Ctrl-C are served between calls


class Method(NamedTuple):
    """What is fixed at compilation."""

    log_parts: LogParts
    derivatives: int
    probes: int


class Ladders(NamedTuple):
    """The options of the dynamic transition. With no rungs it is skipped.

    The step size, over the square root of the temperature, is ``exp(log_steps)`` at the log
    temperatures ``knots``.
    """

    root: Any
    knots: Any
    log_steps: Any
    jitter: Any
    leapfrogs: Any
    max_temperatures: Any
    num_rungs: Any
    intercept: Any
    slope: Any

    def step_size(self, beta: jax.Array) -> jax.Array:
        heat = -jnp.log(beta)
        return jnp.exp(jnp.interp(heat, self.knots, self.log_steps) + heat / 2)


class Plan(NamedTuple):
    """One draw: ``sweeps`` times a jump and a local move, and then a tempered transition.

    A ``pinned`` label other than -1 holds the chain in that mode, to learn its shape.
    """

    modes: Modes
    ladders: Ladders
    sweeps: Any
    jumps: Any
    pinned: Any = -1


class Record(NamedTuple):
    """One draw. Each ``mode`` is a label: after, before and at the end of the round trip."""

    position: Any
    logdensity: Any
    mode: Any
    start_mode: Any
    proposal_mode: Any
    transition: DynamicTransitionInfo
    local_rates: Any  # by mode, the sum of the acceptance probabilities and their number
    jump_rates: Any  # likewise, over all modes
    evaluations: Any


@functools.partial(jax.jit, static_argnums=0)
def advance(
    method: Method, data: Any, plan: Plan, key: jax.Array, position: jax.Array, count: Any
) -> Record:
    """Up to ``BLOCK`` draws from ``position``."""
    modes, ladders, gradients = plan.modes, plan.ladders, method.derivatives > 0

    def parts(at: jax.Array) -> tuple[jax.Array, jax.Array]:
        return method.log_parts(at, data)

    leapfrogs = ladders.leapfrogs if gradients else None
    mover = Mover(parts, ladders.root, ladders.step_size, ladders.jitter, leapfrogs)

    def sweep(_: Any, carry: Any) -> Any:
        key, state, local_rates, jump_rates, evaluations = carry
        key, noise_key, uniform_key = jax.random.split(key, 3)
        uniforms = jax.random.uniform(uniform_key, (5,))
        if len(modes.centres) > 1:
            state, rate = jax.lax.cond(
                plan.jumps, lambda: jump(state, parts, modes, uniforms), lambda: (state, jnp.nan)
            )
            jump_rates += jnp.where(jnp.isnan(rate), 0, jnp.array([rate, 1]))
        drawn = pick(modes.log_terms(state.position), uniforms[3])
        label = jnp.where(plan.pinned < 0, drawn, plan.pinned)
        noise = Noise.draw(noise_key, position)
        state, rate, cost = local_move(state, parts, modes, label, noise, uniforms[4])
        local_rates = local_rates.at[label].add(jnp.array([rate, 1]))
        return key, state, local_rates, jump_rates, evaluations + cost + plan.jumps

    def temper(key: jax.Array, state: TemperedState) -> Any:
        def curvature(at: jax.Array) -> jax.Array:
            return curvature_at(at, mover, method.probes, method.derivatives < 2)

        options = ladders.max_temperatures, ladders.num_rungs, ladders.intercept, ladders.slope
        return transition(key, state, mover, curvature, *options)

    def label_of(at: jax.Array) -> jax.Array:
        return jnp.argmax(modes.log_terms(at))

    # A Hessian-vector product costs about two gradients, as does a second difference.
    trip_cost = 2 * ladders.num_rungs * ladders.leapfrogs + 4 * min(method.probes, position.size)
    zero, no_rates = jnp.zeros(()), jnp.zeros((len(modes.centres), 2))
    no_label, no_jumps = jnp.zeros((), int), jnp.zeros(2)
    skipped = DynamicTransitionInfo(
        zero, zero > 0, no_label, zero, zero, position, zero, zero, jnp.zeros(SECTIONS)
    )

    def draw(number: jax.Array, carry: Any) -> Any:
        key, state, records = carry
        key, start, local_rates, jump_rates, evaluations = jax.lax.fori_loop(
            0, plan.sweeps, sweep, (key, state, no_rates, no_jumps, zero)
        )
        key, trip_key = jax.random.split(key)
        has_ladder = ladders.num_rungs > 0
        state, info = jax.lax.cond(
            has_ladder, temper, lambda _, state: (state, skipped), trip_key, start
        )
        start_mode, proposal_mode = jax.vmap(label_of)(jnp.stack([start.position, info.proposal]))
        record = Record(
            state.position,
            state.logdensity,
            jnp.where(info.is_accepted, proposal_mode, start_mode),
            start_mode,
            proposal_mode,
            info,
            local_rates,
            jump_rates,
            evaluations + has_ladder * trip_cost,
        )
        return key, state, jax.tree.map(lambda rows, row: rows.at[number].set(row), records, record)

    blank = Record(position, zero, no_label, no_label, no_label, skipped, no_rates, no_jumps, zero)
    records = jax.tree.map(lambda leaf: jnp.zeros((BLOCK, *leaf.shape), leaf.dtype), blank)
    first = jax.random.wrap_key_data(key, impl="threefry2x32"), evaluate(parts, position, gradients)
    return jax.lax.fori_loop(0, count, draw, (*first, records))[2]
