"""No command costs the user a file."""

import os
import shutil
import sys
from pathlib import Path

import pytest

import electmodels as em
from electmodels._runtime import progress_bar
from electmodels.batch._output import OutputFolder
from electmodels.cli import main

FIRST_RELEASE = Path(__file__).parents[1] / "fixtures" / "fraud_command_v1"
NAMES = ["fit.emz", "summary.csv", "units.csv", "report.html", "*.png"]


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())


def write(folder, name, text):
    output = OutputFolder(folder, [name])
    output.make()
    with output.file(name) as path:
        path.write_text(text)


def test_our_file_is_replaced_until_the_user_edits_it(tmp_path):
    write(tmp_path, "a.csv", "first")
    write(tmp_path, "a.csv", "second")
    assert (tmp_path / "a.csv").read_text() == "second"
    (tmp_path / "a.csv").write_text("second, with my notes")
    with pytest.raises(em.InputError, match=r"holds 'a\.csv'"):
        write(tmp_path, "a.csv", "third")
    assert (tmp_path / "a.csv").read_text() == "second, with my notes"


def test_a_file_that_appears_during_the_work_is_spared(tmp_path):
    output = OutputFolder(tmp_path, ["a.csv"])
    (tmp_path / "a.csv").write_text("mine")
    with pytest.raises(em.InputError, match=r"a\.csv"), output.file("a.csv") as path:
        path.write_text("ours")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    "name", ["fit.emz", "summary.csv", "units.csv", "report.html", "units.png"]
)
def test_the_fraud_command_refuses_before_it_reads_anything(tmp_path, capsys, name):
    (tmp_path / name).write_text("mine")
    columns = ["--eligible", "e", "--valid", "v", "--leader", "l"]
    assert main(["fraud", "absent.csv", *columns, "--out", str(tmp_path)]) == 2
    assert name in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("replaced", ["summary.csv", "units.csv", "units.png"])
def test_a_folder_of_the_first_release_is_ours_but_for_what_the_user_put_there(tmp_path, replaced):
    folder = shutil.copytree(FIRST_RELEASE, tmp_path / "out", copy_function=shutil.copy)
    OutputFolder(folder, NAMES)
    (folder / replaced).write_text("team,visits\nNorth,14\n")
    with pytest.raises(em.InputError, match=f"holds '{replaced}',"):
        OutputFolder(folder, NAMES)


def test_a_run_removes_only_its_own_left_overs_and_spares_an_edited_summary(recipe, tmp_path):
    out = tmp_path / "out"
    em.run(recipe(), out)
    ours = out / "jobs" / f".electmodels-{'0' * 32}.partial"
    theirs = [out / ".chapter.partial", out / "jobs" / ".notes.partial"]
    for file in [ours, *theirs]:
        file.write_text("half")
    em.run(recipe(), out)
    assert [file.exists() for file in [ours, *theirs]] == [False, True, True]
    (out / "summary.csv").write_text("mine")
    with pytest.raises(em.InputError, match=r"holds 'summary\.csv'"):
        em.run(recipe(), out)


@pytest.mark.parametrize("progress", [None, True])
def test_progress_needs_no_stderr(monkeypatch, progress):
    monkeypatch.setattr(sys, "stderr", None)
    with progress_bar(2, "work", progress) as bar:
        assert bar.disable
