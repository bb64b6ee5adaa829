"""A regression table in LaTeX, HTML, Markdown and Word."""

import html
import itertools
import re
import textwrap
from dataclasses import dataclass

import pandas as pd

from electmodels._files import PathLike, atomic_writer
from electmodels.results._export import latex_text, markdown_text, written

Row = list[tuple[str, int]]  # each cell's text, and how many columns it spans


@dataclass(frozen=True, repr=False, eq=False)
class Table:
    """What ``em.table`` gives. A method that is given a ``path`` writes there."""

    _body: pd.DataFrame
    _statistics: pd.DataFrame
    _notes: tuple[str, ...]

    def to_latex(self, path: PathLike | None = None) -> str:
        """A ``tabular`` for the package booktabs, and its notes."""

        def line(row: Row, are_numbers: bool) -> str:
            cells = [latex_text(text) for text, _ in row]
            for at, (text, span) in enumerate(row[1:], 1):
                if are_numbers:
                    cells[at] = re.sub(r"\*+", r"$^{\g<0>}$", text.replace("-", "$-$"))
                cells[at] = (
                    rf"\multicolumn{{{span}}}{{c}}{{{cells[at]}}}" if span > 1 else cells[at]
                )
            return " & ".join(cells) + r" \\"

        head, *rest = self._blocks()
        lines = [rf"\begin{{tabular}}{{l{'c' * self._body.shape[1]}}}", r"\toprule"]
        lines.append(line(head[0], False))
        if len(head) > 1:
            ends = itertools.pairwise(itertools.accumulate(span for _, span in head[0]))
            rules = "".join(rf"\cmidrule(lr){{{before + 1}-{last}}}" for before, last in ends)
            lines += [rules, line(head[1], False)]
        for block in rest:
            lines += [r"\midrule", *(line(row, True) for row in block)]
        lines += [r"\bottomrule", r"\end{tabular}\par\smallskip"]
        lines += [rf"{{\footnotesize\noindent {latex_text(note)}\par}}" for note in self._notes]
        return written("\n".join([*lines, ""]), path)

    def to_html(self, path: PathLike | None = None) -> str:
        """A ``table`` element that needs no style sheet."""

        def line(row: Row, tag: str) -> str:
            cells = (
                f'<{tag} colspan="{span}" style="padding:0 .6em;text-align:'
                f'{"center" if at else "left"}">{html.escape(text)}</{tag}>'
                for at, (text, span) in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        lines = ['<table class="tex2jax_ignore" style="border-collapse:collapse">']
        for number, block in enumerate(self._blocks()):
            group, tag = ("tbody", "td") if number else ("thead", "th")
            lines += [f'<{group} style="border-block:1px solid">']
            lines += [*(line(row, tag) for row in block), f"</{group}>"]
        notes = [line([(note, 1 + self._body.shape[1])], "td") for note in self._notes]
        page = "\n".join(
            [*lines, '<tfoot style="font-size:smaller">', *notes, "</tfoot></table>\n"]
        )
        return written(page.encode("ascii", "xmlcharrefreplace").decode(), path)

    def to_markdown(self, path: PathLike | None = None) -> str:
        """A pipe table, with the notes beneath."""
        header, *rows = ([markdown_text(text) for text in row] for row in self._grid())
        rule = ["---", *[":---:"] * self._body.shape[1]]
        lines = [f"| {' | '.join(row)} |\n" for row in [header, rule, *rows]]
        return written("".join([*lines, *(f"\n{markdown_text(n)}\n" for n in self._notes)]), path)

    def to_docx(self, path: PathLike) -> None:
        """A Word document."""
        import docx  # slow to import
        from docx.enum.section import WD_ORIENT
        from docx.enum.text import WD_ALIGN_PARAGRAPH
        from docx.oxml import parse_xml
        from docx.oxml.ns import nsdecls
        from docx.shared import Pt

        document = docx.Document()
        document.styles["Normal"].font.size = Pt(9)
        document.styles["Normal"].paragraph_format.space_after = Pt(0)
        page, grid = document.sections[0], document.add_table(0, 0)
        for texts in zip(*self._grid()[1:], strict=True):
            grid.add_column(Pt(14 + 5 * max(map(len, texts))))
        page.left_margin = page.right_margin = Pt(54)
        if sum(column.width or 0 for column in grid.columns) > Pt(504):
            page.orientation = WD_ORIENT.LANDSCAPE
            page.page_width, page.page_height = page.page_height, page.page_width
        for number, block in enumerate(self._blocks()):
            for row in block:
                cells, first = grid.add_row().cells, 0
                sides = ["top"] * (not number and row is block[0]) + ["bottom"] * (row is block[-1])
                rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
                for text, span in row:
                    cell = cells[first].merge(cells[first + span - 1])
                    cell.text = _printable(text)
                    cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER if first else None
                    borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{rules}</w:tcBorders>")
                    cell._tc.get_or_add_tcPr().append(borders)
                    first += span
        for note in self._notes:
            document.add_paragraph(_printable(note))
        with atomic_writer(path) as handle:
            document.save(handle)

    def __repr__(self) -> str:
        rows = self._grid()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.center, cells, widths[1:])]).rstrip()
            for name, *cells in rows
        ]
        return "\n".join([*lines, "", *(textwrap.fill(note, 100) for note in self._notes)])

    def _repr_html_(self) -> str:
        return self.to_html()

    def _blocks(self) -> list[list[Row]]:
        """The headings, the estimates and any statistics, between which rules are drawn."""
        spans = [
            (name, len(list(own))) for name, own in itertools.groupby(self._body, lambda c: c[0])
        ]
        head = [[("", 1), *spans]]
        if any(party for _, party in self._body):
            head.append([("", 1), *((party, 1) for _, party in self._body)])
        body = [
            [(text, 1) for text in ["" if is_error else term, *cells]]
            for (term, is_error), *cells in self._body.itertuples()
            if any(cells) or not is_error
        ]
        statistics = [
            [(str(name), 1), *((row[fit], span) for fit, span in spans)]
            for name, row in self._statistics.iterrows()
        ]
        return [block for block in (head, body, statistics) if block]

    def _grid(self) -> list[list[str]]:
        """The rows, for formats in which no cell spans."""
        return [
            [cell for text, span in row for cell in [text, *[""] * (span - 1)]]
            for row in itertools.chain(*self._blocks())
        ]


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f]", " ", text)  # XML has no place for these
