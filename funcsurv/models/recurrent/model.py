"""The event-specific rate model: its data and its estimators."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from funcsurv._messages import check_choice, check_count
from funcsurv._typing import Array, Data, Namespace, Variable
from funcsurv.design.arguments import read_argument
from funcsurv.design.arrays import frame_of_arrays, survival_columns
from funcsurv.design.checks import refuse_random_effects
from funcsurv.design.design import Design
from funcsurv.design.frame import ModelFrame
from funcsurv.design.layout import Layout
from funcsurv.design.row_arguments import RowArguments, describes_row_arguments
from funcsurv.exceptions import DataError, FormulaError, FuncsurvError, UndefinedError
from funcsurv.fitting.model import Params, checked_params, checked_start
from funcsurv.formula.response import Surv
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
from funcsurv.sampling.rows import Grouping, Sampling
from funcsurv.sampling.survey import Survey

_REFUSED = {
    "strata": "Its strata are the event numbers. Add the variable to the formula, or use coxph with strata=.",
    "cluster": "Here that is subject=: the errors are clustered by subject. For larger clusters use coxph.",
    "offset": "Its rates have no fixed term. Add the variable to the formula, or use coxph with subject=.",
    "survey": "Its errors and folds take the subjects as independent. Use coxph with survey= and subject=.",
}


def _check_options(options: RateOptions) -> None:
    check_count("max_events", options.max_events)
    check_choice("form", options.form, ("multiplicative", "additive"))
    check_choice("timescale", options.timescale, ("calendar", "gap"))
    check_choice("baseline", options.baseline, ("event", "common"))
    check_choice("ties", options.ties, ("efron", "breslow"))
    if options.form == "additive" and options.ties != "efron":
        raise FuncsurvError("The additive form needs no rule for ties. Leave out ties=.")


def _check_event_numbers(numbers: Array, event: Array, max_events: int) -> None:
    """Every event number up to the last that is modelled must occur."""
    counts = np.bincount(numbers[event], minlength=min(max_events, numbers.max() + 1) + 1)[1:]
    if not counts.all():
        reached = counts.argmin()
        raise DataError(f"No subject has an event number {reached + 1}. Use max_events={reached} or less.")


def _clustered_by_subject(rows: SurvivalFrame) -> Sampling:
    """The rows' sampling, with robust errors, and with any ``freq_weights`` counting whole subjects."""
    subjects = rows.frame.grouping("subject")
    if subjects is None or len(subjects.levels) < 2:
        raise DataError("All rows belong to one subject. Check subject=.")
    counts = rows.sampling.counts
    if counts is not None:
        first_rows = np.unique(subjects.codes, return_index=True)[1]
        if (counts != counts[first_rows][subjects.codes]).any():
            raise DataError(
                "freq_weights counts subjects with identical histories. Give all of a subject's rows the same count."
            )
    return replace(rows.sampling, clusters=subjects, counts_units=counts is not None, robust=True)


def _specific_terms(design: Design, names: Sequence[str]) -> frozenset[str]:
    """The codes of the terms whose effects are to vary by event."""
    codes = set()
    for name in names:
        codes |= {block.code for block in design.find(name)}
    for code in codes:
        term = design.layout.bases[code]
        if len(term.penalty(design.sizes[code])) or not term.columns_are_scores:
            raise FormulaError(
                'Only an fpc term without r="reml" can be event-specific. Change the term, or event_specific.'
            )
    return frozenset(codes)


def _rate_problem(
    frame: ModelFrame, layout: Layout, options: RateOptions, specific: Sequence[str], arguments: RowArguments
) -> RateProblem:
    _check_options(options)
    max_events = options.max_events
    history = read_history(frame, read_argument(frame.table, "subject", arguments.subject))
    frame.drop(history.numbers > max_events, f"for following event {max_events}")
    rows = SurvivalFrame.read(frame, arguments)
    numbers = history.numbers[frame.rows]
    _check_event_numbers(numbers, rows.outcome.event, max_events)

    rows = replace(rows, sampling=_clustered_by_subject(rows))
    if options.form == "additive":
        layout.refuse_varying('the additive form takes only constant columns. Use form="multiplicative"')
    if options.timescale == "gap":
        layout.refuse_histories('its clock does not restart at each event. Leave out timescale="gap"')
        rows = replace(rows, outcome=on_gap_clock(rows.outcome, history.origins[frame.rows]))
    if options.baseline == "event":
        rows = replace(rows, strata=Grouping(numbers - 1, list(range(1, max_events + 1))))

    base = rows.design(layout)
    if not base.names:
        raise FormulaError("The model has no covariates. Add one, or use coxph for the baseline alone.")
    if options.form == "additive":
        refuse_random_effects(base, 'least squares cannot estimate its variance. Use form="multiplicative"')
    return RateProblem(
        **rows.fields(base),
        options=options,
        base=base,
        specific=_specific_terms(base, specific),
        n_subjects=rows.sampling.n_units,
        known_numbers=numbers,
        known_history=history,
    )


@describes_row_arguments
class EventSpecificRate(SurvivalModel[RateProblem]):
    """A recurrent-event model, from arrays. For a formula, and for curves, see `recurrent`.

    Parameters
    ----------
    endog : Surv or array_like
        ``Surv(start, stop, event)``, or a matrix of those columns.
    exog : array_like
        The covariates, without an intercept.
    subject : array_like
        Whose row each is.
    max_events : int
        Follow-up stops at this event.
    form, timescale, baseline, ties : str
        As for `recurrent`.
    weights : array_like, optional
        Sampling weights.
    freq_weights : array_like, optional
        Counts of subjects with identical histories.
    subset, missing
        Row arguments: see the manual on clusters, weights and surveys.
    strata, cluster, offset, survey : None
        Refused, as by `recurrent`.

    Examples
    --------
    >>> import funcsurv as fs
    >>> rows = fs.datasets.load_bladder().query("stop > start")
    >>> response = fs.Surv(rows["start"], rows["stop"], rows["status"] == 1)
    >>> model = fs.EventSpecificRate(response, rows[["number"]], rows["id"], max_events=2)
    >>> model.fit(constant=True).params.round(2).to_dict()
    {'number': 0.09}
    """

    def __init__(
        self,
        endog: Surv | Data | ArrayLike,
        exog: Data | ArrayLike,
        subject: Variable,
        max_events: int,
        *,
        form: str = "multiplicative",
        timescale: str = "calendar",
        baseline: str = "event",
        ties: str = "efron",
        strata: Variable | None = None,
        cluster: Variable | None = None,
        weights: Variable | None = None,
        offset: Variable | None = None,
        freq_weights: Variable | None = None,
        survey: Survey | None = None,
        subset: Variable | None = None,
        missing: str = "drop",
    ) -> None:
        arguments = RowArguments(
            strata=strata,
            cluster=cluster,
            weights=weights,
            offset=offset,
            subject=subject,
            freq_weights=freq_weights,
            survey=survey,
            subset=subset,
            missing=missing,
        )
        arguments.refuse("A recurrent-event model", _REFUSED)
        options = RateOptions(max_events, form, timescale, baseline, ties)
        frame, (layout,) = frame_of_arrays(survival_columns(endog, None, None), {"x": exog}, missing)
        self._problem = _rate_problem(frame, layout, options, (), arguments)

    @classmethod
    @describes_row_arguments
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        subject: Variable,
        max_events: int,
        form: str = "multiplicative",
        timescale: str = "calendar",
        baseline: str = "event",
        ties: str = "efron",
        event_specific: str | Sequence[str] = (),
        strata: Variable | None = None,
        cluster: Variable | None = None,
        weights: Variable | None = None,
        offset: Variable | None = None,
        freq_weights: Variable | None = None,
        survey: Survey | None = None,
        subset: Variable | None = None,
        missing: str = "drop",
        eval_env: Namespace | None = None,
    ) -> EventSpecificRate:
        """A rate model for recurrent events, in which each event number has its own coefficients.

        Parameters
        ----------
        formula : str
            ``Surv(start, stop, event) ~ terms``, in calendar time. Rows may come in any order, and may leave gaps.
        data : DataFrame or dict
            The variables that the formula and the other arguments name.
        subject : str or array_like
            Whose row each is. Events are numbered within subjects, and the errors are clustered by them.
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
        weights : str or array_like, optional
            Sampling weights, since the errors are always robust.
        subset, missing
            Row arguments: see the manual on clusters, weights and surveys.
        strata, cluster, offset, survey : None
            Refused. The strata are the event numbers, and the clusters are the subjects. `coxph` takes all four.
        eval_env : dict, optional
            Where to find names that are not in `data`; by default, among the caller's variables.

        Returns
        -------
        EventSpecificRate
            Call `fit` or `fit_regularized` on it.

        Examples
        --------
        >>> import funcsurv as fs
        >>> rows = fs.datasets.load_bladder().query("stop > start")
        >>> model = fs.recurrent("Surv(start, stop, status == 1) ~ number", rows, subject="id", max_events=2)
        >>> model.fit().params.round(2).tolist()
        [0.23, -0.06]
        """
        arguments = RowArguments(
            strata=strata,
            cluster=cluster,
            weights=weights,
            offset=offset,
            subject=subject,
            freq_weights=freq_weights,
            survey=survey,
            subset=subset,
            missing=missing,
        )
        arguments.refuse("A recurrent-event model", _REFUSED)
        options = RateOptions(max_events, form, timescale, baseline, ties)
        frame, layout = ModelFrame.from_formula(
            formula, data, missing, eval_env, survival=True, used=arguments.variables
        )
        specific = [event_specific] if isinstance(event_specific, str) else event_specific
        return cls._of(_rate_problem(frame, layout, options, specific, arguments))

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

    def _state(self, params: Params) -> tuple[CriterionState, float]:
        """The criterion at constant or event-specific coefficients, and the factor that gives the paper's scale."""
        problem = self._problem
        size = len(params) if isinstance(params, Mapping) else np.size(params)
        design = problem.base if size == len(problem.base.names) else problem.crossed().design
        criterion = problem.criterion(design.exog)
        factor = criterion.rate if isinstance(criterion, AdditiveCriterion) else 1.0
        return finite_state(criterion, checked_params(design, params)), factor

    def loglike(self, params: Params) -> float:
        """The log partial likelihood of the multiplicative form, at constant or at event-specific `params`.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients. One for each column, or one for each column and event.

        Returns
        -------
        float
        """
        if self.form == "additive":
            raise UndefinedError("The additive form is fitted by least squares, and has no likelihood. Use score.")
        return self._state(params)[0].value

    def score(self, params: Params) -> Array:
        """The gradient of `loglike`; for the additive form ``n (h - H b)``, in the paper's symbols.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients. One for each column, or one for each column and event.

        Returns
        -------
        ndarray
        """
        state, factor = self._state(params)
        return factor * state.gradient

    def hessian(self, params: Params) -> Array:
        """The derivative of `score`.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients. One for each column, or one for each column and event.

        Returns
        -------
        ndarray
        """
        state, factor = self._state(params)
        return -factor * state.information

    def fit(
        self, constant: bool = False, *, start_params: Params | None = None, maxiter: int = MAX_ITERATIONS
    ) -> EventSpecificRateResults:
        """Fit without a penalty on the changes between events.

        Parameters
        ----------
        constant : bool
            One coefficient for all events, in place of one for each.
        start_params : array_like, optional
            Where Newton's method starts; by default at zero.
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
        alpha: str | float | Sequence[str | float] = "cv",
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
