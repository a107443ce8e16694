"""Split a table's follow-up at given times, into start-stop rows."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._frames import as_pandas
from funcsurv._guard import guarded
from funcsurv._messages import listed, rows_named
from funcsurv._typing import Array, Cause
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.formula.causes import Causes, CausesWanted
from funcsurv.formula.response import coding_of
from funcsurv.formula.table import Table, as_numbers
from funcsurv.numerics.risksets import SAME_TIME, merge_close, reach


def _checked_cuts(cuts: ArrayLike) -> Array:
    times = np.atleast_1d(cuts)
    if times.ndim != 1 or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise FuncsurvError(f"cuts must be finite numbers in the unit of time, as in cuts=[2, 5]; got {cuts!r}.")
    return np.unique(merge_close(times.astype(float), SAME_TIME))


def _times(table: Table, name: str) -> Array:
    """A column of times as numbers, with durations in days and NaN where it is missing."""
    column = table[name]
    if column.dtype.kind == "m":
        column = column / np.timedelta64(1, "D")
    is_known = column.notna().to_numpy()
    times = np.full(len(column), np.nan)
    times[is_known] = as_numbers(column[is_known], repr(name), table.index[is_known])
    return times


def _censoring_value(status: pd.Series, censored: Cause | None) -> object:
    """The value that means censored in this column, read as `Surv` and the models of causes read it."""
    name = str(status.name)
    known = status.dropna()
    if censored is not None:
        return Causes.of(known, name, censored).censored
    coding = coding_of(known, name, CausesWanted(is_optional=True))
    if isinstance(coding, Causes):
        return coding.censored
    words = [value for value in known.unique() if isinstance(value, str)]
    if words:
        return next((word for word in words if word.lower() == "no"), "no")
    return coding - 1


def _censored_before_the_end(status: pd.Series, is_last: Array, value: object) -> pd.Series:
    """A missing status stays so in every piece, so that a model leaves out the whole row and not just its end."""
    if pd.api.types.infer_dtype(status, skipna=True) == "boolean":
        value = bool(value)
    if isinstance(status.dtype, pd.CategoricalDtype) and value not in status.cat.categories:
        status = status.cat.add_categories([value])
    return status.where(is_last | status.isna(), value)


def _check_names(table: Table, time: str, events: list[str], start: str | float | None, added: dict[str, str]) -> None:
    """`added` has the names of the optional columns, by their arguments."""
    read = [time, *events, start] if isinstance(start, str) else [time, *events]
    if not events or not all(isinstance(name, str) for name in [*read, *added.values()]):
        raise FuncsurvError('time, event, episode and id are names of columns, as in time="years".')
    if len(set(read)) < len(read):
        raise FuncsurvError(f"time, event and start must name different columns; got {listed(read)}.")
    if "start" in table and start != "start":
        raise DataError(
            'The data have a column "start". If rows are at risk from then, pass start="start"; or rename it.'
        )
    if "stop" in table and time != "stop":
        raise DataError(
            'The data have a column "stop". If rows are at risk until then, pass time="stop"; or rename it.'
        )
    taken = {"start", "stop"}
    for argument, name in added.items():
        if name in table or name in taken:
            raise DataError(f"There is already a column {name!r}. Give {argument}= another name, or None.")
        taken.add(name)


def _entries(table: Table, start: str | float | None) -> Array:
    if isinstance(start, str):
        return _times(table, start)
    if start is None:
        return np.zeros(len(table))
    if not isinstance(start, Real) or not np.isfinite(start):
        raise FuncsurvError(f"start must be the name of a column, or one number for all rows; got {start!r}.")
    return np.full(len(table), float(start))


@guarded
def split_rows(
    data: pd.DataFrame,
    time: str = "time",
    event: str | Sequence[str] = "event",
    *,
    cuts: ArrayLike,
    start: str | float | None = None,
    censored: Cause | None = None,
    episode: str | None = "period",
    id: str | None = None,
) -> pd.DataFrame:
    """Split follow-up at given times into start-stop rows, as R's ``survSplit`` does.

    Parameters
    ----------
    data : DataFrame
        A row for each subject, or start-stop rows. Every other column, curves included, is copied to each piece.
    time : str
        The column of the times at which rows end. Durations become days.
    event : str or list of str
        The column of the event or its cause. Name every such column that a model will use: one that is only
        copied repeats the event in each piece.
    cuts : array_like
        The times at which to split. An event at a cut belongs to the period that ends there.
    start : str or float, optional
        The column of the times of entry, or one time for all rows. By default it is 0.
    censored : optional
        The value of `event` that means censored. By default it is 0, False, "no" or "censored", or 1 in a column
        of only 1 and 2, which is R's coding.
    episode : str or None
        The name of a new column that numbers the periods, from 1 for the time up to the first cut.
    id : str, optional
        The name of a new column with the position of each piece's row in `data`, to pass to a model as ``subject=``.

    Returns
    -------
    DataFrame
        The pieces in order, under a new index, each at risk for ``start < t <= stop``. As in R, the columns named
        by `time` and `start` hold those ends too, and all but a row's last piece are censored. A row with a
        missing time stays whole.

    Examples
    --------
    >>> people = pd.DataFrame({"time": [7.0, 2.0], "event": [1, 1]})
    >>> split_rows(people, time="time", event="event", cuts=[2, 5])[["start", "stop", "event", "period"]]
       start  stop  event  period
    0    0.0   2.0      0       1
    1    2.0   5.0      0       2
    2    5.0   7.0      1       3
    3    0.0   2.0      1       1
    """
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"data must be a DataFrame; got {type(data).__name__}.")
    table = Table(data)
    events = list(event) if isinstance(event, list | tuple) else [cast(str, event)]
    added = {argument: name for argument, name in {"episode": episode, "id": id}.items() if name is not None}
    _check_names(table, time, events, start, added)
    cut_times = _checked_cuts(cuts)
    entries = _entries(table, start)
    exits = _times(table, time)
    # A subject's event at time 0 counts in Surv(time, event), but would be lost in an empty interval.
    is_wrong = exits < entries if isinstance(start, str) else exits <= entries
    if is_wrong.any():
        raise DataError(
            f"{time!r} is not after the start of follow-up in {rows_named(data.index[is_wrong])}. "
            "Correct those rows, or give an earlier start=, such as -1 for events at time 0."
        )

    # Periods are counted from 0. A cut that is within round-off of a row's end does not split it.
    first_periods = np.searchsorted(cut_times, reach(entries), side="right")
    last_periods = np.maximum(np.searchsorted(reach(cut_times), exits, side="left"), first_periods)
    counts = np.where(np.isnan(entries + exits), 1, last_periods - first_periods + 1)
    owners = np.repeat(np.arange(len(data)), counts)
    steps = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    periods = first_periods[owners] + steps
    is_last = steps == counts[owners] - 1
    edges = np.concatenate([[-np.inf], cut_times, [np.inf]])

    rows = data.iloc[owners].reset_index(drop=True)
    rows["start"] = np.where(steps == 0, entries[owners], edges[periods])
    rows["stop"] = np.where(is_last, exits[owners], edges[periods + 1])
    rows[time] = rows["stop"]
    if isinstance(start, str):
        rows[start] = rows["start"]
    for name in events:
        value = _censoring_value(table[name], censored)
        rows[name] = _censored_before_the_end(rows[name], is_last, value)
    if episode is not None:
        rows[episode] = periods + 1
    if id is not None:
        rows[id] = owners
    return rows
