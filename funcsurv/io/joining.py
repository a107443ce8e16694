"""Join a file of curves, wide or long, to the subjects' table."""

import re

import pandas as pd

from funcsurv._messages import counted, listed, suggestion, warn
from funcsurv.curves.column import Curves
from funcsurv.exceptions import DataError, FuncsurvWarning

_GRID_NAMES = {
    "s",
    "t",
    "grid",
    "time",
    "point",
    "position",
    "argvals",
    "index",
    "second",
    "minute",
    "hour",
    "day",
    "week",
    "month",
    "year",
}


def _column(frame: pd.DataFrame, name: str, what: str) -> str:
    matches = [name] if name in frame else [each for each in frame if str(each).lower() == name.lower()]
    if len(matches) != 1:
        raise DataError(f"{what} has no column {name!r}. {suggestion(name, frame.columns)}")
    return matches[0]


def _keys(frame: pd.DataFrame, ids: list[str], what: str) -> pd.Index:
    """Ids as text, so that 7, 7.0 and "7" in two files are one id."""
    parts = [frame[name].astype(object) for name in ids]
    if any(part.isna().any() for part in parts):
        raise DataError(f"{what} has rows without {listed(ids)}. Fill them in, or remove those rows.")
    texts = [part.map(lambda cell: re.sub(r"^0*(\d+)(\.0)?$", r"\1", str(cell).strip())) for part in parts]
    return pd.Index(texts[0].str.cat(texts[1:], sep=", ") if texts[1:] else texts[0], name=", ".join(ids))


def _is_words(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and bool(pd.to_numeric(column.astype(object), errors="coerce").isna().all())


def _curves_by_id(
    table: pd.DataFrame, keys: pd.Index, name: str | None, stem: str, grid: str | None, what: str
) -> pd.DataFrame:
    numbered = [each for each in table if re.search(r"\d$", str(each)) or isinstance(table[each].array, Curves)]
    if grid is None and (len(numbered) > 2 or keys.is_unique):
        if not keys.is_unique:
            raise DataError(
                f"{what} has several rows for id {keys[keys.duplicated()][0]}. Keep one, or join on more columns."
            )
        is_point = pd.to_numeric(pd.Series(table.columns), errors="coerce").notna()
        return table.set_axis(
            [f"{name or stem}_{each}" if point else each for each, point in zip(table, is_point, strict=True)], axis=1
        ).set_axis(keys)
    candidates = [each for each in table if {str(each).lower(), str(each).lower().removesuffix("s")} & _GRID_NAMES]
    if grid is None and len(candidates) != 1:
        raise DataError(
            f"{what} is long, with several rows an id. Name its grid column, one of: {listed(table.columns)}."
        )
    grid = candidates[0] if grid is None else _column(table, grid, what)
    values = [each for each in table if each != grid]
    notes = [each for each in values if table[each].isna().all() or _is_words(table[each])]
    values = [each for each in values if each not in notes]
    if notes and not values:
        raise DataError(f"{what} has no numbers in {listed(map(repr, notes))}. It needs a column of values.")
    if notes:
        warn(f"{what} has no numbers in {listed(map(repr, notes))}, left out.", FuncsurvWarning)
    if not values or (name is not None and len(values) > 1):
        raise DataError(
            f"{what} needs an id, a grid column and a column of values for each curve; it has {listed(table.columns)}."
        )
    long = table.assign(**{str(keys.name): keys})
    try:
        return pd.DataFrame({name or each: Curves.from_long(long, str(keys.name), grid, each) for each in values})
    except DataError as error:
        raise DataError(f"In {what}: {error}") from None


def join_curves(
    subjects: pd.DataFrame,
    table: pd.DataFrame,
    ids: list[str],
    name: str | None,
    stem: str,
    grid: str | None,
    what: str,
) -> pd.DataFrame:
    """Every subject keeps its row; ids without a match, on either side, are warned of."""
    own, theirs = [_column(subjects, each, "The data") for each in ids], [_column(table, each, what) for each in ids]
    keys = _keys(subjects, own, "The data")
    curves = _curves_by_id(table.drop(columns=theirs), _keys(table, theirs, what), name, stem, grid, what)
    if shared := [each for each in curves if each in subjects]:
        raise DataError(f"Both files have a column {shared[0]!r}. Rename one, or add it to the id columns.")
    lacking, spare = keys.difference(curves.index), curves.index.difference(keys)
    if len(lacking) == keys.nunique():
        raise DataError(
            f"No id matches: the data have {listed(keys, 3)}, and {what} has {listed(curves.index, 3)}. Check them."
        )
    if len(lacking):
        warn(f"{what} has no curve for {counted(len(lacking), 'id')}: {listed(lacking)}.", FuncsurvWarning)
    if len(spare):
        warn(f"{what} has {counted(len(spare), 'id')} that the data lack, left out: {listed(spare)}.", FuncsurvWarning)
    return pd.concat([subjects, curves.reindex(keys).set_axis(subjects.index)], axis=1)
