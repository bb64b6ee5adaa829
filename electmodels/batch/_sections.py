"""The parts of a report."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Section:
    """A part of a report. All text is escaped; ``pictures`` are PNG files by name.

    ``details`` and the fields after it go to the page's closing, technical part.
    """

    heading: str
    verdict: str = ""
    findings: Sequence[str] = ()
    points: Sequence[str] = ()
    pictures: Mapping[str, bytes] = field(default_factory=dict)
    plain_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    parts: Sequence["Section"] = ()
    details: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    diagnostics: Mapping[str, str] = field(default_factory=dict)
    diagnostics_heading: str = "Diagnostics"

    def all_pictures(self) -> Iterator[tuple[str, bytes]]:
        for section in (self, *self.parts):
            yield from section.pictures.items()


def as_png(figure: Figure) -> bytes:
    """The figure's picture. The figure is closed."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    plt.close(figure)
    return picture.getvalue()
