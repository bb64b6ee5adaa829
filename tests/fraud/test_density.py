"""The density, against published values, brute force, and the NumPyro program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from scipy import integrate, special, stats

from electmodels.fitting._elementary import log
from electmodels.models.fraud import _kernel
from electmodels.models.fraud._arrays import Units
from electmodels.models.fraud._baselines import BASELINES
from electmodels.models.fraud._density import Shares, scored, shares_of
from electmodels.models.fraud._entry import TRUTH, build
from electmodels.models.fraud._kernel import FINEST, Likelihood
from electmodels.models.fraud._program import returns
from electmodels.models.fraud._quantities import moved
from tests.helpers import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")

# (alpha, theta, tau, nu, sigma_tau, sigma_nu): eligible, valid, leader, and three log densities.
REFERENCE = {
    (1.8, 0.36, 0.58, 0.42, 0.1, 0.12): [
        (1000, 600, 270, 3.044254, 2.407196, -42.965553),
        (1000, 850, 640, -4.731613, 1.801498, -6.302258),
        (1000, 990, 975, -16.848473, 2.048302, 7.210362),
        (1000, 1000, 1000, -17.873772, 4.839651, 10.252633),
        (40, 31, 12, 0.989553, 1.180363, -32.964299),
    ],
    (0.5, 0.2, 0.7, 0.55, 0.05, 0.2): [
        (1000, 600, 270, 1.172473, -0.882878, -72.457228),
        (1000, 850, 640, -2.051391, 1.313968, -23.463903),
        (1000, 990, 975, -16.329067, -7.112813, 4.816737),
        (1000, 1000, 1000, -17.68266, -3.197211, 10.232179),
        (40, 31, 12, 1.71447, 0.305962, -69.988233),
    ],
}
COUNTS = [
    (1000, 600, 270),
    (1000, 850, 640),
    (1000, 990, 975),
    (1000, 1000, 1000),
    (40, 31, 12),
    (500, 500, 200),
    (300, 90, 0),
]


def units_from(counts):
    return Units(*np.array(counts, float).T[:3], np.zeros((len(counts), 0)), np.ones(len(counts)))


def point_of(baseline, params):
    return BASELINES[baseline].point(np.array(list(params.values())), np.zeros(0))


def brute_force(baseline, p, eligible, valid, leader):
    """The mixture's log density and expected fraudulent votes, from SciPy and the definitions."""
    a, o = (eligible - valid + 0.5) / (eligible + 1.5), (valid - leader + 0.5) / (eligible + 1.5)

    def honest(t, v):
        if baseline == "normal":
            return np.prod(
                [
                    stats.truncnorm.pdf(x, -mean / sd, (1 - mean) / sd, mean, sd)
                    for x, mean, sd in [(t, p["tau"], p["sigma_tau"]), (v, p["nu"], p["sigma_nu"])]
                ],
                axis=0,
            )
        sd_t, sd_v = (np.sqrt(p[name] ** 2 + 4 / eligible) for name in ("sigma_tau", "sigma_nu"))
        z = (special.logit(v) - special.logit(p["nu"])) / sd_v
        centre = special.logit(p["tau"]) + p["rho"] * sd_t * z
        given = stats.t.pdf(
            special.logit(t), p["df_tau"], centre, sd_t * np.sqrt(1 - p["rho"] ** 2)
        )
        return stats.t.pdf(z, p["df_nu"]) / sd_v * given / (t * (1 - t) * v * (1 - v))

    def before(x):
        t = 1 - a / (1 - x)
        return t, 1 - o / ((1 - x ** p["alpha"]) * t)

    low, high = 0, 1 - a
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if before(middle)[1] > 0 else (low, middle)
    fraction = special.expit(grid := np.linspace(-25, 18, 6000))
    x = low * fraction
    t, v = before(x)
    levels = p["f_incremental"] * stats.truncnorm.pdf(x, 0, 1 / p["theta"], scale=p["theta"])
    levels += p["f_extreme"] * stats.truncnorm.pdf(1 - x, 0, 1 / 0.075, scale=0.075)
    mass = honest(t, v) * levels / ((1 - x) * (1 - x ** p["alpha"]) * t) * x * (1 - fraction)
    t0, v0 = before(0)
    total = (1 - p["f_incremental"] - p["f_extreme"]) * honest(t0, v0) / t0
    total += integrate.trapezoid(mass, grid)
    return np.log(total), leader * integrate.trapezoid(mass * (1 - t * v / (t0 * v0)), grid) / total


def test_the_vectorised_logarithm_is_accurate():
    values = np.r_[np.logspace(-300, 300, 2001), np.linspace(0.5, 2, 2001)]
    np.testing.assert_allclose(jax.jit(log)(values), np.log(values), rtol=1e-15, atol=1e-15)


@pytest.mark.parametrize("parameters", REFERENCE)
def test_the_fitting_kernel_gives_the_reference_components(parameters):
    alpha, theta, tau, nu, *scales = parameters
    point = np.r_[1, 1, np.log([alpha, theta]), tau, nu, np.log(scales)]
    rows = np.array(REFERENCE[parameters])
    results, _ = Likelihood(BASELINES["normal"], units_from(rows)).evaluate(point, FINEST)
    fraud = np.array([results.p_incremental, results.p_extreme])
    weights = np.vstack([1 - fraud.sum(axis=0), fraud])
    expected = rows[:, 3:].T
    matters = expected > expected.max(axis=0) - 20
    ours = (results.loglik + np.log(3 * np.abs(weights) + 1e-300))[matters]
    np.testing.assert_allclose(ours, expected[matters], atol=1e-3)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("change", [{}, {"alpha": 0.3, "theta": 0.9}, {"alpha": 8, "theta": 0.25}])
def test_the_density_and_the_votes_equal_brute_force(baseline, change):
    params, units = TRUTH[baseline] | change, units_from(COUNTS)
    results, _ = Likelihood(BASELINES[baseline], units).evaluate(point_of(baseline, params), FINEST)
    loglik, votes = np.array([brute_force(baseline, params, *counts) for counts in COUNTS]).T
    np.testing.assert_allclose(results.loglik, loglik, atol=1e-3)
    np.testing.assert_allclose(moved(units, results).sum(axis=0), votes, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("baseline", BASELINES)
def test_each_component_integrates_to_one(baseline):
    grid = np.arange(-17, 17, 0.125)
    turnout, share = (special.expit(axis).ravel() for axis in np.meshgrid(grid[48:], grid[48:]))
    shares = Shares(1 - turnout, turnout * (1 - share), turnout * share)
    point = point_of(baseline, TRUTH[baseline])
    unit = returns(BASELINES[baseline], list(point), np.full_like(turnout, 1000))
    densities = jax.jit(lambda shares: unit.log_densities(shares, 48))(shares)
    area = turnout**2 * (1 - turnout) * share * (1 - share) * 0.125**2
    np.testing.assert_allclose(np.exp(densities) @ area, 1, atol=3e-4)


@pytest.mark.parametrize(("baseline", "covariates"), [("normal", None), ("robust", "size")])
def test_the_kernel_equals_the_program_in_value_and_gradient(district, baseline, covariates):
    table = district.assign(size=np.log(district["eligible"]))
    model = build(table, baseline=baseline, covariates=covariates)
    point = np.r_[point_of(baseline, TRUTH[baseline]), [0.1, -0.2] if covariates else []]
    coordinates = BASELINES[baseline].coordinates

    def program_loglik(point):
        values = {coordinate.site: point[n] for n, coordinate in enumerate(coordinates)}
        values["standardised_effects"] = point[len(coordinates) :]
        site = log_density(model.program, (), {}, values)[1]["shares"]
        return site["fn"].log_prob(site["value"]).sum()

    value, gradient = jax.jit(jax.value_and_grad(program_loglik))(jnp.asarray(point))
    likelihood = Likelihood(BASELINES[baseline], model._selection.units)
    results, scores = likelihood.evaluate(point, FINEST)
    assert results.loglik.sum() == pytest.approx(float(value), abs=1e-3)
    np.testing.assert_allclose(likelihood.gradient(scores), gradient, rtol=1e-4, atol=2e-3)


@pytest.mark.parametrize("baseline", BASELINES)
def test_the_program_simulates_what_the_kernel_scores(election, baseline):
    """Scores have mean zero exactly when the data come from the density."""
    model, point = build(election, baseline=baseline), point_of(baseline, TRUTH[baseline])
    values = {c.site: point[None, n] for n, c in enumerate(BASELINES[baseline].coordinates)}
    drawn = jax.jit(lambda key: Predictive(model.program, values)(key, observed=False))(
        jax.random.key(0)
    )
    counts = np.c_[election["eligible"], drawn["valid"][0], drawn["leader"][0]]
    np.testing.assert_allclose(np.array(shares_of(*counts.T)[:2]).T, drawn["shares"][0], atol=0.005)
    _, scores = Likelihood(BASELINES[baseline], units_from(counts)).evaluate(point)
    assert np.abs(scores.sum(axis=1) / np.linalg.norm(scores, axis=1)).max() < 3.5


def test_the_search_lowers_for_cuda():
    likelihood = Likelihood(BASELINES["robust"], units_from(COUNTS))
    task = _kernel.Task.to_evaluate(point_of("robust", TRUTH["robust"]), FINEST).flat()
    assert_lowers_for_cuda(
        lambda *a: _kernel.climb(BASELINES["robust"], scored, *a), task, likelihood._chunks[0]
    )
