"""Follow missing values through an expression as R does: ``x > 0`` passes them on, and ``x.fillna(0)`` does not."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.formula.table import is_missing


class Gaps:
    """One evaluation's record of the rows in which the part being computed is unknown."""

    def __init__(self, n_rows: int) -> None:
        self.n_rows, self.stack = n_rows, [np.zeros(n_rows, dtype=bool)]

    def _by_row(self, value: Any) -> bool:
        return isinstance(value, pd.Series | pd.DataFrame | np.ndarray | pd.Categorical) and value.shape[:1] == (
            self.n_rows,
        )

    def note(self, value: Any) -> Any:
        if self._by_row(value):
            self.stack[-1] |= is_missing(value)
        return value

    def gapped(self, part: Callable[[], Any]) -> Any:
        """The part's value, made missing wherever something in it was: NumPy turns ``nan > 0`` into False."""
        self.stack.append(np.zeros(self.n_rows, dtype=bool))
        value, unknown = part(), self.stack.pop()
        if not self._by_row(value) or not unknown.any():
            return value
        if value.ndim > 1:
            self.stack[-1] |= unknown
            return value
        series = pd.Series(value)
        return (series.astype("boolean") if series.dtype.kind == "b" else series).mask(unknown)

    def handled(self, value: Any) -> Any:
        """Note what is still missing, and give the rest an ordinary dtype."""
        if self._by_row(self.note(value)) and value.ndim == 1:
            if isinstance(value, np.ndarray) and value.dtype == object:
                value = pd.Series(value).infer_objects().to_numpy()
            if value.dtype.kind == "b" and isinstance(value, pd.Series):
                value = value.fillna(False).astype(bool)
        return value

    def decided(self, condition: Any) -> Any:
        """A choice is unknown where its condition is. Of several conditions, one that holds settles those after it."""
        if not isinstance(condition, list | tuple):
            return self.handled(condition)
        known = [pd.Series(each).astype("boolean") for each in condition]
        settled = np.zeros(self.n_rows, dtype=bool)
        for each in known:
            self.stack[-1] |= is_missing(each) & ~settled
            settled |= each.fillna(False).to_numpy(dtype=bool)
        return [each.fillna(False).to_numpy(dtype=bool) for each in known]

    def logical(self, is_or: bool, left: Any, right: Any) -> Any:
        """Three-valued: a missing side does not matter where the other decides."""
        if any(self._by_row(each) and is_missing(each).any() for each in (left, right)):
            labels = next((each.index for each in (left, right) if isinstance(each, pd.Series)), None)
            left, right = (
                pd.Series(pd.array(each, dtype="boolean"), labels) if self._by_row(each) else each
                for each in (left, right)
            )
        return left | right if is_or else left & right

    @property
    def unknown(self) -> Array:
        return self.stack[0]
