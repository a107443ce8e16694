"""A design matrix whose entries depend on follow-up time, and are computed only when they are asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn, cast

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError

# From rows, the times at which histories are read, and the times at which effects are taken, to the columns there.
ColumnsAt = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class TimedColumns:
    """Stands in for an array of rows by columns in ``exog[:, columns]``, ``exog - array`` and ``np.hstack``.

    So the code that assembles null models serves both kinds of design. Any other use by NumPy is refused.
    """

    at: ColumnsAt
    shape: tuple[int, int]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: tuple[slice, Array | slice]) -> Array:
        columns = np.arange(self.shape[1])[key[1]]
        return timed(lambda *pairs: self.at(*pairs).take(columns, axis=1), len(self), len(columns))

    def __sub__(self, constant: Array) -> Array:
        return timed(lambda rows, *times: self.at(rows, *times) - constant[rows], *self.shape)

    def __array__(self, *args: object, **kwargs: object) -> NoReturn:
        raise UndefinedError(
            "This result needs columns that are constant over follow-up. Use a model without terms that change "
            "with time, or a landmark model."
        )

    def __array_function__(self, function: object, types: object, args: tuple[Sequence[Array]], _: object) -> Array:
        if function is not np.hstack:
            self.__array__()
        parts = args[0]
        width = sum(part.shape[1] for part in parts)
        return timed(lambda *pairs: np.hstack([columns_at(part, *pairs) for part in parts]), len(self), width)


def timed(at: ColumnsAt, n_rows: int, width: int) -> Array:
    """Timed columns, under the type of the array that they stand in for."""
    return cast(Array, TimedColumns(at, (n_rows, width)))


def is_timed(columns: object) -> bool:
    return isinstance(columns, TimedColumns)


def columns_at(columns: Array | TimedColumns, rows: Array, times: Array, period_times: Array) -> Array:
    """Timed or constant columns, for pairs of a row and a time."""
    if isinstance(columns, TimedColumns):
        return columns.at(rows, times, period_times)
    return columns.take(rows, axis=0)
