import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.data._counts import count_column
from electmodels.data._formulas import build_design
from electmodels.data._totals import totals_rows


def stations(count=40):
    rng = np.random.default_rng(0)
    eligible = rng.integers(400, 900, count)
    return pd.DataFrame(
        {
            "district": np.repeat(["A", "B"], count // 2),
            "name": "School",
            "eligible": eligible,
            "valid": rng.binomial(eligible, 0.6),
        }
    )


def flagged(*parts):
    table = pd.concat(parts, ignore_index=True)
    return np.flatnonzero(totals_rows(table, table[["eligible", "valid"]].to_numpy(float))).tolist()


def test_unlabelled_subtotals_and_their_total_are_found():
    table = stations()
    subtotals = table.groupby("district", as_index=False)[["eligible", "valid"]].sum()
    total = table[["eligible", "valid"]].sum().to_frame().T
    assert flagged(table) == []
    assert flagged(total, table) == [0]
    assert flagged(table, subtotals, total) == [40, 41, 42]


def test_a_label_counts_only_on_a_row_that_is_large():
    extra = pd.DataFrame(
        {"name": ["TOTAL", "Total petrol station", "Итого:"], "eligible": [600, 1900, 5000]}
    )
    assert flagged(stations(), extra.assign(valid=extra["eligible"] // 2)) == [42]


def test_words_and_gaps_are_told_apart():
    table = pd.DataFrame({"Votes ": ["1,234", "Merged with 12", None, "n/a", 7]})
    counts, is_word = count_column(table, "votes")
    np.testing.assert_array_equal(counts, [1234, np.nan, np.nan, np.nan, 7])
    assert is_word.tolist() == [False, True, False, False, False]


@pytest.mark.parametrize(("value", "fault"), [(-1, "negative"), (1.5, "fractional")])
def test_impossible_counts_name_the_row(value, fault):
    with pytest.raises(em.InputError, match=f"{fault} count: {value} in row b"):
        count_column(pd.DataFrame({"n": [1, value]}, ["a", "b"]), "n")


def test_a_word_among_numbers_does_not_make_categories():
    table = pd.DataFrame({"age": [*map(str, range(20, 30)), "refused"]})
    with pytest.raises(em.InputError, match="numbers and also 'refused'"):
        build_design("age", table)


def with_subtotals(table, size, place):
    """Districts of this size in two regions, with unlabelled totals of both and of the whole."""
    counts = ["eligible", "valid"]

    def framed(parts, rows):
        total = [rows[counts].sum().to_frame().T]
        return [*total, *parts] if place == "above" else [*parts, *total]

    regions = []
    for _, region in table.groupby("district"):
        districts = [region[at : at + size] for at in range(0, len(region), size)]
        regions += framed([part for rows in districts for part in framed([rows], rows)], region)
    return pd.concat(framed(regions, table), ignore_index=True)


@pytest.mark.parametrize("place", ["above", "below"])
@pytest.mark.parametrize("size", [2, 3, 9, 19])
def test_nested_totals_are_found_by_their_sums_alone(size, place):
    table = with_subtotals(stations(), size, place)
    assert flagged(table) == table.index[table["name"].isna()].tolist()


def test_totals_in_a_block_of_their_own_are_found_in_any_order():
    table = stations(60).assign(district=np.arange(60) % 12)
    block = table.groupby("district")[["eligible", "valid"]].sum().assign(name="Jumla")
    mixed = pd.concat([table, block]).sample(frac=1, random_state=0)
    assert flagged(mixed) == np.flatnonzero(mixed["name"] == "Jumla").tolist()


def test_a_subtotal_with_a_typing_error_goes_with_its_kind():
    table = with_subtotals(stations(), 4, "below")
    table.loc[4, "valid"] += 10
    assert flagged(table) == table.index[table["name"].isna()].tolist()


@pytest.mark.parametrize("name", ["spain_2016", "canada_2011", "afghanistan_2014", "czechia_2023"])
def test_no_real_station_is_taken_for_a_total(real_table, name):
    table = real_table(f"returns/{name}.csv.gz")
    leader = table.columns[table.columns.get_loc("valid") + 1]
    assert not totals_rows(table, table[["eligible", "valid", leader]].to_numpy(float)).any()


@pytest.mark.parametrize("leader", ["votes", "red"])
def test_long_returns_are_refused_with_a_call_that_reshapes_them(leader):
    wide = stations().assign(name=[f"S{number:02}" for number in range(40)])
    wide = wide.assign(blue=wide["valid"] // 3, red=wide["valid"] - wide["valid"] // 3)
    table = wide.melt(list(wide)[:4], var_name="candidate", value_name="votes")
    with pytest.raises(em.InputError, match="long form") as refusal:
        em.FraudMixture(table, eligible="eligible", valid="valid", leader=leader)
    reshaped = eval(str(refusal.value).rpartition(": ")[2])
    pd.testing.assert_frame_equal(reshaped, wide, check_names=False)


def test_a_dash_is_no_votes_and_rounding_error_is_no_fraction():
    table = pd.DataFrame({"printed": ["12", "-"], "rebuilt": [412.00000000000006, 0.29 * 100]})
    assert [count_column(table, name)[0].tolist() for name in table] == [[12, 0], [412, 29]]
