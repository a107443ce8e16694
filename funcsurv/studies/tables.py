"""Set a study's figures beside the published ones, and write the table in several forms."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._markup import latex_text

_FIGURES = ["published", "published_se", "ours", "mc_se", "failed", "differs"]
_MARK_NOTE = (
    "DIFFERS: the gap exceeds twice the combined standard error, plus the print's rounding. "
    "Chance alone marks up to one simulated cell in twenty."
)


def _cell_text(value: object) -> str:
    return "" if pd.isna(value) else str(value)


def beside_published(name: str, rows: list[dict[str, Any]], reps: int) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    keys = [column for column in table if column not in _FIGURES]
    path = Path(__file__).parent / "published" / f"{name}.csv"
    if path.exists():
        table = table.merge(pd.read_csv(path, dtype={"published": str}), how="left", validate="m:1")
    table = table.reindex(columns=[*keys, *_FIGURES[:-1], "published_reps"])
    printed = table["published"].astype(object).map(_cell_text)
    rounding = 0.5 * 10.0 ** -printed.str.partition(".")[2].str.len()
    table["published"] = table["published"].astype(float)
    # Where a paper gives no error, ours is scaled to its number of replicates.
    error = table["published_se"].fillna(table["mc_se"] * np.sqrt(reps / table.pop("published_reps")))
    allowance = 2 * np.hypot(error.fillna(0), table["mc_se"].fillna(0)) + rounding
    return table.assign(differs=(table["ours"] - table["published"]).abs() > allowance * (1 + 1e-9))


def _cells(table: pd.DataFrame) -> list[list[str]]:
    def figure(value: float, error: float) -> str:
        if np.isnan(value):
            return ""
        text = f"{value:.4g}" if abs(value) < 1e4 else f"{value:.6g}"
        if np.isnan(error):
            return text
        rounded_error = float(f"{error:.2g}")
        return f"{text} ({rounded_error:g})"

    shown = table.drop(columns=_FIGURES).astype(object).map(_cell_text)
    if table["published"].notna().any():
        shown["published (se)"] = list(map(figure, table["published"], table["published_se"]))
    shown["ours (MC se)"] = list(map(figure, table["ours"], table["mc_se"]))
    if table["failed"].any():
        shown["failed"] = table["failed"].map(str)
    if table["differs"].any():
        shown[""] = np.where(table["differs"], "DIFFERS", "")
    return [list(shown.columns), *shown.to_numpy().tolist()]


def _notes(table: pd.DataFrame) -> list[str]:
    n_published = table["published"].count()
    if not n_published:
        return table.attrs["notes"]
    summary = f"{table['differs'].sum()} of {n_published} published figures differ. {_MARK_NOTE}"
    return [summary, *table.attrs["notes"]]


def as_text(table: pd.DataFrame) -> str:
    cells = _cells(table)
    sizes = [max(map(len, column)) for column in zip(*cells, strict=True)]
    head, *body = ("  ".join(map(str.ljust, row, sizes)).rstrip() for row in cells)
    notes = (textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  ") for note in _notes(table))
    return "\n".join([table.attrs["title"], "", head, "-" * len(head), *body, "", *notes])


def as_markdown(table: pd.DataFrame) -> str:
    def plain(text: str) -> str:
        return text.replace("|", r"\|").replace("<", "&lt;").replace("](", r"]\(")

    head, *body = (f"| {' | '.join(map(plain, row))} |" for row in _cells(table))
    rule = "|---" * len(_cells(table)[0]) + "|"
    return "\n".join(
        [plain(table.attrs["title"]), "", head, rule, *body, "", *(f"- {plain(note)}" for note in _notes(table)), ""]
    )


def as_latex(table: pd.DataFrame) -> str:
    cells = _cells(table)
    head, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in cells)
    lines = [
        rf"\begin{{tabular}}{{{'l' * len(cells[0])}}}",
        r"\hline",
        head,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n\n".join([latex_text(table.attrs["title"]), "\n".join(lines), *map(latex_text, _notes(table))]) + "\n"
