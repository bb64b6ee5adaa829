"""Stated reasons, Alvarez-Nagler and the likelihood-ratio tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import electmodels as em
from tests.helpers import reloaded


def choices_of(table, **options):
    return em.Choices.from_long(table, "voter", "party", "chosen", **options)


def conditional_logit(table, x):
    voter, chosen = table["voter"].to_numpy(), table["chosen"].to_numpy()

    def loss(params):
        appeal = np.exp(x @ params)
        chances = appeal / np.bincount(voter, appeal)[voter]
        return -chosen @ np.log(chances), (chances - chosen) @ x

    return minimize(loss, np.zeros(x.shape[1]), jac=True, tol=1e-8)


@pytest.fixture
def answers():
    rows = [("A", "best", None)] * 14 + [("A", "tactical", " b ")] * 2
    rows += [("B", "No chance", "Pirates"), ("B", "tactical", "B"), ("B", "tactical", None)]
    rows += [("B", "best", "A")]
    return pd.DataFrame(rows, columns=["vote", "reason", "preferred"])


def stated(answers, weights=None, **options):
    options = {"tactical": ["tactical", "no chance"], "preferred": "preferred"} | options
    choices = em.Choices.from_wide(answers, "vote", weights=weights)
    return em.strategic.stated_reasons(choices, "reason", **options)


def test_stated_reasons_have_clopper_pearson_intervals(answers, tmp_path):
    result = reloaded(stated(answers), tmp_path)
    for kind, count in (("raw", 5), ("corrected", 3)):
        row = result.summary(level=0.9).loc[kind, ["estimate", "lower", "upper"]]
        np.testing.assert_allclose(
            row, [count / 20, *stats.binomtest(count, 20).proportion_ci(0.9)]
        )
    assert result.strategic_share().estimate == pytest.approx(0.15)
    counts = 20 * result.flows()["estimate"].unstack()
    np.testing.assert_allclose(
        counts.loc[["A", "B", "Pirates"], ["A", "B"]], [[14, 0], [2, 3], [0, 1]]
    )
    deserters = result.flows(among="preference").loc[("B", "A"), ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(deserters, [0.4, *stats.binomtest(2, 5).proportion_ci()])
    assert result.flows().notna().all(axis=None)


def test_weighted_reasons_use_the_effective_sample(answers):
    weights = np.where(answers["reason"] == "best", 1.0, 3.0)
    raw = stated(answers.assign(weight=weights), "weight", preferred=None).strategic_share()
    assert raw.estimate == pytest.approx(0.5)
    assert raw.lower == pytest.approx(stats.beta.ppf(0.025, 7.5, 8.5))


def test_stated_reasons_refuse_what_they_cannot_read(answers):
    with pytest.raises(em.InputError, match="Did you mean 'tactical'"):
        stated(answers, tactical=["tacticle"])
    with pytest.raises(em.InputError, match="'reason' must hold"):
        stated(answers, tactical=None)
    with pytest.raises(em.InputError, match="names none of the parties"):
        stated(answers.assign(preferred=3))
    with pytest.raises(em.InputError, match="preferred="):
        stated(answers, preferred=None).flows()
    with pytest.warns(em.DataWarning, match="1 with a missing reason"):
        stated(answers.assign(reason=answers["reason"].mask(answers.index == 0)))


@pytest.fixture(scope="module")
def keen(model, fit):
    """Voters with weak preferences, most of whom are in the strategic mode."""
    return model.simulate(params={**fit.params, "distance": -0.7, "mode intercept": 2})


@pytest.fixture(scope="module")
def rival(keen):
    return em.strategic.alvarez_nagler(
        choices_of(keen), "distance", shares="share", district="district"
    )


def test_alvarez_nagler_counts_changed_predictions(keen, rival, tmp_path):
    table, rival = keen, reloaded(rival, tmp_path)
    x = table[["distance", "party_distance", "party_closeness"]]
    x = x.assign(product=x["party_distance"] * x["party_closeness"]).to_numpy()
    np.testing.assert_allclose(rival.params, conditional_logit(table, x).x, atol=1e-3)

    utilities = pd.DataFrame({"before": x[:, 0] * rival.params.iloc[0], "after": x @ rival.params})
    places = (
        utilities.groupby(table["voter"]).rank(ascending=False).join(table[["voter", "viable"]])
    )
    favourites = places.query("before == 1").set_index("voter")
    assert rival.strategic_share().estimate == pytest.approx(np.mean(favourites["after"] > 1))
    trailing = np.mean(favourites.query("not viable")["after"] > 1)
    assert rival.strategic_share(among="trailing").estimate == pytest.approx(trailing)
    falls = favourites["after"] >= 3
    rises = places.query("after == 1").set_index("voter")["before"] >= 3
    assert falls.sum() > 0
    assert rival.reversals()["voters"].tolist() == [falls.sum(), rises.sum(), (falls & rises).sum()]


def test_plots_show_the_methods_side_by_side(table, fit, rival):
    reasons = em.strategic.stated_reasons(
        choices_of(table), "strategic", preferred="sincere_choice"
    )
    labels = fit.plot(against=[reasons, rival]).axes[0].get_yticklabels()
    assert [label.get_text() for label in labels][-2:] == [
        "Stated reasons, corrected",
        "Alvarez-Nagler",
    ]
    legend = fit.plot_flows(against=[reasons]).axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["Mixture", "Stated reasons"]


def test_predictor_tests_compare_nested_conditional_logits(table, model, fit, tmp_path):
    tests = model.predictor_tests({"Feeling": "feeling", "Distance": "distance"})
    summary = reloaded(tests, tmp_path).summary()
    feeling, both, distance = (
        2 * conditional_logit(table, table[columns].to_numpy()).fun
        for columns in (["feeling"], ["feeling", "distance"], ["distance"])
    )
    null = 2 * np.log(table.groupby("voter").size()).sum()
    np.testing.assert_allclose(summary["deviance"], [null, feeling, both, both, distance, null])
    assert (len(table) - 1000 - summary["resid_df"]).tolist() == [0, 1, 2, 2, 1, 0]
    assert summary.loc["drop"].index.tolist() == [
        "full",
        "without Feeling",
        "also without Distance",
    ]
    p_value = summary.loc[("drop", "without Feeling"), "p_value"]
    assert p_value == pytest.approx(stats.chi2.sf(distance - both, 1))
    share = summary.loc[("drop", "full"), "strategic_share"]
    assert share == pytest.approx(fit.strategic_share().estimate)
    assert len(tests.plot().axes[0].get_yticklabels()) == 6

    mixtures = model.predictor_tests(["feeling"], baseline="distance", likelihood="mixture")
    assert mixtures.summary()["deviance"].iloc[1] == pytest.approx(-2 * fit.loglik)
