import io

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import ndtr

import electmodels as em
from electmodels.engine._intercept_sampling import Density, Geometry, unfold
from electmodels.engine._laplace import gradients
from electmodels.engine._maximum import _steps_of, climb
from electmodels.engine._mode import approach
from electmodels.models.turnout._arrays import condensed
from electmodels.models.turnout._entry import TRUTH
from electmodels.models.turnout._problem import multilevel
from electmodels.results._arviz import arviz
from tests.helpers import assert_lowers_for_cuda, reloaded
from tests.turnout import cases


def everything():
    return cases.corrected(
        *cases.patchy(),
        "reported ~ age + interest + faith + (1 | town)",
        overreport="union + age + (1 | town)",
        underreport="1",
        weights="weight",
        missing="impute",
        area="town",
        area_turnout={0: 0.4, 1: 0.5, 2: 0.6, 3: 0.5},
    )


def repeated_rows():
    survey, validation = (table.round() for table in cases.tables())
    return cases.corrected(survey, validation)


def parties():
    return em.MisreportedTurnout(
        cases.recall()[:300].assign(town=np.arange(300) % 4),
        "recalled ~ age + (1 | town)",
        truth="checked",
        categories=cases.PARTIES,
        misreport="age",
    )


def any_target(model, rng):
    """The change of variables must be exact whatever approximation it was built from."""
    study = model._study
    parameters, count = study.parameters, len(study.parameters.sd_of)
    geometry = Geometry(
        parameters.prior_mean,
        parameters.prior_scale**-2.0,
        parameters.sd_scale,
        parameters.sd_of,
        parameters.prior.units,
        np.linalg.slogdet(parameters.prior.units)[1],
        axes=np.linalg.qr(rng.normal(size=(count, count)))[0],
        curvature=rng.uniform(5, 50, count),
        pull=rng.normal(size=count),
        shift=rng.normal(0, 0.1, (parameters.fixed, count)),
        quantiles=rng.uniform(0.1, 1, (len(parameters.names("sd")), 9)).cumsum(axis=1) - 3,
    )
    inputs = jax.tree.leaves((condensed(study.data, study.layout), parameters.prior))
    return Density(multilevel(study, prior=True).objective), (inputs, geometry)


@pytest.mark.parametrize("build", [everything, repeated_rows, parties])
def test_tuned_density_equals_the_program(build, x64):
    model, rng = build(), np.random.default_rng(0)
    parameters = model._study.parameters
    density, arrays = any_target(model, rng)
    point = rng.normal(0, 0.3, len(parameters.names()))

    def values(point):
        coefficients, free, _ = unfold(point, arrays[1])
        log_sds, effects = jnp.split(free[parameters.fixed :], [len(parameters.names("sd"))])
        return jnp.concatenate([coefficients, effects, jnp.exp(log_sds)])

    def by_program(point):
        own = ("imputation", "effect", "sd")
        sites = {
            name if name in own else f"{name}_standardised": values(point)[span]
            for name, span in parameters.spans.items()
        }
        jacobian = jnp.linalg.slogdet(jax.jacfwd(values)(point))[1]
        return log_density(model.program, (), {}, sites)[0] + jacobian

    def tuned(point):
        return sum(density(point, arrays))

    for ours, theirs in zip(
        *(jax.jit(jax.value_and_grad(f))(point) for f in (tuned, by_program)), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def test_hot_functions_lower_for_cuda():
    model = everything()
    density, arrays = any_target(model, np.random.default_rng(0))
    point = np.zeros(len(model._study.parameters.names()))
    assert_lowers_for_cuda(jax.grad(lambda *given: sum(density(*given))), point, arrays)
    plain = multilevel(cases.corrected()._study, prior=False)
    objective, start, data = plain.objective, plain.start, plain.problem.data
    steps = _steps_of(plain.problem.search)
    assert_lowers_for_cuda(lambda data: climb(objective, data, start, steps, None), data)
    assert_lowers_for_cuda(lambda data: approach(objective, data, start, 2000), data)
    assert_lowers_for_cuda(lambda data: gradients(objective, data, start[None]), data)


def test_simulation_follows_the_given_parameters():
    simulated = cases.corrected().simulate(seed=1, params=TRUTH)
    assert list(simulated) == ["reported", "age", "education", "minority", "true_reported"]
    assert (simulated["reported"] >= simulated["true_reported"]).all()
    fit = cases.corrected(simulated).fit()
    assert (abs(fit.params - TRUTH) < 3.5 * fit.std_errors).all()
    pd.testing.assert_frame_equal(simulated, cases.corrected().simulate(seed=1, params=TRUTH))
    with pytest.raises(em.InputError, match="lacks a value for 'intercept'"):
        cases.corrected().simulate(params=TRUTH[1:])


def test_program_runs_under_numpyros_own_tools():
    model = em.MisreportedTurnout(cases.tables()[0][:200], "reported ~ 1", overreport_rate=0.25)
    prior = Predictive(model.program, num_samples=50)(jax.random.key(0), observed=False)
    boasts = prior["reported"][prior["truth"] == 0]
    assert abs(boasts.mean() - 0.25) < 4 * np.sqrt(0.25 * 0.75 / len(boasts))
    mcmc = MCMC(NUTS(model.program), num_warmup=100, num_samples=200, progress_bar=False)
    mcmc.run(jax.random.key(0))
    turnout = ndtr(np.asarray(mcmc.get_samples()["outcome"]))
    expected = (cases.tables()[0]["reported"][:200].mean() - 0.25) / 0.75
    assert abs(turnout.mean() - expected) < 4 * turnout.std() / np.sqrt(50)


@pytest.fixture(scope="module")
def posterior():
    model = em.MisreportedTurnout(cases.areas()[0], "voted ~ age + (1 | area)", overreport=None)
    return model.sample(seed=0, log_likelihood=True, predictive=True)


@pytest.mark.slow
def test_posterior_matches_integration_on_a_grid(posterior):
    survey = cases.areas()[0]
    sign, age = 2 * survey["voted"].to_numpy() - 1, survey["age"].to_numpy()
    intercept, slope = np.linspace(-1.5, 1.5, 61), np.linspace(0.4, 0.85, 19)
    sd, level = np.linspace(0.1, 1.5, 57), np.linspace(-2, 2, 81)
    logs = np.log(ndtr(sign * (level[:, None, None] + slope[:, None] * age)))
    by_area = logs.reshape(81, 19, 12, 160).sum(axis=-1)
    kernel = stats.norm.pdf(level, intercept[:, None, None], sd[:, None])
    mass = np.einsum("isl,lba->isba", kernel, np.exp(by_area - by_area.max(axis=(0, 1)))).prod(-1)
    grids = np.meshgrid(intercept, sd, slope, indexing="ij")
    mass *= stats.norm.pdf(grids[0] + grids[2] * age.mean(), 0, 2.5) * stats.norm.pdf(grids[1])
    mass *= stats.norm.pdf(grids[2] * 2 * age.std(), 0, 2.5)
    assert not posterior.warnings
    for name, grid in zip(["intercept", "sd[area]", "age"], grids, strict=True):
        mean = np.average(grid, weights=mass)
        spread = np.sqrt(np.average((grid - mean) ** 2, weights=mass))
        found = posterior.summary().loc[name]
        assert abs(found["mean"] - mean) < 4 * spread / np.sqrt(found["ess_bulk"])
        assert abs(found["sd"] - spread) < 4 * spread / np.sqrt(found["ess_tail"])


@pytest.mark.slow
def test_posterior_opens_in_arviz_and_answers_after_saving(posterior, tmp_path):
    loaded, voted = reloaded(posterior, tmp_path), cases.areas()[0]["voted"]
    idata = loaded.idata
    assert (arviz().loo(idata, pointwise=True).pareto_k < 0.7).all()
    first = idata.posterior.isel(chain=0, draw=0)
    index = first["outcome"].values @ [1, cases.areas()[0]["age"][0]] + first["effect"].values[0]
    expected = stats.bernoulli.logpmf(voted[0], ndtr(index))
    assert idata.log_likelihood["reported"].values[0, 0, 0] == pytest.approx(expected)
    assert idata.posterior_predictive["reported"].mean() == pytest.approx(voted.mean(), abs=0.003)
    assert loaded.turnout() == posterior.turnout()
    assert loaded.turnout().estimate == pytest.approx(voted.mean(), abs=0.003)
    assert len(loaded.group_effects()) == 12


@pytest.mark.slow
def test_densities_are_overlaid(posterior):
    figure = posterior.plot_densities("age", against={"other": cases.basic_fit()})
    figure.savefig(io.BytesIO())
    for line in figure.axes[0].get_lines():
        assert np.trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx(1, abs=0.01)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["other", "voted"]
