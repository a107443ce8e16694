"""A table as plain text, HTML, Markdown and CSV."""

import html
import re
import textwrap

import pandas as pd

from funcsurv.io.writing import csv_text
from funcsurv.tables.grid import Grid

_LEAST_NOTE_WIDTH = 72
_RULE = "1px solid"
_CELL = "padding:0.2em 0.7em"
_MARKDOWN_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "~": "&#126;", "$": "&#36;", "^": "&#94;"}


def as_text(grid: Grid) -> str:
    widths = grid.widths()
    total = sum(widths) + 2 * (len(widths) - 1)
    lines = [grid.title] if grid.title else []
    lines.append("=" * total)
    for headings in grid.headers:
        start = 0
        texts = []
        for heading in headings:
            room = sum(widths[start : start + heading.span]) + 2 * (heading.span - 1)
            texts.append(heading.text.center(room) if start else heading.text.ljust(room))
            start += heading.span
        lines.append("  ".join(texts).rstrip())
    lines.append("-" * total)
    for row in grid.rows:
        label, *cells = row.cells
        if row.is_indented:
            label = f"  {label}"
        lines.append("  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip())
    lines.append("=" * total)
    lines += [textwrap.fill(note, max(total, _LEAST_NOTE_WIDTH)) for note in grid.notes]
    return "\n".join(lines)


def as_html(grid: Grid) -> str:
    """The styles are inline, so that they survive a notebook and pasting into a word processor."""
    lines = [f'<table style="border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE}">']
    if grid.title:
        lines.append(f'<caption style="caption-side:top;text-align:left">{html.escape(grid.title)}</caption>')
    lines.append(f'<thead style="border-bottom:{_RULE}">')
    for headings in grid.headers:
        line = ""
        for position, heading in enumerate(headings):
            style = f"{_CELL};text-align:{'center' if position else 'left'}"
            line += f'<th scope="col" colspan="{heading.span}" style="{style}">{html.escape(heading.text)}</th>'
        lines.append(f"<tr>{line}</tr>")
    lines.append("</thead>\n<tbody>")
    for row in grid.rows:
        label, *cells = map(html.escape, row.cells)
        indent = ";padding-left:2em" if row.is_indented else ""
        line = f'<th scope="row" style="{_CELL};text-align:left;font-weight:normal{indent}">{label}</th>'
        for cell in cells:
            line += f'<td style="{_CELL};text-align:center;white-space:nowrap">{cell}</td>'
        lines.append(f"<tr>{line}</tr>")
    lines.append("</tbody>\n</table>")
    lines += [f'<p style="font-size:smaller;margin:0.3em 0">{html.escape(note)}</p>' for note in grid.notes]
    return "\n".join(lines)


def as_page(grid: Grid) -> str:
    head = f'<head><meta charset="utf-8"><title>{html.escape(grid.title or "Table")}</title></head>'
    return f'<!DOCTYPE html>\n<html lang="en">\n{head}\n<body>\n{as_html(grid)}\n</body>\n</html>'


def _markdown_text(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]{}|]", r"\\\g<0>", text)
    return escaped.translate(str.maketrans(_MARKDOWN_ENTITIES))


def _markdown_paragraph(text: str) -> str:
    """Its start must not make a heading, a list or a block of code."""
    escaped = _markdown_text(text.strip())
    return re.sub(r"^(\d*)((?<!\d)[#+-]|[.)](?= ))", r"\1\\\2", escaped)


def as_markdown(grid: Grid) -> str:
    header = list(map(_markdown_text, grid.flat_header()))
    rows = [header, [":--", *(":-:" for _ in header[1:])]]
    for row in grid.rows:
        label, *cells = map(_markdown_text, row.cells)
        rows.append([f"&emsp;{label}" if row.is_indented else label, *cells])
    paragraphs = [_markdown_paragraph(grid.title)] if grid.title else []
    paragraphs.append("\n".join(f"| {' | '.join(cells)} |" for cells in rows))
    return "\n\n".join([*paragraphs, *map(_markdown_paragraph, grid.notes)])


def as_csv(grid: Grid) -> str:
    """One header, and rows that each name their variable. The title and notes follow in the first column."""
    header = grid.flat_header()
    rows = []
    variable = ""
    for row in grid.rows:
        label, *cells = row.cells
        if row.is_indented:
            label = f"{variable}: {label}"
        else:
            variable = label
        rows.append([label, *cells])
    for remark in filter(None, [grid.title, *grid.notes]):
        rows.append([remark, *("" for _ in header[1:])])
    # The header goes in as a row, since headings may repeat.
    return csv_text(pd.DataFrame([header, *rows], dtype=object)).partition("\n")[2].removesuffix("\n")
