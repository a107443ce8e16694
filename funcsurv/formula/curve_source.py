"""Find a curve in the data, in whichever form it is held."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from funcsurv.curves.column import as_sample, bare_matrix, own_sample
from funcsurv.curves.sample import CurveSample, numeric_matrix, on_grid
from funcsurv.exceptions import DataError
from funcsurv.formula.table import Table, is_array


class CurveSource:
    """Reads the curve called `name`, and places new data as it placed the fitted data."""

    def __init__(self, name: str, grid: Any) -> None:
        self.name, self.grid = name, grid
        self.column_numbers: Any = None
        self.has_default_grid = False

    def _find(self, table: Table, namespace: Mapping[str, Any]) -> tuple[Any, Any]:
        """The container, and the numbers in its column names if it is wide."""
        name = self.name
        value = table.get(name)
        is_scalar = value is None or (value.ndim == 1 and value.dtype.kind != "O")
        if is_scalar and (wide := table.wide(name)) is not None:
            return wide
        if value is None and is_array(namespace.get(name)):
            value = table.aligned(namespace[name], repr(name))
        if value is None:
            raise table.unknown(name)
        return value, None

    def learn(self, table: Table, namespace: Mapping[str, Any]) -> CurveSample:
        value, self.column_numbers = self._find(table, namespace)
        grid = self.column_numbers if self.grid is None else self.grid
        sample = as_sample(value, grid, f"The curve {self.name!r}")
        self.has_default_grid = grid is None and own_sample(value) is None
        self.is_regridded = self.grid is not None and self.column_numbers is not None
        self.grid = np.array(sample.grid if grid is None else grid, dtype=float) if sample.shares_grid else None
        return sample

    def replay(self, table: Table) -> CurveSample:
        value, numbers = self._find(table, {})
        what = f"The curve {self.name!r}"
        if (sample := own_sample(value)) is not None:
            return sample
        if numbers is not None:
            if self.is_regridded:
                if not np.isin(numbers, self.column_numbers).all():
                    raise DataError(f"{what} has columns that grid= did not place in the fit. Use a Curves column.")
                numbers = self.grid[np.searchsorted(self.column_numbers, numbers)]
            return on_grid(numeric_matrix(value, what), numbers, what)
        if value.ndim == 1 and value.isna().all():
            return CurveSample(np.full((len(value), 1), np.nan), np.zeros(1))
        matrix = bare_matrix(value, what)
        if self.grid is None:
            raise DataError(f"{what} was fitted on irregular points, so new curves need a grid. Use a Curves column.")
        return on_grid(matrix, None if self.has_default_grid else self.grid, what)
