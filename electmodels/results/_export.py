"""Tables as CSV, Markdown and LaTeX, in which users' text stays text."""

import codecs
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from electmodels._files import PathLike, atomic_writer, write_atomically

_ROWS_AT_ONCE = 5000
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row break, a bare [ or * would be read as its argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def format_number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


def format_cell(cell: Any) -> str:
    if pd.isna(cell) is True:
        return ""
    return format_number(cell) if isinstance(cell, float) else str(cell)


def flattened(table: pd.DataFrame, index: bool = True) -> pd.DataFrame:
    """The table with one header row, and its index as leading columns."""
    flat = table.set_axis(
        [" ".join(map(str, n)).strip() if isinstance(n, tuple) else n for n in table.columns],
        axis=1,
    )
    if not index:
        return flat
    names = ["" if name is None else name for name in flat.index.names]
    return flat.rename_axis(names).reset_index(allow_duplicates=True)


def to_csv(table: pd.DataFrame, index: bool = True, header: bool = True) -> str:
    """CSV in which an apostrophe precedes text that a spreadsheet would run as a formula."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell

    flat = flattened(table, index)
    for position, dtype in enumerate(flat.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            flat.isetitem(position, flat.iloc[:, position].astype(object).map(inert))
    # Both line-end characters in the terminator make the writer quote a cell with either.
    return flat.rename(columns=inert).to_csv(index=False, header=header, lineterminator="\r\n")


def write_csv(table: pd.DataFrame, path: PathLike, index: bool = True) -> None:
    """Some rows at a time, so that a long table is never in memory as text."""

    with atomic_writer(path) as handle:
        if not _is_ascii(flattened(table, index)):
            handle.write(codecs.BOM_UTF8)  # Excel reads UTF-8 as such only after this mark
        for first in range(0, max(len(table), 1), _ROWS_AT_ONCE):
            piece = table.iloc[first : first + _ROWS_AT_ONCE]
            handle.write(to_csv(piece, index, header=first == 0).encode())


def _is_ascii(table: pd.DataFrame) -> bool:
    texts = (column for _, column in table.items() if not pd.api.types.is_numeric_dtype(column))
    return all(str(cell).isascii() for cells in (table.columns, *texts) for cell in cells)


def to_markdown(table: pd.DataFrame) -> str:
    header, *rows = _cells(table, markdown_text)
    rule = ["---" if position < table.index.nlevels else "---:" for position in range(len(header))]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *rows])


def to_latex(table: pd.DataFrame) -> str:
    """A ``tabular`` that needs no package."""
    header, *rows = (" & ".join(row) + r" \\" for row in _cells(table, latex_text))
    alignment = "l" * table.index.nlevels + "r" * table.shape[1]
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *rows, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(text.split()))


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in " ".join(text.split()))


def written(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_atomically(path, text)
    return text


def _cells(table: pd.DataFrame, escape: Callable[[str], str]) -> list[list[str]]:
    flat = flattened(table)
    rows = [flat.columns, *flat.itertuples(index=False)]
    return [[escape(format_cell(cell)) for cell in row] for row in rows]
