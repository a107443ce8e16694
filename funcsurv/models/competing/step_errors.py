"""The errors of many rows' cumulative incidence, with the event times merged into short steps.

Within a step, a row's incidence has nearly the same derivative in each of a cause's hazard increments. This serves
any number of causes, frailties, and rows that each start at a time of their own.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from funcsurv._progress import progress
from funcsurv._tuning import LARGEST_STEP_HAZARD
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.competing.incidence import Paths, incidence_errors, period_ends
from funcsurv.models.cox.problem import CoxFit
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
from funcsurv.numerics.risksets import reach

_CELLS = 2**17  # of causes by steps by rows, in one pass
_MOST_STARTS = 50  # that each end a step
_LAST_HAZARD = 10  # after which hardly anyone is left to have an event


def _sums_from(values: Array, steps: Array, n_steps: int) -> tuple[Array, Array]:
    """Each step's total of the slots' `values`; and the total from each slot to the end of its step, then a zero."""
    totals = np.zeros((n_steps, *values.shape[1:]))
    rests = np.zeros((len(values) + 1, *values.shape[1:]))
    bounds = np.searchsorted(steps, np.arange(n_steps + 1))
    for step in np.unique(steps):
        slots = slice(bounds[step], bounds[step + 1])
        rests[slots] = np.cumsum(values[slots][::-1], axis=0)[::-1]
        totals[step] = rests[slots.start]
    return totals, rests


class _CauseSteps:
    """One cause's baseline in one stratum, summed within steps that end at the times `ends`."""

    def __init__(self, fit: CoxFit, stratum: int, ends: Array) -> None:
        self.fit = fit
        self.stratum = stratum
        baseline = fit.baseline
        self.slots = np.flatnonzero((baseline.strata == stratum) & (baseline.times <= ends[-1]))
        self.steps = np.searchsorted(ends, baseline.times[self.slots])
        self.ends = ends
        self.n_steps = len(ends)
        jumps = baseline.shares[self.slots]
        means, variances = slot_moments(fit.cox_state("hazard"))
        self.hazards, self.hazard_rests = _sums_from(jumps, self.steps, len(ends))
        self.means, self.mean_rests = _sums_from(jumps[:, None] * means[self.slots], self.steps, len(ends))
        self.variances, self.variance_rests = _sums_from(jumps**2 * variances[self.slots], self.steps, len(ends))

    def shares(self) -> Array:
        """Slots by steps: each slot's share of its step's hazard. It has no columns if the errors need none."""
        baseline = self.fit.baseline
        if not needs_steps(self.fit):
            return np.zeros((len(baseline.times), 0))
        shares = np.zeros((len(baseline.times), self.n_steps))
        shares[self.slots, self.steps] = baseline.shares[self.slots] / self.hazards[self.steps]
        return shares


class _CauseRows:
    """What some rows accrue of one cause's hazard in each step, from their times `given`.

    `periods` has the end of each period in which their columns are constant.
    """

    def __init__(self, steps: _CauseSteps, profiles: Profiles, given: Array, periods: Array) -> None:
        self.steps = steps
        self.groups = profiles.groups
        self.by_period = [profiles.at_time(end) for end in periods]
        self.step_periods = np.minimum(np.searchsorted(periods, steps.ends), len(periods) - 1)
        baseline = steps.fit.baseline
        predictors = np.array([constant.predictor for constant in self.by_period])
        self.risks = np.exp(np.minimum(predictors + baseline.log_totals[steps.stratum], 300))[self.step_periods]
        self.first_slots = np.searchsorted(baseline.times[steps.slots], reach(given), side="right")
        self.first_steps = np.append(steps.steps, steps.n_steps - 1)[self.first_slots]
        self.is_whole = np.arange(steps.n_steps)[:, None] > self.first_steps
        self.hazards = self._by_step(steps.hazards, steps.hazard_rests) * self.risks
        self.variances = self._by_step(steps.variances, steps.variance_rests) * self.risks**2

    def _by_step(self, totals: Array, rests: Array) -> Array:
        values = totals[:, None] * self.is_whole
        values[self.first_steps, np.arange(values.shape[1])] = rests[self.first_slots]
        return values

    def sums(self, factors: Array) -> StepSums:
        """The sums of the hazards times `factors`, which are the first steps by rows."""
        steps = self.steps
        fit = steps.fit
        count, n_rows = factors.shape
        factors = np.pad(factors, ((0, steps.n_steps - count), (0, 0)))
        weights = (factors * self.hazards).T
        baseline_factors = factors * self.risks
        slopes = -(baseline_factors * self.is_whole).T @ steps.means
        slopes -= baseline_factors[self.first_steps, np.arange(n_rows), None] * steps.mean_rests[self.first_slots]
        centres = fit.cox_state("hazard").likelihood.centres[steps.stratum]
        for period, constant in enumerate(self.by_period):
            levels = weights @ (self.step_periods == period)
            slopes += levels[:, None] * (constant.exog[:, fit.estimate.active] - centres)
        variance = np.einsum("ij,ij,ij->j", factors, factors, self.variances)
        sums = StepSums(slopes, variance, weights if needs_steps(fit) else weights[:, :0])
        if self.groups is None:
            return sums
        return replace(sums, levels=sparse.csr_array(sparse.diags(weights.sum(axis=1))), groups=self.groups)


def _step_ends(fits: Sequence[CoxFit], stratum: int, times: Array, starts: Array, periods: Array) -> Array:
    """The times at which steps end, among which are the `times` wanted, the ends of `periods` and any few `starts`."""
    last = reach(times.max())
    event_times = []
    hazards = []
    for fit in fits:
        baseline = fit.baseline
        is_used = (baseline.strata == stratum) & (baseline.times > reach(starts.min())) & (baseline.times <= last)
        event_times.append(baseline.times[is_used])
        risk = fit.problem.risk
        hazards.append((risk.event_counts / risk.sum(np.ones(risk.n_rows)))[is_used])
    merged = np.concatenate(event_times)
    order = np.argsort(merged)
    ends = [reach(times), periods, reach(starts if len(starts) <= _MOST_STARTS else starts[:1])]
    if len(merged):
        ends.append(merged[order][short_steps(np.concatenate(hazards)[order])])
    distinct = np.unique(np.concatenate(ends))
    return distinct[distinct <= last]


def _in_stratum(
    fits: Sequence[CoxFit], profiles: Sequence[Profiles], cause: int, times: Array, given: Array, periods: Array
) -> Array | None:
    """The errors, times by rows, of rows of one stratum; None if steps do not serve."""
    problem = fits[0].problem
    stratum = profiles[0].strata[0]
    starts = np.unique(given)
    is_large = len(times) * len(given) * problem.nobs > FEWEST_CELLS
    # A sandwich is known for whole steps only.
    if not is_large or (problem.sampling.robust and len(starts) > _MOST_STARTS):
        return None
    ends = _step_ends(fits, stratum, times, starts, periods)
    if needs_steps(fits[0]) and len(fits) * len(ends) > min(len(times) * len(given), MOST_CELLS // problem.nobs):
        return None
    steps = [_CauseSteps(fit, stratum, ends) for fit in fits]
    covariance = StepCovariance(fits, [cause_steps.shares() for cause_steps in steps])

    event_times = np.unique(np.concatenate([fit.baseline.times[fit.baseline.strata == stratum] for fit in fits]))
    is_merged = np.diff(np.searchsorted(event_times, ends, side="right"), prepend=0) > 1

    errors = np.zeros((len(times), len(given)))
    has_coarse_step = np.zeros(len(given), dtype=bool)
    for run in progress(row_blocks(len(given), len(fits) * len(ends), _CELLS), "Finding standard errors"):
        rows = np.arange(run.start, run.stop)
        by_cause = []
        for cause_steps, cause_profiles in zip(steps, profiles, strict=True):
            by_cause.append(_CauseRows(cause_steps, cause_profiles.take(rows), given[rows], periods))
        hazards = np.array([cause_rows.hazards for cause_rows in by_cause])
        for place, count in enumerate(np.searchsorted(ends, reach(times), side="right")):
            slopes = Paths(ends[:count], hazards[:, :count]).slopes(cause, np.full(len(rows), count))
            parts = [cause_rows.sums(factors) for cause_rows, factors in zip(by_cause, slopes, strict=True)]
            errors[place, run] = np.sqrt(np.maximum(covariance.variance(parts), 0))
        totals = hazards.sum(axis=0)
        is_coarse = (totals > LARGEST_STEP_HAZARD) & (np.cumsum(totals, axis=0) - totals < _LAST_HAZARD)
        has_coarse_step[run] = is_coarse[is_merged].any(axis=0)

    def direct(places: Array, rows: Array) -> Array:
        return incidence_errors(fits, [taken.take(rows) for taken in profiles], cause, times[places], given[rows])

    if has_coarse_step.any():
        errors[:, has_coarse_step] = direct(np.arange(len(times)), np.flatnonzero(has_coarse_step))
    return errors if agrees_with_direct(errors, direct) else None


def stepped_errors(
    fits: Sequence[CoxFit], profiles: Sequence[Profiles], cause: int, times: Array, given: Array
) -> Array:
    """The standard errors of a cause's incidence, times by rows: by steps where those serve, or row by row."""
    periods = period_ends(fits, profiles)
    if periods is None or len(times) * len(given) * fits[0].problem.nobs <= FEWEST_CELLS:
        return incidence_errors(fits, profiles, cause, times, given)
    errors = np.zeros((len(times), len(given)))
    is_known = ~np.isnan(profiles[0].predictor)
    for stratum in np.unique(profiles[0].strata[is_known]):
        members = np.flatnonzero(is_known & (profiles[0].strata == stratum))
        arguments = fits, [cause_profiles.take(members) for cause_profiles in profiles], cause, times, given[members]
        found = _in_stratum(*arguments, periods)
        errors[:, members] = incidence_errors(*arguments) if found is None else found
    return errors
