"""What the terms of a curve share: principal components, and a check on new curves."""

from abc import abstractmethod
from typing import Any

import numpy as np

from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FuncsurvWarning
from funcsurv.terms.base import Term
from funcsurv.terms.computed_source import ComputedSource
from funcsurv.terms.curve_source import CurveSource

TEST_SHARE = 0.85  # of the variance, in the score test that a summary reports


class CurveTerm(Term[CurveSample]):
    """A basis for one curve's coefficient function. `fpca` is None if the columns do not need components."""

    source: CurveSource
    is_linear = True  # whether the effect is the integral of the curve against one function
    max_r: int | None = None
    fpca: Decomposition | None = None
    smooth: Any = "gcv"
    counts: Array | None = None  # of the subjects that share each fitted curve

    def __init__(self, name: str, grid: Any) -> None:
        super().__init__(name)
        self.source = CurveSource(name, grid, self.notes)

    def compute(self) -> None:
        """Take the name for code that gives a curve."""
        self.source = ComputedSource(self.name, self.source.grid, self.notes)

    @abstractmethod
    def _columns(self, sample: CurveSample) -> Array: ...

    @abstractmethod
    def components(self) -> Decomposition:
        """The principal components of the fitted curves."""

    def _note_sparse_scores(self) -> None:
        if self.fpca is not None and self.fpca.route == "sparse":
            self.notes.append(
                f"{self.label}: sparse curves are predicted without the scalars, so a scalar that is correlated with "
                "the curve takes part of its effect. Only pfr's fit_bayes allows for that."
            )

    def columns(self, sample: CurveSample) -> Array:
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
