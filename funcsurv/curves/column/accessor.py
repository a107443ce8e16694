"""``series.curves``: what a Series of curves can do beyond arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._guard import with_guards
from funcsurv._messages import rows_named
from funcsurv._typing import Array
from funcsurv.curves._typing import GridLike, Groups, Points
from funcsurv.curves.column import domain, tables
from funcsurv.curves.column.array import Curves, as_sample, column_of, one_a_row
from funcsurv.curves.column.cell import Curve
from funcsurv.curves.column.quantiles import quantile_functions
from funcsurv.curves.parsing.grids import points_of
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError
from funcsurv.plotting.axes import MAX_CURVES, Panels
from funcsurv.plotting.styling import styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@pd.api.extensions.register_series_accessor("curves")
@with_guards
class CurvesAccessor:
    """The methods of a Series of `Curves`, reached as ``series.curves``. Results keep the Series' index and name.

    Parameters
    ----------
    series : Series of curves
        pandas passes it; there is no need to call this class.

    Examples
    --------
    >>> import pandas as pd
    >>> import funcsurv as fs
    >>> W = pd.Series(fs.Curves([[1.0, 2.0, 4.0], [0.0, 1.0, 1.0]], grid=[0, 6, 12]))
    >>> W.curves.window(0, 6).curves.integral().tolist()
    [9.0, 3.0]
    """

    def __init__(self, series: pd.Series) -> None:
        if not isinstance(series.array, Curves):
            raise AttributeError(
                f"Only a Series of curves has .curves, and this one holds {series.dtype}. "
                "Make one with funcsurv.Curves."
            )
        self._series = series

    @property
    def _sample(self) -> CurveSample:
        return as_sample(self._series, None, "The column")

    def _like(self, curves: Curves | CurveSample) -> pd.Series:
        column = curves if isinstance(curves, Curves) else column_of(curves)
        return pd.Series(column, self._series.index, name=self._series.name)

    def _aligned(self, by: Any, what: str = "by") -> pd.Series:
        """A value for each row: a Series by label, an index level by name, and anything else by position."""
        index = self._series.index
        if isinstance(by, str) and by in index.names:
            by = index.get_level_values(by)
        elif isinstance(by, pd.Series) and not by.index.equals(index):
            if by.index.has_duplicates:
                raise DataError(f"{what} has repeated labels, and not the curves' own. Take it from the curves' frame.")
            absent = ~index.isin(by.index)
            if absent.any():
                raise DataError(f"{what} has no entry for {rows_named(index[absent])}. Take it from the curves' frame.")
            by = by.reindex(index)
        return one_a_row(by, len(index)).set_axis(index)

    @property
    def grid(self) -> Points:
        """The points of the columns of `to_numpy`: for ragged curves, every distinct point; for images, the axes."""
        sample = self._sample
        if sample.surface is None or sample.surface.is_mesh:
            return np.array(sample.grid if sample.shares_grid else points_of(sample))
        return tuple(map(np.array, sample.surface.axes))

    def to_numpy(self) -> Array:
        """The values, as a new array in memory.

        Returns
        -------
        ndarray, shape (n_curves, n_points), or with an image's axes after the first
            NaN marks a gap, or a point outside the mask.
        """
        sample = self._sample
        values = tables.wide(sample)
        return values if sample.surface is None else values.reshape(len(values), *sample.surface.shape)

    def to_frame(self) -> pd.DataFrame:
        """The values, with a row for each curve and a column for each point.

        Returns
        -------
        DataFrame
            Its columns are labelled by the points, with a level for each axis of an image.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcsurv as fs
        >>> W = pd.Series(fs.Curves([[1.0, 2.0, 4.0], [0.0, 1.0, 1.0]], grid=[0, 6, 12]))
        >>> W.curves.to_frame().loc[0, 12.0].item()
        4.0
        """
        sample = self._sample
        return pd.DataFrame(tables.wide(sample), self._series.index, tables.point_index(sample), copy=False)

    def to_long(self) -> pd.DataFrame:
        """The observations, one a row, as `Curves.from_long` takes them. Gaps are left out.

        Returns
        -------
        DataFrame
            The columns are the index, the point and the value. They are named after the index, the axis and the
            Series, or else ``row``, ``s`` and ``value``.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcsurv as fs
        >>> W = pd.Series(fs.Curves([[1.0, 2.0, 4.0], [0.0, 1.0, 1.0]], grid=[0, 6, 12]))
        >>> W.curves.to_long().head(2)
           row    s  value
        0    0  0.0    1.0
        1    0  6.0    2.0
        """
        return tables.long(self._sample, self._series.index, self._series.name)

    def window(self, lo: float | Sequence[float], hi: float | Sequence[float]) -> pd.Series:
        """Keep the points from `lo` to `hi`, inclusive. Nothing is interpolated.

        Parameters
        ----------
        lo, hi : float, or for images a tuple with one for each axis
            On a time of day, ``window(22, 6)`` wraps past midnight: each curve's own hours 0 to 6 follow its
            evening, as 24 to 30.

        Returns
        -------
        Series of curves
            The same rows, on the points that are kept.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcsurv as fs
        >>> W = pd.Series(fs.Curves([[1.0, 2.0, 4.0], [0.0, 1.0, 1.0]], grid=[0, 6, 12]))
        >>> W.curves.window(6, 12).curves.grid
        array([ 6., 12.])
        """
        return self._like(domain.window(self._sample, lo, hi))

    def integral(self, *, partial: bool = False) -> pd.Series:
        """Integrate each curve over its grid, by the trapezoid rule.

        A gap is never taken as zero. One between two observations is bridged by a straight line. A curve with a gap
        at an end of the grid, or with fewer than two observations, gives NaN. A ragged curve has a grid of its own,
        and so its own range. An image or a mesh is integrated over its mask, less the points that no row has, and
        gives NaN if it has a gap there.

        Parameters
        ----------
        partial : bool
            Integrate every curve from its first observation to its last, even if those are not the grid's ends.

        Returns
        -------
        Series of float
            In the units of the values times those of the grid.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcsurv as fs
        >>> W = pd.Series(fs.Curves([[1.0, 2.0, 4.0], [0.0, 1.0, 1.0]], grid=[0, 6, 12]))
        >>> W.curves.integral().tolist()
        [27.0, 9.0]
        """
        return pd.Series(domain.integrals(self._sample, partial), self._series.index, name=self._series.name)

    def resample(self, grid: GridLike, *, max_gap: float | None = None) -> pd.Series:
        """Put the curves on a new grid, by linear interpolation between each one's observations.

        Nothing is extrapolated: a curve has gaps before its first observation and after its last, and a grid that
        goes beyond all the curves' points is refused. An image's gaps are not filled.

        Parameters
        ----------
        grid : array_like, or a tuple of them for images
            The new points.
        max_gap : float, optional
            Leave a gap between observations that are further apart than this. By default every gap is bridged.

        Returns
        -------
        Series of curves
            The same rows, on `grid`.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcsurv as fs
        >>> W = pd.Series(fs.Curves([[1.0, 2.0, 4.0], [0.0, 1.0, 1.0]], grid=[0, 6, 12]))
        >>> W.curves.resample([3, 9]).curves.to_numpy()
        array([[1.5, 3. ],
               [0.5, 1. ]])
        """
        return self._like(domain.resampled(self._sample, grid, max_gap))

    def quantiles(
        self, levels: ArrayLike | None = None, *, by: Groups | str | list[pd.Series] | None = None
    ) -> pd.Series:
        """Turn each row's readings into a quantile function, as ``np.nanquantile`` would.

        Each reading counts once, whatever the spacing of the points or the areas of a mesh.

        Parameters
        ----------
        levels : array_like, optional
            Numbers from 0 to 1, which become the grid. By default 0.01, 0.02, ..., 0.99.
        by : Series, array_like or name of an index level, or a list of Series, optional
            Pool the readings of each group's rows, such as a person's days. Rows without a group are left out.

        Returns
        -------
        Series of curves
            With `by`, it has a row for each group that occurs, in sorted order.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcsurv as fs
        >>> W = pd.Series(fs.Curves([[1.0, 2.0, 4.0], [0.0, 1.0, 1.0]], grid=[0, 6, 12]))
        >>> W.curves.quantiles([0, 0.5, 1], by=[1, 1]).curves.to_numpy()
        array([[0., 1., 4.]])
        """
        if by is None:
            codes, index = np.arange(len(self._series)), self._series.index
        else:
            codes, index = self._groups(by)
        functions = quantile_functions(self._sample, levels, codes, len(index))
        return pd.Series(column_of(functions), index, name=self._series.name)

    def _groups(self, by: Any) -> tuple[Array, pd.Index]:
        """Each row's place among the groups, or -1 for none, and the groups in sorted order."""
        is_several = isinstance(by, list) and len(by) > 0 and all(isinstance(key, pd.Series) for key in by)
        keys = by if is_several else [by]
        aligned = [self._aligned(key).reset_index(drop=True) for key in keys]
        groups = pd.Series(np.arange(len(self._series))).groupby(aligned, observed=True)
        return groups.ngroup().fillna(-1).to_numpy(dtype=int), groups.size().index

    def clip(self, lower: ArrayLike | Curve | None = None, upper: ArrayLike | Curve | None = None) -> pd.Series:
        """Bound the values. ``Series.clip`` cannot do so for curves.

        Parameters
        ----------
        lower, upper : float, Series, array_like or curve, optional
            Whatever arithmetic takes. Where a bound is missing, the result is a gap.

        Returns
        -------
        Series of curves
            The same rows, with each value moved inside the bounds.

        Examples
        --------
        >>> import pandas as pd
        >>> import funcsurv as fs
        >>> W = pd.Series(fs.Curves([[1.0, 2.0, 4.0], [0.0, 1.0, 1.0]], grid=[0, 6, 12]))
        >>> W.curves.clip(upper=1.5)[0].values
        array([1. , 1.5, 1.5])
        """
        bounds = []
        for bound in (lower, upper):
            if isinstance(bound, pd.Series):
                bound = self._aligned(bound, "The bound").array
            bounds.append(bound)
        return self._like(self._series.array.clip(*bounds))

    def round(self, decimals: int = 0) -> pd.Series:
        """Round the values. ``Series.round`` leaves curves as they are.

        Parameters
        ----------
        decimals : int
            As for ``np.round``.

        Returns
        -------
        Series of curves
            The same rows, rounded.
        """
        return self._like(self._series.array.round(decimals))

    @styled
    def plot(
        self,
        by: Groups | str | None = None,
        ax: Panels | None = None,
        *,
        max_curves: int = MAX_CURVES,
        kind: str | None = None,
        alpha: float = 0.05,
    ) -> Figure:
        """Draw the curves, or the mean of each group with a band.

        Parameters
        ----------
        by : Series, array_like or name of an index level, optional
            Each row's group. A Series is aligned by label.
        ax : Axes, optional
            Where to draw.
        max_curves : int
            The most curves to draw, evenly spread over the rows: by default 50 lines, or 1,000 rows of a heat map.
        kind : {"lines", "bands", "means", "heatmap"}, optional
            By default it is chosen to suit the curves.
        alpha : float
            The bands of the groups' means have level ``1 - alpha``.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        from funcsurv.curves.display.samples import plot_curves

        name = None if self._series.name is None else str(self._series.name)
        groups = None if by is None else self._aligned(by)
        return plot_curves(self._sample, ax, max_curves, name, by=groups, kind=kind, alpha=alpha)
