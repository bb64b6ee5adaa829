import dataclasses
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels._files import atomic_writer
from electmodels.results._encoding import decode, encode
from tests.helpers import assert_same, reloaded


def small_fit(names=("a", "b")):
    return em.Fit(
        model="Example",
        method="maximum likelihood",
        params=pd.Series([1.0, -2.0], list(names)),
        covariance=pd.DataFrame([[0.25, 0.0], [0.0, np.nan]], list(names), list(names)),
        loglik=-10.0,
        converged=True,
        n_obs=20,
        df=2,
        dropped={"no votes": 3},
        warnings=(em.BoundaryWarning("b is on its bound."),),
    )


INDEXES = [
    pd.RangeIndex(3, 9, 2, name="row"),
    pd.Index(["007", "=1+1", "Москва"]),
    pd.Index([1, "a", None], dtype=object),
    pd.Index([4, 4, 1]),
    pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["region", None]),
    pd.CategoricalIndex(["low", "high", "low"], categories=["low", "high"], ordered=True),
    pd.to_datetime(["2011-12-04", None, "2016-02-18"]),
    pd.to_datetime(["2011-12-04"] * 3).tz_localize("Europe/Moscow"),
    pd.IntervalIndex.from_breaks([0, 1, 2, 3]),
    pd.PeriodIndex(["2009", "2010", "2011"], freq="Y"),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_any_table_survives_encoding(index):
    table = pd.DataFrame(
        {
            "float": [1.5, np.nan, -np.inf],
            "count": pd.array([1, None, 3], "Int64"),
            "flag": [True, False, True],
            "text": ["a", None, "c"],
            7: pd.Categorical(["x", None, "y"]),
        },
        index=index,
    )
    arrays = []
    stored = json.loads(json.dumps(encode(table, arrays), allow_nan=False))
    assert_same(table, decode(stored, arrays.__getitem__))


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"text": ["a", None, "b"] * 30, "none": pd.array([None] * 90, dtype="str")}),
        pd.DataFrame(np.arange(6.0).reshape(3, 2), ["x", "y", "z"], ["a", "a"]),
        pd.DataFrame({"objects": pd.Series(["a", "b"], dtype=object)}),
        pd.DataFrame(index=["x"]),
    ],
)
def test_compactly_stored_tables_survive_encoding(table):
    arrays = []
    assert_same(table, decode(encode(table, arrays), arrays.__getitem__))


def test_a_fit_loads_back_whole(tmp_path):
    loaded = reloaded(small_fit(), tmp_path)
    assert loaded.dropped == {"no votes": 3}
    assert loaded.summary().loc["a", "upper"] == pytest.approx(1 + 1.959964 * 0.5)
    assert "BoundaryWarning: b is on its bound." in repr(loaded)


def test_a_result_cannot_be_changed():
    fit = small_fit()
    params, dropped = fit.params, fit.dropped
    params["a"], dropped["no votes"] = 99, 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.loglik = 0
    assert_same(fit, small_fit())


def test_labels_stay_text_in_a_notebook():
    assert "<script>" not in small_fit(("<script>", "b"))._repr_html_()


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    manifest = {"format": "electmodels result", "format_version": 999, "written_by": "9.0"}
    with zipfile.ZipFile(tmp_path / "new.emz", "w") as archive:
        archive.writestr("manifest.json", json.dumps(manifest))
    with pytest.raises(em.FormatError, match=r"newer format version 999.*Upgrade"):
        em.load(tmp_path / "new.emz")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    target = tmp_path / "fit.emz"
    target.write_bytes(b"old")

    def fail_halfway():
        with atomic_writer(target) as handle:
            handle.write(b"half")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        fail_halfway()
    assert target.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [target]
