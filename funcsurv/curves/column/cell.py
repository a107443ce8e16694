"""One cell of a column of curves."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.column import exchange
from funcsurv.curves.column.elementwise import EveryRow, pointwise
from funcsurv.curves.column.operators import Operators
from funcsurv.curves.labels import Labels
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError
from funcsurv.plotting.axes import Panels
from funcsurv.plotting.styling import styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Curve(Operators):
    """One cell of a `Curves` column. Its ``repr`` is short; its ``str``, which ``to_csv`` writes, is complete.

    It takes the arithmetic and the ufuncs of its column.

    Attributes
    ----------
    values, grid : ndarray
        The observed values and their points.
    """

    def __init__(self, row: CurveSample) -> None:
        self._row = row
        if row.surface is None:
            _, self.grid, self.values = row.long()
        else:
            self.grid, self.values = row.grid, np.asarray(row.values).reshape(row.surface.shape)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _row=with_labels(state["_row"]))

    def to_numpy(self) -> Array:
        """The numbers on the column's grid, with NaN for a gap.

        Returns
        -------
        ndarray, shape (n_points,), or that of an image
            Where each curve has points of its own, only its observed values.
        """
        row = self._row
        if row.surface is not None:
            return np.where(row.surface.mask.reshape(row.surface.shape), self.values, np.nan)
        return np.array(row.values, dtype=float)[0] if row.shares_grid else self.values

    def __bool__(self) -> bool:
        # Otherwise np.where(W > 3, ...) and sorting would take every comparison as true.
        if np.isin(self.values[~np.isnan(self.values)], (0, 1)).all():
            raise TypeError(
                "A comparison of curves is neither true nor false, and curves have no order. To choose point by "
                "point, multiply, as in W * (W > 3), or use np.maximum and np.minimum."
            )
        return True

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__":
            plain = [operand.to_numpy() if isinstance(operand, Curve) else operand for operand in inputs]
            return getattr(ufunc, method)(*plain, **options)
        if ufunc in (np.equal, np.not_equal):
            return ufunc(*map(boxed, inputs), **options)
        # A Series leaves a ufunc to any operand that it does not know.
        series = next((operand for operand in inputs if isinstance(operand, pd.Series)), None)
        if series is not None:
            unwrapped = [operand.array if operand is series else operand for operand in inputs]
            result = ufunc(*unwrapped, **options)
            return pd.Series(result, series.index, name=series.name)
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def _apply(self, function: Callable[..., Array], *inputs: Any) -> Any:
        others = [operand for operand in inputs if not isinstance(operand, Curve)]
        if any(isinstance(operand, Operators | pd.Series | pd.DataFrame) for operand in others):
            return NotImplemented
        if any(np.ndim(operand) == 1 for operand in others):
            raise DataError(
                "A single curve combines with a number or with other curves, not with a 1-D array. "
                "For one number a point, use the curve's values, or make a curve with Curves([numbers], grid)[0]."
            )
        return cell_of(pointwise(function, [operand_of(operand) for operand in inputs], 1))

    @styled
    def plot(self, ax: Panels | None = None) -> Figure:
        """Draw the curve.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        from funcsurv.curves.display.samples import plot_curves

        return plot_curves(self._row, ax, 1)

    def _key(self) -> tuple[bytes, ...]:
        surface = self._row.surface
        where = [self.grid] if surface is None else [*surface.axes, surface.mask, surface.weights]
        # Equal numbers can differ in their bytes: by precision, and in the sign of a zero or of a NaN.
        values = np.where(np.isnan(self.values), np.nan, self.values.astype(float) + 0.0)
        return tuple(part.tobytes() for part in (values, *where))

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Curve) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __str__(self) -> str:
        return exchange.to_text(self._row)

    def __repr__(self) -> str:
        if self._row.surface is not None:
            return f"image({self._row.surface})"
        return f"curve({len(self.grid)} points, {self.grid[0]:.4g} to {self.grid[-1]:.4g})"


def cell_of(row: CurveSample) -> Any:
    """The curve in a sample of one row, or NaN if it is missing."""
    return np.nan if row.is_missing[0] else Curve(row)


def operand_of(value: Any) -> Any:
    """A cell as `pointwise` takes it; anything else as it is."""
    return EveryRow(value._row) if isinstance(value, Curve) else value  # noqa: SLF001


def boxed(value: Any) -> Any:
    """A cell as one object to NumPy, so that a ufunc does not turn back to it; anything else as it is."""
    return np.fromiter([value], dtype=object).reshape(()) if isinstance(value, Curve) else value


def with_labels(sample: CurveSample) -> CurveSample:
    """An unpickled sample, which may be from a release without labels."""
    vars(sample).setdefault("labels", Labels())
    return sample
