"""The Grambsch-Therneau test of proportional hazards, as the exact score test of survival 3."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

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


def transformed_times(outcome: Outcome, counts: Array, times: Array, transform: Any) -> Array:
    """Event times on the test's scale. As in R, "km" and "rank" pool the strata and use counts but no weights."""
    if callable(transform):
        values = np.asarray(transform(times), dtype=float)
        if values.shape != times.shape or not np.isfinite(values).all():
            raise FuncsurvError("transform must return a finite number for each event time.")
        return values
    check_choice("transform", transform, ("km", "rank", "identity", "log"))
    if transform == "km":
        pooled = RiskSets(outcome.start, outcome.stop, outcome.event)
        survival = np.cumprod(1 - pooled.event_sum(counts[pooled.event_rows]) / pooled.sum(counts))
        return 1 - np.append(1, survival)[np.searchsorted(pooled.times, times)]
    if transform == "rank":
        order = np.argsort(outcome.stop)
        ordered, before = outcome.stop[order], np.append(0, np.cumsum(counts[order]))
        return (before[np.searchsorted(ordered, times)] + before[np.searchsorted(ordered, times, side="right")] + 1) / 2
    if transform == "log" and times.min() <= 0:
        raise UndefinedError('An event is at time 0 or before, which has no logarithm. Use transform="km".')
    return np.log(times) if transform == "log" else times


def zph_table(
    whole: CoxState | FrailtyState,
    covariance: Array,
    slot_times: Array,
    groups: Mapping[str, Array],
    sampling: Sampling,
) -> pd.DataFrame:
    """Test adding ``x * g(t)`` along each group of directions, and then along all. `covariance` is model-based."""
    state = whole.plain if isinstance(whole, FrailtyState) else whole
    risk, exog = state.likelihood.risk, state.likelihood.exog
    if np.ptp(slot_times) == 0:
        raise UndefinedError("All events are at one time, so no trend in time can be tested.")
    centred = slot_times - np.average(slot_times, weights=state.likelihood.event_counts)
    score = (centred[risk.event_slots] * state.likelihood.event_weights) @ state.schoenfeld_residuals
    cross, own = state.weighted_information(centred), state.weighted_information(centred**2)
    if isinstance(whole, FrailtyState):
        pulls, unit = whole.likelihood.summing @ state.expected_slopes(exog, centred), state.likelihood.count_unit
        moves = whole.solve(pulls)
        cross, own = cross - unit * whole.slopes.T @ pulls, own - unit * pulls.T @ moves
    variance = own - cross.T @ covariance @ cross
    untestable = np.diag(variance) <= 1e-10 * np.diag(state.information) * np.mean(centred**2)
    variance[untestable] = variance[:, untestable] = 0
    groups = {**groups, "GLOBAL": np.hstack(list(groups.values()))}
    rows = [quadratic_form(score @ directions, directions.T @ variance @ directions) for directions in groups.values()]
    table = pd.DataFrame(rows, list(groups), ["chisq", "df"])
    if not sampling.robust:
        return table.assign(p=chi2_pvalue(table["chisq"], table["df"]))
    contributions = state.scores_of(exog, centred) - whole.score_residuals @ covariance @ cross
    totals = sampling.unit_totals(contributions - (whole.carried(moves) if isinstance(whole, FrailtyState) else 0))
    tests = [rao_scott(score @ each, each.T @ variance @ each, totals @ each, sampling) for each in groups.values()]
    return table.assign(chisq=[each[0] for each in tests], p=[each[1] for each in tests])
