"""Summary tables. This module imports statsmodels, so it is imported when first needed."""

import copy
import html
import textwrap
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from funcsurv._markup import latex_text
from funcsurv._notes import Note, Severity
from funcsurv.io.writing import csv_text

Grid: TypeAlias = list[list[str]]  # a table as rows of text

_NOTE_WIDTH = 88
_LEAST_WIDTH = 78
_FEWEST_MERGED = 3
_MOST_SERIOUS_FIRST = (Severity.WARNING, Severity.CAUTION, Severity.INFO)
# The codes of notes on method that change nothing in how the tables are read. Only the report has them.
_DETAILS = ("term-test", "smooth-basis", "design-effect", "weights-in-selection")
FINDINGS_HEADING = "Where the curve matters"


def number(value: float) -> str:
    """Four decimals, or four significant digits where those would say too little or too much."""
    if np.isnan(value):
        return "NA"
    if value == 0 or 0.001 <= abs(value) < 1e5:
        return f"{value:.4f}"
    return f"{value:.3e}"


def pvalue(value: float, is_floor: bool = False) -> str:
    if np.isnan(value):
        return "NA"
    if is_floor:
        return f"<{value:.3g}"
    if value >= 0.001:
        return f"{value:.4f}"
    if value > 1e-300:
        return f"{value:.1e}"
    return "<1e-300"


def _cell(column: str, value: str | float, floor: float) -> str:
    if isinstance(value, str | int):
        return str(value)
    if column in ("P>|z|", "P>|t|", "p") or column.endswith("pvalue"):
        return pvalue(value, 0 < value <= floor)
    if np.isnan(value):
        return "NA"
    if column in ("z", "t", "statistic"):
        return f"{value:.2f}"
    if column == "df":
        return f"{value:.3g}"
    return number(value)


def cells(frame: pd.DataFrame, corner: str = "") -> Grid:
    """A frame as rows of text, under a row of headers. ``attrs["smallest_pvalue"]`` is any floor of its p-values."""
    cell = partial(_cell, floor=frame.attrs.get("smallest_pvalue", 0.0))
    grid = [[corner, *map(str, frame.columns)]]
    for label, *values in frame.itertuples():
        grid.append([str(label), *map(cell, frame.columns, values)])
    return grid


def renamed(grid: Grid, names: Mapping[str, str]) -> Grid:
    """The grid with other names in its first column."""
    return [[names.get(name, name), *others] for name, *others in grid]


def html_table(grid: Grid, caption: str = "") -> str:
    """A table in HTML. One with a caption is a list of facts, and has no row of headers.

    It is written out here because SimpleTable escapes its cells in some versions and not in others.
    """
    opening = '<table class="simpletable">'
    if caption:
        opening += f"<caption>{caption}</caption>"
    lines = [opening]
    for row, texts in enumerate(grid):
        is_header_row = row == 0 and not caption
        line = ""
        for column, text in enumerate(texts):
            tag = "th" if is_header_row or column == 0 or text.endswith(":") else "td"
            line += f"<{tag}>{html.escape(text)}</{tag}>"
        lines.append(f"<tr>{line}</tr>")
    return "\n".join([*lines, "</table>"])


def _merged(notes: Sequence[Note]) -> list[str]:
    """The notes' lines, in which what is said of three or more terms is said once."""
    leads = defaultdict(list)
    for note in notes:
        if note.subject is not None:
            leads[note.text].append(note.removesuffix(f": {note.text}"))
    lines = []
    for note in notes:
        if note.subject is None or len(leads[note.text]) < _FEWEST_MERGED:
            lines.append(str(note))
            continue
        first, *others = leads[note.text]
        names = [first, *(lead.removeprefix("Test of ") for lead in others)]
        lines.append(f"{', '.join(names)}: {note.text}")
    return list(dict.fromkeys(lines))


def _most_serious_first(notes: Sequence[Note]) -> list[str]:
    lines = []
    for severity in _MOST_SERIOUS_FIRST:
        lead = "Warning: " if severity == Severity.WARNING else ""
        lines += [lead + line for line in _merged([note for note in notes if note.severity == severity])]
    return lines


def _text_list(heading: str, items: Sequence[str]) -> list[str]:
    if not items:
        return []
    return [heading, *(textwrap.fill(item, _NOTE_WIDTH, initial_indent="- ", subsequent_indent="  ") for item in items)]


def _html_list(items: Sequence[str]) -> list[str]:
    if not items:
        return []
    return ["<ul>", *(f"<li>{html.escape(item)}</li>" for item in items), "</ul>"]


def _in_two_columns(facts: Sequence[tuple[str, str]]) -> Grid:
    pairs = [(f"{name}:", value) for name, value in facts]
    if len(pairs) % 2:
        pairs.append(("", ""))
    half = len(pairs) // 2
    return [[*left, *right] for left, right in zip(pairs[:half], pairs[half:], strict=True)]


def _column_widths(grid: Grid) -> list[int]:
    return [max(map(len, column)) for column in zip(*grid, strict=True)]


def _aligned_rows(grid: Grid, width: int, flush_left: tuple[int, ...]) -> list[str]:
    """The rows, spread to fill the width. Columns that are not `flush_left` are flush right."""
    widths = _column_widths(grid)
    gap, spare = divmod(width - sum(widths), len(widths) - 1)
    widths[0] += spare
    lines = []
    for row in grid:
        padded = []
        for column, text in enumerate(row):
            padded.append(text.ljust(widths[column]) if column in flush_left else text.rjust(widths[column]))
        lines.append((" " * gap).join(padded).rstrip())
    return lines


class Summary(summary.Summary):
    """A statsmodels summary in which names from the data stay text in HTML and LaTeX.

    The notes follow the tables, most serious first, and the `findings` come last. `details` holds the notes that are
    left to the report.
    """

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        tables: list[Grid],
        notes: Sequence[Note],
        findings: Sequence[Note] = (),
    ) -> None:
        super().__init__()
        self._title_lines = title.splitlines()
        self._notes = _most_serious_first([note for note in notes if note.code not in _DETAILS])
        self._findings = _merged(findings)
        self.details = _merged([note for note in notes if note.code in _DETAILS])
        self._grids = [_in_two_columns(facts), *tables]
        self.tables = self._simple_tables(str)
        lines = [*_text_list("Notes", self._notes), *_text_list(FINDINGS_HEADING, self._findings)]
        self.extra_txt = "\n".join(lines) or None

    def _simple_tables(self, escape: Callable[[str], str]) -> list[SimpleTable]:
        escaped = []
        for grid in self._grids:
            escaped.append([list(map(escape, row)) for row in grid])
        unchanged: dict[str, dict[str, str]] = {"replacements": {}}  # the cells are escaped already
        tables = [SimpleTable(escaped[0], title=escape(self._title_lines[0]), ltx_fmt=unchanged)]
        for header, *rows in escaped[1:]:
            labels = [row[0] for row in rows]
            tables.append(SimpleTable([row[1:] for row in rows], header[1:], labels, ltx_fmt=unchanged))
        return tables

    def with_names(self, names: Mapping[str, str]) -> "Summary":
        """A copy in whose tables some rows have other names, which `names` gives by the present ones."""
        facts, *tables = self._grids
        summary = copy.copy(self)
        summary._grids = [facts, *(renamed(table, names) for table in tables)]  # noqa: SLF001
        summary.tables = summary._simple_tables(str)  # noqa: SLF001
        return summary

    def as_text(self) -> str:
        """The summary as plain text, which is also what ``print`` shows."""
        width = _LEAST_WIDTH
        for grid in self._grids:
            widths = _column_widths(grid)
            width = max(width, sum(widths) + 2 * (len(widths) - 1))
        facts, *tables = self._grids
        lines = [textwrap.fill(line, width, subsequent_indent="    ") for line in self._title_lines]
        lines += ["=" * width, *_aligned_rows(facts, width, flush_left=(0, 2))]
        for table in tables:
            header, *rows = _aligned_rows(table, width, flush_left=(0,))
            lines += ["=" * width, header, "-" * width, *rows]
        lines.append("=" * width)
        if self.extra_txt:
            lines.append(self.extra_txt)
        return "\n".join(lines)

    def as_html(self) -> str:
        """The summary as HTML tables, with its notes and findings in lists."""
        caption = "<br>".join(map(html.escape, self._title_lines))
        parts = [html_table(self._grids[0], caption), *map(html_table, self._grids[1:])]
        parts += _html_list(self._notes)
        if self._findings:
            parts += [f"<p><strong>{FINDINGS_HEADING}</strong></p>", *_html_list(self._findings)]
        return "\n".join(parts)

    def as_csv(self) -> str:
        """The summary's tables as CSV, followed by its formula, notes and findings."""
        tables = [pd.DataFrame(grid[1:], columns=grid[0]) for grid in self._grids]
        title, *formula = self._title_lines
        tables.append(pd.DataFrame({title: [*formula, *self._notes, *self._findings]}))
        return "\n".join(map(csv_text, tables))

    def as_latex(self) -> str:
        """The summary's tables as LaTeX, followed by its formula, notes and findings."""
        tables = [table.as_latex_tabular() for table in self._simple_tables(latex_text)]
        paragraphs = [*self._title_lines[1:], *self._notes, *self._findings]
        return "\n\n".join([*tables, *map(latex_text, paragraphs)])
