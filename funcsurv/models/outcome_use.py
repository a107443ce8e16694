"""Catch a model's own outcome among its predictors or groups.

A use of the response's own column is refused, unless it can be legitimate. That, and a column that only has the
outcome's values, gets a warning.
"""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from funcsurv._notes import Note, warned
from funcsurv._typing import Array
from funcsurv.curves.column.array import own_sample
from funcsurv.design.frame import ModelFrame
from funcsurv.design.layout import Layout
from funcsurv.exceptions import FormulaError, FuncsurvError, LookAheadWarning
from funcsurv.formula.expressions import Categorical, Expression
from funcsurv.formula.factors import ScalarFactor
from funcsurv.formula.response import Outcome
from funcsurv.formula.rewriting import quoted_name
from funcsurv.formula.syntax import called_name, parse_code
from funcsurv.formula.table import take_rows
from funcsurv.models.outcome_copies import (
    CopyFinder,
    as_comparable,
    differ,
    is_transform_of,
    risk_set_peers,
    unstratified,
)
from funcsurv.sampling.follow_up import FollowUp

_CHANGING_EFFECT = (
    "For an effect that changes with time, write tv(x) in coxph, cause_specific, fine_gray or recurrent. "
    "Elsewhere, split follow-up with fs.split_rows and use the rows' start, as in x:start."
)
_MEANINGS = {"time": "the time at which follow-up ends", "event": "the event", "response": "the response"}
_REMEDIES = {
    "time": f"Leave it out. {_CHANGING_EFFECT}",
    "event": "Leave it out. For earlier events, make a column of what was known at each row's start.",
    "response": "Leave it out. For an earlier value of it, make a column of that value.",
}
_GROUPINGS = ("strata", "censoring", "groups")
_MOST_UNUSED = 30  # reading more of the data's columns would slow a plain fit


@dataclass(frozen=True)
class _Reader:
    """A factor, a curve term or an argument, with the columns that it reads on the fitted rows."""

    label: str
    columns: dict[str, pd.Series]
    factor: ScalarFactor | None = None
    is_grouping: bool = False  # strata and the like, which split the risk sets
    reads_labels: bool = False  # its numbers are only names, as ids are

    @property
    def reads_other_rows(self) -> bool:
        return self.factor is not None and not self.factor.is_rowwise


def _columns(frame: ModelFrame, names: Sequence[str]) -> dict[str, pd.Series]:
    """Those of the variables that have one plain value a row, on the fitted rows."""
    columns = {}
    for name in names:
        if name in frame.table:
            values = frame.table[name]
        elif isinstance(frame.namespace.get(name), pd.Series | np.ndarray | list):
            values = frame.table.aligned(frame.namespace[name], repr(name))
        else:
            continue
        if isinstance(values, pd.Series) and own_sample(values) is None:
            columns[name] = take_rows(values, frame.rows)
    return columns


def _unlagged_names(node: ast.AST) -> set[str]:
    """The names in some code, but for those that it takes from earlier rows, as ``y.groupby(id).shift()`` does."""
    if isinstance(node, ast.Name):
        return {node.id}
    if isinstance(node, ast.Call):
        quoted = quoted_name(node)
        if quoted is not None:
            return {quoted}
        shifts_forward = any("-" in ast.unparse(argument) for argument in [*node.args, *node.keywords])
        if called_name(node) == "shift" and not shifts_forward:
            return set()
    return {name for child in ast.iter_child_nodes(node) for name in _unlagged_names(child)}


def _unlagged_variables(expression: Expression) -> list[str]:
    if "shift" not in expression.code:
        return expression.variables
    names = _unlagged_names(parse_code(expression.code))
    return [name for name in expression.variables if name in names]


def _term_readers(frame: ModelFrame, layout: Layout) -> Iterator[_Reader]:
    for factor in layout.scalars.values():
        yield _Reader(factor.name, _columns(frame, _unlagged_variables(factor.expression)), factor)
    for term in layout.bases.values():
        for factor in term.factors:
            columns = _columns(frame, _unlagged_variables(factor.expression))
            yield _Reader(term.label, columns, factor, reads_labels=term.has_random_effects)
        if not term.factors:
            scalars = [name for name in term.source.variables if name not in term.source.curve_names]
            yield _Reader(term.label, _columns(frame, scalars))


def _argument_readers(frame: ModelFrame) -> Iterator[_Reader]:
    for keyword in ("offset", *_GROUPINGS):
        if keyword not in frame.argument_columns:
            continue
        label = f"{keyword}="
        is_grouping = keyword in _GROUPINGS
        names = frame.argument_columns[keyword]
        if names is not None:
            columns = _columns(frame, [names] if isinstance(names, str) else names)
        elif is_grouping:
            groups = frame.grouping(keyword)
            assert groups is not None
            columns = {label: pd.Series(groups.levels).take(groups.codes)}
        else:
            columns = {label: pd.Series(frame.numbers(keyword))}
        yield _Reader(label, columns, is_grouping=is_grouping, reads_labels=is_grouping)


def _origins(expression: Expression) -> set[str]:
    """The variables that are subtracted, as `entry` is in ``exit - entry``. They are known from the start."""
    names: set[str] = set()
    for node in ast.walk(parse_code(expression.code)):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
            names |= _unlagged_names(node.right)
    return names


def _outcome_variables(response: Sequence[Expression]) -> tuple[list[str], list[str]]:
    """The variables of a Surv response that tell when follow-up ends, and those that tell how."""
    *starts, stop, event = response
    known = _origins(stop)
    for start in starts:
        known.update(start.variables)
    times = [name for name in stop.variables if name not in known] or stop.variables
    events = [name for name in event.variables if name not in known and name not in times]
    return times, events


def _refusal(label: str, name: str, part: str) -> FormulaError:
    return FormulaError(
        f"{label} uses {name!r}, which is {_MEANINGS[part]}. The outcome would predict itself, so the estimates and "
        f"tests would be false. {_REMEDIES[part]}"
    )


def _warning(label: str, finding: str, part: str) -> Note:
    text = f"{finding}. Unless it was known beforehand, the estimates and tests are false. {_REMEDIES[part]}"
    return warned("outcome-as-predictor", text, LookAheadWarning, label)


def _named_use(reader: _Reader, name: str, part: str, is_certain: bool) -> Note:
    if is_certain:
        raise _refusal(reader.label, name, part)
    return _warning(reader.label, f"it uses {name!r}, which gives {_MEANINGS[part]}", part)


def refuse_outcome_among(names: Sequence[str], response: Sequence[Expression]) -> None:
    """Refuse terms that read these names, if a Surv response takes its time or its event from one of them alone."""
    times, _ = _outcome_variables(response)
    for part, variables in [("time", times), ("event", response[-1].variables)]:
        if len(variables) == 1 and variables[0] in names:
            raise _refusal("The formula's right-hand side", variables[0], part)


def _same_values(first: object, second: object) -> bool:
    arrays = [np.asarray(value.data if isinstance(value, Categorical) else value) for value in (first, second)]
    if arrays[0].dtype.kind == "f" and arrays[1].dtype.kind == "f":
        return not differ(arrays[0], arrays[1]).any()
    return bool(np.array_equal(arrays[0], arrays[1]))


def _stop_is_the_current_time(reader: _Reader, times: list[str], frame: ModelFrame, follow_up: FollowUp) -> bool:
    """Whether the reader would get the same values from each event time that a row meets as from the row's stop.

    That is so on rows that are split at every event time, and for ``stop > 5`` on rows that are split at 5.
    """
    if follow_up.start is None:
        return False
    if reader.is_grouping:
        follow_up = unstratified(follow_up)
    has_competing = follow_up.competes is not None and follow_up.competes.any()
    if follow_up.is_split_at_events and not has_competing:
        return True
    for peers in risk_set_peers(follow_up):
        moved = {name: reader.columns[name].iloc[peers].set_axis(frame.index) for name in times}
        if reader.factor is None:
            if not all(_same_values(reader.columns[name], moved[name]) for name in times):
                return False
            continue
        expression = reader.factor.expression
        variables = dict(frame.settled(expression.variables).data)
        try:
            if not _same_values(expression.evaluate(variables), expression.evaluate(variables | moved)):
                return False
        except FuncsurvError:  # as when the quantiles of the moved times coincide
            return False
    return True


def _named_uses(reader: _Reader, frame: ModelFrame, follow_up: FollowUp) -> Iterator[Note]:
    times, events = _outcome_variables(frame.response)
    for name in events:
        if name in reader.columns and reader.columns[name].nunique() > 1:
            # A count of a person's earlier events is computed from the event too.
            may_count_earlier = reader.reads_other_rows and follow_up.start is not None
            is_the_event = frame.response[-1].variables == [name]
            yield _named_use(reader, name, "event", is_the_event and not may_count_earlier)
    used = [name for name in times if name in reader.columns and reader.columns[name].nunique() > 1]
    if used and not _stop_is_the_current_time(reader, used, frame, follow_up):
        # Finely split rows do little harm, and the sets of a nested case-control study are strata by time.
        can_be_sound = follow_up.has_several_rows or reader.label == "strata="
        yield _named_use(reader, used[0], "time", len(times) == 1 and not can_be_sound)


def _unused_numbers(frame: ModelFrame, used: set[str]) -> dict[str, Array]:
    """The first columns of numbers in the data that the model does not read, on the fitted rows."""
    numbers = {}
    for name in islice(frame.table.data, _MOST_UNUSED):
        if name in used:
            continue
        column = frame.table.data[name]
        if isinstance(column, pd.Series) and len(column) == len(frame.table) and column.dtype.kind in "iuf":
            numbers[str(name)] = take_rows(column, frame.rows).to_numpy(dtype=float, na_value=np.nan)
    return numbers


def _copies(readers: list[_Reader], frame: ModelFrame, finder: CopyFinder) -> Iterator[Note]:
    """Warn of each column that is not in the response, but has the values of its time or its event."""
    seen = {name for expression in frame.response for name in expression.variables}
    numbers: dict[str, Array] = {}
    for reader in readers:
        for name, column in reader.columns.items():
            if name in seen:
                continue
            seen.add(name)
            values, are_labels = as_comparable(column)
            is_groupby_key = reader.reads_other_rows and len(reader.columns) > 1
            are_labels = are_labels or reader.reads_labels or is_groupby_key
            if finder.holds_event(values, reader.is_grouping):
                yield _warning(name, "its values give the event away", "event")
            elif finder.holds_time(values, are_labels, reader.is_grouping):
                yield _warning(name, f"its values are a function of {_MEANINGS['time']}", "time")
            elif not are_labels:
                numbers[name] = values
    for name in list(finder.products_with_time(numbers)):
        del numbers[name]
        yield _warning(name, f"its values are a product with a function of {_MEANINGS['time']}", "time")
    for name, other, part in finder.combinations_with_outcome(numbers):
        yield _warning(name, f"with {other}, its values give the {part} away", part)
    if numbers:
        for name, other in finder.products_with_unused(numbers, _unused_numbers(frame, seen)):
            yield _warning(name, f"its values are {other} times a function of {_MEANINGS['time']}", "time")


def survival_outcome_notes(frame: ModelFrame, layout: Layout, outcome: Outcome, follow_up: FollowUp) -> list[Note]:
    """Refuse, or warn of, each use of a Surv response's time or event by the terms, the offset or the groups."""
    readers = [*_term_readers(frame, layout), *_argument_readers(frame)]
    if not readers:
        return []
    notes: list[Note] = []
    for reader in readers:
        notes += _named_uses(reader, frame, follow_up)
    return [*notes, *_copies(readers, frame, CopyFinder(outcome, follow_up))]


def response_notes(frame: ModelFrame, layouts: Sequence[Layout]) -> list[Note]:
    """Refuse, or warn of, each use of a measured response by the terms, the offset or the groups.

    A response of several variables, such as ``I(after - before)``, may have some of them on the right, but not all.
    """
    readers = list(_argument_readers(frame))
    for layout in layouts:
        readers += _term_readers(frame, layout)
    names = frame.response[0].variables
    response = _columns(frame, names)
    if not names or len(response) < len(names):
        return []
    if all(any(name in reader.columns for reader in readers) for name in names):
        users = [reader for reader in readers if names[0] in reader.columns]
        return [_named_use(user, names[0], "response", len(names) == 1 and not user.reads_other_rows) for user in users]
    if len(names) > 1:
        return []
    values = as_comparable(response[names[0]])[0]
    copies = []
    for reader in readers:
        if not reader.reads_labels and not reader.reads_other_rows:
            copies += [name for name, column in reader.columns.items() if is_transform_of(column, values)]
    return [_warning(name, "its values are a function of the response", "response") for name in dict.fromkeys(copies)]
