"""Python's operators and NumPy's ufuncs, for a column of curves and for its cells."""

from collections.abc import Callable
from typing import Any

import numpy as np

from funcsurv._guard import guarded, with_guards
from funcsurv.curves.column.elementwise import Output, Rounded

_BITWISE = (
    "Curves do not take &, | or ~, which Series.clip also uses. To clip, use series.curves.clip(lower, upper). "
    "To combine comparisons, use np.logical_and, np.logical_or or np.logical_not."
)
_GAPS = "To find the gaps, use np.isnan(series.curves.to_numpy()); to find missing curves, use series.isna()."
_REFUSED = {np.bitwise_and: _BITWISE, np.bitwise_or: _BITWISE, np.invert: _BITWISE, np.isnan: _GAPS, np.isfinite: _GAPS}


def _operator(ufunc: np.ufunc) -> Callable[..., Any]:
    def method(self: "Operators", *other: Any) -> Any:
        return Operators.__array_ufunc__(self, ufunc, "__call__", self, *other)

    return method


def _pair(ufunc: np.ufunc) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The methods of a binary operator, with the curves on its left and on its right."""

    def reflected(self: "Operators", other: Any) -> Any:
        return Operators.__array_ufunc__(self, ufunc, "__call__", other, self)

    return _operator(ufunc), reflected


def _refuse_out(out: Any) -> None:
    if out is not None:
        raise TypeError("Curves cannot be written into an array. Leave out the argument out.")


@with_guards
class Operators:
    """Sends every operator but ``==`` and ``!=``, which compare whole curves, to `_apply`."""

    def _apply(self, function: Callable[..., Any], *inputs: Any) -> Any:
        raise NotImplementedError

    @guarded
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc in _REFUSED:
            raise TypeError(_REFUSED[ufunc])
        if method != "__call__" or ufunc.signature or options:
            raise TypeError(
                f"Curves take np.{ufunc.__name__} only point by point, and without options such as out or where. "
                "For anything else, use the numbers in series.curves.to_numpy()."
            )
        if ufunc.nout == 1:
            return self._apply(ufunc, *inputs)
        results = tuple(self._apply(Output(ufunc, index), *inputs) for index in range(ufunc.nout))
        return NotImplemented if results[0] is NotImplemented else results

    def clip(self: Any, lower: Any = None, upper: Any = None, out: None = None) -> Any:
        """Bound the values, as ``np.clip`` does.

        Parameters
        ----------
        lower, upper : float, array_like or curves, optional
            Whatever arithmetic takes. Where a bound is missing, the result is a gap.
        out : None
            NumPy passes it. Curves cannot be written into an array.

        Returns
        -------
        Curves or Curve
            The same curves, with each value moved inside the bounds.
        """
        _refuse_out(out)
        raised = self if lower is None else np.maximum(self, lower)
        return np.positive(raised) if upper is None else np.minimum(raised, upper)

    def round(self, decimals: int = 0, out: None = None) -> Any:
        """Round the values, as ``np.round`` does.

        Parameters
        ----------
        decimals : int
            How many decimal places to keep.
        out : None
            NumPy passes it. Curves cannot be written into an array.

        Returns
        -------
        Curves or Curve
            The same curves, rounded.
        """
        _refuse_out(out)
        return self._apply(Rounded(decimals), self)

    __add__, __radd__ = _pair(np.add)
    __sub__, __rsub__ = _pair(np.subtract)
    __mul__, __rmul__ = _pair(np.multiply)
    __truediv__, __rtruediv__ = _pair(np.divide)
    __floordiv__, __rfloordiv__ = _pair(np.floor_divide)
    __mod__, __rmod__ = _pair(np.remainder)
    __divmod__, __rdivmod__ = _pair(np.divmod)
    __pow__, __rpow__ = _pair(np.power)
    __and__, __rand__ = _pair(np.bitwise_and)
    __or__, __ror__ = _pair(np.bitwise_or)
    __lt__, __gt__ = _pair(np.less)
    __le__, __ge__ = _pair(np.less_equal)
    __neg__, __pos__, __abs__ = _operator(np.negative), _operator(np.positive), _operator(np.absolute)
