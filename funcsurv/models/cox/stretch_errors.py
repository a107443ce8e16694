"""The errors of the hazard that rows accrue over stretches of time, from running moments where those serve."""

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox.baseline import HazardMoments, log_scales
from funcsurv.models.cox.hazard_sums import CELLS, hazard_influences, summed_errors
from funcsurv.models.cox.problem import PartialFit
from funcsurv.models.cox.profiles import Profiles
from funcsurv.models.exposure import Exposure
from funcsurv.models.survival import S
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.influence import HazardInfluence
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.partial_likelihood import CoxState
from funcsurv.numerics.risksets import RiskSets, last_slot_by, sums_within
from funcsurv.sampling.rows import Sampling

_STRETCHES_PER_SWEEP = 30  # a sweep over every end from one start costs about as much as this many single stretches
_SMALLEST_SHARE = 1e-8  # of a running sum, below which a difference from it has too few digits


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


def _sandwich_since(plain: CoxState, sampling: Sampling, dfbeta: Array, before: int) -> tuple[Array, Array]:
    """The robust `variance` and `cross` of the hazard since the slot `before`, up to every slot."""
    likelihood = plain.likelihood
    risk = likelihood.risk
    is_later = np.arange(risk.n_slots) > before
    jumps = likelihood.event_weights * plain.event_influences * is_later[risk.event_slots]
    rates = plain.hazard_variance * is_later
    influence = HazardInfluence(risk, jumps, plain.mass[:, None], rates[:, None], sampling.variance_terms)
    return influence.variance(), influence.covariance_with(dfbeta)


def _sandwich(plain: CoxState, sampling: Sampling, dfbeta: Array, before: Array, last: Array) -> tuple[Array, Array]:
    """The robust `variance` and `cross` of stretches. Those that share a start with many others share a sweep."""
    variance = np.zeros(len(last))
    cross = np.zeros((len(last), dfbeta.shape[1]))
    is_left = last > before
    # A sweep knows nothing of estimated weights, and it subtracts.
    if not plain.likelihood.risk.is_estimated and not plain.exact:
        starts, counts = np.unique(before, return_counts=True)
        for start in starts[counts > _STRETCHES_PER_SWEEP]:
            shares_start = before == start
            variances, crosses = _sandwich_since(plain, sampling, dfbeta, start)
            variance[shares_start] = variances[last[shares_start]]
            cross[shares_start] = crosses[last[shares_start]]
            is_left &= ~shares_start
    variance[is_left], cross[is_left] = _sandwich_by_stretch(plain, sampling, dfbeta, before[is_left], last[is_left])
    return variance, cross


def _running_errors(fit: PartialFit[S], profiles: Profiles, exposure: Exposure, times: Array) -> Array | None:
    """The errors, times by rows, from differences of running sums; None if those would lose digits."""
    plain = fit.cox_state("hazard")
    likelihood = plain.likelihood
    risk = likelihood.risk
    sampling = fit.problem.sampling
    strata = profiles.strata
    level = sums_within(plain.hazard, risk.slot_strata)
    means = sums_within(plain.hazard_slopes(likelihood.exog), risk.slot_strata)
    model_variance = sums_within(plain.hazard_variance, risk.slot_strata)
    dfbeta = fit.state.score_residuals @ fit.bread * sampling.mass[:, None] if sampling.robust else None
    centred = np.nan_to_num(profiles.exog[:, fit.estimate.active]) - likelihood.centres[strata]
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
        if (variance < _SMALLEST_SHARE * model_variance[last]).any():
            return None
        cross = np.zeros((len(last), centred.shape[1]))
        if dfbeta is not None:
            variance, cross = _sandwich(plain, sampling, dfbeta, before, last)
        moments = HazardMoments(level[last] - level[before], means[last] - means[before], variance, cross)
        errors[run] = moments.errors(fit.estimate.covariance, centred, places.reshape(codes.shape))
    log_risks = np.nan_to_num(profiles.predictor) - log_scales(plain)[strata]
    return errors * np.exp(np.minimum(log_risks, 300))


def exposure_errors(fit: PartialFit[S], profiles: Profiles, exposure: Exposure, times: Array) -> Array:
    """The standard error of the hazard that each curve has accrued, times by curves."""
    is_row_each = np.array_equal(exposure.owners, np.arange(len(exposure.labels)))
    if is_row_each and len(exposure.labels) and profiles.course is None and not isinstance(fit.state, FrailtyState):
        errors = _running_errors(fit, profiles, exposure, times)
        if errors is not None:
            return errors
    return summed_errors(fit, profiles, exposure, times)
