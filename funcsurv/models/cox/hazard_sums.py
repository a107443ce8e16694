"""The variance of weighted sums of a fit's hazard increments, or of several fits' on the same rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox.baseline import log_scales
from funcsurv.models.cox.problem import PartialFit
from funcsurv.models.cox.profiles import Profiles
from funcsurv.models.exposure import Exposure
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.linalg import group_sums, row_variances
from funcsurv.numerics.risksets import RiskSets, reach

CELLS = 2**22  # of the fitted rows or slots by sums, in one pass


@dataclass(frozen=True)
class HazardSums:
    """Column j of `factors` weights the hazard of the profile ``rows[j]`` by slot, in the sum ``owners[j]``."""

    fit: PartialFit[Any]
    profiles: Profiles
    rows: Array
    factors: Array
    owners: Array


def _parts(own: HazardSums, count: int) -> tuple[Array, Array | None]:
    """The variance that is the model's own, and for a sandwich each row's influence, before its weight."""
    fit, state, plain, rows = own.fit, own.fit.state, own.fit.cox_state("hazard"), own.profiles.take(own.rows)
    like, sampling, risk = plain.likelihood, fit.problem.sampling, plain.likelihood.risk
    factors = own.factors * np.exp(np.minimum(np.nan_to_num(rows.predictor) - log_scales(plain)[rows.strata], 300))
    levels, centred = (
        plain.hazard @ factors,
        np.nan_to_num(rows.exog[:, fit.estimate.active]) - like.centres[rows.strata],
    )
    factors = group_sums(factors.T, own.owners, count).T
    slopes = group_sums(centred, own.owners, count, levels) - factors.T @ plain.hazard_slopes(like.exog)
    variance = np.zeros(count)
    if isinstance(state, FrailtyState):
        frail, pulls = state.likelihood, plain.hazard_pulls(factors)
        pulls = -frail.count_unit * frail.summing @ pulls
        if rows.groups is not None:
            shares = np.zeros((len(levels), count))
            shares[np.arange(len(levels)), own.owners] = levels
            pulls += rows.groups.matrix(frail.sds).T @ shares
            variance += np.sum((shares.T @ np.nan_to_num(rows.groups.new_loadings(frail.sds))) ** 2, axis=1)
        slopes -= pulls.T @ state.slopes
        variance += np.sum(pulls * state.precision.solve(pulls), axis=0)
    if not sampling.robust:
        return variance + plain.hazard_variance @ factors**2 + row_variances(slopes, fit.estimate.covariance), None
    rates = plain.hazard_variance[:, None] * factors
    influence = state.score_residuals @ (fit.bread @ slopes.T) - plain.relative_risk[:, None] * risk.integrate(
        rates, plain.exact
    )
    influence[risk.event_rows] += plain.event_influences[:, None] * factors[risk.event_slots]
    influence -= risk.reweighting(plain.mass, rates)
    # What the priors add to the sandwich.
    beyond = fit.estimate.covariance - fit.bread @ sampling.meat(state.score_residuals) @ fit.bread
    return variance + row_variances(slopes, beyond), influence


def variance_of_sums(parts: Sequence[HazardSums], count: int) -> Array:
    """Of each of `count` sums, added over the parts. Under the model, different causes' estimates are independent."""
    variances, influences = zip(*(_parts(each, count) for each in parts), strict=True)
    if influences[0] is None:
        return np.sum(variances, axis=0)
    return np.sum(variances, axis=0) + parts[0].fit.problem.sampling.variances(sum(influences))


def slots_between(risk: RiskSets, strata: Array, after: Array | float, until: Array) -> Array:
    """Slots by intervals: whether the slot is in the interval's stratum, and in ``(after, until]``."""
    times = risk.times[:, None]
    return (risk.slot_strata[:, None] == strata) & (times > reach(np.asarray(after))) & (times <= reach(until))


def pairs_in_runs(n_times: int, n_curves: int, width: int) -> Iterator[tuple[Array, Array]]:
    """Every pair of a time and a curve, in runs that bound the memory."""
    for run in row_blocks(n_times * n_curves, width, CELLS):
        curves, times = np.divmod(np.arange(run.start, run.stop), n_times)
        yield times, curves


def exposure_errors(fit: PartialFit[Any], rows: Profiles, exposure: Exposure, times: Array) -> Array:
    """Of the hazard that each curve has accrued, times by curves."""
    errors, risk = np.zeros((len(times), len(exposure.labels))), fit.problem.risk
    order, sizes = np.argsort(exposure.owners, kind="stable"), np.bincount(exposure.owners)
    for at, curves in pairs_in_runs(len(times), len(sizes), risk.n_rows * sizes.max(initial=1)):
        sums = np.repeat(np.arange(len(at)), counts := sizes[curves])
        own = order[
            (np.cumsum(sizes) - sizes)[curves][sums] + np.arange(len(sums)) - (np.cumsum(counts) - counts)[sums]
        ]
        inside = slots_between(
            risk, rows.strata[own], exposure.after[own], np.minimum(exposure.until[own], times[at][sums])
        )
        errors[at, curves] = np.sqrt(variance_of_sums([HazardSums(fit, rows, own, inside, sums)], len(at)))
    return errors
