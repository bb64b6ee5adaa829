"""The formula for the odds of each kind of fraud."""

import jax
import numpy as np
import pytest

from electmodels.models.fraud._density import shares_of
from electmodels.models.fraud._entry import TRUTH, build, simulate
from electmodels.models.fraud._kernel import FINEST, Likelihood
from electmodels.models.fraud._program import returns
from tests.helpers import quietly, reloaded

FORMULAS = {"covariates": "observed", "risk": "observed + size"}
EFFECTS = {"tau:observed": 0.1, "nu:observed": -0.1, "incremental:observed": -np.log(4)}
EFFECTS |= {"incremental:size": 0.2, "extreme:observed": -1.0, "extreme:size": 0.0}
PARAMS = TRUTH["robust"] | EFFECTS


def election(units, seed=0):
    rng, table = np.random.default_rng(0), simulate(units=units)["data"]
    table = table.assign(observed=rng.integers(0, 2, units), size=rng.normal(0, 2, units))
    return build(table, **FORMULAS).simulate(seed=seed, params=PARAMS)


@pytest.fixture(scope="module")
def table():
    return election(6000)


@pytest.fixture(scope="module")
def fit(table):
    with quietly():
        return build(table, **FORMULAS).fit()


def test_the_effects_are_recovered(table, fit, tmp_path):
    struck = (table["true_component"] == "incremental").groupby(table["observed"]).sum()
    none = (table["true_component"] == "none").groupby(table["observed"]).sum()
    assert (struck / none)[0] / (struck / none)[1] == pytest.approx(4, rel=0.25)
    for name, truth in EFFECTS.items():
        assert abs(fit.params[name] - truth) < 3.5 * fit.std_errors[name], name
    effects = fit.risk_effects.loc["observed"]
    row = fit.summary().loc["incremental:observed", ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(effects.loc["incremental_odds_ratio"], np.exp(row), rtol=1e-4)
    sums = table.groupby("observed")[["true_fraud_votes", "eligible"]].sum()
    gap = (sums["true_fraud_votes"] / sums["eligible"]).diff()[1] * table["eligible"].sum()
    assert effects.loc["suspect_votes", "lower"] < gap < effects.loc["suspect_votes", "upper"]
    assert effects.loc["leader_share", "upper"] < 0
    assert "With observed, a station's odds" in repr(reloaded(fit, tmp_path))
    assert fit.paper_magnitudes()[["p_i", "p_e"]].sum() == pytest.approx(fit.fraud_share, rel=0.1)


def test_em_and_the_bootstrap_allow_for_the_formulas(table):
    model = build(table[:1500], **FORMULAS)
    with quietly():
        fit, by_em = model.fit(starts=1), model.fit(method="em", starts=1)
    assert by_em.em_history[-1] == pytest.approx(fit.loglik, abs=0.02)
    row = ("observed", "incremental_odds_ratio")
    wald, resampled = (np.log(each.risk_effects.loc[row]) for each in (fit, fit.bootstrap(40)))
    assert resampled["lower"] != wald["lower"]
    np.testing.assert_allclose(resampled, wald, atol=1.5 * fit.std_errors["incremental:observed"])


def test_the_gradient_and_information_are_those_of_the_program(table, x64):
    model = build(table[:100], **FORMULAS)
    baseline, selection = model._baseline, model._selection
    units = selection.units
    point = baseline.point(np.array(list(PARAMS.values())), selection.spreads)
    seen = np.stack(shares_of(*units[:3])[:2], axis=-1)

    @jax.jit
    def loglik(at):
        local = baseline.local(at, units.covariates.T)
        return returns(baseline, local, units.eligible).log_prob(seen).sum()

    gradient, information, _ = Likelihood(baseline, units).curvature(
        point, np.ones(17, bool), FINEST
    )
    for step in 1e-3 * np.random.default_rng(0).normal(size=(5, 17)):
        up, here, down = (float(loglik(point + side * step)) for side in (1, 0, -1))
        assert (up - down) / 2 == pytest.approx(gradient @ step, rel=0.01, abs=1e-4)
        assert 2 * here - up - down == pytest.approx(step @ information @ step, rel=0.01)


def test_a_dropped_component_has_no_effects():
    table = simulate(seed=1, units=600, params={"f_extreme": 0.0, "theta": 0.25})["data"]
    model = build(table.assign(observed=table.index % 2, size=table.index % 7), **FORMULAS)
    with quietly():
        fit = model.fit()
    assert fit.params["f_extreme"] == 0
    assert np.isnan(fit.params["extreme:observed"])
    assert fit.risk_effects.loc[("observed", "extreme_odds_ratio")].isna().all()
    assert len(model.simulate(params=fit.params)) == 600


@pytest.mark.slow
@pytest.mark.long
def test_the_posterior_agrees_with_the_fit(table, fit):
    with quietly():
        posterior = build(table, **FORMULAS).sample(chains=2, draws=150, warmup=150)
    assert posterior.approximation_error < 0.3
    row = ("observed", "incremental_odds_ratio")
    ours, theirs = (np.log(result.risk_effects.loc[row]) for result in (posterior, fit))
    np.testing.assert_allclose(ours, theirs, atol=0.6 * fit.std_errors["incremental:observed"])
    assert "incremental_effect[observed]" in posterior.summary().index
