"""A pandas column whose cells are curves. It stores and indexes; it does no numerics."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype, register_extension_dtype, take
from pandas.api.indexers import check_array_indexer

from funcsurv._messages import rows_named, suggestion
from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import LARGE
from funcsurv.curves.validation import numeric_values, on_grid
from funcsurv.exceptions import DataError


class Curve:
    """One cell of a `Curves` column.

    Attributes
    ----------
    values, grid : ndarray
        The observed values and their points.
    """

    def __init__(self, row: CurveSample) -> None:
        self._row = row
        if row.surface is None:
            _, self.grid, self.values = row.long()
        else:
            self.grid, self.values = row.grid, np.asarray(row.values).reshape(row.surface.shape)

    def _key(self) -> tuple[bytes, bytes]:
        return self.values.tobytes(), self.grid.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        if self._row.surface is not None:
            return f"image({self._row.surface})"
        return f"curve({len(self.grid)} points, {self.grid[0]:.4g} to {self.grid[-1]:.4g})"


@register_extension_dtype
class CurvesDtype(ExtensionDtype):
    """The dtype of a `Curves` column."""

    name = "curves"
    type = Curve
    na_value = np.nan

    @classmethod
    def construct_array_type(cls) -> Any:
        return Curves


class Curves(ExtensionArray):
    """A column of curves that keeps its grid through filter, sort, merge, concat and groupby.

    Parameters
    ----------
    values : array_like, shape (n_curves, n_points), or with two or three axes after the first for images
        One curve a row. NaN is a gap; a row of NaN is a missing curve. A large array is not copied, and is
        read in blocks, so it may be float32, memory-mapped or a Dask array.
    grid : array_like, or a tuple of them for an image, optional
        Where the values were measured, in your units. By default evenly spaced on [0, 1].
    weights : array_like, optional
        For a mesh, in place of a grid: each vertex's area.
    mask : array_like of bool, optional
        For an image or a mesh: True at the points to use. Points that are NaN in every row are left out too.

    Examples
    --------
    >>> frame = pd.DataFrame({"id": [1, 2]})
    >>> frame["W"] = Curves([[1.0, 2.0, 4.0], [0.0, 1.0, 1.0]], grid=[0, 6, 12])
    >>> frame["W"].array.grid
    array([ 0.,  6., 12.])
    """

    def __init__(self, values: Any, grid: Any = None, *, weights: Any = None, mask: Any = None) -> None:
        array = numeric_values(values, "Curves")
        is_small = type(array) is np.ndarray and array.size <= LARGE
        self._sample = on_grid(array.copy() if is_small else array, grid, "Curves", mask, weights)

    @classmethod
    def from_long(cls, frame: pd.DataFrame, id: str, grid: str, value: str) -> pd.Series:
        """Collect measurements, one a row, into a curve for each subject.

        Parameters
        ----------
        frame : DataFrame
            The measurements, in any order. A missing value is a gap.
        id, grid, value : str
            The columns that hold the subject, the point and the measurement.

        Returns
        -------
        Series
            Curves indexed by id and named `value`; add it with ``subjects.join(curves, on=id)``.
        """
        for name in (id, grid, value):
            if name not in frame:
                raise DataError(f"There is no column {name!r}. {suggestion(name, frame.columns)}")
        if frame[grid].dtype.kind in "mM":
            raise DataError(f"{grid!r} holds dates or durations. Convert it to numbers, such as days.")
        points, values = numeric_values(frame[[grid, value]], "The long table").astype(float).T
        rows, subjects = pd.factorize(frame[id], sort=True)
        measured = ~np.isnan(values)
        unplaced = measured & (np.isnan(points) | (rows < 0))
        if unplaced.any():
            raise DataError(
                f"{value!r} has a value but {id!r} or {grid!r} is missing in "
                f"{rows_named(frame.index[unplaced])}. Fill them in or drop those rows."
            )
        order = np.flatnonzero(measured)[np.lexsort((points[measured], rows[measured]))]
        rows, points, values = rows[order], points[order], values[order]
        repeats = np.flatnonzero((np.diff(rows) == 0) & (np.diff(points) == 0))
        if len(repeats):
            raise DataError(
                f"{id} {subjects[rows[repeats[0]]]} has several values at {grid} = {points[repeats[0]]:g}. "
                "If they measure different things, give each its own column, as pivot does. If they are repeats, "
                f"keep one, or average them with groupby([{id!r}, {grid!r}])."
            )
        curves = cls._wrap(CurveSample.from_long(len(subjects), rows, points, values))
        return pd.Series(curves, index=pd.Index(subjects, name=id), name=value)

    @property
    def values(self) -> Array:
        """The measurements, one curve a row."""
        values, surface = np.asarray(self._sample.values).view(), self._sample.surface
        values.flags.writeable = False
        return values if surface is None else values.reshape(len(values), *surface.shape)

    @property
    def grid(self) -> Any:
        """The points: 1-D if the curves share them, else shaped as `values` and padded with NaN; an image's axes."""
        surface = self._sample.surface
        return self._sample.grid if surface is None or surface.is_mesh else surface.axes

    def plot(self, ax: Any = None, max_curves: int = 50) -> Any:
        """Draw the curves, or `max_curves` of them evenly spread over the rows, and return the figure."""
        from funcsurv.curves.plots import plot_curves

        return plot_curves(self._sample, ax, max_curves)

    # What follows is the interface that pandas asks of an extension array.

    @classmethod
    def _wrap(cls, sample: CurveSample) -> "Curves":
        curves = cls.__new__(cls)
        curves._sample = sample  # noqa: SLF001
        return curves

    @classmethod
    def _from_sequence(cls, scalars: Any, *, dtype: Any = None, copy: bool = False) -> "Curves":
        if isinstance(scalars, Curves):
            return scalars.copy() if copy else scalars
        cells = list(scalars)
        if not all(isinstance(cell, Curve) or pd.isna(cell) is True for cell in cells):
            raise TypeError("A Curves column holds only curves and missing values.")
        gap = CurveSample(np.full((1, 1), np.nan), np.zeros(1))
        return cls._wrap(
            CurveSample.concat([gap.take([]), *(cell._row if isinstance(cell, Curve) else gap for cell in cells)])  # noqa: SLF001
        )

    @classmethod
    def _from_factorized(cls, values: Array, original: "Curves") -> "Curves":
        return cls._from_sequence(values)

    @classmethod
    def _concat_same_type(cls, to_concat: Sequence["Curves"]) -> "Curves":
        return cls._wrap(CurveSample.concat([each._sample for each in to_concat]))  # noqa: SLF001

    @property
    def dtype(self) -> CurvesDtype:
        return CurvesDtype()

    @property
    def nbytes(self) -> int:
        return self._sample.values.size * self._sample.values.dtype.itemsize + self._sample.grid.nbytes

    def __len__(self) -> int:
        return len(self._sample)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            key = next((part for part in key if part is not Ellipsis), slice(None))
        if pd.api.types.is_integer(key):
            row = self._sample.take([key])
            return np.nan if row.is_missing[0] else Curve(row)
        return self._wrap(self._sample.take(check_array_indexer(self, key)))

    def __setitem__(self, key: Any, value: Any) -> None:
        new = self._from_sequence(value if pd.api.types.is_list_like(value) else [value])
        rows = np.arange(len(self))
        rows[check_array_indexer(self, key)] = len(self) + np.arange(len(new)).squeeze()
        self._sample = CurveSample.concat([self._sample, new._sample]).take(rows)  # noqa: SLF001

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, pd.Series | pd.DataFrame | pd.Index):
            return NotImplemented
        return np.asarray(self) == (np.asarray(other) if isinstance(other, Curves) else other)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.fromiter(self, dtype=object, count=len(self))

    def isna(self) -> Array:
        return self._sample.is_missing

    def copy(self) -> "Curves":
        # Assignment replaces the sample and never writes into it, so copies can share one.
        return self._wrap(self._sample)

    def take(self, indices: Any, *, allow_fill: bool = False, fill_value: Any = None) -> "Curves":
        rows = take(np.arange(len(self)), indices, allow_fill=allow_fill, fill_value=-1)
        if (rows >= 0).all():
            return self._wrap(self._sample.take(rows))
        if isinstance(fill_value, Curve):
            return self._concat_same_type([self, self._from_sequence([fill_value])])[rows]
        sample, gap = self._sample, np.full((1, self._sample.values.shape[1]), np.nan)
        grid = sample.grid if sample.shares_grid else np.concatenate([sample.grid, gap])
        return self._wrap(CurveSample(np.concatenate([sample.values, gap]), grid, sample.surface).take(rows))


def own_sample(curves: Any) -> CurveSample | None:
    """The sample behind a container that carries its own grid, or None for any other."""
    if isinstance(curves, pd.Series):
        if curves.dtype == object and any(isinstance(cell, Curve) for cell in curves):
            return Curves._from_sequence(curves)._sample  # noqa: SLF001
        curves = curves.array
    return curves._sample if isinstance(curves, Curves) else curves if isinstance(curves, CurveSample) else None  # noqa: SLF001


def bare_values(curves: Any, name: str) -> Any:
    """The values of a container without a grid: a 2-D array, a frame or a column of arrays."""
    if isinstance(curves, list | tuple) or getattr(curves, "ndim", 2) == 1:
        labels = curves.index if isinstance(curves, pd.Series) else None
        cells = list(curves)
        shape = next((np.shape(cell) for cell in cells if np.ndim(cell)), None)
        if shape is None:
            raise DataError(
                f"{name} holds one value a row, not a curve. Give a Curves column, wide columns "
                "such as W_1, W_2, ..., or an array with one curve a row."
            )
        gap = np.full(shape, np.nan)
        return numeric_values([gap if pd.isna(cell) is True else cell for cell in cells], name, labels)
    return numeric_values(curves, name)


def as_sample(curves: Any, grid: Any, name: str) -> CurveSample:
    """Any container of curves as a sample. `grid` places the columns of one that has no grid."""
    sample = own_sample(curves)
    if sample is None:
        return on_grid(bare_values(curves, name), grid, name)
    if grid is not None and (sample.surface is not None or not np.array_equal(sample.grid, grid)):
        raise DataError(f"{name} carries its own grid. Leave out grid=, or give it to Curves().")
    return sample
