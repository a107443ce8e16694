"""Glucose monitors' exports: Dexcom Clarity and LibreView."""

import re
from dataclasses import dataclass

import pandas as pd

from funcsurv._messages import counted
from funcsurv._notes import Severity
from funcsurv.exceptions import DataError
from funcsurv.io import dates
from funcsurv.io.cells import MISSING
from funcsurv.io.devices.export import Export, Layout
from funcsurv.io.devices.headed import headed_cells, header_position, position, with_ids
from funcsurv.io.tallies import Tally

# R and other programs turn the marks in a name into points or underscores.
_UNIT = r"(?:mg[\W_]?d[\W_]?l|mmol[\W_]?l)[\W_]*$"
_KIND = r"typ|tipo|ereignisart|soort"
_CLARITY_STAMP = r"t[\W_]?hh[\W_]mm[\W_]ss|^timestamp"
_LIBRE_STAMP = r"timestamp|^time$|zeitstempel|uhrzeit|horodat|tiempo|\bhora\b|orario|tijd|tids"
_LOW = {"low", "lo", "niedrig", "bas", "basse", "faible", "bajo", "baja", "basso", "laag", "baixo", "låg", "lav"}
_HIGH = {"high", "hi", "hoch", "haut", "haute", "élevé", "élevée", "alto", "alta", "hoog", "hög", "høj", "høy"}


@dataclass(frozen=True)
class _Range:
    """The least and the most that a sensor reports, in each unit."""

    mg_dl: tuple[float, float]
    mmol_l: tuple[float, float]


_DEXCOM_RANGE = _Range((40, 400), (2.2, 22.2))
_LIBRE_RANGE = _Range((40, 500), (2.2, 27.8))


def _is_filled(column: pd.Series) -> pd.Series:
    return ~column.str.strip().isin(MISSING)


def _glucose(export: Export, column: pd.Series, sensor: _Range) -> pd.Series:
    """The values, with Low and High as the sensor's limits unless the user has said what they mean."""
    low, high = sensor.mmol_l if "mmol" in str(column.name).lower() else sensor.mg_dl
    words = column.str.strip()
    given = export.options.replacements
    named = {*export.missing(column.name), *given.get(None, ()), *given.get(str(column.name), ())}
    words = words.mask(words.isin(named), "").str.lower()
    is_low, is_high = words.isin(_LOW), words.isin(_HIGH)
    if is_low.any() or is_high.any():
        n_low, n_high = int(is_low.sum()), int(is_high.sum())
        text = (
            f"{counted(n_low + n_high, 'reading')} beyond the sensor's range took its limits: "
            f"{n_low} Low as {low}, and {n_high} High as {high}."
        )
        note = Tally("readings-clipped", text, Severity.CAUTION, export.name)
        note.counts = {"Low": n_low, "High": n_high}
        export.notes.append(note)
    return export.numbers(column.mask(is_low | is_high, "")).mask(is_low, low).mask(is_high, high)


def _is_clarity_header(names: list[str]) -> bool:
    stamp = position(names, _CLARITY_STAMP)
    if stamp is None or position(names, _UNIT) is None:
        return False
    if re.search(r"hh[\W_]mm", names[stamp], re.IGNORECASE):
        return position(names, _KIND) is not None
    return position(names, r"^event[\W_]?type") is not None and position(names, r"^glucose[\W_]?value") is not None


def _column(cells: pd.DataFrame, pattern: str) -> pd.Series:
    return cells.iloc[:, position(list(cells), pattern)]


def _is_clarity_reading(cells: pd.DataFrame) -> pd.Series:
    is_reading = _column(cells, _KIND).str.strip().str.upper() == "EGV"
    clock = position(list(cells), r"transmitter[\W_]time|long|lang|largo|lungo")
    if is_reading.any() or clock is None:
        return is_reading
    # In every language, the sensor's own values are those with a time on the transmitter's clock.
    return _is_filled(cells.iloc[:, clock]) & _is_filled(_column(cells, _UNIT))


def _clarity_readings(export: Export) -> pd.DataFrame:
    cells = headed_cells(export, _is_clarity_header)
    cells = cells[_is_clarity_reading(cells)]
    if cells.empty:
        raise DataError(f"{export.name} has no readings, which are rows of type EGV. Export it again, or leave it out.")
    stamps = export.stamps(_column(cells, _CLARITY_STAMP))
    glucose = _glucose(export, _column(cells, _UNIT), _DEXCOM_RANGE)
    return with_ids(pd.concat([stamps, glucose], axis=1), cells, export)


def _clarity_table(export: Export) -> pd.DataFrame:
    table = headed_cells(export, _is_clarity_header)
    stamps, glucose = _column(table, _CLARITY_STAMP), _column(table, _UNIT)
    is_timed = _is_filled(stamps)
    is_other = _is_filled(glucose) & ~_is_clarity_reading(table)
    if is_other.any():
        export.note(
            "not-readings",
            f"{glucose.name!r} also holds alerts or calibrations, in {counted(int(is_other.sum()), 'row')}. "
            "Keep the rows of type EGV; or give the file as curves (curves=, --curves), which takes only readings.",
        )
    personal = position(list(table), r"pa[tcz]i.nt.*info|info.*pa[tcz]i.nt")
    if personal is not None:
        table.iloc[:, personal] = ""
    else:
        # In any language, the person's details follow the type and subtype, in rows without a time.
        kind = position(list(table), _KIND) or 0
        table.loc[~is_timed, table.columns[kind + 2 : kind + 3]] = ""
    table[glucose.name] = _glucose(export, glucose, _DEXCOM_RANGE)
    if is_timed.any():
        table[stamps.name] = export.stamps(stamps[is_timed])
    return table


def _historic(names: list[str]) -> int | None:
    """The place of the sensor's own values. In any language they follow the record's type and precede the scans."""
    named = position(names, rf"^historic[\W_]?glucose.*{_UNIT}")
    first = position(names, _UNIT)
    if named is not None or first is None or first < 2:
        return named
    has_scans = position(names[first + 1 : first + 2], _UNIT) is not None
    is_history = position([names[first]], "histor|verlauf|storic|geschied|tidigare") is not None
    return first if has_scans and is_history and position([names[first - 1]], _KIND) is not None else None


def _is_libre_header(names: list[str]) -> bool:
    historic = _historic(names)
    if historic is None or position(names, _KIND) is None:
        return False
    return position(names, _LIBRE_STAMP) is not None


def _title_order(export: Export) -> str | None:
    """The order of day and month, if the date on which the file was made shows it."""
    titles = export.head[: header_position(export, _is_libre_header)]
    made = [cell for cells in titles for cell in cells if re.fullmatch(r"[\d./-]{8,10} \d.*UTC", cell)]
    orders = dates.best(dates.readings([made[0].split()[0]], None)) if made else []
    return orders[0] if len(orders) == 1 else None


def _libre_readings(export: Export) -> pd.DataFrame:
    cells = headed_cells(export, _is_libre_header)
    historic = _historic(list(cells))
    # Old files number the types of record differently, so a filled cell is the surer sign.
    cells = cells[_is_filled(cells.iloc[:, historic])]
    if cells.empty:
        raise DataError(f"{export.name} has no readings, only scans or notes. Export it again, or leave it out.")
    stamps = export.stamps(_column(cells, _LIBRE_STAMP), _title_order(export))
    glucose = _glucose(export, cells.iloc[:, historic], _LIBRE_RANGE)
    return with_ids(pd.concat([stamps, glucose], axis=1), cells, export)


def _libre_table(export: Export) -> pd.DataFrame:
    table = headed_cells(export, _is_libre_header)
    stamps = _column(table, _LIBRE_STAMP)
    for name in table:
        if re.search(_UNIT, name, re.IGNORECASE) and re.search("gl[uyi]", name, re.IGNORECASE):
            table[name] = _glucose(export, table[name], _LIBRE_RANGE)
    if _is_filled(stamps).any():
        table[stamps.name] = export.stamps(stamps[_is_filled(stamps)], _title_order(export))
    return table


CLARITY = Layout(
    "Dexcom Clarity",
    lambda export: header_position(export, _is_clarity_header) is not None,
    _clarity_readings,
    _clarity_table,
)
LIBREVIEW = Layout(
    "LibreView", lambda export: header_position(export, _is_libre_header) is not None, _libre_readings, _libre_table
)
