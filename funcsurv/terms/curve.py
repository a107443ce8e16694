"""What the terms of a curve share."""

import ast
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from funcsurv._absent import required
from funcsurv._messages import warn
from funcsurv._notes import Note
from funcsurv._tuning import EVENTS_PER_COMPONENT, MOST_DEFAULT_COMPONENTS, SPARSE_VARIANCE_SHARE
from funcsurv._typing import Array, Namespace, Record
from funcsurv.curves._typing import GridLike
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.fpca.dense import Preparation
from funcsurv.curves.fpca.score_prior import ScorePrior
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataWarning, FormulaError
from funcsurv.formula.expressions import Expression
from funcsurv.formula.factors import ScalarFactor
from funcsurv.formula.rewriting import quoted_name
from funcsurv.formula.table import Table
from funcsurv.terms.base import Term
from funcsurv.terms.computed_source import ComputedSource
from funcsurv.terms.curve_records import (
    prior_record,
    read_prior,
    read_sample,
    read_source,
    sample_record,
    source_record,
)
from funcsurv.terms.curve_source import CurveSource
from funcsurv.terms.options import Bandwidth
from funcsurv.terms.values import TermData


def usable_components(fpca: Decomposition) -> int:
    """How many components have scores that the curves determine."""
    return fpca.count(SPARSE_VARIANCE_SHARE) if fpca.route == "sparse" else fpca.rank


def default_max_r(fpca: Decomposition, budget: int) -> int:
    """The most components to try with `budget` events."""
    return min(usable_components(fpca), MOST_DEFAULT_COMPONENTS, max(budget // EVENTS_PER_COMPONENT, 1))


class ScoreMap(NamedTuple):
    """A linear term's columns are ``levels + scores @ loadings``, for the first `n_scores` scores of `fpca`."""

    fpca: Decomposition
    n_scores: int
    levels: Array
    loadings: Array


class SampleTerm(Term[CurveSample]):
    """A term whose values are curves, as they are in the data or computed from others."""

    source: CurveSource

    def __init__(self, name: str, grid: GridLike | None) -> None:
        super().__init__(name)
        self.source = CurveSource(name, grid, self.notes)

    def bind(self, variables: list[ast.expr], table: Table, namespace: Namespace) -> None:
        if quoted_name(variables[0]) is None:
            self.source = ComputedSource(self.name, self.source.grid, self.notes)

    @property
    def expression(self) -> Expression | None:
        return self.source.expression if isinstance(self.source, ComputedSource) else None

    def restore_code(self, factors: list[ScalarFactor], expression: Expression | None) -> None:
        if isinstance(self.source, ComputedSource) and expression is not None:
            self.source.expression = expression

    def options(self) -> Record:
        # The source saves the option grid; the attribute of that name is the grid that was learnt.
        return {option: getattr(self, option) for option in self.option_names() if option not in ("grid", "scalars")}

    def record(self) -> Record:
        return super().record() | {"source": source_record(self.source)}

    def restore(self, record: Record, data: TermData | None) -> None:
        self.source = read_source(self.name, record["source"])

    @staticmethod
    def values_record(values: CurveSample) -> Record:
        return sample_record(values)

    @staticmethod
    def read_values(record: Record) -> CurveSample:
        return read_sample(record)


class CurveTerm(SampleTerm):
    """A basis for the effect of one curve or image.

    Attributes
    ----------
    fpca : Decomposition or None
        The principal components behind the columns; None if the columns need none.
    max_r : int or None
        The most components that the user allows.
    counts : ndarray or None
        How many subjects share each fitted curve.
    scalars : bool
        Whether the scores of sparse curves may depend on the model's scalars.
    prior : ScorePrior or None
        How they depend on them, if they do.
    """

    reads_curves = True
    is_linear: ClassVar[bool] = True
    fpca: Decomposition | None = None
    max_r: int | None = None
    smooth: Bandwidth = "gcv"
    counts: Array | None = None
    scalars = True
    prior: ScorePrior | None = None

    # Learning and replay

    @abstractmethod
    def _columns(self, sample: CurveSample) -> Array:
        """The columns of new curves, without the check of their domain."""

    def columns(self, sample: CurveSample) -> Array:
        columns = self._columns(sample)
        if self._covers_too_little(sample):
            warn(
                f"The new {self.name!r} covers only {sample.grid[0]:g} to {sample.grid[-1]:g} of the fitted "
                f"{self.grid[0]:g} to {self.grid[-1]:g}; the rest is filled in as a gap. If it is the whole "
                "domain on another grid, give the grid in the fitted units.",
                DataWarning,
            )
        return columns

    @property
    def _is_dense(self) -> bool:
        return self.fpca is None or self.fpca.route == "dense"

    def _covers_too_little(self, sample: CurveSample) -> bool:
        if self.surface is not None or not self._is_dense:
            return False
        if not sample.shares_grid or len(sample.grid) <= 1:
            return False
        return bool(np.ptp(sample.grid) < 0.9 * np.ptp(self.grid))

    def domain_end(self) -> float | None:
        slack = 0 if self._is_dense else 0.1
        return self.grid[-1] + slack * np.ptp(self.grid)

    # Sparse curves beside scalars

    @property
    def is_sparse(self) -> bool:
        return self.fpca is not None and self.fpca.route == "sparse"

    def _set_scalars(self, scalars: bool) -> None:
        if not isinstance(scalars, bool):
            raise FormulaError(f"scalars must be True or False; got {scalars!r}.")
        self.scalars = scalars

    def curve_preparation(self) -> Preparation:
        """How the term fills in and smooths the curves that it reads."""
        return self.components().preparation

    @property
    def depends_on_scalars(self) -> bool:
        return self.prior is not None

    def columns_given(self, values: CurveSample, scalars: Array) -> Array:
        return self.columns_of_scores(self.expected_scores(values, scalars[:, required(self.prior).columns]))

    def expected_scores(self, sample: CurveSample, scalars: Array) -> Array:
        """All the scores of sparse curves, given their points and the scalars of `prior`."""
        fpca = required(self.fpca)
        fpca.check_domain(sample)
        return required(self.prior).scores(fpca, sample, scalars)

    def columns_of_scores(self, scores: Array) -> Array:
        """The columns of sparse curves that have these scores."""
        raise NotImplementedError

    def learn_from_scores(self, scores: Array) -> Array:
        """Return the columns of the fitted sparse curves, whose scores have changed since `learn`."""
        return self.columns_of_scores(scores)

    # Components and integrals

    @abstractmethod
    def components(self) -> Decomposition:
        """The principal components of the fitted curves."""

    def whole_curves(self, sample: CurveSample) -> Iterator[tuple[Array, Array]]:
        """Block by block, the rows of the fitted curves, and those curves on the grid with their gaps filled."""
        fpca = self.components()
        preparation = fpca.preparation
        for rows, block in sample.blocks():
            yield rows.start + np.arange(len(block)), preparation.completed(block, preparation.filler(fpca.model))

    def integrators_of(self, size: int) -> Array:
        """The basis functions times the weights of an integral over the grid."""
        weights = trapezoid_weights(self.grid) if self.surface is None else self.surface.weights
        return self.functions(size) * weights[:, None]

    def score_map(self, sample: CurveSample, size: int) -> ScoreMap:
        """The columns of a linear term as a function of the true scores, for a model that samples those.

        `sample` holds the fitted curves. By default the columns are their integrals against `functions`.
        """
        fpca = self.components()
        count = min(size, len(fpca.eigenvalues))
        integrators = self.integrators_of(size)
        return ScoreMap(fpca, count, fpca.model.mean @ integrators, fpca.eigenfunctions[:, :count].T @ integrators)

    def region_integrals(self, inside: Array, size: int) -> Array:
        """The integral of each basis function over the points of an image that `inside` marks."""
        assert self.surface is not None
        return (inside * self.surface.weights) @ self.functions(size)

    # The saved record

    def record(self) -> Record:
        record = super().record()
        if self.prior is not None:
            record["score prior"] = prior_record(self.prior)
        # Older releases refuse a file with this option, as they must if there is a prior to predict with.
        if self.prior is not None or not self.scalars:
            record["options"]["scalars"] = self.scalars
        return record

    def restore(self, record: Record, data: TermData | None) -> None:
        super().restore(record, data)
        self.prior = read_prior(record.get("score prior"))
        if data is not None:
            self.counts = data.counts

    # Display

    def band_caveat(self, label: str, edf: float, smoothing_was_chosen: bool, can_average: bool) -> str | None:
        if not smoothing_was_chosen:
            return None
        return (
            f"The intervals of {self.label} are conditional on the smoothing that the outcome chose, and can be "
            f"far too narrow. {self._smoothing_remedy(can_average)}"
        )

    def _smoothing_remedy(self, can_average: bool) -> str:
        return "Judge the term by curve_tests."

    def summary_note(self) -> Note:
        return Note("term-basis", f"{self.provenance()}.", subject=self.heading)

    def main_effect_reference(self) -> str:
        return f"where {self.name} is zero throughout"

    @property
    def _axis_unit(self) -> str:
        if self.surface is not None:
            return "unit of volume" if len(self.surface.axes) == 3 else "unit of area"
        axis = self.source.labels.axis
        if axis.is_clock:
            return "hour"
        return axis.unit or f"unit of {axis.name or 's'}"

    def effect_title(self, scale: str) -> str:
        return f"{scale} per {self.source.labels.value.one_unit(self.name)} and per {self._axis_unit}"
