"""Each sampler as ``run(size, seed)``: the heavy mode's weight, and the evaluations spent.

Every chain starts in the light mode and drops its first fifth. A value with its gradient is one
evaluation. Temperatures and scales come from our warm-up. R's run also gives its own seconds.
"""

import functools
import subprocess
from pathlib import Path

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

import electmodels as em
from benchmarks.harness import has_r_package
from electmodels._runtime import progress_bar
from electmodels.samplers import _tempered, _warmup
from electmodels.samplers._coupling import CoupledTeam
from electmodels.samplers._ladders import LadderTeam
from electmodels.samplers._target import Settings, Target
from electmodels.samplers._terrain import Terrain
from studies.samplers_mixtures import log_parts


def warmed_up(mixture, kind):
    terrain = Terrain(Target(log_parts, mixture.data, mixture.centres[0]))
    return _tempered.warmed_up(kind, terrain, Settings(), progress_bar(0, "", False))[0]


def contenders(mixture):
    """Each sampler's name, its ``run``, and a size for timing it."""
    yield "sample (jumps and coupled chains)", _with_jumps(mixture), 1000
    tuned = warmed_up(mixture, LadderTeam).ladders
    covariance, heights, rungs = tuned.root @ tuned.root.T, tuned.max_temperatures, tuned.num_rungs
    inner = em.samplers.InnerKernel(
        "hmc", tuned.step_size, covariance, tuned.leapfrogs, tuned.jitter
    )
    trip, size, density = 2 * rungs * tuned.leapfrogs, len(covariance), mixture.logdensity
    temperatures = ladder_of(size, heights[-1])
    count = len(temperatures)

    dynamic = em.samplers.dynamic_tempered_transitions(
        density, inner, heights, rungs, tuned.intercept, tuned.slope, num_probes=4
    )
    yield "dynamic transitions", _chain(mixture, dynamic, lambda _: trip + 4 * min(size, 4)), 300
    fixed = em.samplers.tempered_transitions(density, inner, heights[-2], rungs)
    yield "fixed transitions", _chain(mixture, fixed, lambda _: trip), 300
    coupled = em.samplers.metropolis_coupled(density, inner, temperatures)
    yield "coupled chains", _chain(mixture, coupled, lambda _: count * tuned.leapfrogs), 5000
    tempering = em.samplers.simulated_tempering(density, inner, temperatures)
    yield "simulated tempering", _chain(mixture, tempering, lambda _: tuned.leapfrogs), 10_000
    nuts = blackjax.nuts(density, 0.8, jnp.ones(size))
    yield "BlackJAX NUTS", _chain(mixture, nuts, lambda info: info.num_integration_steps), 5000
    yield "BlackJAX adaptive tempered SMC", smc(mixture, np.sqrt(covariance[0, 0])), 2000
    if has_temper():

        def in_r(sweeps, seed):
            is_heavy, evaluations, seconds = temper(mixture, temperatures, sweeps, seed)
            return is_heavy.mean(), evaluations, seconds

        yield "R mcmc::temper", in_r, 2000


def _is_heavy(mixture, position):
    return jnp.argmin(jnp.sum((position - mixture.centres) ** 2, axis=1)) == 1


def _with_jumps(mixture):
    team = warmed_up(mixture, CoupledTeam)

    def run(draws, seed):
        team.walkers = [_warmup.walkers_at(mixture.centres[0])]
        team.rng = np.random.default_rng(seed)
        record, _, _ = _warmup.run(team.jobs(), draws)
        weight = mixture.labels(record.position[0, draws // 5 :]).mean()
        return weight, record.tally.evaluations.sum()

    return run


def _chain(mixture, algorithm, cost):
    @jax.jit
    def run(steps, seed):
        def step(number, carry):
            state, totals = carry
            state, info = algorithm.step(jax.random.fold_in(jax.random.key(seed), number), state)
            counts = (number >= steps // 5) & getattr(info, "is_draw", True)
            heavy = counts & _is_heavy(mixture, state.position)
            return state, totals + jnp.array([heavy, counts, cost(info)])

        first = algorithm.init(jnp.asarray(mixture.centres[0])), jnp.zeros(3)
        heavy, draws, evaluations = jax.lax.fori_loop(0, steps, step, first)[1]
        return heavy / jnp.maximum(draws, 1), evaluations

    return lambda steps, seed: jax.device_get(run(steps, seed))


def smc(mixture, scale, moves=3, leapfrogs=2, width=6.0):
    """From a Normal that covers both modes, which the other samplers are not told of."""
    size = mixture.centres.shape[1]

    def reference(position):
        return -jnp.sum(position**2) / (2 * width**2)

    kernel = blackjax.adaptive_tempered_smc.build_kernel(
        reference,
        lambda position: mixture.logdensity(position) - reference(position),
        functools.partial(blackjax.hmc.build_kernel(), num_integration_steps=leapfrogs),
        blackjax.hmc.init,
        blackjax.smc.resampling.systematic,
        target_ess=0.5,
    )

    @functools.partial(jax.jit, static_argnums=0)
    def run(particles, seed):
        def stage(carry):
            state, number = carry
            power = state.tempering_param
            step = 0.7 * size**-0.25 / jnp.sqrt(power / scale**2 + (1 - power) / width**2)
            options = {"step_size": step[None], "inverse_mass_matrix": jnp.ones((1, size))}
            return kernel(jax.random.fold_in(key, number), state, moves, options)[0], number + 1

        key, first_key = jax.random.split(jax.random.key(seed))
        cloud = width * jax.random.normal(first_key, (particles, size))
        first = blackjax.adaptive_tempered_smc.init(cloud), 0
        state, stages = jax.lax.while_loop(lambda c: c[0].tempering_param < 1, stage, first)
        heavy = jax.vmap(functools.partial(_is_heavy, mixture))(state.particles)
        return state.weights @ heavy, stages * particles * (moves * leapfrogs + 2)

    return lambda particles, seed: jax.device_get(run(particles, seed))


def has_temper():
    return has_r_package("mcmc", "r-cran-mcmc")


def ladder_of(size, top):
    """Temperatures for coupled chains, spaced so that about half of the swaps are accepted."""
    return np.geomspace(1, top, int(np.ceil(np.log(top) * np.sqrt(size) / 1.2)) + 1)


def temper(mixture, temperatures, sweeps, seed):
    """R's mcmc::temper: whether each kept draw is in the heavy mode, evaluations, and seconds."""
    scales = 1 / mixture.whiteners[:, 0, 0]
    arguments = (mixture.centres, scales, mixture.weights, temperatures, sweeps, seed)
    script = Path(__file__).with_name("samplers_temper.R")
    command = ["Rscript", script, *(",".join(map(str, np.ravel(part))) for part in arguments)]
    seconds, evaluations, *is_heavy = map(float, subprocess.check_output(command).split())
    return np.array(is_heavy[sweeps // 5 :]), evaluations, seconds
