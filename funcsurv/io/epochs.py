"""Whether recordings that were made at different intervals can share a column."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.curves.parsing.timestamps import clock_hours
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io.days import is_stamps

_SAMPLE = 50  # rows
_WANDER = 0.1  # the share by which two intervals may differ and still be the same
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_COUNT_NAME = re.compile(r"count|step|axis|activity|vector|^vm$", re.IGNORECASE)


@dataclass(frozen=True)
class Epoch:
    """The regular interval between a file's readings, and its measures that grow with that interval."""

    seconds: float
    counts: list[str]


def _first_rows(column: pd.Series | Array) -> Array:
    return column.iloc[:_SAMPLE].to_numpy() if isinstance(column, pd.Series) else column[:_SAMPLE]


def _seconds(name: str, values: Array) -> Array | None:
    """The column in seconds, if it holds times."""
    if values.dtype.kind in "mM":
        return (values - values[0]) / np.timedelta64(1, "s")
    if values.dtype.kind in "iuf":
        unit = _SECONDS.get(str(name).lower())
        return None if unit is None else values.astype(float) * unit
    if is_stamps(pd.Series(values)):
        stamps = pd.to_datetime(pd.Series(values), utc=True, errors="coerce", format="ISO8601")
        return _seconds(name, stamps.dt.tz_localize(None).to_numpy())
    return np.array([clock_hours(word) for word in values]) * 3600


def _regular_gap(seconds: Array | None) -> float | None:
    if seconds is None:
        return None
    gaps = np.diff(np.unique(seconds[np.isfinite(seconds)]))
    if not len(gaps):
        return None
    if gaps.min() == gaps.max():
        return float(gaps[0])
    gap = float(np.median(gaps))
    return gap if np.mean(np.abs(gaps - gap) <= _WANDER * gap) > 0.5 else None


def _is_count(name: str, column: pd.Series | Array) -> bool:
    """A level such as glucose or heart rate may be whole too, but is never zero."""
    if column.dtype.kind not in "iuf":
        return False
    values = column.to_numpy(dtype=float, na_value=np.nan) if isinstance(column, pd.Series) else column
    return bool(_COUNT_NAME.search(str(name)) or ((values == 0).any() and not (values > np.floor(values)).any()))


def epoch_of(table: pd.DataFrame | Mapping[str, Array], measures: list[str], ids: list[str | None]) -> Epoch | None:
    """The epoch of a recording, or None if its times are irregular."""
    others = {name: table[name] for name in table if name not in [*measures, *ids]}
    gaps = [_regular_gap(_seconds(name, _first_rows(column))) for name, column in others.items()]
    regular = [gap for gap in gaps if gap]
    if not regular:
        return None
    return Epoch(min(regular), [name for name in measures if _is_count(name, table[name])])


def check_epochs(epochs: Mapping[str, Epoch]) -> None:
    """Refuse counts over different epochs, and warn of levels. `epochs` is keyed by the file's name."""
    if not epochs:
        return
    shortest = min(epochs, key=lambda file: epochs[file].seconds)
    longest = max(epochs, key=lambda file: epochs[file].seconds)
    if epochs[longest].seconds <= (1 + _WANDER) * epochs[shortest].seconds:
        return
    finding = (
        f"The files have different epochs: {epochs[shortest].seconds:g} seconds in {shortest}, and "
        f"{epochs[longest].seconds:g} in {longest}."
    )
    for epoch in epochs.values():
        if epoch.counts:
            raise DataError(
                f"{finding} A count such as {epoch.counts[0]!r} grows with the epoch, so they cannot be compared. "
                "Export them with one epoch, or give a reader= that sums them to one."
            )
    warn(
        f"{finding} Their values are taken as levels, which do not grow with the epoch. A step (step=, --step) as "
        "wide as the longest puts them on one grid.",
        DataWarning,
    )
