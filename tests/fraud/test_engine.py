"""What the mixture shares with the other models: its program, priors, EM and the bootstrap."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import electmodels as em
from electmodels.engine._problem import without_kernels
from electmodels.models.fraud._entry import build
from electmodels.models.fraud._priors import OwnPriors
from tests.helpers import quietly, reloaded

TIGHT = {"f_extreme": dist.Beta(500, 9500), "tau": dist.Normal(0.57, 0.001)}
TIGHT |= {"df_tau": dist.Uniform(10, 20)}


@pytest.fixture(autouse=True)
def doubts_are_tested_elsewhere():
    with quietly():
        yield


@pytest.fixture(scope="module")
def model(district):
    return build(district)


def assert_same_maximum(one, other):
    assert one.converged
    assert one.loglik == pytest.approx(other.loglik, abs=1e-3)
    assert ((one.params - other.params).abs() < 0.02 * other.std_errors).all()
    np.testing.assert_allclose(one.std_errors, other.std_errors, rtol=0.03)


def test_the_fit_is_the_same_without_the_kernel(model):
    with without_kernels():
        plain = model.fit()
    tuned = model.fit()
    assert_same_maximum(plain, tuned)
    assert plain.loglik != tuned.loglik
    assert plain.likelihood_ratio == pytest.approx(tuned.likelihood_ratio, abs=2e-3)


def test_map_is_the_mode_of_the_program(model, x64):
    fit = model.fit(prior=True)
    sites = [coordinate.site for coordinate in model._baseline.coordinates]

    @jax.jit
    def density(point):
        return log_density(model.program, (), {}, dict(zip(sites, point, strict=True)))[0]

    for step in np.vstack([np.eye(11), -np.eye(11)]):
        assert density(fit._point + 0.03 * step * np.abs(fit._point)) < density(fit._point) + 1e-3


def test_em_climbs_to_the_same_maximum(model):
    fit, by_em = model.fit(), model.fit(method="em")
    assert_same_maximum(by_em, fit)
    history = by_em.em_history
    assert (np.diff(history) > 0).all()
    assert history[0] < fit.loglik - 10
    assert history[-1] == pytest.approx(fit.loglik, abs=0.01)  # before any quasi-Newton step


def test_the_default_priors_under_either_name_change_nothing(model):
    same = {"alpha": dist.LogNormal(0, 1), "logit_nu": dist.Normal(0, 1)}
    assert_same_maximum(model.fit(prior=True, priors=same), model.fit(prior=True))


def test_priors_on_both_probabilities_have_their_joint_density(model, x64):
    baseline = model._baseline
    given = {"f_incremental": dist.Beta(2, 8), "f_extreme": dist.Beta(3, 30)}
    priors = OwnPriors.of(given, baseline, model._selection.names(baseline), np.zeros(0))
    default, gaps = baseline.prior(0), []
    for odds in ([0.1, 0.02], [0.7, 0.3]):
        point, total = np.r_[odds, default.mean[2:]], 1 + sum(odds)
        expected = stats.beta.logpdf(np.divide(odds, total), [2, 3], [8, 30]).sum()
        penalty = priors.penalty(point).value + default.penalty(point).value
        gaps.append(expected - 3 * np.log(total) + penalty)
    np.testing.assert_allclose(gaps, 0, atol=1e-8)


def test_tight_priors_hold_the_fit_and_are_not_saved(model, tmp_path):
    fit = model.fit(prior=True, priors=TIGHT)
    np.testing.assert_allclose(fit.params[["f_extreme", "tau"]], [0.05, 0.57], atol=0.002)
    assert fit.params["df_tau"] == pytest.approx(10)
    assert fit.bootstrap(10).summary().loc["tau", "upper"] < 0.572
    with pytest.raises(em.InputError, match="not saved"):
        reloaded(fit, tmp_path).bootstrap(10)


@pytest.mark.slow
@pytest.mark.long
def test_tight_priors_hold_the_posterior(model):
    summary = model.sample(chains=1, draws=200, warmup=100, priors=TIGHT).summary()
    np.testing.assert_allclose(summary.loc[["f_extreme", "tau"], "mean"], [0.05, 0.57], atol=0.002)
    np.testing.assert_allclose(summary.loc[["f_extreme", "tau"], "sd"], [0.0022, 0.001], rtol=0.3)
    assert 10 < summary.loc["df_tau", "mean"] < 20


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"alfa": dist.Normal()}, "alpha"),
        ({"alpha": dist.Uniform(20, 30)}, "outside the range that the model allows, 0.25 to 10"),
        ({"f_incremental": dist.Uniform(0, 0.2)}, "'odds_incremental'"),
        ({"alpha": dist.LogNormal(), "log_alpha": dist.Normal()}, "two priors"),
    ],
)
def test_impossible_priors_are_refused(model, priors, message):
    with pytest.raises(em.InputError, match=message):
        model.fit(prior=True, priors=priors)


def test_the_bootstrap_agrees_with_the_delta_method(fit, tmp_path):
    resampled = reloaded(fit, tmp_path).bootstrap(60)
    pd.testing.assert_series_equal(resampled.params, fit.params)

    def errors(result):
        total = result.quantity(lambda p: p["f_incremental"] + p["f_extreme"])
        return np.r_[result.std_errors, result.totals()["std_error"], total.std_error]

    assert not np.isclose(errors(resampled), errors(fit), rtol=1e-6).any()
    # A standard error from 60 resamples is itself uncertain by 9%.
    np.testing.assert_allclose(errors(resampled), errors(fit), rtol=0.35)
    reloaded(resampled, tmp_path)
