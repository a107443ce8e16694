"""``lf(W, domain="variable")``: the mean of a curve over its own length, against a function that depends on that."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import counted, warn
from funcsurv._typing import Array, Record
from funcsurv.curves._typing import GridLike
from funcsurv.curves.display.functions import plot_image
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.margins import Margin, Tensor, quantile_knots
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError, ExtrapolationWarning, FuncsurvError, UndefinedError
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.risksets import merge_close
from funcsurv.terms.base import PartialBasis
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.options import Sizes, Smoothing, fixed_smoothing, margin_sizes
from funcsurv.terms.tensors import nearest, read_tensor, slice_cells, slice_places, tensor_record
from funcsurv.terms.values import TermData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_SHARES = 51
_SHOWN_LENGTHS = 200
_BLOCK_CELLS = 2**19


def _means_against(margin: Margin, sample: CurveSample) -> tuple[Array, Array]:
    """Each curve's length, and on [0, 1] the exact integrals of its broken line against the margin's functions."""
    from scipy.interpolate import PPoly

    if sample.surface is not None:
        raise DataError("Only curves have lengths. For an image, leave out domain.")
    knot_powers = np.diff(margin.knots) ** np.arange(4)[:, None]
    functions = PPoly((margin.pieces / knot_powers[:, :, None])[::-1], margin.knots)
    integrated_once = functions.antiderivative(1)
    integrated_twice = functions.antiderivative(2)

    lengths = np.full(len(sample), np.nan)
    integrals = np.full((len(sample), len(margin.penalty)), np.nan)
    for block, part in sample.blocks(_BLOCK_CELLS):
        rows, points, values = part.long()
        present, first, counts = np.unique(rows, return_index=True, return_counts=True)
        last = first + counts - 1
        curve_of_point = np.repeat(np.arange(len(present)), counts)
        spans = points[last] - points[first]
        shares = (points - points[first][curve_of_point]) / np.where(spans > 0, spans, 1)[curve_of_point]
        # The step from one curve to the next gets no slope.
        slopes = np.diff(values) / np.where(np.diff(curve_of_point) == 0, np.diff(shares), np.inf)
        by_parts = group_sums(np.diff(integrated_twice(shares), axis=0), curve_of_point[1:], len(present), slopes)
        lengths[block.start + present] = spans
        integrals[block.start + present] = np.outer(values[last], integrated_once(1.0)) - by_parts
    return lengths, integrals


class VariableTerm(CurveTerm):
    """A coefficient function that depends on the curve's length. `lf` describes the options.

    Attributes
    ----------
    tensor : Tensor
        Its first margin is along the length, and its second along the share u of that length.
    shown : Surface
        The lengths and shares at which the function is tabulated.
    """

    kind = "variable lf"
    is_linear = False
    has_partial_effect = True
    tensor: Tensor
    shown: Surface
    n_curves: int

    def __init__(self, name: str, k: Sizes = (7, 5), grid: GridLike | None = None, sp: Smoothing | None = None) -> None:
        super().__init__(name, grid)
        self.label = f"lf({name})"
        self.k = margin_sizes(k)
        self.sp = fixed_smoothing(sp)

    # Learning and replay

    def learn(self, sample: CurveSample, budget: int, counts: Array | None = None) -> Array:
        self.counts = counts
        self.n_curves = len(sample) if counts is None else round(counts.sum())
        share_margin = Margin.natural(np.linspace(0, 1, self.k[0])).smoothest_first()[0]
        lengths, integrals = _means_against(share_margin, sample)
        # Lengths that were subtracted from different starts differ by round-off.
        distinct = np.unique(merge_close(lengths, 1e-9, lengths.max()))
        if len(distinct) < 2:
            raise DataError("The curves all have the same length. Leave out domain.")
        length_margin = Margin.natural(quantile_knots(distinct, self.k[1])).smoothest_first()[0]
        self.tensor = Tensor(length_margin, share_margin)
        self.size = len(self.tensor.order)
        self.grid = np.linspace(0, 1, _SHOWN_SHARES)
        shown_lengths = quantile_knots(distinct, _SHOWN_LENGTHS)
        everywhere = np.ones(len(shown_lengths) * len(self.grid), dtype=bool)
        self.shown = Surface((shown_lengths, self.grid), everywhere, titles=("length", "u"))
        return self._products(lengths, integrals)

    def _products(self, lengths: Array, along_shares: Array) -> Array:
        return self.tensor.flat(self.tensor.first.at(lengths)[:, :, None] * along_shares[:, None])

    def _columns(self, sample: CurveSample) -> Array:
        lengths, integrals = _means_against(self.tensor.second, sample)
        low, high = self.tensor.first.knots[[0, -1]]
        n_outside = int(np.sum((lengths < low - 1e-8 * high) | (lengths > high * (1 + 1e-8))))
        if n_outside:
            warn(
                f"{self.label} is extrapolated as a straight line for {counted(n_outside, 'curve')} of a length "
                f"outside its range, {low:g} to {high:g}.",
                ExtrapolationWarning,
            )
        return self._products(lengths, integrals)

    def columns(self, sample: CurveSample) -> Array:
        """The columns of new curves. Each has its own domain, so none can cover too little."""
        return self._columns(sample)

    def domain_end(self) -> None:
        return None

    def components(self) -> Decomposition:
        raise UndefinedError("Curves of unequal length have no principal components. To test them, use curve_tests.")

    def surface_at(self, lengths: Array, shares: Array) -> Array:
        """The basis functions at pairs of a length and a share of it."""
        return self._products(lengths, self.tensor.second.at(shares))

    def functions(self, size: int) -> Array:
        lengths, shares = np.meshgrid(*self.shown.axes, indexing="ij")
        return self.surface_at(lengths.ravel(), shares.ravel())

    def penalty(self, size: int, decay: int = 1) -> Array:
        return self.tensor.penalty[::-1]

    def penalty_names(self, count: int) -> list[str]:
        return [" along u", " along the length"][:count]

    # The saved record

    def options(self) -> Record:
        return super().options() | {"k": list(self.k)}

    def record(self) -> Record:
        return super().record() | tensor_record(self.tensor, self.shown) | {"curves": self.n_curves}

    def restore(self, record: Record, data: TermData | None) -> None:
        super().restore(record, data)
        self.tensor, self.shown = read_tensor(record)
        self.n_curves = record["curves"]
        self.grid = self.shown.axes[1]

    # Display

    def describe(self, size: int) -> str:
        return f"variable domain, k = {len(self.tensor.second.knots)} by {len(self.tensor.first.knots)}"

    def provenance(self) -> str:
        low, high = self.tensor.first.knots[[0, -1]]
        return (
            f"{counted(self.n_curves, 'curve')} of length {low:g} to {high:g}, each from its first point to its last. "
            "The length acts only through the curve, unless it is a term too"
        )

    def data_sentences(self) -> list[str]:
        low, high = self.tensor.first.knots[[0, -1]]
        return [
            f"The analysis used {counted(self.n_curves, 'curve')} of {self.name}, of lengths from {low:g} to {high:g}"
        ]

    @property
    def picture(self) -> Surface:
        return self.shown

    def partial_basis(self, at: ArrayLike | None, reference: float | None) -> PartialBasis:
        shown_lengths = self.shown.axes[0]
        places = shown_lengths
        inside = self.shown.mask.reshape(self.shown.shape)
        if at is not None:
            places = slice_places(at, shown_lengths, self.shown.titles[0])
            inside = inside[nearest(shown_lengths, places)]
        if reference is not None:
            raise FuncsurvError(f"{self.label} has a coefficient function, which takes no reference. Leave it out.")
        cells, lengths, shares = slice_cells(self.shown, places)
        return PartialBasis(cells, self.surface_at(lengths, shares) * inside.reshape(-1, 1), inside.ravel())

    def effect_title(self, scale: str) -> str:
        return f"{scale} per {self.source.labels.value.one_unit('curve')}"

    def plot_surface(self, label: str, estimate: Array, scale: str, is_ratio: bool, ax: "Axes") -> None:
        unit = self.source.labels.axis.unit
        length_title = f"length ({unit})" if unit else "length"
        surface = replace(self.shown, titles=(length_title, "share of the length, u"))
        plot_image(surface, estimate, label, scale, ax, is_ratio=is_ratio)

    def slice_titles(self) -> tuple[str, str]:
        return "length", f"{self.source.labels.axis.text('s')} since the curve's start"

    def slice_points(self, place: float, points: pd.Index) -> pd.Index:
        return points * place
