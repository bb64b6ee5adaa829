"""How a table is stored, ordered or named never changes a result, in any model."""

import decimal
import functools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import electmodels as em
from electmodels.data._formulas import build_design
from tests.helpers import quietly, reloaded

PARTIES, ROWS = ["Blue", "Green", "Red"], 500
PLACES = {"Blue": 8, "Green": 5, "Red": 2}
FORMULA = "`age` + I(`age`**2) + `region` + I(`union` + `church`)"


@functools.cache
def survey():
    """Rows that serve as respondents and as polling stations."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.integers(18, 91, ROWS), "taxes": rng.integers(0, 11, ROWS)})
    table[["union", "church"]] = rng.integers(0, 2, (ROWS, 2))
    table["year"] = rng.integers(1990, 2021, ROWS)
    table["region"] = rng.choice(["east", "north", "west"], ROWS)
    lean = ((table["age"] - 54) / 40 + 0.8 * (table["region"] == "east")).to_numpy()
    feeling, viable = rng.normal(size=(ROWS, 3)), np.arange(3) != rng.integers(0, 3, (ROWS, 1))
    utility = 3 * feeling + rng.gumbel(size=(ROWS, 3)) - 0.3 * distances(table)
    utility[(rng.logistic(size=ROWS) < lean)[:, None] & ~viable] = -np.inf
    table[[f"feeling_{party}" for party in PARTIES]] = feeling
    table[[f"viable_{party}" for party in PARTIES]] = viable
    table["reported"] = (rng.normal(size=ROWS) < lean) | (rng.random(ROWS) < 0.2)
    table["eligible"] = rng.integers(500, 1500, ROWS)
    table["valid"] = rng.binomial(table["eligible"], rng.normal(0.6 + 0.03 * lean, 0.05))
    table["leader"] = rng.binomial(table["valid"], rng.normal(0.45 + 0.03 * lean, 0.06))
    table = table.astype(dict.fromkeys(table.columns.drop("region"), float))
    return table.assign(vote=np.array(PARTIES)[utility.argmax(axis=1)])


def distances(table):
    return np.abs(table[["taxes"]].to_numpy() - list(PLACES.values()))


def choice(table, formula):
    choices = em.Choices.from_wide(table, "vote", PARTIES, distances={"near": ("taxes", PLACES)})
    return em.VoteChoice(choices, voter=formula, generic="near")


def strategic(table, formula):
    varying = {"feeling": "feeling_{}", "viable": "viable_{}"}
    choices = em.Choices.from_wide(table, "vote", PARTIES, varying=varying)
    return em.StrategicVoting(choices, "feeling", "viable", mode=formula)


def turnout(table, formula):
    return em.MisreportedTurnout(table, f"reported ~ {formula}", overreport_rate=0.2)


def fraud(table, formula):
    counts = {"eligible": "eligible", "valid": "valid", "leader": "leader"}
    return em.FraudMixture(table, **counts, covariates=formula)


def race(fit, table):
    return em.SpatialCompetition.from_fit(fit, table, pd.DataFrame({"near": PLACES}))


def answer(name, table, formula):
    with quietly():
        if name == "competition":
            fit = choice(table, formula).fit()
            voters = pa.table(table) if not isinstance(table, pd.DataFrame) else table
            if isinstance(voters, pa.Table):
                return race(fit, voters.append_column("near", voters["taxes"])).vote_shares()
            return race(fit, voters.assign(near=voters["taxes"])).vote_shares()
        fit = globals()[name](table, formula).fit()
    return [fit.loglik, fit.n_obs, len(fit.params)]


@functools.cache
def plain_answer(name):
    return answer(name, survey(), FORMULA)


def cast(dtype):
    return lambda column: column.astype(dtype)


def categories(order):
    return lambda column: pd.Categorical(column, ["", "abroad", *sorted(set(column))][::order])


WHOLE = [cast(kind) for kind in ("int8", "uint8", "Int16", "float32", "Float64", "int8[pyarrow]")]
WHOLE += [cast(object), lambda column: column.map(decimal.Decimal)]
TRUTH = [cast(kind) for kind in (bool, "boolean", "bool[pyarrow]")] + WHOLE[:3]
TEXT = [cast(object), cast("string"), cast(pd.ArrowDtype(pa.string())), *map(categories, (1, -1))]
STORAGE = {"age": WHOLE, "taxes": WHOLE, "region": TEXT, "vote": TEXT, "valid": WHOLE[2:5]}
STORAGE |= dict.fromkeys(["union", "church", "reported", "viable_Red"], TRUTH)
NAMES = [
    "class",
    "scale",
    "C",
    "intercept",
    "my age",
    "my_age",
    "1",
    "a:b",
    "it's",
    "возраст",
    "x#",
]


@pytest.mark.parametrize("name", ["choice", "strategic", "turnout", "fraud", "competition"])
@settings(derandomize=True, deadline=None, max_examples=8, database=None)
@given(
    storage=st.fixed_dictionaries({name: st.sampled_from(ways) for name, ways in STORAGE.items()}),
    names=st.permutations(NAMES),
    seed=st.integers(0, 99),
)
def test_storage_order_and_names_change_nothing(name, storage, names, seed):
    table = survey().assign(**{column: way(survey()[column]) for column, way in storage.items()})
    renamed, formula = dict(zip(["age", "region", "union"], names, strict=False)), FORMULA
    for old, new in renamed.items():
        formula = formula.replace(f"`{old}`", f"`{new}`")
    table = table.rename(columns=renamed).sample(frac=1, random_state=seed)
    np.testing.assert_allclose(answer(name, table, formula), plain_answer(name), rtol=1e-6)


@pytest.mark.parametrize("name", ["choice", "strategic", "turnout", "fraud", "competition"])
@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table], ids=["polars", "arrow"])
def test_polars_and_arrow_tables_are_accepted(name, convert):
    np.testing.assert_allclose(answer(name, convert(survey()), FORMULA), plain_answer(name))


@pytest.mark.parametrize("model", [choice, strategic, turnout, fraud])
def test_raw_years_and_their_squares_fit_as_centred_ones_do(model):
    formula = "year + I(year**2)"
    with quietly():
        raw = model(survey(), formula).fit()
        centred = model(survey().assign(year=survey()["year"] - 2005), formula).fit()
    assert raw.loglik == pytest.approx(centred.loglik, abs=2e-3)
    assert list(map(type, raw.warnings)) == list(map(type, centred.warnings))
    squares = raw.params.index.str.contains("**", regex=False)
    np.testing.assert_allclose(raw.std_errors[squares], centred.std_errors[squares], rtol=0.02)


@pytest.mark.parametrize("model", [strategic, turnout, fraud])
def test_groups_share_the_centre_and_say_when_they_lack_the_reference(model):
    table = survey().assign(old=survey()["age"] > 50)
    table = table[table["old"] | (table["region"] != "east")]
    by_hand = table.assign(age=(table["age"] - table["age"].mean()) / table["age"].std())
    with quietly():
        groups = model(table, "scale(age) + region").fit_by("old")
        expected = model(by_hand, "age + region").fit_by("old")
    np.testing.assert_allclose(groups[True].params, expected[True].params, rtol=1e-4)
    assert "No row here has 'east'" in groups.summary()["note"][False]
    assert any(name.endswith("region[west vs north]") for name in groups[False].params.index)


def test_a_race_keeps_the_centre_and_scale_of_its_fit():
    old = survey().query("age > 70").eval("near = taxes")
    fits = (choice(survey(), term).fit() for term in ("age", "scale(age)"))
    np.testing.assert_allclose(*(race(fit, old).vote_shares() for fit in fits), atol=1e-6)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["4.5%", "7 %", "10%"], [4.5, 7, 10]),
        (pd.to_datetime(["1970-01-02", "1970-01-03", "1970-01-05"]).date, [1, 2, 4]),
        (pd.to_timedelta([12, 24, 48], unit="h"), [0.5, 1, 2]),
        (pd.Categorical(["Left", "2", "Right"], ["Left", "1", "2", "3", "Right"]), [0, 2, 4]),
    ],
    ids=["percentages", "dates", "durations", "scale"],
)
def test_what_stands_for_a_number_gets_one_slope(column, expected):
    _, matrix = build_design("x", pd.DataFrame({"x": column}), intercept=False)
    np.testing.assert_array_equal(matrix, np.transpose([expected]))


@pytest.mark.parametrize("dtype", [object, "str", "category"])
def test_words_in_a_short_scale_are_refused(dtype):
    table = pd.DataFrame({"x": pd.Series([*"123123", "refused", "not asked"], dtype=dtype)})
    with pytest.raises(em.InputError, match=r"numbers and also.*'refused'"):
        build_design("x", table)


def test_contrasts_may_be_named_without_brackets():
    _, matrix = build_design("C(x, Sum)", pd.DataFrame({"x": list("abc")}), intercept=False)
    np.testing.assert_array_equal(matrix, [[1, 0], [0, 1], [-1, -1]])


def test_effects_go_through_text_comparisons_and_overlapping_names():
    table = survey().assign(**{"age group": survey()["age"] // 31})
    fit = choice(table, 'bs(age, df=3) + C(`age group`) + I(region == "east")').fit()
    effects = fit.marginal_effects(["age", "region"])
    east, north = (fit.predict(table.assign(region=name)).mean() for name in ("east", "north"))
    np.testing.assert_allclose(effects.loc["region: north", "estimate"], north - east, atol=1e-9)
    older, younger = (fit.predict(table.assign(age=table["age"] + h)).mean() for h in (1e-3, -1e-3))
    np.testing.assert_allclose(effects.loc["age", "estimate"], (older - younger) / 2e-3, atol=1e-6)


@pytest.mark.parametrize("model", [choice, strategic, turnout])
def test_plots_and_tables_show_labels_and_the_reference(model, tmp_path):
    table = survey().copy()
    table.attrs["variable_labels"] = {"age": "Age in years"}
    with quietly():
        fit = reloaded(model(table, "age + region").fit(), tmp_path)
    figure = getattr(fit, "plot_estimates", fit.plot)()
    rows = " ".join(label.get_text() for label in figure.axes[0].get_yticklabels())
    assert "Age in years" in rows
    assert "region[east], the reference" in rows
    assert "Age in years" in fit.to_markdown()
    assert "Age in years" not in fit.to_csv()


def test_a_shift_stops_where_the_distance_is_zero():
    fit = choice(survey(), "1").fit()
    shifted = fit.vote_shares(shifts={"near": {"Green": 20}})
    pd.testing.assert_frame_equal(shifted, fit.vote_shares(values={"near": {"Green": 0}}))


def test_the_lassos_stars_agree_with_its_intervals():
    table = choice(survey(), FORMULA).lasso([0.3]).at(0.3).bootstrap(60).summary().query("selected")
    excludes_zero = (table["lower"] > 0) | (table["upper"] < 0)
    assert excludes_zero.nunique() == 2
    assert (table["p_value"] < 0.05).equals(excludes_zero)


@pytest.mark.parametrize("model", [choice, strategic, turnout])
def test_a_nearly_flat_likelihood_is_named(model):
    twin = survey()["age"] + np.random.default_rng(1).normal(0, 0.1, ROWS)
    with pytest.warns(em.IdentificationWarning, match="nearly flat in.*twin"):
        model(survey().assign(twin=twin), "age + twin").fit()


def test_turnout_in_groups_outside_the_model_covers_their_true_rates():
    rng, count = np.random.default_rng(0), 200
    rates = rng.uniform(0.15, 0.85, count)
    table = pd.DataFrame({"area": np.arange(count).repeat(60), "age": rng.normal(size=60 * count)})
    voted = rng.random(len(table)) < rates[table["area"]]
    table["reported"] = voted | (rng.random(len(table)) < 0.2)
    found = turnout(table, "age").fit().turnout(by="area")
    covered = np.mean((found["lower"] < rates) & (rates < found["upper"]))
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / count))
    slope = np.polyfit(rates, found["estimate"], 1)[0]
    assert slope == pytest.approx(1, abs=3 * found["std_error"].mean() / rates.std() / count**0.5)
    assert (found["n"] == 60).all()


def test_the_headline_compares_the_same_people():
    silent = survey().assign(reported=survey()["reported"].mask(survey()["age"] < 35))
    model = em.MisreportedTurnout(silent, "reported ~ age", overreport_rate=0.2, missing="impute")
    corrected = (silent["reported"].mean() - 0.2) / 0.8
    stated = f"Among the {silent['reported'].count()} who answered it is {corrected:.1%}"
    assert stated[:-3] in " ".join(str(model.fit()).split())
