"""Find an export's layout, and read it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from funcsurv._notes import Note
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.io.cells import has_decimals
from funcsurv.io.devices.acceleration import GGIR, OXWEARABLES, UK_BIOBANK
from funcsurv.io.devices.actigraph import ACTIGRAPH_AGD, ACTIGRAPH_CSV
from funcsurv.io.devices.actiwatch import ACTIWARE, ACTIWATCH_AWD
from funcsurv.io.devices.export import Export, ExportOptions, Layout
from funcsurv.io.devices.geneactiv import GENEACTIV
from funcsurv.io.devices.glucose import CLARITY, LIBREVIEW
from funcsurv.io.packing import check_size

LAYOUTS: list[Layout] = [
    CLARITY,
    LIBREVIEW,
    OXWEARABLES,
    UK_BIOBANK,
    GGIR,
    ACTIGRAPH_AGD,
    ACTIGRAPH_CSV,
    ACTIWATCH_AWD,
    ACTIWARE,
    GENEACTIV,
]


def recognise(path: Path, options: ExportOptions | None = None) -> Layout | None:
    """The layout that the file's content has, if any."""
    export = Export(Path(path), options or ExportOptions())
    try:
        _ = export.head
    except Exception:  # the reader of plain tables says what is wrong with the file
        return None
    return next((layout for layout in LAYOUTS if layout.matches(export)), None)


@contextmanager
def _opened(path: Path, layout: Layout, options: ExportOptions | None) -> Iterator[Export]:
    export = Export(Path(path), options or ExportOptions())
    try:
        check_size(export.path)
        yield export
    except (FuncsurvError, Warning, MemoryError):
        raise
    except Exception as error:
        # The error's own words may quote the preamble.
        raise DataError(
            f"Cannot read {export.name} as an export of {layout.name} ({type(error).__name__}). It may be cut short "
            "or edited. Export it again."
        ) from None


def _readings(export: Export, layout: Layout) -> pd.DataFrame:
    readings = layout.readings(export)
    if readings.empty:
        raise DataError(f"{export.name} has no readings. Export it again, or leave it out.")
    return readings.sort_values(readings.columns[0], kind="stable", ignore_index=True)


def read_recording(path: Path, layout: Layout, options: ExportOptions | None = None) -> pd.DataFrame:
    """The readings alone, in order of time: the timestamps, the main measure, and any further measures.

    Nothing is warned of. ``attrs["notes"]`` lists the notes, whose subject is the file's name.
    """
    with _opened(path, layout, options) as export:
        readings = _readings(export, layout)
    readings.attrs["notes"] = export.notes
    return readings


def read_table(path: Path, layout: Layout, options: ExportOptions) -> tuple[pd.DataFrame | None, list[Note]]:
    """The export as `read_data` gives it alone, and the notes. It is None if the file is a plain table."""
    with _opened(path, layout, options) as export:
        table = layout.table(export) if layout.table else _readings(export, layout)
    return table, export.notes


def decimal_of(table: pd.DataFrame) -> str:
    """The decimal mark in those columns of a table that are still text."""
    for name, dtype in table.dtypes.items():
        if dtype.kind == "O" and any("," in word and has_decimals(word) for word in map(str, table[name].unique())):
            return ","
    return "."


def as_plain_table(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """An export's own table with the types of a plain one: whole numbers as integers, and row names as the index."""
    if layout.table is None:
        return table
    floats = table.select_dtypes(float)
    is_whole = ((floats % 1 == 0) & (floats.abs() < 2**53)).all()
    table = table.astype(dict.fromkeys(floats.columns[is_whole], "int64"))
    first = table.iloc[:, 0]
    if first.name in ("column1", "Unnamed: 0") and first.is_unique and not first.hasnans:
        return table.set_index(first.name).rename_axis(None)
    return table.reset_index(drop=True)
