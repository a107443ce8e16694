"""What the terms that integrate whole curves share: filling their gaps, and any smoothing."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from funcsurv._absent import required
from funcsurv._messages import check_count
from funcsurv._typing import Array
from funcsurv.curves.fpca.decomposition import (
    Decomposition,
    check_smooth,
    check_surface,
    choose_bandwidth,
    choose_route,
    decompose,
    describe_points,
    describe_smoothing,
)
from funcsurv.curves.fpca.dense import Preparation
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError
from funcsurv.terms.curve import TEST_SHARE, CurveTerm

# Of the first component's variance. Sparse scores that are shrunk below it would leave the columns all but collinear.
_FAINTEST = 1e-8


def cycle_of(points: Array, cyclic: Any) -> tuple[float, Array]:
    """The length of the domain, and the weights of integrals over it, which close any cycle."""
    span, weights = float(np.ptp(points)), trapezoid_weights(points)
    period = span if isinstance(cyclic, bool) else cyclic
    if period < span * (1 - 1e-9):
        raise FormulaError(f"the grid spans {span:g}, more than the cycle of {period:g}. Give cyclic in its units.")
    weights[[0, -1]] += (period - span) / 2
    return period, weights


class WholeCurveTerm(CurveTerm):
    sample: CurveSample | None = None  # kept for components that may be asked for later
    spare_fpca: Decomposition | None = None
    preparation: Preparation
    n_curves: int

    def __init__(self, name: str, grid: Any, npc: int | None, smooth: Any) -> None:
        super().__init__(name, grid)
        if npc is not None:
            check_count("npc", npc)
        # Unless asked, only the components that complete the curves are smoothed, and not the curves themselves.
        self.npc, self.has_smooth = npc, smooth is not None
        if self.has_smooth:
            check_smooth(smooth)
            self.smooth = smooth

    def _prepare(self, sample: CurveSample, counts: Array | None) -> None:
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
        if self.fpca is not None and route == "sparse":
            variances = self.fpca.scores.var(axis=0)
            self.fpca = self.fpca.leading(1 + np.flatnonzero(variances >= _FAINTEST * variances[0])[-1])
        if self.has_smooth and route != "sparse":
            known = self.spare_fpca
            width = choose_bandwidth(self.smooth, repeated, self.preparation) if known is None else known.bandwidth
            self.preparation = replace(self.preparation, bandwidth=width)
        self._note_sparse_scores()
        self.grid, self.surface = self.preparation.grid, self.preparation.surface

    def components(self) -> Decomposition:
        """The curves' FPCA. Complete curves need it only for a score test, or to fill in new ones."""
        if self.spare_fpca is None:
            self.spare_fpca = decompose(
                required(self.sample), self.smooth, TEST_SHARE, max(self.npc or 0, 20), self.counts
            )
        return self.spare_fpca

    def _whole(self, sample: CurveSample) -> Iterator[tuple[Array, Array]]:
        """Block by block, the rows that have a curve, and those curves on the grid."""
        if self.surface is not None or sample.surface is not None:
            check_surface(self.surface, sample)
        for rows, part in sample.blocks():
            if (present := ~self.preparation.inside(part).is_missing).any():
                yield rows.start + np.flatnonzero(present), self._curves(part if present.all() else part.take(present))

    def _curves(self, sample: CurveSample) -> Array:
        """Whole curves on the grid: as observed where that is possible, else as their components predict."""
        if self.fpca is not None and (self.npc is not None or self.fpca.route == "sparse"):
            return self.fpca.curves_of(self.fpca.transform(sample)[:, : self.npc])

        def fill(gapped: CurveSample) -> Array:
            fpca = self.components()
            fpca.check_domain(sample)
            return self.preparation.filler(fpca.model)(gapped)

        return self.preparation.smoothed(self.preparation.completed(sample, fill))

    def provenance(self) -> str:
        if self.fpca is None:
            points = f", {len(self.grid):,} points" * (self.surface is None)
            smoothing = describe_smoothing(self.preparation.bandwidth, self.surface, isinstance(self.smooth, str))
            return describe_points(self.n_curves, self.preparation) + points + smoothing * self.has_smooth
        if self.npc is not None:
            return f"{self.fpca.describe()}, projected on {min(self.npc, self.fpca.rank)} components"
        return self.fpca.describe(smoothing=self.has_smooth)
