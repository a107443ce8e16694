"""Find a curve or an image in the data, in whichever form it is held."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.column import as_sample, bare_values, own_sample
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface
from funcsurv.curves.validation import numeric_values, on_grid, on_known_points
from funcsurv.exceptions import DataError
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


class CurveSource:
    """Reads the curve called `name`, and places new data as it placed the fitted data."""

    def __init__(self, name: str, grid: Any) -> None:
        self.name, self.grid = name, grid
        self.column_numbers: Any = None
        self.surface: Surface | None = None
        self.has_default_grid = self.is_regridded = False

    @property
    def _what(self) -> str:
        return f"The curve {self.name!r}"

    def _find(self, table: Table, namespace: Mapping[str, Any]) -> tuple[Any, Any]:
        """The container, and the numbers in its column names if it is wide."""
        name = self.name
        value = table.get(name)
        is_scalar = value is None or (value.ndim == 1 and value.dtype.kind != "O")
        if is_scalar and (wide := table.wide(name) or table.wide_image(name)) is not None:
            return wide
        if value is None and is_array(namespace.get(name)):
            value = table.aligned(namespace[name], repr(name))
        if value is None:
            raise table.unknown(name)
        return value, None

    def wide_columns(self, table: Table) -> list[str]:
        return [] if self.column_numbers is None else list(table.wide_points(self.name))

    def learn(self, table: Table, namespace: Mapping[str, Any]) -> CurveSample:
        value, self.column_numbers = self._find(table, namespace)
        if np.ndim(self.column_numbers) == 2:
            points, self.column_numbers = self.column_numbers, [np.unique(each) for each in self.column_numbers.T]
            value = _images(numeric_values(value, self._what), points, self.column_numbers, self._what)
        grid = self.column_numbers if self.grid is None else self.grid
        sample = as_sample(value, grid, self._what)
        self.has_default_grid = grid is None and own_sample(value) is None
        self.is_regridded = self.grid is not None and self.column_numbers is not None
        self.surface = sample.surface
        if sample.surface is None:
            self.grid = np.array(sample.grid if grid is None else grid, dtype=float) if sample.shares_grid else None
        else:
            self.grid = None if grid is None else [np.array(each, dtype=float) for each in grid]
        return sample

    def replay(self, table: Table) -> CurveSample:
        (value, numbers), what = self._find(table, {}), self._what
        if (sample := own_sample(value)) is not None and not sample.is_missing.all():
            return sample
        if np.ndim(numbers) == 2:
            axes = (
                self.column_numbers
                if isinstance(self.column_numbers, list)
                else [np.unique(each) for each in numbers.T]
            )
            return on_grid(
                _images(numeric_values(value, what), numbers, axes, what),
                self.grid if self.is_regridded else axes,
                what,
            )
        if numbers is not None:
            if self.is_regridded and self.surface is None:
                if not np.isin(numbers, self.column_numbers).all():
                    raise DataError(f"{what} has columns that grid= did not place in the fit. Use a Curves column.")
                numbers = self.grid[np.searchsorted(self.column_numbers, numbers)]
            return on_grid(numeric_values(value, what), numbers, what)
        if value.ndim == 1 and value.isna().all():
            width = 1 if self.surface is None else len(self.surface.mask)
            return CurveSample(np.full((len(value), width), np.nan), np.arange(width, dtype=float), self.surface)
        if self.grid is None and self.surface is None:
            raise DataError(f"{what} was fitted on irregular points, so new curves need a grid. Use a Curves column.")
        surface = self.surface if self.grid is None else None
        return on_known_points(bare_values(value, what), None if self.has_default_grid else self.grid, surface, what)
