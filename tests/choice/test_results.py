import io
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.models.choice._entry import ENTRY
from tests.choice.surveys import model_of
from tests.helpers import reloaded

ROOT = Path(__file__).parents[2]


def test_results_work_alike_after_saving(survey, fit, path, bootstrapped, tmp_path):
    for result in (fit, bootstrapped, bootstrapped.refit()):
        loaded = reloaded(result, tmp_path)
        pd.testing.assert_frame_equal(loaded.predict(survey), result.predict())
        pd.testing.assert_frame_equal(loaded.vote_shares(), result.vote_shares())
        assert repr(loaded) == repr(result)
    pd.testing.assert_series_equal(reloaded(path, tmp_path).at(3.0).params, path.at(3.0).params)


def test_seeded_figures_are_those_of_the_first_release(model, fit, path):
    best = path.select("bic")
    released = [
        (fit, [0.601797, 0.10123]),
        (model.fit(prior=True), [0.591587, 0.099525]),
        (best.bootstrap(20), [0.543165, 0.13268]),
        (best.refit(), [0.596976, 0.098434]),
    ]
    for result, figures in released:
        row = result.summary().loc["taxes[Left]", ["estimate", "std_error"]]
        assert row.tolist() == pytest.approx(figures, abs=1e-5)
    step = path.cross_validate(5).summary().iloc[7][["df", "loglik", "cv"]]
    assert step.tolist() == pytest.approx([11, -502.249004, 1038.4753], rel=1e-4)


def test_pickling_keeps_double_precision(model, fit):
    copy = pickle.loads(pickle.dumps(model))
    pd.testing.assert_series_equal(copy.fit().params, fit.params, check_exact=True)


def test_a_saved_result_holds_no_unused_column(survey, tmp_path):
    loaded = reloaded(model_of(survey.assign(address="private")).fit(), tmp_path)
    assert "address" not in loaded._problem.choices.table


@pytest.mark.parametrize("kind", ["fit", "penalised", "path", "posterior"])
def test_files_of_format_1_open(survey, kind):
    result = em.load(ROOT / "tests" / "fixtures" / f"choice_{kind}_v1.emz")
    assert "Vote choice" in repr(result)
    result = result.select("cv") if kind == "path" else result
    assert result.coefficients.loc["union", "Left"] > 0
    np.testing.assert_allclose(result.predict(survey).sum(axis=1), 1)
    assert (result.odds_ratios()["estimate"] > 0).all()


def test_tables_are_exported(bootstrapped, fit, tmp_path):
    bootstrapped.to_csv(tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv", index_col=0).rename_axis(None)
    pd.testing.assert_frame_equal(table, bootstrapped.summary())
    row = fit.summary().loc["taxes[Left]"]
    assert (
        f"| taxes | {row['estimate']:.3f}\\*\\*\\* ({row['std_error']:.3f}) |" in fit.to_markdown()
    )
    assert r"term & Left & Green & Centre & Right \\" in fit.to_latex()


def test_plots_show_the_estimates(path, bootstrapped):
    stars = bootstrapped.plot_stars(["taxes"]).axes[0]
    rays = np.array([np.hypot(*line.get_xydata()[1]) for line in stars.lines])
    expected = np.exp(bootstrapped.coefficients.loc["taxes"])
    np.testing.assert_allclose(rays / stars.patches[0].radius, expected)

    _, *curves, chosen = path.plot("union", criterion="bic").axes[0].lines
    np.testing.assert_allclose(curves[0].get_ydata(), path.params["union[Left]"])
    assert chosen.get_xdata()[0] == bootstrapped.lambda_
    assert path.plot_selection().axes[0].lines[1].get_xdata()[0] == path.select("aic").lambda_
    with pytest.raises(em.InputError, match="Did you mean 'union'"):
        path.plot("onion")


def test_odd_labels_and_empty_models_can_be_drawn(survey):
    names = {"Left": r"$\left", "Green": "_green"}
    table = survey.replace({"vote": names}).assign(
        **{
            f"{i}_{new}": survey[f"{i}_{old}"]
            for old, new in names.items()
            for i in ("taxes", "climate")
        }
    )
    choices = em.Choices.from_wide(
        table, "vote", varying={"taxes": "taxes_{}", "climate": "climate_{}"}
    )
    path = em.VoteChoice(choices, "age + union + degree + female", "taxes", "climate").lasso([1e4])
    for result in (path, path.select("aic")):
        for figure in result._figures().values():
            figure.savefig(io.BytesIO(), dpi=20)
    legend = path.at(0.1).plot().axes[0].get_legend()
    assert {text.get_text() for text in legend.get_texts()} >= {r"$\left", "all parties"}


def test_the_simulated_recipe_feeds_every_kind_of_lasso(survey, path):
    recipe = tomllib.loads((ROOT / "models" / "choice" / "simulated.toml").read_text())
    model, lasso = ENTRY.build(survey, **recipe["options"]), ENTRY.methods["lasso"]
    pd.testing.assert_frame_equal(lasso(model, criterion="path", n_lambdas=20).params, path.params)
    assert "frequency" in lasso(model, **recipe["method_options"]).summary()
    assert "after the adaptive lasso" in lasso(model, refit=True).method
    with pytest.raises(em.InputError, match="at most one"):
        lasso(model, refit=True, resamples=10)
    with pytest.raises(em.InputError, match="needs voter_id"):
        ENTRY.build(survey, voter="id", alternative="party", chosen="chosen")


def test_excel_can_read_a_name_that_is_not_ascii(survey, tmp_path):
    parties = ["Left", "Green", "Centre", "Right"]
    choices = em.Choices.from_wide(survey.rename(columns={"age": "âge"}), "vote", parties)
    em.VoteChoice(choices, "âge").fit().to_csv(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbfparameter,")
