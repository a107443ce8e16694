"""The ``af`` term: the integral of a smooth surface along each curve."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from funcsurv._messages import check_choice, counted, warn
from funcsurv._threads import in_threads
from funcsurv._typing import Array
from funcsurv.curves.margins import Margin, Tensor, quantile_knots
from funcsurv.curves.ranks import PointwiseRanks
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import LARGE, row_blocks
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError, ExtrapolationWarning, FormulaError
from funcsurv.terms.base import check_cycle, fixed_smoothing, margin_sizes
from funcsurv.terms.whole_curves import WholeCurveTerm, cycle_of

_SHOWN_POINTS, _SHOWN_VALUES = 145, 41
_CACHED = 2**15  # cells

_Blocks = Iterable[tuple[Array, Array]]  # rows, and their curves


class AfTerm(WholeCurveTerm):
    """The tensor's first margin is along the curve, and its second along the values.

    `means` holds the second's functions, averaged over the subjects at each point. `shown` is the surface's grid.
    """

    kind = "af"
    is_linear = False
    tensor: Tensor
    means: Array
    shown: Surface
    ranks: PointwiseRanks | None = None

    def __init__(
        self,
        name: str,
        k: Any = (5, 5),
        transform: str | None = None,
        cyclic: Any = False,
        grid: Any = None,
        sp: Any = None,
        smooth: Any = None,
    ) -> None:
        super().__init__(name, grid, None, smooth)
        check_choice("transform", transform, (None, "quantile"))
        check_cycle(cyclic)
        self.k, self.transform, self.cyclic, self.sp = margin_sizes(k), transform, cyclic, fixed_smoothing(sp)

    def learn(self, sample: CurveSample, budget: int, counts: Array | None = None) -> Array:
        if sample.surface is not None:
            raise FormulaError("af takes curves. For an image, use lf or fpc.")
        self._prepare(sample, counts)
        subset = sample.repeated(counts).spread_subset(LARGE)
        values, self.ranks = self._curves(subset), None
        if not np.ptp(values, axis=0).max() > 1e-13 * np.abs(values[0]).max():
            raise DataError("The curves are all the same, so they can have no effect. Remove the term.")
        if self.transform:
            self.ranks = PointwiseRanks.of(values, subset.repeats)
            values = self.ranks(values)
        knots = quantile_knots(values, self.k[1])
        if len(subset) < len(sample):
            self.notes.append(
                f"{self.label}: the {'ranks' if self.ranks else 'knots'} rest on {len(subset):,} of the curves."
            )
            knots[[0, -1]] = self._extremes(sample) if self.ranks is None else knots[[0, -1]]
        along, across = self._along(), Margin.natural(knots)
        blocks = [(np.arange(len(sample)), values)] if len(subset) == len(sample) else self._transformed(sample)
        mass = np.ones(len(sample)) if counts is None else counts
        integrals, sums = self._integrals(blocks, along, across, mass)
        across, rotation = across.smoothest_first(sums.mean(axis=0) / mass.sum())
        self.tensor, self.means = Tensor(along, across), sums @ rotation / mass.sum()
        self.size, self.shown = len(self.tensor.order), self._shown(values, knots)
        return self._centred(integrals @ rotation)

    def _extremes(self, sample: CurveSample) -> tuple[float, float]:
        ends = np.array([(curves.min(), curves.max()) for _, curves in self._whole(sample)])
        return ends.min(), ends.max()

    def _along(self) -> Margin:
        closes = not isinstance(self.cyclic, bool) and self.cyclic > np.ptp(self.grid) * (1 + 1e-9)
        points = np.append(self.grid, self.grid[0] + self.cyclic) if closes else self.grid
        if self.cyclic and len(points) < 3:
            raise DataError("A cycle needs at least three grid points. Leave out cyclic.")
        return Margin.natural(quantile_knots(points, self.k[0]), bool(self.cyclic)).smoothest_first()[0]

    def _transformed(self, sample: CurveSample) -> _Blocks:
        return ((rows, curves if self.ranks is None else self.ranks(curves)) for rows, curves in self._whole(sample))

    def _integrators(self, along: Margin) -> Array:
        return along.at(self.grid) * cycle_of(self.grid, self.cyclic)[1][:, None]

    def _integrals(self, blocks: _Blocks, along: Margin, across: Margin, mass: Array) -> tuple[Array, Array]:
        """Rows by the two margins' functions; and by point, the second's functions summed over the rows."""
        integrators, weights, first = self._integrators(along), across.feature_weights, across.pieces[0, 0]
        integrals = np.full((len(mass), integrators.shape[1], len(first)), np.nan)
        sums = np.zeros((len(weights), len(self.grid)))

        def accumulate(rows: Array, values: Array, run: slice) -> Array:
            own, totals = np.zeros((len(weights), len(rows[run]), integrators.shape[1])), np.zeros(sums.shape)
            for index, feature in enumerate(across.features(np.ascontiguousarray(values[run]))):
                if feature is not None:
                    own[index], totals[index] = feature @ integrators, mass[rows[run]] @ feature
            integrals[rows[run]] = np.tensordot(own, weights, (0, 0)) + np.outer(integrators.sum(axis=0), first)
            return totals

        for rows, values in blocks:
            sums += sum(
                in_threads(partial(accumulate, rows, values), row_blocks(len(values), values.shape[1], _CACHED))
            )
        return integrals, sums.T @ weights + mass.sum() * first

    def _centred(self, integrals: Array) -> Array:
        return self.tensor.flat(integrals - self._integrators(self.tensor.first).T @ self.means)

    def _columns(self, sample: CurveSample) -> Array:
        (low, high), outside = self.tensor.second.knots[[0, -1]], []

        def watched() -> _Blocks:
            for rows, values in self._transformed(sample):
                outside.append(np.sum(np.abs(values - (low + high) / 2).max(axis=1) > (high - low) * (0.5 + 1e-9)))
                yield rows, values

        integrals = self._integrals(watched(), self.tensor.first, self.tensor.second, np.ones(len(sample)))[0]
        if sum(outside) and self.ranks is None:
            warn(
                f"{self.label} is extrapolated as a straight line for {counted(int(sum(outside)), 'curve')} with "
                f"values outside its range, {low:g} to {high:g}.",
                ExtrapolationWarning,
            )
        return self._centred(integrals)

    def _shown(self, values: Array, knots: Array) -> Surface:
        """A cell is inside if a curve passes through it, or if it is in a small hole between such cells."""
        from scipy.ndimage import binary_closing

        stride, levels = -(-len(self.grid) // _SHOWN_POINTS), np.linspace(knots[0], knots[-1], _SHOWN_VALUES)
        nearest = np.rint((values[:, ::stride] - knots[0]) / (levels[1] - levels[0])).astype(int)
        mask = np.zeros((nearest.shape[1], len(levels)), dtype=bool)
        mask[np.arange(len(mask)), nearest.clip(0, len(levels) - 1)] = True
        mask |= binary_closing(np.pad(mask, ((1, 1), (2, 2)), "edge"), np.ones((3, 5)))[1:-1, 2:-2]
        titles = self.source.labels.index_name, self.transform or "value"
        return Surface((self.grid[::stride], levels), mask.ravel(), titles=titles)

    @property
    def picture(self) -> Surface:
        return self.shown

    def surface_at(self, points: Array, values: Array) -> Array:
        """The basis functions at pairs of a grid point and a value, centred over the subjects at that point."""
        across = self.tensor.second.at(values) - self.means[np.searchsorted(self.grid, points)]
        return self.tensor.flat(self.tensor.first.at(points)[:, :, None] * across[:, None])

    def functions(self, size: int) -> Array:
        return self.surface_at(
            *(each.ravel()[self.shown.mask] for each in np.meshgrid(*self.shown.axes, indexing="ij"))
        )

    def penalty(self, size: int, decay: int = 1) -> Array:
        return self.tensor.penalty

    def penalty_names(self, count: int) -> list[str]:
        return [" along s", " along the values"] if count == 2 else [""] * count

    def describe(self, size: int) -> str:
        sizes = " by ".join(str(len(each.knots)) for each in (self.tensor.first, self.tensor.second))
        return f"{'cyclic ' * bool(self.cyclic)}surface{' of quantiles' * bool(self.transform)}, k = {sizes}"
