"""The event-specific rate model: its data and its estimators."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from funcsurv._messages import check_choice, check_count
from funcsurv._typing import Array
from funcsurv.design.arrays import frame_of_arrays, survival_columns
from funcsurv.design.checks import refuse_random_effects
from funcsurv.design.frame import ModelFrame, read_argument
from funcsurv.design.layout import Layout
from funcsurv.exceptions import DataError, FormulaError, FuncsurvError, UndefinedError
from funcsurv.fitting.model import checked_params, checked_start
from funcsurv.models.cox.criterion import CriterionState
from funcsurv.models.cox.estimator import finite_state
from funcsurv.models.recurrent.additive import AdditiveCriterion
from funcsurv.models.recurrent.history import on_gap_clock, read_history
from funcsurv.models.recurrent.problem import RateOptions, RateProblem, fit_rates
from funcsurv.models.recurrent.regularized import Tuning, fit_fused
from funcsurv.models.recurrent.regularized_results import RegularizedRateResults
from funcsurv.models.recurrent.results import EventSpecificRateResults
from funcsurv.models.survival import SurvivalFrame, SurvivalModel
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.sampling.rows import Grouping


def _check(options: RateOptions) -> None:
    check_count("max_events", options.max_events)
    check_choice("form", options.form, ("multiplicative", "additive"))
    check_choice("timescale", options.timescale, ("calendar", "gap"))
    check_choice("baseline", options.baseline, ("event", "common"))
    check_choice("ties", options.ties, ("efron", "breslow"))
    if options.form == "additive" and options.ties != "efron":
        raise FuncsurvError("The additive form needs no rule for ties. Leave out ties=.")


def _read(
    frame: ModelFrame, layout: Layout, options: RateOptions, specific: Sequence[str], **arguments: Any
) -> RateProblem:
    _check(options)
    most = options.max_events
    history = read_history(frame, read_argument(frame.table, "subject", arguments["subject"]))
    frame.drop(history.numbers > most, f"for following event {most}")
    rows = SurvivalFrame.read(frame, **arguments)
    numbers, subjects, outcome = history.numbers[frame.rows], frame.grouping("subject"), rows.outcome
    counts = np.bincount(numbers[outcome.event], minlength=min(most, numbers.max() + 1) + 1)[1:]
    if not counts.all():
        raise DataError(
            f"No subject has an event number {counts.argmin() + 1}. Use max_events={counts.argmin()} or less."
        )
    if subjects is None or len(subjects.levels) < 2:
        raise DataError("All rows belong to one subject. Check subject=.")
    if (repeats := rows.sampling.counts) is not None and (
        repeats != repeats[np.unique(subjects.codes, return_index=True)[1]][subjects.codes]
    ).any():
        raise DataError(
            "freq_weights counts subjects with identical histories. Give all of a subject's rows the same count."
        )
    rows = replace(
        rows,
        outcome=on_gap_clock(outcome, history.origins[frame.rows]) if options.timescale == "gap" else outcome,
        strata=Grouping(numbers - 1, list(range(1, most + 1))) if options.baseline == "event" else None,
        sampling=replace(rows.sampling, clusters=subjects, counts_units=rows.sampling.counts is not None, robust=True),
    )
    base = rows.design(layout)
    if not base.names:
        raise FormulaError("The model has no covariates. Add one, or use coxph for the baseline alone.")
    if options.form == "additive":
        refuse_random_effects(base, 'least squares cannot estimate its variance. Use form="multiplicative"')
    codes = frozenset(block.code for name in specific for block in base.find(name))
    if any(len(layout.bases[code].penalty(base.sizes[code])) or layout.bases[code].kind != "fpc" for code in codes):
        raise FormulaError(
            'Only an fpc term without r="reml" can be event-specific. Change the term, or event_specific.'
        )
    return RateProblem(
        **rows.fields(base),
        options=options,
        base=base,
        specific=codes,
        n_subjects=rows.sampling.n_units,
        known_numbers=numbers,
        known_history=history,
    )


class EventSpecificRate(SurvivalModel[RateProblem]):
    """A recurrent-event model, from arrays. For a formula, and for curves, see `recurrent`.

    Parameters
    ----------
    endog : Surv or array_like
        ``Surv(start, stop, event)``, or a matrix of those columns.
    exog : array_like
        The covariates, without an intercept.
    subject, max_events, form, timescale, baseline, ties, weights, freq_weights, subset, missing
        As for `recurrent`.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        subject: Any,
        max_events: int,
        *,
        form: str = "multiplicative",
        timescale: str = "calendar",
        baseline: str = "event",
        ties: str = "efron",
        weights: Any = None,
        freq_weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        frame, (layout,) = frame_of_arrays(survival_columns(endog, None, None), {"x": exog}, missing)
        self._problem = _read(
            frame,
            layout,
            RateOptions(max_events, form, timescale, baseline, ties),
            (),
            subject=subject,
            weights=weights,
            freq_weights=freq_weights,
            subset=subset,
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        subject: Any,
        max_events: int,
        form: str = "multiplicative",
        timescale: str = "calendar",
        baseline: str = "event",
        ties: str = "efron",
        event_specific: str | Sequence[str] = (),
        weights: Any = None,
        freq_weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: Mapping[str, Any] | None = None,
    ) -> "EventSpecificRate":
        """A rate model for recurrent events, in which each event number has its own coefficients.

        Parameters
        ----------
        formula : str
            ``Surv(start, stop, event) ~ terms``, in calendar time. Rows may come in any order, and may leave gaps.
        data : DataFrame or dict
        subject : str or array_like
        max_events : int
            Follow-up stops at this event. Choose one that a few dozen subjects reach, unless the fit is penalised.
        form : {"multiplicative", "additive"}
            Whether covariates multiply the baseline rate, or add to it.
        timescale : {"calendar", "gap"}
            "gap" restarts the clock at each event; the first gap runs from the subject's first start.
        baseline : {"event", "common"}
            A baseline rate for each event number, or one for all.
        ties : {"efron", "breslow"}
            For the multiplicative form.
        event_specific : str or list of str
            Curves whose ``fpc`` effect is to vary by event, as the scalars' do. Others have one effect for all events.
        freq_weights : str or array_like, optional
            Counts of subjects with identical histories.
        weights, subset, missing, eval_env
            As for `coxph`.

        Returns
        -------
        EventSpecificRate
            Call `fit` or `fit_regularized` on it.
        """
        frame, layout = ModelFrame.from_formula(
            formula, data, missing, eval_env, True, [subject, weights, freq_weights, subset]
        )
        specific = [event_specific] if isinstance(event_specific, str) else event_specific
        return cls._of(
            _read(
                frame,
                layout,
                RateOptions(max_events, form, timescale, baseline, ties),
                specific,
                subject=subject,
                weights=weights,
                freq_weights=freq_weights,
                subset=subset,
            )
        )

    @property
    def max_events(self) -> int:
        """The last event modelled."""
        return self._problem.options.max_events

    @property
    def form(self) -> str:
        """Whether covariates multiply the baseline rate, or add to it."""
        return self._problem.options.form

    @property
    def timescale(self) -> str:
        """Calendar time, or gap time."""
        return self._problem.options.timescale

    @property
    def baseline(self) -> str:
        """Whether each event has its own baseline."""
        return self._problem.options.baseline

    @property
    def ties(self) -> str:
        """The rule for tied times."""
        return self._problem.options.ties

    def _state(self, params: Any) -> tuple[CriterionState, float]:
        """At constant or event-specific coefficients, by their number; and the factor to the paper's scale."""
        problem = self._problem
        design = problem.base if np.size(params) == len(problem.base.names) else problem.crossed().design
        criterion = problem.criterion(design.matrix)
        factor = criterion.rate if isinstance(criterion, AdditiveCriterion) else 1.0
        return finite_state(criterion, checked_params(design, params)), factor

    def loglike(self, params: Any) -> float:
        """The log partial likelihood of the multiplicative form, at constant or at event-specific `params`."""
        if self.form == "additive":
            raise UndefinedError("The additive form is fitted by least squares, and has no likelihood. Use score.")
        return self._state(params)[0].value

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`; for the additive form ``n (h - H b)``, in the paper's symbols."""
        state, factor = self._state(params)
        return factor * state.gradient

    def hessian(self, params: Any) -> Array:
        """The derivative of `score`."""
        state, factor = self._state(params)
        return -factor * state.information

    def fit(
        self, constant: bool = False, *, start_params: Any = None, maxiter: int = MAX_ITERATIONS
    ) -> EventSpecificRateResults:
        """Fit without a penalty on the changes between events.

        Parameters
        ----------
        constant : bool
            One coefficient for all events, in place of one for each.
        start_params : array_like, optional
        maxiter : int
            The most Newton steps. With 0, everything is evaluated at `start_params`.

        Returns
        -------
        EventSpecificRateResults
        """
        problem = self._problem
        design = problem.base if constant or start_params is None else problem.crossed().design
        fit = fit_rates(problem, constant, checked_start(design, start_params, maxiter), maxiter)
        return EventSpecificRateResults(self._of(fit.problem), fit)

    def fit_regularized(
        self,
        alpha: Any = "cv",
        two_step: bool = False,
        standardize: bool = True,
        folds: int = 5,
        seed: int = 0,
        *,
        rule: str = "min",
        n_jobs: int | None = None,
    ) -> RegularizedRateResults:
        """Fit with a penalty on each covariate's total variation over events.

        Any r and smoothing parameters are those of the constant fit.

        Parameters
        ----------
        alpha : "cv", float or a pair of them
            The paper's lambda, set against n times its criterion. A pair gives each of two steps its own.
        two_step : bool
            Refit, with each difference's penalty divided by its first estimate's size plus the smallest nonzero one.
        standardize : bool
            Multiply each difference's penalty by its column's standard deviation. False is the paper as printed.
        folds, seed : int
            For the cross-validation, which keeps each subject in one fold.
        rule : {"min", "1se"}
            The alpha of least held-out deviance, or the largest within one standard error of that.
        n_jobs : int, optional
            Workers for the folds; -1 uses every core.

        Returns
        -------
        RegularizedRateResults
        """
        fit = fit_fused(self._problem, Tuning.checked(alpha, two_step, standardize, folds, seed, rule), n_jobs)
        return RegularizedRateResults(self._of(fit.problem), fit)


recurrent = EventSpecificRate.from_formula
