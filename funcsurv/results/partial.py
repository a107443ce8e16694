"""Partial effects: a scalar's over its range, and slices of a surface."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import suggestion
from funcsurv._typing import Array
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.formula.coding import Column
from funcsurv.formula.table import Table
from funcsurv.results.effects import Combinations
from funcsurv.terms.scalar import effect_points


@dataclass(frozen=True)
class Partial:
    """One function. `inside` marks the points that the data reach, and `rug` holds the fitted rows' values."""

    label: str
    rows: Combinations
    blocks: list[Block]
    inside: Array | bool = True
    rug: Array | None = None


def _combinations(index: pd.Index, columns: Array, loadings: Array) -> Combinations:
    return Combinations(index, columns, loadings, np.zeros(len(index)))


def _of_block(design: Design, block: Block, at: ArrayLike | None, reference: float | None) -> Partial:
    """One block's function, on the scale of the term's own argument."""
    basis = block.basis.partial_basis(at, reference)
    rug = None
    if design.known_rows is not None:
        rug = block.basis.rug(design.term_data[block.code])
    if rug is not None:
        rug = rug[design.products[:, block.position] != 0]
    rows = _combinations(basis.points, block.columns, basis.functions)
    return Partial(block.label, rows, [block], basis.inside, rug)


def _codes_of(design: Design, name: str) -> set[str]:
    """The factors and smooths that depend on this variable."""
    layout = design.layout
    needs = {code: term.source.variables for code, term in layout.bases.items() if not term.has_random_effects}
    needs |= {code: factor.expression.variables for code, factor in layout.scalars.items()}
    codes = {code for code, variables in needs.items() if name in variables}
    for code in codes:
        if code in layout.bases and layout.bases[code].has_effect_over_time:
            raise UndefinedError(f"In {code}, the effect of {name} changes over follow-up. Use effect_over_time.")
        is_curve = code in layout.bases and layout.bases[code].reads_curves
        if len(needs[code]) > 1 or is_curve:
            raise UndefinedError(f"In {code}, the effect of {name} depends on other variables. Use contrast.")
    return codes


def _loadings_of(design: Design, name: str, points: Array, has_reference: bool) -> dict[str, dict[int, Array]]:
    """The variable's part of each column of the layout, by the other factors that multiply it and then by position.

    With `has_reference`, the last of the points is the reference.
    """
    layout = design.layout
    codes = _codes_of(design, name)
    table = Table({name: points})
    values = {}
    for code in codes:
        if code in layout.scalars:
            values[code] = layout.scalars[code].replay({name: table[name]}, table.index)
        else:
            term = layout.bases[code]
            values[code] = term.columns(term.source.replay(table))
    scalar_values = {code: values[code] for code in codes if code in layout.scalars}

    functions: dict[str, dict[int, Array]] = {}
    for position, (column, span) in enumerate(zip(layout.columns, design.spans, strict=True)):
        dependent = replace(column, parts=tuple(part for part in column.parts if part.code in codes))
        if not len(span) or not dependent.parts:
            continue
        if column.basis is not None and column.basis not in codes:
            raise UndefinedError(f"In {column.term}, the effect of {name} depends on other variables. Use contrast.")
        others = ":".join(part.label for part in column.parts if part.code not in codes)
        product = np.empty(len(points))
        dependent.multiply(scalar_values, product)
        loadings = product[:, None] * (1 if column.basis is None else values[column.basis])
        if np.isnan(loadings).any():
            undefined = points[np.isnan(loadings[:, 0])][0]
            raise FuncsurvError(f"{column.term} has no value where {name} is {undefined:g}. Leave that out.")
        if has_reference:
            loadings = loadings[:-1] - loadings[-1]
        elif column.basis is None:
            loadings -= _mean_of(design, name, dependent, None if others else position)
        functions.setdefault(others, {})[position] = loadings
    return functions


def _of_variable(design: Design, name: str, at: ArrayLike | None, reference: float | None) -> Iterator[Partial]:
    """The sum of a variable's terms; and for each set of other factors that multiplies it, a further function."""
    points, evaluated = effect_points(design.layout.ranges.get(name), at, reference)
    for others, loadings in _loadings_of(design, name, evaluated, reference is not None).items():
        positions = list(loadings)
        rug = None if design.known_rows is None else design.known_rows.variables.get(name)
        if rug is not None and others:
            rug = rug[design.products[:, positions].any(axis=1)]
        columns = np.concatenate([design.spans[position] for position in positions])
        rows = _combinations(pd.Index(points, name=name), columns, np.hstack(list(loadings.values())))
        blocks = [block for block in design.blocks if block.position in positions]
        yield Partial(f"{name}:{others}" if others else name, rows, blocks, rug=rug)


def _mean_of(design: Design, name: str, column: Column, position: int | None) -> float:
    """The mean over the rows of a column's part that depends on the variable. `position` is None in an interaction."""
    layout = design.layout
    rows = design.known_rows
    if position is not None and layout.means is not None and not np.isnan(layout.means[position]):
        return float(layout.means[position])
    if rows is None or name not in rows.variables:
        raise UndefinedError(f"Without the fitted rows, {column.term} cannot be centred. Give reference=.")
    variable = pd.Series(rows.variables[name])
    values = {part.code: layout.scalars[part.code].replay({name: variable}, variable.index) for part in column.parts}
    product = np.empty(len(rows.products))
    column.multiply(values, product)
    return float(product.mean())


def partial_names(design: Design) -> list[str]:
    """The variables and curves whose partial effect is more than a line."""
    names = []
    for factor in design.layout.scalars.values():
        if factor.levels is None and factor.width > 1 and len(factor.expression.variables) == 1:
            names.append(factor.expression.variables[0])
    names += [block.basis.name for block in design.blocks if block.basis.has_partial_effect]
    return list(dict.fromkeys(names))


def partials(design: Design, name: str | None, at: ArrayLike | None, reference: float | None) -> list[Partial]:
    """The functions that `partial_effect` tabulates for its arguments."""
    layout = design.layout
    known = partial_names(design)
    if name is None and len(known) != 1:
        raise FuncsurvError(f"Name the variable. {suggestion('', known or layout.ranges)}")
    name = known[0] if name is None else name
    if name in layout.scalars and len(layout.scalars[name].expression.variables) == 1:
        name = layout.scalars[name].expression.variables[0]
    numeric: set[str] = set()
    for factor in layout.factors:
        if factor.levels is None:
            numeric.update(factor.expression.variables)
    if name in numeric and _codes_of(design, name):
        return list(_of_variable(design, name, at, reference))
    if any(name in (block.label, block.basis.name) for block in design.random_blocks):
        raise FuncsurvError(f"{name} has random effects. Use group_effects.")
    blocks = design.named(name)
    found = [_of_block(design, block, at, reference) for block in blocks if block.basis.has_partial_effect]
    if not found:
        advice = "For a linear curve term use coef_function." if blocks else suggestion(str(name), [*known, *numeric])
        raise FuncsurvError(f"The model has no partial effect of {name!r}. {advice}")
    return found
