"""The ``lf`` term: the integral of a curve against a penalised spline."""

from typing import Any

import numpy as np

from funcsurv._messages import check_choice, check_count, is_positive
from funcsurv._typing import Array
from funcsurv.curves.dense import filled_curves, is_on
from funcsurv.curves.fpca import FPCA, choose_route
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.curves.sample import CurveSample, row_blocks
from funcsurv.curves.splines import spline_basis
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.formula.curve_terms import TEST_SHARE, CurveTerm

_BASES = {"ps": "P-spline", "tp": "truncated linear", "rkhs": "smoothing spline", "poly": "polynomial"}
_SMALLEST = {"ps": 4, "tp": 3, "rkhs": 4, "poly": 1}


class LfTerm(CurveTerm):
    kind = "lf"

    def __init__(
        self,
        name: str,
        k: int = 20,
        basis: str = "ps",
        order: int = 2,
        npc: int | None = None,
        cyclic: Any = False,
        grid: Any = None,
        sp: Any = None,
    ) -> None:
        super().__init__(name, grid)
        check_choice("basis", basis, list(_BASES))
        check_count("order", order)
        check_count("k", k, max(_SMALLEST[basis], order + 1 if basis == "ps" else 0))
        if npc is not None:
            check_count("npc", npc)
        if not (isinstance(cyclic, bool) or is_positive(cyclic)):
            raise FormulaError(f"cyclic must be True, False or the length of the cycle; got {cyclic!r}.")
        if basis != "ps" and (cyclic or order != 2):
            raise FormulaError(f'{"cyclic" if cyclic else "order"} applies only to basis="ps". Leave it out.')
        if sp is not None:
            if basis == "poly":
                raise FormulaError('basis="poly" has no penalty, so it takes no sp.')
            try:
                self.sp = np.atleast_1d(np.array(sp, dtype=float))
            except (TypeError, ValueError):
                self.sp = np.array([-1.0])
            if self.sp.ndim != 1 or (self.sp < 0).any():
                raise FormulaError(f"sp must be 0 or more, or a list with one for each level; got {sp!r}.")
        self.size, self.basis, self.order, self.npc, self.cyclic = k, basis, order, npc, cyclic

    def learn(self, sample: CurveSample, budget: int) -> Array:
        self._sample = sample
        self._spare_fpca: FPCA | None = None
        if self.npc is not None or not sample.shares_grid or not sample.is_complete:
            # Projection is its own smoothing: smoothing first as well would flatten the curves twice.
            plain = self.npc is not None and choose_route(sample)[0] == "dense"
            self.fpca = FPCA._with_spare(sample, False, self.npc or 1, 0) if plain else self.components()
            if self.npc is not None and self.npc > self.fpca.rank:
                self.notes.append(
                    f"{self.label}: npc={self.npc} is above the rank of the curves; all {self.fpca.rank} are used."
                )
        self.grid = sample.grid if self.fpca is None else self.fpca.grid
        if len(self.grid) < 2:
            raise DataError("A curve needs at least two grid points. Use a single measurement as a scalar term.")
        span, weights = np.ptp(self.grid), trapezoid_weights(self.grid)
        period = span if isinstance(self.cyclic, bool) else self.cyclic
        if period < span * (1 - 1e-9):
            raise FormulaError(
                f"the grid spans {span:g}, more than the cycle of {period:g}. Give cyclic in the grid's units."
            )
        weights[[0, -1]] += (period - span) / 2
        self._functions, self._weights = spline_basis(
            (self.grid - self.grid[0]) / period, self.basis, self.size, self.order, bool(self.cyclic)
        )
        self._integrators = self._functions * weights[:, None]
        self._void = np.zeros(self.size, dtype=bool)
        columns = self._columns(sample)
        return self._without_round_off(columns)

    def _without_round_off(self, columns: Array) -> Array:
        """Make a column constant if the curves do not vary along its function, as when all integrate to one."""
        spreads = columns.std(axis=0) / np.abs(self._integrators).sum(axis=0).clip(1e-300)
        size = np.nanmax(np.abs(self._sample.values[:100]))
        self._void, self._levels = spreads <= 1e-13 * size + 1e-10 * spreads.max(), columns.mean(axis=0)
        if self._void.all():
            raise DataError("The curves are all the same, so they can have no effect. Remove the term.")
        columns[:, self._void] = self._levels[self._void]
        scaled = (columns - self._levels) / np.linalg.norm(self._integrators, axis=0).clip(1e-300)
        variances = np.linalg.eigvalsh(scaled.T @ scaled)
        if (rank := int(np.sum(variances > 1e-14 * variances[-1]))) < self.size and self._weights.any():
            self.notes.append(
                f"{self.label}: the curves vary in {rank} of the basis' {self.size} directions. "
                "In the others the function rests on smoothness alone."
            )
        return columns

    def components(self) -> FPCA:
        """The curves' FPCA. Complete curves need it only for a score test, or to fill in new ones."""
        if self._spare_fpca is None:
            self._spare_fpca = FPCA._with_spare(self._sample, self.smooth, TEST_SHARE, max(self.npc or 0, 20))
        return self._spare_fpca

    def _columns(self, sample: CurveSample) -> Array:
        columns = np.full((len(sample), self.size), np.nan)
        for rows in row_blocks(*sample.values.shape):
            part = sample.take(rows)
            present = ~part.is_missing
            if present.any():
                columns[rows][present] = self._curves(part if present.all() else part.take(present)) @ self._integrators
        if self._void.any():
            columns[:, self._void] = self._levels[self._void]
        return columns

    def _curves(self, sample: CurveSample) -> Array:
        """Whole curves on the grid: as observed where that is possible, else as their components predict."""
        if self.fpca is not None and (self.npc is not None or self.fpca.route == "sparse"):
            return self.fpca.inverse_transform(self.fpca.transform(sample)[:, : self.npc])
        if is_on(sample, self.grid) and sample.is_complete:
            return sample.values
        self.components()._check_domain(sample)
        return filled_curves(sample, self.grid, self.components()._model.complete)

    def functions(self, size: int) -> Array:
        return self._functions

    def penalty(self, size: int, decay: int = 1) -> Array:
        return self._weights[None] if self._weights.any() else super().penalty(size)

    def describe(self, size: int) -> str:
        return f"{'cyclic ' * bool(self.cyclic)}{_BASES[self.basis]}, k = {size}"

    def provenance(self) -> str:
        if self.fpca is None:
            return f"{len(self._sample):,} curves on [{self.grid[0]:g}, {self.grid[-1]:g}], {len(self.grid):,} points"
        if self.npc is not None:
            return f"{self.fpca._describe()}, projected on {min(self.npc, self.fpca.rank)} components"
        return self.fpca._describe(smoothing=False)
