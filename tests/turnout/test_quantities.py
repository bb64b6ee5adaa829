import io

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from statsmodels.tools.numdiff import approx_fprime

import electmodels as em
from tests.helpers import reloaded
from tests.turnout.cases import basic_fit, corrected, tables


def voting(params, **changes):
    survey = tables()[0].assign(**changes)
    return ndtr(params[0] + survey[["age", "education", "minority"]].to_numpy() @ params[1:4])


def boasting(params, **changes):
    survey = tables()[0].assign(**changes)
    return ndtr(params[4] + survey[["education", "minority"]].to_numpy() @ params[5:])


def truly_voted(params):
    chance = voting(params)
    return tables()[0]["reported"].to_numpy() * chance / (chance + (1 - chance) * boasting(params))


def assert_delta_method(table, formula):
    fit = basic_fit()
    params = fit.params.to_numpy()
    slopes = np.atleast_2d(approx_fprime(params, formula, centered=True))
    errors = np.sqrt(np.sum(slopes @ fit.covariance.to_numpy() * slopes, axis=1))
    table = pd.DataFrame([vars(table)]) if isinstance(table, em.Estimate) else table
    np.testing.assert_allclose(table["estimate"], formula(params), atol=1e-10)
    np.testing.assert_allclose(table["std_error"], errors, atol=1e-7)
    assert (table["lower"] <= table["estimate"]).all()
    assert (table["estimate"] <= table["upper"]).all()


def test_turnout_overall_and_by_group():
    minority = tables()[0]["minority"]
    assert_delta_method(basic_fit().turnout(), lambda params: voting(params).mean())
    assert_delta_method(
        basic_fit().turnout("minority"),
        lambda params: np.bincount(minority, voting(params)) / np.bincount(minority),
    )
    assert basic_fit().turnout(level=0.5).upper < basic_fit().turnout().upper


@pytest.mark.parametrize(
    ("covariate", "values", "low", "high"),
    [
        ("minority", None, 0, 1),
        ("age", (-1, 2), -1, 2),
        ("age", None, lambda rows: rows["age"], lambda rows: rows["age"] + 1),
    ],
)
def test_predictive_comparisons(covariate, values, low, high):
    assert_delta_method(
        basic_fit().comparison(covariate, values=values),
        lambda at: np.mean(voting(at, **{covariate: high}) - voting(at, **{covariate: low})),
    )


def test_each_respondents_probability_follows_bayes_rule():
    table = basic_fit().respondents()
    assert_delta_method(table, truly_voted)
    assert table["lower"].min() == 0
    assert table["upper"].max() <= 1


def test_misreporting_is_averaged_over_non_voters():
    assert_delta_method(
        basic_fit().misreport_rates(),
        lambda at: np.average(boasting(at), weights=1 - truly_voted(at)),
    )
    assert_delta_method(
        basic_fit().misreport_effects().loc[[("overreport", "minority: 0 to 1")]],
        lambda at: np.average(
            boasting(at, minority=1) - boasting(at, minority=0), weights=1 - truly_voted(at)
        ),
    )


def test_plots_put_reported_corrected_and_validated_side_by_side():
    fit = basic_fit()
    for figure in (fit.plot(), fit.plot_turnout("minority"), fit.plot_comparison("minority")):
        labels = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
        assert labels == ["reported", "corrected", "validated"]
        figure.savefig(io.BytesIO())
    (points,) = fit.plot_turnout(against={}).axes[0].get_lines()
    assert points.get_xdata()[0] == pytest.approx(100 * fit.turnout().estimate)
    assert len(fit.plot_misreporting().axes[0].get_yticks()) == 2


def test_results_answer_the_same_after_saving(tmp_path):
    loaded = reloaded(basic_fit(), tmp_path)
    assert loaded.comparison("age") == basic_fit().comparison("age")
    assert repr(loaded) == repr(basic_fit())
    assert "overshoot" in repr(loaded)
    sensitivity = reloaded(loaded.sensitivity([0.5, 2]), tmp_path)
    assert "From 0.5 to 2 times" in repr(sensitivity)
    assert sensitivity.plot().axes[0].get_ylabel() == "turnout"


def test_later_edits_to_the_table_do_not_reach_the_result():
    survey = tables()[0].copy()
    model = corrected(survey)
    survey["minority"] = 1 - survey["minority"]
    pd.testing.assert_frame_equal(model.fit().turnout("minority"), basic_fit().turnout("minority"))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.comparison("minorty"), "Did you mean 'minority'"),
        (lambda fit: fit.comparison("age", values=[1]), "pair"),
        (lambda fit: fit.comparison("age", values=["young", "old"]), "holds numbers"),
        (lambda fit: fit.turnout("state"), "Unknown column 'state'"),
        (lambda fit: fit.turnout(level=95), "level"),
        (lambda fit: fit.group_effects(), "no random intercepts"),
        (lambda fit: fit.sensitivity([0, 1]), "positive"),
        (lambda fit: fit.plot(against=[fit]), "must map names"),
        (lambda fit: corrected().uncorrected().fit().misreport_rates(), "plain model"),
    ],
)
def test_bad_questions_are_named(ask, message):
    with pytest.raises(em.InputError, match=message):
        ask(basic_fit())
