"""Files as election commissions publish them give the clean table, or name the doubt."""

import gzip
import struct
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

import electmodels as em

CLEAN = pd.DataFrame(
    {
        "district": np.repeat(["Coast", "Hills"], 6),
        "station": [f"S{number}" for number in range(12)],
        "valid": 400 + 17 * np.arange(12),
        "red": 150 + 7 * np.arange(12),
        "blue": 250 + 10 * np.arange(12),
    }
)
HEADER, BODY = list(CLEAN), CLEAN.astype(object).to_numpy().tolist()


@pytest.fixture
def read(tmp_path):
    def read(rows, delimiter=",", saved_as="utf-8", **options):
        text = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
        (tmp_path / "table").write_text(text, saved_as)
        return em.read_table(tmp_path / "table", **options)

    return read


def assert_clean(table, clean=CLEAN):
    pd.testing.assert_frame_equal(table[list(clean)], clean)


def xlsx(path, rows, merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for first, last in merged:
        book.active.merge_cells(f"A{first}:A{last}")
    book.save(path)


def xls(path, rows, merged):
    book = xlwt.Workbook()
    sheet = book.add_sheet("returns", cell_overwrite_ok=True)
    for line, row in enumerate(rows):
        for position, value in enumerate(row):
            sheet.write(line, position, value)
    for first, last in merged:
        sheet.write_merge(first - 1, last - 1, 0, 0, rows[first - 1][0])
    book.save(path)


def marked_up(rows, merged, cell, covered, row_tag):
    spans = {first: last - first + 1 for first, last in merged}
    hidden = {line for first, last in merged for line in range(first + 1, last + 1)}
    return "".join(
        f"<{row_tag}>{covered if line in hidden else cell(row[0], spans.get(line, 1))}"
        f"{''.join(cell(value, 1) for value in row[1:])}</{row_tag}>"
        for line, row in enumerate(rows, start=1)
    )


def web_page(path, rows, merged):
    body = marked_up(rows, merged, lambda v, n: f"<td rowspan={n}><b>{v}</b>&nbsp;", "", "tr")
    path.write_text(f"<html><style>td {{}}</style><table><tr><td>Menu</table><table>{body}</table>")


def ods(path, rows, merged):
    def cell(value, span):
        kind = "string" if isinstance(value, str) else f'float" o:value="{value}'
        return f'<t:table-cell t:number-rows-spanned="{span}" o:value-type="{kind}">{value}</t:table-cell>'  # noqa: E501

    body = marked_up(rows, merged, cell, "<t:covered-table-cell/>", "t:table-row")
    rest = '<t:table-cell t:number-columns-repeated="16000"/>'
    body += f'<t:table-row t:number-rows-repeated="1048000">{rest}</t:table-row>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        content = f"<o:document-content><t:table>{body}</t:table></o:document-content>"
        archive.writestr("content.xml", content)


def excel_2003(path, rows, merged):
    def cell(value, span):
        kind = "String" if isinstance(value, str) else "Number"
        return f'<Cell ss:MergeDown="{span - 1}"><Data ss:Type="{kind}">{value}</Data></Cell>'

    body = marked_up(rows, merged, cell, "", "Row")
    path.write_text(f'<?xml version="1.0"?><Workbook><Table>{body}</Table></Workbook>')


@pytest.mark.parametrize("write", [xlsx, xls, web_page, ods, excel_2003])
def test_a_merged_label_holds_for_all_its_rows(tmp_path, write):
    write(tmp_path / "export.xls", [["Final results"], HEADER, *BODY], [(3, 8), (9, 14)])
    assert_clean(em.read_table(tmp_path / "export.xls"))


def test_a_merged_count_is_counted_once(tmp_path):
    xlsx(tmp_path / "a.xlsx", [row[2:] for row in [HEADER, *BODY]], [(2, 3)])
    with pytest.warns(em.DataWarning, match="first row alone"):
        assert em.read_table(tmp_path / "a.xlsx")["valid"].isna().tolist()[:3] == [0, 1, 0]


def test_a_formula_without_a_value_is_named(tmp_path):
    xlsx(tmp_path / "a.xlsx", [HEADER, [*BODY[0][:2], "=D2+E2", 1, 2], *BODY], [])
    with pytest.warns(em.DataWarning, match="formulas in 'C2'"):
        em.read_table(tmp_path / "a.xlsx")


@pytest.mark.parametrize("repeated", [False, True])
def test_two_header_rows_give_one_name(read, repeated):
    upper = [*HEADER[:3], "red", "red" * repeated, "blue", "blue" * repeated]
    lower = [*(name * repeated for name in HEADER[:3]), "votes", "%", "votes", "%"]
    rows = [[*row[:4], "37.5%", row[4], "62.5%"] for row in BODY]
    with pytest.warns(em.DataWarning, match="Lines 2 to 3 were read as one header"):
        table = read([["Results"], upper, lower, *rows])
    assert list(table) == [*HEADER[:3], "red votes", "red %", "blue votes", "blue %"]
    assert table["blue votes"].equals(CLEAN["blue"])
    assert (table["red %"] == 37.5).all()


def test_a_heading_over_the_parties_leaves_them_their_names(read):
    with pytest.warns(em.DataWarning, match="one header"):
        assert_clean(read([[*HEADER[:3], "Votes", ""], ["", "", "", "red", "blue"], *BODY]))


SEATS = [["party", "list", "seats", "gains", "losses"], ["Red", "first", 4, 1, 0]]
TITLE = [["Election:", "General", "Region:", "Coast", "Final"], ["Round:", 1, "Seats:", 6, ""]]


@pytest.mark.parametrize(
    "rows",
    [
        [*SEATS, [], HEADER, *BODY],
        [*TITLE, HEADER, *BODY],
        [HEADER, *BODY, [], ["party", "", "seats"], ["Red", "", 4]],
    ],
    ids=["table above", "title block", "table below"],
)
def test_what_stands_round_the_table_is_skipped_and_named(read, rows):
    with pytest.warns(em.DataWarning, match="another table or notes"):
        assert_clean(read(rows))


def test_two_tables_of_a_size_need_a_choice(read):
    rows = [HEADER, *BODY, [], [*HEADER[:3], "green", "grey"], *BODY]
    with pytest.raises(em.InputError, match=r"several tables, from lines 1, 15.*header="):
        read(rows)
    with pytest.warns(em.DataWarning, match="Lines 15 to 27"):
        assert_clean(read(rows, header=1))
    assert read(rows, header=15)["grey"].equals(CLEAN["blue"])


def test_tables_under_one_header_are_stacked_with_their_titles(read):
    body = [row[1:] for row in BODY]
    rows = [["Coast"], HEADER[1:], *body[:6], [], ["Hills"], HEADER[1:], *body[6:]]
    with pytest.warns(em.DataWarning, match="stacked"):
        assert_clean(read(rows).rename(columns={"section": "district"}))


@pytest.mark.parametrize("row", [["", "", "votes", "-", "-"], [1, 2, 3, 4, 5]])
def test_a_row_that_describes_the_columns_is_skipped(read, row):
    with pytest.warns(em.DataWarning, match="line 2, of units or column numbers"):
        assert_clean(read([HEADER, row, *BODY]))


def test_a_void_station_is_neither_a_header_nor_lost(read):
    void = ["Coast", "S99", "Void", "Void", "Void"]
    table = read([HEADER, void, *BODY[:5], [], void, *BODY[5:]])
    assert (table["red"] == "Void").sum() == 2
    assert len(table) == 14


def test_a_dash_is_zero_where_the_sums_show_it(read):
    rows = [HEADER, ["Coast", "S99", 300, "\N{EN DASH}", 300], *BODY]
    with pytest.warns(em.DataWarning, match="read as 0"):
        assert read(rows)["red"][0] == 0
    fewer = [row[:4] for row in rows]
    with pytest.warns(em.DataWarning, match="read as missing.*zero="):
        assert np.isnan(read(fewer)["red"][0])
    assert read(fewer, zero="-")["red"][0] == 0


def test_ditto_marks_repeat_and_stray_quotes_are_refused(read):
    dittoed = [['"' if number % 6 else row[0], *row[1:]] for number, row in enumerate(BODY)]
    with pytest.warns(em.DataWarning, match="Ditto marks in 'district'"):
        assert_clean(read([HEADER, *dittoed]))
    stray = [
        [row[0], f'"{row[1]}' if n in (2, 7) else row[1], *row[2:]] for n, row in enumerate(BODY)
    ]
    with pytest.raises(em.InputError, match=r"Line 4 opens a quote.*line 9"):
        read([HEADER, *stray])


@pytest.mark.parametrize("other", ["2", "999"])
def test_three_decimals_beside_a_whole_number_are_not_taken_for_thousands(read, other):
    with pytest.raises(em.InputError, match="decimal="):
        read([["id", "weight"], [1, "1.250"], [2, other], [3, "2.500"]], ";")


def test_a_comma_elsewhere_settles_no_point_in_silence(read):
    with pytest.warns(em.DataWarning, match="only because the decimal mark of 'wards'"):
        read([["wards", "weight"], ["3,4", "1.250"], [5, "2.500"]], ";")


def test_labels_stay_as_written(read):
    rows = [["province", "id", "code"], ["Nan", "01.01", "1.10"], ["Tak", "01.10", "2b"]]
    assert read(rows).to_numpy().tolist() == rows[1:]
    ids = [f"1.{number}" for number in range(1, 13)]
    with pytest.warns(em.DataWarning, match=r"both 1\.1 and 1\.10"):
        assert read([["id", "n"], *([each, 5] for each in ids)])["id"].tolist() == ids


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", "Plzeň Děčín Třebíč Přerov"),
        ("cp1250", "Łódź Gdańsk Białystok Oświęcim"),
        ("cp1254", "İstanbul Muğla Eskişehir Çankırı"),
        ("cp1253", "Αθήνα Πάτρα Λάρισα Βόλος"),
        ("cp932", "北海道 青森県 岩手県 宮城県"),
        ("gbk", "北京市 天津市 河北省 辽宁省"),
        ("big5", "臺北市 新北市 桃園市 高雄市"),
        ("cp949", "서울특별시 부산광역시 경기도 강원도"),
    ],
)
def test_other_code_pages_are_read_and_stated(read, encoding, names):
    with pytest.warns(em.DataWarning, match="encoding="):
        table = read([["area", "n"], *([name, 5] for name in names.split())], ";", encoding)
    assert table["area"].tolist() == names.split()


def test_named_codes_are_missing_in_any_format(read, tmp_path):
    rows = [["age", "scale"], [99, 3], [40, "refused"], [50, "99.0"]]
    table = read(rows, missing={"scale": [99, "refused"]})
    np.testing.assert_array_equal(table, [[99, 3], [40, np.nan], [50, np.nan]])

    labels = {"scale": {0: "Left", 10: "Right", 98: "No idea"} | {n: str(n) for n in range(1, 10)}}
    survey = pd.DataFrame({"scale": [0, 4, 98, 10]})
    path = tmp_path / "survey.dta"
    pyreadstat.write_dta(survey, path, column_labels=["Ideology"], variable_value_labels=labels)
    with pytest.warns(em.DataWarning, match="beyond its ends"):
        em.read_table(path)
    table = em.read_table(path, missing="No idea")
    np.testing.assert_array_equal(table["scale"], [0, 4, np.nan, 10])
    assert table.attrs["variable_labels"] == {"scale": "Ideology"}


def r_vector(values, **attributes):
    """In R's own serialisation: text, doubles as given in bytes, or a list of vectors."""

    def text(content):
        return struct.pack(">2i", 9, len(content)) + content

    if isinstance(values, np.ndarray):
        kind, body = (13 if values.dtype == ">i4" else 14), values.tobytes()
    elif isinstance(values[0], str):
        kind, body = 16, b"".join(text(value.encode("latin-1")) for value in values)
    else:
        kind, body = 19, b"".join(values)
    named = [
        struct.pack(">2i", 1026, 1) + text(name.rstrip("_").encode()) + value
        for name, value in attributes.items()
    ]
    flags = kind | 256 * ("class_" in attributes) | 512 * bool(named)
    return (
        struct.pack(">2i", flags, len(values))
        + body
        + b"".join(named)
        + b"\0\0\0\xfe" * bool(named)
    )


def test_the_column_types_of_r(tmp_path):
    def doubles(*values, **attributes):
        return r_vector(np.array(values, ">f8"), **attributes)

    columns = {
        "town": r_vector(["Orléans", "Nîmes"], label=r_vector(["Commune"])),
        "count": r_vector(np.array([7, 2**40], ">i8"), class_=r_vector(["integer64"])),
        "time": doubles(0, 3600, class_=r_vector(["POSIXct", "POSIXt"])),
        "scale": doubles(3, 99, na_values=doubles(99), class_=r_vector(["haven_labelled_spss"])),
        "size": doubles(-1, 1, dim=r_vector(np.array([2, 1], ">i4"))),
    }
    about = {"names": r_vector(list(columns)), "row.names": r_vector(np.array([1, 2], ">i4"))}
    frame = r_vector(list(columns.values()), class_=r_vector(["data.frame"]), **about)
    versions = struct.pack(">3i", 2, 0x30404, 0x20300)
    (tmp_path / "a.rds").write_bytes(gzip.compress(b"X\n" + versions + frame))
    table = em.read_table(tmp_path / "a.rds")
    expected = {"town": ["Orléans", "Nîmes"], "count": [7, 2**40]}
    expected["time"] = pd.to_datetime([0, 3600], unit="s", utc=True)
    expected = pd.DataFrame(expected | {"scale": [3, np.nan], "size": [-1.0, 1.0]})
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    assert table.attrs["variable_labels"] == {"town": "Commune"}


def test_a_csv_is_read_in_a_few_times_its_size(tmp_path):
    counts = np.random.default_rng(0).integers(0, 2000, (40_000, 10))
    pd.DataFrame(counts).add_prefix("party").to_csv(tmp_path / "a.csv", index=False)
    tracemalloc.start()
    table = em.read_table(tmp_path / "a.csv")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_array_equal(table, counts)
    assert peak < 8 * (tmp_path / "a.csv").stat().st_size
