"""From delimited text to rows of cells."""

import csv
import io
import re
from collections import Counter

from electmodels._errors import InputError
from electmodels.data._reading._grid import Rows
from electmodels.data._reading._limits import check_shape

_DELIMITERS = "\t;|,"  # in a tie the rarer one wins, since commas also stand in numbers and names
_SAMPLE = 2**19


def split_cells(text: str, delimiter: str | None) -> tuple[Rows, str]:
    """Each row under the number of the line that it starts on, and the delimiter."""
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text)  # a first line that Excel understands
    if declared:
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if re.match(r"\s*(<!doctype|<html|<\?xml|\[?\s*\{\s*\")", text[:200], re.IGNORECASE):
        raise InputError("It is a web page, XML or JSON, not a table. Download the raw table.")
    delimiter = delimiter or _likeliest_delimiter(text[:_SAMPLE])
    lines = max(text.count("\n"), text.count("\r"), 1)
    check_shape(lines, -(-text.count(delimiter) // lines))
    rows = _rows(text, delimiter)
    if text.count('"') % 2:
        _refuse_open_quote(rows)
    return rows, delimiter


def _rows(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, line = {}, 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {line:,} has a very long cell, or a quote that is never closed ({error})."
        ) from None
    return rows


def _likeliest_delimiter(sample: str) -> str:
    def agreement(delimiter: str) -> int:
        if delimiter not in sample:
            return 0
        try:
            rows = list(_rows(sample, delimiter).values())[:200]
        except InputError:
            return 0
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        return max(widths.values(), default=0)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores.values())
    if best == 0:
        return ","
    # A title with a comma in it must not tip the balance.
    return next(d for d, score in scores.items() if score >= max(0.8 * best, min(best, 2)))


def _refuse_open_quote(rows: Rows) -> None:
    for line, cells in rows.items():
        if any("\n" in cell or "\r" in cell for cell in cells):
            raise InputError(f"Line {line:,} opens a quote that may never close. Fix that quote.")
