"""Find a curve or an image in the data, in whichever form it is held."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._messages import warn
from funcsurv._notes import Note, warned
from funcsurv._typing import Array
from funcsurv.curves.column.array import bare_values, own_sample
from funcsurv.curves.labels import Labels, unit_label
from funcsurv.curves.parsing.grids import labelled_points, points_of, regridded, unused_labels
from funcsurv.curves.parsing.names import WideNames, is_axes, wide_names
from funcsurv.curves.parsing.units import converted
from funcsurv.curves.parsing.validation import checked_axis, numeric_values, on_grid, on_known_points
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.formula.table import Table, is_array


def _images(columns: Array, points: Array, axes: list[Array], what: str) -> Array:
    """Wide columns as images on the given axes; a point without a column is NaN."""
    if points.shape[1] != len(axes) or not all(
        np.isin(own, axis).all() for own, axis in zip(points.T, axes, strict=True)
    ):
        raise DataError(f"{what} has columns for points that the fitted images lack. Remove them.")
    images = np.full((len(columns), *map(len, axes)), np.nan)
    positions = [np.searchsorted(axis, own) for axis, own in zip(axes, points.T, strict=True)]
    images.reshape(len(columns), -1)[:, np.ravel_multi_index(positions, images.shape[1:])] = columns
    return images


def _columns(table: Table, names: list[str]) -> pd.DataFrame:
    if isinstance(table.data, pd.DataFrame) and (frame := table.data[names]).shape[1] == len(names):
        return frame
    return pd.DataFrame({name: table[name].array for name in names}, index=table.index)


def _axes(points: Any) -> list[Array]:
    """The points of a curve or of an image, as a list of axes."""
    return list(points) if is_axes(points) else [points]


def _same(one: Any, other: Any) -> bool:
    return len(_axes(one)) == len(_axes(other)) and all(map(np.array_equal, _axes(one), _axes(other)))


def _within(one: Any, other: Any) -> bool:
    own, known = _axes(one), _axes(other)
    return len(own) == len(known) and all(np.isin(a, b).all() for a, b in zip(own, known, strict=True))


def _in_terms_of(fitted: WideNames, found: WideNames) -> WideNames | None:
    """New columns in the fitted unit and day, or None if the two readings disagree."""
    points = found.points
    if found.unit != fitted.unit:
        if (same_unit := converted(points, found.unit or "", fitted.unit or "")) is None:
            return None
        points = same_unit
    elif fitted.unit == "clock" and np.ptp(fitted.points) < 24:
        # The day is cut in the middle of the hours that the fit did not see.
        start = (fitted.points[0] + fitted.points[-1]) / 2 - 12
        points = points - 24 * np.floor((points - start) / 24) if max(*fitted.points, *points) > 24 else points
    if points.shape[1:] != fitted.points.shape[1:]:
        return None
    known = dict(zip(fitted.columns, fitted.points, strict=True))
    shared = [position for position, name in enumerate(found.columns) if name in known]
    expected = [known[found.columns[position]] for position in shared]
    if shared and not np.allclose(points[shared], expected, rtol=1e-12, atol=0):
        return None
    return replace(found, points=points, doubts=() if shared or found.unit == "clock" else found.doubts)


def _only(found: WideNames, table: Table) -> WideNames:
    present = np.array([name in table for name in found.columns])
    return replace(found, columns=[name for name in found.columns if name in table], points=found.points[present])


class CurveSource:
    """Reads the curve called `name`, and places new data as it placed the fitted data.

    Attributes
    ----------
    column_numbers : ndarray, list of an image's axes, or None
        The points that the fitted data named, which `grid` replaces if `is_regridded`.
    wide : WideNames or None
        How the fitted wide columns were read. New data are read the same way, whatever their order.
    regrids_column : bool
        Whether `grid` replaced the grid of a Curves column.
    notes : list of Note
        Receives the warnings of `learn`.
    """

    def __init__(self, name: str, grid: Any, notes: list[Note] | None = None) -> None:
        self.name, self.grid, self.notes = name, grid, [] if notes is None else notes
        self.column_numbers: Any = None
        self.wide: WideNames | None = None
        self.surface: Surface | None = None
        self.labels = Labels()
        self.has_default_grid = self.is_regridded = self.regrids_column = False

    @property
    def variables(self) -> list[str]:
        return [self.name]

    @property
    def curve_names(self) -> list[str]:
        return [self.name]

    @property
    def _what(self) -> str:
        return f"The curve {self.name!r}"

    def _may_be_wide(self, table: Table) -> bool:
        value = table.get(self.name)
        return value is None or (value.ndim == 1 and value.dtype.kind != "O")

    def _container(self, table: Table, namespace: Mapping[str, Any]) -> Any:
        if self.name in table:
            return table[self.name]
        if is_array(value := as_pandas(namespace.get(self.name))):
            return table.aligned(value, repr(self.name))
        raise table.unknown(self.name)

    def _warn_once(self, code: str, message: str) -> None:
        if message not in self.notes:
            self.notes.append(warned(code, message, DataWarning))

    def wide_columns(self, table: Table) -> list[str]:
        return [] if self.wide is None else list(self.wide.columns)

    def _learn_wide(self, table: Table, wide: WideNames) -> CurveSample:
        if wide.is_image and not is_axes(self.grid) and np.shape(self.grid) == (len(wide.columns),):
            # One point for each column lays the image out as a curve, as days of hours make a week.
            order = np.lexsort(wide.points.T[::-1])
            wide = replace(
                wide, columns=[wide.columns[each] for each in order], points=np.arange(len(order), dtype=float)
            )
        for message in wide.warnings:
            self._warn_once("wide-column-names", message)
        self.wide, self.column_numbers = wide, wide.points
        values = numeric_values(_columns(table, wide.columns), self._what)
        if wide.is_image:
            self.column_numbers = [np.unique(each) for each in wide.points.T]
            values = _images(values, wide.points, self.column_numbers, self._what)
        sample = on_grid(values, self.column_numbers if self.grid is None else self.grid, self._what)
        return replace(sample, labels=Labels(unit_label(wide.unit if self.grid is None else None)))

    def _learn_container(self, value: Any) -> CurveSample:
        if (own := own_sample(value, self._what)) is None:
            self.has_default_grid = self.grid is None
            message = unused_labels(value, self._what) if self.grid is None else None
            if message is not None:
                self._warn_once("labels-unused", message)
            return on_grid(bare_values(value, self._what), self.grid, self._what)
        if self.grid is None:
            return own
        sample = regridded(own, self.grid, self._what)
        if _same(points_of(own), self.grid):
            return replace(sample, labels=own.labels)
        self.column_numbers, self.regrids_column = points_of(own), True
        return replace(sample, labels=Labels(value=own.labels.value))

    def learn(self, table: Table, namespace: Mapping[str, Any]) -> CurveSample:
        wide = wide_names(self.name, table.data, self.grid) if self._may_be_wide(table) else None
        if wide is None:
            sample = self._learn_container(self._container(table, namespace))
        else:
            sample = self._learn_wide(table, wide)
        self.labels = sample.labels
        self.is_regridded = self.grid is not None and self.column_numbers is not None
        self.surface, grid = sample.surface, self.column_numbers if self.grid is None else self.grid
        if grid is None:
            self.grid = np.array(sample.grid) if sample.shares_grid and sample.surface is None else None
        else:
            axes = [checked_axis(each, len(each), self._what) for each in _axes(grid)]
            self.grid = axes[0] if sample.surface is None else axes
        return sample

    def _readings(self, table: Table, fitted: WideNames) -> Iterator[WideNames | None]:
        """Ways to read new names. A few of them say less than they do beside the fitted ones."""
        if fitted.unit != "date":
            yield wide_names(self.name, table.data)
        with suppress(DataError):
            yield wide_names(self.name, [*fitted.columns, *table.data])
        yield wide_names(self.name, table.data, literal=True)

    def _new_wide(self, table: Table) -> WideNames | None:
        if (fitted := self.wide) is None:
            if self.column_numbers is not None and not self.regrids_column:  # saved without its columns' names
                return wide_names(self.name, table.data, literal=True)
            return wide_names(self.name, table.data, None if self.surface is None else self.surface.axes)
        known, seen = _only(replace(fitted, doubts=(), omissions=()), table), {*fitted.columns, *fitted.left_out}
        others = [name for name in table.data if name not in seen and str(name).lower().startswith(self.name.lower())]
        if not others:
            return known if known.columns else None
        own = wide_names(self.name, table.data)
        if own is not None and not set(own.left_out) - seen - {self.name}:
            own = replace(own, omissions=())
        if own is None or seen.issuperset(set(own.columns) - {self.name}):
            return replace(known, omissions=own.omissions if own else ()) if known.columns else None
        for reading in self._readings(table, fitted):
            found = reading and _in_terms_of(fitted, reading)
            if found and set(own.columns) - {self.name} <= set(found.columns):
                return _only(replace(found, omissions=own.omissions), table)
        raise DataError(
            f"{self._what} was fitted on the columns {fitted.columns[0]!r} to {fitted.columns[-1]!r}, and "
            f"{next(name for name in own.columns if name not in seen)!r} cannot be placed among them. Name the new "
            "columns as the fitted ones were named, or use a Curves column."
        )

    def _moved(self, points: Any) -> Any:
        """Where `grid` put these of the fitted data's own points."""
        triples = zip(_axes(self.grid), _axes(self.column_numbers), _axes(points), strict=True)
        axes = [new[np.searchsorted(old, own)] for new, old, own in triples]
        return axes if is_axes(points) else axes[0]

    def _replay_wide(self, table: Table, wide: WideNames) -> CurveSample:
        for message in wide.warnings:
            warn(message, DataWarning)
        what, points = self._what, wide.points
        values = numeric_values(_columns(table, wide.columns), what)
        if wide.is_image:
            is_known = isinstance(self.column_numbers, list)
            axes = self.column_numbers if is_known else [np.unique(each) for each in points.T]
            return on_grid(_images(values, points, axes, what), self.grid if self.is_regridded else axes, what)
        if self.is_regridded and self.surface is None:
            if not _within(points, self.column_numbers):
                raise DataError(f"{what} has columns that grid= did not place in the fit. Use a Curves column.")
            points = self._moved(points)
        return on_grid(values, points, what)

    def _all_missing(self, n_rows: int) -> CurveSample:
        width = 1 if self.surface is None else len(self.surface.mask)
        return CurveSample(np.full((n_rows, width), np.nan), np.arange(width, dtype=float), self.surface)

    def _check_units(self, new: Labels) -> None:
        for part, one, other in ("axis", self.labels.axis, new.axis), ("values", self.labels.value, new.value):
            if one.unit and other.unit and one.unit.lower() != other.unit.lower():
                warn(
                    f"{self._what} had its {part} in {one.unit} in the fit, but the new data say {other.unit}. "
                    "Nothing is converted: give them in the fitted unit.",
                    DataWarning,
                )

    def _replay_column(self, sample: CurveSample) -> CurveSample:
        self._check_units(sample.labels)
        if not self.regrids_column:
            return sample
        points = points_of(sample)
        is_corrected = _same(points, [np.sort(axis) for axis in _axes(self.grid)])
        if _same(points, self.column_numbers) or (not is_corrected and _within(points, self.column_numbers)):
            return regridded(sample, self._moved(points), self._what)
        if not _within(points, self.grid):
            raise DataError(
                f"{self._what} has points that grid= did not place in the fit. Give the new curves the fitted "
                "column's grid; or correct that column with Curves(column, grid), and fit without grid=."
            )
        return sample

    def replay(self, table: Table) -> CurveSample:
        if self._may_be_wide(table) and (wide := self._new_wide(table)) is not None:
            return self._replay_wide(table, wide)
        value, what = self._container(table, {}), self._what
        if (sample := own_sample(value, what)) is not None and not sample.is_missing.all():
            return self._replay_column(sample)
        if sample is not None or (value.ndim == 1 and value.isna().all()):
            return self._all_missing(len(value))
        if self.grid is None and self.surface is None:
            raise DataError(f"{what} was fitted on irregular points, so new curves need a grid. Use a Curves column.")
        surface = self.surface if self.grid is None else None
        grid = None if self.has_default_grid else labelled_points(value, self.grid)
        return on_known_points(bare_values(value, what), grid, surface, what)
