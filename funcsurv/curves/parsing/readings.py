"""A device's rows put in order, with one reading for each person and instant."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._messages import counted, rows_named, warn
from funcsurv._typing import Array
from funcsurv.curves._typing import ColumnName
from funcsurv.curves.parsing.long import subjects_of
from funcsurv.curves.parsing.timestamps import DAY, MINUTE, NO_TIME, SECOND, timestamps_of
from funcsurv.curves.parsing.validation import numeric_values
from funcsurv.exceptions import DataError, DataWarning

_OWN_INTERVAL = 5  # times that a person's commonest gap must occur to be their device's interval
_JITTER = 0.05
_REGULAR = 0.9  # the share of gaps that equal the interval if all the rows, with a value or not, are the device's


@dataclass(frozen=True)
class Readings:
    """In order of person and instant. `local` is the clock's time, and `offsets` its lead on UTC, if known.

    `gaps` is the time to the person's next reading, or 0 after the last.
    """

    subjects: pd.Index
    who: Array
    local: Array
    offsets: Array | None
    gaps: Array
    values: dict[ColumnName, Array]
    counts: dict[str, int]


def run_starts(*columns: Array) -> Array:
    """The rows that differ from the one before in any column."""
    is_new = np.zeros(len(columns[0]), dtype=bool)
    is_new[0] = True
    for column in columns:
        is_new[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(is_new)


def _order(who: Array, instants: Array) -> Array | None:
    """The rows by person and instant, or None if they are so already."""
    if ((who[1:] > who[:-1]) | ((who[1:] == who[:-1]) & (instants[1:] >= instants[:-1]))).all():
        return None
    key = instants - instants.min()
    key //= max(np.gcd.reduce(key), 1)
    span = int(key.max()) + 1
    size = span * (int(who.max()) + 1)
    bits = len(who).bit_length()
    if size >= 2**63:
        return np.lexsort((instants, who))
    key += who * span
    if size << bits >= 2**63:
        return np.argsort(key)
    # Sorting numbers that carry their row in the low bits is several times quicker than argsort.
    key <<= bits
    key |= np.arange(len(key))
    key.sort()
    key &= (1 << bits) - 1
    return key


def _gaps(who: Array, instants: Array) -> tuple[Array, Array]:
    """The time to each person's next row, and whether there is one."""
    gaps = np.empty_like(instants)
    has_next = np.append(who[1:] == who[:-1], False)
    np.subtract(instants[1:], instants[:-1], out=gaps[:-1])
    gaps[~has_next] = 0
    return gaps, has_next


def _merged(values: Array, starts: Array) -> tuple[Array, Array]:
    """The mean of each run, and whether its values differ."""
    known = ~np.isnan(values)
    least = np.fmin.reduceat(values, starts)
    differs = np.fmax.reduceat(values, starts) > least
    sums = np.add.reduceat(np.where(known, values, 0), starts)
    sizes = np.add.reduceat(known, starts, dtype=int)
    return np.where(differs, sums / np.maximum(sizes, 1), least), differs


def _warn_of_repeats(time: ColumnName, n_repeated: int, n_conflicts: int, has_offsets: bool) -> None:
    message = f"{time!r} is repeated for the same person in {counted(n_repeated, 'row')}. Each stamp counts once"
    if n_conflicts:
        message += f"; the values differ at {counted(n_conflicts, 'stamp')}, and are averaged"
    message += "."
    if n_conflicts and not has_offsets:
        message += " A clock that goes back repeats an hour of stamps."
    warn(message, DataWarning)


def readings_of(
    frame: pd.DataFrame, ids: list[ColumnName], time: ColumnName, names: list[ColumnName], tz: str | None
) -> Readings:
    """Leave out the rows that cannot be placed, and merge those of one instant."""
    stamps = timestamps_of(frame[time], tz)
    values = {
        name: numeric_values(frame[name].to_frame(), "The table").astype(float, copy=False)[:, 0] for name in names
    }
    who, subjects = subjects_of(frame, ids)
    instants, offsets = stamps.instants, stamps.offsets
    unplaced = (who < 0) | (instants == NO_TIME)
    needed = " or ".join(map(repr, [*ids, time]))
    if unplaced.all():
        raise DataError(f"The table has no readings: it is empty, or {needed} is missing in every row. Check it.")
    counts = {"rows": len(frame), "unplaced_rows": int(unplaced.sum()), "repeated_rows": 0, "conflicting_stamps": 0}

    def keep(rows: Array) -> None:
        nonlocal who, instants, offsets, values
        who = who[rows]
        instants = instants[rows]
        offsets = None if offsets is None else offsets[rows]
        values = {name: column[rows] for name, column in values.items()}

    if counts["unplaced_rows"]:
        warn(f"{needed} is missing in {rows_named(frame.index[unplaced])}, left out.", DataWarning)
        keep(~unplaced)
    order = _order(who, instants)
    if order is not None:
        keep(order)
    gaps, has_next = _gaps(who, instants)
    is_repeated = has_next & (gaps == 0)
    if is_repeated.any():
        starts = np.flatnonzero(np.append(True, ~is_repeated[:-1]))
        if offsets is not None and (is_repeated[:-1] & (offsets[1:] != offsets[:-1])).any():
            raise DataError(f"{time!r} gives one instant of one person with two offsets. Name the clock to use as tz.")
        means = {}
        has_conflict = np.zeros(len(starts), dtype=bool)
        for name, column in values.items():
            means[name], differs = _merged(column, starts)
            has_conflict |= differs
        keep(starts)
        values = means
        gaps = gaps[~is_repeated]
        counts["repeated_rows"] = int(is_repeated.sum())
        counts["conflicting_stamps"] = int(has_conflict.sum())
        _warn_of_repeats(time, counts["repeated_rows"], counts["conflicting_stamps"], offsets is not None)
    local = instants if offsets is None else instants + offsets
    return Readings(subjects, who, local, offsets, gaps, values, counts)


def readings_of_one(stamps: Array, values: Mapping[str, Array]) -> Readings:
    """The readings of one person, whose timestamps rise and have no zone, and whose values are finite or NaN."""
    local = stamps.astype("M8[us]", copy=False).view(np.int64)
    who = np.zeros(len(local), dtype=np.intp)
    gaps, _ = _gaps(who, local)
    by_name: dict[ColumnName, Array] = dict(values.items())
    return Readings(pd.RangeIndex(1), who, local, None, gaps, by_name, {"rows": len(local)})


def _rounded(gaps: Array) -> Array:
    """Gaps that are nearly whole minutes or seconds become so, since a device's clock wanders."""
    rounded = gaps
    for unit in (SECOND, MINUTE):
        whole = (gaps + unit // 2) // unit * unit
        rounded = np.where(np.abs(whole - gaps) <= _JITTER * whole, whole, rounded)
    return rounded


def _intervals(who: Array, gaps: Array, n_subjects: int) -> tuple[int, Array, float]:
    """The commonest gap overall (0 if there is none) and by person, and the share of gaps that are their person's."""
    starts = run_starts(who, gaps)
    sizes = np.diff(starts, append=len(who))
    rounded = np.minimum(_rounded(gaps[starts]), DAY)
    distinct = np.unique(rounded[gaps[starts] > 0])
    if len(distinct) == 1:  # a steady device needs no tally, which is slow beside one person's readings
        return int(distinct[0]), np.full(n_subjects, distinct[0], dtype=np.int64), 1.0
    runs = pd.DataFrame({"who": who[starts], "gap": rounded, "size": sizes})
    runs = runs[gaps[starts] > 0]
    intervals = np.zeros(n_subjects, dtype=np.int64)
    if not len(runs):
        return 0, intervals, 1.0
    tally = runs.groupby(["who", "gap"])["size"].sum()
    usual = int(tally.groupby("gap").sum().idxmax())
    frequent = tally[tally >= _OWN_INTERVAL].sort_values(ascending=False, kind="stable").reset_index()
    commonest = frequent.drop_duplicates("who")
    intervals[:] = usual
    intervals[commonest["who"].to_numpy()] = commonest["gap"].to_numpy()
    is_regular = runs["gap"].to_numpy() == intervals[runs["who"].to_numpy()]
    return usual, intervals, float(np.average(is_regular, weights=runs["size"]))


def _spans(who: Array, gaps: Array, intervals: Array) -> Array:
    """A reading lasts until the next, but never longer than its device's interval."""
    starts = run_starts(who, gaps)
    gap, interval = gaps[starts], intervals[who[starts]]
    spans = np.where((gap > 0) & (_rounded(gap) <= interval), gap, interval)
    return np.repeat(spans, np.diff(starts, append=len(who)))


def sampling_of(readings: Readings, measured: Array) -> tuple[int, Array, Array]:
    """The commonest gap overall (0 if there is none) and by person, and the time that each row stands for.

    A row that is not `measured`, such as a note or an alarm, stands for no time and does not end the reading before it.
    """
    usual, intervals, regular_share = _intervals(readings.who, readings.gaps, len(readings.subjects))
    if measured.all():
        return usual, intervals, _spans(readings.who, readings.gaps, intervals)
    spans = np.zeros(len(measured), dtype=np.int64)
    if not measured.any():
        return usual, intervals, spans
    instants = readings.local if readings.offsets is None else readings.local - readings.offsets
    who = readings.who[measured]
    gaps, has_next = _gaps(who, instants[measured])
    if regular_share < _REGULAR and has_next.any():
        usual, intervals, _ = _intervals(who, gaps, len(readings.subjects))
    spans[measured] = _spans(who, gaps, intervals)
    return usual, intervals, spans
