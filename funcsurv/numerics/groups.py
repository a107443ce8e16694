"""Random effects of groups: their sparse columns, and what a fit knows of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from funcsurv._typing import Array
from funcsurv.numerics.elimination import Elimination, Span
from funcsurv.numerics.linalg import row_variances

Profile = Callable[[float], float]  # of one standard deviation: the criterion, minimised over all else


@dataclass(frozen=True)
class Groups:
    """In block j, row i has the effect of group ``codes[i, j]``, times ``loadings[i, j]``.

    The code -1 is a new group, and a loading of NaN a missing one. `fixed` holds standard deviations, or NaN.
    """

    codes: Array
    loadings: Array
    sizes: Array
    fixed: Array

    @property
    def starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def spans(self) -> list[Span]:
        return [(int(start), int(size), 1) for start, size in zip(self.starts, self.sizes, strict=True)]

    @property
    def start(self) -> Array:
        """The parameters of the free standard deviations, where a search begins."""
        return np.full(np.isnan(self.fixed).sum(), 0.5)

    @cached_property
    def typical_loadings(self) -> Array:
        return np.sqrt(np.sum(self.loadings**2, axis=0) / np.count_nonzero(self.loadings, axis=0).clip(1))

    def sds(self, parameters: Array, unit: float = 1.0) -> Array:
        """Through sinh, a parameter is linear near zero and logarithmic far from it."""
        sds, free = self.fixed.copy(), np.isnan(self.fixed)
        sds[free] = unit * np.abs(np.sinh(parameters[: free.sum()])) / self.typical_loadings[free]
        return sds

    def parameter_of(self, block: int) -> int:
        return int(np.isnan(self.fixed[:block]).sum())

    def fixing(self, block: int, sd: float) -> "Groups":
        return replace(self, fixed=np.where(np.arange(len(self.fixed)) == block, sd, self.fixed))

    def take(self, rows: Array) -> "Groups":
        return replace(self, codes=self.codes[rows], loadings=self.loadings[rows])

    def matrix(self, sds: Array) -> sparse.csr_array:
        """The columns of standard normal effects."""
        entries = np.where(self.codes < 0, 0, np.nan_to_num(self.loadings) * sds).ravel()
        columns = (np.maximum(self.codes, 0) + self.starts).ravel()
        ends = np.arange(len(self.codes) + 1) * len(sds)
        return sparse.csr_array((entries, columns, ends), shape=(len(self.codes), self.sizes.sum()))

    def new_loadings(self, sds: Array) -> Array:
        """The loadings on the standard normal effects of groups that the fit did not see; NaN for a missing group."""
        return (self.codes < 0) * self.loadings * sds


@dataclass(frozen=True)
class GroupEffects:
    """The standardised effects' `modes`, minus their derivative in the active coefficients, and their precision.

    Those three may go on past the groups, to what was integrated out beside them. They are None in a model that was
    saved without its subjects.
    """

    sds: Array
    edf: Array
    modes: Array | None = None
    slopes: Array | None = None
    precision: Elimination | None = None

    @classmethod
    def of(
        cls, groups: Groups, sds: Array, modes: Array, slopes: Array, precision: Elimination, bread: Array
    ) -> "GroupEffects":
        count = groups.sizes.sum()
        held = precision.variances(sparse.csr_array(sparse.identity(count))) + row_variances(slopes[:count], bread)
        return cls(sds, np.add.reduceat(1 - held, groups.starts).clip(0), modes, slopes, precision)

    def contribution(self, rows: Groups) -> Array:
        """Each row's part of the linear predictor: zero for a new group, and NaN for a missing one."""
        known = 0 if self.modes is None else rows.matrix(self.sds) @ self.modes[: rows.sizes.sum()]
        return known + 0 * rows.loadings.sum(axis=1)

    def uncertainty(self, columns: sparse.csr_array) -> tuple[Array | float, Array | float]:
        """The variance of combinations of the effects given the coefficients, and minus their derivative in those."""
        if self.precision is None or self.slopes is None:
            return 0.0, 0.0
        return self.precision.variances(columns), columns @ self.slopes[: columns.shape[1]]
