"""A device's rows put in order, with one reading for each person and instant."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import counted, rows_named, warn
from funcsurv._typing import Array
from funcsurv.curves.parsing.long import subjects_of
from funcsurv.curves.parsing.timestamps import DAY, MINUTE, NO_TIME, SECOND, moments_of
from funcsurv.curves.parsing.validation import numeric_values
from funcsurv.exceptions import DataError, FuncsurvWarning

_OWN_INTERVAL = 5  # times that a person's commonest gap must occur to be their device's interval
_JITTER = 0.05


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
    values: dict[Any, Array]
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
    span, bits = int(key.max()) + 1, len(who).bit_length()
    if (size := span * (int(who.max()) + 1)) >= 2**63:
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
    gaps, has_next = np.empty_like(instants), np.append(who[1:] == who[:-1], False)
    np.subtract(instants[1:], instants[:-1], out=gaps[:-1])
    gaps[~has_next] = 0
    return gaps, has_next


def _merged(values: Array, starts: Array) -> tuple[Array, Array]:
    """The mean of each run, and whether its values differ."""
    known, least = ~np.isnan(values), np.fmin.reduceat(values, starts)
    differs = np.fmax.reduceat(values, starts) > least
    sums, sizes = np.add.reduceat(np.where(known, values, 0), starts), np.add.reduceat(known, starts, dtype=int)
    return np.where(differs, sums / np.maximum(sizes, 1), least), differs


def readings_of(frame: pd.DataFrame, ids: list[Any], time: Any, names: list[Any], tz: Any) -> Readings:
    """Leave out the rows that cannot be placed, and merge those of one instant."""
    moments = moments_of(frame[time], tz)
    values = {name: numeric_values(frame[[name]], "The table").astype(float, copy=False)[:, 0] for name in names}
    who, subjects = subjects_of(frame, ids)
    instants, offsets = moments.instants, moments.offsets
    unplaced, needed = (who < 0) | (instants == NO_TIME), " or ".join(map(repr, [*ids, time]))
    if unplaced.all():
        raise DataError(f"The table has no readings: it is empty, or {needed} is missing in every row. Check it.")
    counts = {"rows": len(frame), "unplaced_rows": int(unplaced.sum()), "repeated_rows": 0, "conflicting_stamps": 0}

    def keep(rows: Array) -> None:
        nonlocal who, instants, offsets, values
        who, instants, offsets = who[rows], instants[rows], None if offsets is None else offsets[rows]
        values = {name: each[rows] for name, each in values.items()}

    if counts["unplaced_rows"]:
        warn(f"{needed} is missing in {rows_named(frame.index[unplaced])}, left out.", FuncsurvWarning)
        keep(~unplaced)
    if (order := _order(who, instants)) is not None:
        keep(order)
    gaps, has_next = _gaps(who, instants)
    if (is_repeated := has_next & (gaps == 0)).any():
        starts = np.flatnonzero(np.append(True, ~is_repeated[:-1]))
        if offsets is not None and (is_repeated[:-1] & (offsets[1:] != offsets[:-1])).any():
            raise DataError(f"{time!r} gives one instant of one person with two offsets. Name the clock to use as tz.")
        merged = {name: _merged(each, starts) for name, each in values.items()}
        conflicts = int(np.any([differs for _, differs in merged.values()], axis=0).sum())
        counts |= {"repeated_rows": int(is_repeated.sum()), "conflicting_stamps": conflicts}
        keep(starts)
        values, gaps = {name: means for name, (means, _) in merged.items()}, gaps[~is_repeated]
        warn(
            f"{time!r} is repeated for the same person in {counted(counts['repeated_rows'], 'row')}. Each stamp counts "
            "once"
            + f"; the values differ at {counted(conflicts, 'stamp')}, and are averaged" * bool(conflicts)
            + "."
            + " A clock that goes back repeats an hour of stamps." * bool(conflicts and offsets is None),
            FuncsurvWarning,
        )
    return Readings(subjects, who, instants if offsets is None else instants + offsets, offsets, gaps, values, counts)


def _rounded(gaps: Array) -> Array:
    """Gaps that are nearly whole minutes or seconds become so, since a device's clock wanders."""
    rounded = gaps
    for unit in (SECOND, MINUTE):
        whole = (gaps + unit // 2) // unit * unit
        rounded = np.where(np.abs(whole - gaps) <= _JITTER * whole, whole, rounded)
    return rounded


def sampling_of(readings: Readings) -> tuple[int, Array, Array]:
    """The commonest gap (0 if there is none), each person's own, and the time that each reading stands for."""
    starts = run_starts(readings.who, readings.gaps)
    sizes, who, gaps = np.diff(starts, append=len(readings.who)), readings.who[starts], readings.gaps[starts]
    rounded, own = _rounded(gaps), np.zeros(len(readings.subjects), dtype=np.int64)
    runs = pd.DataFrame({"who": who, "gap": np.minimum(rounded, DAY), "size": sizes})[gaps > 0]
    usual = 0
    if len(runs):
        tally = runs.groupby(["who", "gap"])["size"].sum()
        usual = int(tally.groupby("gap").sum().idxmax())
        best = tally[tally >= _OWN_INTERVAL].sort_values(ascending=False, kind="stable").reset_index()
        best = best.drop_duplicates("who")
        own[:] = usual
        own[best["who"].to_numpy()] = best["gap"].to_numpy()
    return usual, own, np.repeat(np.where((gaps > 0) & (rounded <= own[who]), gaps, own[who]), sizes)
