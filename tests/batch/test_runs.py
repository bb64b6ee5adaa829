import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.batch import _folder, _work
from tests.helpers import assert_same, quietly

FIXTURE = Path(__file__).parents[1] / "fixtures" / "run_v1"


def stamps(out):
    return {path.name: path.stat().st_mtime_ns for path in (out / "results").iterdir()}


def test_a_run_equals_fit_by_and_writes_everything(recipe, returns, tmp_path):
    out = tmp_path / "out"
    table = em.run(recipe(), out)
    with quietly():
        model = em.FraudMixture(returns, eligible="eligible", valid="valid", leader="leader")
        expected = model.fit_by("district").summary()
    compared = ["p_value", "fraud_share"]
    np.testing.assert_allclose(table[compared], expected[compared], rtol=1e-6)
    assert table["significant"].tolist() == expected["significant"].tolist()
    assert_same(pd.read_parquet(out / "summary.parquet"), table)
    np.testing.assert_allclose(pd.read_csv(out / "summary.csv")[compared], table[compared])
    assert em.load(out / table["result"][0]).fraud_share == pytest.approx(
        table["fraud_share"][0], 1e-12
    )
    manifest = json.loads((out / "manifest.json").read_text())
    assert (manifest["seed"], manifest["finished"], manifest["jobs"]) == (0, True, 4)
    assert manifest["runtimes"][0]["versions"]["electmodels"] == em.__version__
    assert len(manifest["inputs"]["returns.csv"]) == 64


def test_a_second_run_redoes_only_missing_or_damaged_jobs(recipe, tmp_path):
    out, path = tmp_path / "out", recipe()
    table = em.run(path, out)
    before = stamps(out)
    lost, damaged = (out / name for name in table["result"][:2])
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert_same(em.run(path, out), table)
    redone = {name for name, stamp in stamps(out).items() if stamp != before[name]}
    assert redone == {lost.name, damaged.name}


def test_old_and_new_results_are_never_mixed(recipe, returns, tmp_path):
    out = tmp_path / "out"
    em.run(recipe(), out)
    before = stamps(out)
    with pytest.raises(em.InputError, match="recipe differed in 'options'"):
        em.run(recipe(("[repeat]", 'baseline = "normal"\n[repeat]')), out)
    with pytest.raises(em.InputError, match=r"input differed in 'returns\.csv'"):
        em.run(recipe(table=returns[1:]), out)
    assert stamps(out) == before


def test_a_users_own_files_are_not_replaced(recipe, tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(em.InputError, match=r"already holds 'summary\.csv'"):
        em.run(recipe(), tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_a_failing_job_is_recorded_and_the_rest_go_on(recipe, returns, tmp_path):
    broken = returns.copy()
    broken.loc[0, "valid"] = -1
    with pytest.warns(em.DataWarning, match="1 of 4 jobs failed.*negative"):
        table = em.run(recipe(table=broken), tmp_path / "out")
    failed = table["district"] == returns["district"][0]
    assert (table["status"] == "failed").equals(failed)
    assert table.loc[~failed, "fraud_share"].notna().all()
    assert "negative count" in (tmp_path / "out/report.html").read_text()


def test_a_failed_job_is_tried_again(recipe, tmp_path, monkeypatch):
    path = recipe()
    monkeypatch.setattr(_work._storage, "write", lambda *_: 1 / 0)
    with pytest.warns(em.DataWarning, match="4 of 4 jobs failed.*ZeroDivisionError"):
        em.run(path, tmp_path / "out")
    monkeypatch.undo()
    assert "failed" not in em.run(path, tmp_path / "out")["status"].tolist()


def test_labels_stay_text_and_stay_inside_the_folder(recipe, returns, tmp_path):
    labels = ["../../escape", "<script>alert(1)</script>", "=SUM(A1)", r"$\frac{$ Тверь"]
    names = dict(zip(returns["district"].unique(), labels, strict=True))
    out = tmp_path / "a" / "b" / "out"
    table = em.run(recipe(table=returns.assign(district=returns["district"].map(names))), out)
    assert sorted(table["district"]) == sorted(labels)
    assert all(out in path.parents for path in (tmp_path / "a").rglob("*.*"))
    assert "'=SUM(A1)" in pd.read_csv(out / "summary.csv")["district"].tolist()
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("<script") == 1  # ours, which sorts the tables
    assert "<script>alert" not in page
    assert "&lt;script&gt;" in page
    assert "http" not in page.replace("http-equiv", "").partition("base64")[0]


def test_replications_draw_new_data_and_summarise_across_jobs(recipe, tmp_path):
    changes = [('file = "returns.csv"', "simulate = { units = 200 }")]
    table = em.run(recipe(*changes, ('by = "district"', "replications = 9")), tmp_path / "out")
    assert table.loc[table["term"] == "tau", "estimate"].nunique() == 9
    assert "Across the jobs" in (tmp_path / "out/report.html").read_text()


def test_an_absent_gpu_is_a_clear_error(recipe, tmp_path):
    if _work.describe_runtime(None)["device"] == "gpu":
        pytest.skip("this machine has a GPU")
    with pytest.raises(em.InputError, match=r"no GPU.*electmodels\[cuda\]"):
        em.run(recipe(), tmp_path / "out", device="gpu")


def test_a_run_of_format_1_is_still_read_and_not_redone(tmp_path, monkeypatch):
    monkeypatch.setattr(_folder, "__version__", "0.1.0")
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    before = stamps(folder / "out")
    table = em.run(folder / "recipe.toml", folder / "out")
    assert stamps(folder / "out") == before
    assert em.load(folder / "out" / table["result"][0]).n_obs == 100
