"""The data that a model was given, kept in memory so that scenarios can change them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from funcsurv.curves.parsing.names import stem_of
from funcsurv.formula.table import Table


def is_among(column: object, names: Collection[str]) -> bool:
    """Whether a column has one of these names, or is a point of a wide curve that has."""
    return column in names or stem_of(str(column)) in names


def _copied(columns: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
    """Copies of columns of one length. The floats share one allocation, which the system provides much faster."""
    floats = [name for name, column in columns.items() if column.dtype == np.float64]
    block = np.array([columns[name].to_numpy() for name in floats])
    copies = {name: column.copy() for name, column in columns.items() if name not in floats}
    for name, values in zip(floats, block, strict=True):
        copies[name] = pd.Series(values, columns[name].index, name=columns[name].name, copy=False)
    return copies


@dataclass(frozen=True, eq=False)
class KeptData:
    """All rows of the data, and the `names` that the model reads. It is never written to a saved file."""

    data: pd.DataFrame | dict[str, Any]
    names: frozenset[str]

    @classmethod
    def of(cls, table: Table, scalars: Mapping[str, Any], names: Collection[str]) -> Self:
        """The `scalars` are copied, so that later edits of the data leave them alone. The rest share its memory."""
        data = table.data.copy(deep=False) if isinstance(table.data, pd.DataFrame) else dict(table.data)
        copies = _copied({name: value for name, value in scalars.items() if isinstance(value, pd.Series)})
        if isinstance(data, dict):
            return cls(data | copies, frozenset(names))
        for name, value in copies.items():
            if name in data:
                data[name] = value
        return cls(data, frozenset(names))

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        """A pickle holds only the columns that the model reads, since the others may be large or private."""
        if isinstance(self.data, dict):
            read = {name: value for name, value in self.data.items() if is_among(name, self.names)}
            return type(self), (read, self.names)
        return type(self), (self.data.loc[:, [is_among(name, self.names) for name in self.data]], self.names)
