"""A grid that the user's labels imply, and one that replaces a sample's own."""

import re
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.parsing.names import WideNames, bare_names
from funcsurv.curves.parsing.validation import checked_axis, is_temporal, on_grid
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import RowView
from funcsurv.exceptions import DataError


def _labels(values: Any) -> WideNames | None:
    try:
        found = bare_names(values.columns) if isinstance(values, pd.DataFrame) else None
    except DataError:
        return None
    return None if found is None or found.is_image else found


def unused_labels(values: Any, name: str) -> str | None:
    """A warning for a frame that is put on [0, 1], if its labels say more than the order of its columns."""
    if not isinstance(values, pd.DataFrame) or values.shape[1] < 2:
        return None
    labels, found = values.columns, _labels(values)
    if found is None:
        if 2 * sum(bool(re.search(r"\d", str(label))) for label in labels) <= len(labels):
            return None
        advice = 'grid=(frame.columns - frame.columns[0]) / pd.Timedelta("1h")' if is_temporal(labels) else "grid="
    else:
        counts = found.points[0] in (0, 1) and (np.diff(found.points) == 1).all() and found.columns == list(labels)
        if counts and found.unit is None and labels.name is None:
            return None
        advice = "grid=frame.columns"
    return (
        f"{name}: the labels {labels[0]} to {labels[-1]} are not used, and the columns are spaced evenly on [0, 1]. "
        f"Give their points with {advice}, or keep that spacing with grid=np.linspace(0, 1, {len(labels)})."
    )


def labelled_points(values: Any, known: Any) -> Any:
    """The points of a new frame's columns: its labels if they are all `known` points, and otherwise `known`."""
    found = _labels(values)
    if found is None or not isinstance(known, np.ndarray) or not np.isin(found.points, known).all():
        return known
    if values.columns.name is None and values.columns.equals(pd.RangeIndex(values.shape[1])):
        return known
    return found.points[pd.Index(found.columns).get_indexer(values.columns)]


def points_of(sample: CurveSample) -> Any:
    """The distinct points of curves, in order, or the list of an image's axes."""
    if sample.surface is not None:
        return list(sample.surface.axes)
    return sample.grid if sample.shares_grid else np.unique(sample.grid[~np.isnan(sample.grid)])


def regridded(sample: CurveSample, grid: Any, name: str) -> CurveSample:
    """The same values, with `grid` in place of `points_of` the sample."""
    surface = sample.surface
    if surface is not None:
        if surface.is_mesh:
            raise DataError(f"{name} is a mesh, which has areas and no grid. Leave out grid=.")
        # A view of all the rows is unwrapped, so that an array on disk is not read.
        stored = sample.values
        whole = stored.source if isinstance(stored, RowView) and stored.rows is None else np.asarray(stored)
        values = whole.reshape(len(sample), *surface.shape)
        return on_grid(values, grid, name, surface.mask.reshape(surface.shape))
    if sample.shares_grid:
        points = checked_axis(grid, len(sample.grid), name)
        if (np.diff(points) > 0).all():
            return CurveSample(sample.values, points)
        return on_grid(np.asarray(sample.values), points, name)
    old = points_of(sample)
    if np.size(grid) != len(old):
        raise DataError(
            f"{name} has its own grid in each row, with {len(old):,} distinct points in all. Give grid= a value for "
            "each of those, in order, or leave it out and correct the points before Curves.from_long."
        )
    rows, old_points, numbers = sample.long()
    moved: Array = checked_axis(grid, len(old), name)[np.searchsorted(old, old_points)]
    order = np.lexsort((moved, rows))
    return CurveSample.from_long(len(sample), rows[order], moved[order], numbers[order])
