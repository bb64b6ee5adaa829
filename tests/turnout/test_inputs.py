import numpy as np
import pandas as pd
import pytest

import electmodels as em
from tests.turnout import cases
from tests.turnout.cases import FORMULA, basic_fit, corrected, tables

SURVEY, VALIDATION = tables()


@pytest.mark.parametrize(
    "recode",
    [
        lambda column: column.astype(bool),
        lambda column: column.astype("boolean"),
        lambda column: column.astype(float),
        lambda column: column.astype(str),
        lambda column: column.map({0: "No", 1: " yes"}),
        lambda column: column.map({0: "no", 1: "yes"}).astype("category"),
    ],
)
def test_answers_may_be_numbers_booleans_or_words(recode):
    survey, validation = (
        table.assign(reported=recode(table["reported"]), validated=recode(table["validated"]))
        for table in tables()
    )
    assert corrected(survey, validation).fit().loglik == basic_fit().loglik


def test_two_categories_name_any_binary_answer():
    labels = {0: "none", 1: "claimed"}
    survey, validation = (t.replace({"reported": labels, "validated": labels}) for t in tables())
    fit = corrected(survey, validation, categories=["none", "claimed"]).fit()
    assert fit.loglik == basic_fit().loglik
    assert "share of 'claimed'" in repr(fit)


@pytest.mark.parametrize("coding", ["text", "C(minority)", "boolean"])
def test_a_binary_covariate_may_be_coded_in_any_way(coding):
    recode = {"text": {0: "a", 1: "b"}, "boolean": {0: False, 1: True}}.get(coding, {0: 0, 1: 1})
    survey, validation = (t.assign(minority=t["minority"].map(recode)) for t in tables())
    term = "minority"
    if coding.startswith("C"):
        term, validation = coding, validation.astype(float)
    fit = corrected(
        survey, validation, f"reported ~ age + education + {term}", overreport=f"education + {term}"
    ).fit()
    expected = basic_fit().comparison("minority").estimate
    assert fit.comparison("minority").estimate == pytest.approx(expected)
    assert len(fit.misreport_effects()) == 2


def test_other_answer_codes_are_listed():
    codes = np.resize([1, 5, 9, -1, np.nan], 2000)
    with pytest.raises(em.InputError, match=r"'reported' of the survey.*found: -1, 1, 5, 9\)"):
        corrected(SURVEY.assign(reported=codes))
    with pytest.raises(em.InputError, match=r"'validated' of the validation sample.*-1, 5, 9"):
        corrected(validation=VALIDATION.assign(validated=codes))


def test_complete_case_analysis_reports_what_it_dropped():
    survey, validation = (table.astype(float) for table in tables())
    survey.loc[:2, "reported"], survey.loc[:6, "age"] = np.nan, np.nan
    validation.loc[:4, "validated"] = np.nan
    with pytest.warns(em.DataWarning, match="Left out"):
        fit = corrected(survey, validation).fit()
    assert fit.dropped == {"no age": 4, "no answer": 3, "no validated answer (validation)": 5}
    assert list(fit.respondents().index) == list(range(7, 2000))


def with_faith(table, *faiths):
    return table.assign(faith=np.resize(faiths, len(table)))


def test_a_category_that_only_the_validation_sample_has_is_named():
    survey, validation = with_faith(SURVEY, "a", "b"), with_faith(VALIDATION, "a", "b", "c")
    with pytest.warns(em.DataWarning, match="validation sample has 'c' in 'faith'"):
        corrected(survey, validation, overreport="faith").fit()


def test_frequent_under_reporting_is_not_ignored_silently():
    validation = VALIDATION.assign(reported=VALIDATION["reported"] * (np.arange(2000) % 5 > 0))
    with pytest.warns(em.DataWarning, match="underreport='1'"):
        corrected(validation=validation).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"validation": VALIDATION.drop(columns="minority")}, "validation sample.*'minority'"),
        ({"survey": SURVEY.drop(columns="education")}, "survey.*'education'"),
        ({"validation": VALIDATION.assign(education=np.nan)}, "no values at all for 'education'"),
        ({"validation": VALIDATION.query("validated == 1")}, "no validated non-voters"),
        (
            {"validation": VALIDATION.query("validated == 0"), "underreport": "1"},
            "no validated voters",
        ),
        (
            {"validation": VALIDATION.query("minority == 0")},
            "among validated non-voters.*'minority'",
        ),
        ({"validation": VALIDATION.assign(validated=np.nan)}, "2,000 with no validated answer"),
        ({"validation": VALIDATION.astype({"minority": str})}, "numbers in the survey but text"),
        (
            {
                "survey": with_faith(SURVEY, "a", "b", "c"),
                "validation": with_faith(VALIDATION, "a", "b"),
                "overreport": "faith",
            },
            "survey has 'c' in 'faith'",
        ),
        ({"survey": SURVEY[:0]}, "no usable row"),
        ({"survey": SURVEY.assign(reported=1)}, "has 'no' in 'reported'"),
        ({"survey": SURVEY.assign(age=np.inf)}, "finite"),
        ({"survey": SURVEY.assign(age=SURVEY["education"])}, "collinear"),
        ({"survey": SURVEY.assign(w=-1), "weights": "w"}, "negative"),
        ({"survey": SURVEY.to_dict()}, "DataFrame"),
        ({"formula": "age + education"}, "must name the answer"),
        ({"formula": "reported ~ (age | minority)"}, "must be an intercept"),
        ({"formula": "reported ~ (1 | one)", "survey": SURVEY.assign(one=1)}, "two groups"),
        ({"formula": "reported ~ reported"}, "cannot be covariates"),
        ({"truth": None}, "truth="),
        ({"truth": "reported"}, "same column"),
        ({"overreport": None}, "would go unused"),
        ({"link": "cloglog"}, "Unknown link"),
        ({"missing": "mean"}, "Unknown missing"),
        ({"prior_scale": 0}, "prior_scale"),
        ({"misreport": "age"}, "more than two categories"),
        ({"categories": ["a", "a"]}, "different answers"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(em.InputError, match=message):
        corrected(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "not identified"),
        ({"overreport": "age"}, "not identified"),
        ({"overreport_rate": 0.2, "underreport": "1"}, "not identified.*underreport_rate"),
        ({"overreport_rate": 20}, "from 0 to below 1"),
        ({"overreport_rate": (0.2, 0)}, "standard error"),
        ({"overreport_rate": "age"}, "'age' must hold rates"),
        ({"overreport_rate": 0.6, "underreport_rate": 0.5}, "add up to less than 1"),
        ({"overreport_rate": 0.2, "overreport": "age"}, "cannot go with the formula"),
        ({"area": "minority"}, "give both"),
        ({"area": "minority", "area_turnout": {0: 0.6}}, "no turnout for '1'"),
        ({"area": "minority", "area_turnout": {0: 60, 1: 40}}, "between 0 and 1"),
        ({"area_turnout": 0.5, "overreport_rate": 0.2}, "nothing to correct"),
    ],
)
def test_a_missing_or_unusable_source_of_correction_is_refused(options, message):
    with pytest.raises(em.InputError, match=message):
        em.MisreportedTurnout(SURVEY, FORMULA, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": None}, "not identified"),
        ({"link": "probit"}, "logit"),
        ({"overreport": "age"}, "misreport="),
        ({"categories": ["left", "right", "green"]}, "but has 'centre'"),
        ({"categories": [*cases.PARTIES, "green"]}, "has 'green' in 'recalled'"),
    ],
)
def test_bad_input_with_several_categories_is_named(options, message):
    options = {"truth": "checked", "categories": cases.PARTIES} | options
    with pytest.raises(em.InputError, match=message):
        em.MisreportedTurnout(cases.recall(), "recalled ~ age", **options)


def test_a_transformation_that_imputed_values_break_is_explained():
    survey = SURVEY.assign(age=np.exp(SURVEY["age"]).where(pd.Series(range(2000)) > 10))
    with pytest.raises(em.InputError, match="column of its own"):
        corrected(survey, formula="reported ~ log(age)", missing="impute")
