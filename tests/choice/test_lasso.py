import jax
import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.fitting._proximal_penalties import basis_of
from electmodels.models.choice import _resampling
from tests.choice.surveys import (
    lasso_violation,
    long_form,
    long_model,
    model_of,
    probabilities,
    standardised,
    votes_of,
)
from tests.helpers import quietly

VOTER_ROWS = np.arange(6) < 4


def test_the_adaptive_path_is_optimal_and_counts_its_parameters(survey, fit, path):
    weights = 1 / np.abs(standardised(survey, fit.coefficients)[0])
    for strength in path.lambdas:
        step = path.at(strength)
        assert lasso_violation(survey, step, strength * weights, VOTER_ROWS) < 1e-3
        sizes = (step.coefficients != 0).sum(axis=1)
        assert step.df == (sizes[:5] - 1).clip(0).sum() + sizes[5:].sum()


@pytest.mark.parametrize(
    ("constraint", "options", "share"),
    [
        ({}, {}, 1.0),
        ({"constraint": "none"}, {}, 1.0),
        ({"reference": "Centre"}, {}, 1.0),
        ({}, {"penalty": "elastic_net", "l1_ratio": 0.3}, 0.3),
        ({}, {"penalty": "ridge"}, 0.0),
    ],
)
def test_other_penalties_and_constraints_are_optimal(survey, constraint, options, share):
    path = model_of(survey, **constraint).lasso(adaptive=False, n_lambdas=6, **options)
    for strength in path.lambdas:
        thresholds = np.full((6, 4), share * strength)
        thresholds[:4, 2] += 1e9 * ("reference" in constraint)
        centred, ridge = VOTER_ROWS & (not constraint), (1 - share) * strength
        assert lasso_violation(survey, path.at(strength), thresholds, centred, ridge) < 1e-3
    assert path.summary()["df"].iloc[-1] == pytest.approx(23, abs=1.1)


def test_the_group_penalty_is_optimal_and_drops_a_category_whole(survey):
    region = np.random.default_rng(0).choice(["a", "b", "c"], len(survey))
    table = survey.assign(region=region, **{f"region[T.{r}]": region == r for r in "bc"})
    path = model_of(table, voter="age + union + region").lasso(penalty="group", adaptive=False)
    groups = {(0,): 3, (1,): 3, (2, 3): 6, (4,): 4, (5,): 4}
    for strength in path.lambdas[::9]:
        values, scores = standardised(table, path.at(strength).coefficients)
        for rows, df in groups.items():
            value, score, bound = values[list(rows)], scores[list(rows)], strength * df**0.5
            if value.any():
                assert value.all()
                np.testing.assert_allclose(score, bound * value / np.linalg.norm(value), atol=1e-3)
            else:
                assert np.linalg.norm(score) < bound + 1e-3
    kept = (path.select("bic").coefficients != 0).any(axis=1)
    assert list(kept.index[~kept]) == ["region[T.b]", "region[T.c]"]


@pytest.mark.parametrize("penalty", ["ridge", "elastic_net", "group"])
def test_degrees_of_freedom_use_the_curvature_that_autodiff_finds(model, penalty):
    fit = model.lasso([8.0], penalty=penalty, adaptive=False).at(8.0)
    with jax.enable_x64(True):
        unit = fit._penalty.at_one(fit._problem)
        information = fit._penalty.solver(fit._problem).point_at(fit._position).hessian
        basis = basis_of(fit._position != 0, unit.centred)
        active = (fit._position != 0).any(axis=1)

        def value(coordinates):
            position = fit._position + (basis @ coordinates).reshape(7, 4)
            return 8 * unit.value(position + 1.0 * ~active[:, None])

        bend = np.asarray(jax.jit(jax.hessian(value))(np.zeros(basis.shape[1])))
    information = basis.T @ information @ basis
    assert fit.df == pytest.approx(np.trace(np.linalg.solve(information + bend, information)))


@pytest.mark.parametrize("penalty", ["lasso", "elastic_net", "group"])
@pytest.mark.parametrize("options", [{}, {"reference": "Left"}, {"specific": None}])
def test_lambda_max_is_where_the_first_coefficient_enters(survey, penalty, options):
    rows = long_form(survey)
    rows = rows[rows["chosen"] | (np.arange(len(rows)) % 7 > 0)]
    if options.get("specific", "") is None:  # the same shape, with nothing left in the issues
        rows, options = rows.assign(taxes=0.0, climate=0.0), {}
    with quietly():
        path = long_model(rows, **options).lasso(penalty=penalty, n_lambdas=2)
    assert path.lambdas[0] == pytest.approx(path.lambda_max)
    assert not path.at(path.lambdas[0]).coefficients.iloc[1:].any(axis=None)
    assert path.at(0.999 * path.lambda_max).coefficients.iloc[1:].any(axis=None)


def test_lambda_zero_is_maximum_likelihood(path, fit):
    pd.testing.assert_series_equal(path.at(0).params, fit.params, atol=1e-4)


def test_a_generic_term_is_one_coefficient(survey):
    model = model_of(survey, specific="taxes", generic="climate")
    fit = model.lasso([10.0], adaptive=False).at(10.0)
    values, scores = standardised(survey, fit.coefficients)
    assert np.ptp(values[-1]) == 0
    assert scores[-1].sum() == pytest.approx(10, abs=1e-3)


def test_unpenalised_terms_stay(model):
    path = model.lasso(unpenalised="female", n_lambdas=3)
    first = path.at(path.lambdas[0])
    assert list(first.coefficients.index[first.coefficients.any(axis=1)]) == ["intercept", "female"]
    assert first.df == 6


def test_selection_finds_the_true_effects_and_a_refit_undoes_the_shrinkage(survey, path):
    best, truth = path.select("bic"), pd.Series(survey.attrs["params"])
    assert best.bic == pytest.approx(path.summary()["bic"].min())
    assert path.select("aic").aic == pytest.approx(path.summary()["aic"].min())
    assert (best.params[truth.abs() >= 0.6] != 0).mean() > 0.8
    assert (best.params[truth == 0] == 0).mean() > 0.7
    refit = best.refit()
    assert ((refit.params == 0) == (best.params == 0)).all()
    assert refit.df == best.df
    assert (
        lasso_violation(survey, refit, 1e9 * (refit.coefficients[1:] == 0).values, VOTER_ROWS)
        < 1e-3
    )
    assert "too narrow" in repr(refit)


def test_a_choice_at_the_end_of_the_grid_is_flagged(model):
    with pytest.warns(em.BoundaryWarning, match="smallest lambda"):
        model.lasso([30.0, 20.0]).select("aic")


def test_cross_validation_equals_fitting_each_fold_from_scratch(survey, model, fit, path):
    held_out, _ = _resampling.stratified_folds(model._problem, 5, seed=3)
    assert (held_out.sum(axis=0) == 1).all()
    assert np.ptp(held_out @ votes_of(survey, fit.coefficients).astype(int), axis=0).max() <= 1

    def deviance(fold, estimate):
        coefficients, table = estimate(model_of(survey[~fold])).coefficients, survey[fold]
        return -2 * np.log(probabilities(table, coefficients)[votes_of(table, coefficients)]).sum()

    strength = path.lambdas[7]
    estimates = {
        "ML": lambda model: model.fit(),
        "lasso": lambda model: model.lasso([strength]).at(strength),
        "refit": lambda model: model.lasso([strength]).at(strength).refit(),
    }
    expected = [sum(deviance(fold, how) for fold in held_out) for how in estimates.values()]
    table = model.compare({name: how(model) for name, how in estimates.items()}, folds=5, seed=3)
    # A fold's adaptive weights come from a light ridge fit, and from scratch from none.
    np.testing.assert_allclose(table["cv"], expected, atol=0.1)
    assert table.loc["ML", ["aic", "bic", "df"]].tolist() == [fit.aic, fit.bic, 23]

    validated = path.cross_validate(5, seed=3)
    scores = validated.summary()["cv"]
    assert scores[strength] == pytest.approx(expected[1], abs=0.1)
    assert validated.select("cv").lambda_ == scores.idxmin()
    assert validated.select("cv_1se").lambda_ > scores.idxmin()
    assert path.select("cv", folds=5, seed=3).lambda_ == scores.idxmin()


def test_a_resample_equals_a_fit_of_the_resampled_voters(survey, model, bootstrapped):
    counts, _ = _resampling._resample_counts(model._problem, 200, seed=0)
    for row in (0, 199):
        resample = model_of(survey.loc[survey.index.repeat(counts[row])])
        expected = resample.lasso([bootstrapped.lambda_]).params.iloc[0]
        np.testing.assert_allclose(bootstrapped._resampled[row], expected, atol=0.01)


def test_the_bootstrap_equals_refitting_the_same_resamples(survey, path):
    rows = np.random.default_rng(0).integers(len(survey), size=(20, len(survey)))
    refits = [model_of(survey.iloc[drawn].reset_index(drop=True)).fit().params for drawn in rows]
    errors = path.at(0.0).bootstrap(20, seed=0).std_errors
    np.testing.assert_allclose(errors, pd.DataFrame(refits).std(), rtol=0.01)


def test_the_bootstrap_gives_errors_and_frequencies(path, bootstrapped):
    summary = bootstrapped.summary()
    assert summary.loc["taxes[Left]", "frequency"] == 1
    assert summary.loc["female[Left]", "frequency"] < 0.3
    assert (summary.loc[~summary["selected"], "p_value"] == 1).all()
    assert summary.notna().all(axis=None)
    pd.testing.assert_frame_equal(path.select("bic").bootstrap(200).summary(), summary)
    assert list(path.select("bic").summary()) == ["estimate", "selected"]


@pytest.mark.parametrize("voters", [1, 2])
def test_a_party_too_rare_for_every_fold_or_resample(survey, voters):
    green = survey.index[survey["vote"] == "Green"]
    with quietly():
        path = model_of(survey.drop(green[voters:])).lasso(n_lambdas=20)
        validated = path.cross_validate()
    assert np.isfinite(validated.summary()["cv"]).all()
    assert any("Only one voter" in str(doubt) for doubt in validated.warnings) == (voters == 1)
    assert not any(isinstance(doubt, em.ConvergenceWarning) for doubt in validated.warnings)
    with pytest.warns(em.DataWarning, match="So few voters chose 'Green'"):
        summary = validated.select("bic").bootstrap(100).summary()
    assert summary.notna().all(axis=None)


def test_more_coefficients_than_voters(survey):
    table = pd.concat([survey.iloc[:12]] * 22)  # twelve voters, in the usual shape
    with quietly():
        path = model_of(table).lasso()
    assert path.summary()["converged"].all()
    assert np.isfinite(path.params).all(axis=None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, path: model.lasso([-1.0]), "at least zero"),
        (lambda model, path: model.lasso([]), "at least zero"),
        (lambda model, path: model.lasso(penalty="elastic net"), "Did you mean 'elastic_net'"),
        (lambda model, path: model.lasso(l1_ratio=0), "l1_ratio"),
        (lambda model, path: model.lasso(unpenalised=["height"]), "Unknown term"),
        (lambda model, path: path.select("gcv"), "Unknown criterion"),
        (lambda model, path: path.cross_validate(501), "only 500 voters"),
        (lambda model, path: path.select().bootstrap(1), "at least 2"),
        (lambda model, path: model.compare({"path": path}), "must be a result of fit"),
        (lambda model, path: model.compare([path]), "dict of fits"),
    ],
)
def test_bad_options_are_explained(model, path, call, message):
    with pytest.raises(em.InputError, match=message):
        call(model, path)


def test_fits_of_different_voters_cannot_be_compared(survey, fit):
    with pytest.raises(em.InputError, match="'fewer' was fitted to other voters"):
        em.VoteChoice.compare({"all": fit, "fewer": model_of(survey.iloc[1:]).fit()})
