import jax
import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.discrete_model import Logit, MNLogit

import electmodels as em
from tests.choice.surveys import (
    ISSUES,
    PARTIES,
    TRAITS,
    choices_of,
    long_form,
    long_model,
    model_of,
    probabilities,
    values_of,
    votes_of,
)
from tests.helpers import quietly


@pytest.fixture(scope="module")
def ragged(survey):
    """Long data in which a fifth of the parties that were not chosen are not on offer."""
    rows = long_form(survey)
    return rows[rows["chosen"] | (np.random.default_rng(0).random(len(rows)) > 0.2)]


@pytest.mark.parametrize("robust", [False, True])
def test_voter_terms_agree_with_statsmodels(survey, robust):
    fit = model_of(survey, specific=None, reference="Left").fit(robust=robust)
    design = np.column_stack([np.ones(len(survey)), survey[TRAITS]])
    votes = pd.Categorical(survey["vote"], PARTIES).codes
    peer = MNLogit(votes, design).fit(disp=0, cov_type="HC0" if robust else "nonrobust")
    np.testing.assert_allclose(fit.params, peer.params.ravel(), atol=1e-5)
    np.testing.assert_allclose(fit.std_errors, peer.bse.ravel(), rtol=1e-4)
    np.testing.assert_allclose(fit.summary()["p_value"], peer.pvalues.ravel(), atol=1e-4)
    assert (fit.aic, fit.bic) == pytest.approx((peer.aic, peer.bic))


def test_all_kinds_of_term_on_unequal_choice_sets_agree_with_statsmodels(ragged):
    fit = long_model(ragged, specific="taxes", generic="climate", reference="Right").fit()
    rows = ragged.assign(intercept=1.0)

    def column(label):
        term, _, party = label.removesuffix("]").partition("[")
        return rows[term] * (rows["party"] == party) if party else rows[term]

    design = np.column_stack([column(label) for label in fit.params.index]).astype(float)
    with pytest.warns(UserWarning, match="no within-group variance"):  # voters with one party
        peer = ConditionalLogit(rows["chosen"].to_numpy(int), design, groups=rows["id"].to_numpy())
    assert peer.loglike(fit.params.to_numpy()) == pytest.approx(fit.loglik)
    assert np.abs(peer.score(fit.params.to_numpy())).max() < 1e-3
    expected = np.sqrt(np.diag(np.linalg.inv(-peer.hessian(fit.params.to_numpy()))))
    np.testing.assert_allclose(fit.std_errors, expected, rtol=1e-3)
    assert fit.coefficients.loc["climate"].nunique() == 1


def test_two_parties_are_a_binary_logit(survey):
    table = survey[survey["vote"].isin(["Left", "Right"])]
    model = em.VoteChoice(em.Choices.from_wide(table, "vote"), "age + union")
    design = np.column_stack([np.ones(len(table)), table[["age", "union"]]])
    peer = Logit((table["vote"] == "Right").to_numpy(), design).fit(disp=0)
    np.testing.assert_allclose(model.fit().coefficients["Right"], peer.params / 2, atol=1e-5)
    path = model.lasso()
    assert path.summary()["df"].iloc[[0, -1]].tolist() == [1, 3]


def test_constraints_only_shift_the_voter_terms(survey, fit):
    assert np.abs(fit.coefficients.iloc[:5].sum(axis=1)).max() < 1e-12
    relative = model_of(survey, reference="green ").fit()
    expected = fit.coefficients
    expected.iloc[:5] = expected.iloc[:5].sub(expected["Green"].iloc[:5], axis=0)
    pd.testing.assert_frame_equal(relative.coefficients, expected, atol=1e-5)
    assert relative.df == fit.df == 23
    pd.testing.assert_frame_equal(relative.odds_ratios(), fit.odds_ratios("Green"), rtol=1e-4)
    pd.testing.assert_series_equal(model_of(survey, constraint="none").fit().params, fit.params)


def test_order_ids_and_layout_do_not_matter(survey, fit, path):
    rows = long_form(survey).sample(frac=1, random_state=0)
    for ids in (rows["id"] * 17 + 1000, "voter " + rows["id"].astype(str)):
        model = long_model(rows.assign(id=ids))
        pd.testing.assert_series_equal(model.fit().params, fit.params, atol=1e-8)
        np.testing.assert_allclose(model.lasso(n_lambdas=20).params, path.params, atol=1e-5)


def test_units_and_origins_do_not_matter(survey, fit):
    rescaled = model_of(survey.assign(age=1e7 + 1e4 * survey["age"])).fit()
    assert rescaled.loglik == pytest.approx(fit.loglik)
    np.testing.assert_allclose(rescaled.coefficients.loc["age"] * 1e4, fit.coefficients.loc["age"])


def test_weights_act_as_copies_and_bring_robust_errors(survey):
    table = survey.iloc[:320].assign(weight=np.resize([100, 200], 320))
    copies = table.loc[table.index.repeat(table["weight"] // 100)]
    weighted = model_of(table, weights="weight")
    fit = weighted.fit()
    pd.testing.assert_series_equal(fit.params, model_of(copies).fit().params, atol=1e-5)
    np.testing.assert_allclose(
        weighted.lasso([4.0], adaptive=False).params,
        model_of(copies).lasso([4.0 * 1.5], adaptive=False).params,
        atol=1e-4,
    )

    relative = model_of(table, weights="weight", reference="Left").fit()
    coefficients, weights = relative.coefficients, table["weight"].to_numpy()
    values, chances = values_of(table, coefficients), probabilities(table, coefficients)
    free = (coefficients != 0).to_numpy()
    scores = (values * (votes_of(table, coefficients) - chances)[:, None])[:, free] * weights[
        :, None
    ]
    spread = chances[:, :, None] * (np.eye(4) - chances[:, None])
    information = np.einsum("n,nsj,njk,ntk->sjtk", weights, values, spread, values)[free][:, free]
    bread = np.linalg.inv(information)
    sandwich = bread @ scores.T @ scores @ bread * 320 / 319
    np.testing.assert_allclose(relative.covariance, sandwich, atol=1e-7)


def test_copies_within_a_cluster_add_no_information(survey):
    once = survey.iloc[:250]
    twice = pd.concat([once.assign(home=once.index)] * 2, ignore_index=True)
    model = em.VoteChoice(choices_of(twice, cluster="home"), " + ".join(TRAITS), " + ".join(ISSUES))
    fit, single = model.fit(), model_of(pd.concat([once] * 2)).fit(robust=True)
    np.testing.assert_allclose(fit.std_errors, single.std_errors * (500 / 249) ** 0.5, rtol=1e-6)
    plain = model.fit(robust=False).std_errors
    np.testing.assert_allclose(fit.summary()["design_effect"], (fit.std_errors / plain) ** 2)
    path = model.lasso([0.0], adaptive=False)
    for result in (fit, path.at(0.0)):  # resampled voters would give 0.71
        with quietly():  # a few resamples of so small a survey are separated
            ratios = result.bootstrap(200).std_errors / fit.std_errors
        assert ratios.median() == pytest.approx(1.05, abs=0.15)
    # With a voter's copy in the fold's own sample, the held-out deviance would be below AIC.
    assert path.cross_validate().summary()["cv"].iloc[0] > fit.aic + 23


def test_interactions_put_their_voter_variables_among_the_voter_terms(survey):
    model = model_of(survey, voter="union", specific="taxes * (union + age)", generic="climate")
    terms = ["intercept", "union", "age", "taxes", "taxes:union", "taxes:age", "climate"]
    fit = model.fit()
    assert list(fit.coefficients.index) == terms
    assert fit.issues == tuple(terms[3:])
    np.testing.assert_allclose(fit.predict(), probabilities(survey, fit.coefficients))


def test_a_model_can_do_without_intercepts(survey):
    model = model_of(survey, voter="0 + " + " + ".join(TRAITS))
    fit = model.fit()
    assert (fit.coefficients.loc["intercept"] == 0).all()
    assert fit.df == 20
    residuals = votes_of(survey, fit.coefficients) - probabilities(survey, fit.coefficients)
    scores = (values_of(survey, fit.coefficients) * residuals[:, None]).sum(axis=0)
    assert np.abs(scores[1:]).max() < 1e-3 < np.abs(scores[0]).max()
    steps = model.lasso().summary()
    assert steps["df"].iloc[0] == 0
    assert steps["loglik"].iloc[[0, -1]].tolist() == pytest.approx(
        [-500 * np.log(4), fit.loglik], abs=0.05
    )


@pytest.mark.parametrize(
    ("female", "message", "unknown"),
    [
        (lambda table: 0.1, "'female' is constant", ["female"]),
        (lambda table: 2 * table["union"], "'union', 'female' are collinear", ["union", "female"]),
    ],
)
def test_redundant_columns_are_named_and_the_lasso_still_works(survey, female, message, unknown):
    model = model_of(survey.assign(female=female))
    with pytest.warns(em.IdentificationWarning, match=message):
        fit = model.fit()
    assert fit.df == 20
    lost = fit.std_errors.index[fit.std_errors.isna()]
    assert list(lost) == [f"{term}[{party}]" for term in unknown for party in PARTIES]
    for options in ({}, {"adaptive": False}, {"penalty": "group"}):
        with pytest.warns(em.IdentificationWarning, match=message):
            steps = model.lasso(**options).summary()
        assert steps["converged"].all()
        assert steps["loglik"].iloc[-1] == pytest.approx(fit.loglik, abs=0.1)


def test_separation_is_named_and_a_prior_or_penalty_cures_it(survey):
    model = model_of(survey.assign(female=survey["female"] * (survey["vote"] != "Green")))
    with pytest.warns(em.SeparationWarning, match="no finite estimate of 'female'"):
        fit = model.fit()
    assert not fit.converged
    assert fit.std_errors.isna().sum() == 4
    assert fit.vote_shares().notna().all(axis=None)
    assert model.fit(prior=True).std_errors.max() < 1
    with pytest.warns(em.SeparationWarning, match="light ridge"):
        best = model.lasso().select("aic")
    assert best.converged
    assert -8 < best.params["female[Green]"] < -1


def test_a_party_that_nobody_chose_is_named(survey):
    model = model_of(survey[survey["vote"] != "Green"])
    for run in (model.fit, model.lasso, lambda: model.lasso(adaptive=False)):
        with pytest.warns(em.SeparationWarning, match="no voter chose 'Green'"):
            result = run()
    assert result.summary()["converged"].all()
    assert result.select("aic").predict()["Green"].max() < 1e-4


def test_a_party_that_nobody_could_choose_is_left_out(survey):
    table = survey[survey["vote"].isin(["Left", "Right"])]
    stood = {"Left": 1, "Green": 0, "Centre": 0, "Right": 1}
    with pytest.warns(em.DataWarning, match="No voter could choose 'Green', 'Centre'"):
        model = em.VoteChoice(choices_of(table, available=stood), "age + union")
    assert list(model.fit().coefficients) == ["Left", "Right"]


def test_missing_values_are_left_out_and_counted(survey):
    table = survey.assign(unused=np.nan)
    table.loc[:4, "age"] = table.loc[3:7, "taxes_Left"] = table.loc[[20], "vote"] = np.nan
    with pytest.warns(em.DataWarning, match="Left out 9 of the voters"):
        fit = model_of(table).fit()
    assert fit.dropped == {"a missing vote": 1, "a missing age": 5, "a missing taxes": 3}
    assert fit.loglik == pytest.approx(model_of(table.drop(columns="unused").dropna()).fit().loglik)


def test_each_group_gets_the_fit_it_would_get_alone(survey):
    table = pd.concat([survey.iloc[:300].assign(wave="a"), survey.iloc[200:].assign(wave="b")])
    fits = model_of(table).fit_by("wave")
    pd.testing.assert_series_equal(fits["b"].params, model_of(survey.iloc[200:]).fit().params)
    assert fits.summary()["n_obs"].tolist() == [300, 300]


def test_voters_in_many_blocks_give_the_same_fit(survey, fit, path, monkeypatch):
    monkeypatch.setattr("electmodels.engine._path_solver._PARALLEL_FROM", 1000)
    model = model_of(pd.concat([survey] * 5))
    pd.testing.assert_series_equal(model.fit().std_errors, fit.std_errors / 5**0.5, rtol=1e-5)
    longer = model.lasso([*(5 * path.lambdas), 1e-3])
    np.testing.assert_allclose(longer.params.iloc[:-1], path.params, atol=1e-4)


def test_a_second_fit_compiles_nothing(survey, fit, path, compilations):
    with quietly():
        other = model_of(survey.iloc[:400])
        other.fit(), other.lasso(), other.lasso([1.0], penalty="ridge")
    assert compilations == []
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"voter": "taxes"}, "varies for voter 0.*'specific' or 'generic'"),
        ({"voter": "agee"}, "Did you mean 'age'"),
        ({"generic": ISSUES[0]}, "both specific and generic"),
        ({"reference": "Pirates"}, "Unknown party"),
        ({"constraint": "Left"}, "reference='Left'"),
        ({"constraint": "none", "reference": "Left"}, "not both"),
        ({"voter": "0", "specific": None}, "no terms"),
        ({"voter": ["age"]}, "must be text"),
    ],
)
def test_a_bad_model_is_explained(survey, options, message):
    with pytest.raises(em.InputError, match=message):
        model_of(survey, **options)


def test_misuse_is_explained(survey, model):
    with pytest.raises(em.InputError, match="needs Choices"):
        em.VoteChoice(survey)
    with pytest.raises(em.InputError, match="no votes to fit"):
        em.VoteChoice(em.Choices.from_wide(survey, alternatives=PARTIES), "age").fit()
    with pytest.raises(em.InputError, match="True or False"):
        model.fit(prior="horseshoe")
    with pytest.raises(em.InputError, match="more than one party"):
        long_model(long_form(survey).query("chosen"))
