"""Any program, against statsmodels, scikit-learn and closed forms."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.linear_model import ElasticNet
from sklearn.mixture import GaussianMixture

import electmodels as em
from tests.helpers import quietly, reloaded

RNG = np.random.default_rng(0)
X = np.c_[np.ones(400), RNG.normal(size=400), RNG.integers(1990, 2021, 400)]
COUNTS = RNG.poisson(np.exp(X @ [-40, 0.3, 0.0203]))
Z = RNG.normal(size=(200, 6)) * [1, 5, 1, 0.2, 1, 1] + 3
Y = 2 + Z @ [1, 0.2, 0, 0, -0.5, 0] + RNG.normal(size=200)
MIXED = np.r_[RNG.normal(100, 8, 300), RNG.normal(135, 5, 150)]


def poisson(x, y):
    beta = numpyro.sample("beta", dist.Normal(0, 100).expand([x.shape[1]]).to_event(1))
    with numpyro.plate("row", len(x)):
        numpyro.sample("y", dist.Poisson(jnp.exp(x @ beta)), obs=y)


def linear(x, y, sigma=None):
    alpha = numpyro.sample("alpha", dist.Normal(0, 10))
    beta = numpyro.sample("beta", dist.Normal(0, 0.3).expand([x.shape[1]]))
    sigma = sigma or numpyro.sample("sigma", dist.HalfNormal(5))
    numpyro.sample("y", dist.Normal(alpha + x @ beta, sigma), obs=y)


def mixture(y, weights=1.0):
    shares = numpyro.sample("shares", dist.Dirichlet(jnp.ones(2)))
    with numpyro.plate("component", 2):
        means = numpyro.sample("means", dist.Normal(0, 200))
        sds = numpyro.sample("sds", dist.HalfNormal(20))
    with numpyro.plate("row", len(y)), numpyro.handlers.scale(scale=weights):
        kind = numpyro.sample("kind", dist.Categorical(shares))
        numpyro.sample("y", dist.Normal(means[kind], sds[kind]), obs=y)


def logit(x, y):
    beta = numpyro.sample("beta", dist.Normal(0, 2).expand([x.shape[1]]))
    numpyro.sample("y", dist.Bernoulli(logits=x @ beta), obs=y)


@pytest.fixture(scope="module")
def counts():
    return em.Model(poisson, (X, COUNTS))


@pytest.fixture(scope="module")
def known_sigma():
    return em.Model(linear, (Z, Y), {"sigma": 1.0})


def test_a_poisson_regression_matches_statsmodels(counts, tmp_path):
    fit, peer = reloaded(counts.fit(), tmp_path), sm.Poisson(COUNTS, X).fit(disp=0, maxiter=99)
    assert list(fit.params.index) == ["beta[0]", "beta[1]", "beta[2]"]
    np.testing.assert_allclose(fit.params, peer.params, rtol=1e-6)
    np.testing.assert_allclose(fit.std_errors, peer.bse, rtol=1e-6)
    assert (fit.loglik, fit.aic, fit.n_obs) == pytest.approx((peer.llf, peer.aic, 400))
    ratio = fit.quantity(lambda p: np.exp(10 * p["beta"][2]))
    assert ratio.std_error == pytest.approx(ratio.estimate * 10 * peer.bse[2], rel=1e-5)
    with pytest.raises(em.InputError, match="not saved"):
        fit.bootstrap()


def test_groups_and_resamples_are_fits_of_those_rows(counts):
    group = np.where(X[:, 1] > 0, "high", "low")
    peer = sm.Poisson(COUNTS[group == "low"], X[group == "low"]).fit(disp=0, maxiter=99)
    low = counts.fit_by(group)["low"]
    np.testing.assert_allclose(low.params, peer.params, rtol=1e-6)
    assert low.n_obs == peer.nobs
    robust = sm.Poisson(COUNTS, X).fit(disp=0, maxiter=99, cov_type="HC0").bse
    resampled = counts.fit().bootstrap(500)
    np.testing.assert_allclose(resampled.std_errors, robust, rtol=4 / np.sqrt(2 * 500))


@pytest.mark.parametrize("unit", [1, 1e5])
def test_a_constrained_parameter_has_its_closed_form_in_any_unit(unit):
    fit, peer = em.Model(linear, (Z, Y * unit)).fit(), sm.OLS(Y * unit, sm.add_constant(Z)).fit()
    sigma = np.sqrt(peer.ssr / 200)
    np.testing.assert_allclose(fit.params, [*peer.params, sigma], rtol=1e-6)
    assert fit.std_errors["sigma"] == pytest.approx(sigma / np.sqrt(400))


def conjugate(mean=0.0, sd=0.3):
    x = sm.add_constant(Z)
    precision = np.r_[10, sd, [0.3] * 5] ** -2.0
    covariance = np.linalg.inv(x.T @ x + np.diag(precision))
    return covariance @ (x.T @ Y + precision * np.r_[0, mean, [0] * 5]), np.diag(covariance) ** 0.5


def test_map_and_a_users_priors_have_their_closed_form(known_sigma):
    fit = known_sigma.fit(prior=True)
    np.testing.assert_allclose([fit.params, fit.std_errors], conjugate(), rtol=1e-6)
    fit = known_sigma.fit(prior=True, priors={"beta[0]": dist.Normal(2, 0.05)})
    np.testing.assert_allclose([fit.params, fit.std_errors], conjugate(2, 0.05), rtol=1e-6)
    with pytest.warns(em.BoundaryWarning, match=r"'beta\[4\]' lies on a bound"):
        fit = known_sigma.fit(prior=True, priors={"beta[4]": dist.HalfNormal(1)})
    assert 0 <= fit.params["beta[4]"] < 1e-6


def test_the_posterior_has_its_closed_form(known_sigma, tmp_path):
    posterior = known_sigma.sample(chains=2, draws=600, log_likelihood=True, predictive=True)
    table, (mean, sd) = reloaded(posterior, tmp_path).summary(), conjugate()
    assert (np.abs(table["mean"] - mean) < 4 * sd / table["ess_bulk"] ** 0.5).all()
    np.testing.assert_allclose(table["sd"], sd, rtol=4 / np.sqrt(table["ess_tail"].min()))
    assert posterior.quantity(lambda p: p["beta"][0]).lower == table["lower"]["beta[0]"]
    assert posterior.idata.log_likelihood["y"].shape == (2, 600, 200)
    new = posterior.idata.posterior_predictive["y"].var(["chain", "draw"]).mean()
    assert new == pytest.approx(1 + 7 / 200, abs=4 * np.sqrt(2 / 1200 / 200) + 0.003)


@pytest.mark.parametrize(("penalty", "share"), [("lasso", 1), ("elastic_net", 0.5), ("ridge", 0)])
@pytest.mark.filterwarnings("ignore:(Objective did not|Coordinate descent with|Linear regression)")
def test_penalties_match_scikit_learn(known_sigma, penalty, share):
    path = known_sigma.lasso(["beta"], [20.0, 2.0], penalty=penalty, adaptive=False)
    for strength in (20.0, 7.0, 2.0):
        peer = ElasticNet(strength / 200, l1_ratio=share, tol=1e-14, max_iter=10_000).fit(Z, Y)
        expected = np.r_[peer.intercept_, peer.coef_]
        np.testing.assert_allclose(path.at(strength).params, expected, atol=1e-6)
        np.testing.assert_array_equal(path.at(strength).params == 0, expected == 0)


def test_the_adaptive_path_starts_empty_and_finds_the_true_terms(known_sigma, tmp_path):
    path = known_sigma.lasso("beta", n_lambdas=20).cross_validate(3)
    assert not path.params.iloc[0, 1:].round(9).any()
    assert path.params.iloc[1, 1:].any()
    for criterion in ("bic", "cv_1se"):
        chosen = reloaded(reloaded(path, tmp_path).select(criterion), tmp_path).params
        assert list(chosen.index[chosen != 0]) == ["alpha", "beta[0]", "beta[1]", "beta[4]"]
    assert len(path.plot().axes[0].get_legend().get_texts()) > 3


@pytest.mark.parametrize("options", [{}, {"method": "em"}])
def test_a_mixture_matches_scikit_learn(options):
    fit = em.Model(mixture, (MIXED,)).fit(**options)
    peer = GaussianMixture(2, tol=1e-12, reg_covar=0, max_iter=999, random_state=0).fit(
        MIXED[:, None]
    )
    assert fit.loglik == pytest.approx(peer.score(MIXED[:, None]) * 450, abs=1e-6)
    ours, theirs = np.argsort(fit.params.iloc[2:4].to_numpy()), np.argsort(peer.means_[:, 0])
    expected = np.array([peer.weights_, peer.means_[:, 0], peer.covariances_.ravel() ** 0.5])
    np.testing.assert_allclose(
        fit.params.to_numpy().reshape(3, 2)[:, ours], expected[:, theirs], 1e-5
    )
    chances = peer.predict_proba(MIXED[:, None])[:, theirs]
    np.testing.assert_allclose(fit.memberships.iloc[:, ours], chances, atol=1e-4)
    assert (fit.df, len(fit.em_history) > 3) == (5, bool(options))
    assert (np.diff(fit.em_history) > -1e-9).all()


def test_a_rows_weight_applies_after_its_sum():
    twice = np.arange(450) % 3 == 0
    weighted = em.Model(mixture, (MIXED, 1.0 + twice)).fit()
    assert weighted.loglik == pytest.approx(
        em.Model(mixture, (np.r_[MIXED, MIXED[twice]],)).fit().loglik
    )


def test_any_optax_optimiser_may_do_the_work():
    model = em.Model(poisson, (X[:, :2], COUNTS))
    np.testing.assert_allclose(
        model.fit(optimiser=optax.adam(0.02)).params, model.fit().params, 1e-4
    )
    with pytest.warns(em.ConvergenceWarning):
        model.fit(optimiser=optax.sgd(1e-9), starts=1)


def test_simulated_data_give_back_their_parameters(counts):
    truth = counts.fit().params
    new = counts.simulate(seed=1, params=truth)["y"]
    refit = em.Model(poisson, (X, new)).fit()
    assert (new != COUNTS).any()
    assert (np.abs(refit.params - truth) < 4 * refit.std_errors).all()
    np.testing.assert_array_equal(counts.simulate(seed=1, params={"beta": truth})["y"], new)


def test_new_data_of_one_shape_compile_nothing_but_a_changed_variable_counts(counts, compilations):
    counts.fit()
    compilations.clear()
    em.Model(poisson, (X, pd.Series(COUNTS[::-1], dtype="int8"))).fit()
    assert compilations == []
    seen = np.zeros(9)

    def program():
        numpyro.sample("y", dist.Normal(numpyro.param("mean", 1.0), 1), obs=seen)

    assert em.Model(program).fit().params["mean"] == pytest.approx(0)
    seen = np.full(9, 5.0)
    assert em.Model(program).fit().params["mean"] == pytest.approx(5)


def test_a_table_serves_as_a_matrix_or_by_its_columns(counts):
    table = pd.DataFrame(X).add_prefix("x").assign(y=COUNTS)

    def by_name(data):
        poisson(data[["x0", "x1", "x2"]].to_numpy(), data["y"].to_numpy())

    for model in em.Model(poisson, (table.iloc[:, :3], table["y"])), em.Model(by_name, table):
        np.testing.assert_allclose(model.fit().params, counts.fit().params)


def test_separation_and_collinearity_are_named():
    rare = np.arange(400) < 5
    votes = (RNG.random(400) < 0.5) | rare
    with pytest.warns(em.SeparationWarning, match=r"in 'beta\[2\]':"):
        fit = em.Model(logit, (np.c_[X[:, :2], rare], votes)).fit()
    assert fit.std_errors.isna().tolist() == [False, False, True]
    with pytest.warns(em.IdentificationWarning, match=r"'beta\[1\]', 'beta\[2\]'"):
        em.Model(logit, (X[:, [0, 1, 1]], votes)).fit()
    with quietly():
        fit = em.Model(logit, (X[:, [0, 1, 1]] ** [1, 1, 2], X[:, 1] > 0)).fit()
    assert em.SeparationWarning in map(type, fit.warnings)


def with_count():
    numpyro.sample("y", dist.Normal(numpyro.sample("crowd", dist.Poisson(3)), 1), obs=1.0)


def outside_the_plate():
    chance = numpyro.sample("chance", dist.Beta(1, 1))
    with numpyro.plate("row", 3):
        kind = numpyro.sample("kind", dist.Bernoulli(chance))
    numpyro.sample("total", dist.Normal(kind.sum(), 1), obs=2.0)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: em.Model(with_count), "'crowd' is discrete"),
        (lambda: em.Model(outside_the_plate), "'total' depends on the discrete site 'kind'"),
        (lambda: em.Model(linear, (Z, np.r_[np.nan, Y[1:]])), "density of 'y' is not finite"),
        (lambda: em.Model(linear, (Z, Y)).lasso("sigma"), "'sigma' is constrained"),
        (lambda: em.Model(linear, (Z, Y)).lasso("bta"), "Did you mean 'beta'"),
        (lambda: em.Model(linear, (Z, Y)).fit(method="em"), "discrete latent site"),
        (lambda: em.Model(linear, (Z, Y)).fit(prior=True, priors={"beta": 1}), "prior of 'beta'"),
        (lambda: em.Model(linear, (Z, None)).fit(), "No site is observed"),
    ],
)
def test_what_cannot_be_done_names_the_site(action, message):
    with pytest.raises(em.InputError, match=message):
        action()


def test_intervals_stay_within_each_parameters_range(tmp_path):
    def rare_events(events, waits, kinds):
        numpyro.sample("event", dist.Bernoulli(numpyro.sample("p", dist.Beta(1, 1))), obs=events)
        numpyro.sample(
            "wait", dist.Exponential(numpyro.sample("rate", dist.Gamma(1, 1))), obs=waits
        )
        fall = numpyro.param("fall", -1.0, constraint=dist.constraints.less_than(0.0))
        numpyro.sample("again", dist.Exponential(-fall), obs=waits)
        shares = numpyro.sample("shares", dist.Dirichlet(jnp.ones(2)))
        numpyro.sample("kind", dist.Categorical(shares), obs=kinds)

    events = np.r_[1, np.zeros(39, int)]
    fit = em.Model(rare_events, (events, np.array([1.0, 3.0]), events)).fit()
    ends = reloaded(fit, tmp_path).summary()[["lower", "upper"]]
    of_logit = sm.Logit(events, np.ones(40)).fit(disp=0).conf_int()[0]
    np.testing.assert_allclose(ends.loc[["p", "shares[1]"]], [expit(of_logit)] * 2, rtol=1e-4)
    of_rate = 0.5 * np.exp(np.array([-1, 1]) * 1.959964 / 2**0.5)
    np.testing.assert_allclose(ends.loc[["rate", "fall"]], [of_rate, -of_rate[::-1]], rtol=1e-4)


def test_masked_rows_are_not_counted():
    def with_gaps(x, y):
        alpha = numpyro.sample("alpha", dist.Normal(0, 10))
        beta = numpyro.sample("beta", dist.Normal(0, 1).expand([6]))
        numpyro.sample("y", dist.Normal(alpha + x @ beta, 1).mask(y < 1e9), obs=y)

    is_gap = np.arange(200) % 4 == 0
    masked = em.Model(with_gaps, (Z, np.where(is_gap, 1e9, Y)))
    plain = em.Model(linear, (Z[~is_gap], Y[~is_gap], 1.0))
    assert masked.fit().bic == pytest.approx(plain.fit().bic)
    assert masked.lasso("beta", [1.0]).n_obs == 150
    assert masked.fit_by(np.arange(200) % 2).summary()["n_obs"].tolist() == [50, 100]


def test_a_likelihood_with_kinks_is_still_climbed():
    def median(y):
        numpyro.sample("y", dist.Laplace(numpyro.sample("m", dist.Normal(0, 10)), 1), obs=y)

    with pytest.warns(em.ElectmodelsWarning):
        fit = em.Model(median, (Y[:101],)).fit()
    assert fit.params["m"] == pytest.approx(np.median(Y[:101]), abs=1e-3)


def test_a_criterion_passes_over_lambdas_that_have_no_optimum():
    with quietly():  # with more terms than rows, sigma can fall to zero
        path = em.Model(linear, (Z[:5], Y[:5])).lasso("beta", adaptive=False, n_lambdas=8)
    table = path.summary()
    assert not table["converged"].iloc[table["aic"].argmin()]
    assert path.select("aic").converged
