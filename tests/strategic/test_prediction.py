"""The verbs that all survey models share, for a model with a chance for each party."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color

import electmodels as em
from tests.helpers import reloaded


def by_hand(params, table):
    """Equation 1, by row of the long table."""
    appeal = np.exp(table[["distance", "feeling"]] @ params[:2])
    sincere, strategic = (
        part / part.groupby(table["voter"]).transform("sum")
        for part in (appeal, appeal * table["viable"])
    )
    mode = 1 / (1 + np.exp(-params["mode intercept"] - params["mode age"] * table["age"]))
    return (1 - mode) * sincere + mode * strategic


def shares(params, table):
    return by_hand(params, table).groupby(table["party"]).sum() / table["voter"].nunique()


def test_predictions_and_poststratified_shares_are_the_mixture(fit, table, tmp_path):
    new = table.drop(columns="chosen").assign(age=table["age"] + 10)
    expected = by_hand(fit.params, new).set_axis(pd.MultiIndex.from_frame(new[["voter", "party"]]))
    found = reloaded(fit, tmp_path).predict(new)
    np.testing.assert_allclose(found["estimate"], expected.reindex(found.index, fill_value=0))
    assert found["estimate"].between(found["lower"], found["upper"]).all()
    counted = (expected * new["weight"].to_numpy()).groupby("party").sum()
    np.testing.assert_allclose(fit.poststratify(new, "weight")["estimate"], counted / counted.sum())
    with pytest.raises(em.InputError, match="No party in the choice set is viable"):
        fit.predict(new.assign(viable=False))


def test_new_voters_get_their_viable_parties_from_shares(fit, table, build):
    ranked = build(table, viable=None, shares="share", district="district").fit()
    found = ranked.predict(table.drop(columns="viable"))
    pd.testing.assert_frame_equal(found, fit.predict(), atol=1e-6)


def test_a_posterior_predicts_what_its_scenarios_do(posterior, table):
    found = posterior.poststratify(table.assign(count=1))
    expected = posterior.counterfactual_shares("prior").loc["actual"]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_effects_change_a_trait_for_all_parties_and_an_attribute_for_one(fit, table):
    params, party = fit.params, table["party"].iloc[0]
    older = shares(params, table.assign(age=70)) - shares(params, table.assign(age=20))
    np.testing.assert_allclose(fit.comparison("age", values=(20, 70))["estimate"], older)
    table = table.assign(old=table["age"] > 50)
    effects = fit.marginal_effects("feeling", by="old", data=table)
    old = table[table["old"]]
    liked = old.assign(feeling=old["feeling"] + 1e-6 * (old["party"] == party))
    slope = (shares(params, liked) - shares(params, old))[party] / 1e-6
    assert effects.loc[("feeling", True, party), "estimate"] == pytest.approx(slope, rel=1e-4)
    assert effects.index.names == ["variable", "old", "party"]


def test_classification_and_calibration_count_the_votes(fit, table):
    chances = table.assign(chance=by_hand(fit.params, table))
    likeliest = chances.loc[chances.groupby("voter")["chance"].idxmax()]
    votes = table.loc[table["chosen"] == 1, "party"].to_numpy()
    found = fit.classification()
    np.testing.assert_allclose(found.iloc[:-1, :-1], pd.crosstab(votes, likeliest["party"].array))
    assert found.loc["total", "share_correct"] == pytest.approx(likeliest["chosen"].mean())

    bins = fit.calibration(5)
    own = chances[chances["party"] == votes[0]]
    expected = own.groupby(pd.qcut(own["chance"], 5), observed=True)[["chance", "chosen"]].mean()
    np.testing.assert_allclose(bins.loc[votes[0], ["predicted", "observed"]], expected)
    assert bins["predicted"].between(bins["lower"], bins["upper"]).mean() > 0.85


@pytest.mark.parametrize("plot", ["calibration", "flows", "counterfactuals", "effect"])
def test_plots_use_the_given_axes_and_party_colours(fit, table, plot):
    axes, colours = plt.subplots()[1], dict.fromkeys(table["party"], "gold")
    draw = getattr(fit, f"plot_{plot}")
    assert draw(*["age"] * (plot == "effect"), ax=axes, colours=colours) is axes.figure
    assert any(same_color(line.get_color(), "gold") for line in axes.get_lines())
    plt.close(axes.figure)
