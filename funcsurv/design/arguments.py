"""Read the arguments of a model that have a value for each row, such as strata or subset."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from funcsurv._typing import Array, Namespace
from funcsurv.curves.parsing.names import stem_of
from funcsurv.design.conditions import evaluate_condition
from funcsurv.exceptions import DataError
from funcsurv.formula.factors import level_codes, new_level_error
from funcsurv.formula.spelling import words_of
from funcsurv.formula.table import Table, by_position, is_missing
from funcsurv.terms.calls import TERMS


def codes_among(levels: list[Hashable], values: pd.Series, what: str | None) -> Array:
    """Codes of new rows, -1 if missing. A new level is an error naming `what`, or -1 without it."""
    codes = level_codes(values, levels)
    if what:
        new = np.flatnonzero((codes < 0) & values.notna().to_numpy())
        if len(new):
            raise new_level_error(what, values.iloc[new[0]], levels)
    return codes


def column_names(table: Table, given: object) -> str | list[str] | None:
    """The columns that `given` names, or the one that it is; None for other values."""
    if isinstance(given, str):
        return given
    if isinstance(given, pd.Series) and isinstance(given.name, str) and isinstance(table.data, pd.DataFrame):
        return given.name if given.equals(table.data.get(given.name)) else None
    if not isinstance(given, list | tuple) or not given or not all(isinstance(name, str) for name in given):
        return None
    if len(given) == len(table) and not all(name in table for name in given):
        return None  # a label for each row
    return list(given)


def read_argument(table: Table, keyword: str, given: object) -> pd.Series:
    """An argument that names a variable: a column name, a list of them, or an array. Several columns give tuples."""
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
    combinations = pd.Series(pd.MultiIndex.from_frame(frame).to_numpy(), index=table.index)
    return combinations.mask(is_missing(frame))


def subset_mask(table: Table, subset: object, namespace: Namespace) -> tuple[Array, Array]:
    """Marks the rows in the subset, and those for which that is unknown."""
    if isinstance(subset, str) and subset not in table and not subset.isidentifier():
        subset = evaluate_condition(subset, table, namespace).array
    values = read_argument(table, "subset", subset)
    if not values.dropna().isin([0, 1]).all():
        raise DataError("subset must be True or False in each row, as in subset=data.age >= 65.")
    missing = is_missing(values)
    inside = values.astype(object).where(~missing, False).to_numpy(dtype=bool)
    return inside, missing


def dot_columns(table: Table, formula: str, arguments: Sequence[object]) -> list[Hashable]:
    """What a formula's dot stands for: the columns in neither the response, an argument, nor a term with a basis."""
    used = words_of(formula.partition("~")[0])
    for given in arguments:
        names = column_names(table, given)
        if isinstance(names, str):
            used |= {names, *words_of(names)}
        elif names:
            used.update(names)
    term_names = "|".join(map(str, TERMS))
    in_bases: set[str] = set()
    for first_argument in re.findall(rf"\b(?:{term_names})\s*\(([^,)]*)", formula):
        in_bases |= words_of(first_argument)
    used |= in_bases
    return [name for name in table.data if name not in used and stem_of(str(name)) not in in_bases]
