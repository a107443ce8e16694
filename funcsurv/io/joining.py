"""Join a file of curves, wide or long, to the subjects' table."""

import re

import numpy as np
import pandas as pd

from funcsurv._messages import counted, listed, suggestion, warn
from funcsurv._typing import Array
from funcsurv.curves.column.array import Curves
from funcsurv.curves.parsing.names import bare_names, is_point, stem_of
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io.columns import factorized
from funcsurv.io.day_rows import unrolled
from funcsurv.io.days import DayOptions
from funcsurv.io.keyed import spread_keys
from funcsurv.io.long import grid_columns, long_curves
from funcsurv.io.points import AxisNames
from funcsurv.io.redcap import without_bookkeeping
from funcsurv.io.row_names import row_name_columns
from funcsurv.io.visits import LongOptions, since_entry


def _column(frame: pd.DataFrame, name: str, what: str) -> str:
    matches = [name] if name in frame else [header for header in frame if str(header).lower() == name.lower()]
    if len(matches) != 1:
        raise DataError(f"{what} has no column {name!r}. {suggestion(name, frame.columns)}")
    return matches[0]


def _with_row_names(frame: pd.DataFrame, ids: list[str]) -> pd.DataFrame:
    """The index serves as the id if it has that name, or is of words. Row numbers would match by accident."""
    if len(ids) > 1 or any(str(header).lower() == ids[0].lower() for header in frame):
        return frame
    is_words = frame.index.inferred_type == "string" and not all(map(str.isdigit, frame.index))
    is_id = is_words or str(frame.index.name).lower() == ids[0].lower()
    return frame.assign(**{ids[0]: frame.index}) if is_id else frame


def _distinct(frame: pd.DataFrame, name: str, what: str) -> tuple[Array, list[str]]:
    codes, values = factorized(frame[name])
    if (codes < 0).any():
        raise DataError(f"{what} has rows without {name}. Fill them in, or remove those rows.")
    return codes, [str(value).strip() for value in values]


def _comparable(sides: list[list[str]]) -> list[list[str]]:
    """7, 7.0 and "007" in two files are one id, unless a file tells them apart."""
    plain = []
    for side in sides:
        plain.append([re.sub(r"^0*(\d+)(\.0)?$", r"\1", text) for text in side])
        if len(set(plain[-1])) < len(set(side)):
            return sides
    return plain


def _keys(columns: list[tuple[Array, list[str]]]) -> pd.Categorical:
    """Each row's ids as one text, which is made only once for each subject."""
    codes, texts = columns[0][0], np.array(columns[0][1], dtype=object)
    for more, words in columns[1:]:
        codes, pairs = pd.factorize(codes * len(words) + more)
        texts = texts[pairs // len(words)] + ", " + np.array(words, dtype=object)[pairs % len(words)]
    merged, distinct = pd.factorize(texts)
    levels = pd.Categorical.from_codes(merged, distinct)
    return pd.Categorical.from_codes(levels.codes.take(codes), dtype=levels.dtype)


def _measurements(
    table: pd.DataFrame, ids: list[str], keys: pd.Categorical, grid: str | None, key: str | None, what: str
) -> tuple[pd.DataFrame, str | None]:
    """The table without the columns that only label its rows, and the grid column as the table spells it."""
    others = without_bookkeeping(table.drop(columns=ids))
    grid = None if grid is None else _column(others, grid, what)
    if grid is not None or len(keys) > len(keys.categories):
        unnamed = row_name_columns(table, [*ids, grid, key], what)
        others = others.drop(columns=unnamed) if unnamed else others
    return others, grid


def _wide_curves(table: pd.DataFrame, name: str | None, stem: str) -> tuple[pd.DataFrame, AxisNames]:
    """Headers that are only points take the curve's name. Times and units make one column of curves."""
    if name is not None and table.shape[1] == 1 and isinstance(table.iloc[:, 0].array, Curves):
        return table.set_axis([name], axis=1), {}
    is_number = pd.to_numeric(pd.Series(table.columns), errors="coerce").notna()
    points = [header for header, number in zip(table, is_number, strict=True) if number or is_point(header)]
    # Such as "Day 1", "Day 2", ..., when the user has called the curve something else.
    is_renamed = (
        name is not None and not points and not any(str(header).lower().startswith(name.lower()) for header in table)
    )
    labels = list(table) if is_renamed else points
    curve = name or stem
    found = None if len(labels) == is_number.sum() else bare_names(labels)
    if found is None or found.is_image:
        return table.rename(columns={header: f"{curve}_{header}" for header in points}), {}
    curves = Curves(table[labels], np.arange(1.0, len(labels) + 1))
    return table.drop(columns=points).assign(**{curve: curves}), {curve: [labels]}


def _curves_by_id(
    table: pd.DataFrame,
    keys: pd.Categorical,
    id: str,
    name: str | None,
    stem: str,
    grid: str | None,
    options: DayOptions,
    what: str,
) -> tuple[pd.DataFrame, AxisNames]:
    rows_each = len(keys) / max(len(keys.categories), 1)
    points = [header for header in table if stem_of(header) or is_point(header)]
    has_curves = any(isinstance(table[header].array, Curves) for header in table)
    # Three axes by the hour are long; many points on each of a few days are wide.
    is_wide = has_curves or (len(points) > 2 and not (grid_columns(table) and rows_each > len(points)))
    if grid is None and rows_each <= 1:
        wide, names = _wide_curves(table, name, stem)
        return wide.set_axis(pd.Index(np.asarray(keys))), names
    if grid is None and is_wide:
        raise DataError(
            f"{what} has several rows for id {keys[pd.Index(keys).duplicated()][0]}. If each row is a curve, keep one "
            "or join on more columns (id=, --id); if each is a point, name the grid column (grid=, --grid)."
        )
    return long_curves(table, keys, id, name, grid, options, what), {}


def join_curves(
    subjects: pd.DataFrame,
    table: pd.DataFrame,
    ids: list[str],
    name: str | None,
    stem: str,
    grid: str | None,
    options: DayOptions,
    what: str,
    long: LongOptions | None = None,
) -> tuple[pd.DataFrame, AxisNames, bool]:
    """Join a table of curves to the subjects. Each subject keeps its row, and ids without a match are warned of.

    Returns the joined frame, the names along any new curve's axis, and whether the table was a device's.
    """
    labelled, table = _with_row_names(subjects, ids), _with_row_names(table, ids)
    subject_ids = [_column(labelled, id, "The data") for id in ids]
    table_ids = [_column(table, id, what) for id in ids]
    left, right = [], []
    for subject_id, table_id in zip(subject_ids, table_ids, strict=True):
        subject_codes, subject_texts = _distinct(labelled, subject_id, "The data")
        table_codes, table_texts = _distinct(table, table_id, what)
        subject_texts, table_texts = _comparable([subject_texts, table_texts])
        left.append((subject_codes, subject_texts))
        right.append((table_codes, table_texts))
    keys = pd.Index(np.asarray(_keys(left)))
    long = long or LongOptions()
    row_keys = _keys(right)
    table, grid = _measurements(table, table_ids, row_keys, grid, long.key, what)
    if grid is None and not long.key and (len(row_keys) > len(row_keys.categories) or options.given):
        table, row_keys, grid = unrolled(table, row_keys, stem, options, what) or (table, row_keys, grid)
    table, row_keys = spread_keys(table, row_keys, grid, long.key, what)
    table, grid = since_entry(table, row_keys, subjects, keys, grid, long, options, what)
    curves, names = _curves_by_id(table, row_keys, ", ".join(table_ids), name, stem, grid, options, what)
    is_timed = curves.attrs.pop("is_timed", False)
    shared = [header for header in curves if header in subjects]
    if shared:
        raise DataError(f"Both files have a column {shared[0]!r}. Rename one, or add it to the id columns.")
    lacking, spare = keys.difference(curves.index), curves.index.difference(keys)
    if len(lacking) == keys.nunique():
        raise DataError(
            f"No id matches: the data have {listed(keys, 3)}, and {what} has {listed(curves.index, 3)}. Check them."
        )
    if len(lacking):
        warn(f"{what} has no curve for {counted(len(lacking), 'id')}: {listed(lacking)}.", DataWarning)
    if len(spare):
        warn(f"{what} has {counted(len(spare), 'id')} that the data lack, left out: {listed(spare)}.", DataWarning)
    return pd.concat([subjects, curves.reindex(keys).set_axis(subjects.index)], axis=1), names, is_timed


def subject_labels(subjects: pd.DataFrame, id: str) -> list[str]:
    """The subjects' distinct ids, as text."""
    labelled = _with_row_names(subjects, [id])
    _, texts = _distinct(labelled, _column(labelled, id, "The data"), "The data")
    return [text.removesuffix(".0") for text in texts]


def curves_of_file(
    table: pd.DataFrame,
    ids: list[str],
    name: str | None,
    stem: str,
    grid: str | None,
    options: DayOptions,
    what: str,
    key: str | None,
) -> tuple[list[tuple[str, ...]], pd.DataFrame, AxisNames]:
    """A table's ids as text and its curves, each with a row for each subject, and the names along their axes."""
    table_ids = [_column(table, id, what) for id in ids]
    columns = [_distinct(table, table_id, what) for table_id in table_ids]
    keys = _keys(columns)
    table, grid = _measurements(table, table_ids, keys, grid, key, what)
    table, row_keys = spread_keys(table, keys, grid, key, what)
    curves, names = _curves_by_id(table, row_keys, ", ".join(table_ids), name, stem, grid, options, what)
    _, first_rows = np.unique(keys.codes, return_index=True)
    rows = first_rows[keys.categories.get_indexer(curves.index)]
    labels = [np.array(texts, dtype=object)[codes[rows]] for codes, texts in columns]
    return list(zip(*labels, strict=True)), curves, names
