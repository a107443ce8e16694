"""The errors of many rows' cumulative incidence, by interpolation in the causes' linear predictors.

In a stratum, and from one time on, a row's incidence depends only on its predictors. So do the parts of its variance,
which is a quadratic in the row's columns. They are computed on a Chebyshev grid of bounded size.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy.linalg import block_diag

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.competing.incidence import Paths
from funcsurv.models.competing.step_errors import stepped_errors
from funcsurv.models.cox.baseline import log_scales
from funcsurv.models.cox.hazard_sums import CELLS, hazard_influences
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.cox.profiles import Profiles
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.linalg import group_sums, row_variances
from funcsurv.numerics.risksets import reach

_GRID_SIZES = (12, 18, 26, 38, 56)  # points for each cause, tried in turn
_ROWS_PER_NODE = 2  # with fewer, it is as quick to take the rows one by one
_TOLERANCE = 1e-9  # of the last terms of a series, relative to the largest value
_SMALLEST_SHARE = 1e-3  # of the grid's largest relative variance, below which a row's is not interpolated


def _coefficient_influences(fits: Sequence[CoxFit]) -> Array:
    """Each fitted row's influence on all causes' coefficients, before its weight."""
    return np.hstack([fit.state.score_residuals @ fit.bread for fit in fits])


def _joint_covariance(fits: Sequence[CoxFit]) -> Array:
    """The covariance of all causes' coefficients. Only a sandwich links the causes."""
    within = block_diag(*[fit.estimate.covariance for fit in fits])
    sampling = fits[0].problem.sampling
    if not sampling.robust:
        return within
    is_within = block_diag(*[np.ones(fit.estimate.covariance.shape) for fit in fits]) > 0
    return np.where(is_within, within, sampling.meat(_coefficient_influences(fits)))


def _parts(fits: Sequence[CoxFit], nodes: Sequence[Profiles], cause: int, time: float, given: float) -> list[Array]:
    """What incidence at one time and its variance are made of, each as nodes by columns.

    They are the log of the incidence; the variance of that log at fixed coefficients; its covariance with the
    coefficients; its derivative in each cause's predictor; and minus that in the coefficients through the baselines.
    """
    count = len(nodes[0].labels)
    stratum = nodes[0].strata[0]
    sampling = fits[0].problem.sampling
    paths = Paths.of(fits, nodes, stratum, np.arange(count), np.full(count, given), time)
    ends = paths.ends(np.full(count, time))
    values = paths.incidence(cause)[ends[0]]
    variance = np.zeros(count)
    influences = np.zeros((fits[0].problem.nobs if sampling.robust else 0, count))
    levels = []
    means = []
    for fit, profiles, slopes in zip(fits, nodes, paths.slopes(cause, ends), strict=True):
        plain = fit.cox_state("hazard")
        in_stratum = fit.baseline.strata == stratum
        factors = np.zeros((len(in_stratum), count))
        factors[in_stratum] = slopes[np.searchsorted(paths.times, fit.baseline.times[in_stratum])]
        factors *= np.exp(np.minimum(profiles.predictor - log_scales(plain)[stratum], 300)) / values
        levels.append(plain.hazard @ factors)
        means.append(factors.T @ plain.hazard_slopes(plain.likelihood.exog))
        if sampling.robust:
            influences += hazard_influences(plain, factors)
        else:
            variance += plain.hazard_variance @ factors**2
    cross = np.zeros(np.hstack(means).shape)
    if sampling.robust:
        dfbeta = _coefficient_influences(fits)
        for codes, weights in sampling.variance_terms:
            totals = group_sums(influences, codes, len(weights), sampling.mass)
            variance += weights @ totals**2
            cross += totals.T @ (weights[:, None] * group_sums(dfbeta, codes, len(weights), sampling.mass))
    return [np.log(values)[:, None], variance[:, None], cross, np.column_stack(levels), np.hstack(means)]


def _parts_on_grid(
    fits: Sequence[CoxFit], predictors: Array, stratum: int, cause: int, time: float, given: float
) -> list[Array]:
    """The `_parts` at `predictors`, which are causes by nodes, in runs that bound the memory."""
    blocks = []
    for run in row_blocks(predictors.shape[1], len(fits) * fits[0].problem.nobs, CELLS // 8):
        count = run.stop - run.start
        blank = Profiles(pd.RangeIndex(count), np.zeros((count, 0)), np.zeros(count), np.full(count, stratum))
        nodes = [replace(blank, predictor=predictor[run]) for predictor in predictors]
        # An incidence of zero has no log, and the caller gives the grid up.
        with np.errstate(all="ignore"):
            blocks.append(_parts(fits, nodes, cause, time, given))
    return [np.vstack(part) for part in zip(*blocks, strict=True)]


def _series(values: Array, size: int, n_causes: int) -> Array | None:
    """The Chebyshev coefficients, terms by columns, of values on the grid; None if the last are not negligible."""
    inverse = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(size), size - 1))
    series = values.reshape(*[size] * n_causes, values.shape[1])
    for axis in range(n_causes):
        series = np.moveaxis(np.tensordot(inverse, series, (1, axis)), 0, axis)
    for axis in range(n_causes):
        if np.abs(series.take([-2, -1], axis)).max(initial=0) > _TOLERANCE * np.abs(values).max(initial=0):
            return None
    return series.reshape(values.shape)


def _evaluated(series: Array, places: Array, size: int) -> Array:
    """A series' values, rows by columns, at `places` between -1 and 1, which are causes by rows."""
    values = np.empty((places.shape[1], series.shape[1]))
    for run in row_blocks(len(values), len(series), CELLS // 8):
        terms = np.ones((run.stop - run.start, 1))
        for cause_places in places:
            polynomials = chebyshev.chebvander(cause_places[run], size - 1)
            terms = (terms[:, :, None] * polynomials[:, None]).reshape(len(terms), -1)
        values[run] = terms @ series
    return values


def _interpolated_parts(
    fits: Sequence[CoxFit], rows: Sequence[Profiles], cause: int, time: float, given: float
) -> list[Array] | None:
    """The rows' `_parts`; None if no grid that is worth its cost is fine enough."""
    predictors = np.array([profiles.predictor for profiles in rows])
    middles = (predictors.max(axis=1) + predictors.min(axis=1))[:, None] / 2
    radii = np.maximum(np.ptp(predictors, axis=1)[:, None] / 2, 1e-3)
    n_causes = len(fits)
    for size in _GRID_SIZES:
        if size**n_causes * _ROWS_PER_NODE > predictors.shape[1]:
            break
        grid = np.reshape(np.meshgrid(*[chebyshev.chebpts1(size)] * n_causes, indexing="ij"), (n_causes, -1))
        parts = _parts_on_grid(fits, middles + radii * grid, rows[0].strata[0], cause, time, given)
        if not np.isfinite(np.hstack(parts)).all():
            break
        found = [_series(part, size, n_causes) for part in parts]
        series = [terms for terms in found if terms is not None]
        if len(series) == len(parts):
            values = _evaluated(np.hstack(series), (predictors - middles) / radii, size)
            return np.split(values, np.cumsum([part.shape[1] for part in parts])[:-1], axis=1)
    return None


def _interpolated(fits: Sequence[CoxFit], rows: Sequence[Profiles], cause: int, time: float, given: float) -> Array:
    """The errors of rows of one stratum at one time; NaN where interpolation does not serve."""
    parts = _interpolated_parts(fits, rows, cause, time, given)
    if parts is None:
        return np.full(len(rows[0].labels), np.nan)
    logs, fixed_variance, cross, levels, means = parts
    through_risks = []
    for fit, profiles, level in zip(fits, rows, levels.T, strict=True):
        centres = fit.cox_state("hazard").likelihood.centres[profiles.strata]
        through_risks.append(level[:, None] * (profiles.exog[:, fit.estimate.active] - centres))
    slopes = np.hstack(through_risks) - means
    variance = (
        fixed_variance[:, 0] + 2 * np.sum(cross * slopes, axis=1) + row_variances(slopes, _joint_covariance(fits))
    )
    variance[variance <= _SMALLEST_SHARE * np.abs(fixed_variance).max()] = np.nan
    return np.exp(logs[:, 0]) * np.sqrt(variance)


def _large_groups(fits: Sequence[CoxFit], profiles: Sequence[Profiles], given: Array) -> list[Array]:
    """The sets of rows that share a stratum and a time `given`, and are enough to repay a grid."""
    for fit, cause_profiles in zip(fits, profiles, strict=True):
        if cause_profiles.course is not None or fit.baseline.kept is not None or isinstance(fit.state, FrailtyState):
            return []
    rows = np.flatnonzero(np.isfinite([cause_profiles.predictor for cause_profiles in profiles]).all(axis=0))
    starts, codes = np.unique(given[rows], return_inverse=True)
    codes += len(starts) * profiles[0].strata[rows]
    groups, counts = np.unique(codes, return_counts=True)
    return [rows[codes == group] for group in groups[counts >= _ROWS_PER_NODE * _GRID_SIZES[1] ** len(fits)]]


def errors_of_incidence(
    fits: Sequence[CoxFit], profiles: Sequence[Profiles], cause: int, times: Array, given: Array
) -> Array:
    """The standard errors of a cause's incidence, times by rows: interpolated where that serves."""
    groups = _large_groups(fits, profiles, given)
    if not groups:
        return stepped_errors(fits, profiles, cause, times, given)
    errors = np.full((len(times), len(given)), np.nan)
    baseline = fits[cause].baseline
    for members in progress(groups, "Groups of rows"):
        rows = [cause_profiles.take(members) for cause_profiles in profiles]
        since = given[members[0]]
        event_times = baseline.times[baseline.strata == rows[0].strata[0]]
        first_event = event_times[event_times > reach(since)].min(initial=np.inf)
        for place, time in enumerate(progress(times, "Finding standard errors")):
            errors[place, members] = 0 if reach(time) < first_event else _interpolated(fits, rows, cause, time, since)
    for place, time in enumerate(progress(times, "Finding standard errors")):
        left = np.flatnonzero(np.isnan(errors[place]))
        if len(left):
            rows = [cause_profiles.take(left) for cause_profiles in profiles]
            errors[place, left] = stepped_errors(fits, rows, cause, np.array([time]), given[left])[0]
    return errors
