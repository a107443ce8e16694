"""The errors of the hazard that rows accrue over stretches of time, from running moments where those serve."""

import numpy as np
from scipy import sparse

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox.baseline import HazardMoments, log_scales
from funcsurv.models.cox.hazard_sums import CELLS, SMALLEST_SHARE, hazard_influences, summed_errors, summed_errors_of
from funcsurv.models.cox.problem import PartialFit
from funcsurv.models.cox.profiles import Profiles
from funcsurv.models.cox.timeline_errors import timeline_errors
from funcsurv.models.exposure import Exposure
from funcsurv.models.survival import S
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.influence import HazardInfluence
from funcsurv.numerics.linalg import group_sums, row_variances
from funcsurv.numerics.partial_likelihood import CoxState
from funcsurv.numerics.risksets import RiskSets, last_slot_by, sums_within
from funcsurv.sampling.rows import Sampling

_STRETCHES_PER_SWEEP = 30  # a sweep over every end from one start costs about as much as this many single stretches
_MOST_SWEEPS = 4  # beyond which it is quicker to find the covariances of the starts and the ends


def _slots_by(risk: RiskSets, strata: Array, times: Array) -> Array:
    """For each row, the last slot of its stratum by its own time; -1 if none."""
    return last_slot_by(risk.times, risk.slot_strata, strata[:, None], times)[:, 0]


def _sandwich_by_stretch(
    plain: CoxState, sampling: Sampling, dfbeta: Array, before: Array, last: Array
) -> tuple[Array, Array]:
    """The robust `variance` and `cross` of the slots in ``(before, last]``, with a pass over the rows for each."""
    risk = plain.likelihood.risk
    slots = np.arange(risk.n_slots)[:, None]
    variance = np.zeros(len(last))
    cross = np.zeros((len(last), dfbeta.shape[1]))
    for run in progress(row_blocks(len(last), risk.n_rows, CELLS), "Finding standard errors"):
        is_in_stratum = risk.slot_strata[:, None] == risk.slot_strata[last[run]]
        is_inside = is_in_stratum & (slots > before[run]) & (slots <= last[run])
        influences = hazard_influences(plain, is_inside.astype(float))
        for codes, factors in sampling.variance_terms:
            totals = group_sums(influences, codes, len(factors), sampling.mass)
            variance[run] += factors @ totals**2
            cross[run] += totals.T @ (factors[:, None] * group_sums(dfbeta, codes, len(factors)))
    return variance, cross


def _influence_since(plain: CoxState, sampling: Sampling, before: int) -> HazardInfluence:
    """The rows' influences on the hazard since the slot `before`."""
    likelihood = plain.likelihood
    risk = likelihood.risk
    is_later = np.arange(risk.n_slots) > before
    jumps = likelihood.event_weights * plain.event_influences * is_later[risk.event_slots]
    rates = plain.hazard_variance * is_later
    return HazardInfluence(risk, jumps, plain.mass[:, None], rates[:, None], sampling.variance_terms)


def _can_sweep(plain: CoxState) -> bool:
    """A sweep over the slots knows nothing of estimated weights, and it subtracts."""
    return not plain.likelihood.risk.is_estimated and not plain.exact


def _differences(sums: Array, before: Array, last: Array, weights: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """Sums by slots: the combinations of cumulative hazards that add up weighted stretches ``(before, last]``."""
    slots = np.append(last, before)
    is_slot = slots >= 0
    entries = np.append(weights, -weights)[is_slot]
    return sparse.csr_array((entries, (np.tile(sums, 2)[is_slot], slots[is_slot])), shape=shape)


def _sandwich(plain: CoxState, sampling: Sampling, dfbeta: Array, before: Array, last: Array) -> tuple[Array, Array]:
    """The robust `variance` and `cross` of stretches. Those that share a start with many others share a sweep."""
    variance = np.zeros(len(last))
    cross = np.zeros((len(last), dfbeta.shape[1]))
    is_left = last > before
    if _can_sweep(plain):
        starts, counts = np.unique(before, return_counts=True)
        commonest = np.argsort(-counts)[:_MOST_SWEEPS]
        for start in starts[commonest[counts[commonest] > _STRETCHES_PER_SWEEP]]:
            shares_start = before == start
            influence = _influence_since(plain, sampling, start)
            variance[shares_start] = influence.variance()[last[shares_start]]
            cross[shares_start] = influence.covariance_with(dfbeta)[last[shares_start]]
            is_left &= ~shares_start
    if _can_sweep(plain) and is_left.sum() > _MOST_SWEEPS * _STRETCHES_PER_SWEEP:
        left = np.flatnonzero(is_left)
        shape = len(left), plain.likelihood.risk.n_slots
        differences = _differences(np.arange(len(left)), before[left], last[left], np.ones(len(left)), shape)
        influence = _influence_since(plain, sampling, -1)
        variance[left] = influence.variances_of(differences)
        cross[left] = differences @ influence.covariance_with(dfbeta)[:-1]
        is_left = np.isnan(variance)
    variance[is_left], cross[is_left] = _sandwich_by_stretch(plain, sampling, dfbeta, before[is_left], last[is_left])
    return variance, cross


def _centred_columns(fit: PartialFit[S], profiles: Profiles) -> Array:
    """The rows' estimated columns, centred as the fit centred their strata."""
    centres = fit.cox_state("hazard").likelihood.centres[profiles.strata]
    return np.nan_to_num(profiles.exog[:, fit.estimate.active]) - centres


def _relative_risks(plain: CoxState, profiles: Profiles) -> Array:
    """What multiplies the state's hazard for each row."""
    log_risks = np.nan_to_num(profiles.predictor) - log_scales(plain)[profiles.strata]
    return np.exp(np.minimum(log_risks, 300))


def _dfbeta(fit: PartialFit[S]) -> Array:
    """Each fitted row's weighted influence on the coefficients."""
    return fit.state.score_residuals @ fit.bread * fit.problem.sampling.mass[:, None]


def _running_errors(fit: PartialFit[S], profiles: Profiles, exposure: Exposure, times: Array) -> Array:
    """The errors, times by rows, from differences of running sums; NaN where those would lose digits."""
    plain = fit.cox_state("hazard")
    likelihood = plain.likelihood
    risk = likelihood.risk
    sampling = fit.problem.sampling
    strata = profiles.strata
    level = sums_within(plain.hazard, risk.slot_strata)
    means = sums_within(plain.hazard_slopes(likelihood.exog), risk.slot_strata)
    model_variance = sums_within(plain.hazard_variance, risk.slot_strata)
    dfbeta = _dfbeta(fit) if sampling.robust else None
    centred = _centred_columns(fit, profiles)
    starts = _slots_by(risk, strata, exposure.after)
    stops = _slots_by(risk, strata, exposure.until)

    errors = np.zeros((len(times), len(strata)))
    width = risk.n_slots + 1
    for run in progress(row_blocks(len(times), len(strata) + centred.size, CELLS), "Finding standard errors"):
        ends = np.minimum(last_slot_by(risk.times, risk.slot_strata, strata, times[run]), stops)
        # One whole number codes a stretch of slots, and zero any that is empty.
        codes = np.where(ends > starts, (starts + 1) * width + ends + 1, 0)
        stretches, places = np.unique(codes, return_inverse=True)
        before = stretches // width - 1
        last = stretches % width - 1
        variance = model_variance[last] - model_variance[before]
        loses_digits = variance < SMALLEST_SHARE * model_variance[last]
        cross = np.zeros((len(last), centred.shape[1]))
        if dfbeta is not None:
            variance, cross = _sandwich(plain, sampling, dfbeta, before, last)
        variance[loses_digits] = np.nan
        moments = HazardMoments(level[last] - level[before], means[last] - means[before], variance, cross)
        errors[run] = moments.errors(fit.estimate.covariance, centred, places.reshape(codes.shape))
    return errors * _relative_risks(plain, profiles)


def _robust_path_errors(fit: PartialFit[S], profiles: Profiles, exposure: Exposure, times: Array) -> Array:
    """The robust errors, times by curves, of curves of several rows; NaN where they would lose digits."""
    plain = fit.cox_state("hazard")
    likelihood = plain.likelihood
    risk = likelihood.risk
    sampling = fit.problem.sampling
    strata = profiles.strata
    level = sums_within(plain.hazard, risk.slot_strata)
    means = sums_within(plain.hazard_slopes(likelihood.exog), risk.slot_strata)[:-1]
    influence = _influence_since(plain, sampling, -1)
    cross = influence.covariance_with(_dfbeta(fit))[:-1]
    centred = _centred_columns(fit, profiles)
    risks = _relative_risks(plain, profiles)
    starts = _slots_by(risk, strata, exposure.after)
    stops = _slots_by(risk, strata, exposure.until)

    n_curves = len(exposure.labels)
    errors = np.zeros((len(times), n_curves))
    for run in progress(row_blocks(len(times), len(strata) + centred.size, CELLS), "Finding standard errors"):
        ends = np.minimum(last_slot_by(risk.times, risk.slot_strata, strata, times[run]), stops)
        count = len(ends) * n_curves
        time_places, rows = np.nonzero(ends > starts)
        sums = time_places * n_curves + exposure.owners[rows]
        before = starts[rows]
        last = ends[time_places, rows]
        differences = _differences(sums, before, last, risks[rows], (count, risk.n_slots))
        slopes = group_sums(centred[rows], sums, count, risks[rows] * (level[last] - level[before]))
        slopes -= differences @ means
        variance = influence.variances_of(differences) + row_variances(slopes, fit.estimate.covariance)
        variance += 2 * np.sum(slopes * (differences @ cross), axis=1)
        errors[run] = np.sqrt(np.maximum(variance, 0)).reshape(-1, n_curves)
    return errors


def _quick_errors(fit: PartialFit[S], profiles: Profiles, exposure: Exposure, times: Array) -> Array | None:
    """The errors without a pass over the fitted rows for each, with NaN for any that needs one; None if all do."""
    n_curves = len(exposure.labels)
    is_plain = profiles.course is None and not isinstance(fit.state, FrailtyState)
    if is_plain and n_curves and np.array_equal(exposure.owners, np.arange(n_curves)):
        return _running_errors(fit, profiles, exposure, times)
    if n_curves * len(times) <= _STRETCHES_PER_SWEEP:
        return None
    errors = timeline_errors(fit, profiles, exposure, times)
    if errors is None and is_plain and _can_sweep(fit.cox_state("hazard")):
        return _robust_path_errors(fit, profiles, exposure, times)
    return errors


def exposure_errors(fit: PartialFit[S], profiles: Profiles, exposure: Exposure, times: Array) -> Array:
    """The standard error of the hazard that each curve has accrued, times by curves."""
    errors = _quick_errors(fit, profiles, exposure, times)
    if errors is None:
        return summed_errors(fit, profiles, exposure, times)
    time_places = np.flatnonzero(np.isnan(errors).any(axis=1))
    curves = np.flatnonzero(np.isnan(errors).any(axis=0))
    if len(curves):
        errors[np.ix_(time_places, curves)] = summed_errors_of(fit, profiles, exposure, times, time_places, curves)
    return errors
