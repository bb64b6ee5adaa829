import csv
import io

import pandas as pd

from electmodels.results._export import to_csv, to_latex, to_markdown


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
