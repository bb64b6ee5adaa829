"""Predictions for new rows, poststratification and curves."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import ndtr, softmax

import electmodels as em
from studies.turnout_small_areas import FORMULA, by_area, population
from tests.helpers import reloaded
from tests.turnout import cases
from tests.turnout.cases import basic_fit, corrected, tables

TERMS = ["age", "education", "minority"]


@pytest.fixture(scope="module")
def world():
    cells, survey = population(0)
    model = em.MisreportedTurnout(survey, FORMULA, truth="checked")
    return cells, survey, model, model.fit()


def test_predictions_of_a_plain_model_are_those_of_statsmodels():
    survey, new = tables()[0], tables(seed=1)[0][100:130]
    peer = sm.Probit(survey["reported"], sm.add_constant(survey[TERMS])).fit(disp=0)
    expected = peer.get_prediction(sm.add_constant(new[TERMS]))
    found = corrected().uncorrected().fit().predict(new.rename(columns=str.upper))
    assert found.index.equals(new.index)
    np.testing.assert_allclose(found["estimate"], expected.predicted, atol=1e-5)
    np.testing.assert_allclose(found["std_error"], expected.se, rtol=1e-3)


def test_predictions_for_the_survey_average_to_its_turnout():
    found, expected = (
        basic_fit().predict(tables()[0], by="minority"),
        basic_fit().turnout("minority"),
    )
    pd.testing.assert_frame_equal(found, expected.drop(columns="n"))


def assert_recovers(table):
    errors = table[["estimate", "raw"]].sub(table["truth"], axis=0).dropna() ** 2
    assert errors["estimate"].mean() ** 0.5 < errors["raw"].mean() ** 0.5 / 2
    covered = table["truth"].between(table["lower"], table["upper"])
    assert covered.mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(table))
    widths, is_new = table["upper"] - table["lower"], table["raw"].isna()
    assert widths[is_new].min() > widths[~is_new].max()


def test_poststratification_halves_the_raw_error_and_covers(world, tmp_path):
    cells, survey, _, fit = world
    table = by_area(reloaded(fit, tmp_path), cells, survey)
    assert_recovers(table)
    people = cells.groupby("area")["count"].sum()
    total = fit.poststratify(cells)
    assert total.estimate == pytest.approx(np.average(table["estimate"], weights=people), abs=2e-3)


@pytest.mark.slow
def test_a_posterior_poststratifies(world):
    cells, survey, model, _ = world
    assert_recovers(by_area(model.sample(chains=2, draws=1500), cells, survey))


def test_a_new_area_averages_over_the_intercepts(world):
    fit = world[-1]
    found = fit.predict(pd.DataFrame({"age": [80], "schooling": [" Basic"], "area": ["elsewhere"]}))
    linear = fit.params["intercept"] + 80 * fit.params["age"]
    expected = ndtr(linear / np.hypot(1, fit.params["sd[area]"]))
    assert found["estimate"][0] == pytest.approx(expected, abs=4 * 0.12 / np.sqrt(4000))


def test_cells_are_matched_however_they_are_spelt_and_what_is_missing_is_named(world):
    cells, _, _, fit = world
    expected = fit.poststratify(cells, by="schooling")
    pd.testing.assert_frame_equal(
        fit.poststratify(cells.astype(str), by="schooling"), expected, atol=3e-3
    )
    with pytest.raises(em.InputError, match="'doctorate' in 'schooling', but no respondent"):
        fit.poststratify(cells.replace({"degree": "doctorate"}))
    with pytest.warns(em.DataWarning, match="'degree' in 'schooling', but no cell"):
        fit.poststratify(cells[cells["schooling"] != "degree"])
    with pytest.raises(em.InputError, match="negative"):
        fit.poststratify(cells.assign(count=-1))
    with pytest.raises(em.InputError, match="'age'"):
        fit.poststratify(cells.drop(columns="age"))
    emptied = cells.assign(count=cells["count"] * (cells["schooling"] != "basic"))
    assert list(fit.poststratify(emptied, by="schooling")["estimate"].isna()) == [
        True,
        False,
        False,
    ]


def test_curves_are_mean_predictions_within_groups():
    survey, axes = tables()[0], plt.subplots()[1]
    assert basic_fit().plot_effect("age", by="minority", ax=axes) is axes.figure
    ages, curve = axes.get_lines()[1].get_data()
    expected = basic_fit().predict(survey[survey["minority"] == 1].assign(age=ages[3]))
    assert curve[3] == pytest.approx(expected["estimate"].mean())
    assert len(axes.collections) == 2
    with pytest.raises(em.InputError, match="predictor"):
        basic_fit().plot_effect("validated")


@pytest.mark.slow
def test_each_party_has_its_own_row_and_intercepts():
    survey = cases.recall().assign(town=np.arange(3000) % 4)
    fit = em.MisreportedTurnout(
        survey, "vote ~ age + (1 | town)", misreport=None, categories=cases.PARTIES
    ).fit(prior=True)
    new = pd.DataFrame({"age": 1.0, "town": [2, 9], "count": 1})
    found = fit.predict(new)["estimate"]
    effects = fit.group_effects()["estimate"].to_numpy().reshape(2, 4)[:, 2]
    linear = fit.params[:4].to_numpy().reshape(2, 2).sum(axis=1) + effects
    np.testing.assert_allclose(found[0], softmax([0, *linear]))
    assert found[1].sum() == pytest.approx(1)
    assert len(fit.plot_effect("age").axes[0].get_lines()) == 3


def test_marginal_effects_and_tests_of_a_plain_model_are_those_of_statsmodels():
    survey, plain = tables()[0], corrected().uncorrected().fit()
    peer, fewer = (
        sm.Probit(survey["reported"], sm.add_constant(survey[terms])).fit(disp=0)
        for terms in (TERMS, ["age"])
    )
    effects, expected = plain.marginal_effects(), peer.get_margeff(dummy=True)
    np.testing.assert_allclose(effects["estimate"], expected.margeff, rtol=1e-4)
    np.testing.assert_allclose(effects["std_error"], expected.margeff_se, rtol=1e-3)
    np.testing.assert_allclose(plain.classification().iloc[:2, :2], peer.pred_table())
    smaller = em.MisreportedTurnout(survey, "reported ~ age", overreport=None).fit()
    test = plain.lr_test(smaller)
    np.testing.assert_allclose(test[["chi2", "df"]], [2 * (peer.llf - fewer.llf), 2], rtol=1e-6)
    with pytest.raises(em.InputError, match="It also has 'education'"):
        smaller.lr_test(plain)


def test_calibration_is_of_the_reported_answers():
    bins = basic_fit().calibration()
    errors = (bins["observed"] - bins["predicted"]) / (bins["upper"] - bins["lower"]) * 2 * 1.96
    assert np.abs(errors).max() < 3.5
    assert bins["predicted"].mean() > basic_fit().turnout().upper
