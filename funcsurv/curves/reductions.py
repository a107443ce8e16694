"""Means and other summaries over curves, at each point, of the curves that are observed there."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves import storage
from funcsurv.curves.labels import Label
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError

_LEVELS = {"mean", "median", "min", "max"}  # in the values' own terms, and defined for a single curve
REDUCTIONS = _LEVELS | {"sum", "std", "var"}


def _grouped_blocks(sample: CurveSample, ids: Array) -> Iterator[tuple[Array, Array]]:
    """Groups and values of the rows that have a group."""
    for rows, block in sample.blocks(2**20 if isinstance(sample.values, np.ndarray) else 2**22):
        kept = ids[rows] >= 0
        if kept.any():
            yield ids[rows][kept], block.values if kept.all() else block.values[kept]


def _add(totals: Array, ids: Array, values: Array) -> None:
    from scipy.sparse import csr_array

    groups, codes = np.unique(ids, return_inverse=True)
    totals[groups] += csr_array((np.ones(len(ids)), (codes, np.arange(len(ids))))) @ values


def _moments(sample: CurveSample, how: str, ids: Array, counts: Array, ddof: float) -> Array:
    totals = np.zeros(counts.shape)
    for groups, values in _grouped_blocks(sample, ids):
        seen = ~np.isnan(values)
        _add(counts, groups, seen)
        _add(totals, groups, np.where(seen, values, 0))
    if how == "sum":
        return totals
    totals /= counts
    if how == "mean":
        return totals
    # A second pass about the means, since raw squares would cancel when the level dwarfs the spread.
    squares = np.zeros(counts.shape)
    for groups, values in _grouped_blocks(sample, ids):
        _add(squares, groups, np.where(np.isnan(values), 0, values - totals[groups]) ** 2)
    variances = np.where(counts > ddof, squares / (counts - ddof), np.nan)
    return variances if how == "var" else np.sqrt(variances)


def _extremes(sample: CurveSample, how: str, ids: Array, counts: Array) -> Array:
    result, extreme = np.full(counts.shape, np.nan), np.fmin if how == "min" else np.fmax
    for groups, values in _grouped_blocks(sample, ids):
        _add(counts, groups, ~np.isnan(values))
        order = np.argsort(groups)
        present, starts = np.unique(groups[order], return_index=True)
        result[present] = extreme(result[present], extreme.reduceat(values[order], starts))
    return result


def _medians(sample: CurveSample, ids: Array, counts: Array) -> Array:
    """A median needs every row at once, so large values are read once for each strip of points."""
    result, kept = np.full(counts.shape, np.nan), ids[ids >= 0]
    for strip in storage.row_blocks(counts.shape[1], len(kept), storage.LARGE) if len(kept) else []:
        values = np.concatenate([block[:, strip].copy() for _, block in _grouped_blocks(sample, ids)])
        _add(counts[:, strip], kept, ~np.isnan(values))
        medians = pd.DataFrame(values, copy=False).groupby(kept).median()
        result[medians.index, strip] = medians.to_numpy()
    return result


def _reduced(sample: CurveSample, how: str, ids: Array, least: Array, ddof: float) -> Array:
    """A row for each group, with a gap where it has fewer values than its entry in `least`."""
    counts = np.zeros((len(least), sample.values.shape[1]))
    with np.errstate(all="ignore"):
        if how == "median":
            result = _medians(sample, ids, counts)
        elif how in ("min", "max"):
            result = _extremes(sample, how, ids, counts)
        else:
            result = _moments(sample, how, ids, counts, ddof)
    result[counts < least[:, None]] = np.nan
    if sample.surface is not None:
        result[:, ~sample.surface.mask] = np.nan
    if np.isinf(result).any():
        raise DataError(f"The {how} of these curves is too large to hold. Divide them by a constant first.")
    return result


def _pooled(sample: CurveSample, how: str, ids: Array, least: Array, ddof: float, must_meet: bool) -> CurveSample:
    """For ragged curves: each group's curve has every point that one of its rows has."""
    rows, points, values = sample.long()
    kept = ids[rows] >= 0
    rows, values = rows[kept], values[kept]
    grid, columns = np.unique(points[kept], return_inverse=True)
    if not len(grid):
        return CurveSample.missing(len(least))
    cells, codes, sizes = np.unique(ids[rows] * len(grid) + columns, return_inverse=True, return_counts=True)
    groups, columns = np.divmod(cells, len(grid))
    has_company = np.bincount(ids[np.unique(rows)], minlength=len(least))[groups] > 1
    if must_meet and 2 * (has_company & (sizes == 1)).sum() > sizes[has_company].sum():
        raise DataError(
            f"Most points of these curves belong to one curve alone, so their {how} at each point says nothing. "
            "Put them on one grid first, with series.curves.resample(grid)."
        )
    result = _reduced(CurveSample(values[:, None], np.zeros(1)), how, codes, least[groups], ddof)
    return CurveSample.from_long(len(least), groups, grid[columns], result[:, 0])


def by_group(
    sample: CurveSample,
    how: str,
    ids: Array,
    n_groups: int,
    *,
    skipna: bool = True,
    min_count: int = 0,
    ddof: float = 1,
    may_interleave: bool = True,
) -> CurveSample:
    """A curve for each group; rows whose id is -1 are left out. A point without values is a gap, even in a sum.

    `may_interleave` lets the level of ragged curves that share few points be their observations, merged.
    """
    least = np.full(n_groups, max(min_count, 1))
    if not skipna:
        least = np.maximum(least, np.bincount(ids[ids >= 0], minlength=n_groups))
    labels = sample.labels if how in _LEVELS else replace(sample.labels, value=Label())
    if sample.shares_grid:
        return CurveSample(_reduced(sample, how, ids, least, ddof), sample.grid, sample.surface, labels=labels)
    return replace(_pooled(sample, how, ids, least, ddof, not (may_interleave and how in _LEVELS)), labels=labels)


def overall(sample: CurveSample, how: str, axis: int | None = None, **options: Any) -> CurveSample:
    """One curve from all the rows."""
    # np.mean and its kin pass these on as None.
    if axis not in (0, None) or any(options.pop(name, None) is not None for name in ("dtype", "out")):
        raise DataError(f"The {how} of curves is over the rows. For each curve's own, use series.curves.to_numpy().")
    return by_group(sample, how, np.zeros(len(sample), dtype=int), 1, may_interleave=False, **options)
