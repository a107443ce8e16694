"""Functional principal component analysis."""

from typing import Any

import numpy as np

from funcsurv._messages import counted, is_count, is_positive, is_share, rows_named
from funcsurv._typing import Array
from funcsurv.curves.column import as_sample, own_sample
from funcsurv.curves.dense import decompose_dense, prepared_curves
from funcsurv.curves.eigen import count_for_share
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.smoothing import gcv_bandwidth
from funcsurv.curves.sparse import decompose_sparse
from funcsurv.exceptions import DataError, FuncsurvError

_MANY_POINTS = 20  # from this median a curve can be smoothed on its own
_WORKING_POINTS = 101  # of the grid made for curves that share none


def check_smooth(smooth: Any) -> None:
    if not (smooth is False or is_positive(smooth) or (isinstance(smooth, str) and smooth == "gcv")):
        raise FuncsurvError(f'smooth must be "gcv", a positive bandwidth or False; got {smooth!r}.')


def choose_route(sample: CurveSample) -> tuple[str, CurveSample, Array]:
    """The route, the sample in the form that it takes, and the grid of the results."""
    if not sample.shares_grid:
        sample = CurveSample.from_long(len(sample), *sample.long())
    observed = sample.observed
    grid = sample.grid if sample.shares_grid else np.unique(sample.grid[observed])
    if len(grid) < 2:
        raise DataError("A curve needs at least two grid points. Use a single measurement as a scalar term.")
    typical = np.median(observed.sum(axis=1))
    many = typical >= _MANY_POINTS
    if sample.shares_grid and typical >= (0.5 if many else 0.7) * len(grid):
        return "dense", sample, grid
    if len(grid) > max(2 * _WORKING_POINTS, 4 * typical * many):
        grid = np.linspace(grid[0], grid[-1], max(_WORKING_POINTS, int(typical)))
    return "irregular" if many else "sparse", sample, grid


class FPCA:
    """Functional principal components of a sample of curves.

    Curves with many points are smoothed one by one and decomposed by quadrature; gaps are filled by
    conditional expectation. Curves with a few points each are pooled to smooth the mean and the
    covariance, and scored by conditional expectation. The data decide the route.

    Parameters
    ----------
    curves : Curves, Series or array_like
        One curve a row, NaN for gaps.
    grid : array_like, optional
        The points of a plain array; by default evenly spaced on [0, 1].
    r : int or float, optional
        How many components to keep: a count, or a share of variance in (0, 1). By default all.
    smooth : "gcv", float or False
        The local linear smoother's bandwidth (its half-width, in the grid's units), chosen from the
        data by default. False leaves the curves as they are, which sparse curves do not allow.

    Attributes
    ----------
    grid, mean : ndarray, shape (n_points,)
    eigenvalues, variance_share : ndarray, shape (r,)
        The variance of each component (divisor n), and its share of the total.
    eigenfunctions : ndarray, shape (n_points, r)
        Of unit L2 norm, with the largest absolute value positive.
    scores : ndarray, shape (n_curves, r)
    route : {"dense", "irregular", "sparse"}
    bandwidth : float or None
        For sparse curves, that of the covariance.
    rank : int
        How many components the curves have.
    """

    def __init__(self, curves: Any, grid: Any = None, *, r: float | None = None, smooth: Any = "gcv") -> None:
        if not (r is None or is_count(r) or is_share(r)):
            raise FuncsurvError(f"r must be a count or a share of variance between 0 and 1; got {r!r}.")
        self._learn(as_sample(curves, grid, "curves"), smooth, r, spare=0)
        self._keep(self.rank if r is None else self._count(r))

    @classmethod
    def _with_spare(cls, sample: CurveSample, smooth: Any, r: float, spare: int) -> "FPCA":
        """Keep `r` components if there are so many, and at least `spare`."""
        fpca = cls.__new__(cls)
        fpca._learn(sample, smooth, r, spare)
        return fpca

    def _learn(self, sample: CurveSample, smooth: Any, r: float | None, spare: int) -> None:
        check_smooth(smooth)
        if (missing := sample.is_missing).any():
            raise DataError(f"The curve is wholly missing in {rows_named(np.flatnonzero(missing))}. Drop them first.")
        if len(sample) < 2:
            raise DataError("Components need at least two different curves.")
        self.route, sample, self.grid = choose_route(sample)
        self._chose_bandwidth = isinstance(smooth, str)
        self.bandwidth: float | None = float(smooth) if is_positive(smooth) else None

        def wanted(eigenvalues: Array) -> int:
            if r is None:
                return len(eigenvalues)
            return max(spare, count_for_share(eigenvalues, r) if is_share(r) else int(r))

        if self.route == "sparse":
            if smooth is False:
                raise DataError("Curves with so few points must be smoothed. Leave out smooth=False.")
            given = None if self.bandwidth is None else (self.bandwidth, self.bandwidth)
            components, (_, self.bandwidth) = decompose_sparse(sample, self.grid, given)
        else:
            if self._chose_bandwidth and len(self.grid) > 3:
                self.bandwidth = gcv_bandwidth(sample)
            components = decompose_dense(sample, self.grid, self.bandwidth, self.route == "irregular", wanted)
        self._model, self._spectrum = components.model, components.eigenvalues
        self._n_gapped = int(np.isnan(sample.values).any(axis=1).sum()) if self.route == "dense" else 0
        self.mean, self.rank = self._model.mean, len(self._spectrum)
        self.eigenfunctions = components.functions
        self.scores = self._scores(sample) if components.scores is None else components.scores
        self._keep(self.eigenfunctions.shape[1])

    def _keep(self, count: int) -> None:
        self.eigenvalues = self._spectrum[:count]
        self.variance_share = self.eigenvalues / self._spectrum.sum()
        self.eigenfunctions, self.scores = self.eigenfunctions[:, :count], self.scores[:, :count]

    def _count(self, r: float) -> int:
        """A count or a share of variance, as a count."""
        if is_share(r):
            return count_for_share(self._spectrum, r)
        if r > self.rank:
            raise DataError(f"r={r} is above the rank of the curves, {self.rank}. Use r={self.rank} or less.")
        return int(r)

    def _scores(self, sample: CurveSample) -> Array:
        count = self.eigenfunctions.shape[1]
        if self.route == "sparse":
            return (self._model.expected_factors(sample) * np.sqrt(self._spectrum))[:, :count]
        values = prepared_curves(sample, self._model, self.bandwidth, self.route == "irregular")
        return (values - self.mean) @ (self.eigenfunctions * trapezoid_weights(self.grid)[:, None])

    def _check_domain(self, sample: CurveSample) -> None:
        # Irregular points only estimate the ends of their domain, so new ones may pass them a little.
        margin = (1e-9 if self.route == "dense" else 0.1) * np.ptp(self.grid)
        low, high = self.grid[0], self.grid[-1]
        outside = (sample.grid < low - margin) | (sample.grid > high + margin)
        if outside.any() and (outside & sample.observed).any():
            raise DataError(
                f"The new curves run from {np.nanmin(sample.grid):g} to {np.nanmax(sample.grid):g}, outside "
                f"the fitted domain, {low:g} to {high:g}. Check the grid's units, or cut the curves to it."
            )

    def transform(self, curves: Any, grid: Any = None) -> Array:
        """Score new curves with the fitted bandwidth, mean and eigenfunctions.

        Parameters
        ----------
        curves : Curves, Series or array_like
            They may have gaps, and any points inside the fitted domain.
        grid : array_like, optional
            The points of a plain array; by default the fitted grid.

        Returns
        -------
        ndarray, shape (n_curves, r)
            NaN for a wholly missing curve.
        """
        if grid is None and own_sample(curves) is None:
            grid = self.grid
        sample = as_sample(curves, grid, "curves")
        self._check_domain(sample)
        present = ~sample.is_missing
        scores = np.full((len(sample), self.eigenfunctions.shape[1]), np.nan)
        if present.any():
            scores[present] = self._scores(sample if present.all() else sample.take(present))
        return scores

    def inverse_transform(self, scores: Any) -> Array:
        """The curves, on `grid`, that have these leading scores and no others."""
        scores = np.asarray(scores, dtype=float)
        return self.mean + scores @ self.eigenfunctions[:, : scores.shape[-1]].T

    def plot(self, r: int = 4, ax: Any = None) -> Any:
        """Draw the first `r` eigenfunctions with their shares of variance, and return the figure."""
        from funcsurv.curves.plots import plot_eigenfunctions

        return plot_eigenfunctions(self.grid, self.eigenfunctions[:, :r], self.variance_share, ax)

    def _describe(self, smoothing: bool = True) -> str:
        curves = f"{counted(len(self.scores), 'curve')} on [{self.grid[0]:g}, {self.grid[-1]:g}]"
        if self.route == "sparse":
            return (
                f"{curves}, sparse: pooled mean and covariance (bandwidth {self.bandwidth:.3g}), "
                "scores by conditional expectation"
            )
        points = "irregular points" if self.route == "irregular" else counted(len(self.grid), "point")
        gaps = f", gaps filled in {self._n_gapped:,}" if self._n_gapped else ""
        if not smoothing:
            return f"{curves}, {points}{gaps}"
        if self.bandwidth is None:
            return f"{curves}, {points}{gaps}, not smoothed"
        chosen = " by GCV" if self._chose_bandwidth else ""
        return f"{curves}, {points}{gaps}, smoothed with bandwidth {self.bandwidth:.3g}{chosen}"

    def __repr__(self) -> str:
        return f"<FPCA: {counted(len(self.eigenvalues), 'component')} of {self._describe()}>"
