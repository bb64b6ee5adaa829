import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from scipy.special import expit, logsumexp, ndtr
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import electmodels as em
from electmodels.engine import _mode
from electmodels.models.turnout._entry import ENTRY, TRUTH
from tests.helpers import quietly
from tests.turnout import cases
from tests.turnout.cases import FORMULA, basic_fit, corrected, tables

SOCIAL = "age + church + education + female + income + nonwhite + own_home + unemployed"
INTERVIEW = f"{SOCIAL} + alone + uncooperative + sincerity"


def terms(table, *names):
    return sm.add_constant(table[list(names)]).to_numpy()


def row_logs(params, survey, validation, odds=1.0):
    """The joint likelihood, written out from the paper."""
    voting = ndtr(terms(survey, "age", "education", "minority") @ params[:4])
    boasting, measured = (
        ndtr(terms(table, "education", "minority") @ params[4:]) for table in (survey, validation)
    )
    boasting = odds * boasting / (1 - boasting + odds * boasting)
    return np.concatenate(
        [
            stats.bernoulli.logpmf(survey["reported"], voting + (1 - voting) * boasting),
            stats.bernoulli.logpmf(validation["reported"], measured)
            * (1 - validation["validated"]),
        ]
    )


def assert_is_maximum(fit, loglik):
    params = fit.params.to_numpy()
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik(params), abs=1e-6)
    assert np.abs(approx_fprime(params, loglik, centered=True) * fit.std_errors).max() < 1e-3
    np.testing.assert_allclose(
        fit.covariance, np.linalg.inv(-approx_hess(params, loglik)), rtol=1e-2, atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("years", "validation_years", "loglik", "turnout", "coefficient", "comparison"),
    [
        (range(1978, 1991), range(1978, 1991), -7787.189, 0.5003, -0.2593, -0.0882),
        ([1990], [1986], -1426.864, 0.3461, -0.7175, -0.1977),
    ],
)
def test_anes_references(
    real_table, years, validation_years, loglik, turnout, coefficient, comparison
):
    anes = real_table("surveys/anes_turnout.csv")
    anes = anes.dropna(subset=[*INTERVIEW.split(" + "), "reported", "validated"])
    survey, validation = (anes[anes["year"].isin(kept)] for kept in (years, validation_years))
    fit = corrected(survey, validation, f"reported ~ {SOCIAL}", overreport=INTERVIEW).fit()
    assert fit.loglik == pytest.approx(loglik, abs=0.01)
    assert fit.turnout().estimate == pytest.approx(turnout, abs=1e-4)
    assert fit.params["nonwhite"] == pytest.approx(coefficient, abs=1e-4)
    assert fit.comparison("nonwhite").estimate == pytest.approx(comparison, abs=1e-4)


def test_joint_fit_maximises_the_papers_likelihood():
    assert_is_maximum(basic_fit(), lambda params: row_logs(params, *tables()).sum())


def test_correction_recovers_what_the_plain_model_misses():
    fit, plain = basic_fit(), corrected().uncorrected().fit()
    assert (abs(fit.params - TRUTH) < 3.5 * fit.std_errors).all()
    assert plain.params["intercept"] - TRUTH["intercept"] > 3.5 * plain.std_errors["intercept"]
    assert plain.turnout().lower > tables()[0]["validated"].mean() + 0.05


@pytest.mark.parametrize("answer", ["reported", "validated"])
def test_plain_model_is_statsmodels_probit(answer):
    survey = tables()[0]
    fit = em.MisreportedTurnout(survey, FORMULA.replace("reported", answer), overreport=None).fit()
    peer = sm.Probit(survey[answer], terms(survey, "age", "education", "minority")).fit(disp=0)
    np.testing.assert_allclose(fit.params, peer.params, atol=1e-5)
    np.testing.assert_allclose(fit.std_errors, peer.bse, rtol=1e-4)
    assert corrected().uncorrected(answer).fit().loglik == pytest.approx(peer.llf)


def test_validated_subset_counts_once_under_a_logit_with_both_errors():
    rng = np.random.default_rng(2)
    survey = tables()[0].copy()
    survey.loc[(survey["validated"] == 1) & (rng.random(2000) < 0.1), "reported"] = 0
    survey["validated"] = survey["validated"].where(rng.random(2000) < 0.4)
    fit = em.MisreportedTurnout(
        survey, "reported ~ age", truth="validated", underreport="minority", link="logit"
    ).fit()

    def loglik(params):
        voting, boasting = expit(terms(survey, "age") @ params[:2]), expit(params[2])
        denying = expit(terms(survey, "minority") @ params[3:])
        said = survey["reported"]
        as_voter = voting * stats.bernoulli.pmf(said, 1 - denying) * (survey["validated"] != 0)
        as_other = (1 - voting) * stats.bernoulli.pmf(said, boasting) * (survey["validated"] != 1)
        return np.log(as_voter + as_other).sum()

    assert_is_maximum(fit, loglik)
    checked = survey["validated"].dropna()
    assert (fit.respondents().loc[checked.index, "lower"] == checked).all()


def test_known_rates_have_the_closed_form_answer():
    survey = tables()[0].assign(rate=0.25)
    expected = (survey["reported"].mean() - 0.25) / (1 - 0.25 - 0.02)
    for rate in (0.25, "rate"):
        model = em.MisreportedTurnout(
            survey, "reported ~ 1", overreport_rate=rate, underreport_rate=0.02
        )
        assert model.fit().turnout().estimate == pytest.approx(expected, abs=1e-5)


def test_a_prior_rate_carries_its_uncertainty_into_turnout():
    survey = tables()[0]
    fit = em.MisreportedTurnout(survey, "reported ~ 1", overreport_rate=(0.25, 0.03)).fit()
    said = survey["reported"].mean()
    error = np.hypot(np.sqrt(said * (1 - said) / 2000) / 0.75, 0.03 * (1 - said) / 0.75**2)
    assert fit.turnout().estimate == pytest.approx((said - 0.25) / 0.75, abs=1e-5)
    assert fit.turnout().std_error == pytest.approx(error, rel=1e-3)


def test_known_turnout_by_area_corrects_each_area_and_the_slope():
    survey, known = cases.areas()
    model = em.MisreportedTurnout(survey, "reported ~ age", area="area", area_turnout=known)
    fit = model.fit(prior=True)
    by_area = fit.turnout("area")["estimate"]
    assert abs(by_area - known).max() < 3.5 * 0.2 / np.sqrt(160)  # the luck of the sample's ages
    assert (survey.groupby("area")["reported"].mean() - known).mean() > 0.08
    assert abs(fit.params["age"] - 0.6) < 3.5 * fit.std_errors["age"]


def test_random_intercepts_match_the_integrated_likelihood():
    survey = cases.areas()[0]
    model = em.MisreportedTurnout(survey, "voted ~ age + (1 | area)", overreport=None)
    fit = model.fit()
    grid, sign = np.linspace(-2, 2, 161), 2 * survey[["voted"]].to_numpy() - 1

    def loglik(params):
        logs = np.log(ndtr(sign * ((terms(survey, "age") @ params[:2])[:, None] + grid)))
        by_area = logs.reshape(12, 160, -1).sum(axis=1) + stats.norm.logpdf(grid, 0, params[2])
        return logsumexp(by_area, axis=1, b=grid[1] - grid[0]).sum()

    exact = optimize.minimize(lambda params: -loglik(params), fit.params)
    errors = np.sqrt(np.diag(np.linalg.inv(-approx_hess(exact.x, loglik))))
    assert fit.loglik == pytest.approx(-exact.fun, abs=0.05)
    assert (abs(fit.params - exact.x) < 0.02 * errors).all()
    np.testing.assert_allclose(fit.std_errors, errors, rtol=0.03)
    assert np.corrcoef(fit.group_effects()["estimate"], cases.areas()[1])[0, 1] > 0.9

    alike = pd.concat([survey[:160].assign(area=area) for area in range(12)])
    with pytest.warns(em.BoundaryWarning, match=r"sd\[area\]"):
        em.MisreportedTurnout(alike, "voted ~ age + (1 | area)", overreport=None).fit()


def test_small_groups_reach_the_maximum_of_laplaces_approximation():
    rng = np.random.default_rng(0)
    age = rng.normal(size=(60, 12))
    voted = rng.random(age.shape) < expit(0.8 + age + rng.normal(0, 1.2, (60, 1)))
    survey = pd.DataFrame({"voted": voted.ravel(), "age": age.ravel()})
    survey["street"] = survey.index // 12
    model = em.MisreportedTurnout(
        survey, "voted ~ age + (1 | street)", overreport=None, link="logit"
    )
    fit = model.fit()

    def loglik(params):
        intercept, slope, sd = params
        effects = np.zeros(60)
        for _ in range(30):
            chance = expit(intercept + slope * age + effects[:, None])
            curvature = (chance * (1 - chance)).sum(axis=1) + sd**-2
            effects += ((voted - chance).sum(axis=1) - effects / sd**2) / curvature
        answers = np.log(np.where(voted, chance, 1 - chance)).sum()
        return answers - np.sum((effects / sd) ** 2 + np.log(curvature * sd**2)) / 2

    best = optimize.minimize(lambda params: -loglik(params), [0, 0, 1], method="Nelder-Mead")
    assert fit.converged
    assert (abs(fit.params - best.x) < 0.02 * fit.std_errors).all()
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3)


def test_weights_give_the_pseudo_likelihood_and_its_sandwich():
    rng = np.random.default_rng(1)
    survey, validation = (table.assign(w=rng.gamma(3, 50, 2000)) for table in tables())
    fit = corrected(survey, validation, weights="w").fit()
    weights = np.concatenate(
        [t["w"] * t["w"].sum() / (t["w"] ** 2).sum() for t in (survey, validation)]
    )

    def weighted(params):
        return weights * row_logs(params, survey, validation)

    scores = approx_fprime(fit.params.to_numpy(), weighted, centered=True)
    bread = np.linalg.inv(approx_hess(fit.params.to_numpy(), lambda params: weighted(params).sum()))
    assert np.abs(scores.sum(axis=0)).max() < 1e-2
    np.testing.assert_allclose(
        fit.covariance, bread @ scores.T @ scores @ bread, rtol=1e-2, atol=1e-6
    )


def test_party_recall_recovers_the_vote_and_the_confusion():
    survey = cases.recall()
    fit = em.MisreportedTurnout(
        survey, "recalled ~ age", truth="checked", categories=cases.PARTIES
    ).fit()
    assert (abs(fit.params[:4] - [0.2, 0.4, -0.3, 0.9]) < 3.5 * fit.std_errors[:4]).all()
    rates, shares = fit.misreport_rates(), fit.turnout()
    expected = cases.RECALL[~np.eye(3, dtype=bool)]
    assert (abs(rates["estimate"] - expected) < 3.5 * rates["std_error"]).all()
    true, recalled = (survey[name].value_counts(normalize=True) for name in ("vote", "recalled"))
    assert (abs(shares["estimate"] - true[cases.PARTIES]) < 3.5 * shares["std_error"]).all()
    assert recalled["right"] > shares.loc["right", "upper"]
    assert fit.comparison("age")["estimate"].sum() == pytest.approx(0, abs=1e-12)


def test_sensitivity_refits_with_scaled_odds():
    table = basic_fit().sensitivity([1, 2], comparisons="minority").summary()["estimate"]
    doubled = optimize.minimize(lambda at: -row_logs(at, *tables(), odds=2).sum(), TRUTH).x
    turnout = ndtr(terms(tables()[0], "age", "education", "minority") @ doubled[:4]).mean()
    assert table["turnout", 2] == pytest.approx(turnout, abs=1e-4)
    assert table["minority comparison", 1] == pytest.approx(
        basic_fit().comparison("minority").estimate
    )


def test_map_adds_normal_priors_on_standardised_coefficients():
    survey, validation = tables()
    fit = corrected(prior_scale=0.1).fit(prior=True)

    def standardised(params, table):
        slopes = params[1:]
        return np.r_[
            params[0] + slopes @ table.mean(),
            slopes * np.where(table.nunique() == 2, 1, 2 * table.std(ddof=0)),
        ]

    def log_posterior(params):
        outcome = standardised(params[:4], survey[["age", "education", "minority"]])
        both = standardised(params[4:], pd.concat(tables())[["education", "minority"]])
        return row_logs(params, survey, validation).sum() - (outcome @ outcome + both @ both) / 0.02

    assert np.abs(approx_fprime(fit.params.to_numpy(), log_posterior, centered=True)).max() < 1e-2
    assert fit.loglik == pytest.approx(row_logs(fit.params.to_numpy(), survey, validation).sum())


def test_row_order_names_and_units_change_nothing_and_compile_nothing(compilations):
    expected = basic_fit()
    compilations.clear()
    survey, validation = (
        table.sample(frac=1, random_state=0)
        .assign(education=lambda rows: 1e6 * rows["education"] + 1e7)
        .rename(columns={"age": "years $ old", "reported": "Said"})
        for table in tables()
    )
    fit = corrected(survey, validation, "said ~ `years $ old` + education + minority").fit()
    assert not compilations
    assert fit.loglik == pytest.approx(expected.loglik)
    assert fit.params["years $ old"] == pytest.approx(expected.params["age"])
    assert fit.std_errors["education"] == pytest.approx(expected.std_errors["education"] / 1e6)


def test_fit_by_fits_each_group_with_the_whole_validation_sample():
    waves = [tables()[0], tables(seed=1)[0], tables()[0][:5].assign(reported=1)]
    survey = pd.concat(table.assign(wave=wave) for wave, table in enumerate(waves))
    with pytest.warns(em.DataWarning, match="could not be fitted"):
        fits = corrected(survey, formula=f"{FORMULA} + (1 | wave)").fit_by("wave")
    pd.testing.assert_series_equal(fits[0].params, basic_fit().params)
    assert list(fits.summary()["status"]) == ["ok", "ok", "not fitted"]


def test_separation_names_the_coefficient():
    survey = tables()[0].assign(reported=lambda rows: rows["reported"] * (1 - rows["minority"]))
    model = corrected(survey).uncorrected()
    with pytest.warns(em.SeparationWarning, match="no finite maximum in 'minority':"):
        assert np.isfinite(model.fit().std_errors).all()
    assert not model.fit(prior=True).warnings


def test_entry_builds_and_fits_its_own_simulation():
    made = ENTRY.simulate(seed=0, respondents=2000)
    options = {"formula": FORMULA, "truth": "validated", "overreport": "education + minority"}
    with quietly():
        fit = ENTRY.methods["fit"](
            ENTRY.build(made["data"], validation=made["validation"], **options)
        )
    assert fit.loglik == basic_fit().loglik


def test_the_route_for_large_models_reaches_the_same_maximum(monkeypatch):
    direct, reached, approach = basic_fit(), [], _mode.approach
    monkeypatch.setattr(_mode, "_LBFGS_FROM", 0)
    monkeypatch.setattr(
        _mode, "approach", lambda *given: reached.append(approach(*given)) or reached[-1]
    )
    model = corrected()
    pd.testing.assert_frame_equal(model.fit().summary(), direct.summary(), atol=1e-4)
    nearly = model._study.parameters.to_natural @ np.asarray(reached[0])
    assert ((nearly - direct.params) / direct.std_errors).abs().max() < 0.1
