"""``lf(W, domain="variable")``: the mean of a curve over its own length, against a function that depends on that."""

from typing import Any

import numpy as np

from funcsurv._messages import counted, warn
from funcsurv._typing import Array
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.margins import Margin, Tensor, quantile_knots
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import DataError, ExtrapolationWarning, UndefinedError
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.risksets import merge_close
from funcsurv.terms.base import fixed_smoothing, margin_sizes
from funcsurv.terms.curve import CurveTerm

_SHOWN_SHARES, _SHOWN_LENGTHS = 51, 200


def _means_against(margin: Margin, sample: CurveSample) -> tuple[Array, Array]:
    """Each curve's length, and on [0, 1] the exact integrals of its broken line against the functions."""
    from scipy.interpolate import PPoly

    if sample.surface is not None:
        raise DataError("Only curves have lengths. For an image, leave out domain.")
    falling = (margin.pieces / (np.diff(margin.knots) ** np.arange(4)[:, None])[:, :, None])[::-1]
    once, twice = (PPoly(falling, margin.knots).antiderivative(order) for order in (1, 2))
    lengths, integrals = np.full(len(sample), np.nan), np.full((len(sample), len(margin.penalty)), np.nan)
    for block, part in sample.blocks(2**19):
        rows, points, values = part.long()
        present, first, counts = np.unique(rows, return_index=True, return_counts=True)
        last, owner = first + counts - 1, np.repeat(np.arange(len(present)), counts)
        own = lengths[block.start + present] = points[last] - points[first]
        shares = (points - points[first][owner]) / np.where(own > 0, own, 1)[owner]
        slopes = np.diff(values) / np.where(np.diff(owner) == 0, np.diff(shares), np.inf)
        by_parts = group_sums(np.diff(twice(shares), axis=0), owner[1:], len(present), slopes)
        integrals[block.start + present] = np.outer(values[last], once(1.0)) - by_parts
    return lengths, integrals


class VariableTerm(CurveTerm):
    """The tensor's first margin is along the length, and its second along the share u of that length."""

    kind = "variable lf"
    is_linear = False
    tensor: Tensor
    shown: Surface
    n_curves: int

    def __init__(self, name: str, k: Any = (7, 5), grid: Any = None, sp: Any = None) -> None:
        super().__init__(name, grid)
        self.label, self.k, self.sp = f"lf({name})", margin_sizes(k), fixed_smoothing(sp)

    def learn(self, sample: CurveSample, budget: int, counts: Array | None = None) -> Array:
        self.counts, self.n_curves = counts, len(sample) if counts is None else round(counts.sum())
        along = Margin.natural(np.linspace(0, 1, self.k[0])).smoothest_first()[0]
        lengths, integrals = _means_against(along, sample)
        # Lengths that were subtracted from different starts differ by round-off.
        distinct = np.unique(merge_close(lengths, 1e-9, lengths.max()))
        if len(distinct) < 2:
            raise DataError("The curves all have the same length. Leave out domain.")
        self.tensor = Tensor(Margin.natural(quantile_knots(distinct, self.k[1])).smoothest_first()[0], along)
        self.size, self.grid = len(self.tensor.order), np.linspace(0, 1, _SHOWN_SHARES)
        shown = quantile_knots(distinct, _SHOWN_LENGTHS)
        self.shown = Surface(
            (shown, self.grid), np.ones(len(shown) * len(self.grid), dtype=bool), titles=("length", "u")
        )
        return self._products(lengths, integrals)

    def _products(self, lengths: Array, along: Array) -> Array:
        return self.tensor.flat(self.tensor.first.at(lengths)[:, :, None] * along[:, None])

    def _columns(self, sample: CurveSample) -> Array:
        (lengths, integrals), (low, high) = _means_against(self.tensor.second, sample), self.tensor.first.knots[[0, -1]]
        if outside := np.sum((lengths < low - 1e-8 * high) | (lengths > high * (1 + 1e-8))):
            warn(
                f"{self.label} is extrapolated as a straight line for {counted(int(outside), 'curve')} of a length "
                f"outside its range, {low:g} to {high:g}.",
                ExtrapolationWarning,
            )
        return self._products(lengths, integrals)

    def columns(self, sample: CurveSample) -> Array:
        return self._columns(sample)

    def components(self) -> Decomposition:
        raise UndefinedError("Curves of unequal length have no principal components. To test them, use curve_tests.")

    @property
    def picture(self) -> Surface:
        return self.shown

    def surface_at(self, lengths: Array, shares: Array) -> Array:
        """The basis functions at pairs of a length and a share of it."""
        return self._products(lengths, self.tensor.second.at(shares))

    def functions(self, size: int) -> Array:
        return self.surface_at(*(each.ravel() for each in np.meshgrid(*self.shown.axes, indexing="ij")))

    def penalty(self, size: int, decay: int = 1) -> Array:
        return self.tensor.penalty[::-1]

    def penalty_names(self, count: int) -> list[str]:
        return [" along u", " along the length"][:count]

    def describe(self, size: int) -> str:
        return f"variable domain, k = {len(self.tensor.second.knots)} by {len(self.tensor.first.knots)}"

    def provenance(self) -> str:
        low, high = self.tensor.first.knots[[0, -1]]
        return (
            f"{counted(self.n_curves, 'curve')} of length {low:g} to {high:g}, each from its first point to its last. "
            "The length acts only through the curve, unless it is a term too"
        )
