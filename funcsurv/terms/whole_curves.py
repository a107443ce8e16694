"""What the terms that integrate whole curves share: filling their gaps, and any smoothing."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from funcsurv._absent import required
from funcsurv._messages import check_count, counted
from funcsurv._notes import Note, warned
from funcsurv._tuning import TEST_SHARE
from funcsurv._typing import Array, Record
from funcsurv.curves._typing import GridLike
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
from funcsurv.curves.fpca.dense import Preparation, point_means
from funcsurv.curves.labels import Label
from funcsurv.curves.parsing.units import converted
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError, FuncsurvError, SpecificationWarning
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.curve_records import components_record, domain_record, read_components, read_domain
from funcsurv.terms.curve_sentences import decomposition_sentences, points_sentence, smoothing_sentences
from funcsurv.terms.options import Bandwidth, Cycle
from funcsurv.terms.values import TermData

# Of the first component's variance. Sparse scores that are shrunk below it would leave the columns all but collinear.
_FAINTEST = 1e-8
_SPARE_COMPONENTS = 20  # found at once, so that most tests need no second decomposition
_CYCLE_DAYS = {"day": 1, "week": 7}
_CURVES_ARE_SAVED = ContextVar("curves_are_saved", default=False)


@contextmanager
def saved_with_curves() -> Iterator[None]:
    """Within this, a term's record goes to a file with its curves, so it need not find their components first."""
    token = _CURVES_ARE_SAVED.set(True)
    try:
        yield
    finally:
        _CURVES_ARE_SAVED.reset(token)


def cycle_of(points: Array, cyclic: Cycle) -> tuple[float, Array]:
    """The length of the domain, and the weights of integrals over it, which close any cycle."""
    span = float(np.ptp(points))
    period = span if isinstance(cyclic, bool) else cyclic
    if period < span * (1 - 1e-9):
        raise FormulaError(
            f"the grid spans {span:g}, more than the cycle of {period:g}. Give cyclic in the grid's units. Or, for a "
            f"curve whose {len(points)} points divide one cycle evenly, add "
            f"grid=np.arange({len(points)}) * {period:g} / {len(points)} to the term."
        )
    weights = trapezoid_weights(points)
    weights[[0, -1]] += (period - span) / 2
    return period, weights


def _nearly_closed_cycle(points: Array, axis: Label) -> tuple[str, float] | None:
    """The day or the week that the grid falls short of by at most one step, and its length in the axis's unit."""
    periods = converted(np.array(list(_CYCLE_DAYS.values())), "d", (axis.unit or axis.name or "").lower())
    if periods is None:
        return None
    step = np.diff(points).max(initial=0)
    for cycle, period in zip(_CYCLE_DAYS, periods, strict=True):
        if 1e-6 * step < period - np.ptp(points) < 1.01 * step:
            return cycle, period
    return None


class _Predicted(CurveSample):
    """Whole curves on a term's grid that their scores gave, and that are to be taken as they are."""


class WholeCurveTerm(CurveTerm):
    """A term of whole curves on one grid. A subclass's `learn` calls `_prepare`, and its `_columns` reads `_whole`.

    Attributes
    ----------
    npc : int or None
        The number of principal components on which the curves are first projected.
    has_smooth : bool
        Whether the curves themselves are smoothed. Otherwise only the components that complete them are.
    sample : CurveSample or None
        The fitted curves, kept for components that may be asked for later.
    spare_fpca : Decomposition or None
        The result of `components`, once it has been needed.
    """

    sample: CurveSample | None = None
    spare_fpca: Decomposition | None = None
    preparation: Preparation
    n_curves: int

    def __init__(
        self, name: str, grid: GridLike | None = None, npc: int | None = None, smooth: Bandwidth | None = None
    ) -> None:
        super().__init__(name, grid)
        if npc is not None:
            check_count("npc", npc)
        self.npc = npc
        self.has_smooth = smooth is not None
        if smooth is not None:
            check_smooth(smooth)
            self.smooth = smooth

    def _prepare(self, sample: CurveSample, counts: Array | None) -> None:
        """Learn the grid, and how curves are completed and smoothed on it."""
        repeated = sample.repeated(counts)
        self.sample = sample
        self.counts = counts
        self.n_curves = round(repeated.total)
        route, repeated, self.preparation = choose_route(repeated)
        self.fpca = None
        self.spare_fpca = None
        if self.npc is not None or not sample.shares_grid or not sample.is_complete:
            self.fpca = self._completing_components(sample, route)
        if self.has_smooth and route != "sparse":
            if self.spare_fpca is None:
                bandwidth = choose_bandwidth(self.smooth, repeated, self.preparation)
            else:
                bandwidth = self.spare_fpca.bandwidth
            self.preparation = replace(self.preparation, bandwidth=bandwidth)
        self.grid = self.preparation.grid
        self.surface = self.preparation.surface
        if self.surface is not None and len(self.surface.axes) == 3:
            self.mean_image = point_means(sample, self.surface)

    def _warn_of_short_cycle(self, cyclic: object) -> None:
        """``cyclic=True`` joins the ends of the grid, which on a clock are a step apart."""
        if cyclic is not True or self.surface is not None:
            return
        found = _nearly_closed_cycle(self.grid, self.source.labels.axis)
        if found is None:
            return
        cycle, period = found
        text = (
            f"cyclic=True takes {self.grid[0]:g} and {self.grid[-1]:g} as the same point, so the cycle is "
            f"{np.ptp(self.grid):g} long. For a whole {cycle}, give cyclic={period:g}."
        )
        self.notes.append(warned("ends-joined", text, SpecificationWarning, self.label))

    def _completing_components(self, sample: CurveSample, route: str) -> Decomposition:
        """The components that fill the curves' gaps, or on which the curves are projected."""
        if self.npc is not None and route == "dense" and not self.has_smooth:
            # Projection is its own smoothing: smoothing first as well would flatten the curves twice.
            fpca = decompose(sample, False, self.npc, counts=self.counts)
        else:
            fpca = self.components()
        if self.npc is not None and self.npc > fpca.rank:
            text = f"npc={self.npc} is above the rank of the curves; all {fpca.rank} are used."
            self.notes.append(Note("npc-above-rank", text, subject=self.label))
        if route != "sparse":
            return fpca
        variances = fpca.scores.var(axis=0)
        last_visible = np.flatnonzero(variances >= _FAINTEST * variances[0])[-1]
        return fpca.leading(1 + last_visible)

    def curve_preparation(self) -> Preparation:
        return self.preparation

    def components(self) -> Decomposition:
        """The curves' FPCA. Complete curves need it only for a score test, or to fill in new ones."""
        if self.spare_fpca is None:
            spare = max(self.npc or 0, _SPARE_COMPONENTS)
            self.spare_fpca = decompose(required(self.sample), self.smooth, TEST_SHARE, spare, self.counts)
        return self.spare_fpca

    def _whole(self, sample: CurveSample) -> Iterator[tuple[Array, Array]]:
        """Block by block, the rows that have a curve, and those curves on the grid."""
        if self.surface is not None or sample.surface is not None:
            check_surface(self.surface, sample)
        for rows, part in sample.blocks():
            present = ~self.preparation.inside(part).is_missing
            if present.any():
                curves = self._curves(part if present.all() else part.take(present))
                yield rows.start + np.flatnonzero(present), curves

    def whole_curves(self, sample: CurveSample) -> Iterator[tuple[Array, Array]]:
        return self._whole(sample)

    def _curves(self, sample: CurveSample) -> Array:
        """Whole curves on the grid: as observed where that is possible, else as their components predict."""
        if isinstance(sample, _Predicted):
            return sample.values
        if self.fpca is not None and (self.npc is not None or self.fpca.route == "sparse"):
            return self.fpca.curves_of(self.fpca.transform(sample)[:, : self.npc])

        def fill(gapped: CurveSample) -> Array:
            fpca = self.components()
            fpca.check_domain(sample)
            return self.preparation.filler(fpca.model)(gapped)

        return self.preparation.smoothed(self.preparation.completed(sample, fill))

    def _predicted(self, scores: Array) -> CurveSample:
        fpca = required(self.fpca)
        return _Predicted(fpca.curves_of(scores[:, : len(fpca.eigenvalues)][:, : self.npc]), self.grid)

    def columns_of_scores(self, scores: Array) -> Array:
        return self._columns(self._predicted(scores))

    def options(self) -> Record:
        options = super().options()
        if not self.has_smooth:
            options.pop("smooth", None)
        return options

    def record(self) -> Record:
        # New curves with gaps will need the components, and without the subjects they cannot be learnt.
        if not _CURVES_ARE_SAVED.get():
            with suppress(FuncsurvError):
                self.components()
        record = super().record() | {
            "domain": domain_record(self.preparation),
            "curves": self.n_curves,
            "projection": components_record(self.fpca),
            "components": components_record(self.spare_fpca),
        }
        if self.mean_image is not None:
            record["mean image"] = self.mean_image
        return record

    def restore(self, record: Record, data: TermData | None) -> None:
        super().restore(record, data)
        self.preparation = read_domain(record["domain"])
        self.grid = self.preparation.grid
        self.surface = self.preparation.surface
        self.sample = None if data is None else data.curves
        self.n_curves = record["curves"]
        self.mean_image = record.get("mean image")
        if record["projection"]:
            self.fpca = read_components(record["projection"])
        if record["components"]:
            fpca = read_components(record["components"])
            self.spare_fpca = fpca if data is None else replace(fpca, known_scores=fpca.score(data.curves))

    def provenance(self) -> str:
        axis = self.source.labels.axis
        if self.fpca is None:
            text = describe_points(self.n_curves, self.preparation, axis)
            if self.surface is None:
                text += f", {len(self.grid):,} points"
            if self.has_smooth:
                text += describe_smoothing(self.preparation.bandwidth, self.surface, isinstance(self.smooth, str))
            return text
        if self.npc is not None:
            return f"{self.fpca.describe(axis=axis)}, projected on {min(self.npc, self.fpca.rank)} components"
        return self.fpca.describe(self.has_smooth, axis)

    def data_sentences(self) -> list[str]:
        if self.fpca is None:
            sentences = [points_sentence(self, self.n_curves, self.preparation)]
            if self.has_smooth:
                sentences += smoothing_sentences(self, self.preparation.bandwidth, isinstance(self.smooth, str))
            return sentences
        sentences = list(decomposition_sentences(self, self.fpca, self.has_smooth or self.npc is not None))
        if self.npc is not None:
            components = counted(min(self.npc, self.fpca.rank), "principal component")
            sentences.append(f"For {self.label}, the values of {self.name} were projected on {components}")
        return sentences
