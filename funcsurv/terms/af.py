"""The ``af`` term: the integral of a smooth surface along each curve."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import check_choice, counted, warn
from funcsurv._notes import Note
from funcsurv._threads import in_threads
from funcsurv._typing import Array, Record
from funcsurv.curves._typing import GridLike
from funcsurv.curves.display.functions import plot_image
from funcsurv.curves.margins import Margin, Tensor, quantile_knots
from funcsurv.curves.ranks import PointwiseRanks
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import LARGE, row_blocks
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError, ExtrapolationWarning, FormulaError
from funcsurv.plotting.axes import label_axis
from funcsurv.terms.base import LinearPart, PartialBasis
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.lf import LfTerm
from funcsurv.terms.options import (
    Bandwidth,
    Cycle,
    Sizes,
    Smoothing,
    check_cycle,
    finite_numbers,
    fixed_smoothing,
    margin_sizes,
)
from funcsurv.terms.protocol import Transform, stateful
from funcsurv.terms.tensors import nearest, read_tensor, slice_cells, slice_places, tensor_record
from funcsurv.terms.values import TermData
from funcsurv.terms.whole_curves import WholeCurveTerm, cycle_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_POINTS = 145
_SHOWN_VALUES = 41
_CACHED_CELLS = 2**15

_Blocks = Iterable[tuple[Array, Array]]  # rows, and their curves


class AfTerm(WholeCurveTerm):
    """A penalised surface in a curve's points and values. `af` describes the options.

    Attributes
    ----------
    tensor : Tensor
        Its first margin is along the curve, and its second across the values.
    means : ndarray
        The second margin's functions, averaged over the subjects at each point.
    shown : Surface
        The points and values at which the surface is tabulated.
    ranks : PointwiseRanks or None
        What turns values into quantiles, under ``transform="quantile"``.
    """

    kind = "af"
    is_linear = False
    has_partial_effect = True
    reports_linearity = True
    tensor: Tensor
    means: Array
    shown: Surface
    ranks: PointwiseRanks | None = None

    def __init__(
        self,
        name: str,
        k: Sizes = (5, 5),
        transform: str | None = None,
        cyclic: Cycle = False,
        grid: GridLike | None = None,
        sp: Smoothing | None = None,
        smooth: Bandwidth | None = None,
        scalars: bool = True,
    ) -> None:
        super().__init__(name, grid, None, smooth)
        self._set_scalars(scalars)
        check_choice("transform", transform, (None, "quantile"))
        check_cycle(cyclic)
        self.k = margin_sizes(k)
        self.transform = transform
        self.cyclic = cyclic
        self.sp = fixed_smoothing(sp)

    # Learning and replay

    def learn(self, sample: CurveSample, budget: int, counts: Array | None = None) -> Array:
        if sample.surface is not None:
            raise FormulaError("af takes curves. For an image, use lf or fpc.")
        self._prepare(sample, counts)
        self._warn_of_short_cycle(self.cyclic)
        return self._learn_surface(sample, counts)

    def learn_from_scores(self, scores: Array) -> Array:
        return self._learn_surface(self._predicted(scores), self.counts)

    def _learn_surface(self, sample: CurveSample, counts: Array | None) -> Array:
        subset = sample.repeated(counts).spread_subset(LARGE)
        values = self._learn_values(subset)
        knots = quantile_knots(values, self.k[1])
        blocks: _Blocks = [(np.arange(len(sample)), values)]
        if len(subset) < len(sample):
            text = f"the {'ranks' if self.ranks else 'knots'} rest on {len(subset):,} of the curves."
            self.notes.append(Note("basis-from-subset", text, subject=self.label))
            if self.ranks is None:
                knots[[0, -1]] = self._extremes(sample)
            blocks = self._transformed(sample)

        along = self._margin_along()
        across = Margin.natural(knots)
        mass = np.ones(len(sample)) if counts is None else counts
        integrals, sums = self._integrals(blocks, along, across, mass)
        across, rotation = across.smoothest_first(sums.mean(axis=0) / mass.sum())
        self.tensor = Tensor(along, across)
        self.means = sums @ rotation / mass.sum()
        self.size = len(self.tensor.order)
        self.shown = self._cells_reached(values, knots)
        return self._centred(integrals @ rotation)

    def _learn_values(self, sample: CurveSample) -> Array:
        """Learn any ranks, and return the curves on the scale of the surface."""
        values = self._curves(sample)
        if not np.ptp(values, axis=0).max() > 1e-13 * np.abs(values[0]).max():
            raise DataError("The curves are all the same, so they can have no effect. Remove the term.")
        if not self.transform:
            return values
        self.ranks = PointwiseRanks.of(values, sample.repeats)
        return self.ranks(values)

    def _extremes(self, sample: CurveSample) -> tuple[float, float]:
        ends = np.array([(curves.min(), curves.max()) for _, curves in self._whole(sample)])
        return ends.min(), ends.max()

    def _margin_along(self) -> Margin:
        points = self.grid
        if not isinstance(self.cyclic, bool) and self.cyclic > np.ptp(self.grid) * (1 + 1e-9):
            points = np.append(self.grid, self.grid[0] + self.cyclic)
        if self.cyclic and len(points) < 3:
            raise DataError("A cycle needs at least three grid points. Leave out cyclic.")
        return Margin.natural(quantile_knots(points, self.k[0]), bool(self.cyclic)).smoothest_first()[0]

    def _transformed(self, sample: CurveSample) -> _Blocks:
        for rows, curves in self._whole(sample):
            yield rows, curves if self.ranks is None else self.ranks(curves)

    def _integrators(self, along: Margin) -> Array:
        _, weights = cycle_of(self.grid, self.cyclic)
        return along.at(self.grid) * weights[:, None]

    def _integrals(self, blocks: _Blocks, along: Margin, across: Margin, mass: Array) -> tuple[Array, Array]:
        """Each row's integrals against both margins' functions, and by point the second's, summed over the rows."""
        integrators = self._integrators(along)
        weights = across.feature_weights
        constants = across.pieces[0, 0]
        integrals = np.full((len(mass), integrators.shape[1], len(constants)), np.nan)
        sums = np.zeros((len(weights), len(self.grid)))

        def integrate(rows: Array, values: Array, run: slice) -> Array:
            """Fill in the integrals of a run of rows, and return their part of the sums."""
            by_feature = np.zeros((len(weights), len(rows[run]), integrators.shape[1]))
            totals = np.zeros(sums.shape)
            for index, feature in enumerate(across.features(np.ascontiguousarray(values[run]))):
                if feature is not None:
                    by_feature[index] = feature @ integrators
                    totals[index] = mass[rows[run]] @ feature
            varying = np.tensordot(by_feature, weights, (0, 0))
            integrals[rows[run]] = varying + np.outer(integrators.sum(axis=0), constants)
            return totals

        for rows, values in blocks:
            runs = row_blocks(len(values), values.shape[1], _CACHED_CELLS)
            sums += sum(in_threads(partial(integrate, rows, values), runs))
        return integrals, sums.T @ weights + mass.sum() * constants

    def _centred(self, integrals: Array) -> Array:
        return self.tensor.flat(integrals - self._integrators(self.tensor.first).T @ self.means)

    def _columns(self, sample: CurveSample) -> Array:
        low, high = self.tensor.second.knots[[0, -1]]
        n_outside = 0

        def counting_outliers() -> _Blocks:
            nonlocal n_outside
            for rows, values in self._transformed(sample):
                farthest = np.abs(values - (low + high) / 2).max(axis=1)
                n_outside += int(np.sum(farthest > (high - low) * (0.5 + 1e-9)))
                yield rows, values

        integrals, _ = self._integrals(counting_outliers(), self.tensor.first, self.tensor.second, np.ones(len(sample)))
        if n_outside and self.ranks is None:
            warn(
                f"{self.label} is extrapolated as a straight line for {counted(n_outside, 'curve')} with "
                f"values outside its range, {low:g} to {high:g}.",
                ExtrapolationWarning,
            )
        return self._centred(integrals)

    def _cells_reached(self, values: Array, knots: Array) -> Surface:
        """The cells that a curve passes through, and those in small holes between such cells."""
        from scipy.ndimage import binary_closing

        stride = -(-len(self.grid) // _SHOWN_POINTS)
        levels = np.linspace(knots[0], knots[-1], _SHOWN_VALUES)
        nearest_levels = np.rint((values[:, ::stride] - knots[0]) / (levels[1] - levels[0])).astype(int)
        mask = np.zeros((nearest_levels.shape[1], len(levels)), dtype=bool)
        mask[np.arange(len(mask)), nearest_levels.clip(0, len(levels) - 1)] = True
        mask |= binary_closing(np.pad(mask, ((1, 1), (2, 2)), "edge"), np.ones((3, 5)))[1:-1, 2:-2]
        titles = (self.source.labels.index_name, self.transform or "value")
        return Surface((self.grid[::stride], levels), mask.ravel(), titles=titles)

    def surface_at(self, points: Array, values: Array) -> Array:
        """The basis functions at pairs of a grid point and a value, centred over the subjects at that point."""
        across = self.tensor.second.at(values) - self.means[np.searchsorted(self.grid, points)]
        return self.tensor.flat(self.tensor.first.at(points)[:, :, None] * across[:, None])

    def functions(self, size: int) -> Array:
        points, values = np.meshgrid(*self.shown.axes, indexing="ij")
        return self.surface_at(points.ravel()[self.shown.mask], values.ravel()[self.shown.mask])

    def penalty(self, size: int, decay: int = 1) -> Array:
        return self.tensor.penalty

    def penalty_names(self, count: int) -> list[str]:
        return [" along s", " along the values"] if count == 2 else [""] * count

    # The saved record

    def options(self) -> Record:
        return super().options() | {"k": list(self.k)}

    def record(self) -> Record:
        ranks = None if self.ranks is None else {"values": self.ranks.ordered, "shares": self.ranks.shares}
        return super().record() | tensor_record(self.tensor, self.shown) | {"means": self.means, "ranks": ranks}

    def restore(self, record: Record, data: TermData | None) -> None:
        super().restore(record, data)
        self.tensor, self.shown = read_tensor(record)
        self.means = record["means"]
        if record["ranks"]:
            self.ranks = PointwiseRanks(record["ranks"]["values"], record["ranks"]["shares"])

    # The test of linearity

    @property
    def has_linearity_test(self) -> bool:
        return True

    def linear_part(self, data: TermData) -> LinearPart:
        """An ``lf`` term of the values as they are, so that every function of their quantiles counts as bent."""
        linear = LfTerm(self.name, cyclic=self.cyclic, smooth=self.smooth if self.has_smooth else None)
        columns = linear.learn(data.curves, data.budget, data.counts)
        is_bent = (self.tensor.roughness[1] > 0) | bool(self.transform)
        return LinearPart(columns, linear.roughness, is_bent)

    # Display

    def describe(self, size: int) -> str:
        basis = "surface of quantiles" if self.transform else "surface"
        if self.cyclic:
            basis = f"cyclic {basis}"
        return f"{basis}, k = {len(self.tensor.first.knots)} by {len(self.tensor.second.knots)}"

    def main_effect_reference(self) -> str:
        return "on average over the curves"

    @property
    def picture(self) -> Surface:
        return self.shown

    def partial_basis(self, at: ArrayLike | None, reference: float | None) -> PartialBasis:
        places = self.shown.axes[0]
        inside = self.shown.mask.reshape(self.shown.shape)
        if at is not None:
            asked = slice_places(at, self.grid, self.shown.titles[0])
            inside = inside[nearest(self.shown.axes[0], asked)]
            places = self.grid[nearest(self.grid, asked)]  # the surface is centred only at the grid's points
        cells, points, values = slice_cells(self.shown, places)
        functions = self.surface_at(points, values)
        if reference is not None:
            references = finite_numbers(reference, "reference", single=True).repeat(len(points))
            functions -= self.surface_at(points, references)
        return PartialBasis(cells, functions * inside.reshape(-1, 1), inside.ravel())

    def effect_title(self, scale: str) -> str:
        return f"{scale} per {self._axis_unit}"

    @property
    def _value_title(self) -> str:
        return f"quantile of {self.name}" if self.transform else self.source.labels.value.text(self.name)

    def plot_surface(self, label: str, estimate: Array, scale: str, is_ratio: bool, ax: Axes) -> None:
        """Draw a heat map with the curve's own axis running across."""
        shown = self.shown

        def transposed(cells: Array) -> Array:
            return cells.reshape(shown.shape).T.ravel()

        surface = replace(shown, axes=shown.axes[::-1], mask=transposed(shown.mask), titles=(self._value_title, ""))
        plot_image(surface, transposed(estimate), label, scale, ax, is_ratio=is_ratio)
        axis = self.source.labels.axis
        label_axis(ax, axis.text("s"), axis.is_clock)

    def slice_titles(self) -> tuple[str, str]:
        return self.source.labels.axis.text("s"), self._value_title


class _AfTransform(Transform):
    def make_term(self, *args: Any, **options: Any) -> CurveTerm:
        term = AfTerm("curves", *args, **options)
        term.check_unpenalised()
        return term


@stateful(_AfTransform)
def af(
    W: pd.Series | ArrayLike,
    k: Sizes = (5, 5),
    transform: str | None = None,
    cyclic: Cycle = False,
    grid: GridLike | None = None,
    sp: Smoothing | None = None,
    smooth: Bandwidth | None = None,
    scalars: bool = True,
) -> Array:
    """A formula term: the integral of ``F(s, W(s))``, where F is a penalised surface.

    At each s, F averages to zero over the fitted subjects. Imported by name, it also works without a penalty in
    ``patsy.dmatrix``.

    Parameters
    ----------
    W : curves
        As for `lf`; not an image.
    k : int or pair of int
        The knots of the natural cubic splines along s and along the values. Each axis has its own penalty.
    transform : {None, "quantile"}
        "quantile" replaces each value by the share of fitted subjects at or below it, at that s.
    cyclic, grid, smooth, scalars
        As for `lf`.
    sp : float or list, optional
        Fixed smoothing parameters, along s and then along the values.

    Returns
    -------
    ndarray or DataFrame
        For each curve, the integral along it of each of the surface's basis functions.

    Examples
    --------
    >>> import funcsurv as fs
    >>> res = fs.coxph("Surv(time, event) ~ age + af(log_bili, k=4)", fs.datasets.load_pbc()).fit()
    >>> list(res.smoothing_params.index)
    ['af(log_bili) along s', 'af(log_bili) along the values']
    """
    return _AfTransform.call(W, k, transform, cyclic, grid, sp, smooth, scalars)
