import numpy as np
import pandas as pd
import pytest

import electmodels as em
from electmodels.data._collinearity import require_full_rank
from electmodels.data._formulas import build_design, missing_rows
from electmodels.results import _storage

TABLE = pd.DataFrame(
    {
        "age": [1.0, 2, 3, 4, 7, 9],
        "region": list("xyzxyz"),
        "year": [1, 2, 1, 2, 1, 2],
        "my col": [1, 2, 3, 4, 5, 7],
    },
    index=list("aabcde"),
)


def test_a_saved_design_codes_new_rows_as_it_coded_the_old(tmp_path):
    formula = "age * region + C(year, Treatment(2)) + scale(age) + poly(age, 2) + sqrt(`my col`)"
    design, matrix = build_design(formula, TABLE)
    _storage.save(design, tmp_path / "design")
    np.testing.assert_allclose(em.load(tmp_path / "design").matrix(TABLE.iloc[[4]]), matrix[[4]])
    np.testing.assert_array_equal(
        matrix[:, design.columns.index("age:region[T.y]")], [0, 2, 0, 0, 7, 0]
    )


def test_intercept_only_and_no_intercept():
    np.testing.assert_array_equal(build_design("1", TABLE)[1], np.ones((6, 1)))
    np.testing.assert_array_equal(build_design("1", TABLE)[0].matrix(TABLE[:2]), np.ones((2, 1)))
    assert build_design("region", TABLE, intercept=False)[0].terms == ("region", "region")


def test_unseen_category_is_named():
    design, _ = build_design("region", TABLE)
    with pytest.raises(em.InputError, match=r"never saw.*'w'"):
        design.matrix(TABLE.assign(region="w"))


def test_missing_rows_are_found_inside_functions():
    table = TABLE.assign(age=[1, None, 3, 4, 5, 6])
    assert missing_rows(table, "log(age)", None).tolist() == [False, True] + [False] * 4


def test_collinear_terms_are_named():
    design, matrix = build_design("age + year + I(age - year)", TABLE)
    with pytest.raises(em.InputError, match=r"'I\(age - year\)' is determined by 'age', 'year'"):
        require_full_rank(matrix, design.columns, "formula")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("agee", "Did you mean 'age'"),
        ("age +", "Cannot use the formula"),
        ("year ~ age", "no '~'"),
        ("log(age - 1)", "not finite in row a"),
        ("I(__import__('os').getcwd())", "not allowed"),
        ("{age.to_csv('written')}", "not allowed"),
        ("np.load('file')", "not allowed"),
        ("I([x for x in age])", "not allowed"),
        ("I(np)", "Unknown column 'np'"),
        ("I('`' + print(1) + '`')", "nests quotes"),
        ("I(age * 9**9**9)", "power"),
        ("poly(age, 100000)", "at most 100"),
        ("(age + year + region)**19", "more than 10,000 terms"),
        ("*".join(["age"] * 40), "more than 10,000 terms"),
    ],
)
def test_bad_formulas_get_a_clear_error(formula, message):
    with pytest.raises(em.InputError, match=message):
        build_design(formula, TABLE)


def test_an_id_read_as_a_category_is_refused():
    table = pd.DataFrame({"id": np.arange(20_000)})
    with pytest.raises(em.InputError, match="20,001 columns"):
        build_design("C(id)", table)
