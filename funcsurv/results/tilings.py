"""The geometry of the window scan: a domain cut into cells, and the windows that those cells make up."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from funcsurv._tuning import SCAN_LENGTHS, SCAN_STEPS
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import UndefinedError
from funcsurv.results.patches import cells_and_windows, mask_column
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.whole_curves import cycle_of

_SLACK = 1e-6  # of a step: a point that is this near below an edge lies on it, but for rounding
_FEWEST_HOURS = 12  # of a clock's domain whose windows end on whole hours


@dataclass(frozen=True)
class Tiling(ABC):
    """Cells that cover a domain, and the windows to scan.

    Attributes
    ----------
    cell_of, weights : ndarray
        Each point's cell, and its weight in an integral. No cell is empty.
    windows : ndarray
        A row for each window, which marks its cells.
    sizes : ndarray
        Of the windows. Among those of one size, the strongest is reported.
    """

    cell_of: Array
    weights: Array
    windows: Array
    sizes: Array

    @property
    def n_cells(self) -> int:
        return int(self.windows.shape[1])

    @property
    def n_unscanned(self) -> int:
        """The points that lie in no window."""
        n_windows = self.windows.sum(axis=0)
        return int(np.count_nonzero(n_windows[self.cell_of] == 0))

    def integrals(self, curves: Array) -> Array:
        """Each curve's integral over each cell."""
        points = np.arange(len(self.cell_of))
        summing = sparse.csr_array((self.weights, (self.cell_of, points)))
        # The product transposes the curves, which is quicker for a few that stay in the cache.
        return np.vstack([(summing @ curves[rows].T).T for rows in row_blocks(len(curves), len(points), 2**18)])

    @abstractmethod
    def described(self, chosen: Array) -> pd.DataFrame:
        """Where the `chosen` windows lie, from the smallest to the largest, indexed by their positions."""


@dataclass(frozen=True)
class Intervals(Tiling):
    """A curve's windows. One that wraps round a cycle of length `period` ends before it starts."""

    starts: Array
    ends: Array
    period: float | None

    def described(self, chosen: Array) -> pd.DataFrame:
        lengths = self.ends[chosen] - self.starts[chosen]
        if self.period is not None:
            lengths[lengths < 0] += self.period
        chosen = chosen[np.argsort(np.round(lengths / np.ptp(self.ends), 9), kind="stable")]
        return pd.DataFrame({"start": self.starts[chosen], "end": self.ends[chosen]}, chosen)


@dataclass(frozen=True)
class Regions(Tiling):
    """The windows of an image, a volume or a mesh."""

    surface: Surface

    def described(self, chosen: Array) -> pd.DataFrame:
        inside = self.windows[chosen][:, self.cell_of]
        masks = self.surface.embed(inside, False).reshape(len(chosen), *self.surface.shape)
        table = pd.DataFrame({"mask": mask_column(masks), "size": inside.sum(axis=1)}, chosen)
        return table.sort_values("size", kind="stable")


class _Runs(NamedTuple):
    """Runs of consecutive steps along an axis."""

    firsts: Array
    lengths: Array
    marks: Array  # a row for each run, which marks its steps


def _runs(n_steps: int, is_cyclic: bool) -> _Runs:
    spans = []
    for length in SCAN_LENGTHS:
        if length < n_steps:
            n_places = n_steps if is_cyclic else n_steps - length + 1
            spans += [(first, length) for first in range(n_places)]
    firsts, lengths = np.array([*spans, (0, n_steps)]).T
    marks = (np.arange(n_steps) - firsts[:, None]) % n_steps < lengths[:, None]
    return _Runs(firsts, lengths, marks)


def _edges(grid: Array, period: float | None, is_clock: bool) -> Array:
    """Where windows may start and end. A step holds the points from one edge up to, but without, the next."""
    if period is not None:
        if len(grid) < SCAN_STEPS:
            is_repeat = grid > grid[0] + period * (1 - _SLACK)
            return np.append(grid[~is_repeat], grid[0] + period)
        first = np.floor(grid[0] * SCAN_STEPS / period + _SLACK)
        return (first + np.arange(SCAN_STEPS + 1)) * period / SCAN_STEPS
    if is_clock and _FEWEST_HOURS <= np.ptp(grid) <= SCAN_STEPS and len(grid) > SCAN_STEPS:
        return np.arange(np.floor(grid[0] + _SLACK), np.ceil(grid[-1] - _SLACK) + 1)
    if len(grid) > SCAN_STEPS:
        return np.linspace(grid[0], grid[-1], SCAN_STEPS + 1)
    if is_clock:  # a reading stands for the time until the next, and the last joins the one before
        return grid
    return np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])


def _intervals(grid: Array, period: float | None, is_clock: bool, n_cells: int) -> Intervals:
    edges = _edges(grid, period, is_clock)
    n_steps = len(edges) - 1
    points = grid
    if period is not None:
        is_past = grid >= edges[-1] - _SLACK * (edges[-1] - edges[-2])
        points = grid - period * is_past
    cells_per_step = max(n_cells // SCAN_STEPS, 1) if len(grid) > SCAN_STEPS else 1
    places = np.interp(points, edges, np.arange(n_steps + 1)) + _SLACK
    numbers = np.minimum(places * cells_per_step, n_steps * cells_per_step - 1).astype(int)
    # An irregular grid can leave cells, and whole steps, without a point.
    cells, cell_of = np.unique(numbers, return_inverse=True)
    steps, step_of_cell = np.unique(cells // cells_per_step, return_inverse=True)
    runs = _runs(len(steps), period is not None)
    starts = edges[steps[runs.firsts]]
    ends = edges[steps[(runs.firsts + runs.lengths - 1) % len(steps)] + 1]
    # Effects are given over windows that pass the grid by at most one of its own steps.
    earliest = 2 * grid[0] - grid[1]
    latest = 2 * grid[-1] - grid[-2]
    if points.min() == grid[0]:  # no point has wrapped round to before the first
        starts = np.where(starts < earliest - _SLACK * (grid[1] - grid[0]), grid[0], starts)
    if period is None:
        ends = np.where(ends > latest + _SLACK * (grid[-1] - grid[-2]), grid[-1], ends)
    weights = cycle_of(grid, period or False)[1]
    return Intervals(cell_of, weights, runs.marks[:, step_of_cell], runs.lengths, starts, ends, period)


def _steps_by_axis(shape: tuple[int, ...], n_cells: int) -> list[int]:
    """About `n_cells` in all. A short axis keeps its points apart, and a long one is cut evenly if it can be."""
    counts = [1] * len(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        n_left = len(shape) - done
        count = max(round((n_cells / np.prod(counts)) ** (1 / n_left)), 1)
        if shape[axis] <= count or (n_left > 1 and shape[axis] < 1.5 * count):
            count = shape[axis]
        elif count > 5 and shape[axis] % count and not shape[axis] % (count - 1):
            count -= 1
        counts[axis] = count
    return counts


def _boxes(surface: Surface, axes: list[tuple[Array, float | None]], n_cells: int) -> Regions:
    counts = _steps_by_axis(surface.shape, n_cells)
    steps, marks, weights = [], [], []
    for (points, period), count in zip(axes, counts, strict=True):
        steps.append(np.arange(len(points)) * count // len(points))
        marks.append(_runs(count, period is not None).marks)
        weights.append(cycle_of(points, period or False)[1])
    numbers = np.ravel_multi_index(np.ix_(*steps), counts).ravel()
    cells, cell_of = np.unique(numbers[surface.mask], return_inverse=True)
    # A mask can empty a box, or make it the same as another.
    windows = np.unique(reduce(np.kron, marks)[:, cells], axis=0)
    windows = windows[windows.any(axis=1)]
    return Regions(cell_of, reduce(np.kron, weights)[surface.mask], windows, windows.sum(axis=1), surface)


def has_patches(term: CurveTerm) -> bool:
    """Whether the windows follow the domain's own shape. Boxes would span the gaps in a volume's mask."""
    surface = term.surface
    if surface is None:
        return False
    if surface.is_mesh:
        return surface.mesh is not None
    is_cyclic = any(period is not None for _, period in term.axes())
    return len(surface.shape) > 2 and not surface.mask.all() and not is_cyclic


def tiling_of(term: CurveTerm, n_cells: int) -> Tiling:
    """Cut a term's domain into about `n_cells` cells."""
    if term.surface is None:
        grid, period = term.axes()[0]
        return _intervals(grid, period, term.source.labels.axis.is_clock, n_cells)
    if has_patches(term):
        cell_of, windows = cells_and_windows(term.surface, n_cells)
        return Regions(cell_of, term.surface.weights, windows, windows.sum(axis=1), term.surface)
    if term.surface.is_mesh:
        raise UndefinedError(
            f"The mesh of {term.name} has areas alone, which do not say which vertices are neighbours, so it has no "
            "windows to scan. Give Curves its mesh=(vertices, triangles), or use window_effects with regions chosen "
            "beforehand, or marginal_map."
        )
    return _boxes(term.surface, term.axes(), n_cells)
