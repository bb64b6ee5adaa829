import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.data._counts import count_column, totals_rows
from electmodels.data._formulas import build_design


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
