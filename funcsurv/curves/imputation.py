"""What a partly observed curve is expected to be, given the mean and covariance of all."""

from dataclasses import dataclass

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.quadrature import count_at_or_below, interpolate
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import row_blocks

_SHORT_GAP = 0.0625  # of the domain; a curve's own neighbours inform a gap up to this long


@dataclass(frozen=True)
class FactorModel:
    """Curves as ``mean + loadings @ z`` plus white noise, with standard normal ``z``."""

    grid: Array
    mean: Array
    loadings: Array
    noise_variance: float

    def normal_equations(self, sample: CurveSample) -> tuple[Array, Array, Array]:
        """Each curve's ``L'L``, ``L'r`` and ``r'r``: loadings and residuals at its observed points."""
        observed = sample.observed
        residuals = np.where(observed, sample.values - interpolate(self.grid, self.mean, sample.grid), 0)
        loadings = interpolate(self.grid, self.loadings, sample.grid)
        squares = np.einsum("ij,ij->i", residuals, residuals)
        if sample.shares_grid:
            size = loadings.shape[1]
            i, j = np.triu_indices(size)
            gram = np.empty((len(sample), size, size))
            gram[:, i, j] = gram[:, j, i] = sum(
                observed[:, run].astype(float) @ (loadings[run][:, i] * loadings[run][:, j])
                for run in row_blocks(len(loadings), max(len(i), len(sample)), 2**18)
            )
            return gram, residuals @ loadings, squares
        transposed = (loadings * observed[:, :, None]).transpose(0, 2, 1)
        return transposed @ loadings, (transposed @ residuals[:, :, None])[:, :, 0], squares

    def expected_factors(self, sample: CurveSample) -> Array:
        """``E[z | observations]`` for each curve."""
        size = self.loadings.shape[1]
        factors = np.empty((len(sample), size))
        width = sample.values.shape[1] * (1 if sample.shares_grid else size)
        for rows in progress(row_blocks(len(sample), max(width, size**2)), "Scoring curves"):
            gram, right, _ = self.normal_equations(sample.take(rows))
            factors[rows] = np.linalg.solve(gram + self.noise_variance * np.eye(size), right[..., None])[..., 0]
        return factors

    def complete_unordered(self, sample: CurveSample) -> Array:
        """Values on the model's own points, with each gap at its expectation: neighbours in a row mean nothing."""
        return np.where(sample.observed, sample.values, self.mean + self.expected_factors(sample) @ self.loadings.T)

    def complete(self, sample: CurveSample) -> Array:
        """The curves on the whole grid: their expectation, plus their residuals across short gaps."""
        factors, longest = self.expected_factors(sample), _SHORT_GAP * (1 + 1e-9) * np.ptp(self.grid)
        if np.array_equal(sample.grid, self.grid):
            expected, values = self.mean + factors @ self.loadings.T, np.array(sample.values, dtype=float)
            gaps, residuals, span = _across_gaps(values - expected, self.grid)
            values[gaps] = expected[gaps] + np.where(span <= longest, residuals, 0)
            return values
        at_points = interpolate(self.grid, self.mean, sample.grid)
        loadings = interpolate(self.grid, self.loadings, sample.grid)
        if sample.shares_grid:
            at_points = at_points + factors @ loadings.T
        else:
            at_points += np.einsum("ijk,ik->ij", loadings, factors)
        residuals, span = join_the_dots(CurveSample(sample.values - at_points, sample.grid), self.grid)
        return self.mean + factors @ self.loadings.T + np.where(span <= longest, residuals, 0)


def _bridged(points: Array, values: Array, at: Array, slack: float) -> tuple[Array, Array]:
    """The line through pairs of points and values, and the span that it bridges."""
    width, along = points[1] - points[0], at - points[0]
    share = np.divide(along, width, out=np.zeros(width.shape), where=width > 0)
    span = np.where(np.abs(along) <= slack, 0, np.where(width > 0, width, 2 * np.abs(along)))
    return values[0] + share * (values[1] - values[0]), span


def _across_gaps(values: Array, grid: Array) -> tuple[tuple[Array, Array], Array, Array]:
    """`join_the_dots` for curves that are on the grid, at their gaps alone; and first where those are."""
    cells = np.flatnonzero(np.isnan(values))
    rows, columns = np.divmod(cells, len(grid))
    starts = np.flatnonzero((np.diff(cells, prepend=-2) > 1) | (columns == 0))
    lengths = np.diff(starts, append=len(cells))
    left, right = columns[starts] - 1, columns[starts] + lengths
    ends = np.array([np.where(left < 0, right, left), np.where(right == len(grid), left, right)])
    ends = np.repeat(ends.clip(0, len(grid) - 1), lengths, axis=1)
    return (rows, columns), *_bridged(grid[ends], values[rows, ends], grid[columns], 0)


def join_the_dots(sample: CurveSample, grid: Array) -> tuple[Array, Array]:
    """Each curve interpolated linearly onto `grid`, level beyond its ends, and the span bridged there.

    The span is 0 at an observed point, and twice the distance to the last one beyond an end.
    """
    if np.array_equal(sample.grid, grid):
        values, span = np.array(sample.values, dtype=float), np.zeros(sample.values.shape)
        gaps, values[gaps], span[gaps] = _across_gaps(values, grid)
        return values, span
    rows, points, values = sample.long()
    bounds = np.searchsorted(rows, np.arange(len(sample) + 1))[:, None]
    slack = 1e-9 * np.ptp(grid)
    after = bounds[:-1] + count_at_or_below(rows, points - slack, len(sample), grid)
    ends = np.array([np.maximum(after - 1, bounds[:-1]), np.minimum(after, bounds[1:] - 1)])
    return _bridged(points[ends], values[ends], grid, slack)
