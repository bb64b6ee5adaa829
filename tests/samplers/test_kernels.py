"""The five kernels, each against a known answer."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax.base import SamplingAlgorithm
from blackjax.util import run_inference_algorithm
from jax.scipy.stats import norm
from scipy import stats

import electmodels as em
from electmodels.samplers import (
    InnerKernel,
    _dynamic,
    dynamic_tempered_transitions,
    metropolis_coupled,
    simulated_annealing,
    simulated_tempering,
    tempered_transitions,
)
from electmodels.samplers._curvature import curvature_at
from tests.helpers import assert_lowers_for_cuda
from tests.samplers.checks import assert_mean, two_normals

pytestmark = pytest.mark.usefixtures("x64")
ALGORITHMS = [
    dynamic_tempered_transitions,
    tempered_transitions,
    metropolis_coupled,
    simulated_tempering,
    simulated_annealing,
]


def run(algorithm, starts, steps, keep=lambda state, info: state.position):
    """One chain from each start, under ``vmap``."""

    def chain(key, start):
        return run_inference_algorithm(
            key, algorithm, steps, initial_position=start, transform=keep
        )[1]

    keys = jax.random.split(jax.random.key(0), len(jax.tree.leaves(starts)[0]))
    return jax.device_get(jax.jit(jax.vmap(chain))(keys, starts))


def narrow_mode_visits():
    algorithm = dynamic_tempered_transitions(
        two_normals, InnerKernel("mala", 0.6), (1.5, 4.0, 40.0, 150.0), 8, 2.0, 0.08
    )
    positions, info = run(
        algorithm, jnp.tile(jnp.array([-5.0, 5.0]), 12), 3000, lambda s, i: (s.position, i)
    )
    return positions[:, 300:], info


def test_the_unequal_mixture_gets_its_true_weights():
    positions, info = narrow_mode_visits()
    assert assert_mean(positions < -2.5, 0.5) < 0.025
    assert_mean(positions**2, 25 + (0.2**2 + 1.5**2) / 2)
    is_sharp = info.curvature > 10
    assert np.median(info.curvature[is_sharp]) == pytest.approx(25)
    assert info.ladder[is_sharp].mean() == pytest.approx(3 * 0.5, abs=0.03)
    assert info.ladder[~is_sharp].mean() > 2.3
    assert set(info.max_temperature.ravel()) == {1.5, 4, 40, 150}
    assert info.is_accepted.mean() == pytest.approx(info.acceptance_rate.mean(), abs=0.01)


def test_without_the_hastings_factor_the_weights_are_wrong(monkeypatch):
    monkeypatch.setattr(_dynamic, "_log_hastings_factor", lambda *_: 0.0)
    is_narrow = narrow_mode_visits()[0] < -2.5
    assert is_narrow.mean() > 0.6
    with pytest.raises(AssertionError):
        assert_mean(is_narrow, 0.5)


@pytest.mark.parametrize("kind", ["hmc", "random_walk"])
def test_exact_draws_of_a_skewed_constrained_pytree_stay_exact(kind):
    # A Gamma, NaN below zero and split into prior and likelihood, and a Beta, -inf outside.
    def loglikelihood(at):
        inside = (at["share"] > 0) & (at["share"] < 1)
        beta = jnp.where(inside, jnp.log(at["share"]) + 4 * jnp.log1p(-at["share"]), -jnp.inf)
        return jnp.log(at["rate"][0]) - at["rate"][0] / 2 + beta

    truths = {"rate": stats.gamma(2), "share": stats.beta(2, 5)}
    starts = {"rate": truths["rate"].rvs((6000, 1), 0), "share": truths["share"].rvs(6000, 1)}
    algorithm = dynamic_tempered_transitions(
        loglikelihood,
        InnerKernel(kind, 0.4, np.array([[2.0, 0.05], [0.05, 0.03]]), 2),
        (1.5, 3.0, 8.0),
        num_rungs=9,
        curvature_slope=0.5,
        logprior_fn=lambda at: -at["rate"][0] / 2,
    )
    draws = run(algorithm, starts, 12)
    for name, truth in truths.items():
        last = draws[name][:, -1].ravel()
        assert abs(np.corrcoef(last, starts[name].ravel())[0, 1]) < 0.1
        assert stats.kstest(last, truth.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("algorithm", "steps"),
    [
        (tempered_transitions(two_normals, InnerKernel("random_walk", 1.0), 100.0, 10), 3000),
        (metropolis_coupled(two_normals, InnerKernel("mala", 0.5)), 4000),
    ],
)
def test_the_other_exact_kernels_find_the_weights(algorithm, steps):
    positions = run(algorithm, jnp.full(8, 5.0), steps)[:, 300:]
    assert assert_mean(positions < -2.5, 0.5) < 0.025
    assert_mean(positions**2, 25 + (0.2**2 + 1.5**2) / 2)


def test_coupled_chains_even_out_their_rejections_and_then_freeze():
    algorithm = metropolis_coupled(
        two_normals,
        InnerKernel("mala", 0.5),
        (1, 1.1, 1.2, 1.3, 1.4, 256),
        num_adaptation_steps=1024,
    )
    positions, temperatures, rates = run(
        algorithm,
        jnp.full(8, 5.0),
        5000,
        lambda state, info: (state.position, state.schedule.temperatures, info.swap_rate),
    )
    assert (temperatures[:, 1024:] == temperatures[:, -1:]).all()
    np.testing.assert_allclose(temperatures[:, -1, [0, -1]], [[1, 256]] * 8)
    assert np.ptp(rates[:, :32].mean(axis=(0, 1))) > 0.6
    assert np.ptp(rates[:, 1024:].mean(axis=(0, 1))) < 0.1
    assert assert_mean(positions[:, 1024:] < -2.5, 0.5) < 0.03


def test_each_dynamic_ladder_may_have_its_own_rungs():
    algorithm = dynamic_tempered_transitions(
        two_normals, InnerKernel("mala", 0.6), (1.5, 150.0), (1, 12), 1.0, 0.04
    )
    positions, info = run(
        algorithm, jnp.tile(jnp.array([-5.0, 5.0]), 6), 3000, lambda s, i: (s.position, i)
    )
    assert not info.inner_acceptance_rate[info.ladder == 0][:, 1:].any()
    assert assert_mean(positions < -2.5, 0.5) < 0.04


def test_simulated_tempering_learns_its_weights_whatever_the_constant():
    algorithm = simulated_tempering(lambda x: two_normals(x) - 5000, InnerKernel("mala", 0.5))
    positions, rungs, is_draw, visits = run(
        algorithm,
        jnp.full(8, 5.0),
        20_000,
        lambda state, info: (state.position, state.rung, info.is_draw, state.visits.sum()),
    )
    assert not is_draw[:, :2000].any()
    assert (visits[:, 2000:] == 2000).all()
    assert np.bincount(rungs[:, 2000:].ravel()).min() > 0.3 * rungs[:, 2000:].size / 9
    fewest = is_draw.sum(axis=1).min()
    kept = np.array([row[counts][:fewest] for row, counts in zip(positions, is_draw, strict=True)])
    assert assert_mean(kept < -2.5, 0.5) < 0.03


def test_annealing_finds_the_highest_mode_from_the_other():
    algorithm = simulated_annealing(two_normals, InnerKernel("random_walk"), "geometric", 300, 0.1)
    best, temperatures = run(
        algorithm,
        jnp.full(8, 5.0),
        5100,
        lambda state, info: (state.best.position, info.temperature),
    )
    np.testing.assert_allclose(best[:, -1], -5, atol=0.1)
    np.testing.assert_allclose(temperatures[0, [0, 2500, -1]], [300, 30**0.5, 0.1])


@pytest.mark.parametrize(("size", "by_differences"), [(3, False), (3, True), (200, False)])
def test_curvature_is_the_size_of_the_hessian(size, by_differences):
    bends = np.linspace(1, 4, size)
    kernel = InnerKernel(inverse_mass_matrix=np.full(size, 0.5))
    mover, at, _ = kernel._bind(jnp.ones(size), lambda x: -jnp.sum(bends * x**2) / 2, None)
    found = jax.jit(lambda at: curvature_at(at, mover, 8, by_differences))(at)
    assert found == pytest.approx(np.sqrt(np.mean((bends / 2) ** 2)))


@pytest.mark.parametrize("api", ALGORITHMS)
@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
def test_each_kernel_has_blackjaxs_form_and_keeps_its_types(api, dtype):
    algorithm = api(lambda at: norm.logpdf(at["a"]).sum() + norm.logpdf(at["b"][0]))
    assert isinstance(algorithm, SamplingAlgorithm)
    assert callable(api.init)
    assert callable(api.build_kernel())
    state = jax.eval_shape(
        algorithm.init, {"a": jnp.ones((2, 3), dtype), "b": [jnp.ones((), dtype)]}
    )
    following, _ = jax.eval_shape(algorithm.step, jax.random.key(0), state)
    assert jax.tree.map(lambda x: (x.shape, x.dtype), following) == jax.tree.map(
        lambda x: (x.shape, x.dtype), state
    )


def test_the_dynamic_kernel_lowers_for_cuda():
    algorithm = dynamic_tempered_transitions(two_normals)
    step = lambda x: algorithm.step(jax.random.key(0), algorithm.init(x))[0].position  # noqa: E731
    assert_lowers_for_cuda(step, np.array(1.0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: InnerKernel("nuts"), "inner kernel"),
        (lambda: InnerKernel(step_size=0), "step_size"),
        (lambda: InnerKernel(inverse_mass_matrix=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: dynamic_tempered_transitions(two_normals, 0.5), "InnerKernel"),
        (lambda: dynamic_tempered_transitions(two_normals, max_temperatures=(9, 3)), "rising"),
        (lambda: dynamic_tempered_transitions(two_normals, num_rungs=2.5), "num_rungs"),
        (lambda: dynamic_tempered_transitions(two_normals, num_rungs=(4, 8)), "each ladder"),
        (lambda: tempered_transitions(two_normals, max_temperature=0.5), "at least 1"),
        (lambda: metropolis_coupled(two_normals, temperatures=(2, 4)), "rise from 1"),
        (lambda: simulated_tempering(two_normals, log_weights=[0]), "log_weights"),
        (lambda: simulated_annealing(two_normals, schedule="cubic"), "schedule"),
        (
            lambda: tempered_transitions(two_normals, InnerKernel("hmc", 1, [1, 1])).init(0.0),
            "shape",
        ),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(em.InputError, match=message):
        call()


def test_importing_the_package_loads_no_blackjax():
    code = "import sys, electmodels.samplers._chains; sys.exit('blackjax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
