"""Finding the rows of election returns that add up other rows, by their arithmetic."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

_TOTAL_WORDS = (
    r"(?:grand |sub-? ?)?total(?:s|e|es|i)?|totaal|totaux|sum|summe|suma|gesamt|insgesamt|zusammen"
    r"|razem|ukupno|celkem|toplam|gjithsej|итого|всего|сумма|разом|усього"
)
_IS_TOTAL = re.compile(rf"\W*(?:{_TOTAL_WORDS})\W*", re.IGNORECASE)
_MENTIONS_TOTAL = re.compile(rf"\b(?:{_TOTAL_WORDS})\b", re.IGNORECASE)
# In a large election a few rows add up to another by chance, so one such sum proves nothing.
_FEWEST_PARTS = 4
_PATTERN = 0.25  # sums that cover this share of all votes are the file's layout
_MOST_LEVELS = 6

Sums = tuple[np.ndarray, np.ndarray]  # rows that equal a sum, and how many parts each has


def totals_rows(table: pd.DataFrame, counts: np.ndarray) -> np.ndarray:
    """Which rows add up others, wherever they stand. ``counts`` has rows by columns."""
    counts = np.nan_to_num(counts)
    sizes = counts.sum(axis=1)
    totals = np.zeros(len(table), bool)
    if np.count_nonzero(sizes) < 3:
        return totals
    relative = sizes / np.median(sizes[sizes > 0])
    labels = _label_codes(table, counts)
    groupings = _groupings(labels, len(table))
    for _ in range(_MOST_LEVELS):  # without the subtotals, their own totals are plain sums
        rows = np.flatnonzero(~totals & (sizes > 0))
        found = np.zeros(len(rows), bool)
        for matched, parts in _sums(counts[rows], [groups[rows] for groups in groupings]):
            own = sizes[rows[matched]]
            is_layout = len(own) > 1 and own.sum() > _PATTERN * (sizes[rows].sum() - own.sum())
            is_clear = (parts >= _FEWEST_PARTS) & (relative[rows[matched]] > 2)
            found[matched[is_layout | is_clear]] = True
        if not found.any():
            break
        totals[rows[found]] = True
    totals |= _marked_alike(labels, totals, sizes > 0) | _repeated_stations(counts, totals)
    large = np.flatnonzero((relative > 2) & ~totals)
    for _, column in table.items():
        if len(large) and not pd.api.types.is_numeric_dtype(column):
            totals[large] |= _labelled(column.iloc[large].tolist(), relative[large])
    return totals | _grand_total(np.where(totals[:, None], 0, counts))


def _label_codes(table: pd.DataFrame, counts: np.ndarray) -> list[np.ndarray]:
    """The columns that may name areas or kinds of row, as codes. A blank is a label too."""
    codes = []
    for _, column in table.items():
        if column.dtype.kind in "iuf":
            values = np.nan_to_num(column.to_numpy(float, na_value=np.nan))
            if (values % 1).any() or any(np.array_equal(values, own) for own in counts.T):
                continue
        try:
            codes.append(pd.factorize(column, use_na_sentinel=False)[0])
        except TypeError:  # cells such as lists or shapes label no groups
            continue
    return codes


def _groupings(labels: list[np.ndarray], rows: int) -> list[np.ndarray]:
    """Each column's groups, and those of the first few together, since area names recur."""
    groupings = [codes for codes in labels if 0 < codes.max() < 0.75 * rows]
    nested = groupings[:1]
    for codes in groupings[1:4]:
        nested.append(pd.factorize(nested[-1] * (codes.max() + 1) + codes)[0])
    return groupings + nested[1:]


def _sums(counts: np.ndarray, groupings: list[np.ndarray]) -> Iterator[Sums]:
    """For each way to lay out totals, the rows that could be such."""
    yield _of_rows_above(counts)
    matched, parts = _of_rows_above(counts[::-1])
    yield len(counts) - 1 - matched, parts
    # One number that adds up as the counts do, to look sums up by.
    weights = np.sqrt(np.arange(counts.shape[1]) + 2.5) * 1e4 // 1
    keys = counts @ weights
    for groups in groupings:
        members, key_sums = np.bincount(groups), np.bincount(groups, keys)
        inside = np.flatnonzero((2 * keys == key_sums[groups]) & (members[groups] > 2))
        whole = pd.Series(key_sums[members > 1], np.flatnonzero(members > 1)).drop_duplicates()
        position = pd.Index(whole).get_indexer(keys)
        apart = np.flatnonzero(position >= 0)
        for rows, theirs, times in (
            (inside, groups[inside], 2),
            (apart, whole.index.to_numpy()[position[apart]], 1),
        ):
            if len(rows):
                sums = np.stack([np.bincount(groups, column)[theirs] for column in counts.T], 1)
                exact = (sums == times * counts[rows]).all(axis=1)
                yield rows[exact], members[theirs[exact]] - times + 1


def _of_rows_above(counts: np.ndarray) -> Sums:
    running = np.vstack([np.zeros(counts.shape[1]), counts.cumsum(axis=0)])
    before = running[:-1] - counts
    starts = np.searchsorted(running.sum(axis=1), before.sum(axis=1))
    parts = np.arange(len(counts)) - starts
    rows = np.flatnonzero((running[starts] == before).all(axis=1) & (parts > 1))
    return rows, parts[rows]


def _marked_alike(labels: list[np.ndarray], totals: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Rows with the label or blank that marks the totals, whose sums a typing error has spoilt."""
    marked = np.zeros(len(totals), bool)
    for codes in labels if totals.sum() > 1 else []:
        found = np.bincount(codes, totals)
        is_mark = (found > 0.5 * totals.sum()) & (found > 0.5 * np.bincount(codes, counted))
        marked |= is_mark[codes] & counted
    return marked


def _repeated_stations(counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The subtotal of a district with one station is a copy of it, between two other totals."""
    repeated = np.zeros(len(totals), bool)
    if totals.sum() > 1:
        edge = np.r_[True, totals, True]
        is_pair = (counts[1:] == counts[:-1]).all(axis=1) & counts[1:].any(axis=1)
        is_pair &= ~totals[1:] & ~totals[:-1]
        # The total follows its stations unless the file begins with one.
        if totals[0]:
            repeated[:-1] = is_pair & (edge[3:] | np.r_[is_pair[2:], False, False])
        else:
            repeated[1:] = is_pair & (edge[:-3] | np.r_[False, False, is_pair[:-2]])
    return repeated


def _labelled(cells: list[object], relative_sizes: np.ndarray) -> list[bool]:
    # Size must agree with the label: there are polling stations at Total petrol stations.
    return [
        isinstance(cell, str)
        and bool(_IS_TOTAL.fullmatch(cell) or (size > 8 and _MENTIONS_TOTAL.search(cell)))
        for cell, size in zip(cells, relative_sizes, strict=True)
    ]


def _grand_total(counts: np.ndarray) -> np.ndarray:
    sizes = counts.sum(axis=1)
    largest, parts = np.argmax(sizes), np.count_nonzero(sizes) - 1
    stated = counts[largest] > 0
    others = (counts.sum(axis=0) - counts[largest])[stated]
    # Published totals often include a few stations that the file lacks.
    slack = 0.1 if parts >= 20 else 0.0
    adds_up = parts >= 2 and np.allclose(counts[largest, stated], others, rtol=slack, atol=0)
    return (np.arange(len(counts)) == largest) & adds_up
