"""The ``lf`` term: the integral of a curve against a penalised spline."""

from functools import reduce
from typing import Any

import numpy as np

from funcsurv._limits import check_width
from funcsurv._messages import check_choice, check_count
from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.splines import spline_basis
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.terms.base import check_cycle, fixed_smoothing
from funcsurv.terms.whole_curves import WholeCurveTerm, cycle_of

_BASES = {"ps": "P-spline", "tp": "truncated linear", "rkhs": "smoothing spline", "poly": "polynomial"}
_SMALLEST = {"ps": 4, "tp": 3, "rkhs": 4, "poly": 1}


class LfTerm(WholeCurveTerm):
    kind = "lf"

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
        anchored: bool = False,
    ) -> None:
        super().__init__(name, grid, npc, smooth)
        check_choice("basis", basis, list(_BASES))
        check_count("order", order)
        for each in np.atleast_1d(k).tolist():
            check_count("k", each, max(_SMALLEST[basis], order + 1 if basis == "ps" else 0))
        check_width(int(np.prod(k)), "its basis")
        for each in cyclic if isinstance(cyclic, tuple | list) else [cyclic]:
            check_cycle(each)
        if basis != "ps" and (cyclic or order != 2):
            raise FormulaError(f'{"cyclic" if cyclic else "order"} applies only to basis="ps". Leave it out.')
        if not isinstance(anchored, bool):
            raise FormulaError(f"anchored must be True or False; got {anchored!r}.")
        if anchored and (basis != "ps" or order != 1 or np.any(cyclic)):
            raise FormulaError("anchored starts a first-order random walk from zero. Give order=1, without cyclic.")
        self.anchored = anchored
        if sp is not None and basis == "poly":
            raise FormulaError('basis="poly" has no penalty, so it takes no sp.')
        self.k, self.basis, self.order, self.cyclic, self.sp = k, basis, order, cyclic, fixed_smoothing(sp)

    def learn(self, sample: CurveSample, budget: int, counts: Array | None = None) -> Array:
        self._prepare(sample, counts)
        self._build_basis()
        self.void = np.zeros(self.size, dtype=bool)
        columns = self._columns(sample)
        return self._without_round_off(columns, sample)

    def _axis_basis(self, points: Array, k: int, cyclic: Any) -> tuple[Array, Array, Array]:
        """The functions on one axis, their penalty, and the weights of integrals."""
        period, weights = cycle_of(points, cyclic)
        return *spline_basis(
            (points - points[0]) / period, self.basis, k, self.order, bool(cyclic), self.anchored
        ), weights

    def _build_basis(self) -> None:
        """On an image, the products of the axes' functions, with a penalty along each axis."""
        surface = self.surface
        if surface is not None and len(surface.axes) != 2:
            raise FormulaError("lf takes curves and 2-D images. For a volume or a mesh, use fpc.")
        if surface is not None and self.anchored:
            raise FormulaError("anchored is for curves; an image has no first point. Leave it out.")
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

    def _columns(self, sample: CurveSample) -> Array:
        columns = np.full((len(sample), self.size), np.nan)
        for rows, curves in self._whole(sample):
            columns[rows] = curves @ self.integrators
        if self.void.any():
            columns[:, self.void] = self.levels[self.void]
        return columns

    def functions(self, size: int) -> Array:
        return self.splines

    def penalty(self, size: int, decay: int = 1) -> Array:
        return self.roughness

    def describe(self, size: int) -> str:
        kind = "cyclic " * bool(np.any(self.cyclic)) + "anchored " * self.anchored
        return f"{kind}{_BASES[self.basis]}, k = {' by '.join(map(str, self.sizes))}"
