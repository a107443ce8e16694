"""Read a curve or an image that has a column for each point, and place new columns among the fitted ones."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.parsing.names import WideNames, wide_names
from funcsurv.curves.parsing.units import converted
from funcsurv.curves.parsing.validation import numeric_values
from funcsurv.exceptions import DataError
from funcsurv.formula.table import Table


def read_columns(table: Table, names: list[str], what: str) -> Array:
    """These columns as a matrix of numbers."""
    if isinstance(table.data, pd.DataFrame):
        frame = table.data[names]
        if frame.shape[1] == len(names):  # otherwise a name is repeated, which the table reports below
            return numeric_values(frame, what)
    frame = pd.DataFrame({name: table[name].array for name in names}, index=table.index)
    return numeric_values(frame, what)


def as_images(columns: Array, points: Array, axes: list[Array], what: str) -> Array:
    """Wide columns as images on the given axes; a point without a column is NaN."""
    pairs = list(zip(axes, points.T, strict=False))
    are_known = all(np.isin(coordinates, axis).all() for axis, coordinates in pairs)
    if points.shape[1] != len(axes) or not are_known:
        raise DataError(f"{what} has columns for points that the fitted images lack. Remove them.")
    shape = tuple(map(len, axes))
    images = np.full((len(columns), *shape), np.nan)
    positions = [np.searchsorted(axis, coordinates) for axis, coordinates in pairs]
    images.reshape(len(columns), -1)[:, np.ravel_multi_index(positions, shape)] = columns
    return images


def _in_terms_of(fitted: WideNames, found: WideNames) -> WideNames | None:
    """New columns in the fitted unit and day, or None if the two readings disagree."""
    points = found.points
    if found.unit != fitted.unit:
        in_fitted_unit = converted(points, found.unit or "", fitted.unit or "")
        if in_fitted_unit is None:
            return None
        points = in_fitted_unit
    elif fitted.unit == "clock" and np.ptp(fitted.points) < 24 and max(*fitted.points, *points) > 24:
        # The day is cut in the middle of the hours that the fit did not see.
        start = (fitted.points[0] + fitted.points[-1]) / 2 - 12
        points = points - 24 * np.floor((points - start) / 24)
    if points.shape[1:] != fitted.points.shape[1:]:
        return None
    fitted_points = dict(zip(fitted.columns, fitted.points, strict=True))
    shared = [position for position, name in enumerate(found.columns) if name in fitted_points]
    expected = [fitted_points[found.columns[position]] for position in shared]
    if shared and not np.allclose(points[shared], expected, rtol=1e-12, atol=0):
        return None
    is_settled = bool(shared) or found.unit == "clock"
    return replace(found, points=points, doubts=() if is_settled else found.doubts)


def _only_present(wide: WideNames, table: Table) -> WideNames:
    names = set(table.names)
    is_present = [name in names for name in wide.columns]
    return replace(wide, columns=list(compress(wide.columns, is_present)), points=wide.points[is_present])


def _readings(stem: str, table: Table, fitted: WideNames) -> Iterator[WideNames | None]:
    """Ways to read new names. A few of them say less alone than they do beside the fitted ones."""
    if fitted.unit != "date":
        yield wide_names(stem, table.data)
    with suppress(DataError):
        yield wide_names(stem, [*fitted.columns, *table.data])
    yield wide_names(stem, table.data, literal=True)


def wide_like_fitted(stem: str, table: Table, fitted: WideNames, what: str) -> WideNames | None:
    """A curve's columns in new data, read as the fitted ones were; None if there are none."""
    known = _only_present(replace(fitted, doubts=(), omissions=()), table)
    seen = {*fitted.columns, *fitted.left_out}
    has_new_names = any(name not in seen and str(name).lower().startswith(stem.lower()) for name in table.names)
    new = wide_names(stem, table.data) if has_new_names else None
    if new is None:
        return known if known.columns else None

    # The fit has already warned of the columns that it left out.
    omissions = new.omissions if set(new.left_out) - seen - {stem} else ()
    new_columns = set(new.columns) - {stem}
    if new_columns <= seen:
        return replace(known, omissions=omissions) if known.columns else None

    for reading in _readings(stem, table, fitted):
        found = None if reading is None else _in_terms_of(fitted, reading)
        if found is not None and new_columns <= set(found.columns):
            return _only_present(replace(found, omissions=omissions), table)
    stranger = next(name for name in new.columns if name not in seen)
    raise DataError(
        f"{what} was fitted on the columns {fitted.columns[0]!r} to {fitted.columns[-1]!r}, and "
        f"{stranger!r} cannot be placed among them. Name the new "
        "columns as the fitted ones were named, or use a Curves column."
    )
