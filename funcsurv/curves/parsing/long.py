"""From measurements, one a row, to a curve for each subject."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._messages import rows_named, suggestion
from funcsurv._typing import Array
from funcsurv.curves.labels import Labels, column_label
from funcsurv.curves.parsing.validation import is_temporal, numeric_values
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError


def checked_table(frame: Any, names: list[Any], axis: str = "grid") -> pd.DataFrame:
    """The frame in pandas, with one column of each name. `axis` is the argument that names the points."""
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"The long table must be a DataFrame; got {type(frame).__name__}.")
    for name in names:
        if not pd.api.types.is_hashable(name):
            raise DataError(f"id, {axis} and value take the names of columns, and {axis} takes only one.")
        if name not in frame:
            raise DataError(f"There is no column {name!r}. {suggestion(str(name), frame.columns)}")
        if frame[name].ndim > 1:
            raise DataError(f"Several columns are named {name!r}. Rename all but one.")
    return frame


def subjects_of(frame: pd.DataFrame, ids: list[Any]) -> tuple[Array, pd.Index]:
    """Each row's subject, or -1 if its id is missing, and the subjects in order."""
    if len(ids) == 1:
        rows, subjects = pd.factorize(frame[ids[0]], sort=True)
        return rows, pd.Index(subjects, name=ids[0])
    groups = frame[ids].reset_index(drop=True).groupby(ids, observed=True)
    return groups.ngroup().fillna(-1).to_numpy(dtype=int), groups.size().index


def collect(frame: Any, ids: list[Any], grid: Any, values: list[Any]) -> tuple[pd.Index, dict[Any, CurveSample]]:
    """The subjects, and their curves for each column of values."""
    if not ids or not values:
        raise DataError("id and value each need the name of at least one column.")
    frame = checked_table(frame, [*ids, grid, *values])
    if is_temporal(frame[grid]):
        raise DataError(
            f"{grid!r} holds dates or durations. Convert it to numbers, such as days: subtract the start from "
            'dates, then divide by pd.Timedelta("1D"). For curves over the hour of day, use Curves.from_timestamps.'
        )
    points = numeric_values(frame[[grid]], "The long table").astype(float)[:, 0]
    rows, subjects = subjects_of(frame, ids)
    by_point, samples = np.lexsort((points, rows)), {}
    for value in values:
        numbers = numeric_values(frame[[value]], "The long table").astype(float)[:, 0]
        measured = ~np.isnan(numbers)
        unplaced = measured & (np.isnan(points) | (rows < 0))
        if unplaced.any():
            raise DataError(
                f"{value!r} has a value but {' or '.join(map(repr, [*ids, grid]))} is missing in "
                f"{rows_named(frame.index[unplaced])}. Fill them in or drop those rows."
            )
        order = by_point[measured[by_point]]
        repeats = order[:-1][(np.diff(rows[order]) == 0) & (np.diff(points[order]) == 0)]
        if len(repeats):
            who = ", ".join(f"{name} {frame[name].iloc[repeats[0]]}" for name in ids)
            raise DataError(
                f"{who} has several values at {grid} = {points[repeats[0]]:g}. "
                "If they measure different things, give each its own column, as pivot does. If they are repeats, "
                f"keep one, or average them with groupby({[*ids, grid]!r}). If they are from different days or "
                "visits, add that column to id."
            )
        sample = CurveSample.from_long(len(subjects), rows[order], points[order], numbers[order])
        samples[value] = replace(sample, labels=Labels(column_label(grid), column_label(value)))
    return subjects, samples
