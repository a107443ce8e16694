"""What every curve term does: turn curves into columns, and coefficients back into a function."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.curves.fpca import FPCA
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import FuncsurvWarning

TEST_SHARE = 0.85  # of the variance, in the score test that a summary reports


class CurveTerm(ABC):
    """A basis for one curve's coefficient function.

    Attributes
    ----------
    size : int
        Columns in the design before any selection.
    criterion : str or None
        "aic" or "bic", if the model is to choose how many leading columns stay.
    """

    _shared: tuple[str, ...] = ("given_grid", "notes", "grid", "surface", "fpca", "smooth", "sp", "decays")

    kind: str
    size: int
    grid: Array
    surface: Surface | None = None
    criterion: str | None = None
    max_r: int | None = None
    decays: tuple[int, ...] = (1,)  # forms of the penalty to average over
    fpca: FPCA | None = None
    smooth: Any = "gcv"
    sp: Array = np.full(1, np.nan)  # smoothing parameters that the user fixed

    def __init__(self, name: str, grid: Any) -> None:
        self.name, self.given_grid = name, grid
        self.label = f"{self.kind}({name})"
        self.notes: list[str] = []

    @abstractmethod
    def learn(self, sample: CurveSample, budget: int) -> Array:
        """Fit the basis to distinct curves and return their columns. `budget` is the events per block."""

    @abstractmethod
    def _columns(self, sample: CurveSample) -> Array: ...

    @abstractmethod
    def functions(self, size: int) -> Array:
        """The first `size` basis functions on the grid, one a column."""

    @abstractmethod
    def describe(self, size: int) -> str:
        """The basis in a few words, for the summary."""

    @abstractmethod
    def provenance(self) -> str:
        """What the curves are and what was done to them, for the summary."""

    @abstractmethod
    def components(self) -> FPCA:
        """The principal components of the fitted curves."""

    @property
    def index(self) -> pd.Index:
        """The labels of the coefficient function's values."""
        return pd.Index(self.grid, name="s") if self.surface is None else self.surface.index[self.surface.mask]

    def frame(self, values: Array) -> pd.DataFrame:
        """A function's estimate, error and limits, by grid point; NaN outside a mask."""
        columns = ["estimate", "se", "lower", "upper"]
        if self.surface is None:
            return pd.DataFrame(values.T, self.index, columns)
        return pd.DataFrame(self.surface.embed(values, np.nan).T, self.surface.index, columns)

    def penalty(self, size: int, decay: int = 1) -> Array:
        """A row for each smoothing parameter: its weight on each coefficient's square."""
        return np.zeros((0, size))

    def columns(self, sample: CurveSample) -> Array:
        """The columns of new curves; NaN for a missing one."""
        columns = self._columns(sample)
        is_dense = self.surface is None and (self.fpca is None or self.fpca.route == "dense")
        if is_dense and sample.shares_grid and len(sample.grid) > 1 and np.ptp(sample.grid) < 0.9 * np.ptp(self.grid):
            warn(
                f"The new {self.name!r} covers only {sample.grid[0]:g} to {sample.grid[-1]:g} of the fitted "
                f"{self.grid[0]:g} to {self.grid[-1]:g}; the rest is filled in as a gap. If it is the whole "
                "domain on another grid, give the grid in the fitted units.",
                FuncsurvWarning,
            )
        return columns
