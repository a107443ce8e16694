"""The errors of many curves' accrued hazards, where a curve has several stretches or the fit has frailties."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from funcsurv._tuning import ERROR_STEPS
from funcsurv._typing import Array
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.cox.hazard_sums import SMALLEST_SHARE, summed_errors_of
from funcsurv.models.cox.problem import PartialFit
from funcsurv.models.cox.profiles import Profiles
from funcsurv.models.cox.step_errors import (
    FEWEST_CELLS,
    MOST_CELLS,
    StepCovariance,
    StepSums,
    agrees_with_direct,
    needs_steps,
    short_steps,
    slot_moments,
)
from funcsurv.models.cox.stretches import Stretches, Timeline
from funcsurv.models.exposure import Exposure
from funcsurv.models.survival import S
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.risksets import sums_within

_CELLS = 2**20  # of stretches by columns, in one pass
_MOST_STEPS = 3000  # each sum costs their square


class _Steps:
    """Steps that begin at `edges`, among which are those of the timeline."""

    def __init__(self, timeline: Timeline, edges: Array) -> None:
        self.count = len(edges) - 1
        steps = np.repeat(np.arange(self.count), np.diff(edges))
        self.totals = np.bincount(steps, timeline.shares)
        shares = timeline.shares / np.where(self.totals > 0, self.totals, 1)[steps]
        self.shares = shares[:, None] * (steps[:, None] == np.arange(self.count))
        self.is_reached = timeline.slot_times[edges[:-1]] <= np.arange(timeline.n_times)[:, None]
        # For each place between slots: its step, and the share of that step's hazard that lies before it.
        self.steps = np.append(steps, self.count)
        self.passed = np.append(sums_within(shares, steps)[:-1] - shares, 0)

    def weights(self, stretches: Stretches, rates: Array) -> Array:
        """The hazard that each curve accrues in each step, up to each time: pairs of a curve and a time by steps."""
        width = self.count + 2
        changes = np.zeros(stretches.n_curves * width)
        for places, signed_rates in ((stretches.first, rates), (stretches.end, -rates)):
            cells = stretches.owners * width + self.steps[places]
            changes += np.bincount(cells, signed_rates * (1 - self.passed[places]), len(changes))
            changes += np.bincount(cells + 1, signed_rates * self.passed[places], len(changes))
        accrued = np.cumsum(changes.reshape(-1, width), axis=1)[:, : self.count] * self.totals
        return (accrued[:, None] * self.is_reached).reshape(-1, self.count)


def _row_levels(stretches: Stretches, hazards: Array) -> tuple[Array, sparse.csr_array]:
    """The rows of a run, and what each adds to its curve: pairs of a curve and a time by those rows."""
    n_times = stretches.n_times
    rows, firsts, places = np.unique(stretches.rows, return_index=True, return_inverse=True)
    totals = group_sums(hazards, places * n_times + stretches.times, len(rows) * n_times)
    levels = np.cumsum(totals.reshape(-1, n_times), axis=1, dtype=float)
    sums = stretches.owners[firsts, None] * n_times + np.arange(n_times)
    entries = levels.ravel(), sums.ravel(), np.arange(len(rows) + 1) * n_times
    return rows, sparse.csc_array(entries, shape=(stretches.n_curves * n_times, len(rows))).tocsr()


def _errors(fit: PartialFit[S], timeline: Timeline, steps: _Steps | None) -> Array:
    """The errors, times by curves; NaN where differences of running sums would lose digits."""
    profiles = timeline.profiles
    plain = fit.cox_state("hazard")
    means, variances = slot_moments(plain)
    running_means = sums_within(timeline.shares[:, None] * means, timeline.periods)
    running_variance = sums_within(timeline.shares**2 * variances, timeline.periods)
    covariance = StepCovariance([fit], [np.zeros((len(means), 0)) if steps is None else steps.shares])
    n_times = timeline.n_times
    width = len(fit.coef) + 4
    per_curve = 0 if steps is None else steps.count * n_times // width

    errors = np.empty((n_times, len(timeline.exposure.labels)))
    for stretches in timeline.runs(_CELLS // width, "Finding standard errors", per_curve):
        count = stretches.n_curves * n_times
        columns = timeline.columns(stretches)
        rates = np.exp(np.minimum(timeline.log_rates(stretches, columns), 300))
        hazards = rates * timeline.shares_of(stretches)
        centred = columns[:, fit.estimate.active]
        if profiles.course is None:
            centred -= plain.likelihood.centres[profiles.strata[stretches.rows]]
        # The derivative in the coefficients: through the relative risks, and through the baseline.
        slopes = hazards[:, None] * centred - rates[:, None] * timeline.within(running_means, stretches)
        slopes = stretches.accrued(slopes).reshape(count, centred.shape[1])
        variance = stretches.accrued(rates**2 * timeline.within(running_variance, stretches)).ravel()
        weights = np.zeros((count, 0)) if steps is None else steps.weights(stretches, rates)
        sums = StepSums(slopes, variance, weights)
        if profiles.groups is not None:
            rows, levels = _row_levels(stretches, hazards)
            sums = replace(sums, levels=levels, groups=profiles.groups.take(rows))
        totals = np.maximum(covariance.variance([sums]), 0)
        magnitudes = stretches.accrued(rates**2 * running_variance[stretches.end - 1]).ravel()
        totals[variance < SMALLEST_SHARE * magnitudes] = np.nan
        totals[magnitudes == 0] = 0
        errors[:, stretches.curves] = np.sqrt(totals).reshape(-1, n_times).T
    return errors


def timeline_errors(fit: PartialFit[S], profiles: Profiles, exposure: Exposure, times: Array) -> Array | None:
    """The errors, times by curves, with NaN for any that is left undone; None if too many steps are needed."""
    times, places = np.unique(times, return_inverse=True)
    baseline = Baseline.of(fit.cox_state("hazard")) if profiles.course is None else profiles.course.baseline
    timeline = Timeline(baseline, profiles, exposure, times)
    if not needs_steps(fit):
        return _errors(fit, timeline, None)[places]

    edges = timeline.limits
    is_exact = len(edges) <= len(timeline.edges) + 2 * ERROR_STEPS
    if fit.problem.sampling.robust:
        if not is_exact and profiles.course is None and not isinstance(fit.state, FrailtyState):
            return None
        is_exact = True
    n_sums = len(times) * len(exposure.labels)
    if not is_exact:
        if n_sums * fit.problem.risk.n_rows <= FEWEST_CELLS:
            return None
        # Within a short step, the frailties of those at risk are much the same.
        edges = np.union1d(timeline.edges, short_steps(fit.cox_state("hazard").hazard))
    if len(edges) > min(n_sums, _MOST_STEPS, MOST_CELLS // fit.problem.risk.n_rows):
        return None
    errors = _errors(fit, timeline, _Steps(timeline, edges))
    if is_exact or agrees_with_direct(errors, partial(summed_errors_of, fit, profiles, exposure, times)):
        return errors[places]
    return None
