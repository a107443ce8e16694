"""The ``lf`` term: the integral of a curve against a penalised spline."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._keywords import Default
from funcsurv._limits import check_width
from funcsurv._messages import check_choice, check_count
from funcsurv._notes import Note, Severity
from funcsurv._typing import Array, Record
from funcsurv.curves._typing import GridLike
from funcsurv.curves.fpca.decomposition import choose_route, decompose
from funcsurv.curves.laplacian import laplacian_basis
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.splines import spline_basis
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.terms.base import IntegratedBasis
from funcsurv.terms.curve import CurveTerm, ScoreMap
from funcsurv.terms.options import Bandwidth, Cycle, Sizes, Smoothing, check_cycle, fixed_smoothing, for_each_axis
from funcsurv.terms.protocol import Transform, stateful
from funcsurv.terms.values import TermData
from funcsurv.terms.variable_lf import VariableTerm
from funcsurv.terms.whole_curves import WholeCurveTerm, cycle_of

_BASIS_NAMES = {"ps": "P-spline", "tp": "truncated linear", "rkhs": "smoothing spline", "poly": "polynomial"}
_SMALLEST_K = {"ps": 4, "tp": 3, "rkhs": 4, "poly": 1}
_DEFAULT_K: int = Default(20)
_MESH_K = 100
_VOLUME_K = 200


def _check_basis(k: Sizes, basis: str, order: int, cyclic: Cycle | Sequence[Cycle], anchored: bool) -> None:
    check_choice("basis", basis, list(_BASIS_NAMES))
    check_count("order", order)
    smallest = max(_SMALLEST_K[basis], order + 1) if basis == "ps" else _SMALLEST_K[basis]
    for size in np.atleast_1d(k).tolist():
        check_count("k", size, smallest)
    check_width(int(np.prod(k)), "its basis")
    for cycle in for_each_axis(cyclic, 1):
        check_cycle(cycle)
    if basis != "ps" and (cyclic or order != 2):
        option = "cyclic" if cyclic else "order"
        raise FormulaError(f'{option} applies only to basis="ps". Leave it out.')
    if not isinstance(anchored, bool):
        raise FormulaError(f"anchored must be True or False; got {anchored!r}.")
    if anchored and (basis != "ps" or order != 1 or np.any(cyclic)):
        raise FormulaError("anchored starts a first-order random walk from zero. Give order=1, without cyclic.")


def _constant_points(sample: CurveSample) -> Array:
    """Mark the points at which all the images have one value, but for round-off."""
    lowest = np.full(sample.values.shape[1], np.inf)
    highest = -lowest
    for _, block in sample.blocks():
        lowest = np.fmin(lowest, np.fmin.reduce(block.values))
        highest = np.fmax(highest, np.fmax.reduce(block.values))
    ranges = highest - lowest
    return np.asarray(ranges <= 1e-12 * ranges.max())


class LfTerm(WholeCurveTerm):
    """A penalised spline for a curve's coefficient function. `lf` describes the options.

    Attributes
    ----------
    sizes : list of int
        The number of basis functions along each axis.
    splines, integrators : ndarray
        The basis functions on the grid, and the same times the weights of an integral.
    roughness : ndarray
        The penalty along each axis.
    is_constant, column_means : ndarray
        Which columns the fitted curves leave constant, and the values that those columns keep for new curves.
    is_blank : ndarray or None
        The points at which no fitted image varies. The data say nothing of the function there, so it is not shown.
    frequencies : ndarray or None
        On a mesh or a volume, the half-periods of each basis function, which is an eigenfunction of the Laplacian.
    """

    kind = "lf"
    yields_to_caller = False
    is_blank: Array | None = None
    frequencies: Array | None = None

    def __init__(
        self,
        name: str,
        k: Sizes = _DEFAULT_K,
        basis: str = "ps",
        order: int = 2,
        npc: int | None = None,
        cyclic: Cycle | Sequence[Cycle] = False,
        grid: GridLike | None = None,
        sp: Smoothing | None = None,
        smooth: Bandwidth | None = None,
        anchored: bool = False,
        scalars: bool = True,
    ) -> None:
        super().__init__(name, grid, npc, smooth)
        self._set_scalars(scalars)
        _check_basis(k, basis, order, cyclic, anchored)
        if sp is not None and basis == "poly":
            raise FormulaError('basis="poly" has no penalty, so it takes no sp.')
        self.has_default_k = k is _DEFAULT_K
        self.k = int(_DEFAULT_K) if self.has_default_k else k
        self.basis = basis
        self.order = order
        self.cyclic = cyclic
        self.anchored = anchored
        self.sp = fixed_smoothing(sp)

    # The call

    @classmethod
    def needs_common_domain(cls, call: ast.expr) -> bool:
        return not any(isinstance(node, ast.Constant) and node.value == "variable" for node in ast.walk(call))

    @classmethod
    def option_names(cls) -> list[str]:
        earlier = [option for option in super().option_names() if option != "scalars"]
        return [*earlier, "domain", "scalars"]

    @classmethod
    def from_options(cls, name: str, **options: Any) -> CurveTerm:
        domain = options.pop("domain", "common")
        check_choice("domain", domain, ("common", "variable"))
        if domain == "common":
            return cls(name, **options)
        for option in options:
            if option not in VariableTerm.option_names():
                raise FormulaError(f'{option} does not apply to domain="variable". Leave it out.')
        return VariableTerm(name, **options)

    # Learning and replay

    def learn(self, sample: CurveSample, budget: int, counts: Array | None = None) -> Array:
        self._prepare(sample, counts)
        self._warn_of_short_cycle(self.cyclic)
        self._build_basis()
        columns = self._integrals(sample)
        self._remove_round_off(columns, sample)
        self._note_low_rank(columns)
        if self.surface is not None:
            self.is_blank = _constant_points(sample)[self.surface.mask]
        return columns

    def _axis_basis(self, points: Array, k: int, cyclic: Cycle) -> tuple[Array, Array, Array]:
        """The functions on one axis, their penalty, and the weights of integrals."""
        period, weights = cycle_of(points, cyclic)
        shares = (points - points[0]) / period
        functions, penalty = spline_basis(shares, self.basis, k, self.order, bool(cyclic), self.anchored)
        return functions, penalty, weights

    def _build_basis(self) -> None:
        """An image gets the products of its axes' functions, with a penalty along each axis."""
        surface = self.surface
        if surface is not None and self.anchored:
            raise FormulaError("anchored is for curves; an image has no first point. Leave it out.")
        if surface is not None and len(surface.axes) != 2:
            self._build_laplacian_basis(surface)
            return
        axes = [self.grid] if surface is None else surface.axes
        sizes = for_each_axis(self.k, len(axes))
        cycles = for_each_axis(self.cyclic, len(axes))
        if not len(sizes) == len(cycles) == len(axes):
            raise FormulaError(f"k and cyclic take one value, or one for each axis; there are {len(axes)}.")
        if surface is not None and np.ndim(self.k) == 0:
            smallest = max(_SMALLEST_K[self.basis], self.order + 1)
            sizes = [min(size, max(len(axis), smallest)) for size, axis in zip(sizes, axes, strict=True)]
        self.sizes = sizes
        self.size = int(np.prod(sizes))
        check_width(self.size, "its basis")

        bases, penalties, weights = zip(*map(self._axis_basis, axes, sizes, cycles), strict=True)
        inside = slice(None) if surface is None else surface.mask
        self.splines = reduce(np.kron, bases)[inside]
        self.integrators = self.splines * reduce(np.kron, weights)[inside, None]
        by_axis = np.array(np.meshgrid(*penalties, indexing="ij")).reshape(len(axes), -1)
        self.roughness = by_axis[by_axis.any(axis=1)]

    def _build_laplacian_basis(self, surface: Surface) -> None:
        """A mesh or a volume gets the eigenfunctions of its Laplacian, with one penalty for all directions."""
        if surface.is_mesh and surface.mesh is None:
            raise FormulaError(
                "lf needs the mesh's triangles, and this mesh has only areas. "
                "Give fs.Curves(values, mesh=(vertices, triangles)), or use fpc."
            )
        if self.basis != "ps" or np.any(self.cyclic):
            option = "cyclic" if self.basis == "ps" else "basis"
            raise FormulaError(f"{option} is for curves and 2-D images, not for a mesh or a volume. Leave it out.")
        if self.has_default_k:
            self.k = _MESH_K if surface.is_mesh else _VOLUME_K
        if isinstance(self.k, Sequence):
            raise FormulaError("On a mesh or a volume, k is the number of basis functions in all. Give one number.")
        basis = laplacian_basis(surface, int(self.k))
        self.splines = basis.functions
        self.integrators = self.splines * surface.weights[:, None]
        self.frequencies = basis.frequencies
        self.size = len(basis.frequencies)
        self.sizes = [self.size]
        penalty = basis.penalty(self.order)[None]
        self.roughness = penalty[penalty.any(axis=1)]

    def _remove_round_off(self, columns: Array, sample: CurveSample) -> None:
        """Make a column constant if the curves do not vary along its function, as when all integrate to one."""
        spreads = columns.std(axis=0) / np.abs(self.integrators).sum(axis=0).clip(1e-300)
        magnitude = np.nanmax(np.abs(sample.values[:20]))
        self.is_constant = spreads <= 1e-13 * magnitude + 1e-10 * spreads.max()
        self.column_means = columns.mean(axis=0)
        if self.is_constant.all():
            raise DataError("The curves are all the same, so they can have no effect. Remove the term.")
        columns[:, self.is_constant] = self.column_means[self.is_constant]

    def _note_low_rank(self, columns: Array) -> None:
        scaled = (columns - self.column_means) / np.linalg.norm(self.integrators, axis=0).clip(1e-300)
        variances = np.linalg.eigvalsh(scaled.T @ scaled)
        rank = int(np.sum(variances > 1e-14 * variances[-1]))
        if rank < self.size and self.roughness.any():
            text = (
                f"the curves vary in {rank} of the basis' {self.size} directions. "
                "In the others the function rests on smoothness alone."
            )
            self.notes.append(Note("low-rank-curves", text, Severity.CAUTION, self.label))

    def _integrals(self, sample: CurveSample) -> Array:
        integrals = np.full((len(sample), self.size), np.nan)
        for rows, curves in self._whole(sample):
            integrals[rows] = curves @ self.integrators
        return integrals

    def _columns(self, sample: CurveSample) -> Array:
        columns = self._integrals(sample)
        columns[:, self.is_constant] = self.column_means[self.is_constant]
        return columns

    def functions(self, size: int) -> Array:
        return self.splines

    def penalty(self, size: int, decay: int = 1) -> Array:
        return self.roughness

    # Integrals and intervals

    def axes(self) -> list[tuple[Array, float | None]]:
        axes = super().axes()
        cycles = for_each_axis(self.cyclic, len(axes))
        with_periods = []
        for (points, _), cycle in zip(axes, cycles, strict=True):
            period = float(np.ptp(points) if cycle is True else cycle)
            with_periods.append((points, period if cycle else None))
        return with_periods

    def integrators_of(self, size: int) -> Array:
        return self.integrators

    def region_integrals(self, inside: Array, size: int) -> Array:
        return inside @ self.integrators  # their weights close any cycle

    def score_map(self, sample: CurveSample, size: int) -> ScoreMap:
        is_unsmoothed = not self.has_smooth and choose_route(sample)[0] == "dense"
        wanted = self.npc or size
        fpca = decompose(sample, False if is_unsmoothed else self.smooth, wanted)
        count = min(wanted, fpca.rank)
        levels = fpca.model.mean @ self.integrators
        return ScoreMap(fpca, count, levels, fpca.eigenfunctions[:, :count].T @ self.integrators)

    @property
    def integrated_basis(self) -> IntegratedBasis:
        return IntegratedBasis(self.sizes, self.splines, self.integrators, self.frequencies)

    # The saved record

    def options(self) -> Record:
        options: Record = {
            "k": self.k,
            "basis": self.basis,
            "order": self.order,
            "npc": self.npc,
            "cyclic": self.cyclic,
        }
        # Older releases lack some options, so those are written only where they are in use.
        if self.anchored:
            options["anchored"] = True
        options["sp"] = None if self.basis == "poly" else self.sp
        if self.has_smooth:
            options["smooth"] = self.smooth
        return options

    def record(self) -> Record:
        record = super().record() | {
            "functions by axis": self.sizes,
            "functions": self.splines,
            "integrals": self.integrators,
            "penalty": self.roughness,
            "constant columns": self.is_constant,
            "column means": self.column_means,
            "blank points": self.is_blank,
        }
        if self.frequencies is not None:
            record["frequencies"] = self.frequencies
        return record

    def restore(self, record: Record, data: TermData | None) -> None:
        super().restore(record, data)
        self.sizes = record["functions by axis"]
        self.splines = record["functions"]
        self.integrators = record["integrals"]
        self.roughness = record["penalty"]
        self.is_constant = record["constant columns"]
        self.column_means = record["column means"]
        self.is_blank = record.get("blank points")
        self.frequencies = record.get("frequencies")

    # Display

    def frame(self, values: Array) -> pd.DataFrame:
        if self.is_blank is not None:
            values = np.where(self.is_blank, np.nan, values)
        return super().frame(values)

    def _smoothing_remedy(self, can_average: bool) -> str:
        if can_average:
            return "Leave out method=."
        return 'Fit it afresh with fit(), and with no r="reml" term beside it.'

    def bias_remedy(self) -> str:
        return f"Use the default band of lf({self.name})."

    def describe(self, size: int) -> str:
        if self.frequencies is not None:
            return f"Laplacian basis, k = {self.size}"
        basis = _BASIS_NAMES[self.basis]
        if self.anchored:
            basis = f"anchored {basis}"
        if np.any(self.cyclic):
            basis = f"cyclic {basis}"
        return f"{basis}, k = {' by '.join(map(str, self.sizes))}"


class _LfTransform(Transform):
    def make_term(self, *args: Any, **options: Any) -> CurveTerm:
        signature = inspect.signature(lf)
        given = signature.bind(None, *args, **options).arguments
        del given["W"]
        # A variable domain has other defaults, and refuses the options that it does not take.
        changed = {name: value for name, value in given.items() if value is not signature.parameters[name].default}
        term = LfTerm.from_options("curves", **changed)
        term.check_unpenalised()
        return term


@stateful(_LfTransform)
def lf(
    W: pd.Series | ArrayLike,
    k: Sizes = _DEFAULT_K,
    basis: str = "ps",
    order: int = 2,
    npc: int | None = None,
    cyclic: Cycle | Sequence[Cycle] = False,
    grid: GridLike | None = None,
    sp: Smoothing | None = None,
    smooth: Bandwidth | None = None,
    anchored: bool = False,
    domain: str = "common",
    scalars: bool = True,
) -> Array:
    """A formula term: the integral of a curve against a penalised spline.

    funcsurv's formulas know it without an import. Once imported it also works, without a penalty, in
    ``patsy.dmatrix`` and in statsmodels' formulas.

    Parameters
    ----------
    W : curves
        As for `fpc`. Gaps and sparse curves are completed from the curves' principal components.
    k : int or pair of int
        The number of basis functions. The penalty, not `k`, sets the smoothness. A 2-D image has `k` along each
        axis, or as many as the axis has points, and a penalty along each. A mesh or a volume has `k` in all, by
        default 100 and 200: the lowest eigenfunctions of its Laplacian, each within one connected part of the mask.
    basis : {"ps", "tp", "rkhs", "poly"}
        Cubic B-splines with a difference penalty; truncated lines with a ridge penalty; cubic splines with a
        penalty on the squared second derivative; or polynomials with none.
    order : int
        Of the differences, for "ps". On a mesh or a volume, the penalty is the eigenvalues to this power.
    npc : int, optional
        First replace each curve by its projection on this many principal components.
    cyclic : bool or float
        For "ps". True joins the first grid point to the last; a number is the length of the cycle, such as
        24 for the hours 0 to 23. An image takes one for each axis.
    grid : array_like, optional
        As for `fpc`.
    sp : float or list, optional
        A fixed smoothing parameter, or one for each level of an interaction, with None for those to estimate.
    smooth : "gcv", float or False, optional
        Smooth the curves first, as for `fpc`. By default observed values are integrated as they are, and the
        components that complete gapped or sparse curves are smoothed with a bandwidth chosen from the data.
    anchored : bool
        With ``order=1``, the coefficients' random walk starts from zero, so the function is drawn to zero at the
        grid's start. Use it only if you know that the function starts there; by default its level is free.
    domain : {"common", "variable"}
        "variable" takes each curve on its own length T, from its first point to its last: the term is the mean over
        u in [0, 1] of ``W(uT) beta(u, T)``. It takes only `grid`, `sp` and `k`, which is then the knots along u and
        along T, by default (7, 5).
    scalars : bool
        As for `fpc`.

    Returns
    -------
    ndarray or DataFrame, shape (n_rows, k)
        The integrals of each curve against the basis functions.

    Examples
    --------
    >>> import funcsurv as fs
    >>> res = fs.coxph("Surv(time, event) ~ age + lf(log_bili, k=6)", fs.datasets.load_pbc()).fit()
    >>> list(res.coef_function("log_bili").columns)
    ['estimate', 'se', 'lower', 'upper']
    """
    return _LfTransform.call(W, k, basis, order, npc, cyclic, grid, sp, smooth, anchored, domain, scalars)
