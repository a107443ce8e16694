"""The ``s`` term: a penalised spline of a scalar."""

from dataclasses import replace
from typing import Any

import numpy as np

from funcsurv._limits import check_width
from funcsurv._messages import check_count, counted, warn
from funcsurv._typing import Array
from funcsurv.curves.labels import Label, Labels
from funcsurv.curves.margins import Margin
from funcsurv.exceptions import DataError, ExtrapolationWarning, FuncsurvWarning
from funcsurv.terms.base import Term, check_cycle, fixed_smoothing
from funcsurv.terms.scalar_source import Numbers, NumberSource

_CROWDED = 0.9
POINTS = 101  # at which an effect is tabulated


class SmoothTerm(Term[Numbers]):
    kind = "s"
    source: NumberSource
    margin: Margin
    span: tuple[float, float]

    def __init__(self, name: str, k: int = 10, cyclic: Any = False, sp: Any = None) -> None:
        super().__init__(name)
        check_count("k", k, 4)
        check_width(k, "its basis")
        check_cycle(cyclic)
        self.k, self.cyclic, self.sp, self.size = k, cyclic, fixed_smoothing(sp), k - 1
        self.source = NumberSource()
        self.source.labels = Labels(Label(name))

    def learn(self, values: Numbers, budget: int, counts: Array | None = None) -> Array:
        low, high = self.span = float(values.values.min()), float(values.values.max())
        if (distinct := len(np.unique(values.values))) < 3:
            raise DataError(
                f"{self.name} has {counted(distinct, 'distinct value')}, too few to bend. Write it without s()."
            )
        if not isinstance(self.cyclic, bool):
            low, high = 0, self.cyclic
        whole = Margin.p_spline(low, high, self.k, bool(self.cyclic))
        crowded = np.histogram(values.values, whole.knots, weights=counts)[0].max() / np.sum(
            counts if counts is not None else len(values)
        )
        if crowded > _CROWDED and len(whole.knots) > 4 and not self.cyclic:
            self.notes.append(
                f"{self.label}: {crowded:.0%} of the values lie between two knots, where it can hardly bend. Check for "
                "outliers, transform it, or raise k."
            )
            warn(self.notes[-1], FuncsurvWarning)
        pieces = whole.pieces[:, :, 1:].copy()
        pieces[0] -= np.average(whole.at(values.values), 0, counts)[1:]
        self.use(replace(whole, pieces=pieces, penalty=whole.penalty[1:]))
        if self.cyclic is True:
            self.notes.append(
                f"{self.label}: {low:g} and {high:g} are taken as the same point. Otherwise give the cycle's length, "
                "as in cyclic=24."
            )
            if (values.values % 1 == 0).all() and high - low in (6, 11, 23, 364):  # of days, months and hours
                warn(self.notes[-1], FuncsurvWarning)
        return self.margin.at(values.values)

    def use(self, margin: Margin) -> None:
        self.margin, self.grid = margin, np.linspace(*self.span, POINTS)

    def columns(self, values: Numbers) -> Array:
        (low, high), slack = self.span, 1e-9 * np.ptp(self.span)
        if not self.cyclic and (outside := np.sum((values.values < low - slack) | (values.values > high + slack))):
            warn(
                f"{self.label} is extrapolated as a straight line for {counted(int(outside), 'value')} outside its "
                f"range, {low:g} to {high:g}.",
                ExtrapolationWarning,
            )
        return self.margin.at(values.values)

    def functions(self, size: int) -> Array:
        return self.margin.at(self.grid)

    def penalty(self, size: int, decay: int = 1) -> Array:
        return self.margin.penalty[None]

    def describe(self, size: int) -> str:
        return f"P-spline, k = {self.k}" + f", cycle {np.ptp(self.margin.knots):g}" * bool(self.cyclic)

    def provenance(self) -> str:
        return "smooth from {:g} to {:g}, centred over the rows. Its band can miss a sharp bend".format(*self.span)
