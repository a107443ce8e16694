"""Epochs of acceleration, as OxWearables, UK Biobank and part 5 of GGIR write them."""

import re

import numpy as np
import pandas as pd

from funcsurv._messages import counted
from funcsurv._notes import Severity
from funcsurv.curves.parsing.timestamps import ZONED_STAMP
from funcsurv.exceptions import DataError
from funcsurv.io.cells import is_number
from funcsurv.io.columns import is_id_name
from funcsurv.io.devices.epochs import doubtful_epoch, starts_with_units
from funcsurv.io.devices.export import Export, Layout
from funcsurv.io.devices.headed import headed_cells, header_position, position, with_ids

_OX_STAMP = r"(\d{4}-\d\d-\d\d[ T][\d:.]+(?:Z|[-+]\d\d:?\d\d)) ?\[([\w/+-]+)\]"
_MOMENT = r"(\d{4})\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)"
_BIOBANK_NAME = re.compile(rf"acceleration\D+mg\D+{_MOMENT}\D+{_MOMENT}\D+rate\D+([1-9]\d*)[\W_]+second", re.I)
_GGIR_MEASURES = ("acc", "angle", "anglez", "lightpeak", "temperature", "step_count")
_TRUTH = {"true": "1", "false": "0"}
_LAST_SECOND = 2**32  # since 1970


def _flagged(export: Export, cells: pd.DataFrame, flag: str) -> pd.Series:
    """The epochs that a column of flags marks, if the file has that column."""
    place = position(list(cells), f"^{flag}$")
    if place is None:
        return pd.Series(False, index=cells.index)
    return export.numbers(cells.iloc[:, place].str.lower().replace(_TRUTH)) > 0


def _without_flagged(export: Export, readings: pd.DataFrame, is_flagged: pd.Series, kind: str) -> pd.DataFrame:
    if is_flagged.all():
        raise DataError(f"Every epoch in {export.name} is {kind}. Leave the file out.")
    if is_flagged.any():
        export.note(
            "epochs-left-out", f"{counted(int(is_flagged.sum()), f'{kind} epoch')} of {len(readings)} left out."
        )
    return readings[~is_flagged]


def _note_flagged(export: Export, is_flagged: pd.Series, kind: str) -> None:
    if is_flagged.any():
        export.note(
            "epochs-flagged",
            f"the table includes {counted(int(is_flagged.sum()), f'{kind} epoch')} of {len(is_flagged)}. As curves "
            "(curves=, --curves), the file is read without such epochs.",
        )


def _is_ox_header(names: list[str]) -> bool:
    return position(names, "^time$") is not None and position(names, "^acc") is not None


def _is_ox(export: Export) -> bool:
    start = header_position(export, _is_ox_header)
    if start is None:
        return False
    return any(re.fullmatch(_OX_STAMP, cell) for cells in export.head[start + 1 : start + 4] for cell in cells)


def _ox_stamps(export: Export, column: pd.Series) -> pd.Series:
    parts = column.str.strip().str.extract(f"^{_OX_STAMP}$")
    stamps = pd.to_datetime(parts[0], format="ISO8601", utc=True, errors="coerce").rename(column.name)
    if stamps.hasnans:
        line = stamps.isna().idxmax()
        raise export.error(line, f"{column[line][:60]!r} is not a timestamp with its zone. Correct the cell.")
    if parts[1].nunique() > 1:
        # Text keeps each row on its own clock.
        return parts[0].rename(column.name)
    return export.in_zone(stamps, parts[1].iloc[0])


def _is_measure(export: Export, column: pd.Series) -> bool:
    """Whether a column has numbers, and is not a row's number, an id or a flag."""
    name = str(column.name).lower()
    if re.fullmatch(r"imputed|column\d+|unnamed: 0|x|index", name) or name in export.options.ids or is_id_name(name):
        return False
    return any(map(is_number, column.unique()))


def _ox_readings(export: Export) -> pd.DataFrame:
    cells = headed_cells(export, _is_ox_header)
    names = list(cells)
    measures = [name for name in names if _is_measure(export, cells[name])]
    main = "acc" if "acc" in names else names[position(names, "^acc") or 0]
    columns = [export.numbers(cells[name]) for name in dict.fromkeys([main, *measures])]
    stamps = _ox_stamps(export, cells.iloc[:, position(names, "^time$")])
    readings = with_ids(pd.concat([stamps, *columns], axis=1), cells, export)
    return _without_flagged(export, readings, _flagged(export, cells, "imputed"), "imputed")


def _ox_table(export: Export) -> pd.DataFrame:
    table = headed_cells(export, _is_ox_header)
    _note_flagged(export, _flagged(export, table, "imputed"), "imputed")
    stamps = _ox_stamps(export, table.iloc[:, position(list(table), "^time$")])
    table[stamps.name] = stamps
    return table


def _is_biobank_header(names: list[str]) -> bool:
    return any(map(_BIOBANK_NAME.match, names))


def _biobank_column(cells: pd.DataFrame) -> pd.Series:
    return cells.iloc[:, position(list(cells), _BIOBANK_NAME.pattern)]


def _biobank_period(cells: pd.DataFrame) -> tuple[pd.Timestamp, pd.Timestamp, pd.Timedelta]:
    """The header gives the first and last epochs' times, on the British clock, and the seconds between epochs."""
    numbers = [int(part) for part in _BIOBANK_NAME.findall(str(_biobank_column(cells).name))[0]]
    return pd.Timestamp(*numbers[:6]), pd.Timestamp(*numbers[6:12]), pd.Timedelta(seconds=numbers[12])


def _british(stamp: pd.Timestamp, prefers_summer: bool) -> pd.Timestamp:
    return stamp.tz_localize("Europe/London", ambiguous=prefers_summer, nonexistent="shift_forward")


def _fitting_stamps(cells: pd.DataFrame, first_line: int) -> pd.Series | None:
    """The rows' times, if they can be counted from the header's start so that they reach its end."""
    start, end, epoch = _biobank_period(cells)
    rows = np.arange(len(cells))
    # A missing epoch without a flag leaves an empty line, which still takes its time.
    lines = cells.index.to_numpy() - first_line
    for first in (start, _british(start, True)):
        for steps in (rows, lines):
            stamps = pd.Series(first + pd.to_timedelta(steps * epoch), index=cells.index, name="time")
            if stamps.iloc[-1].tz_localize(None) == end:
                return stamps
    return None


def _biobank_epochs(export: Export) -> tuple[pd.DataFrame, pd.Series | DataError]:
    """The epochs' cells, and their times or else the reason that those are unknown."""
    cells = headed_cells(export, _is_biobank_header)
    first_line = (header_position(export, _is_biobank_header) or 0) + 2
    if starts_with_units(cells):
        line = cells.index[0]
        stamps = _fitting_stamps(cells.iloc[1:], line + 1) if len(cells) > 1 else None
        return cells.iloc[1:], doubtful_epoch(export, line) if stamps is None else stamps
    stamps = _fitting_stamps(cells, first_line)
    if stamps is not None:
        return cells, stamps
    start, end, epoch = _biobank_period(cells)
    finding = f"the header implies {(end - start) // epoch + 1} epochs, and there are {len(cells)}."
    if (len(cells) - 1) * epoch > max(end - start, _british(end, False) - _british(start, True)):
        return cells, DataError(
            f"In {export.name}, {finding} Their times are counted, so delete the rows that are not epochs, or correct "
            "the times in the header."
        )
    export.note(
        "epochs-miscounted",
        f"{finding} They are timed from the header's start, which is wrong if rows were removed anywhere but at the "
        "end.",
        Severity.WARNING,
    )
    return cells, pd.Series(start + pd.to_timedelta(np.arange(len(cells)) * epoch), index=cells.index, name="time")


def _biobank_readings(export: Export) -> pd.DataFrame:
    cells, stamps = _biobank_epochs(export)
    if isinstance(stamps, DataError):
        raise stamps
    readings = pd.DataFrame({"time": stamps, "acceleration": export.numbers(_biobank_column(cells))})
    return _without_flagged(export, readings, _flagged(export, cells, "imputed"), "imputed")


def _biobank_table(export: Export) -> pd.DataFrame | None:
    """Rows that cannot be timed are still a plain table."""
    table, stamps = _biobank_epochs(export)
    if isinstance(stamps, DataError):
        export.note("epochs-untimed", f"the table has no column of times. {stamps}", Severity.WARNING)
        return None
    column = _biobank_column(table)
    _note_flagged(export, _flagged(export, table, "imputed"), "imputed")
    return table.assign(**{str(column.name): export.numbers(column)}, time=stamps)


def _is_ggir_header(names: list[str]) -> bool:
    return {"timenum", "acc", "invalidepoch"} <= {name.lower() for name in names}


def _ggir_stamps(export: Export, cells: pd.DataFrame) -> pd.Series:
    if "timestamp" in cells and cells["timestamp"].str.fullmatch(ZONED_STAMP).all():
        # Text keeps each row on its own clock.
        return cells["timestamp"].rename("time")
    column = cells.iloc[:, position(list(cells), "^timenum$")]
    seconds = export.numbers(column)
    is_time = seconds.between(0, _LAST_SECOND)
    if not is_time.all():
        raise export.error((~is_time).idxmax(), f"{column.name!r} is not in seconds since 1970. Correct the cell.")
    if column.str.contains("[eE]").mean() > 0.5 and not seconds.is_unique:
        raise DataError(f"A spreadsheet has rounded {column.name!r} in {export.name}. Use the file as GGIR wrote it.")
    if export.options.tz is None:
        export.note(
            "zone-unknown",
            f"{column.name!r} is in seconds since 1970, and the file does not hold its zone. Times of day are in UTC; "
            "give the zone in which the device was worn (tz=, --tz).",
            Severity.WARNING,
        )
    return pd.to_datetime(seconds, unit="s", utc=True).rename("time")


def _ggir_readings(export: Export) -> pd.DataFrame:
    cells = headed_cells(export, _is_ggir_header)
    by_lower = {name.lower(): name for name in cells}
    columns = [export.numbers(cells[by_lower[name]]) for name in _GGIR_MEASURES if name in by_lower]
    readings = with_ids(pd.concat([_ggir_stamps(export, cells), *columns], axis=1), cells, export)
    return _without_flagged(export, readings, _flagged(export, cells, "invalidepoch"), "invalid")


def _ggir_table(export: Export) -> None:
    """The file is a plain table."""
    _note_flagged(export, _flagged(export, headed_cells(export, _is_ggir_header), "invalidepoch"), "invalid")


OXWEARABLES = Layout("OxWearables", _is_ox, _ox_readings, _ox_table)
UK_BIOBANK = Layout(
    "UK Biobank",
    lambda export: header_position(export, _is_biobank_header) is not None,
    _biobank_readings,
    _biobank_table,
)
GGIR = Layout("GGIR", lambda export: header_position(export, _is_ggir_header) is not None, _ggir_readings, _ggir_table)
