"""Which rows name the columns, and the names that they give together."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from electmodels._errors import DataWarning, InputError, listing, warn
from electmodels.data._reading._cells import BLANK, NUMBER, WORD, Cells

_SEARCHED = 200
_MOST_HEADER_ROWS = 4


@dataclass(frozen=True)
class Profile:
    """Counts of the cells in every row, with the columns judged by the rows of one ``span``.

    Attributes:
        numeric: Which columns mostly hold numbers.
        any_numbers: A row's numbers, in any column. ``numbers`` and ``words`` count those columns.
        usual: How many cells a row of the table fills.
    """

    span: slice
    numeric: np.ndarray
    filled: np.ndarray
    any_numbers: np.ndarray
    numbers: np.ndarray
    words: np.ndarray
    usual: int

    @classmethod
    def of(cls, cells: Cells, span: slice) -> "Profile":
        numeric = np.zeros(cells.width, bool)
        filled, any_numbers, numbers, words = np.zeros((4, len(cells)), np.int16)
        for position in range(cells.width):
            kinds = cells.kinds(position, slice(None))
            is_number, is_word = kinds == NUMBER, kinds == WORD
            numeric[position] = is_number[span].sum() > is_word[span][1:].sum()
            filled += kinds != BLANK
            any_numbers += is_number
            numbers += is_number & numeric[position]
            words += is_word & numeric[position]
        widths = np.bincount(filled[span][:_SEARCHED])
        usual = max(range(len(widths)), key=lambda width: (widths[width] * width, width))
        return cls(span, numeric, filled, any_numbers, numbers, words, usual)


def find_header(cells: Cells, profile: Profile) -> tuple[list[int], list[str]]:
    """The header's rows, and a name or "" for every column."""
    filled, words, usual = profile.filled, profile.words, profile.usual
    searched = range(profile.span.start, profile.span.stop)[:_SEARCHED]
    # An index column has no header, so a header may be one cell short of the rows below.
    enough = usual - (usual > 2)
    if not profile.numeric.any():
        first = next(at for at in searched if filled[at] >= enough)
        return [first], cells.row(first)
    figures = (at for at in searched if profile.numbers[at] > words[at] and 2 * filled[at] > usual)
    body = next(figures, searched.stop)
    above = [at for at in range(searched.start, body) if filled[at] > min(usual - 1, 1)]
    complete = [at for at in above if filled[at] >= enough and _are_distinct(cells.row(at))]
    if complete:
        rows = _around(_the_one_of(complete, cells, profile), cells, profile, body)
    else:
        rows = [at for at in above[-_MOST_HEADER_ROWS:] if _is_next_to(cells, at, above[-1], above)]
    names = _composed([cells.row(at) for at in rows]) if rows else []
    if sum(map(bool, names)) >= enough or (rows and 2 * words[rows].sum() > profile.numeric.sum()):
        if len(rows) > 1 and names != cells.row(rows[-1]):
            lines, joined = cells.lines[rows], [n for n in names if n not in cells.row(rows[-1])]
            warn(
                DataWarning(
                    f"Lines {lines[0]} to {lines[-1]} were read as one header, with names such as "
                    f"{listing(joined[::-1], 3)}. To use one line alone, give header=."
                )
            )
        return rows, names
    body = min(body, searched.stop - 1)
    row = cells.row(body)
    stated = [
        cell for cell, is_number in zip(row, profile.numeric, strict=True) if is_number and cell
    ]
    if words[body] or all(re.fullmatch(r"(1[89]|20)\d\d", cell) for cell in stated):
        return [body], row
    line = cells.lines[body]
    raise InputError(
        f"No header was found: line {line} holds numbers. Add a line of column names, or give "
        f"header={line} if those are the names."
    )


def _are_distinct(row: list[str]) -> bool:
    names = [name for name in row if name]
    return len(set(names)) == len(names)


def _is_next_to(cells: Cells, number: int, last: int, among: list[int]) -> bool:
    return cells.lines[last] - cells.lines[number] == among.index(last) - among.index(number)


def _the_one_of(complete: list[int], cells: Cells, profile: Profile) -> int:
    first, *rest = complete
    for later in rest:
        names_all = profile.words[later] >= profile.numeric.sum() > 1
        if names_all and cells.row(later) != cells.row(first):
            is_apart = cells.lines[later] - cells.lines[first] > later - first
            pairs = zip(cells.row(first), cells.row(later), strict=True)
            is_merged = any(upper == lower != "" for upper, lower in pairs)
            if not (is_apart or is_merged or profile.words[later] > profile.words[first]):
                raise InputError(
                    f"Lines {cells.lines[first]} and {cells.lines[later]} both look like the "
                    "header. Say which with header=."
                )
            first = later
    return first


def _around(number: int, cells: Cells, profile: Profile, body: int) -> list[int]:
    """This row, with a neighbour that names number columns which it leaves blank."""
    unnamed = profile.numeric & (cells.row_kinds(number) == BLANK)

    def completes(other: int) -> bool:
        is_near = profile.span.start <= other < body and profile.filled[other] > 1
        is_near = is_near and abs(int(cells.lines[other]) - int(cells.lines[number])) == 1
        return is_near and bool((unnamed & (cells.row_kinds(other) == WORD)).any())

    return [at for at in (number - 1, number, number + 1) if at == number or completes(at)]


def _composed(rows: list[list[str]]) -> list[str]:
    """A name that stands once in the lowest row is enough. Others take the names above them."""
    names = rows[-1]
    for upper in reversed(rows[:-1]):
        counts, spanning, joined = Counter(names), "", []
        for over, name in zip(upper, names, strict=True):
            spanning = over or (spanning if name else "")
            is_enough = name == spanning or (name and counts[name] == 1)
            joined.append(name if is_enough else f"{spanning} {name}".strip())
        names = joined
    return names
