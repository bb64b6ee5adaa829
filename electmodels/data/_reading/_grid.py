"""Finding the table among rows of cells: below any title, and above any footnote."""

import itertools
import re
from collections import Counter

import pandas as pd

from electmodels._errors import DataWarning, InputError, listing, warn
from electmodels.data._numbers import NUMBER_LIKE, is_missing
from electmodels.data._reading._limits import check_shape

Rows = dict[int, list[str]]  # the rows that are not empty, by line number

_NUMBER = re.compile(rf"\s*{NUMBER_LIKE}\s*")
_SEARCHED = 200


def table_of_text(rows: Rows, header: int | None) -> pd.DataFrame:
    """The cells below the header, as text."""
    if not rows:
        raise InputError("It is empty.")
    check_shape(len(rows), max(map(len, rows.values())))
    if header is None:
        header = _header_line(dict(itertools.islice(rows.items(), _SEARCHED)))
    elif header not in rows:
        raise InputError(f"header={header} names a line that is empty or past the end.")
    names = rows[header]
    body = {line: cells for line, cells in rows.items() if line > header and cells != names}
    _drop_footnotes(body, len(names))
    if not body:
        raise InputError("It has a header and no rows.")
    if all(len(cells) == len(names) + 1 and cells[-1].strip() for cells in body.values()):
        _require_row_names(body)
        names = ["", *names]
    _check_widths(body, len(names))
    columns = itertools.zip_longest(*body.values(), [""] * len(names), fillvalue="")
    kept = [
        (name.strip() or f"column_{position}", pd.Series(cells[:-1], dtype=str))
        for position, (name, cells) in enumerate(zip(names, columns, strict=False), start=1)
        if name.strip() or any(map(str.strip, cells))
    ]
    return pd.DataFrame(
        dict(zip(_distinct([n for n, _ in kept]), (c for _, c in kept), strict=True))
    )


def _header_line(rows: Rows) -> int:
    filled = {line: {i for i, c in enumerate(cells) if c.strip()} for line, cells in rows.items()}
    widths = Counter(len(positions) for positions in filled.values())
    usual = max(widths, key=lambda width: (widths[width] * width, width))
    lines = list(rows)
    # An index column has no header, so a header may be one cell short of the rows below.
    wide = [
        line
        for line, following in itertools.pairwise([*lines, lines[-1]])
        if len(filled[line]) >= usual
        or (len(filled[line]) == usual - 1 > 1 and len(filled[following]) >= usual)
    ]
    numeric = _numeric_positions([rows[line] for line in lines if line > wide[0]])

    def words(line: int) -> list[str]:
        cells = [rows[line][position] for position in sorted(numeric & filled[line])]
        return [cell for cell in cells if not _NUMBER.fullmatch(cell)]

    def names_every_number_column(line: int) -> bool:
        found = pd.Series(words(line), dtype=str).str.strip()
        return found.nunique() == len(numeric) > 1 and not is_missing(found).any()

    first, *rest = wide
    if rest and names_every_number_column(rest[0]) and rows[rest[0]] != rows[first]:
        if len(filled[first]) < len(filled[rest[0]]) or len(words(first)) < len(numeric):
            return rest[0]
        raise InputError(
            f"Lines {first} and {rest[0]} both look like the header. Say which with header=."
        )
    if numeric and not words(first) and not _are_years(rows[first], numeric & filled[first]):
        above = [line for line in lines if line < first and len(words(line)) > len(numeric) / 2]
        if not above:
            raise InputError(
                f"No header was found: line {first} holds numbers. Add a line of column names, "
                f"or give header={first} if those are the names."
            )
        return above[-1]
    return first


def _numeric_positions(rows: list[list[str]]) -> set[int]:
    columns = itertools.zip_longest(*rows, fillvalue="")
    return {
        position
        for position, cells in enumerate(columns)
        if 2 * sum(bool(_NUMBER.fullmatch(c)) for c in cells) > sum(bool(c.strip()) for c in cells)
    }


def _are_years(cells: list[str], positions: set[int]) -> bool:
    return all(re.fullmatch(r"(1[89]|20)\d\d", cells[position].strip()) for position in positions)


def _drop_footnotes(body: Rows, width: int) -> None:
    """Remove closing lines that hold one piece of text and are set apart from the table."""
    lines, notes = list(body), []
    while width > 2 and lines and not any(map(str.strip, body[lines[-1]][1:])):
        notes.append(lines.pop())
    if not notes or not lines or _NUMBER.fullmatch(body[notes[-1]][0]):
        return
    is_apart = notes[-1] > lines[-1] + 1 or len(body[notes[-1]]) < width
    if is_apart or _NUMBER.fullmatch(body[lines[-1]][0]):
        texts = [body.pop(line)[0] for line in reversed(notes)]
        warn(DataWarning(f"Skipped as a footnote, from line {notes[-1]:,}: {listing(texts, 2)}."))


def _require_row_names(body: Rows) -> None:
    """R writes row names with no header above them. Other surplus cells are an error."""
    if len({cells[0] for cells in body.values()}) < len(body):
        raise InputError("Every row has one cell more than the header. Check delimiter=.")
    warn(DataWarning("The header is one cell short, so the first column was taken as row names."))


def _check_widths(body: Rows, width: int) -> None:
    short = []
    for line, cells in body.items():
        if len(cells) < width:
            short.append(line)
        elif len(cells) > width and any(map(str.strip, cells[width:])):
            raise InputError(
                f"Line {line:,} has {len(cells)} cells, and the header has {width}. Put quotes "
                "round any cell that holds the delimiter, or give delimiter= or header=."
            )
    if short:
        warn(
            DataWarning(
                f"Fewer cells than the header has are on line {listing(short, 4)}, and the rest "
                "were read as missing. Check that the file is not cut short."
            )
        )


def _distinct(names: list[str]) -> list[str]:
    taken, repeated = set(names), []
    seen: set[str] = set()
    distinct = []
    for name in names:
        if name in seen:
            name = next(new for n in itertools.count(2) if (new := f"{name}_{n}") not in taken)
            repeated.append(name)
            taken.add(name)
        seen.add(name)
        distinct.append(name)
    if repeated:
        warn(DataWarning(f"Repeated headers were numbered: {listing(repeated)}."))
    return distinct
