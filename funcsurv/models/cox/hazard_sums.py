"""The variance of weighted sums of a fit's hazard increments, or of several fits' on the same rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox.baseline import log_scales
from funcsurv.models.cox.changing_sums import parts_and_columns, row_influences, row_pulls
from funcsurv.models.cox.problem import PartialFit
from funcsurv.models.cox.profiles import Profiles
from funcsurv.models.exposure import Exposure
from funcsurv.models.survival import S
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.linalg import group_sums, row_variances
from funcsurv.numerics.partial_likelihood import CoxState
from funcsurv.numerics.risksets import RiskSets, reach
from funcsurv.numerics.split_likelihood import SplitState

CELLS = 2**22  # of the fitted rows or slots by sums, in one pass
SMALLEST_SHARE = 1e-8  # of a running sum, below which a difference from it has too few digits


@dataclass(frozen=True)
class HazardSums:
    """Weighted sums of one fit's hazard increments.

    Column j of `factors` weights the hazard of the profile ``rows[j]`` by slot, in the sum ``owners[j]``.
    """

    fit: PartialFit[Any]
    profiles: Profiles
    rows: Array
    factors: Array
    owners: Array


@dataclass(frozen=True)
class _Derivatives:
    """What the variance of sums is made of, at fixed frailties.

    `levels` has the value of each term of a sum, and `slopes` each sum's derivative in the coefficients. At fixed
    coefficients, a sum has the model-based `variance`. `pulls` and `influences` give, fitted rows by sums, minus its
    derivative in a row's predictor, and its derivative in a row's weight.
    """

    levels: Array
    slopes: Array
    variance: Array
    pulls: Callable[[], Array]
    influences: Callable[[], Array]


def hazard_influences(plain: CoxState, factors: Array) -> Array:
    """Each row's influence on the sums ``plain.hazard @ factors`` at fixed coefficients, before its weight."""
    risk = plain.likelihood.risk
    rates = plain.hazard_variance[:, None] * factors
    influence = -plain.relative_risk[:, None] * risk.integrate(rates, plain.exact)
    influence[risk.event_rows] += plain.event_influences[:, None] * factors[risk.event_slots]
    return influence - risk.reweighting(plain.mass, rates)


def _of_constant_columns(sums: HazardSums, plain: CoxState, count: int) -> _Derivatives:
    likelihood = plain.likelihood
    profiles = sums.profiles.take(sums.rows)
    log_risks = np.nan_to_num(profiles.predictor) - log_scales(plain)[profiles.strata]
    profile_factors = sums.factors * np.exp(np.minimum(log_risks, 300))
    levels = plain.hazard @ profile_factors
    centred = np.nan_to_num(profiles.exog[:, sums.fit.estimate.active]) - likelihood.centres[profiles.strata]
    factors = group_sums(profile_factors.T, sums.owners, count).T  # slots by sums
    # The derivative of each sum in the coefficients: through the relative risks, and through the baseline.
    slopes = group_sums(centred, sums.owners, count, levels) - factors.T @ plain.hazard_slopes(likelihood.exog)

    influences = partial(hazard_influences, plain, factors)
    variance = plain.hazard_variance @ factors**2
    return _Derivatives(levels, slopes, variance, partial(plain.hazard_pulls, factors), influences)


def _of_changing_columns(sums: HazardSums, plain: SplitState, count: int) -> _Derivatives:
    term_parts, columns = parts_and_columns(sums.profiles, sums.rows, sums.factors)
    parts = group_sums(term_parts.T, sums.owners, count).T  # slots by sums
    means, relative_variances = plain.slot_moments
    slopes = group_sums(columns[:, sums.fit.estimate.active], sums.owners, count) - parts.T @ means
    pulls = partial(row_pulls, plain, parts)
    influences = partial(row_influences, plain, parts)
    return _Derivatives(term_parts.sum(axis=0), slopes, relative_variances @ parts**2, pulls, influences)


def prior_covariance(fit: PartialFit[Any]) -> Array:
    """What the priors add to the sandwich."""
    return fit.estimate.covariance - fit.bread @ fit.problem.sampling.meat(fit.state.score_residuals) @ fit.bread


def _variance_and_influence(sums: HazardSums, count: int) -> tuple[Array, Array | None]:
    """The model-based part of each sum's variance, and for a sandwich each row's influence, before its weight."""
    fit = sums.fit
    state = fit.state
    plain = fit.cox_state("hazard")
    sampling = fit.problem.sampling
    if isinstance(plain, SplitState):
        derivatives = _of_changing_columns(sums, plain, count)
    else:
        derivatives = _of_constant_columns(sums, plain, count)
    levels = derivatives.levels
    slopes = derivatives.slopes

    variance = np.zeros(count)
    if isinstance(state, FrailtyState):
        frailty = state.likelihood
        frailty_slopes = -frailty.count_unit * frailty.summing @ derivatives.pulls()
        if sums.profiles.groups is not None:
            groups = sums.profiles.groups.take(sums.rows)
            shares = np.zeros((len(levels), count))
            shares[np.arange(len(levels)), sums.owners] = levels
            frailty_slopes += groups.matrix(frailty.sds).T @ shares
            new_loadings = np.nan_to_num(groups.new_loadings(frailty.sds))
            variance += np.sum((shares.T @ new_loadings) ** 2, axis=1)
        slopes -= frailty_slopes.T @ state.slopes
        variance += np.sum(frailty_slopes * state.precision.solve(frailty_slopes), axis=0)
    if not sampling.robust:
        return variance + derivatives.variance + row_variances(slopes, fit.estimate.covariance), None

    influence = state.score_residuals @ (fit.bread @ slopes.T) + derivatives.influences()
    return variance + row_variances(slopes, prior_covariance(fit)), influence


def variance_of_sums(parts: Sequence[HazardSums], count: int) -> Array:
    """The variance of each of `count` sums, added over the parts.

    Under the model, different causes' estimates are independent. A sandwich adds each row's influences on them.
    """
    variances, influences = zip(*(_variance_and_influence(part, count) for part in parts), strict=True)
    model_variance = np.sum(variances, axis=0)
    if influences[0] is None:
        return model_variance
    return model_variance + parts[0].fit.problem.sampling.variances(np.sum(influences, axis=0))


def slots_between(risk: RiskSets, strata: Array, after: Array | float, until: Array) -> Array:
    """Slots by intervals: whether the slot is in the interval's stratum, and in ``(after, until]``."""
    times = risk.times[:, None]
    return (risk.slot_strata[:, None] == strata) & (times > reach(np.asarray(after))) & (times <= reach(until))


def pairs_in_runs(n_times: int, n_curves: int, width: int) -> Iterator[tuple[Array, Array]]:
    """The places of every pair of a time and a curve, in runs that bound the memory."""
    for run in progress(row_blocks(n_times * n_curves, width, CELLS), "Finding standard errors"):
        curves, times = np.divmod(np.arange(run.start, run.stop), n_times)
        yield times, curves


def summed_errors(fit: PartialFit[S], profiles: Profiles, exposure: Exposure, times: Array) -> Array:
    """The standard error of each curve's accrued hazard, times by curves, with a pass over the fitted rows for each."""
    risk = fit.problem.risk
    errors = np.zeros((len(times), len(exposure.labels)))
    rows_by_curve = np.argsort(exposure.owners, kind="stable")
    curve_sizes = np.bincount(exposure.owners)
    curve_starts = np.cumsum(curve_sizes) - curve_sizes
    for time_places, curves in pairs_in_runs(len(times), len(curve_sizes), risk.n_rows * curve_sizes.max(initial=1)):
        # Each pair of a time and a curve is one sum, which has a term for each of the curve's rows.
        n_sums = len(curves)
        sizes = curve_sizes[curves]
        owners = np.repeat(np.arange(n_sums), sizes)
        place_in_sum = np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners]
        rows = rows_by_curve[curve_starts[curves][owners] + place_in_sum]
        until = np.minimum(exposure.until[rows], times[time_places][owners])
        inside = slots_between(risk, profiles.strata[rows], exposure.after[rows], until)
        sums = HazardSums(fit, profiles, rows, inside, owners)
        errors[time_places, curves] = np.sqrt(variance_of_sums([sums], n_sums))
    return errors


def summed_errors_of(
    fit: PartialFit[S], profiles: Profiles, exposure: Exposure, times: Array, time_places: Array, curves: Array
) -> Array:
    """The `summed_errors` of some curves at some of the times."""
    rows, taken = exposure.take(curves)
    return summed_errors(fit, profiles.take(rows), taken, times[time_places])
