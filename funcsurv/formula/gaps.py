"""Follow missing values through an expression as R does: ``x > 0`` passes them on, and ``x.fillna(0)`` does not."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.formula.table import is_missing

T = TypeVar("T")


class Gaps:
    """One evaluation's record of the rows in which the part being computed is unknown."""

    def __init__(self, n_rows: int) -> None:
        self.n_rows = n_rows
        self.stack = [np.zeros(n_rows, dtype=bool)]  # the unknown rows of each part under way, innermost last

    def _by_row(self, value: object) -> bool:
        """Whether it has an entry for each row."""
        if not isinstance(value, pd.Series | pd.DataFrame | np.ndarray | pd.Categorical):
            return False
        return value.shape[:1] == (self.n_rows,)

    def note(self, value: T) -> T:
        """Record where a value is missing, and pass it on."""
        if self._by_row(value):
            self.stack[-1] |= is_missing(value)
        return value

    def gapped(self, part: Callable[[], Any]) -> Any:
        """The part's value, made missing wherever something in it was: NumPy turns ``nan > 0`` into False."""
        self.stack.append(np.zeros(self.n_rows, dtype=bool))
        value = part()
        unknown = self.stack.pop()
        if not self._by_row(value) or not unknown.any():
            return value
        if value.ndim > 1:
            self.stack[-1] |= unknown
            return value
        series = pd.Series(value)
        if series.dtype.kind == "b":
            series = series.astype("boolean")
        return series.mask(unknown)

    def handled(self, value: Any) -> Any:
        """Note what is still missing, and give the rest an ordinary dtype."""
        self.note(value)
        if self._by_row(value) and value.ndim == 1:
            if isinstance(value, np.ndarray) and value.dtype == object:
                value = pd.Series(value).infer_objects().to_numpy()
            if value.dtype.kind == "b" and isinstance(value, pd.Series):
                value = value.fillna(False).astype(bool)
        return value

    def decided(self, condition: Any) -> Any:
        """A choice is unknown where its condition is. Of several conditions, one that holds settles those after it."""
        if not isinstance(condition, list | tuple):
            return self.handled(condition)
        settled = np.zeros(self.n_rows, dtype=bool)
        masks = []
        for alternative in condition:
            truth = pd.Series(alternative).astype("boolean")
            self.stack[-1] |= is_missing(truth) & ~settled
            holds = truth.fillna(False).to_numpy(dtype=bool)
            settled |= holds
            masks.append(holds)
        return masks

    def _three_valued(self, side: Any, labels: pd.Index | None) -> Any:
        return pd.Series(pd.array(side, dtype="boolean"), labels) if self._by_row(side) else side

    def logical(self, is_or: bool, left: Any, right: Any) -> Any:
        """``|`` or ``&``, in which a missing side does not matter where the other decides."""
        if any(self._by_row(side) and is_missing(side).any() for side in (left, right)):
            labels = next((side.index for side in (left, right) if isinstance(side, pd.Series)), None)
            left = self._three_valued(left, labels)
            right = self._three_valued(right, labels)
        return left | right if is_or else left & right

    @property
    def unknown(self) -> Array:
        return self.stack[0]
