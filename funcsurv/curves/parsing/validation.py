"""From what the user gave to a checked sample of curves or images."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._messages import rows_named, warn
from funcsurv._typing import Array
from funcsurv.curves.parsing.meshes import checked_mesh
from funcsurv.curves.parsing.names import bare_names
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import RowView, row_blocks
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError, DataWarning

_TEMPORAL = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "period")
_TICKS = {np.timedelta64, np.datetime64}


def is_temporal(values: Any) -> bool:
    """Whether an array holds dates or durations, which as numbers would be ticks of an arbitrary unit."""
    kind = values.dtype.kind
    if kind != "O":
        return kind in "mM"
    cells = np.asarray(values).ravel()
    found = pd.api.types.infer_dtype(cells)
    return found in _TEMPORAL or (found.startswith("mixed") and not _TICKS.isdisjoint(map(type, cells)))


def _as_array(values: Any, name: str) -> Any:
    """A NumPy array; but one that computes on demand, such as Dask's, is left as it is."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    if hasattr(values, "compute") and getattr(getattr(values, "dtype", None), "kind", "O") in "fiub":
        return values
    try:
        return np.asarray(values)
    except ValueError:
        raise DataError(f"{name}: the rows differ in length. Pad them with NaN, or use Curves.from_long.") from None


def numeric_values(values: Any, name: str, labels: Any = None) -> Any:
    """An array with a curve or an image in each row, or an error that names the first cell with text or inf."""
    table = values if isinstance(values, pd.DataFrame) else None
    array = _as_array(values, name)
    if not 2 <= array.ndim <= 4:
        raise DataError(f"{name} must hold a curve, or a 2-D or 3-D image, in each row; got shape {array.shape}.")
    if labels is None:
        labels = range(len(array)) if table is None else table.index

    def first_cell(block: Array, bad: Array, start: int = 0) -> tuple[Any, str]:
        row, column = np.argwhere(bad.reshape(len(bad), -1))[0]
        place = f"point {column + 1}" if table is None else f"column {table.columns[column]!r}"
        return block[bad][0], f"{rows_named([labels[start + row]])}, {place}"

    if array.dtype.kind not in "fiub":
        timed = [] if table is None else [label for label, column in table.items() if is_temporal(column)]
        if timed or is_temporal(array):
            raise DataError(
                f"{name} holds dates or durations{f' (column {timed[0]!r})' if timed else ''}. Convert them to "
                'numbers: subtract the start from dates, then divide by a unit, such as pd.Timedelta("1h").'
            )
        flat = pd.Series(array.ravel(), dtype=object)
        numbers = pd.to_numeric(flat, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        is_text = (np.isnan(numbers) & flat.notna().to_numpy()).reshape(array.shape)
        if is_text.any():
            word, place = first_cell(array, is_text)
            raise DataError(f"{name} holds the text {str(word)!r} ({place}). Use a number, or NaN for a gap.")
        array = numbers.reshape(array.shape)
    if array.dtype.kind != "f":
        return array
    view = RowView(array)
    for rows in row_blocks(*view.shape):
        block = view[rows]
        if np.isinf(block).any():
            value, place = first_cell(block, np.isinf(block), rows.start)
            raise DataError(f"{name} holds {value} ({place}). Use a finite number, or NaN for a gap.")
    return array


def _named_points(labels: list[Any]) -> Any:
    """The points that labels such as ``900 nm`` state, in the labels' order; other labels as they are."""
    found = bare_names(labels)
    if found is None or found.is_image:
        return [str(label).replace("_", " ") for label in labels]  # float() skips an underscore
    for message in found.doubts:
        warn(message, DataWarning)
    points = dict(zip(found.columns, found.points, strict=True))
    return np.array([points[label] for label in labels])


def checked_axis(grid: Any, length: int, name: str) -> Array:
    """`length` distinct numbers, in the order given."""
    if grid is None:
        return np.linspace(0, 1, length)
    try:
        given = np.asarray(as_pandas(grid))
    except ValueError:
        raise DataError(f"{name}: the grid must be a sequence of numbers.") from None
    if is_temporal(given):
        raise DataError(
            f"{name}: the grid holds dates or durations. Give numbers in a unit of your choice: "
            'grid / pd.Timedelta("1h") for durations, or (grid - grid[0]) / pd.Timedelta("1D") for dates.'
        )
    # Text goes by the rule for names, since float() would read 00_15 and 0015 as 15.
    if given.ndim == 1 and len(given) > 1 and pd.api.types.infer_dtype(given) in ("string", "time"):
        given = _named_points(given.tolist())
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{name}: the grid must be a sequence of numbers.") from None
    if points.ndim != 1 or not np.isfinite(points).all() or len(np.unique(points)) < len(points):
        raise DataError(f"{name}: the grid must be a 1-D sequence of distinct, finite numbers.")
    if len(points) != length:
        raise DataError(
            f"{name} has a grid of {len(points)} points but each curve has {length} values. "
            "Give one grid point for each column."
        )
    return points


def _checked_mask(mask: Any, shape: tuple[int, ...], name: str) -> Array:
    inside = np.ones(shape, dtype=bool) if mask is None else np.asarray(mask)
    if inside.shape != shape or not np.isin(inside, [0, 1]).all() or inside.sum() < 2:
        raise DataError(f"The mask of {name} must be a boolean array of shape {shape}, True at two or more points.")
    return inside.astype(bool)


def _flat(array: Any) -> Any:
    """Rows of an array in memory as they are; of any other, as a view."""
    if isinstance(array, np.ndarray) and (array.ndim == 2 or array.flags.c_contiguous):
        return array.reshape(len(array), int(np.prod(array.shape[1:])))
    return RowView(array)


def on_surface(array: Any, surface: Surface) -> CurveSample:
    return CurveSample(_flat(array), np.arange(len(surface.mask), dtype=float), surface)


def _on_mesh(array: Any, grid: Any, name: str, mask: Any, areas: Any, mesh: Any) -> CurveSample:
    shape = tuple(array.shape[1:])
    if mesh is not None:
        mesh = checked_mesh(mesh)
        if grid is not None or areas is not None:
            raise DataError("A mesh's triangles give its points and their areas. Leave out grid= and weights=.")
        if shape != mesh.areas.shape:
            raise DataError(
                f"{name} has shape {shape} in each row, but the mesh has {len(mesh.areas):,} vertices. Give a row for "
                "each person and a column for each vertex, with the parts of the mesh side by side."
            )
        areas = mesh.areas
    areas = np.array(areas, dtype=float)
    if grid is not None or areas.shape != shape or len(shape) > 1:
        raise DataError(
            f"For a mesh, {name} takes no grid, and one area of 0 or more for each of its {shape[0]} columns."
        )
    unusable = np.flatnonzero(~np.isfinite(areas) | (areas < 0))
    if len(unusable):
        raise DataError(
            f"The area of vertex {unusable[0]} of {name} is {areas[unusable[0]]:g}. A mesh takes one area of 0 or more "
            "for each vertex. Use 0 to leave a vertex out, or give mesh=(vertices, triangles) in place of weights=."
        )
    vertices = np.arange(len(areas), dtype=float)
    inside = _checked_mask(mask, shape, name) & (areas > 0)
    if not inside.any():
        raise DataError(f"No vertex inside the mask of {name} has an area. The mask is True at the vertices to use.")
    return on_surface(array, Surface((vertices,), inside, areas, mesh=mesh))


def _sorted_along(array: Any, axis: int, points: Array) -> Any:
    """The array with one axis in increasing order of its points. It is not copied if they only rise or only fall."""
    falls = np.diff(points) < 0
    if not falls.any():
        return array
    index: list[slice | Array] = [slice(None)] * axis
    index.append(slice(None, None, -1) if falls.all() else np.argsort(points))
    return array[tuple(index)]


def _on_image(array: Any, grid: Any, name: str, mask: Any) -> CurveSample:
    shape = tuple(array.shape[1:])
    grids = [None] * len(shape) if grid is None else grid
    if min(shape) < 2 or not isinstance(grids, tuple | list) or len(grids) != len(shape):
        raise DataError(
            f"{name} holds images of shape {shape}. Each axis needs two or more points, and grid a tuple of the axes."
        )
    axes = [checked_axis(points, length, name) for points, length in zip(grids, shape, strict=True)]
    inside = _checked_mask(mask, shape, name)
    for axis, points in enumerate(axes):
        array = _sorted_along(array, axis + 1, points)
        inside = _sorted_along(inside, axis, points)
    return on_surface(array, Surface(tuple(np.sort(points) for points in axes), inside.ravel()))


def on_grid(array: Any, grid: Any, name: str, mask: Any = None, areas: Any = None, mesh: Any = None) -> CurveSample:
    """Pair checked values with their points (by default even on [0, 1]), in increasing order along each axis."""
    if areas is not None or mesh is not None:
        return _on_mesh(array, grid, name, mask, areas, mesh)
    if len(array.shape) > 2:
        return _on_image(array, grid, name, mask)
    if mask is not None:
        raise DataError("A mask is for images and meshes. For curves, leave out those columns.")
    points = checked_axis(grid, array.shape[1], name)
    return CurveSample(_flat(_sorted_along(array, 1, points)), np.sort(points))


def on_known_points(array: Any, grid: Any, surface: Surface | None, name: str) -> CurveSample:
    """Place new values that bring no points of their own where the fitted ones were."""
    if surface is None:
        return on_grid(array, grid, name)
    if tuple(array.shape[1:]) != surface.shape:
        raise DataError(f"{name} has shape {tuple(array.shape[1:])} in each row, but the fit was on {surface}.")
    return on_surface(array, surface)
