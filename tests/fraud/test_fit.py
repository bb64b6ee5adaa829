import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import electmodels as em
from electmodels.models.fraud._baselines import BASELINES
from electmodels.models.fraud._entry import ENTRY, TRUTH, build, simulate
from electmodels.models.fraud._estimation import Estimator
from electmodels.models.fraud._kernel import FINE, Likelihood
from tests.helpers import assert_same, quietly, reloaded


def assert_recovers(fit, truth):
    errors = (fit.params[list(truth)] - pd.Series(truth)) / fit.std_errors[list(truth)]
    assert fit.converged
    assert (errors.abs() < 3.5).all(), errors


def test_known_parameters_and_votes_are_recovered(election, fit):
    assert_recovers(fit, TRUTH["robust"])
    votes = fit.totals().loc["fraud_votes"]
    assert abs(votes["estimate"] - election["true_fraud_votes"].sum()) < 3.5 * votes["std_error"]
    assert fit.p_value < 1e-6
    assert fit.warnings == ()


def test_the_normal_baseline_recovers_its_parameters():
    table = simulate(seed=4, units=2000, baseline="normal")["data"]
    fit = build(table, baseline="normal").fit()
    assert_recovers(fit, TRUTH["normal"])
    assert fit.p_value == stats.chi2.sf(fit.likelihood_ratio, 4)


def test_unit_probabilities_are_calibrated(election, fit):
    for component in ("incremental", "extreme"):
        chance, happened = fit.units[f"p_{component}"], election["true_component"] == component
        for group in (chance > 0.5, chance <= 0.5):
            spread = np.sqrt((chance * (1 - chance))[group].sum())
            assert abs(happened[group].sum() - chance[group].sum()) < 4 * spread


def test_units_add_up_to_the_totals(election, fit):
    units, totals = fit.units, fit.totals()["estimate"]
    np.testing.assert_allclose(units[["p_none", "p_incremental", "p_extreme"]].sum(axis=1), 1)
    np.testing.assert_allclose(
        units.eval("manufactured_votes + stolen_votes"), units["fraud_votes"]
    )
    assert units["fraud_votes"].between(0, election["leader"]).all()
    assert fit.fraud_share == pytest.approx(units["fraud_votes"].sum() / election["valid"].sum())
    honest_valid = election["valid"].sum() - totals["manufactured_votes"]
    honest_leader = election["leader"].sum() - totals["fraud_votes"]
    assert totals["leader_share_without_fraud"] == pytest.approx(honest_leader / honest_valid)


def test_the_papers_magnitudes_are_the_unconditional_means(election, fit):
    model = build(election)
    for component, name, other in [
        ("incremental", "M_i", "extreme"),
        ("extreme", "M_e", "incremental"),
    ]:
        params = fit.params.to_dict() | {f"f_{component}": 1 - 1e-9, f"f_{other}": 0}
        moved = model.simulate(params=params).eval("true_fraud_votes / eligible")
        registers = (fit.units[f"p_{component}"] * election["eligible"]).sum()
        assert abs(fit.paper_magnitudes()[name] / registers - moved.mean()) < 4 * moved.sem()


@pytest.mark.parametrize("prior", [False, True])
def test_scipy_finds_no_better_point(district, prior, x64):
    with quietly():
        fit = build(district).fit(prior=prior)
    estimator = Estimator(BASELINES["robust"], build(district)._selection.units, prior=prior)
    mean, precision = estimator.prior

    def loss(point):
        results, scores = estimator.likelihood.evaluate(point)
        penalty, slope = precision @ (point - mean) ** 2 / 2, precision * (point - mean)
        return penalty - results.loglik.sum(), slope - estimator.likelihood.gradient(scores)

    start = BASELINES["robust"].point(np.array(list(TRUTH["robust"].values())), np.zeros(0))
    bounds = optimize.Bounds(np.r_[1e-6, 1e-6, estimator.limits.lower[2:]], estimator.limits.upper)
    best = optimize.minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B")
    assert loss(fit._point)[0] == pytest.approx(best.fun, abs=2e-3)
    assert fit.method == ("MAP" if prior else "maximum likelihood")


def test_covariates_shift_the_centres(election, x64):
    table = election.assign(urban=np.arange(len(election)) % 3 == 0).astype({"urban": float})
    truth = TRUTH["robust"] | {"tau:urban": -0.4, "nu:urban": 0.5}
    table = build(table, covariates="urban").simulate(seed=5, params=truth)
    honest = table[table["true_component"] == "none"]
    medians = special.logit(honest.eval("leader / valid")).groupby(honest["urban"]).median()
    assert medians[1] - medians[0] == pytest.approx(0.5, abs=0.08)

    model = build(table, covariates="urban")
    fit = model.fit()
    assert_recovers(fit, truth)
    # The information takes a shortcut for covariates: compare differences of the whole gradient.
    likelihood = Likelihood(BASELINES["robust"], model._selection.units)
    gradient, information, _ = likelihood.curvature(fit._point, np.ones(13, bool), FINE)
    nudged = [likelihood.evaluate(fit._point + step)[1] for step in 1e-6 * np.eye(13)]
    differences = (gradient - np.array([likelihood.gradient(scores) for scores in nudged])) / 1e-6
    np.testing.assert_allclose(information, differences, rtol=1e-2, atol=1)


def test_a_vanishing_component_is_dropped():
    table = simulate(seed=0, units=1000, params={"f_extreme": 0.0})["data"]
    with pytest.warns(em.BoundaryWarning, match="'f_extreme' is zero"):
        fit = build(table).fit()
    assert fit.params["f_extreme"] == 0
    assert (fit.units["p_extreme"] == 0).all()
    assert fit.std_errors.drop("f_extreme").notna().all()
    assert fit.df == 10


def test_an_honest_election_has_no_fraud_to_report(groups):
    fit = next(fit for fit in groups.fits if fit and fit.fraud_share == 0)
    assert (fit.likelihood_ratio, fit.p_value) == (0, 1)
    assert fit.params[["alpha", "theta"]].isna().all()
    assert "no significant pattern" in repr(fit)
    assert (fit.paper_magnitudes() == 0).all()
    again = build(fit.units).simulate(params=fit.params)
    assert (again["true_component"] == "none").all()


def test_the_bootstrap_separates_fraud_from_none(groups):
    guilty = groups["D5"].test(resamples=19, seed=1)["p_value"]
    assert list(guilty.index) == ["chi-square", "calibrated", "bootstrap"]
    assert guilty["bootstrap"] == 1 / 20
    assert guilty["calibrated"] == groups["D5"].p_value
    assert groups["D2"].test(resamples=19)["p_value"]["bootstrap"] > 0.05


def test_row_order_and_names_change_nothing(election, fit, compilations):
    other = election.sample(frac=1, random_state=1).rename(columns={"leader": "Parti Québécois"})
    again = build(other, leader="Parti Québécois").fit()
    pd.testing.assert_series_equal(again.params, fit.params, check_exact=True)
    pd.testing.assert_frame_equal(again.units.sort_index(), fit.units)
    assert compilations == []


def test_groups_are_judged_together(groups):
    summary = groups.summary()
    assert summary["significant"].tolist() == [False] * 3 + [True] * 3 + [False]
    np.testing.assert_allclose(
        summary["q_value"][:6], stats.false_discovery_control(summary["p_value"][:6])
    )
    assert summary.loc["tiny", "status"] == "not fitted"
    assert "Too few rows: 5 usable" in summary.loc["tiny", "note"]
    assert (summary["fraud_share_lower"][:6] > 0).tolist() == [False] * 3 + [True] * 3


def test_group_units_keep_every_row_in_order(districts, groups):
    assert groups.units.index.equals(districts.index)
    np.testing.assert_array_equal(groups.units["valid"], districts["valid"])
    assert groups.dropped == {"no votes": 1}
    assert groups.units.loc["station 0", "left_out"] == "no fit for its group"
    assert groups.units["fraud_votes"].isna().sum() == 6


def test_a_group_fits_as_it_does_alone_with_no_compilation(districts, groups, compilations):
    with quietly():
        alone = [build(districts[districts["district"] == d]).fit() for d in groups.labels[:6]]
    assert_same(alone, list(groups.fits[:6]))
    joined = ENTRY.collect(groups.labels, [*alone, None], groups.notes)
    pd.testing.assert_frame_equal(joined.summary(), groups.summary())
    assert compilations == []


def test_each_groups_winner_leads(districts):
    table = districts.assign(rival=districts["valid"] * 45 // 100).query("valid > 0")
    with quietly():
        leaders = build(table, leader=["leader", "rival"]).fit_by("district").summary()["leader"]
    winners = table.groupby("district")[["leader", "rival"]].sum().idxmax(axis=1)
    assert leaders[:6].tolist() == winners[:6].tolist()
    assert leaders.nunique() == 2


def test_no_group_may_fit(district):
    with quietly():
        groups = build(district.assign(pair=district.index // 2)).fit_by("pair")
    assert not groups.summary()["significant"].any()
    assert "No group could be fitted" in repr(groups)
    assert groups._figures() == {}


def test_results_survive_saving_and_still_draw(fit, groups, tmp_path):
    for result in (fit, groups):
        loaded = reloaded(result, tmp_path)
        assert "not proof" in loaded._findings()[-1]
        assert all(figure.axes[0].get_xlabel() for figure in loaded._figures().values())


def test_the_fingerprint_holds_every_unit(fit):
    panels = fit.plot().axes[:3]
    assert [axes.collections[0].get_array().sum() for axes in panels] == [fit.n_obs] * 3


def test_the_demo_shows_the_truth_beside_the_estimates():
    comparison = ENTRY.demo(0).comparison
    assert comparison["truth"].between(comparison["lower"], comparison["upper"]).mean() > 0.8


@pytest.mark.slow
def test_russia_2011_matches_its_reference(real_table):
    table = real_table("returns/russia_2011.csv.gz")
    with quietly():
        fit = build(table, leader="united_russia", baseline="normal").fit()
    assert fit.n_obs == 95_223
    assert fit.loglik == pytest.approx(136_645.3, abs=2)
    assert fit.likelihood_ratio == pytest.approx(150_280, abs=4)
    assert fit.params["alpha"] == pytest.approx(2.4874, abs=0.05)
    expected = [0.5269, 0.0293, 0.754, 0.5313, 0.3701, 0.13481, 0.0983]
    np.testing.assert_allclose(fit.params.drop("alpha"), expected, atol=0.01)
    assert any("'sigma_tau' lies on a bound" in str(doubt) for doubt in fit.warnings)


@pytest.mark.slow
def test_canadian_districts_are_flagged_only_once_fraud_is_injected(real_file):
    from studies import fraud_districts as study

    real_file("returns/canada_2011.csv.gz")
    table = study.every_third(study.districts("canada_2011"))
    with quietly():
        clean, injected = study.row(table), study.row(study.injected(table))
    assert clean["flagged"] <= 0.05 * clean["districts"]
    assert injected["flagged"] >= 0.8 * injected["districts"]
    assert injected["estimated %"] == pytest.approx(injected["moved %"], rel=0.2)
