"""Partial effects: a scalar's over its range, and slices of a surface."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import suggestion
from funcsurv._typing import Array
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.formula.coding import Column
from funcsurv.formula.table import Table
from funcsurv.results.effects import Combinations
from funcsurv.terms.af import AfTerm
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.scalar_source import Numbers
from funcsurv.terms.smooth import POINTS, SmoothTerm
from funcsurv.terms.variable_lf import VariableTerm


@dataclass(frozen=True)
class Partial:
    """One function. `inside` marks the points that the data reach, and `rug` holds the fitted rows' values."""

    label: str
    rows: Combinations
    blocks: list[Block]
    inside: Array | bool = True
    rug: Array | None = None


def _numbers(given: Any, what: str, single: bool = False) -> Array:
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all() or (single and len(values) > 1):
        raise FuncsurvError(f"{what} must be {'one finite number' if single else 'finite numbers'}; got {given!r}.")
    return values


def _combinations(index: pd.Index, columns: Array, loadings: Array) -> Combinations:
    return Combinations(index, columns, loadings, np.zeros(len(index)))


def _surface(block: Block, term: AfTerm | VariableTerm, at: Any, reference: Any) -> Partial:
    (first, second), mask = term.shown.axes, term.shown.mask.reshape(term.shown.shape)
    if at is not None:
        asked, whole = _numbers(at, "at"), term.grid if isinstance(term, AfTerm) else first
        if asked.min() < 2 * whole[0] - whole[1] or asked.max() > 2 * whole[-1] - whole[-2]:
            raise FuncsurvError(f"at must lie in the range of {term.shown.titles[0]}, {whole[0]:g} to {whole[-1]:g}.")
        mask = mask[np.abs(asked[:, None] - first).argmin(axis=1)]
        first = whole[np.abs(asked[:, None] - whole).argmin(axis=1)] if isinstance(term, AfTerm) else asked
    index = pd.MultiIndex.from_product([first, second], names=term.shown.index.names)
    points, values = (index.get_level_values(level).to_numpy() for level in (0, 1))
    loadings = term.surface_at(points, values)
    if reference is not None:
        if not isinstance(term, AfTerm):
            raise FuncsurvError(f"{term.label} has a coefficient function, which takes no reference. Leave it out.")
        loadings -= term.surface_at(points, _numbers(reference, "reference", True).repeat(len(points)))
    return Partial(
        block.label, _combinations(index, block.columns, loadings * mask.reshape(-1, 1)), [block], mask.ravel()
    )


def _points(span: tuple[float, float] | None, at: Any, reference: Any) -> tuple[Array, Array]:
    """Where to tabulate, and those points followed by any reference."""
    if span is None and (at is None or reference is None):
        raise UndefinedError(
            "This saved model does not hold the variable's range. Give at= and reference=, or refit it."
        )
    points = np.linspace(span[0], span[1], POINTS) if span and at is None else _numbers(at, "at")
    return points, points if reference is None else np.append(points, _numbers(reference, "reference", True))


def _own_scale(design: Design, block: Block, term: SmoothTerm, at: Any, reference: Any) -> Partial:
    points, wanted = _points(term.span, at, reference)
    loadings, rug = term.columns(Numbers(wanted)), None
    if design.known_rows is not None:
        data = design.term_data[block.code]
        assert isinstance(data.values, Numbers)
        rug = data.values.values[data.copies][design.products[:, block.position] != 0]
    loadings = loadings if reference is None else loadings[:-1] - loadings[-1]
    return Partial(
        block.label, _combinations(pd.Index(points, name=term.name), block.columns, loadings), [block], rug=rug
    )


def _codes_of(design: Design, name: str) -> set[str]:
    """The factors and smooths that depend on this variable."""
    layout = design.layout
    needs = {code: each.expression.variables for code, each in layout.scalars.items()}
    needs |= {code: term.source.variables for code, term in layout.bases.items() if term.kind != "re"}
    codes = {code for code, variables in needs.items() if name in variables}
    for code in codes:
        if len(needs[code]) > 1 or isinstance(layout.bases.get(code), CurveTerm):
            raise UndefinedError(f"In {code}, the effect of {name} depends on other variables. Use contrast.")
    return codes


def _of_variable(design: Design, name: str, at: Any, reference: Any) -> Iterator[Partial]:
    """The sum of all its terms; and for each set of other factors that it is multiplied by, a further function."""
    layout, codes, rows = design.layout, _codes_of(design, name), design.known_rows
    points, wanted = _points(layout.ranges.get(name), at, reference)
    table, functions = Table({name: wanted}), dict[str, list[tuple[Array, Array, int]]]()

    values = {
        code: layout.scalars[code].replay({name: table[name]}, table.index) for code in codes & set(layout.scalars)
    }
    smooths = {
        code: layout.bases[code].columns(layout.bases[code].source.replay(table)) for code in codes - set(values)
    }
    for position, (column, span) in enumerate(zip(layout.columns, design.spans, strict=True)):
        if not len(span) or not (own := tuple(part for part in column.parts if part.code in codes)):
            continue
        if column.basis is not None and column.basis not in codes:
            raise UndefinedError(f"In {column.term}, the effect of {name} depends on other variables. Use contrast.")
        others, product = ":".join(part.label for part in column.parts if part.code not in codes), np.empty(len(wanted))
        replace(column, parts=own).multiply(values, product)
        loadings = product[:, None] * (1 if column.basis is None else smooths[column.basis])
        if np.isnan(loadings).any():
            raise FuncsurvError(
                f"{column.term} has no value where {name} is {wanted[np.isnan(loadings[:, 0])][0]:g}. Leave that out."
            )
        if reference is not None:
            loadings = loadings[:-1] - loadings[-1]
        elif column.basis is None:
            loadings -= _mean_of(design, name, replace(column, parts=own), None if others else position)
        functions.setdefault(others, []).append((span, loadings, position))
    for others, pieces in functions.items():
        spans, parts, positions = zip(*pieces, strict=True)
        rug = None if rows is None or name not in rows.variables else rows.variables[name]
        if rug is not None and others:
            rug = rug[design.products[:, list(positions)].any(axis=1)]
        combinations = _combinations(pd.Index(points, name=name), np.concatenate(spans), np.hstack(parts))
        blocks = [block for block in design.blocks if block.position in positions]
        yield Partial(name + f":{others}" * bool(others), combinations, blocks, rug=rug)


def _mean_of(design: Design, name: str, own: Column, position: int | None) -> float:
    """Over the rows, of the part of a column that depends on the variable. `position` is None in an interaction."""
    layout, rows = design.layout, design.known_rows
    if position is not None and layout.means is not None and not np.isnan(layout.means[position]):
        return float(layout.means[position])
    if rows is None or name not in rows.variables:
        raise UndefinedError(f"Without the fitted rows, {own.term} cannot be centred. Give reference=.")
    values, product = pd.Series(rows.variables[name]), np.empty(len(rows.products))
    own.multiply(
        {part.code: layout.scalars[part.code].replay({name: values}, values.index) for part in own.parts}, product
    )
    return float(product.mean())


def partial_names(design: Design) -> list[str]:
    """What has a partial effect that is more than a line."""
    scalars = [each for each in design.layout.scalars.values() if each.levels is None and each.width > 1]
    names = [each.expression.variables[0] for each in scalars if len(each.expression.variables) == 1]
    names += [each.basis.name for each in design.blocks if isinstance(each.basis, SmoothTerm | AfTerm | VariableTerm)]
    return list(dict.fromkeys(names))


def partials(design: Design, name: str | None, at: Any, reference: Any) -> list[Partial]:
    known, layout = partial_names(design), design.layout
    if name is None and len(known) != 1:
        raise FuncsurvError(f"Name the variable. {suggestion('', known or layout.ranges)}")
    name = known[0] if name is None else name
    if name in layout.scalars and len(variables := layout.scalars[name].expression.variables) == 1:
        name = variables[0]
    numeric = {each for factor in layout.factors if factor.levels is None for each in factor.expression.variables}
    if name in numeric and _codes_of(design, name):
        return list(_of_variable(design, name, at, reference))
    if any(name in (each.label, each.basis.name) for each in design.random_blocks):
        raise FuncsurvError(f"{name} has random effects. Use group_effects.")
    found = []
    for block in design.named(name):
        if isinstance(block.basis, SmoothTerm):
            found.append(_own_scale(design, block, block.basis, at, reference))
        elif isinstance(block.basis, AfTerm | VariableTerm):
            found.append(_surface(block, block.basis, at, reference))
    if not found:
        advice = (
            "For a linear curve term use coef_function."
            if design.named(name)
            else suggestion(str(name), [*known, *numeric])
        )
        raise FuncsurvError(f"The model has no partial effect of {name!r}. {advice}")
    return found
