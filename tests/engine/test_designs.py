"""Survey designs, against R's conventions and against what repeated samples really do."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import electmodels as em
from electmodels.data._designs import read_design
from studies.design_calibration import choices, clustered_survey, strategic
from tests.helpers import reloaded

NO_DESIGN = {"cluster": None, "strata": None, "replicates": None}


def as_choice(table, **design):
    voters = em.Choices.from_wide(table, "high", ["no", "yes"], **design)
    return em.VoteChoice(voters, voter="ell + meals + mobility", reference="no")


def as_turnout(table, **design):
    formula = "high ~ ell + meals + mobility"
    return em.MisreportedTurnout(table, formula, overreport=None, link="logit", **design)


@pytest.mark.parametrize("model", [as_choice, as_turnout])
@pytest.mark.parametrize(
    ("options", "errors"),
    [
        ({}, [0.47183, 0.033634, 0.014602, 0.014788]),
        ({"cluster": "cluster"}, [0.49496, 0.031824, 0.014385, 0.015373]),
        ({"strata": "stratum"}, [0.43944, 0.033637, 0.014331, 0.014837]),
        ({"cluster": "cluster", "strata": "stratum"}, [0.4724, 0.032419, 0.014284, 0.015463]),
    ],
)
def test_standard_errors_match_the_survey_package(real_table, model, options, errors):
    fit = model(real_table("surveys/api_stratified.csv"), weights="weight", **options).fit()
    np.testing.assert_allclose(fit.std_errors, errors, rtol=1e-4)


def jackknife(strata, clusters):
    for cluster in np.unique(clusters):
        own = strata == strata[clusters == cluster][0]
        size = len(np.unique(clusters[own]))
        yield np.where(own, (clusters != cluster) * size / (size - 1), 1)


def halves(spread):
    def replicates(strata, clusters):
        return 1 + spread * hadamard(64)[:, 1 + strata] * (2 * (clusters % 2) - 1)

    return replicates


@pytest.mark.parametrize("whole", [True, False], ids=["weights", "multiples"])
@pytest.mark.parametrize(
    ("scheme", "strata"),
    [
        (jackknife, np.zeros(80, int)),
        (jackknife, np.repeat([0, 1, 2], [2, 8, 70])),
        (halves(1), np.arange(80) // 2),
        (halves(0.5), np.arange(80) // 2),
    ],
    ids=["JK1", "JKn", "BRR", "Fay"],
)
def test_replicate_weights_give_the_variance_of_their_design(scheme, strata, whole):
    rng, clusters = np.random.default_rng(0), np.arange(400) // 5
    weights, values = rng.uniform(100, 300, 400), rng.normal(size=(1, 400))
    values -= values.mean()  # as scores do
    table = pd.DataFrame(np.transpose(list(scheme(strata[clusters], clusters))))
    table = table.mul(weights if whole else 1, axis=0).add_prefix("w")
    replicated = read_design(table, weights, **NO_DESIGN | {"replicates": list(table)})
    labels = pd.DataFrame({"psu": clusters, "stratum": strata[clusters]})
    drawn = read_design(labels, weights, cluster="psu", strata="stratum", replicates=None)
    np.testing.assert_allclose(*(each.covariance_of_total(values) for each in (replicated, drawn)))


def test_resamples_have_the_designs_variance_and_folds_keep_clusters_whole():
    rng = np.random.default_rng(0)
    labels = pd.DataFrame({"psu": np.arange(400) // 5 % 4, "stratum": np.arange(400) // 20})
    design = read_design(labels, np.ones(400), cluster="psu", strata="stratum", replicates=None)
    values = rng.normal(size=400) + rng.normal(size=80).repeat(5) + labels["stratum"].to_numpy()
    totals = design.resampled_counts(rng, 4000) @ values
    expected = design.covariance_of_total(values[None]).item()
    assert totals.var() == pytest.approx(expected, rel=4 * np.sqrt(2 / 4000))
    folds = design.folds(rng, 4).reshape(20, 4, 5)
    assert (np.ptp(folds, axis=2) == 0).all()
    assert (np.sort(folds[:, :, 0]) == np.arange(4)).all()


def test_a_lonely_cluster_and_too_few_clusters_are_named():
    table = pd.DataFrame({"psu": [1, 2, 3, 1], "region": ["North"] * 3 + ["Isles"]})
    design = read_design(table, np.ones(4), cluster="psu", strata="region", replicates=None)
    lonely, few = map(str, design.warnings)
    assert "'Isles' of 'region' has one cluster" in lonely
    assert "only 3 clusters" in few


def test_a_design_carries_through_a_fit_its_groups_and_its_posterior(tmp_path):
    table = clustered_survey(0)
    model = strategic(table, cluster="psu", strata="stratum")
    fit, naive = reloaded(model.fit(), tmp_path), strategic(table).fit()
    np.testing.assert_allclose(fit.design_effects, (fit.std_errors / naive.std_errors) ** 2)
    assert fit.design_effects.max() > 2
    resampled = fit.bootstrap(200).std_errors
    np.testing.assert_allclose(resampled, fit.std_errors, rtol=4 / np.sqrt(2 * 200))
    posterior = model.sample(chains=2, draws=500).summary()
    np.testing.assert_allclose(
        posterior["sd"], fit.std_errors, rtol=4 / posterior["ess_tail"].min() ** 0.5
    )

    # A subgroup's estimate is that of all rows with the others' weights all but zero.
    part = model.fit_by("woman")[1]
    table["weight"] = np.where(table["woman"] == 1, 1, 1e-12)
    faint = strategic(table, cluster="psu", strata="stratum", weights="weight").fit()
    np.testing.assert_allclose(part.std_errors, faint.std_errors, rtol=1e-4)


def test_the_likelihood_ratio_test_is_unmoved_by_copies_within_clusters():
    table = clustered_survey(0)[::3].reset_index(drop=True)
    table = table.assign(high=table["reported"], person=table.index)

    def tested(table, **design):
        full, fewer = (
            em.MisreportedTurnout(table, f"high ~ {terms}", overreport=None, **design).fit()
            for terms in ("woman + income", "income")
        )
        return full.lr_test(fewer), full.wald_test("woman")

    once, wald = tested(table, cluster="person")
    thrice, _ = tested(table.loc[table.index.repeat(3)], cluster="person")
    assert thrice["deviance"] == pytest.approx(3 * once["deviance"], rel=1e-5)
    assert thrice["design_effect"] == pytest.approx(3, rel=0.1)
    assert thrice["chi2"] == pytest.approx(once["chi2"], rel=1e-4)
    assert once["chi2"] == pytest.approx(wald["chi2"], rel=0.05)


def test_one_effect_for_all_parties_is_tested_as_the_same_model_with_two_terms_fewer():
    table = clustered_survey(0)
    voters = choices(table, cluster="psu", strata="stratum")
    shared = em.VoteChoice(voters, generic="feeling").fit()
    own = em.VoteChoice(voters, specific="feeling").fit()
    extras = [f"I(feeling * (alternative == '{party}'))" for party in ("Left", "Right")]
    spelt_out = em.VoteChoice(voters, generic=" + ".join(["feeling", *extras])).fit()
    np.testing.assert_allclose(own.lr_test(shared), spelt_out.lr_test(shared), rtol=1e-4)
