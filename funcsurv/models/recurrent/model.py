"""The event-specific rate model: its data and its estimators."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_width
from funcsurv._messages import check_choice, check_count, listed, warn
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FormulaError, FuncsurvError, FuncsurvWarning, UndefinedError
from funcsurv.formula.arrays import frame_of_arrays, survival_columns
from funcsurv.formula.design import Design
from funcsurv.formula.frame import Grouping, ModelFrame, read_argument
from funcsurv.formula.layout import Layout
from funcsurv.formula.table import Table, is_missing
from funcsurv.models.base import report_convergence
from funcsurv.models.cox.estimator import NestedFits, combined, finite_state, fit_cox
from funcsurv.models.recurrent.additive import AdditiveCriterion
from funcsurv.models.recurrent.history import read_history
from funcsurv.models.recurrent.regularized import Tuning, fit_fused
from funcsurv.models.recurrent.regularized_results import RegularizedRateResults
from funcsurv.models.recurrent.results import EventSpecificRateResults
from funcsurv.models.survival import SurvivalModel
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.partial_likelihood import PartialLikelihood
from funcsurv.numerics.risksets import RiskSets, merge_close
from funcsurv.saving.sharing import Withheld


class EventSpecificRate(SurvivalModel):
    """A recurrent-event model, from arrays. For a formula, and for curves, see `recurrent`.

    Parameters
    ----------
    endog : Surv or array_like
        ``Surv(start, stop, event)``, or a matrix of those columns.
    exog : array_like
        The covariates, without an intercept.
    subject, max_events, form, timescale, baseline, ties, missing
        As for `recurrent`.
    """

    _shared: tuple[str, ...] = ("_base", "_column_sources", "_specific")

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
        missing: str = "drop",
    ) -> None:
        frame, (layout,) = frame_of_arrays(survival_columns(endog, None, None), {"x": exog}, missing)
        self._build(frame, layout, subject, max_events, form, timescale, baseline, ties, ())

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
        missing, eval_env
            As for `coxph`.

        Returns
        -------
        EventSpecificRate
            Call `fit` or `fit_regularized` on it.
        """
        model = cls.__new__(cls)
        frame, layout = ModelFrame.from_formula(formula, data, missing, eval_env, survival=True)
        specific = [event_specific] if isinstance(event_specific, str) else event_specific
        model._build(frame, layout, subject, max_events, form, timescale, baseline, ties, specific)
        return model

    def _build(
        self,
        frame: ModelFrame,
        layout: Layout,
        subject: Any,
        max_events: int,
        form: str,
        timescale: str,
        baseline: str,
        ties: str,
        specific: Sequence[str],
    ) -> None:
        check_count("max_events", max_events)
        check_choice("form", form, ("multiplicative", "additive"))
        check_choice("timescale", timescale, ("calendar", "gap"))
        check_choice("baseline", baseline, ("event", "common"))
        check_choice("ties", ties, ("efron", "breslow"))
        if form == "additive" and ties != "efron":
            raise FuncsurvError("The additive form needs no rule for ties. Leave out ties=.")
        self.max_events, self.form, self.timescale, self.baseline, self.ties = (
            max_events,
            form,
            timescale,
            baseline,
            ties,
        )
        self._history = history = read_history(frame, read_argument(frame.table, "subject", subject))
        frame.drop(history.numbers > max_events, f"for following event {max_events}")
        frame.add_arguments(subject=subject)
        frame.drop_missing()
        outcome = frame.outcome()
        self._numbers, self._clusters = history.numbers[frame.rows], frame.grouping("subject")
        counts = np.bincount(self._numbers[outcome.event], minlength=min(max_events, self._numbers.max() + 1) + 1)[1:]
        if not counts.all():
            raise DataError(
                f"No subject has an event number {counts.argmin() + 1}. Use max_events={counts.argmin()} or less."
            )
        if not self._subject_codes().any():
            raise DataError("All rows belong to one subject. Check subject=.")
        if timescale == "gap":
            gaps = np.concatenate([outcome.start, outcome.stop]) - np.tile(history.origins[frame.rows], 2)
            start, stop = np.split(merge_close(gaps, 1e-13, np.abs(outcome.stop).max()), 2)
            outcome = replace(outcome, start=start, stop=stop)
        self._outcome, self._event_code, self.weights, self.offset = outcome, outcome.event_code, None, None
        self._strata = Grouping(self._numbers - 1, list(range(1, max_events + 1))) if baseline == "event" else None
        self._risk = RiskSets(outcome.start, outcome.stop, outcome.event, self._strata_codes)
        self._last_time = float(outcome.stop.max())
        self._design = self._base = self._learn(frame, layout)
        if not self._base.names:
            raise FormulaError("The model has no covariates. Add one, or use coxph for the baseline alone.")
        self._specific = {block.code for name in specific for block in self._base.find(name)}
        if any(
            len(layout.curves[code].penalty(self._base.sizes[code])) or layout.curves[code].kind != "fpc"
            for code in self._specific
        ):
            raise FormulaError(
                'Only an fpc term without r="reml" can be event-specific. Change the term, or event_specific.'
            )
        self._remember(frame)

    @property
    def _strata_codes(self) -> Array | None:
        return None if self._strata is None else self._strata.codes

    def _with_design(self, design: Design) -> "EventSpecificRate":
        other = super()._with_design(design)
        other._base = design
        return other

    def _resampled(self, rows: Array, subjects: Array) -> "EventSpecificRate":
        other = super(EventSpecificRate, self._with_design(self._base))._resampled(rows, subjects)
        other._numbers = self._numbers[rows]
        return other

    def _cross(self, design: Design) -> Design:
        check_width(len(design.crossed_sources(self.max_events, self._specific)[0]), "The event-specific design")
        return design.crossed("event", self._numbers - 1, range(1, self.max_events + 1), self._specific)

    def _crossed(self) -> "EventSpecificRate":
        """The model with a coefficient for each event."""
        other = self._with_design(self._cross(self._base))
        other._base, other._selection = self._base, self._selection
        return other

    @cached_property
    def _column_sources(self) -> tuple[Array, Array]:
        """For each column, the formula's column that it copies and its event number, 0 if it is common."""
        if self._design is self._base:
            return np.arange(len(self.exog_names)), np.zeros(len(self.exog_names), dtype=int)
        return self._base.crossed_sources(self.max_events, self._specific)

    def _criterion(self, exog: Array, rows: Array | None = None, like: Any = None) -> Any:
        """The form's criterion for these columns, on all rows or some; `like` lends an additive one its scale."""
        outcome, strata, risk = self._outcome, self._strata_codes, self._risk
        if rows is not None:
            exog, outcome, strata = exog[rows], outcome.take(rows), None if strata is None else strata[rows]
            if not outcome.event.any():
                raise DataError("The subjects outside the fold have no events.")
        if self.form == "additive":
            return AdditiveCriterion(outcome, strata, exog, like.rate if like else None)
        return PartialLikelihood(
            risk if rows is None else RiskSets(outcome.start, outcome.stop, outcome.event, strata), exog, ties=self.ties
        )

    def _penalty_unit(self, criterion: Any) -> float:
        """One unit of the paper's criterion, times n, on the scale of `criterion`."""
        return 1 / (2 * criterion.rate) if self.form == "additive" else 1.0

    def _event_numbers(self, table: Table) -> Array | None:
        """The event that each new row awaits, if they bring their history."""
        column = self._argument_columns["subject"]
        names = [name for each in self._response for name in each.variables]
        if column is None or not all(name in table for name in [*np.atleast_1d(column), *names]):
            return None
        frame, subject = ModelFrame(table.data, "drop", {}), read_argument(table, "subject", column)
        frame.reuse_response(self._response)
        # One gap in a subject's history leaves all its events unnumbered; past the last event, prediction is NaN.
        whole = ~subject.isin(subject[frame.response_is_missing()]).to_numpy() & ~is_missing(subject)
        numbers = np.full(len(table), self.max_events + 1)
        if not whole.any():
            return numbers
        if not whole.all():
            frame = ModelFrame(pd.DataFrame({name: table[name] for name in names})[whole], "drop", {})
            frame.reuse_response(self._response)
        history = read_history(frame, subject[whole], self._event_code)
        numbers[whole] = history.numbers if isinstance(self._history, Withheld) else self._history.renumbered(history)
        return numbers

    def _state(self, params: Any) -> tuple[Any, float]:
        """At constant or event-specific coefficients, by their number; and the factor to the paper's scale."""
        model = self._with_design(self._base) if np.size(params) == len(self._base.names) else self._crossed()
        criterion = model._criterion(model.exog)
        return finite_state(
            criterion, model._checked_params(params)
        ), criterion.rate if self.form == "additive" else 1.0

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

    def _chosen_for(self, constant: bool) -> "EventSpecificRate":
        base = self._with_design(self._base)
        base._selection = self._selection
        if not self._base.criteria:
            return base if constant else base._crossed()
        wide = self._base if constant else self._cross(self._base)
        fits = NestedFits(self._criterion(wide.matrix), wide.penalties())
        chosen = base._with_chosen_sizes(lambda sizes: fits(wide.leading_columns(sizes)), self._event_total, wide)
        return chosen if constant else chosen._crossed()

    @property
    def _remedy(self) -> str:
        return super()._remedy if self._design is self._base else "Lower max_events, or use fit_regularized."

    def _origin_note(self) -> list[str]:
        return ["With a common baseline, event-specific coefficients depend on where each covariate has its zero."] * (
            self._strata is None
        )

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
        self._check_start(start_params, maxiter)
        model = self._chosen_for(constant)
        start = None if start_params is None else model._checked_params(start_params, "start_params")
        criterion = model._criterion(model.exog)
        fits = [fit_cox(criterion, each, start, maxiter) for each in model._design.penalty_variants()]
        worst = min(fits, key=lambda each: each.maximum.converged and each.smoothing.converged)
        notes = model._fit_notes(worst.active, worst.maximum, worst.smoothing, maxiter, "Monotone likelihood")
        notes += ["The errors are robust, clustered by subject.", *self._origin_note() * (not constant)]
        estimate, state, bread = combined(fits, True, model._cluster_codes)
        # With as few subjects as coefficients, an event's residuals vanish and so does its sandwich.
        if (collapsed := estimate.covariance.diagonal() < 1e-6 * bread.diagonal()).any():
            estimate, names = estimate.widened(collapsed, bread), np.array(model.exog_names)[estimate.active]
            notes.append(
                f"There are too few subjects for a robust error of {listed(names[collapsed])}, so it is model-based. "
                f"{model._remedy}"
            )
            warn(notes[-1], FuncsurvWarning)
        return EventSpecificRateResults(
            model, estimate, state, bread, "constant" if constant else "unconstrained", notes
        )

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
        tuning = Tuning.checked(alpha, two_step, standardize, folds, seed, rule)
        model = self._chosen_for(constant=True)._crossed()
        fit = fit_fused(model, tuning, n_jobs)
        constant = fit.constant
        notes = model._with_design(model._base)._fit_notes(
            constant.active, constant.maximum, constant.smoothing, 1, "Monotone likelihood"
        )
        names, last = np.array(model.exog_names)[fit.active], fit.maximum
        notes += report_convergence(
            names, last.diverging, last.converged, last.iterations, "Monotone likelihood", "Raise alpha."
        )
        return RegularizedRateResults(model, fit, notes + fit.notes + self._origin_note())


recurrent = EventSpecificRate.from_formula
