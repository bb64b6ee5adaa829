"""The sampler that tunes itself."""

import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import electmodels as em
from electmodels.results._arviz import arviz
from electmodels.samplers import _draws, _search, _tempered
from electmodels.samplers._chains import run_chains
from electmodels.samplers._functions import function_target
from electmodels.samplers._target import Settings, Target
from studies import samplers_targets as known
from studies.samplers_mixtures import STANDARD, Mixture, log_parts, random_mixture
from tests.helpers import assert_lowers_for_cuda, quietly, reloaded
from tests.samplers.checks import assert_mean, two_normals

pytestmark = pytest.mark.slow


def draws_of(posterior, name="position"):
    return posterior.idata.posterior[name].to_numpy()


def target_of(mixture):
    return Target(log_parts, mixture.data, mixture.centres[0])


@pytest.fixture(scope="module")
def posterior():
    return em.samplers.sample(two_normals, 5.0)


def test_the_unequal_mixture_is_exact(posterior):
    draws = draws_of(posterior)
    assert draws.shape == (4, 1000)
    assert assert_mean(draws < -2.5, 0.5) < 0.012
    assert_mean((draws + 5) ** 2 * (draws < -2.5), 0.5 * 0.2**2)
    assert_mean((draws - 5) ** 2 * (draws > -2.5), 0.5 * 1.5**2)
    modes = posterior.modes().sort_values("position")
    np.testing.assert_allclose(modes["position"], [-5, 5], atol=0.15)
    assert (abs(modes["weight"] - 0.5) < 4 * modes["std_error"]).all()


def test_tuning_is_frozen_and_the_ladders_cross(posterior):
    statistics = posterior.idata.sample_stats
    assert len(np.unique(statistics["n_rungs"])) == 1
    assert len(np.unique(statistics["max_temperature"])) == len(np.unique(statistics["ladder"]))
    assert posterior.ladders()["crossed"].iloc[-1] > 0
    assert posterior.ladders()["round_trips"].sum() > 1000
    assert statistics["diverging"].dtype == bool
    assert posterior.unseen_mass == 0


def assert_evidence(posterior, truth):
    evidence = posterior.log_evidence()
    assert abs(evidence.estimate - truth) < 4 * evidence.std_error < 0.1


def test_the_evidence_survives_saving_and_repeats_the_draws_doubts(posterior, tmp_path):
    assert_evidence(posterior, np.log(2))
    assert reloaded(posterior, tmp_path).log_evidence() == posterior.log_evidence()
    with quietly():
        short = em.samplers.sample(two_normals, 5.0, draws=10)
    with pytest.warns(em.SamplingWarning, match="log evidence cannot be trusted"):
        short.log_evidence()


@pytest.mark.long
@pytest.mark.parametrize(
    "target",
    [
        lambda: known.needle(np.linspace(-3, 2, 10)),
        lambda: known.scattered(100, 10),
        lambda: known.funnel(6, 4),
    ],
    ids=["a narrow mode inside a wide one", "100 modes", "a funnel"],
)
def test_hard_targets_are_right_with_no_warning(target):
    target = target()
    posterior = em.samplers.sample(target.logdensity, target.start)
    for statistic, truth in target.statistics.values():
        assert_mean(statistic(draws_of(posterior)), truth)
    assert_evidence(posterior, target.log_evidence)


def test_modes_beyond_the_cap_are_reported_and_reached_by_tempering(monkeypatch):
    monkeypatch.setattr(_search, "most_modes", lambda size: 3)
    mixture = Mixture.of([[-4, -4], [4, 4], [-4, 4], [4, -4]], np.ones(4), np.full(4, 0.25))
    chains = run_chains(target_of(mixture), "tempered", Settings(draws=500))
    assert "cap of 3 modes" in str(chains.warnings)
    assert chains.unseen_mass == pytest.approx(0.25, abs=0.1)
    for label in range(4):
        assert_mean(mixture.labels(chains.positions) == label, 0.25)


def test_a_seed_fixes_the_draws_and_nothing_is_compiled_again(posterior, compilations):
    again = em.samplers.sample(two_normals, 5.0)
    np.testing.assert_array_equal(draws_of(again), draws_of(posterior))
    assert not compilations


def test_a_function_that_reads_changed_data_is_not_served_from_the_cache(x64):
    centre = np.zeros(2000)

    def logdensity(x):
        return -jnp.sum((x - centre) ** 2)

    before = function_target(logdensity, None, 0.0)[0].log_parts
    assert before == function_target(logdensity, None, 1.0)[0].log_parts
    centre[1000] = 1
    assert before != function_target(logdensity, None, 0.0)[0].log_parts


def test_the_result_saves_plots_and_opens_in_arviz(posterior, tmp_path):
    loaded = reloaded(posterior, tmp_path)
    assert "position" in arviz().summary(loaded.idata).index
    assert "2 modes" in repr(loaded)
    trace, sums = em.samplers.plot_diagnostics(loaded).axes
    np.testing.assert_array_equal(trace.lines[0].get_ydata(), draws_of(loaded)[0])
    assert sum(line.get_ydata()[-1] for line in sums.lines) == pytest.approx(0, abs=1e-6)


def test_the_first_file_format_opens_in_a_fresh_process():
    path = Path(__file__).parents[1] / "fixtures" / "samplers_posterior_v1.emz"
    code = f"import electmodels as em; assert len(em.load({str(path)!r}).ladders()) > 1"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert len(em.load(path).modes()) == 2
    with pytest.raises(em.InputError, match="saved before"):
        em.load(path).log_evidence()


def test_a_saved_evidence_opens():
    saved = em.load(Path(__file__).parents[1] / "fixtures" / "samplers_evidence_v1.emz")
    assert_evidence(saved, np.log(2))


@pytest.mark.parametrize("name", STANDARD)
def test_mode_weights_need_no_tuning(name):
    mixture = STANDARD[name]
    chains = run_chains(target_of(mixture), "tempered", Settings())
    assert not chains.warnings
    assert assert_mean(mixture.labels(chains.positions), 0.7) < 0.0125


def test_nuts_stays_in_one_mode_and_the_ladders_alone_leave_it(x64):
    mixture = STANDARD["2d"]
    stuck = run_chains(target_of(mixture), "nuts", Settings(draws=500, warmup=200))
    assert not mixture.labels(stuck.positions).any()
    chains = _tempered.run(target_of(mixture), Settings(draws=4000), jumps=False)
    assert assert_mean(mixture.labels(chains.positions), 0.7) < 0.04
    assert abs(chains.evidence.estimate - np.log(2 * np.pi)) < 4 * chains.evidence.std_error < 0.3


@pytest.mark.parametrize(
    "options",
    [
        {"size": 2, "ratio": 10, "condition": 100},
        {"size": 5, "ratio": 2, "freedom": 3.0},
        {"size": 10, "ratio": 1.3, "condition": 10, "units": 1e8},
    ],
    ids=["correlated", "heavy tails", "badly scaled"],
)
def test_awkward_mixtures_from_a_start_far_from_both_modes(options):
    mixture = random_mixture(np.random.default_rng(0), modes=2, **options)
    target = Target(log_parts, mixture.data, np.zeros(options["size"]))
    chains = run_chains(target, "tempered", Settings(draws=500))
    assert assert_mean(mixture.labels(chains.positions), mixture.weights[1]) < 0.02


def test_ladders_that_cannot_work_are_reported(x64):
    mixture = Mixture.of([[0, 0], [1e5, 0]], [1.0, 0.05], [0.5, 0.5])
    chains = _tempered.run(target_of(mixture), Settings(warmup=5, chains=2, draws=20), jumps=False)
    assert "weights are unreliable" in str(chains.warnings)


def test_the_rugged_surface_matches_grid_integration(x64):
    axis = np.linspace(-1, 1, 2401)[1::2]
    x, y = np.meshgrid(axis, axis, indexing="ij")
    first = (x * np.sin(20 * y - 90) - y * np.cos(20 * x + 45)) ** 3
    second = (x * np.cos(10 * y + 10) - y * np.sin(10 * x + 15)) ** 2
    height = np.abs(
        first * np.arccos(np.sin(90 * y + 42) * x) + second * np.arccos(np.cos(10 * x + 24) * y)
    )
    masses = height.reshape(4, 300, 4, 300).sum(axis=(1, 3)) / height.sum()
    posterior = em.samplers.sample(em.samplers.rugged_logdensity, [0.3, 0.2], draws=3000)
    cells = ((draws_of(posterior) + 1) * 2).astype(int)
    for cell in np.ndindex(4, 4):
        assert assert_mean((cells == cell).all(axis=-1), masses[cell]) < 0.006
    assert_mean(posterior.idata.sample_stats["lp"], np.sum(height * np.log(height)) / height.sum())


def test_a_numpyro_program_with_constraints_skew_and_two_modes():
    def program(counts, *, square):
        rate = numpyro.sample("rate", dist.Gamma(1.0, 1.0))
        numpyro.sample("counts", dist.Poisson(rate), obs=counts)
        root = numpyro.sample("root", dist.Uniform(-4.0, 4.0))
        numpyro.sample("square", dist.Normal(root**2, 0.3), obs=square)
        numpyro.factor("tilt", jnp.where(root > 0, np.log(3.0), 0.0))

    posterior = em.samplers.sample_program(program, (np.array([1, 0]),), {"square": 4.0})
    rates, exact = draws_of(posterior, "rate"), stats.gamma(2, scale=1 / 3)
    for level in (0.05, 0.5, 0.95):
        assert_mean(rates < exact.ppf(level), level)
    assert assert_mean(draws_of(posterior, "root") > 0, 0.75) < 0.012
    roots, spacing = np.linspace(0, 4, 4001, retstep=True)
    of_square = (1 + 3) / 8 * stats.norm.pdf(4, roots**2, 0.3).sum() * spacing
    assert_evidence(posterior, np.log(of_square / 9))  # the counts' marginal likelihood is 1 / 9


def test_a_numpy_function_of_a_pytree_needs_no_gradient():
    def logdensity(at):
        x = float(at["x"][0])
        return np.logaddexp(-((x - 20) ** 2) / 2, np.log(3) - (x + 20) ** 2 / 2)

    with quietly():
        posterior = em.samplers.sample(logdensity, {"x": [20.0]}, chains=2, draws=300, warmup=100)
    assert assert_mean(draws_of(posterior, "x")[..., 0] < 0, 0.75) < 0.04


def test_tuned_options_drive_the_plain_kernel(x64):
    options = em.samplers.tune(two_normals, 5.0)
    assert options["curvature_slope"] > 0
    algorithm = em.samplers.dynamic_tempered_transitions(two_normals, **options)

    def step(state, key):
        state, _ = algorithm.step(key, state)
        return state, state.position

    keys = jax.random.split(jax.random.key(0), 20_000)
    _, draws = jax.jit(lambda: jax.lax.scan(step, algorithm.init(5.0), keys))()
    assert assert_mean(np.asarray(draws).reshape(4, -1) < -2.5, 0.5) < 0.04


def test_the_compiled_loop_lowers_for_cuda(monkeypatch):
    calls = []

    def spy(*arguments):
        calls.append(arguments)
        return _draws.advance(*arguments)

    monkeypatch.setattr("electmodels.samplers._warmup.advance", spy)
    run_chains(target_of(STANDARD["2d"]), "tempered", Settings(draws=2, warmup=1))
    method, *arguments = calls[-1]
    assert_lowers_for_cuda(lambda: _draws.advance(method, *arguments)[0].position)


def test_tempered_transitions_travel_farther_than_a_random_walk():
    titles = [axes.get_title() for axes in em.samplers.plot_travels(steps=1500).axes]
    walk, annealing, fixed, dynamic = (int(title.split("%")[0].split()[-1]) for title in titles)
    assert min(fixed, dynamic) > 2 * max(walk, annealing)


@pytest.mark.parametrize(
    ("logdensity", "start", "options", "message"),
    [
        (jnp.log, -1.0, {}, "not finite where the chains start"),
        (lambda x: -(x[0] ** 2), [0.0, 0.0], {}, "does not fall off"),
        (lambda x: -(x**2), [0.0, 0.0], {}, "one number"),
        (two_normals, [np.nan], {}, "finite numbers"),
        (two_normals, "five", {}, "finite numbers"),
        (two_normals, 5.0, {"chains": 0}, "chains"),
        (None, 5.0, {}, "must be a function"),
    ],
)
def test_bad_input_is_named(logdensity, start, options, message):
    with pytest.raises(em.InputError, match=message):
        em.samplers.sample(logdensity, start, **options)
