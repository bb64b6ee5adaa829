"""The compiled loop of the self-tuning sampler. Warm-up and sampling share one compilation."""

import functools
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp

from electmodels._types import Array, Tree
from electmodels.samplers._coupled import swaps
from electmodels.samplers._curvature import curvature_at
from electmodels.samplers._dynamic import transition
from electmodels.samplers._modes import Modes, Replica, jump, local_move, pick
from electmodels.samplers._moves import Mover, Noise, evaluate, select
from electmodels.samplers._target import LogParts

BLOCK = 100  # draws per compiled call; progress and Ctrl-C are served between calls
MOST_RUNGS = 32


class Method(NamedTuple):
    """What is fixed at compilation."""

    log_parts: LogParts
    derivatives: int
    probes: int


class Rungs(NamedTuple):
    """The coupled chains, from the target at ``beta = 1`` to the reference at 0, and then padding.

    A single rung is the target alone. ``scales`` and ``factors`` multiply a mode's axes and step.
    """

    used: int
    betas: Annotated[Array, "rung"]
    scales: Annotated[Array, "rung"]
    factors: Annotated[Array, "rung"]


class Ladders(NamedTuple):
    """The options of the dynamic transition. With no rungs it is skipped.

    The step size, over the square root of the temperature, is ``exp(log_steps)`` at the log
    temperatures ``knots``.
    """

    root: Any
    knots: Any
    log_steps: Any
    jitter: float
    leapfrogs: int
    max_temperatures: Any
    num_rungs: Any
    intercept: Any
    slope: Any

    def step_size(self, beta: jax.Array) -> jax.Array:
        heat = -jnp.log(beta)
        return jnp.exp(jnp.interp(heat, self.knots, self.log_steps) + heat / 2)


class Plan(NamedTuple):
    """One draw: ``sweeps`` times a jump, a move on every rung and swaps; then any ``ladders``.

    A ``pinned`` label other than -1 holds the chain in that mode, to learn its shape.
    """

    modes: Modes
    rungs: Rungs
    ladders: Ladders | None
    sweeps: int
    jumps: int
    pinned: int = -1


class Walkers(NamedTuple):
    """Each rung's position, and whether it has been at the reference since it was at the target."""

    positions: Any
    is_fresh: Any


class Tally(NamedTuple):
    """What the sweeps of one draw came to. ``accepted`` is of the target's last offer to swap."""

    log_ratios: Any  # by rung, of the target over the reference
    rejections: Any  # by pair of rungs, the mean chance that a swap is refused
    rung_rates: Any  # by rung, the mean acceptance of local moves
    acceptance_rate: Any
    accepted: Any
    offered: Any  # the two positions in that offer
    round_trips: Any
    diverging: Any
    evaluations: Any


class Record(NamedTuple):
    """One draw. With ladders, ``start`` is where the dynamic ``transition`` began."""

    position: Any
    logdensity: Any
    tally: Tally
    start: Any = None
    transition: Any = None


class _Carry(NamedTuple):
    replicas: Replica
    is_fresh: Any
    mode_rates: Any  # by mode, the target's local moves: their summed rates, exits and number
    tally: Tally


@functools.partial(jax.jit, static_argnums=0)
def advance(
    method: Method, data: Tree, plan: Plan, key: jax.Array, walkers: Walkers, count: Any
) -> tuple[Record, Walkers, jax.Array]:
    """Up to ``BLOCK`` draws, where the walkers end, and the local moves' rates by mode."""
    modes, rungs, gradients = plan.modes, plan.rungs, method.derivatives > 0
    key, top = jax.random.wrap_key_data(key, impl="threefry2x32"), rungs.used - 1
    pairs = jnp.arange(MOST_RUNGS - 1)

    def parts(at: jax.Array) -> tuple[jax.Array, jax.Array]:
        return method.log_parts(at, data)

    @jax.jit  # traced once for all its uses
    def density(at: jax.Array) -> tuple[jax.Array, Any]:
        state = evaluate(lambda at: (jnp.zeros(()), jnp.add(*parts(at))), at, gradients)
        return state.loglikelihood, state.loglikelihood_grad

    def placed(replicas: Replica, rung: Any, position: jax.Array) -> Replica:
        return _with_row(replicas, rung, modes.replica_at(position, density))

    def move(key: jax.Array, rung: jax.Array, carry: _Carry) -> _Carry:
        replica, tally = _row(carry.replicas, rung), carry.tally
        size = replica.position.size
        normals = jax.random.normal(jax.random.fold_in(key, rung), (size + 7,))
        uniforms = jax.scipy.special.ndtr(normals[size:])
        noise = Noise(normals[:size], 2 * uniforms[3] - 1, jnp.log(uniforms[4]))
        jumps = plan.jumps & (rung == 0)
        replica = jax.lax.cond(
            jumps, lambda: jump(replica, density, modes, uniforms), lambda: replica
        )
        label = jnp.where(plan.pinned < 0, pick(replica.log_terms, uniforms[5]), plan.pinned)
        options = (
            rungs.betas[rung],
            rungs.scales[rung],
            modes.step_sizes[label] * rungs.factors[rung],
        )
        replica, trial = local_move(replica, density, modes, label, *options, noise, uniforms[6])
        tally = tally._replace(
            rung_rates=tally.rung_rates.at[rung].add(trial.first_rate / plan.sweeps),
            diverging=tally.diverging | (trial.is_divergent & (rung == 0)),
            evaluations=tally.evaluations + trial.evaluations + jumps,
        )
        rates = carry.mode_rates.at[label].add(
            jnp.array([trial.first_rate, trial.has_left, 1]) * (rung == 0)
        )
        return _Carry(_with_row(carry.replicas, rung, replica), carry.is_fresh, rates, tally)

    def couple(keys: jax.Array, number: jax.Array, carry: _Carry) -> _Carry:
        replicas, tally = placed(carry.replicas, top, modes.draw(keys[0])), carry.tally
        log_ratios = replicas.log_ratio
        is_tried = (pairs < top) & (pairs % 2 == number % jnp.minimum(top, 2))
        uniforms = jax.random.uniform(keys[1], pairs.shape)
        sources, rates, is_swapped = swaps(rungs.betas, log_ratios, is_tried, uniforms)
        is_fresh = carry.is_fresh.at[top].set(True)[sources]
        offer = tally._replace(
            acceptance_rate=rates[0], accepted=is_swapped[0], offered=replicas.position[:2]
        )
        tally = select(is_tried[0], offer, tally)._replace(
            log_ratios=log_ratios,
            rejections=tally.rejections + (1 - rates) / plan.sweeps,
            round_trips=tally.round_trips + is_fresh[0],
            evaluations=tally.evaluations + 1,
        )
        return _Carry(_row(replicas, sources), is_fresh.at[0].set(False), carry.mode_rates, tally)

    def sweep(number: jax.Array, carry: _Carry) -> _Carry:
        keys = jax.random.split(jax.random.fold_in(key, number), 3)
        carry = jax.lax.fori_loop(0, jnp.maximum(top, 1), functools.partial(move, keys[2]), carry)
        if plan.ladders:
            return carry
        return jax.lax.cond(top > 0, lambda: couple(keys, number, carry), lambda: carry)

    def temper(key: jax.Array, ladders: Ladders, record: Record) -> Record:
        leapfrogs = ladders.leapfrogs if gradients else None
        mover = Mover(parts, ladders.root, ladders.step_size, ladders.jitter, leapfrogs)

        def curvature(at: jax.Array) -> jax.Array:
            return curvature_at(at, mover, method.probes, method.derivatives < 2)

        options = ladders.max_temperatures, ladders.num_rungs, ladders.intercept, ladders.slope
        state, info = transition(key, mover.evaluate(record.position), mover, curvature, *options)
        # A Hessian-vector product costs about two gradients, as does a second difference.
        cost = 2 * ladders.num_rungs * ladders.leapfrogs + 4 * min(method.probes, len(ladders.root))
        tally = record.tally._replace(evaluations=record.tally.evaluations + cost)
        return Record(state.position, state.logdensity, tally, record.position, info)

    zero, by_rung, start = jnp.zeros(()), jnp.zeros(MOST_RUNGS), walkers.positions[0]
    none, no = jnp.zeros((), int), zero > 0
    blank = Tally(by_rung, by_rung[1:], by_rung, zero, no, walkers.positions[:2], none, no, none)
    first = Record(start, zero, blank)
    if plan.ladders:
        tempered = jax.jit(temper)
        first = _zeros(jax.eval_shape(tempered, key, plan.ladders, first))

    def draw(number: jax.Array, state: tuple[_Carry, Record]) -> tuple[_Carry, Record]:
        carry, records = state
        sweeps = number * plan.sweeps, (number + 1) * plan.sweeps
        carry = jax.lax.fori_loop(*sweeps, sweep, carry._replace(tally=blank))
        record = Record(carry.replicas.position[0], carry.replicas.logdensity[0], carry.tally)
        if ladders := plan.ladders:
            trip_key = jax.random.fold_in(key, BLOCK * plan.sweeps + number)
            record = jax.lax.cond(
                ladders.num_rungs > 0,
                lambda: tempered(trip_key, ladders, record),
                lambda: record._replace(start=first.start, transition=first.transition),
            )
            carry = carry._replace(replicas=placed(carry.replicas, 0, record.position))
        return carry, _with_row(records, number, record)

    empty = Replica(start, zero, start if gradients else None, modes.log_weights)
    replicas = jax.lax.fori_loop(
        0,
        jnp.maximum(top, 1),
        lambda rung, replicas: placed(replicas, rung, walkers.positions[rung]),
        _zeros(empty, MOST_RUNGS),
    )
    carry = _Carry(replicas, walkers.is_fresh, jnp.zeros((len(modes.centres), 3)), blank)
    carry, records = jax.lax.fori_loop(0, count, draw, (carry, _zeros(first, BLOCK)))
    return records, Walkers(carry.replicas.position, carry.is_fresh), carry.mode_rates


def _row(table: Tree, index: Array) -> Tree:
    return jax.tree.map(lambda rows: rows[index], table)


def _with_row(table: Tree, index: Array, row: Tree) -> Tree:
    return jax.tree.map(lambda rows, one: rows.at[index].set(one), table, row)


def _zeros(like: Tree, *leading: int) -> Tree:
    return jax.tree.map(lambda leaf: jnp.zeros((*leading, *leaf.shape), leaf.dtype), like)
