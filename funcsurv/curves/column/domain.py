"""Curves along their axis: windows, new grids and integrals."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.parsing.grids import points_of
from funcsurv.curves.parsing.validation import checked_axis
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import computed
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError

_DAY = 24


def _slack(points: Array) -> float:
    """Rounding in a grid, as in 0.1 * 3, must not move a point out of a range."""
    return 1e-9 * float(np.ptp(points)) if len(points) else 0.0


def _by_axis(surface: Surface, given: Any, what: str) -> Any:
    if surface.is_mesh:
        raise DataError("A mesh has no axes. To keep some of its vertices, use Curves(series, mask=mask).")
    if not isinstance(given, tuple | list) or len(given) != len(surface.axes):
        raise DataError(f"For images, {what} must be a tuple with an entry for each of the {len(surface.axes)} axes.")
    return given


def _on_axes(
    sample: CurveSample, surface: Surface, function: Callable[..., Array], axes: list[Array], mask: Array
) -> CurveSample:
    if min(map(len, axes)) < 2 or mask.sum() < 2:
        raise DataError("An image needs two or more points on each axis, and inside its mask. Ask for more of it.")
    values = computed(function, [sample.values], mask.size)
    points = np.arange(mask.size, dtype=float)
    return replace(sample, values=values, grid=points, surface=surface.on_axes(axes, mask))


def _in_window(points: Array, lo: Any, hi: Any, is_clock: bool = False) -> tuple[Array, Array]:
    """Which of the points are in the window, in its order, and where they lie in it."""
    if not all(isinstance(end, int | float | np.integer | np.floating) for end in (lo, hi)):
        raise DataError(f"The ends of a window are numbers on the curves' axis; got {lo!r} and {hi!r}.")
    slack = _slack(points)
    asked = f"{lo:g} to {hi:g}"
    is_daily = is_clock and np.ptp(points) <= _DAY + slack
    if lo > hi and not is_daily:
        raise DataError(
            f"The window {asked} ends before it starts. Only a day's curves with "
            'axis_label="time of day" wrap past midnight.'
        )
    if lo > hi:
        hi = hi + _DAY
    shifts = [0]
    if is_daily and hi - lo <= _DAY:
        if hi > _DAY:
            shifts.append(_DAY)
        if points[-1] > _DAY + slack:
            shifts.append(-_DAY)
    moved = np.add.outer(shifts, points).ravel()
    inside = np.flatnonzero((moved >= lo - slack) & (moved <= hi + slack))
    if not len(inside):
        raise DataError(f"No point lies in the window {asked}. The points run from {points[0]:g} to {points[-1]:g}.")
    # A grid with both ends of the day has one time twice; the point that was not moved comes first, and is kept.
    places, first = np.unique(moved[inside], return_index=True)
    return inside[first] % len(points), places


def window(sample: CurveSample, lo: Any, hi: Any) -> CurveSample:
    """The points from `lo` to `hi`, inclusive."""
    surface = sample.surface
    if surface is not None:
        ends = zip(surface.axes, _by_axis(surface, lo, "lo"), _by_axis(surface, hi, "hi"), strict=True)
        kept, axes = zip(*(_in_window(points, low, high) for points, low, high in ends), strict=True)
        columns = np.arange(len(surface.mask)).reshape(surface.shape)[np.ix_(*kept)].ravel()
        return _on_axes(sample, surface, partial(np.take, indices=columns, axis=1), list(axes), surface.mask[columns])
    known = points_of(sample)
    if not len(known):
        return sample
    columns, places = _in_window(known, lo, hi, sample.labels.axis.is_clock)
    if sample.shares_grid:
        values = computed(partial(np.take, indices=columns, axis=1), [sample.values], len(columns))
        return replace(sample, values=values, grid=places)
    moved = np.full(len(known), np.nan)
    moved[columns] = places
    rows, points, values = sample.long()
    points = moved[np.searchsorted(known, points)]
    order = np.lexsort((points, rows))
    order = order[~np.isnan(points[order])]
    return replace(ragged(len(sample), rows[order], points[order], values[order]), labels=sample.labels)


def ragged(n_rows: int, rows: Array, points: Array, values: Array) -> CurveSample:
    """As `CurveSample.from_long`, but each row keeps a grid of its own, however many points they share."""
    counts = np.bincount(rows, minlength=n_rows)
    columns = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    matrix, grid = np.full((2, n_rows, counts.max(initial=1)), np.nan)
    matrix[rows, columns], grid[rows, columns] = values, points
    return CurveSample(matrix, grid)


def _interpolated(values: Array, grid: Array, *, points: Array, slack: float, max_gap: float) -> Array:
    """Each row at `points`, from its nearest observations on either side. `grid` has a row for each, or is shared."""
    result = np.full((len(values), len(points)), np.nan)
    seen = ~np.isnan(values)
    if not seen.any():
        return result
    # All the observations, row after row.
    rows = np.nonzero(seen)[0]
    at = np.broadcast_to(grid, seen.shape)[seen]
    values = values[seen]
    counts = seen.sum(axis=1, keepdims=True)
    # How many of its row's observations lie at or before each new point.
    cells = rows * (len(points) + 1) + np.searchsorted(points + slack, at)
    passed = np.bincount(cells, minlength=result.size + len(result)).reshape(len(result), -1)[:, :-1].cumsum(axis=1)
    left = np.maximum(counts.cumsum(axis=0) - counts + passed - 1, 0)
    right = np.minimum(left + 1, len(at) - 1)
    span = at[right] - at[left]
    offset = points - at[left]
    is_between = (passed > 0) & (passed < counts) & (span <= max_gap + slack)
    is_observed = (passed > 0) & (offset <= slack)
    share = np.divide(offset, span, out=result, where=is_between)
    return np.where(is_observed, values[left], values[left] + share * (values[right] - values[left]))


def _interpolated_images(values: Array, *, surface: Surface, axes: list[Array]) -> Array:
    """Linear along each axis in turn; a gap wherever a point that is needed is a gap or outside the mask."""
    images = np.where(surface.mask, values, np.nan).reshape(len(values), *surface.shape)
    for axis, (old, new) in enumerate(zip(surface.axes, axes, strict=True), start=1):
        position = np.interp(new, old, np.arange(len(old)))
        position = np.where(np.abs(position - position.round()) < 1e-9, position.round(), position)
        left = images.take(np.floor(position).astype(int), axis)
        right = images.take(np.ceil(position).astype(int), axis)
        later_axes = tuple(range(1, images.ndim - axis))
        images = left + np.expand_dims(position % 1, later_axes) * (right - left)
    return images.reshape(len(values), np.prod(images.shape[1:]))


def _new_axis(given: Any, known: Array) -> Array:
    if np.ndim(given) != 1 or not len(given):
        raise DataError("resample takes the new points, such as np.linspace(0, 24, 49).")
    points = np.sort(checked_axis(given, len(given), "resample"))
    if len(known) and (points[0] < known[0] - _slack(known) or points[-1] > known[-1] + _slack(known)):
        raise DataError(
            f"The new grid runs from {points[0]:g} to {points[-1]:g}, but the curves only from {known[0]:g} to "
            f"{known[-1]:g}. resample does not extrapolate: keep the grid within that range."
        )
    return points


def resampled(sample: CurveSample, grid: Any, max_gap: float | None) -> CurveSample:
    """Linear interpolation, with gaps beyond each row's first and last observations."""
    surface = sample.surface
    if surface is not None:
        if max_gap is not None:
            raise DataError("max_gap is for curves. An image's gaps are never filled, so leave it out.")
        axes = list(map(_new_axis, _by_axis(surface, grid, "the grid"), surface.axes))
        function = partial(_interpolated_images, surface=surface, axes=axes)
        # The new mask is where a complete image can be interpolated.
        mask = ~np.isnan(function(np.zeros((1, len(surface.mask)))))
        return _on_axes(sample, surface, function, axes, mask)
    if max_gap is not None and not max_gap >= 0:
        raise DataError(f"max_gap is a distance on the curves' axis, of 0 or more; got {max_gap!r}.")
    known = np.empty(0) if sample.grid.size == 1 and sample.is_missing.all() else points_of(sample)
    points = _new_axis(grid, known)
    function = partial(
        _interpolated, points=points, slack=_slack(known), max_gap=np.inf if max_gap is None else max_gap
    )
    if sample.shares_grid:
        values = computed(partial(function, grid=sample.grid), [sample.values], len(points))
    else:
        values = computed(function, [sample.values, sample.grid], len(points))
    return replace(sample, values=values, grid=points)


def _curve_integrals(block: CurveSample, is_partial: bool) -> Array:
    if block.shares_grid and len(block.grid) > 1 and block.observed.all():
        return block.values @ trapezoid_weights(block.grid)
    rows, points, values = block.long()
    areas = np.diff(points) * (values[1:] + values[:-1]) / 2
    within = np.diff(rows) == 0
    totals = np.bincount(rows[1:][within], areas[within], minlength=len(block))
    is_known = np.bincount(rows, minlength=len(block)) > 1
    if block.shares_grid and not is_partial:
        is_known &= ~np.isnan(block.values[:, [0, -1]]).any(axis=1)
    return np.where(is_known, totals, np.nan)


def integrals(sample: CurveSample, is_partial: bool) -> Array:
    """By the trapezoid rule; NaN for a row that does not determine its integral."""
    totals = np.full(len(sample), np.nan)
    surface = sample.surface
    if surface is not None:
        if is_partial:
            raise DataError("partial is for curves. To integrate over part of an image, use Curves(series, mask=mask).")
        surface = surface.within(sample.counts[1] > 0)
    for rows, block in sample.blocks(2**20):
        if surface is None:
            totals[rows] = _curve_integrals(block, is_partial)
        elif surface.mask.any():
            totals[rows] = (surface.select(block.values) * surface.weights).sum(axis=1)
    return totals
