import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.data._choices import choices_from_options, sets_of
from electmodels.results import _storage
from tests.helpers import assert_same

PARTIES = ["Red", "Blue", "Green"]


@pytest.fixture
def wide():
    return pd.DataFrame(
        {
            "vote": ["Red", " blue", "GREEN ", "Blue"],
            "age": [20, 30, 40, 50],
            "own": [1, 2, 3, 4],
            "tax_Red": [1, 1, 2, 2],
            "tax_Blue": [5, 4, 5, 4],
            "tax_Green": [3, 3, 3, np.nan],
            "stood_Green": [1, 0, 1, 0],
            "weight": [1.0, 2.0, 1.0, 0.5],
        },
        index=["a", "b", "c", "d"],
    )


@pytest.fixture
def long():
    return pd.DataFrame(
        {
            "id": [70, 70, 70, 5, 5, 31, 31],
            "party": ["Red", "Blue", "Green", "Red", "Blue", "Green", "Blue"],
            "chosen": [0, 1, 0, 1, 0, 1, 0],
            "age": [20, 20, 20, 30, 30, 40, 40],
            "tax": [1.0, 2, 3, 4, 5, 6, 7],
        }
    )


def from_long(table, **options):
    return em.Choices.from_long(table, voter="id", alternative="party", chosen="chosen", **options)


def test_a_wide_table_is_spread_by_party_whatever_the_spelling(wide):
    choices = em.Choices.from_wide(
        wide, choice="vote", alternatives=PARTIES, varying={"tax": "tax_{}"}, weights="weight"
    )
    assert sets_of(choices).chosen.tolist() == [0, 1, 2, 1]
    assert sets_of(choices).weights.tolist() == [1, 2, 1, 0.5]
    np.testing.assert_equal(
        sets_of(choices).spread(sets_of(choices).table["tax"]), wide.filter(like="tax_").values
    )
    assert choices.to_long().loc[("b", "Blue"), ["age", "tax"]].tolist() == [30, 4]


@pytest.mark.parametrize(("metric", "expected"), [("absolute", -4), ("squared", -16)])
def test_distances_are_negated(wide, metric, expected):
    fixed = {"Red": 1, "Blue": 5, "Green": 3}
    distances = {"seen": ("own", "tax_{}"), "fixed": ("own", fixed)}
    choices = em.Choices.from_wide(wide, "vote", PARTIES, distances=distances, metric=metric)
    assert choices.to_long().loc[("a", "Blue"), ["seen", "fixed"]].tolist() == [expected] * 2


def test_distances_in_a_long_table(long):
    fixed = {"Red": 10, "Blue": 25, "Green": 3}
    choices = from_long(long, distances={"seen": ("age", "tax"), "fixed": ("age", fixed)})
    assert choices.to_long().loc[(5, "Blue"), ["seen", "fixed"]].tolist() == [-25, -5]


def test_a_gap_matters_only_where_the_party_is_available(wide):
    options = {"choice": "vote", "alternatives": PARTIES, "varying": {"tax": "tax_{}"}}
    assert sets_of(em.Choices.from_wide(wide, **options)).complete("tax").dropped == {
        "a missing tax": 1
    }
    stood = {"Red": 1, "Blue": 1, "Green": "stood_Green"}
    choices = sets_of(em.Choices.from_wide(wide, available=stood, **options)).complete("tax + age")
    assert choices.dropped == {}
    assert choices.available[:, 2].tolist() == [True, False, True, False]


def test_unusable_voters_are_counted(wide):
    table = wide.assign(vote=["Red", None, "Pirates", "Blue"], weight=[1, 1, 1, np.nan])
    choices = em.Choices.from_wide(table, "vote", PARTIES, weights="weight")
    assert choices.voters.tolist() == ["a"]
    assert choices.dropped == {
        "a missing vote": 1,
        "a missing weight": 1,
        "a vote for an unlisted party ('Pirates')": 1,
    }


def test_row_order_does_not_matter(long):
    choices = from_long(long)
    assert_same(choices, from_long(long.sample(frac=1, random_state=0)))
    assert choices.voters.tolist() == [5, 31, 70]
    assert choices.alternatives[sets_of(choices).chosen].tolist() == ["Red", "Green", "Blue"]
    assert sets_of(choices).available.sum(axis=1).tolist() == [2, 2, 3]


@pytest.mark.parametrize(
    "chosen",
    [
        [False, True, False, True, False, True, False],
        ["no", "Yes", "no", "yes", "no", "yes", "no"],
        [None, 1, None, 1, None, 1, None],
        ["Blue", "Blue", "Blue", "Red", "Red", "Green", "Green"],
    ],
)
def test_codings_of_the_chosen_row(long, chosen):
    assert sets_of(from_long(long.assign(chosen=chosen))).chosen.tolist() == [2, 1, 0]


def test_listed_parties_select_rows_and_voters(long):
    choices = from_long(long, alternatives=["red", "blue"])
    assert choices.dropped == {"a vote for an unlisted party ('Green')": 1}
    assert sets_of(choices).table["party"].tolist() == ["red", "blue"] * 2


def test_taking_voters_keeps_their_rows(long):
    taken = sets_of(from_long(long)).take(np.array([2, 0, 2]))
    assert taken.table["tax"].tolist() == [2, 3, 1, 5, 4, 2, 3, 1]
    assert taken.per_voter(["age"])["age"].tolist() == [20, 30, 20]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"chosen": [0, 0, 0, 1, 0, 1, 0]}, "Voter 70 has no chosen row"),
        ({"chosen": [0, 1, 0, 1, 1, 1, 0]}, "Voter 5 has more than one chosen row"),
        ({"chosen": [0, 2, 0, 1, 0, 1, 0]}, "must hold 0 and 1"),
        ({"id": [70, 70, 70, 5, 5, 70, 31]}, "Voter 70 has more than one row for 'Green'"),
        ({"id": [70, 70, None, 5, 5, 31, 31]}, "'id' is empty in row 2"),
        ({"party": "Red"}, "from 2 to"),
    ],
)
def test_a_bad_long_table_is_explained(long, change, message):
    with pytest.raises(em.InputError, match=message):
        from_long(long.assign(**change))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"varying": {"tax": "tax_Red"}}, "needs a pattern"),
        ({"varying": {"tax": "taxes_{}"}}, "Did you mean 'tax_Red'"),
        ({"varying": {"tax": {"Red": "tax_Red"}}}, "no entry for 'Blue', 'Green'"),
        ({"varying": {"x": {"Red": "age", "Blue": "vote", "Green": 0}}}, "'vote' must hold finite"),
        ({"varying": ["tax"]}, "must be a dict"),
        ({"distances": {"tax": "tax_{}"}}, "needs a pair"),
        ({"available": {"Red": 0, "Blue": 1, "Green": 1}}, "Voter 'a' chose a party that is not"),
        ({"alternatives": ["Red", "red "]}, "twice"),
        ({"alternatives": ["Left", "Right"]}, "No voter is left"),
        ({"voter": "stood_Green"}, "more than one row"),
        ({"metric": "square"}, "Did you mean 'squared'"),
    ],
)
def test_a_bad_wide_table_is_explained(wide, options, message):
    with pytest.raises(em.InputError, match=message):
        em.Choices.from_wide(wide, **{"choice": "vote", "alternatives": PARTIES} | options)


def test_a_voter_column_that_varies_names_the_voter(long):
    with pytest.raises(em.InputError, match=r"'tax' must be the same .* voter 5"):
        sets_of(from_long(long)).per_voter(["age", "tax"])


def test_headers_match_whatever_their_case(wide, long):
    choices = em.Choices.from_wide(
        wide.rename(columns=lambda name: f" {name.upper()}"), "vote", varying={"tax": "tax_{}"}
    )
    assert sets_of(choices).complete("age + Tax").per_voter("age")["age"].tolist() == [20, 30, 40]
    assert sets_of(from_long(long.rename(columns=str.title))).per_row("tax")["tax"].sum() == 28


def test_new_votes_come_back_in_the_original_layout(wide, long):
    votes = sets_of(em.Choices.from_wide(wide, "vote", PARTIES)).with_votes(np.array([2, 2, 0, 1]))
    pd.testing.assert_frame_equal(votes, wide.assign(vote=["Green", "Green", "Red", "Blue"]))
    assert sets_of(
        from_long(sets_of(from_long(long)).with_votes(np.array([0, 0, 1])))
    ).chosen.tolist() == [0, 0, 1]


def test_options_pick_the_layout(wide, long):
    assert len(choices_from_options(wide, choice="vote")[0]) == 4
    assert (
        len(choices_from_options(long, voter_id="id", alternative="party", chosen="chosen")[0]) == 3
    )
    with pytest.raises(em.InputError, match="one row per voter"):
        choices_from_options(long, voter_id="id")


def test_choices_can_be_saved(wide, long, tmp_path):
    both = [from_long(long), em.Choices.from_wide(wide, "vote", PARTIES, varying={"t": "tax_{}"})]
    both = list(map(sets_of, both))
    _storage.save(both, tmp_path / "choices.emz")
    assert_same(both, em.load(tmp_path / "choices.emz"))
