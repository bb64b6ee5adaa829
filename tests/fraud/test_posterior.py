import jax
import numpy as np
import pytest

from electmodels.engine._problem import without_kernels
from electmodels.models.fraud._baselines import BASELINES
from electmodels.models.fraud._compression import Tilt, compressed, survey
from electmodels.models.fraud._entry import TRUTH, build
from electmodels.models.fraud._estimation import Estimator
from electmodels.models.fraud._kernel import FINE, ROUGH
from electmodels.models.fraud._problem import Inputs, normal_approximation, points_at, problem_of
from electmodels.results._arviz import arviz
from tests.helpers import assert_lowers_for_cuda, quietly, reloaded

pytestmark = pytest.mark.slow
SHORT = {"chains": 2, "draws": 150, "warmup": 100}


@pytest.fixture(scope="module")
def small(district):
    table = district.head(128).iloc[::-1]
    with quietly():
        return table, build(table).sample(**SHORT, log_likelihood=True, predictive=True)


def test_the_samplers_density_is_the_same_without_the_kernel(district, x64):
    estimator = Estimator(BASELINES["robust"], build(district)._selection.units, prior=True)
    tilt = Tilt(np.zeros(11), np.linspace(-1, 1, 11), np.eye(11))
    problem = problem_of(estimator, Inputs(estimator.units.padded(256), tilt, np.int64(FINE)))
    position = np.random.default_rng(0).normal(0, 0.3, 11)

    def loss():
        objective = problem.objective(prior=True, jacobian=True)
        return jax.value_and_grad(lambda at, data: objective.bound(data).loss(at))

    with without_kernels():
        expected = jax.jit(loss())(position, problem.data)
    ours = jax.jit(loss())(position, problem.data)
    np.testing.assert_allclose(np.hstack(ours), np.hstack(expected), atol=0.02)
    assert_lowers_for_cuda(loss(), position, problem.data)


def test_many_units_are_sampled_on_weights_and_agree_with_the_fit(election, fit):
    with quietly():
        posterior = build(election).sample(**SHORT)
    summary, names = posterior.summary(), list(TRUTH["robust"])[:-2]
    assert 0 < posterior.approximation_error < 0.1
    assert ((summary["mean"] - fit.params)[names].abs() < 0.6 * fit.std_errors[names]).all()
    np.testing.assert_allclose(summary.loc[names, "sd"], fit.std_errors[names], rtol=0.3)
    ours, wald = posterior.totals(), fit.totals()
    assert ((ours["estimate"] - wald["estimate"]).abs() < 0.6 * wald["std_error"]).all()
    np.testing.assert_allclose(ours["std_error"], wald["std_error"], rtol=0.3)
    np.testing.assert_allclose(posterior.units["p_none"], fit.units["p_none"], atol=0.1)


def test_the_weights_hold_away_from_their_probes_with_covariates(election, x64):
    model = build(election.assign(size=np.log(election["eligible"])), covariates="size")
    estimator = Estimator(BASELINES["robust"], model._selection.units, prior=True)
    mode, generator = normal_approximation(estimator), np.random.default_rng(0)
    draws = generator.multivariate_normal(mode.position, np.linalg.inv(mode.information), 32)
    probes, others = np.split(points_at(estimator, draws), 2)
    sample, tilt = compressed(
        estimator.likelihood, survey(estimator.likelihood, probes), 264, ROUGH
    )
    exact = survey(estimator.likelihood, others).totals[:, 0]
    ours = survey(sample, others).totals[:, 0] + [tilt.at(point) for point in others]
    assert np.std(exact - ours) < 0.1 < 1 < np.std(exact)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_the_posterior_opens_in_arviz_with_units_in_the_tables_order(small):
    table, posterior = small
    idata = posterior.idata
    assert posterior.approximation_error == 0
    np.testing.assert_array_equal(idata.observed_data["valid"], table["valid"])
    np.testing.assert_array_equal(idata.log_likelihood["unit"], table.index)
    predicted = idata.posterior_predictive["valid"].mean(["chain", "draw"])
    assert np.corrcoef(predicted, table["eligible"])[0, 1] > 0.99
    with quietly():
        loglik = build(table).fit().loglik
    loo = arviz().loo(idata)
    # Leaving a unit out costs about one for each of the eleven parameters.
    assert loglik - 20 < (loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd) < loglik


def test_the_posterior_survives_saving_and_still_draws(small, tmp_path):
    table, posterior = small
    loaded = reloaded(posterior, tmp_path)
    votes = loaded.totals(0.999).loc["fraud_votes"]
    assert votes["lower"] < table["true_fraud_votes"].sum() < votes["upper"]
    assert abs(loaded.units["fraud_votes"].sum() - votes["estimate"]) < 0.3 * votes["std_error"]
    assert "not proof" in loaded._findings()[-1]
    assert list(loaded._figures()) == ["totals", "fingerprint", "units"]
