"""The ``s`` term: a penalised spline of a scalar."""

from __future__ import annotations

import ast
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._limits import check_width
from funcsurv._messages import check_count, counted, warn
from funcsurv._notes import Note, warned
from funcsurv._typing import Array, Record
from funcsurv.curves.margins import Margin
from funcsurv.exceptions import DataError, ExtrapolationWarning, FormulaError, SpecificationWarning
from funcsurv.formula.rewriting import quoted_name
from funcsurv.formula.table import Table
from funcsurv.terms.base import LinearPart
from funcsurv.terms.curve_records import margin_record, read_margin
from funcsurv.terms.options import Cycle, Smoothing, check_cycle, fixed_smoothing
from funcsurv.terms.protocol import Transform, stateful
from funcsurv.terms.scalar import NumberTerm
from funcsurv.terms.scalar_source import Numbers
from funcsurv.terms.values import TermData

_CROWDED_SHARE = 0.9
_CALENDAR_SPANS = (6, 11, 23, 364)  # of weekdays, months, hours and days of the year, whose ends differ
_VANISHED_EDF = 0.5


class SmoothTerm(NumberTerm):
    """A cubic P-spline of a number, centred over the rows. `s` describes the options."""

    kind = "s"
    takes_by = True
    is_centred_smooth = True
    margin: Margin

    def __init__(self, name: str, k: int = 10, cyclic: Cycle = False, sp: Smoothing | None = None) -> None:
        super().__init__(name)
        check_count("k", k, 4)
        check_width(k, "its basis")
        check_cycle(cyclic)
        self.k = k
        self.cyclic = cyclic
        self.sp = fixed_smoothing(sp)
        self.size = k - 1

    @classmethod
    def check_arguments(cls, arguments: list[ast.expr], table: Table) -> None:
        if len(arguments) > 1 and quoted_name(arguments[1]) in table.data:
            raise FormulaError("s takes one variable. For a surface in two, use patsy's te(cr(a, df=4), cr(b, df=4)).")

    # Learning and replay

    def learn(self, values: Numbers, budget: int, counts: Array | None = None) -> Array:
        numbers = values.values
        self.set_span(numbers.min(), numbers.max())
        n_distinct = len(np.unique(numbers))
        if n_distinct < 3:
            raise DataError(
                f"{self.name} has {counted(n_distinct, 'distinct value')}, too few to bend. Write it without s()."
            )
        low, high = self.span if isinstance(self.cyclic, bool) else (0, self.cyclic)
        uncentred = Margin.p_spline(low, high, self.k, bool(self.cyclic))
        self._note_crowding(numbers, uncentred.knots, counts)
        # The first function is the constant, which centring removes.
        pieces = uncentred.pieces[:, :, 1:].copy()
        pieces[0] -= np.average(uncentred.at(numbers), 0, counts)[1:]
        self.margin = replace(uncentred, pieces=pieces, penalty=uncentred.penalty[1:])
        if self.cyclic is True:
            self._note_joined_ends(numbers)
        return self.margin.at(numbers)

    def _note_crowding(self, numbers: Array, knots: Array, counts: Array | None) -> None:
        total = len(numbers) if counts is None else np.sum(counts)
        share = np.histogram(numbers, knots, weights=counts)[0].max() / total
        if share > _CROWDED_SHARE and len(knots) > 4 and not self.cyclic:
            text = (
                f"{share:.0%} of the values lie between two knots, where it can hardly bend. Check for outliers, "
                "transform it, or raise k."
            )
            self.notes.append(warned("crowded-knots", text, SpecificationWarning, self.label))

    def _note_joined_ends(self, numbers: Array) -> None:
        low, high = self.span
        text = f"{low:g} and {high:g} are taken as the same point. Otherwise give the cycle's length, as in cyclic=24."
        if (numbers % 1 == 0).all() and high - low in _CALENDAR_SPANS:
            self.notes.append(warned("ends-joined", text, SpecificationWarning, self.label))
        else:
            self.notes.append(Note("ends-joined", text, subject=self.label))

    def columns(self, values: Numbers) -> Array:
        low, high = self.span
        slack = 1e-9 * (high - low)
        n_outside = int(np.sum((values.values < low - slack) | (values.values > high + slack)))
        if n_outside and not self.cyclic:
            warn(
                f"{self.label} is extrapolated as a straight line for {counted(n_outside, 'value')} outside its "
                f"range, {low:g} to {high:g}.",
                ExtrapolationWarning,
            )
        return self.margin.at(values.values)

    def penalty(self, size: int, decay: int = 1) -> Array:
        return self.margin.penalty[None]

    # The saved record

    def record(self) -> Record:
        return super().record() | {"margin": margin_record(self.margin)}

    def restore(self, record: Record, data: TermData | None) -> None:
        super().restore(record, data)
        self.margin = read_margin(record["margin"])

    # The test of linearity

    @property
    def has_linearity_test(self) -> bool:
        return not self.cyclic

    def linear_part(self, data: TermData) -> LinearPart:
        """The first column, which is the unpenalised line."""
        return LinearPart(data.columns[:, :1], np.zeros((0, 1)), self.margin.penalty > 0)

    # Display

    def band_caveat(self, label: str, edf: float, smoothing_was_chosen: bool, can_average: bool) -> str | None:
        if edf < _VANISHED_EDF:
            return f"{label} was smoothed almost to nothing, and its band with it. For a band, give it a fixed sp."
        return None

    def describe(self, size: int) -> str:
        basis = f"P-spline, k = {self.k}"
        return f"{basis}, cycle {np.ptp(self.margin.knots):g}" if self.cyclic else basis

    def provenance(self) -> str:
        low, high = self.span
        return f"smooth from {low:g} to {high:g}, centred over the rows. Its band can miss a sharp bend"


class _SmoothTransform(Transform):
    """The protocol calls its values `curves`; here they are numbers."""

    def __init__(self) -> None:
        self.numbers: list[Array] = []

    def memorize_chunk(self, curves: ArrayLike, *args: Any, **options: Any) -> None:
        self.smooth = SmoothTerm("x", *args, **options)
        self.smooth.check_unpenalised()
        self.numbers.append(np.asarray(curves, dtype=float))

    def memorize_finish(self) -> None:
        numbers = np.concatenate(self.numbers)
        self.numbers = []
        self.smooth.learn(Numbers(numbers[~np.isnan(numbers)]), 0)

    def transform(self, curves: ArrayLike, *args: Any, **options: Any) -> Array:
        columns = self.smooth.columns(Numbers(np.asarray(curves, dtype=float)))
        return pd.DataFrame(columns, index=curves.index) if isinstance(curves, pd.Series) else columns


@stateful(_SmoothTransform)
def s(x: ArrayLike, k: int = 10, cyclic: Cycle = False, sp: Smoothing | None = None) -> Array:
    """A formula term: a penalised cubic P-spline of a scalar, centred over the rows.

    Beyond the fitted range it goes on as a straight line, with a warning. ``s(x, by=C(g))`` is ``C(g) + s(x):C(g)``,
    which gives each level its own. Imported by name, it also works without a penalty in ``patsy.dmatrix``.

    Parameters
    ----------
    x : array_like
        One number for each row.
    k : int
        The number of B-splines. Centring leaves ``k - 1`` columns.
    cyclic : bool or float
        True joins the smallest value to the largest; a number is the length of the cycle.
    sp : float or list, optional
        As for `lf`.

    Returns
    -------
    ndarray or DataFrame, shape (n_rows, k - 1)
        The centred basis functions at each row's value.

    Examples
    --------
    >>> import funcsurv as fs
    >>> res = fs.coxph("Surv(time, event) ~ s(age, k=5)", fs.datasets.load_pbc()).fit()
    >>> res.partial_effect("age", at=[50, 60], reference=50)["hr"].round(1).tolist()
    [1.0, 1.5]
    """
    return _SmoothTransform.call(x, k, cyclic, sp)
