import csv
import io

import pandas as pd

from electmodels.results._export import to_csv, to_latex, to_markdown, write_csv


def test_spreadsheet_formulas_stay_text_and_numbers_stay_numbers():
    table = pd.DataFrame({"@name": ["=1+1", "-x", "a\rb"], "n": [-1.5, 2, 3]}, ["+a", "b", "c"])
    rows = list(csv.reader(io.StringIO(to_csv(table), newline="")))
    assert rows == [
        ["", "'@name", "n"],
        ["'+a", "'=1+1", "-1.5"],
        ["b", "'-x", "2.0"],
        ["c", "a\rb", "3.0"],
    ]


def test_markup_in_labels_is_escaped():
    table = pd.DataFrame({"a|b": [1.0]}, [r"\input{x} & 5%"])
    assert r"\textbackslash{}input\{x\} \& 5\% & 1 \\" in to_latex(table)
    assert to_markdown(table).startswith(r"|  | a\|b |")


def test_a_long_table_is_written_whole_with_one_header(tmp_path):
    table = pd.DataFrame({"name": ["plain"] * 12_000 + ["Київ"], "votes": range(12_001)})
    write_csv(table, tmp_path / "long.csv", index=False)
    assert (tmp_path / "long.csv").read_bytes().startswith(b"\xef\xbb\xbfname,")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "long.csv"), table)
