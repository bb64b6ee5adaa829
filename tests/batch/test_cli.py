import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.cli import main

COLUMNS = ["--eligible", "eligible", "--valid", "valid", "--leader", "leader"]


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())


def test_help_imports_no_jax():
    command = [sys.executable, "-X", "importtime", "-m", "electmodels", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "fraud" in finished.stdout
    assert "electmodels.cli" in finished.stderr
    assert "jax" not in finished.stderr


def test_importing_every_public_name_starts_no_backend_and_sets_no_flag():
    code = """
import jax, os
before = dict(jax.config.values), os.environ.get("XLA_FLAGS")
from electmodels import *
from jax._src import xla_bridge
assert not xla_bridge.backends_are_initialized()
assert before[0].items() <= jax.config.values.items() and before[1] == os.environ.get("XLA_FLAGS")
"""
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("by", [[], ["--by", "district"]])
def test_fraud_writes_the_users_rows_plots_and_fit(returns, tmp_path, capsys, by):
    table = returns.astype({"valid": object})
    table.loc[3, "valid"] = "Void"
    table.rename(columns=str.upper).to_csv(tmp_path / "r.csv", sep=";", index=False)
    out = tmp_path / "out"
    assert main(["fraud", str(tmp_path / "r.csv"), *COLUMNS, *by, "--out", str(out)]) == 0
    assert "Left out 1 of" in capsys.readouterr().out
    units = pd.read_csv(out / "units.csv")
    assert units["VALID"][3] == "Void"
    assert units["fraud_votes"].isna().tolist() == [row == 3 for row in range(len(table))]
    np.testing.assert_allclose(units["fraud_votes"], em.load(out / "fit.emz").units["fraud_votes"])
    assert (out / "report.html").read_text().count("<img") == len(list(out.glob("*.png"))) > 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("eligible,valid,leeder\n9,5,3\n", "Did you mean 'leeder'"),
        ("eligible,valid,leader\n9,5,-3\n", "negative count"),
        ("eligible;valid;leader\n1.900;1.500;1.300\n", "--thousands='.'"),
        (None, "no file"),
    ],
)
def test_bad_input_is_one_line_and_status_2(tmp_path, capsys, content, message):
    if content:
        (tmp_path / "r.csv").write_text(content)
    assert main(["fraud", str(tmp_path / "r.csv"), *COLUMNS]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_the_status_of_a_run_tells_of_a_failed_job(recipe, returns, tmp_path):
    assert main(["run", str(recipe()), "--out", str(tmp_path / "good")]) == 0
    tiny = pd.concat([returns, returns[:2].assign(district="tiny")])
    assert main(["run", str(recipe(table=tiny)), "--out", str(tmp_path / "bad")]) == 1
