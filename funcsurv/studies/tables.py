"""A study's figures in the paper's own rows and columns, with ours under each published row."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from funcsurv.studies.agreement import (
    FIGURES,
    cell_text,
    largest_gaps,
    significant,
    simulated_agreement,
    with_published,
)
from funcsurv.studies.layouts import CLOSEST, HEADINGS, LAYOUTS, Layout
from funcsurv.tables import formats
from funcsurv.tables.grid import grid_of
from funcsurv.tables.latex import as_latex
from funcsurv.tables.table import Table

_MARK_NOTE = (
    "* The gap exceeds twice the combined standard error, plus the print's rounding. "
    "Chance alone marks up to one cell in twenty."
)
_FAILED_NOTE = "In square brackets: the number of replicates that failed, and are left out."
_NOT_KEYS = [*FIGURES, "printed", "marked"]


def _keys(cells: pd.DataFrame) -> list[str]:
    return [column for column in cells if column not in _NOT_KEYS]


def _with_error(text: str, error: float) -> str:
    return text if np.isnan(error) else f"{text} ({significant(error, 2)})"


def _our_text(cell: pd.Series, decimals: int | None, shows_error: bool) -> str:
    """With no `decimals`, four significant digits."""
    value = cell["ours"]
    if np.isnan(value):
        text = "none"
    elif abs(value) >= 1e4:
        text = f"{value:.6g}"
    elif decimals is None:
        text = f"{value:.4g}"
    else:
        text = f"{value:z.{decimals}f}"
    if shows_error:
        text = _with_error(text, cell["mc_se"])
    if cell["failed"]:
        text += f" [{cell['failed']}]"
    return text


def _heading(key: str, value: object) -> str:
    """A bare number would not say what it is the value of."""
    return HEADINGS.get(value, value) if isinstance(value, str) else f"{key}={value}"


def _columns(cells: pd.DataFrame, keys: tuple[str, ...]) -> list[tuple[object, ...]]:
    """The keys' combinations, nested in the order in which the study gives each key's values."""
    distinct = cells[list(keys)].drop_duplicates()
    nested = distinct.sort_values(list(keys), key=lambda values: pd.Series(pd.factorize(values)[0]))
    return list(nested.itertuples(index=False, name=None))


def _frame(rows: list[list[str]], labels: list[str], headings: list[tuple[str, ...]]) -> pd.DataFrame:
    """Each row holds its labels and then its figures. The first label becomes the index."""
    above = ("",) * (len(headings[0]) - 1)
    columns = [(*above, label) for label in labels[1:]] + headings
    body = pd.DataFrame(rows)
    for position in range(1, len(labels)):  # as text, a table would set these to the right
        width = max(body[position].str.len().max(), len(labels[position]))
        body[position] = body[position].str.ljust(width)
    index = pd.Index(body.pop(0), name=labels[0])
    header = pd.MultiIndex.from_tuples(columns)
    return pd.DataFrame(body.to_numpy(), index, header if above else header.get_level_values(0))


def _arranged(cells: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    has_published = cells["published"].notna().any()
    shows_errors = not has_published or cells["published_se"].notna().any()
    unmarked = " " if cells["marked"].any() else ""  # keeps the digits in line
    columns = _columns(cells, layout.columns)
    rows = []
    for keys, row in cells.groupby(list(layout.rows), sort=False, dropna=False):
        published, ours = dict.fromkeys(columns, ""), dict.fromkeys(columns, "")
        for _, cell in row.iterrows():
            column = tuple(cell[list(layout.columns)])
            published[column] = _with_error(cell["printed"], cell["published_se"]) + unmarked
            mark = "*" if cell["marked"] else unmarked
            ours[column] = _our_text(cell, layout.decimals, shows_errors) + mark
        labels = list(map(cell_text, keys))
        if has_published:
            rows.append([*labels, "paper", *published.values()])
            rows.append([*("" for _ in labels), "ours", *ours.values()])
        else:
            rows.append([*labels, *ours.values()])
    headings = [tuple(map(_heading, layout.columns, column)) for column in columns]
    return _frame(rows, [*layout.rows, ""] if has_published else list(layout.rows), headings)


def _notes(cells: pd.DataFrame, layout: Layout) -> list[str]:
    notes = []
    if layout.gaps_by is not None:
        notes.append(largest_gaps(cells, layout.gaps_by))
    elif cells["published"].notna().any():
        notes.append(simulated_agreement(cells))
    elif cells["mc_se"].notna().any():
        notes.append("The paper prints none of these figures. Monte Carlo errors are in brackets.")
    if layout.noted is not None:
        for name, value in cells.groupby(layout.gaps_by, sort=False)[layout.noted].first().items():
            if value:
                notes.append(f"For {name}, {layout.noted} is {value}.")
    return [*notes, *layout.notes]


def _listing(cells: pd.DataFrame, title: str) -> Table:
    """A row for each figure that has no place in a paper's table."""
    keys = _keys(cells)
    labels = cells[keys].astype(object).map(cell_text).to_numpy().tolist()
    figures = [_our_text(cell, None, shows_error=True) for _, cell in cells.iterrows()]
    rows = [[*label, figure] for label, figure in zip(labels, figures, strict=True)]
    return Table(_frame(rows, keys, [("ours (MC se)",)]), title)


def _panels(cells: pd.DataFrame, layout: Layout) -> Iterator[tuple[dict[str, object], pd.DataFrame]]:
    """The cells for each value of the keys that run neither down nor across."""
    placed = [*layout.rows, *layout.columns, layout.noted]
    keys = [key for key in _keys(cells) if key not in placed and cells[key].notna().any()]
    if not keys:
        yield {}, cells
        return
    for values, panel in cells.groupby(keys, sort=False, dropna=False):
        yield dict(zip(keys, values, strict=True)), panel


def _title(layout: Layout, setting: dict[str, object]) -> str:
    details = [f"{key}: {value}" for key, value in setting.items()]
    return f"{layout.title} ({', '.join(details)})" if details else layout.title


def paper_tables(name: str, figures: pd.DataFrame) -> list[Table]:
    """The tables of what `reproduce` returned. The last has the notes that concern them all."""
    cells = figures.assign(printed=with_published(name, figures.drop(columns=FIGURES))["published"].to_numpy())
    cells.attrs = {}  # pandas would copy the notes for every cell
    cells["marked"] = cells["differs"] & cells["mc_se"].notna()
    has_marks = cells["marked"].any()
    if name in LAYOUTS and "parameter" in cells:
        cells[["parameter", "t"]] = cells["parameter"].str.extract(r"([^(]+)(?:\((.+)\))?")
    closest: list[Table] = []
    others: list[Table] = []
    for layout in LAYOUTS.get(name, []):
        chosen = cells
        for key, values in layout.only.items():
            chosen = chosen[chosen[key].isin(values)]
        if chosen.empty:
            continue
        cells = cells.drop(index=chosen.index)
        for setting, panel in _panels(chosen, layout):
            table = Table(_arranged(panel, layout), _title(layout, setting), _notes(panel, layout))
            is_closest = any(value in CLOSEST for value in setting.values())
            (closest if is_closest else others).append(table)
    tables = closest + others
    if not cells.empty:
        tables.append(_listing(cells, "Further figures" if tables else ""))
    if has_marks:
        tables[-1].notes.append(_MARK_NOTE)
    if figures["failed"].any():
        tables[-1].notes.append(_FAILED_NOTE)
    tables[-1].notes += figures.attrs["notes"]
    return tables


def as_text(name: str, figures: pd.DataFrame) -> str:
    title = textwrap.fill(figures.attrs["title"], 120)
    return title + "\n" + "\n\n".join(map(str, paper_tables(name, figures)))


def save_tables(name: str, figures: pd.DataFrame, folder: Path) -> None:
    """Write all of a study's tables to one Markdown file and one LaTeX file."""
    tables = paper_tables(name, figures)
    tables[0].title = f"{figures.attrs['title']}. {tables[0].title}".strip()
    grids = [grid_of(table.frame, table.title, table.notes) for table in tables]
    for ending, written in ((".md", formats.as_markdown), (".tex", as_latex)):
        (folder / f"{name}{ending}").write_text("\n\n".join(map(written, grids)) + "\n", encoding="utf-8")
