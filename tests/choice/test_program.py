import subprocess
import sys

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer import Predictive

import electmodels as em
from electmodels.engine import _path_solver
from electmodels.engine._problem import without_kernels
from electmodels.models.choice import _search
from electmodels.models.choice._priors import posed_with_prior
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
    posed = posed_with_prior(model._problem, prior, 0.7)
    program = ProgramDensity.of(lambda _: model.program(prior=prior, prior_scale=0.7), None)
    kernel = posed.objective(prior=True, jacobian=True)
    vector = np.random.default_rng(0).normal(0, 0.5, program.size)
    ours = jax.jit(jax.value_and_grad(lambda at: -kernel.bound(posed.data).loss(at)))(vector)
    expected = jax.jit(jax.value_and_grad(lambda at: sum(program(at, None))))(vector)
    for found, wanted in zip(ours, expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-9)


def test_the_program_alone_gives_the_same_fit_and_path(survey):
    table = survey.assign(weight=1 + survey.index % 3)
    model = model_of(table, "weight", specific="taxes", generic="climate")
    tuned = model.fit().summary(), model.lasso(n_lambdas=3).params
    with without_kernels():
        plain = model.fit().summary(), model.lasso(n_lambdas=3).params
    for found, wanted in zip(tuned, plain, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-6)


@pytest.mark.slow
def test_a_plain_fit_does_not_import_numpyro():
    code = (
        "import sys, pandas, electmodels as em;"
        "table = pandas.DataFrame({'vote': list('abab'), 'x': [1, 2, 4, 3]});"
        "em.VoteChoice(em.Choices.from_wide(table, 'vote'), 'x').fit(prior=True);"
        "assert 'numpyro' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_map_is_the_mode_of_the_program(model):
    own = model.fit(prior=True, priors={"effects": dist.Normal(0, 1)})
    pd.testing.assert_frame_equal(own.summary(), model.fit(prior=True).summary(), atol=1e-5)


def test_priors_by_name_are_on_the_users_scale(survey, tmp_path):
    priors = {
        "age[Left]": dist.Normal(0.02, 1e-6),
        "intercept[Green]": dist.Normal(-1, 1e-4),
        "taxes[Right]": dist.Uniform(-1, 0.1),
    }
    with pytest.warns(em.BoundaryWarning, match=r"taxes\[Right\]"):
        fit = model_of(survey.assign(age=50 + 10 * survey["age"])).fit(prior=True, priors=priors)
    np.testing.assert_allclose(fit.params[list(priors)], [0.02, -1, 0.1], rtol=1e-3)
    np.testing.assert_allclose(fit.std_errors[list(priors)], [1e-6, 1e-4, np.nan], rtol=1e-3)
    np.testing.assert_allclose(fit.coefficients[:5].sum(axis=1), 0, atol=1e-9)
    with pytest.raises(em.InputError, match="not saved"):
        reloaded(fit, tmp_path).bootstrap()


def test_wide_priors_give_maximum_likelihood(model, fit):
    wide = model.fit(prior=True, priors={"coefficients": dist.Normal(0, 1e3)})
    pd.testing.assert_frame_equal(wide.summary(), fit.summary(), atol=1e-4)
    with pytest.raises(em.InputError, match=r"Did you mean 'age\[Left\]'"):
        model.fit(prior=True, priors={"age[Lft]": dist.Normal(0, 1)})
    with pytest.raises(em.InputError, match="prior=True"):
        model.fit(priors={"age[Left]": dist.Normal(0, 1)})


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["normal", "horseshoe"])
def test_a_posterior_takes_priors_and_answers_by_name(model, prior):
    options = {"chains": 1, "draws": 200, "warmup": 150, "target_accept": 0.8, "prior": prior}
    with quietly():
        posterior = model.sample(priors={"age[Left]": dist.Normal(0.3, 0.01)}, **options)
    # The data's own standard error is six times the prior's, and moves it by under 0.01.
    assert posterior.quantity(lambda p: p["age[Left]"]).estimate == pytest.approx(0.3, abs=0.015)


def test_the_bootstrap_of_a_fit_agrees_with_its_standard_errors(fit, tmp_path):
    resampled = reloaded(fit, tmp_path).bootstrap(200)
    # A standard deviation of 200 draws errs by 5%.
    assert (resampled.std_errors / fit.std_errors).between(0.8, 1.3).all()
    assert repr(reloaded(resampled, tmp_path)) == repr(resampled)
    assert resampled.odds_ratios().notna().all(axis=None)


def test_the_bootstrap_keeps_a_refits_zeros_and_names_what_runs_away(survey, path):
    refit = path.select("bic").refit()
    assert refit.bootstrap(25).std_errors.isna().equals(refit.params == 0)
    rare = model_of(survey.drop(survey.index[survey["vote"] == "Green"][12:]))
    with quietly():
        doubts = rare.fit().bootstrap(25).warnings
    assert any("ran away" in str(doubt) for doubt in doubts)


def test_hot_functions_lower_for_cuda(model, path, x64):
    problem = model._problem
    solver, zeros = path._penalty.solver(problem), np.zeros(problem.shape)
    point, data = solver.point(_search.starting_point(problem)), problem.posed.data
    objective, lambdas = problem.posed.objective(), np.ones(3)

    def follow(*arguments):
        return _path_solver.follow(objective, True, *arguments, 500.0, 1e-7)

    assert_lowers_for_cuda(follow, data, solver.penalty, lambdas, point)
    assert_lowers_for_cuda(problem.variant.chances, zeros, problem.voters(problem.choices))
    in_lockstep = jax.vmap(_path_solver._Reweighted(objective, True, True, False), (0, None))
    shared = _path_solver._Shared(data, solver.penalty, zeros, lambdas, point, 500.0)
    assert_lowers_for_cuda(in_lockstep, np.ones((2, 512)), shared)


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
