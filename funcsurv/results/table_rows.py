"""The rows that one fit gives to a table of models."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from funcsurv.curves.labels import clock_text
from funcsurv.design.design import Block
from funcsurv.exceptions import FuncsurvError
from funcsurv.results.domain import Windows
from funcsurv.results.estimates import Estimates
from funcsurv.results.over_time import changing_term
from funcsurv.tables.labels import ColumnLabel, Labeller, block_label, column_labels

_MOST_DECIMALS = 7
_LARGEST_PLAIN = 1e6


@dataclass
class Request:
    """The options of `table`. `windows` is by curve or term, or under None for every curve.

    The rows add to `used` the names of the options that they honoured, and to `notes` what a reader must be told.
    """

    labeller: Labeller
    windows: Mapping[str | None, Windows]
    per: float | str
    times: list[float]
    alpha: float
    digits: int
    used: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Entry:
    variable: str
    level: str
    effect: str = ""
    pvalue: str = ""


def pvalue_text(value: float, is_floor: bool = False) -> str:
    if np.isnan(value):
        return ""
    if value < 0.001:
        return "<0.001"
    if is_floor:
        return f"<{np.ceil(round(1000 * value, 6)) / 1000:.3f}"
    return f"{value:.3f}"


def _decimals(values: np.ndarray, is_ratio: bool, digits: int) -> int:
    """At least `digits`, and enough to tell the limits apart and a ratio from zero."""
    if len(values) == 1:
        sizes = [abs(values[0]) / 10]
    elif is_ratio:
        sizes = [(values[2] - values[1]) / 2, values[0]]
    else:
        sizes = [(values[2] - values[1]) / 10]
    return max([digits, *(int(np.ceil(-np.log10(size))) for size in sizes if 0 < size < np.inf)])


def effect_text(values: np.ndarray, is_ratio: bool, digits: int) -> str:
    """`values` has the estimate and any limits, on the scale of the linear predictor."""
    if np.isnan(values[0]):
        return "Not estimable"
    if is_ratio:
        with np.errstate(over="ignore"):
            values = np.exp(values)
    decimals = _decimals(values, is_ratio, digits)
    texts = []
    for value in values:
        is_too_small = is_ratio and value < 0.5 * 10.0**-decimals
        if np.isnan(value):
            texts.append("NA")
        elif abs(value) >= _LARGEST_PLAIN or is_too_small or (decimals > max(_MOST_DECIMALS, digits) and not is_ratio):
            texts.append(f"{value:.2g}" if is_too_small else f"{value:.2e}")
        else:
            texts.append(f"{value:.{decimals}f}")
    return texts[0] if len(texts) == 1 else "{} ({} to {})".format(*texts)


def _entry(variable: str, level: str, row: pd.Series, estimates: Estimates, request: Request) -> Entry:
    names = [name for name in ("coef", "estimate", "lower", "upper") if name in row]
    effect = effect_text(row[names].to_numpy(dtype=float), estimates.is_ratio, request.digits)
    pvalue = row.get("pvalue", np.nan) if "pvalue" in estimates.coefficients else np.nan
    return Entry(variable, level, effect, pvalue_text(pvalue))


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _coefficient_entries(
    names: list[str], labels: Mapping[str, ColumnLabel], estimates: Estimates, request: Request
) -> list[Entry]:
    """One term's coefficients. A plain factor's come in the order of its levels, with the reference among them."""
    entries = []
    for name in names:
        label = labels[name]
        level = label.level if label.levels else label.comparison
        entries.append(_entry(label.variable, level, estimates.coefficients.loc[name], estimates, request))
    if not names:
        return entries
    first = labels[names[0]]
    if first.reference is not None and first.levels:
        entries.insert(first.levels.index(first.reference), Entry(first.variable, first.reference, "Reference"))
    return entries


def window_names(block: Block) -> list[str]:
    """The keys of ``windows=`` that stand for a block, the most specific first."""
    if not (block.basis.reads_curves or block.basis.sums_lags):
        return []
    return [block.label, block.term, block.basis.name, *block.basis.source.curve_names]


def _windows_of(block: Block, request: Request) -> Windows | None:
    for name in window_names(block):
        if name in request.windows:
            return request.windows[name]
    if window_names(block) and (block.basis.is_linear or block.basis.sums_lags or block.basis.has_effect_over_time):
        return request.windows.get(None)
    return None


def _moments(block: Block, request: Request) -> dict[str, float | None]:
    """The follow-up times at which to show a block's effect, by their text."""
    if not block.basis.has_effect_over_time:
        return {"": None}
    term = changing_term(block)
    if term.change_times is not None:
        ends = [*term.change_times, term.time.span[1]]
        return {f"time {name}": end for name, end in zip(term.time.names, ends, strict=True)}
    request.used.add("at")
    return {f"at time {time:g}": time for time in request.times}


def _window_text(block: Block, name: str) -> str:
    """The row's text for a window that has no label of the user's. `name` is that of `window_effects`."""
    if block.basis.surface is not None:
        return f"Region {name}"
    start, _, end = name.partition(" to ")
    if block.basis.sums_lags:
        return f"Lag {start}" if start == end else f"Lags {name}"
    if block.basis.source.labels.axis.is_clock:
        grid = block.basis.grid
        return f"{clock_text(float(start), grid, is_end=False)} to {clock_text(float(end), grid, is_end=True)}"
    return name


def _window_note(block: Block, per: float | str) -> str:
    if isinstance(per, str):
        rise = "1 standard deviation of the curve's mean there"
    else:
        rise = f"{per:g} {'unit' if per == 1 else 'units'}"
    if block.basis.sums_lags:
        return f"The effect of lags is for a rise of {rise} at each of them, with any other lags held fixed."
    return f"A window's effect is for a rise throughout it of {rise}, with the rest of the curve held fixed."


def _window_entries(block: Block, label: ColumnLabel, estimates: Estimates, request: Request) -> Iterator[Entry]:
    windows: Any = _windows_of(block, request)
    if windows is not None:
        request.used.add("windows")
    elif block.basis.sums_lags:
        first, last = block.basis.grid[[0, -1]]
        windows = {f"All lags, {first:g} to {last:g}": (first, last)}
    else:
        return
    request.used.add("per")
    moments = _moments(block, request)
    if not moments:
        raise FuncsurvError(
            f"The effect of {block.label} changes over follow-up. Give the times for its windows in at=."
        )
    for moment, time in moments.items():
        options = {} if time is None else {"at": time}
        frame = estimates.window_effects(block.label, windows, per=request.per, alpha=request.alpha, **options)
        if "term" in frame:  # a main effect's label is its term's too
            frame = frame[frame["term"] == block.label]
        for window, row in frame.iterrows():
            text = str(window) if isinstance(windows, Mapping) else _window_text(block, str(window))
            yield _entry(label.variable, _joined(text, label.comparison, moment), row, estimates, request)
        request.notes += filter(None, [frame.attrs.get("caveat"), *frame.attrs.get("notes", [])])
    request.notes.append(_window_note(block, request.per))


def _time_entries(block: Block, label: ColumnLabel, estimates: Estimates, request: Request) -> Iterator[Entry]:
    """A scalar's changing effect at the times asked for. With periods, its coefficients say it all."""
    if changing_term(block).change_times is not None:
        return
    if block.basis.coefficient_names is not None:
        rule = "times its other ratio to the power f(t)" if estimates.is_ratio else "plus f(t) times its other row"
        request.notes.append(f"The effect of {label.variable} at time t is its constant {rule}.")
    for moment, time in _moments(block, request).items():
        frame = estimates.effect_over_time(block.label, [time], alpha=request.alpha)
        if "term" in frame:
            frame = frame[frame["term"] == block.label]
        yield _entry(label.variable, _joined(moment, label.comparison), frame.iloc[0], estimates, request)
        request.notes += filter(None, [frame.attrs.get("caveat")])


def _function_entries(term: str, estimates: Estimates, request: Request) -> list[Entry]:
    """A term's test, and then the effects that are read from its functions."""
    layout = estimates.design.layout
    blocks = estimates.design.term_blocks[term]
    labels = [block_label(layout, layout.columns[block.position], request.labeller) for block in blocks]
    basis = blocks[0].basis
    if basis.has_effect_over_time:
        title = "Any effect over follow-up"
    elif basis.sums_lags:
        title = "Any effect of the history"
    elif basis.reads_curves:
        title = "Any effect of the curve"
    else:
        title = "Any effect of the smooth"
    test = estimates.tests[term]
    entries = [Entry(labels[0].variable, title, "", pvalue_text(test.pvalue, test.is_floor) or "Not tested")]
    for block, label in zip(blocks, labels, strict=True):
        if basis.has_effect_over_time and not basis.reads_curves:
            entries += _time_entries(block, label, estimates, request)
        else:
            entries += _window_entries(block, label, estimates, request)
    return entries


def entries_of(estimates: Estimates, request: Request) -> list[Entry]:
    """The fit's rows, in the order of its formula."""
    design = estimates.design
    labels = column_labels(design, request.labeller)
    by_term = {}
    for term, columns in design.terms.items():
        names = [design.names[column] for column in columns if design.is_tabulated[column]]
        names = [name for name in names if name in estimates.coefficients.index]
        by_term[term] = _coefficient_entries(names, labels, estimates, request)
        if term in estimates.tests and term in design.term_blocks:
            test, *effects = _function_entries(term, estimates, request)
            by_term[term] = [test, *by_term[term], *effects]
    counts = Counter((entry.variable, entry.level) for rows in by_term.values() for entry in rows)
    entries = []
    for term, rows in by_term.items():
        if any(counts[entry.variable, entry.level] > 1 for entry in rows):  # as for two terms of one curve
            rows = [Entry(f"{entry.variable}, {term}", entry.level, entry.effect, entry.pvalue) for entry in rows]
        entries += rows
    for (variable, level), count in Counter((entry.variable, entry.level) for entry in entries).items():
        if count > 1:
            raise FuncsurvError(f"Two rows of {variable} would both read {level!r}. Give each its own label or window.")
    return entries
