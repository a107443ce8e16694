"""A table as a Word document. This module imports python-docx, so it is imported when first needed."""

import io
import re

import docx
from docx.document import Document
from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt
from docx.table import _Cell, _Row

from funcsurv.tables.grid import Grid, Heading

_LONGEST_LABEL = 28  # characters
# Lengths are in points.
_FONT_SIZE = 10.0
_LEAST_FONT_SIZE = 7.0
_MARGIN = 72
_CELL_PADDING = 14
_CHARACTER_WIDTH = 0.6  # of the font's size, with room for a wider font in its place


def _rule(cell: _Cell, sides: list[str]) -> None:
    """python-docx has no call for a cell's borders."""
    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6", qn("w:color"): "000000"}))
    cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001


def _write(cell: _Cell, text: str, is_label: bool, is_bold: bool = False) -> None:
    paragraph = cell.paragraphs[0]
    paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if is_label else WD_ALIGN_PARAGRAPH.CENTER
    paragraph.add_run(text).bold = is_bold


def _unbroken(heading: str) -> str:
    """A heading that can wrap before "(95% CI)", but not inside it."""
    return re.sub(r"(\([\d.]+%) ", "\\1\N{NO-BREAK SPACE}", heading)


def _write_header(row: _Row, headings: list[Heading], is_first: bool, is_last: bool) -> None:
    row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # noqa: SLF001  # it repeats on every page
    cells = row.cells
    start = 0
    for heading in headings:
        cell = cells[start].merge(cells[start + heading.span - 1])
        _write(cell, _unbroken(heading.text), is_label=start == 0, is_bold=True)
        sides = ["top"] if is_first else []
        if is_last or heading.text:
            sides.append("bottom")
        _rule(cell, sides)
        start += heading.span


def _characters(grid: Grid) -> list[int]:
    """The characters that each column must hold on a line. Headings and long labels may wrap, and numbers may not."""
    counts = [max(map(len, _unbroken(heading.text).split(" "))) for heading in grid.headers[-1]]
    for row in grid.rows:
        counts = list(map(max, counts, map(len, row.cells)))
    counts[0] = min(counts[0] + 2, _LONGEST_LABEL)
    return counts


def _fit_to_page(document: Document, characters: list[int]) -> list[float]:
    """Turn the page and shrink the font as far as the table needs. Return the columns' widths."""
    section = document.sections[0]
    section.left_margin = section.right_margin = Pt(_MARGIN)
    short_side, long_side = Pt(612), Pt(792)
    spent = 2 * _MARGIN + _CELL_PADDING * len(characters)
    text_width = _CHARACTER_WIDTH * max(sum(characters), 1)
    page_width, page_height = short_side, long_side
    if (short_side.pt - spent) / text_width < _FONT_SIZE - 1:
        section.orientation = WD_ORIENT.LANDSCAPE
        page_width, page_height = long_side, short_side
    section.page_width, section.page_height = page_width, page_height
    size = min(max((page_width.pt - spent) // text_width, _LEAST_FONT_SIZE), _FONT_SIZE)
    style = document.styles["Normal"]
    style.font.name = "Times New Roman"
    style.font.size = Pt(size)
    style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(2)
    style.paragraph_format.line_spacing = 1
    widths = [_CHARACTER_WIDTH * size * count + _CELL_PADDING for count in characters]
    scale = min((page_width.pt - 2 * _MARGIN) / sum(widths), 1.3)
    return [scale * width for width in widths]


def as_word(grid: Grid) -> bytes:
    document = docx.Document()
    document.core_properties.author = ""
    document.core_properties.comments = ""
    widths = _fit_to_page(document, _characters(grid))
    if grid.title:
        document.add_paragraph().add_run(grid.title).bold = True
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width)
    for level, headings in enumerate(grid.headers, 1):
        _write_header(table.add_row(), headings, level == 1, level == len(grid.headers))
    for row in grid.rows:
        cells = table.add_row().cells
        for position, (cell, text) in enumerate(zip(cells, row.cells, strict=True)):
            _write(cell, text, is_label=position == 0)
            if row is grid.rows[-1]:
                _rule(cell, ["bottom"])
        if row.is_indented:
            cells[0].paragraphs[0].paragraph_format.left_indent = Pt(_FONT_SIZE)
    for note in grid.notes:
        document.add_paragraph(note)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()
