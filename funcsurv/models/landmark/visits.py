"""Histories that come as a table with a row for each visit."""

import numpy as np
import pandas as pd

from funcsurv._messages import listed
from funcsurv.curves.column.array import Curves, own_sample
from funcsurv.exceptions import DataError


def _check_keys(data: pd.DataFrame, visits: pd.DataFrame, key: str, clock: str) -> None:
    for frame, column, what in ((data, key, "data"), (visits, key, "visits"), (visits, clock, "visits")):
        if column not in frame:
            raise DataError(
                f"The {what} have no column {column!r}. Name the subjects with id=, and the visits' times with grid=."
            )
    ids, visit_ids = (np.asarray(frame[key].dropna().unique()) for frame in (data, visits))
    if len(ids) and len(visit_ids) and isinstance(ids[0], str) != isinstance(visit_ids[0], str):
        raise DataError(
            f"{key} is text in only one of the tables: the data have {listed(ids, 3)} and the visits "
            f"{listed(visit_ids, 3)}. Give it one type in both, with astype."
        )


def with_visits(data: pd.DataFrame, visits: pd.DataFrame, names: list[str], key: str, clock: str) -> pd.DataFrame:
    """The data with a curve for each of these columns of the visits. `key` names the subject, and `clock` the time."""
    _check_keys(data, visits, key, clock)
    for name in names:
        curves = Curves.from_long(visits.dropna(subset=name), id=key, grid=clock, value=name)
        data = data.drop(columns=name, errors="ignore").join(curves, on=key)
    return data


def _are_same_curves(column: pd.Series, other: pd.Series) -> bool:
    sample = own_sample(column)
    other_sample = own_sample(other)
    if sample is None or other_sample is None or sample.surface is not None:
        return False
    return all(map(np.array_equal, sample.long(), other_sample.long()))


def markers_of(
    data: pd.DataFrame, visits: pd.DataFrame, names: list[str], curves: list[str], key: str, clock: str
) -> list[str]:
    """Those of a formula's `names` that come from the visits. It reads the `curves` among them as curves.

    A name in both tables is the data's if it is a scalar beside other markers, or if the tables agree.
    """
    _check_keys(data, visits, key, clock)
    if not data[key].isin(visits[key]).any():
        raise DataError(f"No {key} of the data is among the visits. Check that id= names the same subjects in both.")
    markers = [name for name in names if name in visits and name not in data]
    for name in names:
        if name not in data or name not in visits or name in (key, clock):
            continue
        if name in curves:
            is_ignored = not _are_same_curves(data[name], with_visits(data, visits, [name], key, clock)[name])
        else:
            is_ignored = not markers and visits.groupby(key, observed=True)[name].nunique().max() > 1
        if is_ignored:
            raise DataError(
                f"Both the data and the visits have a column {name!r}, and they differ. Drop it from the data to use "
                "the visits, or from the visits to use the data."
            )
    return markers
