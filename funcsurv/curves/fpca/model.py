"""Functional principal component analysis, as the user sees it."""

import copy
from typing import Any

import numpy as np

from funcsurv._frames import as_pandas
from funcsurv._messages import counted, is_count, is_share
from funcsurv._typing import Array
from funcsurv.curves.column.array import as_sample, bare_values, own_sample
from funcsurv.curves.fpca.decomposition import Decomposition, decompose
from funcsurv.curves.labels import Labels
from funcsurv.curves.parsing.grids import labelled_points
from funcsurv.curves.parsing.validation import on_known_points
from funcsurv.exceptions import FuncsurvError
from funcsurv.plotting.styling import styled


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

    _labels = Labels()
    _given_grid: Any = None  # of a plain array, whose columns need not be in increasing order

    def __init__(self, curves: Any, grid: Any = None, *, r: float | None = None, smooth: Any = "gcv") -> None:
        if not (r is None or is_count(r) or is_share(r)):
            raise FuncsurvError(f"r must be a count or a share of variance between 0 and 1; got {r!r}.")
        found = decompose(sample := as_sample(curves, grid, "curves"), smooth, r, whole=True)
        self._show(found.leading(found.rank if r is None else found.count(r)), sample.labels)
        if grid is not None and own_sample(curves) is None:
            self._given_grid = copy.deepcopy(grid)

    def _show(self, found: Decomposition, labels: Labels) -> None:
        self._found, self._labels = found, labels
        self.route, self.grid, self.bandwidth, self.rank = found.route, found.grid, found.bandwidth, found.rank
        self.mean, self.eigenfunctions = found.model.mean, found.eigenfunctions
        self.eigenvalues, self.variance_share = found.eigenvalues, found.variance_share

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
        curves = as_pandas(curves)
        if grid is not None or own_sample(curves) is not None:
            return self._found.transform(as_sample(curves, grid, "curves"))
        surface, grid = self._found.preparation.surface, labelled_points(curves, self.grid)
        if self._given_grid is not None and grid is self.grid:
            surface, grid = None, self._given_grid
        return self._found.transform(on_known_points(bare_values(curves, "curves"), grid, surface, "curves"))

    def inverse_transform(self, scores: Any) -> Array:
        """The curves, on `grid`, that have these leading scores and no others."""
        return self._found.curves_of(np.asarray(scores, dtype=float))

    @styled
    def plot(self, r: int = 4, ax: Any = None) -> Any:
        """Draw the first `r` eigenfunctions with their shares of variance, and return the figure."""
        from funcsurv.curves.display.functions import plot_eigenfunctions, plot_eigenimages

        if (surface := self._found.preparation.surface) is not None:
            return plot_eigenimages(surface, self.eigenfunctions[:, :r], self.variance_share, ax)
        return plot_eigenfunctions(self.grid, self.eigenfunctions[:, :r], self.variance_share, ax, self._labels.axis)

    def __repr__(self) -> str:
        return f"<FPCA: {counted(len(self.eigenvalues), 'component')} of {self._found.describe()}>"


def as_fpca(found: Decomposition, labels: Labels) -> FPCA:
    fpca = FPCA.__new__(FPCA)
    fpca._show(found, labels)  # noqa: SLF001
    return fpca
