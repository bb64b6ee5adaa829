"""Tables in markup: web pages, OpenDocument sheets, and the XML of Excel 2003."""

import re
from collections.abc import Iterator, Mapping
from html.parser import HTMLParser
from xml.parsers import expat

from electmodels._errors import InputError
from electmodels.data._reading._decoding import decoded
from electmodels.data._reading._limits import check_shape
from electmodels.data._reading._spreadsheets import Sheet, as_text

_OPENING = re.compile(
    r"\s*<(!doctype|!--|\?xml|html|head|body|meta|style|table|div)", re.IGNORECASE
)
# What the three dialects call the same things, without prefixes and in lower case.
_ROWS, _CELLS = ("tr", "table-row", "row"), ("td", "th", "table-cell", "covered-table-cell", "cell")
_UNSEEN = ("script", "style", "annotation", "comment")
_BREAKS = ("br", "p", "s", "line-break", "tab", "div")


def is_markup(content: bytes) -> bool:
    opening = content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(_OPENING.match(opening.decode("latin-1")))


def markup_sheets(content: bytes, encoding: str | None) -> Iterator[tuple[str, Sheet]]:
    tables = _Tables()
    if re.search(rb"<(\w+:)?(document-content|document|Workbook)\b", content[:4000]):
        parser = expat.ParserCreate(encoding)
        parser.StartElementHandler = lambda tag, named: tables.handle_starttag(tag, named.items())
        parser.EndElementHandler, parser.CharacterDataHandler = (
            tables.handle_endtag,
            tables.handle_data,
        )
        parser.Parse(content, True)
    else:
        declared = re.search(rb"<meta[^>]*charset=[\"']?([\w-]+)", content[:4000], re.IGNORECASE)
        if declared and not encoding:
            # Browsers read Latin-1 as its superset.
            encoding = re.sub("(?i)iso-8859-1$", "cp1252", declared[1].decode())
        tables.feed(decoded(content, encoding))
        tables.close()
    if not any(sheet.rows for _, sheet in tables.found):
        raise InputError("It is a web page or XML with no table in it. Download the raw table.")
    yield from tables.found


class _Table:
    """A table being read. ``busy`` has the last line of each column's spanning cell."""

    def __init__(self) -> None:
        self.sheet, self.line = Sheet(), 0
        self.row: list[str] = []
        self.column, self.repeats = 0, 1
        self.busy: dict[int, int] = {}
        self.cell: Mapping[str, str] | None = None
        self.text: list[str] = []

    def begin_row(self, about: Mapping[str, str]) -> None:
        self.end_row()
        self.line = _count(about, "index", self.line + 1)
        self.repeats = _count(about, "number-rows-repeated", 1)

    def end_row(self) -> None:
        self.end_cell()
        check_shape(self.repeats if self.row else 0, len(self.row))
        for copy in range(self.repeats if self.row else 0):
            self.sheet.add(self.line + copy, list(self.row))
        self.line += self.repeats - 1
        self.row, self.column, self.repeats = [], 0, 1

    def end_cell(self) -> None:
        about, self.cell = self.cell, None
        if about is None:
            return
        text = " ".join("".join(self.text).split())
        if about.get("value-type") in ("float", "percentage", "currency"):
            is_code = re.fullmatch(r"0\d+", text)
            text = text if is_code else as_text(float(about.get("value", "nan")))
        elif about.get("type") == "Number":
            text = as_text(float(text))
        text = about.get("date-value") or about.get("boolean-value") or text
        if "formula" in about and not text and about.get("value-type") != "string":
            self.sheet.uncalculated.append(f"line {self.line}")
        self.column = _count(about, "index", self.column + 1) - 1
        while self.busy.get(self.column, 0) >= self.line:
            self.column += 1
        across = max(_count(about, "colspan", 1), _count(about, "mergeacross", 0) + 1)
        down = max(_count(about, "rowspan", 1), _count(about, "mergedown", 0) + 1)
        copies = _count(about, "number-columns-repeated", 1)
        if text or down > 1:
            check_shape(1, self.column + copies * across)
            self.row += [""] * (self.column - len(self.row)) + [text] * copies
            self.busy |= dict.fromkeys(
                range(self.column, self.column + across), self.line + down - 1
            )
        # OpenDocument writes the covered cells out, so they need no room kept for them.
        down = _count(about, "number-rows-spanned", down)
        if down > 1:
            self.sheet.merged.append((self.column, self.line, self.line + down - 1))
        self.column += copies * across


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.found: list[tuple[str, Sheet]] = []
        self._open: list[_Table] = []
        self._name: str | None = None
        self._unseen = 0

    def handle_starttag(self, tag: str, attrs: object) -> None:
        tag = _local(tag)
        about = {_local(name): value or "" for name, value in attrs}  # type: ignore[attr-defined]
        self._unseen += tag in _UNSEEN
        if tag in ("worksheet", "table"):
            self._name = about.get("name", self._name)
        if tag == "table":
            self._open.append(_Table())
            self.found.append((self._name or f"table {len(self.found) + 1}", self._open[-1].sheet))
            self._name = None
        elif self._open and not self._unseen:
            table = self._open[-1]
            if tag in _ROWS:
                table.begin_row(about)
            elif tag in _CELLS:
                table.end_cell()
                table.cell, table.text = about, []
            elif tag == "data" and table.cell is not None:
                table.cell = {**table.cell, **about}
            elif tag in _BREAKS:
                table.text.append(" ")

    def handle_endtag(self, tag: str) -> None:
        tag = _local(tag)
        self._unseen -= self._unseen > 0 and tag in _UNSEEN
        if self._open and tag == "table":
            self._open.pop().end_row()
        elif self._open and tag in _CELLS:
            self._open[-1].end_cell()

    def handle_data(self, data: str) -> None:
        if self._open and not self._unseen:
            self._open[-1].text.append(data)

    def close(self) -> None:
        super().close()
        if self._open:
            raise InputError("It is cut short: its table has no end.")


def _local(name: str) -> str:
    return name.rpartition(":")[2].lower()


def _count(about: Mapping[str, str], name: str, default: int) -> int:
    text = about.get(name, "").strip()
    return int(text) if text.isdecimal() and int(text) > 0 else default
