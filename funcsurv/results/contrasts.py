"""The difference between two sets of new rows, and whether the model makes it one number."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from funcsurv._messages import listed, rows_named
from funcsurv._notes import Note, warned
from funcsurv._typing import Array, Data, Variable
from funcsurv.exceptions import AliasedColumnWarning, DataError, FormulaError, FuncsurvError, UndefinedError
from funcsurv.fitting.problem import Fit, P, Problem
from funcsurv.formula.table import Table, is_missing
from funcsurv.results.effects import Combinations


def _paired_index(first: Table, second: Table) -> pd.Index:
    if not (len(first) and len(second)) or (len(first) != len(second) and 1 not in (len(first), len(second))):
        raise DataError(
            f"a has {len(first):,} rows and b has {len(second):,}. Give as many of each, or one row against many."
        )
    return first.index if len(first) >= len(second) else second.index


def _as_objects(column: pd.Series) -> Array:
    values = np.array(column.astype(object)).reshape(len(column), -1)
    values[pd.isna(values)] = None  # pd.NA cannot be compared
    return values


def _differ_in(names: list[str], first: Table, second: Table) -> Array:
    """Mark the pairs that differ in any of these variables. One that a side lacks is taken to be held equal."""
    differ = np.zeros(max(len(first), len(second)), dtype=bool)
    for name in names:
        if name in first and name in second:
            is_known = ~(is_missing(first[name]) | is_missing(second[name]))
            differ |= is_known & (_as_objects(first[name]) != _as_objects(second[name])).any(axis=1)
    return differ


def _check_one_baseline(problem: Problem, first: Table, second: Table, index: pd.Index) -> None:
    strata = problem.call.arguments.get("strata")
    if strata is not None:
        differ = _differ_in([strata] if isinstance(strata, str) else strata, first, second)
        if differ.any():
            raise UndefinedError(
                f"a and b lie in different strata in {rows_named(index[differ])}, so their hazards have no constant "
                "ratio. Give both the same stratum, or compare them with predict_survival."
            )
    additive = problem.designs.get("additive")
    if additive is not None:
        try:
            a, b = additive.replay(first), additive.replay(second)
            differ = (np.abs(a - b) > 1e-10 * (np.abs(a) + np.abs(b))).any(axis=1)
        except FormulaError:  # as in predict, the rows need not bring the additive variables
            differ = _differ_in(list(additive.layout.variables), first, second)
        if differ.any():
            raise UndefinedError(
                f"a and b differ in additive terms in {rows_named(index[differ])}, so their hazards have no constant "
                "ratio. Give both the same additive covariates, or compare them with predict_survival."
            )


def differences(
    problem: Problem, a: Data, b: Data, offset: tuple[Variable, Variable] | None, columns_of: Callable[[Table], Array]
) -> Combinations:
    """The columns and the offset of `a` less those of `b`; NaN for a pair that lacks a value."""
    if offset is not None and not (isinstance(offset, tuple | list) and len(offset) == 2):
        raise FuncsurvError("offset must be a pair: the offsets of a, and those of b.")
    first = problem.design.layout.table(a)
    second = problem.design.layout.table(b)
    index = _paired_index(first, second)
    _check_one_baseline(problem, first, second, index)
    of_a, of_b = columns_of(first), columns_of(second)
    # One curve's columns can differ by round-off between batches of different sizes.
    loadings = np.where(np.abs(of_a - of_b) <= 1e-12 * (np.abs(of_a) + np.abs(of_b)), 0, of_a - of_b)
    offset_a, offset_b = offset or (None, None)
    known = np.zeros(len(index)) + problem.call.new_offset(offset_a, first) - problem.call.new_offset(offset_b, second)
    return Combinations(index, np.arange(loadings.shape[1]), loadings, known)


def with_groups(fit: Fit[P], rows: Combinations, a: Data, b: Data) -> Combinations:
    """Add the difference in the effects of re terms. Two new groups count as one, as do any that a side leaves out."""
    design = fit.problem.designs["main"]
    if not design.random_blocks:
        return rows
    table_a = design.layout.table(a)
    table_b = design.layout.table(b)
    variables = [set(block.basis.source.variables) for block in design.random_blocks]
    left_out = {name for name in set().union(*variables) if name not in table_a or name not in table_b}
    is_held = [bool(names & left_out) for names in variables]
    n_pairs = max(len(table_a), len(table_b))
    pairs = np.arange(n_pairs).repeat(len(rows.index) // n_pairs)  # an event-specific fit has a row for each event
    sides = []
    for table in (table_a, table_b):
        groups = design.groups_in(table)
        groups = replace(groups, codes=np.where(is_held, -1, groups.codes))
        sides.append(groups.take(pairs % len(table)))
    first, second = sides
    sds = fit.random_sds
    new_variance = np.sum((first.new_loadings(sds) - second.new_loadings(sds)) ** 2, axis=1)
    if fit.groups is None:
        return replace(rows, error=np.sqrt(np.nan_to_num(new_variance)))
    variance, slopes = fit.groups.uncertainty(first.matrix(sds) - second.matrix(sds))
    follows = np.zeros(rows.loadings.shape)
    follows[:, fit.estimate.active] = slopes
    known = rows.known + fit.groups.contribution(first) - fit.groups.contribution(second) + follows @ fit.coef
    error = np.sqrt(np.nan_to_num(new_variance + variance))
    return replace(rows, loadings=rows.loadings - follows, known=known, error=error)


def aliasing_notes(fit: Fit[P], rows: Combinations) -> list[Note]:
    """Warn if the rows lean on a coefficient that was not estimated."""
    lost = (np.abs(rows.loadings) > 0).any(axis=0) & ~fit.estimate.active[rows.columns]
    if not lost.any():
        return []
    text = (
        f"This involves {listed(np.array(fit.design.names)[rows.columns[lost]])}, left out as aliased and counted as "
        "zero. It is valid only for a change that the fitted data could show. Remove the aliased term."
    )
    return [warned("involves-aliased", text, AliasedColumnWarning)]
