"""The ``current`` term: a curve's latest value, as a time-dependent covariate."""

from __future__ import annotations

from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from funcsurv._typing import Array
from funcsurv.curves._typing import GridLike
from funcsurv.curves.history import value_changes
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError
from funcsurv.numerics.risksets import reach
from funcsurv.terms.history import HistoryTerm


class CurrentTerm(HistoryTerm):
    """The latest value observed strictly before each time. `current` describes the options."""

    kind = "current"
    is_scalar = True
    size = 1

    def __init__(self, name: str, grid: GridLike | None = None) -> None:
        super().__init__(name, grid)

    @property
    def longest_lag(self) -> float:
        return 0.0

    def limits(self, times: Array) -> Array:
        # A point that differs from the time only by round-off is not before it.
        return np.nextafter(-reach(-times), -np.inf)[:, None]

    def changes_of(self, values: CurveSample) -> tuple[Array, Array]:
        rows, points = value_changes(values)
        return rows, reach(points)

    def functions(self, size: int) -> Array:
        return np.ones((1, 1))

    def describe(self, size: int) -> str:
        return "latest value"

    def provenance(self) -> str:
        return "at each time, the latest value observed strictly before it, however long before"

    def main_effect_reference(self) -> str:
        return f"where {self.name} is zero"

    def _results_advice(self) -> str:
        return f"Its effect is one coefficient, in summary_frame(). For an effect by lag, use lag({self.name}, lags=)."


def current(curves: ArrayLike, grid: GridLike | None = None) -> NoReturn:
    """A formula term: at each follow-up time, the latest value of a curve that was observed strictly before it.

    This is the usual time-dependent covariate, as R's ``tmerge`` makes it with ``tdc``. A value holds until the
    next one, and nothing is interpolated or smoothed. The term has one coefficient, which is shown with the scalars.
    A row that is at risk of an event before its first value is an error, which names an entry time that would do.

    Parameters
    ----------
    curves : array_like
        A curve for each row, dense or from visits, whose axis is the response's time. It may be computed point by
        point, as in ``current(np.log(W))``.
    grid : array_like, optional
        The follow-up times of the points, if the curves do not carry them.

    Raises
    ------
    FormulaError
        If it is called outside the formula of a survival model.

    Examples
    --------
    >>> import funcsurv as fs
    >>> res = fs.coxph("Surv(time, status == 2) ~ age + current(np.log(bili))", fs.datasets.load_pbcseq()).fit()
    >>> res.params.round(2).to_dict()
    {'age': 0.07, 'current(np.log(bili))': 1.46}
    """
    raise FormulaError(
        "current has a value only at a follow-up time. Write it in the formula of a survival model, such as coxph."
    )
