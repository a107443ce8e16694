"""Functional principal component analysis."""

from dataclasses import replace
from typing import Any

import numpy as np

from funcsurv._messages import counted, is_count, is_positive, is_share, rows_named
from funcsurv._typing import Array
from funcsurv.curves.column import as_sample, bare_values, own_sample
from funcsurv.curves.dense import Preparation, decompose_dense, point_means
from funcsurv.curves.eigen import count_for_share
from funcsurv.curves.image_smoothing import gcv_bandwidths
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.smoothing import gcv_bandwidth
from funcsurv.curves.sparse import decompose_sparse
from funcsurv.curves.surface import Surface
from funcsurv.curves.validation import on_known_points
from funcsurv.exceptions import DataError, FuncsurvError

_MANY_POINTS = 20  # from this median a curve can be smoothed on its own
_WORKING_POINTS = 101  # of the grid made for curves that share none


def check_smooth(smooth: Any) -> None:
    is_per_axis = isinstance(smooth, tuple | list) and all(each is False or is_positive(each) for each in smooth)
    if not (smooth is False or is_positive(smooth) or is_per_axis or (isinstance(smooth, str) and smooth == "gcv")):
        raise FuncsurvError(f'smooth must be "gcv", a positive bandwidth or False; got {smooth!r}.')


def choose_route(sample: CurveSample) -> tuple[str, CurveSample, Preparation]:
    """The route, the sample in the form that it takes, and where its results lie."""
    if sample.surface is not None:
        surface = sample.surface.within(sample.counts[1] > 0)
        return "dense", sample, Preparation(np.flatnonzero(surface.mask).astype(float), surface)
    if not sample.shares_grid:
        sample = CurveSample.from_long(len(sample), *sample.long())
    grid = sample.grid if sample.shares_grid else np.unique(sample.grid[sample.observed])
    if len(grid) < 2:
        raise DataError("A curve needs at least two grid points. Use a single measurement as a scalar term.")
    typical = np.median(sample.counts[0])
    many = typical >= _MANY_POINTS
    if sample.shares_grid and typical >= (0.5 if many else 0.7) * len(grid):
        return "dense", sample, Preparation(grid)
    if len(grid) > max(2 * _WORKING_POINTS, 4 * typical * many):
        grid = np.linspace(grid[0], grid[-1], max(_WORKING_POINTS, int(typical)))
    return "irregular" if many else "sparse", sample, Preparation(grid, irregular=bool(many))


def _bandwidth(smooth: Any, sample: CurveSample, preparation: Preparation) -> Any:
    """That of curves, or of each axis of images; None for no smoothing."""
    surface, is_per_axis = preparation.surface, isinstance(smooth, tuple | list)
    if is_per_axis and (surface is None or len(smooth) != len(surface.axes)):
        raise FuncsurvError("smooth has a bandwidth for each axis only for an image, and then one for each.")
    if surface is not None and surface.is_mesh and not (smooth is False or isinstance(smooth, str)):
        raise FuncsurvError("A mesh has no distances to smooth over. Leave out smooth=.")
    if smooth is False or (surface is not None and surface.is_mesh):
        return None
    if surface is None:
        return float(smooth) if is_positive(smooth) else gcv_bandwidth(sample) if len(preparation.grid) > 3 else None
    if isinstance(smooth, str):
        return gcv_bandwidths(sample, surface, point_means(sample, surface))
    return tuple(float(each) if each else None for each in (smooth if is_per_axis else [smooth] * len(surface.axes)))


def check_surface(surface: Surface | None, sample: CurveSample) -> None:
    if surface is None or not surface.has_points_of(sample.surface):
        raise DataError(
            f"The fit was on {surface or 'an interval'}, but the new data are on other points: "
            f"{sample.surface or 'an interval'}. Resample them to the fitted grid."
        )


def describe_points(count: int, preparation: Preparation) -> str:
    if preparation.surface is not None:
        return f"{counted(count, 'image')} on {preparation.surface}"
    return f"{counted(count, 'curve')} on [{preparation.grid[0]:g}, {preparation.grid[-1]:g}]"


class FPCA:
    """Functional principal components of a sample of curves.

    Curves with many points are smoothed one by one and decomposed by quadrature; gaps are filled by
    conditional expectation. Curves with a few points each are pooled to smooth the mean and the
    covariance, and scored by conditional expectation. The data decide the route.

    Parameters
    ----------
    curves : Curves, Series or array_like
        One curve or image a row, NaN for gaps.
    grid : array_like, optional
        The points of a plain array; by default evenly spaced on [0, 1].
    r : int or float, optional
        How many components to keep: a count, or a share of variance in (0, 1). By default all.
    smooth : "gcv", float or False
        The local linear smoother's bandwidth (its half-width, in the grid's units), chosen from the
        data by default. False leaves the curves as they are, which sparse curves do not allow. An image
        takes one for each axis; a mesh is not smoothed.

    Attributes
    ----------
    grid : ndarray, or a tuple of an image's axes
    mean : ndarray, shape (n_points,)
        An image is flattened, to the points inside its mask; so are its eigenfunctions.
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

    _shared: tuple[str, ...] = (
        "grid",
        "bandwidth",
        "mean",
        "eigenvalues",
        "eigenfunctions",
        "variance_share",
        "_preparation",
        "_model",
        "_spectrum",
    )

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
        self.route, sample, preparation = choose_route(sample)
        surface = preparation.surface
        self.grid: Any = preparation.grid if surface is None or surface.is_mesh else surface.axes
        self._chose_bandwidth, self._n_curves = isinstance(smooth, str), len(sample)

        def wanted(eigenvalues: Array) -> int:
            if r is None:
                return len(eigenvalues)
            return max(spare, count_for_share(eigenvalues, r) if is_share(r) else int(r))

        self.bandwidth = (
            None if self.route == "sparse" and self._chose_bandwidth else _bandwidth(smooth, sample, preparation)
        )
        self._preparation = replace(preparation, bandwidth=self.bandwidth)
        if self.route == "sparse":
            if smooth is False:
                raise DataError("Curves with so few points must be smoothed. Leave out smooth=False.")
            given = None if self.bandwidth is None else (self.bandwidth, self.bandwidth)
            components, (_, self.bandwidth) = decompose_sparse(sample, preparation.grid, given)
        else:
            components = decompose_dense(sample, self._preparation, wanted)
        self._model, self._spectrum = components.model, components.eigenvalues
        self._n_gapped = int(np.sum(sample.counts[0] < len(preparation.grid))) if self.route == "dense" else 0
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
        """NaN for a missing curve."""
        preparation, count = self._preparation, self.eigenfunctions.shape[1]
        scores, integrators = np.full((len(sample), count), np.nan), self.eigenfunctions * preparation.weights[:, None]
        for rows, block in sample.blocks():
            present = ~preparation.inside(block).is_missing
            block = block if present.all() else block.take(present)
            if not len(block):
                continue
            if self.route == "sparse":
                scores[rows][present] = (self._model.expected_factors(block) * np.sqrt(self._spectrum))[:, :count]
            else:
                values = preparation.smoothed(preparation.completed(block, preparation.filler(self._model)))
                scores[rows][present] = (values - self.mean) @ integrators
        return scores

    def _check_domain(self, sample: CurveSample) -> None:
        if self._preparation.surface is not None or sample.surface is not None:
            return check_surface(self._preparation.surface, sample)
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
        surface = self._preparation.surface
        if grid is not None or own_sample(curves) is not None:
            sample = as_sample(curves, grid, "curves")
        else:
            sample = on_known_points(bare_values(curves, "curves"), self.grid, surface, "curves")
        self._check_domain(sample)
        return self._scores(sample)

    def inverse_transform(self, scores: Any) -> Array:
        """The curves, on `grid`, that have these leading scores and no others."""
        scores = np.asarray(scores, dtype=float)
        return self.mean + scores @ self.eigenfunctions[:, : scores.shape[-1]].T

    def plot(self, r: int = 4, ax: Any = None) -> Any:
        """Draw the first `r` eigenfunctions with their shares of variance, and return the figure."""
        from funcsurv.curves.plots import plot_eigenfunctions, plot_eigenimages

        if self._preparation.surface is not None:
            return plot_eigenimages(self._preparation.surface, self.eigenfunctions[:, :r], self.variance_share, ax)
        return plot_eigenfunctions(self.grid, self.eigenfunctions[:, :r], self.variance_share, ax)

    def _describe(self, smoothing: bool = True) -> str:
        curves = describe_points(self._n_curves, self._preparation)
        if self.route == "sparse":
            return (
                f"{curves}, sparse: pooled mean and covariance (bandwidth {self.bandwidth:.3g}), "
                "scores by conditional expectation"
            )
        surface = self._preparation.surface
        points = (
            ""
            if surface
            else ", irregular points"
            if self.route == "irregular"
            else f", {counted(len(self.grid), 'point')}"
        )
        gaps = f", gaps filled in {self._n_gapped:,}" if self._n_gapped else ""
        if not smoothing:
            return f"{curves}{points}{gaps}"
        if self.bandwidth is None:
            return f"{curves}{points}{gaps}, not smoothed" + " (a mesh never is)" * bool(surface and surface.is_mesh)
        widths = " by ".join(
            f"{each:.3g}" if each else "none" for each in (self.bandwidth if surface else [self.bandwidth])
        )
        chosen = " by GCV" if self._chose_bandwidth else ""
        return f"{curves}{points}{gaps}, smoothed with bandwidth {widths}{chosen}"

    def __repr__(self) -> str:
        return f"<FPCA: {counted(len(self.eigenvalues), 'component')} of {self._describe()}>"
