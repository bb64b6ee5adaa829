"""What every result does: stay unchanged, print itself, and save."""

import dataclasses
import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from electmodels._errors import ElectmodelsWarning, described, warn
from electmodels._files import PathLike
from electmodels._types import Figure
from electmodels.data._labels import Captions
from electmodels.results import _export, _storage
from electmodels.results._export import format_number, written

R = TypeVar("R", bound="Result")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(ABC):
    """What every result has. Results cannot be changed.

    Subclasses repeat these dataclass options, and have a kind in ``schema.toml``.

    Attributes:
        warnings: Every doubt that was raised about this result.
        dropped: How many rows were left out, by reason.
    """

    warnings: tuple[ElectmodelsWarning, ...] = ()
    dropped: dict[str, int] = field(default_factory=dict)

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            # Copy-on-write views cost nothing, and keep a user's edits away from the result.
            value = super().__getattribute__(name)
            if isinstance(value, pd.DataFrame | pd.Series):
                return value.copy(deep=False)
            if isinstance(value, np.ndarray):
                value = value.view()
                value.flags.writeable = False
            return dict(value) if type(value) is dict and not name.startswith("__") else value

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The main table."""

    @abstractmethod
    def plot(self) -> Figure:
        """The main plot."""

    def save(self, path: PathLike) -> None:
        """Write this result to one file, atomically. ``electmodels.load`` opens it."""
        _storage.save(self, path)

    def to_csv(self, path: PathLike | None = None) -> str:
        """The main table as CSV, also written to ``path`` if one is given."""
        if path is not None:
            _export.write_csv(self._csv_table(), path)
        return _export.to_csv(self._csv_table())

    def to_markdown(self, path: PathLike | None = None) -> str:
        """The main table as Markdown, also written to ``path`` if one is given."""
        return written(_export.to_markdown(self._typeset_table()), path)

    def to_latex(self, path: PathLike | None = None) -> str:
        """The main table as a LaTeX ``tabular``, also written to ``path`` if one is given."""
        return written(_export.to_latex(self._typeset_table()), path)

    def _csv_table(self) -> pd.DataFrame:
        return self.summary()

    def _typeset_table(self) -> pd.DataFrame:
        return self._captions().labelled(self.summary())

    def _captions(self) -> Captions:
        """How this result's terms are shown to a reader."""
        return Captions()

    def _party_columns(self) -> Iterable[Any]:
        """Those that parameters are named for, as in "age[Left]"."""
        return ()

    @abstractmethod
    def _title(self) -> str:
        """One line that says what this is."""

    def _findings(self) -> list[str]:
        """What was found and its limits, as plain sentences for the terminal and reports."""
        return []

    def _figures(self) -> dict[str, Figure]:
        """The plots for a report, by names fit to be file names."""
        return {"estimates": self.plot()}

    def _checks(self) -> dict[str, str]:
        """The diagnostics for a report."""
        return {f"Left out for {reason}": f"{count:,}" for reason, count in self.dropped.items()}

    def _batch_table(self) -> pd.DataFrame:
        """This result's rows in a batch run's summary, with any headline quantities."""
        return self.summary()

    def _shown_table(self) -> pd.DataFrame:
        return self._captions().labelled(self.summary())

    def __repr__(self) -> str:
        def wrapped(lines: list[str]) -> str:
            return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)

        table = self._shown_table().to_string(max_rows=60, float_format=format_number, na_rep="")
        doubts = list(map(described, self.warnings))
        parts = [self._title(), wrapped(self._findings()), table, wrapped(doubts)]
        return "\n\n".join(part for part in parts if part)

    def _repr_html_(self) -> str:
        # The class stops MathJax from reading a $ in a user's label.
        return "".join(
            [
                '<div class="tex2jax_ignore mathjax_ignore">',
                f"<p><strong>{html.escape(self._title())}</strong></p>",
                *(f"<p>{html.escape(line)}</p>" for line in self._findings()),
                self._shown_table().to_html(max_rows=60, float_format=format_number, na_rep=""),
                *(
                    f"<p><em>{type(doubt).__name__}</em>: {html.escape(str(doubt))}</p>"
                    for doubt in self.warnings
                ),
                "</div>",
            ]
        )


def announced(result: R) -> R:
    """Issue a result's warnings. Public methods end with this; internal refits stay quiet."""
    for doubt in result.warnings:
        warn(doubt)
    return result


class Presented(NamedTuple):
    """What a report can ask of a result. Each is made only when called."""

    title: Callable[[], str]
    findings: Callable[[], list[str]]
    figures: Callable[[], dict[str, Figure]]
    checks: Callable[[], dict[str, str]]
    shown_table: Callable[[], pd.DataFrame]
    batch_table: Callable[[], pd.DataFrame]


def presented(result: Result) -> Presented:
    return Presented(*(getattr(result, f"_{name}") for name in Presented._fields))


def field_values(record: Any, base: Any = None) -> dict[str, Any]:
    """A dataclass's fields, or those of its ``base``, for building a subclass from them."""
    return {item.name: getattr(record, item.name) for item in dataclasses.fields(base or record)}
