"""Functional principal component analysis, as the user sees it."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from funcsurv._frames import as_pandas
from funcsurv._guard import with_guards
from funcsurv._messages import counted, is_count, is_share
from funcsurv._typing import Array
from funcsurv.curves._typing import CurvesLike, GridLike, Smooth
from funcsurv.curves.column.array import as_sample, bare_values, own_sample
from funcsurv.curves.fpca.decomposition import Decomposition, decompose
from funcsurv.curves.labels import Labels
from funcsurv.curves.parsing.grids import labelled_points
from funcsurv.curves.parsing.validation import on_known_points
from funcsurv.exceptions import FuncsurvError
from funcsurv.plotting.axes import Panels
from funcsurv.plotting.styling import styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_guards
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
        The points of a plain array, by default evenly spaced on [0, 1]; or points in place of a column's own.
    r : int or float, optional
        How many components to keep: a count, or a share of variance in (0, 1). By default all.
    smooth : "gcv", float or False
        The local linear smoother's bandwidth (its half-width, in the grid's units), chosen from the
        data by default. False leaves the curves as they are, which sparse curves do not allow. An image
        takes one for each axis. A mesh with triangles is smoothed along its surface, with a bandwidth in its
        vertices' units: a value spreads over a root mean square distance of twice the bandwidth.

    Attributes
    ----------
    grid : ndarray, or a tuple of an image's axes
        The points of the mean and the eigenfunctions.
    mean : ndarray, shape (n_points,)
        An image is flattened, to the points inside its mask; so are its eigenfunctions.
    eigenvalues, variance_share : ndarray, shape (r,)
        The variance of each component (divisor n), and its share of the total.
    eigenfunctions : ndarray, shape (n_points, r)
        Of unit L2 norm, with the largest absolute value positive.
    scores : ndarray, shape (n_curves, r)
        Each curve's coordinates on the eigenfunctions.
    route : {"dense", "irregular", "sparse"}
        "dense" for many points on a shared grid, "irregular" for many that differ by curve, and "sparse" for few.
    bandwidth : float or None
        For sparse curves, that of the covariance.
    rank : int
        How many components the curves have.

    See Also
    --------
    MultilevelFPCA : For several curves of each subject.

    Examples
    --------
    >>> import funcsurv as fs
    >>> spectra = fs.datasets.load_gasoline()["nir"]
    >>> fpca = fs.FPCA(spectra, r=3, smooth=False)
    >>> fpca.variance_share.round(2)
    array([0.73, 0.11, 0.07])
    >>> fpca.transform(spectra[:5]).shape
    (5, 3)
    """

    _labels = Labels()
    _given_grid: GridLike | None = None  # of a plain array, whose columns need not be in increasing order

    def __init__(
        self, curves: CurvesLike, grid: GridLike | None = None, *, r: float | None = None, smooth: Smooth = "gcv"
    ) -> None:
        if not (r is None or is_count(r) or is_share(r)):
            raise FuncsurvError(f"r must be a count or a share of variance between 0 and 1; got {r!r}.")
        sample = as_sample(curves, grid, "curves")
        decomposition = decompose(sample, smooth, r, whole=True)
        count = decomposition.rank if r is None else decomposition.count(r)
        self._show(decomposition.leading(count), sample.labels)
        if grid is not None and own_sample(curves) is None:
            self._given_grid = copy.deepcopy(grid)

    def _show(self, decomposition: Decomposition, labels: Labels) -> None:
        """Set the public attributes from a decomposition."""
        self._found = decomposition
        self._labels = labels
        self.route = decomposition.route
        self.grid = decomposition.grid
        self.bandwidth = decomposition.bandwidth
        self.rank = decomposition.rank
        self.mean = decomposition.model.mean
        self.eigenfunctions = decomposition.eigenfunctions
        self.eigenvalues = decomposition.eigenvalues
        self.variance_share = decomposition.variance_share

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_found" in state:
            self.__dict__.update(state)
            return
        # The first release kept the parts of the decomposition as attributes of its own.
        decomposition = Decomposition(
            route=state["route"],
            preparation=state["_preparation"],
            model=state["_model"],
            spectrum=state["_spectrum"],
            eigenfunctions=state["eigenfunctions"],
            bandwidth=state["bandwidth"],
            chose_bandwidth=state["_chose_bandwidth"],
            n_curves=state["_n_curves"],
            n_gapped=state["_n_gapped"],
            known_scores=state["scores"],
        )
        self._show(decomposition, Labels())

    @property
    def scores(self) -> Array:
        """The scores of the fitted curves."""
        return self._found.scores

    def transform(self, curves: CurvesLike, grid: GridLike | None = None) -> Array:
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
        curves = as_pandas(curves)
        if grid is not None or own_sample(curves) is not None:
            return self._found.transform(as_sample(curves, grid, "curves"))
        surface = self._found.preparation.surface
        grid = labelled_points(curves, self.grid)
        if self._given_grid is not None and grid is self.grid:
            surface, grid = None, self._given_grid
        return self._found.transform(on_known_points(bare_values(curves, "curves"), grid, surface, "curves"))

    def inverse_transform(self, scores: ArrayLike) -> Array:
        """Rebuild the curves that have these leading scores and no others.

        Parameters
        ----------
        scores : array_like, shape (n_curves, k)
            On the first k components, where k is at most the number kept.

        Returns
        -------
        ndarray, shape (n_curves, n_points)
            The curves on `grid`. An image is flattened, as `mean` is.
        """
        return self._found.curves_of(np.asarray(scores, dtype=float))

    @styled
    def plot(self, r: int = 4, ax: Panels | None = None) -> Figure:
        """Draw the leading eigenfunctions, with their shares of variance.

        Parameters
        ----------
        r : int
            The most eigenfunctions to draw.
        ax : Axes, or one for each eigenfunction of images, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        from funcsurv.curves.display.functions import plot_eigenfunctions, plot_eigenimages

        surface = self._found.preparation.surface
        if surface is not None:
            return plot_eigenimages(surface, self.eigenfunctions[:, :r], self.variance_share, self.mean, ax)
        return plot_eigenfunctions(self.grid, self.eigenfunctions[:, :r], self.variance_share, ax, self._labels.axis)

    def __repr__(self) -> str:
        return f"<FPCA: {counted(len(self.eigenvalues), 'component')} of {self._found.describe()}>"


def as_fpca(found: Decomposition, labels: Labels) -> FPCA:
    """The public face of a decomposition that a model has already made."""
    fpca = FPCA.__new__(FPCA)
    fpca._show(found, labels)  # noqa: SLF001
    return fpca
