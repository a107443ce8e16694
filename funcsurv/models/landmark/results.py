"""The results of a landmark model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, cast

import pandas as pd

from funcsurv._absent import undefined
from funcsurv._progress import progress
from funcsurv._typing import Array, Cause, Data, Record, Times, Variable
from funcsurv.design.design import Design
from funcsurv.evaluation.calibration import draw_calibration
from funcsurv.evaluation.scores import Predicted, labelled
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.fitting.problem import refuse_without_newdata
from funcsurv.models.competing.cause_results import CauseSpecificResults, HasFormula
from funcsurv.models.cox import side_by_side
from funcsurv.models.cox.composite import CoxComposite
from funcsurv.models.cox.problem import CoxProblem
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.models.landmark import effects, keys, plots, records, summaries
from funcsurv.models.landmark.plan import Plan
from funcsurv.models.landmark.prediction import LandmarkFit, Predictor, cox_fits
from funcsurv.models.landmark.shares import in_shares
from funcsurv.models.landmark.views import results_at
from funcsurv.models.risks import calibration_of
from funcsurv.plotting.styling import styled
from funcsurv.results.composite import Key
from funcsurv.results.estimates import Estimates
from funcsurv.results.methods import Sentence
from funcsurv.results.quantiles import check_quantile
from funcsurv.results.report import Section
from funcsurv.results.single import fit_of
from funcsurv.results.survival import IncidencePrediction, SurvivalPrediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from funcsurv.results.summary import Summary

T = TypeVar("T")


def _of_fitted_rows(method: Callable[..., T]) -> Callable[..., T]:
    """A stacked member that takes no new data, since each landmark would need its own part of their follow-up."""

    def of_fitted_rows(self: LandmarkResults, newdata: Data | None = None) -> T:
        if newdata is not None:
            raise UndefinedError(
                f"A landmark model gives {method.__name__} for its fitted rows alone. "
                f"Use evaluate, or res[at].{method.__name__}."
            )
        return method(self)

    of_fitted_rows.__name__ = method.__name__
    of_fitted_rows.__doc__ = f"Every fit's `CoxPHResults.{method.__name__}`, on its own rows. It takes no new data."
    return of_fitted_rows


def _plan_and_design(res: LandmarkResults) -> tuple[Plan, Design]:
    return res._plan, fit_of(res._first).design  # noqa: SLF001


class LandmarkResults(CoxComposite):
    """A fitted landmark model, as `Landmark.fit` returns it.

    ``res[at]`` is the `CoxPHResults` or `CauseSpecificResults` of a landmark; in a stacked model all share one
    fit. It cuts new histories at that landmark. ``res[at, cause]`` is one cause's results.
    The other members of `CoxPHResults` are here too, stacked by landmark and by any cause. In a stacked model the
    landmark's key is ``"stacked"``, except in members that take new data.

    New data have a row for each subject and whole curves, or come with their ``visits``; they are cut here. All times
    are on the follow-up clock.

    Attributes
    ----------
    model : Landmark
    landmarks : list of float
    horizon : float or None
    causes : list
        Empty for a plain event.
    params, bse, pvalues : DataFrame
        Coefficients by fits.
    nobs : int
        The rows fitted: one for each subject at each landmark at which they were at risk.
    n_events : Series
    converged : bool
    notes : list of Note
    """

    _title = "Landmark model"

    concordance = _of_fitted_rows(CoxComposite.concordance)
    concordance_se = _of_fitted_rows(CoxComposite.concordance_se)
    expected_events = _of_fitted_rows(CoxComposite.expected_events)
    coef_function = in_shares(CoxComposite.coef_function, _plan_and_design)
    significant_regions = in_shares(CoxComposite.significant_regions, _plan_and_design)
    locate = in_shares(CoxComposite.locate, _plan_and_design)
    marginal_map = in_shares(CoxComposite.marginal_map, _plan_and_design)
    window_effects = in_shares(CoxComposite.window_effects, _plan_and_design)
    plot_survival = undefined("A landmark model predicts from a history. Use plot_history, or get_prediction().plot().")

    adjusted = undefined("adjusted does not serve landmark models. Fit coxph to those at risk at the landmark.")

    def __init__(
        self,
        model: HasFormula | None,
        formula: str,
        plan: Plan,
        subjects: CoxProblem,
        fits: Mapping[float | None, LandmarkFit],
        frame: pd.DataFrame | None,
    ) -> None:
        self.model = model
        self._formula = formula
        self._plan = plan
        self._predictor = Predictor(plan, subjects, dict(fits), frame)
        self._views: dict[float, LandmarkFit] = {}
        self.landmarks = list(plan.at)
        self.horizon = plan.horizon
        self.causes = self._predictor.causes
        self.nobs = sum(res.nobs for res in fits.values())
        by_landmark: dict[Key, LandmarkFit] = {keys.STACKED if at is None else at: res for at, res in fits.items()}
        super().__init__(keys.by_key(by_landmark), ["landmark", "cause"] if self.causes else ["landmark"])
        self.notes = [*subjects.notes, *self.notes]

    def __repr__(self) -> str:
        return f"<LandmarkResults: {self._formula}, at {self.landmarks}; see .summary()>"

    def __getitem__(self, key: float | str | tuple[float | str, Cause]) -> LandmarkFit:
        if isinstance(key, tuple):
            if len(key) != 2 or not self.causes:
                raise FuncsurvError("The key is a landmark, as in res[at], or among causes res[at, cause].")
            return cast(CauseSpecificResults, self[key[0]])[key[1]]
        at = keys.landmark_of(self._plan, self.causes, key)
        if at not in self._views:
            self._views[at] = results_at(self._predictor, at)
        return self._views[at]

    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
        """Every fit's residuals, one under another, with the key first in the index.

        Parameters
        ----------
        kind : str
            As for `CoxPHResults.residuals`.

        Returns
        -------
        Series or DataFrame
            A stacked fit has a subject's row once for each landmark, which the level ``at`` names.
        """
        if not self._plan.is_stacked:
            return super().residuals(kind)
        return self._as_rows(self._ask_each(lambda res: keys.residuals_by_landmark(res, kind)))

    def _heading(self, key: Key) -> str:
        return keys.heading(key)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The landmarks side by side, or the stacked model.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        Summary
        """
        # A stacked model multiplies each smooth by the landmark on purpose.
        omitted = ["shared-smooth"] if self._plan.is_stacked else []
        title = self._summary_title(self._formula)
        return side_by_side.summary(
            title, self._by_heading(self._fits), alpha, summaries.plan_notes(self._predictor), omitted
        )

    def _at_each_landmark(self, question: Callable[[CoxPHResults, float], T]) -> dict[Key, T]:
        """The answers by landmark and cause, also where the landmarks share a stacked fit."""
        questions = {}
        for at in progress(self.landmarks, "Landmarks"):
            for key, res in keys.by_key({at: self._predictor.fit_at(at)}).items():
                questions[key] = partial(question, res, at)
        return self._ask(questions)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The scalars' effects at each landmark.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns of `CoxPHResults.contrast`, indexed by landmark, any cause, and term.
        """
        tables = self._at_each_landmark(lambda res, at: effects.scalar_effects(fit_of(res), at, alpha))
        return pd.concat(tables, names=[*self._key_names, "term"])

    @styled
    def plot_effects(
        self, alpha: float = 0.05, ax: Axes | Sequence[Axes] | None = None, *, ratio: bool = True
    ) -> Figure:
        """Draw each scalar's effect over the landmarks.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes or sequence of Axes, optional
            One for each scalar. By default in a new figure.
        ratio : bool
            Whether to draw hazard ratios, or their logarithms.

        Returns
        -------
        Figure
        """
        return plots.plot_effects(self.summary_frame(alpha), alpha, ratio, ax)

    # Prediction

    def predict(
        self,
        newdata: Data | None = None,
        kind: str = "linear",
        *,
        offset: Variable | None = None,
        visits: Data | None = None,
    ) -> pd.DataFrame:
        """Each row's linear predictor or relative risk, from its history up to each landmark.

        Parameters
        ----------
        newdata, kind, offset
            As for `CoxPHResults.predict`. The kind "expected" is for the fitted rows alone.
        visits : DataFrame, optional
            The new subjects' visits, in the form that the fit took.

        Returns
        -------
        DataFrame
            Rows by landmarks and any causes.
        """
        if newdata is None:
            refuse_without_newdata(visits=visits)
            return self._as_columns(self._ask_each(lambda res: res.predict(None, kind, offset=offset)))
        if kind == "expected":
            raise UndefinedError("A landmark model gives expected events for its fitted rows alone. Use evaluate.")
        known = self._predictor.known_by_landmark(newdata, visits)
        return self._as_columns(self._at_each_landmark(lambda res, at: res.predict(known[at], kind, offset=offset)))

    def predict_terms(self, newdata: Data | None = None, *, visits: Data | None = None) -> pd.DataFrame:
        """The linear predictor by term, from each row's history up to each landmark.

        Parameters
        ----------
        newdata : DataFrame, optional
            By default the fitted rows.
        visits : DataFrame, optional
            The new subjects' visits, in the form that the fit took.

        Returns
        -------
        DataFrame
            The columns of `CoxPHResults.predict_terms`, indexed by landmark, any cause, and row.
        """
        if newdata is None:
            refuse_without_newdata(visits=visits)
            return self._as_rows(self._ask_each(CoxPHResults.predict_terms))
        known = self._predictor.known_by_landmark(newdata, visits)
        return self._as_rows(self._at_each_landmark(lambda res, at: res.predict_terms(known[at])))

    def contrast(
        self,
        a: Data,
        b: Data,
        alpha: float = 0.05,
        *,
        offset: tuple[Variable, Variable] | None = None,
        visits: Data | None = None,
        at: float | None = None,
    ) -> pd.DataFrame:
        """The linear predictor of the rows `a` less that of the rows `b`, from their histories up to each landmark.

        Parameters
        ----------
        a, b, alpha, offset
            As for `CoxPHResults.contrast`.
        visits : DataFrame, optional
            The visits of the subjects in `a` and in `b`, in the form that the fit took.
        at : float, optional
            Refused, since no effect changes after a landmark.

        Returns
        -------
        DataFrame
            The columns of `CoxPHResults.contrast`, indexed by landmark, any cause, and row.
        """
        if at is not None:
            raise FuncsurvError("The table has a row for every landmark. Leave out at=, and choose from it with .loc.")
        known_a = self._predictor.known_by_landmark(a, visits)
        known_b = self._predictor.known_by_landmark(b, visits)
        tables = self._at_each_landmark(lambda res, at: res.contrast(known_a[at], known_b[at], alpha, offset=offset))
        return self._as_rows(tables)

    def predict_survival(
        self, newdata: Data, times: Times | None = None, at: float | None = None, *, visits: Data | None = None
    ) -> pd.DataFrame:
        """The chance of staying free of any event, if a subject is so at the landmark.

        Their outcome does not enter the prediction. It warns if the data show an event by the landmark.

        Parameters
        ----------
        newdata : DataFrame
            A row for each subject.
        times : array_like, optional
            From the landmark to its horizon; by default the event times.
        at : float, optional
            The landmark, if there are several. A stacked model takes any time between its first and last.
        visits : DataFrame, optional
            The new subjects' visits, in the form that the fit took.

        Returns
        -------
        DataFrame
            Times by rows; NaN for a subject with no history by then.
        """
        whole = self._predictor.subjects_to_predict(newdata, visits, at)
        return self._predictor.survival(whole, times, at)

    def predict_incidence(
        self,
        newdata: Data,
        times: Times | None = None,
        at: float | None = None,
        cause: Cause | None = None,
        *,
        visits: Data | None = None,
    ) -> pd.DataFrame:
        """The risk of an event, if a subject is free of any at the landmark.

        Parameters
        ----------
        newdata, times, at, visits
            As for `predict_survival`.
        cause : label, optional
            Among several causes, the one to predict; by default 1.

        Returns
        -------
        DataFrame
            Times by rows.
        """
        whole = self._predictor.subjects_to_predict(newdata, visits, at)
        return self._predictor.incidence(whole, times, at, cause)

    def predict_quantile(
        self,
        newdata: Data,
        q: float = 0.5,
        *,
        at: float | None = None,
        cause: Cause | None = None,
        visits: Data | None = None,
    ) -> pd.Series:
        """The first time at which the risk reaches a share, for a subject who is free of any event at the landmark.

        Parameters
        ----------
        newdata, at, visits
            As for `predict_survival`.
        q : float
            The share, between 0 and 1. By default the time is the median.
        cause : label, optional
            The cause whose incidence must reach the share. By default any event counts.

        Returns
        -------
        Series
            Times from the origin, and not from the landmark. NaN where the share is not reached by the horizon.
        """
        check_quantile(q, [fit.baseline.kept for fit in cox_fits(self._predictor.fit_at(at))])
        whole = self._predictor.subjects_to_predict(newdata, visits, at)
        return self._predictor.quantiles(whole, q, at, cause)

    def get_prediction(
        self,
        newdata: Data,
        times: Times | None = None,
        at: float | None = None,
        cause: Cause | None = None,
        *,
        visits: Data | None = None,
    ) -> SurvivalPrediction | IncidencePrediction:
        """Survival, or with causes incidence, with errors that take the subject's history as known.

        Parameters
        ----------
        newdata, times, at, cause, visits
            As for `predict_incidence`.

        Returns
        -------
        SurvivalPrediction or IncidencePrediction
            Its ``summary_frame()`` adds intervals.
        """
        whole = self._predictor.subjects_to_predict(newdata, visits, at)
        return self._predictor.with_errors(whole, times, at, cause)

    @styled
    def plot_history(
        self,
        subject: Data,
        curve: str | None = None,
        alpha: float = 0.05,
        ax: Sequence[Axes] | None = None,
        *,
        cause: Cause | None = None,
        visits: Data | None = None,
    ) -> Figure:
        """Draw one subject's history and, under it, the prediction from each landmark.

        Parameters
        ----------
        subject : DataFrame or Series
            One row. If it has the response, landmarks after its follow-up are left out.
        curve : str, optional
            The history to draw; by default the first.
        alpha : float
            The bands have level ``1 - alpha``.
        ax : pair of Axes, optional
            Where to draw. By default in a new figure.
        cause, visits
            As for `get_prediction`.

        Returns
        -------
        Figure
        """
        return plots.plot_subject(self._predictor, self._plan.whole(subject, visits), curve, cause, alpha, ax)

    # Scores

    def _risks(self, newdata: Data, cause: Cause | None, at: float) -> Callable[[Array], Array]:
        return self._predictor.risks(self._plan.whole(newdata), cause, at)

    def _predicted(self, newdata: Data | None, cause: Cause | None, at: float, visits: Data | None) -> Predicted:
        if newdata is None:
            refuse_without_newdata(visits=visits)
        return self._predictor.scored(newdata, cause, at, visits)

    def evaluate(
        self,
        newdata: Data | None = None,
        times: Times | None = None,
        at: float | None = None,
        *,
        cause: Cause | None = None,
        visits: Data | None = None,
    ) -> pd.DataFrame:
        """Score the predicted risks among those at risk at a landmark.

        Parameters
        ----------
        newdata, cause
            As for `CoxPHResults.evaluate`.
        times : array_like, optional
            Each landmark is scored at those of the times that it predicts, by default at its horizon.
        at : float, optional
            By default every landmark.
        visits : DataFrame, optional
            The new subjects' visits, in the form that the fit took.

        Returns
        -------
        DataFrame
            The columns of `CoxPHResults.evaluate`, indexed by landmark and time.
        """
        plan = self._plan
        if at is not None:
            plan = replace(plan, at=(plan.landmark(at),))
        tables = {}
        for landmark, scored_times in progress(plan.times_by_landmark(times).items(), "Scoring landmarks"):
            tables[landmark] = self._predicted(newdata, cause, landmark, visits).table(scored_times)
        is_optimistic = all(table.attrs["optimistic"] for table in tables.values())
        return labelled(pd.concat(tables, names=["landmark"]), is_optimistic)

    def calibration(
        self,
        newdata: Data | None = None,
        time: float | None = None,
        at: float | None = None,
        *,
        bins: int | None = None,
        alpha: float = 0.05,
        cause: Cause | None = None,
        visits: Data | None = None,
    ) -> pd.DataFrame:
        """The observed risk against the predicted one, among those at risk at a landmark.

        Parameters
        ----------
        newdata, bins, alpha, cause
            As for `CoxPHResults.calibration`.
        time : float, optional
            By default the landmark's horizon.
        at, visits
            As for `predict_survival`.

        Returns
        -------
        DataFrame
            As from `CoxPHResults.calibration`.
        """
        at = self._plan.landmark(at)
        if time is None and self.horizon is not None:
            time = self._plan.end(at)
        return calibration_of(self._predicted(newdata, cause, at, visits), time, bins, alpha)

    @styled
    def plot_calibration(
        self,
        newdata: Data | None = None,
        time: float | None = None,
        at: float | None = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Figure:
        """Draw `calibration`.

        Parameters
        ----------
        newdata, time, at, **options
            As for `calibration`.
        ax : Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        Figure
        """
        return draw_calibration({"": self.calibration(newdata, time, at, **options)}, ax)

    # Files

    def _methods(self) -> Iterator[Sentence]:
        yield from summaries.plan_sentences(self._predictor)
        yield from super()._methods()

    def _estimates(self, alpha: float) -> dict[str, Estimates]:
        fitted = super()._estimates(alpha)
        notes = [note for note in summaries.plan_notes(self._predictor) if note.code in ("horizon", "history-shares")]
        fitted = {heading: replace(column, notes=[*notes, *column.notes]) for heading, column in fitted.items()}
        if not self._plan.is_stacked:
            return fitted
        by_fit = {id(res): fitted[self._heading(key)] for key, res in self._fits.items()}
        columns = self._by_heading(
            self._at_each_landmark(lambda res, at: effects.estimates_at(by_fit[id(res)], fit_of(res), at, alpha))
        )
        for heading, column in fitted.items():
            if column.tests:
                heading = heading if heading == keys.STACKED else f"{keys.STACKED}, {heading}"
                note = f"A function alone is that at the landmark {self.landmarks[0]:g}."
                columns[heading] = replace(
                    column, coefficients=column.coefficients.iloc[:0], notes=[*column.notes, note]
                )
        return columns

    def _sections(self) -> Iterator[Section]:
        yield Section("Hazard ratios by landmark", [self.plot_effects])
        yield from self._sections_of_fits(omitted_code="at-means")

    def _coarse_record(self, times: Array) -> Record:
        public, _ = self._records(data=False)
        return public | {"fits": records.coarse_fits(self._plan, self._predictor.fits, times)}

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        predictor = self._predictor
        return records.records(self._formula, self._plan, predictor.subjects, predictor.fits.values(), data)
