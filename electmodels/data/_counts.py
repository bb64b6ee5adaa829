"""Columns of counts, as election commissions publish them."""

import re

import numpy as np
import pandas as pd

from electmodels._errors import InputError, listing
from electmodels.data._columns import matched_columns, require_columns
from electmodels.data._numbers import is_missing, to_numbers

_TOTAL_WORDS = (
    r"(?:grand |sub-? ?)?total(?:s|e|es|i)?|totaal|totaux|sum|summe|suma|gesamt|insgesamt|zusammen"
    r"|razem|ukupno|celkem|toplam|gjithsej|итого|всего|сумма|разом|усього"
)
_IS_TOTAL = re.compile(rf"\W*(?:{_TOTAL_WORDS})\W*", re.IGNORECASE)
_MENTIONS_TOTAL = re.compile(rf"\b(?:{_TOTAL_WORDS})\b", re.IGNORECASE)
_FEWEST_PARTS = 4  # fewer rows add up to another one by chance in a large election


def count_column(table: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The counts, NaN where missing or a word, and which cells hold a word such as "Void"."""
    table = matched_columns(table, [name])
    require_columns(table, [name])
    column = table[name]
    if pd.api.types.is_numeric_dtype(column):
        counts, is_word = column.to_numpy(float, na_value=np.nan), np.zeros(len(column), bool)
    else:
        cells = column.astype(object).where(column.notna(), "").astype(str).str.strip()
        counts = to_numbers(cells, decimal=".")
        is_word = np.isnan(counts) & ~is_missing(cells)
        if is_word.any() and np.isnan(counts).all():
            raise InputError(f"Column {name!r} holds no counts, only {listing(cells.unique(), 3)}.")
    advice = "If the point separates thousands, read the file with thousands='.'."
    for fault, wrong, hint in [
        ("an infinite", np.isinf(counts), ""),
        ("a negative", counts < 0, "If that is a code for missing, blank it."),
        ("a fractional", counts > np.floor(counts), advice),
    ]:
        if wrong.any():
            raise InputError(
                f"Column {name!r} has {fault} count: {counts[wrong][0]:g} in row "
                f"{table.index[wrong][0]} ({wrong.sum():,} such rows in all). {hint}".strip()
            )
    return counts, is_word


def totals_rows(table: pd.DataFrame, counts: np.ndarray) -> np.ndarray:
    """Which rows add up others, by their label or their ``counts`` (rows by columns)."""
    counts = np.nan_to_num(counts)
    sizes = counts.sum(axis=1)
    totals = np.zeros(len(table), bool)
    if np.count_nonzero(sizes) < 3:
        return totals
    relative = sizes / np.median(sizes[sizes > 0])
    large = np.flatnonzero(relative > 2)
    if len(large):
        for _, column in table.items():
            if not pd.api.types.is_numeric_dtype(column):
                totals[large] |= _labelled(column.iloc[large].tolist(), relative[large])
            if not pd.api.types.is_float_dtype(column) or column.hasnans:
                totals |= _group_totals(column, counts, sizes)
    return totals | _grand_total(np.where(totals[:, None], 0, counts))


def _labelled(cells: list[object], relative_sizes: np.ndarray) -> list[bool]:
    # Size must agree with the label: there are polling stations at Total petrol stations.
    return [
        isinstance(cell, str)
        and bool(_IS_TOTAL.fullmatch(cell) or (size > 8 and _MENTIONS_TOTAL.search(cell)))
        for cell, size in zip(cells, relative_sizes, strict=True)
    ]


def _group_totals(labels: pd.Series, counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    try:
        groups = pd.factorize(labels, use_na_sentinel=False)[0]
    except TypeError:  # cells such as lists or shapes label no groups
        return np.zeros(len(labels), bool)
    totals = (2 * sizes == np.bincount(groups, sizes)[groups]) & (sizes > 0)
    if totals.any():
        totals &= np.bincount(groups, sizes > 0)[groups] > _FEWEST_PARTS
        for column in counts.T:
            totals &= 2 * column == np.bincount(groups, column)[groups]
    return totals


def _grand_total(counts: np.ndarray) -> np.ndarray:
    sizes = counts.sum(axis=1)
    largest, parts = np.argmax(sizes), np.count_nonzero(sizes) - 1
    stated = counts[largest] > 0
    others = (counts.sum(axis=0) - counts[largest])[stated]
    # Published totals often include a few stations that the file lacks.
    slack = 0.1 if parts >= 20 else 0.0
    adds_up = parts >= 2 and np.allclose(counts[largest, stated], others, rtol=slack, atol=0)
    return (np.arange(len(counts)) == largest) & adds_up
