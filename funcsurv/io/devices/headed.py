"""Steps shared by the exports that have one row of column names."""

import re
from collections.abc import Callable

import pandas as pd

from funcsurv.io.columns import is_id_name
from funcsurv.io.devices.export import Export

_HEADER_WITHIN = 12  # lines
_DEVICE_ID = re.compile(r"transm|trasm|devic|sensor|sender|zender|ger.t|dispos|appar|.metteur|class", re.IGNORECASE)


def position(names: list[str], pattern: str) -> int | None:
    """The place of the first name that has the pattern, in any letter case."""
    search = re.compile(pattern, re.IGNORECASE).search
    return next((place for place, name in enumerate(names) if search(name)), None)


def header_position(export: Export, is_header: Callable[[list[str]], bool]) -> int | None:
    return next((place for place, cells in enumerate(export.head[:_HEADER_WITHIN]) if is_header(cells)), None)


def headed_cells(export: Export, is_header: Callable[[list[str]], bool]) -> pd.DataFrame:
    """The cells below the header, under its names. Nothing above the header is kept."""
    start = header_position(export, is_header) or 0
    names = [" ".join(name.split()) for name in export.head[start]]
    for place, name in enumerate(names):
        if not name or name in names[:place]:
            names[place] = f"column{place + 1}"
    cells = export.cells(start + 1, names)
    is_repeated = cells.iloc[:, -1] == names[-1]
    if is_repeated.any():
        raise export.error(
            is_repeated.idxmax(), "the header comes again, as if files were joined. Give a file for each person."
        )
    return cells


def with_ids(readings: pd.DataFrame, cells: pd.DataFrame, export: Export) -> pd.DataFrame:
    """The readings, followed by any column for the person that someone added when stacking exports."""
    for name in cells.columns.difference(readings.columns, sort=False):
        is_named = name.lower() in export.options.ids
        if not is_named and (not is_id_name(name) or _DEVICE_ID.search(name)):
            continue
        ids = cells.loc[readings.index, name].str.strip()
        is_counter = len(ids) > 1 and ids.is_unique
        if not is_counter:
            readings[name] = ids.mask(ids == "")
    return readings
