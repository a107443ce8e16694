"""What the terms of ordinary columns share."""

import ast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._typing import Array, Namespace, Record
from funcsurv.curves.labels import Label, Labels
from funcsurv.exceptions import UndefinedError
from funcsurv.formula.expressions import Expression
from funcsurv.formula.factors import ScalarFactor
from funcsurv.formula.table import Table
from funcsurv.terms.base import PartialBasis, Term
from funcsurv.terms.options import finite_numbers
from funcsurv.terms.scalar_source import Numbers, NumberSource, ScalarSource
from funcsurv.terms.values import TermData

_TABULATED_POINTS = 101


def effect_points(
    span: tuple[float, float] | None, at: ArrayLike | None, reference: float | None
) -> tuple[Array, Array]:
    """Where to tabulate a scalar's effect, and those points followed by any reference."""
    if span is None and (at is None or reference is None):
        raise UndefinedError(
            "This saved model does not hold the variable's range. Give at= and reference=, or refit it."
        )
    if span is not None and at is None:
        points = np.linspace(span[0], span[1], _TABULATED_POINTS)
    else:
        points = finite_numbers(at, "at")
    if reference is None:
        return points, points
    return points, np.append(points, finite_numbers(reference, "reference", single=True))


class ScalarTerm(Term[Numbers]):
    """A term whose variables are read as the formula's other scalars are."""

    source: ScalarSource

    def bind(self, variables: list[ast.expr], table: Table, namespace: Namespace) -> None:
        self.source.bind([ast.unparse(variable) for variable in variables], table, namespace)

    @property
    def factors(self) -> list[ScalarFactor]:
        return self.source.factors

    def restore_code(self, factors: list[ScalarFactor], expression: Expression | None) -> None:
        self.source.factors = factors

    @staticmethod
    def values_record(values: Numbers) -> Record:
        return {"values": values.values, "levels": values.levels}

    @staticmethod
    def read_values(record: Record) -> Numbers:
        return Numbers(record["values"], record["levels"])


class NumberTerm(ScalarTerm):
    """A function of one number. A subclass's `learn` calls `set_span` with the range of the fitted values."""

    has_partial_effect = True
    source: NumberSource
    span: tuple[float, float]

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.source = NumberSource()
        self.source.labels = Labels(Label(name))

    def set_span(self, low: float, high: float) -> None:
        self.span = (float(low), float(high))
        self.grid = np.linspace(*self.span, _TABULATED_POINTS)

    def functions(self, size: int) -> Array:
        return self.columns(Numbers(self.grid))

    def record(self) -> Record:
        return super().record() | {"range": list(self.span)}

    def restore(self, record: Record, data: TermData | None) -> None:
        self.set_span(*record["range"])

    def provenance(self) -> str:
        low, high = self.span
        return f"a function from {low:g} to {high:g}"

    def partial_basis(self, at: ArrayLike | None, reference: float | None) -> PartialBasis:
        points, evaluated = effect_points(self.span, at, reference)
        functions = self.columns(Numbers(evaluated))
        if reference is not None:
            functions = functions[:-1] - functions[-1]
        return PartialBasis(pd.Index(points, name=self.name), functions)

    def rug(self, data: TermData) -> Array:
        assert isinstance(data.values, Numbers)
        return data.values.values[data.copies]
