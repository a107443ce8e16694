"""A table as the rows of plain text that every format writes."""

import itertools
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Row:
    """`cells` starts with the row's label. A level is indented under its variable."""

    cells: list[str]
    is_indented: bool = False


@dataclass(frozen=True)
class Heading:
    """The text over `span` neighbouring columns."""

    text: str
    span: int


@dataclass(frozen=True)
class Grid:
    """`headers` has a list for each level of the columns. Each starts with the heading of the rows' labels."""

    title: str
    headers: list[list[Heading]]
    rows: list[Row]
    notes: list[str]

    def flat_header(self) -> list[str]:
        """One heading for each column, for the formats in which none can span several."""
        levels = []
        for headings in self.headers:
            levels.append([heading.text for heading in headings for _ in range(heading.span)])
        return [", ".join(filter(None, texts)) for texts in zip(*levels, strict=True)]

    def widths(self) -> list[int]:
        """Each column's width in characters, with room for the indents and the headings."""
        widths = [len(heading.text) for heading in self.headers[-1]]
        for row in self.rows:
            lengths = [len(cell) for cell in row.cells]
            if row.is_indented:
                lengths[0] += 2
            widths = list(map(max, widths, lengths))
        for headings in self.headers[:-1]:
            start = 0
            for heading in headings:
                room = sum(widths[start : start + heading.span]) + 2 * (heading.span - 1)
                widths[start] += max(len(heading.text) - room, 0)
                start += heading.span
        return widths


def printable(value: object) -> str:
    """One line of text. Tabs and line breaks become spaces, and other control characters are spelt out."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:g}"
    characters = []
    for character in str(value):
        if character in "\t\n\r\u2028\u2029":
            characters.append(" ")
        elif unicodedata.category(character) in ("Cc", "Cs") or character in "\ufffe\uffff":
            characters.append(character.encode("unicode_escape").decode())
        else:
            characters.append(character)
    return "".join(characters)


def _keys(index: pd.Index) -> list[list[str]]:
    if index.nlevels == 1:
        return [[printable(key)] for key in index]
    return [list(map(printable, key)) for key in index]


def _headers(frame: pd.DataFrame) -> list[list[Heading]]:
    keys = _keys(frame.columns)
    headers = []
    for level in range(frame.columns.nlevels - 1):
        runs = itertools.groupby(key[: level + 1] for key in keys)
        headings = [Heading(key[-1], len(list(run))) for key, run in runs]
        if any(heading.text for heading in headings):
            headers.append([Heading("", 1), *headings])
    corner = Heading(printable(frame.index.name), 1)
    return [*headers, [corner, *(Heading(key[-1], 1) for key in keys)]]


def _rows(frame: pd.DataFrame) -> list[Row]:
    rows = []
    previous = None
    for (variable, *levels), values in zip(_keys(frame.index), frame.astype(object).to_numpy(), strict=True):
        cells = list(map(printable, values))
        level = ", ".join(filter(None, levels))
        if not level:
            rows.append(Row([variable, *cells]))
        else:
            if variable != previous:
                rows.append(Row([variable, *("" for _ in cells)]))
            rows.append(Row([level, *cells], is_indented=True))
        previous = variable
    return rows


def grid_of(frame: pd.DataFrame, title: str, notes: Sequence[str]) -> Grid:
    return Grid(printable(title), _headers(frame), _rows(frame), list(map(printable, notes)))
