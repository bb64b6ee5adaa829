"""Viability, closeness and uniform swing, on districts small enough to work by hand."""

import numpy as np
import pandas as pd
import pytest

import electmodels as em
from studies import strategic_thresholds

COLUMNS = {"district": "seat", "party": "party", "share": "share"}


def districts(**shares):
    rows = [(seat, p, s) for seat, row in shares.items() for p, s in zip("ABCD", row, strict=False)]
    return pd.DataFrame(rows, columns=["seat", "party", "share"])


@pytest.mark.parametrize("unit", [0.01, 1, 500])
def test_measures_follow_the_papers_formulas_in_any_unit(unit):
    table = districts(north=[30 * unit, 50 * unit, 20 * unit])
    measures = em.strategic.contention(table, **COLUMNS)
    assert measures["viable"].tolist() == [True, True, False]
    np.testing.assert_allclose(measures["closeness"], 1 / (1 + np.exp(0.2)))
    np.testing.assert_allclose(measures["distance_from_contention"], 0.3)
    np.testing.assert_allclose(measures["party_distance"], [0.2, 0.2, 0.3])
    np.testing.assert_allclose(measures["party_closeness"], [1 / 1.3, 1 / 1.1, 1 / 1.2])


@pytest.mark.parametrize(
    ("shares", "seats", "viable"),
    [
        ([40, 25, 25, 10], 1, [1, 1, 1, 0]),
        ([40, 40, 15, 5], 1, [1, 1, 0, 0]),
        ([10, 20, 30, 40], 2, [0, 1, 1, 1]),
        ([100, 0, np.nan], 1, [1, 0, 0]),
    ],
)
def test_ties_seats_and_absent_parties(shares, seats, viable):
    repeated = pd.concat([districts(north=shares)] * 2)
    assert (
        em.strategic.contention(repeated, **COLUMNS, seats=seats)["viable"].tolist() == viable * 2
    )


def test_a_model_ranks_by_district_even_where_a_voter_lacks_a_leader(build, table, fit):
    leader = table.groupby("voter")["share"].transform("max") == table["share"]
    partial = table[~(leader & (table["chosen"] == 0) & (table["voter"] < 50))]
    derived = partial.drop(columns=["viable", "closeness"])
    ranked = build(derived, viable=None, shares="share", district="district", mode="closeness")
    expected = build(partial, mode="closeness").fit()
    pd.testing.assert_series_equal(ranked.fit().params, expected.params)
    assert build(table, viable=None, shares="share").fit().loglik == fit.loglik


def test_uniform_swing_gives_the_others_swing_to_the_strongest():
    table = districts(north=[40, 30, 10, 20], south=[3, 77, 10, 10], west=[np.nan, 100])
    projected = em.strategic.uniform_swing(
        table, **COLUMNS, national={"A": 45, "B": 40}, polls={"B": 43, "A": 40}
    )
    np.testing.assert_allclose(projected, [35, 33, 10, 22, 0, 80, 11, 11, np.nan, 100])


@pytest.mark.parametrize(
    ("national", "polls", "message"),
    [
        ({"A": 45}, {"B": 40}, "same parties"),
        ({"Other": 45}, {"Other": 40}, "Unknown party"),
        ({"A": 0.45}, {"A": 0.4}, "all fractions or all percentages"),
        ({"A": 45}, {"A": np.nan}, "complete"),
    ],
)
def test_uniform_swing_refuses_mismatched_polls(national, polls, message):
    with pytest.raises(em.InputError, match=message):
        em.strategic.uniform_swing(districts(n=[60, 40]), **COLUMNS, national=national, polls=polls)


def test_a_row_without_a_district_is_named():
    table = districts(north=[60, 40]).assign(seat=["north", None])
    with pytest.raises(em.InputError, match="'seat' is empty in row 1"):
        em.strategic.contention(table, **COLUMNS)


@pytest.mark.parametrize("unit", [0.01, 1, 500])
def test_a_party_that_reaches_the_threshold_is_viable(unit):
    table = districts(north=np.array([58, 30, 7, 5]) * unit)
    measures = em.strategic.contention(table, **COLUMNS, threshold=0.07)
    assert measures["viable"].tolist() == [True, True, True, False]
    np.testing.assert_allclose(measures["threshold_margin"], [0.51, 0.23, 0, -0.02])
    with pytest.raises(em.InputError, match="a fraction such as"):
        em.strategic.contention(table, **COLUMNS, threshold=5)


def test_a_model_takes_its_viable_parties_from_a_threshold(build, table):
    marked = build(table.assign(viable=table["share"] >= 0.1)).fit()
    assert build(table, viable=None, shares="share", threshold=0.1).fit().loglik == marked.loglik


def test_desertion_and_threshold_insurance_are_recovered():
    found = strategic_thresholds.estimates(seed=0)
    assert ((found["estimate"] - found["truth"]).abs() < 3 * found["std_error"]).all()
    assert (found["std_error"] < 0.5 * found["truth"].abs()).all()
