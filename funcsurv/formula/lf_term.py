"""The ``lf`` term: the integral of a curve against a penalised spline."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from funcsurv._absent import required
from funcsurv._limits import check_width
from funcsurv._messages import check_choice, check_count, is_positive
from funcsurv._typing import Array
from funcsurv.curves.decomposition import (
    Decomposition,
    check_smooth,
    check_surface,
    choose_bandwidth,
    choose_route,
    decompose,
    describe_points,
    describe_smoothing,
)
from funcsurv.curves.dense import Preparation
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.splines import spline_basis
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.formula.curve_terms import TEST_SHARE, CurveTerm

_BASES = {"ps": "P-spline", "tp": "truncated linear", "rkhs": "smoothing spline", "poly": "polynomial"}
_SMALLEST = {"ps": 4, "tp": 3, "rkhs": 4, "poly": 1}


class LfTerm(CurveTerm):
    kind = "lf"
    sample: CurveSample | None = None  # kept for components that may be asked for later
    spare_fpca: Decomposition | None = None
    preparation: Preparation
    n_curves: int

    def __init__(
        self,
        name: str,
        k: Any = 20,
        basis: str = "ps",
        order: int = 2,
        npc: int | None = None,
        cyclic: Any = False,
        grid: Any = None,
        sp: Any = None,
        smooth: Any = None,
    ) -> None:
        super().__init__(name, grid)
        check_choice("basis", basis, list(_BASES))
        check_count("order", order)
        for each in np.atleast_1d(k).tolist():
            check_count("k", each, max(_SMALLEST[basis], order + 1 if basis == "ps" else 0))
        check_width(int(np.prod(k)), "its basis")
        if npc is not None:
            check_count("npc", npc)
        if not all(
            isinstance(each, bool) or is_positive(each)
            for each in (cyclic if isinstance(cyclic, tuple | list) else [cyclic])
        ):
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
        # Unless asked, only the components that complete the curves are smoothed, and not the curves themselves.
        self.has_smooth = smooth is not None
        if self.has_smooth:
            check_smooth(smooth)
            self.smooth = smooth
        self.k, self.basis, self.order, self.npc, self.cyclic = k, basis, order, npc, cyclic

    def learn(self, sample: CurveSample, budget: int, counts: Array | None = None) -> Array:
        repeated = sample.repeated(counts)
        self.sample, self.counts, self.n_curves = sample, counts, round(repeated.total)
        route, repeated, self.preparation = choose_route(repeated)
        self.fpca = self.spare_fpca = None
        if self.npc is not None or not sample.shares_grid or not sample.is_complete:
            # Projection is its own smoothing: smoothing first as well would flatten the curves twice.
            plain = self.npc is not None and route == "dense" and not self.has_smooth
            self.fpca = decompose(sample, False, self.npc or 1, counts=counts) if plain else self.components()
            if self.npc is not None and self.npc > self.fpca.rank:
                self.notes.append(
                    f"{self.label}: npc={self.npc} is above the rank of the curves; all {self.fpca.rank} are used."
                )
        if self.has_smooth and route != "sparse":
            known = self.spare_fpca
            width = choose_bandwidth(self.smooth, repeated, self.preparation) if known is None else known.bandwidth
            self.preparation = replace(self.preparation, bandwidth=width)
        self._note_sparse_scores()
        self.grid, self.surface = self.preparation.grid, self.preparation.surface
        self._build_basis()
        self.void = np.zeros(self.size, dtype=bool)
        columns = self._columns(sample)
        return self._without_round_off(columns, sample)

    def _axis_basis(self, points: Array, k: int, cyclic: Any) -> tuple[Array, Array, Array]:
        """The functions on one axis, their penalty, and the weights of integrals."""
        span, weights = np.ptp(points), trapezoid_weights(points)
        period = span if isinstance(cyclic, bool) else cyclic
        if period < span * (1 - 1e-9):
            raise FormulaError(f"the grid spans {span:g}, more than the cycle of {period:g}. Give cyclic in its units.")
        weights[[0, -1]] += (period - span) / 2
        return *spline_basis((points - points[0]) / period, self.basis, k, self.order, bool(cyclic)), weights

    def _build_basis(self) -> None:
        """On an image, the products of the axes' functions, with a penalty along each axis."""
        surface = self.surface
        if surface is not None and len(surface.axes) != 2:
            raise FormulaError("lf takes curves and 2-D images. For a volume or a mesh, use fpc.")
        axes = [self.grid] if surface is None else surface.axes
        sizes, cycles = (
            [*each] if isinstance(each, tuple | list) else [each] * len(axes) for each in (self.k, self.cyclic)
        )
        if not len(sizes) == len(cycles) == len(axes):
            raise FormulaError(f"k and cyclic take one value, or one for each axis; there are {len(axes)}.")
        if surface is not None and np.ndim(self.k) == 0:
            sizes = [min(self.k, max(len(axis), _SMALLEST[self.basis], self.order + 1)) for axis in axes]
        self.sizes, self.size = sizes, int(np.prod(sizes))
        check_width(self.size, "its basis")
        bases, penalties, weights = zip(*map(self._axis_basis, axes, sizes, cycles), strict=True)
        inside = slice(None) if surface is None else surface.mask
        self.splines = reduce(np.kron, bases)[inside]
        self.integrators = self.splines * reduce(np.kron, weights)[inside, None]
        along = np.array(np.meshgrid(*penalties, indexing="ij")).reshape(len(axes), -1)
        self.roughness = along[along.any(axis=1)]

    def _without_round_off(self, columns: Array, sample: CurveSample) -> Array:
        """Make a column constant if the curves do not vary along its function, as when all integrate to one."""
        spreads = columns.std(axis=0) / np.abs(self.integrators).sum(axis=0).clip(1e-300)
        size = np.nanmax(np.abs(sample.values[:20]))
        self.void, self.levels = spreads <= 1e-13 * size + 1e-10 * spreads.max(), columns.mean(axis=0)
        if self.void.all():
            raise DataError("The curves are all the same, so they can have no effect. Remove the term.")
        columns[:, self.void] = self.levels[self.void]
        scaled = (columns - self.levels) / np.linalg.norm(self.integrators, axis=0).clip(1e-300)
        variances = np.linalg.eigvalsh(scaled.T @ scaled)
        if (rank := int(np.sum(variances > 1e-14 * variances[-1]))) < self.size and self.roughness.any():
            self.notes.append(
                f"{self.label}: the curves vary in {rank} of the basis' {self.size} directions. "
                "In the others the function rests on smoothness alone."
            )
        return columns

    def components(self) -> Decomposition:
        """The curves' FPCA. Complete curves need it only for a score test, or to fill in new ones."""
        if self.spare_fpca is None:
            self.spare_fpca = decompose(
                required(self.sample), self.smooth, TEST_SHARE, max(self.npc or 0, 20), self.counts
            )
        return self.spare_fpca

    def _columns(self, sample: CurveSample) -> Array:
        columns = np.full((len(sample), self.size), np.nan)
        if self.surface is not None or sample.surface is not None:
            check_surface(self.surface, sample)
        for rows, part in sample.blocks():
            present = ~self.preparation.inside(part).is_missing
            if present.any():
                columns[rows][present] = self._curves(part if present.all() else part.take(present)) @ self.integrators
        if self.void.any():
            columns[:, self.void] = self.levels[self.void]
        return columns

    def _curves(self, sample: CurveSample) -> Array:
        """Whole curves on the grid: as observed where that is possible, else as their components predict."""
        if self.fpca is not None and (self.npc is not None or self.fpca.route == "sparse"):
            return self.fpca.curves_of(self.fpca.transform(sample)[:, : self.npc])

        def fill(gapped: CurveSample) -> Array:
            fpca = self.components()
            fpca.check_domain(sample)
            return self.preparation.filler(fpca.model)(gapped)

        return self.preparation.smoothed(self.preparation.completed(sample, fill))

    def functions(self, size: int) -> Array:
        return self.splines

    def penalty(self, size: int, decay: int = 1) -> Array:
        return self.roughness

    def describe(self, size: int) -> str:
        return f"{'cyclic ' * bool(np.any(self.cyclic))}{_BASES[self.basis]}, k = {' by '.join(map(str, self.sizes))}"

    def provenance(self) -> str:
        if self.fpca is None:
            points = f", {len(self.grid):,} points" * (self.surface is None)
            smoothing = describe_smoothing(self.preparation.bandwidth, self.surface, isinstance(self.smooth, str))
            return describe_points(self.n_curves, self.preparation) + points + smoothing * self.has_smooth
        if self.npc is not None:
            return f"{self.fpca.describe()}, projected on {min(self.npc, self.fpca.rank)} components"
        return self.fpca.describe(smoothing=self.has_smooth)
