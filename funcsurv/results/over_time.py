"""Effects that change over follow-up: their values at given times, and the argument ``at``."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import listed, suggestion, warn
from funcsurv._typing import Array
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import ExtrapolationWarning, FuncsurvError, UndefinedError
from funcsurv.formula.table import Table
from funcsurv.results.effects import Combinations
from funcsurv.terms.options import finite_numbers
from funcsurv.terms.tv import ChangingTerm, CurveTvTerm

_TABULATED_TIMES = 101
_SLACK = 0.05  # how far a time may lie outside the events' span without a warning, as a share of that span


def changing_term(block: Block) -> ChangingTerm[Any]:
    """The term of a block whose basis `has_effect_over_time`."""
    return cast(ChangingTerm[Any], block.basis)


def changing(blocks: list[Block]) -> list[Block]:
    return [block for block in blocks if block.basis.has_effect_over_time]


def _variables_of(design: Design, block: Block) -> list[str]:
    factor = design.layout.scalars.get(block.code)
    return block.basis.source.curve_names if factor is None else factor.expression.variables


def find_changing(design: Design, name: str | None) -> list[Block]:
    """The blocks of ``tv`` terms that a variable, a term or a block's label stands for; None if there is one."""
    blocks = changing(design.blocks)
    names = list(dict.fromkeys(block.basis.name for block in blocks))
    if not blocks:
        raise UndefinedError(
            f"No effect in this model changes over follow-up. In a Cox model, write tv({name or 'x'}) for one that may."
        )
    if name is None:
        if len(names) > 1:
            raise FuncsurvError(f"The model has several changing effects. Name one of: {', '.join(names)}.")
        return blocks
    found = [block for block in blocks if name in (block.basis.name, block.term, block.label)]
    found = found or [block for block in blocks if name in _variables_of(design, block)]
    if not found:
        raise FuncsurvError(f"The model has no tv term of {name!r}. {suggestion(str(name), names)}")
    return found


def warn_if_outside(blocks: list[Block], times: Array) -> None:
    """Warn of times that the events do not reach. A model's terms all learnt from the same events."""
    for block in changing(blocks)[:1]:
        first, last = changing_term(block).time.span
        slack = _SLACK * (last - first)
        outside = times[(times < first - slack) | (times > last + slack)]
        if len(outside):
            warn(
                f"{block.basis.label} is extrapolated to the time {listed(f'{time:g}' for time in outside)}. "
                f"The events run from {first:g} to {last:g}.",
                ExtrapolationWarning,
            )


def _default_times(term: ChangingTerm[Any]) -> Array:
    first, last = term.time.span
    if term.change_times is None:
        return np.linspace(first, last, _TABULATED_TIMES)
    return np.append(term.change_times, last)


def drawn_times(term: ChangingTerm[Any]) -> Array:
    """Times that trace the effect, with one on each side of any jump."""
    if term.change_times is None:
        return _default_times(term)
    return np.sort([*term.time.span, *term.change_times, *np.nextafter(term.change_times, np.inf)])


def effect_rows(block: Block, times: ArrayLike | None) -> Combinations:
    """The effect of a rise of one unit at each time."""
    term = changing_term(block)
    points = _default_times(term) if times is None else finite_numbers(times, "times")
    loadings = term.loadings_at(term.unit_rise()[None], points)
    return Combinations(pd.Index(points, name="time"), block.columns, loadings, np.zeros(len(points)))


def with_periods(block: Block, frame: pd.DataFrame) -> pd.DataFrame:
    """A table by time, with each time's period if the term has periods."""
    term = changing_term(block)
    if term.change_times is None:
        return frame
    periods = np.searchsorted(term.change_times, frame.index)
    return frame.assign(period=np.array(term.time.names)[periods])


# The argument at=


def check_at(blocks: list[Block], at: float | None) -> None:
    """Refuse functions that need a time and have none, and a time that no function needs."""
    varying = changing(blocks)
    for block in varying:
        if not block.basis.reads_curves:
            raise UndefinedError(f"{block.basis.label} is no curve. For its effect use effect_over_time.")
    if at is None and varying:
        raise UndefinedError(
            f"The effect of {varying[0].basis.label} changes over follow-up. Give the time, as in "
            f"at={np.mean(changing_term(varying[0]).time.span):.3g}, or use effect_over_time."
        )
    if at is not None and not varying:
        raise FuncsurvError(
            f"at= is a follow-up time, and {blocks[0].basis.label} has one effect at all times. Leave it out."
        )
    if at is not None:
        warn_if_outside(varying, finite_numbers(at, "at", single=True))


def constant_block(block: Block, at: float | None = None) -> Block:
    """A curve's block as it is at one time: over the curve's own basis, and with any time `at` in its label."""
    if not block.basis.has_effect_over_time:
        return block
    inner = cast(CurveTvTerm, block.basis).inner
    label = block.label if at is None else f"{block.label} at time {finite_numbers(at, 'at')[0]:g}"
    return replace(block, basis=inner, columns=block.columns[: inner.size], label=label)


def loadings_at(block: Block, rows: Array, at: float | None) -> Array:
    """Rows over the columns of `constant_block` as rows over the block's own."""
    if not block.basis.has_effect_over_time:
        return rows
    return changing_term(block).loadings_at(rows, finite_numbers(at, "at", single=True))


def functions_at(block: Block, at: float | None) -> Array:
    """A block's basis functions on its grid, at the time `at` if they change."""
    return loadings_at(block, constant_block(block).functions, at)


def check_contrast_time(design: Design, at: float | None) -> None:
    varying = [term.label for term in design.layout.bases.values() if term.varies_in_time]
    if at is None and varying:
        raise UndefinedError(f"With {varying[0]} a contrast changes over follow-up. Give its time as at=.")
    if at is not None and not varying:
        raise FuncsurvError(
            "at= is a follow-up time, and this model's contrasts are the same at all times. Leave it out."
        )
    if at is not None:
        warn_if_outside(design.blocks, finite_numbers(at, "at", single=True))


def columns_at(design: Design, at: float, table: Table) -> Array:
    """The columns of new rows at one time."""
    times = finite_numbers(at, "at", single=True).repeat(len(table))
    return design.replay_at(table)(np.arange(len(table)), times)
