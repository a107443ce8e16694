"""Actiwatch's epochs, as an AWD file and as Actiware's export."""

import csv
import re
import unicodedata

import pandas as pd

from funcsurv._messages import counted
from funcsurv.exceptions import DataError
from funcsurv.io.cells import is_number
from funcsurv.io.devices.epochs import CLOCK, DATE, counted_stamps, counts, dated_clocks
from funcsurv.io.devices.export import Export, Layout

_AWD_PREAMBLE = 7
_AWD_SECONDS = {"1": 15, "2": 30, "4": 60, "8": 120, "20": 300, "81": 2, "C1": 5, "C2": 10}
_AWD_EPOCH = r"^(?P<activity>[^\s,;]*?)(?:[\s,;]+(?!M$)(?P<light>[^\s;]+?))?[\s,;]*M?$"
# How the months begin, without accents, in the languages of western Europe.
_MONTHS = {
    "Jan": "jan|ene|gen",
    "Feb": "feb|fev",
    "Mar": "mar|mrz|mrt",
    "Apr": "apr|avr|abr",
    "May": "may|mai|mag|mei|maj",
    "Jun": "jun|juin|giu",
    "Jul": "jul|juil|lug",
    "Aug": "aug|aou|ago",
    "Sep": "sep|set",
    "Oct": "oct|okt|ott|out",
    "Nov": "nov",
    "Dec": "dec|dez|dic|des",
}
_TITLE_LINES = 6
_ACTIVITY = re.compile(r"a[ckt]?ti[vw]i|akty|актив|活[动動]", re.IGNORECASE)
_LIGHT = re.compile(r"light|licht|lumi|luz|luce|ljus|lys", re.IGNORECASE)
_OFF_WRIST = re.compile(r"wrist|handgelenk|poignet|muñeca|pols|pulso", re.IGNORECASE)
_NAN = r"(?i)\s*(?:nan|neun|n\. ?def\.|non num.rique|niet-een-getal)\s*"


def _bare(line: str) -> str:
    """A line without the quotes and the empty cells that a spreadsheet adds."""
    return line.replace('"', "").rstrip(",; \t").strip()


def _is_awd(export: Export) -> bool:
    """By the start alone, so that a damaged file does not become a table with a person's name as its header."""
    if len(export.lines) < 3:
        return False
    date, clock = map(_bare, export.lines[1:3])
    return bool(DATE.fullmatch(date.removesuffix(" 00:00:00")) and re.fullmatch(r"(?i)\d\d?:[\d:]+(?: ?[ap]m)?", clock))


def _in_english(date: str) -> str:
    plain = unicodedata.normalize("NFKD", date).encode("ascii", "ignore").decode()
    for month, beginnings in _MONTHS.items():
        plain = re.sub(rf"(?i)\b(?:{beginnings})[a-z]*\.?(?=[-/ ])", month, plain)
    return plain


def _awd_readings(export: Export) -> pd.DataFrame:
    lines = [_bare(line) for line in export.data.decode().split("\n")]
    if not any(lines[_AWD_PREAMBLE:]):
        raise DataError(f"{export.name} has no counts below its seven lines of settings. Export it again.")
    date, clock, code = lines[1:4]
    seconds = _AWD_SECONDS.get(code.upper().lstrip("0"))
    if seconds is None:
        raise export.error(4, f"the code of the epoch's length is not one of {', '.join(_AWD_SECONDS)}. Correct it.")
    if is_number(lines[_AWD_PREAMBLE - 1]):
        raise export.error(_AWD_PREAMBLE, "a number stands in place of the sex. Restore the seven lines of settings.")
    order = "dmy" if re.search("[A-Za-z]", date) else None  # a spreadsheet may have made the month a number
    start = dated_clocks(export, pd.Series({2: _in_english(date)}), pd.Series({2: clock}), order)
    rows = pd.Series(lines, index=range(1, len(lines) + 1), dtype=object).iloc[_AWD_PREAMBLE:]
    cells = rows[rows != ""].str.extract(_AWD_EPOCH)
    if cells["activity"].hasnans:
        raise export.error(cells["activity"].isna().idxmax(), "expected a count, and perhaps light and M. Correct it.")
    stamps = counted_stamps(export, cells.index, start.iloc[0], pd.Timedelta(seconds=seconds))
    readings = pd.DataFrame({"timestamp": stamps, "activity": counts(export, cells["activity"])})
    if cells["light"].notna().any():
        readings["light"] = export.numbers(cells["light"].fillna(""))
    return readings


def _is_actiware(export: Export) -> bool:
    titles = [cells[0].lower() for cells in export.head[:_TITLE_LINES] if len(cells) == 1]
    return any("actiware" in title and re.search(r"\(.*\d\d[.,]\d\d", title) for title in titles)


def _last_table(export: Export) -> pd.DataFrame:
    """The rows below the last line of names. The titles are no guide, since spreadsheets mar them."""
    lines = export.data.decode().split("\n")
    mark = re.escape(export.separator)
    number_cell = re.compile(rf'(?:^|{mark})[" ]*\d')
    for position in reversed(range(len(lines))):
        line = lines[position]
        if number_cell.search(line) or _bare(line).count(export.separator) < 3:
            continue
        if line in lines[:position]:
            raise export.error(position + 1, "the column names come a second time. Keep one export in each file.")
        names = [name.strip() for name in next(csv.reader([line], delimiter=export.separator, skipinitialspace=True))]
        while not names[-1]:
            names.pop()
        return export.cells(position + 1, names)
    raise _no_epochs(export)


def _no_epochs(export: Export) -> DataError:
    return DataError(f"{export.name} has no table of activity by epoch. Export it again with the epoch-by-epoch data.")


def _activity_column(export: Export, measures: pd.DataFrame) -> str:
    for name in measures:
        if _ACTIVITY.match(name):
            return name
    # Only the status of being off the wrist, which is 0 or 1, comes before the counts.
    for name in measures.columns[:2]:
        if pd.to_numeric(measures[name], errors="coerce").max() > 1:
            export.note("activity-column", f"the column {name!r} is taken for the activity, by its place.")
            return name
    raise _no_epochs(export)


def _actiware_readings(export: Export) -> pd.DataFrame:
    cells = _last_table(export)
    first = [cell.strip() for cell in cells.iloc[0]]
    places = [at for at in range(len(first) - 1) if DATE.match(first[at]) and CLOCK.match(first[at + 1])]
    if len(places) != 1:  # the statistics have a start and an end
        raise _no_epochs(export)
    date_place = places[0]
    measures = cells.iloc[:, date_place + 2 :]

    def cleared(name: str) -> pd.Series:
        return measures[name].mask(measures[name].str.fullmatch(_NAN), "")

    values = pd.DataFrame({"activity": counts(export, cleared(_activity_column(export, measures)))})
    light = next(filter(_LIGHT.search, measures), None)
    if light is not None:
        values["light"] = export.numbers(cleared(light))
    status = next(filter(_OFF_WRIST.search, measures), None)
    if status is not None:
        is_off = export.numbers(cleared(status)) == 1
        n_lost = int(values.loc[is_off, "activity"].count())
        values.loc[is_off] = float("nan")
        if n_lost:
            export.note("off-wrist", f"made gaps: {counted(n_lost, 'epoch')} that the watch marks as off the wrist.")
    values.insert(0, "timestamp", dated_clocks(export, cells.iloc[:, date_place], cells.iloc[:, date_place + 1]))
    return values


ACTIWATCH_AWD = Layout("Actiwatch AWD", _is_awd, _awd_readings)
ACTIWARE = Layout("Actiware", _is_actiware, _actiware_readings)
