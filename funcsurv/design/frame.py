"""One row mask for a whole model, computed from the raw variables before any term learns."""

import ast
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_width
from funcsurv._messages import check_choice, counted, listed, rows_named, warn
from funcsurv._typing import Array
from funcsurv.curves.parsing.names import stem_of
from funcsurv.design.checks import check_groups, smooth_interaction_notes
from funcsurv.design.design import Design, DesignRows, learnt
from funcsurv.design.layout import Layout
from funcsurv.exceptions import DataError, DroppedRowsWarning, FormulaError
from funcsurv.formula.causes import CausesWanted
from funcsurv.formula.expressions import LIBRARY_NAMES, Expression, caller_namespace
from funcsurv.formula.factors import level_codes, new_level_error, sorted_levels
from funcsurv.formula.response import EventCode, Outcome, Surv, check_outcome, coding_of, event_code_of
from funcsurv.formula.spelling import has_dot, refuse_split_names, with_dot, without_backticks, words_of
from funcsurv.formula.syntax import called_name, check_text, parse_code, parse_formula
from funcsurv.formula.table import Table, as_numbers, by_position, is_missing, plain, take_rows
from funcsurv.sampling.people import distinct_values, joins_rows
from funcsurv.sampling.rows import Grouping, Sampling, distinct_rows
from funcsurv.terms.base import Values
from funcsurv.terms.calls import TERMS, blamed_on
from funcsurv.terms.scalar_source import ScalarSource


def codes_among(levels: list[Any], values: pd.Series, what: str | None) -> Array:
    """Codes of new rows, -1 if missing. A new level is an error naming `what`, or -1 without it."""
    codes = level_codes(values, levels)
    if what and len(new := np.flatnonzero((codes < 0) & values.notna().to_numpy())):
        raise new_level_error(what, values.iloc[new[0]], levels)
    return codes


def read_argument(table: Table, keyword: str, given: Any) -> pd.Series:
    """An argument that names a variable: a column name, a list of them, or an array."""
    if isinstance(given, str):
        return table[given]
    given = by_position(given)
    if isinstance(given, list | tuple) and column_names(table, given):
        given = pd.DataFrame({name: table[name].array for name in given}, index=table.index)
    value = table.aligned(given, keyword)
    if value.ndim == 1:
        return value
    frame = pd.DataFrame(value).set_axis(table.index)
    if frame.shape[1] == 1:
        return frame.iloc[:, 0]
    return pd.Series(pd.MultiIndex.from_frame(frame).to_numpy(), index=table.index).mask(is_missing(frame))


def column_names(table: Table, given: Any) -> str | list[str] | None:
    """The columns that `given` names, or the one that it is; None for other values."""
    if isinstance(given, str):
        return given
    if isinstance(given, pd.Series) and isinstance(given.name, str) and isinstance(table.data, pd.DataFrame):
        return given.name if given.equals(table.data.get(given.name)) else None
    if not isinstance(given, list | tuple) or not given or not all(isinstance(name, str) for name in given):
        return None
    return list(given) if len(given) != len(table) or all(name in table for name in given) else None


def response_codes(code: str, function: str) -> list[str] | None:
    """The code of each argument, if the response is a call of `function`."""
    node = parse_code(code)
    if not isinstance(node, ast.Call) or called_name(node) != function:
        return None
    named = {str(keyword.arg): ast.unparse(keyword.value) for keyword in node.keywords}
    given = [ast.unparse(argument) for argument in node.args]
    return list(Surv(*given, **named).columns.values()) if function == "Surv" else [*given, *named.values()]


class ModelFrame:
    """The rows and variables of one model.

    Register the response, right-hand sides and arguments; call `drop_missing`; then read them back.
    """

    def __init__(self, data: Any, missing: str, namespace: Mapping[str, Any] | None = None) -> None:
        check_choice("missing", missing, ("drop", "raise"))
        self.table, self.missing = Table(data), missing
        self.namespace = caller_namespace() if namespace is None else namespace
        self.rows = np.arange(len(self.table))
        self.notes: list[str] = []
        self.formula: str | None = None
        self.response_name = "y"
        self.response: list[Expression] = []
        self.argument_columns: dict[str, str | list[str] | None] = {}
        self._arguments: dict[str, pd.Series] = {}
        self._variables: dict[str, Any] = {}
        self._factors: list[Expression] = []
        self._term_values: dict[tuple[int, str], Values] = {}
        self._missing_curves: dict[str, Array] = {}
        self._term_variables: list[str] = []

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        missing: str,
        namespace: Mapping[str, Any] | None,
        survival: bool,
        used: Sequence[Any],
    ) -> tuple["ModelFrame", Layout]:
        """`used` holds the model's other arguments, whose columns a dot leaves out."""
        frame = cls(data, missing, namespace)
        text = frame._spelt(formula)
        parsed = parse_formula(with_dot(text, frame._unused(text, used)) if has_dot(text) else text)
        frame.formula, frame.response_name = formula, str(parsed.response)
        codes = response_codes(frame.response_name, "Surv")
        if survival and codes is None:
            raise FormulaError(
                f"The response must be Surv(time, event) or Surv(start, stop, event); got {parsed.response}."
            )
        if not survival and codes is not None:
            raise FormulaError("A Surv response needs a survival model, such as coxph.")
        frame.set_response(codes or response_codes(frame.response_name, "cbind") or [frame.response_name])
        return frame, frame.add(Layout.of_formula(parsed, frame.table, frame.namespace))

    def _spelt(self, text: str) -> str:
        check_text(text)
        refuse_split_names(text, self.table.data.keys(), {*self.namespace, *LIBRARY_NAMES})
        return without_backticks(text)

    def _unused(self, text: str, arguments: Sequence[Any]) -> list[Any]:
        """The columns that are in neither the response, an argument, nor a term with a basis."""
        used = words_of(text.partition("~")[0])
        for given in arguments:
            named = column_names(self.table, given) or []
            used |= {named, *words_of(named)} if isinstance(named, str) else set(named)
        bases = {
            name
            for call in re.findall(rf"\b(?:{'|'.join(map(str, TERMS))})\s*\(([^,)]*)", text)
            for name in words_of(call)
        }
        return [name for name in self.table.data if name not in used | bases and stem_of(str(name)) not in bases]

    def set_response(self, codes: Sequence[str]) -> None:
        self.response = [Expression.of(code, self.table, self.namespace) for code in codes]
        self._register([name for expression in self.response for name in expression.variables])

    def reuse_response(self, response: list[Expression]) -> None:
        """Read a fitted model's response from these data."""
        self.response = response
        self._variables |= {name: self.table[name] for expression in response for name in expression.variables}

    def add(self, layout: Layout) -> Layout:
        self._register([name for factor in layout.factors for name in factor.expression.variables])
        self._factors += [factor.expression for factor in layout.factors]
        for code, term in layout.bases.items():
            if isinstance(term.source, ScalarSource):
                continue
            values = self._term_values[id(layout), code] = term.source.learn(self.table, self.namespace)
            wide = term.source.wide_columns(self.table)
            if inside := [name for each in self.response for name in each.variables if name in wide]:
                raise FormulaError(
                    f"The response {inside[0]!r} is also a point of the curve {term.name!r}. Rename that column."
                )
            self._missing_curves[term.name] = values.is_missing
            self._term_variables += term.source.variables
        return layout

    def add_terms(self, terms: str) -> Layout:
        """Register a further right-hand side."""
        return self.add(
            Layout.of_formula(parse_formula(self._spelt(terms), response=False), self.table, self.namespace)
        )

    def add_arguments(self, **arguments: Any) -> None:
        for keyword, given in arguments.items():
            if given is not None:
                self._arguments[keyword] = read_argument(self.table, keyword, given)
                self.argument_columns[keyword] = named = column_names(self.table, given)
                if keyword in ("cluster", "groups") and isinstance(named, list) and len(named) > 1:
                    self.notes.append(
                        f"{keyword}: each combination of {' and '.join(named)} is one independent unit. If one is "
                        "nested in another, rows of the outer are then taken as unrelated; to allow for them, give "
                        "the outer alone."
                    )

    def _register(self, names: Sequence[str]) -> None:
        for name in names:
            outer = name not in self.table
            self._variables[name] = self.table.aligned(self.namespace[name], repr(name)) if outer else self.table[name]

    @property
    def names(self) -> list[str]:
        """Every variable, curve and argument that is read by name."""
        arguments = [name for each in self.argument_columns.values() if each for name in np.atleast_1d(each).tolist()]
        return [*self._variables, *dict.fromkeys(self._term_variables), *arguments]

    @property
    def index(self) -> pd.Index:
        return self.table.index if len(self.rows) == len(self.table) else self.table.index[self.rows]

    def _argument_name(self, keyword: str) -> str:
        column = self.argument_columns[keyword]
        return f"{keyword} ({column!r})" if column else keyword

    def keep_subset(self, subset: Any) -> None:
        if subset is None:
            return
        if isinstance(subset, str) and subset not in self.table and not subset.isidentifier():
            condition = Expression.of(without_backticks(subset), self.table, {})
            variables = {name: plain(self.table[name]) for name in condition.variables}
            unknown = np.any([np.zeros(len(self.table), dtype=bool), *condition.missing(variables).values()], axis=0)
            subset = np.where(unknown, np.nan, condition.evaluate(variables))
        values = read_argument(self.table, "subset", subset)
        if not values.dropna().isin([0, 1]).all():
            raise DataError("subset must be True or False in each row, as in subset=data.age >= 65.")
        missing = is_missing(values)
        self.drop(missing[self.rows], "for a missing value of subset")
        self.drop(
            ~values.astype(object).where(~missing, False).to_numpy(dtype=bool)[self.rows], "as outside the subset"
        )

    def _missing(self, expressions: Sequence[Expression]) -> dict[str, Array]:
        if not len(self.rows):
            return {}
        return {name: mask for each in expressions for name, mask in each.missing(self._values(each.variables)).items()}

    def drop_missing(self, loudly: bool = False) -> None:
        """Drop the rows in which any term or argument is missing, and those of zero weight."""
        others = {self._argument_name(keyword): is_missing(value) for keyword, value in self._arguments.items()}
        others |= {f"curve {name}": mask for name, mask in self._missing_curves.items()}
        masks = self._missing([*self.response, *self._factors]) | {
            name: mask[self.rows] for name, mask in others.items()
        }
        masks = {name: mask for name, mask in masks.items() if mask.any()}
        if masks:
            causes = listed((f"{name}: {mask.sum():,}" for name, mask in masks.items()), 8)
            dropped = np.logical_or.reduce(list(masks.values()))
            if self.missing == "raise" or dropped.all():
                remedy = "Check those variables" if dropped.all() else 'Fill them in, or pass missing="drop"'
                raise DataError(f"Values are missing in {rows_named(self.index[dropped])} ({causes}). {remedy}.")
            for name, mask in self._missing_curves.items():
                if mask[self.rows].any():
                    where = rows_named(self.index[mask[self.rows]])
                    warn(f"The curve {name!r} is wholly missing in {where}, dropped from the fit.", DroppedRowsWarning)
            self.drop(dropped, f"for missing values ({causes})", loudly)
        if not len(self.rows):
            raise DataError("The data have no rows.")
        for name, value in self._values(list(self._variables)).items():
            if getattr(value, "dtype", np.dtype(object)).kind == "f" and np.isinf(value).any():
                as_numbers(np.where(np.isnan(value), 0, value), repr(name), self.index)
        for keyword in ("weights", "freq_weights", "survey_weights"):
            if (weights := self.numbers(keyword)) is not None:
                if (weights < 0).any():
                    where = rows_named(self.index[weights < 0])
                    raise DataError(
                        f"{self._argument_name(keyword)} is negative in {where}. Weights must be 0 or more."
                    )
                self.drop(weights == 0, "for zero weight")

    def drop(self, dropped: Array, reason: str, loudly: bool = False) -> None:
        """Drop some of the current rows, and note why."""
        if dropped.any():
            self.notes.append(f"{counted(int(dropped.sum()), 'row')} dropped {reason}.")
            if dropped.all():
                raise DataError(f"No rows are left: {self.notes[-1]}")
            if loudly:
                warn(self.notes[-1], DroppedRowsWarning)
            self.rows = self.rows[~dropped]

    def _values(self, names: Sequence[str]) -> dict[str, Any]:
        return {name: take_rows(self._variables[name], self.rows) for name in names}

    def numbers(self, keyword: str) -> Array | None:
        if keyword not in self._arguments:
            return None
        return np.array(
            as_numbers(take_rows(self._arguments[keyword], self.rows), self._argument_name(keyword), self.index)
        )

    def grouping(self, keyword: str) -> Grouping | None:
        if keyword not in self._arguments:
            return None
        values = self._arguments[keyword].iloc[self.rows]
        values = values.infer_objects() if values.dtype == object else values
        if values.dtype.kind in "iuf":
            codes, distinct = pd.factorize(values, sort=True)
            return Grouping(codes, distinct.tolist())
        levels = sorted_levels(values, self._argument_name(keyword))
        return Grouping(level_codes(values, levels), levels)

    def codes(self, keyword: str) -> Array | None:
        grouping = self.grouping(keyword)
        return None if grouping is None else grouping.codes

    def twins(self, units: Array) -> Array | None:
        """Codes that are equal for rows of a unit that are alike in every variable; None if there are none."""
        codes = units
        for value in [*self._variables.values(), *self._term_values.values()]:
            if codes.max() + 1 == len(codes):
                return None
            keys = (
                [value.fingerprints()]
                if hasattr(value, "fingerprints")
                else np.asarray(value).reshape(len(value), -1).T
            )
            codes = distinct_rows([codes, *(key[self.rows] for key in keys)])[1]
        return None if codes.max() + 1 == len(codes) else codes

    def response_is_missing(self) -> Array:
        return np.logical_or.reduce([np.zeros(len(self.rows), dtype=bool), *self._missing(self.response).values()])

    def response_values(self) -> list[Any]:
        return [expression.evaluate(self._values(expression.variables)) for expression in self.response]

    def outcome(self, event_code: EventCode | CausesWanted | None = None) -> Outcome:
        """The survival response, once rows of no length are dropped."""
        values, event = self.response_values(), self.response[-1].code
        if isinstance(event_code, CausesWanted):
            # A subset without censored rows must not turn causes 1 and 2 into R's coding.
            whole = coding_of(self._variables.get(event, values[-1]), event, event_code)
            event_code = whole if isinstance(whole, int) else whole.among(values[-1], event)
        # Dropped rows still tell how the events are coded.
        event_code = event_code or event_code_of(self._variables.get(event, values[-1]))
        outcome, notes = check_outcome(values, [each.code for each in self.response], self.index, event_code)
        self.notes += [note for note in notes if note not in self.notes]
        if outcome.start is not None and (empty := outcome.stop == outcome.start).any():
            lost = int(outcome.event[empty].sum())
            self.drop(empty, f"because stop equals start, with {counted(lost, 'event')}", loudly=True)
            outcome = outcome.take(~empty)
        if not outcome.event.any():
            raise DataError(f"There are no events: {event} marks every row as censored. Check its coding.")
        return outcome

    def settled(self, names: Sequence[str]) -> Table:
        """These variables on the rows that remain."""
        return Table({"": self.index.to_series(), **self._values(names)})

    def _settled_values(self, layout: Layout, code: str) -> Values:
        term = layout.bases[code]
        if isinstance(term.source, ScalarSource):
            with blamed_on(term.label):
                return term.source.learn(self.settled(term.source.variables), {})
        values = self._term_values[id(layout), code]
        return values if len(self.rows) == len(values) else values.take(self.rows)

    def _numeric_variables(self, layout: Layout) -> dict[str, Array]:
        """Those that a numeric factor is computed from alone, and so have a partial effect."""
        factors = [each for each in layout.factors if each.levels is None and len(each.expression.variables) == 1]
        values = self._values([each.expression.variables[0] for each in factors])
        return {
            name: value.to_numpy(dtype=float, na_value=np.nan)
            for name, value in values.items()
            if value.ndim == 1 and value.dtype.kind in "iuf"
        }

    def design(self, layout: Layout, sampling: Sampling, *, absorbed: bool, budget: int) -> Design:
        """Let the terms learn from the rows that remain, and from each subject's values once.

        `budget` is the number of events or observations, which bounds the default number of components.
        """
        products, notes = layout.learn_scalars(self._values(layout.variables), self.index, absorbed)
        self.notes += notes
        term_data = {}
        for code, term in layout.bases.items():
            values = self._settled_values(layout, code)
            first, copies = distinct_values(sampling, values.fingerprints)
            values = values if len(first) == len(values) else values.take(first)
            data = term_data[code] = learnt(layout, code, values, copies, sampling, budget)
            self.notes += term.notes
            if not isinstance(term.source, ScalarSource) and joins_rows(sampling, copies, data.counts):
                self.notes.append(
                    f"{term.label}: rows that share a curve and continue one another are taken as one person's. "
                    "To leave nothing to that guess, pass subject=."
                )
        sizes = {code: term.size for code, term in layout.bases.items()}
        check_width(sum(sizes.get(column.basis or "", 1) for column in layout.columns), "The design")
        variables = {} if layout.array_names else self._numeric_variables(layout)
        layout.ranges = {name: (np.fmin.reduce(each), np.fmax.reduce(each)) for name, each in variables.items()}
        layout.means = sampling.row_counts @ products / sampling.row_counts.sum()
        sources = self._values(
            layout.variables if any(each.expression.learnt for each in layout.scalars.values()) else []
        )
        design = Design(layout, DesignRows(products, term_data, variables, sources), sizes)
        check_groups(design, sampling)
        self.notes += smooth_interaction_notes(design)
        return design
