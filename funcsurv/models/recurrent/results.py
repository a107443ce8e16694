"""The results of a recurrent-event model without a penalty on the changes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.model import Model
from funcsurv.models.recurrent import prediction
from funcsurv.models.recurrent.base_results import RateResults, event_table
from funcsurv.models.recurrent.problem import RateFit, RateProblem
from funcsurv.models.recurrent.records import RATES
from funcsurv.results.base import Digest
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
    notes : list of str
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
        """Robust Wald tests that each term's effect is the same for all events, and then that all are (``GLOBAL``)."""
        return tests_frame(self._constancy_tests(), "term")

    def _constancy_tests(self) -> dict[str, HypothesisTest]:
        if self.estimator != "unconstrained":
            raise UndefinedError("Constancy is tested on the unconstrained fit. Call fit() for it.")
        origin, tests, contrasts = self._fit.problem.column_sources[0], {}, []
        for term, columns in self._design.terms.items():
            columns = columns[self._fit.estimate.active[columns]]
            own = [
                np.diff(np.eye(len(origin))[columns[origin[columns] == each]], axis=0)
                for each in np.unique(origin[columns])
            ]
            if sum(map(len, own)):
                contrasts.append(np.vstack(own))
                tests[term] = or_none(partial(self.wald_test, contrasts[-1]))
        if not contrasts:
            raise UndefinedError("No coefficient varies by event, so there is nothing to test.")
        return {**tests, "GLOBAL": or_none(partial(self.wald_test, np.vstack(contrasts)))}

    def constancy_test(self, term: str = "GLOBAL") -> HypothesisTest:
        """One row of `constancy_tests`."""
        tests = self._constancy_tests()
        check_choice("term", term, list(tests))
        return (
            replace(tests[term], method=f"Robust Wald test that {term} is constant over events")
            if np.isfinite(tests[term].pvalue)
            else tests[term]
        )

    def get_prediction(self, newdata: Any, times: Any = None) -> SurvivalPrediction:
        """`predict_cumulative_rate`, as ``cumhazard``, with robust errors; ``.summary_frame()`` adds intervals.

        Its ``survival`` is the chance of escaping that event for one who is at risk of it throughout.
        """
        return prediction.cumulative_rates(self._fit, newdata, times, True)

    def _sections(self) -> Iterator[Section]:
        yield from super()._sections()
        if self.estimator == "unconstrained":
            yield Section("Are the effects constant over events?", [self.constancy_tests])
