"""The parts of the self-tuning sampler: its moves, search, warp, bridge and checks."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from jax.scipy.stats import norm
from scipy import stats

from electmodels.samplers import _doubts, _refined, _search
from electmodels.samplers._draws import MOST_RUNGS, Method, Plan, Rungs, Walkers, advance
from electmodels.samplers._evidence import Bridge, bridge
from electmodels.samplers._functions import function_target, program_target
from electmodels.samplers._modes import Modes
from electmodels.samplers._peaks import Peak
from electmodels.samplers._terrain import Terrain
from electmodels.samplers._warp import fitted_warp

pytestmark = pytest.mark.usefixtures("x64")


def funnel_draws(count, size=2):
    draws = np.random.default_rng(0).normal(size=(count, size))
    return np.column_stack([3 * draws[:, 0], draws[:, 1:] * np.exp(1.5 * draws[:, :1])])


def funnel(x):
    return norm.logpdf(x[0], 0, 3) + norm.logpdf(x[1:], 0, jnp.exp(x[0] / 2)).sum()


def test_refined_steps_keep_exact_draws_of_a_funnel_exact_and_move_in_its_neck():
    def point_at(position):
        return _refined.Point(position, *jax.value_and_grad(funnel)(position), None)

    def step(position, key):
        momentum_key, accept_key = jax.random.split(key)
        momentum = jax.random.normal(momentum_key, (2,))
        trial = _refined.propose(point_at, point_at(position), momentum, jnp.eye(2), 0.7, 2)
        is_accepted = jnp.log(jax.random.uniform(accept_key)) < trial.log_ratio
        return jnp.where(is_accepted, trial.end.position, position), trial.is_divergent

    starts = np.vstack([funnel_draws(6000), [-16, 1e-4]])
    keys = jax.random.split(jax.random.key(0), (len(starts), 30))
    ends, diverged = jax.device_get(
        jax.lax.map(lambda job: jax.lax.scan(step, *job), (starts, keys))
    )
    assert diverged[-1].all()
    assert not diverged[starts[:, 0] > -4, 0].any()
    is_deep = (starts[:, 0] < -4) & (starts[:, 0] > -7)
    assert np.std((ends - starts)[is_deep, 0]) > 2
    assert stats.kstest(ends[:-1, 0] / 3, "norm").pvalue > 0.001
    assert stats.kstest(ends[:-1, 1] * np.exp(-ends[:-1, 0] / 2), "norm").pvalue > 0.001


def skewed_parts(at, data):
    # A Gamma, NaN below zero and split into prior and likelihood, and a Beta, -inf outside.
    beta = jnp.where((at[1] > 0) & (at[1] < 1), jnp.log(at[1]) + 4 * jnp.log1p(-at[1]), -jnp.inf)
    return -at[0] / 2, jnp.log(at[0]) - at[0] / 2 + beta


@pytest.mark.slow
@pytest.mark.parametrize(("derivatives", "rungs"), [(2, 1), (2, 4), (0, 4)])
def test_exact_draws_stay_exact_whatever_the_reference(derivatives, rungs):
    peaks = [
        Peak.of(np.array([1.0, 0.2]), 0, np.diag([0.5, 0.1]))._replace(freedom=3),
        Peak.of(np.array([3.0, 0.5]), 0, np.array([[2.0, 0], [0.1, 0.2]])),
    ]
    modes = Modes.of(peaks, np.array([0.3, 0.7]), np.array([[1.2, 1.5], [0.6, 0.5]]), 4)
    betas = np.pad([1, 0.6, 0.2], (0, MOST_RUNGS - 3))
    ladder = Rungs(rungs, betas, np.tile([1.0, 0.8], (MOST_RUNGS, 1)), np.ones(MOST_RUNGS))
    truths = stats.gamma(2), stats.beta(2, 5)
    starts = np.column_stack([truth.rvs(3000, seed) for seed, truth in enumerate(truths)])

    def last(job):
        key, start = job
        walkers = Walkers(jnp.tile(start, (MOST_RUNGS, 1)), jnp.zeros(MOST_RUNGS, bool))
        plan = jax.tree.map(jnp.asarray, Plan(modes, ladder, None, 30, True))
        method = Method(skewed_parts, derivatives, 1)
        return advance(method, None, plan, key, walkers, 1)[1].positions[0]

    keys = np.random.default_rng(0).integers(2**32, size=(len(starts), 2), dtype=np.uint32)
    ends = np.asarray(jax.lax.map(last, (keys, starts)))
    for start, end, truth in zip(starts.T, ends.T, truths, strict=True):
        assert abs(np.corrcoef(start, end)[0, 1]) < 0.1
        assert stats.kstest(end, truth.cdf).pvalue > 0.001


def test_a_warp_undoes_a_funnel_and_a_bend_and_knows_its_jacobian():
    draws = funnel_draws(600, 4)
    draws[:, 3] = draws[:, 0] ** 2 + np.random.default_rng(1).normal(size=600)
    warp = fitted_warp(draws, 0 * draws, np.eye(4))
    straight = warp.straightened(draws)
    assert min(stats.shapiro(column).pvalue for column in straight.T) > 0.001
    again, log_jacobians = warp.bent(straight)
    np.testing.assert_allclose(again, draws, atol=1e-9)
    jacobian = jax.jacobian(lambda at: warp.bent(at, jnp)[0])(straight[0])
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx(log_jacobians[0])
    normal = np.random.default_rng(0).normal(size=(600, 4))
    assert fitted_warp(normal, -normal, np.eye(4)) is None


def test_a_warp_finds_the_centre_of_a_neck_that_the_draws_barely_entered():
    # Groups shrink to zero as their spread falls, and follow their data as it rises.
    rng, data = np.random.default_rng(0), np.linspace(-20, 20, 5)
    log_spread = rng.uniform(-2, 3, (600, 1))
    precision = np.exp(-2 * log_spread) + 1 / 100
    noise = rng.normal(size=(600, 5))
    draws = np.hstack([log_spread, data / 100 / precision + noise / np.sqrt(precision)])
    gradients = np.hstack([0 * log_spread, -noise * np.sqrt(precision)])
    deeper = fitted_warp(draws, gradients, np.eye(6)).bent(np.r_[-4.0, np.zeros(5)])[0]
    assert np.abs(deeper[1:]).max() < np.exp(-4)


def test_a_neck_that_is_barred_to_one_team_or_traps_it_gets_a_warning():
    free, owners = np.random.default_rng(0).exponential(size=(4, 1000)), np.array([0, 0, 1, 1])
    barred = np.where(owners[:, None] == 0, np.minimum(free, 3.5), free)
    trapped = np.repeat(free[:, :200], 5, axis=1)
    counts = [len(list(_doubts.of_neck(draws, owners))) for draws in (free, barred, trapped)]
    assert counts == [0, 1, 1]


def test_the_bridges_error_matches_its_spread_about_the_truth():
    # From N(0, 1) to exp(5) N(2, 1), the rung at beta is N(2 beta, 1).
    betas, rng = np.array([1.0, 0.4, 0.0]), np.random.default_rng(0)
    found = [bridge(betas, 3 + 2 * rng.normal(2 * betas, size=(2, 200, 3))) for _ in range(200)]
    scores = [(one.estimate - 5) / one.std_error for one in found]
    assert abs(np.mean(scores)) < 4 / 200**0.5
    assert np.std(scores) == pytest.approx(1, abs=4 / 400**0.5)


def census_of(logdensity, start):
    terrain = Terrain(function_target(logdensity, None, start)[0])
    return _search.take_census(terrain, np.random.default_rng(0))


def test_the_search_finds_a_slab_that_has_no_summit_of_its_own():
    census = census_of(
        lambda x: jnp.logaddexp(norm.logpdf(x).sum(), norm.logpdf(x, 0, 0.05).sum()), np.zeros(6)
    )
    widths = sorted(np.diag(peak.root).mean() for peak in census.peaks)
    np.testing.assert_allclose(widths, [0.05, 1], rtol=0.2)


def test_searches_that_keep_finding_other_modes_say_so(monkeypatch):
    def one_new_mode(atlas, terms, starts, rng):
        atlas.peaks.append(atlas.peaks[0])
        atlas.log_masses.append(atlas.log_masses[0])
        return {0, len(atlas.peaks) - 1}

    assert not list(_doubts.of_search(census_of(norm.logpdf, 0.0)))
    monkeypatch.setattr(_search, "_search", one_new_mode)
    census = census_of(norm.logpdf, 0.0)
    assert census.unseen == pytest.approx(5 / 6 * 4 / 5, abs=0.01)
    assert "kept finding different modes" in next(_doubts.of_search(census))


def test_each_check_speaks_only_when_it_should():
    rng = np.random.default_rng(0)
    one, other = rng.normal(size=(2, 2, 500))
    level, higher = Bridge(0.0, 0.02, 500), Bridge(0.7, 0.02, 500)
    peaks = [Peak.of(np.array([centre]), -np.log(2 * np.pi) / 2, np.eye(1)) for centre in (0, 20.0)]
    labels = rng.integers(2, size=one.shape)
    cases = [
        (_doubts.of_teams, ([level, level], [one, other]), ([level, higher], [one, other])),
        (_doubts.of_teams, ([level, level], [one, other]), ([level, level], [one, other + 1])),
        (_doubts.of_visits, (labels, np.full(2, 0.5)), (np.sort(labels), np.full(2, 0.5))),
        (
            _doubts.of_lost_modes,
            (peaks, (one + 20 * labels)[..., None], 0),
            (peaks, one[..., None], 0),
        ),
        (_doubts.of_round_trips, (np.array([50, 60]),), (np.array([0, 60]),)),
        (_doubts.of_hot_ladders, (np.array([False, True]),), (np.array([False, False]),)),
        (_doubts.of_evidence, ([level], 0.02), ([level._replace(overlap=3)], 0.02)),
    ]
    for check, sound, faulty in cases:
        assert not list(check(*sound)), check
        assert list(check(*faulty)), check


def test_an_improper_prior_is_noticed():
    def program():
        flat = numpyro.sample("flat", dist.ImproperUniform(dist.constraints.real, (), ()))
        scale = numpyro.sample("scale", dist.HalfNormal(1.0))
        numpyro.sample("value", dist.Normal(flat, scale), obs=1.0)

    assert program_target(program, (), {}, 0)[2] == ["flat"]
