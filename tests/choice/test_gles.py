"""The paper's data, against its Table 5 and against a conic solver."""

import numpy as np
import pytest

import electmodels as em
from tests.choice.surveys import lasso_violation, standardised

PARTIES = ["CDU", "SPD", "FDP", "Greens", "Left"]
ISSUES = "taxes + immigration + nuclear"
TABLE_5 = {
    "intercept": [1.22, 0.17, -0.65, -0.32, -0.42],
    "male": [-0.21, -0.17, 0.13, 0.08, 0.17],
    "west": [-0.33, 0.42, 0.07, 0.45, -0.61],
    "age": [0.19, 0.06, -0.05, -0.24, 0.03],
    "union": [-0.48, 0.43, -0.34, -0.57, 0.96],
    "high_school": [0.3, -0.16, 0.22, 0.34, -0.69],
    "unemployed": [-0.48, 0.04, -0.29, -0.07, 0.79],
    "less_interested": [0.22, 0.38, -0.2, 0.07, -0.46],
    "dissatisfied": [-0.74, -0.35, 0.15, -0.14, 1.08],
    "catholic": [0.39, -0.08, 0.14, -0.22, -0.22],
    "other_religion": [-0.34, -0.33, 0.43, 0.06, 0.18],
    "taxes": [0.17, 0.25, 0.22, 0.26, 0.34],
    "immigration": [0.28, 0.1, 0.12, 0.21, 0.17],
    "nuclear": [0.18, 0.29, 0.29, 0.27, 0.14],
}
AT_LAMBDA_2 = {
    "intercept": [1.1214, -0.046, -0.5757, -0.1478, -0.3518],
    "male": [0.0, 0.0, 0.0, 0.0, 0.0],
    "west": [0.0, 0.3799, 0.0, 0.1404, -0.5203],
    "age": [0.1787, 0.0, 0.0, -0.1787, 0.0],
    "union": [-0.4151, 0.1314, 0.0, -0.3665, 0.6503],
    "high_school": [0.0, 0.0, 0.0, 0.2693, -0.2693],
    "unemployed": [-0.2092, 0.0, 0.0, 0.0, 0.2092],
    "less_interested": [0.0, 0.2318, 0.0, 0.0, -0.2318],
    "dissatisfied": [-0.6693, -0.175, 0.0, 0.0, 0.8443],
    "catholic": [0.0408, 0.0, 0.0, -0.0006, -0.0402],
    "other_religion": [-0.1397, -0.1235, 0.2632, 0.0, 0.0],
    "taxes": [0.1495, 0.2387, 0.1889, 0.2171, 0.3295],
    "immigration": [0.2497, 0.0292, 0.0491, 0.176, 0.1297],
    "nuclear": [0.1716, 0.2827, 0.2701, 0.2572, 0.0732],
}
TRAITS = " + ".join(list(TABLE_5)[1:11])


@pytest.fixture(scope="module")
def gles(real_table):
    return real_table("surveys/gles_2009.csv")


def gles_model(table, specific=ISSUES):
    varying = {issue: issue + "_{}" for issue in ISSUES.split(" + ")}
    choices = em.Choices.from_wide(table, choice="vote", alternatives=PARTIES, varying=varying)
    return em.VoteChoice(choices, voter=TRAITS, specific=specific, generic=None)


def test_maximum_likelihood_reproduces_table_5(gles):
    fit = gles_model(gles).fit()
    assert list(fit.coefficients.index) == list(TABLE_5)
    assert list(fit.coefficients.columns) == PARTIES
    np.testing.assert_allclose(fit.coefficients, list(TABLE_5.values()), atol=0.01)
    assert (fit.aic, fit.df) == (pytest.approx(2013.43, abs=0.01), 59)
    assert fit.issues == ("taxes", "immigration", "nuclear")


def test_the_adaptive_lasso_agrees_with_a_conic_solver(gles):
    fit = gles_model(gles).lasso(lambdas=[2.0]).select("aic")
    expected = np.array(list(AT_LAMBDA_2.values()))
    np.testing.assert_allclose(fit.coefficients, expected, atol=2e-4)
    np.testing.assert_equal(fit.coefficients.to_numpy() == 0, expected == 0)
    assert fit.loglik == pytest.approx(-971.156, abs=0.002)
    assert fit.penalised_loglik == pytest.approx(-1021.2585, abs=0.002)
    assert fit.df == 34


def test_the_whole_path_is_optimal(gles):
    model = gles_model(gles)
    weights = 1 / np.abs(standardised(gles, model.fit().coefficients)[0])
    path = model.lasso()
    assert len(path.lambdas) == 100
    for strength in path.lambdas[::3]:
        assert (
            lasso_violation(gles, path.at(strength), strength * weights, np.arange(13) < 10) < 1e-3
        )


@pytest.mark.slow
def test_the_interaction_path_runs_and_reports_the_separation(gles):
    model = gles_model(gles, f"({ISSUES}) * ({TRAITS})")
    with pytest.warns(em.SeparationWarning, match=r"nuclear:unemployed\[FDP\].*light ridge"):
        path = model.lasso()
    assert path.summary()["converged"].all()
    assert 30 < path.select("aic").df < 150
    with pytest.warns(em.SeparationWarning):
        assert model.fit().df == 209
    plain = model.lasso([20.0, 2.0, 0.2], adaptive=False)
    for strength in plain.lambdas:
        assert lasso_violation(gles, plain.at(strength), strength, np.arange(43) < 10) < 1e-3
