"""A model for each point of a curve, in which the value there takes the place of the curve's terms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from funcsurv._progress import progress_bar
from funcsurv._tuning import COLLAPSED_SANDWICH
from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import LARGE, row_blocks
from funcsurv.design.design import Block
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.fitting.problem import Fit, Problem
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.pointwise import PointColumns, PointFits, PointFitter

_BATCH_CELLS = 2**18  # rows by points, few enough to stay in the cache


@dataclass(frozen=True)
class PointBatch:
    """Some points' fits, whose `variances` are those of the model's kind of errors; and how many rows each lacks."""

    points: slice
    fits: PointFits
    n_missing: Array


class PointModels:
    """The models of one curve. `multipliers` holds, for each of its distinct functions, what its values multiply."""

    def __init__(self, fit: Fit[Any], block: Block) -> None:
        self.fit = fit
        self.term = term = block.curve
        design = fit.design
        if term.learns_surface:
            raise UndefinedError(f"The effect of {term.label} is a surface. For a map, fit lf({term.name}).")
        self.data = design.term_data[block.code]
        self.sample: CurveSample = self.data.curves
        if not self.sample.shares_grid:
            raise UndefinedError(
                f"The curves of {term.name} are observed at different points, so no point has a model of its own. "
                "Round their points to a common grid, or use coef_function and window_effects."
            )
        design.refuse_varying("A marginal map")
        is_other = fit.estimate.active.copy()
        self.multipliers: list[Array] = []
        self.function_of: dict[str, int] = {}  # by block
        for sibling in design.blocks:
            if sibling.basis.name == term.name:
                is_other[sibling.columns] = False
                self.function_of[sibling.label] = self._place_of(design.products[:, sibling.position])
        self.others = design.matrix[:, is_other]
        self.other_terms = [label for label, columns in design.terms.items() if is_other[columns].any()]
        self._kept = np.flatnonzero(is_other[fit.estimate.active])
        self.inside = np.arange(self.sample.values.shape[1])
        if term.surface is not None:
            self.inside = np.flatnonzero(term.surface.mask)

    def _place_of(self, multiplier: Array) -> int:
        for place, known in enumerate(self.multipliers):
            if np.array_equal(known, multiplier):
                return place
        self.multipliers.append(multiplier)
        return len(self.multipliers) - 1

    def _values(self, most_points: int) -> Iterator[tuple[slice, Array]]:
        """Runs of points, with their values in the fitted rows. Large curves are read in several passes."""
        for run in row_blocks(len(self.inside), len(self.sample), 4 * LARGE):
            wanted: slice | Array = run if self.term.surface is None else self.inside[run]
            parts = [part.values[:, wanted] for _, part in self.sample.blocks()]
            values = parts[0] if len(parts) == 1 else np.vstack(parts)
            for points in row_blocks(values.shape[1], 1, most_points):
                yield slice(run.start + points.start, run.start + points.stop), values[self.data.copies, points]

    def _columns(self, values: Array) -> PointColumns:
        observed = None
        if np.isnan(values.sum()):
            observed = ~np.isnan(values)
        varies = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
        if observed is not None:
            values = np.where(observed, values, 0)
        if self.term.columns_are_scores:  # as in the fit, an interacting scalar's main effect is at the mean curve
            mass = self.fit.problem.sampling.mass
            totals = mass.sum() if observed is None else np.maximum(mass @ observed, 1e-300)
            values = values - mass @ values / totals
            if observed is not None:
                values *= observed
        values[:, ~varies] = 0
        products = [values if (factor == 1).all() else values * factor[:, None] for factor in self.multipliers]
        return PointColumns(products, observed)

    def batches(self) -> Iterator[PointBatch]:
        """Fit every point. The smoothing of the other terms stays as the whole model chose it."""
        smoothing = self.fit.estimate.smoothing
        likelihood = self.fit.point_likelihood(self.others)
        if likelihood is None:
            penalties = replace(smoothing.penalties, fixed=smoothing.lambdas).take(self._kept, len(self.multipliers))
            fit_points = partial(self._one_by_one, penalties)
            most_points = 1
        else:
            fit_points = partial(self._all_at_once, PointFitter(likelihood, smoothing.precision[self._kept]))
            most_points = max(_BATCH_CELLS // max(len(self.others), self.others.shape[1] ** 2 // 8), 1)
        with progress_bar(f"Marginal map of {self.term.name}", len(self.inside)) as advance:
            for points, values in self._values(most_points):
                columns = self._columns(values)
                n_missing = np.zeros(values.shape[1]) if columns.observed is None else (~columns.observed).sum(axis=0)
                yield PointBatch(points, self._identified(fit_points(columns)), n_missing)
                advance(values.shape[1])

    def _identified(self, fits: PointFits) -> PointFits:
        """Where a function has no estimate, those that share rows with it have taken its part, and lose theirs."""
        is_used = np.array(self.multipliers) != 0
        shares_rows = is_used @ is_used.T
        return replace(fits, estimates=np.where(shares_rows @ np.isnan(fits.estimates), np.nan, fits.estimates))

    def _all_at_once(self, fitter: PointFitter, columns: PointColumns) -> PointFits:
        fits = fitter(columns)
        sampling = self.fit.problem.sampling
        if not sampling.robust:
            return fits
        variances = np.array([sampling.variances(influences) for influences in fits.influences])
        variances += fitter.likelihood.prior_unit * fits.prior_variances
        if sampling.survey is None:  # with as few subjects as coefficients, the residuals vanish
            modelled = fitter.likelihood.prior_unit * fits.variances
            variances += np.where(variances < COLLAPSED_SANDWICH * modelled, modelled, 0)
        return replace(fits, variances=variances)

    def _one_by_one(self, penalties: Penalties, columns: PointColumns) -> PointFits:
        """Fit a single point with the model's own estimator."""
        n_rows, n_others = self.others.shape
        fits = PointFits.empty(len(self.multipliers), n_rows, 1)
        if not any(values.any() for values in columns.values):
            return fits
        rows = np.arange(n_rows) if columns.observed is None else np.flatnonzero(columns.observed)
        exog = np.hstack([self.others, *columns.values])[rows]
        try:
            problem: Problem = self.fit.problem if len(rows) == n_rows else self.fit.problem.trained_on(rows)
            estimate, influences = self.fit.fit_columns(problem, exog, penalties)
        except FuncsurvError:  # such as no events among the rows that have the point; the map counts its gaps
            return fits
        if not estimate.converged:
            return fits
        places = np.cumsum(estimate.active) - 1
        for function in np.flatnonzero(estimate.active[n_others:]):
            place = places[n_others + function]
            fits.estimates[function] = estimate.coef[place]
            fits.variances[function] = estimate.covariance[place, place]
            fits.influences[function, rows, 0] = influences[:, place]
        return fits
