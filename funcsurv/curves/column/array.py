"""A pandas column whose cells are curves. It is their public face; it does no numerics."""

from __future__ import annotations

import builtins
from dataclasses import replace
from functools import partialmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray, ExtensionDtype, register_extension_dtype

from funcsurv._frames import as_pandas
from funcsurv._guard import with_guards
from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.curves._typing import CurvesLike, GridLike, Groups, MeshLike
from funcsurv.curves.column import exchange
from funcsurv.curves.column.cell import Curve, cell_of, operand_of
from funcsurv.curves.column.elementwise import pointwise
from funcsurv.curves.column.extension import CurveArray, holding
from funcsurv.curves.column.operators import Operators
from funcsurv.curves.mesh import Mesh
from funcsurv.curves.parsing.daily_curves import by_day
from funcsurv.curves.parsing.grids import regridded, unused_labels
from funcsurv.curves.parsing.image_files import names_image
from funcsurv.curves.parsing.images import File, read_images
from funcsurv.curves.parsing.long import collect
from funcsurv.curves.parsing.validation import numeric_values, on_grid
from funcsurv.curves.reductions import REDUCTIONS, by_group, overall
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import LARGE
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.plotting.axes import MAX_CURVES, Panels
from funcsurv.plotting.styling import styled

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from datetime import timedelta

    from matplotlib.figure import Figure


@register_extension_dtype
class CurvesDtype(ExtensionDtype):
    """The dtype of a `Curves` column."""

    name = "curves"
    type = Curve
    na_value = np.nan
    # convert_dtypes asks NumPy for this, and leaves a column alone only if Arrow has no type for the answer.
    __numpy_dtype__ = np.dtype([("curve", object)])

    @classmethod
    def construct_array_type(cls) -> builtins.type[Curves]:
        """The class of the columns that have this dtype."""
        return Curves

    def __from_arrow__(self, array: Any) -> Curves:
        return column_of(exchange.from_arrow(array, "The column"))


@with_guards
class Curves(Operators, CurveArray):
    """A column of curves that keeps its grid through filter, sort, merge, concat and groupby.

    Arithmetic, ufuncs and reductions such as ``mean`` work point by point, on the column and on a Series of it.

    Parameters
    ----------
    values : array_like, shape (n_curves, n_points), or with two or three axes after the first for images
        One curve a row. NaN is a gap; a row of NaN is a missing curve. A large array is not copied, and is
        read in blocks, so it may be float32, memory-mapped or a Dask array. A pandas, Polars or Arrow frame, or a
        column of lists, will do. A `Curves` column keeps whatever the other arguments do not replace.
    grid : array_like, or a tuple of them for an image, optional
        Where the values were measured, in your units. By default evenly spaced on [0, 1], with a warning if a
        frame's labels say otherwise. Labels such as ``08:30`` or ``900 nm`` will do: ``grid=frame.columns``.
    weights : array_like, optional
        For a mesh whose triangles you lack: each vertex's area. It can then be neither smoothed nor drawn in space.
    mask : array_like of bool, optional
        For an image or a mesh: True at the points to use. Points that are NaN in every row are left out too.
    mesh : (vertices, triangles), or a list of such pairs for a surface in parts, optional
        In place of a grid: each vertex's coordinates, and each triangle's three vertex numbers, counted from 0 in
        each part. `values` has a column for each vertex, part after part. Triangles of no area are left out, as are
        vertices that are NaN or in no triangle, and a fit's notes count them.
    axis_label, value_label : str, optional
        Names for summaries, tables and plots, with any unit in brackets: ``"wavelength (nm)"``. The axis
        ``"time of day"`` is in hours, and is drawn as a clock. An image takes a tuple of axis labels.

    Attributes
    ----------
    values : ndarray
        The measurements, read-only.
    grid : ndarray, or a tuple of an image's axes
        Where they were made.
    axis_label, value_label : str
        The names that summaries and plots use.

    See Also
    --------
    Curves.from_long : From a table with a row for each measurement.
    Curves.from_timestamps : From a device's readings.
    Curves.from_images : From NIfTI, MGH, GIFTI and FreeSurfer files.

    Examples
    --------
    >>> import pandas as pd
    >>> import funcsurv as fs
    >>> frame = pd.DataFrame({"id": [1, 2]})
    >>> frame["W"] = fs.Curves([[1.0, 2.0, 4.0], [0.0, 1.0, 1.0]], grid=[0, 6, 12])
    >>> frame["W"].array.grid
    array([ 0.,  6., 12.])
    >>> (2 * frame["W"]).mean().values
    array([1., 3., 5.])
    """

    __pandas_priority__ = 1500  # above other extension arrays, so that a nullable column leaves arithmetic to this one

    def __init__(
        self,
        values: CurvesLike,
        grid: GridLike | None = None,
        *,
        weights: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        mesh: MeshLike | None = None,
        axis_label: str | Sequence[str] | None = None,
        value_label: str | None = None,
    ) -> None:
        values = as_pandas(values)
        existing = own_sample(values, "Curves")
        if existing is None:
            sample = _new_sample(values, grid, weights, mask, mesh)
        else:
            sample = _amended(existing, grid, weights, mask, mesh)
        self._shared = [sample.labelled(axis_label, value_label)]

    @classmethod
    def from_long(
        cls, frame: pd.DataFrame, id: str | list[str], grid: str, value: str | list[str]
    ) -> pd.Series | pd.DataFrame:
        """Collect measurements, one a row, into a curve for each subject.

        Parameters
        ----------
        frame : DataFrame, of pandas, Polars or Arrow
            The measurements, in any order. A missing value is a gap.
        id : str or list of str
            The columns that tell the curves apart, such as the subject, or the subject and the day.
        grid : str
            The column that holds the point.
        value : str or list of str
            The column that holds the measurement, or one for each of several curves.

        Returns
        -------
        Series, or DataFrame if `value` is a list
            Curves indexed by id and named `value`; add them with ``subjects.join(curves, on=id)``.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcsurv as fs
        >>> visits = pd.DataFrame({"id": [1, 1, 2, 2], "year": [0, 2, 0, 1], "bili": [1.1, 1.4, 0.7, 0.9]})
        >>> curves = fs.Curves.from_long(visits, id="id", grid="year", value="bili")
        >>> curves[2].grid, curves[2].values
        (array([0., 1.]), array([0.7, 0.9]))
        """
        subjects, samples = collect(frame, _names(id), grid, _names(value))
        columns = {name: pd.Series(column_of(sample), subjects, name=name) for name, sample in samples.items()}
        return pd.DataFrame(columns) if pd.api.types.is_list_like(value) else columns[value]

    @classmethod
    def from_timestamps(
        cls,
        frame: pd.DataFrame,
        id: str | list[str],
        time: str,
        value: str | list[str],
        step: str | timedelta | None = None,
        *,
        day_start: float | str = 0,
        tz: str | None = None,
        min_hours: float = 0,
        how: str = "mean",
        non_wear: str | timedelta | None = None,
    ) -> pd.DataFrame:
        """Turn a device's readings into a curve for each person and day.

        Parameters
        ----------
        frame : DataFrame, of pandas, Polars or Arrow
            The readings, in any order. A step without a reading is a gap.
        id : str or list of str
            The columns that tell people apart.
        time : str
            The column of timestamps.
        value : str or list of str
            The column that holds the reading, or one for each of several curves.
        step : str or Timedelta, optional
            The width of a step, such as ``"10min"``. It must divide a day. By default the device's usual interval.
        day_start : float or str
            The hour at which a day starts, such as 18 or ``"18:00"``. The curves then run from 18 to 42.
        tz : str, optional
            The zone whose clock to use, for timestamps that carry a zone or an offset. By default their own.
        min_hours : float
            A day with less observed time is left out, with a warning that counts such days.
        how : {"mean", "sum"}
            How the readings of a step are combined.
        non_wear : str or Timedelta, optional
            A duration such as ``"90min"``. Where the first `value` stays at zero for that long or longer, the device
            is taken not to be worn, and every value there is a gap. Without it, a day of zeros gives a warning.

        Returns
        -------
        DataFrame
            A row for each id and date, with the columns of `id`, ``date``, ``hours`` (the observed time) and a
            `Curves` column over the hour of day for each `value`. Its ``attrs["counts"]`` says what was left out.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcsurv as fs
        >>> stamps = pd.date_range("2024-03-01", periods=48, freq="1h")
        >>> readings = pd.DataFrame({"id": 1, "stamp": stamps, "steps": range(48)})
        >>> days = fs.Curves.from_timestamps(readings, "id", "stamp", "steps", step="6h")
        >>> days["steps"].curves.to_numpy()
        array([[ 2.5,  8.5, 14.5, 20.5],
               [26.5, 32.5, 38.5, 44.5]])
        """
        days, samples = by_day(frame, _names(id), time, _names(value), step, day_start, tz, min_hours, how, non_wear)
        for name, sample in samples.items():
            days[name] = column_of(sample)
        return days

    @classmethod
    def from_images(
        cls,
        paths: File | Sequence[File | Sequence[File] | None] | pd.Series | pd.DataFrame,
        mask: File | Sequence[File] | ArrayLike | None = None,
        mesh: File | Sequence[File] | MeshLike | None = None,
    ) -> Curves | pd.Series:
        """Read volumes, or values on a surface, from NIfTI, MGH, GIFTI or FreeSurfer files. It needs nibabel.

        A volume's axes keep the files' order, and hold coordinates in millimetres; one that falls in the files is
        turned to rise. Oblique axes are called i, j and k, and hold the distance from the first voxel.

        A file may be given for several rows without a warning, since a person's start-stop rows or visits can share
        one. If each row is another person, check first that ``paths.dropna().is_unique``.

        Parameters
        ----------
        paths : path, or list or Series of paths, or DataFrame
            A file for each row, or one file with the rows on its last axis. A missing or empty path is a missing
            row. For a surface in parts, each row is a list with a file for each part, or a frame has a column for
            each part; a plain list of paths is then a file of all the rows for each part.
        mask : path, list of paths, or array_like of bool, optional
            The points to use: a file like the others that is 0 outside, or a FreeSurfer ``.label``, for each part.
            An array is laid out as the files are.
        mesh : path, or list of paths for a surface in parts, optional
            The GIFTI or FreeSurfer surface at whose vertices the values lie. Arrays will do, as for `Curves`.

        Returns
        -------
        Curves, or a Series of them with the index of a Series or DataFrame
            In single precision, unless the files have more.

        Raises
        ------
        DataError
            Naming a file that is absent or damaged, or whose shape, affine or number of vertices differs.
        """
        paths = as_pandas(paths)
        column = column_of(read_images(paths, mask, mesh))
        if isinstance(paths, pd.Series):
            return pd.Series(column, paths.index, name=paths.name)
        return pd.Series(column, paths.index) if isinstance(paths, pd.DataFrame) else column

    @classmethod
    def from_text(cls, cells: pd.Series | Sequence[str]) -> Curves:
        """Read back the cells that ``to_csv`` wrote for a column of curves.

        Parameters
        ----------
        cells : Series or sequence of str
            Such as ``curve(grid=0 6 12; values=1.25 nan 4)``. An empty cell is a missing curve.

        Returns
        -------
        Curves
            A curve for each cell.

        Examples
        --------
        >>> import funcsurv as fs
        >>> fs.Curves.from_text(["curve(grid=0 6 12; values=1.25 nan 4)"]).values
        array([[1.25,  nan, 4.  ]])
        """
        column = pd.Series(as_pandas(cells))
        name = "The column" if column.name is None else f"The column {column.name!r}"
        return column_of(exchange.from_text(column, name))

    @property
    def values(self) -> Array:
        """The measurements, one curve a row."""
        surface = self._sample.surface
        values = np.asarray(self._sample.values).view()
        values.flags.writeable = False
        return values if surface is None else values.reshape(len(values), *surface.shape)

    @property
    def grid(self) -> Any:
        """The points: 1-D if the curves share them, else shaped as `values` and padded with NaN; an image's axes."""
        surface = self._sample.surface
        return self._sample.grid if surface is None or surface.is_mesh else surface.axes

    @property
    def axis_label(self) -> str | tuple[str, ...]:
        """The name and unit of the axis, or a tuple of an image's."""
        surface = self._sample.surface
        return self._sample.labels.axis.text("s") if surface is None else surface.axis_titles

    @property
    def value_label(self) -> str:
        """The name and unit of the values."""
        return self._sample.labels.value.text("value")

    @styled
    def plot(
        self,
        ax: Panels | None = None,
        max_curves: int = MAX_CURVES,
        *,
        by: Groups | None = None,
        kind: str | None = None,
        alpha: float = 0.05,
    ) -> Figure:
        """Draw the curves, or the mean of each group with a band.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        max_curves : int
            The most curves to draw, evenly spread over the rows: by default 50 lines, or 1,000 rows of a heat map.
        by : array_like, optional
            Each row's group, in the rows' order. The groups' means are drawn, with bands.
        kind : {"lines", "bands", "means", "heatmap"}, optional
            By default it is chosen to suit the curves.
        alpha : float
            The bands of the groups' means have level ``1 - alpha``.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        from funcsurv.curves.display.samples import plot_curves

        groups = None if by is None else one_a_row(by, len(self))
        return plot_curves(self._sample, ax, max_curves, by=groups, kind=kind, alpha=alpha)

    def _apply(self, function: Callable[..., Array], *inputs: Any) -> Any:
        if any(isinstance(operand, pd.Series | pd.DataFrame | pd.Index) for operand in inputs):
            return NotImplemented
        operands = list(map(_operand, inputs))
        return column_of(pointwise(function, operands, len(self)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "reduce" or ufunc in (np.equal, np.not_equal):
            return ExtensionArray.__array_ufunc__(self, ufunc, method, *inputs, **options)
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def _reduce(self, name: str, *, skipna: bool = True, keepdims: bool = False, **options: Any) -> Any:
        if name not in REDUCTIONS:
            return super()._reduce(name, skipna=skipna, keepdims=keepdims, **options)
        row = overall(self._sample, name, skipna=skipna, **options)
        return column_of(row) if keepdims else cell_of(row)

    def _reduce_groups(self, how: str, ids: Array, n_groups: int, **options: Any) -> Curves | None:
        if how not in REDUCTIONS:
            return None
        return column_of(by_group(self._sample, how, ids, n_groups, **options))

    mean = partialmethod(_reduce, "mean")
    median = partialmethod(_reduce, "median")
    std = partialmethod(_reduce, "std")
    var = partialmethod(_reduce, "var")
    sum = partialmethod(_reduce, "sum")
    min = partialmethod(_reduce, "min")
    max = partialmethod(_reduce, "max")

    @classmethod
    def _from_sequence_of_strings(cls, strings: Any, *, dtype: Any = None, copy: bool = False) -> Curves:
        return cls.from_text(strings)

    @property
    def dtype(self) -> CurvesDtype:
        """The dtype, whose name is ``curves``."""
        return CurvesDtype()


def column_of(sample: CurveSample) -> Curves:
    """The column that holds a sample, without a copy."""
    return holding(Curves, sample)


def _operand(value: Any) -> Any:
    """Curves in any container as `pointwise` takes them; anything else as it is."""
    is_objects = isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype == object
    if is_objects and pd.isna(value).all():
        return np.full(len(value), np.nan)
    sample = own_sample(value.tolist() if is_objects else value)
    return operand_of(value) if sample is None else sample


def one_a_row(by: Any, n_rows: int) -> pd.Series:
    """Groups that are in the rows' order."""
    by = as_pandas(by)
    if np.ndim(by) != 1 or len(by) != n_rows:
        raise DataError(f'by takes one group for each of the {n_rows:,} curves, as in by=frame["sex"].')
    return pd.Series(by)


def _names(given: Any) -> list[Any]:
    return list(given) if pd.api.types.is_list_like(given) and not isinstance(given, pd.Series) else [given]


def _new_sample(
    values: Any, grid: GridLike | None, weights: ArrayLike | None, mask: ArrayLike | None, mesh: MeshLike | None
) -> CurveSample:
    """The sample of values that bring no grid of their own. A small array is copied, so that it cannot change."""
    is_column = getattr(values, "ndim", 2) == 1 and values.dtype.kind == "O"
    array = bare_values(values, "Curves") if is_column else numeric_values(values, "Curves")
    if grid is None and weights is None and mesh is None:
        _warn_of_unused_labels(values, "Curves")
    if type(array) is np.ndarray and array.size <= LARGE:
        array = array.copy()
    return on_grid(array, grid, "Curves", mask, weights, mesh)


def _warn_of_unused_labels(values: CurvesLike, name: str) -> None:
    message = unused_labels(values, name)
    if message is not None:
        warn(message, DataWarning)


def _amended(
    sample: CurveSample,
    grid: GridLike | None,
    weights: ArrayLike | None,
    mask: ArrayLike | None,
    mesh: MeshLike | Mesh | None,
) -> CurveSample:
    """A column's sample, with whichever of these the user gives in place of its own."""
    if weights is None and mask is None and mesh is None:
        return sample if grid is None else regridded(sample, grid, "Curves")
    column = column_of(sample)
    surface = sample.surface
    if surface is not None and mask is None:
        mask = surface.mask.reshape(surface.shape)
    if surface is not None and weights is None and mesh is None:
        mesh = surface.mesh
        weights = surface.areas if mesh is None else None
    keeps_grid = grid is None and weights is None and mesh is None
    if keeps_grid:
        grid = column.grid
    amended = replace(on_grid(column.values, grid, "Curves", mask, weights, mesh), labels=sample.labels)
    if keeps_grid and surface is not None and amended.surface is not None:
        amended = replace(amended, surface=replace(surface, mask=amended.surface.mask))
    return amended if surface is None else amended.labelled(surface.titles or None)


def own_sample(curves: Any, name: str = "The column") -> CurveSample | None:
    """The sample behind a container that carries its own grid, or None for any other."""
    if isinstance(curves, CurveSample):
        return curves
    if isinstance(curves, list) and any(isinstance(cell, Curve) for cell in curves):
        curves = pd.Series(curves, dtype=object)
    if isinstance(curves, pd.Series):
        if not isinstance(curves.array, Curves):
            return _sample_of_cells(curves, name)
        curves = curves.array
    return curves._sample if isinstance(curves, Curves) else None  # noqa: SLF001


def _sample_of_cells(cells: pd.Series, name: str) -> CurveSample | None:
    """The sample in a column that has lost its dtype and holds curves as text, records or objects; otherwise None."""
    if cells.dtype.kind not in "OU":
        return None
    present = cells.notna().to_numpy()
    if not present.any():
        return None
    first = cells.iloc[present.argmax()]
    if exchange.is_text(first):
        return exchange.from_text(cells, name)
    if exchange.is_record(first):
        return exchange.from_records(cells, name)
    if isinstance(first, Curve):
        return own_sample(Curves._from_sequence(cells))  # noqa: SLF001
    return None


def _unnested(cell: Any) -> Any:
    """Arrow gives an image as an array of arrays."""
    is_nested = isinstance(cell, np.ndarray) and cell.dtype == object and cell.ndim == 1 and len(cell) > 0
    return [_unnested(row) for row in cell] if is_nested and np.ndim(cell[0]) else cell


def _is_image_path(cell: object) -> bool:
    return isinstance(cell, str | Path) and names_image(Path(cell))


def bare_values(curves: Any, name: str) -> Any:
    """The values of a container without a grid: a 2-D array, a frame or a column of arrays."""
    is_column = isinstance(curves, list | tuple) or getattr(curves, "ndim", 2) == 1
    if not is_column:
        return numeric_values(curves, name)
    cells = np.fromiter(curves, dtype=object, count=len(curves))
    present = pd.notna(cells)
    first = next((cell for cell in cells[present] if np.ndim(cell)), None)
    if first is None:
        if any(_is_image_path(cell) for cell in cells[present][:1]):
            raise DataError(
                f"{name} holds the paths of images. Read them into a column first, with fs.Curves.from_images(paths)."
            )
        raise DataError(
            f"{name} holds one value a row, not a curve. Give a Curves column, wide columns "
            "such as W_1, W_2, ..., or an array with one curve a row."
        )
    rows = cells[present].tolist()
    if _unnested(first) is not first:
        rows = [_unnested(row) for row in rows]
    labels = curves.index[present] if isinstance(curves, pd.Series) else np.flatnonzero(present)
    values = numeric_values(rows, name, labels)
    if present.all():
        return values
    whole = np.full((len(cells), *values.shape[1:]), np.nan)
    whole[present] = values
    return whole


def as_sample(curves: CurvesLike | CurveSample, grid: GridLike | None, name: str) -> CurveSample:
    """Any container of curves as a sample. `grid` places its columns, in place of any grid of its own."""
    container = as_pandas(curves)
    sample = own_sample(container, name)
    if sample is not None:
        return sample if grid is None else regridded(sample, grid, name)
    if grid is None:
        _warn_of_unused_labels(container, name)
    return on_grid(bare_values(container, name), grid, name)
