"""Finding the table among rows of cells: its header, its body, and what else stands round it."""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from electmodels._errors import DataWarning, InputError, listing, warn
from electmodels.data._reading._cells import BLANK, NUMBER, POOL, WORD, Cells
from electmodels.data._reading._headers import Profile, find_header


@dataclass(frozen=True)
class TextTable:
    """The body's rows, and each column's position among the cells or its own text."""

    cells: Cells
    rows: np.ndarray
    columns: dict[str, int | list[str]]

    def column(self, name: str) -> pa.Array:
        source = self.columns[name]
        return (
            pa.array(source) if isinstance(source, list) else self.cells.column(source, self.rows)
        )


def table_of_text(cells: Cells, header: int | None, *, is_sheet: bool) -> TextTable:
    whole = Profile.of(cells, slice(0, len(cells)))
    if header is not None and header not in cells.lines:
        raise InputError(f"header={header} names a line that is empty or past the end.")
    given = None if header is None else int(np.searchsorted(cells.lines, header))
    span = _chosen_table(cells, whole, given)
    profile = whole if span == slice(0, len(cells)) else Profile.of(cells, span)
    top, names = ([given], cells.row(given)) if given is not None else find_header(cells, profile)
    width = max(cells.widths[top]) if not is_sheet else cells.width
    rows = np.arange(top[-1] + 1, span.stop, dtype=np.int32)
    rows, sections = _without_repeated_headers(cells, profile, top, rows)
    rows = _without_footnotes(cells, rows, width, is_sheet)
    if len(rows) > 1 and _describes_columns(cells, profile, rows[0], width):
        warn(DataWarning(f"Skipped line {cells.lines[rows[0]]}, of units or column numbers."))
        rows = rows[1:]
    if not len(rows):
        raise InputError("It has a header and no rows.")
    if (cells.widths[rows] == width + 1).all() and (cells.kinds(width, rows) != BLANK).all():
        _require_row_names(cells.column(0, rows))
        names, width = ["", *names], width + 1
    if not is_sheet:
        _check_widths(cells, rows, width)
    kept = [at for at in range(width) if names[at] or (cells.kinds(at, rows) != BLANK).any()]
    titles: list[list[str]] = []
    if len(set(sections.values())) > 1:
        starts, texts = np.array(list(sections)), ["", *sections.values()]
        titles = [[texts[at] for at in np.searchsorted(starts, rows)]]
        warn(DataWarning("The tables were stacked, with their titles in the column 'section'."))
    headers = [*(names[at] or f"column_{at + 1}" for at in kept), *["section"] * len(titles)]
    return TextTable(cells, rows, dict(zip(_distinct(headers), [*kept, *titles], strict=True)))


def _describes_columns(cells: Cells, profile: Profile, number: int, width: int) -> bool:
    """Whether a row numbers the columns, or gives their units and names no station."""
    row = cells.row(number)
    if profile.any_numbers[number]:
        return width > 3 and row[:width] == [str(n) for n in range(1, width + 1)]
    labels = list(itertools.compress(row[:width], ~profile.numeric))
    in_brackets = [cell[0] + cell[-1] in ("()", "[]") for cell in row if cell]
    return bool(profile.numeric.any()) and (all(in_brackets) or (bool(labels) and not any(labels)))


def _chosen_table(cells: Cells, profile: Profile, given: int | None) -> slice:
    """Of tables that stand above each other with different headers, the one that is wanted."""
    starts = _table_starts(cells, profile, given or 0)
    spans = [slice(*ends) for ends in itertools.pairwise([*starts, len(cells)])]
    sizes = [int(profile.filled[span].sum()) for span in spans]
    main = 0 if given is not None else int(np.argmax(sizes))
    others = [span for span in spans if span is not spans[main]]
    lines = listing([int(cells.lines[start]) for start in starts])
    is_large = [span.stop - span.start > 3 for span in spans]
    rivals = sum(
        large and 4 * size > sizes[main] for large, size in zip(is_large, sizes, strict=True)
    )
    if given is None and rivals > 1:
        raise InputError(f"It holds several tables, from lines {lines}. Pick one with header=.")
    if others:
        skipped = [f"{cells.lines[span.start]} to {cells.lines[span.stop - 1]}" for span in others]
        warn(
            DataWarning(
                f"Lines {', '.join(skipped[:4])}{' and more' * (len(skipped) > 4)} hold another "
                "table or notes, and were skipped. To read those, give their line as header=."
            )
        )
    return spans[main]


def _table_starts(cells: Cells, profile: Profile, first: int) -> list[int]:
    """A row of new names, after some figures, begins another table."""
    filled, words = profile.filled, profile.words
    is_apart = np.r_[False, (np.diff(cells.lines) > 1) | (filled[:-1] == 1)]
    names_all = (words >= max(3, profile.numeric.sum())) & (filled >= profile.usual - 1)
    is_wordy = (profile.any_numbers == 0) & (filled > 1)
    figures = np.r_[0, np.cumsum((profile.any_numbers > 0) & (filled > 1), dtype=np.int32)]
    starts, seen = [first], set[tuple[str, ...]]()
    for number in (first + np.flatnonzero((is_wordy & (words > 0))[first:])).tolist():
        follows_figures = figures[number] > figures[starts[-1]]
        if follows_figures and not (is_apart[number] or names_all[number]):
            continue
        row = tuple(cells.row(number))
        in_figures = list(
            itertools.compress(row, profile.numeric & (cells.row_kinds(number) == WORD))
        )
        # A station that is "Void" in every column has one word many times over.
        are_names = len(set(in_figures)) > len(in_figures) / 2
        if follows_figures and row not in seen and are_names:
            starts.append(number)
            seen.clear()
        seen.add(row)
    return starts


def _without_repeated_headers(
    cells: Cells, profile: Profile, top: list[int], rows: np.ndarray
) -> tuple[np.ndarray, dict[int, str]]:
    """The rows, and the title that stands above the header at each of its appearances."""
    repeats: list[int] = []
    for number in top:
        alike = rows[profile.filled[rows] == profile.filled[number]]
        for position, name in enumerate(cells.row(number)):
            if len(alike):
                texts = pc.utf8_trim_whitespace(cells.column(position, alike), **POOL)
                alike = alike[np.asarray(pc.equal(texts, name))]
        repeats += alike.tolist()
    titles = {}
    for number in [top[0], *sorted(repeats)] if repeats and profile.usual > 2 else []:
        above = number - 1
        while above >= 0 and profile.filled[above] == 1:
            titles[above], above = max(cells.row(above)), above - 1
    sections = {at: text for at, text in sorted(titles.items()) if at + 1 not in titles}
    return rows[~np.isin(rows, [*repeats, *titles])] if repeats else rows, sections


def _without_footnotes(cells: Cells, rows: np.ndarray, width: int, is_sheet: bool) -> np.ndarray:
    """Closing lines that hold one piece of text, and are set apart from the table."""
    count = len(rows)
    while width > 2 and count and not cells.row_kinds(rows[count - 1])[1:].any():
        count -= 1
    if count in (0, len(rows)) or cells.row_kinds(rows[count])[0] == NUMBER:
        return rows
    last, note = rows[count - 1], rows[count]
    is_short = cells.widths[note] < width and not is_sheet
    if cells.lines[note] > cells.lines[last] + 1 or is_short or cells.row_kinds(last)[0] == NUMBER:
        texts = listing([cells.row(number)[0] for number in rows[count:]], 2)
        warn(DataWarning(f"Skipped as a footnote, from line {cells.lines[note]:,}: {texts}."))
        return rows[:count]
    return rows


def _require_row_names(first_column: pa.Array) -> None:
    """R writes row names with no header above them. Other surplus cells are an error."""
    if len(first_column.unique()) < len(first_column):
        raise InputError("Every row has one cell more than the header. Check delimiter=.")
    warn(DataWarning("The header is one cell short, so the first column was taken as row names."))


def _check_widths(cells: Cells, rows: np.ndarray, width: int) -> None:
    for position in range(width, cells.width):
        for number in rows[cells.kinds(position, rows) != BLANK][:1]:
            raise InputError(
                f"Line {cells.lines[number]:,} has {cells.widths[number]} cells, and the header "
                f"has {width}. Put quotes round any cell that holds the delimiter, or give "
                "delimiter= or header=."
            )
    short = cells.lines[rows[cells.widths[rows] < width]]
    if len(short):
        warn(
            DataWarning(
                f"Fewer cells than the header has are on line {listing(short.tolist(), 4)}, and "
                "the rest were read as missing. Check that the file is not cut short."
            )
        )


def _distinct(names: list[str]) -> list[str]:
    taken, counts = set(names), Counter[str]()
    distinct, repeated = [], []
    for name in names:
        counts[name] += 1
        if counts[name] > 1:
            numbered = (f"{name}_{number}" for number in itertools.count(counts[name]))
            name = next(new for new in numbered if new not in taken)
            repeated.append(name)
            taken.add(name)
        distinct.append(name)
    if repeated:
        warn(DataWarning(f"Repeated headers were numbered: {listing(repeated)}."))
    return distinct
