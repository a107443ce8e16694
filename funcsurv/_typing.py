"""Type aliases shared by the package."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = dict[str, Any]  # part of a saved file

# What users pass. Frames of other libraries, such as polars, are taken too.
Data: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, Any] | Array
Variable: TypeAlias = str | Sequence[str] | ArrayLike  # the name of a column, several names, or a value for each row
Times: TypeAlias = ArrayLike
Cause: TypeAlias = Hashable
Namespace: TypeAlias = Mapping[str, Any]  # the caller's names, as a formula sees them
