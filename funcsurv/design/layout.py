"""A right-hand side: its factors, what they learn, and their replay on new data."""

import ast
import copy
import itertools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._limits import DESIGN_COPIES, check_design, check_width
from funcsurv._notes import Note, warned
from funcsurv._typing import Array
from funcsurv.exceptions import AliasedColumnWarning, FormulaError, FuncsurvError
from funcsurv.formula.coding import Column, code_terms
from funcsurv.formula.expressions import Expression
from funcsurv.formula.factors import ScalarFactor, usable_rows
from funcsurv.formula.syntax import Formula, parse_code
from funcsurv.formula.table import Table, take_rows
from funcsurv.terms.base import Term
from funcsurv.terms.calls import basis_term, blamed_on, with_by_as_interactions
from funcsurv.terms.values import Values


@dataclass(eq=False)
class Layout:
    """Everything needed to rebuild a design on new data, and none of the rows."""

    formula: Formula
    scalars: dict[str, ScalarFactor] = field(default_factory=dict)
    bases: dict[str, Term[Any]] = field(default_factory=dict)
    columns: list[Column] = field(default_factory=list)
    array_names: list[str] | None = None
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # of the numeric variables
    means: Array | None = None  # of the scalar columns
    prepare: Callable[[Table], Table] | None = None  # what new rows pass through first

    @classmethod
    def of_formula(cls, formula: Formula, table: Table, namespace: Mapping[str, Any]) -> "Layout":
        formula = with_by_as_interactions(formula, namespace)
        layout = cls(formula)
        for code in formula.removed:  # a mistyped one would silently remove nothing
            if basis_term(code, table, namespace) is None:
                Expression.of(code, table, namespace)
        for code in dict.fromkeys(code for term in formula.terms for code in term):
            term = basis_term(code, table, namespace)
            if term is None:
                layout.scalars[code] = ScalarFactor(Expression.of(code, table, namespace))
            else:
                layout.bases[code] = term
                if term.scalar_code is not None:
                    layout.scalars[code] = ScalarFactor(Expression.of(term.scalar_code, table, namespace))
        layout._check_changing_curves()
        return layout

    def _check_changing_curves(self) -> None:
        """Refuse a curve's constant term beside its changing one, which holds it already."""
        alone = [term for code, term in self.bases.items() if (code,) in self.formula.terms]
        for changing, other in itertools.permutations(alone, 2):
            if changing.has_effect_over_time and other.is_linear and changing.name == other.name:
                raise FormulaError(f"{changing.label} includes the main effect. Remove {other.label}.")

    @classmethod
    def of_columns(cls, table: Table, names: list[str]) -> "Layout":
        """The layout of a plain matrix: a term for each column, and no intercept."""
        layout = cls.of_formula(Formula(None, [(f"Q({name!r})",) for name in names], False), table, {})
        for factor, name in zip(layout.scalars.values(), names, strict=True):
            factor.name = name
        layout.array_names = names
        return layout

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.scalars.values() for name in factor.expression.variables))

    @property
    def factors(self) -> list[ScalarFactor]:
        """The scalars, and those inside terms with a basis."""
        factors = list(self.scalars.values())
        for term in self.bases.values():
            factors += term.factors
        return factors

    @property
    def smooths(self) -> list[str]:
        """The codes of the scalars' smooths and of their changing effects, whose columns are baseline covariates."""
        codes = []
        for code, term in self.bases.items():
            if (term.is_centred_smooth or term.varies_in_time) and not (term.reads_curves or term.reads_history):
                codes.append(code)
        return codes

    def covariates(self, products: Array, bases: Mapping[str, Array]) -> tuple[Array, list[int]]:
        """The columns of the scalars and of their smooths, and the position of each among the layout's columns."""
        parts = [products[:, :0]]
        positions: list[int] = []
        for position, column in enumerate(self.columns):
            if column.basis is None or column.basis in self.scalars:
                parts.append(products[:, [position]])
            elif column.basis in self.smooths:
                parts.append(products[:, [position]] * bases[column.basis])
            else:
                continue
            positions.extend(itertools.repeat(position, parts[-1].shape[1]))
        return np.hstack(parts), positions

    def learn_scalars(self, variables: Mapping[str, Any], labels: pd.Index, absorbed: bool) -> tuple[Array, list[Note]]:
        """Code the terms; return their scalar columns and notes. A baseline has `absorbed` the intercept."""
        values, contrasts = {}, {}
        for code, factor in self.scalars.items():
            values[code], contrasts[code] = factor.learn(variables, labels)
        self._check_size(len(labels))
        labels_of = {code: term.label for code, term in self.bases.items()}
        held = self._held_main_effects()
        # A main effect that a term holds still decides how the scalar's interactions are coded.
        terms = [*self.formula.terms, *((code,) for code in held if (code,) not in self.formula.terms)]
        columns = code_terms(terms, absorbed or self.formula.intercept, self.scalars, contrasts, labels_of)
        columns = [column for column in columns if not (len(column.parts) == 1 and column.parts[0].code in held)]
        self.columns = columns[1:] if absorbed else columns
        names = pd.Index([column.name() for column in self.columns])
        if names.has_duplicates:
            raise FormulaError(f"The formula has {names[names.duplicated()][0]} twice. Keep one.")
        notes = [
            Note("main-effect-held", f"{label} includes the main effect, so {code} has no coefficient of its own.")
            for code, label in held.items()
            if (code,) in self.formula.terms
        ]
        for factor in self.scalars.values():
            if factor.levels is not None and len(factor.levels) == 1:
                text = f"{factor.name} is constant (its only level is {factor.levels[0]!r}), so it has no contrast."
                notes.append(warned("constant-factor", text, AliasedColumnWarning))
        return self._products(values, len(labels)), notes

    def refuse_varying(self, reason: str) -> None:
        """Refuse any term that changes with follow-up time, in a model that cannot fit one."""
        for term in self.bases.values():
            if term.varies_in_time:
                raise FormulaError(f"{term.label} changes with follow-up time, and {reason}.")

    def refuse_histories(self, reason: str) -> None:
        for term in self.bases.values():
            if term.reads_history:
                raise FormulaError(f"{term.label} is read during follow-up, and {reason}.")

    def learn_times(self, event_times: Array) -> None:
        """Show the sorted times of the events to the terms that vary in time."""
        for term in self.bases.values():
            if term.varies_in_time:
                with blamed_on(term.label):
                    term.learn_times(event_times)

    def _held_main_effects(self) -> dict[str, str]:
        """The scalars whose main effect is part of a term with a basis, each with that term's label."""
        labels = {
            term.scalar_code: term.label
            for code, term in self.bases.items()
            if term.scalar_code is not None and (code,) in self.formula.terms
        }
        held = {}
        for code in self.scalars if labels else ():
            spelling = ast.unparse(parse_code(code))
            if spelling in labels:
                held[code] = labels[spelling]
        return held

    def _check_size(self, n_rows: int) -> None:
        """Refuse a design that would be too wide or too large for memory, before its columns are listed."""
        widths = {}
        for code, factor in self.scalars.items():
            width = factor.width if factor.levels is None else len(factor.levels) - 1
            widths[code] = max(width, 1)
        total = 0
        for term in self.formula.terms:
            total += math.prod(widths.get(code, 1) for code in term)
        check_width(total, "The design")
        check_design(n_rows, total, DESIGN_COPIES)

    def retaught(self, variables: Mapping[str, Any], n_rows: int) -> tuple["Layout", Array]:
        """With transforms such as ``bs`` learnt from these rows, and its scalar columns on them. Levels stay."""
        scalars = {code: copy.copy(factor) for code, factor in self.scalars.items()}
        for factor in scalars.values():
            factor.expression = replace(factor.expression, learnt={})
        values = {code: factor.replay(variables, pd.RangeIndex(n_rows)) for code, factor in scalars.items()}
        return replace(self, scalars=scalars), self._products(values, n_rows)

    def _products(self, values: Mapping[str, Array], n_rows: int) -> Array:
        products = np.empty((n_rows, len(self.columns)), order="F")
        for index, column in enumerate(self.columns):
            column.multiply(values, products[:, index])
        return products

    def table(self, data: Any) -> Table:
        """New data as a table; a model fitted to a matrix also takes a matrix."""
        data = as_pandas(data)
        if isinstance(data, pd.Series) and self.array_names is not None:
            if len(self.array_names) == 1 and list(data.index) != self.array_names:
                data = data.to_frame(self.array_names[0])
            elif not pd.api.types.is_integer_dtype(data.index):
                return Table(data.rename(str))
        is_record_array = bool(getattr(getattr(data, "dtype", None), "names", None))
        if self.array_names is None or isinstance(data, Mapping) or is_record_array:
            return Table(data)
        if isinstance(data, pd.DataFrame):
            return Table(data.rename(columns=str))
        matrix = np.asarray(data)
        width = len(self.array_names)
        if matrix.ndim == 1 and (width == 1 or len(matrix) == width):
            matrix = matrix.reshape(-1, width)
        if matrix.ndim != 2 or matrix.shape[1] != width:
            raise FuncsurvError(f"The new data must have {width} columns, as in the fit; got shape {matrix.shape}.")
        return Table(pd.DataFrame(matrix, columns=self.array_names))

    def replay(self, table: Table, codes: Collection[str] | None = None) -> tuple[Array, dict[str, Array]]:
        """The scalar columns on new rows, and those of all basis terms or some; NaN where they cannot be computed."""
        products, bases, _ = self.replay_with_values(table, codes)
        return products, bases

    def replay_with_values(
        self, table: Table, codes: Collection[str] | None = None
    ) -> tuple[Array, dict[str, Array], dict[str, Values]]:
        """What `replay` gives, and the values that each basis term read."""
        table = table if self.prepare is None else self.prepare(table)
        variables = {name: table[name] for name in self.variables}
        rows = usable_rows(self.scalars.values(), variables, len(table))
        products = np.full((len(table), len(self.columns)), np.nan)
        if len(rows):
            variables = {name: take_rows(value, rows) for name, value in variables.items()}
            values = {code: factor.replay(variables, table.index[rows]) for code, factor in self.scalars.items()}
            products[rows] = self._products(values, len(rows))
        bases: dict[str, Array] = {}
        term_values: dict[str, Values] = {}
        # The smooths come first, since the scores of sparse curves may depend on them.
        smooths = self.smooths
        for code in sorted(self.bases if codes is None else codes, key=lambda code: code not in smooths):
            term = self.bases[code]
            found = term.source.replay(table)
            term_values[code] = found
            with blamed_on(term.label):
                if term.depends_on_scalars:
                    bases[code] = term.columns_given(found, self.covariates(products, bases)[0])
                else:
                    bases[code] = term.columns(found)
        return products, bases, term_values
