"""The kernel against the program, and the estimator against independent optimisers."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy.optimize import minimize
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import electmodels as em
from electmodels.models.strategic import _estimator, _kernel
from electmodels.models.strategic._inference import scaling_of
from electmodels.models.strategic._sampling import log_parts
from electmodels.models.strategic._tallies import Draw, Tally
from tests.helpers import assert_lowers_for_cuda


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
    electorate, prior = model._survey.electorate, model._prior
    position = np.random.default_rng(0).normal(size=electorate.size)

    def by_program(position):
        preference, mode = electorate.split(prior.basis @ position)
        return log_density(model.program, (), {}, {"preference": preference, "mode": mode})[0]

    def by_kernel(position):
        return sum(log_parts(position, (_kernel.contrasts_of(electorate), prior)))

    def information(position):
        objective = _estimator._objective(_kernel.contrasts_of(electorate), prior, 1000)
        return objective(position)[2]

    slope = jax.jit(jax.value_and_grad(by_program))
    value, gradient = jax.jit(jax.value_and_grad(by_kernel))(position)
    jacobian = np.linalg.slogdet(prior.basis)[1]
    assert float(value) == pytest.approx(float(slope(position)[0]) + jacobian, rel=1e-10)
    np.testing.assert_allclose(gradient, slope(position)[1], rtol=1e-8)
    curvature = approx_fprime(position, lambda at: np.asarray(slope(at)[1]), centered=True)
    np.testing.assert_allclose(jax.jit(information)(position), -curvature, atol=1e-4)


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


def test_em_never_lowers_the_likelihood_and_reaches_the_maximum(model, fit):
    electorate = model._survey.electorate
    history = _estimator.maximise(electorate, scaling_of(electorate), em_steps=150).history
    assert np.diff(history).min() > -1e-9
    assert history[0] + 10 < history[-1]
    assert fit.loglik - 0.01 < history[-1] <= fit.loglik + 1e-9
    np.testing.assert_allclose(fit.em_history, history[:4])


def test_a_batch_agrees_with_single_fits(build, table, model, fit):
    other = build(model.simulate(seed=3, params=fit.params))
    electorates = [one._survey.electorate for one in (model, other)]
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), *electorates)
    params, _ = _estimator.maximise_batch(stack, scaling_of(electorates[0]))
    np.testing.assert_allclose(params, [fit.params, other.fit().params], atol=1e-4)


def test_a_large_survey_is_summed_in_blocks(build, table, fit, monkeypatch):
    monkeypatch.setattr(_estimator, "_BLOCK", 2048)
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
    build(table[table["voter"] < 900]).fit(prior=True).strategic_share(seed=4)
    assert compilations == []


def test_hot_functions_lower_for_cuda(model):
    electorate, prior = model._survey.electorate, model._prior
    assert_lowers_for_cuda(lambda *data: _estimator.by_stages(*data, 1000, 3), electorate, prior)
    stack = jax.tree.map(lambda leaf: leaf[None], electorate)
    assert_lowers_for_cuda(_estimator.run_of_replications, stack, prior)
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
