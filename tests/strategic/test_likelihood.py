"""The kernel against the program, and the estimator against independent optimisers."""

import dataclasses

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy.optimize import minimize
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import electmodels as em
from electmodels.engine import _maximum
from electmodels.engine._maximum import maximise
from electmodels.engine._problem import without_kernels
from electmodels.models.strategic import _kernel
from electmodels.models.strategic._quantities import Draw, Tally
from studies.strategic_batches import fit_stack
from tests.helpers import assert_lowers_for_cuda, reloaded


def voter_logliks(table):
    """Equations 1 and 4, written on the long table."""
    voter, chosen = table["voter"].to_numpy(), table["chosen"].to_numpy() == 1
    x, viable = table[["distance", "feeling"]].to_numpy(), table["viable"].to_numpy()

    def at(params):
        appeal = np.exp(x @ params[:2])
        sincere = appeal / np.bincount(voter, appeal)[voter]
        strategic = appeal * viable / np.bincount(voter, appeal * viable)[voter]
        mode = expit(params[2] + params[3] * table["age"].to_numpy())
        return np.log(((1 - mode) * sincere + mode * strategic)[chosen])

    return at


@pytest.mark.parametrize(
    ("preference", "viable"),
    [("distance + feeling", "viable"), ("party + feeling", ["viable", "top_three"])],
)
def test_kernel_equals_program(x64, build, table, preference, viable):
    model = build(table, preference, viable, weights="weight")
    problem = model._survey.problem()
    position = np.random.default_rng(0).normal(size=len(problem.names))

    def expansion():
        objective = problem.objective(prior=True)
        return jax.jit(lambda data: objective.bound(data).derivatives()(position))(problem.data)

    with without_kernels():
        expected = expansion()
    for ours, theirs in zip(expansion(), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)
    values = model._survey.electorate.split(problem.data.basis @ position)
    sites = dict(zip(["preference", "mode"], values, strict=True))
    np.testing.assert_allclose(log_density(model.program, (), {}, sites)[0], -expected[0], 1e-10)


def test_a_users_prior_takes_the_place_of_the_usual_one(model, table):
    priors = {"mode intercept": dist.Normal(-1, 0.1), "feeling": dist.HalfNormal(0.05)}
    fit, logliks = model.fit(prior=True, priors=priors), voter_logliks(table)
    spread = table.groupby("voter")["distance"].var(ddof=0).mean() ** 0.5
    sds = np.array([5 / spread, 0.05, 0.1, 2.5 / table["age"].std(ddof=0)])
    found = minimize(
        lambda p: np.sum(((p - [0, 0, -1, 0]) / sds) ** 2) / 2 - logliks(p).sum(),
        [-2, 0.1, -1, 0],
        method="Nelder-Mead",
        bounds=[(None, None), (0, None), (None, None), (None, None)],
        tol=1e-8,
    )
    np.testing.assert_allclose(fit.params, found.x, atol=1e-4)


def test_the_lasso_meets_its_optimality_conditions(build, table, tmp_path):
    path = reloaded(build(table).lasso([1e4], adaptive=False), tmp_path)
    assert path.params.iloc[0].ne(0).tolist() == [False, False, True, False]
    spreads = table.groupby("voter")[["distance", "feeling"]].var(ddof=0).mean() ** 0.5
    weights = np.r_[spreads, 0, table["age"].std(ddof=0)]
    for strength in (3.0, 60.0):
        params = path.at(strength).params.to_numpy()
        score = approx_fprime(params, lambda p: voter_logliks(table)(p).sum(), centered=True)
        allowed = np.where(params == 0, score.clip(-strength * weights, strength * weights), 0)
        np.testing.assert_allclose(score, allowed + strength * weights * np.sign(params), atol=1e-3)
    assert params[3] == 0


def test_the_bootstrap_agrees_with_the_information_and_feeds_the_quantities(fit, tmp_path):
    resampled = reloaded(reloaded(fit, tmp_path).bootstrap(200), tmp_path)
    np.testing.assert_allclose(resampled.std_errors, fit.std_errors, rtol=4 / np.sqrt(2 * 200))
    assert resampled.strategic_share("prior").lower != fit.strategic_share("prior").lower


def test_fit_is_the_maximum_with_the_observed_information(table, fit):
    logliks = voter_logliks(table)
    found = minimize(lambda p: -logliks(p).sum(), [-2, 0, -0.5, 0], jac="3-point")
    np.testing.assert_allclose(fit.params, found.x, atol=1e-4)
    assert fit.loglik == pytest.approx(-found.fun, abs=1e-7)
    hessian = approx_hess(found.x, lambda p: -logliks(p).sum())
    np.testing.assert_allclose(fit.std_errors, np.diag(np.linalg.inv(hessian)) ** 0.5, rtol=1e-3)
    assert (fit.converged, fit.n_obs, fit.df, fit.warnings) == (True, 1000, 4, ())


def test_weights_give_the_sandwich_whatever_their_scale(build, table):
    fit = build(table.assign(weight=table["weight"] * 1e4), weights="weight").fit()
    logliks, weights = voter_logliks(table), table.groupby("voter")["weight"].first().to_numpy()
    params = fit.params.to_numpy()
    scores = approx_fprime(params, logliks, centered=True) * weights[:, None]
    bread = np.linalg.inv(approx_hess(params, lambda p: -weights @ logliks(p)))
    np.testing.assert_allclose(bread @ scores.sum(axis=0), 0, atol=1e-4)
    errors = np.diag(bread @ scores.T @ scores @ bread) ** 0.5
    np.testing.assert_allclose(fit.std_errors, errors, rtol=1e-3)


def test_map_maximises_the_stated_prior_times_the_likelihood(build, table):
    fit = build(table, preference_scale=0.2, mode_scale=0.1).fit(prior=True)
    by_voter, logliks = table.groupby("voter"), voter_logliks(table)
    spreads = by_voter[["distance", "feeling"]].var(ddof=0).mean().to_numpy() ** 0.5
    age = by_voter["age"].first()

    def loss(p):
        of_mode = np.array([p[2] + p[3] * age.mean(), p[3] * age.std(ddof=0)])
        standard = np.concatenate([p[:2] * spreads / 0.2, of_mode / 0.1])
        return standard @ standard / 2 - logliks(p).sum()

    np.testing.assert_allclose(fit.params, minimize(loss, np.zeros(4), jac="3-point").x, atol=1e-4)
    assert fit.loglik == pytest.approx(logliks(fit.params.to_numpy()).sum())


def test_em_never_lowers_the_likelihood_and_reaches_the_maximum(model, fit, x64):
    problem = model._survey.problem()
    problem = dataclasses.replace(problem, search=dataclasses.replace(problem.search, em_steps=150))
    history = maximise(problem, problem.objective()).history
    history = history[~np.isnan(history)]
    assert np.diff(history).min() > -1e-9
    assert history[0] + 10 < history[-1]
    assert fit.loglik - 0.01 < history[-1] <= fit.loglik + 1e-9
    np.testing.assert_allclose(fit.em_history, history[:4])


def test_a_batch_agrees_with_single_fits(build, table, model, fit, x64):
    other = build(model.simulate(seed=3, params=fit.params))
    electorates = [one._survey.electorate for one in (model, other)]
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), *electorates)
    params, _ = fit_stack(stack)
    np.testing.assert_allclose(params, [fit.params, other.fit().params], atol=1e-4)


def test_a_large_survey_is_summed_in_blocks(build, table, fit, monkeypatch):
    monkeypatch.setattr(_kernel, "_BLOCK", 2048)
    copies = pd.concat(table.assign(voter=table["voter"] + 1000 * n) for n in range(9))
    large = build(copies).fit()
    np.testing.assert_allclose(large.params, fit.params, atol=1e-4)
    np.testing.assert_allclose(3 * large.std_errors, fit.std_errors, rtol=1e-4)
    by_voter = large.voter_probabilities(resamples=4)["posterior"].to_numpy().reshape(9, -1)
    np.testing.assert_allclose(by_voter[8], by_voter[0])


def test_order_names_and_units_do_not_matter(build, table, fit):
    changed = table.sample(frac=1, random_state=0)
    changed = changed.assign(
        party=changed["party"].str[::-1],
        voter=changed["voter"].map("v{}".format),
        distance=changed["distance"] * 1e6 + 1e7,
        age=changed["age"] + 2000,
    )
    other = build(changed).fit()
    assert other.loglik == pytest.approx(fit.loglik)
    np.testing.assert_allclose(
        other.params.iloc[[0, 1, 3]] * [1e6, 1, 1], fit.params.iloc[[0, 1, 3]]
    )
    ours, theirs = (dataclasses.astuple(one.strategic_share("prior")) for one in (fit, other))
    assert theirs[0] == pytest.approx(ours[0])
    assert theirs[1] == pytest.approx(ours[1], rel=0.15)


def test_a_second_fit_of_the_same_shape_compiles_nothing(build, table, fit, compilations):
    fit.strategic_share()
    compilations.clear()
    build(table[table["voter"] < 900]).fit().strategic_share(seed=4)
    assert compilations == []


def test_hot_functions_lower_for_cuda(model):
    electorate, problem = model._survey.electorate, model._survey.problem()
    steps = _maximum._steps_of(problem.search)
    assert_lowers_for_cuda(
        lambda data: _maximum.climb(problem.objective(prior=True), data, np.zeros(4), steps, 3),
        problem.data,
    )
    draw = Draw(np.zeros(4), 0, True)
    assert_lowers_for_cuda(Tally("flows", True, True), draw, (electorate, jax.random.key(0)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wave", "estimates", "errors", "loglik", "shares"),
    [
        (
            "pre",
            [-0.6396, 12.4577, 2.9994, -2.3882],
            [0.2064, 0.6625, 0.327, 0.2985],
            -577.833,
            [0.0295, 0.0283, 0.0227],
        ),
        (
            "post",
            [-0.4635, 10.169, 3.1062, -1.4537],
            [0.1667, 0.4588, 0.2897, 0.1545],
            -1048.416,
            [0.0687, 0.065, 0.0469],
        ),
    ],
)
def test_bes_2010_matches_the_reference(real_table, wave, estimates, errors, loglik, shares):
    table = real_table(f"surveys/bes_2010_{wave}.csv")
    choices = em.Choices.from_long(table, voter="voter", alternative="party", chosen="chosen")
    preference = "minor + party_feeling + leader_feeling"
    fit = em.StrategicVoting(choices, preference=preference, viable="viable", mode="1").fit()
    np.testing.assert_allclose(fit.params, estimates, atol=1e-3)
    np.testing.assert_allclose(fit.std_errors, errors, atol=1e-3)
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    options = [{"probabilities": "prior"}, {}, {"errors": "shared"}]
    ours = [fit.strategic_share(resamples=2, **option).estimate for option in options]
    np.testing.assert_allclose(ours, shares, atol=1e-4)
