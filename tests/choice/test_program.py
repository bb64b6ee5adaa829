import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import Predictive

import electmodels as em
from electmodels.models.choice import _lasso, _likelihood, _maximum, _program, _scenarios
from electmodels.models.choice._sampling import Density
from electmodels.results._arviz import arviz
from electmodels.samplers._programs import ProgramDensity
from tests.choice.surveys import PARTIES, long_form, long_model, model_of, probabilities
from tests.helpers import assert_lowers_for_cuda, quietly, reloaded


@pytest.fixture(scope="module")
def posterior(model):
    with quietly():
        return model.sample(chains=2, draws=500, log_likelihood=True, predictive=True)


@pytest.mark.parametrize(
    ("prior", "options"),
    [("normal", {}), ("laplace", {"reference": "Green"}), ("horseshoe", {"constraint": "none"})],
)
def test_the_kernel_equals_the_program(survey, x64, prior, options):
    rows = long_form(survey).assign(weight=lambda rows: 1 + rows["id"] % 3)
    rows = rows[rows["chosen"] | (np.arange(len(rows)) % 7 > 0)]
    choices = em.Choices.from_long(rows, "id", "party", "chosen", weights="weight")
    model = em.VoteChoice(choices, "age + union", "taxes * degree", "climate", **options)
    layout = _program.layout_of(model._problem, prior, 0.7)
    program = ProgramDensity.of(lambda _: model.program(prior=prior, prior_scale=0.7), None)
    kernel = Density.of(prior, layout)
    vector = np.random.default_rng(0).normal(0, 0.5, program.size)

    def both(density, data):
        return jax.jit(jax.value_and_grad(lambda at: sum(density(at, data))))(vector)

    pairs = zip(both(kernel, (layout, model._problem.data)), both(program, None), strict=True)
    for ours, expected in pairs:
        np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-9)


def test_the_closed_form_derivatives_equal_autodiff(survey, x64):
    data = model_of(survey, specific="taxes", generic="climate")._problem.data
    position = np.random.default_rng(0).normal(0, 0.5, (7, 4))
    _, gradient, hessian = jax.jit(_likelihood.derivatives)(position, data)
    np.testing.assert_allclose(
        gradient, jax.jit(jax.grad(_likelihood.loss))(position, data), atol=1e-9
    )
    expected = jax.jit(jax.hessian(_likelihood.loss))(position, data)
    np.testing.assert_allclose(hessian, expected.reshape(28, 28), atol=1e-9)


def test_map_is_the_mode_of_the_program(model, x64):
    fit, layout = model.fit(prior=True), _program.layout_of(model._problem, "normal", 1.0)
    density, data = Density.of("normal", layout), (layout, model._problem.data)
    places = model._problem.transform @ np.hstack([layout.intercepts, layout.effects])
    vector = np.linalg.lstsq(places, fit.coefficients.to_numpy().ravel(), rcond=1e-10)[0]
    assert np.abs(jax.jit(jax.grad(lambda at: sum(density(at, data))))(vector)).max() < 1e-3


def test_hot_functions_lower_for_cuda(model, path, x64):
    problem = model._problem
    start, penalty = _maximum.starting_point(problem), path._penalty.at_one(problem)
    point, zeros = _lasso._point(start), np.zeros(problem.shape)
    assert_lowers_for_cuda(_maximum.run_newton, problem.data, zeros, np.eye(28), zeros, 5)
    assert_lowers_for_cuda(_lasso.follow, problem.data, penalty, np.ones(3), point)
    assert_lowers_for_cuda(_scenarios.exact_shares, zeros[None], problem.data.blocks)
    in_lockstep = jax.vmap(_lasso._reweighted_solver(True, False), in_axes=(0, None))
    shared = _lasso._Shared(problem.data, penalty, zeros, np.ones(3), point)
    assert_lowers_for_cuda(in_lockstep, np.ones((2, 1, 512)), shared)


def test_simulated_votes_follow_the_given_coefficients(survey, model, fit):
    tables = [model.simulate(seed=seed, params=fit.params) for seed in range(20)]
    pd.testing.assert_frame_equal(tables[0], model.simulate(seed=0, params=fit.coefficients))
    pd.testing.assert_frame_equal(tables[0].drop(columns="vote"), survey.drop(columns="vote"))
    votes = np.mean([table["vote"].to_numpy()[:, None] == PARTIES for table in tables], axis=0)
    chances = probabilities(survey, fit.coefficients)
    squares = 20 * (votes - chances) ** 2
    assert squares.sum() / (chances * (1 - chances)).sum() == pytest.approx(1, abs=0.2)
    with pytest.raises(em.InputError, match="Unknown parameter 'age'"):
        model.simulate(params={"age": 1.0})


def test_a_draw_from_the_prior_is_recovered(survey):
    table = long_model(long_form(survey)).simulate(seed=2)
    fit = long_model(table).fit()
    assert ((fit.params - pd.Series(table.attrs["params"])) / fit.std_errors).abs().max() < 4


def test_the_program_simulates_under_numpyro(model):
    draw = jax.jit(lambda key: Predictive(model.program, num_samples=3)(key, observed=False))
    draws = draw(jax.random.key(0))
    assert draws["vote"].shape == (3, 500)
    assert np.abs(draws["coefficients"][:, :5].sum(axis=2)).max() < 1e-4


@pytest.mark.slow
def test_the_posterior_is_near_its_normal_approximation(model, posterior):
    mode = model.fit(prior=True)
    gaps = (posterior.coefficients - mode.coefficients).to_numpy().ravel() / mode.std_errors
    assert gaps.abs().max() < 0.5
    assert (posterior.summary()["sd"].to_numpy() / mode.std_errors).between(0.85, 1.15).all()
    # A 2.5% quantile errs by 2.7 sd / sqrt(draws): 0.16 sd for 400 effective ones against 1,000.
    shares = mode.vote_shares()
    gaps = (posterior.vote_shares() - shares).div(shares["std_error"], axis=0)
    assert gaps.abs().max(axis=None) < 4 * 0.16
    assert (posterior.predict() - mode.predict()).abs().max(axis=None) < 0.04


@pytest.mark.slow
def test_the_posterior_opens_in_arviz_and_survives_saving(posterior, fit, tmp_path):
    loo = arviz().loo(posterior.idata)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
        -fit.aic / 2, abs=3
    )
    simulated = posterior.idata["posterior_predictive"]["vote"].to_numpy()
    shares = np.bincount(simulated.ravel()) / simulated.size
    np.testing.assert_allclose(shares, fit.predict().mean(), atol=0.01)
    assert "exclude" in repr(reloaded(posterior, tmp_path))


@pytest.mark.slow
def test_the_horseshoe_shrinks_null_effects_and_keeps_real_ones(model, posterior):
    with quietly():
        sparse = model.sample(chains=2, draws=150, warmup=200, prior="horseshoe", target_accept=0.9)
    ratios = sparse.coefficients.abs().sum(axis=1) / posterior.coefficients.abs().sum(axis=1)
    assert ratios["female"] < 0.7 < 0.8 < ratios["taxes"]


@pytest.mark.parametrize("options", [{"prior": "lasso"}, {"prior_scale": 0}, {"sampler": "gibbs"}])
def test_bad_sampling_options_fail_at_once(model, options):
    with pytest.raises(em.InputError, match=next(iter(options))):
        model.sample(**options)
