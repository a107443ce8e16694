"""Find a curve or an image in the data, in whichever form it is held."""

from dataclasses import replace
from typing import Any

import numpy as np

from funcsurv._frames import as_pandas
from funcsurv._messages import warn
from funcsurv._notes import Note, warned
from funcsurv._typing import Array, Namespace
from funcsurv.curves._typing import GridLike
from funcsurv.curves.column.array import bare_values, own_sample
from funcsurv.curves.labels import Labels, unit_label
from funcsurv.curves.parsing.grids import labelled_points, points_of, regridded, unused_labels
from funcsurv.curves.parsing.names import WideNames, is_axes, wide_names
from funcsurv.curves.parsing.validation import checked_axis, on_grid, on_known_points
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.formula.table import Table, is_array
from funcsurv.terms.wide_columns import as_images, read_columns, wide_like_fitted


def _axes(points: Any) -> list[Array]:
    """The points of a curve or of an image, as a list of axes."""
    return list(points) if is_axes(points) else [points]


def _same(points: GridLike, other: GridLike) -> bool:
    axes, other_axes = _axes(points), _axes(other)
    return len(axes) == len(other_axes) and all(map(np.array_equal, axes, other_axes))


def _within(points: GridLike, known: GridLike) -> bool:
    axes, known_axes = _axes(points), _axes(known)
    if len(axes) != len(known_axes):
        return False
    return all(np.isin(axis, known_axis).all() for axis, known_axis in zip(axes, known_axes, strict=True))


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

    def __init__(self, name: str, grid: GridLike | None, notes: list[Note] | None = None) -> None:
        self.name = name
        self.grid: Any = grid
        self.notes = [] if notes is None else notes
        self.column_numbers: Any = None
        self.wide: WideNames | None = None
        self.surface: Surface | None = None
        self.labels = Labels()
        self.has_default_grid = False
        self.is_regridded = False
        self.regrids_column = False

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

    def _container(self, table: Table, namespace: Namespace) -> Any:
        if self.name in table:
            return table[self.name]
        value = as_pandas(namespace.get(self.name))
        if is_array(value):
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
            columns = [wide.columns[position] for position in order]
            wide = replace(wide, columns=columns, points=np.arange(len(order), dtype=float))
        for message in wide.warnings:
            self._warn_once("wide-column-names", message)
        self.wide = wide
        self.column_numbers = wide.points
        values = read_columns(table, wide.columns, self._what)
        if wide.is_image:
            self.column_numbers = [np.unique(coordinates) for coordinates in wide.points.T]
            values = as_images(values, wide.points, self.column_numbers, self._what)
        sample = on_grid(values, self.column_numbers if self.grid is None else self.grid, self._what)
        return replace(sample, labels=Labels(unit_label(wide.unit if self.grid is None else None)))

    def _learn_container(self, value: Any) -> CurveSample:
        given = own_sample(value, self._what)
        if given is None:
            self.has_default_grid = self.grid is None
            message = unused_labels(value, self._what) if self.grid is None else None
            if message is not None:
                self._warn_once("labels-unused", message)
            return on_grid(bare_values(value, self._what), self.grid, self._what)
        if self.grid is None:
            return given
        sample = regridded(given, self.grid, self._what)
        if _same(points_of(given), self.grid):
            return replace(sample, labels=given.labels)
        self.column_numbers = points_of(given)
        self.regrids_column = True
        return replace(sample, labels=Labels(value=given.labels.value))

    def learn(self, table: Table, namespace: Namespace) -> CurveSample:
        wide = wide_names(self.name, table.data, self.grid) if self._may_be_wide(table) else None
        if wide is None:
            sample = self._learn_container(self._container(table, namespace))
        else:
            sample = self._learn_wide(table, wide)
        self.labels = sample.labels
        self.is_regridded = self.grid is not None and self.column_numbers is not None
        self.surface = sample.surface
        self._note_mesh()
        grid = self.column_numbers if self.grid is None else self.grid
        if grid is None:
            self.grid = np.array(sample.grid) if sample.shares_grid and sample.surface is None else None
        else:
            axes = [checked_axis(axis, len(axis), self._what) for axis in _axes(grid)]
            self.grid = axes[0] if sample.surface is None else axes
        return sample

    def _note_mesh(self) -> None:
        if self.surface is None or self.surface.mesh is None:
            return
        note = Note("mesh-trimmed", self.surface.mesh.left_out(), subject=self.name)
        if note.text and note not in self.notes:
            self.notes.append(note)

    def _new_wide(self, table: Table) -> WideNames | None:
        """The curve's wide columns in new data, if it has any."""
        if self.wide is not None:
            return wide_like_fitted(self.name, table, self.wide, self._what)
        if self.column_numbers is not None and not self.regrids_column:  # saved without its columns' names
            return wide_names(self.name, table.data, literal=True)
        return wide_names(self.name, table.data, None if self.surface is None else self.surface.axes)

    def _moved(self, points: GridLike) -> Any:
        """Where `grid` put these of the fitted data's own points."""
        triples = zip(_axes(self.grid), _axes(self.column_numbers), _axes(points), strict=True)
        axes = [new[np.searchsorted(old, wanted)] for new, old, wanted in triples]
        return axes if is_axes(points) else axes[0]

    def _replay_wide(self, table: Table, wide: WideNames) -> CurveSample:
        for message in wide.warnings:
            warn(message, DataWarning)
        what, points = self._what, wide.points
        values = read_columns(table, wide.columns, what)
        if wide.is_image:
            is_known = isinstance(self.column_numbers, list)
            axes = self.column_numbers if is_known else [np.unique(coordinates) for coordinates in points.T]
            return on_grid(as_images(values, points, axes, what), self.grid if self.is_regridded else axes, what)
        if self.is_regridded and self.surface is None:
            if not _within(points, self.column_numbers):
                raise DataError(f"{what} has columns that grid= did not place in the fit. Use a Curves column.")
            points = self._moved(points)
        return on_grid(values, points, what)

    def _all_missing(self, n_rows: int) -> CurveSample:
        width = 1 if self.surface is None else len(self.surface.mask)
        return CurveSample(np.full((n_rows, width), np.nan), np.arange(width, dtype=float), self.surface)

    def _check_units(self, new: Labels) -> None:
        parts = {"axis": (self.labels.axis.unit, new.axis.unit), "values": (self.labels.value.unit, new.value.unit)}
        for part, (fitted_unit, new_unit) in parts.items():
            if fitted_unit and new_unit and fitted_unit.lower() != new_unit.lower():
                warn(
                    f"{self._what} had its {part} in {fitted_unit} in the fit, but the new data say {new_unit}. "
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
        wide = self._new_wide(table) if self._may_be_wide(table) else None
        if wide is not None:
            return self._replay_wide(table, wide)
        value, what = self._container(table, {}), self._what
        sample = own_sample(value, what)
        if sample is not None and not sample.is_missing.all():
            return self._replay_column(sample)
        if sample is not None or (value.ndim == 1 and value.isna().all()):
            return self._all_missing(len(value))
        if self.grid is None and self.surface is None:
            raise DataError(f"{what} was fitted on irregular points, so new curves need a grid. Use a Curves column.")
        surface = self.surface if self.grid is None else None
        grid = None if self.has_default_grid else labelled_points(value, self.grid)
        return on_known_points(bare_values(value, what), grid, surface, what)
