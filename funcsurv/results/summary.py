"""Summary tables. This module imports statsmodels, so it is imported when first needed."""

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from funcsurv._markup import latex_text
from funcsurv.io.writing import csv_text

_WIDTH = 88


def number(value: float) -> str:
    """Four decimals, or four significant digits where those would say too little or too much."""
    if np.isnan(value):
        return "NA"
    return f"{value:.4f}" if value == 0 or 0.001 <= abs(value) < 1e5 else f"{value:.3e}"


def pvalue(value: float) -> str:
    if np.isnan(value):
        return "NA"
    return f"{value:.4f}" if value >= 0.001 else f"{value:.1e}" if value > 1e-300 else "<1e-300"


def cells(frame: pd.DataFrame, corner: str = "") -> list[list[str]]:
    """A frame as rows of text, under a row of headers."""

    def text(column: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        if isinstance(value, int):
            return str(value)
        if column in ("P>|z|", "P>|t|", "p") or column.endswith("pvalue"):
            return pvalue(value)
        if np.isnan(value):
            return "NA"
        return (
            f"{value:.2f}" if column in ("z", "t", "statistic") else f"{value:.3g}" if column == "df" else number(value)
        )

    rows = [[str(label), *map(text, frame.columns, row)] for label, *row in frame.itertuples()]
    return [[corner, *map(str, frame.columns)], *rows]


def html_table(grid: list[list[str]], caption: str = "") -> str:
    """Written out here because SimpleTable escapes its cells in some versions and not in others.

    A table with a caption is a list of facts, and has no row of headers.
    """
    rows = []
    for line, texts in enumerate(grid):
        tags = [
            "th" if not (line or caption) or not column or text.endswith(":") else "td"
            for column, text in enumerate(texts)
        ]
        rows.append("".join(f"<{tag}>{html.escape(text)}</{tag}>" for tag, text in zip(tags, texts, strict=True)))
    return "\n".join(
        [
            '<table class="simpletable">' + f"<caption>{caption}</caption>" * bool(caption),
            *(f"<tr>{row}</tr>" for row in rows),
            "</table>",
        ]
    )


def _merged(notes: Sequence[str]) -> list[str]:
    """Say once what is said of three or more terms."""
    subjects: dict[str, list[str]] = {}
    for subject, _, text in (note.partition(": ") for note in notes):
        subjects.setdefault(text, []).append(subject)
    merged = []
    for note in notes:
        first, *others = subjects[text := note.partition(": ")[2]]
        names = [first, *(each.removeprefix("Test of ") for each in others)]
        merged.append(f"{', '.join(names)}: {text}" if text and len(names) > 2 else note)
    return list(dict.fromkeys(merged))


class Summary(summary.Summary):
    """A statsmodels summary in which names from the data stay text in HTML and LaTeX."""

    def __init__(
        self, title: str, facts: Sequence[tuple[str, str]], tables: list[list[list[str]]], notes: Sequence[str]
    ) -> None:
        super().__init__()
        half = -(-len(facts) // 2)
        pairs = [*((f"{name}:", value) for name, value in facts), ("", "")]
        self._title, self._notes = title, (notes := _merged(notes))
        self._grids = [[[*pairs[row], *pairs[row + half]] for row in range(half)], *tables]
        self.tables = self._tables(str)
        wrapped = (textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in notes)
        self.extra_txt = "\n".join(["Notes", *wrapped]) if notes else None

    def _tables(self, escape: Callable[[str], str]) -> list[SimpleTable]:
        header, *bodies = ([[escape(cell) for cell in row] for row in grid] for grid in self._grids)
        plain: dict[str, Any] = {"replacements": {}}
        return [SimpleTable(header, title=escape(self._title.splitlines()[0]), ltx_fmt=plain)] + [
            SimpleTable([row[1:] for row in rows], top[1:], [row[0] for row in rows], ltx_fmt=plain)
            for top, *rows in bodies
        ]

    def as_text(self) -> str:
        sizes = [[max(map(len, column)) for column in zip(*grid, strict=True)] for grid in self._grids]
        width = max(78, *(sum(each) + 2 * (len(each) - 1) for each in sizes))
        lines = [textwrap.fill(line, width, subsequent_indent="    ") for line in self._title.splitlines()]
        for index, (grid, size) in enumerate(zip(self._grids, sizes, strict=True)):
            gap, rest = divmod(width - sum(size), len(size) - 1)
            size[0] += rest
            left = [column == 0 or (index == 0 and column == 2) for column in range(len(size))]
            rows = [
                (" " * gap)
                .join(cell.ljust(n) if flush else cell.rjust(n) for cell, n, flush in zip(row, size, left, strict=True))
                .rstrip()
                for row in grid
            ]
            lines += ["=" * width, *rows] if index == 0 else ["=" * width, rows[0], "-" * width, *rows[1:]]
        return "\n".join([*lines, "=" * width, *([self.extra_txt] if self.extra_txt else [])])

    def as_html(self) -> str:
        caption = "<br>".join(map(html.escape, self._title.splitlines()))
        parts = [html_table(self._grids[0], caption), *map(html_table, self._grids[1:])]
        if self._notes:
            parts += ["<ul>", *(f"<li>{html.escape(note)}</li>" for note in self._notes), "</ul>"]
        return "\n".join(parts)

    def as_csv(self) -> str:
        tables = [csv_text(pd.DataFrame(grid[1:], columns=grid[0])) for grid in self._grids]
        return "\n".join(
            [
                *tables,
                csv_text(pd.DataFrame({self._title.splitlines()[0]: [*self._title.splitlines()[1:], *self._notes]})),
            ]
        )

    def as_latex(self) -> str:
        tables = [table.as_latex_tabular() for table in self._tables(latex_text)]
        return "\n\n".join([*tables, *map(latex_text, [*self._title.splitlines()[1:], *self._notes])])
