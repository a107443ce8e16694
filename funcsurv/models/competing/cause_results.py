"""The results of cause-specific Cox models."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from funcsurv._absent import undefined
from funcsurv._typing import Array, Cause, Data, Record, Times, Variable
from funcsurv.adjusted.results import AdjustedRisks
from funcsurv.adjusted.scenarios import Scenarios
from funcsurv.evaluation.scores import Predicted
from funcsurv.exceptions import FuncsurvError
from funcsurv.models.competing import incidence
from funcsurv.models.competing.equality import equality_test
from funcsurv.models.competing.interpolated_errors import errors_of_incidence
from funcsurv.models.cox import side_by_side
from funcsurv.models.cox.adjusted import adjusted_risks
from funcsurv.models.cox.composite import CoxComposite
from funcsurv.models.cox.profiles import Profiles, check_entries, profiles_of, scored_profiles
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.models.exposure import given_times
from funcsurv.models.risks import RiskResults, Risks, predicted_rows
from funcsurv.plotting.axes import Panels, figure_of, panels, share_scale
from funcsurv.plotting.styling import styled
from funcsurv.results.base import coarse_record_of, records_of_fits
from funcsurv.results.by_cause import ResultsByCause
from funcsurv.results.composite import COLUMNS, stacked
from funcsurv.results.inference import HypothesisTest, or_none, tests_frame
from funcsurv.results.methods import Sentence, joined
from funcsurv.results.quantiles import check_quantile
from funcsurv.results.report import Section
from funcsurv.results.single import fit_of
from funcsurv.results.survival import IncidencePrediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from funcsurv.results.summary import Summary


class HasFormula(Protocol):
    @property
    def formula(self) -> str | None: ...


class CauseSpecificResults(ResultsByCause[CoxPHResults], CoxComposite, RiskResults):
    """Fitted cause-specific Cox models, as `CauseSpecific.fit` returns them.

    ``res[cause]`` is one cause's `CoxPHResults`. That class's other members are here too, stacked by cause.

    Attributes
    ----------
    model : CauseSpecific
    causes : list
    params, bse, pvalues : DataFrame
        Coefficients by causes; NaN for a component that a cause did not choose.
    nobs : int
    n_events : Series
    converged : bool
    notes : list of Note
    """

    _title = "Cause-specific Cox regression"

    predict = stacked(CoxPHResults.predict, COLUMNS)
    plot_survival = undefined("With several causes, use plot_incidence. predict_survival gives the chance of none.")

    def __init__(self, model: HasFormula, results: Mapping[Cause, CoxPHResults]) -> None:
        super().__init__(results, ["cause"])
        self.model = model
        self.causes = list(results)
        self.nobs = self._first.nobs
        self._cox_fits = [fit_of(res) for res in results.values()]

    def __repr__(self) -> str:
        return f"<CauseSpecificResults: {self.model.formula}, {len(self.causes)} causes; see .summary()>"

    @styled
    def plot_forest(
        self,
        alpha: float = 0.05,
        ax: Axes | None = None,
        *,
        ratio: bool | None = True,
        labels: Mapping[str, str] | None = None,
    ) -> Figure:
        """Draw the scalars' effects on every cause, with their intervals.

        Parameters
        ----------
        alpha, ax, ratio, labels
            As for `CoxPHResults.plot_forest`.

        Returns
        -------
        Figure
        """
        # This method's signature was released with ratio=True, which does the same as the inherited default.
        return super().plot_forest(alpha, ax, ratio=ratio, labels=labels)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The causes side by side. ``res[cause].summary()`` has more about one.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        Summary
        """
        return side_by_side.summary(self._summary_title(self.model.formula), self._by_heading(self._fits), alpha)

    # Comparing the causes

    def equality_test(self, name: str, causes: Sequence[Cause] | None = None) -> HypothesisTest:
        """Test that a term has the same effect on two causes.

        A scalar gets a Wald test. A curve or a smooth gets a score test against a fit in which the causes share it,
        on as many leading components as the events support.

        Parameters
        ----------
        name : str
            A term, a coefficient or a curve.
        causes : pair, optional
            The two causes. It can be left out if there are only two.

        Returns
        -------
        HypothesisTest
        """
        pair = self.causes if causes is None else causes
        is_pair = isinstance(pair, list | tuple) and len(pair) == 2
        if not is_pair or self._place(pair[0]) == self._place(pair[1]):
            raise FuncsurvError(f"Name two different causes, as in causes=({self.causes[0]!r}, {self.causes[1]!r}).")
        return equality_test(fit_of(self[pair[0]]), fit_of(self[pair[1]]), name)

    def equality_tests(self) -> pd.DataFrame:
        """`equality_test` for each pair of causes and each term.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``pvalue`` and ``method``, indexed by the pair and the term.
        """
        terms = self._cox_fits[0].design.terms
        tables = {}
        for pair in itertools.combinations(self.causes, 2):
            tests = {term: or_none(partial(self.equality_test, term, pair)) for term in terms}
            tables[f"{pair[0]} and {pair[1]}"] = tests_frame(tests, "term")
        return pd.concat(tables, names=["causes"])

    # Prediction

    def _profiles(self, newdata: Data | None, strata: Variable | None, offset: Variable | None) -> list[Profiles]:
        return [profiles_of(fit, newdata, strata, offset) for fit in self._cox_fits]

    def predict_incidence(
        self,
        newdata: Data | None = None,
        times: Times | None = None,
        cause: Cause = 1,
        *,
        given: Variable | None = None,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> pd.DataFrame:
        """The chance of having had an event of one cause, which depends on every cause's hazard.

        Parameters
        ----------
        newdata, times, given, strata, offset
            As for `CoxPHResults.predict_survival`.
        cause : label
            The cause to predict.

        Returns
        -------
        DataFrame
            Times by rows. Over the causes, it adds to one less `predict_survival`.
        """
        profiles = self._profiles(newdata, strata, offset)
        times = incidence.prediction_times(self._cox_fits, profiles[0], times, False)
        since = given_times(given, newdata, len(profiles[0].labels))
        check_entries(self._cox_fits, profiles[0], since)
        values = incidence.incidence(self._cox_fits, profiles, self._place(cause), times, since)
        return incidence.by_time(values, times, profiles[0])

    def predict_survival(
        self,
        newdata: Data | None = None,
        times: Times | None = None,
        *,
        given: Variable | None = None,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> pd.DataFrame:
        """The chance of being free of every cause.

        Parameters
        ----------
        newdata, times, given, strata, offset
            As for `CoxPHResults.predict_survival`.

        Returns
        -------
        DataFrame
            Times by rows.
        """
        profiles = self._profiles(newdata, strata, offset)
        times = incidence.prediction_times(self._cox_fits, profiles[0], times, False)
        since = given_times(given, newdata, len(profiles[0].labels))
        check_entries(self._cox_fits, profiles[0], since)
        return incidence.by_time(incidence.survival(self._cox_fits, profiles, times, since), times, profiles[0])

    def predict_quantile(
        self,
        newdata: Data | None = None,
        q: float = 0.5,
        *,
        cause: Cause | None = None,
        given: Variable | None = None,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> pd.Series:
        """The first time at which each row's predicted risk of any event, or of one cause, reaches a share.

        Parameters
        ----------
        newdata, given, strata, offset
            As for `predict_survival`. With `given`, the time is still counted from the origin.
        q : float
            The share, between 0 and 1. By default the time is the median.
        cause : label, optional
            The cause whose incidence must reach the share. By default any event counts.

        Returns
        -------
        Series
            NaN where the curve does not reach that share within follow-up.
        """
        check_quantile(q, [fit.baseline.kept for fit in self._cox_fits])
        profiles = self._profiles(newdata, strata, offset)
        since = given_times(given, newdata, len(profiles[0].labels))
        return incidence.quantiles(self._cox_fits, profiles, None if cause is None else self._place(cause), q, since)

    def adjusted(
        self, scenarios: Scenarios, times: Times | None = None, data: Data | None = None, *, cause: Cause = 1
    ) -> AdjustedRisks:
        """A cause's cumulative incidence, averaged over the cohort under each scenario.

        Parameters
        ----------
        scenarios, times, data
            As for `CoxPHResults.adjusted`. A scenario acts on the hazard of every cause.
        cause : label
            The cause whose risk is wanted.

        Returns
        -------
        AdjustedRisks
        """
        return adjusted_risks(self._cox_fits, self._place(cause), scenarios, times, data)

    def _with_errors(self, profiles: list[Profiles], times: Array, place: int, since: Array) -> IncidencePrediction:
        values = incidence.incidence(self._cox_fits, profiles, place, times, since)
        errors = errors_of_incidence(self._cox_fits, profiles, place, times, since)
        table = incidence.by_time(values, times, profiles[0])
        return IncidencePrediction(table, errors, self.causes[place], self._cox_fits[0].df)

    def get_prediction(
        self,
        newdata: Data | None = None,
        times: Times | None = None,
        cause: Cause = 1,
        *,
        given: Variable | None = None,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> IncidencePrediction:
        """Cumulative incidence, with errors that allow for every cause's fit.

        Parameters
        ----------
        newdata, times, cause, given, strata, offset
            As for `predict_incidence`. The default times are at most 200 of the event times.

        Returns
        -------
        IncidencePrediction
            Its ``summary_frame()`` adds intervals.
        """
        profiles = self._profiles(newdata, strata, offset)
        times = incidence.prediction_times(self._cox_fits, profiles[0], times, True)
        since = given_times(given, newdata, len(profiles[0].labels))
        check_entries(self._cox_fits, profiles[0], since)
        return self._with_errors(profiles, times, self._place(cause), since)

    @styled
    def plot_incidence(
        self,
        newdata: Data | None = None,
        cause: Cause | None = None,
        alpha: float = 0.05,
        ax: Panels | None = None,
        *,
        strata: Variable | None = None,
        offset: Variable | None = None,
    ) -> Figure:
        """Draw cumulative incidence with pointwise intervals.

        Parameters
        ----------
        newdata, strata, offset
            As for `predict_incidence`.
        cause : label, optional
            By default there is a panel for each cause.
        alpha : float
            The intervals have level ``1 - alpha``.
        ax : Axes or sequence of Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        Figure
        """
        profiles = self._profiles(newdata, strata, offset)
        places = range(len(self)) if cause is None else [self._place(cause)]
        times = incidence.plotting_times(self._cox_fits, profiles[0])
        since = given_times(None, None, len(profiles[0].labels))
        made = panels(ax, len(places))
        for place, panel in zip(places, made, strict=True):
            self._with_errors(profiles, times, place, since).plot(alpha, panel)
        share_scale(made)
        return figure_of(made[0])

    def _risks(self, newdata: Data | None, cause: Cause | None) -> Risks:
        profiles = [scored_profiles(fit, newdata) for fit in self._cox_fits]
        place = self._place(1 if cause is None else cause)

        def risks(times: Array, given: float) -> Array:
            since = np.full(len(profiles[0].labels), given)
            times = incidence.prediction_times(self._cox_fits, profiles[0], times, False)
            return incidence.incidence(self._cox_fits, profiles, place, times, since)

        return risks

    def _predicted(self, newdata: Data | None, cause: Cause | None, subset: Variable | None) -> Predicted:
        code = self._place(1 if cause is None else cause) + 1
        return predicted_rows(self._cox_fits[0].problem, newdata, self._risks(newdata, cause), subset, code)

    # Files

    def _methods(self) -> Iterator[Sentence]:
        causes = joined(map(str, self.causes))
        text = f"The hazard of each cause ({causes}) was modelled separately, with other causes treated as censoring"
        yield Sentence(text)
        yield from super()._methods()

    def _sections(self) -> Iterator[Section]:
        yield Section("Hazard ratios by cause", [self.plot_forest])
        yield Section("Is an effect the same for two causes?", [self.equality_tests])
        yield Section("Incidence at the covariates' means", [self.plot_incidence], "at-means")
        yield from self._sections_of_fits()

    def _coarse_record(self, times: Array) -> Record:
        return {"kind": "cause-specific", "fits": [coarse_record_of(res, times) for res in self._fits.values()]}

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        public, subjects = records_of_fits(self._fits.values(), data)
        return {"kind": "cause-specific", **public}, subjects
