"""ActiGraph's epochs, as ActiLife's CSV and as its AGD database."""

import re
import sqlite3
from contextlib import closing

import pandas as pd

from funcsurv._messages import listed
from funcsurv.exceptions import DataError
from funcsurv.io.cells import is_number
from funcsurv.io.devices.epochs import (
    CLOCK,
    DATE,
    counted_stamps,
    counts,
    dated_clocks,
    doubtful_epoch,
    raw_signal,
    starts_with_units,
)
from funcsurv.io.devices.export import Export, Layout
from funcsurv.io.packing import unpacked

_TITLE = re.compile(r"File.Created.By.ActiGraph|^\W*Epoch Period \(hh:mm:ss\) \d", re.IGNORECASE)
_TITLE_LINES = 10
# The bits of the mode, in the order in which their columns follow axis 1.
_MODE_BITS = {"axis2": 4, "axis3": 8, "steps": 1, "hr": 2, "lux": 16}
_INCLINE_BIT = 32
_POSTURES = ["incline_off", "incline_standing", "incline_sitting", "incline_lying"]
_SYNONYMS = {"activity": "axis1", "vectormagnitude": "vm", "heartrate": "hr"}
_NOT_MEASURES = ("epoch", "line", "index", "")
_TICKS_TO_1970 = 621_355_968_000_000_000  # of 100 ns, from the start of the year 1


def _measure_name(header: str) -> str:
    """One name for a measure, however the version of ActiLife spells it."""
    name = re.sub(r"[\W_]", "", header.lower())
    name = re.sub(r"^inclin(?:ometer|e)(?=.)", "incline_", name)
    return _SYNONYMS.get(name, name)


def _main_first(stamps: pd.Series, measures: dict[str, pd.Series]) -> pd.DataFrame:
    names = sorted(measures, key=lambda name: (name != "axis1", "axis1" in measures or name != "vm"))
    return pd.DataFrame({"timestamp": stamps} | {name: measures[name] for name in names})


def _is_csv(export: Export) -> bool:
    return any(_TITLE.search(line) for line in export.lines[:_TITLE_LINES])


def _setting(export: Export, pattern: str) -> str | None:
    for cells in export.head[: _preamble_length(export)]:
        found = re.search(pattern, " ".join(cells), re.IGNORECASE)
        if found:
            return found[1].strip()
    return None


def _preamble_length(export: Export) -> int:
    """The lines before the column names, or before the first epoch if there are none."""
    has_ended = False
    for position, cells in enumerate(export.head):
        text = " ".join(cells)
        is_rule = bool(re.fullmatch(r"['=]?-{5,}|#\w+[?!]", text))  # a spreadsheet takes the rule for a formula
        if has_ended and cells and not is_rule:
            return position
        has_ended |= is_rule or "battery voltage" in text.lower()
    raise DataError(f"{export.name} has no epochs below ActiGraph's ten lines of settings. Export it again.")


def _header(export: Export) -> list[str] | None:
    cells = export.head[_preamble_length(export)]
    return None if any(re.match(r"-?\d|nan?$", cell, re.IGNORECASE) for cell in cells) else cells


def _stated_order(export: Export) -> str | None:
    form = _setting(export, r"date format (\S+)") or ""
    return "".join(dict.fromkeys(re.findall("[dmy]", form.lower()))) or None


def _epoch(export: Export) -> pd.Timedelta | None:
    period = _setting(export, r"(?:Epoch|Cycle) Period.*?(\d+:\d\d:\d\d)")
    return None if period is None else pd.Timedelta(period)


def _start(export: Export) -> pd.Timestamp:
    date, clock = _setting(export, "Start Date:?(.+)"), _setting(export, "Start Time:?(.+)")
    if date is None or clock is None:
        raise DataError(f"{export.name} has no timestamps, and no Start Date and Start Time. Export it again.")
    line = next(number for number, text in enumerate(export.lines, 1) if "start date" in text.lower())
    words = {line: f"{date} {clock}"}
    # The date of the download may show the order, where the stated format belies it.
    download = _setting(export, "Download Date:?(.+)")
    if download and re.fullmatch(r"[1-9]\d?\D\d\d?\D\d{4}|0[1-9]\D\d\d\D\d{4}", download):
        words[line + 3] = f"{download} {clock}"
    return export.stamps(pd.Series(words, dtype=object), _stated_order(export)).iloc[0]


def _names_by_mode(export: Export, width: int) -> list[str]:
    mode = _setting(export, r"Mode\s*=\s*(\d+)")
    if mode is not None:
        names = ["axis1", *(name for name, bit in _MODE_BITS.items() if int(mode) & bit)]
        endings = [_POSTURES, ["inclinometer"]] if int(mode) & _INCLINE_BIT else [[]]
        for ending in endings:
            if width == len(names) + len(ending):
                return names + ending
            if width == len(names) + len(ending) + 1 and "axis3" in names:
                return [*names, *ending, "vm"]
    if width > 1:
        export.note("mode", f"the mode does not account for the {width} columns. The first is taken for axis 1.")
    return ["axis1", *(f"column{number}" for number in range(2, width + 1))]


def _cells(export: Export) -> pd.DataFrame:
    header = _header(export)
    if header is not None:
        return export.cells(_preamble_length(export) + 1, header)
    cells = export.cells(_preamble_length(export))
    return cells.loc[:, : (cells != "").any()[::-1].idxmax()]


def _own_stamps(export: Export, cells: pd.DataFrame) -> tuple[pd.Series | None, list[str]]:
    """The stamps that the rows have, if any, and the columns that hold them or a part of them."""
    first = cells.iloc[0].str.strip()
    dates = [name for name, cell in first.items() if DATE.match(cell)]
    clocks = [name for name, cell in first.items() if CLOCK.match(cell)]
    if dates and clocks:
        return dated_clocks(export, cells[dates[0]], cells[clocks[0]], _stated_order(export)), dates + clocks
    if dates and CLOCK.search(first[dates[0]]):
        # ActiLife writes a Z after local time.
        local = cells[dates[0]].str.strip().str.removesuffix("Z")
        return export.stamps(local, _stated_order(export)), dates
    return None, dates + clocks


def _csv_readings(export: Export) -> pd.DataFrame:
    epoch = _epoch(export)
    if epoch == pd.Timedelta(0):
        raise raw_signal(export, "ActiGraph")
    cells = _cells(export)
    stamps, times = _own_stamps(export, cells)
    cells = cells.drop(columns=times)
    if stamps is None:
        if epoch is None:
            raise DataError(f"{export.name} has no timestamps, and no Epoch Period. Export it again.")
        if starts_with_units(cells):
            raise doubtful_epoch(export, cells.index[0])
        stamps = counted_stamps(export, cells.index, _start(export), epoch)
    if _header(export) is None:
        cells.columns = _names_by_mode(export, cells.shape[1])
        is_short = (cells.iloc[:, -1] == "") & (cells.iloc[:, 0] != "")
        if is_short.any():
            raise export.error(
                is_short.idxmax(), "the line has fewer cells than others. Correct the lines that differ."
            )
    measures, worded = {}, []
    for header, column in cells.items():
        name = _measure_name(header)
        if name != "axis1" and not any(map(is_number, column.unique())):
            worded.append(header)
        elif name not in _NOT_MEASURES:
            measures[name] = counts(export, column) if name.startswith("axis") else export.numbers(column)
    if not measures:
        raise DataError(f"{export.name} has no column of counts. Export it again.")
    if worded:
        export.note("not-measures", f"columns without numbers are left out: {listed(worded)}.")
    return _main_first(stamps, measures)


def _csv_table(export: Export) -> pd.DataFrame | None:
    """A file with column names is a plain table, unless a Z would put its local stamps in UTC."""
    if _header(export) is None:
        return _csv_readings(export)
    cells = _cells(export)
    stamps, times = _own_stamps(export, cells.iloc[:1]) if "Z" in "".join(cells.iloc[0]) else (None, [])
    others = cells.drop(columns=times)
    if stamps is None or len(times) > 1 or not all(map(is_number, others.iloc[0])):
        return None
    table = others.apply(export.numbers)
    table.insert(cells.columns.get_loc(times[0]), times[0], _own_stamps(export, cells)[0])
    return table.reset_index(drop=True)


def _agd_readings(export: Export) -> pd.DataFrame:
    # A copy in memory cannot alter the file, nor leave a journal beside it.
    content = bytearray(unpacked(export.path, export.options.table))
    content[18:20] = b"\1\1"  # a database in memory cannot have a write-ahead log
    with closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(content)
        columns = database.execute(
            "SELECT lower(field.name) FROM sqlite_master AS item, pragma_table_info(item.name) AS field "
            "WHERE item.type = 'table' AND lower(item.name) = 'data'"
        ).fetchall()
        if ("datatimestamp",) not in columns or ("axis1",) not in columns:
            raise DataError(f"{export.name} is an SQLite database without ActiGraph's epochs. Save its table as CSV.")
        rows = pd.read_sql_query("SELECT * FROM data", database).rename(columns=_measure_name)
    if rows.empty:
        return rows
    ticks = rows.pop("datatimestamp")
    if ticks.dtype.kind not in "if" or not ticks.between(_TICKS_TO_1970, 1.1 * _TICKS_TO_1970).all():
        raise DataError(f"{export.name} has an epoch whose dataTimestamp is not a time. Export it again.")
    milliseconds = ((ticks - _TICKS_TO_1970) / 10_000).round().astype("int64")
    measures = {}
    for name, column in rows.items():
        if name == "axis1" or column.notna().any():
            values = column.astype(float)
            codes = pd.to_numeric(pd.Series(list(export.missing(name)), dtype=object), errors="coerce")
            measures[name] = values.mask(values.isin(codes))
    return _main_first(pd.to_datetime(milliseconds, unit="ms"), measures)


ACTIGRAPH_CSV = Layout("ActiGraph", _is_csv, _csv_readings, _csv_table)
ACTIGRAPH_AGD = Layout("ActiGraph AGD", lambda export: export.opening.startswith(b"SQLite format 3\0"), _agd_readings)
