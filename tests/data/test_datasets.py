import dataclasses
import functools
import hashlib
import http.server
import threading

import pandas as pd
import pytest

import electmodels as em
from electmodels.datasets import _catalogue, _store


def assert_equal_tables(table, expected):
    pd.testing.assert_frame_equal(
        table.reset_index(drop=True), expected.reset_index(drop=True), check_dtype=False
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "tidy"),
    [
        ("russia_2011", "returns/russia_2011.csv.gz"),
        ("uganda_2016", "returns/uganda_2016.csv.gz"),
        ("mexico_2006", "returns/mexico_2006.csv.gz"),
        ("gles_2009", "surveys/gles_2009.csv"),
        ("anes_2000", "surveys/anes_2000_issues.csv"),
    ],
)
def test_data_sets_equal_the_tidy_files(real_table, name, tidy):
    expected = real_table(tidy)
    table = em.datasets.load(name)
    assert_equal_tables(table, expected)
    assert table.attrs["citation"] == em.datasets.available().loc[name, "citation"]


@pytest.mark.parametrize("wave", ["pre", "post"])
def test_bes_equals_the_tidy_files(real_table, wave):
    expected = real_table(f"surveys/bes_2010_{wave}.csv").drop(columns="share_2005")
    table = em.datasets.load("bes_2010")
    assert_equal_tables(table[table["wave"] == wave].drop(columns="wave"), expected)


@pytest.mark.slow
def test_anes_turnout_equals_the_tidy_file(real_table):
    expected = real_table("surveys/anes_turnout.csv").drop(columns="validated_paper")
    assert_equal_tables(em.datasets.load("anes_turnout"), expected.query("1988 <= year <= 1992"))


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback stand-in for the download host, serving one made-up data set."""
    content = b"a,b\n1,2\n"
    served = tmp_path / "served" / "owner/repository/commit/toy.csv"
    served.parent.mkdir(parents=True)
    served.write_bytes(content)
    source = _catalogue.Source(
        "owner/repository", "commit", "toy.csv", hashlib.sha256(content).hexdigest()
    )
    toy = dataclasses.replace(_catalogue.DATASETS["gles_2009"], sources=(source,), tidy=pd.read_csv)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as host:
        threading.Thread(target=host.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setitem(_catalogue.DATASETS, "toy", toy)
        monkeypatch.setattr(_store, "_HOST", f"http://127.0.0.1:{host.server_port}")
        monkeypatch.delenv("ELECTMODELS_DATA")
        monkeypatch.setenv("ELECTMODELS_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("pooch.core.time.sleep", lambda _: host.between_tries())
        host.file, host.between_tries = served, lambda: None
        yield host
        host.shutdown()


def test_a_download_is_cached(server):
    assert em.datasets.load("toy").to_dict("list") == {"a": [1], "b": [2]}
    server.file.unlink()
    assert em.datasets.load("toy").to_dict("list") == {"a": [1], "b": [2]}


def test_a_download_that_fails_once_is_tried_again(server):
    content = server.file.read_bytes()
    server.file.unlink()
    server.between_tries = lambda: server.file.write_bytes(content)
    assert em.datasets.load("toy")["b"][0] == 2


def test_a_cache_that_cannot_be_written_costs_a_warning(server, monkeypatch):
    monkeypatch.setenv("ELECTMODELS_CACHE", str(server.file / "beneath a file"))
    with pytest.warns(em.DataWarning, match="not kept"):
        assert em.datasets.load("toy")["b"][0] == 2


def test_a_changed_download_is_refused(server, tmp_path):
    server.file.write_bytes(b"a,b\n9,9\n")
    with pytest.raises(em.InputError, match="checksum is wrong"):
        em.datasets.load("toy")
    assert not (tmp_path / "cache/data/toy.csv").exists()


def test_offline_the_error_names_the_address_and_the_place(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(em.InputError, match=r"http://127.0.0.1.*/commit/toy.csv.*data.toy\.csv"):
        em.datasets.load("toy")


def test_a_local_folder_is_checked_and_never_filled(server, tmp_path, monkeypatch):
    monkeypatch.setenv("ELECTMODELS_DATA", str(tmp_path))
    with pytest.raises(em.InputError, match=r"there is no .*toy.csv"):
        em.datasets.load("toy")
    (tmp_path / "toy.csv").write_text("a,b\n")
    with pytest.raises(em.InputError, match="wrong checksum"):
        em.datasets.load("toy")


def test_a_mistyped_name_gets_a_suggestion():
    with pytest.raises(em.InputError, match="Did you mean 'russia_2011'"):
        em.datasets.load("russia2011")
