import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.discrete_model import MNLogit

import electmodels as em
from tests.choice.surveys import PARTIES, TRAITS, long_form, long_model, model_of, probabilities


def shares(table, fit):
    return probabilities(table, fit.coefficients).mean(axis=0)


def test_new_voters_need_no_vote(survey, fit):
    new = survey.drop(columns="vote").iloc[[7, 3]]
    predicted = fit.predict(new)
    np.testing.assert_allclose(predicted, probabilities(new, fit.coefficients))
    assert (list(predicted.index), list(predicted.columns)) == ([7, 3], PARTIES)
    rows = long_form(survey).query("id in (3, 7) and party != 'Green'").drop(columns="chosen")
    without = predicted.assign(Green=0.0).loc[[3, 7]]
    expected = without.div(without.sum(axis=1), axis=0)
    np.testing.assert_allclose(fit.predict(em.Choices.from_long(rows, "id", "party")), expected)
    np.testing.assert_allclose(long_model(long_form(survey)).fit().predict(rows), expected)


def test_new_voters_with_gaps_are_counted(survey, fit):
    with pytest.warns(em.DataWarning, match="1 with a missing age"):
        assert list(fit.predict(survey.iloc[:3].assign(age=[1, None, 2])).index) == [0, 2]


def test_what_the_fit_never_saw_is_an_error(survey, fit):
    table = survey.assign(female=survey["female"].map({0: "man", 1: "woman"}))
    with pytest.raises(em.InputError, match=r"never saw.*other"):
        model_of(table).fit().predict(table.assign(female="other"))
    rows = long_form(survey).replace({"party": {"Green": "Pirates"}})
    with pytest.raises(em.InputError, match="never saw: 'Pirates'"):
        fit.predict(em.Choices.from_long(rows, "id", "party"))
    with pytest.raises(em.InputError, match="Unknown column 'age'"):
        fit.predict(survey.drop(columns="age"))


def test_shares_match_the_sample_and_follow_a_scenario(survey, fit):
    now = fit.vote_shares()
    observed = survey["vote"].value_counts(normalize=True)[PARTIES]
    np.testing.assert_allclose(now["estimate"], observed, atol=1e-6)
    chances = fit.predict()
    spread = np.sqrt((chances * (1 - chances)).sum()) / len(survey)
    np.testing.assert_allclose(now["std_error"], spread, rtol=0.1)

    with pytest.warns(em.DataWarning, match="stopped at zero for 3%"):
        scenario = fit.vote_shares(values={"union": 1}, shifts={"taxes": {"left": 0.5}})
    nearer = (survey["taxes_Left"] + 0.5).clip(upper=0)
    expected = shares(survey.assign(union=1, taxes_Left=nearer), fit)
    np.testing.assert_allclose(scenario["estimate"], expected)
    np.testing.assert_allclose(scenario["change"], expected - now["estimate"], atol=1e-12)
    assert 0 < scenario.loc["Left", "change_lower"] < scenario.loc["Left", "change_upper"]

    rest = chances.assign(Green=0.0)
    expected = rest.div(rest.sum(axis=1), axis=0).mean()
    np.testing.assert_allclose(fit.vote_shares(without="Green")["estimate"], expected)


def test_large_samples_get_the_same_intervals_by_linearisation(fit, monkeypatch):
    exact = fit.vote_shares(shifts={"age": 1})
    monkeypatch.setattr("electmodels.models.choice._answers._LINEAR_FROM", 0)
    linear = fit.vote_shares(shifts={"age": 1})
    np.testing.assert_allclose(linear["estimate"], exact["estimate"])
    np.testing.assert_allclose(linear["std_error"], exact["std_error"], rtol=0.1)


def test_marginal_effects_agree_with_statsmodels(survey):
    effects = model_of(survey, specific=None, reference="Left").fit().marginal_effects("age")
    design = np.column_stack([np.ones(len(survey)), survey[TRAITS]])
    peer = MNLogit(pd.Categorical(survey["vote"], PARTIES).codes, design).fit(disp=0).get_margeff()
    np.testing.assert_allclose(effects["estimate"], peer.margeff[0], atol=1e-6)
    np.testing.assert_allclose(effects["std_error"], peer.margeff_se[0], rtol=0.1)


def test_marginal_effects_pass_through_interactions_and_categories(survey):
    table = survey.assign(degree=survey["degree"].map({0: "none", 1: "some"}))
    fit = model_of(table, voter="degree + I(age > 0)", specific="taxes * union + climate").fit()
    effects = fit.marginal_effects(["taxes", "union", "degree", "age"])
    assert effects["change"].unique().tolist() == ["slope", "0 to 1", "none to some", "plus 1"]

    def change(before, after):
        return (
            fit.predict(table.assign(**after)).mean() - fit.predict(table.assign(**before)).mean()
        )

    for name, before, after in [
        ("union", 0, 1),
        ("degree", "none", "some"),
        ("age", table["age"], table["age"] + 1),
    ]:
        expected = change({name: before}, {name: after})
        np.testing.assert_allclose(effects.loc[name, "estimate"], expected, atol=1e-10)
    chances, alpha = fit.predict(), fit.coefficients
    slopes = alpha.loc["taxes"].to_numpy() + np.outer(table["union"], alpha.loc["taxes:union"])
    expected = (chances * (1 - chances) * slopes).mean()
    np.testing.assert_allclose(effects.loc["taxes", "estimate"], expected, rtol=1e-5)


def test_odds_ratios_are_exponentiated_contrasts(survey, fit):
    ratios = fit.odds_ratios("Right", level=0.9)
    relative = np.exp(model_of(survey, reference="Right").fit().summary(0.9))
    for term, against in (("union", "Right"), ("taxes", "any other")):
        row, columns = ratios.loc[(term, "Left")], ["estimate", "lower", "upper"]
        assert row[columns].tolist() == pytest.approx(
            relative.loc[f"{term}[Left]", columns].tolist(), rel=1e-4
        )
        assert row["against"] == against


def test_a_penalised_fit_has_intervals_only_once_bootstrapped(path, bootstrapped):
    assert list(path.select("bic").vote_shares()) == ["estimate"]
    assert list(path.select("bic").odds_ratios()) == ["estimate", "against"]
    for table in (bootstrapped.vote_shares(), bootstrapped.marginal_effects("union")):
        assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": {"height": 1}}, "Unknown variable of this model"),
        ({"values": {"union": "yes"}}, "Cannot set 'union'"),
        ({"shifts": {"age": np.nan}}, "Cannot shift 'age'"),
        ({"values": {"union": {"Left": 1}}}, "must be the same in all of a voter's rows"),
        ({"shifts": {"taxes": {"Pirates": 1}}}, "Unknown party"),
        ({"without": PARTIES}, "leaves no party"),
        ({"values": ["union"]}, "must be a dict"),
        ({"level": 95}, "level"),
    ],
)
def test_a_bad_scenario_is_explained(fit, options, message):
    with pytest.raises(em.InputError, match=message):
        fit.vote_shares(**options)
