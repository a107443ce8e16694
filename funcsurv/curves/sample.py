"""Curves as plain arrays: the form that every computation takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.labels import Labels, given_label
from funcsurv.curves.storage import SharedRows, is_small, row_blocks, take_rows
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError

_MOST_SHARED = 3000  # curves whose inner products resamples may share
_FEWEST_SHARED = 200  # points from which that pays


@dataclass(frozen=True, eq=False)
class CurveSample:
    """One curve a row, with NaN for a gap. Large `values` may be a `RowView`: read them through `blocks`.

    ``grid`` is 1-D when the rows share it. Otherwise it has the shape of ``values``, each row holding
    its own increasing points. On a `surface` a row is the flattened image, and the grid numbers its points.
    `repeats` says how many curves each row stands for, while components are learnt.
    """

    values: Any
    grid: Array
    surface: Surface | None = None
    repeats: Array | None = None
    labels: Labels = field(default_factory=Labels)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def shares_grid(self) -> bool:
        return self.grid.ndim == 1

    @property
    def observed(self) -> Array:
        return ~np.isnan(self.values)

    @property
    def mass(self) -> Array:
        """How many curves each row stands for."""
        return np.ones(len(self)) if self.repeats is None else self.repeats

    @property
    def total(self) -> float:
        """The number of curves, with their repeats."""
        return len(self) if self.repeats is None else float(self.repeats.sum())

    def repeated(self, counts: Array | None) -> "CurveSample":
        """As if each row came `counts` times."""
        if counts is None:
            return self
        counts = np.asarray(counts, dtype=float)
        if counts.shape != (len(self),) or not (np.isfinite(counts) & (counts > 0)).all():
            raise DataError("Each curve needs one finite, positive count. Drop the curves whose count is zero.")
        return self if self.repeats is None and (counts == 1).all() else replace(self, repeats=counts)

    def labelled(self, axis: str | Sequence[str] | None = None, value: str | None = None) -> "CurveSample":
        """With the labels that the user gives; an image takes one for each axis."""
        labels, surface = self.labels, self.surface
        if value is not None:
            labels = replace(labels, value=given_label(value))
        if axis is not None and surface is None:
            labels = replace(labels, axis=given_label(axis))
        elif axis is not None and surface is not None:
            if surface.is_mesh or not isinstance(axis, tuple | list) or len(axis) != len(surface.axes):
                raise DataError("axis_label takes a tuple with one label for each axis of an image. A mesh has none.")
            if len({given_label(title).name for title in axis}) < len(axis):
                raise DataError(f"axis_label repeats a name: {axis!r}. Give each axis its own.")
            surface = replace(surface, titles=tuple(given_label(title).text("") for title in axis))
        return replace(self, labels=labels, surface=surface)

    def for_squares(self, values: Array, rows: slice = slice(None)) -> Array:
        """Values of these rows, scaled so that their sums of squares count the repeats."""
        return values if self.repeats is None else values * np.sqrt(self.repeats[rows, None])

    def median(self, values: Array) -> float:
        """Of one or more numbers for each row, counting the repeats and ignoring NaN."""
        if self.repeats is None:
            return float(np.nanmedian(values))
        values = values.reshape(len(self), -1)
        known = ~np.isnan(values)
        values = values[known]
        order = np.argsort(values)
        below = np.cumsum(self.repeats[np.nonzero(known)[0][order]])
        middle = [np.searchsorted(below, below[-1] / 2), np.searchsorted(below, below[-1] / 2, side="right")]
        return float(values[order[middle]].mean())

    def _with_rows(self, values: Any, rows: Any) -> "CurveSample":
        repeats = None if self.repeats is None else self.repeats[rows]
        return replace(self, values=values, grid=self.grid if self.shares_grid else self.grid[rows], repeats=repeats)

    def blocks(self, cells: int = 2**22) -> Iterator[tuple[slice, "CurveSample"]]:
        """Runs of rows, in memory and in double precision."""
        for rows in progress(row_blocks(len(self), self.values.shape[1], cells), "Passing over the curves"):
            yield rows, self._with_rows(np.asarray(self.values[rows], dtype=float), rows)

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """The observed values in each row, and in each column; outside a mask, none count."""
        by_row = np.empty(len(self), dtype=int)
        by_column = np.zeros(self.values.shape[1], dtype=int)
        inside = np.ones(len(by_column), dtype=bool) if self.surface is None else self.surface.mask
        if isinstance(self.values, SharedRows):
            return np.full(len(self), len(inside)), by_column + len(self)
        for rows in row_blocks(len(self), len(inside)):
            values = self.values[rows]
            if not values.size or np.isfinite(values.sum(dtype=float)):
                by_row[rows] = inside.sum()
                by_column += len(values) * inside
            else:
                observed = ~np.isnan(values) & inside
                by_row[rows] = observed.sum(axis=1)
                by_column += observed.sum(axis=0)
        return by_row, by_column

    @property
    def is_complete(self) -> bool:
        """Whether no row has a gap. On a surface, points that no row has are outside it."""
        by_row, by_column = self.counts
        return bool((by_row == (len(by_column) if self.surface is None else np.count_nonzero(by_column))).all())

    @property
    def is_missing(self) -> Array:
        return self.counts[0] == 0

    def take(self, rows: Any) -> "CurveSample":
        return self._with_rows(take_rows(self.values, rows), rows)

    def for_resampling(self) -> "CurveSample":
        """With resamples that share their inner products, where those are the cheaper way to their components."""
        count, width = self.values.shape
        is_plain = self.shares_grid and self.surface is None and is_small(self.values) and self.is_complete
        if not (is_plain and count <= min(2 * width, _MOST_SHARED) and width >= _FEWEST_SHARED):
            return self
        return replace(self, values=SharedRows(np.asarray(self.values, dtype=float), np.arange(count)))

    def take_or_missing(self, rows: Array) -> "CurveSample":
        """As `take`, with a missing curve for each -1."""
        gap = np.full((1, self.values.shape[1]), np.nan, dtype=np.result_type(self.values.dtype, np.float32))
        grid = self.grid if self.shares_grid else np.concatenate([self.grid, gap])
        return CurveSample(np.concatenate([self.values, gap]), grid, self.surface, labels=self.labels).take(rows)

    @classmethod
    def missing(cls, n_rows: int) -> "CurveSample":
        """Missing curves, which take the grid of any that they join."""
        return cls(np.full((n_rows, 1), np.nan), np.zeros(1))

    def spread_subset(self, cells: int) -> "CurveSample":
        """About `cells` of values, from rows spread evenly by their level, whatever their order and units."""
        count = max(cells // self.values.shape[1], 2)
        if count >= max(len(self), self.total):
            return replace(self, values=np.asarray(self.values, dtype=float))
        keys = []
        for _, block in self.blocks():
            values = block.values if self.surface is None else self.surface.select(block.values)
            # Masks often tie in level; where their weight lies then orders them.
            keys.append([np.nansum(values * np.sqrt(np.arange(values.shape[1])), axis=1), np.nanmean(values, axis=1)])
        order = np.lexsort(np.hstack(keys))
        places = np.searchsorted(np.cumsum(self.mass[order]), (np.arange(count) + 0.5) * self.total / count, "right")
        chosen, times = np.unique(order[places], return_counts=True)
        subset = self.take(chosen)
        return replace(subset, values=np.asarray(subset.values, dtype=float), repeats=None).repeated(times)

    def long(self) -> tuple[Array, Array, Array]:
        """Row number, point and value of each observation, ordered by row and then point."""
        observed = self.observed
        points = np.broadcast_to(self.grid, self.values.shape)
        return np.nonzero(observed)[0], points[observed], np.asarray(self.values)[observed].astype(float)

    @classmethod
    def from_long(cls, n_rows: int, rows: Array, points: Array, values: Array) -> "CurveSample":
        """Invert `long`, with a shared grid unless the rows have few points in common."""
        grid, column = np.unique(points, return_inverse=True)
        counts = np.bincount(rows, minlength=n_rows)
        if len(grid) <= 2 * counts.max(initial=0):
            matrix = np.full((n_rows, len(grid)), np.nan)
            matrix[rows, column] = values
            return cls(matrix, grid)
        column = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        matrix, row_grids = np.full((2, n_rows, counts.max()), np.nan)
        matrix[rows, column] = values
        row_grids[rows, column] = points
        return cls(matrix, row_grids)

    @classmethod
    def concat(cls, samples: Sequence["CurveSample"]) -> "CurveSample":
        """The rows of several samples. Missing curves have no say in the grid, the mask or the labels."""
        if len(samples) == 1:
            return samples[0]
        placed = [part for part in samples if not part.is_missing.all()]
        first = placed[0] if placed else max(samples, key=lambda part: part.values.shape[1])
        surface = _common_surface(placed)
        has_one_grid = all(part.shares_grid and np.array_equal(part.grid, first.grid) for part in [first, *placed])
        if surface is not None or has_one_grid:
            width = first.values.shape[1]
            blocks = [np.full((len(part), width), np.nan) if part.is_missing.all() else part.values for part in samples]
            return cls(np.concatenate(blocks), first.grid, surface or first.surface, labels=first.labels)
        if not placed:
            return cls.missing(sum(map(len, samples)))
        return replace(_concat_ragged(samples), labels=first.labels)

    def fingerprints(self) -> Array:
        """A 64-bit hash of each row; integer arithmetic gives equal rows equal hashes."""
        hashes = np.zeros(len(self), dtype=np.uint64)
        shape = (2, self.values.shape[1])
        multipliers = np.random.default_rng(0).integers(2**63, size=shape, dtype=np.uint64) | np.uint64(1)
        # Small blocks stay in the cache, but each read from disk or Dask has its price.
        for rows, block in self.blocks(2**16 if isinstance(self.values, np.ndarray) else 2**22):
            matrices = [block.values] if self.shares_grid else [block.values, block.grid]
            for matrix, factors in zip(matrices, multipliers, strict=False):
                bits = matrix.view(np.uint64)
                hashes[rows] += (bits ^ (bits >> np.uint64(29))) @ factors
        return hashes


def _common_surface(samples: Sequence[CurveSample]) -> Surface | None:
    """The surface that all the samples are on, or None if all are curves."""
    surfaces = [sample.surface for sample in samples if sample.surface]
    if not surfaces:
        return None
    surface = max(surfaces, key=lambda candidate: candidate.mesh is not None)
    if not all(surface.has_points_of(sample.surface) for sample in samples):
        if surface.is_mesh:
            raise DataError("Values on different grids or meshes cannot share a column. Resample them to one mesh.")
        raise DataError("Images on different grids cannot share a column. Resample them to one grid.")
    if not all(surface.has_weights_of(sample.surface) for sample in samples):
        raise DataError(
            "Images with different masks, or meshes with different areas, cannot share a column. Give each "
            "part the same, as in Curves(part, mask=mask), or set the points to leave out to NaN."
        )
    return surface


def _concat_ragged(samples: Sequence[CurveSample]) -> CurveSample:
    """The rows of samples on different grids, at least one of which has an observation."""
    rows, points, values = [], [], []
    n_rows = 0
    for sample in samples:
        if not sample.is_missing.all():
            sample_rows, sample_points, sample_values = sample.long()
            rows.append(n_rows + sample_rows)
            points.append(sample_points)
            values.append(sample_values)
        n_rows += len(sample)
    return CurveSample.from_long(n_rows, np.concatenate(rows), np.concatenate(points), np.concatenate(values))
