"""Notice predictors that hold the future: the outcome itself, or curves that were measured during follow-up."""

import ast
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from funcsurv._notes import Note, warned
from funcsurv._typing import Array
from funcsurv.curves.column.array import own_sample
from funcsurv.curves.sample import CurveSample
from funcsurv.design.design import Design
from funcsurv.design.frame import ModelFrame
from funcsurv.design.layout import Layout
from funcsurv.exceptions import LookAheadWarning
from funcsurv.formula.expressions import Expression
from funcsurv.formula.response import Outcome
from funcsurv.formula.rewriting import program_of
from funcsurv.formula.syntax import parse_code
from funcsurv.models.outcome_selection import selection_notes
from funcsurv.models.outcome_use import survival_outcome_notes
from funcsurv.numerics.risksets import reach
from funcsurv.sampling.follow_up import FollowUp

# A rank correlation between the curves' ends and follow-up's is telling if it passes both of these.
_TELLING = 0.5
_STANDARD_ERRORS = 4

_LANDMARK_STOP = "landmark_stop"  # in the response of a landmark's rows, whose curves are already cut
_FOLLOW_UP_AXIS = re.compile(r"time|follow.?up|(day|week|month|year)s?", re.IGNORECASE)

_REMEDY = "Use a landmark: fs.landmark keeps those still followed at a fixed time, and cuts their curves there."
_ENDS_WITH_FOLLOW_UP = (
    "the curves end about when follow-up does, so they hold the future, and the estimates and tests are biased. "
    + _REMEDY
    + " Or, to see how the hazard follows the values so far, use current() or lag() in coxph."
)
_MEASURED_LATER = (
    "it takes values from as late as time {time:g}, and uses them for events before they were measured, so the "
    "estimates and tests are biased. {remedy} If the curves precede follow-up, give them times up to 0."
)


def _last_points(sample: CurveSample) -> Array:
    """The last point at which each curve was observed."""
    ends = [np.where(block.observed, block.grid, -np.inf).max(axis=1) for _, block in sample.blocks()]
    return np.concatenate(ends)


def _is_read_only_at_first(name: str, layout: Layout) -> bool:
    """Whether the scalars read this curve only through ``first``, so that where it ends tells them nothing."""
    readers = [factor.expression for factor in layout.factors if name in factor.expression.variables]
    for expression in readers:
        rest = ast.unparse(parse_code(expression.code))
        for function, node in expression.summary_calls():
            if function == "first":
                rest = rest.replace(ast.unparse(node), "0")
        if any(name == read for read, _ in program_of(rest).names):
            return False
    return bool(readers)


def _histories(frame: ModelFrame, layout: Layout, design: Design | None) -> Iterator[tuple[str, CurveSample, Array]]:
    """Each curve that the model reads: its name, its sample, and which of the sample's curves each row has.

    These are the curves of terms, and those that a scalar such as ``last(W)`` is computed from.
    """
    names = [name for name in layout.variables if not _is_read_only_at_first(name, layout)]
    term_data = {} if design is None else design.term_data
    for code, data in term_data.items():
        term = layout.bases[code]
        if term.reads_history:  # it reads no value before its time
            continue
        if isinstance(data.values, CurveSample):
            yield term.label, data.values, data.copies
        else:
            names += term.source.variables
    for name in dict.fromkeys(name for name in names if name in frame.table):
        sample = own_sample(frame.table[name])
        if sample is not None:
            yield name, sample.take(frame.rows), np.arange(len(frame.rows))


def _is_telling(ranks: pd.DataFrame) -> bool:
    if len(ranks) <= 2:
        return False
    return bool(ranks.corr().iloc[0, 1] > max(_TELLING, _STANDARD_ERRORS / np.sqrt(len(ranks))))


def _ends_with_follow_up(sample: CurveSample, copies: Array, outcome: Outcome) -> bool:
    if sample.surface or (sample.shares_grid and sample.is_complete):
        return False
    ends = _last_points(sample)
    if ends.min() == ends.max() or (outcome.start is None and ends.max() <= 0):
        return False
    if outcome.start is not None and (ends[copies] <= outcome.start).all():
        return False
    stops = np.full(len(sample), -np.inf)
    np.maximum.at(stops, copies, outcome.stop)
    ranks = pd.DataFrame({"end": ends, "stop": stops}).rank()
    # Where most curves reach a common end, those that stop short tell more than all do.
    return _is_telling(ranks) or _is_telling(ranks[ends < ends.max()])


def _is_on_follow_up_axis(sample: CurveSample, frame: ModelFrame) -> bool:
    """Whether the curves' axis is called a time, or has the name of the response's time."""
    axis = sample.labels.axis
    if axis.unit is not None:
        return bool(_FOLLOW_UP_AXIS.fullmatch(axis.unit))
    return axis.name in frame.response[-2].variables or bool(_FOLLOW_UP_AXIS.fullmatch(axis.name or ""))


def _first_points(sample: CurveSample) -> Array:
    """The first point at which each curve was observed."""
    starts = [np.where(block.observed, block.grid, np.inf).min(axis=1) for _, block in sample.blocks()]
    return np.concatenate(starts)


def _summarised_histories(expression: Expression, frame: ModelFrame) -> Iterator[tuple[CurveSample, Array]]:
    """The curves over time that an expression reduces to a number, with the latest point that it reads of each.

    ``last``, ``first`` and ``slope`` imply that the axis is time. An integral may be over a spectrum, so there the
    axis must say so.
    """
    reductions = [(function, ast.unparse(node.args[0])) for function, node in expression.summary_calls()]
    for node in ast.walk(parse_code(expression.code)):
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(".curves.integral"):
            reductions.append(("integral", ast.unparse(node.func).removesuffix(".curves.integral")))
    for function, code in reductions:
        curves = replace(expression, code=code, learnt={}).evaluate(frame.settled(expression.variables).data)
        sample = own_sample(curves)
        if sample is None or sample.surface or sample.labels.axis.is_clock:
            continue
        if function != "integral" or _is_on_follow_up_axis(sample, frame):
            yield sample, _first_points(sample) if function == "first" else _last_points(sample)


def _latest_future_point(sample: CurveSample, points: Array, follow_up: FollowUp) -> float | None:
    """The latest of the curves' `points` that come after an event for which their row is at risk; None if none does."""
    if sample.grid.min() > follow_up.stop.max():  # another clock, such as the calendar
        return None
    risk = follow_up.risk
    ends = points[risk.ever_at_risk]
    first_events = risk.times[risk.enter[risk.ever_at_risk]]
    future = ends[ends > reach(first_events)]
    return float(future.max()) if len(future) else None


def _later_value_notes(frame: ModelFrame, layout: Layout, follow_up: FollowUp, known: set[str]) -> Iterator[Note]:
    """Warn of each number, such as ``last(W)``, that is taken during follow-up. The `known` curves have a warning."""
    if frame.response[-2].code == _LANDMARK_STOP:
        return
    for factor in layout.factors:
        if known.intersection(factor.expression.variables):
            continue
        for sample, points in _summarised_histories(factor.expression, frame):
            time = _latest_future_point(sample, points, follow_up)
            if time is not None:
                text = _MEASURED_LATER.format(time=time, remedy=_REMEDY)
                yield warned("look-ahead", text, LookAheadWarning, factor.name)
                break


def look_ahead_notes(
    frame: ModelFrame, layout: Layout, design: Design | None, outcome: Outcome, follow_up: FollowUp
) -> list[Note]:
    """Refuse or warn of whatever gives the outcome away, and return the notes.

    The layout's terms have learnt. `design` is None if they only make groups.
    """
    notes = survival_outcome_notes(frame, layout, outcome, follow_up)
    notes += selection_notes(frame, follow_up)
    telling = set()
    for label, sample, copies in _histories(frame, layout, design):
        if _ends_with_follow_up(sample, copies, outcome):
            telling.add(label)
            notes.append(warned("look-ahead", _ENDS_WITH_FOLLOW_UP, LookAheadWarning, label))
    return [*notes, *_later_value_notes(frame, layout, follow_up, telling)]
