"""One self-contained HTML page about some results."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from electmodels._errors import described, noted
from electmodels._files import PathLike, write_atomically
from electmodels._version import __version__
from electmodels.results._export import flattened, format_cell
from electmodels.results._result import Result

_MAX_ROWS = 1000


@dataclass(frozen=True)
class Section:
    """A part of a report. All text is escaped; ``pictures`` are PNG files by name."""

    heading: str
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    pictures: Mapping[str, bytes] = field(default_factory=dict)
    diagnostics: Mapping[str, str] = field(default_factory=dict)
    diagnostics_heading: str = "Diagnostics"


def result_section(result: Result, heading: str | None = None) -> Section:
    with noted():
        return Section(
            heading=heading or result._title(),
            findings=[*([f"{result._title()}."] if heading else []), *result._findings()],
            warnings=[described(doubt) for doubt in result.warnings],
            tables={"Estimates": result._shown_table()},
            pictures={name: as_png(figure) for name, figure in result._figures().items()},
            diagnostics=result._checks(),
        )


def as_png(figure: Figure) -> bytes:
    """The figure's picture. The figure is closed."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    plt.close(figure)
    return picture.getvalue()


def write_report(path: PathLike, title: str, sections: Sequence[Section]) -> None:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"base64": lambda png: base64.b64encode(png).decode(), "grid": _grid}
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    page = environment.from_string(template)
    write_atomically(path, page.render(title=title, sections=sections, version=__version__))


def _grid(table: pd.DataFrame) -> dict[str, Any]:
    is_numbered = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    flat = flattened(table.head(_MAX_ROWS), index=not is_numbered)
    return {
        "header": [str(name) for name in flat.columns],
        "is_number": [dtype.kind in "iuf" for dtype in flat.dtypes],
        "rows": [[format_cell(cell) for cell in row] for row in flat.itertuples(index=False)],
        "omitted": max(len(table) - _MAX_ROWS, 0),
    }
