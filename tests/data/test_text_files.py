import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import electmodels as em
from electmodels.data._reading import _limits

CLEAN = pd.DataFrame(
    {
        "code": ["007", "012", "103", "240"],
        "district": ["Côte-Nord", "Côte-Nord", "Québec, Est", "Lévis"],
        "eligible": [1234, 987, 1_002_500, 640],
        "valid": [1010, 512, 803, 402],
        "weight": [0.5, 1.25, np.nan, 2.0],
    }
)


def written(table, delimiter=",", decimal=".", thousands="", line_end="\n", missing=""):
    def cell(value):
        if isinstance(value, str):
            return value
        if pd.isna(value):
            return missing
        return f"{value:,}".translate(str.maketrans({",": thousands, ".": decimal}))

    text = io.StringIO()
    rows = [table.columns, *([cell(v) for v in row] for row in table.itertuples(index=False))]
    csv.writer(text, delimiter=delimiter, lineterminator=line_end).writerows(rows)
    return text.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "table.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return em.read_table(path, **options)

    return read


@settings(derandomize=True, deadline=None, max_examples=120, database=None)
@given(
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    missing=st.sampled_from(["", "NA", "n/a", "NULL", ".", "-", "#N/A"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"]),
    above=st.sampled_from(["", "Results, final\n", "Results;;;;\n\n", "# 2011\nSource: IFE\n"]),
    below=st.sampled_from(["", "\n\n"]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress]),
)
def test_the_dialect_never_changes_the_table(
    read, delimiter, marks, line_end, missing, encoding, above, below, pack
):
    text = above + written(CLEAN, delimiter, *marks, line_end, missing) + below
    pd.testing.assert_frame_equal(read(pack(text.encode(encoding))), CLEAN)


def test_cyrillic_and_western_code_pages_are_told_apart(read):
    text = "регион;голоса\nМосква;10\nТверь;20\n"
    assert read(text.encode("cp1251"))["регион"].tolist() == ["Москва", "Тверь"]
    with pytest.raises(em.InputError, match="encoding="):
        read(text.encode("koi8-r"))
    polish = "gmina,n\nBiałystok,1\nWrocław,2\n".encode("cp1250")
    with pytest.raises(em.InputError, match="encoding="):
        read(polish)
    assert read(polish, encoding="cp1250")["gmina"][0] == "Białystok"


def test_spaces_empty_rows_and_repeated_headers_are_ignored(read):
    table = read(" party , votes \n\n Left , 10\n,\n party , votes \nRight,20 \n")
    assert table.to_dict("list") == {"party": ["Left", "Right"], "votes": [10, 20]}


def test_labels_in_another_case_are_one_label(read):
    text = "region,n\nNorth,1\nNORTH,2\nNorth,3\nSouth,4\n"
    with pytest.warns(em.DataWarning, match="NORTH as North"):
        assert read(text)["region"].tolist() == ["North", "North", "North", "South"]
    assert read(text, text="region")["region"][1] == "NORTH"


def test_real_answers_are_not_taken_for_missing(read):
    assert read("religion,n\nNone,1\nNA,2\nJewish,3\n")["religion"].isna().tolist() == [0, 1, 0]
    with pytest.warns(em.DataWarning, match="'NA' was kept"):
        assert read("province,n\nNA,1\nRM,2\nMI,3\n")["province"][0] == "NA"


def test_words_among_counts_are_kept_for_the_model_to_report(read):
    table = read("unit;votes\n1;1.230\n2;Void\n3;987\n")
    assert table["votes"].tolist() == ["1230", "Void", "987"]


@pytest.mark.parametrize(
    ("option", "expected"), [({"thousands": "."}, 1234), ({"decimal": "."}, 1.234)]
)
def test_an_ambiguous_number_names_the_option_that_settles_it(read, option, expected):
    text = "unit;n\n1;1.234\n2;2.345\n"
    with pytest.raises(em.InputError, match=r"'n', 1.234 .*decimal='.' or thousands='.'"):
        read(text)
    assert read(text, **option)["n"][0] == expected


def test_another_column_settles_an_ambiguous_one(read):
    assert read("n;valid\n1.234;987\n2.345;1.020\n")["n"].tolist() == [1234, 2345]
    assert read("n;share\n1.234;0.5\n2.345;0.25\n")["n"].tolist() == [1.234, 2.345]


def test_a_footnote_is_skipped_and_reported(read):
    with pytest.warns(em.DataWarning, match="Source: IFE"):
        assert read("a,b,c\n1,2,3\n4,5,6\nSource: IFE,,\n")["a"].tolist() == [1, 4]


def test_headers_may_be_years_or_lack_the_index_name(read):
    assert list(read("seat,2005,2010\nA,1,2\nB,3,4\n")) == ["seat", "2005", "2010"]
    assert list(read(",a,b\n0,1,2\n1,3,4\n")) == ["column_1", "a", "b"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n5,6\n", "No header"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 cells"),
        ('a,b\n1,"x\n2,y\n', "Line 2 opens a quote"),
        ("q1,q2\nAge,Income\n1,2\n3,4\n5,6\n", "Lines 1 and 2 .* header="),
        ("a;b\n1;0,5\n2;0,25\n3;0.75\n", "'0.75'.*decimal="),
        ("<!DOCTYPE html><html>", "web page"),
        # The bytes name the test, and parallel workers must agree on names: no timestamp.
        (gzip.compress(b"a,b\n" + b"1,2\n" * 1000, mtime=0)[:-12], "cut short"),
        (bytes(range(256)) * 9, "not text"),
        (",".join(["a"] * 20_002) + "\n1\n", "limit is 20,000"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_gets_an_error_that_names_the_cause(read, content, message):
    with pytest.raises(em.InputError, match=rf"table\.csv.*{message}"):
        read(content)


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def test_an_archive_gives_its_one_table_or_asks_which(read):
    files = {"README.txt": "notes", "__MACOSX/._a.csv": "junk", "a.csv": "n,m\n1,2\n"}
    assert read(zipped(files))["n"][0] == 1
    files["b.csv"] = "n,m\n3,4\n"
    with pytest.raises(em.InputError, match="member="):
        read(zipped(files))
    assert read(zipped(files), member="b.csv")["n"][0] == 3


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})])
def test_the_size_limit_applies_after_unpacking(read, monkeypatch, pack):
    monkeypatch.setattr(_limits, "MAX_BYTES", 2**20)
    with pytest.raises(em.InputError, match="limit of 1 MB"):
        read(pack(b"1,2\n" * 2**19))


def test_real_files_in_odd_dialects(real_file, real_table):
    uganda = em.read_table(real_file("raw/election-results.csv"))
    assert uganda["VALID VOTES"].equals(real_table("returns/uganda_2016.csv.gz")["valid"])
    canada = em.read_table(real_file("raw/pollbypoll_bureauparbureau24001.csv"))
    tidy = real_table("returns/canada_2011.csv.gz").query("district == 24001")
    assert canada["Christine Moore"].sum() == tidy["ndp"].sum()
    assert "Void/Supprimé" in canada["Suzie Grenon"].tolist()
    assert canada.columns[-1] == "Electors/Électeurs"
