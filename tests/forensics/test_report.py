"""The fraud command's choice of columns, and its report in a browser."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.batch._audit_report import audit_section
from electmodels.batch._guessing import area_columns, party_columns
from electmodels.cli import main
from electmodels.forensics._entry import PARTIES

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def out(stuffed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("command")
    table = stuffed.drop(columns="true_fraud_votes").replace("R01", HOSTILE)
    table.to_csv(folder / "returns.csv", index=False)
    columns = ["--eligible", "eligible", "--valid", "valid", "--leader", "leader"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "environ", os.environ.copy())
        assert main(["fraud", str(folder / "returns.csv"), *columns, "--out", str(folder)]) == 0
    return folder


def test_the_command_finds_the_columns_and_gives_the_same_verdict(out, audit):
    saved = em.load(out / "audit.emz")
    assert saved.verdict == audit.verdict
    assert saved.fraud_share == pytest.approx(audit.fraud_share, rel=1e-3)
    stations, areas = pd.read_csv(out / "stations.csv"), pd.read_csv(out / "areas.csv")
    totals = areas.groupby("level")["fraud_votes"].sum()
    np.testing.assert_allclose(totals, stations["fraud_votes"].sum())
    assert pd.read_csv(out / "recount.csv")["fraud_votes"][0] == stations["fraud_votes"].max()


def test_the_command_passes_on_a_formula_of_risk(out, capsys, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    columns = ["--eligible", "eligible", "--valid", "valid", "--leader", "leader"]
    assert main(["fraud", str(out / "returns.csv"), *columns, "--risk", "log(eligible)"]) == 0
    assert "log(eligible)" in capsys.readouterr().out


def test_only_columns_of_votes_are_taken_as_parties(two_clouds):
    rng, count = np.random.default_rng(0), len(two_clouds)
    table = two_clouds.assign(
        row=np.arange(count),
        zone=np.arange(count) // 500,
        observed=rng.integers(0, 2, count),
        invalid=rng.poisson(3, count),
        cast=two_clouds["valid"] + 3,
        valid=two_clouds["valid"] + rng.poisson(25, count),  # small parties that the file lacks
    )
    assert party_columns(table, "valid", ["leader"], ["eligible"]) == PARTIES
    assert party_columns(table.drop(columns="left"), "valid", ["leader"], []) == ["leader"]


def test_areas_are_taken_coarse_to_fine_though_labels_recur():
    rows = np.arange(64)
    columns = {"Place": rows % 2, "district": rows // 4, "state": rows // 16, "region": rows // 32}
    assert area_columns(pd.DataFrame(columns), []) == ["region", "state", "district", "Place"]


def test_a_report_names_stations_by_any_index(stuffed, audit_of):
    audit = audit_of(stuffed[:240].set_index(["region", "district"], drop=False))
    (stations,) = (part for part in audit_section(audit).parts if part.heading == "Which stations")
    assert stations.plain_tables[""].index[0].startswith("R01, D00")


def test_a_recipe_gives_the_verdict(tmp_path):
    (tmp_path / "audit.toml").write_text(
        'model = "forensics"\n[data]\nsimulate = { units = 600, struck = 0.2 }\n'
        f'[options]\nparties = {PARTIES}\nareas = ["region", "district"]'
    )
    table = em.run(tmp_path / "audit.toml", tmp_path / "out")
    assert set(table["verdict"]) == {"anomalous"}
    assert "are anomalous" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("size", [(1280, 800), (360, 640)])
def test_the_report_works_in_a_browser(out, size):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(
            viewport=dict(zip(("width", "height"), size, strict=True))
        )
        problems, requests = [], []
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((out / "report.html").as_uri())

        verdict = page.locator(".verdict").bounding_box()
        assert verdict["y"] + verdict["height"] < size[1]
        assert page.evaluate("document.documentElement.scrollWidth") <= size[0]
        captions = page.locator("figcaption").all_inner_texts()
        assert len(captions) == page.locator("img").count()
        assert min(map(len, captions)) > 40
        plain = page.inner_text("body").partition("Technical details")[0]
        assert HOSTILE in plain
        assert not re.search(r"[\u0391-\u03c9]|\bok\b|\w_\w|likelihood", plain)

        table = page.locator("table", has_text="Suspect votes").first
        table.get_by_role("button", name="Turnout").click()
        turnouts = [float(text[:-1]) for text in table.locator("td:nth-child(2)").all_inner_texts()]
        assert turnouts == sorted(turnouts, reverse=True)
        assert problems == []
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
