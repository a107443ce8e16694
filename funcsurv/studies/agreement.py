"""Set a study's figures beside the published ones, and say how well they agree."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

FIGURES = ["published", "published_se", "ours", "mc_se", "failed", "differs"]


def with_published(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """The table with the paper's figures, where ``published`` is the text as printed, or empty."""
    keys = [column for column in table if column not in FIGURES]
    path = Path(__file__).parent / "published" / f"{name}.csv"
    if path.exists():
        table = table.merge(pd.read_csv(path, dtype={"published": str}), how="left", validate="m:1")
    table = table.reindex(columns=[*keys, *FIGURES[:-1], "published_reps"])
    return table.assign(published=table["published"].astype(object).map(cell_text))


def cell_text(value: object) -> str:
    return "" if pd.isna(value) else str(value)


def significant(value: float, digits: int) -> str:
    """Rounded to so many digits, with an exponent only for the very large or small."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:g}"


def beside_published(name: str, rows: list[dict[str, Any]], reps: int) -> pd.DataFrame:
    table = with_published(name, pd.DataFrame(rows))
    printed = table["published"]
    rounding = 0.5 * 10.0 ** -printed.str.partition(".")[2].str.len()
    table["published"] = printed.mask(printed == "").astype(float)
    # Where a paper gives no error, ours is scaled to its number of replicates.
    error = table["published_se"].fillna(table["mc_se"] * np.sqrt(reps / table.pop("published_reps")))
    allowance = 2 * np.hypot(error.fillna(0), table["mc_se"].fillna(0)) + rounding
    return table.assign(differs=(table["ours"] - table["published"]).abs() > allowance * (1 + 1e-9))


def _gaps(cells: pd.DataFrame) -> pd.Series:
    return (cells["ours"] - cells["published"]).abs()


def largest_gaps(cells: pd.DataFrame, key: str) -> str:
    """The agreement of a table that has no Monte Carlo error, for each value of `key`."""
    parts = []
    for value, group in cells.groupby(key, sort=False):
        gap = f"{_gaps(group).max():.3f}" if group["differs"].any() else "none beyond rounding"
        parts.append(f"{value} {gap}")
    return f"Largest gap from print: {'; '.join(parts)}."


def simulated_agreement(cells: pd.DataFrame) -> str:
    """The agreement of a simulated table. A figure that we could not compute never counts as agreeing."""
    published = cells[cells["published"].notna()]
    judged = published[published["ours"].notna() & published["mc_se"].notna()]
    if judged.empty:
        return "Agreement cannot be judged: fewer than two replicates gave these figures."
    n_agree = len(judged) - judged["differs"].sum()
    text = f"{n_agree} of {len(published)} figures agree with print within Monte Carlo error"
    if len(judged) < len(published):
        text += f", and {len(published) - len(judged)} have too few replicates to judge"
    furthest = judged.iloc[_gaps(judged).argmax()]
    ours = f"{significant(furthest['ours'], 4)} (error {significant(furthest['mc_se'], 2)})"
    return f"{text}. The largest gap is our {ours} against {furthest['published']}."
