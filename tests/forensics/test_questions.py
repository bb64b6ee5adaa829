"""Where, which stations, and whether it mattered."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.forensics._entry import PARTIES
from studies.forensics_elections import injected


@pytest.fixture(scope="module")
def clustered(two_clouds, audit_of):
    table = injected(two_clouds, {"leader": "leader", "parties": PARTIES}, "clustered", None, 0)
    return table, audit_of(table, coordinates=("lat", "lon"))


def squares(names):
    def square(x, size=1):
        return [[x, 0], [x + size, 0], [x + size, size], [x, size], [x, 0]]

    features = [
        {
            "properties": {"colour": "red", "NAME": name},
            "geometry": {"type": "Polygon", "coordinates": [square(n), square(n + 0.3, 0.2)]},
        }
        for n, name in enumerate(names)
    ]
    return {"type": "FeatureCollection", "features": features}


def test_intervals_of_areas_and_stations_cover_the_truth(stuffed, audit):
    areas, sums = audit.by_area("district"), stuffed.groupby("district").sum(numeric_only=True)
    truth = sums["true_fraud_votes"] / sums["valid"]
    assert truth.between(areas["lower"], areas["upper"]).mean() > 0.95 - 3 * 0.03
    assert np.corrcoef(truth, areas["fraud_share"])[0, 1] > 0.9
    units = audit.units
    assert 0.94 < stuffed["true_fraud_votes"].between(units["lower"], units["upper"]).mean() < 0.99
    assert audit.by_area()["fraud_votes"].sum() == pytest.approx(units["fraud_votes"].sum())


def test_flags_and_the_map_test_find_clusters(clustered, audit):
    table, found = clustered
    flagged, struck = (
        found.by_area("district")["flagged"],
        table.groupby("district")["struck"].any(),
    )
    assert flagged[struck].mean() > 0.5
    assert flagged[~struck].sum() <= 1
    assert found.tests.loc["spatial_clustering", "z"] > 4
    assert audit.tests.loc["spatial_clustering", "z"] < 3


def test_a_recount_covers_what_it_says(stuffed, audit):
    rows, truth = audit.recount(100), stuffed["true_fraud_votes"]
    assert rows["fraud_votes"].is_monotonic_decreasing
    assert rows["district"].equals(stuffed.loc[rows.index, "district"])
    assert rows["covered"].iloc[-1] == pytest.approx(
        truth[rows.index].sum() / truth.sum(), abs=0.06
    )


def test_the_outcome_gives_back_the_honest_result(two_clouds, audit_of):
    table = injected(two_clouds, {"leader": "leader", "parties": PARTIES}, "scattered", 0.04, 1)
    audit = audit_of(table)
    result, truth = audit.outcome(), two_clouds[PARTIES].sum() / two_clouds["valid"].sum()
    np.testing.assert_allclose(result["share"], table[PARTIES].sum() / table["valid"].sum())
    assert truth.between(result["lower"], result["upper"]).all()
    assert result[["share_without_fraud", "p_first"]].sum().tolist() == pytest.approx([1, 1])
    assert result.loc["leader", "margin_without_fraud"] == pytest.approx(
        truth["leader"] - truth["left"], abs=0.01
    )
    chances = audit.outcome("district")["p_first"].unstack()
    winners = two_clouds.groupby("district")[PARTIES].sum().idxmax(axis=1)
    reported = table.groupby("district")[PARTIES].sum().idxmax(axis=1)
    assert (chances.idxmax(axis=1) != winners).sum() <= (reported != winners).sum()
    assert audit.outcome(baseline="pooled").loc["leader", "upper"] < result.loc["leader", "lower"]


def test_a_risk_is_recovered_where_the_pooled_baseline_fails(two_clouds, audit_of):
    table = two_clouds.assign(remote=two_clouds.index % 2)
    options, risk = {"leader": "leader", "parties": PARTIES}, 4.0 ** table["remote"].to_numpy() / 2
    audit = audit_of(injected(table, options, "scattered", None, 2, risk), risk="remote")
    _, lower, upper = audit.risk_effects.loc[("remote", "incremental_odds_ratio")]
    assert 2 < lower < 4 < upper < 8
    assert "With remote" in repr(audit)


def test_untested_rows_count_as_reported_and_labels_may_recur(two_clouds, audit_of):
    table = two_clouds[:400].assign(region=np.repeat(["a", "b"], 200), district=list("xy") * 200)
    postal = {"region": "c", "district": "x", "eligible": 0, "valid": 900, "left": 900}
    total = table[["eligible", "valid", *PARTIES]].sum().to_dict() | {"region": "Total"}
    audit = audit_of(pd.concat([table, pd.DataFrame([postal, total])], ignore_index=True))
    share = (table["left"].sum() + 900) / (table["valid"].sum() + 900)
    assert audit.outcome().loc["left", "share"] == pytest.approx(share)
    assert audit.outcome("region").loc[("c", "left"), "p_first"] == 1
    areas = audit.by_area("district")
    assert list(areas.index) == [("a", "x"), ("a", "y"), ("b", "x"), ("b", "y"), ("c", "x")]
    assert areas["fraud_share"].isna().tolist() == [False] * 4 + [True]
    assert audit.units["p_fraud"].isna().sum() == 2


def test_a_map_of_areas_lists_the_names_that_do_not_match(audit, tmp_path):
    (tmp_path / "shapes.json").write_text(json.dumps(squares(["r01", "R-02", "Ŕ03", "R04", "Mu"])))
    with pytest.warns(em.DataWarning, match="no shape: 'R05'.*'NAME'.*'Mu'"):
        figure = audit.plot_map(tmp_path / "shapes.json")
    drawn = figure.axes[0].collections[0].get_array()
    np.testing.assert_allclose(drawn[:4], audit.by_area("region")["fraud_share"][:4])
    _, (left, right) = plt.subplots(1, 2)
    audit.plot_map(ax=left), audit.plot_shpilkin(ax=right, colours={"leader": "blue"})
    assert len(left.collections[0].get_offsets()) == audit.n_obs
    assert right.patches[0].get_edgecolor() == (0, 0, 1, 1)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda audit: audit.plot_map(), "needs coordinates"),
        (lambda audit: audit.plot_map(squares(["Mu"])), "No shape matches"),
        (lambda audit: audit.plot_map({"type": "Topology"}), "must be GeoJSON"),
        (lambda audit: audit.plot_map("absent.json"), "Cannot read"),
        (lambda audit: audit.by_area("distrikt"), "Did you mean 'district'"),
        (lambda audit: audit.outcome(baseline="neighbors"), "Did you mean 'neighbours'"),
    ],
)
def test_a_wrong_question_names_its_cause(honest, ask, message):
    with pytest.raises(em.InputError, match=message):
        ask(honest)
