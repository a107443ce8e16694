"""The Grambsch-Therneau test of proportional hazards, as the exact score test of survival 3."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import check_choice
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.formula.response import Outcome
from funcsurv.numerics.frailty import FrailtyState
from funcsurv.numerics.linalg import quadratic_form
from funcsurv.numerics.partial_likelihood import CoxState
from funcsurv.numerics.risksets import RiskSets
from funcsurv.results.inference import chi2_pvalue
from funcsurv.results.rao_scott import rao_scott
from funcsurv.sampling.rows import Sampling

Transform: TypeAlias = str | Callable[[Array], ArrayLike]  # a scale of time, by name or as a function


def _kaplan_meier_scale(outcome: Outcome, counts: Array, times: Array) -> Array:
    """One less the Kaplan-Meier estimate just before each time."""
    pooled = RiskSets(outcome.start, outcome.stop, outcome.event)
    survival = np.cumprod(1 - pooled.event_sum(counts[pooled.event_rows]) / pooled.sum(counts))
    return 1 - np.append(1, survival)[np.searchsorted(pooled.times, times)]


def _midranks(outcome: Outcome, counts: Array, times: Array) -> Array:
    """The rank of each time among all rows' stops. Tied stops share their mean rank."""
    order = np.argsort(outcome.stop)
    stops = outcome.stop[order]
    running = np.append(0, np.cumsum(counts[order]))
    before = running[np.searchsorted(stops, times)]
    through = running[np.searchsorted(stops, times, side="right")]
    return (before + through + 1) / 2


def transformed_times(outcome: Outcome, counts: Array, times: Array, transform: Transform) -> Array:
    """Event times on the test's scale. As in R, "km" and "rank" pool the strata and use counts but no weights."""
    if callable(transform):
        values = np.asarray(transform(times), dtype=float)
        if values.shape != times.shape or not np.isfinite(values).all():
            raise FuncsurvError("transform must return a finite number for each event time.")
        return values
    check_choice("transform", transform, ("km", "rank", "identity", "log"))
    if transform == "km":
        return _kaplan_meier_scale(outcome, counts, times)
    if transform == "rank":
        return _midranks(outcome, counts, times)
    if transform == "identity":
        return times
    if times.min() <= 0:
        raise UndefinedError('An event is at time 0 or before, which has no logarithm. Use transform="km".')
    return np.log(times)


def zph_table(
    state: CoxState | FrailtyState,
    covariance: Array,
    slot_times: Array,
    groups: Mapping[str, Array],
    sampling: Sampling,
) -> pd.DataFrame:
    """Test adding ``x * g(t)`` along each group of directions, and then along all.

    `slot_times` holds g at the event times, and `covariance` is the model-based one of the coefficients.
    """
    plain = state.plain if isinstance(state, FrailtyState) else state
    likelihood = plain.likelihood
    if np.ptp(slot_times) == 0:
        raise UndefinedError("All events are at one time, so no trend in time can be tested.")
    trend = slot_times - np.average(slot_times, weights=likelihood.event_counts)
    score = (trend[likelihood.risk.event_slots] * likelihood.event_weights) @ plain.schoenfeld_residuals

    # The information between x and x g(t), and that of x g(t), both net of any frailties.
    cross_information = plain.weighted_information(trend)
    trend_information = plain.weighted_information(trend**2)
    if isinstance(state, FrailtyState):
        unit = state.likelihood.count_unit
        frailty_cross = state.likelihood.summing @ plain.expected_slopes(likelihood.exog, trend)
        frailty_moves = state.solve(frailty_cross)
        cross_information = cross_information - unit * state.slopes.T @ frailty_cross
        trend_information = trend_information - unit * frailty_cross.T @ frailty_moves
    variance = trend_information - cross_information.T @ covariance @ cross_information
    untestable = np.diag(variance) <= 1e-10 * np.diag(plain.information) * np.mean(trend**2)
    variance[untestable] = 0
    variance[:, untestable] = 0

    groups = {**groups, "GLOBAL": np.hstack(list(groups.values()))}
    rows = [quadratic_form(score @ directions, directions.T @ variance @ directions) for directions in groups.values()]
    table = pd.DataFrame(rows, list(groups), ["chisq", "df"])
    if not sampling.robust:
        return table.assign(p=chi2_pvalue(table["chisq"], table["df"]))

    contributions = plain.scores_of(likelihood.exog, trend) - state.score_residuals @ covariance @ cross_information
    if isinstance(state, FrailtyState):
        contributions = contributions - state.carried(frailty_moves)
    totals = sampling.unit_totals(contributions)
    statistics = []
    pvalues = []
    for directions in groups.values():
        test = rao_scott(score @ directions, directions.T @ variance @ directions, totals @ directions, sampling)
        statistics.append(test[0])
        pvalues.append(test[1])
    return table.assign(chisq=statistics, p=pvalues)
