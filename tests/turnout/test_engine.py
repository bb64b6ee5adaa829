"""What the engine gives the model: the program's own fits, priors, the lasso and resamples."""

import subprocess
import sys

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import electmodels as em
from electmodels.engine._problem import without_kernels
from tests.helpers import reloaded
from tests.turnout import cases
from tests.turnout.cases import basic_fit, corrected, tables
from tests.turnout.test_fit import row_logs


def weighted_areas():
    survey, known = cases.areas(count=6, each=80)
    survey = survey.assign(w=np.random.default_rng(0).gamma(3, 1, len(survey)))
    return em.MisreportedTurnout(
        survey, "reported ~ age", area="area", area_turnout=known, weights="w"
    )


def imputed():
    survey, validation = tables(missing_share=0.2, respondents=300, validated=300)
    return corrected(survey, validation, missing="impute")


def grouped():
    return em.MisreportedTurnout(cases.areas()[0], "voted ~ age + (1 | area)", overreport=None)


@pytest.mark.parametrize(
    ("build", "prior"),
    [
        (corrected, False),
        pytest.param(weighted_areas, True, marks=pytest.mark.slow),
        pytest.param(imputed, False, marks=pytest.mark.slow),
    ],
)
def test_the_program_alone_gives_the_same_fit(build, prior):
    tuned = build().fit(prior=prior)
    with without_kernels():
        plain = build().fit(prior=prior)
    pd.testing.assert_frame_equal(plain.summary(), tuned.summary(), atol=1e-5)
    assert plain.loglik == pytest.approx(tuned.loglik, abs=1e-5)


@pytest.mark.slow
def test_a_plain_fit_does_not_import_numpyro():
    script = (
        "import sys, electmodels as em; from electmodels.models.turnout._entry import simulate;"
        "em.MisreportedTurnout(simulate()['data'], 'reported ~ age', overreport_rate=(.2, .03))"
        ".fit(); sys.exit('numpyro' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_priors_are_on_the_users_scale_and_may_confine_a_coefficient(tmp_path):
    survey, validation = (table.assign(age=50 + 18 * table["age"]) for table in tables())
    priors = {
        "outcome": dist.Normal(0, 3),
        "age": dist.HalfNormal(0.004),
        "overreport": dist.Normal(0.1, 0.2),
    }
    fit = corrected(survey, validation).fit(prior=True, priors=priors)

    def log_posterior(params):
        prior = stats.norm.logpdf(params, [0] * 4 + [0.1] * 3, [3, 0.004, 3, 3] + [0.2] * 3)
        return row_logs(params, survey, validation).sum() + prior.sum()

    slopes = approx_fprime(fit.params.to_numpy(), log_posterior, centered=True)
    assert np.abs(slopes * fit.std_errors).max() < 1e-3
    voting = stats.norm.cdf(
        fit.params["intercept"] + survey[fit.params.index[1:4]] @ fit.params.iloc[1:4]
    )
    assert fit.turnout().estimate == pytest.approx(voting.mean())
    assert fit.turnout().std_error == pytest.approx(basic_fit().turnout().std_error, rel=0.2)
    with pytest.raises(em.InputError, match="not saved"):
        reloaded(fit, tmp_path).sensitivity()


def test_mistaken_priors_are_named():
    with pytest.raises(em.InputError, match="prior=True"):
        corrected().fit(priors={"age": dist.Normal()})
    with pytest.raises(em.InputError, match="'agee'"):
        corrected().fit_by("minority", prior=True, priors={"agee": dist.Normal()})
    with pytest.raises(em.InputError, match="every positive number"):
        grouped().sample(priors={"sd[area]": dist.Uniform(0, 2)})
    with pytest.raises(em.InputError, match="standard deviation"):
        grouped().sample(priors={"effect": dist.Cauchy()})


@pytest.mark.slow
def test_tight_priors_hold_a_fit_and_a_posterior():
    priors = {"sd[area]": dist.LogNormal(np.log(0.8), 0.01), "age": dist.Uniform(0.2, 0.3)}
    fit = grouped().fit(prior=True, priors={"sd[area]": priors["sd[area]"]})
    assert fit.params["sd[area]"] == pytest.approx(0.8, rel=0.003)
    draws = grouped().sample(priors=priors, chains=2)._parameter_table()
    assert list(draws) == list(fit.params.index)
    assert draws["age"].between(0.2, 0.3).all()
    assert draws["sd[area]"].std() == pytest.approx(0.008, rel=0.15)


def test_lasso_meets_the_optimality_conditions(tmp_path):
    survey, validation = tables()
    path = reloaded(corrected().lasso([0, 12], adaptive=False, unpenalised="age"), tmp_path)
    np.testing.assert_allclose(path.at(0).params, basic_fit().params, atol=1e-4)
    params = path.at(50).params.to_numpy()
    spreads = [2 * table["education"].std(ddof=0) for table in (survey, pd.concat(tables()))]
    limits = 50 * np.array([0, 0, spreads[0], 1, 0, spreads[1], 1])
    slopes = optimize.approx_fprime(params, lambda at: row_logs(at, survey, validation).sum())
    kept = params != 0
    assert 3 < kept.sum() < 7
    np.testing.assert_allclose(slopes[kept], (limits * np.sign(params))[kept], atol=0.01)
    assert (np.abs(slopes) < limits)[~kept].all()
    with pytest.raises(em.InputError, match="random intercepts"):
        grouped().lasso()


def test_bootstrap_resamples_both_samples(tmp_path):
    fit = basic_fit()
    resampled = reloaded(reloaded(fit, tmp_path).bootstrap(200), tmp_path)
    tolerance = 4 / np.sqrt(2 * 200)
    np.testing.assert_allclose(resampled.std_errors, fit.std_errors, rtol=tolerance)
    assert resampled.turnout().estimate == pytest.approx(fit.turnout().estimate)
    assert resampled.turnout().std_error == pytest.approx(fit.turnout().std_error, rel=tolerance)
    assert resampled.turnout().lower != fit.turnout().lower
    by_rate = em.MisreportedTurnout(tables()[0], "reported ~ 1", overreport_rate=(0.25, 0.03))
    with pytest.raises(em.InputError, match="uncertainty of a rate's prior"):
        by_rate.fit().bootstrap()


@pytest.mark.slow
def test_bootstrap_of_an_imputed_map_fit_keeps_the_fits_names():
    fit = imputed().fit(prior=True)
    resampled = fit.bootstrap(25)
    assert list(resampled.summary().index) == list(fit.params.index)
    assert resampled.turnout().std_error == pytest.approx(fit.turnout().std_error, rel=4 / 50**0.5)
