import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt

import electmodels as em

SURVEY = pd.DataFrame(
    {
        "code": ["007", "012", "103"],
        "vote": pd.Categorical(["Left", "Right", "Left"]),
        "weight": [1.234, 2.345, np.nan],
    }
)
WRITERS = {
    "parquet": lambda path: SURVEY.to_parquet(path),
    "dta": lambda path: SURVEY.to_stata(path, write_index=False),
    "new.dta": lambda path: SURVEY.to_stata(path, write_index=False, version=118),
    "sav": lambda path: pyreadstat.write_sav(
        SURVEY.assign(vote=[1, 2, 1]), path, variable_value_labels={"vote": {1: "Left", 2: "Right"}}
    ),
    "rds": lambda path: rdata.write_rds(path, SURVEY.astype({"code": "string[python]"})),
    "rda": lambda path: rdata.write_rda(
        path, {"survey": SURVEY.astype({"code": "string[python]"})}
    ),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_typed_formats_keep_values_and_labels(tmp_path, suffix):
    path = tmp_path / f"survey.{suffix}"
    WRITERS[suffix](path)
    pd.testing.assert_frame_equal(em.read_table(path), SURVEY, check_index_type=False)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises((em.InputError, em.DataWarning), match="cut short"):
        em.read_table(path)


def test_a_scale_with_labelled_ends_stays_numeric(tmp_path):
    labels = {"ideology": {0: "Left", 10: "Right"}}
    table = pd.DataFrame({"ideology": [0, 4, 10]})
    pyreadstat.write_sav(table, tmp_path / "scale.sav", variable_value_labels=labels)
    with pytest.warns(em.DataWarning, match="Only some values of 'ideology'"):
        read = em.read_table(tmp_path / "scale.sav")
    assert read["ideology"].tolist() == [0, 4, 10]
    assert read.attrs["value_labels"] == labels


ROWS = [
    ["Final results"],
    [],
    ["code", "n", "weight"],
    ["007", 1234, 1.234],
    ["012", "2 500", 2.345],
]
EXPECTED = {"code": ["007", "012"], "n": [1234, 2500], "weight": [1.234, 2.345]}


def test_a_workbook_is_read_below_its_title(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for name in ("2011", "2016"):
        sheet = book.create_sheet(name)
        for row in ROWS:
            sheet.append(row)
        sheet["A4"], sheet["A4"].number_format = 7, "000"
        book.save(tmp_path / f"{name}.xlsx")
    assert em.read_table(tmp_path / "2011.xlsx").to_dict("list") == EXPECTED
    with pytest.raises(em.InputError, match=r"'2011', '2016'.*sheet="):
        em.read_table(tmp_path / "2016.xlsx")
    assert em.read_table(tmp_path / "2016.xlsx", sheet="2016").to_dict("list") == EXPECTED


def test_an_old_workbook_is_read(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("results")
    for line, row in enumerate(ROWS):
        for position, value in enumerate(row):
            sheet.write(line, position, value)
    book.save(tmp_path / "old.xls")
    assert em.read_table(tmp_path / "old.xls").to_dict("list") == EXPECTED
