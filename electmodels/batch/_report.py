"""One self-contained HTML page about some results: plain words first, technical ones last."""

import base64
import dataclasses
import hashlib
import re
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any, cast

import jinja2
import pandas as pd

from electmodels._errors import described, noted
from electmodels._files import PathLike, write_atomically
from electmodels._version import __version__
from electmodels.batch._captions import CAPTIONS, TECHNICAL
from electmodels.batch._sections import Section, as_png
from electmodels.results._export import flattened, format_cell
from electmodels.results._result import Result, presented

if TYPE_CHECKING:
    from electmodels.forensics import Audit

__all__ = ["Section", "as_png", "result_section", "write_report"]

_MAX_ROWS = 1000
_JARGON = re.compile(
    r"\b([\u0391-\u03c9]|ok|AIC|BIC|R-hat|lambda|sigma|log-likelihood|degrees of freedom)\b"
    r"|\w\(\)|\w='"
)
_TEST_IN_BRACKETS = re.compile(r" \(likelihood ratio [^)]*\)")
_FIGURES = re.compile(r"[-+]?[\d,.]+%?( to .*| points)?")


def result_section(result: Result, heading: str | None = None) -> Section:
    with noted():
        if hasattr(result, "verdict"):
            from electmodels.batch._audit_report import audit_section  # slow to import

            return audit_section(cast("Audit", result), heading)
        shown = presented(result)
        return Section(
            heading=heading or re.split(r"[:.]", shown.title())[0],
            findings=shown.findings(),
            pictures={name: as_png(figure) for name, figure in shown.figures().items()},
            details=[f"{shown.title()}."],
            warnings=[described(doubt) for doubt in result.warnings],
            tables={"Estimates": shown.shown_table()},
            diagnostics=shown.checks(),
        )


def write_report(path: PathLike, title: str, sections: Sequence[Section]) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"base64": _base64, "grid": _grid}
    script = _source("sorting.js.jinja")
    page = environment.get_template("report.html.jinja").render(
        title=title,
        sections=list(map(_without_jargon, sections)),
        captions=CAPTIONS,
        technical=TECHNICAL,
        script=script,
        script_digest=_base64(hashlib.sha256(script.encode()).digest()),
        version=__version__,
    )
    write_atomically(path, page)


def _source(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _without_jargon(section: Section) -> Section:
    """Findings that only a statistician can read move to the technical part."""
    plain = [_TEST_IN_BRACKETS.sub("", text) for text in section.findings]
    plain = [text for text in plain if not _JARGON.search(text)]
    moved = [text for text in section.findings if text not in plain]
    return dataclasses.replace(section, findings=plain, details=[*section.details, *moved])


def _grid(table: pd.DataFrame) -> dict[str, Any]:
    is_numbered = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    flat = flattened(table.head(_MAX_ROWS), index=not is_numbered)
    rows = [[format_cell(cell) for cell in row] for row in flat.itertuples(index=False)]
    return {
        "header": [str(name) for name in flat.columns],
        "is_number": [
            dtype.kind in "iuf" or all(_FIGURES.fullmatch(row[number]) for row in rows)
            for number, dtype in enumerate(flat.dtypes)
        ],
        "rows": rows,
        "omitted": max(len(table) - _MAX_ROWS, 0),
    }
