"""Clusters, strata and replicate weights."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import electmodels as em
from tests.helpers import reloaded
from tests.turnout.cases import basic_fit, corrected, tables

COPIES = 4


def copied(table):
    """Each cluster is one person four times, which says no more than once."""
    once = table[:500].assign(psu=np.arange(500), half=np.arange(500) % 2)
    return once, pd.concat([once] * COPIES, ignore_index=True)


@pytest.fixture(scope="module")
def pair():
    (survey, surveys), (validation, validations) = map(copied, tables())
    return corrected(survey, validation, cluster="psu"), corrected(
        surveys, validations, cluster="psu"
    )


def test_clustered_errors_are_those_of_statsmodels():
    survey = tables()[0].assign(psu=np.arange(2000) // 20)
    model = corrected(survey, cluster="psu").uncorrected()
    terms = sm.add_constant(survey[["age", "education", "minority"]])
    options = {"groups": survey["psu"], "use_correction": False}
    peer = sm.Probit(survey["reported"], terms).fit(disp=0, cov_type="cluster", cov_kwds=options)
    np.testing.assert_allclose(model.fit().std_errors, peer.bse * np.sqrt(100 / 99), rtol=1e-4)


@pytest.mark.slow
def test_copies_within_clusters_of_both_samples_narrow_nothing(pair, tmp_path):
    once, often = pair[0].fit(), reloaded(pair[1].fit(), tmp_path)
    np.testing.assert_allclose(often.std_errors, once.std_errors, rtol=1e-4)
    np.testing.assert_allclose(often.design_effects, COPIES * once.design_effects, rtol=1e-4)
    assert often.turnout().std_error == pytest.approx(once.turnout().std_error, rel=1e-4)
    by_half = [fit.turnout("half")["std_error"] for fit in (once, often)]
    np.testing.assert_allclose(*by_half, rtol=0.05)
    groups = [model.fit_by("half")[0].std_errors for model in pair]
    np.testing.assert_allclose(*groups, rtol=1e-4)


def test_a_plain_models_turnout_has_the_error_of_a_clustered_mean():
    survey = tables()[0].sort_values("age").assign(psu=np.arange(2000) // 20)
    fit = em.MisreportedTurnout(survey, "reported ~ age", overreport=None, cluster="psu").fit()
    expected = survey.groupby("psu")["reported"].mean().sem()
    assert fit.turnout().std_error == pytest.approx(expected, rel=0.1)


def test_a_jackknife_equals_its_clusters_and_a_validation_sample_needs_no_design():
    psu = np.arange(2000) // 50
    replicates = {f"w{n}": (psu != n) * 40 / 39 for n in range(40)}
    survey = tables()[0].assign(psu=psu, **replicates)
    fits = [
        corrected(survey, **d).fit() for d in ({"cluster": "psu"}, {"replicates": [*replicates]})
    ]
    np.testing.assert_allclose(fits[0].std_errors, fits[1].std_errors, rtol=1e-6)
    np.testing.assert_allclose(fits[0].params, basic_fit().params, atol=1e-6)
    with pytest.raises(em.InputError, match=r"In the survey: .*'pus'"):
        corrected(survey, cluster="pus")


@pytest.mark.slow
def test_posteriors_and_resamples_have_the_designs_spread(pair):
    fit = pair[1].fit(prior=True)
    np.testing.assert_allclose(pair[1].sample(chains=2).summary()["sd"], fit.std_errors, rtol=0.12)
    once, often = (model.fit().bootstrap(25).std_errors for model in pair)
    np.testing.assert_allclose(often, once, rtol=0.01)


@pytest.mark.slow
def test_a_design_does_not_narrow_random_intercepts():
    rng, area = np.random.default_rng(0), np.arange(2000) // 50
    survey = pd.DataFrame(
        {"voted": rng.normal(0, 0.5, 40)[area] > rng.normal(size=2000), "area": area}
    )
    plain, clustered = (
        em.MisreportedTurnout(survey, "voted ~ (1 | area)", overreport=None, cluster=cluster)
        for cluster in (None, "area")
    )
    errors = clustered.fit().group_effects()["std_error"]
    assert (errors / plain.fit().group_effects()["std_error"]).between(0.999, 1.4).all()
    drawn = clustered.sample(chains=2, draws=1500).group_effects()["std_error"]
    np.testing.assert_allclose(drawn, errors, rtol=0.15)
