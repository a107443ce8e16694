"""Functions of curves, point by point. A gap stays a gap, and nothing else becomes one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._typing import Array
from funcsurv.curves import storage
from funcsurv.curves.labels import Label, Labels
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import RowView, computed, is_small, row_blocks
from funcsurv.exceptions import DataError

_SAME_QUANTITY = {"positive", "maximum", "minimum", "fmax", "fmin", "rint", "round"}
_ALWAYS_FINITE = {"positive", "negative", "absolute", "less", "less_equal"}
_REMEDIES = {
    ("log", "log2", "log10"): "Use np.log1p for values that can be zero, or add a constant first.",
    ("log1p", "sqrt"): "Shift the values first, or raise the lowest with np.maximum(curves, 0).",
    ("divide", "floor_divide", "remainder", "divmod", "fmod", "reciprocal"): (
        "Drop the rows where the divisor is 0, or add a constant."
    ),
}


@dataclass(frozen=True)
class EveryRow:
    """One curve, as an operand of each row."""

    row: CurveSample


class Output:
    """One of the results of a ufunc that has several."""

    def __init__(self, ufunc: np.ufunc, index: int) -> None:
        self.ufunc = ufunc
        self.index = index
        self.__name__ = ufunc.__name__

    def __call__(self, *inputs: Array) -> Array:
        return self.ufunc(*inputs)[self.index]


class Rounded:
    """np.round, which is not a ufunc."""

    def __init__(self, decimals: int) -> None:
        self.decimals = decimals
        self.__name__ = "round"

    def __call__(self, values: Array) -> Array:
        return np.round(values, self.decimals)


def _remedy(function_name: str) -> str:
    """What to do about a function that gave a value that is not finite."""
    for names, remedy in _REMEDIES.items():
        if function_name in names:
            return remedy
    return "Rescale the values first, or bound them with np.minimum or np.maximum."


@dataclass(frozen=True, eq=False)
class _Step:
    """A function of blocks of rows. The None among its `constants` are filled with the blocks."""

    function: Callable[..., Array]
    constants: list[Array | None]
    mask: Array | None

    def __call__(self, positions: Array, *blocks: Array) -> Array:
        remaining = iter(blocks)
        inputs = [next(remaining) if constant is None else constant for constant in self.constants]
        with np.errstate(all="ignore"):
            result = np.asarray(self.function(*inputs), dtype=float)
        gaps = np.zeros((len(positions), result.shape[1]), dtype=bool)
        for operand in inputs:
            gaps |= np.isnan(operand)
        if self.mask is not None:
            gaps |= ~self.mask
        is_valid = np.isfinite(result) | gaps
        if not is_valid.all():
            row, column = np.argwhere(~is_valid)[0]
            given = " and ".join(f"{np.broadcast_to(operand, gaps.shape)[row, column]:g}" for operand in inputs)
            name = self.function.__name__
            raise DataError(
                f"np.{name} of {given} is not a finite number, in the row at position {positions[row, 0]:.0f}. "
                + _remedy(name)
            )
        return np.where(gaps, np.nan, result)


def _looked_up(other: CurveSample, host: CurveSample) -> Array | None:
    """The values of `other` at the observations of `host`, or None if it lacks some of those points."""
    rows, columns = np.nonzero(host.observed)
    points = np.broadcast_to(host.grid, host.values.shape)[rows, columns]
    partners = rows if len(other) == len(host) else np.zeros_like(rows)
    if other.shares_grid:
        place = pd.Index(other.grid).get_indexer(points)
    else:
        other_rows, other_columns = np.nonzero(~np.isnan(other.grid))
        known = pd.MultiIndex.from_arrays([other_rows, other.grid[other_rows, other_columns]])
        place = np.append(other_columns, -1)[known.get_indexer(pd.MultiIndex.from_arrays([partners, points]))]
    if ((place < 0) & ~other.is_missing[partners]).any():
        return None
    values = np.full(host.values.shape, np.nan)
    values[rows, columns] = np.asarray(other.values)[partners, place]
    return values


def _placed(other: CurveSample, host: CurveSample) -> Any:
    """The values of `other` in the layout of `host`, or None if that would need interpolation."""
    if other is host:
        return host.values
    if host.surface is not None:
        same = host.surface.has_points_of(other.surface) and host.surface.has_weights_of(other.surface)
    elif other.surface is not None or other.grid.shape != host.grid.shape:
        same = False
    elif host.shares_grid:
        same = np.allclose(other.grid, host.grid, rtol=0, atol=1e-9 * np.ptp(host.grid))
    else:
        same = np.array_equal(other.grid, host.grid, equal_nan=True)
    if same:
        return other.values
    if other.is_missing.all():
        return np.full((len(other), 1), np.nan)
    if host.surface or other.surface or (host.shares_grid and other.shares_grid):
        return None
    return _looked_up(other, host)


def _common_layout(samples: list[CurveSample], n_rows: int) -> tuple[CurveSample, list[Any]]:
    """The sample whose points all the others have, and each one's values there."""
    hosts = [sample for sample in samples if len(sample) == n_rows]
    # A column of missing curves has a grid of one point, and is tried last.
    for host in sorted(hosts, key=lambda sample: sample.grid.size == 1):
        placed = [_placed(sample, host) for sample in samples]
        if all(values is not None for values in placed):
            return host, placed
    if any(sample.surface for sample in samples):
        raise DataError(
            "Images and meshes combine only with others that have the same points, mask and areas. "
            "Use series.curves.resample(grid) for the points, and Curves(series, mask=mask) for the mask."
        )
    raise DataError(
        "These curves are not measured at the same points. Put them on one grid first, with "
        "series.curves.resample(grid)."
    )


def _numbers(given: Any, host: CurveSample) -> Any:
    """A scalar as a 0-D array; one number a row as a column; one number a value as rows."""
    given = as_pandas(given)
    if given is pd.NA:
        return np.array(np.nan)
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    elif isinstance(given, pd.api.extensions.ExtensionArray | pd.Series) and given.dtype.kind in "fiub":
        given = given.to_numpy(dtype=float, na_value=np.nan)
    array = given if hasattr(given, "compute") and given.ndim > 1 else np.asarray(given)
    if array.dtype.kind not in "fiub" or isinstance(given, pd.Categorical):
        raise TypeError(
            "Curves combine with real numbers and with other curves; got "
            f"{getattr(given, 'dtype', type(given).__name__)}."
        )
    n_rows, width = host.values.shape
    if array.ndim == 0:
        return array.astype(float)
    if array.shape in [(n_rows,), (n_rows, 1)]:
        return np.array(array, dtype=float).reshape(n_rows, 1)
    shape = (n_rows, width) if host.surface is None else (n_rows, *host.surface.shape)
    if array.shape != shape:
        raise DataError(
            f"An array that is combined with these curves needs one number a row, {(n_rows,)}, or the shape of their "
            f"values, {shape}; got {array.shape}. For one number a point, make a curve: Curves([numbers], grid)[0]."
        )
    return np.array(array, dtype=float).reshape(n_rows, width) if is_small(array) else RowView(array)


def _labels(name: str, samples: list[CurveSample]) -> Labels:
    """A result has the first axis that is named, and keeps the values' name only if they are the same quantity."""
    axis = next((sample.labels.axis for sample in samples if sample.labels.axis != Label()), Label())
    value_labels = {sample.labels.value for sample in samples}
    if name in _SAME_QUANTITY and len(value_labels) == 1:
        return Labels(axis, value_labels.pop())
    return Labels(axis, Label())


def pointwise(function: Callable[..., Array], operands: Sequence[Any], n_rows: int) -> CurveSample:
    """`function` of samples of `n_rows`, `EveryRow` and numbers, in double precision; a view if any is large."""
    for operand in operands:
        if isinstance(operand, CurveSample) and len(operand) != n_rows:
            raise DataError(f"Columns of {n_rows:,} and {len(operand):,} curves cannot be combined row by row.")
    operands = [operand.row if isinstance(operand, EveryRow) else operand for operand in operands]
    samples = [operand for operand in operands if isinstance(operand, CurveSample)]
    host, placed = _common_layout(samples, n_rows)
    remaining = iter(placed)
    # An operand that varies by row is read in blocks. Any other is a constant of the step.
    parts = []
    constants: list[Array | None] = []
    for operand in operands:
        numbers = next(remaining) if isinstance(operand, CurveSample) else _numbers(operand, host)
        if numbers.shape[:1] == (n_rows,):
            parts.append(numbers)
            constants.append(None)
        else:
            constants.append(np.asarray(numbers, dtype=float))
    step = _Step(function, constants, None if host.surface is None else host.surface.mask)
    values = computed(step, [np.arange(n_rows)[:, None], *parts], host.values.shape[1])
    if isinstance(values, RowView) and function.__name__ not in _ALWAYS_FINITE:
        # One pass now raises any error at the line that caused it.
        for rows in row_blocks(*values.shape):
            values[rows]
    return replace(host, values=values, labels=_labels(function.__name__, samples))


def spread(sample: CurveSample, rows: Array) -> CurveSample:
    """These rows, with a missing curve for each -1, and without a copy if they are large."""
    is_large = len(rows) * sample.values.shape[1] > storage.LARGE
    if len(sample) and sample.shares_grid and is_large and is_small(sample.values):
        sample = replace(sample, values=RowView(sample.values))
    if (rows >= 0).all():
        return sample.take(rows)
    if not len(sample) or is_small(sample.values):
        return sample.take_or_missing(rows)
    taken = sample.take(np.maximum(rows, 0))
    factors = np.where(rows < 0, np.nan, 1)[:, None]
    return replace(taken, values=computed(np.multiply, [taken.values, factors], taken.values.shape[1]))
