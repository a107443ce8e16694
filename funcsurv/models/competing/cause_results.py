"""The results of cause-specific Cox models."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array, Record
from funcsurv.evaluation.scores import Predicted
from funcsurv.exceptions import FuncsurvError
from funcsurv.formula.causes import Causes
from funcsurv.models.competing import incidence, side_by_side
from funcsurv.models.competing.equality import equality_test
from funcsurv.models.cox.profiles import Profiles, profiles_of, scored_profiles
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.models.exposure import given_times
from funcsurv.models.risks import RiskResults, predicted_rows
from funcsurv.plotting.axes import panels, share_scale
from funcsurv.plotting.styling import styled
from funcsurv.results.base import fit_of, records_of, sections_of
from funcsurv.results.forest import plot_forest
from funcsurv.results.inference import HypothesisTest, or_none, tests_frame
from funcsurv.results.partial import partials
from funcsurv.results.report import Section
from funcsurv.results.survival import IncidencePrediction, cause_title
from funcsurv.saving.archive import save
from funcsurv.saving.constants import warn_of_withheld

if TYPE_CHECKING:
    from funcsurv.results.summary import Summary


class CauseSpecificResults(RiskResults):
    """Fitted cause-specific Cox models, as `CauseSpecific.fit` returns them. ``res[cause]`` is one's `CoxPHResults`.

    Attributes
    ----------
    model : CauseSpecific
    causes : list
    params, bse, pvalues : DataFrame
        Coefficients by causes; NaN for a component that a cause did not choose.
    nobs : int
    n_events : Series
    converged : bool
    """

    _title = "Cause-specific Cox regression"

    def __init__(self, model: Any, results: Mapping[Any, CoxPHResults]) -> None:
        self.model, self._results, self.causes = model, dict(results), list(results)
        self._fits = [fit_of(each) for each in results.values()]
        self.params, self.bse, self.pvalues = (
            pd.concat({cause: getattr(each, name) for cause, each in results.items()}, axis=1, names=["cause"])
            for name in ("params", "bse", "pvalues")
        )
        self.nobs, self.converged = self._fits[0].problem.nobs, all(each.converged for each in results.values())
        self.n_events = pd.Series({cause: each.n_events for cause, each in results.items()}, name="events")

    def __repr__(self) -> str:
        return f"<CauseSpecificResults: {self.model.formula}, {len(self.causes)} causes; see .summary()>"

    def __getattr__(self, name: str) -> Any:
        hint = " Each cause's fit has one: use res[cause]." * (not name.startswith("_") and hasattr(CoxPHResults, name))
        raise AttributeError(f"CauseSpecificResults has no attribute {name!r}.{hint}")

    def _place(self, cause: Any) -> int:
        return Causes(tuple(self.causes), None).code_of(cause) - 1

    def __getitem__(self, cause: Any) -> CoxPHResults:
        return self._results[self.causes[self._place(cause)]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.causes)

    def __len__(self) -> int:
        return len(self.causes)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each cause's `CoxPHResults.summary_frame`, indexed by cause and coefficient."""
        return pd.concat(
            {cause: each.summary_frame(alpha) for cause, each in self._results.items()}, names=["cause", "term"]
        )

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The causes side by side, with intervals of level ``1 - alpha``. ``res[cause].summary()`` has more."""
        return side_by_side.summary(
            self._title,
            str(self.model.formula),
            {cause_title(cause): each for cause, each in self._results.items()},
            alpha,
        )

    # Comparing the causes

    def equality_test(self, name: str, causes: Any = None) -> HypothesisTest:
        """Test that a term has the same effect on two causes.

        A scalar gets a Wald test. A curve or a smooth gets a score test against a fit in which the causes share it,
        on as many leading components as the events support.

        Parameters
        ----------
        name : str
            A term, a coefficient or a curve.
        causes : pair, optional
            It can be left out if there are only two.
        """
        pair = self.causes if causes is None else list(causes) if isinstance(causes, list | tuple) else []
        if len(pair) != 2 or self._place(pair[0]) == self._place(pair[1]):
            raise FuncsurvError(f"Name two different causes, as in causes=({self.causes[0]!r}, {self.causes[1]!r}).")
        first, second = (self._fits[self._place(each)] for each in pair)
        return equality_test(first, second, name)

    def equality_tests(self) -> pd.DataFrame:
        """`equality_test` for each pair of causes and each term: ``statistic``, ``df``, ``pvalue`` and ``method``."""
        tables = {
            f"{a} and {b}": tests_frame(
                {term: or_none(partial(self.equality_test, term, (a, b))) for term in self._fits[0].design.terms},
                "term",
            )
            for a, b in itertools.combinations(self.causes, 2)
        }
        return pd.concat(tables, names=["causes"])

    @property
    def _time_name(self) -> str:
        return self._fits[0].problem.call.time_name

    @styled
    def plot_forest(self, alpha: float = 0.05, ax: Any = None, *, ratio: bool = True) -> Any:
        """Draw the scalars' hazard ratios for every cause, and return the figure."""
        tables = {
            cause_title(cause): each.summary_frame(alpha)[fit_of(each).design.is_scalar]
            for cause, each in self._results.items()
        }
        return plot_forest(tables, "log " * (not ratio) + "cause-specific hazard ratio", ratio, alpha, ax)

    @styled
    def plot_coef_function(self, name: str | None = None, alpha: float = 0.05, ax: Any = None, **options: Any) -> Any:
        """Draw each cause's `CoxPHResults.plot_coef_function`, side by side on one scale; return the figure."""
        count = len(self._fits[0].design.find(name))
        return side_by_side.plot(
            self._results, count, ax, lambda res, own: res.plot_coef_function(name, alpha, own, **options)
        )

    @styled
    def plot_partial_effect(self, name: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw each cause's `CoxPHResults.plot_partial_effect`, side by side on one scale; return the figure."""
        count = len(partials(self._fits[0].design, name, None, options.get("reference")))
        return side_by_side.plot(
            self._results, count, ax, lambda res, own: res.plot_partial_effect(name, ax=own, **options)
        )

    # Prediction

    def predict(self, newdata: Any = None, kind: str = "linear", *, offset: Any = None) -> pd.DataFrame:
        """Each cause's `CoxPHResults.predict`, rows by causes."""
        return pd.concat(
            {cause: each.predict(newdata, kind, offset=offset) for cause, each in self._results.items()},
            axis=1,
            names=["cause"],
        )

    def _profiles(self, newdata: Any, strata: Any, offset: Any) -> list[Profiles]:
        return [profiles_of(fit, newdata, strata, offset) for fit in self._fits]

    def predict_incidence(
        self,
        newdata: Any = None,
        times: Any = None,
        cause: Any = 1,
        *,
        given: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """The chance of having had an event of one cause, which depends on every cause's hazard.

        Parameters
        ----------
        newdata, times, given, strata, offset
            As for `CoxPHResults.predict_survival`.
        cause

        Returns
        -------
        DataFrame
            Times by rows. Over the causes, it adds to one less `predict_survival`.
        """
        rows = self._profiles(newdata, strata, offset)
        times, since = (
            incidence.prediction_times(self._fits, rows[0], times, False),
            given_times(given, newdata, len(rows[0].labels)),
        )
        return incidence.by_time(
            incidence.incidence(self._fits, rows, self._place(cause), times, since), times, rows[0]
        )

    def predict_survival(
        self, newdata: Any = None, times: Any = None, *, given: Any = None, strata: Any = None, offset: Any = None
    ) -> pd.DataFrame:
        """The chance of being free of every cause, times by rows. The arguments are those of `predict_incidence`."""
        rows = self._profiles(newdata, strata, offset)
        times, since = (
            incidence.prediction_times(self._fits, rows[0], times, False),
            given_times(given, newdata, len(rows[0].labels)),
        )
        values = [incidence.incidence(self._fits, rows, place, times, since) for place in range(len(self))]
        return incidence.by_time(np.maximum(1 - np.sum(values, axis=0), 0), times, rows[0])

    def _with_errors(self, rows: list[Profiles], times: Any, place: int, since: Any) -> IncidencePrediction:
        values, errors = (
            each(self._fits, rows, place, times, since) for each in (incidence.incidence, incidence.incidence_errors)
        )
        return IncidencePrediction(
            incidence.by_time(values, times, rows[0]), errors, self.causes[place], self._fits[0].df
        )

    def get_prediction(
        self,
        newdata: Any = None,
        times: Any = None,
        cause: Any = 1,
        *,
        given: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> IncidencePrediction:
        """`predict_incidence` with errors that allow for all the fits, by default at up to 200 event times."""
        rows = self._profiles(newdata, strata, offset)
        times = incidence.prediction_times(self._fits, rows[0], times, True)
        return self._with_errors(rows, times, self._place(cause), given_times(given, newdata, len(rows[0].labels)))

    @styled
    def plot_incidence(
        self,
        newdata: Any = None,
        cause: Any = None,
        alpha: float = 0.05,
        ax: Any = None,
        *,
        strata: Any = None,
        offset: Any = None,
    ) -> Any:
        """Draw incidence with pointwise intervals, a panel for each cause or for one; return the figure."""
        rows, places = (
            self._profiles(newdata, strata, offset),
            range(len(self)) if cause is None else [self._place(cause)],
        )
        times, since, made = (
            incidence.plotting_times(self._fits, rows[0]),
            given_times(None, None, len(rows[0].labels)),
            panels(ax, len(places)),
        )
        for place, panel in zip(places, made, strict=True):
            self._with_errors(rows, times, place, since).plot(alpha, panel)
        share_scale(made)
        return made[0].figure

    def _risks(self, newdata: Any, cause: Any) -> Callable[[Array], Array]:
        rows, place = [scored_profiles(fit, newdata) for fit in self._fits], self._place(1 if cause is None else cause)

        def risks(times: Array) -> Array:
            times = incidence.prediction_times(self._fits, rows[0], times, False)
            return incidence.incidence(self._fits, rows, place, times, np.full(len(rows[0].labels), -np.inf))

        return risks

    def _predicted(self, newdata: Any, cause: Any) -> Predicted:
        code = self._place(1 if cause is None else cause) + 1
        return predicted_rows(self._fits[0].problem, newdata, self._risks(newdata, cause), code)

    # Files

    def _sections(self) -> Iterator[Section]:
        yield Section("Hazard ratios by cause", [self.plot_forest])
        yield Section("Is an effect the same for two causes?", [self.equality_tests])
        yield Section("Incidence at the covariates' means", [self.plot_incidence], "at-means")
        for cause, each in self._results.items():
            yield from (
                Section(f"{heading}: {cause_title(cause)}", parts, code) for heading, parts, code in sections_of(each)
            )

    def _variables(self) -> list[str]:
        return self._fits[0].problem.call.variables

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        public, subjects = zip(*(records_of(each, data) for each in self._results.values()), strict=True)
        return {"kind": "cause-specific", "fits": list(public)}, subjects[0] and {"fits": list(subjects)}

    def save(self, path: str | Path, data: bool = True) -> None:
        """Write all the fits to one file, as `CoxPHResults.save` does."""
        save(path, *(records := self._records(data)))
        if records[1] is None:
            warn_of_withheld(self._fits[0].problem)
