"""Curves as wide and long tables of numbers."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_memory
from funcsurv._typing import Array
from funcsurv.curves.parsing.grids import points_of
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError

_MOST_CELLS = 2**27  # of a wide table of ragged curves, which is nearly all gaps


def point_index(sample: CurveSample) -> pd.Index:
    """A label for each column of `wide`."""
    surface = sample.surface
    if surface is None:
        return pd.Index(points_of(sample), name=sample.labels.axis.name or "s")
    return surface.index if surface.is_mesh else surface.index.set_names(surface.axis_titles)


def wide(sample: CurveSample) -> Array:
    """A new array with a column for each point, and NaN for a gap or outside a mask."""
    points = points_of(sample) if sample.surface is None else sample.grid
    if not sample.shares_grid and len(sample) * len(points) > _MOST_CELLS:
        raise DataError(
            f"These {len(sample):,} curves have {len(points):,} distinct points, too many for a column each. "
            "Use series.curves.to_long(), or put them on one grid with series.curves.resample(grid)."
        )
    check_memory(
        len(sample) * len(points),
        f"A table of {len(sample):,} curves by {len(points):,} points",
        "Take the curves in parts, or put them on a coarser grid with series.curves.resample(grid).",
    )
    matrix = np.full((len(sample), len(points)), np.nan)
    for rows, block in sample.blocks():
        if sample.shares_grid:
            np.copyto(matrix[rows], block.values, where=True if sample.surface is None else sample.surface.mask)
        else:
            own, at, values = block.long()
            matrix[rows.start + own, np.searchsorted(points, at)] = values
    return matrix


def long(sample: CurveSample, index: pd.Index, name: Any) -> pd.DataFrame:
    """A row for each observation: its curve's label, its point and its value."""
    parts = [(np.empty(0, dtype=int), np.empty(0), np.empty(0))]
    for run, block in sample.blocks():
        own, at, numbers = block.long()
        kept = slice(None) if sample.surface is None else sample.surface.mask[at.astype(int)]
        parts.append((run.start + own[kept], at[kept], numbers[kept]))
    rows, points, values = map(np.concatenate, zip(*parts, strict=True))
    if sample.surface is None:
        where = pd.Index(points, name=sample.labels.axis.name or "s")
    else:
        where = point_index(sample)[points.astype(int)]
    who = index.rename("row") if index.names == [None] else index
    value = pd.Series(values, name=sample.labels.value.name or "value" if name is None else name)
    table = pd.concat([who[rows].to_frame(index=False), where.to_frame(index=False), value], axis=1)
    if table.columns.has_duplicates:
        raise DataError(
            f"The long table would have the columns {list(table.columns)}. Give the Series or its index another "
            "name first, with rename or rename_axis."
        )
    return table
