"""The results of a recurrent-event model without a penalty on the changes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._typing import Data, Times
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.model import Model
from funcsurv.models.recurrent import prediction
from funcsurv.models.recurrent.base_results import RateResults, event_table
from funcsurv.models.recurrent.problem import RateFit, RateProblem
from funcsurv.models.recurrent.records import RATES
from funcsurv.results.digest import Digest
from funcsurv.results.inference import HypothesisTest, or_none, tests_frame
from funcsurv.results.report import Section
from funcsurv.results.survival import SurvivalPrediction
from funcsurv.results.wald import WaldResults


class EventSpecificRateResults(RateResults[RateFit], WaldResults[RateFit]):
    """A fitted recurrent-event model, as `EventSpecificRate.fit` returns it.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Named as ``size:event[2]`` where they vary by event. The errors are the sandwich, clustered by subject.
    estimator : str
        "unconstrained", "constant", "total variation" or "two-step".
    nobs, n_events, n_subjects : int
    converged : bool
    notes : list of Note

    Examples
    --------
    >>> import funcsurv as fs
    >>> bladder = fs.datasets.load_bladder().query("stop > start")
    >>> res = fs.recurrent("Surv(start, stop, status == 1) ~ number", bladder, subject="id", max_events=3).fit()
    >>> res.coef_table["number"].round(2).to_dict()
    {1: 0.23, 2: -0.06, 3: 0.1}
    """

    _schema = RATES

    def __init__(self, model: Model[RateProblem], fit: RateFit, digest: Digest | None = None) -> None:
        super().__init__(model, fit, digest)
        self._ratio_name = None if fit.problem.is_additive else "RR"

    @property
    def se_table(self) -> pd.DataFrame:
        """The standard errors of `coef_table`."""
        return event_table(self._fit, self.bse)

    def constancy_tests(self) -> pd.DataFrame:
        """Robust Wald tests that effects are the same for all events.

        Returns
        -------
        DataFrame
            A row for each term that varies by event, and then ``GLOBAL`` for all of them together.
        """
        return tests_frame(self._constancy_tests(), "term")

    def _constancy_tests(self) -> dict[str, HypothesisTest]:
        if self.estimator != "unconstrained":
            raise UndefinedError("Constancy is tested on the unconstrained fit. Call fit() for it.")
        origin = self._fit.problem.column_sources[0]
        identity = np.eye(len(origin))
        tests = {}
        contrasts = []
        for term, columns in self._design.terms.items():
            columns = columns[self._fit.estimate.active[columns]]
            # The changes between successive events, in each of the term's columns in the formula.
            changes = []
            for source in np.unique(origin[columns]):
                copies = columns[origin[columns] == source]
                changes.extend(np.diff(identity[copies], axis=0))
            if changes:
                contrasts.append(np.array(changes))
                tests[term] = or_none(partial(self.wald_test, contrasts[-1]))
        if not contrasts:
            raise UndefinedError("No coefficient varies by event, so there is nothing to test.")
        return {**tests, "GLOBAL": or_none(partial(self.wald_test, np.vstack(contrasts)))}

    def constancy_test(self, term: str = "GLOBAL", *, over: str = "events") -> HypothesisTest:  # type: ignore[override]
        """The robust Wald test that one term's effect is the same for all events.

        Parameters
        ----------
        term : str
            A row of `constancy_tests`; by default the test of all terms together.
        over : {"events", "time"}
            With "time" it is instead the score test that the effect of a ``tv`` term is the same throughout
            follow-up, as in `CoxPHResults.constancy_test`.

        Returns
        -------
        HypothesisTest
        """
        check_choice("over", over, ("events", "time"))
        if over == "time":
            return super().constancy_test(None if term == "GLOBAL" else term)
        tests = self._constancy_tests()
        check_choice("term", term, list(tests))
        if not np.isfinite(tests[term].pvalue):
            return tests[term]
        return replace(tests[term], method=f"Robust Wald test that {term} is constant over events")

    def get_prediction(self, newdata: Data, times: Times | None = None) -> SurvivalPrediction:
        """Predict each event's cumulative rate, with robust errors.

        Parameters
        ----------
        newdata, times
            As for `predict_cumulative_rate`.

        Returns
        -------
        SurvivalPrediction
            ``cumhazard`` is the cumulative rate, and ``summary_frame()`` adds intervals. ``survival`` is the chance of
            escaping that event for one who is at risk of it throughout.
        """
        return prediction.rates_with_errors(self._fit, newdata, times)

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        if self.estimator == "unconstrained":
            yield Section("Are the effects constant over events?", [self.constancy_tests], "constancy")
