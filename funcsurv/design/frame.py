"""One row mask for a whole model, computed from the raw variables before any term learns."""

import ast
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._limits import check_width
from funcsurv._messages import check_choice, counted, listed, rows_named, warn
from funcsurv._notes import Note, Severity, warned
from funcsurv._typing import Array, Data, Namespace, Variable
from funcsurv.curves.column.array import own_sample
from funcsurv.design.arguments import column_names, dot_columns, read_argument, subset_mask
from funcsurv.design.checks import check_groups, smooth_interaction_notes
from funcsurv.design.design import Design, DesignRows, learnt
from funcsurv.design.kept_data import KeptData
from funcsurv.design.layout import Layout
from funcsurv.design.sparse import with_score_priors
from funcsurv.exceptions import DataError, DroppedRowsWarning, FormulaError
from funcsurv.formula.causes import CausesWanted
from funcsurv.formula.expressions import LIBRARY_NAMES, Expression, caller_namespace
from funcsurv.formula.factors import level_codes, sorted_levels
from funcsurv.formula.response import EventCode, Outcome, Surv, check_outcome, coding_of, event_code_of
from funcsurv.formula.spelling import has_dot, refuse_split_names, with_dot, without_backticks
from funcsurv.formula.syntax import called_name, check_text, parse_code, parse_formula
from funcsurv.formula.table import Table, as_numbers, dtype_kind, is_missing, take_rows
from funcsurv.sampling.people import distinct_values, joins_rows
from funcsurv.sampling.rows import Grouping, Sampling, distinct_rows
from funcsurv.terms.calls import blamed_on
from funcsurv.terms.values import TermData, Values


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

    def __init__(self, data: Data, missing: str, namespace: Namespace | None = None) -> None:
        check_choice("missing", missing, ("drop", "raise"))
        self.table, self.missing = Table(data), missing
        self.namespace = caller_namespace() if namespace is None else namespace
        self.rows = np.arange(len(self.table))
        self.unchosen = np.zeros(len(self.table), dtype=bool)  # marks what subset= or a zero weight leaves out
        self.notes: list[Note] = []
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
        cls, formula: str, data: Data, missing: str, namespace: Namespace | None, survival: bool, used: Sequence[object]
    ) -> tuple["ModelFrame", Layout]:
        """A frame with the formula's response, and the layout of its right-hand side.

        `used` holds the model's other arguments, whose columns a dot leaves out.
        """
        frame = cls(data, missing, namespace)
        text = frame._spelt(formula)
        if has_dot(text):
            text = with_dot(text, dot_columns(frame.table, text, used))
        parsed = parse_formula(text)
        frame.formula = formula
        frame.response_name = str(parsed.response)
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
            if term.factors:  # it learns once the rows are settled
                continue
            values = term.source.learn(self.table, self.namespace)
            self._term_values[id(layout), code] = values
            wide = term.source.wide_columns(self.table)
            inside = [name for expression in self.response for name in expression.variables if name in wide]
            if inside:
                raise FormulaError(
                    f"The response {inside[0]!r} is also a point of the curve {term.name!r}. Rename that column."
                )
            self._missing_curves[term.name] = values.is_missing
            self._term_variables += term.source.variables
        return layout

    def add_terms(self, terms: str) -> Layout:
        """Register a further right-hand side."""
        parsed = parse_formula(self._spelt(terms), response=False)
        return self.add(Layout.of_formula(parsed, self.table, self.namespace))

    def add_arguments(self, **arguments: object) -> None:
        """Register arguments that have a value for each row, such as weights or strata."""
        for keyword, given in arguments.items():
            if given is None:
                continue
            self._arguments[keyword] = read_argument(self.table, keyword, given)
            names = column_names(self.table, given)
            self.argument_columns[keyword] = names
            if keyword in ("cluster", "groups") and isinstance(names, list) and len(names) > 1:
                text = (
                    f"each combination of {' and '.join(names)} is one independent unit. If one is nested in "
                    "another, rows of the outer are then taken as unrelated; to allow for them, give the outer alone."
                )
                self.notes.append(Note("units-combined", text, Severity.CAUTION, keyword))

    def _register(self, names: Sequence[str]) -> None:
        for name in names:
            if name in self.table:
                self._variables[name] = self.table[name]
            else:
                self._variables[name] = self.table.aligned(self.namespace[name], repr(name))

    @property
    def names(self) -> list[str]:
        """Every variable, curve and argument that is read by name."""
        names = [*self._variables, *dict.fromkeys(self._term_variables)]
        for columns in self.argument_columns.values():
            if columns:
                names += [columns] if isinstance(columns, str) else columns
        return names

    @property
    def index(self) -> pd.Index:
        return self.table.index if len(self.rows) == len(self.table) else self.table.index[self.rows]

    def kept_data(self) -> KeptData:
        return KeptData.of(self.table, self._variables, self.names)

    def _argument_name(self, keyword: str) -> str:
        column = self.argument_columns[keyword]
        return f"{keyword} ({column!r})" if column else keyword

    def keep_subset(self, subset: Variable | None) -> None:
        if subset is None:
            return
        inside, missing = subset_mask(self.table, subset, self.namespace)
        self.drop(missing[self.rows], "for a missing value of subset")
        self.unchosen[self.rows] = ~inside[self.rows]
        self.drop(~inside[self.rows], "as outside the subset")

    def _missing(self, expressions: Sequence[Expression]) -> dict[str, Array]:
        """The current rows in which these have no value, by the name of what is missing."""
        masks: dict[str, Array] = {}
        if len(self.rows):
            for expression in expressions:
                masks |= expression.missing(self._values(expression.variables))
        return masks

    def drop_missing(self, loudly: bool = False) -> None:
        """Drop the rows in which any term or argument is missing, and those of zero weight."""
        self._drop_incomplete(loudly)
        if not len(self.rows):
            raise DataError("The data have no rows.")
        self._refuse_infinite()
        self._drop_zero_weights()

    def _drop_incomplete(self, loudly: bool) -> None:
        masks = self._missing([*self.response, *self._factors])
        for keyword, value in self._arguments.items():
            masks[self._argument_name(keyword)] = is_missing(value)[self.rows]
        for name, mask in self._missing_curves.items():
            masks[f"curve {name}"] = mask[self.rows]
        masks = {name: mask for name, mask in masks.items() if mask.any()}
        if not masks:
            return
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

    def _refuse_infinite(self) -> None:
        for name, value in self._values(list(self._variables)).items():
            if dtype_kind(value) == "f" and np.isinf(np.asarray(value)).any():
                # This raises. A NaN that is left is one that the formula handles, and must not be blamed.
                as_numbers(np.where(np.isnan(value), 0, value), repr(name), self.index)

    def _drop_zero_weights(self) -> None:
        for keyword in ("weights", "freq_weights", "survey_weights"):
            weights = self.numbers(keyword)
            if weights is None:
                continue
            if (weights < 0).any():
                where = rows_named(self.index[weights < 0])
                raise DataError(f"{self._argument_name(keyword)} is negative in {where}. Weights must be 0 or more.")
            self.unchosen[self.rows] = weights == 0
            self.drop(weights == 0, "for zero weight")

    def drop(self, dropped: Array, reason: str, loudly: bool = False) -> None:
        """Drop some of the current rows, and note why; `loudly` gives a warning too."""
        if not dropped.any():
            return
        text = f"{counted(int(dropped.sum()), 'row')} dropped {reason}."
        if dropped.all():
            raise DataError(f"No rows are left: {text}")
        if loudly:
            self.notes.append(warned("rows-dropped", text, DroppedRowsWarning))
        else:
            self.notes.append(Note("rows-dropped", text))
        self.rows = self.rows[~dropped]

    def _values(self, names: Sequence[str]) -> dict[str, Any]:
        return {name: take_rows(self._variables[name], self.rows) for name in names}

    def numbers(self, keyword: str) -> Array | None:
        if keyword not in self._arguments:
            return None
        values = take_rows(self._arguments[keyword], self.rows)
        return np.array(as_numbers(values, self._argument_name(keyword), self.index))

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
            codes = self._split_by(codes, value)
        return None if codes.max() + 1 == len(codes) else codes

    def predictor_codes(self) -> Array:
        """Codes that are equal for rows that are alike in every variable and curve of the right-hand sides."""
        names = dict.fromkeys(name for expression in self._factors for name in expression.variables)
        codes = np.zeros(len(self.rows), dtype=np.intp)
        for value in [*(self._variables[name] for name in names), *self._term_values.values()]:
            if codes.max() + 1 < len(codes):
                codes = self._split_by(codes, value)
        return codes

    def _split_by(self, codes: Array, value: Any) -> Array:
        """Split the current rows' groups by a variable, or by a term's values."""
        sample = own_sample(value) if isinstance(value, pd.Series) else None
        if sample is not None:
            keys = [sample.fingerprints()]
        elif hasattr(value, "fingerprints"):
            keys = [value.fingerprints()]
        else:
            keys = list(np.asarray(value).reshape(len(value), -1).T)
        return distinct_rows([codes, *(key[self.rows] for key in keys)])[1]

    def response_is_missing(self) -> Array:
        return np.logical_or.reduce([np.zeros(len(self.rows), dtype=bool), *self._missing(self.response).values()])

    def response_values(self) -> list[Any]:
        return [expression.evaluate(self._values(expression.variables)) for expression in self.response]

    def outcome(self, event_code: EventCode | CausesWanted | None = None) -> Outcome:
        """The survival response, once rows of no length are dropped."""
        values = self.response_values()
        names = [expression.code for expression in self.response]
        event = names[-1]
        # Dropped rows still tell how the events are coded.
        all_events = self._variables.get(event, values[-1])
        if isinstance(event_code, CausesWanted):
            # A subset without censored rows must not turn causes 1 and 2 into R's coding.
            whole = coding_of(all_events, event, event_code)
            event_code = whole if isinstance(whole, int) else whole.among(values[-1], event)
        event_code = event_code or event_code_of(all_events)
        outcome, notes = check_outcome(values, names, self.index, event_code)
        self.notes += [note for note in notes if note not in self.notes]
        if outcome.start is not None and (outcome.stop == outcome.start).any():
            empty = outcome.stop == outcome.start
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
        if term.factors:
            with blamed_on(term.label):
                return term.source.learn(self.settled(term.source.variables), {})
        values = self._term_values[id(layout), code]
        return values if len(self.rows) == len(values) else values.take(self.rows)

    def _numeric_variables(self, layout: Layout) -> dict[str, Array]:
        """Those that a numeric factor is computed from alone, and so have a partial effect."""
        numeric = [factor.expression for factor in layout.factors if factor.levels is None]
        values = self._values([expression.variables[0] for expression in numeric if len(expression.variables) == 1])
        return {
            name: value.to_numpy(dtype=float, na_value=np.nan)
            for name, value in values.items()
            if value.ndim == 1 and value.dtype.kind in "iuf"
        }

    def _learn_term(self, layout: Layout, code: str, sampling: Sampling, budget: int) -> TermData:
        term = layout.bases[code]
        values = self._settled_values(layout, code)
        first, copies = distinct_values(sampling, values.fingerprints)
        if len(first) < len(values):
            values = values.take(first)
        data = learnt(layout, code, values, copies, sampling, budget)
        self.notes += term.notes
        if term.reads_curves and joins_rows(sampling, copies, data.counts):
            text = (
                "rows that share a curve and continue one another are taken as one person's. "
                "To leave nothing to that guess, pass subject=."
            )
            self.notes.append(Note("subjects-guessed", text, Severity.CAUTION, term.label))
        return data

    def design(self, layout: Layout, sampling: Sampling, *, absorbed: bool, budget: int) -> Design:
        """Let the terms learn from the rows that remain, and from each subject's values once.

        `budget` is the number of events or observations, which bounds the default number of components.
        """
        products, notes = layout.learn_scalars(self._values(layout.variables), self.index, absorbed)
        self.notes += notes
        term_data = {code: self._learn_term(layout, code, sampling, budget) for code in layout.bases}
        term_data, notes = with_score_priors(layout, products, term_data, sampling)
        self.notes += notes
        sizes = {code: term.size for code, term in layout.bases.items()}
        check_width(sum(sizes.get(column.basis or "", 1) for column in layout.columns), "The design")
        variables = {} if layout.array_names else self._numeric_variables(layout)
        layout.ranges = {name: (np.fmin.reduce(values), np.fmax.reduce(values)) for name, values in variables.items()}
        layout.means = sampling.row_counts @ products / sampling.row_counts.sum()
        is_stateful = any(factor.expression.learnt for factor in layout.scalars.values())
        sources = self._values(layout.variables) if is_stateful else {}
        design = Design(layout, DesignRows(products, term_data, variables, sources), sizes)
        check_groups(design, sampling)
        self.notes += smooth_interaction_notes(design)
        return design
