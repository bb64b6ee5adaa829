"""From delimited text to rows of cells."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from electmodels._errors import InputError
from electmodels.data._reading._cells import Rows

_DELIMITERS = "\t;|,"  # in a tie the rarer one wins, since commas also stand in numbers and names
_SAMPLE = 2**19


def split_cells(content: bytes, encoding: str, delimiter: str | None) -> tuple[Rows, str]:
    """Each row with the line that it starts on, as it is read, and the delimiter."""
    text = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
    sample = text.readlines(_SAMPLE) or [""]
    sample[0] = sample[0].lstrip("\ufeff")
    if declared := re.match(r'"?sep=(.)"?[\r\n]', sample[0]):  # a line that Excel understands
        sample[0], delimiter = "\n", delimiter or declared[1]
    if re.match(r"\s*\[?\s*\{\s*\"", "".join(sample[:5])[:200]):
        raise InputError("It is JSON, not a table. Download the raw table.")
    widths = {each: _usual_width(sample, each) for each in delimiter or _DELIMITERS}
    # A title with a comma in it must not tip the balance.
    best = max(rows for _, rows in widths.values())
    likely = (each for each, (_, rows) in widths.items() if rows >= max(0.8 * best, min(best, 2)))
    delimiter = delimiter or (next(likely) if best else ",")
    return _rows(itertools.chain(sample, text), delimiter, widths[delimiter][0]), delimiter


def _usual_width(sample: list[str], delimiter: str) -> tuple[int, int]:
    """The commonest number of cells in the first lines, each taken alone, and how many have it."""
    lines = itertools.islice((line for line in sample if line.strip()), 200)
    try:
        rows = [
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines
        ]
    except csv.Error:
        rows = []
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    return widths.most_common(1)[0] if widths else (1, 0)


def _rows(lines: Iterable[str], delimiter: str, width: int) -> Rows:
    record: list[str] = []
    ended = False

    def fed() -> Iterator[str]:
        nonlocal ended
        for line in lines:
            if '"' in line and not record:
                line = _with_quoted_dittos(line, delimiter, width)
            record.append(line)
            yield line.removesuffix("\x1a")
        ended = True

    reader, line = csv.reader(fed(), delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if ended or len(record) > 1:
                # The lines of a real cell are no whole rows; those between two stray quotes are.
                whole = sum(text.count(delimiter) >= width - 1 for text in record)
                if ended or (width > 2 and whole > max(1, 0.8 * len(record))):
                    raise InputError(
                        f"Line {line:,} opens a quote that does not close there, and would swallow "
                        f"the rows up to line {reader.line_num:,}. Fix that quote."
                    )
            yield line, cells
            line = reader.line_num + 1
            record.clear()
    except csv.Error as error:
        raise InputError(
            f"Line {line:,} has a very long cell, or a quote that is never closed ({error})."
        ) from None


def _with_quoted_dittos(line: str, delimiter: str, width: int) -> str:
    """A cell that is one quotation mark opens no quote, in a line that is whole without."""
    if line.count(delimiter) != width - 1:
        return line
    cells = [cell.strip() for cell in line.split(delimiter)]
    if any('"' in cell and cell != '"' for cell in cells):
        return line
    return line.replace('"', '""""')
