"""The difference between two sets of new rows, and whether the model makes it one number."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed, rows_named, warn
from funcsurv._typing import Array
from funcsurv.exceptions import AliasedColumnWarning, DataError, FormulaError, FuncsurvError, UndefinedError
from funcsurv.fitting.problem import Fit, Problem
from funcsurv.formula.table import Table, is_missing
from funcsurv.results.effects import Combinations


def _paired_index(first: Table, second: Table) -> pd.Index:
    if not (len(first) and len(second)) or (len(first) != len(second) and 1 not in (len(first), len(second))):
        raise DataError(
            f"a has {len(first):,} rows and b has {len(second):,}. Give as many of each, or one row against many."
        )
    return first.index if len(first) >= len(second) else second.index


def _differ_in(names: list[str], first: Table, second: Table) -> Array:
    """Mark the pairs that differ in any of these variables. One that a side lacks is taken to be held equal."""
    differ = np.zeros(max(len(first), len(second)), dtype=bool)
    for name in names:
        if name in first and name in second:
            a, b = (np.array(each[name].astype(object)).reshape(len(each), -1) for each in (first, second))
            a[pd.isna(a)] = b[pd.isna(b)] = None  # pd.NA cannot be compared
            differ |= (a != b).any(axis=1) & ~(is_missing(first[name]) | is_missing(second[name]))
    return differ


def _check_one_baseline(problem: Problem, first: Table, second: Table, index: pd.Index) -> None:
    strata = problem.call.arguments.get("strata")
    if (
        strata is not None
        and (differ := _differ_in([strata] if isinstance(strata, str) else strata, first, second)).any()
    ):
        raise UndefinedError(
            f"a and b lie in different strata in {rows_named(index[differ])}, so their hazards have no constant ratio. "
            "Give both the same stratum, or compare them with predict_survival."
        )
    if (additive := problem.designs.get("additive")) is not None:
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


def differences(problem: Problem, a: Any, b: Any, offset: Any, columns_of: Callable[[Table], Array]) -> Combinations:
    """The columns and the offset of `a` less those of `b`; NaN for a pair that lacks a value."""
    if offset is not None and not (isinstance(offset, tuple | list) and len(offset) == 2):
        raise FuncsurvError("offset must be a pair: the offsets of a, and those of b.")
    first, second = (problem.design.layout.table(each) for each in (a, b))
    index = _paired_index(first, second)
    _check_one_baseline(problem, first, second, index)
    of_a, of_b = columns_of(first), columns_of(second)
    # One curve's columns can differ by round-off between batches of different sizes.
    loadings = np.where(np.abs(of_a - of_b) <= 1e-12 * (np.abs(of_a) + np.abs(of_b)), 0, of_a - of_b)
    own, other = (problem.call.new_offset(*each) for each in zip(offset or (None, None), (first, second), strict=True))
    return Combinations(index, np.arange(loadings.shape[1]), loadings, np.zeros(len(index)) + own - other)


def with_groups(fit: Fit[Any], rows: Combinations, a: Any, b: Any) -> Combinations:
    """Add the difference in the effects of re terms. Two new groups count as one, as do any that a side leaves out."""
    design, sds = fit.problem.designs["main"], fit.random_sds
    if not design.random_blocks:
        return rows
    tables = [design.layout.table(each) for each in (a, b)]
    unnamed = {
        name
        for block in design.random_blocks
        for name in block.basis.source.variables
        if not all(name in each for each in tables)
    }
    is_held = [bool(unnamed.intersection(block.basis.source.variables)) for block in design.random_blocks]
    sides = [replace(own := design.groups_in(table), codes=np.where(is_held, -1, own.codes)) for table in tables]
    pairs = np.arange(count := max(len(each.codes) for each in sides)).repeat(len(rows.index) // count)
    first, second = (each.take(pairs % len(each.codes)) for each in sides)
    variance = np.sum((first.new_loadings(sds) - second.new_loadings(sds)) ** 2, axis=1)
    if fit.groups is None:
        return replace(rows, error=np.sqrt(np.nan_to_num(variance)))
    own, slopes = fit.groups.uncertainty(first.matrix(sds) - second.matrix(sds))
    follows = np.zeros(rows.loadings.shape)
    follows[:, fit.estimate.active] = slopes
    known = rows.known + fit.groups.contribution(first) - fit.groups.contribution(second) + follows @ fit.coef
    return replace(rows, loadings=rows.loadings - follows, known=known, error=np.sqrt(np.nan_to_num(variance + own)))


def aliasing_notes(fit: Fit[Any], rows: Combinations) -> list[str]:
    """Warn if the rows lean on a coefficient that was not estimated."""
    lost = (np.abs(rows.loadings) > 0).any(axis=0) & ~fit.estimate.active[rows.columns]
    if not lost.any():
        return []
    note = (
        f"This involves {listed(np.array(fit.design.names)[rows.columns[lost]])}, left out as aliased and counted as "
        "zero. It is valid only for a change that the fitted data could show. Remove the aliased term."
    )
    warn(note, AliasedColumnWarning)
    return [note]
