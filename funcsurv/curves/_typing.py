"""Type aliases for the arguments that describe curves."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._typing import Array

CurvesLike: TypeAlias = pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray | ArrayLike  # one curve a row
GridLike: TypeAlias = ArrayLike | Sequence[ArrayLike]  # the points of curves, or each axis of images
Groups: TypeAlias = pd.Series | ArrayLike  # a label for each curve
ColumnName: TypeAlias = Hashable
Smooth: TypeAlias = str | float | Sequence[float]  # "gcv", False, a bandwidth, or one for each axis of images
Points: TypeAlias = Array | tuple[Array, ...]  # a checked `GridLike`
MeshLike: TypeAlias = tuple[ArrayLike, ArrayLike] | Sequence[tuple[ArrayLike, ArrayLike]]
