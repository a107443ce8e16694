"""The interface that pandas asks of an extension array: storing and indexing curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd
from pandas.api.extensions import no_default, take
from pandas.api.indexers import check_array_indexer

from funcsurv._adapters.pandas import GroupReducingArray, is_gathering_row, is_read_only
from funcsurv._guard import with_guards
from funcsurv._typing import Array
from funcsurv.curves.column import exchange
from funcsurv.curves.column.cell import Curve, boxed, cell_of, with_labels
from funcsurv.curves.column.elementwise import spread
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError

A = TypeVar("A", bound="CurveArray")


@with_guards
class CurveArray(GroupReducingArray):
    """The base of `Curves`."""

    _shared: list[CurveSample]

    @property
    def _sample(self) -> CurveSample:
        """Held in a list that views share, so that they see an assignment."""
        return self._shared[0]

    @classmethod
    def _from_sequence(cls, scalars: Any, *, dtype: Any = None, copy: bool = False) -> Self:
        if isinstance(scalars, cls):
            return scalars.copy() if copy else scalars
        cells = list(scalars)
        if any(exchange.is_text(cell) or exchange.is_record(cell) for cell in cells):
            return cls(pd.Series(cells, dtype=object))
        if not all(isinstance(cell, Curve) or pd.isna(cell) is True for cell in cells):
            raise TypeError("A Curves column holds only curves and missing values.")
        gap = CurveSample.missing(1)
        rows = [cell._row if isinstance(cell, Curve) else gap for cell in cells]  # noqa: SLF001
        try:
            return holding(cls, CurveSample.concat(rows or [CurveSample.missing(0)]))
        except DataError:
            if not is_gathering_row():
                raise
        # A frame's columns may be on different domains, and then its row is one of objects.
        return cast(Self, np.fromiter(cells, dtype=object, count=len(cells)))

    @classmethod
    def _from_factorized(cls, values: Array, original: Self) -> Self:
        return cls._from_sequence(values)

    @classmethod
    def _concat_same_type(cls, to_concat: Sequence[Self]) -> Self:
        return holding(cls, CurveSample.concat([part._sample for part in to_concat]))  # noqa: SLF001

    @property
    def nbytes(self) -> int:
        return self._sample.values.size * self._sample.values.dtype.itemsize + self._sample.grid.nbytes

    def __len__(self) -> int:
        return len(self._sample)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            key = _row_key(key)
        if key is Ellipsis or (isinstance(key, slice) and key == slice(None)):
            return self._like(self._shared)
        if pd.api.types.is_integer(key):
            if not -len(self) <= key < len(self):
                raise IndexError(f"index {key} is out of bounds for axis 0 with size {len(self)}")
            return cell_of(self._sample.take([key]))
        taken = self._sample.take(self._checked(key))
        return self._like([taken]) if isinstance(key, slice) else holding(type(self), taken)

    def _checked(self, key: Any) -> Any:
        if not (isinstance(key, slice) or pd.api.types.is_integer(key) or pd.api.types.is_list_like(key)):
            raise IndexError(
                "only integers, slices (`:`), ellipsis (`...`), numpy.newaxis (`None`) and integer or boolean "
                "arrays are valid indices"
            )
        return check_array_indexer(self, key)

    def _like(self, shared: list[CurveSample]) -> Self:
        view = type(self).__new__(type(self))
        view.__dict__.update(self.__dict__, _shared=shared)
        return view

    def __setitem__(self, key: Any, value: Any) -> None:
        if is_read_only(self):
            raise ValueError("Cannot modify read-only array")
        if isinstance(key, tuple):
            key = _row_key(key)
        elif key is Ellipsis:
            key = slice(None)
        new = self._from_sequence(value if pd.api.types.is_list_like(value) else [value])
        rows = np.arange(len(self))
        rows[self._checked(key)] = len(self) + np.arange(len(new)).squeeze()
        # Curves that are overwritten have no say in the grid or the mask.
        kept = rows < len(self)
        old = self._sample.take(kept)
        order = np.where(kept, np.cumsum(kept) - 1, rows - len(self) + len(old))
        self._shared[0] = CurveSample.concat([old, new._sample]).take(order)  # noqa: SLF001

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._shared = [with_labels(state["_sample"])]

    def __getstate__(self) -> dict[str, Any]:
        return {"_sample": self._sample}

    def __arrow_array__(self, type: Any = None) -> Any:
        return exchange.to_arrow(self._sample)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        """As pandas has it; ``astype(str)`` gives the text that `from_text` reads."""
        if str(dtype) == "null[pyarrow]" and self.isna().all():  # what convert_dtypes asks of an empty column
            return self.copy()
        return super().astype(dtype, copy)

    def _formatter(self, boxed: bool = False) -> Callable[[Any], str]:
        return repr

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, pd.Series | pd.DataFrame | pd.Index):
            return NotImplemented
        if pd.api.types.is_scalar(other):
            return np.zeros(len(self), dtype=bool)
        if isinstance(other, list | tuple):
            other = np.fromiter(other, dtype=object, count=len(other))
        # NumPy 1.26 warns when it compares the NaN that stands for a missing curve.
        with np.errstate(invalid="ignore"):
            return np.asarray(self) == (np.asarray(other) if isinstance(other, CurveArray) else boxed(other))

    def equals(self, other: object) -> bool:
        """Whether another column holds the same curves. That of a copy is known without comparing them."""
        if isinstance(other, CurveArray) and type(other) is type(self) and other._sample is self._sample:  # noqa: SLF001
            return True
        return bool(super().equals(other))

    def __ne__(self, other: Any) -> Any:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else ~equal

    def to_numpy(self, dtype: Any = None, copy: bool = False, na_value: Any = no_default) -> Array:
        """The cells, as a new array of objects; `values` has the numbers."""
        return np.asarray(super().to_numpy(dtype, copy=True, na_value=na_value))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("Curves cannot be given as an array of cells without a copy.")
        return np.fromiter(self, dtype=object, count=len(self))

    def isna(self) -> Array:
        """Whether each curve is wholly missing. One that only has gaps is not."""
        return self._sample.is_missing

    def copy(self) -> Self:
        """A column that is not changed by assignment to this one."""
        # Assignment replaces the sample and never writes into it, so copies can share one.
        return holding(type(self), self._sample)

    def take(self, indices: Any, *, allow_fill: bool = False, fill_value: Any = None) -> Self:
        """The curves at these positions. With `allow_fill`, -1 gives `fill_value`, by default a missing curve."""
        rows = take(np.arange(len(self)), indices, allow_fill=allow_fill, fill_value=-1)
        if isinstance(fill_value, Curve) and (rows < 0).any():
            return self._concat_same_type([self, self._from_sequence([fill_value])])[rows]
        return holding(type(self), spread(self._sample, rows))


def holding(kind: type[A], sample: CurveSample) -> A:
    """A column of this class that holds a sample, without the checks of its constructor."""
    curves = kind.__new__(kind)
    curves.__setstate__({"_sample": sample})
    return curves


def _row_key(key: tuple[Any, ...]) -> Any:
    """The rows in an index of several parts, which may not select points."""
    rows, *rest = [part for part in key if part is not Ellipsis] or [slice(None)]
    if not all(isinstance(part, slice) and part == slice(None) for part in rest):
        raise IndexError(
            "A Curves column is indexed by row alone. For some of the points, use its values and its grid: "
            "Curves(curves.values[:, :7], curves.grid[:7])."
        )
    return rows
