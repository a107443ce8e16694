"""Predictions of a recurrent-event model."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._limits import COX_INTERVAL_COPIES, INTERVAL_COPIES, check_prediction
from funcsurv._messages import check_choice
from funcsurv._typing import Array, Data, Times, Variable
from funcsurv.design.arguments import read_argument
from funcsurv.design.frame import ModelFrame
from funcsurv.evaluation.concordance import sampled_concordance, scoring_sampling
from funcsurv.evaluation.scores import Predicted
from funcsurv.exceptions import DataError, UndefinedError
from funcsurv.fitting.problem import refuse_without_newdata
from funcsurv.formula.response import Outcome
from funcsurv.formula.table import Table, is_missing
from funcsurv.models import linear
from funcsurv.models.cox.accrual import cumulative_hazards, hazards_since, predictors_at_time
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.cox.course import Course, checked_time, refuse_scoring
from funcsurv.models.cox.hazard_errors import hazard_errors
from funcsurv.models.cox.profiles import Profiles
from funcsurv.models.cox.stretch_errors import exposure_errors
from funcsurv.models.exposure import Exposure
from funcsurv.models.recurrent.additive import AdditiveCriterion, AdditiveState
from funcsurv.models.recurrent.history import on_gap_clock, read_history
from funcsurv.models.recurrent.problem import RateFit, RateProblem
from funcsurv.models.risks import Risks, fitted_marks, in_subset, predicted_from_entry, scoring_frame, target_of
from funcsurv.numerics.risksets import RiskSets, last_slot_by
from funcsurv.results.survival import SurvivalPrediction, thinned
from funcsurv.sampling.resampling import subsample


def event_index(problem: RateProblem) -> pd.Index:
    return pd.RangeIndex(1, problem.options.max_events + 1, name="event")


def _strata_of(problem: RateProblem, numbers: Array) -> Array:
    """The baseline that each of these event numbers uses."""
    if problem.strata_levels is None:
        return np.zeros_like(numbers)
    return numbers - 1


def _histories(problem: RateProblem, table: Table) -> tuple[Array, Array] | None:
    """The event that each new row awaits and when that wait began, if the rows bring their history."""
    column = problem.call.arguments["subject"]
    response = problem.call.response
    names = [name for expression in response for name in expression.variables]
    if column is None or not all(name in table for name in [*np.atleast_1d(column), *names]):
        return None
    frame = ModelFrame(table.data, "drop", {})
    subject = read_argument(table, "subject", column)
    frame.reuse_response(response)
    # One gap in a subject's history leaves all its events unnumbered; past the last event, prediction is NaN.
    whole = ~subject.isin(subject[frame.response_is_missing()]).to_numpy() & ~is_missing(subject)
    numbers = np.full(len(table), problem.options.max_events + 1)
    origins = np.zeros(len(table))
    if whole.any():
        if not whole.all():
            frame = ModelFrame(pd.DataFrame({name: table[name] for name in names})[whole], "drop", {})
            frame.reuse_response(response)
        history = read_history(frame, subject[whole], problem.event_code)
        fitted = problem.known_history
        numbers[whole] = history.numbers if fitted is None else fitted.renumbered(history)
        origins[whole] = history.origins
    return numbers, origins


def _predictors(fit: RateFit, newdata: Data) -> tuple[Table, Array, Array]:
    """The data as a table, the formula's columns, and the linear predictors, rows by events."""
    table = fit.design.layout.table(newdata)
    exog = fit.problem.base.replay(table)
    return table, exog, exog @ fit.by_event(fit.coef).T + np.reshape(fit.group_offset(table), (-1, 1))


def _changing_fitted_rows(fit: RateFit) -> Profiles:
    """The fitted rows, for a fit whose columns change with time."""
    problem = fit.problem
    course = Course.of_fitted_rows(problem, _multiplicative_baseline(fit), fit.coef)
    return Profiles.along(course, problem.rows.index, fit.group_offset(), problem.risk.strata)


def _changing_rows(fit: RateFit, table: Table, events: Array) -> Profiles:
    """New rows, each awaiting each of `events` in turn, for a fit whose columns change with time."""
    problem = fit.problem
    sources = np.repeat(np.arange(len(table)), len(events))
    numbers = np.tile(events, len(table))
    origin, event = problem.column_sources
    base = Course.of_new_rows(problem.base, _multiplicative_baseline(fit), fit.coef, table).take(sources)

    def columns(rows: Array, times: Array, period_times: Array) -> Array:
        applies = (event == 0) | (event == numbers[rows, None])
        return base.columns(rows, times, period_times)[:, origin] * applies

    groups = None if fit.groups is None else problem.base.groups_in(table).take(sources)
    offset = np.broadcast_to(fit.group_offset(table), len(table))[sources]
    course = replace(base, columns=columns)
    return Profiles.along(course, table.index[sources], offset, _strata_of(problem, numbers), groups)


def _multiplicative_baseline(fit: RateFit) -> Baseline:
    fit.problem.need_multiplicative("predictions with terms that vary in time")
    assert isinstance(fit.baseline, Baseline)
    return fit.baseline


def _awaited(predictors: Array, numbers: ArrayLike) -> Array:
    """Each row's predictor for the event that it awaits; NaN past the last event modelled."""
    padded = np.pad(predictors, ((0, 0), (0, 1)), constant_values=np.nan)
    return padded[np.arange(len(padded)), np.minimum(np.asarray(numbers, dtype=int), padded.shape[1]) - 1]


def predict(
    fit: RateFit, newdata: Data | None, event: int | Variable | None, kind: str, at: float | None = None
) -> pd.Series | pd.DataFrame:
    check_choice("kind", kind, ("linear", "risk"))
    if kind == "risk":
        fit.problem.need_multiplicative("relative risk")
        risk = np.exp(predict(fit, newdata, event, "linear", at))
        return risk.rename(kind) if isinstance(risk, pd.Series) else risk
    if newdata is None:
        refuse_without_newdata(event=event)
        if not fit.design.varies_in_time:
            return linear.fitted_predictor(fit)
        fitted = _changing_fitted_rows(fit)
        return pd.Series(predictors_at_time(fitted, checked_time(fit.problem, at)), fitted.labels, name="linear")
    events = event_index(fit.problem)
    if fit.design.varies_in_time:
        table = fit.design.layout.table(newdata)
        profiles = _changing_rows(fit, table, events.to_numpy())
        predictors = predictors_at_time(profiles, checked_time(fit.problem, at)).reshape(len(table), len(events))
    else:
        table, _, predictors = _predictors(fit, newdata)
    if event is None:
        histories = _histories(fit.problem, table)
        if histories is None and fit.problem.is_crossed:
            return pd.DataFrame(predictors, table.index, events)
        numbers = np.ones(len(table)) if histories is None else histories[0]
    else:
        is_one = np.isscalar(event) and not isinstance(event, str)
        numbers = np.full(len(table), event) if is_one else read_argument(table, "event", event)
        if not np.isin(numbers, events).all():
            raise DataError(f"event must hold numbers from 1 to {len(events)}.")
    return pd.Series(_awaited(predictors, numbers), table.index, name="linear")


def baseline_frame(fit: RateFit) -> pd.DataFrame:
    baseline = fit.baseline
    frames = []
    for stratum in np.unique(baseline.strata):
        times = baseline.times[(baseline.strata == stratum) & baseline.is_event]
        cumulative = baseline.cumulative(np.zeros(1), np.array([stratum]), times)[:, 0]
        frame = pd.DataFrame(
            {"hazard": np.diff(cumulative, prepend=0), "cumhazard": cumulative}, pd.Index(times, name="time")
        )
        frames.append(frame if fit.problem.strata_levels is None else frame.assign(event=stratum + 1))
    return pd.concat(frames)


def _with_slots_at(fit: RateFit, state: AdditiveState, times: Array) -> tuple[AdditiveState, list[tuple[Array, Array]]]:
    """Add rows of no weight that make a slot at each time, since an additive rate accrues between slots.

    The sampling's variance terms are returned too, padded for those rows.
    """
    outcome = fit.problem.outcome
    criterion = state.likelihood
    n_strata = criterion.risk.n_strata
    added_times = np.tile(times, n_strata)
    padding = (0, len(added_times))
    start = np.append(np.asarray(outcome.start), added_times)
    outcome = Outcome(start, np.append(outcome.stop, added_times), np.pad(outcome.event, padding))
    strata = np.append(criterion.risk.strata, np.repeat(np.arange(n_strata), len(times)))
    exog = np.pad(fit.design.matrix[:, fit.estimate.active], (padding, (0, 0)))
    padded = AdditiveCriterion(outcome, strata, exog, np.pad(criterion.weights, padding), criterion.count_unit)
    terms = [(np.pad(codes, padding), factors) for codes, factors in fit.problem.sampling.variance_terms]
    return padded(state.coef), terms


def _errors(fit: RateFit, table: Table, exog: Array, predictor: Array, strata: Array, times: Array) -> Array:
    """Standard errors of cumulative rates. `exog` has the new rows; `predictor` and `strata` have each by event."""
    state = fit.state
    origin, event = fit.problem.active_sources(fit.estimate.active)
    applies = (event == 0) | (event == event_index(fit.problem).to_numpy()[:, None])
    exog = (exog[:, None, origin] * applies).reshape(len(predictor), -1)
    if isinstance(state, AdditiveState):
        state, terms = _with_slots_at(fit, state, times)
        criterion = state.likelihood
        slots = last_slot_by(criterion.risk.times, criterion.risk.slot_strata, strata, times)
        centred = exog - criterion.centres[strata]
        return state.moments(fit.bread, terms).errors(fit.estimate.covariance, centred, slots)
    rows = np.repeat(np.arange(len(table)), len(applies))
    groups = None if fit.groups is None else fit.problem.base.groups_in(table).take(rows)
    return hazard_errors(fit, exog, predictor, strata, times, groups)


def _rates(fit: RateFit, newdata: Data, times: Times | None, errors: bool) -> tuple[pd.DataFrame, Array | None]:
    """Each new row's cumulative rate of each event and, if `errors` are wanted, their standard errors."""
    problem = fit.problem
    table = fit.design.layout.table(newdata)
    events = event_index(problem)
    strata = _strata_of(problem, np.tile(events.to_numpy(), len(table)))
    default = fit.baseline.times[fit.baseline.is_event]
    if errors and fit.design.varies_in_time:
        default = thinned(np.unique(default))
    times = problem.prediction_times(times, default, strata, "the wait for event")
    se = None
    if fit.design.varies_in_time:
        check_prediction(len(times), len(strata), INTERVAL_COPIES if errors else 1)
        profiles = _changing_rows(fit, table, events.to_numpy())
        rates = cumulative_hazards(_multiplicative_baseline(fit), profiles, times)
        if errors:
            exposure = Exposure.since(profiles.labels, -np.inf)
            se = np.where(np.isnan(rates), np.nan, exposure_errors(fit, profiles, exposure, times))
    else:
        check_prediction(len(times), len(strata), COX_INTERVAL_COPIES if errors else 1)
        _, exog, predictors = _predictors(fit, newdata)
        rates = fit.baseline.cumulative(predictors.ravel(), strata, times)
        if errors:
            se = _errors(fit, table, exog, predictors.ravel(), strata, times)
    columns = pd.MultiIndex.from_product([table.index.to_flat_index(), events], names=["row", "event"])
    return pd.DataFrame(rates, pd.Index(times, name="time"), columns, copy=False), se


def cumulative_rates(fit: RateFit, newdata: Data, times: Times | None) -> pd.DataFrame:
    return _rates(fit, newdata, times, errors=False)[0]


def rates_with_errors(fit: RateFit, newdata: Data, times: Times | None) -> SurvivalPrediction:
    rates, se = _rates(fit, newdata, times, errors=True)
    assert se is not None
    return SurvivalPrediction(rates.index.to_numpy(), rates.columns, rates.to_numpy(copy=True), se, fit.df)


def concordance_of(fit: RateFit, newdata: Data | None, weights: Variable | None, se: bool) -> tuple[float, float]:
    if newdata is None:
        return linear.concordance_of(fit, None, se, weights=weights)
    problem = fit.problem
    table, _, predictors = _predictors(fit, newdata)
    frame = linear.response_frame(problem, table)
    histories = _histories(problem, table)
    if histories is None:
        raise UndefinedError("Concordance needs each subject's history: the fit's columns of subject, times and event.")
    numbers, origins = histories
    frame.drop(numbers > problem.options.max_events, "for following the last event modelled")
    frame.add_arguments(
        prediction=_awaited(predictors, numbers), **linear.new_arguments(problem, table, True, weights=weights)
    )
    frame.drop_missing(loudly=True)
    outcome = frame.outcome(problem.event_code)
    if problem.options.timescale == "gap":
        outcome = on_gap_clock(outcome, origins[frame.rows])
    strata = None if problem.strata_levels is None else numbers[frame.rows] - 1
    risk = RiskSets(outcome.start, outcome.stop, outcome.event, strata)
    sampling = replace(scoring_sampling(frame), counts_units=True)
    return sampled_concordance(risk, np.asarray(frame.numbers("prediction")), sampling, se)


def _changing_risks(fit: RateFit, newdata: Data | None, event: int) -> Risks:
    refuse_scoring(fit.design)
    if newdata is None:
        profiles = _changing_fitted_rows(fit)
    else:
        profiles = _changing_rows(fit, fit.design.layout.table(newdata), np.array([event]))

    def risks(times: Array, given: float) -> Array:
        times = fit.problem.prediction_times(
            times, times, _strata_of(fit.problem, np.array([event])), "the wait for event"
        )
        return -np.expm1(-hazards_since(_multiplicative_baseline(fit), profiles, times, given))

    return risks


def event_risks(fit: RateFit, newdata: Data | None, event: int) -> Risks:
    """The risks of one event as a function of times on the model's clock, were each row to await that event."""
    problem = fit.problem
    if event not in event_index(problem):
        raise DataError(f"cause must be an event's number, from 1 to {problem.options.max_events}.")
    if fit.design.varies_in_time:
        return _changing_risks(fit, newdata, event)
    if newdata is None:
        predictor = linear.fitted_predictor(fit).to_numpy()
    else:
        predictor = _predictors(fit, newdata)[2][:, event - 1]
    strata = _strata_of(problem, np.full(len(predictor), event))

    def risks(times: Array, given: float) -> Array:
        times = problem.prediction_times(times, times, strata[:1], "the wait for event")
        hazards = fit.baseline.cumulative(predictor, strata, np.append(given, times))
        return -np.expm1(-np.maximum(hazards[1:] - hazards[0], 0))

    return risks


def predicted_event(fit: RateFit, newdata: Data | None, event: int, subset: Variable | None) -> Predicted:
    """What scores need: the risks and outcomes of the rows that await this event."""
    problem = fit.problem
    risks = event_risks(fit, newdata, event)
    if newdata is None:
        rows = np.flatnonzero(problem.numbers == event)
        is_fitted = np.ones(len(rows), dtype=bool)
        outcome = problem.outcome.take(rows)
        sampling = subsample(problem.sampling, rows).sampling
    else:
        table = fit.design.layout.table(newdata)
        histories = _histories(problem, table)
        if histories is None:
            raise UndefinedError("Scores need each subject's history: the fit's columns of subject, times and event.")
        numbers, origins = histories
        if fit.design.varies_in_time:
            predictor = _changing_rows(fit, table, np.array([event])).predictor
        else:
            predictor = _predictors(fit, newdata)[2][:, event - 1]
        frame = scoring_frame(problem, table, predictor)
        frame.drop(numbers[frame.rows] != event, "for awaiting another event")
        outcome = frame.outcome(problem.event_code)
        rows = frame.rows
        if problem.options.timescale == "gap":
            outcome = on_gap_clock(outcome, origins[rows])
        sampling = replace(scoring_sampling(frame), counts_units=True)
        is_fitted = fitted_marks(problem, frame.index, outcome.stop)
    kept = in_subset(newdata, subset, rows)
    target = target_of(outcome, sampling, sampling.subjects, kept)
    strata = _strata_of(problem, np.full(len(kept), event))
    return predicted_from_entry(problem, target, risks, rows[kept], strata, is_fitted[kept])
